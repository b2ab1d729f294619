"""The predictive distribution of a model with a hidden state: normals, mixed by the state's probabilities."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.base.predictive import Predictive
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import LANES, Number, as_lanes, exp, if_negative, inline, kernel, log
from volsim.numerics.special import LOG_TWO_PI, normal_tail

_KNOTS = 512
_REACH = 9.0  # in standard deviations of the widest normal
_DAYS_AT_ONCE = 1024


@dataclass(frozen=True)
class StateMixture(Predictive):
    """change = centre + scale y, where y is drawn from the normals of a hidden state."""

    probabilities: Matrix
    """A row a day, a column a state."""
    normals: Cube
    """By state and normal: its weight within the state, its mean and its standard deviation."""
    centre: Vector | float = 0.0
    scale: Vector | float = 1.0

    @classmethod
    def of_variances(
        cls, probabilities: Matrix, variances: Vector, centre: float, scale: Vector | float
    ) -> "StateMixture":
        """Each state has one normal, with mean zero."""
        normals = np.stack(np.broadcast_arrays(1.0, 0.0, np.sqrt(variances)), axis=-1)
        return cls(probabilities, normals[:, None], centre, scale)

    @functools.cached_property
    def _moments(self) -> tuple[Vector, Vector]:
        weights, means, spreads = np.moveaxis(self.normals, -1, 0)
        first = self.probabilities @ (weights * means).sum(axis=1)
        second = self.probabilities @ (weights * (means**2 + spreads**2)).sum(axis=1)
        return first, np.sqrt(second - first**2)

    @property
    def mean(self) -> Vector:
        return self.centre + self.scale * self._moments[0]

    @property
    def volatility(self) -> Vector:
        return self.scale * self._moments[1]

    def log_density(self, changes: Vector) -> Vector:
        y = (changes - self.centre) / self.scale
        return np.asarray(self._by_day(_log_density, y)[0] - np.log(self.scale))

    def cdf(self, changes: Vector) -> Vector:
        return np.asarray(scipy.special.ndtr(self.normal_scores(changes)))

    def normal_scores(self, changes: Vector) -> Vector:
        return _scores(*self._by_day(_tails, (changes - self.centre) / self.scale)[:2])

    def quantile(self, probability: float) -> Vector:
        return self._solved(np.array([probability]), newton_steps=3)[:, 0]

    def quantiles(self, probabilities: Vector) -> Matrix:
        return self._solved(probabilities, newton_steps=1)

    def _solved(self, probabilities: Vector, newton_steps: int) -> Matrix:
        """Interpolation gives four digits, and each step of Newton's doubles them."""
        wanted, (knots, below, above) = scipy.special.ndtri(probabilities), self._table
        found = np.empty((len(self.probabilities), len(wanted)))
        for first in range(0, len(found), _DAYS_AT_ONCE):
            days = self.probabilities[first : first + _DAYS_AT_ONCE]
            for day, scores in enumerate(_scores(days @ below, days @ above), first):
                found[day] = np.interp(wanted, scores, knots)
        for y, score in zip(found.T, wanted.tolist(), strict=True):
            for _ in range(newton_steps):
                lower, upper, density = self._by_day(_tails, y)
                reached = _scores(lower, upper)
                y += (score - reached) * np.exp(-(reached**2 + LOG_TWO_PI) / 2) / density
        return np.asarray((self.centre + self.scale * found.T).T)

    @functools.cached_property
    def _table(self) -> tuple[Vector, Matrix, Matrix]:
        """Knots that spread out geometrically, and each state's mass below and above them."""
        weights, means, spreads = np.moveaxis(self.normals, -1, 0)[..., None]
        middle, unit = means.flat[spreads.argmin()], spreads.min()
        reach = np.arcsinh((abs(means - middle) + _REACH * spreads).max() / unit)
        knots = middle + unit * np.sinh(np.linspace(-reach, reach, _KNOTS))
        z = (knots - means) / spreads
        below, above = ((weights * scipy.special.ndtr(own)).sum(axis=1) for own in (z, -z))
        return knots, below, above

    @functools.cached_property
    def _in_lanes(self) -> Cube:
        days, states = self.probabilities.shape
        padded = np.resize(self.probabilities, (days + -days % LANES, states))
        return np.ascontiguousarray(padded.reshape(-1, LANES, states).transpose(0, 2, 1))

    def _by_day(self, fill: Callable[[Cube, Cube, Matrix, Cube], None], y: Vector) -> Matrix:
        out = np.empty((3, len(self._in_lanes), LANES))
        fill(self._in_lanes, np.ascontiguousarray(self.normals), np.resize(y, out.shape[1:]), out)
        return out.reshape(3, -1)[:, : len(self.probabilities)]


def _scores(below: Matrix, above: Matrix) -> Matrix:
    smaller = scipy.special.ndtri(np.clip(np.minimum(below, above), np.finfo(float).tiny, 0.5))
    return np.where(below < above, smaller, -smaller)


@kernel
def _tails(probabilities: Cube, normals: Cube, values: Matrix, out: Cube) -> None:
    """The mass below and above each value, and the density at it."""
    for days, y in enumerate(as_lanes(values)):
        below = above = density = 0.0
        for state, probability in enumerate(as_lanes(probabilities)[days]):
            for k in range(normals.shape[1]):
                weight, mean, spread = normals[state, k]
                z, share = (y - mean) * (1.0 / spread), weight * probability
                tail, height = normal_tail(abs(z))
                below += share * if_negative(z, tail, 1.0 - tail)
                above += share * if_negative(z, 1.0 - tail, tail)
                density += share * height * (1.0 / spread)
        found = as_lanes(out)
        found[0, days], found[1, days], found[2, days] = below, above, density


@inline
def _exponent(normal: Vector, y: Number) -> Number:
    z = (y - normal[1]) * (1.0 / normal[2])
    return -0.5 * z * z


@kernel
def _log_density(probabilities: Cube, normals: Cube, values: Matrix, out: Cube) -> None:
    """The largest exponent is taken out, so that an outlier does not underflow."""
    for days, y in enumerate(as_lanes(values)):
        largest, total = -np.inf, 0.0
        for state in range(len(normals)):
            for k in range(normals.shape[1]):
                if normals[state, k, 0] > 0:
                    own = _exponent(normals[state, k], y)
                    largest = if_negative(largest - own, own, largest)
        for state, probability in enumerate(as_lanes(probabilities)[days]):
            for k in range(normals.shape[1]):
                if normals[state, k, 0] > 0:
                    height = normals[state, k, 0] / normals[state, k, 2]
                    total += probability * height * exp(_exponent(normals[state, k], y) - largest)
        as_lanes(out)[0, days] = log(total) + largest - 0.5 * LOG_TWO_PI
