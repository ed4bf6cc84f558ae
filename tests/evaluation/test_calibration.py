import numpy as np
import pytest
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from sigtron_bench.evaluation.calibration import fit_platt, fit_softmax


def drawn(curve, scale=1.0):
    random = np.random.default_rng(0)
    scores = random.normal(0, 2, 20_000)
    return (random.random(len(scores)) > curve(scores)).astype(int), scale * scores


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_on_logistic_scores_it_is_logistic_regression(scale):
    y_true, scores = drawn(lambda x: expit(x - 3), scale)
    fitted, peer = (
        fit_platt(y_true, scores),
        LogisticRegression(C=1e9, tol=1e-8).fit(scores[:, None] / scale, y_true == 0),
    )
    assert (fitted.plain.slope * scale, fitted.plain.offset) == pytest.approx(
        (peer.coef_[0, 0], peer.intercept_[0]), rel=0.01
    )
    assert fitted.predict_probabilities(scores) == pytest.approx(
        peer.predict_proba(scores[:, None] / scale)[:, 1], abs=0.005
    )


def test_rows_far_on_the_wrong_side_get_it_a_floor_and_a_ceiling():
    fitted = fit_platt(*drawn(lambda x: 0.02 + 0.58 * expit(3 * x - 3)))
    assert (fitted.floor, fitted.ceiling, fitted.slope) == pytest.approx((0.02, 0.6, 3), rel=0.15)


@pytest.mark.parametrize("scores", [np.zeros(10), np.arange(10.0)])
def test_scores_that_tell_nothing_or_mislead_give_about_the_share(scores):
    probabilities = fit_platt(np.repeat([0, 1], [2, 8]), scores).predict_probabilities(np.array([-5.0, 5]))
    assert probabilities == pytest.approx([0.23, 0.23], abs=0.005)


@pytest.mark.parametrize("others", [np.full(8, -1e30), np.arange(8.0)])
def test_without_a_positive_that_a_fit_could_know_the_score_is_taken_for_log_odds(others):
    fitted = fit_platt(np.repeat([0, 1], [2, 8]), np.append([-1e30, -1e30], others))
    assert fitted.uncalibrated == (0, 1)
    assert fitted.predict_probabilities(np.array([-5.0, 5])) == pytest.approx(expit([-5, 5]))


def test_a_gap_among_few_scores_makes_no_step():
    """Left free, the bounded curve's slope grows without end on rows like these."""
    scores = np.linspace(-3, 1, 300)
    y_true = np.where(scores > -0.2, np.arange(300) % 3 == 0, np.arange(300) % 12 != 0).astype(int)
    probabilities = fit_platt(y_true, scores).predict_probabilities(scores)
    assert np.diff(probabilities).min() > 1e-5 and np.diff(probabilities).max() < 0.03
    assert probabilities[[0, -1]] == pytest.approx([1 / 12, 2 / 3], abs=0.07)


def three_classes(rows, seed):
    """Scores that are twice too sure, and lean to the last class as class weights would make them."""
    random = np.random.default_rng(seed)
    logits = random.normal(0, 2, (rows, 3))
    y_true = (logits + random.gumbel(size=logits.shape)).argmax(axis=1)
    return y_true, 2 * logits + [0, 0, 3], softmax(logits, axis=1)


@pytest.mark.parametrize("lacking", [0, 2500])
def test_the_softmax_finds_the_true_probabilities_also_where_some_fits_lacked_a_class(lacking):
    y_true, scores, true_probabilities = three_classes(5000, seed=0)
    held_out = scores.copy()
    held_out[:lacking, 2] = np.nan
    fitted = fit_softmax(y_true, held_out)
    assert fitted.uncalibrated == ()
    assert np.abs(fitted.predict_probabilities(scores) - true_probabilities).mean() < 0.015
    assert fitted.compute_log_loss(y_true, scores) == pytest.approx(
        log_loss(y_true, fitted.predict_probabilities(scores))
    )


@pytest.mark.parametrize("how", ["never fitted", "never held out", "no row"])
def test_a_class_that_no_row_can_calibrate_follows_its_score(how):
    y_true, scores, _ = three_classes(900, seed=1)
    if how == "never fitted":
        scores[:, 2] = np.nan
    else:
        retained = (y_true != 2) & (how == "never held out")
        y_true, scores = y_true[retained], scores[retained]
    fitted = fit_softmax(y_true, scores)
    assert fitted.uncalibrated == ((0, 1, 2) if how == "no row" else (2,))
    assert fitted.predict_probabilities(10 * np.eye(3) - 5).diagonal().min() > 0.95
