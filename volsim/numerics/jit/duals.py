"""Duals as numba types: forward-mode differentiation in SIMD registers.

A recursion runs a day at a time, on one value with many derivatives. A density has few arguments
and no recursion, so it runs on *dual lanes*: many days at a time, with a few derivatives each.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import lower_cast, register_model

from volsim.numerics.jit import primitives
from volsim.numerics.jit.lanes import (
    DOUBLE,
    FLOATS,
    Lanes,
    WideModel,
    WideType,
    define,
    define_view,
    shuffle,
    splat,
)
from volsim.numerics.jit.primitives import LANE_TANGENTS, LANES, TANGENTS


class Dual(WideType):
    """The numba type of a value, or of lanes of values, with partial derivatives."""

    def accepts(self, other: Any) -> bool:
        return bool(super().accepts(other) or other == _VALUES[self])


def _dual(name: str, value: Any, derivatives: int) -> Dual:
    """Return the dual type that has this LLVM type of value and this many derivatives."""
    machine = ir.LiteralStructType([value, ir.VectorType(DOUBLE, derivatives)], packed=True)
    return Dual(name, types.float64, machine)


register_model(Dual)(WideModel)
DUAL = _dual("dual", DOUBLE, TANGENTS)
DUAL_LANES = _dual("dual_lanes", FLOATS.machine, LANE_TANGENTS * LANES)
_VALUES = {DUAL: types.float64, DUAL_LANES: FLOATS}

DualParts = tuple[Any, Any]
"""The LLVM values of a dual: the number and its derivatives."""


def _join(builder: Any, value: Any, tangents: Any) -> Any:
    """Pack a value and its derivatives into one LLVM structure."""
    empty = ir.LiteralStructType([value.type, tangents.type], packed=True)(ir.Undefined)
    return builder.insert_value(builder.insert_value(empty, value, 0), tangents, 1)


def _repeat(builder: Any, value: Any, tangents: Any) -> Any:
    """Repeat a value, or lanes of them, once for each derivative."""
    count = tangents.type.count
    if isinstance(value.type, ir.VectorType):
        return shuffle(builder, value, value, (i % LANES for i in range(count)))
    return splat(builder, value, count)


def _filled(kind: Any, number: float) -> Any:
    """Return an LLVM constant, scalar or vector, in which every element is `number`."""
    return kind([number] * kind.count if isinstance(kind, ir.VectorType) else number)


def _scale(builder: Any, tangents: Any, factor: Any) -> Any:
    """Multiply derivatives by a value."""
    # These flags let the zero derivatives of constants fold away. Values keep strict arithmetic.
    return builder.fmul(tangents, _repeat(builder, factor, tangents), flags=("nnan", "nsz"))


def _add(builder: Any, a: DualParts, b: DualParts) -> DualParts:
    return builder.fadd(a[0], b[0]), builder.fadd(a[1], b[1], flags=("nsz",))


def _subtract(builder: Any, a: DualParts, b: DualParts) -> DualParts:
    return builder.fsub(a[0], b[0]), builder.fsub(a[1], b[1], flags=("nsz",))


def _multiply(builder: Any, a: DualParts, b: DualParts) -> DualParts:
    terms = _scale(builder, a[1], b[0]), _scale(builder, b[1], a[0])
    return builder.fmul(a[0], b[0]), builder.fadd(*terms, flags=("nsz",))


def _divide(builder: Any, a: DualParts, b: DualParts) -> DualParts:
    quotient = builder.fdiv(a[0], b[0])
    numerator = builder.fsub(a[1], _scale(builder, b[1], quotient), flags=("nsz",))
    return quotient, _scale(builder, numerator, builder.fdiv(_filled(b[0].type, 1.0), b[0]))


def _negate(builder: Any, a: DualParts) -> DualParts:
    return builder.fneg(a[0]), builder.fneg(a[1])


def _select(builder: Any, x: DualParts, then: DualParts, otherwise: DualParts) -> DualParts:
    negative = builder.fcmp_ordered("<", x[0], _filled(x[0].type, 0.0))
    tangents = builder.select(_repeat(builder, negative, x[1]), then[1], otherwise[1])
    return builder.select(negative, then[0], otherwise[0]), tangents


def _absolute(builder: Any, a: DualParts) -> DualParts:
    return _select(builder, a, _negate(builder, a), a)


def _chain(builder: Any, x: DualParts, value: DualParts, slope: DualParts) -> DualParts:
    return value[0], _scale(builder, x[1], slope[0])


def _define_rule(function: Any, arity: int, rule: Callable[..., DualParts]) -> None:
    """Compile `function` to a differentiation rule, for both duals and dual lanes."""

    def emit(builder: Any, *duals: Any) -> Any:
        pairs = [(builder.extract_value(x, 0), builder.extract_value(x, 1)) for x in duals]
        return _join(builder, *rule(builder, *pairs))

    for kind in (DUAL, DUAL_LANES):
        define(function, arity, kind, kind, emit)


@lower_cast(types.Number, Dual)
@lower_cast(Lanes, Dual)
def _constant(context: Any, builder: Any, source: Any, target: Dual, value: Any) -> Any:
    """Convert a number or lanes to a dual whose derivatives are zero."""
    value = context.cast(builder, value, source, _VALUES[target])
    return _join(builder, value, target.machine.elements[1](None))


for _name, _rule in {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide}.items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define_rule(getattr(operator, _form), 2, _rule)

_define_rule(operator.neg, 1, _negate)
_define_rule(abs, 1, _absolute)
_define_rule(primitives.if_negative, 3, _select)
_define_rule(primitives.chain, 3, _chain)
for _kind, _value in _VALUES.items():
    define(primitives.value_of, 1, _kind, _value, lambda builder, x: builder.extract_value(x, 0))
define_view(primitives.as_duals, DUAL)
define_view(primitives.as_dual_lanes, DUAL_LANES)
