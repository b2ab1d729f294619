"""Historical simulation of one factor, whose draws come through a copula."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from volsim.data.history import Factor, Series
from volsim.models.base.features import CONSTANT_VOLATILITY
from volsim.models.base.marginal import Filtered, MarginalModel, Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.base.state import State
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.models.historical.sample import (
    HistoricalOptions,
    sample_properties,
    shared_by_paths,
    stored_sample,
)
from volsim.numerics.arrays import Cube
from volsim.numerics.streams import Draws


class HistoricalMarginal(HistoricalOptions, MarginalModel):
    """Historical simulation under a dependence model: a copula picks among a factor's own changes.

        r[t] = the sample's quantile at the probability that the copula draws

    The state is the sample.
    """

    captures = frozenset({"fat tails"})
    features = CONSTANT_VOLATILITY

    def for_factor(self, factor: Factor) -> Self:
        if self.block > 1:
            raise ValueError(
                "runs of dates cannot follow a copula; drop `block`, or the dependence and exceptions"
            )
        return super().for_factor(factor)

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        return self.sample_moments(series)

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        predictive, sample = self.roll(series, None if state is None else stored_sample(state))
        return Filtered(predictive, {"changes": sample.tolist()})

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        stored_sample(state)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        return _EmpiricalQuantiles()

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        return sample_properties(estimate)


@dataclass(frozen=True)
class _EmpiricalQuantiles(Process):
    """Turns normal shocks into the changes at the same quantile of the sorted sample."""

    rate: float | None = None
    distribution: Distribution = Normal()  # noqa: RUF009

    def with_drift(self, rate: float) -> Process:
        return _EmpiricalQuantiles(rate)

    def start(self, state: State, draws: Draws) -> Cube:
        return shared_by_paths(np.sort(stored_sample(state)), self.rate, draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        sample = paths[0, :, 0]
        sample.take((scipy.special.ndtr(block) * len(sample)).astype(int), out=block, mode="clip")
