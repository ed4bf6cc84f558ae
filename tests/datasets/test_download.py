import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from sigtron_bench.datasets.archives import read_members
from sigtron_bench.datasets.prepare import prepare_datasets
from sigtron_bench.datasets.suites.catalog import CatalogFile
from sigtron_bench.datasets.suites.delgado import DelgadoSuite
from sigtron_bench.datasets.suites.registry import SUITES, select_datasets
from sigtron_bench.errors import InputError

OWN_ADDRESSES = {"mirror": "none", "mirror_archive": "commit", "archive": "https", "plain_archive": "http"}
PAGE = b"\n<!DOCTYPE html><html>Please sign in</html>"


def test_only_the_needed_files_are_downloaded_and_only_once(server, tmp_path):
    for _ in range(2):
        ready, causes = prepare_datasets(["ant", "eel"], tmp_path / "d", None)
        assert ([p.name for p in ready], causes) == (["ant", "eel"], {})
    assert sorted(server.iter_requests) == [p for p in sorted(server.files) if "/ant/" in p or "/eel/" in p]


def test_passing_faults_are_retried_with_growing_pauses(server, pauses, tmp_path):
    server.faults["/mirror/ant/ant_R.dat"] = [(503, b"", 0), (200, b"\tf1", 70)]
    assert prepare_datasets(["ant"], tmp_path / "d", None)[1] == {}
    assert pauses == [0.5, 2]
    assert "/data.tar.gz" not in server.iter_requests


@pytest.mark.parametrize(
    ("name", "fault", "cause"),
    [
        ("ant", (200, b"\tf1", 70), "was cut off"),
        ("ant", (200, b"\tf1", None), "is cut off, at 3 of"),
        ("ant", (200, b"7" * 200, 200), "wrong hash"),
        ("eel", (200, b"7" * 200, 200), "wrong hash"),
        ("ant", (200, PAGE, len(PAGE)), "a web page in place of ant_R.dat"),
        ("ant", (403, b"", 0), "403 Forbidden"),
        ("ant", (404, b"", 0), "404 Not Found"),
    ],
)
def test_a_bad_download_is_named_and_leaves_no_file(server, tmp_path, name, fault, cause):
    server.faults[f"/mirror/{name}/{name}_R.dat"] = [fault] * 3
    ready, causes = prepare_datasets([name, "bee"], tmp_path / "d", f"{server.url}/mirror/")
    assert [p.name for p in ready] == ["bee"]
    assert cause in causes[name]
    assert not list((tmp_path / "d").rglob(f"*{name}_R.dat"))


def test_the_authors_archive_makes_up_for_the_mirror(server, tmp_path):
    server.files["/mirror/ant/ant_R.dat"] = b"7" * 200
    ready, causes = prepare_datasets(["ant", "bee"], tmp_path / "d", None)
    assert causes == {}
    assert ready[0].load().x_train.ravel().tolist() == [3, -1, -1, -1]
    assert server.iter_requests.count("/data.tar.gz") == 1


@pytest.fixture
def with_mirror_archive(server, monkeypatch):
    server.files["/commit.tar.gz"] = server.files["/data.tar.gz"]
    monkeypatch.setenv("SIGTRON_BENCH_MIRROR_ARCHIVE", f"{server.url}/commit.tar.gz")


def repack_with_crlf(collection, tmp_path):
    """The same rows, with Windows line ends."""
    rows = collection / "ant/ant_R.dat"
    rows.write_bytes(rows.read_bytes().replace(b"\n", b"\r\n"))
    return Path(shutil.make_archive(tmp_path / "x", "gztar", collection)).read_bytes()


def test_the_mirrors_archive_comes_before_the_authors(server, with_mirror_archive, tmp_path):
    server.faults["/mirror/bee/bee.txt"] = [make_rate_limit(("Retry-After", "1800"))]
    assert len(prepare_datasets(select_datasets(["all"]), tmp_path / "d", None)[0]) == 6
    assert server.iter_requests[3:] == ["/mirror/bee/bee.txt", "/commit.tar.gz"]


def test_the_mirrors_archive_must_have_the_hashes_and_the_authors_only_the_rows(
    server, with_mirror_archive, collection, tmp_path
):
    server.files = dict.fromkeys(["/commit.tar.gz", "/data.tar.gz"], repack_with_crlf(collection, tmp_path))
    assert prepare_datasets(["ant", "bee"], tmp_path / "d", None)[1] == {}
    assert server.iter_requests[-2:] == ["/commit.tar.gz", "/data.tar.gz"]


@pytest.mark.parametrize(
    ("replaced", "asked"),
    [
        ([], ["/commit.tar.gz", "/https.tar.gz", "/http.tar.gz"]),
        (["SIGTRON_BENCH_MIRROR"], ["/https.tar.gz", "/http.tar.gz"]),
        (["SIGTRON_BENCH_FALLBACK"], ["/commit.tar.gz", "/data.tar.gz"]),
    ],
)
def test_the_order_of_the_archives_and_which_a_variable_rules_out(
    server, monkeypatch, tmp_path, replaced, asked
):
    ours = {name: f"{server.url}/{path}.tar.gz" for name, path in OWN_ADDRESSES.items()}
    suite = SUITES["delgado"]
    monkeypatch.setattr(suite, "urls", replace(suite.urls, **ours))
    for variable in {"SIGTRON_BENCH_MIRROR", "SIGTRON_BENCH_FALLBACK"} - set(replaced):
        monkeypatch.delenv(variable)
    server.files = {asked[-1]: server.files["/data.tar.gz"]}
    assert prepare_datasets(["ant"], tmp_path / "d", None)[1] == {}
    assert server.iter_requests[1:] == asked


@pytest.mark.slow
@pytest.mark.parametrize("answers", ["half of the mirror", "the mirror's archive", "the authors"])
def test_a_first_fetch_gets_all_117(
    server, with_mirror_archive, delgado_archive, monkeypatch, tmp_path, answers
):
    monkeypatch.setitem(SUITES, "delgado", DelgadoSuite())
    server.files = {
        "/data.tar.gz" if answers == "the authors" else "/commit.tar.gz": delgado_archive.read_bytes()
    }
    if answers == "half of the mirror":
        members = read_members(delgado_archive, "")
        files = [file for entry in SUITES["delgado"].catalog.values() for file in entry.files]
        for file in files[:180]:
            server.files[f"/mirror/{file.path}"] = members[
                next(name for name in members if name.endswith(file.path))
            ]
        server.faults = {
            f"/mirror/{file.path}": [make_rate_limit(("Retry-After", "1800"))] for file in files[180:]
        }
    ready, causes = prepare_datasets(select_datasets(["all"]), tmp_path / "d", None)
    assert (len(ready), list(causes)) == (117, ["miniboone"])
    assert (len(server.iter_requests) > 180) == (answers == "half of the mirror")
    shutil.rmtree(tmp_path / "d")


def test_a_fallback_that_is_not_the_papers_data_is_refused(server, collection, tmp_path):
    rows = collection / "ant/ant_R.dat"
    rows.write_text(rows.read_text().replace("\t3\t", "\t9\t"))
    server.files = {
        "/data.tar.gz": Path(shutil.make_archive(tmp_path / "x", "gztar", collection)).read_bytes()
    }
    assert "rsc_test is 0.47" in prepare_datasets(["ant"], tmp_path / "d", None)[1]["ant"]


def test_a_failing_mirror_is_not_asked_for_every_dataset(server, tmp_path):
    server.faults = {path: [(500, b"", 0)] * 3 for path in server.files if path.startswith("/mirror")}
    assert prepare_datasets(select_datasets(["all"]), tmp_path / "d", None)[1] == {}
    assert len(server.iter_requests) == 3 * 3 + 1


def test_without_a_network_each_server_is_retried_for_one_file_only(server, pauses, tmp_path):
    server.shutdown()
    server.server_close()
    ready, causes = prepare_datasets(select_datasets(["all", "sklearn-iris"]), tmp_path / "d", None)
    assert [p.name for p in ready] == ["sklearn-iris"]
    (cause,) = set(causes.values())
    assert "can't be reached" in cause and "--source data.tar.gz" in cause
    assert pauses == [0.5, 2] * 2


def test_an_archive_that_is_truncated_is_discarded(server, tmp_path):
    server.faults["/data.tar.gz"] = [(200, server.files["/data.tar.gz"][:-4], None)] * 4
    assert (
        "data.tar.gz is cut off"
        in prepare_datasets(["ant"], tmp_path / "d", f"{server.url}/data.tar.gz")[1]["ant"]
    )
    assert not list((tmp_path / "d").rglob("*.gz"))


def test_an_archive_that_changed_on_the_server_is_fetched_again(server, collection, tmp_path):
    def find_refusals():
        return prepare_datasets(["ant"], tmp_path / "d", f"{server.url}/data.tar.gz")[1]

    original = server.files["/data.tar.gz"]
    assert find_refusals() == {}
    (collection / "ant/conxuntos.dat").write_text("0 1 2 3\n4 5 6 7\n")
    server.files["/data.tar.gz"] = Path(shutil.make_archive(tmp_path / "x", "gztar", collection)).read_bytes()
    assert "fingerprint" in find_refusals()["ant"]
    server.files["/data.tar.gz"] = original
    assert find_refusals() == {}
    server.shutdown()
    server.server_close()
    assert find_refusals() == {}


@pytest.mark.parametrize("name", ["mirror/ant/ant_R.dat", "authors/data.tar.gz"])
def test_a_download_replaces_no_users_file(server, tmp_path, name):
    del server.files["/mirror/bee/bee.txt"]
    path = tmp_path / "d/downloads" / name
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    with pytest.raises(InputError, match=name):
        prepare_datasets(["ant", "bee"], tmp_path / "d", None)
    assert path.read_text() == "mine"


def test_the_blob_id_is_the_one_that_git_gives(tmp_path):
    (tmp_path / "f").write_bytes(b"hello\n")
    from_git = "ce013625030ba8dba906f756967f9e9ca394464a"  # echo hello | git hash-object --stdin
    assert CatalogFile("f", None, "", from_git).matches_file(tmp_path / "f")


def make_rate_limit(*headers, status=429):
    return (status, b"", 0, *headers)


@pytest.mark.parametrize(
    "fault",
    [
        make_rate_limit(("Retry-After", "45")),
        make_rate_limit(("Retry-After", "45"), status=503),
        make_rate_limit(("Retry-After", "Sat, 01 Jan 2000 00:00:45 GMT")),
        make_rate_limit(("X-RateLimit-Remaining", "0"), ("X-RateLimit-Reset", "946684845"), status=403),
    ],
)
def test_a_short_retry_after_is_obeyed(server, pauses, tmp_path, fault):
    server.faults["/mirror/ant/ant_R.dat"] = [fault] * 3
    assert prepare_datasets(["ant"], tmp_path / "d", None)[1] == {}
    assert pauses == [45] * 3 and "/data.tar.gz" not in server.iter_requests


@pytest.mark.parametrize(
    ("retry_after", "waits"), [("3600", []), ("soon", [0.5, 2]), ("9" * 400, [0.5, 2]), ("0", [1] * 5)]
)
def test_an_unusable_retry_after_falls_back_to_the_archive(server, pauses, tmp_path, retry_after, waits):
    server.faults["/mirror/bee/bee.txt"] = [make_rate_limit(("Retry-After", retry_after))] * 9
    ready, _ = prepare_datasets(select_datasets(["all"]), tmp_path / "d", None)
    assert len(ready) == 6 and pauses == waits
    assert server.iter_requests[3:] == ["/mirror/bee/bee.txt"] * (len(waits) + 1) + ["/data.tar.gz"]


def test_short_waits_do_not_add_up_without_end(server, pauses, tmp_path):
    server.faults = {
        path: [make_rate_limit(("Retry-After", "60"))] for path in server.files if "mirror" in path
    }
    assert prepare_datasets(select_datasets(["all"]), tmp_path / "d", None)[1] == {}
    assert sum(pauses) == 300


def test_without_an_archive_it_says_when_to_come_back_and_keeps_what_arrived(server, tmp_path):
    del server.files["/data.tar.gz"]
    server.faults["/mirror/bee/bee_R.dat"] = [make_rate_limit(("Retry-After", "1800"))]
    ready, causes = prepare_datasets(["ant", "bee", "cat"], tmp_path / "d", None)
    assert [p.name for p in ready] == ["ant"] and "again in 30 minutes" in causes["cat"]
    assert prepare_datasets(["ant", "bee", "cat"], tmp_path / "d", None)[1] == {}
    assert [path for path in server.files if server.iter_requests.count(path) > 1] == [
        "/mirror/bee/bee_R.dat"
    ]


def test_files_that_are_here_are_used_while_the_server_turns_us_away(server, tmp_path):
    prepare_datasets(["cat"], tmp_path / "d", f"{server.url}/mirror")
    shutil.rmtree(tmp_path / "d/prepared")
    server.faults["/mirror/bee/bee.txt"] = [make_rate_limit(("Retry-After", "1800"))]
    ready, _ = prepare_datasets(["bee", "cat", "dog"], tmp_path / "d", f"{server.url}/mirror")
    assert [p.name for p in ready] == ["cat"]


@pytest.mark.parametrize("address", ["mirror", "ftp://127.0.0.1/", "http://[::1", "http://127.0.0.1:x"])
def test_a_variable_with_a_bad_address_is_named(collection, monkeypatch, tmp_path, address):
    monkeypatch.setenv("SIGTRON_BENCH_MIRROR", address)
    with pytest.raises(InputError, match="SIGTRON_BENCH_MIRROR is not a valid address"):
        prepare_datasets(["ant"], tmp_path / "d", None)
