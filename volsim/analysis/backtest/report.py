"""What a backtest reports."""

from collections.abc import Iterator
from typing import Literal

from volsim.analysis.backtest.coverage import LIGHTS, Light
from volsim.analysis.backtest.fans import HorizonTests
from volsim.config.sections import Backtest
from volsim.core.records import Record

PORTFOLIO = "portfolio"


class LevelTests(Record):
    """The tests and the scores of VaR and ES at one confidence level. A small p-value rejects."""

    level: float
    observations: int
    exceptions: int
    exception_rate: float
    kupiec_p: float
    christoffersen_p: float
    """The p-value of conditional coverage, which tests the rate and the independence together."""
    independence_p: float
    traffic_light: Light
    recent_exceptions: int
    """The number of exceptions in the last 250 forecasts."""
    z2: float | None
    """The ES statistic of Acerbi and Szekely (2014), which is negative if ES is too low."""
    z2_p: float | None
    du_escanciano_p: float
    fz0: float | None
    quantile_score: float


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

    def subjects(self) -> Iterator[tuple[str, SubjectTests]]:
        """Yield the name and the tests of the portfolio, of each factor, and of each level's rises."""
        yield from [(PORTFOLIO, self.portfolio)] if self.portfolio else []
        yield from self.factors.items()
        for name, tested in self.factors.items():
            if tested.levels_rise:
                rises = {"levels": tested.levels_rise, "levels_rise": None, "term": []}
                yield f"{name} rise", tested.model_copy(update=rises)

    def at_or_beyond(self, light: Light) -> list[str]:
        """Describe each subject and level whose traffic light is this one, or worse."""
        return [
            f"{name} is {tests.traffic_light} at {100 * tests.level:g}%"
            for name, tested in self.subjects()
            for tests in tested.levels
            if LIGHTS.index(tests.traffic_light) >= LIGHTS.index(light)
        ]
