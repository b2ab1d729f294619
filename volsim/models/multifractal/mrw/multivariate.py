"""Multifractal random walks whose log-volatilities are correlated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.core.errors import error_context
from volsim.core.records import Count, problem_at
from volsim.data.history import Factor, History
from volsim.models.base.features import DYNAMIC_VOLATILITY, Feature
from volsim.models.base.latent import LatentCorrelation
from volsim.models.base.multivariate import (
    Component,
    Estimates,
    JointModel,
    Mapper,
    Sections,
)
from volsim.models.base.parameters import Calibration, Estimate, Parameter
from volsim.models.base.state import State
from volsim.models.copula_model.model import CopulaModel, check_overlap
from volsim.models.copula_model.process import CopulaState
from volsim.models.dependence import attenuation, targets
from volsim.models.dependence.ccc import Ccc
from volsim.models.multifractal.mrw.cascade import forward_sums
from volsim.models.multifractal.mrw.model import MAX_SUBSTEPS, Mrw
from volsim.models.multifractal.mrw.moments import Magnitudes
from volsim.numerics.arrays import Matrix
from volsim.numerics.matrices import to_correlation
from volsim.numerics.spectral import nearest_correlation

_CROSS_LAGS = 50
_NOTABLE_ADJUSTMENT = 0.05  # in a correlation of volatilities, about its sampling error


class MultivariateMrw(JointModel):
    """The multivariate multifractal random walk (Bacry, Delour and Muzy, 2000).

        r_i[t] = mu_i + sigma_i exp(omega_i[t]) z_i[t],  Corr(z) = R
        Cov(omega_i[t], omega_j[t+k]) = lambda2_ij log(T / k) for 0 < k < T

    Each factor follows `mrw`, and is fitted by the generalised method of moments on the dates that
    all factors share. All factors have the same T, so the second equation is a valid covariance
    whenever the matrix lambda2_ij is one. The fit holds that matrix as `intermittencies`. It is
    estimated from the lagged covariances of log |r_i| and log |r_j|, and replaced by the nearest
    valid matrix if necessary.

    R is set so that the changes have their historical correlation in the long run. Each factor's
    starting volatility is filtered from its own history, and there is no joint likelihood.
    """

    name: Literal["multivariate_mrw"] = "multivariate_mrw"
    integral_time: float | None = Field(
        None,
        ge=2,
        le=20_000,
        description="The integral time T in steps, which by default is estimated.",
    )
    substeps: Count = Field(
        1,
        ge=1,
        le=MAX_SUBSTEPS,
        description="The number of values that the volatility takes within a step. Unlike "
        "`simulation.substeps`, it adds no rows to the output.",
    )

    features = DYNAMIC_VOLATILITY | {Feature.CORRELATION_STRESS}

    def parameters(self) -> Sequence[Parameter]:
        return ()

    def multivariate_model(self, factors: Sequence[Factor]) -> CopulaModel:
        fixed = {"log_T": math.log(self.integral_time)} if self.integral_time else {}
        marginal = Mrw(substeps=self.substeps, volatilities="tied", fixed=fixed)
        shocks = Ccc(copula="gaussian").for_factors(self.names)
        return _CorrelatedWalks(factors, (marginal,) * len(factors), shocks, marginal, self)


@dataclass(frozen=True)
class _CorrelatedWalks(CopulaModel):
    """A multivariate MRW with its factors: MRW marginals whose shocks have a Gaussian copula."""

    marginal: Mrw
    model: MultivariateMrw

    @property
    def components(self) -> Sequence[Component]:
        return [*super().components[:-1], Component("dependence", self.model, len(self.factors))]

    def fit(self, history: History, calibration: Calibration, mapper: Mapper = map) -> Estimates:
        names, changes = self.model.names, history.shared_changes()
        with error_context(self.model.name):
            warnings = check_overlap(history)
            for name, column in zip(names, changes.T, strict=True):
                with error_context(name):
                    Magnitudes.of(column, column.mean())
            targets.refuse_singular(changes - changes.mean(axis=0), names, pairs_only=True)
            fits = self.marginal.fit_together([*changes.T], history.series, calibration)
        cascades = list(map(self.marginal.cascade, fits))

        sample_correlation = _volatility_correlation(
            changes, min(_CROSS_LAGS, cascades[0].steps - 2)
        )
        valid, adjustment = nearest_correlation(sample_correlation)
        if adjustment > _NOTABLE_ADJUSTMENT:
            warnings.append(
                f"the volatilities' correlations were moved by up to {adjustment:.2g} to make the "
                "intermittencies a covariance; more data would settle them"
            )
        # E[s_i s_j] for log-normal volatilities whose mean squares are one.
        stds, lambdas = np.sqrt([[c.step_variance, c.lambda2] for c in cascades]).T
        attenuations = np.exp(valid * np.outer(stds, stds) - np.add.outer(stds**2, stds**2) / 2)
        correlation, shortfalls = attenuation.disattenuated(
            np.atleast_2d(np.corrcoef(changes.T)), attenuations, names, "bekk or dcc can hold it"
        )
        dependence = Estimate(
            parameters={},
            estimated=len(names) * (len(names) - 1),
            arrays={
                "correlation": correlation.tolist(),
                "intermittencies": (valid * np.outer(lambdas, lambdas)).tolist(),
            },
            warnings=warnings + shortfalls,
        )
        marginals = (fit.warned(*self.marginal.cautions(fit)) for fit in fits)
        return *marginals, dependence

    def _intermittencies(self, dependence: Estimate) -> Matrix:
        """Return the matrix lambda2_ij from the estimate's arrays, or raise ValueError."""
        return targets.stored_covariance(dependence.arrays, "intermittencies", len(self.factors))

    def latent_correlation(self, members: Sequence[int], dependence: Estimate) -> LatentCorrelation:
        shocks = self.dependence.long_run_correlation(dependence)
        return LatentCorrelation(members, shocks, to_correlation(self._intermittencies(dependence)))

    def with_correlations(
        self, estimates: Estimates, state: CopulaState, given: Matrix
    ) -> tuple[Estimates, CopulaState]:
        """Set the correlations of the shocks, and keep those of the volatilities."""
        changed, state = super().with_correlations(estimates, state, given)
        arrays = estimates[-1].arrays | changed[-1].arrays
        return (*changed[:-1], changed[-1].model_copy(update={"arrays": arrays})), state

    def check_sections(self, estimates: Sections[Estimate], states: Sections[State]) -> None:
        super().check_sections(estimates, states)
        with problem_at("dependence"):
            self._intermittencies(estimates.dependence)


def _volatility_correlation(changes: Matrix, lags: int) -> Matrix:
    """Return lambda2_ij / (lambda_i lambda_j), from the magnitudes' covariances over some lags.

    Lag zero is left out, since there the shocks are correlated too. A factor that shows no
    clustering gets no correlation.
    """
    samples = [Magnitudes.of(column, column.mean()) for column in changes.T]
    x = np.column_stack([sample.centred / sample.nonzero.mean() for sample in samples])
    sums = np.einsum("ti,tj->ij", x, forward_sums(x, np.append(0, np.ones(max(lags, 1)))))
    scales = np.sqrt(np.where(sums.diagonal() > 0, sums.diagonal(), np.inf))
    correlation = ((sums + sums.T) / 2 / np.outer(scales, scales)).clip(-1, 1)
    np.fill_diagonal(correlation, 1.0)
    return np.asarray(correlation)
