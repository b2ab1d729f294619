"""Rounding many numbers to significant digits, exactly as writing them out and reading them does."""

import numpy as np

from volsim.numerics.arrays import Vector

_POWERS = np.array([float(10**power) for power in range(23)])  # those that a float holds exactly
_NEAR_TIE = 1e-3  # of a last digit, which is far above the error of scaling up to 12 digits


@np.errstate(all="ignore")
def to_significant_digits(values: Vector, digits: int) -> Vector:
    """Return the values rounded to so many significant digits, which are at most 12.

    A whole number over an exact power of ten is a correctly rounded float. Values for which that
    whole number is in doubt go through text.
    """
    decimals = np.nan_to_num(digits - 1 - np.floor(np.log10(abs(values))), posinf=0)
    scale = _POWERS[decimals.clip(0, len(_POWERS) - 1).astype(int)]
    scaled = values * scale
    whole = np.rint(scaled)
    has_the_digits = (abs(scaled) >= 10 ** (digits - 1)) & (abs(scaled) < 10**digits)
    certain = has_the_digits & (abs(scaled - whole) < 0.5 - _NEAR_TIE)
    rounded: Vector = whole / scale
    rounded[~certain] = [float(f"{x:.{digits}g}") for x in values[~certain].tolist()]
    return rounded
