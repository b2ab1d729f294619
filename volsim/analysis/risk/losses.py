"""The losses of each factor, and the tails of any loss, gathered block by block."""

from collections.abc import Sequence

import numpy as np

from volsim.analysis.plausibility.outcomes import Tail
from volsim.analysis.risk.origin import PathOrigin
from volsim.analysis.risk.var_es import RiskFigure, WorstLosses
from volsim.analysis.risk.weights import Weights, total, weighted
from volsim.config.sections import ENDS_A_YEAR, Risk, Simulation
from volsim.core.records import Record
from volsim.numerics.arrays import Matrix, Vector
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import ScenarioHeader

_USUAL_HORIZONS = (1, 10)
_USUAL_YEARS = (1, 10)  # where only the ends of periods are written
_WORST_PATHS = 10
_PATHS_FOR_A_LOOP = 2000  # with as many, a loop over the steps beats numpy's scan along each path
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

    def add(
        self,
        first_path: int,
        losses: Matrix,
        details: Sequence[Matrix] = (),
        weights: Weights = None,
    ) -> None:
        """Take in losses with a row for each path and a column for each supported horizon.

        `details` may hold a table for each horizon, whose rows are kept with the paths in the tail.
        """
        for column, worst in enumerate(self._worst.values()):
            worst.add(first_path, losses[:, column], details[column] if details else None, weights)

    def merge(self, later: "LossAccumulator") -> None:
        for worst, later_worst in zip(self._worst.values(), later._worst.values(), strict=True):
            worst.merge(later_worst)

    def figures(self) -> list[RiskFigure]:
        """Return VaR and ES at every horizon and level, or else the reason why there are none."""
        figures = []
        for horizon, reason in self._horizons.items():
            if reason:
                figures += [
                    RiskFigure(horizon=horizon, level=p, reason=reason) for p in self._levels
                ]
            else:
                figures += self._worst[horizon].figures(horizon, self._levels)
        return figures

    def tail_paths(self, horizon: int) -> tuple[Matrix, Matrix]:
        """Return each kept path's weight in the ES at each level, and its details."""
        return self._worst[horizon].tail_paths(self._levels)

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

    def __init__(
        self, levels: list[float], settings: Simulation, reason: str | None = None
    ) -> None:
        """`reason` says why there can be no drawdown, if the caller knows of one."""
        if len(settings.written_steps) != settings.horizon:
            reason = "a drawdown needs every step, and simulation.steps left some out"
        self._weight, self._total, self._reason = 0.0, 0.0, reason
        self.is_possible = reason is None
        self._deepest = LossAccumulator(levels, settings.paths, {settings.horizon: None})

    def add(self, first_path: int, gains: Matrix, relative: bool, weights: Weights) -> None:
        """Take in each path's gain on today's value at every step.

        A `relative` drawdown is a fraction of the peak, as suits a price.
        """
        if self.is_possible:
            deepest = _deepest_falls(gains, relative)[:, None]
            self._total += float(weighted(deepest, weights).sum())
            self._weight += total(weights, len(deepest))
            self._deepest.add(first_path, deepest, weights=weights)

    def merge(self, later: "DrawdownAccumulator") -> None:
        self._total += later._total
        self._weight += later._weight
        self._deepest.merge(later._deepest)

    def result(self) -> Drawdown:
        if self._reason:
            return Drawdown(reason=self._reason)
        return Drawdown(mean=self._total / self._weight, risk=self._deepest.figures())


def _deepest_falls(gains: Matrix, relative: bool) -> Vector:
    if len(gains) < _PATHS_FOR_A_LOOP:
        peaks = np.maximum(gains, 0)
        falls = np.maximum.accumulate(peaks, axis=1, out=peaks) - gains
        if relative:
            falls /= np.add(peaks, 1, out=peaks)
        return np.asarray(falls.max(axis=1))
    peak, deepest = np.zeros((2, len(gains)))
    for gain in gains.T:
        fall = np.maximum(peak, gain, out=peak) - gain
        np.maximum(deepest, fall / (peak + 1) if relative else fall, out=deepest)
    return np.asarray(deepest)


class Losses:
    """Accumulates the losses and the drawdowns of every factor."""

    def __init__(self, header: ScenarioHeader, risk: Risk) -> None:
        settings, factors = header.simulation, header.fit.factors
        self._origins = {name: PathOrigin.of(factor, settings) for name, factor in factors.items()}
        horizons = horizon_reasons(header, risk)
        levels = confidence_levels(risk)
        self.columns = np.searchsorted(settings.written_steps, supported_horizons(header, risk))
        """The position of each supported horizon among the written steps."""

        def accumulator() -> LossAccumulator:
            return LossAccumulator(levels, settings.paths, horizons)

        self.falls = {name: accumulator() for name in factors}
        self.rises = {
            name: accumulator() for name, factor in factors.items() if factor.kind == "level"
        }
        self.drawdowns = {name: DrawdownAccumulator(levels, settings) for name in factors}

    def merge(self, later: "Losses") -> None:
        for name in self.falls:
            self.falls[name].merge(later.falls[name])
            self.drawdowns[name].merge(later.drawdowns[name])
        for name in self.rises:
            self.rises[name].merge(later.rises[name])

    def add(self, block: Block) -> list[Matrix]:
        """Take in the next block of paths, and return each factor's gains by path and written step."""
        first, weights, gains = block.first_path, block.weights, []
        for (name, origin), values in zip(self._origins.items(), block.values, strict=True):
            gains.append(origin.gains(values))
            at_horizons = gains[-1][:, self.columns]
            self.falls[name].add(first, -at_horizons, weights=weights)
            self.drawdowns[name].add(
                first, gains[-1], relative=origin.kind == "price", weights=weights
            )
            if name in self.rises:
                self.rises[name].add(first, at_horizons, weights=weights)
        return gains


def confidence_levels(risk: Risk) -> list[float]:
    """Return the levels of the report's figures and of the limits, ascending."""
    return sorted({*risk.levels, *(limit.level for limit in risk.limits)})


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
