"""Measuring the risk and the return of the portfolio, of its groups and of its positions."""

from collections.abc import Mapping, Sequence

import numpy as np

from volsim.analysis.plausibility.outcomes import PortfolioOutcome
from volsim.analysis.risk.cumulative import RunningMoments
from volsim.analysis.risk.losses import (
    DrawdownAccumulator,
    LossAccumulator,
)
from volsim.analysis.risk.origin import PathOrigin
from volsim.analysis.risk.percentiles import PercentileAccumulator
from volsim.analysis.risk.portfolio_plan import MOST_STANDALONE, VALUES_AT_ONCE, PortfolioPlan
from volsim.analysis.risk.portfolio_report import (
    Diversification,
    PartReport,
    PartRisk,
    PortfolioReport,
    PortfolioReturn,
)
from volsim.analysis.risk.scan import deepest_falls
from volsim.analysis.risk.var_es import RiskFigure
from volsim.analysis.risk.weights import Weights, select
from volsim.analysis.risk.worst_losses import TailPlan
from volsim.config.sections import Simulation
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.portfolio.valuation import Gains
from volsim.simulation.paths import Block

_TOO_MANY = f"there are over {MOST_STANDALONE} positions; add `id` to portfolio.group_by"


class PortfolioAccumulator:
    """Accumulates the tails of the portfolio and of its parts.

    A path in the portfolio's tail is kept with its factors' gains, from which each position is valued
    only once the path is sure to stay there. So memory does not grow with the number of positions.
    """

    def __init__(
        self,
        plan: PortfolioPlan,
        reasons: dict[int, str | None],
        tails: TailPlan,
        settings: Simulation,
    ) -> None:
        self._plan, self._levels = plan, tails.levels
        self.losses = LossAccumulator(tails, reasons, plan.losses_by_holding)
        self._gains, *self._parts = (
            LossAccumulator(tails, reasons) for _ in range(1 + len(plan.parts))
        )
        self.pnl, self._active = (
            RunningMoments(len(plan.horizons)),
            RunningMoments(len(plan.horizons)),
        )
        self._percentiles = PercentileAccumulator(tails.paths, ["pnl"], plan.horizons)
        self._drawdown = DrawdownAccumulator(tails, settings, plan.no_drawdown)
        self.unwritten: list[tuple[int, Cube, Weights]] = []
        """Blocks of the P&L of the portfolio and its groups, with their first paths and weights."""

    def add(self, block: Block, origins: Sequence[PathOrigin]) -> Matrix:
        """Take in the next block of paths, and return its P&L at the horizons."""
        plan, valuation = self._plan, self._plan.valuation
        first_path, weights = block.first_path, block.weights
        gains = {
            factor: origins[factor].gains(block.values[factor])[:, : len(plan.steps)]
            for factor in valuation.factors
        }
        if self._drawdown.is_possible:
            at_each_step = valuation.pnl(gains, plan.steps, plan.steps)
            self._drawdown.add(first_path, deepest_falls(at_each_step), weights)
        if not plan.horizons:
            return np.empty((block.paths, 0))
        at_once = max(1, VALUES_AT_ONCE // ((1 + len(plan.parts)) * len(plan.horizons)))
        pnl = []
        for first in range(0, block.paths, at_once):
            paths = slice(first, first + at_once)
            some = {key: x[paths] for key, x in gains.items()}
            pnl.append(self._add_pnl(first_path + first, some, select(weights, paths)))
        return np.concatenate(pnl)

    def _add_pnl(self, first_path: int, gains: Gains, weights: Weights) -> Matrix:
        plan, valuation = self._plan, self._plan.valuation
        whole, *parts = by_part = plan.valuer.pnl(gains, plan.steps, plan.horizons)
        if plan.writes_pnl:
            self.unwritten.append((first_path, by_part[: 1 + len(plan.groups)].copy(), weights))
        kept = [
            np.hstack([x[:, np.searchsorted(plan.steps, steps)] for x in gains.values()])
            for steps in plan.needed
        ]
        self.losses.add(first_path, -whole, kept, weights)
        self._gains.add(first_path, whole.copy(), weights=weights)
        self.pnl.add(whole, weights)
        self._percentiles.add(first_path, whole.T[None], weights)
        for accumulator, pnl in zip(self._parts, parts, strict=True):
            accumulator.add(first_path, -pnl, weights=weights)
        if plan.benchmark:
            self._active.add(
                whole / valuation.value - plan.benchmark.pnl(gains, plan.steps, plan.horizons)[0],
                weights,
            )
        return np.array(whole)  # a view would keep every part's P&L alive

    def merge(self, later: "PortfolioAccumulator") -> None:
        for mine, theirs in zip(self._tails, later._tails, strict=True):
            mine.merge(theirs)
        self.pnl.merge(later.pnl)
        self._percentiles.merge(later._percentiles)
        self._active.merge(later._active)
        self._drawdown.merge(later._drawdown)
        self.unwritten += later.unwritten

    def outcome(self) -> PortfolioOutcome:
        """Return what the plausibility checks need to know of the portfolio."""
        valuation = self._plan.valuation
        short = [valuation.today.factors[index].name for index in valuation.unbounded]
        return PortfolioOutcome(valuation.held, short, self.pnl.dispersion(), self.losses.tail())

    @property
    def _tails(self) -> list[LossAccumulator]:
        return [self.losses, self._gains, *self._parts]

    def result(self) -> PortfolioReport:
        """Return the report, once every path has been seen."""
        valuation = self._plan.valuation
        figures = self.losses.figures(most=valuation.largest_loss)
        shares = self._contributions(figures)
        standalone = {
            part: tail.figures() for part, tail in zip(self._plan.parts, self._parts, strict=True)
        }

        def reports(column: str, groups: Mapping[str, list[int]]) -> dict[str, PartReport]:
            described = {
                name: PartReport(
                    value=sum(valuation.holdings[row].value for row in rows),
                    risk=_part_risk(figures, standalone.get((column, name)), shares, rows),
                )
                for name, rows in groups.items()
            }
            return dict(sorted(described.items(), key=lambda item: -_weight_in_es(item[1])))

        groups = {column: reports(column, members) for column, members in valuation.groups.items()}
        by_position = reports("id", valuation.positions)
        benefits = {
            column: _diversification(figures, parts)
            for column, parts in {**groups, "id": by_position}.items()
        }
        risk = []
        for index, figure in enumerate(figures):
            by_name = {
                name: by_position[name].risk[index].es_contribution for name in valuation.positions
            }
            risk.append(
                figure
                if figure.es is None
                else figure.model_copy(update={"es_contributions": by_name})
            )
        return PortfolioReport(
            positions=valuation.sizes,
            value=valuation.value,
            currency=valuation.today.currency or None,
            factors=valuation.held,
            risk=risk,
            returns=self._returns(),
            quantiles=self._percentiles.table["pnl"],
            groups=groups,
            by_position=by_position,
            diversification={column: benefit for column, benefit in benefits.items() if benefit},
            drawdown=self._drawdown.result(),
            worst_paths=self.losses.worst_paths(),
        )

    def _contributions(self, figures: Sequence[RiskFigure]) -> list[Vector | None]:
        """Return each holding's mean loss in the portfolio's tail, for each figure that has an ES."""
        shares = {
            (horizon, level): losses
            for horizon in self._plan.horizons
            for level, losses in zip(self._levels, self.losses.mean_details(horizon).T, strict=True)
        }
        return [None if f.es is None else shares[f.horizon, f.level] for f in figures]

    def _returns(self) -> list[PortfolioReturn]:
        plan, value = self._plan, self._plan.valuation.value
        if not plan.horizons:
            return []
        pnl, active = self.pnl.dispersion(), self._active.dispersion() if plan.benchmark else None
        upsides = {f.horizon: f.var for f in self._gains.figures() if f.level == self._levels[0]}

        def share(money: float | None) -> float | None:
            return money / value if money is not None and value > 0 else None

        return [
            PortfolioReturn(
                horizon=horizon,
                mean_pnl=pnl.mean[at],
                pnl_volatility=pnl.deviation[at],
                upside_pnl=upsides[horizon],
                mean=share(pnl.mean[at]),
                volatility=share(pnl.deviation[at]),
                upside=share(upsides[horizon]),
                active_return=active.mean[at] if active else None,
                tracking_error=active.deviation[at] if active else None,
            )
            for at, horizon in enumerate(plan.horizons)
        ]


def _part_risk(
    figures: Sequence[RiskFigure],
    standalone: Sequence[RiskFigure] | None,
    shares: Sequence[Vector | None],
    rows: list[int],
) -> list[PartRisk]:
    return [
        PartRisk(
            horizon=figure.horizon,
            level=figure.level,
            var=standalone[index].var if standalone else None,
            es=standalone[index].es if standalone else None,
            es_contribution=None if share is None else float(share[rows].sum()),
            reason=figure.reason if figure.var is None else None if standalone else _TOO_MANY,
        )
        for index, (figure, share) in enumerate(zip(figures, shares, strict=True))
    ]


def _weight_in_es(part: PartReport) -> float:
    """Return the contribution that parts are sorted by: at the first horizon, nearest to 97.5%."""
    known = [figure for figure in part.risk if figure.es_contribution is not None]
    first = min(known, key=lambda figure: (figure.horizon, abs(figure.level - 0.975)), default=None)
    return (first.es_contribution or 0.0) if first else 0.0


def _diversification(
    figures: Sequence[RiskFigure], parts: Mapping[str, PartReport]
) -> list[Diversification]:
    benefits = []
    for figure, *alone in zip(figures, *(part.risk for part in parts.values()), strict=True):
        if figure.es is not None and alone[0].es is not None:
            var, es = (
                sum(getattr(x, key) for x in alone) - getattr(figure, key) for key in ("var", "es")
            )
            benefits.append(
                Diversification(horizon=figure.horizon, level=figure.level, var=var, es=es)
            )
    return benefits
