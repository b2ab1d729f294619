"""Lanes as a numba type: an LLVM vector of floats or of integers.

Spelling the vectors out, instead of hoping that a loop is vectorised, means that generic code may
hold inner loops (lags, a Cholesky factorisation) and still runs `LANES` paths an instruction.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from volsim.numerics.jit import primitives
from volsim.numerics.jit.primitives import LANES

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_AHEAD = 24  # how many entries in advance `prefetch` loads; an address out of range does no harm


class WideType(types.Type):
    """A number wider than a scalar. Scalars convert to it wherever one is needed."""

    def __init__(self, name: str, scalar: Any, machine: Any) -> None:
        self.scalar = scalar
        self.machine = machine
        super().__init__(name)

    def accepts(self, other: Any) -> bool:
        return bool(other in (self, self.scalar) or isinstance(other, types.Integer))

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if self.accepts(other) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.accepts(other) else None


class Lanes(WideType):
    """The numba type of `LANES` floats or integers side by side."""


class WideModel(models.PrimitiveModel):
    """The data model that tells numba to hold a wide number as one LLVM value."""

    def __init__(self, manager: Any, kind: WideType) -> None:
        super().__init__(manager, kind, kind.machine)


register_model(Lanes)(WideModel)
FLOATS = Lanes("float_lanes", types.float64, ir.VectorType(DOUBLE, LANES))
WORDS = Lanes("word_lanes", types.int64, ir.VectorType(INT64, LANES))


def shuffle(builder: Any, left: Any, right: Any, order: Any) -> Any:
    """Emit a vector of the elements at the positions `order` in `left` followed by `right`."""
    order = list(order)
    return builder.shuffle_vector(left, right, ir.VectorType(INT32, len(order))(order))


def splat(builder: Any, scalar: Any, width: int) -> Any:
    """Emit a vector of `width` copies of a scalar."""
    first = builder.insert_element(
        ir.VectorType(scalar.type, width)(ir.Undefined), scalar, INT32(0)
    )
    return shuffle(builder, first, first, [0] * width)


def call_llvm(builder: Any, name: str, *arguments: Any) -> Any:
    """Call an LLVM floating-point intrinsic on scalars or on vectors."""
    kind = arguments[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(kind, [kind] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments)


def define(function: Any, arity: int, kind: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Compile `function` to `emit(builder, *operands)` when its widest operand is a `kind`."""
    wide = isinstance(kind, WideType)

    def infer(*operands: Any) -> Any:
        scalars = all(isinstance(operand, types.Float | types.Integer) for operand in operands)
        fits = (kind in operands and all(map(kind.accepts, operands))) if wide else scalars
        return result(*[kind] * arity) if fits else None

    typers = {1: lambda a: infer(a), 2: lambda a, b: infer(a, b), 3: lambda a, b, c: infer(a, b, c)}
    type_callable(function)(lambda context: typers[arity])
    lower_builtin(function, *[kind] * arity)(lambda c, builder, s, values: emit(builder, *values))


def define_view(function: Any, kind: WideType) -> None:
    """Compile `function` to a view of a float array whose last axis has become one `kind`."""

    def typer(array: Any) -> Any:
        if isinstance(array, types.Array) and array.layout == "C":
            return types.Array(kind, array.ndim - 1, "C", aligned=False)
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(signature.args[0])(context, builder, values[0])
        view = context.make_array(signature.return_type)(context, builder)
        strides = cgutils.unpack_tuple(builder, source.strides)[:-1]
        context.populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=strides,
            itemsize=strides[-1],
            meminfo=None,
        )
        return view._getvalue()

    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.Array)(emit)


@lower_cast(types.Number, Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Lanes, value: Any) -> Any:
    return splat(builder, context.cast(builder, value, source, target.scalar), LANES)


def _instruction(name: str, *constants: Any) -> Callable[..., Any]:
    """Return an emitter of the LLVM instruction of this name."""
    return lambda builder, *operands: getattr(builder, name)(*operands, *constants)


def _intrinsic(name: str) -> Callable[..., Any]:
    """Return an emitter of a call to the LLVM intrinsic of this name."""
    return lambda builder, *operands: call_llvm(builder, name, *operands)


def _select(builder: Any, x: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, x.type(None)), then, otherwise)


def _any_negative(builder: Any, x: Any) -> Any:
    signs = builder.bitcast(builder.fcmp_ordered("<", x, x.type(None)), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", signs, signs.type(0))


def square_root(x: Any) -> Any:
    """Stand for the square root of floats or lanes in a kernel. `sqrt` extends it to duals."""


_INSTRUCTIONS = {
    FLOATS: {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"},
    WORDS: {"add": "add", "sub": "sub", "mul": "mul", "and": "and_", "or": "or_", "xor": "xor"}
    | {"lshift": "shl", "rshift": "ashr"},
}
for _kind, _names in _INSTRUCTIONS.items():
    for _name, _emitted in _names.items():
        for _form in (f"__{_name}__", f"__i{_name}__"):
            define(getattr(operator, _form), 2, _kind, _kind, _instruction(_emitted))

define(operator.neg, 1, FLOATS, FLOATS, _instruction("fneg"))
define(abs, 1, FLOATS, FLOATS, _intrinsic("fabs"))
define(primitives.any_negative, 1, FLOATS, types.boolean, _any_negative)
define_view(primitives.as_lanes, FLOATS)

for _floats, _words, _float_machine, _word_machine in (
    (FLOATS, WORDS, FLOATS.machine, WORDS.machine),
    (types.float64, types.int64, DOUBLE, INT64),
):
    define(primitives.fma, 3, _floats, _floats, _intrinsic("fma"))
    define(square_root, 1, _floats, _floats, _intrinsic("sqrt"))
    define(primitives.if_negative, 3, _floats, _floats, _select)
    define(primitives.value_of, 1, _floats, _floats, lambda builder, x: x)
    define(primitives.chain, 3, _floats, _floats, lambda builder, x, value, slope: value)
    define(primitives.to_bits, 1, _floats, _words, _instruction("bitcast", _word_machine))
    define(primitives.from_bits, 1, _words, _floats, _instruction("bitcast", _float_machine))

type_callable(primitives.lane_numbers)(lambda context: lambda: WORDS)
lower_builtin(primitives.lane_numbers)(lambda *_: WORDS.machine(list(range(LANES))))
type_callable(primitives.keep_rolled)(lambda context: lambda: types.none)


@lower_builtin(primitives.keep_rolled)
def _keep_rolled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit an empty piece of assembly. LLVM takes it for a call, and unrolls no loop that has one."""
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], True)
    return context.get_dummy_value()


type_callable(primitives.prefetch)(lambda context: lambda array, index: types.none)


@lower_builtin(primitives.prefetch, types.Array, types.Integer)
def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    entry = builder.bitcast(
        builder.gep(data, [builder.add(values[1], INT64(_AHEAD))]), cgutils.voidptr_t
    )
    kind = ir.FunctionType(ir.VoidType(), [entry.type, INT32, INT32, INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for line in range(0, 8 * LANES, 64):
        builder.call(function, [builder.gep(entry, [INT32(line)]), INT32(0), INT32(3), INT32(1)])
    return context.get_dummy_value()


type_callable(primitives.packed_row)(lambda context: lambda triangle, row: triangle)


@lower_builtin(primitives.packed_row, types.Array, types.Integer)
def _packed_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view = context.make_array(signature.args[0])(context, builder, values[0])
    start = builder.lshr(builder.mul(values[1], builder.add(values[1], INT64(1))), INT64(1))
    view.data, view.nitems = builder.gep(view.data, [start]), builder.sub(view.nitems, start)
    view.shape = cgutils.pack_array(builder, [view.nitems])
    return view._getvalue()


def _through_memory(builder: Any, words: Any) -> list[Any]:
    """Emit each lane of a vector as a scalar, by a store and loads, which is quicker than shuffles."""
    slot = cgutils.alloca_once(builder, words.type)
    builder.store(words, slot)
    # An empty piece of assembly that might change the slot keeps LLVM from undoing this.
    builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r,~{memory}", [slot], True)
    scalars = builder.bitcast(slot, INT64.as_pointer())
    return [builder.load(builder.gep(scalars, [INT32(lane)])) for lane in range(LANES)]


def _joined(builder: Any, parts: list[Any]) -> Any:
    """Emit the concatenation of a power of two of vectors."""
    while len(parts) > 1:
        both = range(2 * parts[0].type.count)
        parts = [shuffle(builder, parts[i], parts[i + 1], both) for i in range(0, len(parts), 2)]
    return parts[0]


type_callable(primitives.gather_four)(lambda context: lambda table, row: types.UniTuple(FLOATS, 4))
type_callable(primitives.gather_columns)(
    lambda context: lambda table, at: types.UniTuple(FLOATS, 4)
)


def _load_transposed(builder: Any, addresses: list[Any]) -> list[Any]:
    """Load four floats at each lane's address and transpose: several times faster than four gathers."""
    four = ir.VectorType(DOUBLE, 4).as_pointer()
    loaded = [builder.load(builder.bitcast(address, four), align=8) for address in addresses]
    # Interleaving the even and the odd lanes' rows first leaves only pairs to be moved.
    even, odd = _joined(builder, loaded[::2]), _joined(builder, loaded[1::2])
    size, columns = 2 * LANES, []
    pairs = [
        shuffle(builder, even, odd, (i + side for i in range(j, size, 2) for side in (0, size)))
        for j in range(2)
    ]
    # Without a fence, LLVM merges the two rounds into one that takes half as many shuffles again.
    pairs = [call_llvm(builder, "arithmetic.fence", pair) for pair in pairs]
    for j in range(4):
        order = (i + side for i in range(j & 2, size, 4) for side in (0, 1))
        columns.append(shuffle(builder, pairs[j & 1], pairs[j & 1], order))
    return columns


def _in_each_row(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Emit each lane's address in a table, for a call whose first arguments are it and a column."""
    table = context.make_array(signature.args[0])(context, builder, values[0])
    width = cgutils.unpack_tuple(builder, table.shape)[1]
    return [
        builder.gep(table.data, [builder.add(builder.mul(width, INT64(lane)), values[1])])
        for lane in range(LANES)
    ]


@lower_builtin(primitives.gather_four, types.Array, WORDS)
def _gather_four(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    rows = builder.bitcast(table.data, ir.VectorType(DOUBLE, 4).as_pointer())
    addresses = [builder.gep(rows, [row]) for row in _through_memory(builder, values[1])]
    return context.make_tuple(builder, signature.return_type, _load_transposed(builder, addresses))


@lower_builtin(primitives.gather_columns, types.Array, types.Integer)
def _gather_columns(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    columns = _load_transposed(builder, _in_each_row(context, builder, signature, values))
    return context.make_tuple(builder, signature.return_type, columns)


type_callable(primitives.scatter_four)(lambda context: lambda table, column, four: types.none)


@lower_builtin(primitives.scatter_four, types.Array, types.Integer, types.UniTuple)
def _scatter_four(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Transpose in registers, and store each lane's four at once."""
    a, b, c, d = cgutils.unpack_tuple(builder, values[2])
    left, right = (shuffle(builder, *pair, range(2 * LANES)) for pair in ((a, b), (c, d)))
    for lane, address in enumerate(_in_each_row(context, builder, signature, values)):
        four = shuffle(builder, left, right, range(lane, 4 * LANES, LANES))
        builder.store(four, builder.bitcast(address, four.type.as_pointer()), align=8)
    return context.get_dummy_value()
