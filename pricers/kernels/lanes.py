"""`Lanes`: a row of floating-point numbers that compiled code treats as one number.

A lane is a scenario, a grid node or a linear system. Code written on lanes reads as scalar code, keeps its
state in SIMD registers and may branch freely on anything that all lanes share. LLVM fits the row to whatever
vector width the processor has. As with numpy arrays, scalars mix with lanes in every operation.

A row is 128 bytes in either precision. In a longer one, a contract's state would not fit the registers; in a
shorter one, the branches would cost more than the arithmetic.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

from pricers.kernels.jit import inlined

WIDTH = 32  # lanes of singles; arrays are padded to it
DOUBLES = WIDTH // 2  # lanes of doubles

Lanes: TypeAlias = Any  # for the reader: these two exist only in compiled code
Mask: TypeAlias = Any

_FUSE = ("contract",)  # allow fused multiply-add, and nothing else that changes a result


class _Row(types.Type):
    def __init__(self, dtype: Any, element: Any, count: int) -> None:
        super().__init__(f"Lanes({dtype}, {count})")
        self.dtype, self.count, self.vector = dtype, count, ir.VectorType(element, count)


_DOUBLES, _SINGLES = _Row(types.float64, ir.DoubleType(), DOUBLES), _Row(types.float32, ir.FloatType(), WIDTH)


def _mask(row: _Row) -> _Row:
    return _Row(types.boolean, ir.IntType(1), row.count)


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: _Row) -> None:
        super().__init__(manager, row, row.vector)


def _precision(*kinds: Any) -> _Row:
    return _SINGLES if _SINGLES in kinds or _mask(_SINGLES) in kinds else _DOUBLES


def _convert(context: Any, builder: Any, value: Any, kind: Any, row: _Row) -> Any:
    if kind in (row, _mask(row)):
        return value
    number = context.cast(builder, value, kind, row.dtype)
    first = builder.insert_element(row.vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), row.count)(None))


def _typed(emit: Callable[..., Any], result: Any, *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """The signature and code of an operation whose arguments first become lanes of one precision."""
    row = _precision(*kinds)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_convert(context, builder, value, kind, row) for value, kind in pairs))

    return (result(row) if result else row)(*kinds), generate


def _unary(emit: Callable[..., Any], result: Any = None) -> Any:
    return intrinsic(lambda _, value: _typed(emit, result, value))


def _binary(emit: Callable[..., Any], result: Any = None) -> Any:
    return intrinsic(lambda _, left, right: _typed(emit, result, left, right))


def _define(operation: Any, *operators: Any) -> None:
    def dispatch(left, right):  # type: ignore[no-untyped-def]
        if isinstance(left, _Row) or isinstance(right, _Row):
            return lambda left, right: operation(left, right)
        return None

    for each in operators:
        overload(each, jit_options={"forceinline": True})(dispatch)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        full_name = f"{name}.v{value.type.count}{value.type.element.intrinsic_name}"
        kind = ir.FunctionType(value.type, [value.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [value])

    return emit


def _power_of_two(builder: Any, whole: Any) -> Any:
    bits, fraction_bits, bias = (64, 52, 1023) if whole.type == _DOUBLES.vector else (32, 23, 127)
    integers = ir.VectorType(ir.IntType(bits), whole.type.count)
    # Added to this, a whole number appears in the lowest bits; converting it would go a lane at a time.
    shifted = builder.bitcast(builder.fadd(whole, whole.type(2.0**fraction_bits + bias)), integers)
    return builder.bitcast(builder.shl(shifted, integers(fraction_bits)), whole.type)


def _any_bit(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(mask.type.count)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


_define(_binary(lambda b, x, y: b.fadd(x, y, flags=_FUSE)), operator.add, operator.iadd)
_define(_binary(lambda b, x, y: b.fsub(x, y, flags=_FUSE)), operator.sub, operator.isub)
_define(_binary(lambda b, x, y: b.fmul(x, y, flags=_FUSE)), operator.mul, operator.imul)
_define(_binary(lambda b, x, y: b.fdiv(x, y)), operator.truediv)
_define(_binary(lambda b, x, y: b.fcmp_ordered(">", x, y), _mask), operator.gt)
_define(_binary(lambda b, x, y: b.fcmp_ordered(">=", x, y), _mask), operator.ge)
_define(_binary(lambda b, x, y: b.fcmp_ordered("<", x, y), _mask), operator.lt)
_define(_binary(lambda b, x, y: b.fcmp_ordered("<=", x, y), _mask), operator.le)
_define(_binary(lambda b, x, y: b.and_(x, y), _mask), operator.and_)
_define(_binary(lambda b, x, y: b.or_(x, y), _mask), operator.or_)

# Both give their second argument where the first is NaN.
larger = _binary(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
smaller = _binary(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))

spread = _unary(lambda _, number: number)  # in double precision
like = _binary(lambda _, lanes, number: number)  # the number, in the precision of the lanes
sqrt = _unary(_llvm("llvm.sqrt"))
nearest_whole = _unary(_llvm("llvm.rint"))
anywhere = _unary(_any_bit, lambda _: types.boolean)
_two_to_the = _unary(_power_of_two)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return _typed(lambda builder, *values: builder.select(*values), None, mask, chosen, otherwise)


@intrinsic
def rarely(_: Any, condition: Any) -> Any:
    """The condition, with a hint to keep registers for the code that runs when it is false."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        holds = context.is_true(builder, signature.args[0], values[0])
        kind = ir.FunctionType(holds.type, [holds.type] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [holds, holds.type(0)])

    return types.boolean(condition), generate


@intrinsic
def keep_apart(_: Any) -> Any:
    """Stops the function that calls this from being copied into its callers, so that it has all the registers."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Its place, in a whole number that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.intp(types.intp), generate


def _row_of(array: Any) -> _Row:
    return _SINGLES if array.dtype == types.float32 else _DOUBLES


def _address(context: Any, builder: Any, array: Any, value: Any, at: Any) -> Any:
    data = context.make_array(array)(context, builder, value).data
    return builder.bitcast(builder.gep(data, [at]), _row_of(array).vector.as_pointer())


@intrinsic
def load_at(_: Any, array: Any, at: Any) -> Any:
    """From that place on, in an array whose elements lie side by side."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4, typ=_row_of(array).vector)

    return _row_of(array)(array, types.intp), generate


@intrinsic
def store_at(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        converted = _convert(context, builder, values[2], lanes, _row_of(array))
        builder.store(converted, _address(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), generate


@intrinsic
def add_to_doubles(_: Any, array: Any, lanes: Any) -> Any:
    """Lanes of either precision, to an array of doubles whose elements lie side by side."""
    doubles = ir.VectorType(ir.DoubleType(), lanes.count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        address, widened = builder.bitcast(data, doubles.as_pointer()), builder.fpext(values[1], doubles)
        builder.store(builder.fadd(builder.load(address, align=8, typ=doubles), widened), address, align=8)
        return context.get_dummy_value()

    return types.none(array, lanes), generate


@intrinsic
def fetch_early(_: Any, array: Any) -> Any:
    """A hint that a row of lanes will soon be loaded from there."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.bitcast(context.make_array(array)(context, builder, values[0]).data, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [data.type, *[cgutils.int32_t] * 3])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in (0, 64):
            builder.call(
                prefetch, [builder.gep(data, [cgutils.intp_t(line)]), *map(cgutils.int32_t, (0, 3, 1))]
            )
        return context.get_dummy_value()

    return types.none(array), generate


@inlined
def load(array: Any) -> Lanes:
    return load_at(array, 0)


@inlined
def store(array: Any, lanes: Lanes) -> None:
    store_at(array, 0, lanes)


@intrinsic
def _flip_corner(_: Any, source: Any, row: Any, column: Any, target: Any) -> Any:
    """Four rows by four columns of doubles, from that row and column on."""
    four = ir.VectorType(ir.DoubleType(), 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def address(place: int, first: Any, down: int, across: Any) -> Any:
            kind, at = signature.args[place], [builder.add(first, first.type(down)), across]
            array = context.make_array(kind)(context, builder, values[place])
            return builder.bitcast(
                cgutils.get_item_pointer(context, builder, kind, array, at), four.as_pointer()
            )

        def mixed(one: Any, other: Any, *orders: list[int]) -> list[Any]:
            return [
                builder.shuffle_vector(one, other, ir.VectorType(ir.IntType(32), 4)(each)) for each in orders
            ]

        a, b, c, d = (builder.load(address(0, values[1], down, values[2]), align=8) for down in range(4))
        upper, lower = (mixed(*pair, [0, 1, 4, 5], [2, 3, 6, 7]) for pair in ((a, c), (b, d)))
        columns = [
            each
            for pair in zip(upper, lower, strict=True)
            for each in mixed(*pair, [0, 4, 2, 6], [1, 5, 3, 7])
        ]
        for down, each in enumerate(columns):
            builder.store(each, address(3, values[2], down, values[1]), align=8)
        return context.get_dummy_value()

    return types.none(source, types.intp, types.intp, target), generate


@inlined
def transpose(source: NDArray[np.float64], target: NDArray[np.float64]) -> None:
    """Each side is a multiple of 8 long, so that whole cache lines are read and written."""
    for row in range(0, source.shape[0], 8):
        for column in range(0, source.shape[1], 8):
            for down, across in ((0, 0), (4, 0), (0, 4), (4, 4)):
                _flip_corner(source, row + down, column + across, target)


def scratch_rows(rows: int, length: int = 1) -> Callable[[Lanes], NDArray[np.float64]]:
    """A compiled function that gives zeroed rows on its caller's stack, each `length` times its argument's lanes.

    The caller must not return them. Rows picked by a constant cost nothing: they become registers.
    """

    @intrinsic
    def scratch(_: Any, lanes: Any) -> Any:
        row = _precision(lanes)
        size, count = row.dtype.bitwidth // 8, row.count * length

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            memory = cgutils.alloca_once(builder, ir.ArrayType(row.vector, rows * length))
            for each in range(rows * length):
                builder.store(row.vector(None), cgutils.gep_inbounds(builder, memory, 0, each))
            array = context.make_array(signature.return_type)(context, builder)
            shape, strides = ([*map(cgutils.intp_t, pair)] for pair in ((rows, count), (size * count, size)))
            data = builder.bitcast(memory, array.data.type)
            context.populate_array(
                array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
            )
            return array._getvalue()

        return row.dtype[:, ::1](lanes), generate

    return scratch


_TAYLOR = tuple(1 / math.factorial(power) for power in range(12))


@intrinsic
def _terms_of_exp(_: Any, lanes: Any) -> Any:
    return types.intp(lanes), lambda *_: cgutils.intp_t(len(_TAYLOR) if lanes == _DOUBLES else 8)


@inlined
def exp(power: Lanes) -> Lanes:
    """Good to about 1e-14, or to rounding in singles. The power is held within 87 of zero, as those need."""
    power = smaller(larger(power, -87.0), 87.0)
    doublings = nearest_whole(power * (1 / math.log(2)))
    rest = power - doublings * math.log(2)
    series = like(power, 0.0)
    for term in range(_terms_of_exp(power), 0, -1):
        series = series * rest + _TAYLOR[term - 1]
    return series * _two_to_the(doublings)


def aligned_zeros(*shape: int, dtype: type = np.float64) -> NDArray[np.float64]:
    """Zeros that start on a cache line, so that no load of lanes straddles two."""
    size = math.prod(shape)
    memory: NDArray[np.float64] = np.zeros(size + 16, dtype)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + size].reshape(shape)


def lanes_of(dtype: np.dtype) -> int:
    return WIDTH if dtype == np.float32 else DOUBLES


def padded(count: int) -> int:
    """The least multiple of WIDTH that holds `count`."""
    return -(-count // WIDTH) * WIDTH
