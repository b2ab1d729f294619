"""The normal inverse Gaussian process."""

from collections.abc import Sequence
from typing import Literal

from volsim.models.continuous.levy import DRIFT, Levy, excess_kurtosis
from volsim.models.continuous.random_walk import RandomWalk
from volsim.models.laws.nig import Nig
from volsim.models.parameters import Parameter, Values
from volsim.numerics.arrays import Vector


class NigProcess(Levy):
    """Normal inverse Gaussian (Barndorff-Nielsen, 1997): Brownian motion on a random clock.

        r = drift dt + theta (g - dt) + sigma sqrt(g) z

    The clock's step g is inverse Gaussian, with mean dt and variance nu dt. `drift` is the expected
    change in a year, and a negative `theta` makes falls larger than rises.
    """

    name: Literal["nig"] = "nig"

    time_powers = {"drift": 1, "theta": 1, "sigma": 0.5, "nu": -1}
    most_per_step = {"nu": 100}

    def parameters(self) -> Sequence[Parameter]:
        return (
            DRIFT,
            Parameter("theta", search=(-5, 5), power=1),
            Parameter("sigma", search=(0.05, 20), power=1, above=0),
            Parameter("nu", search=(0.005, 50), above=0),
        )

    def starts(self, changes: Vector) -> Sequence[Values]:
        common = {"drift": float(changes.mean()), "theta": 0.0, "sigma": float(changes.std())}
        return [{**common, "nu": excess_kurtosis(changes) / 3}]

    def walk(self, per_step: Values) -> RandomWalk:
        theta, sigma, nu = (per_step[name] for name in ("theta", "sigma", "nu"))
        volatility = (sigma**2 + theta**2 * nu) ** 0.5
        return RandomWalk(Nig(1 / nu, theta * nu**0.5 / volatility), per_step["drift"], volatility)
