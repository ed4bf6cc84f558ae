"""SIMD intrinsics for compiled code.

A `Vector` is one or three registers of 256 bits. Arithmetic broadcasts the shorter operand, as numpy does.
Explicit vectors fix the order of every sum, so a fit doesn't depend on the others in its batch.
"""

import itertools
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

REGISTER_BYTES = 32
BLOCK_REGISTERS = 3


class Vector(types.Type):
    """numba's type for `registers` registers of floats of `dtype`."""

    def __init__(self, dtype: Any, registers: int) -> None:
        self.dtype, self.registers = dtype, registers
        self.lanes = REGISTER_BYTES * 8 // dtype.bitwidth
        self.register = ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), self.lanes)
        super().__init__(f"Vector({dtype}, {registers})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.ArrayType(vector.register, vector.registers))


def _shuffle(builder: Any, register: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(register, register, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, to: Vector) -> list[Any]:
    if isinstance(kind, Vector):
        return [builder.extract_value(value, index % kind.registers) for index in range(to.registers)]
    scalar = context.cast(builder, value, kind, to.dtype)
    first_lane = builder.insert_element(to.register(ir.Undefined), scalar, ir.IntType(32)(0))
    return [_shuffle(builder, first_lane, [0] * to.lanes)] * to.registers


def _get_widest_type(*operands: Any) -> Vector:
    return max((kind for kind in operands if isinstance(kind, Vector)), key=lambda kind: kind.registers)


def _apply_per_lane(operation: Callable[..., Any], *operands: Any) -> tuple[Any, Any]:
    result = _get_widest_type(*operands)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        broadcast_operands = [
            _broadcast(context, builder, *pair, result) for pair in zip(values, operands, strict=True)
        ]
        return cgutils.pack_array(
            builder, [operation(builder, *row) for row in zip(*broadcast_operands, strict=True)]
        )

    return result(*operands), generate


def _get_pointers(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> list[Any]:
    """Emit the address of each register of `vector`. The first two `values` are an array and an index."""
    kind = signature.args[0]
    index = [
        context.cast(builder, value, index_kind, types.intp)
        for value, index_kind in zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True)
    ]
    array = context.make_array(kind)(context, builder, values[0])
    start = builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, index), vector.register.as_pointer()
    )
    return [builder.gep(start, [ir.IntType(32)(offset)]) for offset in range(vector.registers)]


def _make_loader(registers: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        vector = Vector(array.dtype, registers)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = _get_pointers(context, builder, signature, values, vector)
            return cgutils.pack_array(builder, [builder.load(pointer, align=4) for pointer in pointers])

        return vector(array, index), generate

    return load


load = _make_loader(1)
load_block = _make_loader(BLOCK_REGISTERS)
_DOUBLE_BLOCK = Vector(types.float64, BLOCK_REGISTERS)
DOUBLE_BLOCK_SIZE = BLOCK_REGISTERS * _DOUBLE_BLOCK.lanes


@intrinsic
def load_double_block(_: Any, array: Any, index: Any) -> Any:
    """Return `DOUBLE_BLOCK_SIZE` elements of `array` from `index`, converted to float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (start,) = _get_pointers(context, builder, signature, values, Vector(array.dtype, 1))
        source = ir.VectorType(context.get_value_type(array.dtype), _DOUBLE_BLOCK.lanes)
        first = builder.bitcast(start, source.as_pointer())
        registers = [
            builder.load(builder.gep(first, [ir.IntType(32)(offset)]), align=4)
            for offset in range(BLOCK_REGISTERS)
        ]
        return cgutils.pack_array(builder, [builder.fpext(r, _DOUBLE_BLOCK.register) for r in registers])

    return _DOUBLE_BLOCK(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write `vector` into `array`, starting at `index`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for position, pointer in enumerate(_get_pointers(context, builder, signature, values, vector)):
            builder.store(builder.extract_value(values[2], position), pointer, align=4)

    return types.none(array, index, vector), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Prefetch `array[index]` into the second-level cache. `index` may be out of bounds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (pointer,) = _get_pointers(context, builder, signature, values, Vector(array.dtype, 1))
        address, int32 = builder.bitcast(pointer, cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, int32(0), int32(2), int32(1)])  # to read, to keep, as data

    return types.none(array, index), generate


@intrinsic
def count_lanes(_: Any, array: Any) -> Any:
    """Return how many elements of `array` a register holds."""
    return types.intp(array), lambda context, *_: context.get_constant(
        types.intp, Vector(array.dtype, 1).lanes
    )


@intrinsic
def advance_index(_: Any, array: Any, index: Any) -> Any:
    """Return `index` plus one register's lanes, hidden from the optimizer.

    The optimizer would unroll a countable loop up to 32 times, and most of ours have two or three iterations.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        further = builder.add(values[1], values[1].type(Vector(array.dtype, 1).lanes))
        return builder.asm(ir.FunctionType(further.type, [further.type]), "", "=r,0", [further], False)

    return types.intp(array, types.intp), generate


@intrinsic
def fill_like(_: Any, like: Any, value: Any) -> Any:
    """Return a vector of the type of `like`, with `value` in every lane."""
    return _apply_per_lane(lambda builder, _, register: register, like, value)


@intrinsic
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return `left` · `right` + `addend`, as one instruction if the processor has it."""

    def emit_fma(builder: Any, *registers: Any) -> Any:
        kind = registers[0].type
        name = f"llvm.fmuladd.v{kind.count}{kind.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name)
        return builder.call(function, registers)

    return _apply_per_lane(emit_fma, left, right, addend)


def _emit_select_greater(builder: Any, left: Any, right: Any, if_true: Any, if_false: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), if_true, if_false)


@intrinsic
def select_greater(_: Any, left: Any, right: Any, if_true: Any, if_false: Any) -> Any:
    """Return `if_true` in each lane where `left` > `right`, and `if_false` elsewhere."""
    return _apply_per_lane(_emit_select_greater, left, right, if_true, if_false)


@intrinsic
def is_any_greater(_: Any, left: Any, right: Any) -> Any:
    """Return whether `left` > `right` in any lane."""
    vector = _get_widest_type(left, right)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (
            _broadcast(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True)
        )
        masks = [builder.fcmp_ordered(">", *pair) for pair in zip(*operands, strict=True)]
        bits = builder.bitcast(reduce(builder.or_, masks), ir.IntType(vector.lanes))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, right), generate


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """Return the larger operand in each lane, or `right` where either is NaN."""
    return _apply_per_lane(lambda builder, a, b: _emit_select_greater(builder, a, b, a, b), left, right)


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    """Return the smaller operand in each lane, or `right` where either is NaN."""
    return _apply_per_lane(lambda builder, a, b: _emit_select_greater(builder, b, a, a, b), left, right)


@intrinsic
def convert_low_bits_to_power(_: Any, vector: Any) -> Any:
    """Return, in each lane, the power of two whose exponent field is the lowest bits of `vector`."""
    integers = ir.VectorType(ir.IntType(vector.dtype.bitwidth), vector.lanes)
    mantissa_bits = integers([23 if vector.dtype.bitwidth == 32 else 52] * vector.lanes)

    def shift(builder: Any, register: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(register, integers), mantissa_bits), register.type)

    return _apply_per_lane(shift, vector)


@intrinsic
def select_between(_: Any, vector: Any, start: Any, stop: Any, elsewhere: Any) -> Any:
    """Return `vector` in the lanes from `start` up to `stop`, and `elsewhere` in the others."""
    first_lanes = itertools.cycle(range(0, vector.registers * vector.lanes, vector.lanes))

    def choose(builder: Any, inside: Any, low: Any, high: Any, outside: Any) -> Any:
        first = next(first_lanes)
        lane = vector.register([float(first + offset) for offset in range(vector.lanes)])
        between = builder.and_(builder.fcmp_ordered(">=", lane, low), builder.fcmp_ordered("<", lane, high))
        return builder.select(between, inside, outside)

    return _apply_per_lane(choose, vector, start, stop, elsewhere)


@intrinsic
def sum_registers(_: Any, vector: Any) -> Any:
    """Return a tuple with the sum of the lanes of each register of `vector`."""
    result = types.UniTuple(vector.dtype, vector.registers)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        sums = []
        for register in _broadcast(context, builder, values[0], vector, vector):
            while (half := register.type.count // 2) > 0:
                lower, upper = (
                    _shuffle(builder, register, list(range(start, start + half))) for start in (0, half)
                )
                register = builder.fadd(lower, upper)
            sums.append(builder.extract_element(register, ir.IntType(32)(0)))
        return context.make_tuple(builder, result, sums)

    return result(vector), generate


def _define_operator(symbol: Any, instruction: str) -> None:
    def infer_type(left: Any, right: Any) -> Any:
        return (
            _get_widest_type(left, right) if isinstance(left, Vector) or isinstance(right, Vector) else None
        )

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, generate = _apply_per_lane(
            lambda builder, a, b: getattr(builder, instruction)(a, b), *signature.args
        )
        return generate(context, builder, signature, values)

    type_callable(symbol)(lambda _: infer_type)
    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(symbol, *operands)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
