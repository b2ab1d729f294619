"""The operations that generic code may use besides `+ - * /` and `abs`.

Each body is the meaning of the operation, and what runs when it is called from Python. The
compiled forms are in `lanes`, `duals` and `elementary`.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from volsim.numerics.arrays import Floats

# Two AVX-512 registers: enough to hide a square root's latency, few enough that a 13-factor
# correlation matrix and its Cholesky factor stay in the first-level cache.
LANES = 16
TANGENTS = 8  # the derivatives in a dual, which fill one AVX-512 register
LANE_TANGENTS = 4  # a density's argument and its shape parameters; LLVM pads to a power of two

Number: TypeAlias = Any
"""A float, lanes or a dual."""
Numbers: TypeAlias = NDArray[Any]
"""An array of floats, lanes or duals."""


def as_lanes(array: Floats) -> Numbers:
    """View a last axis of length `LANES` as one number."""
    return array


def as_duals(array: Floats) -> Numbers:
    """View a last axis of length `1 + TANGENTS` as one number: a value, then its derivatives."""
    return array


def as_dual_lanes(array: Floats) -> Numbers:
    """View a last axis as one number: `LANES` values, then as many of each of their derivatives."""
    return array


def value_of(x: Number) -> Number:
    """Return a dual's value, or any other number as it is."""
    return x


def chain(x: Number, value: Number, slope: Number) -> Number:
    """Return f(x) by the chain rule, given the value and the slope of f at `value_of(x)`."""
    return value


def if_negative(x: Number, then: Number, otherwise: Number) -> Number:
    """Return `then` where x < 0, else `otherwise`. Lanes may differ, so both are computed."""
    return np.asarray(np.where(x < 0, then, otherwise))[()]


def any_negative(x: Number) -> bool:
    """Tell whether any lane is negative, to end a loop early. No lane's result may depend on it."""
    return bool(np.any(x < 0))


def fma(a: Number, b: Number, c: Number) -> Number:
    """Return a * b + c, rounded once when compiled. It does not take duals.

    The compiler is never left to fuse on its own, since its choice would vary with the processor.
    """
    return a * b + c


def sqrt(x: Number) -> Number:
    return np.sqrt(x)


def exp(x: Number) -> Number:
    return np.exp(x)


def log(x: Number) -> Number:
    return np.log(x)


def to_bits(x: Number) -> Number:
    """Return a float's 64 bits as an integer."""
    return np.asarray(x, np.float64).view(np.int64)[()]


def from_bits(bits: Number) -> Number:
    """Return the float that has these 64 bits."""
    return np.asarray(bits, np.int64).view(np.float64)[()]


def lane_numbers() -> Number:
    """Return the integers 0 to `LANES - 1`, one in each lane."""
    return np.arange(LANES)


def keep_rolled() -> None:
    """Keep the compiler from unrolling the loop that calls this, which slows a loop of a few turns."""


def prefetch(array: Numbers, index: int) -> None:
    """Start to load into the cache what a loop over a vector of lanes will need soon after `index`."""


def packed_row(triangle: Numbers, row: int) -> Numbers:
    """View a packed lower triangle from one row on. Unlike a slice, it spends no time on checks."""
    return triangle[row * (row + 1) >> 1 :]


def gather_four(table: Floats, row: Number) -> tuple[Number, Number, Number, Number]:
    """Return the four columns of a table, each lane reading the row that it names."""
    return table[row, 0], table[row, 1], table[row, 2], table[row, 3]


def gather_columns(table: Floats, column: int) -> tuple[Number, Number, Number, Number]:
    """Return four adjacent columns, from `column` on, of a table that has a row for each lane."""
    return table[:, column], table[:, column + 1], table[:, column + 2], table[:, column + 3]


def scatter_four(table: Floats, column: int, four: tuple[Number, Number, Number, Number]) -> None:
    """Store four adjacent columns, from `column` on, of a table that has a row for each lane."""
    table[:, column : column + 4] = np.transpose(four)
