"""An empirical centre with generalised Pareto tails (McNeil and Frey, 2000)."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.core.errors import InputError
from volsim.models.base.parameters import Arrays
from volsim.models.distributions.empirical import Empirical, gauss_points
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.quadrature import HALF_LINE, Nodes
from volsim.numerics.streams import SMALLEST_TAIL

_TAIL_SHARE = 0.1
_FEWEST_EXCESSES = 20
# Below -0.5 maximum likelihood is irregular, and from 0.5 up there is no variance.
_SHAPE_BOUNDS = (-0.49, 0.45)


@dataclass(frozen=True)
class Pareto:
    """The generalised Pareto distribution: P(X > x) = (1 + shape x / scale)^(-1 / shape)."""

    shape: float
    scale: float

    @classmethod
    def fit(cls, excesses: Vector) -> "Pareto":
        """Fit excesses over a threshold by maximum likelihood, with the scale profiled out."""
        unit = float(excesses.mean())
        if unit <= 0:
            raise InputError(
                "the largest residuals are all alike, so they show no tail; use `empirical`"
            )
        x = excesses / unit

        def best_scale(shape: float) -> float:
            lowest = max(-shape * x.max(), 0) * (1 + 1e-12) + 1e-12

            def score(scale: float) -> float:
                return float((1 + shape) * np.mean(x / (scale + shape * x)) - 1)

            return float(scipy.optimize.brentq(score, lowest, lowest + 4, xtol=1e-14))

        def deviance(shape: float) -> float:
            distribution = cls(shape, best_scale(shape))
            mean_log_survival = float(distribution.log_survival(x).mean())
            return math.log(distribution.scale) - (1 + shape) * mean_log_survival

        solution = scipy.optimize.minimize_scalar(
            deviance, bounds=_SHAPE_BOUNDS, options={"xatol": 1e-9}
        )
        return cls(float(solution.x), unit * best_scale(float(solution.x)))

    def log_survival(self, x: Floats) -> Floats:
        """Return log P(X > x)."""
        growth = np.maximum(self.shape * x / self.scale, np.nextafter(-1, 0))
        return -np.log1p(growth) / self.shape if self.shape else -x / self.scale

    def excess(self, log_survival: Floats) -> Floats:
        """Return the x at which log P(X > x) has this value."""
        return np.asarray(
            -self.scale * log_survival * scipy.special.exprel(-self.shape * log_survival)
        )


@dataclass(frozen=True, eq=False)
class Evt(Empirical):
    """The empirical distribution, with a fitted Pareto tail in place of each outer tenth."""

    lower: Pareto
    upper: Pareto

    @classmethod
    def learn(cls, residuals: Vector) -> Arrays:
        if len(residuals) * _TAIL_SHARE < _FEWEST_EXCESSES:
            needed = round(_FEWEST_EXCESSES / _TAIL_SHARE)
            raise InputError(
                f"too few observations to fit tails, which takes {needed}; use `skew_t`"
            )
        return super().learn(residuals)

    @classmethod
    def _to_arrays(cls, ordered: Vector) -> Arrays:
        count = int(_TAIL_SHARE * len(ordered))
        lower, upper = (Pareto.fit(x[count] - x[:count]) for x in (ordered, -ordered[::-1]))
        tails = [[lower.shape, lower.scale], [upper.shape, upper.scale]]
        return {"residuals": ordered.tolist(), "pareto_tails": tails}

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "Evt":
        lower, upper = (Pareto(*tail) for tail in np.array(arrays["pareto_tails"]).tolist())
        return cls(np.array(arrays["residuals"]), lower, upper)

    @functools.cached_property
    def _centre(self) -> Vector:
        """The residuals from the lower threshold to the upper one."""
        count = int(_TAIL_SHARE * len(self.residuals))
        return self.residuals[count:-count]

    @functools.cached_property
    def _tail_mass(self) -> float:
        """The probability beyond each threshold."""
        return (1 - (len(self._centre) - 1) / len(self.residuals)) / 2

    @property
    def tail_power(self) -> float:
        heaviest = max(self.lower.shape, self.upper.shape)
        return 1 / heaviest if heaviest > 0 else math.inf

    @property
    def tail_rates(self) -> tuple[float, float]:
        lower, upper = (0.0 if tail.shape > 0 else math.inf for tail in (self.lower, self.upper))
        return lower, upper

    def properties(self) -> dict[str, float]:
        return {"lower_tail_shape": self.lower.shape, "upper_tail_shape": self.upper.shape}

    def mirrored(self) -> "Evt":
        return Evt(-self.residuals[::-1], self.upper, self.lower)

    def cdf(self, z: Floats) -> Floats:
        def tail_probability(tail: Pareto, excess: Floats) -> Floats:
            # A bounded tail must not give a later, larger move a probability of zero.
            mass = self._tail_mass * np.exp(tail.log_survival(np.maximum(excess, 0)))
            return np.maximum(mass, SMALLEST_TAIL)

        low, high = self._centre[[0, -1]]
        inner = np.where(z > high, 1 - tail_probability(self.upper, z - high), super().cdf(z))
        return np.where(z < low, tail_probability(self.lower, low - z), inner)

    def quantile(self, p: Floats) -> Floats:
        low, high = self._centre[[0, -1]]
        log_survival = np.log(np.minimum(p, 1 - p) / self._tail_mass)
        tails = np.where(
            p < 0.5, low - self.lower.excess(log_survival), high + self.upper.excess(log_survival)
        )
        return np.where(log_survival < 0, tails, super().quantile(p))

    def log_slope(self, p: Floats, z: Floats) -> Floats:
        log_survival = np.log(np.minimum(p, 1 - p) / self._tail_mass)
        lower, upper = (
            math.log(tail.scale / self._tail_mass) - (1 + tail.shape) * log_survival
            for tail in (self.lower, self.upper)
        )
        return np.where(log_survival < 0, np.where(p < 0.5, lower, upper), super().log_slope(p, z))

    @functools.cached_property
    def _nodes(self) -> Nodes:
        inner = gauss_points(self._centre)
        near = HALF_LINE.z < 150  # where the heaviest tail's fourth power is still a float
        log_survival = -HALF_LINE.z[near]
        tail_weights = HALF_LINE.log_weights[near] + log_survival + math.log(self._tail_mass)
        low, high = self._centre[[0, -1]]
        z = [low - self.lower.excess(log_survival), high + self.upper.excess(log_survival), inner]
        inner_weights = np.full(len(inner), -math.log(2 * len(self.residuals)))
        log_weights = [tail_weights, tail_weights, inner_weights]
        return Nodes.of(np.concatenate(z), np.concatenate(log_weights))
