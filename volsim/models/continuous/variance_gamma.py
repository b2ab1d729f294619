"""The variance gamma process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from volsim.data.history import Series
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.continuous.levy import Subordinated
from volsim.models.distributions.bessel import log_bessel_ratio
from volsim.models.distributions.integrated import IntegratedDistribution
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.special import LOG_TWO_PI


class VarianceGamma(Subordinated):
    """Variance gamma (Madan, Carr and Chang, 1998): Brownian motion on a random clock.

        r = drift dt + theta (g - dt) + sigma sqrt(g) z

    The clock's step g is gamma, with mean dt and variance nu dt. `drift` is the expected change in
    a year, and a negative `theta` makes falls larger than rises.

    The density's peak is a cusp where nu > dt, and infinite from nu = 2 dt, so a fit stays below
    1.8 dt. Stale prices pull it there; `nig` has no such trouble. The Hessian means nothing near the
    peak, so standard errors come from the scores' outer product, and a warning says so.
    """

    name: Literal["variance_gamma"] = "variance_gamma"

    nu_search = (0.01, 1.8)
    highest_nu_start = 0.9
    most_per_step = {"nu": 1.99}

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        if calibration.standard_errors not in ("robust", "hessian"):
            return super().fit(series, calibration)
        found = super().fit(series, calibration.model_copy(update={"standard_errors": "opg"}))
        note = "its standard errors are opg, since a variance gamma density has no usable Hessian"
        return found.warned(note)

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if "nu" not in estimate.on_bound:
            return ()
        return ["nu is on its bound, so the model does not suit these changes; try nig"]

    def distribution(
        self, theta: float, sigma: float, nu: float, volatility: float
    ) -> "GammaMixture":
        return GammaMixture(theta / volatility, sigma / volatility, nu)


@dataclass(frozen=True)
class GammaMixture(IntegratedDistribution):
    theta: float
    sigma: float
    nu: float

    @property
    def _decay(self) -> float:
        return math.sqrt(2 * self.sigma**2 / self.nu + self.theta**2) / self.sigma**2

    def mirrored(self) -> "GammaMixture":
        return replace(self, theta=-self.theta)

    def log_density(self, z: Floats) -> Floats:
        shape, y = 1 / self.nu, z + self.theta
        order, radius = shape - 0.5, np.maximum(abs(y) * self._decay, 1e-100)
        peak = shape * math.log(shape) + math.lgamma(order) - math.lgamma(shape) - LOG_TWO_PI / 2
        peak += order * math.log(2 / (self._decay * self.sigma) ** 2) - math.log(self.sigma)
        return peak + self.theta * y / self.sigma**2 - radius + log_bessel_ratio(order, radius)

    def knots(self) -> Vector:
        """They close in geometrically on the peak, which may be a cusp."""
        tilt, near = self.theta / self.sigma**2, np.geomspace(1e-13, 1, 120)
        far = np.linspace(-300 / (self._decay + tilt) - 20, 45 / (self._decay - tilt) + 20, 1500)
        return np.unique(np.concatenate([far, -near, near])) - self.theta
