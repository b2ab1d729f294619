"""Draws that bypass the copula, such as shocks to a variance, correlated across factors.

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
    """The factors whose latent draws are correlated, and the long-run correlation R of their shocks."""

    members: Sequence[int]
    """The factors' positions in the multivariate model."""
    correlation: Matrix
    volatility_correlation: Matrix | None = None
    """The correlation of shocks to volatility, or None to take the squares of R's entries."""

    @functools.cached_property
    def _cholesky_factors(self) -> dict[bool, Vector]:
        """The packed Cholesky factors for signed shocks (True) and for shocks to volatility (False)."""
        unsigned = self.volatility_correlation
        if unsigned is None:
            unsigned = self.correlation**2
        return {True: factorised(self.correlation), False: factorised(unsigned)}

    def normals(self, draws: Draws, stream: int, signed: bool) -> Hypercube:
        """Return a block of correlated standard normals for each member."""
        block = aligned_empty(len(self.members), *draws.shape)
        for member, member_block in zip(self.members, block, strict=True):
            draws.for_marginal(member).tails(stream, member_block)
        normal_table().apply(block)
        _correlate(self._cholesky_factors[signed], block.reshape(len(block), -1, block.shape[-1]))
        return block

    def handed_out(self, draws: Draws, marginals: int) -> list[Draws]:
        """Return each marginal model's draws, set up so that the members' normals are correlated."""
        by_marginal = [draws.for_marginal(index) for index in range(marginals)]
        if len(self.members) > 1:
            shared = _SharedNormals(self)
            for row, member in enumerate(self.members):
                by_marginal[member] = _CorrelatedDraws(
                    **vars(by_marginal[member]), row=row, shared=shared
                )
        return by_marginal


@dataclass(frozen=True)
class _SharedNormals:
    """The normals of all members, which are drawn when the first member asks for them."""

    latent_correlation: LatentCorrelation
    blocks: dict[tuple[int, ...], Hypercube] = field(default_factory=dict)


@dataclass(frozen=True)
class _CorrelatedDraws(Draws):
    """The draws of a member, whose latent normals are one row of the shared blocks."""

    row: int = 0
    shared: _SharedNormals | None = None


def latent_normals(draws: Draws, stream: int, signed: bool = False) -> Cube:
    """Return standard normals from a marginal model's stream. They are shared: never write to them.

    Across factors, a `signed` shock, which has a direction, is correlated by R. A shock to a
    volatility is correlated by R's entries squared, as the squared shocks that drive GARCH models
    are.
    """
    if not isinstance(draws, _CorrelatedDraws) or draws.shared is None:
        normals = draws.tails(stream)
        normal_table().apply(normals)
        return normals
    key = (draws.first_step, draws.steps, stream, signed)
    blocks = draws.shared.blocks
    if key not in blocks:
        blocks[key] = draws.shared.latent_correlation.normals(draws, stream, signed)
    return np.asarray(blocks[key][draws.row])


def drawn_from(probabilities: Vector, draws: Draws, stream: int) -> NDArray[np.intp]:
    """Draw an index with these probabilities for each path, as a block of one step.

    Across factors, high indices go together.
    """
    uniforms = scipy.special.ndtr(latent_normals(replace(draws, steps=1), stream))
    cumulative = probabilities.cumsum()
    return np.asarray(cumulative[:-1].searchsorted(uniforms * cumulative[-1]))


@kernel
def _correlate(root: Vector, block: Cube) -> None:
    """Multiply normals, indexed by member, draw and lane, by the packed Cholesky factor `root`."""
    values = as_lanes(block)
    for draw in range(values.shape[1]):
        multiply(root, values[:, draw])
