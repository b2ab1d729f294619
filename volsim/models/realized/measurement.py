"""The measurement equation, which says how a day's realized variance responds to its shock."""

from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.numerics.jit import Number, if_negative, inline, log
from volsim.numerics.special import LOG_TWO_PI

LARGEST_SHOCK = 5.0
"""The |z| beyond which RV grows only as the squared change does.

Without this bound, exp(z^2) would give a rare or forced shock an absurd realized variance.
"""
# No real shock is this large, so the Gaussian likelihood is the published one.
_LARGEST_NORMAL_SHOCK = 10.0


def largest_shock(distribution: type[Distribution]) -> float:
    """Return the bound on |z| in a likelihood. Simulated paths always use `LARGEST_SHOCK`."""
    return _LARGEST_NORMAL_SHOCK if distribution is Normal else LARGEST_SHOCK


@inline
def clipped(z: Number, bound: float) -> Number:
    """Return z limited to the range from -bound to bound."""
    return if_negative(abs(z) - bound, z, if_negative(z, -bound, bound))


@inline
def tail_term(z: Number, bound: float) -> Number:
    """Return what a shock beyond the bound adds to log RV: log (z / bound)^2, or zero within it."""
    return 2.0 * log(if_negative(abs(z) - bound, 1.0, abs(z) / bound))


@inline
def leverage_function(linear: Number, quadratic: Number, z: Number) -> Number:
    """Return the leverage function of Hansen, Huang and Shek (2012), whose mean is zero."""
    return linear * z + quadratic * (z * z - 1.0)


@inline
def news(linear: Number, quadratic: Number, z: Number) -> Number:
    """Return a shock's whole effect on log RV: the clipped leverage function plus the tail term."""
    return leverage_function(linear, quadratic, clipped(z, LARGEST_SHOCK)) + tail_term(
        z, LARGEST_SHOCK
    )


@inline
def log_measure_density(log_rv: float, u: Number, sigma_u: Number) -> Number:
    """Return the log density of RV itself, given log RV and its normal measurement error u."""
    return -0.5 * ((u / sigma_u) * (u / sigma_u) + LOG_TWO_PI) - log(sigma_u) - log_rv
