"""The three verbs on all factors at once, which is all that the layers above ever call."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from volsim.data.history import Factor, History, Series, row_dates
from volsim.errors import InputError, VolsimError
from volsim.models.interfaces import Model, Predictive, Properties, State
from volsim.models.parameters import Calibration, Estimate
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector
from volsim.numerics.streams import Draws

T = TypeVar("T")
Mapper: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like `map`, though it may do the work elsewhere."""


@dataclass(frozen=True)
class Parts(Generic[T]):
    """One thing for each factor, and one for what ties the factors together."""

    margins: tuple[T, ...]
    dependence: T

    @classmethod
    def of(cls, parts: Sequence[T]) -> "Parts[T]":
        return cls(tuple(parts[:-1]), parts[-1])

    def __iter__(self) -> Iterator[T]:
        yield from self.margins
        yield self.dependence


@dataclass(frozen=True)
class FilteredBook:
    predictives: tuple[Predictive, ...]
    """Each on its factor's own dates."""
    state: Parts[State]


class BookProcess(ABC):
    """A fitted book, ready to simulate. Threads share it, so it keeps nothing of any path."""

    @abstractmethod
    def start(self, state: Parts[State], draws: Draws) -> Parts[Cube]:
        """Each path's own copy of the state."""

    @abstractmethod
    def advance(self, paths: Parts[Cube], block: Hypercube, draws: Draws) -> None:
        """Fill one block a factor with changes, and move the paths' state on.

        If there are further blocks, there is one for each of `Book.measures`.
        """

    def force(
        self, paths: Parts[Cube], block: Hypercube, draws: Draws, changes: Mapping[int, float]
    ) -> None:
        """As `advance` for one step, in which some factors make these changes and the rest respond."""
        raise InputError(
            "this model cannot respond to a forced move; use margins with a dependence"
        )

    @abstractmethod
    def drifting(self, factor: int, rate: float) -> "BookProcess":
        """As `Process.drifting`, for one factor."""


class Book(ABC):
    """A model of all the factors."""

    factors: Sequence[Factor]

    @property
    @abstractmethod
    def models(self) -> Parts[Model]:
        """The model that answers for each part of a fit."""

    @property
    def measures(self) -> Sequence[tuple[int, str]]:
        """The realized measures that it simulates, each with the position of its factor."""
        return ()

    def fitting_by(self, mapper: Mapper) -> "Book":
        """The same book, with the independent parts of a fit left to this."""
        return self

    def history_of(self, rows: Matrix, first_levels: Sequence[float]) -> History:
        """One simulated path: a row for each factor's changes, then one for each measure."""
        dates, series = row_dates(rows.shape[1]), []
        measured = list(zip(self.measures, rows[len(self.factors) :], strict=True))
        for index, (factor, first) in enumerate(zip(self.factors, first_levels, strict=True)):
            measures = {key: row for (owner, key), row in measured if owner == index}
            series.append(
                Series.of_changes(factor, rows[index], dates, first).with_measures(measures)
            )
        return History(tuple(series))

    @abstractmethod
    def fit(self, history: History, calibration: Calibration) -> Parts[Estimate]: ...

    @abstractmethod
    def filter(
        self, estimate: Parts[Estimate], history: History, state: Parts[State] | None = None
    ) -> FilteredBook: ...

    @abstractmethod
    def process(self, estimate: Parts[Estimate]) -> BookProcess: ...

    def subdivided(self, estimate: Parts[Estimate], substeps: int) -> BookProcess:
        """As `process`, with draws and blocks that count substeps."""
        raise InputError(
            "this model has no values between observations; use kallsen_taqqu or a diffusion"
        )

    @abstractmethod
    def properties(self, estimate: Parts[Estimate]) -> Sequence[Properties]:
        """What the parameters imply for each factor."""

    @abstractmethod
    def check(self, estimate: Parts[Estimate], state: Parts[State]) -> None:
        """Raise a validation problem at the part of a fit file that paths cannot start from."""

    def restated(
        self, estimate: Parts[Estimate], state: Parts[State], recent: History
    ) -> Parts[State]:
        """Today's state had the parameters been these, to judge by each factor's latest changes."""
        return state

    def with_correlations(
        self, estimate: Parts[Estimate], state: Parts[State], given: Matrix
    ) -> tuple[Parts[Estimate], Parts[State]]:
        raise InputError(
            "this model has no correlations to set; use margins with a dependence such as ccc"
        )

    def predictives(
        self, estimate: Parts[Estimate], history: History, state: Parts[State]
    ) -> Sequence[Predictive]:
        """As from `filter`, where the final state is not wanted."""
        return self.filter(estimate, history, state).predictives

    def variance_forecasts(
        self, estimate: Parts[Estimate], state: Parts[State], steps: int
    ) -> Sequence[Vector | None]:
        """As `Margin.variance_forecast`, for each factor."""
        return [None] * len(self.factors)

    def next_volatilities(self, estimate: Parts[Estimate], state: Parts[State]) -> Vector:
        anything = History(tuple(Series.of_changes(factor, np.zeros(1)) for factor in self.factors))
        return np.array([law.volatility[0] for law in self.predictives(estimate, anything, state)])

    def require_long_run_law(self, estimate: Parts[Estimate], remedy: str) -> None:
        names = [*(factor.name for factor in self.factors), "the dependence"]
        for name, model, part in zip(names, self.models, estimate, strict=True):
            if model.memory(part) >= 1:
                raise InputError(f"{model.label} for {name} has no long-run law; {remedy}")

    def memory(self, estimate: Parts[Estimate]) -> float:
        return max(m.memory(part) for m, part in zip(self.models, estimate, strict=True))


class Joint(Model):
    """A model that does not split into margins and a dependence.

    Its book still reports in parts. A factor's part has the log-likelihood of that factor's own
    predictive laws, and the dependence's part the rest, so that they add up to the whole.
    """

    @abstractmethod
    def book(self, factors: Sequence[Factor]) -> Book:
        """Called on the result of `for_factors`."""


@contextlib.contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Name the part of the book that an error is about."""
    try:
        yield
    except VolsimError as error:
        raise type(error)(f"{subject}: {error}") from error
