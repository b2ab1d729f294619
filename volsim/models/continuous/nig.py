"""The normal inverse Gaussian process."""

from typing import Literal

from volsim.models.continuous.levy import Subordinated
from volsim.models.distributions.nig import Nig


class NigProcess(Subordinated):
    """Normal inverse Gaussian (Barndorff-Nielsen, 1997): time-changed Brownian motion.

        r = drift dt + theta (g - dt) + sigma sqrt(g) z

    The random time g that passes in a step has an inverse Gaussian distribution, with mean dt and
    variance nu dt. `drift` is the expected change in a year, and a negative `theta` skews the
    changes to the left.
    """

    name: Literal["nig"] = "nig"

    nu_search = (0.005, 50)
    max_per_step = {"nu": 100}

    def distribution(self, theta: float, sigma: float, nu: float, volatility: float) -> Nig:
        return Nig(1 / nu, theta * nu**0.5 / volatility)
