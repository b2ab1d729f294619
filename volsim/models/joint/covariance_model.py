"""What all joint models of a conditional covariance matrix share, GARCH and realized alike.

Each takes the sample's mean and standard deviation out of the changes, and models the covariance
of what is left, x. So x has no unit, and neither has any parameter.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from volsim.core.errors import InputError, error_context, listing
from volsim.core.records import problem_at
from volsim.data.history import FEWEST_CHANGES, Factor, History, covariance_row
from volsim.data.overlap import require_overlap
from volsim.models.base.features import DYNAMIC_VOLATILITY
from volsim.models.base.model import Model, Properties, require_measures
from volsim.models.base.multivariate import (
    Component,
    Estimates,
    JointModel,
    Mapper,
    MultivariateFiltered,
    MultivariateModel,
    MultivariateProcess,
    Sections,
)
from volsim.models.base.parameters import Calibration, Estimate, check_values
from volsim.models.base.predictive import Predictive
from volsim.models.base.state import State, stored_array
from volsim.numerics.arrays import Flags, Vector

_DATES_A_PARAMETER = 5
_COLLINEAR = 1e-8  # the correlation matrix is singular if an eigenvalue is below this


@dataclass(frozen=True)
class CovarianceState:
    """The state of a joint covariance model."""

    recursion: State
    """What the covariance recursion carries from day to day."""
    activity: Vector
    """How much each factor moved lately, from which `refilter` infers how changes were scaled."""


class CovarianceModel(JointModel):
    """A joint model with one estimate. A subclass fits, filters and simulates its covariance."""

    features = DYNAMIC_VOLATILITY

    activity_key: ClassVar[str]
    """The name of a factor's `CovarianceState.activity` in the fit file."""
    sample_moments: ClassVar[int]
    """How many moments of each factor's sample count as estimated, besides the estimate's own."""

    @property
    @abstractmethod
    def most_factors(self) -> int:
        """The number of factors beyond which a fit is too slow, or too large to trust."""

    @property
    def unknowns(self) -> int:
        """How many numbers the sample must determine at once."""
        return len(self.parameters())

    def entries(self) -> Sequence[tuple[int, int]]:
        """Return the rows and columns of the realized covariances that the model reads."""
        return ()

    @abstractmethod
    def fit(self, history: History, calibration: Calibration) -> Estimate:
        """Estimate the model. The log-likelihood is that of the changes on the shared dates."""

    @abstractmethod
    def filter(
        self, estimate: Estimate, history: History, state: CovarianceState | None
    ) -> MultivariateFiltered[CovarianceState]:
        """Run through a history, as `MultivariateModel.filter` does."""

    @abstractmethod
    def refilter(
        self, estimate: Estimate, state: CovarianceState, recent: History
    ) -> CovarianceState:
        """Filter afresh, then scale each volatility as its changes were scaled. Correlations stay."""

    @abstractmethod
    def process(self, estimate: Estimate) -> MultivariateProcess[CovarianceState]:
        """Return the fitted process."""

    @abstractmethod
    def properties(self, estimate: Estimate) -> Sequence[Properties]:
        """Return what the parameters imply for each factor."""

    @abstractmethod
    def check_activity(self, activity: float) -> None:
        """Raise ValueError unless this is a possible entry of `CovarianceState.activity`."""

    @abstractmethod
    def check(self, estimate: Estimate, recursion: State) -> None:
        """Raise ValueError unless paths can start from the estimate's arrays and this state."""

    def has_mean_prices(self, estimate: Estimate) -> bool:
        """Tell whether prices have a mean after one step, as they do under normal shocks."""
        return True

    def for_factors(self, names: Sequence[str]) -> Self:
        if len(names) > self.most_factors:
            raise InputError(
                f"{self.label} takes at most {self.most_factors} factors, not {len(names)}; drop "
                "some, or use a simpler form, or marginal models with a dependence"
            )
        return super().for_factors(names)

    def multivariate_model(self, factors: Sequence[Factor]) -> "BoundCovarianceModel":
        bound = BoundCovarianceModel(factors, self)
        for index, key in bound.measures:
            try:
                require_measures(self.label, factors[index], [key])
            except ValueError as error:
                raise InputError(str(error)) from None
        return bound


@dataclass(frozen=True)
class BoundCovarianceModel(MultivariateModel[CovarianceState]):
    """A covariance model with its factors.

    In the fit file, its estimate and its recursion's state fill the dependence's section. A
    factor's section has the log-likelihood of that factor's own predictive distributions, and the
    dependence's section has the rest, so that they add up as they do for a copula model.
    """

    factors: Sequence[Factor]
    model: CovarianceModel

    @property
    def components(self) -> Sequence[Component]:
        return [Component("dependence", self.model, len(self.factors))]

    @property
    def factor_models(self) -> Sequence[Model]:
        return [self.model] * len(self.factors)

    @property
    def measures(self) -> Sequence[tuple[int, str]]:
        return [(i, covariance_row(self.factors, i)[j]) for i, j in self.model.entries()]

    def fit(self, history: History, calibration: Calibration, mapper: Mapper = map) -> Estimates:
        with error_context(self.model.name):
            _check_sample(history, self.model.unknowns)
            return (self.model.fit(history, calibration),)

    def filter(
        self, estimates: Estimates, history: History, state: CovarianceState | None = None
    ) -> MultivariateFiltered[CovarianceState]:
        return self.model.filter(estimates[0], history, state)

    def refilter(
        self,
        estimates: Estimates,
        state: CovarianceState,
        recent: History,
        unchanged: Flags | None = None,
    ) -> CovarianceState:
        return self.model.refilter(estimates[0], state, recent)

    def process(
        self, estimates: Estimates, substeps: int = 1
    ) -> MultivariateProcess[CovarianceState]:
        return self.model.process(estimates[0])

    def has_mean_price(self, estimates: Estimates, factor: int) -> bool:
        return self.model.has_mean_prices(estimates[0])

    def properties(self, estimates: Estimates) -> Sequence[Properties]:
        return self.model.properties(estimates[0])

    def to_sections(
        self, estimates: Estimates, history: History, predictives: Sequence[Predictive]
    ) -> Sections[Estimate]:
        (estimate,), pairs = estimates, zip(predictives, history.series, strict=True)
        terms = [predictive.log_density(series.changes) for predictive, series in pairs]
        assert estimate.log_likelihood is not None
        rest = estimate.log_likelihood - float(history.on_shared_dates(terms).sum())
        count = self.model.sample_moments
        return Sections(
            tuple(Estimate(parameters={}, log_likelihood=t.sum(), estimated=count) for t in terms),
            estimate.model_copy(update={"log_likelihood": rest}),
        )

    def state_to_sections(self, state: CovarianceState) -> Sections[State]:
        key = self.model.activity_key
        return Sections(tuple({key: value} for value in state.activity.tolist()), state.recursion)

    def from_sections(
        self, estimates: Sections[Estimate], states: Sections[State]
    ) -> tuple[Estimates, CovarianceState]:
        activity = np.array([state[self.model.activity_key] for state in states.factors], float)
        return (estimates.dependence,), CovarianceState(states.dependence, activity)

    def check_sections(self, estimates: Sections[Estimate], states: Sections[State]) -> None:
        for factor, estimate, state in zip(
            self.factors, estimates.factors, states.factors, strict=True
        ):
            with problem_at("factors", factor.name):
                check_values(estimate.parameters, (), ())
                self.model.check_activity(float(stored_array(state, self.model.activity_key)))
        with problem_at("dependence"):
            self.model.check_parameters(estimates.dependence)
            self.model.check(estimates.dependence, states.dependence)


def _check_sample(history: History, unknowns: int) -> None:
    """Refuse too few dates for that many unknowns, and factors that add no information."""
    names, changes = np.array([f.name for f in history.factors]), history.shared_changes()
    fewest = max(FEWEST_CHANGES, _DATES_A_PARAMETER * max(len(names), unknowns))
    require_overlap(history, "Drop some factors, or use more data", fewest)
    if constant := names[np.ptp(changes, axis=0) == 0].tolist():
        raise InputError(f"{constant[0]} does not vary on the shared dates; drop it")
    eigenvalues, eigenvectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(changes.T)))
    if eigenvalues[0] < _COLLINEAR:
        collinear = listing(names[abs(eigenvectors[:, 0]) > 0.01].tolist())
        raise InputError(f"one of {collinear} duplicates or combines the others; drop it")
