"""A made-up collection in the Delgado layout, with its own catalog, and a server for it on loopback."""

import hashlib
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from sigtron_bench.datasets import download
from sigtron_bench.datasets.dataset import Split
from sigtron_bench.datasets.suites import catalog
from sigtron_bench.datasets.suites.delgado import DelgadoSuite
from sigtron_bench.datasets.suites.registry import SUITES

HEADER = "\tf1\tclase\n"
# Both halves hold −1, −1, −1 in class 0 and 3 in class 1: r_c = 3, and r_sc = 3·√(2/10) = 1.34.
ONE_FILE = HEADER + "".join(f"{n}\t{x}\t{int(x > 0)}\n" for n, x in enumerate([-1, -1, -1, 3] * 2, 1))
# Standardized, both files hold −0.5, −0.5, −0.5 and 1.5: r_sc = 3·√(1.25/3.25) = 1.86.
RAW_TRAIN = HEADER + "1\t0\t0\n2\t0\t0\n3\t0\t0\n4\t8\t1\n"
RAW_TEST = HEADER + "1\t100\t0\n2\t100\t0\n3\t100\t0\n4\t102\t1\n"
SPLIT = "3 0 1 2\n4 5 6 7\n"
SINGLES = ["ant", "bee", "cat", "dog", "eel"]


def format_fingerprints():
    """The catalog's file, from the expected rows."""
    labels, scaled = np.array([0, 0, 0, 1]), np.array([[-0.5], [-0.5], [-0.5], [1.5]])
    rows = np.array([[-1], [-1], [-1], [3]])
    single = Split(rows[::-1], labels[::-1], rows, labels).compute_fingerprint()
    lines = ["dataset,fingerprint", f"pair,{Split(scaled, labels, scaled, labels).compute_fingerprint()}"]
    return "\n".join([*lines, *(f"{name},{single}" for name in SINGLES if name != "eel")])


def make_collection_files():
    files = {
        "pair/pair.txt": "n_arquivos= 2\nfich1= pair_train_R.dat\nfich2= pair_test_R.dat\n",
        "pair/pair_train_R.dat": RAW_TRAIN,
        "pair/pair_test_R.dat": RAW_TEST,
    }
    for name in SINGLES:
        files[f"{name}/{name}.txt"] = f"n_arquivos= 1\nfich1= {name}_R.dat\n"
        files[f"{name}/{name}_R.dat"] = ONE_FILE
        files[f"{name}/conxuntos.dat"] = SPLIT
    return {path: text.encode() for path, text in files.items()}


@pytest.fixture
def collection(tmp_path, monkeypatch):
    """The collection's folder. Like miniboone, `eel` is known only by its git blob ids."""
    root, listing = tmp_path / "collection", ["dataset,path,bytes,sha256,git_blob_sha1"]
    for path, content in make_collection_files().items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(content)
        name = path.split("/")[0]
        known = "," if name == "eel" else f"{len(content)},{hashlib.sha256(content).hexdigest()}"
        blob_id = hashlib.sha1(f"blob {len(content)}\0".encode() + content).hexdigest()
        listing.append(f"{name},{path},{known},{blob_id}")
    figures = ["dataset,train,test,dim,classes,rc,rsc_test", "pair,4,4,1,2,3,1.86"]
    figures += [f"{name},4,4,1,2,3,1.34" for name in SINGLES]
    (tmp_path / "files.csv").write_text("\n".join(listing))
    (tmp_path / "paper_datasets_two_class.csv").write_text("\n".join(figures))
    (tmp_path / "paper_datasets_multi_class.csv").write_text("")
    (tmp_path / "fingerprints.csv").write_text(format_fingerprints())
    suite = DelgadoSuite()
    with monkeypatch.context() as patch:
        patch.setattr(catalog, "CATALOG", tmp_path)
        assert len(suite.catalog) == 6
    monkeypatch.setitem(SUITES, suite.name, suite)
    return root


@pytest.fixture
def archive(collection, tmp_path):
    return Path(shutil.make_archive(tmp_path / "data", "gztar", collection))


class Handler(BaseHTTPRequestHandler):
    """Sends `server.files`. A path's `server.faults` go first: (status, body, stated length, *headers)."""

    def do_GET(self):
        self.server.iter_requests.append(self.path)
        content = self.server.files.get(self.path)
        usual = (404, b"", 0) if content is None else (200, content, len(content))
        faults = self.server.faults.get(self.path)
        status, body, length, *headers = faults.pop(0) if faults else usual
        self.send_response(status)
        for header in headers:
            self.send_header(*header)
        self.send_header("ETag", hashlib.sha256(body).hexdigest())
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def date_time_string(self, timestamp=None):
        return "Sat, 01 Jan 2000 00:00:00 GMT"

    def log_message(self, *_):
        pass


@pytest.fixture
def pauses(monkeypatch):
    """The pauses between attempts, which are noted and not taken."""
    taken = []
    monkeypatch.setattr(download, "sleep", taken.append)
    return taken


@pytest.fixture
def server(archive, pauses, monkeypatch):
    """Stands in for both the mirror and the authors' site."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.url, httpd.iter_requests, httpd.faults = f"http://127.0.0.1:{httpd.server_port}", [], {}
        httpd.files = {f"/mirror/{path}": content for path, content in make_collection_files().items()}
        httpd.files["/data.tar.gz"] = archive.read_bytes()
        monkeypatch.setenv("SIGTRON_BENCH_MIRROR", f"{httpd.url}/mirror")
        monkeypatch.setenv("SIGTRON_BENCH_FALLBACK", f"{httpd.url}/data.tar.gz")
        threading.Thread(target=httpd.serve_forever, args=(0.005,), daemon=True).start()
        yield httpd
        httpd.shutdown()
