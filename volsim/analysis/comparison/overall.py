"""One ranking of the marginal models across all the factors.

Scores are in each factor's own unit, so an average of them would be decided by the most volatile
factor. Ranks are averaged instead, which gives every factor the same weight.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from volsim.analysis.comparison.marginal import Candidate
from volsim.analysis.comparison.ranking import Score, score_at
from volsim.core.records import Record
from volsim.numerics.arrays import Vector


class OverallCandidate(Record):
    """How one model fared across the factors, at the horizon that ranks."""

    rank: int
    """The place by `mean_rank`. Models with the same mean rank share a place."""
    model: str
    mean_rank: float
    """The mean of its ranks. Ties share their ranks, and a failure ranks below every score."""
    mean_rank_by_horizon: dict[int, float]
    """The same at each horizon, over the factors whose history is long enough for it."""
    ranks: dict[str, float]
    """Its rank for each factor that some model could be scored on."""
    first: int
    """The number of factors for which no model has a better score."""
    in_confidence_set: int
    """The number of factors for which it is in the 90% model confidence set."""
    outside_confidence_set: list[str]
    """The factors for which it has a score, and is outside that set."""
    tested: int
    """The number of factors that have a confidence set."""
    failures: int
    """The number of factors on which it failed, or has no finite score."""
    exception_rate: float | None
    """The share of its 99% VaR forecasts, for all factors, that the loss exceeded."""


def rank_overall(
    labels: Sequence[str], factors: dict[str, list[Candidate]], score_name: str, horizon: int
) -> list[OverallCandidate]:
    """Rank the models by their mean rank. Each factor's candidates come in the order of `labels`."""
    scores = _scores(factors, score_name, horizon)
    if not scores:
        return []
    horizons = {
        at.horizon for models in factors.values() for model in models for at in model.out_of_sample
    }
    mean_ranks = {
        steps: np.mean([_ranks(row) for row in scores_then.values()], axis=0)
        for steps in sorted(horizons)
        if (scores_then := _scores(factors, score_name, steps))
    }
    ranks = {name: _ranks(row) for name, row in scores.items()}
    places = scipy.stats.rankdata(mean_ranks[horizon], method="min")
    rows = scores.values()
    overall = [
        OverallCandidate(
            rank=int(places[index]),
            model=label,
            mean_rank=mean_ranks[horizon][index],
            mean_rank_by_horizon={steps: means[index] for steps, means in mean_ranks.items()},
            ranks={name: row[index] for name, row in ranks.items()},
            first=sum(bool(row[index] == row.min()) for row in ranks.values()),
            in_confidence_set=sum(row[index].in_confidence_set for row in rows),
            outside_confidence_set=[
                name
                for name, row in scores.items()
                if row[index].mcs_p is not None and not row[index].in_confidence_set
            ],
            tested=sum(any(score.mcs_p is not None for score in row) for row in rows),
            failures=sum(row[index].value is None for row in rows),
            exception_rate=_exception_rate([factors[name][index] for name in scores], horizon),
        )
        for index, label in enumerate(labels)
    ]
    return sorted(overall, key=lambda candidate: candidate.rank)


def _scores(
    factors: dict[str, list[Candidate]], score_name: str, horizon: int
) -> dict[str, list[Score]]:
    """Return every model's score for each factor on which some model has one at this horizon."""
    scores = {
        name: [
            score_at(model.out_of_sample, horizon, score_name)
            if any(at.horizon == horizon for at in model.out_of_sample)
            else Score()
            for model in models
        ]
        for name, models in factors.items()
    }
    return {name: row for name, row in scores.items() if any(s.value is not None for s in row)}


def _ranks(scores: Sequence[Score]) -> Vector:
    return np.asarray(scipy.stats.rankdata([score.order for score in scores]))


def _exception_rate(candidates: Sequence[Candidate], horizon: int) -> float | None:
    scores = [at for model in candidates for at in model.out_of_sample if at.horizon == horizon]
    forecasts = sum(at.observations for at in scores)
    return sum(at.exceptions or 0 for at in scores) / forecasts if forecasts else None
