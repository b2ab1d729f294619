"""Draws for what no copula sees, such as shocks to a variance, tied together across factors.

Left independent, they would pull the factors' volatilities apart, and so loosen every hedge.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from volsim.models.distributions.normal import normal_table
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector, aligned_empty
from volsim.numerics.jit import as_lanes, kernel
from volsim.numerics.matrices import factorised, multiply
from volsim.numerics.streams import Draws


@dataclass(frozen=True)
class LatentCorrelation:
    """Some margins of a book, and the long-run correlation R of their shocks."""

    members: Sequence[int]
    correlation: Matrix
    of_sizes: Matrix | None = None
    """The correlation of shocks to sizes, where a model estimates it."""

    @functools.cached_property
    def _roots(self) -> dict[bool, Vector]:
        of_sizes = self.correlation**2 if self.of_sizes is None else self.of_sizes
        return {True: factorised(self.correlation), False: factorised(of_sizes)}

    def normals(self, draws: Draws, stream: int, signed: bool) -> Hypercube:
        """A block for each member."""
        block = aligned_empty(len(self.members), *draws.shape)
        for member, own in zip(self.members, block, strict=True):
            draws.for_marginal(member).tails(stream, own)
        normal_table().apply(block)
        _correlate(self._roots[signed], block.reshape(len(block), -1, block.shape[-1]))
        return block

    def handed_out(self, draws: Draws, marginals: int) -> list[Draws]:
        """Each margin's own draws, through which the members find their share of common ones."""
        own, made = [draws.for_marginal(index) for index in range(marginals)], _Made(self)
        for row, member in enumerate(self.members if len(self.members) > 1 else ()):
            own[member] = _TiedDraws(**vars(own[member]), row=row, made=made)
        return own


@dataclass(frozen=True)
class _Made:
    latent_correlation: LatentCorrelation
    blocks: dict[tuple[int, ...], Hypercube] = field(default_factory=dict)


@dataclass(frozen=True)
class _TiedDraws(Draws):
    row: int = 0
    made: _Made | None = None


def latent_normals(draws: Draws, stream: int, signed: bool = False) -> Cube:
    """Standard normals from one of a margin's streams. They are shared, so never write to them.

    Across factors, a shock that has a direction is correlated by R. A shock to a size is correlated
    by R's entries squared, as the squared shocks that drive GARCH margins are.
    """
    if not isinstance(draws, _TiedDraws) or draws.made is None:
        normals = draws.tails(stream)
        normal_table().apply(normals)
        return normals
    key, blocks = (draws.first_step, draws.steps, stream, signed), draws.made.blocks
    if key not in blocks:
        blocks[key] = draws.made.latent_correlation.normals(draws, stream, signed)
    return np.asarray(blocks[key][draws.row])


def drawn_from(probabilities: Vector, draws: Draws, stream: int) -> NDArray[np.intp]:
    """One index for each path, as a block of one step. Across factors, high ones go together."""
    uniforms = scipy.special.ndtr(latent_normals(replace(draws, steps=1), stream))
    edges = probabilities.cumsum()
    return np.asarray(edges[:-1].searchsorted(uniforms * edges[-1]))


@kernel
def _correlate(root: Vector, block: Cube) -> None:
    values = as_lanes(block)
    for at in range(values.shape[1]):
        multiply(root, values[:, at])
