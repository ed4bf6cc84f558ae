"""Proxies and certificates. Every server here is our own, on loopback."""

import select
import shutil
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer

import httpx
import pytest

from sigtron_bench.datasets import download_client
from sigtron_bench.datasets.download_client import get_proxy
from sigtron_bench.datasets.prepare import prepare_datasets
from sigtron_bench.errors import InputError

CERTIFICATE_VARIABLES = ["SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"]


class Relay(StreamRequestHandler):
    """Passes a connection on to the test's server, whatever the client asked for."""

    def handle(self):
        with suppress(OSError):
            client = self.accept_handshake()
            self.server.connections += 1
            with client, socket.create_connection(self.server.target) as server:
                other = {client: server, server: client}
                while block := (sender := select.select(other, [], [])[0][0]).recv(2**16):
                    other[sender].sendall(block)


class Socks(Relay):
    def accept_handshake(self):
        self.rfile.read(3)
        self.wfile.write(b"\5\0")
        self.rfile.read(10)
        self.wfile.write(b"\5\0\0\1" + bytes(6))
        return self.request


class Tunnel(Relay):
    def accept_handshake(self):
        while self.rfile.readline().strip():
            pass
        self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
        return self.request


class Tls(Relay):
    def accept_handshake(self):
        return self.server.context.wrap_socket(self.request, server_side=True)


class Silent(StreamRequestHandler):
    def handle(self):
        self.rfile.read()


class SilentAfterGreeting(Silent):
    def handle(self):
        self.rfile.read(3)
        self.wfile.write(b"\5\0")
        super().handle()


class NoSocks(StreamRequestHandler):
    def handle(self):
        self.rfile.read(3)
        self.wfile.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")


@pytest.fixture
def start(server):
    """Starts a relay in front of `target`."""
    with ExitStack() as stack:

        def start_relay(handler, target=server):
            relay = stack.enter_context(ThreadingTCPServer(("127.0.0.1", 0), handler))
            relay.target, relay.connections, relay.daemon_threads = target.server_address, 0, True
            relay.address = f"127.0.0.1:{relay.server_address[1]}"
            threading.Thread(target=relay.serve_forever, args=(0.005,), daemon=True).start()
            stack.callback(relay.shutdown)
            return relay

        yield start_relay


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """A company's own, with its key beside it."""
    if not shutil.which("openssl"):
        pytest.skip("needs the openssl command")
    directory = tmp_path_factory.mktemp("certificate")
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=company "
        "-addext subjectAltName=IP:127.0.0.1 -keyout company.key -out company.pem"
    )
    subprocess.run(command.split(), cwd=directory, check=True, capture_output=True)
    subprocess.run(["openssl", "rehash", "."], cwd=directory, check=True, capture_output=True)
    return directory / "company.pem"


@pytest.fixture
def secure(start, certificate, monkeypatch):
    """The server behind TLS, and an environment that names no certificate."""
    for name in CERTIFICATE_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    relay = start(Tls)
    relay.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    relay.context.load_cert_chain(certificate, certificate.with_suffix(".key"))
    relay.url = f"https://{relay.address}"
    download_client._create_ssl_context.cache_clear()
    return relay


@pytest.fixture
def failure(tmp_path):
    """Why a download from this server fails, or an empty text."""
    return lambda server: prepare_datasets(["ant"], tmp_path / "d", f"{server.url}/mirror")[1].get("ant", "")


@pytest.mark.parametrize(
    ("variable", "scheme"), [("ALL_PROXY", "socks5"), ("all_proxy", "socks"), ("http_proxy", "socks5h")]
)
def test_a_socks_proxy_is_used(server, start, failure, monkeypatch, variable, scheme):
    proxy = start(Socks)
    monkeypatch.setenv(variable, f"{scheme}://{proxy.address}/")
    monkeypatch.setenv("no_proxy", "localhost,[::1],fe80::/10")
    assert failure(server) == "" and proxy.connections == 3


@pytest.mark.parametrize(("handler", "scheme"), [(Socks, "socks5://"), (Tunnel, "")])
def test_tls_passes_through_a_proxy(secure, start, certificate, failure, monkeypatch, handler, scheme):
    proxy = start(handler, secure)
    monkeypatch.setenv("HTTPS_PROXY", scheme + proxy.address)
    assert "is not trusted" in failure(secure)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert failure(secure) == "" and proxy.connections == 4


def test_a_proxy_that_fails_is_named_without_its_password(server, start, dead_address, failure, monkeypatch):
    for address, cause in [(dead_address, "refused"), (start(NoSocks).address, "doesn't speak SOCKS 5")]:
        monkeypatch.setenv("all_proxy", f"socks5://me:secret@{address}")
        message = failure(server)
        assert f"through the proxy {address}" in message and cause in message and "secret" not in message


@pytest.mark.parametrize(
    ("handler", "scheme"), [(Silent, "socks5"), (SilentAfterGreeting, "socks5"), (Silent, "http")]
)
def test_a_silent_proxy_times_out(server, start, failure, monkeypatch, handler, scheme):
    address = start(handler).address
    monkeypatch.setenv("all_proxy", f"{scheme}://{address}")
    monkeypatch.setattr(download_client, "_READ_TIMEOUT_SECONDS", 0.02)
    assert f"through the proxy {address}: timed out" in failure(server)


@pytest.mark.parametrize("address", ["socks4://127.0.0.1:1", "http://me:secret/@", "127.0.0.1:99999", "a..b"])
def test_a_bad_proxy_is_named_only_where_it_would_be_used(monkeypatch, address):
    url = httpx.URL("http://127.0.0.1/")
    monkeypatch.setenv("ALL_PROXY", address)
    with pytest.raises(InputError, match="ALL_PROXY or all_proxy is not a valid address") as error:
        get_proxy(url)
    assert "secret" not in str(error.value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert get_proxy(url) is None


@pytest.mark.parametrize(
    ("exemptions", "exempt", "not_exempt"),
    [
        ("[::1]", "[::1]:81", "[::2]"),
        ("::1", "[::1]", "127.0.0.1"),
        ("[::1]:81", "[::1]:81", "[::1]"),
        ("[, 127.0.0.0/30", "127.0.0.2", "127.0.0.4"),
        ("Data.test", "www.data.test", "mydata.test"),
        (".data.test:80", "a.data.test", "a.data.test:81"),
        ("*.data.test", "a.data.test", "data.test.other.test"),
        ("http://data.test", "data.test", "other.test"),
    ],
)
def test_no_proxy(monkeypatch, exemptions, exempt, not_exempt):
    monkeypatch.setenv("all_proxy", "socks://127.0.0.1")
    monkeypatch.setenv("no_proxy", exemptions)
    assert get_proxy(httpx.URL(f"http://{exempt}")) is None
    assert get_proxy(httpx.URL(f"http://{not_exempt}")) == "socks5://127.0.0.1:1080"


def test_an_unknown_certificate_is_refused_without_a_retry(secure, failure, pauses):
    message = failure(secure)
    assert "certificate of 127.0.0.1 is not trusted" in message and "SSL_CERT_FILE" in message
    assert pauses == []


@pytest.mark.parametrize("variable", CERTIFICATE_VARIABLES)
def test_a_certificate_in_a_variable_is_trusted(secure, certificate, failure, monkeypatch, variable):
    monkeypatch.setenv(variable, str(certificate.parent if variable.endswith("DIR") else certificate))
    assert failure(secure) == ""


@pytest.mark.skipif(sys.platform != "linux", reason="stands in for the store of a Linux system")
def test_a_certificate_in_the_systems_store_is_trusted(secure, certificate, failure, monkeypatch):
    monkeypatch.setattr(ssl, "get_default_verify_paths", lambda: ssl.DefaultVerifyPaths(*[None] * 6))
    monkeypatch.setattr("truststore._openssl._CA_FILE_CANDIDATES", [str(certificate)])
    assert failure(secure) == ""


@pytest.mark.parametrize(("name", "cause"), [("gone.pem", "No such file"), ("company.key", "no PEM")])
def test_a_stale_variable_is_named_and_passed_over(
    secure, certificate, failure, monkeypatch, caplog, name, cause
):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate.with_name(name)))
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert failure(secure) == ""
    assert f"SSL_CERT_FILE names {certificate.with_name(name)}" in caplog.text and cause in caplog.text
