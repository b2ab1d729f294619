"""The interface of a fitted model of realized covariances, on standardised data."""

from abc import ABC, abstractmethod

from volsim.models.base.state import State
from volsim.numerics.arrays import Cube, Floats, Hypercube, Matrix, Vector


class RealizedDynamics(ABC):
    """The recursion that filters and simulates standardised changes and realized covariances.

    x is the changes less their mean, over their standard deviation, and the realized measures are
    scaled to match. A *forecast* is the vector, known the day before, that determines the
    covariance of x.
    """

    @property
    @abstractmethod
    def noise_count(self) -> int:
        """The number of standard normals that simulating one day's measures takes."""

    @abstractmethod
    def filter(self, x: Matrix, realized: Matrix, state: State | None) -> tuple[Matrix, State]:
        """Return each day's forecast, and the state after the last day.

        Measures that are NaN are replaced by their expected values.
        """

    @abstractmethod
    def roots(self, forecasts: Floats) -> Floats:
        """Return the matrices that turn uncorrelated shocks into x, for forecasts on the last axis."""

    @abstractmethod
    def start(self, state: State, steps: int) -> Vector:
        """Return the state that a path of this many steps carries. It begins with the next forecast."""

    @abstractmethod
    def advance(
        self, location_scale: Matrix, paths: Cube, noise: Hypercube, block: Hypercube
    ) -> None:
        """Turn uncorrelated shocks into changes, and fill any further blocks with measures.

        `location_scale` has a row for each factor: its mean, its scale, and the share of its
        variance that is taken off the mean.
        """

    @abstractmethod
    def with_scaled_volatilities(self, state: State, multipliers: Vector) -> State:
        """Return the state with each factor's volatility multiplied by its entry of `multipliers`."""

    @abstractmethod
    def decay_rates(self) -> Vector:
        """Return for each factor the share of a shock that survives a step in the long run."""

    @abstractmethod
    def check(self, state: State) -> None:
        """Raise ValueError unless paths can start from this state."""
