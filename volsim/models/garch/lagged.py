"""GARCH(p, q) models, in which a function of the volatility is linear in past news and its own lags.

    s[t] = omega + sum_i news_i(e[t-i], sigma[t-i]) + sum_i beta_i s[t-i]

A model chooses the news impact function, and which function of the volatility sigma the *scale* s
is: the variance, a power or a logarithm.

The coefficients are omega and delta, and then each lag's alpha, gamma and beta. One that a model
lacks is zero. The state is today's scale, and then what past days have already added to the scale
of each day to come, so every order has the same step.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from pydantic import Field

from volsim.core.records import Record
from volsim.data.history import Series
from volsim.models.base.location_scale import DistributionOf
from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values, lag_names, lagged
from volsim.models.base.state import State, stored_array
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.models.estimation.likelihood import DualParameters
from volsim.models.garch.base import STATIONARITY_MARGIN, GarchModel, VolatilityRecursion
from volsim.models.garch.mean import MOST_LAGS
from volsim.models.garch.targeting import VarianceTargeting
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.jit import Number, Numbers, inline, sqrt

OMEGA = Parameter("omega", search=(1e-10, 10), power=2, above=0)
ALPHA = Parameter("alpha", search=(0, 1), at_least=0)
BETA = Parameter("beta", search=(0, 1), at_least=0)

_LEAST_START_GAP = 0.005  # of the persistence below one, so that omega starts positive

ScaleTransform: TypeAlias = Callable[[Number, Number], Number]
"""`transform(x, delta)` turns a volatility into a scale, or a scale into a volatility."""
NewsImpact: TypeAlias = Callable[[Number, Number, Number, Number, Number], Number]
"""`news(alpha, gamma, delta, e, sigma)` returns what one lag's residual adds to the scale."""
PresampleNews: TypeAlias = Callable[[Number, Number, Number, Numbers, Number], Number]
"""`news(alpha, gamma, delta, residuals, rms)` returns what a day before the sample adds to it.

It is given the whole sample's residuals and their root mean square.
"""
_Placement: TypeAlias = Literal["first", "all", "last"]
"""The lags over which a first-order starting value is shared out."""


@inline
def _square(sigma: Number, delta: Number) -> Number:
    return sigma * sigma


@inline
def _square_root(scale: Number, delta: Number) -> Number:
    return sqrt(scale)


def _averaged_over_signs(news: NewsImpact) -> PresampleNews:
    """Return the pre-sample news that is the mean of a typical rise's and a typical fall's."""

    @inline
    def presample_news(
        alpha: Number, gamma: Number, delta: Number, residuals: Numbers, rms: Number
    ) -> Number:
        return 0.5 * (news(alpha, gamma, delta, rms, rms) + news(alpha, gamma, delta, -rms, rms))

    return presample_news


@inline
def _lag(coefficients: Numbers, i: int) -> tuple[Number, Number, Number]:
    """Return the alpha, gamma and beta of lag i + 1."""
    return coefficients[3 * i + 2], coefficients[3 * i + 3], coefficients[3 * i + 4]


class LaggedRecursion(VolatilityRecursion):
    """The recursion that a news impact function defines. By default the scale is the variance."""

    def __init__(
        self,
        news: NewsImpact,
        to_scale: ScaleTransform = _square,
        to_volatility: ScaleTransform = _square_root,
        presample_news: PresampleNews | None = None,
    ) -> None:
        self.news, self.to_scale, self.to_volatility = news, to_scale, to_volatility
        early_news = presample_news or _averaged_over_signs(news)

        @inline
        def volatility(coefficients: Numbers, state: Numbers) -> Number:
            return to_volatility(state[0], coefficients[1])

        @inline
        def step(coefficients: Numbers, state: Numbers, e: Number, sigma: Number) -> None:
            omega, delta, today = coefficients[0], coefficients[1], state[0]
            last = len(state) - 1
            for i in range(last + 1):
                alpha, gamma, beta = _lag(coefficients, i)
                earlier = (state[i + 1] if i < last else 0.0) + (omega if i == 0 else 0.0)
                state[i] = (earlier + news(alpha, gamma, delta, e, sigma)) + beta * today

        @inline
        def presample(
            coefficients: Numbers, state: Numbers, residuals: Numbers, rms: Number
        ) -> None:
            """Take the volatility of each day before the sample to be the residuals' `rms`."""
            omega, delta, total = coefficients[0], coefficients[1], 0.0
            scale = to_scale(rms, delta)
            for i in range(len(state) - 1, -1, -1):
                alpha, gamma, beta = _lag(coefficients, i)
                total += early_news(alpha, gamma, delta, residuals, rms) + beta * scale
                state[i] = total
            state[0] += omega

        super().__init__(volatility, step, presample)


class LagOrders(Record):
    """The options of a model that takes any number of lags."""

    p: int = Field(
        1,
        ge=1,
        le=MOST_LAGS,
        description="The number of lags of the residual, whose coefficients are `alpha`, `alpha_2` "
        "and so on.",
    )
    q: int = Field(
        1,
        ge=0,
        le=MOST_LAGS,
        description="The number of lags of the volatility, whose coefficients are `beta`, `beta_2` "
        "and so on.",
    )

    @property
    def orders(self) -> tuple[int, int]:
        """The orders p and q."""
        return self.p, self.q


class LaggedGarch(VarianceTargeting, GarchModel):
    """A GARCH(p, q) model. A subclass gives its recursion, one lag's parameters and its mean news."""

    volatility_recursion: ClassVar[LaggedRecursion]
    intercept: ClassVar[Parameter | None] = OMEGA
    """The parameter omega, or None if the model has none."""
    news_parameters: ClassVar[tuple[Parameter, ...]] = (ALPHA,)
    """The parameters that each lag of the residual has."""
    shared_parameters: ClassVar[tuple[Parameter, ...]] = ()
    """The parameters that all lags share, which is delta if the model has it."""
    starting_values: ClassVar[tuple[Values, ...]] = (
        {"alpha": 0.08, "beta": 0.9},  # a typical daily fit
        {"alpha": 0.02, "beta": 0.975},
        {"alpha": 0.2, "beta": 0.5},
    )
    """The starting values for p = q = 1, the likeliest first. omega follows from the variance."""
    volatility_parameter: ClassVar[str | None] = "omega"

    @property
    def orders(self) -> tuple[int, int]:
        """The orders p and q."""
        return 1, 1

    @property
    def several_optima(self) -> bool:
        return self.orders[1] > 1

    @abstractmethod
    def mean_news(
        self, alpha: float, gamma: float, delta: float, distribution: Distribution
    ) -> float:
        """Return what one lag's news adds to the persistence."""

    @abstractmethod
    def targeted_omega(self, values: Values, distribution: Distribution, variance: float) -> float:
        """Return the omega that gives this long-run variance."""

    def persistence(self, values: Values, distribution: Distribution) -> float:
        """Return the sum over all lags of beta and the mean news."""
        p, q = self.orders
        delta, total = values.get("delta", 0.0), sum(values[name] for name in lag_names("beta", q))
        for alpha, gamma in zip(lag_names("alpha", p), lag_names("gamma", p), strict=True):
            total += self.mean_news(values[alpha], values.get(gamma, 0.0), delta, distribution)
        return total

    def volatility_parameters(self) -> Sequence[Parameter]:
        p, q = self.orders
        intercept = [self.intercept] if self.intercept else []
        news = [lag for parameter in self.news_parameters for lag in lagged(parameter, p)]
        return [*intercept, *news, *lagged(BETA, q), *self.shared_parameters]

    def volatility_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        def slack(values: Values) -> float:
            return 1 - self.persistence(values, distribution_of(values))

        return [Constraint("persistence <= 1", slack, STATIONARITY_MARGIN)]

    def derived_parameters(
        self, series: Series, distribution_of: DistributionOf
    ) -> Mapping[str, Callable[[Values], float]]:
        if not self.variance_targeting:
            return {}
        variance = self.least_squares_mean(series)[1]
        return {
            "omega": lambda values: self.targeted_omega(values, distribution_of(values), variance)
        }

    def targeted_parameters(self, estimate: Estimate, variance: float) -> Values:
        distribution = self.distribution(estimate)
        return {"omega": self.targeted_omega(estimate.parameters, distribution, variance)}

    def volatility_starts(self, variance: float) -> Sequence[Values]:
        starts = []
        for values in self._starts_without_omega():
            delta = values.get("delta", 0.0)
            scale = float(self.volatility_recursion.to_scale(math.sqrt(variance), delta))
            gap = max(1 - self.persistence(values, Normal()), _LEAST_START_GAP)
            starts.append({**values, "omega": scale * gap})
        return starts

    def _starts_without_omega(self) -> list[Values]:
        """Return the first-order starting values, placed on the model's lags in several ways."""
        if self.several_optima:  # a local search will run from each start, so they must be few
            best, second = self.starting_values[:2]
            return [
                self._placed(best, "first"),
                self._placed(second, "first"),
                self._placed(best, "all"),
                self._placed(best, "last"),
            ]
        starts = [self._placed(start, "first") for start in self.starting_values]
        if max(self.orders) > 1:
            starts += [self._placed(start, "all") for start in self.starting_values]
        return starts

    def _placed(self, start: Values, placement: _Placement) -> Values:
        """Share a first-order alpha, gamma and beta equally among some of the lags."""
        p, q = self.orders
        values = dict(start)
        for name, count in (("alpha", p), ("gamma", p), ("beta", q)):
            chosen = {"first": [0], "last": [count - 1]}.get(placement, range(count))
            for lag, lag_name in enumerate(lag_names(name, count)):
                values[lag_name] = start.get(name, 0.0) / len(chosen) if lag in chosen else 0.0
        return values

    def coefficients(self, point: DualParameters) -> Matrix:
        columns = (lag_names(name, self.state_size) for name in ("alpha", "gamma", "beta"))
        by_lag = [name for lag in zip(*columns, strict=True) for name in lag]
        return point.duals(["omega", "delta", *by_lag])

    def lag_table(self, values: Values) -> Matrix:
        """Return a row of alpha, gamma and beta for each lag."""
        return self.coefficient_values(values)[2:].reshape(-1, 3)

    def settled_state(self, estimate: Estimate, volatility: float) -> Vector:
        """Let every past day have had this volatility, and have brought its mean news."""
        delta, distribution = estimate.parameters.get("delta", 0.0), self.distribution(estimate)
        shares = [
            self.mean_news(alpha, gamma, delta, distribution) + beta
            for alpha, gamma, beta in self.lag_table(estimate.parameters).tolist()
        ]
        carried = np.cumsum(shares[:0:-1])[::-1]
        scale = self.volatility_recursion.to_scale(
            volatility, self.coefficient_values(estimate.parameters)[1]
        )
        return np.asarray(scale * np.append(1.0, carried))

    @property
    def state_size(self) -> int:
        return max(self.orders)

    def write_state(self, coefficients: Vector, state: Vector) -> State:
        """Store today's scale as the `volatility`, and the additions to later ones as `carried`."""
        volatility = float(self.volatility_recursion.to_volatility(state[0], coefficients[1]))
        if len(state) == 1:
            return {"volatility": volatility}
        return {"volatility": volatility, "carried": state[1:].tolist()}

    def read_state(self, coefficients: Vector, entries: State) -> Vector:
        return self.unpack(entries, coefficients[1], self.state_size)

    def unpack(self, entries: State, delta: float, lags: int) -> Vector:
        """Return the state of this many lags from the fit file's entries, or raise ValueError."""
        volatility = float(stored_array(entries, "volatility"))
        if volatility <= 0:
            raise ValueError("volatility must be positive")
        later = stored_array(entries, "carried", lags - 1) if lags > 1 else np.empty(0)
        return np.append(self.volatility_recursion.to_scale(volatility, delta), later)

    def path_state(self, state: Vector, steps: int) -> Vector:
        """Drop the lags that reach beyond the last step, which spares FIGARCH most of its work."""
        return state[: max(steps, 1)]
