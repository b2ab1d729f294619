"""Counter-based random numbers: a draw is a pure function of seed, stream, path and step.

So path i is the same whichever thread computes it, in whatever block, out of however many paths.
The generator is Philox 4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). Its key is the seed and its
counter is (path's low word, path's high word, step // 2, stream); its 128 bits serve two steps.
"""

from dataclasses import dataclass, replace
from typing import Protocol

from volsim.numerics.arrays import Cube, aligned_empty
from volsim.numerics.jit import (
    LANES,
    Number,
    as_lanes,
    from_bits,
    inline,
    kernel,
    lane_numbers,
    to_bits,
)

SMALLEST_TAIL = 2.0**-54
"""The smallest tail probability that a draw can take."""

# Steps far beyond those of any path, whose random numbers serve the burn-in and parameter draws.
BURN_IN_STEP, PARAMETER_STEP = 2**32, 2**32 + 2**31

_WORD = 0xFFFFFFFF
_ONE_BITS = 0x3FF0000000000000  # the float 1.0
_STREAMS_PER_OWNER = 256
_FIRST_STEP_OWNER = 2**20  # far above the owners that factors use


@inline
def philox(
    c0: Number, c1: Number, c2: Number, c3: Number, k0: int, k1: int
) -> tuple[Number, Number, Number, Number]:
    """Return four random 32-bit words, given a counter of four words and a key of two."""
    for _ in range(10):
        first, second = (c0 & _WORD) * 0xD2511F53, (c2 & _WORD) * 0xCD9E8D57
        c0, c1, c2, c3 = (second >> 32) ^ c1 ^ k0, second, (first >> 32) ^ c3 ^ k1, first
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return c0 & _WORD, c1 & _WORD, c2 & _WORD, c3 & _WORD


@inline
def _signed_tail(high: Number, low: Number) -> Number:
    """Turn two random words into a signed tail probability.

    52 bits choose the midpoint of one of 2^52 equal cells of (0, 1/2), and one bit the sign.
    """
    fraction = from_bits((high << 20) | (low >> 12) | _ONE_BITS) - 1.0
    return from_bits(to_bits(0.5 * fraction + SMALLEST_TAIL) | (low << 63))


@kernel
def _fill(seed: int, stream: int, first_path: int, first_step: int, block: Cube) -> None:
    """Fill a block, indexed by group, step and lane, with one stream's signed tails."""
    out = as_lanes(block)
    groups, steps = out.shape
    for group in range(groups):
        path = lane_numbers() + (first_path + group * LANES)
        for pair in range(first_step // 2, (first_step + steps + 1) // 2):
            a, b, c, d = philox(path, path >> 32, pair, stream, seed & _WORD, seed >> 32)
            step = 2 * pair - first_step
            if step >= 0:
                out[group, step] = _signed_tail(a, b)
            if step + 1 < steps:
                out[group, step + 1] = _signed_tail(c, d)


class Tilting(Protocol):
    """A change in the distribution of some streams, as importance sampling makes."""

    def apply(self, draws: "Draws", stream: int, tails: Cube) -> None:
        """Change the signed tails of one of the owner's streams, in place."""


@dataclass(frozen=True)
class Draws:
    """The random numbers of a range of paths over a range of steps.

    They come as *signed tails*: -p stands for a distribution's quantile with probability p below
    it, and +p for the one with p above it. Unlike a uniform on (0, 1), that resolves both tails
    alike.
    """

    seed: int
    first_path: int
    groups: int
    """The number of groups of `LANES` paths."""
    first_step: int
    steps: int
    owner: int = 0
    """The index of the set of streams, which keeps the draws of different consumers apart."""
    tilting: Tilting | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.groups, self.steps, LANES

    def _for_owner(self, owner: int) -> "Draws":
        return Draws(
            self.seed,
            self.first_path,
            self.groups,
            self.first_step,
            self.steps,
            owner,
            self.tilting,
        )

    def for_all(self) -> "Draws":
        """Return the draws that all factors have in common."""
        return self._for_owner(0)

    def for_factor(self, index: int) -> "Draws":
        """Return the draws from which a dependence model makes one factor's shocks."""
        return self._for_owner(2 * index + 1)

    def for_marginal(self, index: int) -> "Draws":
        """Return the draws of one factor's latent variables."""
        return self._for_owner(2 * index + 2)

    def within_step(self, step: int, count: int) -> "Draws":
        """Return `count` common draws for one step that needs more than there are streams.

        They lie along the result's axis of steps.
        """
        return replace(self, owner=_FIRST_STEP_OWNER + step, first_step=0, steps=count)

    def split(self, substeps: int) -> "Draws":
        """Return the draws of the same span of time, counted in substeps."""
        if substeps == 1:
            return self
        era, step = divmod(self.first_step, BURN_IN_STEP)
        first = era * BURN_IN_STEP + step * substeps
        return replace(self, first_step=first, steps=self.steps * substeps)

    def joined(self, substeps: int) -> "Draws":
        """Return the draws of the same span of time in whole steps, which undoes `split`."""
        era, step = divmod(self.first_step, BURN_IN_STEP)
        first = era * BURN_IN_STEP + step // substeps
        return replace(self, first_step=first, steps=self.steps // substeps)

    def tails(self, stream: int = 0, out: Cube | None = None) -> Cube:
        """Return the signed tails of one of the owner's 256 streams, by group, step and lane."""
        if out is None:
            out = aligned_empty(*self.shape)
        number = stream + self.owner * _STREAMS_PER_OWNER
        _fill(self.seed, number, self.first_path, self.first_step, out)
        if self.tilting:
            self.tilting.apply(self, stream, out)
        return out
