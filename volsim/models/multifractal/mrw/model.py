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

    omega is normal and latent, and the integral time T = exp(`log_T`) counts steps. Moments of sums
    grow with the exponent zeta(q) = (q - q (q - 2) lambda2) / 2. With `substeps`, k and T count
    substeps, and a step's variance is the mean of theirs. With `leverage`, omega's next innovation
    has the correlation rho with z[t], which skews sums of returns.

    mu and sigma are the sample's. `gmm` matches the mean and the autocovariances of log |r - mu|
    (after Bacry, Kozhemyak and Muzy, 2008), and `regression` fits a line to the first 100 of those
    against log k. Both leave out zero changes. Their standard errors are Newey and West's, or the
    model's own where those are larger. A T above a tenth of the history comes out too low.
    `matching` brings 320 simulated histories nearest to the real one in the autocorrelation of
    |r - mu|, with their mean excess kurtosis within `tolerance` of its own. None of the three
    maximises the likelihood, which is that of the approximate filter from which paths start.

    Independent volatilities attenuate correlations, so those of the shocks are raised until changes
    show the historical ones in the long run. `tied` volatilities move together instead, as those of
    `log_sv` do, with no correction. `multivariate_mrw` estimates how they move together.
    """

    name: Literal["mrw"] = "mrw"
    estimator: Literal["gmm", "regression", "matching"] = Field(
        "gmm", description="The method by which lambda2 and log_T are estimated."
    )
    tolerance: float = Field(
        0.2, gt=0, le=10, description="The share by which matching may miss the excess kurtosis."
    )
    leverage: bool = Field(False, description="Whether a shock moves the coming volatility.")
    substeps: Count = Field(
        1,
        ge=1,
        le=MAX_SUBSTEPS,
        description="The number of values that the volatility takes in a step.",
    )
    volatilities: Literal["independent", "tied"] = Field(
        "independent", description="Whether its volatility moves with other factors' latent ones."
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
