"""An HTTP client that uses the proxies and the certificates that environment variables specify."""

import logging
import os
import re
import ssl
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from ipaddress import ip_address, ip_network
from pathlib import Path
from typing import Any
from urllib.request import getproxies

import certifi
import httpx
import truststore
from socksio import SOCKSError

from sigtron_bench.errors import InputError
from sigtron_bench.version import __version__

logger = logging.getLogger(__name__)

_CONNECT_TIMEOUT_SECONDS = 5
_READ_TIMEOUT_SECONDS = 30
_PROXY_SCHEMES = ("http", "https", "socks5", "socks5h")
_SOCKS_PORT = 1080
# An entry of no_proxy. An IPv6 address can have a port only after brackets.
_NO_PROXY_ENTRY = re.compile(r"(?:\w+://)?(?:\[(?P<bracketed>.+)\]|(?P<host>[^:]+))(?::(?P<port>\d+))?")
_CERTIFICATE_VARIABLES = ("SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")


def create_client() -> httpx.Client:
    """Return a client that follows redirects, and has timeouts for connecting and for reading."""
    return httpx.Client(
        transport=_ProxyTransport(),
        headers={"User-Agent": f"sigtron-bench/{__version__}"},
        follow_redirects=True,
        timeout=httpx.Timeout(_READ_TIMEOUT_SECONDS, connect=_CONNECT_TIMEOUT_SECONDS),
        trust_env=False,
    )


class _ProxyTransport(httpx.BaseTransport):
    """Selects the proxy for each request, since a redirect can lead to another host."""

    def __init__(self) -> None:
        self._transports: dict[tuple[httpx.URL | None, str], httpx.HTTPTransport] = {}

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        """Send `request`. A connection error names the proxy, if one was used."""
        proxy = get_proxy(request.url)
        route = (proxy, request.url.scheme)
        if route not in self._transports:
            self._transports[route] = _create_transport(proxy, request.url.scheme)
        request.extensions["trace"] = _set_socks_timeout
        try:
            return self._transports[route].handle_request(request)
        except (httpx.ConnectError, httpx.TimeoutException, httpx.ProxyError, SOCKSError) as error:
            if not proxy:
                raise
            cause = str(error) or "timed out"
            if isinstance(error, SOCKSError):
                cause = "it doesn't speak SOCKS 5"
            raise httpx.ProxyError(f"through the proxy {proxy.netloc.decode()}: {cause}") from error

    def close(self) -> None:
        """Close the connections of all routes."""
        for transport in self._transports.values():
            transport.close()


def _set_socks_timeout(event: str, details: dict[str, Any]) -> None:
    """Set a timeout on the SOCKS handshake, which httpcore would wait for without limit."""
    if event == "socks.setup_socks5_connection.started":
        stream = details["stream"]
        stream.read = partial(stream.read, timeout=_READ_TIMEOUT_SECONDS)


def _create_transport(proxy: httpx.URL | None, scheme: str) -> httpx.HTTPTransport:
    # Plain HTTP skips loading the certificates.
    context = _get_ssl_context() if scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if not proxy:
        return httpx.HTTPTransport(verify=context)
    proxy_context = _get_ssl_context() if proxy.scheme == "https" else None
    return httpx.HTTPTransport(verify=context, proxy=httpx.Proxy(proxy, ssl_context=proxy_context))


def get_proxy(url: httpx.URL) -> httpx.URL | None:
    """Return the proxy that the environment specifies for `url`, or None.

    httpx's own parsing fails on common values. A variable that doesn't apply to `url` is not validated.
    """
    settings = getproxies()
    proxy_key = url.scheme if settings.get(url.scheme) else "all"
    no_proxy_entries = settings.get("no", "").lower().replace(",", " ").split()
    address = settings.get(proxy_key, "").strip()
    if not address or any(_matches_no_proxy(entry, url) for entry in no_proxy_entries):
        return None
    if "://" not in address:
        address = f"http://{address}"
    address = re.sub("(?i)^socks://", "socks5://", address)  # GNOME writes socks:// for SOCKS 5
    proxy = parse_url(address, f"The proxy in {proxy_key.upper()}_PROXY or {proxy_key}_proxy", _PROXY_SCHEMES)
    if proxy.scheme.startswith("socks"):
        return proxy.copy_with(port=proxy.port or _SOCKS_PORT)
    return proxy


def _matches_no_proxy(entry: str, url: httpx.URL) -> bool:
    """Return whether `url` matches `entry`, which is `*`, a domain, an IP address or a network.

    `entry` may have a port.
    """
    host, port = entry, None
    if match := _NO_PROXY_ENTRY.fullmatch(entry):
        host = match["bracketed"] or match["host"]
        port = match["port"]
    default_port = 443 if url.scheme == "https" else 80
    if port and int(port) != (url.port or default_port):
        return False
    with suppress(ValueError):
        return ip_address(url.host) in ip_network(host, strict=False)
    return host == "*" or f".{url.host}".endswith("." + host.strip("*./"))


def parse_url(address: str, source_name: str, schemes: Sequence[str] = ("http", "https")) -> httpx.URL:
    """Parse and validate `address`, whose scheme must be in `schemes`.

    An error names the option or variable `source_name`, and never `address`, which can contain a password.
    """
    try:
        url = httpx.URL(address)
        url.host.encode("idna")  # fails here instead of in the resolver
    except httpx.InvalidURL, UnicodeError:
        raise InputError(f"{source_name} is not a valid address: check its host and port.") from None
    if url.scheme not in schemes or not url.host:
        prefixes = " or ".join(f"{scheme}://" for scheme in schemes)
        raise InputError(f"{source_name} is not a valid address: it must be {prefixes} and then a host.")
    if url.port is not None and not 0 < url.port < 2**16:
        raise InputError(f"{source_name} is not a valid address: there is no port {url.port}.")
    return url


def _get_ssl_context() -> ssl.SSLContext:
    """Return a context that trusts the system's store, certifi's bundle and `_CERTIFICATE_VARIABLES`."""
    variables = [(name, os.environ[name]) for name in _CERTIFICATE_VARIABLES if os.environ.get(name)]
    return _create_ssl_context(tuple(variables))


@cache  # so that a stale variable is reported once
def _create_ssl_context(variables: tuple[tuple[str, str], ...]) -> ssl.SSLContext:
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(certifi.where())  # a minimal container has no system store
    for name, value in variables:
        locations = value.split(os.pathsep) if name == "SSL_CERT_DIR" else [value]
        for location in locations:
            try:
                if Path(location).is_dir():
                    context.load_verify_locations(capath=location)
                else:
                    context.load_verify_locations(cafile=location)
            except OSError as error:
                # Ignoring the location only reduces the set of trusted servers.
                cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
                logger.warning("%s names %s, which is ignored: %s.", name, location, cause)
    return context
