"""What the joint models of changes and realized covariances have in common.

Each writes the changes as r[t] = mean + scale x[t], with the sample's mean and standard deviation,
and x[t] = A[t] z[t], where past realized covariances determine A[t] and z is spherical.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.core.errors import InputError
from volsim.data.history import RV, History, covariance_row, date_text
from volsim.models.base.location_scale import ScaledDistribution
from volsim.models.base.model import Properties
from volsim.models.base.multivariate import MultivariateFiltered
from volsim.models.base.parameters import Calibration, Estimate, Parameter
from volsim.models.base.state import State, stored_array
from volsim.models.distributions.normal import Normal
from volsim.models.distributions.student import NU, Student
from volsim.models.garch.base import NO_LONG_RUN_LEVEL, STATIONARITY_MARGIN
from volsim.models.garch.theory import half_life
from volsim.models.joint.covariance_model import CovarianceModel, CovarianceState
from volsim.models.realized.joint.dynamics import RealizedDynamics
from volsim.models.realized.joint.process import RealizedProcess
from volsim.models.realized.joint.steps import (
    combine_steps,
    quasi_estimate,
    spherical_t_log_density,
    tail_likelihood,
)
from volsim.numerics.arrays import Cube, Flags, Matrix, Vector
from volsim.numerics.special import LOG_TWO_PI

SINGULAR = 1e-12
"""An eigenvalue of a realized correlation matrix below this is rounding error."""


class RealizedCovarianceModel(CovarianceModel):
    """The base of the joint realized models. A subclass gives the dynamics and fits them.

    The likelihood is that of the changes, given all that was known the day before. A factor's
    activity is its last realized variance.
    """

    innovations: Literal["t", "normal"] = Field(
        "t", description="The multivariate distribution of the innovations."
    )

    headline = ("innovations",)
    maximises_likelihood = False
    activity_key = "realized"
    sample_moments = 2

    @property
    def measures(self) -> tuple[str, ...]:
        return (RV,)

    @abstractmethod
    def dynamic_parameters(self) -> Sequence[Parameter]:
        """Return the parameters of the covariance's dynamics."""

    @abstractmethod
    def is_definite(self, realized: Matrix) -> Flags:
        """Tell for each day's row of `entries` whether it belongs to a positive definite matrix."""

    @abstractmethod
    def fit_dynamics(
        self, x: Matrix, realized: Matrix, calibration: Calibration
    ) -> Sequence[Estimate]:
        """Fit the dynamic parameters and the arrays, and return the estimate of each step."""

    @abstractmethod
    def dynamics(self, estimate: Estimate) -> RealizedDynamics:
        """Return the dynamics under an estimate. Raises ValueError if its arrays are not sound."""

    def parameters(self) -> Sequence[Parameter]:
        tails = [NU] if self.innovations == "t" else []
        return [*self.dynamic_parameters(), *tails]

    def decay_rate(self, estimate: Estimate) -> float:
        rate = float(self.dynamics(estimate).decay_rates().max())
        return rate if rate < 1 - 2 * STATIONARITY_MARGIN else 1.0

    def fit(self, history: History, calibration: Calibration) -> Estimate:
        changes = history.shared_changes()
        mean, scale = changes.mean(axis=0), changes.std(axis=0)
        x, realized = self.standardised(history, mean, scale)
        steps = list(self.fit_dynamics(x, realized, calibration))
        dynamics = self.dynamics(
            combine_steps(steps, self.dynamic_parameters(), calibration.confidence)
        )
        roots = dynamics.roots(dynamics.filter(x, realized, None)[0])
        distances = np.square(np.linalg.solve(roots, x[..., None])).sum(axis=(1, 2))
        if self.innovations == "t":
            tails = tail_likelihood(distances, len(mean), self.fixed)
            steps.append(quasi_estimate(tails, calibration))
            densities = spherical_t_log_density(distances, len(mean), steps[-1].parameters["nu"])
        else:
            densities = -0.5 * (distances + len(mean) * LOG_TWO_PI)
        estimate = combine_steps(steps, self.parameters(), calibration.confidence)
        log_likelihood = densities.sum() - np.linalg.slogdet(scale[:, None] * roots)[1].sum()
        arrays = estimate.arrays | {"mean": mean.tolist(), "scale": scale.tolist()}
        estimate = estimate.model_copy(
            update={"arrays": arrays, "log_likelihood": float(log_likelihood)}
        )
        return estimate.warned(NO_LONG_RUN_LEVEL) if self.decay_rate(estimate) >= 1 else estimate

    def standardised(self, history: History, mean: Vector, scale: Vector) -> tuple[Matrix, Matrix]:
        """Return x, and the model's entries of its realized covariance, or NaN if there are none."""
        dates, entries = history.shared_dates, self.entries()
        for series in history.series:
            if len(series) > len(dates):
                raise InputError(
                    f"{series.factor.name} has dates that another factor lacks, but a realized "
                    "covariance needs them all; keep only the complete rows"
                )
        x = (history.shared_changes() - mean) / scale
        if not any(series.measures for series in history.series):
            return x, np.full((len(x), len(entries)), np.nan)
        keys = [covariance_row(history.factors, i) for i in range(len(history.series))]
        realized = np.column_stack([history.series[i].measures[keys[i][j]] for i, j in entries])
        realized /= [scale[i] * scale[j] for i, j in entries]
        if len(faulty := np.flatnonzero(~self.is_definite(realized))):
            first, dated = faulty[0], history.series[0].dated
            row = dates[first].astype("datetime64[D]").astype(int) + 1
            raise InputError(
                f"the realized covariance of {date_text(dates[first]) if dated else f'day {row}'} "
                f"is not positive definite ({len(faulty):,} of {len(x):,} days are not); remove "
                "such rows, or measure it from more intraday returns than there are factors"
            )
        return x, realized

    def mean_and_scale(self, estimate: Estimate) -> tuple[Vector, Vector]:
        """Return the mean and the standard deviation that turn x into changes."""
        size, arrays = len(self.names), estimate.arrays
        return stored_array(arrays, "mean", size), stored_array(arrays, "scale", size)

    def filter(
        self, estimate: Estimate, history: History, state: CovarianceState | None
    ) -> MultivariateFiltered[CovarianceState]:
        dynamics = self.dynamics(estimate)
        x, realized = self.standardised(history, *self.mean_and_scale(estimate))
        forecasts, last = dynamics.filter(x, realized, state.recursion if state else None)
        unobserved = np.isnan(realized).all()
        activity = state.activity if state and unobserved else _last_realized_variances(history)
        predictives = self._predictives(estimate, dynamics.roots(forecasts))
        return MultivariateFiltered(predictives, CovarianceState(last, activity))

    def _predictives(self, estimate: Estimate, roots: Cube) -> tuple[ScaledDistribution, ...]:
        shocks = Student.of(estimate.parameters) if self.innovations == "t" else Normal()
        factors = zip(*self.mean_and_scale(estimate), np.linalg.norm(roots, axis=2).T, strict=True)
        return tuple(
            ScaledDistribution(shocks, np.full(len(roots), mean), scale * volatility)
            for mean, scale, volatility in factors
        )

    def refilter(
        self, estimate: Estimate, state: CovarianceState, recent: History
    ) -> CovarianceState:
        scales = np.sqrt(_last_realized_variances(recent) / state.activity)
        last = self.filter(estimate, recent.scaled(1 / scales), None).state.recursion
        return replace(
            state, recursion=self.dynamics(estimate).with_scaled_volatilities(last, scales)
        )

    def process(self, estimate: Estimate) -> RealizedProcess:
        location_scale = np.column_stack(
            [*self.mean_and_scale(estimate), np.zeros(len(self.names))]
        )
        nu = estimate.parameters.get("nu", math.inf)
        return RealizedProcess(self.dynamics(estimate), location_scale, nu)

    def has_mean_prices(self, estimate: Estimate) -> bool:
        return "nu" not in estimate.parameters

    def properties(self, estimate: Estimate) -> Sequence[Properties]:
        rates = self.dynamics(estimate).decay_rates().tolist()
        return [{"persistence": rate, "half_life": half_life(rate)} for rate in rates]

    def check_activity(self, activity: float) -> None:
        if activity <= 0:
            raise ValueError("realized must be positive")

    def check(self, estimate: Estimate, recursion: State) -> None:
        if (self.mean_and_scale(estimate)[1] <= 0).any():
            raise ValueError("scale must be positive")
        self.dynamics(estimate).check(recursion)


def _last_realized_variances(history: History) -> Vector:
    return np.array([series.measures[RV][-1] for series in history.series])


def second_moment_root(rows: Matrix) -> list[list[float]]:
    """Return the Cholesky factor of the mean outer product of some errors."""
    try:
        root: list[list[float]] = np.linalg.cholesky(rows.T @ rows / len(rows)).tolist()
    except np.linalg.LinAlgError:
        raise InputError(
            "some realized covariances are constant or follow from the others; check the columns "
            "of data.covariances"
        ) from None
    return root


def stored_root(estimate: Estimate, name: str, size: int) -> Matrix:
    """Return a Cholesky factor from an estimate's arrays. Raises ValueError if it is not one."""
    root = stored_array(estimate.arrays, name, size, size)
    if np.triu(root, 1).any() or (root.diagonal() <= 0).any():
        raise ValueError(f"{name} must be lower triangular with a positive diagonal")
    return root
