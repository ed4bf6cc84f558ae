import numpy as np
import pytest
from scipy.optimize import minimize

from sigtron_bench.functions import (
    boundary_fraction,
    class_ratio,
    scale_class_ratio,
    separable_midpoint_score,
    sic_loss,
    skewed_hyperplane,
)


def overlapping_classes(n_positive, n_negative):
    positive = np.arange(n_positive + n_negative) < n_positive
    return np.random.default_rng(0).normal(size=(len(positive), 2)) + 0.1 * positive[:, None], positive


def minimize_with_scipy(x, positive, alpha_pos, alpha_neg):
    def objective(parameters):
        h = x @ parameters[:-1] + parameters[-1]
        return (
            sic_loss(h[positive], alpha_pos, c_alpha=2).sum()
            + sic_loss(-h[~positive], alpha_neg, c_alpha=2).sum()
        )

    best = minimize(objective, np.zeros(3)).x
    return best[:-1], best[-1]


def test_ratios_of_a_worked_example():
    x, positive = [[1, 1], [3, 3], [2, 2], [0, 0]], np.array([True, True, True, False])
    assert class_ratio(positive) == 3
    assert scale_class_ratio(x, positive) == pytest.approx(3 * np.sqrt(9 / 1))


def test_ratios_with_one_class_only():
    assert scale_class_ratio([[1.0]], [True]) == np.inf
    assert scale_class_ratio([[1.0]], [False]) == 0


def test_labels_are_not_taken_for_a_mask():
    with pytest.raises(ValueError, match="boolean vector"):
        class_ratio([1, -1, 1])


def test_eta_is_a_ratio_of_the_two_k():
    assert boundary_fraction(11 / 10, 2, c_alpha=2) == pytest.approx(1 / 11)
    assert boundary_fraction(1 / 2, 1 / 2, c_alpha=(1, 3)) == pytest.approx(1 / 4)


def test_the_fitted_boundary_passes_the_anchor_as_predicted():
    x, positive = overlapping_classes(440, 400)
    w, b = minimize_with_scipy(x, positive, 7 / 8, 5 / 4)
    predicted = skewed_hyperplane(x, positive, 7 / 8, 5 / 4, c_alpha=2)
    assert w @ predicted.anchor + b == pytest.approx(predicted.anchor_score, rel=0.1)


def test_centroid_distances_of_balanced_classes():
    x, positive = overlapping_classes(400, 400)
    w, b = minimize_with_scipy(x, positive, 11 / 10, 5 / 4)
    fitted = [(w @ x[rows].mean(axis=0) + b) / np.linalg.norm(w) for rows in (positive, ~positive)]
    predicted = skewed_hyperplane(x, positive, 11 / 10, 5 / 4, c_alpha=2).centroid_distances(w)
    assert fitted == pytest.approx(predicted, abs=0.02)


def test_the_midpoint_of_separable_classes():
    assert separable_midpoint_score(0.5, 0.75, c_alpha=(3, 1)) == 1
    with pytest.raises(ValueError, match="below 1"):
        separable_midpoint_score(0.5, 1.5, c_alpha=2)
