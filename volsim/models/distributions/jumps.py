"""A normal plus Poisson numbers of normal jumps, which is a mixture over those numbers."""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import scipy

from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.integrated import IntegratedDistribution
from volsim.models.distributions.normal import Normal
from volsim.numerics.arrays import Floats, Matrix, Vector
from volsim.numerics.special import LOG_TWO_PI

_REACH = np.linspace(-13, 13, 53)  # in standard deviations, given the number of jumps
_FEWEST_TERMS = 20
_LEAST_LOG_WEIGHT = math.log(1e-18)  # beyond what any draw resolves


def jump_counts(rate: float) -> Vector:
    """The Poisson probabilities left out are below 1e-20."""
    return np.arange(_FEWEST_TERMS + math.ceil(rate + 9 * rate**0.5), dtype=float)


def log_poisson(n: Vector, rate: float) -> Vector:
    return np.asarray(n * math.log(rate) - rate - scipy.special.gammaln(n + 1))


class NormalMixture(IntegratedDistribution):
    @property
    @abstractmethod
    def components(self) -> tuple[Vector, Vector, Vector]:
        """Log weights, means and standard deviations."""

    def log_density(self, z: Floats) -> Floats:
        weights, means, spreads = (own[:, None] for own in self.components)
        logs = weights - np.log(spreads) - np.square((z.ravel() - means) / spreads) / 2
        top = logs.max(axis=0)
        total = np.log(np.exp(np.maximum(logs - top, -100)).sum(axis=0)) + top - LOG_TWO_PI / 2
        return np.asarray(total.reshape(z.shape))

    def knots(self) -> Vector:
        _, means, spreads = self.components
        return np.unique(means + np.outer(_REACH, spreads))


@dataclass(frozen=True)
class PoissonJumps:
    """On average `rate` jumps, each of them normal."""

    rate: float
    mean: float
    spread: float


@dataclass(frozen=True)
class Noise:
    """A normal plus any number of independent jump processes, less their mean."""

    sigma: float
    jumps: tuple[PoissonJumps, ...] = ()

    @property
    def volatility(self) -> float:
        return math.sqrt(
            self.sigma**2 + sum(j.rate * (j.mean**2 + j.spread**2) for j in self.jumps)
        )

    def times(self, unit: float) -> "Noise":
        jumps = (replace(j, mean=j.mean * unit, spread=j.spread * abs(unit)) for j in self.jumps)
        return Noise(self.sigma * abs(unit), tuple(jumps))

    def cumulant(self, t: Floats) -> Floats:
        """log E[exp(t noise)]."""
        total = (self.sigma * t) ** 2 / 2
        for j in self.jumps:
            total += j.rate * (np.expm1(j.mean * t + (j.spread * t) ** 2 / 2) - j.mean * t)
        return np.asarray(total)

    def counts(self) -> Matrix:
        """The numbers of jumps that matter: a row a process, a column a combination."""
        if not self.jumps:
            return np.empty((0, 1))
        grids = np.meshgrid(*(jump_counts(j.rate) for j in self.jumps))
        counts = np.array([grid.ravel() for grid in grids])
        return np.asarray(counts[:, self.given(counts)[0] > _LEAST_LOG_WEIGHT])

    def given(self, counts: Matrix) -> Matrix:
        """The log probability of each combination, and the noise's mean and deviation given it."""
        weights, means, variances = np.zeros((3, counts.shape[1]))
        for n, j in zip(counts, self.jumps, strict=True):
            weights += log_poisson(n, j.rate)
            means += (n - j.rate) * j.mean
            variances += n * j.spread**2
        return np.array([weights, means, np.sqrt(self.sigma**2 + variances)])

    def standardised(self) -> Distribution:
        return _standard_distribution(self.times(1 / self.volatility)) if self.jumps else Normal()


@dataclass(frozen=True)
class _NoiseDistribution(NormalMixture):
    noise: Noise

    @functools.cached_property
    def components(self) -> tuple[Vector, Vector, Vector]:
        weights, means, spreads = self.noise.given(self.noise.counts())
        return weights, means, spreads

    def mirrored(self) -> "_NoiseDistribution":
        return _standard_distribution(self.noise.times(-1))

    def knots(self) -> Vector:
        """Rounded to powers of two, so that hundreds of components share most of them."""
        _, means, spreads = self.components
        spacing = 2 ** np.floor(np.log2(spreads / 2))
        return np.unique(np.round((means + np.outer(_REACH, spreads)) / spacing) * spacing)


_standard_distribution = functools.lru_cache(maxsize=16)(
    _NoiseDistribution
)  # each keeps its integral
