"""`Lanes`: a row of doubles that compiled code treats as one number.

A lane is a scenario, a grid node or a linear system. Code written on lanes reads as scalar code, keeps its
state in SIMD registers and may branch freely on anything that all lanes share. LLVM fits the row to whatever
vector width the processor has. Scalars mix with lanes in every operation, as they do with numpy arrays.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

from pricers.jit import inlined

WIDTH = 32

Lanes = NDArray[np.float64]  # for the type checker; compiled code never sees an array
Mask = NDArray[np.bool_]

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_FUSE = ("contract",)  # allow fused multiply-add, and nothing else that changes a result


class _VectorType(types.Type):
    pass


_lanes, _mask = _VectorType("Lanes"), _VectorType("Mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _lanes else _BITS)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, _VectorType):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _typed(result: Any, emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """The signature and code of an operation whose scalar arguments are first spread over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, value, kind) for value, kind in pairs))

    return result(*kinds), generate


def _binary(result: Any, emit: Callable[..., Any], *operators: Any) -> Any:
    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        return _typed(result, emit, left, right)

    def dispatch(left, right):  # type: ignore[no-untyped-def]
        if isinstance(left, _VectorType) or isinstance(right, _VectorType):
            return lambda left, right: operation(left, right)
        return None

    for each in operators:
        overload(each, jit_options={"forceinline": True})(dispatch)
    return operation


def _unary(result: Any, emit: Callable[..., Any]) -> Any:
    @intrinsic
    def operation(_: Any, value: Any) -> Any:
        return _typed(result, emit, value)

    return operation


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{WIDTH}f64"), [value]
        )

    return emit


def _power_of_two(builder: Any, whole: Any) -> Any:
    exponent = builder.add(builder.fptosi(whole, _INTEGERS), _INTEGERS([1023] * WIDTH))
    return builder.bitcast(builder.shl(exponent, _INTEGERS([52] * WIDTH)), _DOUBLES)


def _any_bit(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


_binary(_lanes, lambda b, x, y: b.fadd(x, y, flags=_FUSE), operator.add, operator.iadd)
_binary(_lanes, lambda b, x, y: b.fsub(x, y, flags=_FUSE), operator.sub, operator.isub)
_binary(_lanes, lambda b, x, y: b.fmul(x, y, flags=_FUSE), operator.mul, operator.imul)
_binary(_lanes, lambda b, x, y: b.fdiv(x, y), operator.truediv, operator.itruediv)
_binary(_mask, lambda b, x, y: b.fcmp_ordered(">", x, y), operator.gt)
_binary(_mask, lambda b, x, y: b.fcmp_ordered(">=", x, y), operator.ge)
_binary(_mask, lambda b, x, y: b.fcmp_ordered("<", x, y), operator.lt)
_binary(_mask, lambda b, x, y: b.fcmp_ordered("<=", x, y), operator.le)
_binary(_mask, lambda b, x, y: b.and_(x, y), operator.and_)

# Both give their second argument where the first is NaN.
larger = _binary(_lanes, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
smaller = _binary(_lanes, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))

spread = _unary(_lanes, lambda _, value: value)
sqrt = _unary(_lanes, _llvm("llvm.sqrt"))
nearest_whole = _unary(_lanes, _llvm("llvm.rint"))
anywhere = _unary(types.boolean, _any_bit)
_two_to_the = _unary(_lanes, _power_of_two)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return _typed(_lanes, lambda b, *values: b.select(*values), mask, chosen, otherwise)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(data, _DOUBLES.as_pointer())


@intrinsic
def load(_: Any, row: Any) -> Any:
    """The first WIDTH doubles of an array whose elements lie side by side."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_DOUBLES)

    return _lanes(row), generate


@intrinsic
def store(_: Any, row: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = _widen(context, builder, values[1], signature.args[1])
        builder.store(wide, _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(row, lanes), generate


def scratch_rows(rows: int) -> Callable[[], NDArray[np.float64]]:
    """A compiled function that returns zeroed rows of lanes on its caller's stack.

    The caller must not return them. Rows picked by a constant cost nothing: they become registers.
    """

    @intrinsic
    def scratch(_: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            memory = cgutils.alloca_once(builder, ir.ArrayType(_DOUBLES, rows))
            for row in range(rows):
                builder.store(_DOUBLES(None), cgutils.gep_inbounds(builder, memory, 0, row))
            array = context.make_array(signature.return_type)(context, builder)
            shape, strides = ([cgutils.intp_t(n) for n in pair] for pair in ((rows, WIDTH), (8 * WIDTH, 8)))
            data = builder.bitcast(memory, array.data.type)
            context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
            return array._getvalue()

        return types.float64[:, ::1](), generate

    return scratch


_TAYLOR = tuple(1 / math.factorial(power) for power in range(11, -1, -1))


@inlined
def exp(power: Lanes) -> Lanes:
    """Good to about 1e-14 of its value."""
    power = smaller(larger(power, -700.0), 700.0)
    doublings = nearest_whole(power * (1 / math.log(2)))
    rest = power - doublings * math.log(2)
    series = spread(_TAYLOR[0])
    for coefficient in _TAYLOR[1:]:
        series = series * rest + coefficient
    return series * _two_to_the(doublings)


def aligned_zeros(*shape: int) -> NDArray[np.float64]:
    """Zeros that start on a cache line, so that no load of lanes straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def padded(count: int) -> int:
    """The least multiple of WIDTH that holds `count`."""
    return -(-count // WIDTH) * WIDTH
