"""The dependence model of uncorrelated factors."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.models.base.dependence import Shocks
from volsim.models.base.features import Feature
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.base.state import State, on_every_path
from volsim.models.dependence.ccc import ConstantCorrelation
from volsim.models.dependence.copulas import CopulaName
from volsim.models.dependence.presence import Presence
from volsim.models.distributions.distribution import Distribution, table_from_tails
from volsim.models.estimation.likelihood import DualParameters, as_constants
from volsim.numerics.arrays import Cube, Hypercube, Matrix
from volsim.numerics.matrices import packed
from volsim.numerics.streams import Draws
from volsim.numerics.tables import QuantileTable


class Independent(ConstantCorrelation):
    """Independence: each factor draws its own shocks.

        R[t] = I

    Only the Gaussian copula makes the factors independent. Under the others they are uncorrelated,
    but their extremes still tend to come together.
    """

    name: Literal["independent"] = "independent"
    copula: CopulaName = Field(
        "gaussian", description="The copula, which sets how the factors' extremes go together."
    )
    sampling: int = Field(
        1, ge=1, le=1, description="This is always 1, since there is no correlation."
    )

    features = frozenset(Feature) - {Feature.CORRELATION_STRESS}

    @property
    def needs_shared_dates(self) -> bool:
        return bool(self.parameters())

    def correlation(self, point: DualParameters, variates: Cube, presence: Presence) -> Matrix:
        return as_constants(packed(np.eye(variates.shape[1])))

    def fit(
        self, scores: Matrix, calibration: Calibration, errors: Iterable[Matrix] = ()
    ) -> Estimate:
        if self.parameters():
            return super().fit(scores, calibration, errors)
        return Estimate(parameters={}, log_likelihood=0.0)

    def filter(self, estimate: Estimate, scores: Matrix, state: State | None = None) -> State:
        return {}

    def check(self, estimate: Estimate, state: State) -> None:
        if self.parameters():
            super().check(estimate, state)

    def disattenuated(self, estimate: Estimate, changes: Matrix, kept: Matrix) -> Estimate:
        return estimate

    def process(self, estimate: Estimate) -> Shocks:
        return super().process(estimate) if self.parameters() else _IndependentShocks()


class _IndependentShocks(Shocks):
    """Independent shocks, which go to each factor's distribution without passing through the normal."""

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([], draws)

    def advance(self, paths: Cube, block: Hypercube, draws: Draws) -> None:
        for factor, tails in enumerate(block):
            draws.for_factor(factor).tails(out=tails)

    def condition(
        self, paths: Cube, block: Hypercube, draws: Draws, scores: Mapping[int, Cube]
    ) -> None:
        self.advance(paths, block, draws)

    def table(self, distribution: Distribution, factor: int) -> QuantileTable:
        return table_from_tails(distribution)
