"""The search and the loss's value run here as plain Python, against `functions` and scipy.

The compiled search is tested through `study line-search`, since compiling the solver for it takes seconds.
"""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from sigtron_bench import functions
from sigtron_bench.solver import wolfe
from sigtron_bench.solver.losses import make_sic_loss
from sigtron_bench.solver.sic_objective import MAX_K, compute_objective
from sigtron_bench.solver.slope import Line


@numba.njit
def compute_compiled_objective(line, step):
    return compute_objective(line, step)


@numba.njit
def choose_compiled_trial(best, far, bracketed):
    return wolfe._choose_next_trial(best, far, bracketed)


@pytest.mark.parametrize("k", range(1, MAX_K + 1))
@pytest.mark.parametrize("arrange", [np.asarray, np.sort])  # sorted, whole blocks lie on one side of 0 or 1
@pytest.mark.slow
def test_the_value_changes_as_the_objective_does(k, arrange):
    alpha_pos, alpha_neg = 1 - 1 / k, 1 + 1 / k
    margins, changes = arrange(np.random.default_rng(k).normal(scale=3, size=(2, 60)))
    positive = (np.arange(60) >= 10) & (np.arange(60) < 35)
    line = Line(
        make_sic_loss(alpha_pos, alpha_neg, 1.5), margins, changes, np.zeros(60), np.zeros(0),
        0, 10, 35, 0.3, 4.0, 60, np.zeros(0),
    )  # fmt: skip

    def objective(step):
        h = margins + step * changes
        loss_pos = functions.sic_loss(h[positive], alpha_pos, c_alpha=1.5).sum()
        return (
            loss_pos
            + functions.sic_loss(-h[~positive], alpha_neg, c_alpha=1.5).sum()
            + 0.3 * step
            + 2 * step**2
        )

    for step in (0.01, 1.0, 50.0):
        change = compute_compiled_objective(line, step) - compute_compiled_objective(line, 0.0)
        assert change == pytest.approx(objective(step) - objective(0), abs=1e-8)


@pytest.mark.slow
def test_a_loss_without_a_compiled_value_is_refused():
    line = Line(
        make_sic_loss(0.3, 1.5, 2),
        np.zeros(2),
        np.ones(2),
        np.zeros(2),
        np.zeros(0),
        0,
        0,
        1,
        0.0,
        0.0,
        2,
        np.zeros(0),
    )
    with pytest.raises(ValueError, match="paper's grid"):
        compute_compiled_objective(line, 1.0)


def test_the_next_trial_is_the_minimum_of_the_cubic():
    best, far = wolfe._Point(0.5, 1.0, -2.0), wolfe._Point(3.0, 2.0, 4.0)
    (minimum,) = CubicHermiteSpline(*zip(best, far, strict=True)).derivative().roots(extrapolate=False)
    assert choose_compiled_trial(best, far, True) == pytest.approx(minimum)
    assert choose_compiled_trial(far, best, True) == pytest.approx(minimum)


@pytest.mark.parametrize("first_trial", [1e-4, 0.1, 10.0, 1e3])
@pytest.mark.parametrize("curvature", [0.01, 0.9])
@pytest.mark.parametrize(
    ("value", "slope"),
    [
        # Moré and Thuente's first test function, and a nearly kinked one.
        (lambda t: -t / (t * t + 2), lambda t: (t * t - 2) / (t * t + 2) ** 2),
        (lambda t: np.hypot(t - 3, 0.01), lambda t: (t - 3) / np.hypot(t - 3, 0.01)),
    ],
)
def test_the_step_meets_both_conditions(monkeypatch, value, slope, curvature, first_trial):
    seen = SimpleNamespace(values=[], slopes=[])
    monkeypatch.setattr(wolfe, "compute_objective", lambda _, step: seen.values.append(step) or value(step))
    monkeypatch.setattr(wolfe, "compute_slope", lambda _, step: seen.slopes.append(step) or slope(step))
    monkeypatch.setattr(wolfe, "_choose_next_trial", wolfe._choose_next_trial.py_func)
    monkeypatch.setattr(wolfe, "_find_cubic_minimum", wolfe._find_cubic_minimum.py_func)
    line = SimpleNamespace(objective=np.full(3, np.inf), penalty_slope=0.0, penalty_curvature=0.0)
    step, slopes, values = wolfe.find_wolfe_step(wolfe.StrongWolfe(curvature), line, slope(0), first_trial)
    assert line.objective[0] == value(step)  # the next search starts from this value
    assert value(step) <= value(0) + 1e-4 * step * slope(0)
    assert abs(slope(step)) <= curvature * abs(slope(0))
    assert (slopes, values, step) == (len(seen.slopes), len(seen.values), seen.slopes[-1])
