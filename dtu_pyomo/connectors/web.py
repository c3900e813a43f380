"""HTTP within limits of time and size, with each secret kept to its own host."""

import json
import logging
import os
import ssl
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import cache
from typing import Any
from urllib.parse import quote, urljoin, urlsplit

import httpx

from dtu_pyomo.config.outside import shown
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.formats.raw import MAX_BYTES
from dtu_pyomo.version import __version__

TIME_LIMIT_S = 20.0

_MOST_REDIRECTS = 5
_MOST_TRIES = 3
_SHORTEST_SECRET = 6
"""A shorter one could be any word, so it is not looked for in a reply."""
_THREAD = "dtu-pyomo web"

for _library in ("httpx", "httpcore.http11"):  # they log addresses, and some publishers want their key in those
    logging.getLogger(_library).addFilter(lambda record: record.threadName != _THREAD)


class WebError(InputError):
    """A request failed. `status` is None if there was no reply."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Reply:
    url: str
    content: bytes
    next_url: str | None
    """From a `Link` header."""

    def json(self) -> Any:
        try:
            return json.loads(self.content)
        except (ValueError, RecursionError):
            raise WebError(f"{shown(self.url)}: its reply is not JSON; check the address.", 200) from None


def secret_in(variable: str) -> str:
    secret = os.environ.get(variable, "").strip()
    if not secret:
        raise InputError(f"The environment variable {variable} is not set; put the secret in it.")
    if not (secret.isascii() and secret.isprintable()):
        raise InputError(f"The environment variable {variable} has a line break or an odd character; copy it again.")
    return secret


class Host:
    """Requests that start at one origin. Its `token` and `secret` go to no other, whatever a reply points to."""

    def __init__(self, url: str, *, token: str | None = None, secret: str | None = None) -> None:
        self._origin, self._token = _origin(url), token
        secrets = [each for each in (token, secret) if each and len(each) >= _SHORTEST_SECRET]
        self._spellings = {spelling for each in secrets for spelling in (each, quote(each, safe=""))}

    def request(
        self, url: str, *, body: Any = None, form: Mapping[str, str] | None = None, limit_s: float | None = None
    ) -> Reply:
        """A GET, or with a JSON `body` or a `form`, a POST."""
        limit_s = TIME_LIMIT_S if limit_s is None else limit_s
        outcome: Future[Reply] = Future()
        deadline = time.monotonic() + limit_s

        def work() -> None:
            try:
                outcome.set_result(self._followed(url, body, form, deadline))
            except Exception as error:
                outcome.set_exception(error)

        # httpx limits each read, but not a name's lookup, or a reply that comes a byte at a time.
        threading.Thread(target=work, name=_THREAD, daemon=True).start()
        status = None
        try:
            return outcome.result(max(limit_s, 0))
        except (TimeoutError, httpx.TimeoutException):
            fault = "gave no whole reply within the time limit; check that it is up"
        except WebError as error:
            fault, status = str(error), error.status
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
            fault = f"cannot be reached ({str(error)[:120] or type(error).__name__}); check the address and the network"
        raise WebError(self.without_secrets(f"{shown(url)}: {fault}."), status)

    def without_secrets(self, text: str) -> str:
        for spelling in self._spellings:
            text = text.replace(spelling, "***")
        return text

    def scrubbed(self, content: bytes) -> bytes:
        """A reply that is fit to keep, even if the server repeated a secret in it."""
        return self.without_secrets(content.decode("latin-1")).encode("latin-1")

    def _followed(self, url: str, body: Any, form: Mapping[str, str] | None, deadline: float) -> Reply:
        redirects = tries = 0
        while True:
            response, content = self._sent(url, body, form, deadline)
            status = response.status_code
            if response.is_success:
                link = response.links.get("next", {}).get("url")
                return Reply(url, content, link and urljoin(url, link))
            if response.has_redirect_location and (redirects := redirects + 1) <= _MOST_REDIRECTS:
                url = urljoin(url, response.headers["location"])
                continue
            wait_s = _retry_after_s(response)
            if wait_s is None or time.monotonic() + wait_s >= deadline or (tries := tries + 1) >= _MOST_TRIES:
                raise WebError(_refusal(status, wait_s), status)
            time.sleep(wait_s)

    def _sent(
        self, url: str, body: Any, form: Mapping[str, str] | None, deadline: float
    ) -> tuple[httpx.Response, bytes]:
        is_post, origin = body is not None or form is not None, _origin(url)
        if origin[0] not in ("http", "https"):
            raise WebError("it points to an address that is not http or https; check the address")
        if origin != self._origin and (is_post or self.without_secrets(url) != url):
            raise WebError("it points to another host, which must not have its secret; give the final address")
        headers = {"User-Agent": f"dtu-pyomo/{__version__}", "Accept-Encoding": "gzip"}
        if self._token and origin == self._origin:
            headers["Authorization"] = f"Bearer {self._token}"
        # A proxy would see a plain request's secret, so only https takes one from the environment.
        secure, left_s = origin[0] == "https", max(deadline - time.monotonic(), 0.001)
        with (
            httpx.Client(verify=secure and _certificates(), trust_env=secure, timeout=left_s) as client,
            client.stream("POST" if is_post else "GET", url, json=body, data=form, headers=headers) as response,
        ):
            return response, _content(response, deadline) if response.is_success else b""


def _content(response: httpx.Response, deadline: float) -> bytes:
    too_large = WebError(f"its reply is larger than the limit of {MAX_BYTES / 1e6:g} MB; ask it for less", 200)
    if int(response.headers.get("content-length", 0)) > MAX_BYTES or "," in response.headers.get(
        "content-encoding", ""
    ):
        raise too_large
    content = bytearray()
    for part in response.iter_bytes():
        content += part
        if len(content) > MAX_BYTES:
            raise too_large
        if time.monotonic() > deadline:
            raise TimeoutError
    return bytes(content)


def _origin(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)


@cache
def _certificates() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _retry_after_s(response: httpx.Response) -> float | None:
    asked = response.headers.get("retry-after", "").strip()
    if response.status_code not in (429, 503):
        return None
    with suppress(ValueError):
        return float(asked) if asked.isdecimal() else max(parsedate_to_datetime(asked).timestamp() - time.time(), 0)
    return None


def _refusal(status: int, wait_s: float | None) -> str:
    answer = f"answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if wait_s is not None:
        return f"{answer}, and asks for a wait of {wait_s:.0f} s; try again then"
    if status in (401, 403):
        return f"{answer}; check the token"
    if 300 <= status < 400:
        return f"{answer}, and its redirects lead nowhere; check the address"
    return f"{answer}; {'try again later' if status >= 500 or status == 429 else 'check the address'}"
