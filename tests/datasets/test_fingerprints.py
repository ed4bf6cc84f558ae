"""A dataset runs under a catalog's name only with the catalog's hashes or its fingerprint."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sigtron_bench.datasets.prepare import find_cached_dataset, prepare_datasets
from sigtron_bench.datasets.suites.registry import SUITES, get_entry, list_all_entries
from sigtron_bench.storage.published_runs import find_published_runs
from sigtron_bench.storage.result_files import read_manifest
from tests.runs.commands import get_output


def replace_text(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture(params=["directory", "archive", "address of an archive", "default address"])
def publish_source(request, collection, server, tmp_path):
    """A function that offers the collection, as it then is, and returns the value of `source`."""

    def publish():
        archive = shutil.make_archive(tmp_path / "copy", "gztar", collection)
        server.files = {"/data.tar.gz": Path(archive).read_bytes()}
        sources = {
            "directory": str(collection),
            "archive": archive,
            "address of an archive": f"{server.url}/data.tar.gz",
        }
        return sources.get(request.param)

    return publish


def test_other_bytes_need_the_catalogs_rows_from_every_source(collection, publish_source, tmp_path):
    replace_text(collection / "ant/ant_R.dat", "\t3\t", "\t3.001\t")  # too little for the paper's ratios
    for name in ("bee", "eel"):  # the same rows, but `eel` has no fingerprint
        replace_text(collection / f"{name}/{name}_R.dat", "\t3\t", "\t3.0\t")
    ready, causes = prepare_datasets(["ant", "bee", "eel"], tmp_path / "d", publish_source())
    assert [prepared.name for prepared in ready] == ["bee"]
    assert "fingerprint" in causes["ant"] and "hashes" in causes["eel"]
    assert all("--data" in cause for cause in causes.values())
    assert len(list((tmp_path / "d").rglob("x_train.npy"))) == 1


def test_a_mirror_with_other_rows_is_refused_with_the_advice(server, tmp_path):
    server.files["/mirror/ant/ant_R.dat"] = server.files["/mirror/ant/ant_R.dat"].replace(b"\t3\t", b"\t4\t")
    assert "--data" in prepare_datasets(["ant"], tmp_path / "d", f"{server.url}/mirror")[1]["ant"]


@pytest.mark.parametrize("command", [("datasets", "verify"), ("datasets", "fetch"), ("run", "--dataset")])
def test_every_command_refuses_noisy_rows(command, collection, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    replace_text(collection / "ant/ant_R.dat", "\t3\t", "\t3.001\t")
    output = get_output(*command, "ant", "--source", collection, "--data-dir", tmp_path / "d", status=1)
    assert "fingerprint" in output and "--data" in output


def test_rows_that_an_earlier_release_prepared_need_the_fingerprint(collection, tmp_path, monkeypatch):
    names = ["ant", "bee", "eel"]
    prepare_datasets(names, tmp_path / "d", str(collection))
    for path in (tmp_path / "d").rglob("*.json"):
        record = json.loads(path.read_text())
        del record["verified"]
        path.write_text(json.dumps(record))
    monkeypatch.setitem(SUITES["delgado"].catalog, "ant", replace(get_entry("ant"), fingerprint="other rows"))
    assert [name for name in names if find_cached_dataset(name, tmp_path / "d", None)] == ["bee"]
    assert prepare_datasets(["eel"], tmp_path / "d", str(collection))[1] == {}
    assert find_cached_dataset("eel", tmp_path / "d", None)


@pytest.mark.parametrize("seed", [0, 7])
def test_the_fingerprint_holds_for_every_seed(seed, tmp_path, monkeypatch):
    suite, entry, source = SUITES["imblearn"], get_entry("imblearn-ecoli"), tmp_path / "source"
    x, label = np.random.default_rng(0).normal(size=(336, 7)), np.where(np.arange(336) < 35, 1, -1)
    source.mkdir()
    np.savez(source / "x1data.npz", data=x, label=label)
    fingerprint = suite.read(entry, source, 0).compute_fingerprint()
    monkeypatch.setitem(suite.catalog, entry.name, replace(entry, fingerprint=fingerprint))
    (prepared,), _ = prepare_datasets([entry.name], tmp_path / "d", str(source), seed)
    assert prepared.info.fingerprint == suite.read(entry, source, seed).compute_fingerprint()
    assert find_cached_dataset(entry.name, tmp_path / "d", str(source), seed) == prepared
    x[0, 0] += 0.01
    np.savez(source / "x1data.npz", data=x, label=label)
    assert "fingerprint" in prepare_datasets([entry.name], tmp_path / "d", str(source), seed)[1][entry.name]


def test_the_catalog_has_the_fingerprints_of_the_published_runs():
    for run in ("reference", "reference-rare"):
        datasets = read_manifest(find_published_runs()[run]).datasets
        expected = {name: info.fingerprint for name, info in datasets.items()}
        assert {name: get_entry(name).fingerprint for name in datasets} == expected
    assert sum(bool(entry.fingerprint) for entry in list_all_entries()) == 117 + 100 + 22
