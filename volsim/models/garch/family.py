"""What the models built on `equation` have in common."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from volsim.data.history import Factor, Series
from volsim.models.garch.equation import Equation
from volsim.models.interfaces import Process, Properties, State, on_every_path, stored_array
from volsim.models.laws.law import Law
from volsim.models.likelihood import DUAL, Point
from volsim.models.location_scale import LocationScale, Recursion
from volsim.models.parameters import Constraint, Estimate, Parameter, Values
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.streams import Draws

MU = Parameter("mu", search=(-10, 10), power=1)
OMEGA = Parameter("omega", search=(1e-10, 10), power=2, above=0)
ALPHA = Parameter("alpha", search=(0, 1), at_least=0)
BETA = Parameter("beta", search=(0, 1), at_least=0)

# A fit keeps this far from a unit root, so that the long-run variance exists.
_STATIONARITY_MARGIN = 1e-6
# (alpha, beta): a typical daily fit, a slow one and a quick one.
_STARTS = ((0.08, 0.9), (0.02, 0.975), (0.2, 0.5))
_SCALARS = ("omega", "delta", "mu")
_LAGS = ("alpha", "gamma", "beta")


class GarchFamily(LocationScale):
    equation: ClassVar[Equation]

    @abstractmethod
    def mean_news(self, alpha: float, gamma: float, law: Law) -> float:
        """The expected news of one lag when the volatility is one."""

    def constraints(self) -> Sequence[Constraint]:
        return [Constraint("persistence <= 1", lambda v: 1 - self._rate(v), _STATIONARITY_MARGIN)]

    def persistence(self, estimate: Estimate) -> float:
        return self._rate(estimate.parameters)

    def _rate(self, values: Values) -> float:
        news = self.mean_news(values["alpha"], values.get("gamma", 0.0), self.law(values))
        return news + values["beta"]

    def starts(self, series: Series) -> Sequence[Values]:
        mean, variance = float(series.changes.mean()), float(series.changes.var())
        return [
            {"mu": mean, "omega": variance * (1 - a - b), "alpha": a, "gamma": 0.0, "beta": b}
            for a, b in _STARTS
        ]

    def recursion(self, series: Series, state: State | None) -> Recursion:
        def fill(point: Point, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            scalars, lags = point.duals(_SCALARS), point.duals(_LAGS).reshape(-1, 3, DUAL)
            ahead = np.zeros((len(lags), DUAL))
            if state is None:
                self.equation.start(scalars, lags, series.changes, ahead, means)
            else:
                ahead[:, 0] = self.unpack(point.values, state)
            self.equation.run(scalars, lags, series.changes, ahead, means, volatilities)
            delta = point.values.get("delta", 0.0)
            return lambda: {"volatility": float(self.equation.volatility(ahead[0, 0], delta))}

        return fill

    def unpack(self, values: Values, state: State) -> Vector:
        volatility = float(stored_array(state, "volatility"))
        if volatility <= 0:
            raise ValueError("volatility must be positive")
        return np.array([self.equation.scale(volatility, values.get("delta", 0.0))])

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        self.unpack(estimate.parameters, state)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        values = estimate.parameters
        scalars, lags = (
            np.array([values.get(n, 0.0) for n in names]) for names in (_SCALARS, _LAGS)
        )
        return _GarchProcess(self.law(values), self, values, scalars, lags.reshape(-1, 3))

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        rate = self.persistence(estimate)
        reverts = 0 < rate < 1
        return {
            "persistence": rate,
            "half_life": math.log(0.5) / math.log(rate) if reverts else None,
            "long_run_volatility": (
                math.sqrt(estimate.parameters["omega"] / (1 - rate)) if rate < 1 else None
            ),
        }


@dataclass(frozen=True)
class _GarchProcess(Process):
    law: Law
    model: GarchFamily
    values: Values
    scalars: Vector
    lags: Matrix

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path(self.model.unpack(self.values, state), draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        self.model.equation.advance(self.scalars, self.lags, paths, block)
