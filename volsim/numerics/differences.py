"""Finite differences, for the few derivatives that dual numbers cannot give."""

from collections.abc import Callable

import numpy as np

from volsim.numerics.arrays import Floats


def derivative(
    function: Callable[[float], Floats], step: float, at_zero: Floats | None = None
) -> Floats:
    """Return the derivative at zero of a function of one number.

    The difference is central. If the function's value at zero is given, it is a forward
    difference instead, which is less exact but takes one evaluation and not two.
    """
    if at_zero is not None:
        return np.asarray((function(step) - at_zero) / step)
    return np.asarray((function(step) - function(-step)) / (2 * step))
