import io
import json
import os
import shutil
import tarfile

import numpy as np
import pytest
from sklearn.datasets import load_wine

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.prepare import find_cached_dataset, prepare_datasets, store_dataset
from sigtron_bench.datasets.suites.registry import get_catalog_info, select_datasets
from sigtron_bench.errors import InputError


@pytest.fixture
def get(tmp_path):
    def prepare_one(name, source):
        (result,), _ = prepare_datasets([name], tmp_path / "d", str(source))
        return result

    return prepare_one


def test_one_file_is_split_as_listed_and_left_unscaled(collection, get):
    dataset = get("ant", collection).load()
    assert dataset.x_train.ravel().tolist() == [3, -1, -1, -1]
    assert dataset.y_train.tolist() == [1, 0, 0, 0]


def test_two_files_are_standardized_each_by_itself(collection, get):
    dataset = get("pair", collection).load()
    assert dataset.x_train.ravel().tolist() == dataset.x_test.ravel().tolist() == [-0.5, -0.5, -0.5, 1.5]


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_any_archive_gives_the_same_dataset_as_a_directory(collection, get, tmp_path, kind):
    packed = shutil.make_archive(tmp_path / "packed", kind, tmp_path, "collection")
    assert get("pair", packed).info == get("pair", collection).info == get("pair", tmp_path).info


def test_an_archives_paths_and_links_write_nothing_outside(collection, get, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    with tarfile.open(tmp_path / "odd.tar", "w") as tar:
        link = tarfile.TarInfo("ant")
        link.type, link.linkname = tarfile.SYMTYPE, str(outside)
        tar.addfile(link)
        for name in ["../../../outside/ant/ant.txt", f"{outside}/ant/ant.txt", "../../../outside/x"]:
            tar.addfile(tarfile.TarInfo(name), io.BytesIO())
        tar.add(collection / "ant", "ant")
    assert get("ant", tmp_path / "odd.tar").info.train == 4
    assert not list(outside.iterdir())


def test_a_source_that_is_none_is_bad_input(archive, get, tmp_path):
    archive.write_bytes(archive.read_bytes()[:-20])
    for source, cause in [("data.tar.gz", "cut off"), ("nowhere", "doesn't exist"), ("d", "holds no folder")]:
        with pytest.raises(InputError, match=cause):
            get("ant", tmp_path / source)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("8\t3\t1\n", "", "don't split the data file's 7 rows"),
        ("8\t3\t1\n", "8\t3", "damaged"),
        ("8\t3\t1\n", "8\tnan\t1", "infinite or missing"),
        ("8\t3\t1\n", "8\t3\t2", "a class other than 0 to 1"),
    ],
)
def test_a_damaged_dataset_is_named_and_the_others_work(collection, tmp_path, old, new, cause):
    rows = collection / "ant/ant_R.dat"
    rows.write_text(rows.read_text().replace(old, new))
    shutil.rmtree(collection / "cat")
    ready, causes = prepare_datasets(["ant", "bee", "cat"], tmp_path / "d", str(collection))
    assert [p.name for p in ready] == ["bee"]
    assert cause in causes["ant"] and "doesn't hold" in causes["cat"]


def test_a_second_call_reads_neither_source_nor_arrays(archive, get, monkeypatch):
    first = get("ant", archive)
    monkeypatch.setattr(np, "load", None)
    monkeypatch.setattr(tarfile, "open", None)
    assert get("ant", archive) == first


def test_a_changed_source_is_read_again_though_its_size_and_time_are_the_same(collection, get, tmp_path):
    get("ant", collection)
    split = collection / "ant/conxuntos.dat"
    before = split.stat()
    split.write_text("0 1 2 3\n4 5 6 7\n")
    os.utime(split, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert find_cached_dataset("ant", tmp_path / "d", str(collection)) is None
    assert "fingerprint" in prepare_datasets(["ant"], tmp_path / "d", str(collection))[1]["ant"]


def test_only_the_catalogs_own_bytes_stand_in_for_a_download(collection, get, tmp_path):
    (collection / "bee/conxuntos.dat").write_text("3  0 1 2\n4 5 6 7\n")
    assert get("ant", collection) == find_cached_dataset("ant", tmp_path / "d", None)
    get("bee", collection)
    assert find_cached_dataset("bee", tmp_path / "d", None) is None


@pytest.mark.parametrize("pattern", ["x_train.npy", "*.json"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:-3] + b"777"])
def test_a_damaged_cache_is_rebuilt(collection, get, tmp_path, pattern, damage):
    get("ant", collection)
    for path in (tmp_path / "d").rglob(pattern):
        path.write_bytes(damage(path.read_bytes()))
    assert get("ant", collection).load().x_train.ravel().tolist() == [3, -1, -1, -1]


def test_bundled_datasets_are_scaled_by_their_training_rows(tmp_path):
    ready, _ = prepare_datasets(select_datasets(["sklearn-*"]), tmp_path, None)
    for prepared in ready:
        data = prepared.load()
        assert (len(data.y_train), *data.x_test.shape, len(data.classes)) == get_catalog_info(
            data.name
        ).dimensions
        np.testing.assert_allclose(data.x_train.mean(axis=0), 0, atol=1e-12)
        np.testing.assert_allclose(data.x_train.std(axis=0, ddof=1), 1)
    wine = ready[1].load()
    scaled = np.vstack([wine.x_train, wine.x_test])
    np.testing.assert_allclose(np.corrcoef(scaled.T), np.corrcoef(load_wine().data.T))


def test_an_undefined_ratio_is_null(tmp_path):
    x = np.array([[1.0], [-1.0]])
    dataset = Dataset(
        "mine", [Split(x, np.array([0, 1]), x, np.array([0, 0]))], ("a", "b"), "file", ("A note.",)
    )
    info = json.loads(json.dumps(store_dataset(dataset, tmp_path).info.to_json(), allow_nan=False))
    assert (info["rc"], info["rc_test"], info["test_counts"], info["notes"]) == (
        [3],
        [None],
        [2, 0],
        ["A note."],
    )


@pytest.mark.parametrize("umask", [0o002, 0o077])
def test_the_data_directory_follows_the_umask(server, tmp_path, umask):
    before = os.umask(umask)
    try:
        assert prepare_datasets(["ant"], tmp_path / "d", None)[1] == {}
    finally:
        os.umask(before)
    modes = {(path.is_dir(), path.stat().st_mode & 0o777) for path in (tmp_path / "d").rglob("*")}
    assert modes == {(True, 0o777 & ~umask), (False, 0o666 & ~umask)}


def test_damaged_arrays_that_cannot_be_replaced_are_named(collection, get, tmp_path, monkeypatch):
    (get("ant", collection).split_directories[0] / "x_test.npy").write_bytes(b"")
    monkeypatch.setattr(shutil, "rmtree", lambda *_, **__: None)  # as in another user's folder
    assert "neither read nor replaced" in prepare_datasets(["ant"], tmp_path / "d", str(collection))[1]["ant"]
