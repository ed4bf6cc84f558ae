"""Sparse features are the dense ones in another form, all the way to the workers."""

import numpy as np
import pandas as pd
import pytest

from sigtron_bench.datasets.info import describe_dataset
from sigtron_bench.datasets.prepared import CachedDataset, DatasetCache
from sigtron_bench.datasets.user_file import load_file, load_for_fit
from sigtron_bench.preprocessing.sparse import SparseFeatures
from sigtron_bench.readers.spec import DataFile
from tests.wide_tables import make_wide_table


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    path = tmp_path_factory.mktemp("wide") / "wide.csv"
    make_wide_table(1800).to_csv(path, index=False)
    return DataFile(path=path, features="full", outer_folds=2)


@pytest.fixture(scope="module")
def loaded(spec):
    return load_for_fit(spec, 0, may_be_sparse=True)


@pytest.fixture(scope="module")
def dense(spec):
    return load_for_fit(spec, 0)


def test_the_features_and_the_notes_are_those_of_the_dense_matrix(loaded, dense):
    for ours, theirs in zip([*loaded[0].splits, loaded[1]], [*dense[0].splits, dense[1]], strict=True):
        assert isinstance(ours.x_train, SparseFeatures) and isinstance(ours.x_test, SparseFeatures)
        np.testing.assert_allclose(np.asarray(ours.x_train), theirs.x_train, atol=1e-12)
        np.testing.assert_allclose(np.asarray(ours.x_test), theirs.x_test, atol=1e-12)
    assert (loaded[0].notes, loaded[0].warnings) == (dense[0].notes, dense[0].warnings)
    for ours, theirs in zip(loaded[2].features, dense[2].features, strict=True):
        assert ours.scaling.exponents == theirs.scaling.exponents
        assert ours.scaling.means == pytest.approx(theirs.scaling.means)
        assert ours.scaling.deviations == pytest.approx(theirs.scaling.deviations)


def test_a_row_stores_few_of_its_features(loaded):
    info = describe_dataset(loaded[0])
    assert info.entries_per_row < 15 and info.features > 90


def test_the_imbalance_ratios_agree_and_the_fingerprints_differ(loaded, dense):
    ours, theirs = describe_dataset(loaded[0]), describe_dataset(dense[0])
    for name in ("rsc", "rsc_train", "rsc_test"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name))
    assert ours.fingerprint != theirs.fingerprint
    assert "entries_per_row" not in theirs.to_json()


@pytest.mark.parametrize("rows", [slice(None), np.array([5, 2, 2])])
@pytest.mark.parametrize("features", [3, 40, slice(1, 60)])
def test_indexing_is_that_of_an_array(loaded, rows, features):
    x = loaded[1].x_train
    np.testing.assert_array_equal(x[rows, features], np.asarray(x)[rows, features])
    np.testing.assert_array_equal(np.asarray(x[rows]), np.asarray(x)[rows])


def test_stored_splits_come_back_as_they_were(loaded, tmp_path):
    for prepared in (DatasetCache(tmp_path).store(loaded[0]), CachedDataset.from_dataset(loaded[0])):
        assert prepared.has_rows and prepared.load().compute_fingerprint() == loaded[0].compute_fingerprint()
        np.testing.assert_array_equal(prepared.load_split(1).x_test, loaded[0].splits[1].x_test)


def test_a_study_and_a_narrow_file_stay_dense(spec, tmp_path):
    assert isinstance(load_file(spec, 0).splits[0].x_train, np.ndarray)
    pd.read_csv(spec.path).drop(columns="town").to_csv(tmp_path / "narrow.csv", index=False)
    narrow = spec.model_copy(update={"path": tmp_path / "narrow.csv"})
    assert isinstance(load_for_fit(narrow, 0, may_be_sparse=True)[1].x_train, np.ndarray)
