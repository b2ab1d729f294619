"""What the multivariate GARCH models have in common.

Each writes the changes as r[t] = mean + Z x[t], with the sample's mean and fixed loadings Z, and
gives the covariance of x[t] a recursion. x has no unit, and so neither has any parameter. All of
them are in the dependence's part of a fit.
"""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from volsim.data.cleaning import FEWEST_CHANGES
from volsim.data.history import Factor, History
from volsim.errors import InputError, listing
from volsim.models.book import Book, BookProcess, FilteredBook, Joint, Parts, blaming
from volsim.models.garch.theory import half_life
from volsim.models.interfaces import Model, Predictive, Properties, State, stored_array
from volsim.models.joint.process import CovarianceProcess
from volsim.models.joint.recursion import Dynamics
from volsim.models.laws.normal import Normal
from volsim.models.laws.scale_mixture import ScaleMixture
from volsim.models.location_scale import ScaledLaw
from volsim.models.parameters import Calibration, Estimate
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.matrices import packed, row_start, unpacked
from volsim.schema import problem_at

_DATES_A_PARAMETER = 5
_COLLINEAR = 1e-8  # an eigenvalue of the correlation matrix
_NEAR_UNIT_ROOT = 1 - 1e-5
_ROUNDING = 1e-10
_RECENT = 500  # a beta of 0.98 leaves a twenty-thousandth of what came before
_SIZE_DECAY = 0.94


class CovarianceModel(Joint):
    """Without factors it has no parameters, and stands for one factor's part of a fit."""

    @property
    @abstractmethod
    def most_factors(self) -> int:
        """Beyond this many, a fit is too slow or has too many parameters to trust."""

    @abstractmethod
    def fit(self, standardised: Matrix, calibration: Calibration) -> tuple[Estimate, Matrix]:
        """From residuals of unit variance, a column a factor. Also returns their loadings on x."""

    @abstractmethod
    def dynamics(self, estimate: Estimate) -> Dynamics: ...

    def long_run_variances(self, estimate: Estimate) -> Vector:
        """Of x, which is uncorrelated in the long run unless the loadings are diagonal."""
        return np.ones(len(self.names))

    def for_factors(self, names: Sequence[str]) -> Self:
        if len(names) > self.most_factors:
            raise InputError(
                f"{self.label} takes at most {self.most_factors} factors, not {len(names)}; drop "
                "some, or use a simpler form or margins with a dependence"
            )
        sized = super().for_factors(names)
        for name, count in Counter(p.name for p in sized.parameters()).items():
            if count > 1:
                raise InputError(f"two parameters would be called {name}; rename a factor")
        return sized

    def memory(self, estimate: Estimate) -> float:
        if not self.names:
            return 0.0
        return float(self.dynamics(estimate).decay_rates(len(self.names)).max())

    def book(self, factors: Sequence[Factor]) -> Book:
        return _CovarianceBook(factors, self)


def whitened(standardised: Matrix) -> tuple[Matrix, Matrix]:
    """Uncorrelated series, and the loadings on them: the correlation matrix's symmetric root.

    Of all roots, this one keeps each series nearest to its own factor.
    """
    sizes, axes = np.linalg.eigh(standardised.T @ standardised / len(standardised))
    return standardised @ (axes / np.sqrt(sizes) @ axes.T), axes * np.sqrt(sizes) @ axes.T


def check_sample(factors: Sequence[str], changes: Matrix, unknowns: int) -> None:
    """Refuse too few dates for that many unknowns, and factors that add nothing."""
    names, count = np.array(factors), max(len(factors), unknowns)
    if len(changes) < (fewest := max(FEWEST_CHANGES, _DATES_A_PARAMETER * count)):
        raise InputError(
            f"the factors share only {len(changes)} dates, where a fit needs {fewest}; drop "
            "some factors or use more data"
        )
    if still := names[np.ptp(changes, axis=0) == 0].tolist():
        raise InputError(f"{still[0]} does not vary on the shared dates; drop it")
    sizes, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(changes.T)))
    if sizes[0] < _COLLINEAR:
        tied = listing(names[abs(axes[:, 0]) > 0.01].tolist())
        raise InputError(f"one of {tied} duplicates or combines the others; drop it")


def is_semi_definite(matrix: Matrix) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] >= -_ROUNDING * abs(matrix).max())


@dataclass(frozen=True)
class _CovarianceBook(Book):
    """Besides the `covariances` of x, the state holds what `restated` needs.

    The latest changes that it is given have no dates, so they cannot be lined up. The state
    therefore keeps its own `recent` shared ones, and the `size` of each factor's own.
    """

    factors: Sequence[Factor]
    model: CovarianceModel

    @property
    def models(self) -> Parts[Model]:
        bare = self.model.model_copy(update={"fixed": {}}).for_factors(())
        return Parts((bare,) * len(self.factors), self.model)

    def fit(self, history: History, calibration: Calibration) -> Parts[Estimate]:
        changes = history.shared_changes()
        with blaming(self.model.name):
            check_sample(self.model.names, changes, len(self.model.parameters()))
            mean, scale = changes.mean(axis=0), changes.std(axis=0)
            found, loadings = self.model.fit((changes - mean) / scale, calibration)
        frame = {"mean": mean.tolist(), "loadings": (scale[:, None] * loadings).tolist()}
        found = found.model_copy(update={"arrays": found.arrays | frame})

        joint, covariances, _ = self._run(found, changes, None)
        laws = zip(self._laws(found, history, covariances), history.series, strict=True)
        terms = [law.log_density(own.changes) for law, own in laws]
        warnings = list(found.warnings)
        if self.model.memory(found) > _NEAR_UNIT_ROOT:
            warnings.append(
                "the persistence is all but one, so covariances hardly revert to a long-run level; "
                "keep the horizon short"
            )
        rest = joint - float(history.on_shared_dates(terms).sum())
        return Parts(
            tuple(Estimate(parameters={}, log_likelihood=t.sum(), estimated=1) for t in terms),
            found.model_copy(update={"log_likelihood": rest, "warnings": warnings}),
        )

    def _frame(self, estimate: Estimate) -> tuple[Vector, Matrix]:
        size, arrays = len(self.factors), estimate.arrays
        return stored_array(arrays, "mean", size), stored_array(arrays, "loadings", size, size)

    def _run(
        self, estimate: Estimate, changes: Matrix, state: State | None
    ) -> tuple[float, Cube, Matrix]:
        """The log-likelihood, the covariances of x, and the last state with a row a triangle."""
        (mean, loadings), dynamics = self._frame(estimate), self.model.dynamics(estimate)
        x = np.einsum("ij,tj->ti", np.linalg.inv(loadings), changes - mean, order="C")
        count = len(dynamics.weights)
        start = None if state is None else np.reshape(state["covariances"], (count, -1))
        terms, covariances, last = dynamics.filter(x, start)
        total = terms.sum() - len(x) * np.linalg.slogdet(loadings)[1]
        return float(total), covariances, last.reshape(-1, row_start(len(mean)))

    def _laws(self, estimate: Estimate, history: History, covariances: Cube) -> list[Predictive]:
        """A date that is not shared has the forecast for the next one that is."""
        weights, laws = self.model.dynamics(estimate).weights[:, 0], list[Predictive]()
        for mean, row, own in zip(*self._frame(estimate), history.series, strict=True):
            products = packed(np.outer(row, row) * (2 - np.eye(len(row))))
            days = history.shared_dates.searchsorted(own.dates)
            variances = np.einsum("kte,e->kt", covariances, products)[:, days]
            centre = np.full(len(own), mean)
            laws.append(
                ScaleMixture(centre, weights, variances)
                if len(weights) > 1
                else ScaledLaw(Normal(), centre, np.sqrt(variances[0]))
            )
        return laws

    def filter(
        self, estimate: Parts[Estimate], history: History, state: Parts[State] | None = None
    ) -> FilteredBook:
        changes, start = history.shared_changes(), state.dependence if state else None
        _, covariances, last = self._run(estimate.dependence, changes, start)
        recent = changes if start is None else np.vstack([self._recent(start), changes])
        earlier = _sizes(state) if state else np.zeros(len(self.factors))
        sizes = map(_size, (own.changes for own in history.series), earlier)
        return FilteredBook(
            tuple(self._laws(estimate.dependence, history, covariances)),
            Parts(
                tuple({"size": size} for size in sizes),
                {"covariances": last.tolist(), "recent": recent[-_RECENT:].tolist()},
            ),
        )

    def _recent(self, state: State) -> Matrix:
        recent = np.array(state.get("recent", 0.0), float)
        if recent.size and recent.shape[1:] != (len(self.factors),):
            raise ValueError(f"recent must hold rows of {len(self.factors)} numbers")
        return recent.reshape(-1, len(self.factors))

    def restated(
        self, estimate: Parts[Estimate], state: Parts[State], recent: History
    ) -> Parts[State]:
        """Filter afresh, then scale each volatility as its changes were scaled. Correlations stay."""
        last = self._run(estimate.dependence, self._recent(state.dependence), None)[2]
        given, kept = np.array([_size(own.changes, 0.0) for own in recent.series]), _sizes(state)
        scales = np.divide(given, kept, out=np.ones(len(kept)), where=kept > 0)
        loadings = self._frame(estimate.dependence)[1]
        stretch = np.linalg.solve(loadings, scales[:, None] * loadings)
        scaled = [packed(stretch @ unpacked(row) @ stretch.T).tolist() for row in last]
        return Parts(state.margins, {**state.dependence, "covariances": scaled})

    def process(self, estimate: Parts[Estimate]) -> BookProcess:
        dynamics = self.model.dynamics(estimate.dependence)
        weights, tables = dynamics.weights[:, 0].copy(), dynamics.tables[..., 0].copy()
        frame = self._frame(estimate.dependence)
        return CovarianceProcess(dynamics.recursion, weights, tables, *frame)

    def properties(self, estimate: Parts[Estimate]) -> Sequence[Properties]:
        rates = self.model.dynamics(estimate.dependence).decay_rates(len(self.factors))
        variances = self.model.long_run_variances(estimate.dependence)
        return [
            {
                "persistence": (rate := float(rates[row != 0].max())),
                "half_life": half_life(rate),
                "long_run_volatility": math.sqrt(row[row != 0] ** 2 @ variances[row != 0]),
            }
            for row in self._frame(estimate.dependence)[1]
        ]

    def check(self, estimate: Parts[Estimate], state: Parts[State]) -> None:
        parts = zip(self.factors, self.models, estimate.margins, state.margins, strict=False)
        for factor, bare, fitted, own in parts:
            with problem_at("factors", factor.name):
                bare.check_parameters(fitted)
                if stored_array(own, "size") < 0:
                    raise ValueError("size must not be negative")
        with problem_at("dependence"):
            self.model.check_parameters(estimate.dependence)
            loadings, entries = self._frame(estimate.dependence)[1], row_start(len(self.factors))
            lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
            if not lengths.all() or np.linalg.matrix_rank(loadings / lengths) < len(loadings):
                raise ValueError("loadings must be an invertible matrix")
            dynamics = self.model.dynamics(estimate.dependence)
            if not all(_is_definite(table[0, :entries, 0]) for table in dynamics.tables):
                raise ValueError("the parameters leave no positive definite intercept")
            lags = dynamics.start.shape[1] // entries
            rows = stored_array(
                state.dependence, "covariances", len(dynamics.weights) * lags, entries
            )
            later = all(is_semi_definite(unpacked(row)) for row in rows)
            if not later or not all(map(_is_definite, rows[::lags])):
                raise ValueError("covariances must hold positive definite matrices")
            self._recent(state.dependence)


def _is_definite(triangle: Vector) -> bool:
    return bool(np.linalg.eigvalsh(unpacked(triangle))[0] > 0)


def _sizes(state: Parts[State]) -> Vector:
    return np.array([own["size"] for own in state.margins], float)


def _size(changes: Vector, earlier: float) -> float:
    """An exponentially weighted mean of the absolute changes."""
    weights = (1 - _SIZE_DECAY) * _SIZE_DECAY ** np.arange(len(changes))[::-1]
    return float(earlier * _SIZE_DECAY ** len(changes) + (weights * abs(changes)).sum())
