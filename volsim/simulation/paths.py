"""Computing a block of paths."""

import itertools
import math
import threading
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from volsim.calibration.fit import Fit
from volsim.config.compatibility import require_compatible
from volsim.config.sections import Simulation, Stress
from volsim.core.errors import NumericalError
from volsim.numerics.arrays import Cube, Hypercube, Integers, Matrix, Vector, aligned_empty
from volsim.numerics.jit import LANES, as_lanes, exp, if_negative, kernel, prefetch, scatter_four
from volsim.numerics.streams import BURN_IN_STEP, Draws
from volsim.simulation.engines import Engine, UncertainEngines
from volsim.simulation.stress import (
    Start,
    assumed,
    forced_changes,
    stressed,
    unfiltered_move_warnings,
    unstressed_start,
)
from volsim.simulation.tilt import ShiftedScores, Tilt

# A stationary start runs the model until this share of today's state is left in it.
_FORGOTTEN = 1e-3
LONGEST_BURN_IN = 20_000
# Paths advance by tiles of about this many values a factor, and of at most this many in all. They
# stay in the processor's last cache, and keep threads in their kernels and away from the GIL.
_TILE_VALUES, _MOST_TILE_VALUES = 2**18, 2**21
_TILE_STEPS = 512
# What a column holds: levels, the sums of the changes since today or since the row before, or each
# step's value.
_LEVELS, _TOTALS, _SUMS, _AS_THEY_ARE = range(4)
_FORMS = {"levels": _LEVELS, "cumulative_returns": _TOTALS}


@dataclass(frozen=True)
class Block:
    """The written values of consecutive paths."""

    first_path: int
    values: Cube
    """The values, indexed by factor or measure, by path, and by written step or substep."""
    weights: Vector | None = None
    """Each path's weight, whose expectation is one, or None if all paths are equally likely."""

    @property
    def paths(self) -> int:
        return int(self.values.shape[1])


class Simulator:
    """The paths of one fit under one seed. Any block can be computed at any time, by any thread."""

    def __init__(self, fit: Fit, settings: Simulation, tilt: Tilt | None = None) -> None:
        assert settings.seed is not None
        config = fit.config.model_copy(update={"simulation": settings})
        require_compatible(config, fit.risk_factors)
        start, stress = unstressed_start(fit), fit.config.stress or Stress()
        model = start.model
        self.fit, self.settings, self._seed = fit, settings, settings.seed
        self._tilt = tilt
        self.burn_in = burn_in_steps(start) if settings.start == "stationary" else 0
        self._last_step, substeps = settings.written_steps[-1], settings.substeps
        ends = np.array(settings.written_steps) * substeps
        self._written = np.add.outer(ends, np.arange(1 - substeps, 1)).ravel()
        self._steps = self.burn_in + self._last_step
        self._level_dependent = [
            i for i, each in enumerate(model.factor_models) if each.level_dependent
        ]
        self.measures = [
            f"{model.factors[i].name}_{key}" for i, key in model.measures if settings.realized
        ]
        self._names = [*fit.factors, *self.measures]
        self._forced = forced_changes(stress, list(fit.factors))
        stressed_start = stressed(assumed(start, config.assumptions), config)
        first_moves = {} if self.burn_in else self._forced.get(0, {})
        self.warnings = [
            *stressed_start.warnings,
            *unfiltered_move_warnings(model, self._forced, bool(first_moves)),
        ]

        engine_for = partial(Engine.of, config=config, first_moves=first_moves)
        fitted = engine_for(stressed_start)
        uncertain = settings.parameter_uncertainty
        self._engines = (
            UncertainEngines(fit, start, engine_for, self._seed) if uncertain else fitted
        )

        values = min(_TILE_VALUES, _MOST_TILE_VALUES // len(self._names)) // substeps
        self._tile_steps = min(_TILE_STEPS, max(2, values // LANES), self._steps)
        roomy = min(
            values // (self._tile_steps * LANES), fitted.most_groups(self._steps * substeps)
        )
        self._tile_groups = max(1, roomy)
        self._by_thread = threading.local()

    def block(self, first_path: int, paths: int) -> Block:
        """Simulate some consecutive paths."""
        values, scores = self.values_and_scores(first_path, paths)
        return Block(first_path, values, self._tilt.weights(scores) if self._tilt else None)

    def values_and_scores(self, first_path: int, paths: int) -> tuple[Cube, Cube]:
        """Return a block's values, and its summed scores by stream, horizon of the tilt and path.

        Whole lane groups are computed, aligned to the absolute path number, and then cut to size.
        """
        wanted = range(first_path, first_path + paths)
        groups = range(first_path // LANES, math.ceil(wanted.stop / LANES))
        values = aligned_empty(len(self._names), len(groups) * LANES, len(self._written))
        factors, horizons = len(self.fit.factors), self._tilt.horizons if self._tilt else []
        scores = np.empty((1 + factors, len(horizons), values.shape[1]))
        memory = self._tile_memory()
        for engine, run in self._engines.runs(groups):
            for group in run[:: self._tile_groups]:
                count, row = (
                    min(self._tile_groups, run.stop - group),
                    (group - groups.start) * LANES,
                )
                draws = Draws(self._seed, group * LANES, count, 0, self._last_step)
                rows = slice(row, row + count * LANES)
                shifted = ShiftedScores(self._tilt, draws, factors) if self._tilt else None
                self._fill(engine, replace(draws, tilting=shifted), memory, values[:, rows], wanted)
                if shifted:
                    scores[..., rows] = shifted.sums()
        kept = slice(first_path % LANES, first_path % LANES + paths)
        return values[:, kept], scores[..., kept]

    def _tile_memory(self) -> Vector:
        """Return this thread's space for one tile. It is kept, since fresh pages are slow to touch."""
        if not hasattr(self._by_thread, "memory"):
            steps = self._tile_steps * self.settings.substeps
            size = len(self._names) * self._tile_groups * steps * LANES
            self._by_thread.memory = aligned_empty(size)
        memory: Vector = self._by_thread.memory
        return memory

    def _fill(self, engine: Engine, draws: Draws, memory: Vector, out: Cube, wanted: range) -> None:
        """Simulate some lane groups tile by tile, and record their written steps in `out`.

        `memory` is scratch space for one tile. Only a path among the `wanted` ones can raise an
        error.
        """
        whole = replace(draws, steps=self._steps).split(self.settings.substeps)
        paths = engine.process.start(engine.state, whole)

        def advance(tile: Draws) -> Hypercube:
            changes = memory[: len(out) * math.prod(tile.shape)].reshape(len(out), *tile.shape)
            if forced := self._forced.get(tile.first_step):
                engine.process.force(paths, changes, tile, forced)
            else:
                engine.process.advance(paths, changes, tile)
            return changes

        # A level is part of its model's state, so it keeps what it moved during the burn-in.
        moved = np.zeros((len(self._level_dependent), draws.groups, LANES))
        for tile in self._tiles(replace(draws, first_step=BURN_IN_STEP, steps=self.burn_in)):
            moved += advance(tile)[self._level_dependent].sum(axis=2)
        totals = np.zeros((len(out), 3, draws.groups, LANES))
        form = _FORMS.get(
            self.settings.output, _SUMS if self.settings.skips_steps else _AS_THEY_ARE
        )
        simple = self.settings.output in ("returns", "cumulative_returns")
        origins = [
            (factor.last, factor.kind == "price", form, simple)
            for factor in self.fit.factors.values()
        ]
        origins += [(0.0, False, _AS_THEY_ARE, False)] * len(self.measures)
        for tile in self._tiles(draws):
            block = advance(tile)
            if self.burn_in and tile.first_step == 0:
                block[self._level_dependent, :, 0] += moved
            for origin, changes, total, rows in zip(origins, block, totals, out, strict=True):
                _record(changes, *origin, tile.first_step, self._written, total, rows)
        if totals[:, 1].any():
            self._refuse_broken(draws, totals[:, 1].reshape(len(out), -1), wanted)

    def _tiles(self, draws: Draws) -> list[Draws]:
        """Cut the steps into tiles, whose draws count substeps. A forced step is a tile of its own."""
        steps = range(draws.first_step, draws.first_step + draws.steps)
        cuts = {cut for step in self._forced if step in steps for cut in (step, step + 1)}
        edges = sorted({*steps[:: self._tile_steps], *cuts, steps.stop})
        return [
            replace(draws, first_step=a, steps=b - a).split(self.settings.substeps)
            for a, b in itertools.pairwise(edges)
        ]

    def _refuse_broken(self, draws: Draws, faults: Matrix, wanted: range) -> None:
        """Raise an error for the first wanted path that has a value which is not finite."""
        for row, factor in np.argwhere(faults.T):
            if (path := draws.first_path + int(row)) in wanted:
                raise NumericalError(
                    f"path {path} of {self._names[factor]} is not finite: the model "
                    "explodes; shorten the horizon, or use a less persistent or thinner-tailed model"
                )


def burn_in_steps(start: Start) -> int:
    """Return how many steps a stationary start takes to forget today's state."""
    start.model.require_stationary(start.estimates, "set simulation.start: last")
    rate = start.model.decay_rate(start.estimates)
    steps = math.ceil(math.log(_FORGOTTEN) / math.log(rate)) if rate > 0 else 0
    return min(steps, LONGEST_BURN_IN)


@kernel
def _record(
    changes: Cube,
    last: float,
    price: bool,
    form: int,
    simple: bool,
    steps_done: int,
    written: Integers,
    totals: Cube,
    out: Matrix,
) -> None:
    """Copy the written steps of one factor's tile of changes to `out`, with a row for each path.

    `last` is today's level, `price` tells whether the changes are log returns, and `form` what the
    column holds. With `simple`, a price's log returns are written as simple returns.
    `written` lists the steps to write, of which `steps_done` lie before this tile.
    `totals` carries each path's sum of changes, a fault count that stays zero while its levels are
    finite and its prices positive, and the sum of the changes that no row holds yet.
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
            prefetch(values[group], t)
            total += values[group, t]
            level = last * exp(total) if price else last + total
            faults += level - level
            if price:
                faults += if_negative(-level, 0.0, 1.0)
            if form == _LEVELS:
                values[group, t] = level
        if form == _TOTALS:
            since_today = carried[0, group]
            for t in range(steps):
                values[group, t] = since_today = since_today + values[group, t]
        carried[0, group], carried[1, group] = total, faults
        if form == _SUMS:
            unwritten, due = carried[2, group], first
            for t in range(steps):
                values[group, t] = unwritten = unwritten + values[group, t]
                if due < stop and written[due] == steps_done + t + 1:
                    unwritten, due = unwritten - unwritten, due + 1
            carried[2, group] = unwritten
        if simple and price:
            for column in range(first, stop):
                t = written[column] - 1 - steps_done
                values[group, t] = exp(values[group, t]) - 1.0
        rows, fours = out[group * LANES : (group + 1) * LANES], first + (stop - first) // 4 * 4
        for column in range(first, fours, 4):
            row, at = values[group], written[column : column + 4]
            base = 1 + steps_done
            four = row[at[0] - base], row[at[1] - base], row[at[2] - base], row[at[3] - base]
            scatter_four(rows, column, four)
        for column in range(fours, stop):
            lanes = changes[group, written[column] - 1 - steps_done]
            for lane in range(LANES):
                rows[lane, column] = lanes[lane]
