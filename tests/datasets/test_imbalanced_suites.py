"""KEEL's suite and imbalanced-learn's: on made-up files, and on the real ones where they are at hand."""

import hashlib
import io
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score
from sklearn.naive_bayes import GaussianNB

from sigtron_bench.datasets.info import Dimensions, describe_dataset
from sigtron_bench.datasets.prepare import prepare_datasets
from sigtron_bench.datasets.sources import ArchiveSource
from sigtron_bench.datasets.suites.catalog import CatalogEntry, CatalogFile, read_catalog_rows
from sigtron_bench.datasets.suites.keel import read_unscaled_splits
from sigtron_bench.datasets.suites.registry import SUITES, get_catalog_info, get_entry, select_datasets
from sigtron_bench.errors import WorkError

HEADER = "@relation toy\n@attribute Size real [0, 9]\n@attribute Kind{a, b, c, d}\n"
HEADER += "@attribute Class  {positive, negative}\n@inputs Size, Kind\n@output Class\n@data\n"
TRAIN = "0, a, positive\n0,b,positive\r\n0, c, positive\n8, c, negative\n"
TEST = "10, d, negative\n\n"


def read_keel(directory, train=TRAIN, test=TEST, folds=5):
    with zipfile.ZipFile(directory / "toy-5-fold.zip", "w") as packed:
        for k in range(1, folds + 1):
            packed.writestr(f"__MACOSX/._toy-5-{k}tra.dat", b"\0\5")
            packed.writestr(f"toy-5-{k}tra.dat", HEADER + train)
            packed.writestr(f"toy-5-{k}tst.dat", HEADER + test)
    files = (CatalogFile("any/toy-5-fold.zip", None, "", ""),)
    return SUITES["keel"].read(CatalogEntry("keel-toy", Dimensions(4, 1, 2, 2), files=files), directory, 0)


def test_keel_is_encoded_and_scaled_by_the_training_rows_alone(tmp_path):
    dataset = read_keel(tmp_path)
    np.testing.assert_allclose(dataset.x_train[:, :2].T, [[-0.5, -0.5, -0.5, 1.5], [1.5, -0.5, -0.5, -0.5]])
    np.testing.assert_allclose(dataset.x_test, [[2, -0.5, -0.5, -(0.75**0.5)]])  # `d` gets no feature


def test_the_rarer_class_is_label_0_whatever_keel_calls_it(tmp_path):
    dataset = read_keel(tmp_path)
    assert (dataset.classes, dataset.y_train.tolist()) == (("negative", "positive"), [1, 1, 1, 0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"folds": 4}, r"holds 0 files named \*-5-5tra.dat"),
        ({"test": ""}, "doesn't hold rows of 2 features"),
        ({"test": "1, a"}, "line 8 has 2 values, not 3"),
        ({"test": "?, a, negative"}, "is damaged"),
        ({"test": "nan, a, negative"}, "infinite or missing"),
        ({"test": "1, z, negative"}, "holds 'z'"),
        ({"test": "1, a, neg"}, "holds 'neg'"),
        ({"train": "1, a, negative"}, "lack a class"),
    ],
)
def test_a_damaged_keel_file_is_named(tmp_path, change, cause):
    with pytest.raises(WorkError, match=cause):
        read_keel(tmp_path, **change)


def dump_npz(**arrays):
    content = io.BytesIO()
    np.savez(content, **arrays)
    return content.getvalue()


def scene(positives=185):
    """Made-up rows, of the size that imbalanced-learn states for `scene`."""
    x = np.arange(2407.0)[:, None] + np.zeros(294)
    return dump_npz(data=np.asfortranarray(x), label=np.where(np.arange(2407) < positives, 1, -1))


@pytest.fixture
def scene_server(server, monkeypatch):
    """The catalog knows `scene` by its git blob id alone, here that of the made-up rows."""
    content, entry = scene(), get_entry("imblearn-scene")
    blob_id = hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()
    files = (replace(entry.files[0], git_blob_id=blob_id),)
    monkeypatch.setitem(SUITES["imblearn"].catalog, entry.name, replace(entry, files=files))
    monkeypatch.setenv("SIGTRON_BENCH_IMBLEARN_MIRROR", f"{server.url}/zenodo")
    monkeypatch.setenv("SIGTRON_BENCH_IMBLEARN_FALLBACK", f"{server.url}/benchmark.tar.gz")
    server.files["/zenodo/x12data.npz"] = content
    return server


def test_a_dataset_known_by_its_blob_id_is_downloaded_once_for_all_seeds(scene_server, tmp_path):
    first, second, again = (
        prepare_datasets(["imblearn-scene"], tmp_path / "d", [], seed)[0][0] for seed in (0, 1, 0)
    )
    assert scene_server.iter_requests == ["/zenodo/x12data.npz"]
    assert first.info.fingerprint == again.info.fingerprint != second.info.fingerprint
    assert first.info.dimensions == get_catalog_info("imblearn-scene").dimensions
    assert [split.test_counts[0] for split in first.info.splits] == [37] * 5


def test_a_copy_with_the_catalogs_hash_serves_other_seeds_without_a_source(scene_server, tmp_path):
    (tmp_path / "copy").mkdir()
    (tmp_path / "copy/x12data.npz").write_bytes(scene())
    prepare_datasets(["imblearn-scene"], tmp_path / "d", str(tmp_path / "copy"))
    assert prepare_datasets(["imblearn-scene"], tmp_path / "d", None, seed=1)[1] == {}
    assert scene_server.iter_requests == []


@pytest.mark.parametrize(
    ("positives", "cause"),
    [(185, ""), (177, "catalog's hashes"), (300, "300 positives where the catalog has")],
)
def test_without_a_fingerprint_the_publishers_archive_must_have_the_hash(
    scene_server, tmp_path, positives, cause
):
    (tmp_path / "z").mkdir()
    (tmp_path / "z/x12data.npz").write_bytes(scene(positives))
    shutil.make_archive(tmp_path / "benchmark", "tar", tmp_path / "z")
    scene_server.files = {"/benchmark.tar.gz": (tmp_path / "benchmark.tar").read_bytes()}
    ready, causes = prepare_datasets(["imblearn-scene"], tmp_path / "d", None)
    assert cause in causes["imblearn-scene"] if cause else len(ready) == 1


def read_imblearn(directory, content, seed=0):
    (directory / "x1data.npz").write_bytes(content)
    return SUITES["imblearn"].read(get_entry("imblearn-ecoli"), directory, seed)


X, LABEL = np.arange(70.0).reshape(10, 7), np.array([1] * 5 + [-1] * 5)


def test_imblearns_folds_are_a_partition_and_scaled_by_their_training_rows(tmp_path):
    tested = []
    for split in read_imblearn(tmp_path, dump_npz(data=X, label=LABEL), seed=7).splits:
        np.testing.assert_allclose(split.x_train.mean(axis=0), 0, atol=1e-12)
        np.testing.assert_allclose(split.x_train.std(axis=0, ddof=1), 1)
        values = np.sort(np.hstack([split.x_train[:, 0], split.x_test[:, 0]]))
        tested.append(np.searchsorted(values, split.x_test[:, 0]).tolist())
        assert split.y_test.tolist() == [0, 1]
    # RandomState(7) shuffles ten rows to 8 5 0 2 1 9 7 3 6 4.
    assert tested == [[0, 8], [2, 5], [1, 9], [3, 7], [4, 6]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (dump_npz(data=X, label=LABEL)[:-30], "is damaged"),
        (dump_npz(data=X), "lacks the plain arrays"),
        (dump_npz(data=X.astype(object), label=LABEL), "lacks the plain arrays"),
        (dump_npz(data=X[:, 1:], label=LABEL), "rows of 7 features"),
        (dump_npz(data=X * np.nan, label=LABEL), "infinite or missing"),
        (dump_npz(data=X, label=LABEL + 1), "a label other than"),
    ],
    ids=["cut off", "no labels", "pickled", "narrow", "nan", "other labels"],
)
def test_a_damaged_imblearn_file_is_named(tmp_path, content, cause):
    with pytest.raises(WorkError, match=cause):
        read_imblearn(tmp_path, content)


def test_a_copy_with_other_counts_differs(tmp_path):
    def differences(rows, positives):
        content = dump_npz(data=np.ones((rows, 7)), label=np.where(np.arange(rows) < positives, 1, -1))
        info = describe_dataset(read_imblearn(tmp_path, content))
        return SUITES["imblearn"].find_differences(get_entry("imblearn-ecoli"), info)

    assert differences(336, 35) == []
    assert differences(335, 35) == ["335 rows where the catalog has 336"]
    assert differences(336, 34) == ["34 positives where the catalog has 35"]


@pytest.mark.slow
def test_naive_bayes_on_our_folds_gives_the_published_figures(rare_archives, tmp_path):
    """They are from the repository w4k2/umce, and hold only for unscaled features."""
    published = {
        row["dataset"]: row["balanced_accuracy"] for row in read_catalog_rows("keel_naive_bayes.csv")
    }
    found = {}
    for entry, directory in ArchiveSource(rare_archives[0], tmp_path).fetch(
        [*map(get_entry, published)], None
    ):
        scores = [
            balanced_accuracy_score(
                one.y_test, GaussianNB().fit(one.x_train, one.y_train).predict(one.x_test)
            )
            for one in read_unscaled_splits(entry, directory)[0]
        ]
        found[entry.name] = f"{100 * np.mean(scores):.1f}"
    assert found == published and len(found) == 40


@pytest.fixture(scope="module")
def real(rare_archives):
    return prepare_datasets(select_datasets(["keel", "imblearn"]), None, list(map(str, rare_archives)))[0]


@pytest.mark.slow
def test_the_real_datasets_have_five_splits_a_parent_and_the_rare_class_first(real):
    for prepared in real:
        info, known = prepared.info, get_catalog_info(prepared.name)
        assert len(info.splits) == 5 and info.train_counts[0] < info.train_counts[1]
        assert (info.train, info.test, info.parent) == (known.train, known.test, known.parent)
    rare = [prepared.info for prepared in real if "rare" in get_entry(prepared.name).groups]
    assert (len(rare), len({info.parent for info in rare})) == (85, 31)
    assert sum(bool(prepared.info.warnings) for prepared in real) == 15
    assert not any(info.warnings for info in rare)


@pytest.mark.slow
def test_keel_has_the_defects_that_the_docs_count(real):
    def rows(x, y):
        return [row.tobytes() for row in np.column_stack([x, y])]

    keel, repeated = [one for one in real if one.name.startswith("keel")], {}
    for prepared in real:
        splits = [
            (set(rows(one.x_train, one.y_train)), rows(one.x_test, one.y_test))
            for one in prepared.load().splits
        ]
        repeated[prepared.name] = np.mean([row in train for train, test in splits for row in test])
        figures = get_entry(prepared.name).statistics
        assert figures["test_rows_in_training"] / figures["rows"] == pytest.approx(repeated[prepared.name])
    assert np.count_nonzero([repeated[one.name] for one in keel]) == 45
    assert round(repeated["keel-led7digit-0-2-4-5-6-7-8-9_vs_1"], 2) == 0.9
    assert round(repeated["keel-flare-F"], 2) == 0.81
    assert sum(one.info.train_counts[0] + one.info.test_counts[0] < 10 for one in keel) == 10


@pytest.mark.slow
def test_the_real_arrays_are_those_that_the_published_runs_rest_on(real):
    fingerprints = " ".join(prepared.info.fingerprint for prepared in real)
    assert fingerprints == " ".join(get_entry(prepared.name).fingerprint for prepared in real)
    assert hashlib.sha256(fingerprints.encode()).hexdigest()[:16] == "6f92959d104e5596"
