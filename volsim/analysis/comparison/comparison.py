"""Ranking models of each factor, and of all together, on the same observations."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from volsim.analysis.backtest import scores
from volsim.analysis.backtest.realized import variance_errors
from volsim.analysis.backtest.rolling import (
    FEWEST_FORECASTS,
    Forecasts,
    fit_before,
    replay_draws,
    schedule,
)
from volsim.analysis.comparison.multivariate import MultivariateRanking, ranked_books, tried_book
from volsim.analysis.comparison.ranking import Score, scored
from volsim.analysis.risk.realism import FactorRealism
from volsim.calibration.calibrate import fit_history
from volsim.calibration.fit import Fit
from volsim.config.sections import Backtest, Simulation
from volsim.config.settings import Compare, Config
from volsim.core.errors import InputError, NumericalError, VolsimError
from volsim.core.records import Record
from volsim.core.version import __version__
from volsim.data.history import RV, History, Series
from volsim.models.base.marginal import MarginalModel
from volsim.numerics.arrays import Vector
from volsim.numerics.statistics import MOMENTS, TRANSFORMS, Samples
from volsim.simulation.engines import Engine
from volsim.simulation.executor import Workers, in_order
from volsim.simulation.stress import unstressed_start

_REALISM_PATHS = 96


class HorizonScores(Record):
    horizon: int
    observations: int
    fz0: Score
    qlike: Score
    rmsfe: Score
    mafe: Score
    rv_rmsfe: Score | None = None
    """These two are of the realized variance, where the data have it."""
    rv_mafe: Score | None = None


class Candidate(Record):
    rank: int | None = None
    model: str
    error: str | None = None
    warnings: list[str] = []
    observed: str = "changes"
    """What the likelihood and its criteria are of."""
    log_likelihood: float | None = None
    aic: float | None = None
    bic: float | None = None
    moment_distance: dict[str, float | None] | None = None
    """The median over paths of each moment, less history's."""
    acf_distance: dict[str, float | None] | None = None
    out_of_sample: list[HorizonScores] = []


class Ranking(Record):
    observations: int
    models: list[Candidate]
    """The best first."""


class Comparison(Record):
    format: Literal["volsim.compare/1"] = "volsim.compare/1"
    version: str
    settings: Backtest
    level: float
    seed: int
    data_sha256: str
    warnings: list[str]
    factors: dict[str, Ranking]
    books: MultivariateRanking | None = None
    """Of all the factors together."""


@dataclass(frozen=True)
class _Trial:
    candidate: Candidate
    forecasts: dict[int, Forecasts] = field(default_factory=dict)
    rv_errors: dict[int, Vector] = field(default_factory=dict)


def compare(
    config: Config, history: History, threads: Workers, progress: Callable[[int, int], None]
) -> Comparison:
    plan, warnings = config.compare or Compare(), list(history.warnings)

    def horizons_for(subject: str, part: History) -> list[int]:
        asked, days = plan.horizons or [1], len(part.shared_dates)
        schedule(config, part, asked[0])
        horizons = [h for h in asked if days >= config.backtest.window + FEWEST_FORECASTS * h]
        if len(horizons) < len(asked):
            warnings.append(f"{subject}: too few observations for horizons beyond {horizons[-1]}")
        return horizons

    tasks, together = [], []
    alone = history.series if plan.models else ()
    for series in alone:
        horizons = horizons_for(series.factor.name, History((series,)))
        tasks += [(series, model, horizons) for model in plan.models]
    if choices := plan.books_for(history.factors):
        horizons = horizons_for("the factors together", history)
        together = [(choice, horizons) for choice in choices]
    total = len(tasks) + len(together)

    trials: dict[str, list[_Trial]] = {series.factor.name: [] for series in alone}
    results = in_order(lambda task: _tried(config, plan, *task), tasks, threads)
    for done, ((series, _, _), trial) in enumerate(zip(tasks, results, strict=True), start=1):
        trials[series.factor.name].append(trial)
        progress(done, total)
    books = []
    for book in in_order(lambda task: tried_book(config, plan, history, *task), together, threads):
        books.append(book)
        progress(len(tasks) + len(books), total)
    seed = replay_draws(config, plan.paths).seed
    return Comparison(
        version=__version__,
        settings=config.backtest,
        level=plan.level,
        seed=seed,
        data_sha256=history.digest(),
        warnings=warnings,
        factors={
            own.factor.name: Ranking(
                observations=len(own), models=_ranked(trials[own.factor.name], plan, seed)
            )
            for own in alone
        },
        books=ranked_books(books, history, plan, seed) if books else None,
    )


def _tried(
    config: Config, plan: Compare, series: Series, model: MarginalModel, horizons: list[int]
) -> _Trial:
    plain = config.calibration.model_copy(update={"standard_errors": "none"})
    settings = Simulation(seed=config.simulation.seed)
    alone = Config(
        data=config.data,
        model=model,
        calibration=plain,
        backtest=config.backtest,
        simulation=settings,
    )
    history, label = History((series,)), model.label
    try:
        try:
            label = (alone.joint_model or model).for_factor(series.factor).label
        except ValueError as error:
            raise InputError(str(error)) from None
        fit = fit_history(alone, history)
        (fitted,) = fit.factors.values()
        if not fit.converged:
            raise NumericalError(fitted.warnings[0])
        forecasts, rv_errors, unconverged = _out_of_sample(alone, plan, history, horizons)
        criteria = fitted.criteria(len(series)) or {}
        candidate = Candidate(
            model=label,
            warnings=fitted.warnings
            + [f"{unconverged} refits did not converge"] * bool(unconverged),
            observed=fitted.observed,
            log_likelihood=fitted.log_likelihood if criteria else None,
            aic=criteria.get("aic"),
            bic=criteria.get("bic"),
        )
        return _Trial(candidate.model_copy(update=_realism(fit, len(series))), forecasts, rv_errors)
    except VolsimError as error:
        return _Trial(Candidate(model=model.label, error=str(error)))


def _realism(fit: Fit, days: int) -> dict[str, object]:
    """Of paths as long as the history."""
    (summary,) = fit.history.factors.values()
    draws = replay_draws(fit.config, _REALISM_PATHS)
    blocks = Engine.of(unstressed_start(fit), Simulation(), {}).changes(replace(draws, steps=days))
    paths = np.concatenate([block[0].transpose(0, 2, 1).reshape(-1, days) for block in blocks])
    if not (abs(paths) < 1e30).all():
        return {}
    tally = FactorRealism(summary, days)
    tally.add(paths)
    acf, medians = tally.acf_distance(), np.median(Samples.of(paths).moments(), axis=1)
    gaps = {
        name: _finite(x - (getattr(summary.moments, name) or 0))
        for name, x in zip(MOMENTS, medians.tolist(), strict=True)
    }
    return {
        "moment_distance": gaps,
        "acf_distance": {name: getattr(acf, name).mean for name in TRANSFORMS},
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _out_of_sample(
    config: Config, plan: Compare, history: History, horizons: list[int]
) -> tuple[dict[int, Forecasts], dict[int, Vector], int]:
    parts: dict[int, list[Forecasts]] = {horizon: [] for horizon in horizons}
    longer, unconverged = [horizon for horizon in horizons if horizon > 1], 0
    draws, rv_errors = replay_draws(config, plan.paths), []
    for rows in schedule(config, history, horizons[0]):
        window = fit_before(config, history, rows)
        unconverged += not window.converged
        if 1 in parts:
            parts[1] += window.one_step([plan.level])
        if RV in history.factors[0].measures:
            rv_errors.append(variance_errors(window, horizons, draws, plan.stride))
        if longer:
            for horizon, chunks in window.simulated(
                np.asarray, longer, [plan.level], draws, plan.stride
            ).items():
                parts[horizon] += [chunk[0] for chunk in chunks]
    forecasts = {horizon: Forecasts.joined(own) for horizon, own in parts.items()}
    missed = {h: np.concatenate([own[h] for own in rv_errors]) for h in horizons if rv_errors}
    return forecasts, missed, unconverged


def _ranked(trials: Sequence[_Trial], plan: Compare, seed: int) -> list[Candidate]:
    working = [trial for trial in trials if trial.forecasts]
    by_horizon = []
    for horizon in working[0].forecasts if working else ():
        forecasts = [trial.forecasts[horizon] for trial in working]
        errors = [own.mean_square - own.seen_mean_square for own in forecasts]
        overlap = math.ceil(horizon / plan.stride)
        with np.errstate(over="ignore"):
            columns = {
                "fz0": scored([scores.fz0(own, 0, plan.level) for own in forecasts], overlap, seed),
                "qlike": scored(list(map(scores.qlike, forecasts)), overlap, seed),
            }
            missed = {
                "": errors,
                "rv_": [own.rv_errors[horizon] for own in working if own.rv_errors],
            }
            for prefix, each in missed.items():
                if each:
                    columns[f"{prefix}rmsfe"] = scored(
                        [e**2 for e in each], overlap, seed, math.sqrt
                    )
                    columns[f"{prefix}mafe"] = scored([abs(e) for e in each], overlap, seed)
        by_horizon.append(
            [
                HorizonScores(
                    horizon=horizon,
                    observations=len(errors[0]),
                    **{k: v[i] for k, v in columns.items()},
                )
                for i in range(len(working))
            ]
        )
    candidates = [
        trial.candidate.model_copy(update={"out_of_sample": list(own)})
        for trial, own in zip(working, zip(*by_horizon, strict=True), strict=True)
    ]
    candidates.sort(
        key=lambda candidate: (
            math.inf if (value := candidate.out_of_sample[0].fz0.value) is None else value
        )
    )
    ranked = [
        candidate.model_copy(update={"rank": rank})
        for rank, candidate in enumerate(candidates, start=1)
    ]
    return ranked + [trial.candidate for trial in trials if not trial.forecasts]
