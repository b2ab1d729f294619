"""Ranking the models of one factor, in sample and out of sample."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from volsim.analysis.backtest import scores
from volsim.analysis.backtest.coverage import independent_forecasts
from volsim.analysis.backtest.fans import Fans
from volsim.analysis.backtest.realized import variance_errors
from volsim.analysis.backtest.rolling import (
    Forecasts,
    backtest_draws,
    fit_before,
    refit_schedule,
)
from volsim.analysis.comparison.ranking import Score, score_at, scored
from volsim.analysis.risk.realism import AcfAccumulator
from volsim.calibration.calibrate import fit_history
from volsim.calibration.fit import Fit
from volsim.config.compare import Compare
from volsim.config.sections import Simulation
from volsim.config.settings import Config
from volsim.core.errors import InputError, NumericalError, VolsimError
from volsim.core.records import Record
from volsim.data.history import RV, History, Series
from volsim.models.base.marginal import MarginalModel
from volsim.numerics.arrays import Vector
from volsim.numerics.statistics import MOMENTS, TRANSFORMS, Samples
from volsim.simulation.engines import Engine

_REALISM_PATHS = 96
VAR_LEVEL = 0.99
"""The confidence level of the VaR whose exceptions are counted, whatever the level of the score."""


class HorizonScores(Record):
    """A model's out-of-sample scores at one horizon. Lower values are better."""

    horizon: int
    observations: int
    independent_forecasts: int
    """The most forecasts that can be taken without any two of them overlapping."""
    fz0: Score
    """The joint score of VaR and ES for the sum of the changes over the horizon."""
    qlike: Score
    """Like `rmsfe` and `mafe`, a loss for the forecast of the mean squared one-step change."""
    rmsfe: Score
    mafe: Score
    rv_rmsfe: Score | None = None
    """Like `rv_mafe`, a loss for the forecast of the realized variance, if the data have it."""
    rv_mafe: Score | None = None
    crps: Score
    """The continuous ranked probability score of the sum of the changes over the horizon."""
    tail_score: Score
    """The mean quantile score of that sum at 1%, 5%, 95% and 99%."""
    exceptions: int | None = None
    """The number of forecasts whose 99% VaR the loss exceeded."""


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
    """The models of one factor, ranked by one score at one horizon."""

    observations: int
    models: list[Candidate]
    """The candidates from the best to the worst."""

    @classmethod
    def of(cls, observations: int, candidates: Sequence[Candidate]) -> "Ranking":
        """Put the candidates in the order of their ranks, with those that failed last."""
        models = sorted(candidates, key=lambda candidate: candidate.rank or math.inf)
        return cls(observations=observations, models=models)


@dataclass(frozen=True)
class MarginalTrial:
    """A candidate with its forecasts and realized-variance errors by horizon, unless it failed."""

    candidate: Candidate
    forecasts: dict[int, Forecasts] = field(default_factory=dict)
    fans: dict[int, Fans] = field(default_factory=dict)
    rv_errors: dict[int, Vector] = field(default_factory=dict)


def try_marginal(
    config: Config, plan: Compare, series: Series, model: MarginalModel, horizons: list[int]
) -> MarginalTrial:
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
        forecasts, fans, rv_errors, unconverged = _out_of_sample(
            trial_config, plan, history, horizons
        )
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
        candidate = candidate.model_copy(update=_realism(fit, len(series)))
        return MarginalTrial(candidate, forecasts, fans, rv_errors)
    except VolsimError as error:
        return MarginalTrial(Candidate(model=model.label, error=str(error)))


def _realism(fit: Fit, days: int) -> dict[str, object]:
    """Return a candidate's distances from history, measured on paths as long as the history."""
    (summary,) = fit.history.factors.values()
    draws = backtest_draws(fit.config, _REALISM_PATHS)
    fitted = fit.restore()
    engine = Engine(fitted.model.process(fitted.estimates), fitted.state, factors=1)
    blocks = engine.changes(replace(draws, steps=days))
    paths = np.concatenate([block[0].transpose(0, 2, 1).reshape(-1, days) for block in blocks])
    if not (abs(paths) < 1e30).all():
        return {}
    autocorrelations = AcfAccumulator(summary, days)
    autocorrelations.add(paths)
    acf, medians = autocorrelations.distance(), np.median(Samples.of(paths).moments(), axis=1)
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
) -> tuple[dict[int, Forecasts], dict[int, Fans], dict[int, Vector], int]:
    """Return forecasts, fans and realized-variance errors by horizon, and how many refits failed."""
    parts: dict[int, list[Forecasts]] = {horizon: [] for horizon in horizons}
    fan_parts: dict[int, list[Fans]] = {horizon: [] for horizon in horizons}
    longer, unconverged = [horizon for horizon in horizons if horizon > 1], 0
    draws, rv_errors = backtest_draws(config, plan.paths), []
    for rows in refit_schedule(config, history, horizons[0]):
        window = fit_before(config, history, rows)
        unconverged += not window.converged
        if RV in history.factors[0].measures:
            rv_errors.append(variance_errors(window, horizons, draws, plan.stride))
        exact = [(1, window.one_step())] if 1 in horizons else []
        simulated = window.simulated(
            lambda changes, steps: changes[..., -1], longer, draws, plan.stride
        )
        for horizon, (prediction,) in itertools.chain(exact, simulated):
            parts[horizon].append(prediction.forecasts([plan.level, VAR_LEVEL]))
            fan_parts[horizon].append(Fans.of(prediction))
    forecasts = {horizon: Forecasts.joined(runs) for horizon, runs in parts.items()}
    errors_by_horizon = {
        h: np.concatenate([refit[h] for refit in rv_errors]) for h in horizons if rv_errors
    }
    fans = {horizon: Fans.joined(runs) for horizon, runs in fan_parts.items()}
    return forecasts, fans, errors_by_horizon, unconverged


def rank_marginal(trials: Sequence[MarginalTrial], plan: Compare, seed: int) -> list[Candidate]:
    """Score the trials of one factor, and return their candidates, ranked, in the same order."""
    working = [trial for trial in trials if trial.forecasts]
    by_horizon = []
    for horizon in working[0].forecasts if working else ():
        forecasts = [trial.forecasts[horizon] for trial in working]
        errors = [forecast.mean_square - forecast.realized_mean_square for forecast in forecasts]
        fans = [trial.fans[horizon] for trial in working]
        overlap = math.ceil(horizon / plan.stride)
        with np.errstate(over="ignore"):
            columns = {
                "fz0": scored(
                    [scores.fz0(forecast, 0, plan.level) for forecast in forecasts], overlap, seed
                ),
                "qlike": scored(list(map(scores.qlike, forecasts)), overlap, seed),
                "crps": scored([fan.crps for fan in fans], overlap, seed),
                "tail_score": scored([fan.tail_score for fan in fans], overlap, seed),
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
                    independent_forecasts=independent_forecasts(len(errors[0]), overlap),
                    exceptions=int((-forecast.outcome > forecast.var[:, 1]).sum()),
                    **{k: v[i] for k, v in columns.items()},
                )
                for i, forecast in enumerate(forecasts)
            ]
        )
    scores_by_model = [list(model_scores) for model_scores in zip(*by_horizon, strict=True)]
    deciding = [
        score_at(model, plan.deciding_horizon, plan.rank_by).order for model in scores_by_model
    ]
    ranks = np.argsort(deciding, kind="stable").argsort() + 1
    updates = (
        {"rank": rank, "out_of_sample": model_scores}
        for rank, model_scores in zip(ranks.tolist(), scores_by_model, strict=True)
    )
    return [
        trial.candidate.model_copy(update=next(updates)) if trial.forecasts else trial.candidate
        for trial in trials
    ]
