"""The Ornstein-Uhlenbeck process."""

from typing import Literal

from volsim.models.continuous.reverting.mean_reverting import Diffusion
from volsim.models.continuous.reverting.ornstein_uhlenbeck import OrnsteinUhlenbeck


class Vasicek(OrnsteinUhlenbeck, Diffusion):
    """A level that reverts to a mean and may cross zero (Vasicek, 1977).

        dX = speed (mean - X) dt + sigma dW

    Fit and paths use the exact normal distribution of a step, so its length causes no error. In the long run
    X is normal around `mean`, with the variance sigma^2 / (2 speed).

    In every mean-reverting model, a series shows no reversion if its best speed is not positive, or
    its best mean lies farther outside the data than they are wide. The fit then warns, holds `speed`
    at 1e-5 a step and puts `mean` at today's level, which makes the paths a random walk.
    """

    name: Literal["vasicek"] = "vasicek"
