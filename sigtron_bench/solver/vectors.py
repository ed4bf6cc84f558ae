"""Operations on arrays whose length is a multiple of a register's lanes."""

from sigtron_bench.solver.compiling import inlined
from sigtron_bench.solver.rows import Array
from sigtron_bench.solver.simd import advance_index, fill_like, fma, load, store, sum_registers


@inlined
def dot(left: Array, right: Array) -> float:
    """Return the inner product of `left` and `right`."""
    total, start = fill_like(load(left, (0,)), 0), 0
    while start < len(left):
        total = fma(load(left, (start,)), load(right, (start,)), total)
        start = advance_index(left, start)
    return sum_registers(total)[0]


@inlined
def sum_weighted_squares(vector: Array, weights: Array) -> float:
    """Return Σ weightsᵢ · vectorᵢ²."""
    total = 0.0
    for index in range(len(vector)):
        total += weights[index] * vector[index] * vector[index]
    return total


@inlined
def multiply(target: Array, factors: Array) -> None:
    """Set `target` *= `factors`, element by element."""
    for index in range(len(target)):
        target[index] *= factors[index]


@inlined
def add_scaled(target: Array, factor: float, source: Array) -> None:
    """Set `target` += `factor` · `source`."""
    start = 0
    while start < len(target):
        store(target, (start,), fma(factor, load(source, (start,)), load(target, (start,))))
        start = advance_index(target, start)


@inlined
def add_scaled_and_dot(target: Array, factor: float, source: Array, other: Array) -> float:
    """Set `target` += `factor` · `source`, and return ⟨`other`, `target`⟩ from the same pass."""
    total, start = fill_like(load(target, (0,)), 0), 0
    while start < len(target):
        moved = fma(factor, load(source, (start,)), load(target, (start,)))
        store(target, (start,), moved)
        total = fma(load(other, (start,)), moved, total)
        start = advance_index(target, start)
    return sum_registers(total)[0]


@inlined
def set_scaled(target: Array, factor: float, source: Array) -> None:
    """Set `target` = `factor` · `source`."""
    start = 0
    while start < len(target):
        store(target, (start,), load(source, (start,)) * factor)
        start = advance_index(target, start)


@inlined
def clear(target: Array) -> None:
    """Set `target` to 0."""
    for index in range(len(target)):
        target[index] = 0


@inlined
def is_within(vector: Array, tolerance: float) -> bool:
    """Return whether ‖`vector`‖∞ ≤ `tolerance`."""
    for index in range(len(vector)):  # noqa: SIM110 (numba compiles no generator expression)
        if not abs(vector[index]) <= tolerance:
            return False
    return True


@inlined
def sum_magnitudes(vector: Array) -> float:
    """Return ‖`vector`‖₁."""
    total = 0.0
    for index in range(len(vector)):
        total += abs(vector[index])
    return total
