"""The base of every model whose volatility follows a recursion in its own past residuals.

    r[t] = m[t] + e[t],    e[t] = sigma[t] z[t]
    sigma[t] = volatility(coefficients, state[t])
    state[t+1] = step(coefficients, state[t], e[t], sigma[t])

A model supplies `volatility`, `step` and the pre-sample state, and says what its coefficients and
its state are. The conditional mean m, the likelihood with its exact gradient, the filter, the paths
and the drift are written here, once. `lagged` builds the textbook GARCH(p, q) models on this.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np

from volsim.core.errors import InputError
from volsim.data.history import Factor, Series
from volsim.models.base.location_scale import DistributionOf, LocationScale, Recursion
from volsim.models.base.marginal import Fact, Process
from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values
from volsim.models.base.state import State, on_every_path, stored_array
from volsim.models.base.stated import StatedModel
from volsim.models.distributions.distribution import Distribution
from volsim.models.estimation.likelihood import DUAL, DualParameters
from volsim.models.garch.mean import (
    ConditionalMean,
    MeanCoefficients,
    conditional_mean,
    fill_residuals,
    push_change,
    split_state,
)
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import Number, Numbers, as_duals, as_lanes, kernel
from volsim.numerics.streams import Draws

STATIONARITY_MARGIN = 1e-8
"""How far below one a fit keeps the persistence."""
UNIT_ROOT = 1 - 2 * STATIONARITY_MARGIN
"""The persistence from which a process counts as integrated, which takes in a fit at its bound."""
NO_LONG_RUN_LEVEL = (
    "the persistence is one, so volatility has no long-run level; keep the horizon short"
)

VolatilityFunction: TypeAlias = Callable[[Numbers, Numbers], Number]
"""`volatility(coefficients, state)` returns the day's volatility, which must be positive."""
VolatilityStep: TypeAlias = Callable[[Numbers, Numbers, Number, Number], None]
"""`step(coefficients, state, e, sigma)` moves the state on by a day, in place."""
PresampleState: TypeAlias = Callable[[Numbers, Numbers, Numbers, Number], None]
"""`presample(coefficients, state, residuals, rms)` fills in the state of the sample's first day.

It is given the whole sample's residuals and their root mean square, and the state starts as zeros.
"""


class VolatilityRecursion:
    """The kernels that filter and simulate a model, built from its three `@inline` functions.

    The functions run on duals and on lanes, so they branch with `if_negative`. That is also how a
    model bounds things: `volatility` may apply a floor or a cap, and `step` may clip the residual
    before it enters the state. A `path_step` replaces `step` on simulated paths, for a bound that
    the likelihood should not have. The change itself always takes the whole shock, since a forced
    move must be able to reach any value.

    Each kernel takes the mean's coefficients and the power of its premium, as `MeanCoefficients`
    holds them, and then the volatility's `coefficients`. What it carries from day to day is the
    volatility's state, followed by the latest changes that the mean needs.
    """

    def __init__(
        self,
        volatility: VolatilityFunction,
        step: VolatilityStep,
        presample: PresampleState,
        path_step: VolatilityStep | None = None,
    ) -> None:
        simulated_step = path_step or step

        @kernel
        def start(
            mean: Matrix,
            power: int,
            coefficients: Matrix,
            changes: Vector,
            carried: Matrix,
            residuals: Matrix,
        ) -> None:
            """Fill `carried` with its pre-sample values, and `residuals` with the sample's, as duals."""
            state, past = split_state(as_duals(mean), as_duals(carried))
            rms = fill_residuals(as_duals(mean), power, changes, past, as_duals(residuals))
            presample(as_duals(coefficients), state, as_duals(residuals), rms)

        @kernel
        def run(
            mean: Matrix,
            power: int,
            coefficients: Matrix,
            changes: Vector,
            carried: Matrix,
            means: Matrix,
            volatilities: Matrix,
        ) -> None:
            """Fill in each day's mean and volatility as duals, and move `carried` past the last day."""
            state, past = split_state(as_duals(mean), as_duals(carried))
            for t in range(len(changes)):
                as_duals(volatilities)[t] = sigma = volatility(as_duals(coefficients), state)
                as_duals(means)[t] = m = conditional_mean(as_duals(mean), power, past, sigma)
                step(as_duals(coefficients), state, changes[t] - m, sigma)
                push_change(past, changes[t])

        @kernel
        def advance(
            mean: Vector, power: int, coefficients: Vector, paths: Cube, block: Cube
        ) -> None:
            """Turn a block of shocks into changes, and move on what `paths` carry, both in place."""
            values = as_lanes(block)
            groups, steps = values.shape
            # Each step waits for the square root of the one before, so two groups take turns.
            for first in range(0, groups, 2):
                for t in range(steps):
                    for group in range(first, min(first + 2, groups)):
                        state, past = split_state(mean, as_lanes(paths[group]))
                        sigma = volatility(coefficients, state)
                        e = sigma * values[group, t]
                        values[group, t] = conditional_mean(mean, power, past, sigma) + e
                        simulated_step(coefficients, state, e, sigma)
                        push_change(past, values[group, t])

        self.start, self.run, self.advance = start, run, advance


class GarchModel(ConditionalMean, LocationScale, StatedModel):
    """A model with a conditional mean, and a volatility that follows a `VolatilityRecursion`.

    By default the coefficients are the volatility's parameters in their order, and the fit file
    holds the state under `state_names`. A model with derived coefficients overrides `coefficients`.
    One that stores its state in another form overrides `state_size`, `write_state` and `read_state`.
    """

    captures: ClassVar[frozenset[Fact] | None] = frozenset({"fat tails", "clustering"})
    volatility_recursion: ClassVar[VolatilityRecursion]
    state_names: ClassVar[tuple[str, ...]]
    """The name in the fit file of each number in the state. The mean has taken `changes`."""
    drift_parameter: ClassVar[str | None] = "mu"

    @abstractmethod
    def volatility_parameters(self) -> Sequence[Parameter]:
        """Return the parameters of the volatility."""

    @abstractmethod
    def volatility_starts(self, variance: float) -> Sequence[Values]:
        """Return starting values of the volatility's parameters, given the residuals' variance."""

    @abstractmethod
    def volatility_decay_rate(self, estimate: Estimate) -> float:
        """Return the share of the volatility's state that survives a step."""

    @abstractmethod
    def settled_state(self, estimate: Estimate, volatility: float) -> Vector:
        """Return the volatility's state when it has long stood at this value."""

    def volatility_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        """Return the conditions that involve several of the volatility's parameters at once."""
        return ()

    def coefficients(self, point: DualParameters) -> Matrix:
        """Return the coefficients that the recursion's functions read, each as a dual."""
        return point.duals([parameter.name for parameter in self.volatility_parameters()])

    @property
    def state_size(self) -> int:
        """How many numbers the volatility's state holds."""
        return len(self.state_names)

    def write_state(self, coefficients: Vector, state: Vector) -> State:
        """Return the volatility's state as entries of the fit file."""
        return dict(zip(self.state_names, state.tolist(), strict=True))

    def read_state(self, coefficients: Vector, entries: State) -> Vector:
        """Return the volatility's state from the fit file's entries, or raise ValueError."""
        return np.array([stored_array(entries, name) for name in self.state_names])

    def path_state(self, state: Vector, steps: int) -> Vector:
        """Return the part of the volatility's state that a path of this many steps needs."""
        return state

    def coefficient_values(self, values: Values) -> Vector:
        """Return the coefficients as plain numbers, without derivatives."""
        return self.coefficients(DualParameters.at(values))[:, 0].copy()

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return [*self.mean_parameters(), *self.volatility_parameters()]

    def dynamic_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        return [*self.mean_constraints(), *self.volatility_constraints(distribution_of)]

    def starts(self, series: Series) -> Sequence[Values]:
        mean, variance = self.least_squares_mean(series)
        return [{**mean, **start} for start in self.volatility_starts(variance)]

    def decay_rate(self, estimate: Estimate) -> float:
        return max(self.volatility_decay_rate(estimate), self.ar_decay_rate(estimate.parameters))

    def recursion(self, series: Series, state: State | None) -> Recursion:
        size, kernels = self.state_size, self.volatility_recursion

        def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            coefficients = self.coefficients(point)
            inputs = point.duals(self.mean_names), self.premium_power, coefficients, series.changes
            carried = np.zeros((size + self.ar, DUAL))
            if state is None:
                kernels.start(*inputs, carried, means)  # `means` is free until `run` fills it
            else:
                carried[:size, 0] = self.read_state(coefficients[:, 0], state)
                carried[size:, 0] = self.read_past_changes(state)
            kernels.run(*inputs, carried, means, volatilities)
            return lambda: {
                **self.write_state(coefficients[:, 0], carried[:size, 0]),
                **self.write_past_changes(carried[size:, 0]),
            }

        return fill

    @property
    def needs_history(self) -> bool:
        return self.has_empirical_innovations

    def drift_value(self, estimate: Estimate, factor: Factor, rate: float) -> float:
        """Return the mean log return of a step at the long-run volatility."""
        return rate / factor.periods_per_year - self.long_run_volatility(estimate, factor) ** 2 / 2

    def long_run_state(self, estimate: Estimate, factor: Factor, level: float) -> State:
        values, volatility = estimate.parameters, self.long_run_volatility(estimate, factor)
        if self.ar_decay_rate(values) >= UNIT_ROOT:
            raise InputError(
                "the AR terms have a unit root, so the mean has no long run; lower them"
            )
        mu, premium, *slopes = self.mean_coefficients(values).coefficients.tolist()
        mean = (mu + premium * volatility**self.premium_power) / (1 - sum(slopes))
        state = self.settled_state(estimate, volatility)
        return {
            **self.write_state(self.coefficient_values(values), state),
            **self.write_past_changes(np.full(self.ar, mean)),
        }

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        self.read_state(self.coefficient_values(estimate.parameters), state)
        self.read_past_changes(state)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        return GarchProcess(
            self.distribution(estimate),
            self,
            self.mean_coefficients(estimate.parameters),
            self.coefficient_values(estimate.parameters),
        )


@dataclass(frozen=True)
class GarchProcess(Process):
    """A fitted `GarchModel`, ready to simulate."""

    distribution: Distribution
    model: GarchModel
    mean: MeanCoefficients
    coefficients: Vector

    def start(self, state: State, draws: Draws) -> Cube:
        needed = self.model.path_state(self.model.read_state(self.coefficients, state), draws.steps)
        return on_every_path(np.append(needed, self.model.read_past_changes(state)), draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        self.model.volatility_recursion.advance(*self.mean, self.coefficients, paths, block)

    def with_drift(self, rate: float) -> Process:
        return replace(self, mean=self.mean.with_drift(rate))
