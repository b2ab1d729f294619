"""The losses of each factor and of the portfolio, gathered block by block."""

from collections.abc import Sequence

import numpy as np

from volsim.analysis.plausibility.outcomes import Tail
from volsim.analysis.risk.cumulative import RunningMoments
from volsim.analysis.risk.origin import PathOrigin
from volsim.analysis.risk.var_es import RiskFigure, WorstLosses
from volsim.config.portfolio import Portfolio
from volsim.config.sections import ENDS_A_YEAR, Risk, Simulation
from volsim.core.records import Record
from volsim.numerics.arrays import Cube, Matrix
from volsim.portfolio.valuation import Valuation
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import ScenarioHeader

_USUAL_HORIZONS = (1, 10)
_USUAL_YEARS = (1, 10)  # where only the ends of periods are written
_WORST_PATHS = 10
_FEW = 0.05  # the share of a tail that counts as a few paths


class WorstPath(Record):
    """One of the paths with the largest loss at a horizon."""

    horizon: int
    path: int
    loss: float


class Drawdown(Record):
    """Each path's largest fall from an earlier peak, today included, in the unit of its losses."""

    mean: float | None = None
    risk: list[RiskFigure] = []
    """The quantiles of the drawdown across paths, and its means beyond them."""
    reason: str | None = None


class LossAccumulator:
    """Accumulates one quantity's worst losses at each horizon.

    `horizons` gives each horizon with the reason why the file cannot support it, or with None.
    """

    def __init__(self, levels: list[float], paths: int, horizons: dict[int, str | None]) -> None:
        self._levels, self._paths, self._horizons = levels, paths, horizons
        self._worst = {
            h: WorstLosses(paths, levels[0]) for h, reason in horizons.items() if not reason
        }

    def add(self, first_path: int, losses: Matrix, by_position: Cube | None = None) -> None:
        """Take in losses with a row for each path and a column for each supported horizon.

        `by_position` has such a table for each position of a portfolio.
        """
        for column, worst in enumerate(self._worst.values()):
            worst.add(
                first_path,
                losses[:, column],
                None if by_position is None else by_position[..., column].T,
            )

    def merge(self, later: "LossAccumulator") -> None:
        for worst, later_worst in zip(self._worst.values(), later._worst.values(), strict=True):
            worst.merge(later_worst)

    def figures(self, positions: Sequence[str] = ()) -> list[RiskFigure]:
        """Return VaR and ES at every horizon and level, or else the reason why there are none."""
        figures = []
        for horizon, reason in self._horizons.items():
            if reason:
                figures += [
                    RiskFigure(horizon=horizon, level=p, reason=reason) for p in self._levels
                ]
            else:
                figures += self._worst[horizon].figures(horizon, self._levels, positions)
        return figures

    def tail(self) -> Tail | None:
        """Describe the tail at the highest level that has a VaR, at each supported horizon."""
        for level in reversed(self._levels):
            figures = [worst.figures(h, [level])[0] for h, worst in self._worst.items()]
            if figures and figures[0].var is not None:
                var, es = np.array([(figure.var, figure.es) for figure in figures]).T
                size = self._paths * (1 - level)
                few = max(1, round(_FEW * size))
                pairs = zip(self._worst.values(), var.tolist(), strict=True)
                excess = np.array([worst.excess_of_worst(few, edge) for worst, edge in pairs])
                return Tail(level, var, es, few, excess / size)
        return None

    def worst_paths(self) -> list[WorstPath]:
        return [
            WorstPath(horizon=horizon, path=path, loss=loss)
            for horizon, worst in self._worst.items()
            for path, loss in worst.worst(_WORST_PATHS)
        ]


class DrawdownAccumulator:
    """Accumulates each path's maximum drawdown, if the file holds every step."""

    def __init__(self, levels: list[float], settings: Simulation) -> None:
        self._paths, self._total = settings.paths, 0.0
        self._every_step = len(settings.written_steps) == settings.horizon
        self._deepest = LossAccumulator(levels, settings.paths, {settings.horizon: None})

    def add(self, first_path: int, gains: Matrix, relative: bool) -> None:
        """Take in each path's gain on today's value at every step.

        A `relative` drawdown is a fraction of the peak, as suits a price.
        """
        if self._every_step:
            peaks = np.maximum(gains, 0)
            falls = np.maximum.accumulate(peaks, axis=1, out=peaks) - gains
            if relative:
                falls /= np.add(peaks, 1, out=peaks)
            deepest = falls.max(axis=1, keepdims=True)
            self._total += float(deepest.sum())
            self._deepest.add(first_path, deepest)

    def merge(self, later: "DrawdownAccumulator") -> None:
        self._total += later._total
        self._deepest.merge(later._deepest)

    def result(self) -> Drawdown:
        if not self._every_step:
            return Drawdown(
                reason="a drawdown needs every step, and simulation.steps left some out"
            )
        return Drawdown(mean=self._total / self._paths, risk=self._deepest.figures())


class Losses:
    """Accumulates the losses and the drawdowns of every factor and of the portfolio."""

    def __init__(self, header: ScenarioHeader, risk: Risk, portfolio: Portfolio | None) -> None:
        settings, factors = header.simulation, header.fit.factors
        self._origins = {name: PathOrigin.of(factor, settings) for name, factor in factors.items()}
        self._valuation = Valuation(portfolio.positions, list(factors)) if portfolio else None
        horizons = horizon_reasons(header, risk)
        levels = sorted({*risk.levels, *(limit.level for limit in risk.limits)})
        self.columns = np.searchsorted(settings.written_steps, supported_horizons(header, risk))
        """The position of each supported horizon among the written steps."""
        self.pnl = RunningMoments(len(self.columns))

        def accumulator() -> LossAccumulator:
            return LossAccumulator(levels, settings.paths, horizons)

        self.falls = {name: accumulator() for name in factors}
        self.rises = {
            name: accumulator() for name, factor in factors.items() if factor.kind == "level"
        }
        self.drawdowns = {name: DrawdownAccumulator(levels, settings) for name in factors}
        self.portfolio, self.portfolio_drawdown = (
            accumulator(),
            DrawdownAccumulator(levels, settings),
        )

    def merge(self, later: "Losses") -> None:
        self.portfolio.merge(later.portfolio)
        self.pnl.merge(later.pnl)
        self.portfolio_drawdown.merge(later.portfolio_drawdown)
        for name in self.falls:
            self.falls[name].merge(later.falls[name])
            self.drawdowns[name].merge(later.drawdowns[name])
        for name in self.rises:
            self.rises[name].merge(later.rises[name])

    def add(self, block: Block) -> None:
        """Take in a block of paths. Blocks must come in the order of their paths."""
        first, gains, at_horizons = block.first_path, [], []
        for (name, origin), values in zip(self._origins.items(), block.values, strict=True):
            gains.append(origin.gains(values))
            at_horizons.append(gains[-1][:, self.columns])
            self.falls[name].add(first, -at_horizons[-1])
            self.drawdowns[name].add(first, gains[-1], relative=origin.kind == "price")
            if name in self.rises:
                self.rises[name].add(first, at_horizons[-1])
        if self._valuation:
            pnl, by_position = (
                self._valuation.pnl(gains),
                self._valuation.pnl_by_position(at_horizons),
            )
            self.portfolio.add(first, -pnl[:, self.columns], -by_position)
            self.pnl.add(pnl[:, self.columns])
            self.portfolio_drawdown.add(first, pnl, relative=False)


def horizon_reasons(header: ScenarioHeader, risk: Risk) -> dict[int, str | None]:
    """Return the horizons asked for, ascending, each with the reason if the file cannot support it."""
    asked = asked_horizons(header.simulation, risk)
    return {horizon: _unsupported(horizon, header) for horizon in sorted(asked)}


def supported_horizons(header: ScenarioHeader, risk: Risk) -> list[int]:
    """Return the horizons asked for that the file supports, ascending."""
    return [horizon for horizon, reason in horizon_reasons(header, risk).items() if not reason]


def asked_horizons(settings: Simulation, risk: Risk) -> set[int]:
    """Return the horizons of the report's figures and of the limits."""
    return {
        *(risk.horizons or _default_horizons(settings)),
        *(limit.horizon for limit in risk.limits),
    }


def _default_horizons(settings: Simulation) -> Sequence[int]:
    if settings.period_ends and (ends := settings.steps):
        a_year = ENDS_A_YEAR[settings.period_ends]
        counts = [1, *(years * a_year for years in _USUAL_YEARS), len(ends)]
        return [ends[count - 1] for count in counts if count <= len(ends)]
    usual = [horizon for horizon in _USUAL_HORIZONS if horizon < settings.horizon]
    return settings.steps or [*usual, settings.horizon]


def _unsupported(horizon: int, header: ScenarioHeader) -> str | None:
    settings = header.simulation
    if horizon > settings.horizon:
        return f"the paths end at step {settings.horizon}"
    if horizon not in settings.written_steps:
        return f"step {horizon} was not written"
    if horizon not in header.steps_with_levels:
        return f"the changes before step {horizon} were not all written; simulate again"
    return None
