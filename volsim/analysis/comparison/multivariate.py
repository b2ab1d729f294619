"""Ranking models of all the factors together by their forecasts of the covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic_core import PydanticCustomError

from volsim.analysis.backtest.coverage import independent_forecasts
from volsim.analysis.backtest.realized import Covariances, covariance_forecasts
from volsim.analysis.backtest.rolling import backtest_draws, fit_before, refit_schedule
from volsim.analysis.comparison.ranking import Score, score_at, scored
from volsim.config.compare import Compare, MultivariateChoice
from volsim.config.sections import Simulation
from volsim.config.settings import Config
from volsim.core.errors import InputError, NumericalError, VolsimError
from volsim.core.records import Record
from volsim.data.history import History, has_covariances
from volsim.numerics.arrays import Vector


class CovarianceScores(Record):
    """A model's scores for its covariance forecasts at one horizon."""

    horizon: int
    observations: int
    independent_forecasts: int
    """The most forecasts that can be taken without any two of them overlapping."""
    frobenius_rmse: Score
    """The root mean squared Frobenius error of the mean daily covariance over the horizon."""
    minimum_variance_risk: Score
    """The annual volatility that the forecast's minimum-variance portfolio went on to realize."""


class MultivariateCandidate(Record):
    """One multivariate model's place in a ranking, or the error that kept it out."""

    rank: int | None = None
    model: str
    error: str | None = None
    warnings: list[str] = []
    out_of_sample: list[CovarianceScores] = []


class MultivariateRanking(Record):
    """The multivariate models, ranked by their forecasts of the covariance."""

    observations: int
    against: Literal["realized covariances", "products of changes"]
    models: list[MultivariateCandidate]
    """The candidates from the best to the worst, by the Frobenius RMSE at one horizon."""


@dataclass(frozen=True)
class MultivariateTrial:
    """A candidate with its forecasts by horizon, of which there are none if it failed."""

    candidate: MultivariateCandidate
    covariances: dict[int, Covariances] = field(default_factory=dict)


def try_multivariate(
    config: Config,
    settings: Compare,
    history: History,
    choice: MultivariateChoice,
    horizons: list[int],
) -> MultivariateTrial:
    """Backtest one multivariate model. A failure becomes the candidate's error."""
    trial_config = Config(
        data=config.data,
        model=choice.model,
        dependence=choice.dependence,
        calibration=config.calibration,
        backtest=config.backtest,
        simulation=Simulation(seed=config.simulation.seed),
    )
    draws, parts, unconverged = backtest_draws(config, settings.paths), [], 0
    try:
        try:
            trial_config.check(history.factors)
        except PydanticCustomError as error:
            raise InputError(error.message()) from None
        for rows in refit_schedule(trial_config, history, horizons[0]):
            window = fit_before(trial_config, history, rows)
            unconverged += not window.converged
            with np.errstate(over="ignore", invalid="ignore"):
                parts.append(covariance_forecasts(window, horizons, draws, settings.stride))
        by_horizon = {h: Covariances.joined([part[h] for part in parts]) for h in horizons}
        for covariances in by_horizon.values():
            _require_invertible(covariances)
    except VolsimError as error:
        return MultivariateTrial(MultivariateCandidate(model=choice.label, error=str(error)))
    warnings = [f"{unconverged} of {len(parts)} refits did not converge"] if unconverged else []
    return MultivariateTrial(
        MultivariateCandidate(model=choice.label, warnings=warnings), by_horizon
    )


def _require_invertible(covariances: Covariances) -> None:
    forecasts = covariances.forecast
    if not np.isfinite(forecasts).all():
        raise NumericalError("some forecasts are not finite; use a thinner-tailed model")
    if (np.linalg.slogdet(forecasts)[0] <= 0).any():
        raise NumericalError("some forecasts are singular; drop factors or raise compare.paths")


def squared_distances(covariances: Covariances) -> Vector:
    """Return the squared Frobenius norm of each day's forecast error."""
    return np.asarray(np.square(covariances.forecast - covariances.outcome).sum(axis=(1, 2)))


def minimum_variances(covariances: Covariances) -> Vector:
    """Return the variance that each day's minimum-variance portfolio went on to realize.

    Its weights sum to one, and may be short.
    """
    ones = np.ones((covariances.forecast.shape[1], 1))
    weights = np.linalg.solve(covariances.forecast, ones)
    weights /= weights.sum(axis=1, keepdims=True)
    return np.asarray((weights.mT @ covariances.outcome @ weights)[:, 0, 0])


def rank_multivariate(
    trials: Sequence[MultivariateTrial], history: History, settings: Compare, seed: int
) -> MultivariateRanking:
    """Score and rank the trials. Those that failed come last."""
    working, periods_per_year = (
        [trial for trial in trials if trial.covariances],
        history.factors[0].periods_per_year,
    )
    scores: list[list[CovarianceScores]] = [[] for _ in working]
    for horizon in working[0].covariances if working else ():
        by_model = [trial.covariances[horizon] for trial in working]
        overlap = math.ceil(horizon / settings.stride)
        distances = scored(list(map(squared_distances, by_model)), overlap, seed, math.sqrt)
        risks = scored(
            [periods_per_year * minimum_variances(model) for model in by_model],
            overlap,
            seed,
            math.sqrt,
        )
        for model_scores, distance, risk in zip(scores, distances, risks, strict=True):
            model_scores.append(
                CovarianceScores(
                    horizon=horizon,
                    observations=len(by_model[0].outcome),
                    independent_forecasts=independent_forecasts(len(by_model[0].outcome), overlap),
                    frobenius_rmse=distance,
                    minimum_variance_risk=risk,
                )
            )
    order = sorted(
        range(len(working)),
        key=lambda i: score_at(scores[i], settings.deciding_horizon, "frobenius_rmse").order,
    )
    candidates = [
        working[i].candidate.model_copy(update={"rank": rank, "out_of_sample": scores[i]})
        for rank, i in enumerate(order, start=1)
    ]
    realized = has_covariances(history.factors)
    return MultivariateRanking(
        observations=len(history.shared_dates),
        against="realized covariances" if realized else "products of changes",
        models=candidates + [trial.candidate for trial in trials if not trial.covariances],
    )
