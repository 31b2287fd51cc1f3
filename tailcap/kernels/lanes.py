"""A SIMD vector type for numba: one value for each scenario of a block.

Loops that LLVM is left to vectorise fall back to scalar code at the first branch or call. With explicit vectors
a kernel reads like scalar code and is vector code by construction, on whatever registers the processor has.
Arithmetic, comparisons and bit operations work lane by lane, and a scalar operand is broadcast.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 64

Lanes: TypeAlias = Any
Emit: TypeAlias = Callable[..., Any]

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)
_FUSE = ("contract",)


class Vector(types.Type):  # type: ignore[misc]
    """The numba type of `width` values of one scalar type."""

    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Vector({dtype}, {width})")


def _ir_type(vector: Vector) -> Any:
    floats = {types.float32: ir.FloatType(), types.float64: ir.DoubleType()}
    element = floats.get(vector.dtype) or ir.IntType(getattr(vector.dtype, "bitwidth", 1))
    return ir.VectorType(element, vector.width)


register_model(Vector)(lambda manager, vector: models.PrimitiveModel(manager, vector, _ir_type(vector)))
MASK, SINGLE, DOUBLE, WORD = (Vector(t) for t in (types.boolean, types.float32, types.float64, types.uint32))
QUARTER, LONG = Vector(types.uint64, WIDTH // 4), Vector(types.uint64)


def _first_vector(*operands: Any) -> Any:
    """The one vector type among the operands, or None if there is none or they disagree."""
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _broadcast(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(_ir_type(vector), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, vector.dtype), _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, vector.width), None))


def _operands(context: Any, builder: Any, values: Any, given: Any) -> list[Any]:
    return [_broadcast(context, builder, v, t, _first_vector(*given)) for v, t in zip(values, given, strict=True)]


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    function = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, function, name), values)


def _define_operator(symbols: list[Any], on_floats: Emit | None, on_integers: Emit | None, compares: bool) -> None:
    def typer(left: Any, right: Any) -> Any:
        vector = _first_vector(left, right)
        return MASK if vector and compares else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = on_floats if isinstance(_first_vector(*signature.args).dtype, types.Float) else on_integers
        assert emit is not None
        return emit(builder, *_operands(context, builder, values, signature.args))

    for symbol in symbols:
        type_callable(symbol)(lambda context: typer)
        for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(symbol, *pair)(lower)


def _arithmetic(name: str, on_floats: str | None, on_integers: str | None) -> None:
    _define_operator(
        [getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")],
        (lambda builder, a, b: getattr(builder, on_floats)(a, b, flags=_FUSE)) if on_floats else None,
        (lambda builder, a, b: getattr(builder, on_integers)(a, b)) if on_integers else None,
        compares=False,
    )


def _comparison(name: str, sign: str) -> None:
    _define_operator(
        [getattr(operator, name)],
        lambda builder, a, b: builder.fcmp_ordered(sign, a, b),
        lambda builder, a, b: builder.icmp_unsigned(sign, a, b),
        compares=True,
    )


for _row in (
    ("add", "fadd", "add"), ("sub", "fsub", "sub"), ("mul", "fmul", "mul"), ("truediv", "fdiv", None),
    ("and", None, "and_"), ("or", None, "or_"), ("xor", None, "xor"),
    ("lshift", None, "shl"), ("rshift", None, "lshr"),
):  # fmt: skip
    _arithmetic(*_row)
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _comparison(_name, _sign)

for _symbol, _method in ((operator.neg, "fneg"), (operator.invert, "not_")):
    type_callable(_symbol)(lambda context: lambda value: _first_vector(value))
    lower_builtin(_symbol, Vector)(lambda c, builder, s, values, method=_method: getattr(builder, method)(values[0]))


def _unary(result: Callable[[Any], Any], emit: Emit) -> Any:
    """An intrinsic of one argument. `emit(context, builder, value, its type, the result's type)` writes its code."""

    def typer(typing: Any, value: Any) -> Any:
        return result(value)(value), lambda c, builder, s, values: emit(c, builder, values[0], value, s.return_type)

    return intrinsic(typer)


def _convert(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if not isinstance(given, Vector) or given == wanted:
        return _broadcast(context, builder, value, given, wanted)
    steps = {(SINGLE, DOUBLE): builder.fpext, (DOUBLE, SINGLE): builder.fptrunc, (SINGLE, WORD): builder.fptosi}
    return steps.get((given, wanted), builder.uitofp)(value, _ir_type(wanted))


def _llvm(name: str) -> Any:
    def emit(context: Any, builder: Any, value: Any, given: Vector, wanted: Vector) -> Any:
        return _call(builder, f"llvm.{name}.v{given.width}f{given.dtype.bitwidth}", value.type, value)

    return _unary(lambda given: given, emit)


def _reinterpret(wanted: Vector) -> Any:
    return _unary(lambda given: wanted, lambda c, builder, value, *_: builder.bitcast(value, _ir_type(wanted)))


single = _unary(lambda given: SINGLE, _convert)
double = _unary(lambda given: DOUBLE, _convert)
word = _unary(lambda given: WORD, _convert)
quarter = _unary(lambda given: QUARTER, _convert)
bits_of, from_bits = _reinterpret(WORD), _reinterpret(SINGLE)
long_bits_of, from_long_bits = _reinterpret(LONG), _reinterpret(DOUBLE)
sqrt, floor, rint, absolute = _llvm("sqrt"), _llvm("floor"), _llvm("rint"), _llvm("fabs")
reverse_bits = _unary(lambda given: WORD, lambda c, b, value, *_: _call(b, "llvm.bitreverse.v64i32", value.type, value))
lane_bits = _unary(lambda given: types.uint64, lambda c, builder, mask, *_: builder.bitcast(mask, _I64))
any_lane = _unary(
    lambda given: types.boolean, lambda c, b, mask, *_: b.icmp_unsigned("!=", b.bitcast(mask, _I64), _I64(0))
)
lowest_bit = _unary(lambda given: types.uint64, lambda c, builder, bits, *_: builder.cttz(bits, cgutils.true_bit))


def _choose(sign: str) -> Any:
    def typer(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            a, b = _operands(context, builder, values, signature.args)
            return builder.select(builder.fcmp_ordered(sign, a, b), a, b)

        return _first_vector(left, right)(left, right), emit

    return intrinsic(typer)


# Both give their second argument where either is NaN, as the processor's own instructions do.
minimum, maximum = _choose("<"), _choose(">")


def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c as one step, so that it is rounded alike in every kernel, however LLVM arranges the code around it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, operands = signature.return_type, _operands(context, builder, values, signature.args)
        return _call(builder, f"llvm.fmuladd.v{vector.width}f{vector.dtype.bitwidth}", operands[0].type, *operands)

    return _first_vector(a, b, c)(a, b, c), emit


def _where(typing: Any, mask: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, values[1:], signature.args[1:]))

    return _first_vector(left, right)(mask, left, right), emit


def _row_pointer(
    context: Any, builder: Any, array_type: Any, array: Any, row: Any, row_type: Any, width: int = WIDTH
) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    start = builder.mul(context.cast(builder, row, row_type, types.int64), _I64(width))
    return builder.bitcast(builder.gep(data, [start]), _ir_type(Vector(array_type.dtype, width)).as_pointer())


def _load(typing: Any, array: Any, row: Any) -> Any:
    """Row `row` of a contiguous array, counting rows of 64 through all its leading axes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, values[0], values[1], row), align=4)

    return (Vector(array.dtype)(array, row), emit) if array.layout == "C" else None


def _store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        converted = _convert(context, builder, values[2], value, Vector(array.dtype))
        builder.store(converted, _row_pointer(context, builder, array, values[0], values[1], row), align=4)
        return context.get_dummy_value()

    return (types.none(array, row, value), emit) if array.layout == "C" else None


def rows_of(width: int) -> tuple[Any, Any]:
    """`load` and `store` for rows of another width, whose vectors run along a table and not over scenarios."""

    def load_row(typing: Any, array: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_row_pointer(context, builder, array, values[0], values[1], row, width), align=4)

        return (Vector(array.dtype, width)(array, row), emit) if array.layout == "C" else None

    def store_row(typing: Any, array: Any, row: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            builder.store(values[2], _row_pointer(context, builder, array, values[0], values[1], row, width), align=4)
            return context.get_dummy_value()

        return (types.none(array, row, Vector(array.dtype, width)), emit) if array.layout == "C" else None

    return intrinsic(load_row), intrinsic(store_row)


def _pick(builder: Any, left: Any, right: Any, places: range) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_I32, len(places)), list(places)))


def _quarter_index(typing: Any) -> Any:
    return QUARTER(), lambda *_: ir.Constant(_ir_type(QUARTER), list(range(QUARTER.width)))


def _join_quarters(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The low 32 bits of each lane of four quarter vectors, end to end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = [builder.trunc(value, ir.VectorType(_I32, QUARTER.width)) for value in values]
        low, high = (_pick(builder, words[i], words[i + 1], range(WIDTH // 2)) for i in (0, 2))
        return _pick(builder, low, high, range(WIDTH))

    return WORD(a, b, c, d), emit


def _compress(typing: Any, array: Any, at: Any, value: Any, mask: Any) -> Any:
    """Write the masked lanes side by side from array[at], and give their count. Up to 64 entries are overwritten."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, size = context.make_array(array)(context, builder, values[0]).data, QUARTER.width
        end = values[1]
        for start in range(0, WIDTH, size):
            part, kept = (_pick(builder, whole, whole, range(start, start + size)) for whole in values[2:])
            name = f"llvm.experimental.vector.compress.v{size}{'f' if value == SINGLE else 'i'}32"
            packed = _call(builder, name, part.type, part, kept, ir.Constant(part.type, ir.Undefined))
            builder.store(packed, builder.bitcast(builder.gep(data, [end]), part.type.as_pointer()), align=4)
            end = builder.add(end, builder.zext(builder.ctpop(builder.bitcast(kept, ir.IntType(size))), _I64))
        return builder.sub(end, values[1])

    return (types.int64(array, types.int64, value, mask), emit) if array.dtype == value.dtype else None


def _lane_index(typing: Any) -> Any:
    return WORD(), lambda *_: ir.Constant(_ir_type(WORD), list(range(WIDTH)))


def _add_folded(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Add a vector's four quarters into row `row` of a contiguous array of its type, whose rows hold 16."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = WIDTH // 4
        data = context.make_array(array)(context, builder, values[0]).data
        start = builder.gep(data, [builder.mul(values[1], _I64(size))])
        pointer = builder.bitcast(start, _ir_type(Vector(array.dtype, size)).as_pointer())
        a, b, c, d = (_pick(builder, values[2], values[2], range(i, i + size)) for i in range(0, WIDTH, size))
        total = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        builder.store(builder.fadd(builder.load(pointer, align=4), total), pointer, align=4)
        return context.get_dummy_value()

    return (types.none(array, types.int64, value), emit) if value == Vector(array.dtype) else None


def _add_lanes(context: Any, builder: Any, value: Any, given: Vector, wanted: Any) -> Any:
    width = given.width
    while (width := width // 2) > 0:
        value = builder.fadd(*(_pick(builder, value, value, range(start, start + width)) for start in (0, width)))
    return builder.extract_element(value, _I32(0))


lane_sum = _unary(lambda given: given.dtype, _add_lanes)
where, load, store, compress, add_folded = (intrinsic(f) for f in (_where, _load, _store, _compress, _add_folded))
multiply_add = intrinsic(_multiply_add)
lane_index, quarter_index, join_quarters = (intrinsic(f) for f in (_lane_index, _quarter_index, _join_quarters))
