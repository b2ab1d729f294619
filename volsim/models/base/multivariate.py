"""The interface of a model of all factors, which is all that the layers above `models` call.

Marginal models and a dependence model together make one (`CopulaModel`), and each `JointModel`
brings its own. A multivariate model chooses the type of its state, and has as many estimates as
it has `components`. It also says how both are laid out in the sections of a fit file.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np

from volsim.core.errors import InputError
from volsim.data.history import Factor, History, Series, row_dates
from volsim.models.base.model import Model, Properties
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.base.predictive import Predictive
from volsim.models.base.state import State
from volsim.numerics.arrays import Cube, Flags, Hypercube, Integers, Matrix, Vector
from volsim.numerics.streams import Draws

T = TypeVar("T")
S = TypeVar("S")
"""The type of a multivariate model's state."""

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""A function like `map`, which may do the work on other threads or machines."""
Estimates: TypeAlias = tuple[Estimate, ...]
"""One estimate for each of a multivariate model's components."""
PathStates: TypeAlias = tuple[Cube, ...]
"""The arrays that carry simulated paths from step to step. Only their process reads them."""
ForcedChanges: TypeAlias = Mapping[int, float | Cube]
"""The change that some factors must make in a step, by position: one number, or one for each path."""

# A scaled volatility is found by bisecting the log of the factor that multiplies recent changes.
_WIDEST_LOG_SCALE, _BISECTIONS = 8.0, 36


@dataclass(frozen=True)
class Component:
    """A part of a multivariate model that has an estimate of its own."""

    subject: str
    """What messages call it: the name of a factor, or "dependence"."""
    model: Model
    section: int
    """The position of its section in the fit file, which also numbers its random stream."""


@dataclass(frozen=True)
class Sections(Generic[T]):
    """One value for each section of a fit file: each factor's, and then the dependence's."""

    factors: tuple[T, ...]
    dependence: T
    further: Mapping[str, T] = field(default_factory=dict)
    """The sections of curves and their components, by name. Iterating leaves them out."""

    @classmethod
    def of(cls, values: Sequence[T], further: Mapping[str, T] | None = None) -> "Sections[T]":
        """Take the last value as the dependence's, and the others as the factors'."""
        return cls(tuple(values[:-1]), values[-1], further or {})

    @property
    def margins(self) -> tuple[T, ...]:
        """The name under which `Fit.parts` and `Fit.state` were released with `factors`."""
        return self.factors

    def __iter__(self) -> Iterator[T]:
        yield from self.factors
        yield self.dependence


@dataclass(frozen=True)
class MultivariateFiltered(Generic[S]):
    """Each factor's predictive distributions on its own dates, and the state after the last."""

    predictives: tuple[Predictive, ...]
    state: S


class MultivariateProcess(ABC, Generic[S]):
    """A fitted multivariate model, ready to simulate. It keeps nothing that belongs to a path."""

    @abstractmethod
    def start(self, state: S, draws: Draws) -> PathStates:
        """Return each path's own copy of the state."""

    @abstractmethod
    def advance(self, paths: PathStates, block: Hypercube, draws: Draws) -> None:
        """Fill a block for each factor with changes, and move the paths' state on.

        If there are further blocks, there is one for each of `MultivariateModel.measures`.
        """

    def force(
        self, paths: PathStates, block: Hypercube, draws: Draws, changes: ForcedChanges
    ) -> None:
        """Advance one step, in which some factors make the given changes and the others respond.

        Only a model that declares `Feature.FORCED_MOVES` has to implement this.
        """
        raise NotImplementedError

    @abstractmethod
    def with_drift(self, factor: int, rate: float) -> Self:
        """Return a process in which one price is expected to grow by exp(rate) in each step."""


class MultivariateModel(ABC, Generic[S]):
    """A model of all the factors."""

    factors: Sequence[Factor]

    has_exact_predictives: ClassVar[bool] = True
    """Whether `filter` gives the distributions that paths follow. If not, a backtest simulates them."""

    @property
    @abstractmethod
    def components(self) -> Sequence[Component]:
        """The parts that have an estimate of their own, in the order of `Estimates`."""

    @property
    @abstractmethod
    def factor_models(self) -> Sequence[Model]:
        """The model that describes each factor: its marginal model, or the joint one."""

    @property
    def dependence_model(self) -> Model:
        """The model that describes how the factors move together."""
        return self.components[-1].model

    @property
    def further_models(self) -> Mapping[str, Model]:
        """The model of each of `Sections.further`."""
        return {}

    @property
    def measures(self) -> Sequence[tuple[int, str]]:
        """The realized measures that it simulates, each with the position of its factor."""
        return ()

    def steps_taken(self, history: History) -> Integers:
        """Return how many steps each factor takes to reach each shared date from the one before."""
        return np.ones_like(history.shared_spans[1])

    @abstractmethod
    def fit(self, history: History, calibration: Calibration, mapper: Mapper = map) -> Estimates:
        """Estimate every component. Fits that do not depend on each other go through `mapper`."""

    @abstractmethod
    def filter(
        self, estimates: Estimates, history: History, state: S | None = None
    ) -> MultivariateFiltered[S]:
        """Run through a history from `state`, or else from the pre-sample values that `fit` uses."""

    def predictives(self, estimates: Estimates, history: History, state: S) -> Sequence[Predictive]:
        """Return the predictive distributions of `filter`, where the last state is not needed."""
        return self.filter(estimates, history, state).predictives

    @abstractmethod
    def refilter(
        self, estimates: Estimates, state: S, recent: History, unchanged: Flags | None = None
    ) -> S:
        """Filter the latest changes again, and return the state that takes the place of `state`.

        Either the parameters or the size of the changes differ from those that led to `state`.
        `unchanged` marks the factors whose volatility is meant to stay as it is, so that a model
        with a state for each factor can leave theirs alone.
        """

    @abstractmethod
    def process(self, estimates: Estimates, substeps: int = 1) -> MultivariateProcess[S]:
        """Return the fitted process. With substeps, its draws and blocks count those."""

    @abstractmethod
    def properties(self, estimates: Estimates) -> Sequence[Properties]:
        """Return what the parameters imply for each factor."""

    def has_mean_price(self, estimates: Estimates, factor: int) -> bool:
        """Tell whether a price has a mean after one step, without which a short position has no ES.

        The default suits normal shocks, their mixtures, and draws from history.
        """
        return True

    def with_correlations(
        self, estimates: Estimates, state: S, given: Matrix
    ) -> tuple[Estimates, S]:
        """Set the correlations that are not NaN in `given`, both today and in the long run.

        Only a model that declares `Feature.CORRELATION_STRESS` has to implement this.
        """
        raise NotImplementedError

    def with_scaled_volatilities(
        self, estimates: Estimates, state: S, recent: History, scales: Vector
    ) -> S:
        """Return the state in which each factor's next volatility is a multiple of today's.

        It is the one that larger or smaller recent changes would have left. That needs only the filter,
        so it works alike for every model with a volatility state.
        """
        wanted = scales * self.next_volatilities(estimates, state)
        logs, step = np.zeros(len(scales)), _WIDEST_LOG_SCALE / 2
        for _ in range(_BISECTIONS):
            scaled = self.refilter(estimates, state, recent.scaled(np.exp(logs)), scales == 1)
            reached = self.next_volatilities(estimates, scaled)
            logs, step = logs + np.where(reached < wanted, step, -step), step / 2
        for factor, model, scale, ratio in zip(
            self.factors, self.factor_models, scales, reached / wanted, strict=True
        ):
            if scale != 1 and not math.isclose(ratio, 1, rel_tol=1e-6):
                raise InputError(
                    f"{model.label} for {factor.name} cannot start from {scale:g} times its "
                    f"volatility; the nearest is {scale * ratio:.3g} times"
                )
        return scaled

    def with_long_run_volatilities(
        self, estimates: Estimates, state: S, volatilities: Mapping[int, float]
    ) -> tuple[Estimates, S]:
        """Set the long-run volatility of a step of some factors, by position.

        Only a model that declares `Feature.LONG_RUN_VOLATILITY` has to implement this.
        """
        raise NotImplementedError

    def with_first_moves(self, estimates: Estimates, state: S, changes: Mapping[int, float]) -> S:
        """Return the state to start from when the first step will force these changes."""
        return state

    def variance_forecasts(
        self, estimates: Estimates, state: S, steps: int
    ) -> Sequence[Vector | None]:
        """Return each factor's variance at each coming step, or None where it has no closed form."""
        return [None] * len(self.factors)

    @abstractmethod
    def to_sections(
        self, estimates: Estimates, history: History, predictives: Sequence[Predictive]
    ) -> Sections[Estimate]:
        """Lay the estimates out for a fit file, given the history that they were fitted to."""

    @abstractmethod
    def state_to_sections(self, state: S) -> Sections[State]:
        """Lay a state out for a fit file."""

    @abstractmethod
    def from_sections(
        self, estimates: Sections[Estimate], states: Sections[State]
    ) -> tuple[Estimates, S]:
        """Return the estimates and the state that the sections of a fit file hold."""

    @abstractmethod
    def check_sections(self, estimates: Sections[Estimate], states: Sections[State]) -> None:
        """Raise a validation problem at any section of a fit file that paths cannot start from."""

    def decay_rate(self, estimates: Estimates) -> float:
        """Return the share of today's state that survives a step in the most persistent part."""
        pairs = zip(self.components, estimates, strict=True)
        return max(component.model.decay_rate(estimate) for component, estimate in pairs)

    def lowest_levels(self, estimates: Sequence[Estimate]) -> list[float]:
        """Return for each factor the level that its model lets no path fall below."""
        return [model.lowest_level for model in self.factor_models]

    def require_stationary(self, estimates: Estimates, remedy: str) -> None:
        """Refuse estimates under which some component never forgets its start."""
        for component, estimate in zip(self.components, estimates, strict=True):
            if component.model.decay_rate(estimate) >= 1:
                subject = f"{component.model.label} for {component.subject}"
                raise InputError(f"{subject} has no long-run distribution; {remedy}")

    def next_volatilities(self, estimates: Estimates, state: S) -> Vector:
        """Return each factor's volatility in the first step from a state."""
        # The first step's forecast does not depend on its outcome, so any change will do.
        step = History(tuple(Series.of_changes(factor, np.zeros(1)) for factor in self.factors))
        return np.array([each.volatility[0] for each in self.predictives(estimates, step, state)])

    def history_of(self, rows: Matrix, first_levels: Sequence[float]) -> History:
        """Turn one simulated path into a history.

        `rows` has a row for each factor's changes, and then one for each of `measures`.
        """
        dates, series = row_dates(rows.shape[1]), []
        measured = list(zip(self.measures, rows[len(self.factors) :], strict=True))
        for index, (factor, first) in enumerate(zip(self.factors, first_levels, strict=True)):
            measures = {key: row for (owner, key), row in measured if owner == index}
            series.append(
                Series.of_changes(factor, rows[index], dates, first).with_measures(measures)
            )
        return History(tuple(series))


@dataclass(frozen=True)
class FittedModel(Generic[S]):
    """A multivariate model with its estimates, and the state that paths start from."""

    model: MultivariateModel[S]
    estimates: Estimates
    state: S

    def predictives(self, history: History) -> Sequence[Predictive]:
        """Return the predictive distributions along a history that follows the state."""
        return self.model.predictives(self.estimates, history, self.state)

    def next_volatilities(self) -> Vector:
        """Return each factor's volatility in the first simulated step."""
        return self.model.next_volatilities(self.estimates, self.state)


class JointModel(Model):
    """A model of several factors that does not split into marginal models and a dependence."""

    @abstractmethod
    def multivariate_model(self, factors: Sequence[Factor]) -> MultivariateModel[Any]:
        """Bind the model to its factors. It is called on the result of `for_factors`."""
