"""What the multivariate GARCH models have in common.

Each writes the changes as r[t] = mean + Z x[t], with the sample's mean and fixed loadings Z, and
gives the covariance of x[t] a recursion.
"""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from volsim.core.errors import InputError
from volsim.data.history import History
from volsim.models.base.location_scale import ScaledDistribution
from volsim.models.base.model import Properties
from volsim.models.base.multivariate import MultivariateFiltered
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.base.predictive import Predictive
from volsim.models.base.state import State, stored_array
from volsim.models.distributions.normal import Normal
from volsim.models.distributions.scale_mixture import ScaleMixture
from volsim.models.garch.theory import half_life
from volsim.models.joint.covariance_model import CovarianceModel, CovarianceState
from volsim.models.joint.process import CovarianceProcess
from volsim.models.joint.recursion import GarchDynamics
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.matrices import packed, row_start, unpacked
from volsim.numerics.spectral import matrix_power

_NEAR_UNIT_ROOT = 1 - 1e-5
_ROUNDING = 1e-10
_RECENT_DAYS = 500  # a beta of 0.98 leaves a twenty-thousandth of what came before them
_ACTIVITY_DECAY = 0.94  # the daily decay of RiskMetrics


class MultivariateGarch(CovarianceModel):
    """The base of the multivariate GARCH models. A subclass gives the recursion and fits it.

    Besides the `covariances` of x, the state holds the `recent` changes on the shared dates. The
    latest changes that `refilter` is given have no dates, so it could not line those up.
    """

    activity_key = "size"
    sample_moments = 1  # the mean, since the loadings are counted in the estimate

    @abstractmethod
    def fit_dynamics(
        self, standardised: Matrix, calibration: Calibration
    ) -> tuple[Estimate, Matrix]:
        """Fit the recursion to residuals of unit variance, and also return their loadings on x."""

    @abstractmethod
    def dynamics(self, estimate: Estimate) -> GarchDynamics:
        """Return the covariance recursion under an estimate."""

    def long_run_variances(self, estimate: Estimate) -> Vector:
        """Return the long-run variances of x, which is uncorrelated unless Z is diagonal."""
        return np.ones(len(self.names))

    def for_factors(self, names: Sequence[str]) -> Self:
        sized = super().for_factors(names)
        for name, count in Counter(p.name for p in sized.parameters()).items():
            if count > 1:
                raise InputError(f"two parameters would be called {name}; rename a factor")
        return sized

    def decay_rate(self, estimate: Estimate) -> float:
        return float(self.dynamics(estimate).decay_rates(len(self.names)).max())

    def fit(self, history: History, calibration: Calibration) -> Estimate:
        changes = history.shared_changes()
        mean, scale = changes.mean(axis=0), changes.std(axis=0)
        estimate, loadings = self.fit_dynamics((changes - mean) / scale, calibration)
        arrays = {"mean": mean.tolist(), "loadings": (scale[:, None] * loadings).tolist()}
        estimate = estimate.model_copy(update={"arrays": estimate.arrays | arrays})
        if self.decay_rate(estimate) > _NEAR_UNIT_ROOT:
            estimate = estimate.warned(
                "the persistence is all but one, so covariances hardly revert to a long-run level; "
                "keep the horizon short"
            )
        return estimate.model_copy(update={"log_likelihood": self._run(estimate, changes, None)[0]})

    def filter(
        self, estimate: Estimate, history: History, state: CovarianceState | None
    ) -> MultivariateFiltered[CovarianceState]:
        changes, start = history.shared_changes(), state.recursion if state else None
        _, covariances, last = self._run(estimate, changes, start)
        recent = changes if start is None else np.vstack([self._recent_changes(start), changes])
        earlier = state.activity if state else np.zeros(len(self.names))
        activity = list(map(_activity, (series.changes for series in history.series), earlier))
        recursion = {"covariances": last.tolist(), "recent": recent[-_RECENT_DAYS:].tolist()}
        return MultivariateFiltered(
            self._predictives(estimate, history, covariances),
            CovarianceState(recursion, np.array(activity)),
        )

    def refilter(
        self, estimate: Estimate, state: CovarianceState, recent: History
    ) -> CovarianceState:
        last = self._run(estimate, self._recent_changes(state.recursion), None)[2]
        activity = np.array([_activity(series.changes, 0.0) for series in recent.series])
        scales = np.divide(
            activity, state.activity, out=np.ones(len(activity)), where=state.activity > 0
        )
        loadings = self._mean_and_loadings(estimate)[1]
        scaling = np.linalg.solve(loadings, scales[:, None] * loadings)
        scaled = [packed(scaling @ unpacked(row) @ scaling.T).tolist() for row in last]
        return replace(state, recursion={**state.recursion, "covariances": scaled})

    def process(self, estimate: Estimate) -> CovarianceProcess:
        dynamics = self.dynamics(estimate)
        weights, tables = dynamics.weights[:, 0].copy(), dynamics.tables[..., 0].copy()
        mean, loadings = self._mean_and_loadings(estimate)
        return CovarianceProcess(dynamics.recursion, weights, tables, mean, loadings)

    def properties(self, estimate: Estimate) -> Sequence[Properties]:
        rates = self.dynamics(estimate).decay_rates(len(self.names))
        variances = self.long_run_variances(estimate)
        return [
            {
                "persistence": (rate := float(rates[row != 0].max())),
                "half_life": half_life(rate),
                "long_run_volatility": math.sqrt(row[row != 0] ** 2 @ variances[row != 0]),
            }
            for row in self._mean_and_loadings(estimate)[1]
        ]

    def check_activity(self, activity: float) -> None:
        if activity < 0:
            raise ValueError("size must not be negative")

    def check(self, estimate: Estimate, recursion: State) -> None:
        loadings, entries = self._mean_and_loadings(estimate)[1], row_start(len(self.names))
        lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
        if not lengths.all() or np.linalg.matrix_rank(loadings / lengths) < len(loadings):
            raise ValueError("loadings must be an invertible matrix")
        dynamics = self.dynamics(estimate)
        if not all(_is_definite(table[0, :entries, 0]) for table in dynamics.tables):
            raise ValueError("the parameters leave no positive definite intercept")
        lags = dynamics.start.shape[1] // entries
        rows = stored_array(recursion, "covariances", len(dynamics.weights) * lags, entries)
        semi_definite = all(is_semi_definite(unpacked(row)) for row in rows)
        if not semi_definite or not all(map(_is_definite, rows[::lags])):
            raise ValueError("covariances must hold positive definite matrices")
        self._recent_changes(recursion)

    def _mean_and_loadings(self, estimate: Estimate) -> tuple[Vector, Matrix]:
        """Return the mean and the loadings Z from the estimate's arrays."""
        size, arrays = len(self.names), estimate.arrays
        return stored_array(arrays, "mean", size), stored_array(arrays, "loadings", size, size)

    def _run(
        self, estimate: Estimate, changes: Matrix, recursion: State | None
    ) -> tuple[float, Cube, Matrix]:
        """Return the log-likelihood, each day's covariances of x, and the last state.

        Each covariance matrix, and each row of the state, is a packed lower triangle.
        """
        (mean, loadings), dynamics = self._mean_and_loadings(estimate), self.dynamics(estimate)
        x = np.einsum("ij,tj->ti", np.linalg.inv(loadings), changes - mean, order="C")
        count = len(dynamics.weights)
        start = None if recursion is None else np.reshape(recursion["covariances"], (count, -1))
        terms, covariances, last = dynamics.filter(x, start)
        total = terms.sum() - len(x) * np.linalg.slogdet(loadings)[1]
        return float(total), covariances, last.reshape(-1, row_start(len(mean)))

    def _predictives(
        self, estimate: Estimate, history: History, covariances: Cube
    ) -> tuple[Predictive, ...]:
        """Return each factor's predictive distributions, given the covariances of x.

        A date that is not shared gets the forecast for the next one that is.
        """
        weights, predictives = self.dynamics(estimate).weights[:, 0], list[Predictive]()
        for mean, row, series in zip(
            *self._mean_and_loadings(estimate), history.series, strict=True
        ):
            products = packed(np.outer(row, row) * (2 - np.eye(len(row))))
            days = history.shared_dates.searchsorted(series.dates)
            variances = np.einsum("kte,e->kt", covariances, products)[:, days]
            means = np.full(len(series), mean)
            predictives.append(
                ScaleMixture(means, weights, variances)
                if len(weights) > 1
                else ScaledDistribution(Normal(), means, np.sqrt(variances[0]))
            )
        return tuple(predictives)

    def _recent_changes(self, recursion: State) -> Matrix:
        """Return the state's latest changes on the shared dates, or raise ValueError."""
        recent = np.array(recursion.get("recent", 0.0), float)
        if recent.size and recent.shape[1:] != (len(self.names),):
            raise ValueError(f"recent must hold rows of {len(self.names)} numbers")
        return recent.reshape(-1, len(self.names))


def whitened(standardised: Matrix) -> tuple[Matrix, Matrix]:
    """Return uncorrelated series, and the loadings on them: the correlation's symmetric root.

    Of all roots, this one keeps each series nearest to its own factor.
    """
    correlation = standardised.T @ standardised / len(standardised)
    return standardised @ matrix_power(correlation, -0.5), matrix_power(correlation, 0.5)


def is_semi_definite(matrix: Matrix) -> bool:
    """Tell whether a symmetric matrix has no negative eigenvalue, apart from rounding."""
    return bool(np.linalg.eigvalsh(matrix)[0] >= -_ROUNDING * abs(matrix).max())


def _is_definite(triangle: Vector) -> bool:
    """Tell whether a packed symmetric matrix is positive definite."""
    return bool(np.linalg.eigvalsh(unpacked(triangle))[0] > 0)


def _activity(changes: Vector, earlier: float) -> float:
    """Update an exponentially weighted mean of the absolute changes from its earlier value."""
    weights = (1 - _ACTIVITY_DECAY) * _ACTIVITY_DECAY ** np.arange(len(changes))[::-1]
    return float(earlier * _ACTIVITY_DECAY ** len(changes) + (weights * abs(changes)).sum())
