"""What the models built on `equation` have in common."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from volsim.core.records import Record
from volsim.data.history import Factor, Series
from volsim.models.base.location_scale import DistributionOf, LocationScale, Recursion
from volsim.models.base.marginal import Fact, Process
from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values, lag_names, lagged
from volsim.models.base.state import State, on_every_path, stored_array
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.models.estimation.likelihood import DUAL, DualParameters
from volsim.models.garch.equation import Equation
from volsim.models.garch.mean import MOST_LAGS, ConditionalMean, PlainMean
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.streams import Draws

OMEGA = Parameter("omega", search=(1e-10, 10), power=2, above=0)
ALPHA = Parameter("alpha", search=(0, 1), at_least=0)
BETA = Parameter("beta", search=(0, 1), at_least=0)

# A fit keeps this far from a unit root. Within twice as much, it counts as being there.
STATIONARITY_MARGIN = 1e-8
NO_LONG_RUN_LEVEL = (
    "the persistence is one, so volatility has no long-run level; keep the horizon short"
)
_SPREADS = ("first", "all", "last")  # the lags that a first-order guess is put on


class Orders(Record):
    """The options of a model that takes any number of lags."""

    p: int = Field(
        1, ge=1, le=MOST_LAGS, description="Lags of the residual: `alpha`, `alpha_2`, ..."
    )
    q: int = Field(
        1, ge=0, le=MOST_LAGS, description="Lags of the volatility: `beta`, `beta_2`, ..."
    )

    @property
    def orders(self) -> tuple[int, int]:
        return self.p, self.q


class LaggedGarch(ConditionalMean, LocationScale):
    """A model names its equation, its parameters for one lag, and the mean of its news."""

    captures: ClassVar[frozenset[Fact] | None] = frozenset({"fat tails", "clustering"})
    equation: ClassVar[Equation]
    intercept: ClassVar[Parameter | None] = OMEGA
    news_parameters: ClassVar[tuple[Parameter, ...]] = (ALPHA,)
    further_parameters: ClassVar[tuple[Parameter, ...]] = ()
    starting_values: ClassVar[tuple[Values, ...]] = (
        {"alpha": 0.08, "beta": 0.9},  # a typical daily fit
        {"alpha": 0.02, "beta": 0.975},
        {"alpha": 0.2, "beta": 0.5},
    )

    @property
    def orders(self) -> tuple[int, int]:
        return 1, 1

    @abstractmethod
    def mean_news(
        self, alpha: float, gamma: float, delta: float, distribution: Distribution
    ) -> float:
        """What one lag's news adds to the persistence."""

    @abstractmethod
    def targeted_omega(self, values: Values, distribution: Distribution, variance: float) -> float:
        """The omega that gives this long-run variance."""

    def dynamic_parameters(self) -> Sequence[Parameter]:
        p, q = self.orders
        news = [lag for parameter in self.news_parameters for lag in lagged(parameter, p)]
        constant = [self.intercept] if self.intercept else []
        return [
            *self.mean_parameters(),
            *constant,
            *news,
            *lagged(BETA, q),
            *self.further_parameters,
        ]

    def persistence(self, values: Values, distribution: Distribution) -> float:
        p, q = self.orders
        delta, total = values.get("delta", 0.0), sum(values[name] for name in lag_names("beta", q))
        for alpha, gamma in zip(lag_names("alpha", p), lag_names("gamma", p), strict=True):
            total += self.mean_news(values[alpha], values.get(gamma, 0.0), delta, distribution)
        return total

    def dynamic_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        return [*self.mean_constraints(), *self.variance_constraints(distribution_of)]

    def variance_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        def slack(values: Values) -> float:
            return 1 - self.persistence(values, distribution_of(values))

        return [Constraint("persistence <= 1", slack, STATIONARITY_MARGIN)]

    def derived_parameters(
        self, series: Series, distribution_of: DistributionOf
    ) -> Mapping[str, Callable[[Values], float]]:
        if not self.variance_targeting:
            return {}
        variance = self.regression(series)[1]
        return {
            "omega": lambda values: self.targeted_omega(values, distribution_of(values), variance)
        }

    def retargeted(self, estimate: Estimate, variance: float) -> Values:
        return {
            "omega": self.targeted_omega(estimate.parameters, self.distribution(estimate), variance)
        }

    def starts(self, series: Series) -> Sequence[Values]:
        mean, variance = self.regression(series)
        starts = []
        for spread in _SPREADS[: 1 + (max(self.orders) > 1) + (self.orders[1] > 1)]:
            few = 2 if spread == _SPREADS[0] else 1  # since each one will be climbed from
            for guess in self.starting_values[: few if self.several_optima else None]:
                values = {**mean, **self._over_lags(guess, spread)}
                typical = self.equation.scale(math.sqrt(variance), values.get("delta", 0.0))
                room = max(1 - self.persistence(values, Normal()), 0.005)
                starts.append({**values, "omega": float(typical) * room})
        return starts

    @property
    def several_optima(self) -> bool:
        return self.orders[1] > 1

    def _over_lags(self, guess: Values, spread: str) -> Values:
        p, q = self.orders
        values = dict(guess)
        for name, count in (("alpha", p), ("gamma", p), ("beta", q)):
            chosen = {"first": [0], "last": [count - 1]}.get(spread, range(count))
            for lag, lag_name in enumerate(lag_names(name, count)):
                values[lag_name] = guess.get(name, 0.0) / len(chosen) * (lag in chosen)
        return values

    def coefficients(self, point: DualParameters) -> tuple[Matrix, Cube]:
        """As duals: omega and delta, then each lag's alpha, gamma and beta."""
        count = max(self.orders)
        columns = (lag_names(name, count) for name in ("alpha", "gamma", "beta"))
        names = [name for lag in zip(*columns, strict=True) for name in lag]
        return point.duals(("omega", "delta")), point.duals(names).reshape(count, 3, DUAL)

    def plain_coefficients(self, values: Values) -> tuple[Vector, Matrix]:
        scalars, lags = self.coefficients(DualParameters.at(values))
        return scalars[..., 0].copy(), lags[..., 0].copy()

    def recursion(self, series: Series, state: State | None) -> Recursion:
        def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            scalars, lags = self.coefficients(point)
            given = point.duals(self.mean_names), self.premium_power, scalars, lags, series.changes
            carried = np.zeros((len(lags) + self.ar, DUAL))
            if state is None:
                self.equation.start(*given, carried, means)
            else:
                carried[:, 0] = self.unpack(state, scalars[1, 0], len(lags))
            self.equation.run(*given, carried, means, volatilities)
            return lambda: self._packed(carried[:, 0], scalars[1, 0], len(lags))

        return fill

    def _packed(self, carried: Vector, delta: float, lags: int) -> State:
        lists = {"carried": carried[1:lags].tolist(), "changes": carried[lags:].tolist()}
        volatility = float(self.equation.volatility(carried[0], delta))
        return {"volatility": volatility, **{name: items for name, items in lists.items() if items}}

    def unpack(self, state: State, delta: float, lags: int) -> Vector:
        volatility = float(stored_array(state, "volatility"))
        if volatility <= 0:
            raise ValueError("volatility must be positive")
        later = stored_array(state, "carried", lags - 1) if lags > 1 else np.empty(0)
        return np.hstack(
            [self.equation.scale(volatility, delta), later, self.remembered_changes(state)]
        )

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        scalars, lags = self.plain_coefficients(estimate.parameters)
        self.unpack(state, scalars[1], len(lags))

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        mean = self.plain_mean(estimate.parameters)
        return _GarchProcess(
            self.distribution(estimate), self, mean, *self.plain_coefficients(estimate.parameters)
        )


@dataclass(frozen=True)
class _GarchProcess(Process):
    distribution: Distribution
    model: LaggedGarch
    mean: PlainMean
    scalars: Vector
    lags: Matrix

    def start(self, state: State, draws: Draws) -> Cube:
        """Lags that reach beyond the last step are dropped, which spares FIGARCH most of its work."""
        whole = self.model.unpack(state, self.scalars[1], len(self.lags))
        return on_every_path(np.delete(whole, np.s_[max(draws.steps, 1) : len(self.lags)]), draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        lags = self.lags[: paths.shape[1] - self.model.ar]
        self.model.equation.advance(*self.mean, self.scalars, lags, paths, block)

    def with_drift(self, rate: float) -> Process:
        return replace(self, mean=self.mean.with_drift(rate))
