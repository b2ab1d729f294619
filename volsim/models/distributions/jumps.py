"""The increment of a jump diffusion: a normal plus Poisson numbers of normal jumps.

Given the number of jumps of each process the increment is normal, so its distribution is a mixture
of normals over those numbers.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.integrated import IntegratedDistribution
from volsim.models.distributions.normal import Normal
from volsim.numerics.arrays import Floats, Matrix, Vector
from volsim.numerics.special import LOG_TWO_PI

_KNOT_OFFSETS = np.linspace(-13, 13, 53)  # in standard deviations of a component
_MIN_TERMS = 20  # of a Poisson sum, however low its intensity
_MIN_LOG_WEIGHT = math.log(1e-18)  # below what any draw resolves
MIN_EXPONENT = -100
"""The floor of a component's log density relative to the largest, which avoids slow underflows."""


@dataclass(frozen=True)
class PoissonJumps:
    """A compound Poisson process over one step, with normal jump sizes."""

    intensity: float
    """The expected number of jumps in the step."""
    mean: float
    """The mean of one jump."""
    std: float
    """The standard deviation of one jump."""

    def counts(self) -> Vector:
        """Return the numbers of jumps from zero until the probabilities are below 1e-20."""
        terms = _MIN_TERMS + math.ceil(self.intensity + 9 * self.intensity**0.5)
        return np.arange(terms, dtype=float)

    def log_probabilities(self, counts: Vector) -> Vector:
        """Return the log Poisson probability of each number of jumps."""
        log_factorials = scipy.special.gammaln(counts + 1)
        return np.asarray(counts * math.log(self.intensity) - self.intensity - log_factorials)


@dataclass(frozen=True)
class JumpDiffusion:
    """One step of Brownian motion plus independent jump processes, compensated to mean zero."""

    sigma: float
    """The standard deviation of the Brownian part."""
    jumps: tuple[PoissonJumps, ...] = ()
    min_log_weight: float = _MIN_LOG_WEIGHT
    """The log probability below which a component is left out of the mixture."""

    @property
    def volatility(self) -> float:
        """The standard deviation of the increment, jumps included."""
        jump_variance = sum(jump.intensity * (jump.mean**2 + jump.std**2) for jump in self.jumps)
        return math.sqrt(self.sigma**2 + jump_variance)

    def scaled(self, multiplier: float) -> "JumpDiffusion":
        """Return the increment multiplied by a constant, which may be negative."""
        jumps = tuple(
            replace(jump, mean=jump.mean * multiplier, std=jump.std * abs(multiplier))
            for jump in self.jumps
        )
        return replace(self, sigma=self.sigma * abs(multiplier), jumps=jumps)

    def cgf(self, t: Floats) -> Floats:
        """Return the cumulant generating function log E[exp(t X)] of the increment X."""
        total = (self.sigma * t) ** 2 / 2
        for jump in self.jumps:
            growth = np.expm1(jump.mean * t + (jump.std * t) ** 2 / 2)
            total += jump.intensity * (growth - jump.mean * t)
        return np.asarray(total)

    def counts(self) -> Matrix:
        """Return the numbers of jumps, with a row for each process and a column for each component."""
        if not self.jumps:
            return np.empty((0, 1))
        grids = np.meshgrid(*(jump.counts() for jump in self.jumps))
        counts = np.array([grid.ravel() for grid in grids])
        log_weights = self.components(counts)[0]
        return np.asarray(counts[:, log_weights > self.min_log_weight])

    def components(self, counts: Matrix) -> Matrix:
        """Return three rows: the log weight, mean and standard deviation of each column of `counts`."""
        log_weights, means, variances = np.zeros((3, counts.shape[1]))
        for n, jump in zip(counts, self.jumps, strict=True):
            log_weights += jump.log_probabilities(n)
            means += (n - jump.intensity) * jump.mean
            variances += n * jump.std**2
        return np.array([log_weights, means, np.sqrt(self.sigma**2 + variances)])

    def standardised(self) -> Distribution:
        """Return the distribution of the increment divided by its volatility."""
        return _distribution_of(self.scaled(1 / self.volatility)) if self.jumps else Normal()


@dataclass(frozen=True)
class _JumpDiffusionDistribution(IntegratedDistribution):
    """The Poisson mixture of normals that describes an increment of variance one."""

    increment: JumpDiffusion

    @functools.cached_property
    def _components(self) -> Matrix:
        return self.increment.components(self.increment.counts())

    def mirrored(self) -> "_JumpDiffusionDistribution":
        return _distribution_of(self.increment.scaled(-1))

    def log_density(self, z: Floats) -> Floats:
        log_weights, means, stds = self._components[:, :, None]
        log_terms = log_weights - np.log(stds) - np.square((z.ravel() - means) / stds) / 2
        largest = log_terms.max(axis=0)
        total = np.exp(np.maximum(log_terms - largest, MIN_EXPONENT)).sum(axis=0)
        return np.asarray((np.log(total) + largest - LOG_TWO_PI / 2).reshape(z.shape))

    def knots(self) -> Vector:
        """Return knots on multiples of powers of two, so that hundreds of components share most."""
        _, means, stds = self._components
        spacing = 2 ** np.floor(np.log2(stds / 2))
        return np.unique(np.round((means + np.outer(_KNOT_OFFSETS, stds)) / spacing) * spacing)

    def abs_moment(self, power: float) -> float:
        """Return E[|z|^power], which for the fourth power has a closed form."""
        if power != 4:
            return super().abs_moment(power)
        return 3 + sum(
            jump.intensity * (jump.mean**4 + 6 * (jump.mean * jump.std) ** 2 + 3 * jump.std**4)
            for jump in self.increment.jumps
        )


# Instances are shared, since each caches the integral of its density.
_distribution_of = functools.lru_cache(maxsize=16)(_JumpDiffusionDistribution)
