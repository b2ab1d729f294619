"""The interface of a dependence model, which ties marginal models together through their shocks."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import ClassVar

import numpy as np

from volsim.models.base.features import Feature
from volsim.models.base.model import Model
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.base.state import State
from volsim.models.distributions.distribution import Distribution
from volsim.numerics.arrays import Cube, Hypercube, Matrix
from volsim.numerics.streams import Draws
from volsim.numerics.tables import QuantileTable


class Shocks(ABC):
    """A fitted dependence model, ready to simulate. Like a `Process`, it keeps no path's state."""

    @abstractmethod
    def start(self, state: State, draws: Draws) -> Cube:
        """Return each path's own copy of the state, indexed by group, item and lane."""

    @abstractmethod
    def advance(self, paths: Cube, block: Hypercube, draws: Draws) -> None:
        """Fill a block for each factor with the copula's variates, and move the paths' state on."""

    def condition(
        self, paths: Cube, block: Hypercube, draws: Draws, scores: Mapping[int, Cube]
    ) -> None:
        """Advance one step, given the normal scores of some factors by their position.

        Only shocks that serve `Feature.FORCED_MOVES` have to implement this.
        """
        raise NotImplementedError

    @abstractmethod
    def table(self, distribution: Distribution, factor: int) -> QuantileTable | None:
        """Return the map from a factor's variates to a distribution, or None if they have it."""


class DependenceModel(Model):
    """A model of how factors move together.

    It sees only the marginal models' normal scores, with a row for each date and a column for
    each factor. A score is NaN on a date on which its factor is absent, as in `Panel`.
    """

    features: ClassVar[frozenset[Feature]] = frozenset(Feature)

    takes_stated_factors: ClassVar[bool] = True
    """Whether factors without history can join it, through `resized` and `uncorrelated`."""

    @property
    def needs_shared_dates(self) -> bool:
        """Whether there is anything to estimate from the dates that the factors share."""
        return True

    @abstractmethod
    def fit(
        self, scores: Matrix, calibration: Calibration, errors: Iterable[Matrix] = ()
    ) -> Estimate:
        """Estimate the parameters from normal scores.

        The scores are themselves estimates. `errors` holds shifts of them whose outer products
        add up to their sampling covariance, which the standard errors then include.
        """

    @abstractmethod
    def filter(self, estimate: Estimate, scores: Matrix, state: State | None = None) -> State:
        """Run through the scores from `state`, or from the long run, and return the last state."""

    @abstractmethod
    def process(self, estimate: Estimate) -> Shocks:
        """Return the generator of the factors' joint shocks."""

    @abstractmethod
    def resized(self, estimate: Estimate, state: State) -> tuple[Estimate, State]:
        """Adapt the estimate and state of more or fewer factors to this model's `names`.

        The first factors keep all that they have, and any further ones are uncorrelated.
        """

    @abstractmethod
    def uncorrelated(self) -> tuple[Estimate, State]:
        """Return the estimate and state of uncorrelated factors, when every parameter is fixed."""

    def long_run_correlation(self, estimate: Estimate) -> Matrix:
        """Return the correlation matrix that the copula reverts to."""
        return np.array(estimate.arrays.get("correlation", np.eye(len(self.names))))

    @abstractmethod
    def disattenuated(self, estimate: Estimate, changes: Matrix, kept: Matrix) -> Estimate:
        """Raise the long-run correlation until paths show the correlation of these changes.

        `kept` holds each pair's attenuation, as in `MarginalModel.correlation_attenuation`. A
        pair that keeps all of its correlation is left alone.
        """

    @abstractmethod
    def with_correlations(
        self, estimate: Estimate, state: State, given: Matrix
    ) -> tuple[Estimate, State]:
        """Set the correlations that are not NaN in `given`, both today and in the long run.

        The warnings of the new estimate are about this change alone.
        """

    def check(self, estimate: Estimate, state: State) -> None:
        """Raise ValueError unless paths can start from this estimate and state."""
        self.check_parameters(estimate)
