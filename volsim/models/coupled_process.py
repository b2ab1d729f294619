"""Simulating a coupled book: joint shocks, which each margin turns into changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from volsim.errors import InputError
from volsim.models.book import BookProcess, Parts
from volsim.models.interfaces import (
    Process,
    Shocks,
    State,
)
from volsim.models.latent import Ties
from volsim.numerics.arrays import Cube, Hypercube
from volsim.numerics.streams import Draws
from volsim.numerics.tables import Table

_FARTHEST_SHOCK = 16.0  # its hyperbolic sine: four million standard deviations
_HALVINGS = 50


@dataclass(frozen=True)
class CoupledProcess(BookProcess):
    shocks: Shocks
    margins: Sequence[Process]
    tables: Sequence[Table | None]
    ties: Ties
    measure_counts: Sequence[int]

    def start(self, state: Parts[State], draws: Draws) -> Parts[Cube]:
        parts = zip(self.margins, state.margins, self._handed_out(draws), strict=True)
        margins = tuple(margin.start(start, own) for margin, start, own in parts)
        return Parts(margins, self.shocks.start(state.dependence, draws))

    def advance(self, paths: Parts[Cube], block: Hypercube, draws: Draws) -> None:
        self.shocks.advance(paths.dependence, block[: len(self.margins)], draws)
        self._through_margins(paths, block, draws, {})

    def force(
        self, paths: Parts[Cube], block: Hypercube, draws: Draws, changes: Mapping[int, float]
    ) -> None:
        own = self._handed_out(draws)
        shocks = {
            i: _shock_for(change, self.margins[i], paths.margins[i], own[i])
            for i, change in changes.items()
        }
        scores = {i: self.margins[i].law.normal_scores(z) for i, z in shocks.items()}
        self.shocks.condition(paths.dependence, block[: len(self.margins)], draws, scores)
        self._through_margins(paths, block, draws, shocks)
        for i, change in changes.items():
            block[i] = change

    def drifting(self, factor: int, rate: float) -> BookProcess:
        margins = [own.drifting(rate) if i == factor else own for i, own in enumerate(self.margins)]
        return replace(self, margins=margins)

    def _handed_out(self, draws: Draws) -> list[Draws]:
        return self.ties.handed_out(draws, len(self.margins))

    def _through_margins(
        self, paths: Parts[Cube], block: Hypercube, draws: Draws, known: Mapping[int, Cube]
    ) -> None:
        parts = zip(self.margins, self.tables, self._handed_out(draws), strict=True)
        rest = block[len(self.margins) :]
        for i, (margin, table, own) in enumerate(parts):
            if i in known:
                block[i] = known[i]
            elif table is not None:
                table.apply(block[i])
            if len(rest):
                measures, rest = rest[: self.measure_counts[i]], rest[self.measure_counts[i] :]
                margin.measure(paths.margins[i], block[i], measures, own)
            else:
                margin.advance(paths.margins[i], block[i], own)


def _shock_for(change: float, margin: Process, paths: Cube, draws: Draws) -> Cube:
    """Each path's shock that makes this change, by bisection: a change rises with its shock."""
    bent, step = np.zeros(draws.shape), _FARTHEST_SHOCK / 2
    for _ in range(_HALVINGS):
        made = np.sinh(bent)
        margin.advance(paths.copy() if paths.flags.writeable else paths, made, draws)
        bent, step = bent + np.where(made < change, step, -step), step / 2
    if (bent < 4 * step - _FARTHEST_SHOCK).any():
        raise InputError(
            f"stress.moves: a change of {change:g} in step {draws.first_step + 1} takes a path below "
            "the lowest level that its model allows; make it smaller, or raise the model's shift"
        )
    return np.sinh(bent)
