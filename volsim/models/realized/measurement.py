"""How a day's realized variance answers to its shock."""

from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.numerics.jit import Number, if_negative, inline, log
from volsim.numerics.special import LOG_TWO_PI

LARGEST_SHOCK = 5.0
"""Beyond it RV grows as the squared change does. exp(z^2) would make a rare or forced one absurd."""
_LARGEST_NORMAL_SHOCK = 10.0  # beyond real data, so the likelihood is the published one


def largest_shock(distribution: type[Distribution]) -> float:
    """In a likelihood. Paths always take `LARGEST_SHOCK`."""
    return _LARGEST_NORMAL_SHOCK if distribution is Normal else LARGEST_SHOCK


@inline
def held(z: Number, largest: float) -> Number:
    return if_negative(abs(z) - largest, z, if_negative(z, -largest, largest))


@inline
def excess(z: Number, largest: float) -> Number:
    """What the part of a shock that is not `held` adds to log RV."""
    return 2.0 * log(if_negative(abs(z) - largest, 1.0, abs(z) / largest))


@inline
def quadratic_in(linear: Number, quadratic: Number, z: Number) -> Number:
    return linear * z + quadratic * (z * z - 1.0)


@inline
def news(linear: Number, quadratic: Number, z: Number) -> Number:
    return quadratic_in(linear, quadratic, held(z, LARGEST_SHOCK)) + excess(z, LARGEST_SHOCK)


@inline
def log_measure_density(measure: float, u: Number, sigma_u: Number) -> Number:
    """Of RV itself, given its logarithm and the error in that."""
    return -0.5 * ((u / sigma_u) * (u / sigma_u) + LOG_TWO_PI) - log(sigma_u) - measure
