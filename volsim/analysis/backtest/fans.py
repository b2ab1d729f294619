"""Scores and coverage of whole forecast distributions, at each of several horizons."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from volsim.analysis.backtest import coverage, scores
from volsim.analysis.backtest.coverage import FEWEST_FORECASTS
from volsim.analysis.backtest.rolling import Prediction
from volsim.core.records import Record
from volsim.models.distributions.resampled import Resampled
from volsim.numerics.arrays import Matrix, Vector

PROBABILITIES = np.array([0.01, 0.05, 0.95, 0.99])
"""The probabilities of the quantiles behind the tail score and the coverage."""


class HorizonTests(Record):
    """The scores and the coverage of the forecasts of one horizon. Lower scores are better."""

    horizon: int
    forecasts: int
    independent_forecasts: int
    """The most forecasts that can be taken without any two of them overlapping."""
    crps: float | None
    """The mean continuous ranked probability score, or None if some forecast overflowed."""
    tail_score: float | None
    """The mean quantile score at 1%, 5%, 95% and 99%."""
    below_1: float
    """The share of outcomes below the 1% quantile. The next three are named likewise."""
    below_5: float
    above_95: float
    above_99: float
    coverage_p: float | None
    """The p-value of those four shares together, or None if few forecasts are independent."""
    reason: str | None
    """Why there is no p-value."""


@dataclass(frozen=True)
class Fans:
    """What is kept of one quantity's forecast distributions. The first axis is the day."""

    outcome: Vector
    quantiles: Matrix
    """The quantiles at `PROBABILITIES`."""
    crps: Vector

    @classmethod
    def of(cls, prediction: Prediction) -> "Fans":
        """Score each day's predictive distribution against its outcome."""
        distribution, outcome = prediction.distribution, prediction.outcome
        if prediction.simulated and isinstance(distribution, Resampled):
            crps = scores.sample_crps(distribution.ordered, outcome)
        else:
            crps = scores.exact_crps(distribution, outcome)
        return cls(outcome, distribution.quantiles(PROBABILITIES), crps)

    @classmethod
    def joined(cls, parts: Sequence["Fans"]) -> "Fans":
        """Put the fans of consecutive periods end to end."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @property
    def tail_score(self) -> Vector:
        """Each day's mean quantile score at `PROBABILITIES`."""
        return np.asarray(scores.pinball(self.quantiles, self.outcome, PROBABILITIES).mean(axis=1))


def horizon_tests(fans: Fans, horizon: int, stride: int, name: str | None = None) -> HorizonTests:
    """Score and test the forecasts of one horizon, which were made `stride` steps apart.

    `name` is the horizon in words.
    """
    outcome, overlap = fans.outcome[:, None], math.ceil(horizon / stride)
    below, above = outcome < fans.quantiles[:, :2], outcome > fans.quantiles[:, 2:]
    independent = coverage.independent_forecasts(len(outcome), overlap)
    coverage_p = reason = None
    if independent < FEWEST_FORECASTS:
        reason = coverage.no_power(horizon, name)
    else:
        bands = 2 - below.sum(axis=1) + above.sum(axis=1)
        coverage_p = coverage.multinomial(bands, np.diff([0, *PROBABILITIES, 1]), overlap)
    below_1, below_5, above_95, above_99 = np.hstack([below, above]).mean(axis=0).tolist()
    return HorizonTests(
        horizon=horizon,
        forecasts=len(outcome),
        independent_forecasts=independent,
        crps=scores.finite_mean(fans.crps),
        tail_score=scores.finite_mean(fans.tail_score),
        below_1=below_1,
        below_5=below_5,
        above_95=above_95,
        above_99=above_99,
        coverage_p=coverage_p,
        reason=reason,
    )
