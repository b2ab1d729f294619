"""The backtest of each factor and of the portfolio."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from volsim.analysis.backtest import coverage, scores
from volsim.analysis.backtest.coverage import LIGHTS, Light
from volsim.analysis.backtest.rolling import (
    Forecasts,
    Quantities,
    backtest_draws,
    fit_before,
    refit_schedule,
)
from volsim.config.sections import Backtest
from volsim.config.settings import Config
from volsim.core.errors import InputError, NumericalError
from volsim.core.records import Record
from volsim.core.version import __version__
from volsim.data.history import History, date_text
from volsim.numerics.arrays import Cube, Matrix
from volsim.portfolio.valuation import Valuation, gains_of
from volsim.simulation.executor import Cluster, Workers, in_order

PORTFOLIO = "portfolio"
_BASEL_DAYS = 250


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
        """Yield the name and the tests of the portfolio, if there is one, and of each factor."""
        yield from [(PORTFOLIO, self.portfolio)] if self.portfolio else []
        yield from self.factors.items()

    def at_or_beyond(self, light: Light) -> list[str]:
        """Describe each subject and level whose traffic light is this one, or worse."""
        return [
            f"{name} is {tests.traffic_light} at {100 * tests.level:g}%"
            for name, tested in self.subjects()
            for tests in tested.levels
            if LIGHTS.index(tests.traffic_light) >= LIGHTS.index(light)
        ]


@dataclass(frozen=True)
class BacktestResult:
    """A backtest's report, and the daily forecasts behind it in the order of its `subjects`."""

    report: BacktestReport
    daily: list[Forecasts]


@dataclass(frozen=True)
class _Task:
    """One refit: the rows of a history to forecast, for its factors or for some positions."""

    history: History
    rows: range
    positions: Mapping[str, float] | None


def backtest(
    config: Config, history: History, threads: Workers, progress: Callable[[int, int], None]
) -> BacktestResult:
    """Backtest each factor and the portfolio.

    `progress` hears how many refits are done, of how many.
    """
    settings, levels = config.backtest, config.risk.levels
    # A marginal model is tested on all of its factor's own dates; the portfolio needs shared ones.
    histories = (
        [history] if config.joint_model else [History((series,)) for series in history.series]
    )
    subjects: list[tuple[History, Mapping[str, float] | None]] = [
        (part, None) for part in histories
    ]
    if config.portfolio:
        positions = config.portfolio.positions
        subjects.append(
            (
                History(
                    tuple(
                        s
                        for s in history.series
                        if config.joint_model or s.factor.name in positions
                    )
                ),
                positions,
            )
        )
    simulates = config.portfolio or settings.horizon > 1
    if simulates and settings.paths * (1 - levels[-1]) < 10:
        raise InputError(
            f"{settings.paths:,} paths are too few for the level {levels[-1]}; raise backtest.paths"
        )
    tasks = [
        _Task(part, rows, positions)
        for part, positions in subjects
        for rows in refit_schedule(config, part, settings.horizon)
    ]

    refits: dict[str | None, list[tuple[list[Forecasts], str, bool]]] = {}
    # Quick fits alone hold the GIL for most of their time, so more threads would slow them.
    workers = threads if simulates or isinstance(threads, Cluster) else 1
    results = in_order(lambda task: _forecast(config, task), tasks, workers)
    for done, by_subject in enumerate(results, start=1):
        for name, entry in by_subject.items():
            refits.setdefault(name, []).append(entry)
        progress(done, len(tasks))

    tested, daily = {}, {}
    for name, entries in refits.items():
        daily[name] = Forecasts.joined([part for parts, _, _ in entries for part in parts])
        if not np.isfinite(daily[name].es).all():
            raise NumericalError(
                f"{name or PORTFOLIO}: some forecasts are not finite; use a thinner-tailed model"
            )
        tested[name] = _tested(config, daily[name], entries, history.series[0].dated)
    warnings = [
        f"{name or PORTFOLIO}: {tests.unconverged_refits} of {tests.refits} "
        "refits did not converge, and were used as they stood"
        for name, tests in tested.items()
        if tests.unconverged_refits
    ]
    report = BacktestReport(
        version=__version__,
        settings=settings,
        seed=backtest_draws(config, settings.paths).seed,
        data_sha256=history.digest(),
        warnings=[*history.warnings, *warnings],
        portfolio=tested.get(None),
        factors={name: tests for name, tests in tested.items() if name is not None},
    )
    return BacktestResult(
        report, [daily[name] for name in sorted(daily, key=lambda name: name is not None)]
    )


def _forecast(config: Config, task: _Task) -> dict[str | None, tuple[list[Forecasts], str, bool]]:
    """Refit once, and return the forecasts, the model's label and whether it converged.

    The result is keyed by factor, or by None for the portfolio.
    """
    settings, levels = config.backtest, config.risk.levels
    window = fit_before(config, task.history, task.rows)
    labels: dict[str | None, str] = {
        f.name: m.label
        for f, m in zip(task.history.factors, window.model.factor_models, strict=True)
    }
    if task.positions is None and settings.horizon == 1:
        chunks = [window.one_step(levels)]
    else:
        quantities = np.asarray if task.positions is None else _profit(task.history, task.positions)
        chunks = window.simulated(
            quantities, [settings.horizon], levels, backtest_draws(config, settings.paths)
        )[settings.horizon]
    if task.positions is not None:
        labels = {None: window.model.dependence_model.label}
    return {
        name: ([chunk[index] for chunk in chunks], label, window.converged)
        for index, (name, label) in enumerate(labels.items())
    }


def _profit(history: History, positions: Mapping[str, float]) -> Quantities:
    """Return the function that values the positions under changes summed over a horizon."""
    valuation = Valuation(positions, [factor.name for factor in history.factors])

    def profit(changes: Cube) -> Matrix:
        kinds = (factor.kind for factor in history.factors)
        return valuation.pnl(list(map(gains_of, changes, kinds)))[None]

    return profit


def _tested(
    config: Config,
    forecasts: Forecasts,
    entries: list[tuple[list[Forecasts], str, bool]],
    dated: bool,
) -> SubjectTests:
    """Test all the forecasts of one subject. `entries` holds the result of each refit."""
    horizon, labels = config.backtest.horizon, {label for _, label, _ in entries}
    return SubjectTests(
        model=labels.pop() if len(labels) == 1 else "auto",
        first_date=date_text(forecasts.dates[0]) if dated else None,
        last_date=date_text(forecasts.dates[-1]) if dated else None,
        refits=len(entries),
        unconverged_refits=sum(not converged for _, _, converged in entries),
        uniformity_p=coverage.uniformity(forecasts.probability, horizon),
        log_score=scores.finite_mean(-forecasts.log_density),
        levels=[
            level_tests(forecasts, column, level, horizon)
            for column, level in enumerate(config.risk.levels)
        ],
    )


def level_tests(forecasts: Forecasts, column: int, level: float, horizon: int) -> LevelTests:
    """Test the forecasts at one confidence level, which is in the given column of VaR and ES."""
    p, es = 1 - level, forecasts.es[:, column]
    hits = forecasts.outcome < -forecasts.var[:, column]
    z2 = z2_p = None
    if es.min() > 0:
        z2, z2_p = coverage.acerbi_szekely(
            hits * forecasts.outcome / es, forecasts.tail_draw[:, column] / es, p, horizon
        )
    return LevelTests(
        level=level,
        observations=len(hits),
        exceptions=int(hits.sum()),
        exception_rate=float(hits.mean()),
        kupiec_p=coverage.p_value(coverage.kupiec, hits, p, horizon),
        christoffersen_p=coverage.p_value(coverage.conditional_coverage, hits, p, horizon),
        independence_p=coverage.p_value(coverage.independence, hits, p, horizon),
        traffic_light=coverage.traffic_light(hits, p, horizon),
        recent_exceptions=int(hits[-_BASEL_DAYS:].sum()),
        z2=z2,
        z2_p=z2_p,
        du_escanciano_p=coverage.p_value(coverage.du_escanciano, forecasts.probability, p, horizon),
        fz0=scores.finite_mean(scores.fz0(forecasts, column, level)),
        quantile_score=float(scores.quantile_score(forecasts, column, level).mean()),
    )
