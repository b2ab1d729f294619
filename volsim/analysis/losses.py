"""The losses of each factor and of the portfolio, gathered block by block."""

from collections.abc import Sequence

import numpy as np

from volsim.analysis.risk import RiskFigure, WorstLosses
from volsim.config.settings import Portfolio, Risk, Simulation
from volsim.numerics.arrays import Cube, Matrix
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import Header

_USUAL_HORIZONS = (1, 10)


class LossTally:
    """One quantity's losses at each horizon that the file supports."""

    def __init__(self, risk: Risk, paths: int, horizons: dict[int, str | None]) -> None:
        self._levels, self._horizons = risk.levels, horizons
        self._worst = {
            h: WorstLosses(paths, risk.levels[0]) for h, no in horizons.items() if not no
        }

    def add(self, losses: Matrix) -> None:
        for worst, column in zip(self._worst.values(), losses.T, strict=True):
            worst.add(column)

    def figures(self) -> list[RiskFigure]:
        figures = []
        for horizon, reason in self._horizons.items():
            if reason:
                figures += [
                    RiskFigure(horizon=horizon, level=p, reason=reason) for p in self._levels
                ]
            else:
                figures += self._worst[horizon].figures(horizon, self._levels)
        return figures


class Losses:
    def __init__(self, header: Header, risk: Risk, portfolio: Portfolio | None) -> None:
        self._header, self._positions = header, portfolio.positions if portfolio else {}
        settings = header.simulation
        horizons = {
            h: _unsupported(h, settings) for h in risk.horizons or _default_horizons(settings)
        }
        supported = [horizon for horizon, reason in horizons.items() if not reason]
        self._columns = np.searchsorted(settings.written_steps, supported)

        def tally() -> LossTally:
            return LossTally(risk, settings.paths, horizons)

        factors = header.fit.factors
        self.falls = {name: tally() for name in factors}
        self.rises = {name: tally() for name, factor in factors.items() if factor.kind == "level"}
        self.portfolio = tally() if portfolio else None

    def add(self, block: Block) -> None:
        falls = dict(zip(self.falls, self._falls(block), strict=True))
        for name, fall in falls.items():
            self.falls[name].add(fall)
            if name in self.rises:
                self.rises[name].add(-fall)
        if self.portfolio:
            held = [position * falls[name] for name, position in self._positions.items()]
            self.portfolio.add(np.sum(held, axis=0))

    def _falls(self, block: Block) -> Cube:
        """The loss on a unit position, by factor, path and horizon."""
        levels = self._header.simulation.output == "levels"
        falls = (block.values if levels else block.values.cumsum(axis=2))[:, :, self._columns]
        for fall, factor in zip(falls, self._header.fit.factors.values(), strict=True):
            if factor.kind == "price":
                fall[...] = 1 - fall / factor.last if levels else -np.expm1(fall)
            else:
                fall[...] = factor.last - fall if levels else -fall
        return falls


def _default_horizons(settings: Simulation) -> Sequence[int]:
    usual = [horizon for horizon in _USUAL_HORIZONS if horizon < settings.horizon]
    return settings.steps or [*usual, settings.horizon]


def _unsupported(horizon: int, settings: Simulation) -> str | None:
    written = settings.written_steps
    if horizon > settings.horizon:
        return f"the paths end at step {settings.horizon}"
    if horizon not in written:
        return f"step {horizon} was not written"
    if settings.output == "changes" and written.index(horizon) != horizon - 1:
        return f"the changes before step {horizon} were not all written"
    return None
