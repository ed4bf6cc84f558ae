import pickle

import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

from sigtron_bench import FocalClassifier, SICClassifier, SICClassifierCV, SigtronCalibrator

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
CLASSIFIERS = [
    SICClassifier(),
    FocalClassifier(),
    SICClassifierCV(),
    SICClassifierCV(warm_start=True),
    SigtronCalibrator(SICClassifier()),
]


@parametrize_with_checks(CLASSIFIERS[:2])
def test_scikit_learn_checks_with_none_excused(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks(CLASSIFIERS[2:])
def test_those_that_cross_validate_pass_them_too(estimator, check):
    check(estimator)


@pytest.mark.parametrize("classifier", CLASSIFIERS, ids=repr)
def test_column_names(classifier):
    check_dataframe_column_names_consistency(type(classifier).__name__, classifier)


@pytest.mark.parametrize("classifier", CLASSIFIERS, ids=repr)
def test_in_a_pipeline_in_a_grid_search_and_after_pickling(classifier):
    iris = load_iris(as_frame=True)
    names = iris.target_names[iris.target]
    parameter = "model__gamma" if isinstance(classifier, FocalClassifier) else "model__c_alpha"
    pipeline = Pipeline([("scale", StandardScaler()), ("model", classifier)])
    search = GridSearchCV(pipeline, {parameter: [2, 4]}, cv=3, error_score="raise").fit(iris.data, names)
    assert search.best_score_ > 0.9
    restored = pickle.loads(pickle.dumps(search))
    assert np.array_equal(restored.predict_proba(iris.data), search.predict_proba(iris.data))
    assert set(restored.predict(iris.data)) == set(iris.target_names)


@pytest.mark.parametrize(
    ("classifier", "message"),
    [
        (SICClassifier(alpha_pos=2.5), r"alpha_pos must be a number in \[0, 2\], got 2.5"),
        (SICClassifier(alpha_neg="7/8"), "alpha_neg must be a number"),
        (SICClassifier(c_alpha=0), r"c_alpha must be a number in \(0, inf\), got 0"),
        (SICClassifier(lam=np.nan), "lam must be"),
        (SICClassifier(beta=-1), "beta must be"),
        (SICClassifier(max_iter=0), "max_iter must be a whole number"),
        (SICClassifier(class_weight="auto"), "class_weight must be None, 'balanced' or a dict"),
        (SICClassifier(class_weight={0: -1}), r"class_weight\[0\] must be"),
        (SICClassifier(class_weight={0: 0}), "two classes a weight above zero"),
        (FocalClassifier(pi=1), r"pi must be a number in \(0, 1\)"),
        (FocalClassifier(form="paper"), "form must be one of"),
        (SICClassifierCV(lams=[]), "lams must be a number, a sequence of numbers or 'grid'"),
        (SICClassifierCV(alpha_pos="all"), "alpha_pos must be a number, a sequence of numbers or 'grid'"),
        (SICClassifierCV(alpha_neg=[1, 3]), "alpha_neg must be .* got 3"),
        (SICClassifierCV(warm_start="yes"), "warm_start must be True or False"),
        (SigtronCalibrator(fit_offset="yes"), "fit_offset must be True or False"),
        (SigtronCalibrator(SICClassifier(), cv=[([0], [1])]), "no fold with two classes"),
        (SigtronCalibrator(), "need 1 column"),
        (SigtronCalibrator(StandardScaler()), "must have a decision_function"),
    ],
)
def test_errors_name_the_argument(classifier, message, two_classes):
    with pytest.raises(ValueError, match=message):
        classifier.fit(*two_classes)
