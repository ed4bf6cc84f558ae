"""Adding a suite, taking datasets from several sources, and opening what earlier releases prepared."""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.info import Dimensions
from sigtron_bench.datasets.prepare import find_cached_dataset, prepare_datasets
from sigtron_bench.datasets.suites.catalog import CatalogEntry
from sigtron_bench.datasets.suites.registry import SUITES, get_catalog_info, select_datasets
from sigtron_bench.datasets.suites.suite import Suite
from sigtron_bench.execution.config import load_config


class Ramps(Suite):
    name = "ramps"
    uses_seed = True

    def list_entries(self):
        return [CatalogEntry(f"ramps-{n}", Dimensions(2, 2, 1, 2), ("slopes",), parent="ramp") for n in "ab"]

    def read(self, entry, directory, seed):
        x, y = np.array([[0.0], [1.0]]) + seed, np.array([0, 1])
        splits = [Split(x + shift, y, x, y) for shift in (0, 10, 20)]
        return Dataset(entry.name, splits, ("low", "high"), self.name, parent=entry.parent)


def test_a_suite_from_outside_is_selected_outlined_and_prepared(monkeypatch, tmp_path):
    monkeypatch.setitem(SUITES, "ramps", Ramps())
    assert select_datasets(["slopes"]) == select_datasets(["ramps-*"]) == ["ramps-a", "ramps-b"]
    assert len(select_datasets(["all", "*"])) == 118
    known = get_catalog_info("ramps-a")
    assert (known.origin, known.parent, known.fingerprint, known.train) == ("ramps", "ramp", "", 2)
    for seed in (0, 3):
        (prepared,), _ = prepare_datasets(["ramps-a"], tmp_path, [], seed)
        assert [split.x_train[0, 0] for split in prepared.load().splits] == [seed, seed + 10, seed + 20]


@pytest.fixture
def partial_copy(collection, tmp_path):
    """An archive with `ant` alone."""
    shutil.copytree(collection / "ant", tmp_path / "part/ant")
    return shutil.make_archive(tmp_path / "part", "gztar", tmp_path / "part")


def test_a_dataset_comes_from_the_first_source_that_holds_it(collection, partial_copy, tmp_path):
    (collection / "ant/conxuntos.dat").write_text("0 1 2 3\n4 5 6 7\n")

    def list_ready(*sources):
        return [prepared.name for prepared in prepare_datasets(["ant", "bee"], tmp_path / "d", sources)[0]]

    assert list_ready(partial_copy, str(collection)) == ["ant", "bee"]
    assert find_cached_dataset("ant", tmp_path / "d", [str(collection), partial_copy]) is None
    assert list_ready(str(collection), partial_copy) == ["bee"]


def test_an_archive_is_searched_once_for_what_it_lacks(archive, partial_copy, tmp_path, monkeypatch):
    sources = [partial_copy, str(archive)]
    (first,), _ = prepare_datasets(["bee"], tmp_path / "d", sources)
    monkeypatch.setattr(tarfile, "open", None)
    assert prepare_datasets(["bee"], tmp_path / "d", sources)[0] == [first]
    assert find_cached_dataset("bee", tmp_path / "d", sources) == first


def test_a_source_that_fails_is_named(partial_copy, dead_address, pauses, tmp_path, caplog):
    ready, causes = prepare_datasets(
        ["ant", "bee"], tmp_path / "d", [f"http://{dead_address}/", partial_copy]
    )
    assert [prepared.name for prepared in ready] == ["ant"]
    assert "can't be reached" in causes["bee"] and "a later one was used" in caplog.text


def test_a_configs_source_is_one_text_or_a_list_and_relative_to_the_file(tmp_path):
    for written, expected in [
        ('"my data"', (str(tmp_path / "my data"),)),
        ('["a.zip", "http://127.0.0.1/b"]', (str(tmp_path / "a.zip"), "http://127.0.0.1/b")),
    ]:
        (tmp_path / "c.toml").write_text(f'datasets = "iris"\nsource = {written}')
        assert load_config(str(tmp_path / "c.toml"), {}).source == expected


def test_data_prepared_in_format_1_opens_with_its_fingerprint(collection, tmp_path):
    """The folder was written by the first release, from the made-up collection."""
    shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "old")
    (arrays,) = (tmp_path / "old/prepared/v1/arrays").iterdir()
    old = find_cached_dataset("pair", tmp_path / "old", None)
    (new,), _ = prepare_datasets(["pair"], tmp_path / "new", str(collection))
    assert old.load().compute_fingerprint() == arrays.name
    assert old.info == new.info
