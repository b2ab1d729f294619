"""Heston's model."""

import math
from collections.abc import Sequence
from typing import Literal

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

_SWITCH = 1.5  # Andersen's choice
_STEADIEST = 1000  # beyond it the variance is all but constant, and its Bessel function underflows
# The distribution's upper tail is thin: October 2008 lies at about 1e-10.
_LOWER_TAIL, _UPPER_TAIL = 1e-12, 1e-22


@inline
def _moments(constants: Vector, now: Number) -> tuple[Number, Number]:
    return constants[0] + constants[1] * now, constants[2] + constants[3] * now


@inline
def _quadratic_exponential(
    constants: Vector, mean: Number, variance: Number, z: Number
) -> tuple[Number, Number]:
    """The square of a shifted normal; near zero, an exponential with an atom at zero."""
    twice = 2.0 * mean * mean / variance
    square = twice - 1.0 + sqrt(abs(twice * (twice - 1.0)))
    shifted = sqrt(abs(square)) + z
    then = mean * shifted * shifted / (1.0 + square)
    if constants[2] > _SWITCH * constants[0] * constants[0]:  # or else no variance is near enough
        positive, tail = 2.0 * twice / (twice + 2.0), normal_tail(abs(z))[0]
        depth = log(positive / if_negative(z, 1.0 - tail, tail))
        exponential = if_negative(depth, 0.0, depth * mean / positive)
        then = if_negative(twice - 2.0 / _SWITCH, exponential, then)
    return then, (then - mean) / sqrt(variance)


def _feller(values: Values) -> float:
    return 2 * values["kappa"] * values["theta"] / values["xi"] ** 2


class Heston(StochasticVolatility):
    """Heston (1993): the variance is a square-root process, correlated with the price.

        dS / S = mu dt + sqrt(v) dW
        dv = kappa (theta - v) dt + xi sqrt(v) dZ,    corr(dW, dZ) = rho

    Paths take Andersen's (2008) quadratic-exponential steps, so v is never negative. It touches
    zero if `feller_ratio`, 2 kappa theta / xi^2, is below one.
    """

    name: Literal["heston"] = "heston"

    scheme = Scheme(_moments, _quadratic_exponential)
    xi = Parameter("xi", search=(1e-4, 10), power=1, above=0)
    surprise_power = 1.0
    time_powers = {"mu": 1, "kappa": 1, "theta": 1, "xi": 1}

    def constraints(self) -> Sequence[Constraint]:
        text = f"2 kappa theta / xi^2 <= {_STEADIEST}"
        return [Constraint(text, lambda values: math.log(_STEADIEST / _feller(values)))]

    def constants(self, step: Values) -> Vector:
        kappa, theta, kept = step["kappa"], step["theta"], math.exp(-step["kappa"])
        lost = -math.expm1(-kappa)
        spread = step["xi"] ** 2 * lost / kappa
        return np.array([theta * lost, kept, spread * theta * lost / 2, spread * kept])

    def guess(self, kappa: float, variance: float) -> Values:
        return {"theta": variance, "xi": math.sqrt(1.5 * kappa * variance)}

    def node(self, step: Values, y: Floats) -> Floats:
        return np.square(step["xi"] * y / 2)

    def span(self, step: Values) -> tuple[float, float]:
        shape, special = _feller(step), scipy.special
        ends = special.gammaincinv(shape, _LOWER_TAIL), special.gammainccinv(shape, _UPPER_TAIL)
        return math.sqrt(2 * ends[0] / step["kappa"]), math.sqrt(2 * ends[1] / step["kappa"])

    def log_long_run(self, step: Values, variances: Vector) -> Vector:
        shape, relative = _feller(step), variances / step["theta"]
        return np.asarray((shape - 0.5) * np.log(relative) - shape * relative)

    def log_transition(self, step: Values, now: Floats, then: Floats) -> Floats:
        """The noncentral chi-square distribution."""
        shape = _feller(step)
        unit = step["theta"] * -math.expm1(-step["kappa"]) / shape
        a, b = np.sqrt(now * math.exp(-step["kappa"]) / unit), np.sqrt(then / unit)
        bessel = np.log(scipy.special.ive(shape - 1, 2 * a * b))
        return np.asarray(shape * np.log(b) - (a - b) ** 2 + bessel)

    def log_node_weights(self, step: Values, places: Vector) -> Vector:
        """At zero the density goes as a power of y, for which Navot (1961) mends the first node."""
        power = min(2 * _feller(step) - 1, 2.0)
        weight = 1 + (2**power - 1) * float(scipy.special.zeta(-power))
        return np.where(places < 1, math.log(weight), 0.0)

    def long_run_moments(self, step: Values) -> tuple[float, float]:
        return step["theta"], step["theta"] ** 2 * (1 + 1 / _feller(step))

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        return {
            **super().properties(estimate, factor),
            "feller_ratio": _feller(estimate.parameters),
        }
