"""Geometric Brownian motion."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.data.history import Factor, Series
from volsim.errors import InputError
from volsim.models.continuous.random_walk import RandomWalk
from volsim.models.interfaces import Properties, State
from volsim.models.laws import LawName
from volsim.models.likelihood import Point
from volsim.models.location_scale import LocationScale, Recursion
from volsim.models.parameters import Estimate, Parameter, Values
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.jit import Number, as_duals, inline, kernel


class Gbm(LocationScale):
    """Geometric Brownian motion (Samuelson, 1965): constant drift and volatility.

        dS / S = mu dt + sigma dW
        r = (mu - sigma^2 / 2) dt + sigma sqrt(dt) z

    `mu` and `sigma` are per year. Other innovations than the normal give independent fat-tailed
    returns by the second equation.
    """

    name: Literal["gbm"] = "gbm"
    innovations: LawName = Field("normal", description="The law of the standardised shocks.")

    kinds = ("price",)

    def dynamic_parameters(self) -> Sequence[Parameter]:
        # Wide enough for a year of one-second steps.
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
        def fill(point: Point, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            dt = 1 / series.factor.periods_per_year
            _fill(point.duals(("mu", "sigma")), dt, means, volatilities)
            return dict

        return fill

    def process(self, estimate: Estimate, factor: Factor) -> RandomWalk:
        values = estimate.parameters
        step = _one_step(values["mu"], values["sigma"], 1 / factor.periods_per_year)
        return RandomWalk(self.law(estimate), *step)

    def subdivided(self, estimate: Estimate, factor: Factor, substeps: int) -> RandomWalk:
        if self.innovations != "normal":
            raise InputError(f"{self.label} is no diffusion; give it normal innovations")
        return self.process(estimate, factor.subdivided(substeps))

    def variance_forecast(
        self, estimate: Estimate, factor: Factor, state: State, steps: int
    ) -> Vector:
        return np.full(steps, estimate.parameters["sigma"] ** 2 / factor.periods_per_year)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        return self.process(estimate, factor).properties()


@inline
def _one_step(mu: Number, sigma: Number, dt: float) -> tuple[Number, Number]:
    return (mu - 0.5 * sigma * sigma) * dt, sigma * math.sqrt(dt)


@kernel
def _fill(parameters: Matrix, dt: float, means: Matrix, volatilities: Matrix) -> None:
    mu, sigma = as_duals(parameters)[0], as_duals(parameters)[1]
    for t in range(len(means)):
        as_duals(means)[t], as_duals(volatilities)[t] = _one_step(mu, sigma, dt)
