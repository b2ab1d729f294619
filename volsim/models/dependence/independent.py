"""No correlation."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.models.dependence.ccc import ConstantCorrelation
from volsim.models.dependence.copulas import CopulaName
from volsim.models.interfaces import Dependence, Shocks, State, on_every_path
from volsim.models.laws.law import Law, table_from_tails
from volsim.models.likelihood import Point, as_constants
from volsim.models.parameters import Calibration, Estimate
from volsim.numerics.arrays import Cube, Hypercube, Matrix
from volsim.numerics.matrices import packed
from volsim.numerics.streams import Draws
from volsim.numerics.tables import Table


class Independent(ConstantCorrelation):
    """Independence: each factor draws its own shocks.

        R[t] = I

    Under any copula but the Gaussian, the factors' extremes still come together.
    """

    name: Literal["independent"] = "independent"
    copula: CopulaName = Field("gaussian", description="How the factors' extremes go together.")
    sampling: int = Field(1, ge=1, le=1, description="Always 1, since there is no correlation.")

    @property
    def needs_shared_dates(self) -> bool:
        return bool(self.parameters())

    def correlation(self, point: Point, variates: Cube) -> Matrix:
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

    def undiluted(self, estimate: Estimate, changes: Matrix, kept: Matrix) -> Estimate:
        return estimate

    def with_correlations(
        self, estimate: Estimate, state: State, given: Matrix
    ) -> tuple[Estimate, State]:
        return Dependence.with_correlations(self, estimate, state, given)

    def process(self, estimate: Estimate) -> Shocks:
        return super().process(estimate) if self.parameters() else _OwnDraws()


class _OwnDraws(Shocks):
    """With nothing to mix, draws go to each margin's law without passing through the normal."""

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([], draws)

    def advance(self, paths: Cube, block: Hypercube, draws: Draws) -> None:
        for factor, tails in enumerate(block):
            draws.for_factor(factor).tails(out=tails)

    def condition(
        self, paths: Cube, block: Hypercube, draws: Draws, scores: Mapping[int, Cube]
    ) -> None:
        self.advance(paths, block, draws)

    def table(self, law: Law, factor: int) -> Table:
        return table_from_tails(law)
