"""Which level, horizons and factors a report puts forward."""

from collections.abc import Sequence
from dataclasses import dataclass

from volsim.analysis.risk.report import Report
from volsim.analysis.risk.sample import PathSample, headline_horizons
from volsim.analysis.risk.var_es import RiskFigure
from volsim.render.document import MOST_CHARTED, left_out
from volsim.render.formats import Unit, loss_unit

REGULATORY_LEVEL = 0.975


@dataclass(frozen=True)
class Subject:
    """Something that can lose: the portfolio, or a factor that falls or rises."""

    name: str
    figures: Sequence[RiskFigure]
    positions: dict[str, float]
    relative: bool = False
    """Whether a loss is a share of a price."""

    @property
    def unit(self) -> Unit:
        return loss_unit([figure.var for figure in self.figures], self.relative)

    def at(self, horizon: int, level: float) -> RiskFigure:
        return next(f for f in self.figures if (f.horizon, f.level) == (horizon, level))


class Focus:
    """A report, with its headline level and horizons, and its factors in order of interest."""

    def __init__(self, report: Report, sample: PathSample | None) -> None:
        self.report, self.sample = report, sample
        figures = next(iter(report.factors.values())).risk
        known = [figure for figure in figures if figure.var is not None] or figures
        self.level = min((f.level for f in known), key=lambda level: abs(level - REGULATORY_LEVEL))
        self.horizons = headline_horizons(sorted({figure.horizon for figure in known}))
        self.names, self._order = list(report.factors), "first factors"
        self.portfolio = None
        if report.portfolio:
            self.portfolio = Subject("Portfolio", report.portfolio.risk, report.portfolio.positions)
            shares = self.portfolio.at(self.horizons[0], self.level).es_contributions
            if shares and len(self.names) > MOST_CHARTED:
                self.names.sort(key=lambda name: -abs(shares.get(name, 0)))
                self._order = "factors with the largest ES contributions"

    def subjects(self, name: str) -> list[Subject]:
        """Return a price's fall, or a level's fall and its rise."""
        factor = self.report.factors[name]
        if factor.risk_rise is None:
            return [Subject(name, factor.risk, {name: 1}, relative=True)]
        return [
            Subject(f"{name} fall", factor.risk, {name: 1}),
            Subject(f"{name} rise", factor.risk_rise, {name: -1}),
        ]

    def left_out(self, most: int = MOST_CHARTED) -> list[str]:
        """Return the remark that only the first factors are shown, if there are more."""
        return left_out(len(self.names), most, self._order)
