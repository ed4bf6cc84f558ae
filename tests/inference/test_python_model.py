"""What a loaded model offers to Python, beyond predicting."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.metrics import (
    ConfusionMatrixDisplay,
    PrecisionRecallDisplay,
    RocCurveDisplay,
    average_precision_score,
    get_scorer,
    log_loss,
    roc_auc_score,
)
from sklearn.model_selection import cross_val_score

from sigtron_bench import load_model
from tests.inference.helpers import POSITIVE, generate_customers

NEW = generate_customers(400, seed=1)
X, IS_POSITIVE = NEW.drop(columns="left"), NEW["left"] == POSITIVE


def relabel_model(churn, directory, positive, other):
    """The model that `fit` saves where the file spells the classes like this."""
    names = [str(positive), str(other)]
    labels = {"classes": names, "index_by_key": {names[0].lower(): 0, names[1].lower(): 1}}
    saved = churn.saved | {"preprocessor": churn.saved["preprocessor"] | {"labels": labels}}
    (directory / "model.json").write_text(json.dumps(saved))
    return load_model(directory)


@pytest.mark.parametrize(
    ("positive", "other"), [("fraud", "ok"), ("yes", "no"), (0, 1), (10, 9), (True, False), (False, True)]
)
def test_scorers_and_displays_give_the_right_figures_whichever_label_sorts_first(
    churn, tmp_path, positive, other
):
    model, y = (
        relabel_model(churn, tmp_path, positive, other),
        IS_POSITIVE.map({True: positive, False: other}),
    )
    classifier, probability = model.to_sklearn(), model.predict_proba(X)[:, 1]
    auc, is_flagged = roc_auc_score(IS_POSITIVE, probability), model.predict(X) == model.classes_[1]
    assert auc > 0.75
    assert classifier.classes_.tolist() == sorted([positive, other])
    assert get_scorer("roc_auc")(classifier, X, y) == pytest.approx(auc)
    assert get_scorer("neg_log_loss")(classifier, X, y) == pytest.approx(-log_loss(IS_POSITIVE, probability))
    assert classifier.score(X, y) == (is_flagged == IS_POSITIVE).mean()
    assert ((classifier.decision_function(X) > 0) == (classifier.predict(X) == classifier.classes_[1])).all()

    axes = Figure().subplots()
    assert RocCurveDisplay.from_estimator(classifier, X, y, ax=axes).roc_auc == pytest.approx(auc)
    curve = PrecisionRecallDisplay.from_estimator(classifier, X, y, pos_label=positive, ax=axes)
    assert curve.average_precision == pytest.approx(average_precision_score(IS_POSITIVE, probability))
    matrix = ConfusionMatrixDisplay.from_estimator(classifier, X, y, ax=axes).confusion_matrix
    assert matrix.trace() == (is_flagged == IS_POSITIVE).sum()


def test_inspection_finds_the_columns_that_matter_where_the_positive_label_sorts_first(churn):
    classifier, rows = load_model(churn.out).to_sklearn(), X.assign(unused=np.arange(len(X)))
    assert classifier.classes_[0] == POSITIVE
    found = permutation_importance(
        classifier, rows, NEW["left"], scoring="roc_auc", n_repeats=2, random_state=0
    ).importances_mean
    assert found[0] > 0.05 and found[1] > 0.05 and found[3] == 0
    staying = partial_dependence(classifier, X, ["fee"], grid_resolution=3)["average"][0]
    assert staying[0] > staying[1] > staying[2]


def test_labels_of_another_type_can_be_named(churn, tmp_path):
    model, y = relabel_model(churn, tmp_path, 10, 9), IS_POSITIVE.map({True: "10", False: "9"})
    classifier = pickle.loads(pickle.dumps(model.to_sklearn(y)))
    assert classifier.classes_.tolist() == ["10", "9"]
    assert get_scorer("roc_auc")(classifier, X, y) == pytest.approx(
        roc_auc_score(IS_POSITIVE, model.decision_function(X))
    )
    with pytest.raises(ValueError, match="one value for the class '9', and has none"):
        model.to_sklearn(["10", "11"])


def test_cross_validation_is_refused_since_it_would_test_on_training_rows(churn):
    with pytest.raises(ValueError, match="fitted already"):
        cross_val_score(load_model(churn.out).to_sklearn(), X, NEW["left"], error_score="raise")


def test_it_has_the_estimates_and_saves_the_file_of_fit(churn, tmp_path):
    model = load_model(churn.out)
    assert model.estimate == churn.saved["estimate"]
    assert model.save(tmp_path / "a" / "b.json").read_bytes() == (churn.out / "model.json").read_bytes()
    assert model.save(tmp_path) == tmp_path / "model.json"
    assert (load_model(tmp_path).predict(X) == model.predict(X)).all()


def test_save_replaces_a_model_and_no_other_file(churn, tmp_path):
    model = load_model(churn.out)
    model.save(model.save(tmp_path / "churn.txt"))
    for name, target in [("notes.json", tmp_path / "notes.json"), ("model.json", tmp_path)]:
        (tmp_path / name).write_text('{"mine": 1}')
        with pytest.raises(ValueError, match=name):
            model.save(target)
        assert (tmp_path / name).read_text() == '{"mine": 1}'


def test_messages_speak_of_arguments(churn):
    model = load_model(churn.out)
    with pytest.raises(ValueError, match="Give `threshold` or `top`, not both"):
        model.predict(X, threshold=0.5, top=3)
    with pytest.raises(ValueError, match=r"'--fee'.*name it with `missing`"):
        model.predict(X.astype({"fee": str}).assign(fee=["--fee", *X["fee"][1:].astype(str)]))
    with pytest.warns(UserWarning, match="4 rows tie at the last score within `top`"):
        predicted = model.predict(pd.concat([X[:1]] * 4), top=1)
    assert list(predicted) == [POSITIVE, "stayed", "stayed", "stayed"]
