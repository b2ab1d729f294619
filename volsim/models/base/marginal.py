"""The interface of a marginal model, which describes one factor.

A *block* holds some steps of some paths. It is an array indexed by group, step and lane, where
path = group * LANES + lane.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import scipy
from pydantic import model_validator

from volsim.core.errors import InputError
from volsim.core.records import problem_at
from volsim.data.history import Factor, Series
from volsim.models.base.features import DYNAMIC_VOLATILITY, Feature
from volsim.models.base.model import Model, Properties
from volsim.models.base.parameters import Calibration, Estimate, check_values
from volsim.models.base.predictive import Predictive
from volsim.models.base.response import VolatilityResponse
from volsim.models.base.state import State
from volsim.models.distributions.distribution import Distribution
from volsim.numerics.arrays import Cube, Hypercube, Vector
from volsim.numerics.streams import Draws

Fact = Literal["fat tails", "clustering", "leverage", "long memory", "mean reversion"]
"""A stylised fact of financial data."""

# Of the search for a long-run volatility, in the parameter or in its logarithm.
_FIRST_STRIDE, _FARTHEST_STRIDE = 0.01, 10.0


@dataclass(frozen=True)
class Filtered:
    """Each day's predictive distribution, and the state after the last day."""

    predictive: Predictive
    state: State


class Process(ABC):
    """A fitted marginal model, ready to simulate.

    Threads share one process, so it keeps nothing that belongs to a path.
    """

    distribution: Distribution
    """The distribution of the shocks that `advance` takes."""
    shock_limit: float = math.inf
    """The bound at which drawn shocks are cut off on both sides. A forced move may pass it."""
    latent: bool = False
    """Whether it calls `latent_normals`, whose draws are correlated across factors."""

    @property
    def has_mean_price(self) -> bool:
        """Whether exp(change) has a mean, which it lacks if rises have an unbounded fat tail."""
        return self.shock_limit < math.inf or self.distribution.tail_rates[1] > 0

    @abstractmethod
    def start(self, state: State, draws: Draws) -> Cube:
        """Return each path's own copy of the state, indexed by group, item and lane.

        The copy need only be good for `draws.steps` steps.
        """

    @abstractmethod
    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        """Turn a block of shocks into changes, and move the paths' state on, both in place."""

    def measure(self, paths: Cube, block: Cube, measures: Hypercube, draws: Draws) -> None:
        """Make the same changes as `advance`, and fill a block for each of `Model.measures`."""
        self.advance(paths, block, draws)

    def with_drift(self, rate: float) -> "Process":
        """Return a process whose price is expected to grow by the factor exp(rate) in each step.

        Only a model that declares `Feature.DRIFT` has to implement this.
        """
        raise NotImplementedError


class MarginalModel(Model):
    """A model of one factor."""

    features: ClassVar[frozenset[Feature]] = DYNAMIC_VOLATILITY
    """A correlation stress is not among them, since that is a matter for the dependence model."""

    captures: ClassVar[frozenset[Fact] | None] = frozenset()
    """The stylised facts that the model reproduces, or None if `inspect` must never suggest it."""

    volatility_parameter: ClassVar[str | None] = None
    """The parameter that raises the long-run volatility, through which a user's own is imposed."""

    def supports(self, feature: Feature) -> bool:
        if feature is Feature.LONG_RUN_VOLATILITY:
            return self.volatility_parameter is not None
        return super().supports(feature)

    @model_validator(mode="after")
    def _check_fixed(self) -> Self:
        with problem_at("fixed"):
            check_values(self.fixed, self.parameters(), self.constraints())
        return self

    @abstractmethod
    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        """Estimate the parameters from a factor's history."""

    @abstractmethod
    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        """Run through a series from `state`, or else from the pre-sample values that `fit` uses.

        Given a state, nothing about a day may depend on later days, and the series may lack its
        realized measures, which then count as unobserved.
        """

    @abstractmethod
    def process(self, estimate: Estimate, factor: Factor) -> Process:
        """Return the fitted process, which takes one shock for each step of the history."""

    def with_substeps(self, estimate: Estimate, factor: Factor, substeps: int) -> Process:
        """Return the fitted process, taking `substeps` shocks for each step of the history.

        It is called only if the model declares `Feature.SUBSTEPS`. The default suits any model
        whose parameters are per year.
        """
        return self.process(estimate, factor.with_substeps(substeps))

    def is_interpreter_bound(self, series: Series) -> bool:
        """Tell whether a fit to this series spends so long in Python that threads only slow it."""
        return False

    def correlation_attenuation(self, estimate: Estimate) -> float:
        """Return the share of its shocks' correlations that the changes keep in the long run.

        For a volatility s that is independent of all other factors, it is E[s] / sqrt(E[s^2]).
        """
        return 1.0

    def volatility_response(self, estimate: Estimate) -> VolatilityResponse | None:
        """Return how the volatility answers shocks, if that is linear and its variance is finite.

        Near twins whose models give this are kept as close on paths as they were in history.
        """
        return None

    @abstractmethod
    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        """Return what the parameters imply, for the reader of a fit."""

    def with_long_run_volatility(
        self, estimate: Estimate, state: State, factor: Factor, volatility: float
    ) -> tuple[Estimate, State]:
        """Move `volatility_parameter` until a step has this volatility in the long run."""
        (parameter,) = (p for p in self.parameters() if p.name == self.volatility_parameter)
        fitted = estimate.parameters[parameter.name]

        def moved(distance: float) -> Estimate:
            value = fitted + distance if parameter.admits(-1.0) else fitted * math.exp(distance)
            values = estimate.parameters | {parameter.name: value}
            return estimate.model_copy(update={"parameters": values})

        def excess(distance: float) -> float:
            reached = self.properties(moved(distance), factor).get("long_run_volatility")
            if not reached or reached == math.inf:
                raise InputError(f"{self.label} has no long-run volatility here; use component")
            return math.log(reached / volatility)

        near, far = 0.0, -math.copysign(_FIRST_STRIDE, excess(0.0))
        while excess(near) * excess(far) > 0:
            if abs(far) > _FARTHEST_STRIDE:
                raise InputError(f"no {parameter.name} of {self.label} gives it; use component")
            near, far = far, 2 * far
        return moved(scipy.optimize.brentq(excess, near, far)), state

    def variance_forecast(
        self, estimate: Estimate, factor: Factor, state: State, steps: int
    ) -> Vector | None:
        """Return the variance of each coming step.

        The result is None unless it has a closed form and the changes are uncorrelated.
        """
        return None

    def check(self, estimate: Estimate, state: State) -> None:
        """Raise ValueError unless paths can start from this estimate and state."""
        self.check_parameters(estimate)
