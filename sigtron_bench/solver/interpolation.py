"""The line search's slope for a tabulated loss, in float32 vectors. This path is compiled on first use."""

from typing import Any

from llvmlite import ir
from numba import float64, types
from numba.core import cgutils
from numba.extending import intrinsic

from sigtron_bench.solver.compiling import implements, inlined
from sigtron_bench.solver.descent import evaluate_along
from sigtron_bench.solver.simd import (
    BLOCK_REGISTERS,
    Vector,
    count_lanes,
    fill_like,
    fma,
    load_block,
    select_between,
    store,
    sum_registers,
)
from sigtron_bench.solver.slope import Line, compute_slope, get_initial_residuals
from sigtron_bench.solver.table import (
    COARSE_BITS,
    FINE_BITS,
    FINE_OCTAVES,
    KNOTS,
    NEGATIVE,
    POSITIVE,
    ZERO_INDEX,
    NonConvexLoss,
    TabulatedLoss,
)

_MANTISSA_BITS = 23  # of a float32
_BITS_OF_ONE = 127 << _MANTISSA_BITS
# A position is an integer with a knot's index in its upper bits, and the fraction to the next knot in these.
_FRACTION_BITS = _MANTISSA_BITS - FINE_BITS
_FINE_END = FINE_OCTAVES << _MANTISSA_BITS
_COARSE_SHIFT = FINE_BITS - COARSE_BITS
_MAX_DISTANCE = (ZERO_INDEX << _FRACTION_BITS) - 1

_BLOCK = Vector(types.float32, BLOCK_REGISTERS)
_LANES, _FLOATS = _BLOCK.lanes, _BLOCK.register
_INTEGER = ir.IntType(32)
_INTEGERS = ir.VectorType(_INTEGER, _LANES)


@implements(get_initial_residuals, TabulatedLoss)
@implements(get_initial_residuals, NonConvexLoss)
def _get_initial_residuals(loss: TabulatedLoss, table: int) -> tuple[float, float]:
    tables = loss.derivatives[_get_table_index(loss, table)]
    return tables[POSITIVE, ZERO_INDEX], tables[NEGATIVE, ZERO_INDEX]


@implements(compute_slope, TabulatedLoss, field="loss")
def _compute_slope(line: Line, step: float) -> float:
    block_rows = BLOCK_REGISTERS * count_lanes(line.margins)
    _store_positions(line, step)
    tables = line.loss.derivatives[_get_table_index(line.loss, line.table)]
    total = fill_like(load_block(line.changes, (0,)), 0)
    for row in range(0, len(line.margins), block_rows):
        residuals = _interpolate(tables, line.residuals, row)
        if len(line.weights) > 0:
            residuals = residuals * load_block(line.weights, (row,))
        store(line.residuals, (row,), residuals)
        total = fma(residuals, load_block(line.changes, (row,)), total)
    first, second, third = sum_registers(total)
    return line.penalty_slope + step * line.penalty_curvature + first + second + third


@implements(evaluate_along, NonConvexLoss, field="loss")
def _evaluate_segments_along(line: Line, step: float) -> tuple[float, float]:
    block_rows = BLOCK_REGISTERS * count_lanes(line.margins)
    _store_positions(line, step)
    segments = line.loss.segments[_get_table_index(line.loss, line.table)]
    slope_sums = loss_sums = fill_like(load_block(line.changes, (0,)), 0)
    # Whole, unweighted blocks have a loop without branches, whose sums stay in registers.
    plain_row_count = 0 if len(line.weights) > 0 else line.row_count - line.row_count % block_rows
    for row in range(0, plain_row_count, block_rows):
        residuals, losses = _evaluate_segments(segments, line.residuals, row)
        store(line.residuals, (row,), residuals)
        slope_sums = fma(residuals, load_block(line.changes, (row,)), slope_sums)
        loss_sums = loss_sums + losses
    for row in range(plain_row_count, len(line.margins), block_rows):
        residuals, losses = _evaluate_segments(segments, line.residuals, row)
        if len(line.weights) > 0:
            weights = load_block(line.weights, (row,))
            residuals, losses = residuals * weights, losses * weights
        else:
            losses = select_between(losses, 0, line.row_count - row, 0)
        store(line.residuals, (row,), residuals)
        slope_sums = fma(residuals, load_block(line.changes, (row,)), slope_sums)
        loss_sums = loss_sums + losses
    first, second, third = sum_registers(slope_sums)
    slope = line.penalty_slope + step * line.penalty_curvature + first + second + third
    first, second, third = sum_registers(loss_sums)
    return slope, float64(first) + second + third


@inlined
def _store_positions(line: Line, step: float) -> None:
    """Write each row's position in the table into `line.residuals`, for a second pass to replace.

    The processor reads an index from memory faster than from a vector's lane.
    """
    block_rows = BLOCK_REGISTERS * count_lanes(line.margins)
    start, stop = line.positive_start, line.positive_stop
    for row in range(0, len(line.margins), block_rows):
        margins = fma(step, load_block(line.changes, (row,)), load_block(line.margins, (row,)))
        if row < start < row + block_rows or row < stop < row + block_rows:
            positive, negative = _locate_margins(margins, POSITIVE), _locate_margins(margins, NEGATIVE)
            positions = select_between(positive, start - row, stop - row, negative)
        else:
            positions = _locate_margins(margins, POSITIVE if start <= row < stop else NEGATIVE)
        store(line.residuals, (row,), positions)


@inlined
def _get_table_index(loss: TabulatedLoss, table: int) -> int:
    return table % len(loss.derivatives)


@intrinsic
def _locate_margins(_: Any, margins: Any, side: Any) -> Any:
    """Return the position of each of `margins` in the table of `side`, as the bits of a float."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        table_start = builder.mul(builder.trunc(values[1], _INTEGER), _INTEGER(len(KNOTS)))
        zero = builder.shl(builder.add(table_start, _INTEGER(ZERO_INDEX)), _INTEGER(_FRACTION_BITS))
        zeros = builder.insert_element(_make_integers(0), zero, _INTEGER(0))
        zeros = builder.shuffle_vector(zeros, zeros, _make_integers(0))
        registers = []
        for index in range(BLOCK_REGISTERS):
            from_zero = _compute_signed_distances(builder, builder.extract_value(values[0], index))
            registers.append(_pack_positions(builder, builder.add(zeros, from_zero)))
        return cgutils.pack_array(builder, registers)

    return _BLOCK(margins, types.int64), generate


def _pack_positions(builder: Any, positions: Any) -> Any:
    """Emit `positions` doubled, so that a 16-bit load gets a knot's index without further arithmetic."""
    return builder.bitcast(builder.add(positions, positions), _FLOATS)


def _compute_signed_distances(builder: Any, margins: Any) -> Any:
    """Emit each margin's position relative to the margin 0. Infinity and NaN stay within the table."""

    def select_smaller(left: Any, right: Any) -> Any:
        return builder.select(builder.icmp_unsigned("<", left, right), left, right)

    bits = builder.bitcast(margins, _INTEGERS)
    magnitudes = builder.bitcast(builder.and_(bits, _make_integers(2**31 - 1)), _FLOATS)
    plus_one = builder.fadd(magnitudes, _make_floats(1.0))
    fine = builder.sub(builder.bitcast(plus_one, _INTEGERS), _make_integers(_BITS_OF_ONE))
    # `coarse` grows more slowly than `fine`, and is the smaller beyond the fine knots.
    coarse = builder.lshr(fine, _make_integers(_COARSE_SHIFT))
    coarse = builder.add(coarse, _make_integers(_FINE_END - (_FINE_END >> _COARSE_SHIFT)))
    distances = select_smaller(select_smaller(fine, coarse), _make_integers(_MAX_DISTANCE))
    return builder.select(
        builder.icmp_signed("<", bits, _make_integers(0)), builder.neg(distances), distances
    )


@intrinsic
def _interpolate(_: Any, tables: Any, positions: Any, row: Any) -> Any:
    """Return the linear interpolation of `tables` at the `positions` of the block of rows from `row`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first_value = context.make_array(tables)(context, builder, values[0]).data
        first_position = context.make_array(positions)(context, builder, values[1]).data
        first_position = builder.gep(first_position, [values[2]])
        registers = []
        for index in range(BLOCK_REGISTERS):
            address = builder.gep(first_position, [_INTEGER(index * _LANES)])
            registers.append(_interpolate_register(builder, first_value, address))
        return cgutils.pack_array(builder, registers)

    return _BLOCK(tables, positions, types.intp), generate


def _interpolate_register(builder: Any, first_value: Any, first_position: Any) -> Any:
    def load_intervals(four_lanes: list[int]) -> Any:
        """One load of 64 bits fetches both ends of an interval. That is twice as fast as a gather."""
        pairs = ir.VectorType(ir.DoubleType(), 4)(ir.Undefined)
        for index, lane in enumerate(four_lanes):
            pair = _load_entry(builder, first_value, first_position, lane, 4, ir.DoubleType())
            pairs = builder.insert_element(pairs, pair, _INTEGER(index))
        return builder.bitcast(pairs, _FLOATS)

    # In this order, no number has to cross from one half of a register to the other.
    first_pairs, second_pairs = load_intervals([0, 1, 4, 5]), load_intervals([2, 3, 6, 7])
    left = builder.shuffle_vector(first_pairs, second_pairs, _INTEGERS([0, 2, 8, 10, 4, 6, 12, 14]))
    right = builder.shuffle_vector(first_pairs, second_pairs, _INTEGERS([1, 3, 9, 11, 5, 7, 13, 15]))
    fractions = _load_fractions(builder, first_position)
    return builder.fadd(left, builder.fmul(fractions, builder.fsub(right, left)))


@intrinsic
def _evaluate_segments(_: Any, segments: Any, positions: Any, row: Any) -> Any:
    """Return the derivatives and the losses of the block of rows from `row`, at their `positions`."""
    result_type = types.UniTuple(_BLOCK, 2)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first_segment = context.make_array(segments)(context, builder, values[0]).data
        first_position = context.make_array(positions)(context, builder, values[1]).data
        first_position = builder.gep(first_position, [values[2]])
        registers = [
            _evaluate_register(builder, first_segment, builder.gep(first_position, [_INTEGER(offset)]))
            for offset in range(0, BLOCK_REGISTERS * _LANES, _LANES)
        ]
        blocks = [cgutils.pack_array(builder, block) for block in zip(*registers, strict=True)]
        return context.make_tuple(builder, result_type, blocks)

    return result_type(segments, positions, types.intp), generate


def _evaluate_register(builder: Any, first_segment: Any, first_position: Any) -> tuple[Any, Any]:
    """One load of 128 bits fetches a row's segment, and a transposition gives a register for each field."""

    def load_segment(lane: int) -> Any:
        return _load_entry(builder, first_segment, first_position, lane, 16, ir.VectorType(ir.FloatType(), 4))

    def shuffle(left: Any, right: Any, *indices: int) -> Any:
        return builder.shuffle_vector(left, right, _INTEGERS(list(indices)))

    a, b, c, d = (shuffle(load_segment(lane), load_segment(lane + 4), *range(8)) for lane in range(4))
    fields = []
    for interleaving in ((0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)):
        left, right = shuffle(a, b, *interleaving), shuffle(c, d, *interleaving)
        fields.append(shuffle(left, right, 0, 1, 8, 9, 4, 5, 12, 13))
        fields.append(shuffle(left, right, 2, 3, 10, 11, 6, 7, 14, 15))
    knot_derivatives, derivative_changes, knot_losses, half_widths = fields
    fractions = _load_fractions(builder, first_position)
    derivatives = builder.fadd(knot_derivatives, builder.fmul(fractions, derivative_changes))
    areas = builder.fmul(builder.fmul(fractions, half_widths), builder.fadd(knot_derivatives, derivatives))
    return derivatives, builder.fadd(knot_losses, areas)


def _load(builder: Any, address: Any, byte_offset: Any, value_type: Any) -> Any:
    pointer = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [byte_offset])
    return builder.load(builder.bitcast(pointer, value_type.as_pointer()), align=2)


def _load_entry(
    builder: Any, table: Any, first_position: Any, lane: int, entry_bytes: int, value_type: Any
) -> Any:
    """Emit a load from `table` at the knot below the position in `lane`. The processor is little-endian."""
    knot = _load(builder, first_position, _INTEGER(4 * lane + 2), ir.IntType(16))
    byte_offset = builder.mul(builder.zext(knot, _INTEGER), _INTEGER(entry_bytes))
    return _load(builder, table, byte_offset, value_type)


def _load_fractions(builder: Any, first_position: Any) -> Any:
    """Emit, for a register of positions, the fraction of the interval beyond each position's knot."""
    positions = _load(builder, first_position, _INTEGER(0), _INTEGERS)
    low_bits = builder.and_(positions, _make_integers(2**16 - 1))
    return builder.fmul(builder.sitofp(low_bits, _FLOATS), _make_floats(2.0**-16))


def _make_integers(value: int) -> Any:
    return _INTEGERS([value] * _LANES)


def _make_floats(value: float) -> Any:
    return _FLOATS([value] * _LANES)
