"""Estimators pickled by earlier releases, with scikit-learn 1.9, keep working.

Each file holds one estimator's pickles before and after `fit`, its rows, and what it answered then.
Its folder is named after the commit that made it.
"""

import pickle
import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
NAMES = ["sic", "focal", "sic_cv", "calibrator", "calibrator_three_classes", "calibrator_on_scores"]


@pytest.fixture(params=[f"{commit}/{name}" for commit in ("87f5908", "96c3ec9") for name in NAMES])
def then(request):
    return pickle.loads((Path(__file__).parent / "pickles" / f"{request.param}.pickle").read_bytes())


def test_it_answers_as_it_did(then):
    model = pickle.loads(then["fitted"])
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert each.predict(then["x"]).tolist() == then["predict"]
        assert_allclose(each.predict_proba(then["x"]), then["predict_proba"], rtol=0, atol=1e-12)
        assert each.score(then["x"], then["y"]) == then["score"]


@pytest.mark.parametrize("state", ["fitted", "unfitted"])
def test_it_can_be_shown_cloned_and_fitted_again(then, state):
    model = pickle.loads(then[state])
    # A calibrator keeps the default under which it was made, and its repr now shows that value.
    assert getattr(model, "fit_offset", False) == ("fit_offset=True" in then["repr"])
    assert re.sub(r"\s+|(,\s*)?fit_offset=False", "", repr(model)) == "".join(then["repr"].split())
    assert model.get_params(deep=False).keys() == type(model)().get_params(deep=False).keys()
    for each in (clone(model), model):
        assert each.fit(then["x"], then["y"]).predict(then["x"]).tolist() == then["predict"]


def test_an_unfitted_one_stays_unfitted(then):
    model = pickle.loads(then["unfitted"])
    assert not [name for name in vars(model) if name.endswith("_")]
    with pytest.raises(NotFittedError):
        model.predict(then["x"])
