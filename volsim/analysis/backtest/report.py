"""What a backtest reports."""

from collections.abc import Iterator, Sequence
from typing import Literal

from volsim.analysis.backtest.coverage import LIGHTS, Light
from volsim.analysis.backtest.fans import HorizonTests
from volsim.config.sections import Backtest
from volsim.core.records import Record
from volsim.data.history import FactorKind

PORTFOLIO, ACTUAL, REPORTED = "portfolio", "actual P&L", "reported VaR"


class ExceptionDay(Record):
    """A loss beyond its VaR."""

    date: str | int
    """The date of the forecast's first step, or its number if the data have no dates."""
    loss: float
    var: float


class VarTests(Record):
    """The tests of VaR at one confidence level. A small p-value rejects."""

    level: float
    observations: int
    exceptions: int
    exception_rate: float
    kupiec_p: float
    christoffersen_p: float
    """The p-value of conditional coverage, which tests the rate and the independence together."""
    independence_p: float
    traffic_light: Light
    """The light of all the forecasts."""
    recent_observations: int
    """The number of forecasts that count as recent: the last 250, or all if there are fewer."""
    recent_exceptions: int
    recent_traffic_light: Light | None
    """The light of the recent forecasts, or None if fewer than 20 of them are independent."""
    quantile_score: float
    exception_days: list[ExceptionDay]


class LevelTests(VarTests):
    """The tests and the scores of VaR and ES at one confidence level."""

    z2: float | None
    """The ES statistic of Acerbi and Szekely (2014), which is negative if ES is too low."""
    z2_p: float | None
    du_escanciano_p: float
    fz0: float | None


class SubjectTests(Record):
    """The backtest of one factor, or of the portfolio."""

    model: str
    first_date: str | None
    last_date: str | None
    refits: int
    unconverged_refits: int
    uniformity_p: float
    """The p-value of the whole forecast distribution, by Kolmogorov and Smirnov."""
    log_score: float | None
    levels: list[LevelTests]
    levels_rise: list[LevelTests] | None = None
    """The same tests of rises, which are given for a rate, a spread or any other level."""
    term: list[HorizonTests] = []
    """The scores and the coverage of the whole distribution, at each of `backtest.horizons`."""


class ReportedTests(VarTests):
    """The tests of one column of reported VaR, against the actual P&L beside it."""

    column: str
    first_date: str
    last_date: str
    dates_without_var: Sequence[str | int]


class PnlTests(Record):
    """The tests against a file of actual P&L. Each of its rows is matched, unmatched or blank."""

    file: str
    column: str
    positive: Literal["profit", "loss"]
    """What a positive number in the file's column is."""
    var_lag: int
    """The number of rows by which a reported VaR precedes the P&L that it is for."""
    rows: int
    matched_rows: int
    carried_dates: Sequence[str | int]
    """The matched rows that have no forecast of their own, and are added to the next step."""
    unmatched_dates: Sequence[str | int]
    blank_dates: Sequence[str | int]
    forecasts_without_pnl: int
    missing_dates: Sequence[str | int]
    """Those of the forecasts without P&L that lie between the file's first and last dates."""
    model: SubjectTests | None
    """The tests of the portfolio's forecasts, with the actual P&L as their outcome."""
    reported: list[ReportedTests]


class BacktestReport(Record):
    """The tests of every factor's forecasts, and of the portfolio's."""

    format: Literal["volsim.backtest/1"] = "volsim.backtest/1"
    version: str
    settings: Backtest
    seed: int
    data_sha256: str
    warnings: list[str]
    portfolio: SubjectTests | None
    factors: dict[str, SubjectTests]
    pnl: PnlTests | None = None
    currency: str | None = None
    """The portfolio's currency, if it names one."""
    factor_kinds: dict[str, FactorKind] = {}
    """Whether each factor's outcome is a price's log return or a level's difference."""
    horizon_names: dict[int, str] = {}
    """Each number of steps in `settings` in words, such as "10 days"."""

    def subjects(self) -> Iterator[tuple[str, SubjectTests]]:
        """Yield the tests of the portfolio, each factor, each level's rises and the actual P&L."""
        yield from [(PORTFOLIO, self.portfolio)] if self.portfolio else []
        yield from self.factors.items()
        for name, tested in self.factors.items():
            if tested.levels_rise:
                rises = {"levels": tested.levels_rise, "levels_rise": None, "term": []}
                yield f"{name} rise", tested.model_copy(update=rises)
        if self.pnl and self.pnl.model:
            yield ACTUAL, self.pnl.model

    def var_tests(self) -> list[tuple[str, Sequence[VarTests]]]:
        """Return the name and the tests at each level of every subject, and of the reported VaR."""
        tests: list[tuple[str, Sequence[VarTests]]] = [(n, t.levels) for n, t in self.subjects()]
        if self.pnl and self.pnl.reported:
            tests.append((REPORTED, self.pnl.reported))
        return tests

    def at_or_beyond(self, light: Light, recent: bool = False) -> list[str]:
        """Describe each subject and level whose light, or recent light, is this one or worse."""
        failures = []
        for name, levels in self.var_tests():
            for tests in levels:
                shown = tests.recent_traffic_light if recent else tests.traffic_light
                period = f" in its last {tests.recent_observations} forecasts" if recent else ""
                if shown in LIGHTS[LIGHTS.index(light) :]:
                    failures.append(f"{name} is {shown} at {100 * tests.level:g}%{period}")
        return failures
