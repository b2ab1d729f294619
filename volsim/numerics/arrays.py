"""Names for the array types that cross module borders.

A kernel's machine signature is read from these annotations, so the ranks are binding there, and
the arrays must be C-contiguous and writable.
"""

import math
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Vector: TypeAlias = Annotated[Floats, 1]
Matrix: TypeAlias = Annotated[Floats, 2]
Cube: TypeAlias = Annotated[Floats, 3]
Hypercube: TypeAlias = Annotated[Floats, 4]
Integers: TypeAlias = Annotated[NDArray[np.int64], 1]
Flags: TypeAlias = NDArray[np.bool_]

_CACHE_LINE, _HUGE_PAGE = 64, 2**21  # bytes
_HUGE_FROM = 4 * _HUGE_PAGE  # from this size on, filling up the last page wastes little


def aligned_empty(*shape: int) -> Floats:
    """Return an uninitialised array that starts on a cache line, so no vector load straddles two.

    A large one lies on whole huge pages. Otherwise Linux fills in its ends with hundreds of small ones.
    """
    size = math.prod(shape)
    unit = (_HUGE_PAGE if 8 * size >= _HUGE_FROM else _CACHE_LINE) // 8
    memory = np.empty(size + -size % unit + unit)
    skip = -(memory.ctypes.data // 8) % unit
    return memory[skip : skip + size].reshape(shape)
