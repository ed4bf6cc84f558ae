import pytest

from sigtron_bench.errors import InputError
from sigtron_bench.models.registry import get_grid_families, resolve_models
from sigtron_bench.models.settings import ModelSettings
from tests.toy_data import build_model


def test_the_grids_are_the_papers():
    grids = {
        name: tuple(loss.name for loss in family.build(None, ModelSettings()))
        for name, family in get_grid_families(ModelSettings()).items()
    }
    assert (len(set(grids["sic"])), len(set(grids["focal"]))) == (400, 152)
    assert {"sic:7/8,8/7", "sic:3/4,0", "sic:8/9,11/10", "sic:2,2"} <= set(grids["sic"])
    assert {"focal:0.5,2,1", "focal:0.15,3,0", "focal:0.95,4,1"} <= set(grids["focal"])


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("sic:0.875, 1.1428571428571428", "sic:7/8,8/7"),
        ("SIC:6/8,0.0", "sic:3/4,0"),
        ("focal:1/2,2.0,1", "focal:0.5,2,1"),
        (" Logistic", "logistic"),
    ],
)
def test_a_model_has_one_spelling(spec, name):
    assert build_model(spec).name == name


def test_a_model_that_is_named_twice_runs_once():
    assert len(resolve_models(["sic:7/8,8/7", "sic"], ModelSettings())) == 400


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("logistik", "Did you mean 'logistic'"),
        ("sik:1,1", "Did you mean 'sic:1,1'"),
        ("sic:1", "α₊ and α₋"),
        ("sic:3,1", "between 0 and 2"),
        ("sic:1/0,1", "not a number"),
        ("sic:nan,1", "not a number"),
        ("focal:1,2,0", "strictly between"),
        ("focal:0.5,1e999,0", "exponent beyond the limit"),
    ],
)
def test_a_wrong_spec_is_explained(spec, message):
    with pytest.raises(InputError, match=message):
        build_model(spec)


@pytest.mark.parametrize(
    "name", ["SVM", "sic_cv", "focal:mine", "dataset", "lightgbm", "logistic-lbfgs@rbf", "sic+threshold"]
)
def test_an_own_model_cannot_have_a_built_in_name(name):
    with pytest.raises(InputError, match="is taken"):
        build_model(name, own_models=[{"name": name, "estimator": "sklearn.svm.SVC"}])
