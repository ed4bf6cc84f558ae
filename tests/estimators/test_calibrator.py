import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_digits, make_classification
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    PredefinedSplit,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_predict,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC, LinearSVC

from sigtron_bench import SigtronCalibrator
from sigtron_bench.functions import sigtron

pytestmark = pytest.mark.filterwarnings("error:The probabilities are not calibrated")


@pytest.mark.parametrize("alpha", [0.3, 0.8, 1.25, 3])
def test_it_finds_the_alpha_that_made_the_labels(alpha):
    scores = np.linspace(-3, 3, 20_000)
    evenly_spread = np.arange(len(scores)) * (1 + 5**0.5) / 2 % 1  # labels without sampling noise
    y = evenly_spread < sigtron(scores, alpha, c_alpha=3)
    assert SigtronCalibrator().fit(scores, y).alpha_ == pytest.approx(alpha, abs=0.01)


def test_one_half_at_the_boundary_and_certainty_at_the_chosen_score():
    random = np.random.default_rng(0)
    scores = random.uniform(-4, 4, 2000)
    y = np.where(random.random(len(scores)) < sigtron(scores, 0.5, c_alpha=2), "yes", "no")
    calibrator = SigtronCalibrator(c_alpha=2).fit(scores, y)
    assert calibrator.predict_proba([0, 2]).tolist() == [[0.5, 0.5], [0, 1]]
    assert calibrator.predict([-0.1, 0.1]).tolist() == ["no", "yes"]


@pytest.mark.parametrize("scores", [[-2, -1, 1, 2], [0, 0, 0, 0], [2, 1, -1, -2]])
def test_degenerate_scores_give_no_certainty(scores):
    assert 0.5 <= SigtronCalibrator().fit(scores, [0, 0, 1, 1]).predict_proba([0.5])[0, 1] < 0.9


@pytest.mark.parametrize("data", ["two_classes", "three_classes"])
def test_a_classifier_is_calibrated_on_held_out_scores_and_keeps_its_predictions(data, request):
    x, y = request.getfixturevalue(data)
    calibrator = SigtronCalibrator(RidgeClassifier(), cv=3).fit(x, y)
    held_out = cross_val_predict(RidgeClassifier(), x, y, cv=3, method="decision_function")
    assert calibrator.alpha_ == SigtronCalibrator().fit(held_out, y).alpha_
    assert np.array_equal(calibrator.predict_proba(x).argmax(axis=1), RidgeClassifier().fit(x, y).predict(x))
    assert log_loss(y, calibrator.predict_proba(x)) < 0.5


def test_a_frozen_classifier_is_not_fitted_again(two_classes):
    x, y = two_classes
    fitted = RidgeClassifier().fit(x[:300], y[:300])
    calibrator = SigtronCalibrator(FrozenEstimator(fitted)).fit(x[300:], y[300:])
    on_scores = SigtronCalibrator().fit(fitted.decision_function(x[300:]), y[300:])
    assert_allclose(calibrator.predict_proba(x), on_scores.predict_proba(fitted.decision_function(x)))


@pytest.mark.filterwarnings("ignore:Number of classes")
def test_a_class_with_a_single_row(three_classes):
    x, y = three_classes
    calibrator = SigtronCalibrator(RidgeClassifier(), cv=KFold(3, shuffle=True, random_state=0))
    assert calibrator.fit(x, np.append(y[:-1], 3)).c_alpha_ < 10


def halves(x, y):
    return x[::2], y[::2], x[1::2], y[1::2]


def rare(shares):
    classes = len(shares) + 1
    return halves(
        *make_classification(4000, 8, n_informative=5, n_classes=classes, weights=shares, random_state=0)
    )


@pytest.mark.parametrize("classifier", [SVC(), LogisticRegression()], ids=repr)
@pytest.mark.slow
def test_votes_and_logits_are_calibrated_at_least_as_well_as_by_platt(classifier):
    x, y = load_digits(return_X_y=True)
    x, y, x_test, y_test = halves(x / 16, y)
    folds = KFold(3, shuffle=True, random_state=0)
    ours = SigtronCalibrator(classifier, cv=folds).fit(x, y)
    platt = CalibratedClassifierCV(classifier, cv=folds, ensemble=False).fit(x, y)
    probabilities = ours.predict_proba(x_test)
    assert probabilities.max(axis=1).mean() == pytest.approx(ours.score(x_test, y_test), abs=0.05)
    assert log_loss(y_test, probabilities) < log_loss(y_test, platt.predict_proba(x_test))
    assert np.array_equal(
        probabilities.argmax(axis=1), ours.estimator_.decision_function(x_test).argmax(axis=1)
    )


def test_true_logits_give_back_their_softmax():
    random = np.random.default_rng(0)
    logits = random.normal(0, 2, (4000, 4))
    y = (logits + random.gumbel(size=logits.shape)).argmax(axis=1)
    scores = 3 * logits + random.normal(20, 5, (4000, 1))
    assert_allclose(
        SigtronCalibrator().fit(scores, y).predict_proba(scores), softmax(logits, axis=1), atol=0.04
    )


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("classes", [3, 4])
def test_one_vs_one_scores_give_what_their_votes_give(classes, frozen):
    x, y = load_digits(n_class=classes, return_X_y=True)
    x, y, x_test, _ = halves(x[:, 18:22], y)
    probabilities = []
    for shape in ("ovo", "ovr"):
        svm = make_pipeline(SVC(decision_function_shape=shape))
        calibrator = SigtronCalibrator(FrozenEstimator(svm.fit(x, y)) if frozen else svm, cv=3)
        probabilities.append(calibrator.fit(x, y).predict_proba(x_test))
    assert_allclose(*probabilities, atol=1e-6)


def test_bare_one_vs_one_scores_warn(three_classes):
    x, y = three_classes
    scores = SVC(decision_function_shape="ovo").fit(x, y).decision_function(x)
    with (
        pytest.warns(UserWarning, match="not calibrated"),
        pytest.warns(UserWarning, match="look one-vs-one"),
    ):
        SigtronCalibrator().fit(scores, y)


@pytest.mark.parametrize("shares", [[0.97], [0.03], [0.9, 0.07]], ids=str)
def test_a_class_weighted_svm_warns_without_an_offset_and_is_right_by_default(shares):
    x, y, x_test, y_test = rare(shares)
    svm = LinearSVC(class_weight="balanced")
    with pytest.warns(UserWarning, match="not calibrated.*its observed frequency is.*fit_offset='auto'"):
        SigtronCalibrator(svm, cv=3, fit_offset=False).fit(x, y)
    ours = SigtronCalibrator(svm, cv=3).fit(x, y)
    platt = CalibratedClassifierCV(svm, cv=3, ensemble=False).fit(x, y)
    probabilities = ours.predict_proba(x_test)
    assert_allclose(probabilities.mean(axis=0), np.bincount(y_test) / len(y_test), atol=0.015)
    assert log_loss(y_test, probabilities) < 1.02 * log_loss(y_test, platt.predict_proba(x_test))
    assert np.array_equal(probabilities.argmax(axis=1), ours.predict(x_test))


def test_it_finds_the_offset_that_made_the_labels():
    random = np.random.default_rng(0)
    scores = random.normal(100, 3, 20_000)
    y = scores - 102 + random.logistic(size=len(scores)) > 0
    assert SigtronCalibrator(fit_offset=True).fit(scores, y).offset_ == pytest.approx(-102, abs=0.05)


@pytest.mark.parametrize("spread", [0, 1])
def test_useless_scores_with_an_offset_give_the_base_rate(spread):
    scores, y = spread * np.random.default_rng(0).normal(size=2000), np.arange(2000) % 10 == 0
    assert_allclose(
        SigtronCalibrator(fit_offset=True).fit(scores, y).predict_proba(scores)[:, 1], 0.1, atol=0.03
    )


@pytest.mark.parametrize("fit_offset", [False, True])
@pytest.mark.parametrize("data", ["two_classes", "three_classes"])
def test_weights_count_as_repeated_rows_also_in_a_pipeline(data, fit_offset, request):
    x, y = request.getfixturevalue(data)
    folds, weights = np.arange(len(y)) % 3, np.arange(len(y)) % 4
    pipeline = make_pipeline(FunctionTransformer(), RidgeClassifier())
    weighted = SigtronCalibrator(pipeline, cv=PredefinedSplit(folds), fit_offset=fit_offset).fit(
        x, y, weights
    )
    repeated = SigtronCalibrator(pipeline, cv=PredefinedSplit(folds.repeat(weights)), fit_offset=fit_offset)
    repeated.fit(x.repeat(weights, axis=0), y.repeat(weights))
    assert_allclose(weighted.predict_proba(x), repeated.predict_proba(x), atol=1e-5)


def test_weights_that_sum_to_one_change_nothing(two_classes):
    scores, y = -two_classes[0][:, 0], two_classes[1]
    weighted = SigtronCalibrator(fit_offset=True).fit(scores, y, np.full(len(y), 1 / len(y)))
    assert weighted.alpha_ == pytest.approx(SigtronCalibrator(fit_offset=True).fit(scores, y).alpha_)


def test_a_classifier_that_takes_no_weights_warns(two_classes):
    with pytest.warns(UserWarning, match="only the calibration is weighted"):
        SigtronCalibrator(OneVsRestClassifier(RidgeClassifier())).fit(*two_classes, np.arange(569) % 4)


@pytest.mark.parametrize(
    "splitter", [GroupKFold(3), ShuffleSplit(3, test_size=0.5, random_state=0), TimeSeriesSplit(3)], ids=type
)
def test_any_splitter_gives_the_held_out_scores(two_classes, splitter):
    x, y = two_classes
    groups = np.arange(len(y)) % 7 if isinstance(splitter, GroupKFold) else None
    folds = list(splitter.split(x, y, groups))
    scores = [RidgeClassifier().fit(x[train], y[train]).decision_function(x[test]) for train, test in folds]
    rows = np.concatenate([test for _, test in folds])
    by_hand = SigtronCalibrator().fit(np.concatenate(scores), y[rows])
    ours = SigtronCalibrator(RidgeClassifier(), cv=splitter).fit(x, y, groups=groups)
    assert ours.c_alpha_ == pytest.approx(by_hand.c_alpha_)
    assert ours.alpha_ == pytest.approx(by_hand.alpha_, abs=0.01)  # there a row counts each time


def test_holding_rows_out_twice_changes_nothing(two_classes):
    folds = list(KFold(3).split(two_classes[0]))
    once, twice = (SigtronCalibrator(RidgeClassifier(), cv=folds * n).fit(*two_classes) for n in (1, 2))
    assert twice.alpha_ == pytest.approx(once.alpha_)


@pytest.mark.parametrize("fit_offset", [False, True])
def test_folds_that_know_one_two_or_all_classes(three_classes, fit_offset):
    x, y = three_classes
    odd, even = np.arange(1, len(y), 2), np.arange(0, len(y), 2)
    folds = [(odd[y[odd] < known], even) for known in (1, 2)] + [(even, odd)]
    calibrator = SigtronCalibrator(RidgeClassifier(), cv=folds, fit_offset=fit_offset).fit(x, y)
    assert log_loss(y, calibrator.predict_proba(x)) < 0.5


def test_an_offset_needs_rows_of_every_class(three_classes):
    x, y = three_classes
    frozen = FrozenEstimator(RidgeClassifier().fit(x, y))
    with pytest.raises(ValueError, match=r"\[0\] have none"):
        SigtronCalibrator(frozen, fit_offset=True).fit(x[y > 0], y[y > 0])


def test_class_weights_by_name_and_a_precomputed_kernel(two_classes):
    x, y = two_classes[0], np.array(["ill", "well"])[two_classes[1]]
    on_rows = SigtronCalibrator(SVC(kernel="linear", class_weight={"ill": 1.5}), cv=3).fit(x, y)
    on_kernel = SigtronCalibrator(SVC(kernel="precomputed", class_weight={"ill": 1.5}), cv=3).fit(x @ x.T, y)
    assert_allclose(on_kernel.predict_proba(x @ x.T), on_rows.predict_proba(x), atol=1e-3)
