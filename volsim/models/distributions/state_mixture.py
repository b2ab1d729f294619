"""The predictive distribution of a model with a latent state: a mixture of normals."""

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
_TABLE_LIMIT = 9.0  # in standard deviations of the widest normal
_DAYS_AT_ONCE = 1024


@dataclass(frozen=True)
class StateMixture(Predictive):
    """The distribution of centre + scale y, where y is drawn from the normals of a latent state."""

    probabilities: Matrix
    """The states' probabilities, with a row for each day and a column for each state."""
    normals: Cube
    """The weight within its state, mean and standard deviation of each normal, by state and normal."""
    centre: Vector | float = 0.0
    scale: Vector | float = 1.0

    @classmethod
    def of_variances(
        cls, probabilities: Matrix, variances: Vector, centre: float, scale: Vector | float
    ) -> "StateMixture":
        """Build a mixture in which each state has one normal, with mean zero."""
        normals = np.stack(np.broadcast_arrays(1.0, 0.0, np.sqrt(variances)), axis=-1)
        return cls(probabilities, normals[:, None], centre, scale)

    @functools.cached_property
    def _moments(self) -> tuple[Vector, Vector]:
        """Each day's mean and standard deviation of y."""
        weights, means, sigmas = np.moveaxis(self.normals, -1, 0)
        first = self.probabilities @ (weights * means).sum(axis=1)
        second = self.probabilities @ (weights * (means**2 + sigmas**2)).sum(axis=1)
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
        return self._solve_quantiles(np.array([probability]), newton_steps=3)[:, 0]

    def quantiles(self, probabilities: Vector) -> Matrix:
        return self._solve_quantiles(probabilities, newton_steps=1)

    def _solve_quantiles(self, probabilities: Vector, newton_steps: int) -> Matrix:
        """Return the quantiles, with a row for each day and a column for each probability.

        Interpolation gives four digits, and each Newton step doubles them.
        """
        target_scores = scipy.special.ndtri(probabilities)
        knots, below, above = self._table
        quantiles = np.empty((len(self.probabilities), len(target_scores)))
        for first in range(0, len(quantiles), _DAYS_AT_ONCE):
            days = self.probabilities[first : first + _DAYS_AT_ONCE]
            for day, scores in enumerate(_scores(days @ below, days @ above), first):
                quantiles[day] = np.interp(target_scores, scores, knots)
        for y, target in zip(quantiles.T, target_scores.tolist(), strict=True):
            for _ in range(newton_steps):
                lower, upper, density = self._by_day(_tails, y)
                current = _scores(lower, upper)
                y += (target - current) * np.exp(-(current**2 + LOG_TWO_PI) / 2) / density
        return np.asarray((self.centre + self.scale * quantiles.T).T)

    @functools.cached_property
    def _table(self) -> tuple[Vector, Matrix, Matrix]:
        """Knots that spread out geometrically, and each state's mass below and above them."""
        weights, means, sigmas = np.moveaxis(self.normals, -1, 0)[..., None]
        middle, unit = means.flat[sigmas.argmin()], sigmas.min()
        limit = np.arcsinh((abs(means - middle) + _TABLE_LIMIT * sigmas).max() / unit)
        knots = middle + unit * np.sinh(np.linspace(-limit, limit, _KNOTS))
        z = (knots - means) / sigmas
        below, above = ((weights * scipy.special.ndtr(signed)).sum(axis=1) for signed in (z, -z))
        return knots, below, above

    @functools.cached_property
    def _in_lanes(self) -> Cube:
        """The states' probabilities, indexed by group of days, state and lane."""
        days, states = self.probabilities.shape
        padded = np.resize(self.probabilities, (days + -days % LANES, states))
        return np.ascontiguousarray(padded.reshape(-1, LANES, states).transpose(0, 2, 1))

    def _by_day(self, fill: Callable[[Cube, Cube, Matrix, Cube], None], y: Vector) -> Matrix:
        """Run a kernel at each day's y, and return its three rows of results with a column a day."""
        out = np.empty((3, len(self._in_lanes), LANES))
        fill(self._in_lanes, np.ascontiguousarray(self.normals), np.resize(y, out.shape[1:]), out)
        return out.reshape(3, -1)[:, : len(self.probabilities)]


def _scores(below: Matrix, above: Matrix) -> Matrix:
    """Return the normal scores of values with these masses below and above, from the smaller."""
    smaller = scipy.special.ndtri(np.clip(np.minimum(below, above), np.finfo(float).tiny, 0.5))
    return np.where(below < above, smaller, -smaller)


@kernel
def _tails(probabilities: Cube, normals: Cube, values: Matrix, out: Cube) -> None:
    """Fill `out` with the mass below each value, the mass above it and the density at it.

    Days lie in lanes. `probabilities` is indexed by group of days, state and lane, `values` by
    group and lane, and `out` by result, group and lane. `normals` is as in `StateMixture`.
    """
    for group, y in enumerate(as_lanes(values)):
        below = above = density = 0.0
        for state, probability in enumerate(as_lanes(probabilities)[group]):
            for k in range(normals.shape[1]):
                weight, mean, sigma = normals[state, k]
                z, share = (y - mean) * (1.0 / sigma), weight * probability
                tail, height = normal_tail(abs(z))
                below += share * if_negative(z, tail, 1.0 - tail)
                above += share * if_negative(z, 1.0 - tail, tail)
                density += share * height * (1.0 / sigma)
        results = as_lanes(out)
        results[0, group], results[1, group], results[2, group] = below, above, density


@inline
def _exponent(normal: Vector, y: Number) -> Number:
    """Return -z^2 / 2 at y, for a normal given as its weight, mean and standard deviation."""
    z = (y - normal[1]) * (1.0 / normal[2])
    return -0.5 * z * z


@kernel
def _log_density(probabilities: Cube, normals: Cube, values: Matrix, out: Cube) -> None:
    """Fill `out[0]` with the log density at each value. The arguments are those of `_tails`.

    The largest exponent is factored out, so that an outlier does not underflow.
    """
    for group, y in enumerate(as_lanes(values)):
        largest, total = -np.inf, 0.0
        for state in range(len(normals)):
            for k in range(normals.shape[1]):
                if normals[state, k, 0] > 0:
                    exponent = _exponent(normals[state, k], y)
                    largest = if_negative(largest - exponent, exponent, largest)
        for state, probability in enumerate(as_lanes(probabilities)[group]):
            for k in range(normals.shape[1]):
                if normals[state, k, 0] > 0:
                    height = normals[state, k, 0] / normals[state, k, 2]
                    total += probability * height * exp(_exponent(normals[state, k], y) - largest)
        as_lanes(out)[0, group] = log(total) + largest - 0.5 * LOG_TWO_PI
