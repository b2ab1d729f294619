"""Ranking models of each factor, and of all together, on the same observations."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from volsim.analysis.backtest import scores
from volsim.analysis.backtest.coverage import FEWEST_FORECASTS
from volsim.analysis.backtest.realized import variance_errors
from volsim.analysis.backtest.rolling import (
    Forecasts,
    backtest_draws,
    fit_before,
    refit_schedule,
)
from volsim.analysis.comparison.multivariate import (
    MultivariateRanking,
    rank_multivariate,
    try_multivariate,
)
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
    """A model's out-of-sample scores at one horizon. Lower values are better."""

    horizon: int
    observations: int
    fz0: Score
    """The joint score of VaR and ES for the sum of the changes over the horizon."""
    qlike: Score
    """Like `rmsfe` and `mafe`, a loss for the forecast of the mean squared one-step change."""
    rmsfe: Score
    mafe: Score
    rv_rmsfe: Score | None = None
    """Like `rv_mafe`, a loss for the forecast of the realized variance, if the data have it."""
    rv_mafe: Score | None = None


class Candidate(Record):
    """One model's fit to a factor and its place in the ranking, or the error that kept it out."""

    rank: int | None = None
    model: str
    error: str | None = None
    warnings: list[str] = []
    observed: str = "changes"
    """What the likelihood is the density of: "changes", "realized" or "both"."""
    log_likelihood: float | None = None
    aic: float | None = None
    bic: float | None = None
    moment_distance: dict[str, float | None] | None = None
    """The median of each moment across paths, less history's."""
    acf_distance: dict[str, float | None] | None = None
    out_of_sample: list[HorizonScores] = []


class Ranking(Record):
    """The models of one factor, ranked by FZ0 at the first horizon."""

    observations: int
    models: list[Candidate]
    """The candidates from the best to the worst."""


class Comparison(Record):
    """Rankings of models for each factor, and for all the factors together."""

    format: Literal["volsim.compare/1"] = "volsim.compare/1"
    version: str
    settings: Backtest
    level: float
    """The confidence level of the FZ0 score."""
    seed: int
    data_sha256: str
    warnings: list[str]
    factors: dict[str, Ranking]
    books: MultivariateRanking | None = None
    """The ranking of the multivariate models, if any were compared."""


@dataclass(frozen=True)
class _Trial:
    """A candidate with its forecasts and realized-variance errors by horizon, unless it failed."""

    candidate: Candidate
    forecasts: dict[int, Forecasts] = field(default_factory=dict)
    rv_errors: dict[int, Vector] = field(default_factory=dict)


def compare(
    config: Config, history: History, threads: Workers, progress: Callable[[int, int], None]
) -> Comparison:
    """Try every listed model, and rank them. `progress` hears how many trials are done, of how many."""
    plan, warnings = config.compare or Compare(), list(history.warnings)

    def horizons_for(subject: str, part: History) -> list[int]:
        """Return the horizons that a history is long enough for, or refuse if there is none."""
        asked, days = plan.horizons or [1], len(part.shared_dates)
        refit_schedule(config, part, asked[0])
        horizons = [
            h
            for h in asked
            if h == asked[0] or days >= config.backtest.window + FEWEST_FORECASTS * h
        ]
        if len(horizons) < len(asked):
            warnings.append(f"{subject}: too few observations for horizons beyond {horizons[-1]}")
        return horizons

    tasks, joint_tasks = [], []
    ranked_alone = history.series if plan.models else ()
    for series in ranked_alone:
        horizons = horizons_for(series.factor.name, History((series,)))
        tasks += [(series, model, horizons) for model in plan.models]
    if choices := plan.multivariate_choices(history.factors):
        horizons = horizons_for("the factors together", history)
        joint_tasks = [(choice, horizons) for choice in choices]
    total = len(tasks) + len(joint_tasks)

    trials: dict[str, list[_Trial]] = {series.factor.name: [] for series in ranked_alone}
    results = in_order(lambda task: _try_marginal(config, plan, *task), tasks, threads)
    for done, ((series, _, _), trial) in enumerate(zip(tasks, results, strict=True), start=1):
        trials[series.factor.name].append(trial)
        progress(done, total)
    joint_trials = []
    for joint_trial in in_order(
        lambda task: try_multivariate(config, plan, history, *task), joint_tasks, threads
    ):
        joint_trials.append(joint_trial)
        progress(len(tasks) + len(joint_trials), total)
    seed = backtest_draws(config, plan.paths).seed
    return Comparison(
        version=__version__,
        settings=config.backtest,
        level=plan.level,
        seed=seed,
        data_sha256=history.digest(),
        warnings=warnings,
        factors={
            series.factor.name: Ranking(
                observations=len(series), models=_rank(trials[series.factor.name], plan, seed)
            )
            for series in ranked_alone
        },
        books=rank_multivariate(joint_trials, history, plan, seed) if joint_trials else None,
    )


def _try_marginal(
    config: Config, plan: Compare, series: Series, model: MarginalModel, horizons: list[int]
) -> _Trial:
    """Fit one model to one factor, and backtest it. A failure becomes the candidate's error."""
    without_errors = config.calibration.model_copy(update={"standard_errors": "none"})
    settings = Simulation(seed=config.simulation.seed)
    trial_config = Config(
        data=config.data,
        model=model,
        calibration=without_errors,
        backtest=config.backtest,
        simulation=settings,
    )
    history, label = History((series,)), model.label
    try:
        try:
            label = (trial_config.joint_model or model).for_factor(series.factor).label
        except ValueError as error:
            raise InputError(str(error)) from None
        fit = fit_history(trial_config, history)
        (fitted,) = fit.factors.values()
        if not fit.converged:
            raise NumericalError(fitted.warnings[0])
        forecasts, rv_errors, unconverged = _out_of_sample(trial_config, plan, history, horizons)
        criteria, warnings = fitted.criteria(len(series)) or {}, list(fitted.warnings)
        if unconverged:
            warnings.append(f"{unconverged} refits did not converge")
        candidate = Candidate(
            model=label,
            warnings=warnings,
            observed=fitted.observed,
            log_likelihood=fitted.log_likelihood if criteria else None,
            aic=criteria.get("aic"),
            bic=criteria.get("bic"),
        )
        return _Trial(candidate.model_copy(update=_realism(fit, len(series))), forecasts, rv_errors)
    except VolsimError as error:
        return _Trial(Candidate(model=model.label, error=str(error)))


def _realism(fit: Fit, days: int) -> dict[str, object]:
    """Return a candidate's distances from history, measured on paths as long as the history."""
    (summary,) = fit.history.factors.values()
    draws = backtest_draws(fit.config, _REALISM_PATHS)
    blocks = Engine.of(unstressed_start(fit), Simulation(), {}).changes(replace(draws, steps=days))
    paths = np.concatenate([block[0].transpose(0, 2, 1).reshape(-1, days) for block in blocks])
    if not (abs(paths) < 1e30).all():
        return {}
    realism = FactorRealism(summary, days)
    realism.add(paths)
    acf, medians = realism.acf_distance(), np.median(Samples.of(paths).moments(), axis=1)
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
    """Return the forecasts and the realized-variance errors by horizon, and how many refits failed."""
    parts: dict[int, list[Forecasts]] = {horizon: [] for horizon in horizons}
    longer, unconverged = [horizon for horizon in horizons if horizon > 1], 0
    draws, rv_errors = backtest_draws(config, plan.paths), []
    for rows in refit_schedule(config, history, horizons[0]):
        window = fit_before(config, history, rows)
        unconverged += not window.converged
        if 1 in parts:
            parts[1].append(window.one_step()[0].forecasts([plan.level]))
        if RV in history.factors[0].measures:
            rv_errors.append(variance_errors(window, horizons, draws, plan.stride))
        if longer:
            for horizon, (prediction,) in window.simulated(np.asarray, longer, draws, plan.stride):
                parts[horizon].append(prediction.forecasts([plan.level]))
    forecasts = {horizon: Forecasts.joined(runs) for horizon, runs in parts.items()}
    errors_by_horizon = {
        h: np.concatenate([refit[h] for refit in rv_errors]) for h in horizons if rv_errors
    }
    return forecasts, errors_by_horizon, unconverged


def _rank(trials: Sequence[_Trial], plan: Compare, seed: int) -> list[Candidate]:
    """Score and rank the trials of one factor. Those that failed come last."""
    working = [trial for trial in trials if trial.forecasts]
    by_horizon = []
    for horizon in working[0].forecasts if working else ():
        forecasts = [trial.forecasts[horizon] for trial in working]
        errors = [forecast.mean_square - forecast.realized_mean_square for forecast in forecasts]
        overlap = math.ceil(horizon / plan.stride)
        with np.errstate(over="ignore"):
            columns = {
                "fz0": scored(
                    [scores.fz0(forecast, 0, plan.level) for forecast in forecasts], overlap, seed
                ),
                "qlike": scored(list(map(scores.qlike, forecasts)), overlap, seed),
            }
            errors_by_prefix = {
                "": errors,
                "rv_": [trial.rv_errors[horizon] for trial in working if trial.rv_errors],
            }
            for prefix, by_model in errors_by_prefix.items():
                if by_model:
                    columns[f"{prefix}rmsfe"] = scored(
                        [e**2 for e in by_model], overlap, seed, math.sqrt
                    )
                    columns[f"{prefix}mafe"] = scored([abs(e) for e in by_model], overlap, seed)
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
        trial.candidate.model_copy(update={"out_of_sample": list(trial_scores)})
        for trial, trial_scores in zip(working, zip(*by_horizon, strict=True), strict=True)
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
