"""Four doubles that lie side by side, worked on at once: the weights of a cubic, and the values that they weigh."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_FOUR = ir.VectorType(ir.DoubleType(), 4)
_PLACE = ir.IntType(32)


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), _FOUR.as_pointer())


@intrinsic
def four_cubics(_: Any, coefficients: Any, x: Any, into: Any) -> Any:
    """Evaluates them, from `coefficients[power, cubic]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        one = builder.insert_element(_FOUR(ir.Undefined), values[1], _PLACE(0))
        point, total = builder.shuffle_vector(one, one, ir.VectorType(_PLACE, 4)(None)), None
        for power in (3, 2, 1, 0):
            address = _address(context, builder, coefficients, values[0], _PLACE(4 * power))
            row = builder.load(address, align=8)
            if total:
                row = builder.fadd(builder.fmul(total, point, flags=["contract"]), row, flags=["contract"])
            total = row
        builder.store(total, _address(context, builder, into, values[2], _PLACE(0)), align=8)
        return context.get_dummy_value()

    return types.none(coefficients, types.float64, into), generate


@intrinsic
def weighted_four(_: Any, weights: Any, amounts: Any, first: Any) -> Any:
    """The sum of the amounts from that place on, each times its weight."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = builder.fmul(
            builder.load(_address(context, builder, weights, values[0], _PLACE(0)), align=8),
            builder.load(_address(context, builder, amounts, *values[1:]), align=8),
        )
        halves = (
            builder.shuffle_vector(parts, parts, ir.VectorType(_PLACE, 2)(each)) for each in ([0, 1], [2, 3])
        )
        pair = builder.fadd(*halves)
        return builder.fadd(*(builder.extract_element(pair, _PLACE(each)) for each in (0, 1)))

    return types.float64(weights, amounts, types.intp), generate
