"""A bounded first sample of the paths, and the statistics that charts draw from it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsim.analysis.risk.losses import supported_horizons
from volsim.analysis.risk.origin import PathOrigin
from volsim.analysis.risk.realism import ACF_PATHS
from volsim.analysis.risk.weights import Weights, joined, sample_quantiles, select, total, weighted
from volsim.config.sections import Risk
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.statistics import TRANSFORMS, autocorrelation, lagged_products
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import ScenarioHeader

_MOST_VALUES = 2**23  # 64 MB for the gains, and as much for the changes
_MOST_PATHS = 10_000
_MOST_CHANGES = 250_000  # of one factor: fifty times a long daily history
_FAN_STEPS = 30
_ACF_BAND = (0.05, 0.95)


def headline_horizons(horizons: list[int]) -> list[int]:
    """Return the first, the middle and the last of some horizons."""
    if len(horizons) <= 3:
        return horizons
    return [horizons[0], horizons[(len(horizons) - 1) // 2], horizons[-1]]


@dataclass(frozen=True)
class AcfBand:
    """The 5% and 95% quantiles of the paths' own ACFs, and their pooled ACF, from lag 1."""

    paths: int
    low: Vector
    high: Vector
    pooled: Vector


class PathSample:
    """Keeps the lowest-numbered paths for the charts. Blocks must come in the order of their paths."""

    def __init__(self, header: ScenarioHeader, risk: Risk) -> None:
        self.header, settings = header, header.simulation
        self._names, written = list(header.fit.factors), np.array(header.steps_with_levels)
        self._supported = supported_horizons(header, risk)
        self.horizons = headline_horizons(self._supported)

        # A fan opens as the root of time, so squares space its points evenly.
        places = np.linspace(0, 1, _FAN_STEPS) ** 2 * (len(written) - 1)
        spread = written[places.round().astype(int)].tolist() if len(written) else []
        self.steps: list[int] = sorted({*spread, *self.horizons})
        self._columns = np.searchsorted(written, self.steps)
        self.paths = self._affordable(_MOST_PATHS, len(self.steps))

        every_step = len(settings.written_steps) == settings.horizon
        length = (settings.horizon - bool(header.displaced)) * every_step
        self.change_paths = self._affordable(_MOST_CHANGES // length, length) if length else 0
        self._gain_blocks: list[Cube] = []
        self._change_blocks: list[Cube] = []
        self._pnl_blocks: list[Matrix] = []
        self._weight_blocks: list[Weights] = []

    def _affordable(self, paths: int, steps: int) -> int:
        """Return how many of these paths fit into the sample's memory, and exist."""
        room = _MOST_VALUES // (len(self._names) * max(steps, 1))
        return max(1, min(paths, room, self.header.simulation.paths))

    def add(
        self, block: Block, origins: Sequence[PathOrigin], changes: Cube, pnl: Matrix | None
    ) -> None:
        """Take in a block, its changes by factor, and the portfolio's P&L at each horizon."""
        first_path, weights = block.first_path, block.weights
        if (count := max(self.paths, self.change_paths) - first_path) > 0:
            self._weight_blocks.append(select(weights, slice(count)))
        if (count := self.paths - first_path) > 0:
            pairs = zip(origins, block.values[:, :count], strict=True)
            self._gain_blocks.append(
                np.array([origin.gains_at(values, self._columns) for origin, values in pairs])
            )
            if pnl is not None:
                self._pnl_blocks.append(pnl[:count].copy())
        if (count := self.change_paths - first_path) > 0:
            self._change_blocks.append(changes[:, :count].copy())

    def merge(self, later: "PathSample") -> None:
        self._gain_blocks += later._gain_blocks
        self._change_blocks += later._change_blocks
        self._pnl_blocks += later._pnl_blocks
        self._weight_blocks += later._weight_blocks

    def weights(self, paths: int) -> Weights:
        """Return the weights of so many of the first paths."""
        return select(joined(self._weight_blocks), slice(paths))

    @functools.cached_property
    def _gains(self) -> Cube:
        return np.concatenate(self._gain_blocks, axis=1)

    @functools.cached_property
    def _changes(self) -> Cube:
        return np.concatenate(self._change_blocks, axis=1)

    def fan(self, name: str, probabilities: Sequence[float]) -> Matrix:
        """Return quantiles of a factor's level, by probability and then for each of `steps`."""
        factor = self.header.fit.factors[name]
        gains = sample_quantiles(
            self._gains[self._names.index(name)], probabilities, self.weights(self.paths)
        )
        return np.asarray(factor.last + gains * (factor.last if factor.kind == "price" else 1))

    def gains(self, name: str | None, horizon: int) -> Vector:
        """Return each sampled path's gain at a horizon on a factor, or on the portfolio for None."""
        if name is None:
            return np.concatenate(self._pnl_blocks)[:, self._supported.index(horizon)]
        return np.asarray(self._gains[self._names.index(name), :, self.steps.index(horizon)])

    def change_quantiles(self, name: str, probabilities: Sequence[float]) -> Vector:
        """Return quantiles of a factor's one-step changes, pooled over the sample."""
        changes = self._changes[self._names.index(name)]
        weights = self.weights(len(changes))
        by_change = None if weights is None else weights.repeat(changes.shape[1])
        return sample_quantiles(changes.ravel(), probabilities, by_change)

    def acf(self, name: str, transform: str, lags: int) -> AcfBand:
        """Return the band of a factor's autocorrelations, after one of `TRANSFORMS`."""
        x = TRANSFORMS[transform](self._changes[self._names.index(name), :ACF_PATHS])
        weights = self.weights(len(x))
        low, high = sample_quantiles(autocorrelation(x, lags), _ACF_BAND, weights)
        pairs = x.shape[1] - np.arange(lags + 1)
        mean = weighted(x, weights).sum() / (total(weights, len(x)) * x.shape[1])
        covariance = weighted(lagged_products(x - mean, lags), weights).sum(axis=0) / pairs
        return AcfBand(len(x), low, high, covariance[1:] / max(covariance[0], np.finfo(float).tiny))
