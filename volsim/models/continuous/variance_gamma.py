"""The variance gamma process."""

from collections.abc import Sequence
from typing import Literal

from volsim.data.history import Series
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.continuous.levy import Subordinated
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.variance_gamma import MAX_BOUNDED_NU, variance_gamma


class VarianceGamma(Subordinated):
    """Variance gamma (Madan, Carr and Chang, 1998): time-changed Brownian motion.

        r = drift dt + theta (g - dt) + sigma sqrt(g) z

    The random time g that passes in a step has a gamma distribution, with mean dt and variance nu
    dt. `drift` is the expected change in a year, and a negative `theta` skews the changes to the
    left.

    The density has a cusp at its peak if nu > dt, and is unbounded if nu >= 2 dt, so a fit keeps
    `nu` below 1.8 dt. Stale prices push `nu` to that bound; `nig` does not have this problem. The
    Hessian is unreliable near the peak, so standard errors come from the outer product of the
    scores, and a warning says so. Substeps may be shorter than nu / 2, since a simulation needs
    only the quantiles and not the density.
    """

    name: Literal["variance_gamma"] = "variance_gamma"

    nu_search = (0.01, 1.8)
    max_nu_start = 0.9
    max_per_step = {"nu": MAX_BOUNDED_NU}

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
    ) -> Distribution:
        return variance_gamma(theta / volatility, sigma / volatility, nu)
