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
    """Variance gamma (Madan, Carr and Chang, 1998): time-changed Brownian motion.

        r = drift dt + theta (g - dt) + sigma sqrt(g) z

    The subordinator's increment g is gamma, with mean dt and variance nu dt. `drift` is the
    expected change in a year, and a negative `theta` skews the changes to the left.

    The density has a cusp at its peak if nu > dt, and is unbounded if nu >= 2 dt, so a fit keeps
    `nu` below 1.8 dt. Stale prices push `nu` to that bound; `nig` does not have this problem. The
    Hessian is unreliable near the peak, so standard errors come from the outer product of the
    scores, and a warning says so.
    """

    name: Literal["variance_gamma"] = "variance_gamma"

    nu_search = (0.01, 1.8)
    max_nu_start = 0.9
    max_per_step = {"nu": 1.99}

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        if calibration.standard_errors not in ("robust", "hessian"):
            return super().fit(series, calibration)
        estimate = super().fit(series, calibration.model_copy(update={"standard_errors": "opg"}))
        warning = (
            "its standard errors are opg, since a variance gamma density has no usable Hessian"
        )
        return estimate.warned(warning)

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if "nu" not in estimate.on_bound:
            return ()
        return ["nu is on its bound, so the model does not suit these changes; try nig"]

    def distribution(
        self, theta: float, sigma: float, nu: float, volatility: float
    ) -> "VarianceGammaDistribution":
        return VarianceGammaDistribution(theta / volatility, sigma / volatility, nu)


@dataclass(frozen=True)
class VarianceGammaDistribution(IntegratedDistribution):
    """The standardised variance gamma distribution, a gamma mixture of normals."""

    theta: float
    sigma: float
    nu: float

    @property
    def _decay(self) -> float:
        """The exponential decay rate of the tails, before `theta` tilts them."""
        return math.sqrt(2 * self.sigma**2 / self.nu + self.theta**2) / self.sigma**2

    def mirrored(self) -> "VarianceGammaDistribution":
        return replace(self, theta=-self.theta)

    def log_density(self, z: Floats) -> Floats:
        shape, y = 1 / self.nu, z + self.theta
        order, radius = shape - 0.5, np.maximum(abs(y) * self._decay, 1e-100)
        log_peak = (
            shape * math.log(shape) + math.lgamma(order) - math.lgamma(shape) - LOG_TWO_PI / 2
        )
        log_peak += order * math.log(2 / (self._decay * self.sigma) ** 2) - math.log(self.sigma)
        return log_peak + self.theta * y / self.sigma**2 - radius + log_bessel_ratio(order, radius)

    def knots(self) -> Vector:
        """Return knots that close in geometrically on the peak, which may be a cusp."""
        tilt, near = self.theta / self.sigma**2, np.geomspace(1e-13, 1, 120)
        far = np.linspace(-300 / (self._decay + tilt) - 20, 45 / (self._decay - tilt) + 20, 1500)
        return np.unique(np.concatenate([far, -near, near])) - self.theta
