"""What the joint models of changes and realized covariances have in common.

Each writes the changes as r[t] = mean + scale x[t], with the sample's mean and standard deviation,
and x[t] = A[t] z[t], where past realized covariances settle A[t] and z is spherical. x has no
unit, and so neither has any parameter. All of them are in the dependence's part of a fit.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from volsim.data.history import RV, Factor, History, covariance_row, date_text
from volsim.errors import InputError
from volsim.models.book import Book, BookProcess, FilteredBook, Joint, Parts, blaming
from volsim.models.garch.family import NO_LONG_RUN_LEVEL, STATIONARITY_MARGIN
from volsim.models.garch.theory import half_life
from volsim.models.interfaces import Model, Properties, State, require_measures, stored_array
from volsim.models.joint.family import check_sample
from volsim.models.laws.normal import Normal
from volsim.models.laws.student import NU, Student
from volsim.models.location_scale import ScaledLaw
from volsim.models.parameters import Calibration, Estimate, Parameter
from volsim.models.realized.joint.dynamics import Dynamics
from volsim.models.realized.joint.process import RealizedProcess
from volsim.models.realized.joint.steps import (
    quasi_estimate,
    side_by_side,
    spherical_t,
    tail_likelihood,
)
from volsim.numerics.arrays import Cube, Flags, Matrix, Vector
from volsim.numerics.special import LOG_TWO_PI
from volsim.schema import problem_at

SINGULAR = 1e-12
"""An eigenvalue of a realized correlation matrix below this is rounding."""


class RealizedCovarianceModel(Joint):
    """Without factors it has no parameters, and stands for one factor's part of a fit."""

    innovations: Literal["t", "normal"] = Field("t", description="The spherical law of the shocks.")

    headline = ("innovations",)
    maximises_likelihood = False
    most_factors: ClassVar[int]

    @property
    def measures(self) -> tuple[str, ...]:
        return (RV,)

    @abstractmethod
    def entries(self) -> Sequence[tuple[int, int]]:
        """The places that it models in the realized covariance's lower triangle, row by row."""

    @property
    @abstractmethod
    def unknowns(self) -> int:
        """How many numbers the sample must settle at once."""

    @abstractmethod
    def dynamic_parameters(self) -> Sequence[Parameter]: ...

    @abstractmethod
    def is_definite(self, realized: Matrix) -> Flags:
        """For each row of `entries`."""

    @abstractmethod
    def fit(self, x: Matrix, realized: Matrix, calibration: Calibration) -> Sequence[Estimate]:
        """The steps that settle the dynamic parameters and the arrays."""

    @abstractmethod
    def dynamics(self, estimate: Estimate) -> Dynamics:
        """Raises ValueError if the estimate's arrays are not sound."""

    def parameters(self) -> Sequence[Parameter]:
        return [*self.dynamic_parameters(), *[NU] * (self.innovations == "t")] if self.names else []

    def for_factors(self, names: Sequence[str]) -> Self:
        if len(names) > self.most_factors:
            raise InputError(
                f"{self.label} takes at most {self.most_factors} factors, not {len(names)}; drop "
                "some, or use margins with a dependence"
            )
        return super().for_factors(names)

    def memory(self, estimate: Estimate) -> float:
        rate = float(self.dynamics(estimate).decay_rates().max()) if self.names else 0.0
        return rate if rate < 1 - 2 * STATIONARITY_MARGIN else 1.0

    def book(self, factors: Sequence[Factor]) -> Book:
        book = _RealizedBook(factors, self)
        for index, key in book.measures:
            try:
                require_measures(self.label, factors[index], [key])
            except ValueError as error:
                raise InputError(str(error)) from None
        return book


def second_moment_root(rows: Matrix) -> list[list[float]]:
    """The Cholesky factor of the mean outer product of some errors."""
    try:
        root: list[list[float]] = np.linalg.cholesky(rows.T @ rows / len(rows)).tolist()
    except np.linalg.LinAlgError:
        raise InputError(
            "some realized covariances are constant or follow from the others; check the columns "
            "of data.covariances"
        ) from None
    return root


def stored_root(estimate: Estimate, name: str, size: int) -> Matrix:
    root = stored_array(estimate.arrays, name, size, size)
    if np.triu(root, 1).any() or (root.diagonal() <= 0).any():
        raise ValueError(f"{name} must be lower triangular with a positive diagonal")
    return root


@dataclass(frozen=True)
class _RealizedBook(Book):
    """The likelihood is that of the changes, given all that was known the day before.

    A factor's own state is its last `realized` variance, by which `restated` tells how the latest
    changes were scaled.
    """

    factors: Sequence[Factor]
    model: RealizedCovarianceModel

    @property
    def models(self) -> Parts[Model]:
        bare = self.model.model_copy(update={"fixed": {}}).for_factors(())
        return Parts((bare,) * len(self.factors), self.model)

    @property
    def measures(self) -> Sequence[tuple[int, str]]:
        return [(i, covariance_row(self.factors, i)[j]) for i, j in self.model.entries()]

    def fit(self, history: History, calibration: Calibration) -> Parts[Estimate]:
        model, changes = self.model, history.shared_changes()
        with blaming(model.name):
            check_sample(model.names, changes, model.unknowns)
            mean, scale = changes.mean(axis=0), changes.std(axis=0)
            x, realized = self._standardised(history, mean, scale)
            steps = list(model.fit(x, realized, calibration))
        first = side_by_side(steps, model.dynamic_parameters(), calibration.confidence)
        dynamics = model.dynamics(first)
        roots = dynamics.roots(dynamics.filter(x, realized, None)[0])
        distances = np.square(np.linalg.solve(roots, x[..., None])).sum(axis=(1, 2))
        if model.innovations == "t":
            tails = tail_likelihood(distances, len(mean), model.fixed)
            steps.append(quasi_estimate(tails, calibration))
            densities = spherical_t(distances, len(mean), steps[-1].parameters["nu"])
        else:
            densities = -0.5 * (distances + len(mean) * LOG_TWO_PI)
        found = side_by_side(steps, model.parameters(), calibration.confidence)
        frame = {"mean": mean.tolist(), "scale": scale.tolist()}
        found = found.model_copy(update={"arrays": found.arrays | frame})

        joint = densities.sum() - np.linalg.slogdet(scale[:, None] * roots)[1].sum()
        laws = zip(self._laws(found, roots), changes.T, strict=True)
        terms = [float(law.log_density(own).sum()) for law, own in laws]
        rest = {
            "log_likelihood": float(joint) - math.fsum(terms),
            "warnings": found.warnings + [NO_LONG_RUN_LEVEL] * (model.memory(found) >= 1),
        }
        return Parts(
            tuple(Estimate(parameters={}, log_likelihood=own, estimated=2) for own in terms),
            found.model_copy(update=rest),
        )

    def _standardised(self, history: History, mean: Vector, scale: Vector) -> tuple[Matrix, Matrix]:
        """x, and the model's entries of its realized covariance: NaN if the history has none."""
        dates = history.shared_dates
        for own in history.series:
            if len(own) > len(dates):
                raise InputError(
                    f"{own.factor.name} has dates that another factor lacks, but a realized "
                    "covariance needs them all; keep only the complete rows"
                )
        x = (history.shared_changes() - mean) / scale
        if not any(own.measures for own in history.series):
            return x, np.full((len(x), len(self.measures)), np.nan)
        realized = np.column_stack([history.series[i].measures[key] for i, key in self.measures])
        realized /= [scale[i] * scale[j] for i, j in self.model.entries()]
        if len(faulty := np.flatnonzero(~self.model.is_definite(realized))):
            first, dated = faulty[0], history.series[0].dated
            row = dates[first].astype("datetime64[D]").astype(int) + 1
            raise InputError(
                f"the realized covariance of {date_text(dates[first]) if dated else f'day {row}'} "
                f"is not positive definite ({len(faulty):,} of {len(x):,} days are not); remove "
                "such rows, or measure it from more intraday returns than there are factors"
            )
        return x, realized

    def _frame(self, estimate: Estimate) -> tuple[Vector, Vector]:
        size, arrays = len(self.factors), estimate.arrays
        return stored_array(arrays, "mean", size), stored_array(arrays, "scale", size)

    def _laws(self, estimate: Estimate, roots: Cube) -> tuple[ScaledLaw, ...]:
        law = Student.of(estimate.parameters) if self.model.innovations == "t" else Normal()
        factors = zip(*self._frame(estimate), np.linalg.norm(roots, axis=2).T, strict=True)
        return tuple(
            ScaledLaw(law, np.full(len(roots), mean), scale * own) for mean, scale, own in factors
        )

    def filter(
        self, estimate: Parts[Estimate], history: History, state: Parts[State] | None = None
    ) -> FilteredBook:
        dynamics = self.model.dynamics(estimate.dependence)
        x, realized = self._standardised(history, *self._frame(estimate.dependence))
        forecasts, last = dynamics.filter(x, realized, state.dependence if state else None)
        if state and np.isnan(realized).all():
            margins = state.margins
        else:
            margins = tuple({"realized": float(own.measures[RV][-1])} for own in history.series)
        laws = self._laws(estimate.dependence, dynamics.roots(forecasts))
        return FilteredBook(laws, Parts(margins, last))

    def restated(
        self, estimate: Parts[Estimate], state: Parts[State], recent: History
    ) -> Parts[State]:
        """Filter afresh, then scale each volatility as its changes were scaled. Correlations stay."""
        given = np.array([own.measures[RV][-1] for own in recent.series])
        sizes = np.sqrt(given / np.array([own["realized"] for own in state.margins]))
        last = self.filter(estimate, recent.scaled(1 / sizes)).state.dependence
        return Parts(state.margins, self.model.dynamics(estimate.dependence).stretched(last, sizes))

    def process(self, estimate: Parts[Estimate]) -> BookProcess:
        fitted = estimate.dependence
        frame = np.column_stack([*self._frame(fitted), np.zeros(len(self.factors))])
        nu = fitted.parameters.get("nu", math.inf)
        return RealizedProcess(self.model.dynamics(fitted), frame, nu)

    def properties(self, estimate: Parts[Estimate]) -> Sequence[Properties]:
        rates = self.model.dynamics(estimate.dependence).decay_rates().tolist()
        return [{"persistence": rate, "half_life": half_life(rate)} for rate in rates]

    def check(self, estimate: Parts[Estimate], state: Parts[State]) -> None:
        parts = zip(self.factors, self.models, estimate.margins, state.margins, strict=False)
        for factor, bare, fitted, own in parts:
            with problem_at("factors", factor.name):
                bare.check_parameters(fitted)
                if stored_array(own, "realized") <= 0:
                    raise ValueError("realized must be positive")
        with problem_at("dependence"):
            self.model.check_parameters(estimate.dependence)
            if (self._frame(estimate.dependence)[1] <= 0).any():
                raise ValueError("scale must be positive")
            self.model.dynamics(estimate.dependence).check(state.dependence)
