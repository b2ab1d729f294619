"""Drawing from a wide book's Q without factorising it, or even forming it.

After t steps Q = c C + b^t Q[0] + sum_k b^k v_k v_k', where v_k is the news of k steps ago and
c = 1 + b + ... + b^(t-1). A sum of independent normals, one for each term, has that covariance. It
costs N^2 + N t a step, where a Cholesky factor costs N^3 / 6.
"""

import math
from collections.abc import Sequence

import numpy as np

from volsim.models.base.state import State, on_every_path
from volsim.models.dependence.ccc import mix_with
from volsim.models.dependence.dynamic import stretched
from volsim.models.dependence.shocks import Mixer
from volsim.models.dependence.targets import stored_covariance
from volsim.models.distributions.normal import normal_table
from volsim.numerics.arrays import Cube, Floats, Hypercube, Matrix, Vector
from volsim.numerics.jit import LANES, as_lanes, kernel
from volsim.numerics.matrices import factorised, row_start, unpacked
from volsim.numerics.streams import Draws

_FORGOTTEN = 1e-9  # the weight below which news leaves the ring


class _Paths:
    """Views of the state: t, Q's diagonal, Q[0]'s factor laid across the lanes, a ring of news."""

    def __init__(self, paths: Cube, size: int, kinds: int) -> None:
        ring = self.rows(size)
        self.clock, self.diagonal = paths[:, 0], paths[:, 1 : 1 + size]
        self.first = paths[0, 1 + size : ring].ravel()[: row_start(size)]
        self.news = paths[:, ring:].reshape(len(paths), -1, kinds, size, LANES)
        self.t = int(self.clock[0, 0])

    @staticmethod
    def rows(size: int) -> int:
        """Before the ring."""
        return 1 + size + math.ceil(row_start(size) / LANES)


class SummingMixer(Mixer):
    def __init__(
        self, weights: Vector, intercept: Matrix, stretch: Matrix | None, corrected: bool
    ) -> None:
        a, self._b, g = weights.tolist()
        self._roots = np.sqrt([a, g] if g else [a])
        self._intercept, self._stretch, self._corrected = intercept, stretch, corrected
        # Where a + b = 1 the intercept is zero, and has no factor.
        self._factor = factorised(intercept + np.finfo(float).tiny * np.eye(len(intercept)))
        decay = min(max(self._b, _FORGOTTEN), 1 - _FORGOTTEN)
        self._longest = math.ceil(math.log(_FORGOTTEN) / math.log(decay))

    def _view(self, paths: Cube) -> _Paths:
        return _Paths(paths, len(self._intercept), len(self._roots))

    def _weights(self, own: _Paths) -> tuple[float, float, Vector]:
        """Of C, of Q[0], and of each filled place in the ring."""
        b, t, ring = self._b, own.t, own.news.shape[1]
        ages = (t - 1 - np.arange(min(t, ring))) % ring
        return (1 - b**t) / (1 - b) if b < 1 else t, b**t, b**ages

    def start(self, state: State, draws: Draws) -> Cube:
        size = len(self._intercept)
        first = stretched(stored_covariance(state, "q", size), self._stretch)
        ring = max(1, min(draws.steps, self._longest)) * len(self._roots) * size
        paths = on_every_path(np.zeros(_Paths.rows(size) + ring), draws)
        own = self._view(paths)
        own.diagonal[...], own.first[...] = first.diagonal()[:, None], factorised(first)
        return paths

    def mix(
        self, paths: Cube, block: Hypercube, scales: Hypercube, shifts: Cube, draws: Draws
    ) -> None:
        size, nothing = len(block), np.zeros((draws.groups, 1, LANES))
        for step in range(draws.steps):
            own, now = self._view(paths), slice(step, step + 1)
            constant, first, weights = self._weights(own)
            more = draws.within_step(own.t, size + len(weights) * len(self._roots)).tails()
            normal_table().apply(more)
            y, z = block[:, :, now].copy(), more[:, :size, None].swapaxes(0, 1).copy()
            mix_with(own.first, y, nothing[None] + math.sqrt(first), nothing)
            mix_with(self._factor, z, nothing[None] + math.sqrt(constant), nothing)
            y = (y + z)[:, :, 0].swapaxes(0, 1).copy()
            roots = np.sqrt(weights).repeat(len(self._roots))
            for group, news in enumerate(own.news.reshape(len(paths), -1, size, LANES)):
                _add_news(news, roots, more[group, size:], y[group])
            normals = (y / np.sqrt(own.diagonal)).swapaxes(0, 1)
            block[:, :, step] = shifts[:, step] + scales[:, :, step] * normals
            self.absorb(paths, block[:, :, now])

    def correlations(self, paths: Cube, known: Sequence[int]) -> Floats:
        own = self._view(paths)
        (constant, first, weights), factor = self._weights(own), np.tril(unpacked(own.first))
        news, roots = own.news[:, : len(weights)], np.sqrt(own.diagonal)
        common = constant * self._intercept[:, known] + first * factor @ factor[known].T
        q = common[..., None] + np.einsum(
            "t,gtkil,gtkjl->gijl", weights, news, news[:, :, :, known]
        )
        return np.asarray(q / (roots[:, :, None] * roots[:, None, known]))

    def absorb(self, paths: Cube, block: Hypercube) -> None:
        own, x = self._view(paths), block[:, :, 0].swapaxes(0, 1)
        x = x * np.sqrt(own.diagonal) if self._corrected else x
        own.diagonal[...] = self._intercept.diagonal()[:, None] + self._b * own.diagonal
        for kind, (root, news) in enumerate(zip(self._roots, (x, np.minimum(x, 0)), strict=False)):
            own.news[:, own.t % own.news.shape[1], kind] = root * news
            own.diagonal += (root * news) ** 2
        own.clock += 1


@kernel
def _add_news(news: Cube, roots: Vector, normals: Matrix, out: Matrix) -> None:
    past, z, y = as_lanes(news), as_lanes(normals), as_lanes(out)
    for k in range(len(roots)):
        weight = roots[k] * z[k]
        for i in range(len(y)):
            y[i] += weight * past[k, i]
