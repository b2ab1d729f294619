"""What a fitted model of realized covariances must do. Nothing here has a unit."""

from abc import ABC, abstractmethod

from volsim.models.base.state import State
from volsim.numerics.arrays import Cube, Floats, Hypercube, Matrix, Vector


class Dynamics(ABC):
    """It sees x, the changes less their mean over their standard deviation, and measures to match.

    A *forecast* is the vector, known the day before, that settles the covariance of x.
    """

    @property
    @abstractmethod
    def noises(self) -> int:
        """How many standard normals a day's measures take."""

    @abstractmethod
    def filter(self, x: Matrix, realized: Matrix, state: State | None) -> tuple[Matrix, State]:
        """Each day's forecast, and the last state. Measures that are NaN are taken as expected."""

    @abstractmethod
    def roots(self, forecasts: Floats) -> Floats:
        """For forecasts along the last axis, the matrices that turn uncorrelated shocks into x."""

    @abstractmethod
    def start(self, state: State, steps: int) -> Vector:
        """What a path of that many steps carries. It begins with the next forecast."""

    @abstractmethod
    def advance(self, frame: Matrix, paths: Cube, noise: Hypercube, block: Hypercube) -> None:
        """Turn uncorrelated shocks into changes, and fill any further blocks with measures.

        `frame` has a row a factor: its mean, its scale, and the share of its variance that is
        taken off the mean.
        """

    @abstractmethod
    def stretched(self, state: State, sizes: Vector) -> State:
        """With the volatility that it holds of each factor that many times as large."""

    @abstractmethod
    def decay_rates(self) -> Vector:
        """For each factor, the share of a shock that survives a step in the long run."""

    @abstractmethod
    def check(self, state: State) -> None:
        """Raise ValueError unless paths can start from this state."""
