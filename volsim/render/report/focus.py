"""Which level, horizons and factors a report puts forward."""

from collections.abc import Sequence
from dataclasses import dataclass

from volsim.analysis.plausibility.check import Check
from volsim.analysis.risk.report import Report
from volsim.analysis.risk.sample import PathSample, headline_horizons
from volsim.analysis.risk.var_es import RiskFigure
from volsim.render.document import MOST_CHARTED, Fold, Part, left_out
from volsim.render.formats import Unit, horizon_text, loss_unit
from volsim.render.report.doubts import Doubts

# The Basel Committee's levels: VaR is backtested at 99%, and capital rests on ES at 97.5%.
_VAR_LEVEL, _ES_LEVEL = 0.99, 0.975
_MOST_TENORS = 3  # of a curve whose tenors are all listed as factors
FEW_FACTORS = 3
"""With more factors than this, their tables are folded on a page and abridged on a terminal."""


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
    """A report, with its headline levels and horizons, and its factors in order of interest."""

    def __init__(self, report: Report, sample: PathSample | None) -> None:
        self.report, self.sample, self.doubts = report, sample, Doubts(report)
        figures = next(iter(report.factors.values())).risk
        known = [figure for figure in figures if figure.var is not None] or figures
        self.levels = sorted({figure.level for figure in known})
        self.var_level, self.es_level = (
            min(self.levels, key=lambda level: abs(level - usual))
            for usual in (_VAR_LEVEL, _ES_LEVEL)
        )
        self.horizons = headline_horizons(sorted({figure.horizon for figure in known}))
        self.portfolio = None
        if report.portfolio:
            figures, has_es = report.portfolio.risk, report.portfolio_has_es
            if not has_es:
                without = dict.fromkeys(("es", "es_interval", "es_contributions"))
                figures = [figure.model_copy(update=without) for figure in figures]
            doubts = self.doubts.on_portfolio
            self.portfolio = Subject("Portfolio", figures, None, doubts, has_es=has_es)
        self.minor_tenors = _minor_tenors(report)
        """The tenors that a brief shows only as part of their curve, and that come last elsewhere."""
        self.names, self.order = self._ordered_names()
        self.leading = [name for name in self.names if name not in self.minor_tenors]

    def _ordered_names(self) -> tuple[list[str], str]:
        """Return the factors with the most important first, if they are many, and a phrase for that."""
        report, names, order = self.report, list(self.report.factors), "first factors"
        if len(names) - len(self.minor_tenors) > FEW_FACTORS:
            names.sort(key=self._riskiest_first)
            order = "factors with the largest VaR"
            if self.portfolio and report.portfolio:
                shares = self.portfolio.at(self.horizons[0], self.es_level).es_contributions or {}
                held = set(report.portfolio.factors)
                names.sort(key=lambda name: (-abs(shares.get(name, 0)), name not in held))
                order = "factors that matter most to the portfolio"
        return sorted(names, key=self.minor_tenors.__contains__), order

    def _riskiest_first(self, name: str) -> tuple[bool, float]:
        """Order the prices by their VaR. Levels follow, since their units cannot be compared."""
        fall = self.subjects(name)[0]
        var = fall.at(self.horizons[-1], self.var_level).var or 0.0
        return not fall.relative, -var * fall.relative

    @property
    def currency(self) -> str:
        """What the portfolio's money is called."""
        return (
            self.report.portfolio and self.report.portfolio.currency
        ) or "the positions' currency"

    def when(self, steps: int) -> str:
        """Write a horizon as a duration."""
        return horizon_text(steps, self.report.horizon_names)

    def folded(self, title: str, parts: Sequence[Part]) -> list[Part]:
        """Fold the detail of the factors away, if they are many."""
        return [Fold(title, parts)] if len(self.names) > FEW_FACTORS and parts else list(parts)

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
        return left_out(len(self.names), most, self.order)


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
