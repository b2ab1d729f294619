"""The backtest of each factor and of the portfolio."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from volsim.analysis.backtest import actual, coverage, scores
from volsim.analysis.backtest.coverage import FEWEST_FORECASTS
from volsim.analysis.backtest.fans import Fans, horizon_tests
from volsim.analysis.backtest.levels import VarSeries, level_tests
from volsim.analysis.backtest.pnl_file import ActualPnl
from volsim.analysis.backtest.report import ACTUAL, PORTFOLIO, BacktestReport, SubjectTests
from volsim.analysis.backtest.revaluation import capped_losses, portfolio_valuation, profit_function
from volsim.analysis.backtest.rolling import (
    Forecasts,
    Prediction,
    Quantities,
    backtest_draws,
    fit_before,
    refit_schedule,
    require_outcome,
)
from volsim.config.durations import Clock
from volsim.config.settings import Config
from volsim.core.errors import InputError, NumericalError, listing
from volsim.core.version import __version__
from volsim.data.history import History, date_text
from volsim.numerics.arrays import Cube, Matrix
from volsim.portfolio.valuation import Pricing, Valuation
from volsim.simulation.executor import Cluster, Workers, in_order


@dataclass(frozen=True)
class BacktestResult:
    """A backtest's report, and the daily forecasts behind it in the order of its `subjects`."""

    report: BacktestReport
    daily: list[Forecasts]
    reported: list[VarSeries] = field(default_factory=list)
    """Each column of reported VaR in the file of actual P&L, from the lowest level up."""


@dataclass(frozen=True)
class _Task:
    """One refit: the rows of a history to forecast, for its factors or for some positions."""

    history: History
    rows: range
    valuation: Valuation | None
    matching: actual.Matching | None = None


class _Subject(NamedTuple):
    """What is forecast: the portfolio if there is no factor, or else a factor's fall or rise."""

    factor: str | None
    rise: bool = False
    actual: bool = False
    """Whether the portfolio's outcome is its actual P&L, and not that of today's positions."""

    @property
    def name(self) -> str:
        return ACTUAL if self.actual else self.factor or PORTFOLIO


_REVALUED, _ACTUAL = _Subject(None), _Subject(None, actual=True)


class _Refit(NamedTuple):
    """One subject's forecasts from one refit."""

    forecasts: list[Forecasts]
    fans: dict[int, list[Fans]]
    """The forecasts of `backtest.horizons`, by horizon. Those of a factor's falls cover its rises."""
    label: str
    converged: bool


def backtest(
    config: Config,
    history: History,
    threads: Workers,
    progress: Callable[[int, int], None],
    pricing: Pricing | None = None,
    pnl: ActualPnl | None = None,
) -> BacktestResult:
    """Backtest each factor and the portfolio, and test any actual P&L.

    `progress` hears how many refits are done, of how many.
    """
    settings, levels = config.backtest, config.risk.levels
    simulates = config.portfolio or config.curves or settings.horizon > 1
    if simulates and settings.paths * (1 - levels[-1]) < 10:
        raise InputError(
            f"{settings.paths:,} paths are too few for the level {levels[-1]}; raise backtest.paths"
        )
    valuation = portfolio_valuation(config, history, pricing) if config.portfolio else None
    tasks, matching = list(_tasks(config, history, valuation)), None
    if pnl and valuation:
        matching = actual.match_dates(pnl, tasks[-1].history, settings)
        if matching.testable:
            tasks = [replace(task, matching=matching) if task.valuation else task for task in tasks]
    if pnl:
        actual.require_a_test(pnl, matching)
    reported = actual.reported_series(pnl) if pnl else []
    refits: dict[_Subject, list[_Refit]] = {}
    # Quick fits alone hold the GIL for most of their time, so more threads would slow them.
    workers = threads if simulates or settings.horizons or isinstance(threads, Cluster) else 1
    results = in_order(lambda task: _forecast(config, task), tasks, workers)
    for done, by_subject in enumerate(results, start=1):
        for subject, refit in by_subject.items():
            refits.setdefault(subject, []).append(refit)
        progress(done, len(tasks))

    durations = settings.horizon, settings.window, settings.refit_every, settings.stride
    names = Clock.of_history(history).names([*durations, *(settings.horizons or [])])
    daily: dict[_Subject, Forecasts] = {}
    tested: dict[_Subject, SubjectTests] = {}
    for subject in sorted(refits, key=lambda s: (s.actual, s.factor is not None, s.rise)):
        daily[subject] = Forecasts.joined([part for r in refits[subject] for part in r.forecasts])
        if not np.isfinite(daily[subject].es).all():
            raise NumericalError(
                f"{subject.name}: some forecasts are not finite; use a thinner-tailed model"
            )
        tests = _tested(config, daily[subject], refits[subject], history.series[0].dated, names)
        if subject.rise:
            falls = _Subject(subject.factor)
            tested[falls] = tested[falls].model_copy(update={"levels_rise": tests.levels})
        else:
            tested[subject] = tests
    warnings = [*history.warnings, *_warnings(tested, settings.horizon, names)]
    if valuation:
        warnings += [*valuation.warnings, *capped_losses(daily[_REVALUED], levels)]
    pnl_tests = None
    if pnl:
        pnl_tests = actual.pnl_tests(pnl, matching, tested.get(_ACTUAL))
        warnings += actual.pnl_warnings(pnl, matching, pnl_tests)
        if _ACTUAL in daily:
            warnings += actual.unlike_the_portfolio(pnl.name, daily[_ACTUAL], daily[_REVALUED])
    report = BacktestReport(
        version=__version__,
        settings=settings,
        seed=backtest_draws(config, settings.paths).seed,
        data_sha256=history.digest(),
        warnings=warnings,
        portfolio=tested.get(_REVALUED),
        factors={s.factor: tests for s, tests in tested.items() if s.factor is not None},
        pnl=pnl_tests,
        currency=(valuation.today.currency or None) if valuation else None,
        factor_kinds={factor.name: factor.kind for factor in history.factors},
        horizon_names=names,
    )
    return BacktestResult(report, list(daily.values()), reported)


def _warnings(
    tested: Mapping[_Subject, SubjectTests], horizon: int, names: Mapping[int, str]
) -> Iterator[str]:
    """Yield what weakens the figures. Subjects with the same weakness share a line."""
    subjects: dict[str, dict[str, None]] = {}
    for subject, tests in tested.items():
        if tests.unconverged_refits and not subject.actual:
            yield (
                f"{subject.name}: {tests.unconverged_refits} of {tests.refits} "
                "refits did not converge, and were used as they stood"
            )
        weaknesses = [term.reason for term in tests.term if term.reason]
        if coverage.independent_forecasts(tests.levels[0].observations, horizon) < FEWEST_FORECASTS:
            weaknesses.append(coverage.no_power(horizon, names[horizon]))
        weaknesses += [
            f"some paths overflowed within {names[term.horizon]}, so there is no CRPS; use a "
            "thinner-tailed model"
            for term in tests.term
            if term.crps is None
        ]
        for weakness in weaknesses:
            subjects.setdefault(weakness, {})[subject.name] = None
    yield from (f"{listing(list(alike))}: {weakness}" for weakness, alike in subjects.items())


def _tasks(config: Config, history: History, valuation: Valuation | None) -> Iterator[_Task]:
    """Yield every refit, and the portfolio's last. A marginal model is tested on its own dates."""

    def part_with(names: Collection[str]) -> History:
        needed = config.modelled_with(names)
        return History(
            tuple(s for s in history.series if config.joint_model or s.factor.name in needed)
        )

    parts = {part.factors: part for part in (part_with([f.name]) for f in history.factors)}
    subjects: list[tuple[History, Valuation | None]] = [(p, None) for p in parts.values()]
    if valuation:
        subjects.append(
            (part_with([valuation.today.factors[i].name for i in valuation.factors]), valuation)
        )
    settings = config.backtest
    for part, held in subjects:
        schedule = refit_schedule(config, part, settings.horizon)
        if settings.horizons:
            require_outcome(
                config, part, settings.horizons[-1], settings.stride, "backtest.horizons"
            )
        yield from (_Task(part, rows, held) for rows in schedule)


def _forecast(config: Config, task: _Task) -> dict[_Subject, _Refit]:
    """Refit once, and forecast until the next refit."""
    settings, levels, factors = config.backtest, config.risk.levels, task.history.factors
    window = fit_before(config, task.history, task.rows)
    rises = [i for i, factor in enumerate(factors) if factor.kind == "level"]

    def falls_and_rises(changes: Cube, steps: Sequence[int]) -> Matrix:
        return np.concatenate([changes[..., -1], -changes[rises, :, -1]])

    quantities: Quantities = falls_and_rises
    checkpoints: Collection[int] = ()
    if task.valuation is None:
        models = window.model.factor_models
        labels = {_Subject(factor.name): models[i].label for i, factor in enumerate(factors)}
        labels |= {_Subject(factors[i].name, rise=True): models[i].label for i in rises}
    else:
        quantities = profit_function(task.history, task.valuation)
        checkpoints = task.valuation.steps_needed([settings.horizon, *(settings.horizons or [])])
        labels = {_REVALUED: window.model.dependence_model.label}
    draws = backtest_draws(config, settings.paths)
    if task.valuation is None and settings.horizon == 1 and window.model.has_exact_predictives:
        runs: Iterable[list[Prediction]] = [window.one_step(rises)]
    else:
        runs = (
            run
            for _, run in window.simulated(quantities, [settings.horizon], draws, 1, checkpoints)
        )
    horizons = settings.horizons or []
    refits = {
        subject: _Refit(
            [], {} if subject.rise else {h: [] for h in horizons}, label, window.converged
        )
        for subject, label in labels.items()
    }
    matched: list[Forecasts] = []
    for run in runs:
        if task.matching:
            matched.append(task.matching.forecasts(run[0], levels))
        for refit, prediction in zip(refits.values(), run, strict=True):
            refit.forecasts.append(prediction.forecasts(levels))
    for horizon, run in window.simulated(quantities, horizons, draws, settings.stride, checkpoints):
        for refit, prediction in zip(refits.values(), run, strict=True):
            if refit.fans:
                refit.fans[horizon].append(Fans.of(prediction))
    if any(len(part.dates) for part in matched):
        refits[_ACTUAL] = refits[_REVALUED]._replace(forecasts=matched, fans={})
    return refits


def _tested(
    config: Config,
    forecasts: Forecasts,
    refits: list[_Refit],
    dated: bool,
    names: Mapping[int, str],
) -> SubjectTests:
    """Test all the forecasts of one subject."""
    settings, labels = config.backtest, {refit.label for refit in refits}
    overlap = min(settings.horizon, len(forecasts.outcome))
    return SubjectTests(
        model=labels.pop() if len(labels) == 1 else "auto",
        first_date=date_text(forecasts.dates[0]) if dated else None,
        last_date=date_text(forecasts.dates[-1]) if dated else None,
        refits=len(refits),
        unconverged_refits=sum(not refit.converged for refit in refits),
        uniformity_p=coverage.uniformity(forecasts.probability, overlap),
        log_score=scores.finite_mean(-forecasts.log_density),
        levels=[
            level_tests(forecasts, column, level, overlap, dated)
            for column, level in enumerate(config.risk.levels)
        ],
        term=[
            horizon_tests(
                Fans.joined([part for r in refits for part in r.fans[h]]),
                h,
                settings.stride,
                names[h],
            )
            for h in refits[0].fans
        ],
    )
