"""Drawing a copula's variates, freely or given some of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from volsim.models.base.dependence import Shocks
from volsim.models.base.state import State
from volsim.models.dependence.variates import Variate
from volsim.models.distributions.distribution import Distribution, table_between
from volsim.models.distributions.normal import fill_with_normals
from volsim.numerics.arrays import Cube, Floats, Hypercube, aligned_empty
from volsim.numerics.streams import Draws
from volsim.numerics.tables import QuantileTable

# Normal scores of the common draw, on which its distribution is worked out when some variates are known.
_GRID_SPACING = 0.05
_GRID = np.arange(-6, 10, _GRID_SPACING)


class Mixer(ABC):
    """The part of a simulation that gives independent normals each path's current correlation."""

    @abstractmethod
    def start(self, state: State, draws: Draws) -> Cube:
        """Return each path's own copy of the state, indexed by group, item and lane."""

    @abstractmethod
    def mix(
        self, paths: Cube, block: Hypercube, scales: Hypercube, shifts: Cube, draws: Draws
    ) -> None:
        """Turn the normals z in `block` into shift + scale L z, and move the state on.

        L is the Cholesky factor of the path's correlation. `block` and `scales` are indexed by
        factor, group, step and lane, and one scale may serve all factors. `shifts` is common to
        them all.
        """

    @abstractmethod
    def correlations(self, paths: Cube, known: Sequence[int]) -> Floats:
        """Return each factor's correlation with the known ones, by group, factor, known and lane."""

    @abstractmethod
    def absorb(self, paths: Cube, block: Hypercube) -> None:
        """Move the state on by one step of finished variates."""


@dataclass(frozen=True)
class CopulaShocks(Shocks):
    """A copula's variates: correlated normals, scaled and shifted by one common draw."""

    distributions: Sequence[Variate]
    """The variates' distributions: one for all factors, or one for each."""
    mixer: Mixer

    def _distribution(self, factor: int) -> Variate:
        return self.distributions[factor % len(self.distributions)]

    def start(self, state: State, draws: Draws) -> Cube:
        return self.mixer.start(state, draws)

    def advance(self, paths: Cube, block: Hypercube, draws: Draws) -> None:
        fill_with_normals(block, draws)
        scales, shifts = aligned_empty(len(self.distributions), *draws.shape), np.zeros(draws.shape)
        for index, distribution in enumerate(self.distributions):
            if distribution.nu < math.inf:
                distribution.mixing_table.apply(draws.for_all().tails(out=scales[index]))
            else:
                scales[index] = 1.0
            if distribution.skew:
                scales[index], shifts = distribution.scale_and_shift(scales[index])
        self.mixer.mix(paths, block, scales, shifts, draws)

    def condition(
        self, paths: Cube, block: Hypercube, draws: Draws, scores: Mapping[int, Cube]
    ) -> None:
        """Draw the common variable given the known variates, then regress free normals on theirs."""
        known = list(scores)
        fill_with_normals(block, draws)
        self.mixer.mix(
            paths.copy(), block, np.ones((1, *draws.shape)), np.zeros(draws.shape), draws
        )
        x = np.array([self._distribution(i).of_scores(score) for i, score in scores.items()])
        correlations = np.moveaxis(self.mixer.correlations(paths, known), -1, 1)[:, None]
        precision = np.asarray(np.linalg.inv(correlations[..., known, :]), dtype=float)
        scales, shifts = np.ones_like(block), np.zeros_like(block)
        if self.distributions[0].nu < math.inf:
            tails = draws.for_all().tails()
            common = self._common_scores(np.moveaxis(x, 0, -1), known, precision, tails)
            pairs = np.array([v.scale_and_shift(v.mixing_at(common)) for v in self.distributions])
            scales[...], shifts[...] = pairs[:, 0], pairs[:, 1]
        residuals = np.moveaxis((x - shifts[known]) / scales[known] - block[known], 0, -1)
        coefficients = (precision * residuals[..., None, :]).sum(axis=-1)
        block += np.moveaxis((correlations * coefficients[..., None, :]).sum(axis=-1), -1, 0)
        block[...] = shifts + scales * block
        self.mixer.absorb(paths, block)

    def _common_scores(
        self, x: Floats, known: Sequence[int], precision: Floats, tails: Cube
    ) -> Cube:
        """Draw the common variable's normal score, given the variates `x` of the known factors.

        Its posterior is worked out on a grid, and that CDF is inverted at the random `tails`.
        `precision` is the inverse of the known factors' correlation on each path.
        """
        distributions = map(self._distribution, known)
        pairs = np.array([v.scale_and_shift(v.mixing_at(_GRID)) for v in distributions])
        scale, shift = pairs.transpose(1, 2, 0)
        log_prior = -(_GRID**2) / 2 - np.log(scale).sum(axis=1)
        common = np.empty_like(tails)
        for group, uniforms in enumerate(np.where(tails < 0, -tails, 1 - tails)):
            z = (x[group, 0, :, None] - shift) / scale
            log_posterior = log_prior - np.einsum("lci,lij,lcj->lc", z, precision[group, 0], z) / 2
            posterior = np.exp(log_posterior - log_posterior.max(axis=1, keepdims=True))
            cumulative = posterior.cumsum(axis=1)
            common[group, 0] = [
                np.interp(u * cdf[-1], cdf, _GRID + _GRID_SPACING / 2)
                for u, cdf in zip(uniforms[0], cumulative, strict=True)
            ]
        return common

    def table(self, distribution: Distribution, factor: int) -> QuantileTable | None:
        source = self._distribution(factor).distribution
        return None if distribution == source else table_between(source, distribution)
