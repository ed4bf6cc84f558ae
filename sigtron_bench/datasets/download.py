"""Download a file atomically, with validation and retries."""

import logging
import math
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from functools import partial
from pathlib import Path
from time import sleep

import httpx
from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt, wait_exponential

from sigtron_bench.datasets.archives import MAX_FILE_BYTES
from sigtron_bench.errors import InputError, WorkError, format_option
from sigtron_bench.files import write_atomically

logger = logging.getLogger(__name__)

_MAX_ATTEMPTS = 3
_BACKOFF = wait_exponential(multiplier=0.5, exp_base=4)  # 0.5 seconds, then 2
# Limits on the waits that a server requests with Retry-After.
_MAX_SECONDS_PER_WAIT = 60
_MAX_WAITS_PER_FILE = 5
_MAX_TOTAL_WAIT_SECONDS = 300

FileValidator = Callable[[Path], None]  # raises WorkError if the file is invalid
ProgressCallback = Callable[[str], None]  # receives a short description of the progress


class NotFoundError(WorkError):
    """The server responds, but has no such file."""


class UnreachableError(WorkError):
    """The server is unavailable, so its other files are unavailable too."""


class _CertificateError(UnreachableError):
    """The server's certificate is not trusted, so a retry would fail too."""


class _PermanentError(WorkError):
    """The server's response for this file is an error that a retry would not change."""


class _RateLimitError(UnreachableError):
    """The server limits requests. `seconds` is the delay that it asks for, if any."""

    def __init__(self, message: str, seconds: float | None) -> None:
        super().__init__(f"{message}. {_format_retry_advice(seconds)}")
        self.seconds = seconds


class Downloader:
    """Downloads files from one server through `client`, with retries and a limit on the total wait."""

    def __init__(self, client: httpx.Client, on_progress: ProgressCallback) -> None:
        self._client = client
        self._on_progress = on_progress
        self._waited_seconds = 0.0

    def download(self, url: str, path: Path, validate: FileValidator) -> None:
        """Download `url` to `path`, and keep the file only if it passes `validate`.

        A non-empty file at `path` is not replaced. If that file fails `validate`, `InputError` is raised.
        """
        if path.is_file() and path.stat().st_size:
            try:
                return validate(path)
            except WorkError:
                # A download gets its name only after validation, so this file may be the user's.
                raise InputError(
                    f"{path} is damaged, or was not downloaded by sigtron-bench, so it is not replaced. "
                    f"Move it away, or choose another {format_option('data_dir')}."
                ) from None
        retry_with_backoff = Retrying(
            sleep,
            stop_after_attempt(_MAX_ATTEMPTS),
            _BACKOFF,
            retry_if_exception(_is_transient),
            reraise=True,
        )
        retry_after_delay = Retrying(
            sleep,
            stop=self._is_wait_too_long,
            wait=_get_requested_delay,
            retry=retry_if_exception(_has_retry_after),
            before_sleep=partial(self._record_wait, httpx.URL(url).host),
            reraise=True,
        )
        retry_with_backoff(
            retry_after_delay, _download_once, self._client, url, path, validate, self._on_progress
        )

    def _is_wait_too_long(self, state: RetryCallState) -> bool:
        """Return whether the wait that the server requests exceeds a limit."""
        max_seconds = min(_MAX_SECONDS_PER_WAIT, _MAX_TOTAL_WAIT_SECONDS - self._waited_seconds)
        return state.attempt_number > _MAX_WAITS_PER_FILE or state.upcoming_sleep > max_seconds

    def _record_wait(self, host: str, state: RetryCallState) -> None:
        logger.info("Waiting %.0f s, as %s asks.", state.upcoming_sleep, host)
        self._waited_seconds += state.upcoming_sleep


def _has_retry_after(error: BaseException) -> bool:
    return isinstance(error, _RateLimitError) and error.seconds is not None


def _is_transient(error: BaseException) -> bool:
    """Return whether another attempt may succeed after `error`, with no delay set by the server."""
    is_final = isinstance(error, NotFoundError | _PermanentError | _CertificateError) or _has_retry_after(
        error
    )
    return isinstance(error, WorkError) and not is_final


def _get_requested_delay(state: RetryCallState) -> float:
    error = state.outcome and state.outcome.exception()
    assert isinstance(error, _RateLimitError)
    return max(error.seconds or 0, 1)


def _download_once(
    client: httpx.Client, url: str, path: Path, validate: FileValidator, on_progress: ProgressCallback
) -> None:
    # Messages name only the host, since a URL can contain a password.
    host = httpx.URL(url).host
    with write_atomically(path) as temporary_path:
        try:
            with client.stream("GET", url) as response:
                _check_status(response, host, path.name)
                _save_body(response, temporary_path, path.name, on_progress)
        except (httpx.ConnectError, httpx.TimeoutException, httpx.ProxyError) as error:
            raise _translate_connection_error(host, error) from None
        except httpx.NetworkError, httpx.RemoteProtocolError, httpx.DecodingError:
            raise WorkError(f"the download of {path.name} from {host} was cut off") from None
        except httpx.HTTPError as error:
            raise _PermanentError(f"{host} didn't send {path.name} ({error})") from None
        if _is_web_page(temporary_path):
            raise _PermanentError(
                f"{host} sent a web page in place of {path.name}, perhaps an error or a login"
            )
        validate(temporary_path)


def _translate_connection_error(host: str, error: httpx.HTTPError) -> UnreachableError:
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLCertVerificationError):
        cause = cause.__cause__ or cause.__context__
    if cause:
        return _CertificateError(
            f"the certificate of {host} is not trusted ({getattr(cause, 'verify_message', cause)}). "
            "If your network uses a certificate of its own, name that file in SSL_CERT_FILE"
        )
    return UnreachableError(f"{host} can't be reached ({str(error) or 'timed out'})")


def _check_status(response: httpx.Response, host: str, name: str) -> None:
    if response.status_code == 200:
        return
    message = f"{host} answered {response.status_code} {response.reason_phrase} for {name}"
    is_temporary = response.is_server_error or response.status_code == 408
    seconds = _parse_retry_after(response)
    if _is_rate_limited(response) or (is_temporary and seconds is not None):
        raise _RateLimitError(message, seconds)
    if is_temporary:
        raise WorkError(message)
    if response.status_code == 404:
        raise NotFoundError(message)
    raise _PermanentError(message)


def _save_body(
    response: httpx.Response, temporary_path: Path, name: str, on_progress: ProgressCallback
) -> None:
    length = response.headers.get("Content-Length", "")
    total_text = f" of {int(length) / 1e6:,.1f}" if length.isdecimal() else ""
    with temporary_path.open("wb") as file:
        for block in response.iter_bytes():
            file.write(block)
            if file.tell() > MAX_FILE_BYTES:
                raise _PermanentError(f"{name} is far larger than the whole collection")
            on_progress(f"downloading {name}, {response.num_bytes_downloaded / 1e6:,.1f}{total_text} MB")


def _is_web_page(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(1024).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")


def _is_rate_limited(response: httpx.Response) -> bool:
    """Return whether `response` reports too many requests. GitHub also uses status 403 for that."""
    is_exhausted = response.headers.get("X-RateLimit-Remaining") == "0" or "Retry-After" in response.headers
    return response.status_code == 429 or (response.status_code == 403 and is_exhausted)


def _parse_retry_after(response: httpx.Response) -> float | None:
    """Return the delay in seconds that the headers of `response` ask for, or None."""
    retry_after = response.headers.get("Retry-After", "")
    reset = response.headers.get("X-RateLimit-Reset", "")
    # A date is relative to the server's clock, since the local clock may differ.
    now = _parse_http_date(response.headers.get("Date", "")) or time.time()
    if retry_after.isdecimal():
        seconds = float(retry_after)
    elif retry_time := _parse_http_date(retry_after):
        seconds = retry_time - now
    elif reset.isdecimal() and _is_rate_limited(response):
        seconds = float(reset) - now
    else:
        return None
    return max(seconds, 0) if math.isfinite(seconds) else None


def _format_retry_advice(seconds: float | None) -> str:
    """Return a sentence, without its full stop, that advises the user to retry after `seconds`."""
    if seconds is None:
        when = "later, perhaps in an hour"
    elif seconds > 2 * 3600:
        when = f"in {math.ceil(seconds / 3600)} hours"
    elif seconds > 60:
        when = f"in {math.ceil(seconds / 60)} minutes"
    else:
        when = "in a minute"
    return f"Run the command again {when}: what has arrived is kept"


def _parse_http_date(date: str) -> int | None:
    with suppress(ValueError, OverflowError):
        if parts := parsedate_tz(date):
            return mktime_tz(parts)
    return None
