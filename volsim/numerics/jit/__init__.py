"""Compiled arithmetic that is written once and runs on three kinds of number.

A function marked `@inline` uses the arithmetic operators and the primitives exported here. What
it computes depends on what it is handed:

- floats or numpy arrays: it is ordinary Python, and nothing is compiled;
- *lanes*, `LANES` paths side by side in SIMD registers: it simulates;
- *duals*, a value with `TANGENTS` partial derivatives: it gives a likelihood's exact gradient.

A `@kernel` is the entry point from Python. It receives float arrays and views their last axis
with `as_lanes` or `as_duals`. numba is imported when the first kernel is called, not before.
"""

from volsim.numerics.jit.compiler import inline, kernel
from volsim.numerics.jit.primitives import (
    LANE_TANGENTS,
    LANES,
    TANGENTS,
    Number,
    Numbers,
    any_negative,
    as_dual_lanes,
    as_duals,
    as_lanes,
    chain,
    exp,
    fma,
    from_bits,
    gather_columns,
    gather_four,
    if_negative,
    keep_rolled,
    lane_numbers,
    log,
    packed_row,
    prefetch,
    scatter_four,
    sqrt,
    to_bits,
    value_of,
)

__all__ = [
    "LANES",
    "LANE_TANGENTS",
    "TANGENTS",
    "Number",
    "Numbers",
    "any_negative",
    "as_dual_lanes",
    "as_duals",
    "as_lanes",
    "chain",
    "exp",
    "fma",
    "from_bits",
    "gather_columns",
    "gather_four",
    "if_negative",
    "inline",
    "keep_rolled",
    "kernel",
    "lane_numbers",
    "log",
    "packed_row",
    "prefetch",
    "scatter_four",
    "sqrt",
    "to_bits",
    "value_of",
]
