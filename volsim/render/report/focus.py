"""Which level, horizons and factors a report puts forward."""

from collections.abc import Sequence
from dataclasses import dataclass

from volsim.analysis.plausibility.check import Check
from volsim.analysis.risk.report import Report
from volsim.analysis.risk.sample import PathSample, headline_horizons
from volsim.analysis.risk.var_es import RiskFigure
from volsim.render.document import MOST_CHARTED, left_out
from volsim.render.formats import Unit, loss_unit
from volsim.render.report.doubts import Doubts

REGULATORY_LEVEL = 0.975
_MOST_TENORS = 3  # of a curve whose tenors are all listed as factors


@dataclass(frozen=True)
class Subject:
    """Something that can lose: the portfolio, or a factor that falls or rises."""

    name: str
    figures: Sequence[RiskFigure]
    factor: str | None
    """The factor, or None for the portfolio."""
    doubts: Sequence[Check]
    """The failed checks that undermine its figures."""
    relative: bool = False
    """Whether a loss is a share of a price."""
    has_es: bool = True
    """Whether its ES exists. If not, the figures hold none."""
    rises: bool = False
    """Whether a rise counts as the loss."""

    @property
    def unit(self) -> Unit:
        return loss_unit([figure.var for figure in self.figures], self.relative)

    def at(self, horizon: int, level: float) -> RiskFigure:
        return next(f for f in self.figures if (f.horizon, f.level) == (horizon, level))


class Focus:
    """A report, with its headline level and horizons, and its factors in order of interest."""

    def __init__(self, report: Report, sample: PathSample | None) -> None:
        self.report, self.sample, self.doubts = report, sample, Doubts(report)
        figures = next(iter(report.factors.values())).risk
        known = [figure for figure in figures if figure.var is not None] or figures
        self.level = min((f.level for f in known), key=lambda level: abs(level - REGULATORY_LEVEL))
        self.horizons = headline_horizons(sorted({figure.horizon for figure in known}))
        self.names, self._order = list(report.factors), "first factors"
        self.portfolio = None
        if report.portfolio:
            figures, has_es = report.portfolio.risk, report.portfolio_has_es
            if not has_es:
                without = dict.fromkeys(("es", "es_interval", "es_contributions"))
                figures = [figure.model_copy(update=without) for figure in figures]
            doubts = self.doubts.on_portfolio
            self.portfolio = Subject("Portfolio", figures, None, doubts, has_es=has_es)
            shares = self.portfolio.at(self.horizons[0], self.level).es_contributions
            if shares and len(self.names) > MOST_CHARTED:
                held = set(report.portfolio.factors)
                self.names.sort(key=lambda name: (-abs(shares.get(name, 0)), name not in held))
                self._order = "factors with the largest ES contributions"
        minor = _minor_tenors(report)
        leading = [name for name in self.names if name not in minor]
        self.unlisted = [] if sample else [name for name in self.names if name in minor]
        """The tenors that a terminal shows only as part of their curve. A page lists them last."""
        self.names = sorted(self.names, key=minor.__contains__) if sample else leading

    def subjects(self, name: str) -> list[Subject]:
        """Return a price's fall, or a level's fall and its rise."""
        factor, doubts = self.report.factors[name], self.doubts.on_factor[name]
        if factor.risk_rise is None:
            return [Subject(name, factor.risk, name, doubts, relative=True)]
        return [
            Subject(f"{name} fall", factor.risk, name, doubts),
            Subject(f"{name} rise", factor.risk_rise, name, doubts, rises=True),
        ]

    def left_out(self, most: int = MOST_CHARTED) -> list[str]:
        """Return the remark that only the first factors are shown, if there are more."""
        return left_out(len(self.names), most, self._order)


def _minor_tenors(report: Report) -> set[str]:
    """Return the tenors of long curves that are not held or limited, and do not define the slope."""
    minor = {
        tenor
        for curve in report.curves.values()
        if len(curve.tenors) > _MOST_TENORS
        for tenor in curve.tenors.keys() - set(curve.slope_tenors)
    }
    held = report.portfolio.positions if report.portfolio else {}
    return minor.difference(held, (limit.factor for limit in report.limits))
