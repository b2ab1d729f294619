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

_CACHE_LINE = 64  # bytes


def aligned_empty(*shape: int) -> Floats:
    """Return an uninitialised array that starts on a cache line, so no vector load straddles two."""
    size = math.prod(shape)
    memory = np.empty(size + _CACHE_LINE // 8)
    skip = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[skip : skip + size].reshape(shape)
