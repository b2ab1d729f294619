"""Simulating DCC for many factors without factorising Q, or even forming it.

After t steps Q = c C + b^t Q[0] + sum_k b^k v_k v_k', where v_k is the news of k steps ago and
c = 1 + b + ... + b^(t-1). A sum of independent normals, one for each term, has that covariance. It
costs N^2 + N t a step, where a Cholesky factor costs N^3 / 6.
"""

import math
from collections.abc import Sequence

import numpy as np

from volsim.models.base.state import State, on_every_path
from volsim.models.dependence.ccc import mix_with
from volsim.models.dependence.dynamic import transformed
from volsim.models.dependence.shocks import Mixer
from volsim.models.dependence.targets import stored_covariance
from volsim.models.distributions.normal import normal_table
from volsim.numerics.arrays import Cube, Floats, Hypercube, Matrix, Vector
from volsim.numerics.jit import LANES, as_lanes, kernel
from volsim.numerics.matrices import factorised, row_start, unpacked
from volsim.numerics.streams import Draws

_NEGLIGIBLE_WEIGHT = 1e-9  # the weight below which news leaves the ring buffer


class _StateView:
    """Named views of the paths' state.

    It holds the step count t, Q's diagonal, the Cholesky factor of Q[0] laid across the lanes of
    the first group, and a ring buffer of news. The news is indexed by group, slot, kind, factor and
    lane, where the kinds are the symmetric term and any asymmetric one.
    """

    def __init__(self, paths: Cube, size: int, kinds: int) -> None:
        header = self.header_rows(size)
        self.step_count = paths[:, 0]
        self.diagonal = paths[:, 1 : 1 + size]
        self.initial_factor = paths[0, 1 + size : header].ravel()[: row_start(size)]
        self.news = paths[:, header:].reshape(len(paths), -1, kinds, size, LANES)
        self.t = int(self.step_count[0, 0])

    @staticmethod
    def header_rows(size: int) -> int:
        """Return how many rows precede the ring buffer: those of t, the diagonal and Q[0]'s factor."""
        return 1 + size + math.ceil(row_start(size) / LANES)


class SummingMixer(Mixer):
    """A mixer that draws normals of covariance Q as a sum of one independent draw for each term."""

    def __init__(
        self, weights: Vector, intercept: Matrix, transform: Matrix | None, corrected: bool
    ) -> None:
        a, self._b, g = weights.tolist()
        self._news_scales = np.sqrt([a, g] if g else [a])
        self._intercept, self._transform, self._corrected = intercept, transform, corrected
        # Where a + b = 1 the intercept is zero, and has no factor.
        self._intercept_factor = factorised(
            intercept + np.finfo(float).tiny * np.eye(len(intercept))
        )
        decay = min(max(self._b, _NEGLIGIBLE_WEIGHT), 1 - _NEGLIGIBLE_WEIGHT)
        self._most_slots = math.ceil(math.log(_NEGLIGIBLE_WEIGHT) / math.log(decay))

    def _view(self, paths: Cube) -> _StateView:
        return _StateView(paths, len(self._intercept), len(self._news_scales))

    def _weights(self, view: _StateView) -> tuple[float, float, Vector]:
        """Return the weights in Q of C, of Q[0], and of each filled slot of the ring buffer."""
        b, t, slots = self._b, view.t, view.news.shape[1]
        ages = (t - 1 - np.arange(min(t, slots))) % slots
        intercept_weight = (1 - b**t) / (1 - b) if b < 1 else t
        return intercept_weight, b**t, b**ages

    def start(self, state: State, draws: Draws) -> Cube:
        size = len(self._intercept)
        initial_q = transformed(stored_covariance(state, "q", size), self._transform)
        buffer_rows = max(1, min(draws.steps, self._most_slots)) * len(self._news_scales) * size
        paths = on_every_path(np.zeros(_StateView.header_rows(size) + buffer_rows), draws)
        view = self._view(paths)
        view.diagonal[...] = initial_q.diagonal()[:, None]
        view.initial_factor[...] = factorised(initial_q)
        return paths

    def mix(
        self, paths: Cube, block: Hypercube, scales: Hypercube, shifts: Cube, draws: Draws
    ) -> None:
        size, zeros = len(block), np.zeros((draws.groups, 1, LANES))
        for step in range(draws.steps):
            view, now = self._view(paths), slice(step, step + 1)
            intercept_weight, initial_weight, weights = self._weights(view)
            count = size + len(weights) * len(self._news_scales)
            extra_normals = draws.within_step(view.t, count).tails()
            normal_table().apply(extra_normals)
            # y is the draw for Q[0] and z that for C. The draws for the news are then added.
            y = block[:, :, now].copy()
            z = extra_normals[:, :size, None].swapaxes(0, 1).copy()
            mix_with(view.initial_factor, y, zeros[None] + math.sqrt(initial_weight), zeros)
            mix_with(self._intercept_factor, z, zeros[None] + math.sqrt(intercept_weight), zeros)
            y = (y + z)[:, :, 0].swapaxes(0, 1).copy()
            roots = np.sqrt(weights).repeat(len(self._news_scales))
            for group, news in enumerate(view.news.reshape(len(paths), -1, size, LANES)):
                _add_news(news, roots, extra_normals[group, size:], y[group])
            normals = (y / np.sqrt(view.diagonal)).swapaxes(0, 1)
            block[:, :, step] = shifts[:, step] + scales[:, :, step] * normals
            self.absorb(paths, block[:, :, now])

    def correlations(self, paths: Cube, known: Sequence[int]) -> Floats:
        view = self._view(paths)
        intercept_weight, initial_weight, weights = self._weights(view)
        factor = np.tril(unpacked(view.initial_factor))
        news, roots = view.news[:, : len(weights)], np.sqrt(view.diagonal)
        common = (
            intercept_weight * self._intercept[:, known] + initial_weight * factor @ factor[known].T
        )
        q = common[..., None] + np.einsum(
            "t,gtkil,gtkjl->gijl", weights, news, news[:, :, :, known]
        )
        return np.asarray(q / (roots[:, :, None] * roots[:, None, known]))

    def absorb(self, paths: Cube, block: Hypercube) -> None:
        view, x = self._view(paths), block[:, :, 0].swapaxes(0, 1)
        if self._corrected:
            x = x * np.sqrt(view.diagonal)
        view.diagonal[...] = self._intercept.diagonal()[:, None] + self._b * view.diagonal
        news = (x, np.minimum(x, 0))
        for kind, scale in enumerate(self._news_scales):
            scaled = scale * news[kind]
            view.news[:, view.t % view.news.shape[1], kind] = scaled
            view.diagonal += scaled**2
        view.step_count += 1


@kernel
def _add_news(news: Cube, roots: Vector, normals: Matrix, out: Matrix) -> None:
    """Add to `out` each past news vector, times the root of its weight and a standard normal.

    `news` is indexed by term, factor and lane, `normals` by term and lane, and `out` by factor and
    lane.
    """
    past, z, y = as_lanes(news), as_lanes(normals), as_lanes(out)
    for k in range(len(roots)):
        weight = roots[k] * z[k]
        for i in range(len(y)):
            y[i] += weight * past[k, i]
