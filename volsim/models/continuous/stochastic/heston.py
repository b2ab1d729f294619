"""Heston's model."""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
import scipy

from volsim.data.history import Factor
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values
from volsim.models.continuous.stochastic.scheme import Scheme
from volsim.models.continuous.stochastic.stochastic_volatility import StochasticVolatility
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.jit import Number, if_negative, inline, log, sqrt
from volsim.numerics.special import normal_tail

_CRITICAL_PSI = 1.5  # Andersen's switch between the quadratic and the exponential draw
# Beyond this ratio the variance is all but constant, and its Bessel function underflows.
_MAX_FELLER_RATIO = 1000
# The stationary mass left off the grid. The upper tail is thin: October 2008 lies at about 1e-10.
_LOWER_TAIL, _UPPER_TAIL = 1e-12, 1e-22


@inline
def _moments(constants: Vector, v: Number) -> tuple[Number, Number]:
    """Return the mean and the variance of the next variance, both of which are linear in `v`."""
    return constants[0] + constants[1] * v, constants[2] + constants[3] * v


@inline
def _quadratic_exponential(
    constants: Vector, mean: Number, variance: Number, z: Number
) -> tuple[Number, Number]:
    """Draw the next variance by Andersen's scheme, and return it with its standardised surprise.

    It is the square of a shifted normal, or near zero an exponential with an atom at zero.
    Andersen's psi is `variance` / `mean`^2.
    """
    two_over_psi = 2.0 * mean * mean / variance
    b_squared = two_over_psi - 1.0 + sqrt(abs(two_over_psi * (two_over_psi - 1.0)))
    shifted = sqrt(abs(b_squared)) + z
    v_next = mean * shifted * shifted / (1.0 + b_squared)
    # psi is largest at v = 0, so most parameters never need the exponential draw.
    if constants[2] > _CRITICAL_PSI * constants[0] * constants[0]:
        p_positive, tail = 2.0 * two_over_psi / (two_over_psi + 2.0), normal_tail(abs(z))[0]
        log_ratio = log(p_positive / if_negative(z, 1.0 - tail, tail))
        exponential = if_negative(log_ratio, 0.0, log_ratio * mean / p_positive)
        v_next = if_negative(two_over_psi - 2.0 / _CRITICAL_PSI, exponential, v_next)
    return v_next, (v_next - mean) / sqrt(variance)


def _feller_ratio(values: Values) -> float:
    """Return 2 kappa theta / xi^2, which is also the shape of the stationary gamma distribution."""
    return 2 * values["kappa"] * values["theta"] / values["xi"] ** 2


class Heston(StochasticVolatility):
    """Heston (1993): the variance is a square-root process, correlated with the price.

        dS / S = mu dt + sqrt(v) dW
        dv = kappa (theta - v) dt + xi sqrt(v) dZ,    corr(dW, dZ) = rho

    `theta` is the long-run variance, `kappa` the speed of reversion to it, and `xi` the volatility
    of the variance. The parameters are fitted to the history of returns alone, so they are not the
    risk-neutral ones that option prices imply.

    Paths follow Andersen's (2008) quadratic-exponential scheme, so v is never negative. It can
    reach zero if the fit's `feller_ratio`, 2 kappa theta / xi^2, is below one.
    """

    name: Literal["heston"] = "heston"

    scheme = Scheme(_moments, _quadratic_exponential)
    xi = Parameter("xi", search=(1e-4, 10), power=1, above=0)
    surprise_power = 1.0
    time_powers = {"mu": 1, "kappa": 1, "theta": 1, "xi": 1}
    volatility_parameter: ClassVar[str | None] = "theta"

    def constraints(self) -> Sequence[Constraint]:
        text = f"2 kappa theta / xi^2 <= {_MAX_FELLER_RATIO}"
        return [
            Constraint(text, lambda values: math.log(_MAX_FELLER_RATIO / _feller_ratio(values)))
        ]

    def constants(self, per_step: Values) -> Vector:
        kappa, theta = per_step["kappa"], per_step["theta"]
        decay, reversion = math.exp(-kappa), -math.expm1(-kappa)
        scale = per_step["xi"] ** 2 * reversion / kappa
        return np.array([theta * reversion, decay, scale * theta * reversion / 2, scale * decay])

    def variance_start(self, kappa: float, variance: float) -> Values:
        return {"theta": variance, "xi": math.sqrt(1.5 * kappa * variance)}

    def variance_at(self, per_step: Values, y: Floats) -> Floats:
        return np.square(per_step["xi"] * y / 2)

    def grid_range(self, per_step: Values) -> tuple[float, float]:
        shape, kappa = _feller_ratio(per_step), per_step["kappa"]
        low = scipy.special.gammaincinv(shape, _LOWER_TAIL)
        high = scipy.special.gammainccinv(shape, _UPPER_TAIL)
        return math.sqrt(2 * low / kappa), math.sqrt(2 * high / kappa)

    def log_stationary_density(self, per_step: Values, variances: Vector) -> Vector:
        shape, relative = _feller_ratio(per_step), variances / per_step["theta"]
        return np.asarray((shape - 0.5) * np.log(relative) - shape * relative)

    def log_transition_density(self, per_step: Values, v: Floats, v_next: Floats) -> Floats:
        """Return the exact log density of y, which follows from the noncentral chi-square transition."""
        shape = _feller_ratio(per_step)
        unit = per_step["theta"] * -math.expm1(-per_step["kappa"]) / shape
        a, b = np.sqrt(v * math.exp(-per_step["kappa"]) / unit), np.sqrt(v_next / unit)
        bessel = np.log(scipy.special.ive(shape - 1, 2 * a * b))
        return np.asarray(shape * np.log(b) - (a - b) ** 2 + bessel)

    def log_node_weights(self, per_step: Values, positions: Vector) -> Vector:
        """Correct the first node's weight for a density that goes as a power of y at zero (Navot,
        1961).
        """
        power = min(2 * _feller_ratio(per_step) - 1, 2.0)
        weight = 1 + (2**power - 1) * float(scipy.special.zeta(-power))
        return np.where(positions < 1, math.log(weight), 0.0)

    def stationary_moments(self, per_step: Values) -> tuple[float, float]:
        return per_step["theta"], per_step["theta"] ** 2 * (1 + 1 / _feller_ratio(per_step))

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        return {
            **super().properties(estimate, factor),
            "feller_ratio": _feller_ratio(estimate.parameters),
        }
