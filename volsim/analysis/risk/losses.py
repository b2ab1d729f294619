"""The losses of each factor, and the tails of any loss, gathered block by block."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from volsim.analysis.plausibility.outcomes import Tail
from volsim.analysis.risk.origin import PathOrigin
from volsim.analysis.risk.var_es import RiskFigure
from volsim.analysis.risk.weights import Weights, joined, total, weighted
from volsim.analysis.risk.worst_losses import TailPlan, WorstLosses, sum_of_columns
from volsim.config.sections import ENDS_A_YEAR, Risk, Simulation
from volsim.core.records import Record
from volsim.numerics.arrays import Integers, Matrix, Vector
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import ScenarioHeader

_USUAL_HORIZONS = (1, 10)
_USUAL_YEARS = (1, 10)  # where only the ends of periods are written
_BATCH_PATHS = 2**13  # smaller blocks are gathered, since each call on a tail has a fixed cost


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


class _Batch(NamedTuple):
    """The arguments of `LossAccumulator.add`."""

    first_path: int
    losses: Matrix
    details: Sequence[Matrix]
    weights: Weights


class LossAccumulator:
    """Accumulates one quantity's worst losses at each horizon.

    `horizons` gives each horizon with the reason why the file cannot support it, or with None.
    `sum_of_details` takes a horizon, and then the arguments of a `SumOfDetails`.
    """

    def __init__(
        self,
        plan: TailPlan,
        horizons: dict[int, str | None],
        sum_of_details: Callable[[int, Matrix, Matrix], Matrix] | None = None,
    ) -> None:
        self._plan, self._horizons, self._sum_of_details = plan, horizons, sum_of_details
        self._worst: dict[int, WorstLosses] = {}
        self._waiting: list[_Batch] = []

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
        self._waiting.append(_Batch(first_path, losses, details, weights))
        if first_path + len(losses) - self._waiting[0].first_path >= _BATCH_PATHS:
            self._tails()

    def _tails(self) -> dict[int, WorstLosses]:
        """Return the tail at each supported horizon, after adding the paths that are waiting."""
        summed = self._sum_of_details
        self._worst = self._worst or {
            horizon: WorstLosses(self._plan, partial(summed, horizon) if summed else sum_of_columns)
            for horizon, reason in self._horizons.items()
            if not reason
        }
        if self._waiting:
            (first_path, *_), losses, details, weights = zip(*self._waiting, strict=True)
            self._waiting, all_weights = [], joined(weights)
            for column, worst in enumerate(self._worst.values()):
                table = np.concatenate([x[column] for x in details]) if details[0] else None
                worst.add(
                    first_path, np.concatenate([x[:, column] for x in losses]), table, all_weights
                )
        return self._worst

    def merge(self, later: "LossAccumulator") -> None:
        for horizon, worst in later._worst.items():
            self._tails()[horizon].merge(worst)
        for batch in later._waiting:
            self.add(*batch)

    def figures(self, least: float = -math.inf, most: float = math.inf) -> list[RiskFigure]:
        """Return VaR and ES at every horizon and level, or else the reason why there are none.

        No loss can be below `least` or above `most`.
        """
        figures = []
        for horizon, reason in self._horizons.items():
            if reason:
                figures += [
                    RiskFigure(horizon=horizon, level=p, reason=reason) for p in self._plan.levels
                ]
            else:
                figures += self._tails()[horizon].figures(horizon)
        return [figure.within(least, most) for figure in figures]

    def mean_details(self, horizon: int) -> Matrix:
        """Return the mean of the details over the tail that gives ES, with a column for each level."""
        return self._tails()[horizon].mean_details()

    def tail(self) -> Tail | None:
        """Describe the tail at the highest level that has a VaR, at each supported horizon."""
        plan, tails = self._plan, self._tails()
        if plan.highest_level is None or not tails:
            return None
        figures = [worst.figure(horizon, plan.highest_level) for horizon, worst in tails.items()]
        var, es = np.array([(figure.var, figure.es) for figure in figures]).T
        excess = np.array(list(map(WorstLosses.excess_of_few, tails.values(), var.tolist())))
        size = plan.paths * (1 - plan.highest_level)
        return Tail(plan.highest_level, var, es, plan.few, excess / size)

    def worst_paths(self) -> list[WorstPath]:
        return [
            WorstPath(horizon=horizon, path=path, loss=loss)
            for horizon, worst in self._tails().items()
            for path, loss in worst.worst()
        ]


class DrawdownAccumulator:
    """Accumulates each path's maximum drawdown, if the file holds every step."""

    def __init__(self, plan: TailPlan, settings: Simulation, reason: str | None = None) -> None:
        """`reason` says why there can be no drawdown, if the caller knows of one."""
        if len(settings.written_steps) != settings.horizon:
            reason = "a drawdown needs every step, and simulation.steps left some out"
        self._weight, self._total, self._reason = 0.0, 0.0, reason
        self.is_possible = reason is None
        self._deepest = LossAccumulator(plan, {settings.horizon: None})

    def add(self, first_path: int, deepest: Vector, weights: Weights) -> None:
        """Take in the maximum drawdown of each of some consecutive paths."""
        if self.is_possible:
            self._total += float(weighted(deepest, weights).sum())
            self._weight += total(weights, len(deepest))
            self._deepest.add(first_path, deepest[:, None], weights=weights)

    def merge(self, later: "DrawdownAccumulator") -> None:
        self._total += later._total
        self._weight += later._weight
        self._deepest.merge(later._deepest)

    def result(self, most: float = math.inf) -> Drawdown:
        """Return the drawdown, which can be no deeper than `most`."""
        if self._reason:
            return Drawdown(reason=self._reason)
        return Drawdown(mean=self._total / self._weight, risk=self._deepest.figures(0, most))


class Losses:
    """Accumulates the losses and the drawdowns of every factor."""

    def __init__(
        self,
        origins: Mapping[str, PathOrigin],
        horizons: dict[int, str | None],
        plan: TailPlan,
        settings: Simulation,
    ) -> None:
        """`horizons` are as in `LossAccumulator`."""
        self._origins = origins
        levels = [name for name, origin in origins.items() if origin.kind == "level"]
        self.falls = {name: LossAccumulator(plan, horizons) for name in origins}
        self.rises = {name: LossAccumulator(plan, horizons) for name in levels}
        self.drawdowns = {name: DrawdownAccumulator(plan, settings) for name in origins}

    def merge(self, later: "Losses") -> None:
        for name in self.falls:
            self.falls[name].merge(later.falls[name])
            self.drawdowns[name].merge(later.drawdowns[name])
        for name in self.rises:
            self.rises[name].merge(later.rises[name])

    def add(self, block: Block, columns: Integers, deepest_falls: Matrix) -> None:
        """Take in a block, the positions of the horizons in it, and its drawdowns by factor and path."""
        first, weights = block.first_path, block.weights
        by_factor = zip(self._origins.items(), block.values, deepest_falls, strict=True)
        for (name, origin), values, deepest in by_factor:
            gains = origin.gains_at(values, columns)
            self.falls[name].add(first, -gains, weights=weights)
            self.drawdowns[name].add(first, deepest, weights)
            if name in self.rises:
                self.rises[name].add(first, gains, weights=weights)


def confidence_levels(risk: Risk) -> tuple[float, ...]:
    """Return the levels of the report's figures and of the limits, ascending."""
    return tuple(sorted({*risk.levels, *(limit.level for limit in risk.limits)}))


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
