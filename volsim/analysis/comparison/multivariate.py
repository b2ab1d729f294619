"""Ranking models of all the factors together by their forecasts of the covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic_core import PydanticCustomError

from volsim.analysis.backtest.realized import Covariances, covariance_forecasts
from volsim.analysis.backtest.rolling import fit_before, replay_draws, schedule
from volsim.analysis.comparison.ranking import Score, scored
from volsim.config.sections import Simulation
from volsim.config.settings import Compare, Config, MultivariateChoice
from volsim.core.errors import InputError, NumericalError, VolsimError
from volsim.core.records import Record
from volsim.data.history import History, has_covariances
from volsim.numerics.arrays import Vector


class CovarianceScores(Record):
    horizon: int
    observations: int
    frobenius_rmse: Score
    """Of the mean daily covariance over the horizon."""
    minimum_variance_risk: Score
    """The realized volatility a year of the portfolio that the forecast makes least risky."""


class MultivariateCandidate(Record):
    rank: int | None = None
    model: str
    error: str | None = None
    warnings: list[str] = []
    out_of_sample: list[CovarianceScores] = []


class MultivariateRanking(Record):
    observations: int
    against: Literal["realized covariances", "products of changes"]
    models: list[MultivariateCandidate]
    """The best first, by the Frobenius RMSE at the first horizon."""


@dataclass(frozen=True)
class MultivariateTrial:
    candidate: MultivariateCandidate
    covariances: dict[int, Covariances] = field(default_factory=dict)


def tried_book(
    config: Config, plan: Compare, history: History, choice: MultivariateChoice, horizons: list[int]
) -> MultivariateTrial:
    alone = Config(
        data=config.data,
        model=choice.model,
        dependence=choice.dependence,
        calibration=config.calibration,
        backtest=config.backtest,
        simulation=Simulation(seed=config.simulation.seed),
    )
    draws, parts, unconverged = replay_draws(config, plan.paths), [], 0
    try:
        try:
            alone.check(history.factors)
        except PydanticCustomError as error:
            raise InputError(error.message()) from None
        for rows in schedule(alone, history, horizons[0]):
            window = fit_before(alone, history, rows)
            unconverged += not window.converged
            with np.errstate(over="ignore", invalid="ignore"):
                parts.append(covariance_forecasts(window, horizons, draws, plan.stride))
        found = {h: Covariances.joined([own[h] for own in parts]) for h in horizons}
        for own in found.values():
            _require_invertible(own)
    except VolsimError as error:
        return MultivariateTrial(MultivariateCandidate(model=choice.label, error=str(error)))
    warnings = [f"{unconverged} of {len(parts)} refits did not converge"] * bool(unconverged)
    return MultivariateTrial(MultivariateCandidate(model=choice.label, warnings=warnings), found)


def _require_invertible(covariances: Covariances) -> None:
    forecasts = covariances.forecast
    if not np.isfinite(forecasts).all():
        raise NumericalError("some forecasts are not finite; use a thinner-tailed model")
    if (np.linalg.slogdet(forecasts)[0] <= 0).any():
        raise NumericalError("some forecasts are singular; drop factors or raise compare.paths")


def squared_distances(covariances: Covariances) -> Vector:
    return np.asarray(np.square(covariances.forecast - covariances.outcome).sum(axis=(1, 2)))


def minimum_variances(covariances: Covariances) -> Vector:
    """What each day's portfolio went on to realize. Its weights sum to one, and may be short."""
    ones = np.ones((covariances.forecast.shape[1], 1))
    weights = np.linalg.solve(covariances.forecast, ones)
    weights /= weights.sum(axis=1, keepdims=True)
    return np.asarray((weights.mT @ covariances.outcome @ weights)[:, 0, 0])


def ranked_books(
    trials: Sequence[MultivariateTrial], history: History, plan: Compare, seed: int
) -> MultivariateRanking:
    working, year = [own for own in trials if own.covariances], history.factors[0].periods_per_year
    scores: list[list[CovarianceScores]] = [[] for _ in working]
    for horizon in working[0].covariances if working else ():
        each = [trial.covariances[horizon] for trial in working]
        overlap = math.ceil(horizon / plan.stride)
        distances = scored(list(map(squared_distances, each)), overlap, seed, math.sqrt)
        risks = scored([year * minimum_variances(own) for own in each], overlap, seed, math.sqrt)
        for own, distance, risk in zip(scores, distances, risks, strict=True):
            own.append(
                CovarianceScores(
                    horizon=horizon,
                    observations=len(each[0].outcome),
                    frobenius_rmse=distance,
                    minimum_variance_risk=risk,
                )
            )
    order = sorted(range(len(working)), key=lambda i: scores[i][0].frobenius_rmse.value or math.inf)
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
