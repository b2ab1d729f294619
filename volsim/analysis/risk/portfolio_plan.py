"""The part of measuring a portfolio that does not depend on the paths."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsim.analysis.risk.losses import (
    supported_horizons,
)
from volsim.config.sections import Risk
from volsim.core.errors import InputError
from volsim.numerics.arrays import Matrix
from volsim.portfolio.valuation import Gains, Valuation, Valuer
from volsim.simulation.scenarios import ScenarioHeader

MOST_STANDALONE = 100
"""With more positions than this, each gets its contribution to ES but no VaR and ES of its own."""
VALUES_AT_ONCE = 2**22  # 32 MB of P&L, however many parts there are
_MOST_REVALUATIONS = 5_000
"""With more instruments times steps than this, the drawdown would take most of the report's time."""


@dataclass(frozen=True)
class PortfolioPlan:
    """What is worked out about a portfolio once, and then shared by every piece of the paths."""

    valuation: Valuation
    horizons: list[int]
    steps: Sequence[int]
    """The written steps at which the factors' levels are known."""
    needed: list[list[int]]
    """The steps whose gains give the P&L at each horizon."""
    parts: list[tuple[str, str]]
    """The column and the name of each part that has a VaR and an ES of its own."""
    valuer: Valuer
    """Values the whole portfolio, and then each of `parts`."""
    benchmark: Valuer | None
    no_drawdown: str | None
    writes_pnl: bool

    @classmethod
    def of(
        cls, valuation: Valuation, header: ScenarioHeader, risk: Risk, writes_pnl: bool = False
    ) -> "PortfolioPlan":
        horizons, steps = supported_horizons(header, risk), header.steps_with_levels
        require_steps(valuation, horizons, steps)
        by_column = dict(valuation.groups)
        if len(valuation.positions) <= MOST_STANDALONE:
            by_column.setdefault("id", valuation.positions)
        members = {
            (column, name): rows
            for column, groups in by_column.items()
            for name, rows in groups.items()
        }
        ageing = sum(not holding.instrument.is_perpetual for holding in valuation.holdings)
        no_drawdown = None
        if ageing * len(steps) > _MOST_REVALUATIONS:
            no_drawdown = (
                f"a drawdown would revalue {ageing:,} instruments at each of {len(steps):,} steps"
            )
        return cls(
            valuation,
            horizons,
            steps,
            [list(valuation.steps_needed([horizon])) for horizon in horizons],
            list(members),
            valuation.of_parts([range(len(valuation.holdings)), *members.values()]),
            valuation.of_benchmark() if valuation.benchmark else None,
            no_drawdown,
            writes_pnl,
        )

    @property
    def groups(self) -> list[tuple[str, str]]:
        """The first of `parts`, which are the groups."""
        return [part for part in self.parts if part[0] in self.valuation.groups]

    @functools.cached_property
    def _each_holding(self) -> Valuer:
        return self.valuation.of_parts([[row] for row in range(len(self.valuation.holdings))])

    def losses_by_holding(self, horizon: int, kept: Matrix, weights: Matrix) -> Matrix:
        """Return each holding's loss, summed over some paths with each column of `weights`.

        A row of `kept` holds one path's gains on each factor, at the steps that the horizon needs.
        """
        factors, steps = self.valuation.factors, self.needed[self.horizons.index(horizon)]
        total = np.zeros((len(self.valuation.holdings), weights.shape[1]))
        at_once = max(1, VALUES_AT_ONCE // len(total))
        for first in range(0, len(kept), at_once):
            paths = slice(first, first + at_once)
            gains: Gains = dict(
                zip(factors, np.split(kept[paths], len(factors), axis=1), strict=True)
            )
            total -= self._each_holding.pnl(gains, steps, [horizon])[..., 0] @ weights[paths]
        return total


def require_steps(valuation: Valuation, horizons: Sequence[int], written: Sequence[int]) -> None:
    """Refuse paths that leave out a step on which the P&L at some horizon depends."""
    for step, user in valuation.steps_needed(horizons).items() if horizons else ():
        if step not in written:
            raise InputError(
                f"{user} needs the market at step {step}, which is not written; add it to "
                "simulation.steps, or write every step"
            )
