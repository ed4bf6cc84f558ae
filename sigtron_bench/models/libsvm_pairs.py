"""Fit C-SVC with LIBSVM, one pair of classes at a time.

LIBSVM solves the same problems if it gets all classes at once. Separately, a pair's block of the kernel fits
in memory where the whole matrix does not, and an easy pair can stop at a smaller C than a hard one.
"""

import ctypes
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
lazy from scipy.spatial.distance import cdist

from sigtron_bench.models.base import Candidate, Labels, Matrix, TrainingRows
from sigtron_bench.models.c_library import NodeRows, format_weight_options, load_library, make_silent_printer
from sigtron_bench.models.one_vs_one import DualSolutions, OneVsOneFits

# With fewer rows per class, the calls for each pair cost more than they save, and one call fits all classes.
_MIN_CLASS_ROWS_FOR_PAIRS = 25
_STRIP_ROWS = 128
# LIBSVM's values for -t
_RBF_KERNEL, _PRECOMPUTED_KERNEL = 2, 4


class CsvcRows(NamedTuple):
    """Training `rows`. If `shares_kernel`, LIBSVM gets a precomputed kernel, which serves every C of a γ."""

    rows: TrainingRows
    shares_kernel: bool


def count_block_rows(class_counts: Labels) -> int:
    """Return the most rows that one call of LIBSVM gets, for classes with these row counts."""
    return int(np.sort(class_counts)[-_get_group_size(class_counts) :].sum())


def _get_group_size(class_counts: Labels) -> int:
    return 2 if class_counts.mean() >= _MIN_CLASS_ROWS_FOR_PAIRS else len(class_counts)


def fit_pairs(prepared: CsvcRows, candidates: Sequence[Candidate], cache_megabytes: int) -> OneVsOneFits:
    """Fit every pair of classes with each of `candidates`. `cache_megabytes` is LIBSVM's -m."""
    rows, library = prepared.rows, load_library("libsvm")
    # LIBSVM orders the classes by their first rows, which decides its ties and its rounding.
    labels = rows.y[np.sort(np.unique(rows.y, return_index=True)[1])]
    indices_by_class = [np.flatnonzero(rows.y == label) for label in labels]
    x, class_counts = rows.x[np.concatenate(indices_by_class)], np.array([*map(len, indices_by_class)])
    row_classes = np.repeat(np.arange(len(labels)), class_counts)

    kernel_type = _PRECOMPUTED_KERNEL if prepared.shares_kernel else _RBF_KERNEL
    class_weights = np.ones(len(labels)) if rows.class_weights is None else rows.class_weights[labels]
    costs = np.array([1 / candidate["lambda"] for candidate in candidates])
    solutions = []
    for gamma in sorted({candidate["gamma"] for candidate in candidates}):
        indices = [int(index) for index in costs.argsort() if candidates[index]["gamma"] == gamma]
        duals: Matrix = np.zeros((len(labels) - 1, len(indices), len(x)))
        solutions.append(DualSolutions(gamma, indices, duals, np.zeros((*labels.shape * 2, len(indices)))))

    for classes in map(np.array, combinations(range(len(labels)), _get_group_size(class_counts))):
        row_indices = np.flatnonzero(np.isin(row_classes, classes))
        y = labels[row_classes[row_indices]]
        weight_options = format_weight_options(rows._replace(y=y))
        parameters = library.svm_parameter(f"-s 0 -m {cache_megabytes} -t {kernel_type} {weight_options}")
        library.libsvm.svm_set_print_string_function(make_silent_printer())
        dual_indices = _locate_duals(classes, row_classes[row_indices])
        first, second = (classes[part] for part in np.triu_indices(len(classes), 1))
        gammas = [solution.gamma for solution in solutions]
        problems = _iter_problems(x[row_indices], y, gammas, prepared.shares_kernel)
        for solution, problem in zip(solutions, problems, strict=True):
            parameters.gamma = solution.gamma
            duals, offsets = _fit_costs(
                problem, parameters, costs[solution.candidate_indices], class_weights[classes]
            )
            solution.duals[dual_indices, :, row_indices] = duals.transpose(1, 2, 0)
            solution.offsets[first, second] = offsets.T
    class_starts = np.append(0, class_counts.cumsum())
    return OneVsOneFits(x, labels, class_starts, solutions, has_scores=rows.class_count == 2)


def _locate_duals(classes: Labels, row_classes: Labels) -> Labels:
    """Return the index among all classes' dual variables, for each dual variable of a fit to `classes`.

    LIBSVM gives each row one for each class but the row's own. The result is by that other class and by row.
    """
    local_indices = np.arange(len(classes) - 1)[:, None]
    other_classes = classes[local_indices + (classes[local_indices] >= row_classes)]
    return other_classes - (other_classes > row_classes)


def _iter_problems(x: Matrix, y: Labels, gammas: Sequence[float], shares_kernel: bool) -> Iterator[Any]:
    """Yield LIBSVM's problem struct for each of `gammas`. Each step overwrites the last one's kernel."""
    library = load_library("libsvm")
    if not shares_kernel:
        nodes = NodeRows(library.svm_node, *x.shape)
        nodes.values[:] = x
        yield from [nodes.to_problem(library.svm_problem, y)] * len(gammas)
        return
    nodes = NodeRows(library.svm_node, len(x), len(x) + 1, first_index=0)
    nodes.values[:, 0] = np.arange(1, len(x) + 1)  # a precomputed row begins with its own number
    problem, kernel = nodes.to_problem(library.svm_problem, y), nodes.values[:, 1:]
    # The kernel is symmetric, so only the strips on and above its diagonal are computed.
    starts = range(0, len(x), _STRIP_ROWS)
    distances = [cdist(x[start : start + _STRIP_ROWS], x[start:], "sqeuclidean") for start in starts]
    for gamma in gammas:
        for start, strip_distances in zip(starts, distances, strict=True):
            strip = np.exp(-gamma * strip_distances)
            kernel[start : start + _STRIP_ROWS, start:] = strip
            kernel[start:, start : start + _STRIP_ROWS] = strip.T
        yield problem


def _fit_costs(problem: Any, parameters: Any, costs: Matrix, class_weights: Matrix) -> tuple[Matrix, Matrix]:
    """Return the dual variables and the offsets of `problem`, for each of the ascending `costs` C."""
    libsvm, class_count = load_library("libsvm").libsvm, len(class_weights)
    duals = np.zeros((len(costs), class_count - 1, problem.l))
    offsets = np.empty((len(costs), class_count * (class_count - 1) // 2))
    smallest_weight = class_weights.min()
    for index, cost in enumerate(costs.tolist()):
        parameters.C = cost
        pointer = libsvm.svm_train(problem, parameters)
        model = pointer.contents
        support = _copy_array(model.sv_indices, model.l, np.intc) - 1
        for other_index in range(class_count - 1):
            duals[index, other_index, support] = _copy_array(model.sv_coef[other_index], model.l, np.double)
        offsets[index] = _copy_array(model.rho, offsets.shape[1], np.double)
        libsvm.svm_free_and_destroy_model(pointer)
        # Once no dual variable is near its bound, the solution holds for every larger C.
        if np.abs(duals[index]).max() <= smallest_weight * cost / 2:
            duals[index:], offsets[index:] = duals[index], offsets[index]
            break
    return duals, offsets


def _copy_array(pointer: Any, count: int, dtype: type[np.number]) -> Any:
    return np.frombuffer(ctypes.string_at(pointer, count * np.dtype(dtype).itemsize), dtype)
