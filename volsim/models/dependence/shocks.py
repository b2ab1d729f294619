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
from volsim.numerics.arrays import Cube, Floats, Hypercube
from volsim.numerics.streams import Draws
from volsim.numerics.tables import QuantileTable

# Normal scores of the common draw, on which its distribution is worked out when some variates are known.
_CELL = 0.05
_CELLS = np.arange(-6, 10, _CELL)


class Mixer(ABC):
    """Gives independent normals each path's own correlation."""

    @abstractmethod
    def start(self, state: State, draws: Draws) -> Cube: ...

    @abstractmethod
    def mix(
        self, paths: Cube, block: Hypercube, scales: Hypercube, shifts: Cube, draws: Draws
    ) -> None:
        """Turn normals z into shift + scale L z, and move the state on. One scale may serve all."""

    @abstractmethod
    def correlations(self, paths: Cube, known: Sequence[int]) -> Floats:
        """Of every factor with the known ones: by group, factor, known factor and lane."""

    @abstractmethod
    def absorb(self, paths: Cube, block: Hypercube) -> None:
        """Move the state on by one step of finished variates."""


@dataclass(frozen=True)
class CopulaShocks(Shocks):
    distributions: Sequence[Variate]
    """One for all factors, or one each."""
    mixer: Mixer

    def _distribution(self, factor: int) -> Variate:
        return self.distributions[factor % len(self.distributions)]

    def start(self, state: State, draws: Draws) -> Cube:
        return self.mixer.start(state, draws)

    def advance(self, paths: Cube, block: Hypercube, draws: Draws) -> None:
        fill_with_normals(block, draws)
        scales, shifts = np.ones((len(self.distributions), *draws.shape)), np.zeros(draws.shape)
        for index, distribution in enumerate(self.distributions):
            if distribution.nu < math.inf:
                distribution.mixing_table.apply(draws.for_all().tails(out=scales[index]))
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
        x = np.array([self._distribution(i).of_scores(own) for i, own in scores.items()])
        loadings = np.moveaxis(self.mixer.correlations(paths, known), -1, 1)[:, None]
        precision = np.asarray(np.linalg.inv(loadings[..., known, :]), dtype=float)
        scales, shifts = np.ones_like(block), np.zeros_like(block)
        if self.distributions[0].nu < math.inf:
            common = self._common_scores(
                np.moveaxis(x, 0, -1), known, precision, draws.for_all().tails()
            )
            pairs = np.array(
                [
                    distribution.scale_and_shift(distribution.mixing_at(common))
                    for distribution in self.distributions
                ]
            )
            scales[...], shifts[...] = pairs[:, 0], pairs[:, 1]
        missed = np.moveaxis((x - shifts[known]) / scales[known] - block[known], 0, -1)
        pull = (precision * missed[..., None, :]).sum(axis=-1)
        block += np.moveaxis((loadings * pull[..., None, :]).sum(axis=-1), -1, 0)
        block[...] = shifts + scales * block
        self.mixer.absorb(paths, block)

    def _common_scores(
        self, x: Floats, known: Sequence[int], precision: Floats, tails: Cube
    ) -> Cube:
        """By inverting the CDF of the common draw's conditional distribution, worked out cell by cell."""
        distributions = map(self._distribution, known)
        scale, shift = np.array(
            [
                distribution.scale_and_shift(distribution.mixing_at(_CELLS))
                for distribution in distributions
            ]
        ).transpose(1, 2, 0)
        prior, found = -(_CELLS**2) / 2 - np.log(scale).sum(axis=1), np.empty_like(tails)
        for group, uniforms in enumerate(np.where(tails < 0, -tails, 1 - tails)):
            z = (x[group, 0, :, None] - shift) / scale
            logs = prior - np.einsum("lci,lij,lcj->lc", z, precision[group, 0], z) / 2
            masses = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
            found[group, 0] = [
                np.interp(u * own[-1], own, _CELLS + _CELL / 2)
                for u, own in zip(uniforms[0], masses, strict=True)
            ]
        return found

    def table(self, distribution: Distribution, factor: int) -> QuantileTable | None:
        own = self._distribution(factor).distribution
        return None if distribution == own else table_between(own, distribution)
