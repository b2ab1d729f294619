"""The backtest of each factor and of the portfolio."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volsim.analysis.backtest import coverage, scores
from volsim.analysis.backtest.coverage import FEWEST_FORECASTS
from volsim.analysis.backtest.fans import Fans, horizon_tests
from volsim.analysis.backtest.report import PORTFOLIO, BacktestReport, LevelTests, SubjectTests
from volsim.analysis.backtest.rolling import (
    Forecasts,
    Prediction,
    Quantities,
    backtest_draws,
    fit_before,
    refit_schedule,
    require_outcome,
)
from volsim.config.sections import Simulation
from volsim.config.settings import Config
from volsim.core.errors import InputError, NumericalError, listing
from volsim.core.version import __version__
from volsim.data.history import History, date_text
from volsim.numerics.arrays import Cube, Matrix
from volsim.portfolio.market import gains_of
from volsim.portfolio.today import today_of_history
from volsim.portfolio.valuation import Pricing, Valuation
from volsim.simulation.executor import Cluster, Workers, in_order

_BASEL_DAYS = 250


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
    valuation: Valuation | None


class _Subject(NamedTuple):
    """What is forecast: the portfolio if there is no factor, or else a factor's fall or rise."""

    factor: str | None
    rise: bool = False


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
) -> BacktestResult:
    """Backtest each factor and the portfolio.

    `progress` hears how many refits are done, of how many.
    """
    settings, levels = config.backtest, config.risk.levels
    simulates = config.portfolio or config.curves or settings.horizon > 1
    if simulates and settings.paths * (1 - levels[-1]) < 10:
        raise InputError(
            f"{settings.paths:,} paths are too few for the level {levels[-1]}; raise backtest.paths"
        )
    valuation = None
    if (
        config.portfolio
    ):  # the steps of a forecast are those of its own days, and not of today's calendar
        undated = config.model_copy(update={"simulation": Simulation()})
        valuation = Valuation(config, today_of_history(history, undated), pricing)
    tasks = list(_tasks(config, history, valuation))
    refits: dict[_Subject, list[_Refit]] = {}
    # Quick fits alone hold the GIL for most of their time, so more threads would slow them.
    workers = threads if simulates or settings.horizons or isinstance(threads, Cluster) else 1
    results = in_order(lambda task: _forecast(config, task), tasks, workers)
    for done, by_subject in enumerate(results, start=1):
        for subject, refit in by_subject.items():
            refits.setdefault(subject, []).append(refit)
        progress(done, len(tasks))

    tested: dict[str | None, SubjectTests] = {}
    daily = []
    for subject in sorted(refits, key=lambda subject: (subject.factor is not None, subject.rise)):
        name = subject.factor
        daily.append(Forecasts.joined([part for r in refits[subject] for part in r.forecasts]))
        if not np.isfinite(daily[-1].es).all():
            raise NumericalError(
                f"{name or PORTFOLIO}: some forecasts are not finite; use a thinner-tailed model"
            )
        tests = _tested(config, daily[-1], refits[subject], history.series[0].dated)
        if subject.rise:
            tests = tested[name].model_copy(update={"levels_rise": tests.levels})
        tested[name] = tests
    report = BacktestReport(
        version=__version__,
        settings=settings,
        seed=backtest_draws(config, settings.paths).seed,
        data_sha256=history.digest(),
        warnings=[
            *history.warnings,
            *(valuation.warnings if valuation else []),
            *_warnings(tested, settings.horizon),
        ],
        portfolio=tested.get(None),
        factors={name: tests for name, tests in tested.items() if name is not None},
    )
    return BacktestResult(report, daily)


def _warnings(tested: Mapping[str | None, SubjectTests], horizon: int) -> Iterator[str]:
    """Yield what weakens the figures. Subjects with the same weakness share a line."""
    subjects: dict[str, dict[str, None]] = {}
    for name, tests in tested.items():
        if tests.unconverged_refits:
            yield (
                f"{name or PORTFOLIO}: {tests.unconverged_refits} of {tests.refits} "
                "refits did not converge, and were used as they stood"
            )
        weaknesses = [term.reason for term in tests.term if term.reason]
        if coverage.independent_forecasts(tests.levels[0].observations, horizon) < FEWEST_FORECASTS:
            weaknesses.append(coverage.no_power(horizon))
        weaknesses += [
            f"some {term.horizon:,}-step paths overflowed, so there is no CRPS; use a "
            "thinner-tailed model"
            for term in tests.term
            if term.crps is None
        ]
        for weakness in weaknesses:
            subjects.setdefault(weakness, {})[name or PORTFOLIO] = None
    yield from (f"{listing(list(names))}: {weakness}" for weakness, names in subjects.items())


def _tasks(config: Config, history: History, valuation: Valuation | None) -> Iterator[_Task]:
    """Yield every refit. A marginal model is tested on its factor's own dates, not the shared ones."""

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
        quantities = _profit(task.history, task.valuation)
        checkpoints = task.valuation.steps_needed([settings.horizon, *(settings.horizons or [])])
        labels = {_Subject(None): window.model.dependence_model.label}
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
    for run in runs:
        for refit, prediction in zip(refits.values(), run, strict=True):
            refit.forecasts.append(prediction.forecasts(levels))
    for horizon, run in window.simulated(quantities, horizons, draws, settings.stride, checkpoints):
        for refit, prediction in zip(refits.values(), run, strict=True):
            if refit.fans:
                refit.fans[horizon].append(Fans.of(prediction))
    return refits


def _profit(history: History, valuation: Valuation) -> Quantities:
    """Return the function that values today's positions, in today's market moved by some changes."""
    places = {
        valuation.today.index(factor.name): place for place, factor in enumerate(history.factors)
    }

    def profit(changes: Cube, steps: Sequence[int]) -> Matrix:
        factors = valuation.today.factors
        gains = {i: gains_of(changes[places[i]], factors[i].kind) for i in valuation.factors}
        return valuation.pnl(gains, steps, steps[-1:]).T

    return profit


def _tested(
    config: Config,
    forecasts: Forecasts,
    refits: list[_Refit],
    dated: bool,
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
            level_tests(forecasts, column, level, overlap)
            for column, level in enumerate(config.risk.levels)
        ],
        term=[
            horizon_tests(
                Fans.joined([part for r in refits for part in r.fans[h]]), h, settings.stride
            )
            for h in refits[0].fans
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
