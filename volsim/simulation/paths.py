"""Computing a block of paths."""

import math
from dataclasses import dataclass, replace

import numpy as np

from volsim.calibration.fit import Fit
from volsim.config.settings import Simulation
from volsim.errors import NumericalError
from volsim.models.book import Parts
from volsim.numerics.arrays import Cube, Hypercube, Integers, Matrix, aligned_empty
from volsim.numerics.jit import LANES, as_lanes, exp, if_negative, kernel
from volsim.numerics.streams import Draws

# A stationary start runs the model until this share of today's state is left in it.
_FORGOTTEN = 1e-3
LONGEST_BURN_IN = 20_000
# A burn-in's random numbers lie far beyond those of any step of a path.
_BURN_IN_STEP = 2**32
# Paths advance by tiles of about this many values a factor, which stay in the processor's cache
# from one kernel to the next, and of at most this many values in all.
_TILE_VALUES, _MOST_TILE_VALUES = 2**15, 2**21
_TILE_STEPS = 512


@dataclass(frozen=True)
class Block:
    """Consecutive paths."""

    first_path: int
    values: Cube
    """Indexed by factor, path and written step."""

    @property
    def paths(self) -> int:
        return int(self.values.shape[1])


class Simulator:
    """The paths of one fit under one seed. Any block can be computed at any time, by any thread."""

    def __init__(self, fit: Fit, settings: Simulation) -> None:
        assert settings.seed is not None
        book = fit.book()
        self.fit, self.settings, self._seed = fit, settings, settings.seed
        self._process = book.process(fit.parts)
        stationary = settings.start == "stationary"
        self.burn_in = burn_in_steps(book.persistence(fit.parts)) if stationary else 0
        self._written = np.array(settings.written_steps)
        self._tile_values = min(_TILE_VALUES, _MOST_TILE_VALUES // len(fit.factors))
        self._tile_steps = min(_TILE_STEPS, max(2, self._tile_values // LANES))

    def block(self, first_path: int, paths: int) -> Block:
        """Whole lane groups are computed, aligned to the absolute path number, and then cut."""
        skipped = first_path % LANES
        groups = math.ceil((skipped + paths) / LANES)
        values = np.empty((len(self.fit.factors), groups * LANES, len(self._written)))
        steps = min(self._tile_steps, int(self._written[-1]) + self.burn_in)
        tile_groups = min(groups, max(1, self._tile_values // (steps * LANES)))
        memory = aligned_empty(len(values) * tile_groups * steps * LANES)
        for group in range(0, groups, tile_groups):
            start, count = first_path - skipped + group * LANES, min(tile_groups, groups - group)
            rows = values[:, group * LANES : (group + count) * LANES]
            wanted = range(first_path, first_path + paths)
            self._fill(
                Draws(self._seed, start, count, 0, int(self._written[-1])), memory, rows, wanted
            )
        return Block(first_path, values[:, skipped : skipped + paths])

    def _fill(self, draws: Draws, memory: Matrix, out: Cube, wanted: range) -> None:
        paths = self._process.start(self.fit.state, draws)
        for tile in self._tiles(replace(draws, first_step=_BURN_IN_STEP, steps=self.burn_in)):
            self._advance(paths, tile, memory)
        totals = np.zeros((len(out), 2, draws.groups, LANES))
        levels = self.settings.output == "levels"
        for tile in self._tiles(draws):
            changes = self._advance(paths, tile, memory)
            for i, factor in enumerate(self.fit.factors.values()):
                price, written = factor.kind == "price", self._written
                _record(
                    changes[i],
                    factor.last,
                    price,
                    levels,
                    tile.first_step,
                    written,
                    totals[i],
                    out[i],
                )
        if totals[:, 1].any():
            self._refuse_broken(draws, totals[:, 1].reshape(len(out), -1), wanted)

    def _tiles(self, draws: Draws) -> list[Draws]:
        end = draws.first_step + draws.steps
        return [
            replace(draws, first_step=step, steps=min(self._tile_steps, end - step))
            for step in range(draws.first_step, end, self._tile_steps)
        ]

    def _advance(self, paths: Parts[Cube], tile: Draws, memory: Matrix) -> Hypercube:
        shape = len(self.fit.factors), *tile.shape
        changes = memory[: math.prod(shape)].reshape(shape)
        self._process.advance(paths, changes, tile)
        return changes

    def _refuse_broken(self, draws: Draws, faults: Matrix, wanted: range) -> None:
        for row, factor in np.argwhere(faults.T):
            if (path := draws.first_path + int(row)) in wanted:
                raise NumericalError(
                    f"path {path} of {list(self.fit.factors)[factor]} is not finite: the model "
                    "explodes; shorten the horizon, or use a less persistent or thinner-tailed model"
                )


def burn_in_steps(persistence: float) -> int:
    if persistence >= _FORGOTTEN ** (1 / LONGEST_BURN_IN):
        return LONGEST_BURN_IN
    return math.ceil(math.log(_FORGOTTEN) / math.log(persistence)) if persistence > 0 else 0


@kernel
def _record(
    changes: Cube,
    last: float,
    price: bool,
    levels: bool,
    steps_done: int,
    written: Integers,
    totals: Cube,
    out: Matrix,
) -> None:
    """Copy the written steps to `out`, a row a path.

    `totals` carries each path's sum of changes, and a count that stays zero while it is sound.
    """
    values, carried = as_lanes(changes), as_lanes(totals)
    groups, steps = values.shape
    first, stop = (
        np.searchsorted(written, steps_done + 1),
        np.searchsorted(written, steps_done + steps + 1),
    )
    for group in range(groups):
        total, faults = carried[0, group], carried[1, group]
        for t in range(steps):
            total += values[group, t]
            level = last * exp(total) if price else last + total
            faults += level - level
            if price:
                faults += if_negative(-level, 0.0, 1.0)
            if levels:
                values[group, t] = level
        carried[0, group], carried[1, group] = total, faults
        rows = out[group * LANES : (group + 1) * LANES]
        for column in range(first, stop):
            lanes = changes[group, written[column] - 1 - steps_done]
            for lane in range(LANES):
                rows[lane, column] = lanes[lane]
