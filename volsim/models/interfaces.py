"""What every model offers: fit, filter and advance. All else is written once on top of these.

A *margin* models one factor, and a *dependence* ties margins together by drawing their shocks.
A model object holds only its options, and is also the schema of its entry in a config.

Blocks of paths are arrays indexed by group, step and lane: path = group * LANES + lane.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from volsim.data.history import JUMP, RV, Factor, FactorKind, Series
from volsim.errors import InputError
from volsim.models.laws.law import Law
from volsim.models.parameters import (
    Calibration,
    Constraint,
    Estimate,
    Parameter,
    Values,
    check_values,
)
from volsim.numerics.arrays import Cube, Floats, Hypercube, Matrix, Vector, aligned_empty
from volsim.numerics.jit import LANES
from volsim.numerics.quadrature import LOWER_TAIL
from volsim.numerics.streams import Draws
from volsim.numerics.tables import Table
from volsim.schema import Record, problem_at

Fact = Literal["fat tails", "clustering", "leverage", "long memory", "mean reversion"]
State: TypeAlias = Mapping[str, float | list[float] | list[list[float]]]
"""What a model remembers of the past, in the form that the fit file holds it."""
Properties: TypeAlias = dict[str, float | None]
"""None where a property does not apply or is not known. A moment may be infinite."""


class Model(Record, ABC):
    """A model's docstring is its entry in `volsim models`: a summary line, then the equations."""

    name: str
    fixed: dict[str, float] = Field({}, description="Parameters held at these values in the fit.")

    kinds: ClassVar[tuple[FactorKind, ...]] = ("price", "level")
    headline: ClassVar[tuple[str, ...]] = ()
    """The options that a label shows even at their defaults."""

    anchored: ClassVar[bool] = False
    """Its law depends on the factor's level. Its whole state is then that level, as `level`."""

    hidden: ClassVar[bool] = False
    """Past changes do not settle its state, so each path starts from a draw of it."""

    maximises_likelihood: ClassVar[bool] = True
    """Otherwise it is fitted by moments, and its log-likelihood is only that at the estimate."""

    _factor_names: tuple[str, ...] = PrivateAttr(())

    def for_factors(self, names: Sequence[str]) -> Self:
        """A copy that knows its factors, on which the parameters of a model of several may depend.

        Raises ValueError if `fixed` does not suit them.
        """
        sized = self.model_copy()
        sized._factor_names = tuple(names)
        check_values(sized.fixed, sized.parameters(), sized.constraints())
        return sized

    @property
    def measures(self) -> tuple[str, ...]:
        """The realized measures that it is fitted to, and simulates."""
        return ()

    def for_factor(self, factor: Factor) -> Self:
        """A copy whose open options suit the data. Raises ValueError if it cannot model them."""
        if factor.kind not in self.kinds:
            raise ValueError(
                f"{self.name} is not a model for {factor.name}, which is a {factor.kind}; "
                "choose another model or change data.kind"
            )
        require_measures(self.label, factor, self.measures)
        return self

    @property
    def names(self) -> tuple[str, ...]:
        return self._factor_names

    @property
    def label(self) -> str:
        """Such as gjr(skew_t) or garch(t, p=2)."""
        changed = self.model_dump(
            mode="json", exclude_defaults=True, exclude={"name", "fixed", *self.headline}
        )
        shown = [str(getattr(self, option)) for option in self.headline]
        shown += [
            f"{option}={value:g}"
            if isinstance(value, float)
            else option
            if value is True
            else f"{option}={value}"
            for option, value in changed.items()
        ]
        return f"{self.name}({', '.join(shown)})" if shown else self.name

    @abstractmethod
    def parameters(self) -> Sequence[Parameter]: ...

    def constraints(self) -> Sequence[Constraint]:
        return ()

    def memory(self, estimate: Estimate) -> float:
        """The share of today's state that survives a step: one if there is no long-run law."""
        return 0.0

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        """The ways in which paths from this estimate will misbehave."""
        return ()

    def check_parameters(self, estimate: Estimate) -> None:
        """Raise ValueError if an estimate, perhaps edited by hand, is not one of this model."""
        check_values(estimate.parameters, self.parameters(), self.constraints_on(estimate))
        if missing := [p.name for p in self.parameters() if p.name not in estimate.parameters]:
            raise ValueError(f"the parameter {missing[0]} is missing")
        size = len(estimate.parameters)
        if estimate.covariance and {len(estimate.covariance), *map(len, estimate.covariance)} != {
            size
        }:
            raise ValueError(f"covariance must hold {size} by {size} numbers")

    def varied(self, estimate: Estimate, values: Values) -> Estimate:
        """The estimate with other parameters. Those that follow from the rest are worked out anew."""
        return estimate.model_copy(update={"parameters": dict(values)})

    def constraints_on(self, estimate: Estimate) -> Sequence[Constraint]:
        """They may depend on the estimate's arrays."""
        return self.constraints()


class Predictive(ABC):
    """Each day's law of its change, given the days before it."""

    @property
    @abstractmethod
    def mean(self) -> Vector: ...

    @property
    @abstractmethod
    def volatility(self) -> Vector: ...

    @abstractmethod
    def log_density(self, changes: Vector) -> Vector:
        """NaN for a law that resamples, and so has no density."""

    @abstractmethod
    def cdf(self, changes: Vector) -> Vector: ...

    @abstractmethod
    def normal_scores(self, changes: Vector) -> Vector:
        """The normal quantile of the CDF, which unlike the CDF is precise in both tails."""

    @abstractmethod
    def quantile(self, probability: float) -> Vector: ...

    def quantiles(self, probabilities: Vector) -> Matrix:
        """A row a day."""
        return np.column_stack([self.quantile(p) for p in probabilities.tolist()])

    def tail(self, probability: float) -> tuple[Matrix, Vector]:
        """The law below a quantile as values, a row a day, and their weights. Its mean is -ES."""
        return self.quantiles(probability * LOWER_TAIL.z), LOWER_TAIL.weights


@dataclass(frozen=True)
class Filtered:
    predictive: Predictive
    state: State
    """After the last day."""


class Process(ABC):
    """A fitted margin, ready to simulate. Threads share it, so it keeps nothing of any path."""

    law: Law
    """The law of the shocks that it takes."""
    latent: bool = False
    """Its `latent_normals` are tied to those of other factors."""

    @abstractmethod
    def start(self, state: State, draws: Draws) -> Cube:
        """Each path's own copy of the state, indexed by group, item and lane.

        It need last only for `draws.steps` steps.
        """

    @abstractmethod
    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        """Turn a block of shocks into changes, and move the paths' state on, both in place."""

    def measure(self, paths: Cube, block: Cube, measures: Hypercube, draws: Draws) -> None:
        """As `advance`, with the same changes. It also fills a block for each of `Model.measures`."""
        self.advance(paths, block, draws)

    def drifting(self, rate: float) -> "Process":
        """The same, but the price is expected to grow by the factor exp(rate) in every step."""
        raise InputError("its model sets the expected return itself; leave it out")


class Margin(Model):
    """A model of one factor."""

    captures: ClassVar[frozenset[Fact] | None] = frozenset()
    """The stylised facts that it can reproduce, from which `volsim inspect` suggests it; None never."""

    @model_validator(mode="after")
    def _check_fixed(self) -> Self:
        with problem_at("fixed"):
            check_values(self.fixed, self.parameters(), self.constraints())
        return self

    @abstractmethod
    def fit(self, series: Series, calibration: Calibration) -> Estimate: ...

    @abstractmethod
    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        """Run through a series from `state`, or else from the pre-sample values that `fit` uses.

        Given a state, nothing about a day may depend on later days, and the series may lack its
        measures, which then count as unobserved.
        """

    @abstractmethod
    def process(self, estimate: Estimate, factor: Factor) -> Process: ...

    def subdivided(self, estimate: Estimate, factor: Factor, substeps: int) -> Process:
        """As `process`, taking that many shocks for each step of the history."""
        raise InputError(
            f"{self.label} has no values between observations; use kallsen_taqqu or a diffusion"
        )

    def dilution(self, estimate: Estimate) -> float:
        """The share of its shocks' correlations that its changes keep in the long run.

        For a volatility s that is independent of all other factors, it is E[s] / sqrt(E[s^2]).
        """
        return 1.0

    def check_coupling(self) -> None:
        """Raise ValueError if these options rule out taking shocks from a dependence model."""

    @abstractmethod
    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        """What the parameters imply, for the reader of a fit."""

    def variance_forecast(
        self, estimate: Estimate, factor: Factor, state: State, steps: int
    ) -> Vector | None:
        """Each coming step's variance, if it has a closed form and changes are uncorrelated."""
        return None

    def check(self, estimate: Estimate, state: State) -> None:
        """Raise ValueError unless paths can start from this estimate and state."""
        self.check_parameters(estimate)


class Shocks(ABC):
    """A fitted dependence, ready to simulate. Like a `Process`, it keeps nothing of any path."""

    @abstractmethod
    def start(self, state: State, draws: Draws) -> Cube: ...

    @abstractmethod
    def advance(self, paths: Cube, block: Hypercube, draws: Draws) -> None:
        """Fill one block a factor with the copula's variates, and move the paths' state on."""

    @abstractmethod
    def condition(
        self, paths: Cube, block: Hypercube, draws: Draws, scores: Mapping[int, Cube]
    ) -> None:
        """As `advance` for one step, given the normal scores of some factors."""

    @abstractmethod
    def table(self, law: Law, factor: int) -> Table | None:
        """The map from a factor's variates to a law, or None if they already have it."""


class Dependence(Model):
    """A model of how factors move together. It sees only their normal scores, a column each."""

    @property
    def needs_shared_dates(self) -> bool:
        return True

    @abstractmethod
    def fit(
        self, scores: Matrix, calibration: Calibration, errors: Iterable[Matrix] = ()
    ) -> Estimate:
        """`errors` are shifts of the scores whose outer products sum to their sampling covariance."""

    @abstractmethod
    def filter(self, estimate: Estimate, scores: Matrix, state: State | None = None) -> State: ...

    @abstractmethod
    def process(self, estimate: Estimate) -> Shocks: ...

    def long_run_correlation(self, estimate: Estimate) -> Matrix:
        return np.array(estimate.arrays.get("correlation", np.eye(len(self.names))))

    def undiluted(self, estimate: Estimate, changes: Matrix, kept: Matrix) -> Estimate:
        """With the long-run correlation under which paths show that of these changes.

        `kept` is each pair's share, as in `Margin.dilution`. A pair that keeps all is left alone.
        """
        return estimate

    def with_correlations(
        self, estimate: Estimate, state: State, given: Matrix
    ) -> tuple[Estimate, State]:
        """Set the correlations that are not NaN, today and in the long run. Warnings are replaced."""
        raise InputError(f"{self.label} has no correlations to set; use the dependence ccc or dcc")

    def check(self, estimate: Estimate, state: State) -> None:
        """Raise ValueError unless paths can start from this estimate and state."""
        self.check_parameters(estimate)


def require_measures(label: str, factor: Factor, measures: Iterable[str]) -> None:
    wanted = {
        RV: f"the realized variance of {factor.name}; name its column in data.realized",
        JUMP: f"the jumps of {factor.name}; name a column in data.jumps or data.bipower",
    }
    covariances = f"the realized covariances of {factor.name}; set data.covariances"
    for key in measures:
        if key not in factor.measures:
            raise ValueError(f"{label} needs {wanted.get(key, covariances)}")


def on_every_path(state: Sequence[float] | Vector, draws: Draws) -> Cube:
    paths = aligned_empty(draws.groups, len(state), LANES)
    paths[...] = np.asarray(state)[:, None]
    return paths


def stored_array(entries: State, name: str, *shape: int) -> Floats:
    """An entry of a state or of an estimate's arrays. Raises ValueError if it is misshapen."""
    if name not in entries:
        raise ValueError(f"{name} is missing")
    array = np.array(entries[name], dtype=float)
    if array.shape != shape:
        expected = " by ".join(map(str, shape)) + " numbers" if shape else "one number"
        raise ValueError(f"{name} must hold {expected}")
    return array
