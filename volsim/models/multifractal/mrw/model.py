"""The multifractal random walk of one factor."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.core.errors import InputError
from volsim.core.records import Count
from volsim.data.history import Factor, Series
from volsim.models.base.marginal import Filtered, MarginalModel, Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Estimate, Parameter
from volsim.models.base.state import State
from volsim.models.multifractal.mrw import gmm, matching, moments
from volsim.models.multifractal.mrw.cascade import LAMBDA2, LOG_T, RHO, Cascade
from volsim.models.multifractal.mrw.filtering import SteadyStateFilter, steady_state_filter
from volsim.models.multifractal.mrw.process import MrwProcess, expected_omega
from volsim.numerics.arrays import Vector

MAX_SUBSTEPS = 16  # a step's work grows with their square
_LOG_DECAY = 7.0  # e^-7 is the thousandth at which a stationary start counts as reached


class Mrw(MarginalModel):
    """The log-normal multifractal random walk (Bacry, Delour and Muzy, 2001): long memory.

        r[t] = mu + sigma exp(omega[t]) z[t]
        Cov(omega[t], omega[t+k]) = lambda2 log(T / k) for 0 < k < T, and 0 from T on
        Var(omega) = lambda2 (log T + 1) = -E[omega]

    The log-volatility omega is Gaussian and is not observed. `lambda2` is the intermittency, and T
    = exp(`log_T`) is the integral time in steps, beyond which volatility has no memory. The q-th
    absolute moment of a sum of changes grows with the horizon to the power zeta(q) = (q - q (q - 2)
    lambda2) / 2. With `substeps`, k and T count substeps, and a step's variance is the mean of its
    substeps' variances. With `leverage`, the next innovation of omega has the correlation `rho`
    with z[t], which skews sums of returns.

    `mu` and `sigma` are the sample mean and standard deviation. The estimator `gmm` matches the
    mean and the autocovariances of log |r - mu| (after Bacry, Kozhemyak and Muzy, 2008), and
    `regression` fits a line to the first 100 autocovariances against log k. Both leave out changes
    of zero. Their standard errors are the larger of the Newey-West errors and those that the model
    implies. T is underestimated if it exceeds a tenth of the length of the history.

    The estimator `matching` simulates 320 histories. It chooses the parameters under which their
    autocorrelations of |r - mu| are nearest to the historical ones, while their mean excess
    kurtosis stays within `tolerance` of the historical value. None of the three estimators
    maximises the likelihood. The likelihood in the fit is that of the approximate filter which
    gives the paths their starting state.

    By default each factor's volatility is independent of the others', which lowers the correlation
    of their changes. To make up for that, the correlations of the shocks are raised until the
    changes have the historical correlations in the long run. With `volatilities: tied`, the
    volatilities move together as those of `log_sv` do, and no correction is made.
    `multivariate_mrw` estimates how closely they move together.
    """

    name: Literal["mrw"] = "mrw"
    estimator: Literal["gmm", "regression", "matching"] = Field(
        "gmm", description="The method by which lambda2 and log_T are estimated."
    )
    tolerance: float = Field(
        0.2,
        gt=0,
        le=10,
        description="The largest relative error in the excess kurtosis that the estimator "
        "`matching` accepts.",
    )
    leverage: bool = Field(
        False, description="Whether a return is correlated with the next shock to the volatility."
    )
    substeps: Count = Field(
        1,
        ge=1,
        le=MAX_SUBSTEPS,
        description="The number of values that the volatility takes within a step. Unlike "
        "`simulation.substeps`, it adds no rows to the output.",
    )
    volatilities: Literal["independent", "tied"] = Field(
        "independent",
        description="Whether the volatility is independent of other factors' latent volatilities, "
        "or moves with them.",
    )

    has_latent_state = True
    maximises_likelihood = False
    captures = frozenset({"fat tails", "clustering", "long memory"})

    def parameters(self) -> Sequence[Parameter]:
        parameters = gmm.MU, gmm.SIGMA, LAMBDA2, LOG_T
        return (*parameters, RHO) if self.leverage else parameters

    def cascade(self, estimate: Estimate) -> Cascade:
        """Return the log-volatility process under an estimate."""
        return Cascade.of(estimate.parameters, self.substeps)

    def _filter(self, estimate: Estimate) -> SteadyStateFilter:
        return steady_state_filter(self.cascade(estimate))

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        if self.estimator != "matching":
            return self.fit_together([series.changes], [series], calibration)[0]
        no_errors = Calibration(standard_errors="none")
        (initial,) = self._by_moments([series.changes], no_errors)
        estimate = matching.matched(
            initial, series.changes, self.substeps, self.fixed, self.tolerance, calibration.seed
        )
        if calibration.standard_errors not in ("none", "bootstrap"):
            warning = (
                "no standard errors, since matching has no formula for them; "
                "calibration.standard_errors: bootstrap measures the estimates' spread"
            )
            estimate = estimate.warned(warning)
        return self._with_likelihood(estimate, series)

    def fit_together(
        self, columns: Sequence[Vector], series: Sequence[Series], calibration: Calibration
    ) -> list[Estimate]:
        """Fit several series with one integral time. `columns` holds their changes on shared dates."""
        return list(map(self._with_likelihood, self._by_moments(columns, calibration), series))

    def _by_moments(self, columns: Sequence[Vector], calibration: Calibration) -> list[Estimate]:
        """Estimate each column's parameters by GMM or by regression."""
        if calibration.standard_errors in ("hessian", "opg"):
            raise InputError(
                f"{self.name} is fitted by moments, which needs calibration.standard_errors: "
                "robust or bootstrap"
            )
        regression = self.estimator == "regression"
        conditions = moments.MomentConditions.of(len(columns[0]), regression, self.leverage)
        return gmm.estimates(columns, conditions, self.substeps, self.fixed, calibration)

    def _with_likelihood(self, estimate: Estimate, series: Series) -> Estimate:
        """Return the estimate with the log-likelihood that the approximate filter gives."""
        terms = self.filter(estimate, series).predictive.log_density(series.changes)
        return estimate.model_copy(update={"log_likelihood": float(terms.sum())})

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        mu, sigma = estimate.parameters["mu"], estimate.parameters["sigma"]
        start = np.empty(0) if state is None else expected_omega(state)
        predictive, last = self._filter(estimate).run(series.changes, mu, sigma, start)
        return Filtered(predictive, {"omega": last.tolist()})

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        expected_omega(state)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        mu, sigma = estimate.parameters["mu"], estimate.parameters["sigma"]
        steady_state = self._filter(estimate)
        return MrwProcess(
            steady_state.cascade,
            steady_state.error_root,
            mu,
            sigma,
            latent=self.volatilities == "tied",
        )

    def variance_forecast(
        self, estimate: Estimate, factor: Factor, state: State, steps: int
    ) -> Vector:
        shares = self._filter(estimate).variances(expected_omega(state), steps)
        return estimate.parameters["sigma"] ** 2 * shares

    def correlation_attenuation(self, estimate: Estimate) -> float:
        if self.volatilities == "tied":
            return 1.0
        return math.exp(-self.cascade(estimate).step_variance / 2)

    def decay_rate(self, estimate: Estimate) -> float:
        """Return the rate that forgets a state in the integral time, which nothing in it outlasts."""
        return math.exp(-_LOG_DECAY / self.cascade(estimate).steps)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        return {
            "integral_time": math.exp(estimate.parameters["log_T"]),
            "long_run_volatility": estimate.parameters["sigma"],
            "kurtosis": 3 * math.exp(4 * self.cascade(estimate).step_variance),
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        texts = {
            "lambda2": "lambda2 is on its bound, as happens with no clustering, stale values or a "
            "break; choose another span with data.start, or another model",
            "log_T": "log_T is on its bound, so the history does not show how long volatility "
            "remembers; use more data, or fix it",
            "rho": "rho is on its bound, so paths have less leverage than history; gjr allows more",
        }
        return [texts[name] for name in estimate.on_bound]
