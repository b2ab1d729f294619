"""What a backtest tested, in the order and the units in which a reader sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from volsim.analysis.backtest import coverage
from volsim.analysis.backtest.backtest import BacktestResult
from volsim.analysis.backtest.coverage import LIGHTS, Light
from volsim.analysis.backtest.fans import HorizonTests
from volsim.analysis.backtest.levels import VarSeries
from volsim.analysis.backtest.report import ACTUAL, PORTFOLIO, REPORTED, SubjectTests, VarTests
from volsim.numerics.arrays import Vector
from volsim.render.formats import Unit, loss_unit
from volsim.render.headline import HEADLINE_LEVEL, headline_level

_IN_A_SENTENCE = {
    PORTFOLIO: "the portfolio",
    ACTUAL: "the actual P&L",
    REPORTED: "the reported VaR",
}


class Zone(NamedTuple):
    """One traffic light, with the count of exceptions behind it."""

    light: Light
    level: float
    exceptions: int
    observations: int
    recent: bool

    @property
    def expected(self) -> float:
        return self.observations * (1 - self.level)

    @property
    def severity(self) -> tuple[int, bool, bool, float]:
        """A key by which the worst light is the largest, and the headline one wins a tie."""
        ratio = self.exceptions / self.expected
        return LIGHTS.index(self.light), not self.recent, self.level == HEADLINE_LEVEL, ratio


def zones_of(tests: VarTests) -> list[Zone]:
    """Return the light of the whole sample, and then the recent one if it says something else."""
    zones = [Zone(tests.traffic_light, tests.level, tests.exceptions, tests.observations, False)]
    if tests.recent_traffic_light and tests.recent_observations < tests.observations:
        counts = tests.recent_exceptions, tests.recent_observations
        zones.append(Zone(tests.recent_traffic_light, tests.level, *counts, True))
    return zones


@dataclass(frozen=True)
class Subject:
    """A factor's falls or rises, the portfolio, the actual P&L or the reported VaR."""

    name: str
    kind: Literal["price", "level", "money"]
    currency: str | None
    levels: Sequence[VarTests]
    days: Sequence[VarSeries]
    """The forecasts and the outcomes behind each of `levels`."""
    model: SubjectTests | None
    """The tests of the model's whole distribution, which a reported VaR does not have."""
    overlap: int
    """The number of forecasts that share a day."""

    @property
    def phrase(self) -> str:
        """The name as it stands within a sentence."""
        return _IN_A_SENTENCE[self.name] if self.kind == "money" else self.name

    @property
    def title(self) -> str:
        """The name as it stands at the start of a heading."""
        return self.name[0].upper() + self.name[1:] if self.kind == "money" else self.name

    @property
    def dated(self) -> bool:
        return self.model is None or self.model.first_date is not None

    @property
    def term(self) -> Sequence[HorizonTests]:
        return self.model.term if self.model else []

    @property
    def headline(self) -> VarTests:
        """The tests at 99%, or else at the highest level."""
        by_level = {tests.level: tests for tests in self.levels}
        return by_level[headline_level(by_level)]

    @property
    def worst(self) -> Zone:
        zones = (zone for tests in self.levels for zone in zones_of(tests))
        return max(zones, key=lambda zone: zone.severity)

    @property
    def independent_forecasts(self) -> int:
        return coverage.independent_forecasts(self.headline.observations, self.overlap)

    @property
    def unit_name(self) -> str:
        if self.kind == "money":
            return self.currency or "the currency of the P&L"
        return "percent of the price" if self.kind == "price" else "the factor's own unit"

    def series(self, tests: VarTests) -> VarSeries:
        return next(
            days for each, days in zip(self.levels, self.days, strict=True) if each is tests
        )

    def shown(self, losses: ArrayLike) -> Vector:
        """Turn a price's log losses into shares of the price, which cannot pass 100%."""
        values = np.asarray(losses, float)
        return -np.expm1(-values) if self.kind == "price" else values

    def unit(self, losses: ArrayLike) -> Unit:
        """Return what writes these losses, once `shown` has converted them."""
        return loss_unit([float(np.median(np.abs(losses)))], relative=self.kind == "price")

    def var_text(self, tests: VarTests, mean: bool = False) -> str:
        """Write the last VaR that was tested, or the mean of all."""
        var = self.shown(self.series(tests).var)
        text = self.unit(var)(float(var.mean() if mean else var[-1]))
        return f"{text} {self.currency}" if self.currency else text


def subjects_of(result: BacktestResult) -> tuple[list[Subject], list[Subject]]:
    """Return the subjects that are money, and the factors with the worst lights first."""
    report, money, factors = result.report, [], []
    for (name, tested), forecasts in zip(report.subjects(), result.daily, strict=True):
        days = [VarSeries.of(forecasts, i, tests.level) for i, tests in enumerate(tested.levels)]
        rest = tested.levels, days, tested, report.settings.horizon
        if tested is report.portfolio or (report.pnl and tested is report.pnl.model):
            money.append(Subject(name, "money", report.currency, *rest))
        else:
            kind = report.factor_kinds[name] if tested is report.factors.get(name) else "level"
            factors.append(Subject(name, kind, None, *rest))
    if report.pnl and (reported := report.pnl.reported):
        money.append(
            Subject(REPORTED, "money", report.currency, reported, result.reported, None, 1)
        )
    return money, sorted(factors, key=lambda subject: subject.worst.severity, reverse=True)
