"""Geometric Brownian motion."""

import math
from collections.abc import Callable, Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from volsim.data.history import Factor, Series
from volsim.models.base.features import CONSTANT_VOLATILITY, Feature
from volsim.models.base.location_scale import LocationScale, Recursion
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Estimate, Parameter, Values
from volsim.models.base.state import State
from volsim.models.base.stated import StatedModel
from volsim.models.continuous.random_walk import RandomWalk
from volsim.models.distributions import DistributionName
from volsim.models.estimation.likelihood import DualParameters
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.jit import Number, as_duals, inline, kernel


class Gbm(LocationScale, StatedModel):
    """Geometric Brownian motion (Samuelson, 1965): constant drift and volatility.

        dS / S = mu dt + sigma dW
        r = (mu - sigma^2 / 2) dt + sigma sqrt(dt) z

    `mu` and `sigma` are per year. With non-normal innovations z, the second equation defines the
    model, and the log returns r are independent and fat-tailed. The model takes prices only; for a
    level, use `abm`.
    """

    name: Literal["gbm"] = "gbm"
    innovations: DistributionName = Field(
        "normal", description="The distribution of the innovations z."
    )

    kinds = ("price",)
    features = CONSTANT_VOLATILITY | {Feature.SUBSTEPS}
    volatility_parameter: ClassVar[str | None] = "sigma"
    drift_parameter: ClassVar[str | None] = "mu"

    @property
    def needs_history(self) -> bool:
        return self.has_empirical_innovations

    def long_run_state(self, estimate: Estimate, factor: Factor, level: float) -> State:
        return {}

    def dynamic_parameters(self) -> Sequence[Parameter]:
        # The search ranges are wide enough for a year of one-second steps.
        return (
            Parameter("mu", search=(-1e9, 1e9), power=1),
            Parameter("sigma", search=(1e-4, 1e5), power=1, above=0),
        )

    def starts(self, series: Series) -> Sequence[Values]:
        periods = series.factor.periods_per_year
        variance = float(series.changes.var()) * periods
        drift = float(series.changes.mean()) * periods + variance / 2
        return [{"mu": drift, "sigma": math.sqrt(variance)}]

    def recursion(self, series: Series, state: State | None) -> Recursion:
        def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            dt = 1 / series.factor.periods_per_year
            _fill(point.duals(("mu", "sigma")), dt, means, volatilities)
            return dict  # the state is empty

        return fill

    def process(self, estimate: Estimate, factor: Factor) -> RandomWalk:
        values = estimate.parameters
        mean, volatility = _one_step(values["mu"], values["sigma"], 1 / factor.periods_per_year)
        return RandomWalk(self.distribution(estimate), mean, volatility)

    def supports(self, feature: Feature) -> bool:
        """Allow substeps only with normal innovations, since only then is the model a diffusion."""
        if feature is Feature.SUBSTEPS:
            return self.innovations == "normal"
        return super().supports(feature)

    def variance_forecast(
        self, estimate: Estimate, factor: Factor, state: State, steps: int
    ) -> Vector:
        return np.full(steps, estimate.parameters["sigma"] ** 2 / factor.periods_per_year)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        return self.process(estimate, factor).properties()


@inline
def _one_step(mu: Number, sigma: Number, dt: float) -> tuple[Number, Number]:
    """Return the mean and the standard deviation of a log return over `dt` years."""
    return (mu - 0.5 * sigma * sigma) * dt, sigma * math.sqrt(dt)


@kernel
def _fill(parameters: Matrix, dt: float, means: Matrix, volatilities: Matrix) -> None:
    """Fill each day's row of `means` and `volatilities`, given mu and sigma in `parameters`.

    All three hold duals, and `dt` is the length of a step in years.
    """
    mu, sigma = as_duals(parameters)[0], as_duals(parameters)[1]
    for t in range(len(means)):
        as_duals(means)[t], as_duals(volatilities)[t] = _one_step(mu, sigma, dt)
