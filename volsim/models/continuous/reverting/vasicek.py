"""Vasicek's model, the Gaussian Ornstein-Uhlenbeck process."""

from typing import Literal

from volsim.models.continuous.reverting.mean_reverting import MeanRevertingDiffusion
from volsim.models.continuous.reverting.ornstein_uhlenbeck import OrnsteinUhlenbeck


class Vasicek(OrnsteinUhlenbeck, MeanRevertingDiffusion):
    """A level that reverts to a mean and may cross zero (Vasicek, 1977).

        dX = speed (mean - X) dt + sigma dW

    The fit and the paths use the exact normal transition, so there is no discretisation error. The
    stationary distribution of X is normal, with mean `mean` and variance sigma^2 / (2 speed).

    Every mean-reverting model treats a series as not reverting if the estimated speed is not
    positive, or if the estimated mean lies outside the range of the data by more than the width of
    that range. The fit then warns, holds `speed` at 1e-5 a step and sets `mean` to today's level,
    which makes the paths a random walk.
    """

    name: Literal["vasicek"] = "vasicek"
