import dataclasses
import pickle

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import recall_score

from sigtron_bench import load_data
from sigtron_bench.datasets.user_file import load_file
from sigtron_bench.errors import InputError
from sigtron_bench.readers.spec import DataFile

FIELDS = ["name", "x_train", "y_train", "x_test", "y_test", "classes", "origin", "notes", "read_with"]


def test_the_result_is_a_frozen_dataclass_of_arrays(churn, save):
    data = load_data(save(churn))
    assert [field.name for field in dataclasses.fields(data)] == FIELDS
    assert data.fingerprint() == load_file(DataFile(path=save(churn)), 0).compute_fingerprint()
    assert pickle.loads(pickle.dumps(data)).fingerprint() == data.fingerprint()
    fewer = dataclasses.replace(data, x_train=data.x_train[:5], y_train=data.y_train[:5])
    assert fewer.fingerprint() != data.fingerprint() and len(fewer.target_train) == 5
    with pytest.raises(dataclasses.FrozenInstanceError):
        data.name = "other"


def test_scikit_learn_takes_the_targets_positive_class_for_its_own(churn, load):
    data = load(churn)
    assert (data.classes[0], data.target_train.sum(), data.target_test.sum()) == ("yes", 7, 3)
    never_yes = LogisticRegression(C=1e-9).fit(data.x_train, data.target_train)
    assert recall_score(data.target_test, never_yes.predict(data.x_test)) == 0


def test_with_more_classes_the_targets_are_the_labels(churn, load):
    data = load(churn, target="city")
    assert np.array_equal(data.target_train, data.y_train) and np.array_equal(data.target_test, data.y_test)


def test_a_dataset_of_the_catalog_loads_by_name(tmp_path, monkeypatch):
    monkeypatch.setenv("SIGTRON_BENCH_DATA_DIR", str(tmp_path / "by-variable"))
    data = load_data("sklearn-iris")
    assert (data.x_train.shape, len(data.classes)) == ((75, 4), 3) and data.x_train.flags.writeable
    assert load_data("sklearn-iris", data_dir=tmp_path / "given").fingerprint() == data.fingerprint()
    assert {path.name for path in tmp_path.iterdir()} == {"by-variable", "given"}


def test_the_source_is_the_option_or_the_variable(tmp_path, monkeypatch):
    monkeypatch.setenv("SIGTRON_BENCH_SOURCE", str(tmp_path / "by-variable"))
    for source, named in [(None, "by-variable"), (tmp_path / "given", "given")]:
        with pytest.raises(InputError, match=f"{named} doesn't exist"):
            load_data("spectf", source=source, data_dir=tmp_path)


def test_a_file_goes_before_a_dataset_of_its_name(churn, save, monkeypatch):
    monkeypatch.chdir(save(churn, "sklearn-iris").parent)
    assert load_data("sklearn-iris").classes == ("yes", "no")


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("nothing.csv", {}, r"nothing\.csv does not exist\.$"),
        ("sklearn-irs", {}, "does not exist.* Did you mean 'sklearn-iris'"),
        ("two-class", {}, "stands for .* datasets"),
        ("sklearn-iris", {"test_size": 0.5}, "takes no `test_size`"),
    ],
)
def test_what_is_neither_is_refused(name, options, cause):
    with pytest.raises(InputError, match=cause):
        load_data(name, **options)
