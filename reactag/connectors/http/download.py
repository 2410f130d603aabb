"""Streams a resource over HTTP. A broken transfer goes on where it stopped, if the resource is unchanged."""

import re
import time
from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import asynccontextmanager
from datetime import UTC
from email.utils import parsedate_to_datetime

import anyio
import httpx

from reactag import log
from reactag.component.stage import Ports
from reactag.connectors.base.urls import reason
from reactag.errors import InputError, Retry

DELAYS = (0.25, 1.0, 3.0)
"""Seconds before each retry. The count starts again whenever bytes arrive."""
LONGEST_DELAY = 60
TIMEOUT = httpx.Timeout(60, connect=15)
PASSING = frozenset({408, 429, 500, 502, 503, 504})
"""The statuses that are worth another try."""

_BREAKS = (httpx.NetworkError, httpx.TimeoutException, httpx.RemoteProtocolError, Retry)
_FAULTS = (*_BREAKS, httpx.HTTPError, httpx.InvalidURL)


@asynccontextmanager
async def fetch(
    url: str, ports: Ports, headers: Mapping[str, str] | None = None
) -> AsyncIterator["Download"]:
    """Request a resource, and give it once the response's headers have come."""
    client = await ports.call(_client)  # loading certificates takes a while
    download = Download(client, url, dict(headers or {}))
    try:
        await download.request()
        ports.expect(download.size or 0)
        yield download
    finally:
        with anyio.CancelScope(shield=True):
            await download.close()
            await client.aclose()


def _client() -> httpx.AsyncClient:
    # Ranges count the bytes as sent. A server that compresses anyway is understood by the reader.
    return httpx.AsyncClient(follow_redirects=True, timeout=TIMEOUT, headers={"Accept-Encoding": "identity"})


class Download:
    """One resource. Its attributes are those of the first response."""

    def __init__(self, client: httpx.AsyncClient, url: str, asking: dict[str, str]) -> None:
        self.url = url
        """Where it was found, after any redirects."""
        self.headers = httpx.Headers()
        self.charset: str | None = None
        self.size: int | None = None
        self.is_unchanged = False
        """The request was conditional, and the server said 304."""
        self._client, self._asked, self._asking = client, url, asking
        self._response: httpx.Response | None = None
        self._version: str | None = None
        self._received = self._failures = 0
        self._repeated = 0
        """How many of the response's next bytes have been given already."""

    async def chunks(self) -> AsyncGenerator[bytes]:
        while response := self._response:
            before = self._received
            try:
                async for chunk in response.aiter_raw():
                    fresh, self._repeated = chunk[self._repeated :], max(0, self._repeated - len(chunk))
                    if fresh:
                        self._received, self._failures = self._received + len(fresh), 0
                        yield fresh
                if self._is_whole(response):
                    return
                if self._received == before or not self._version:
                    raise Retry("the server sent only a part of it")
            except _FAULTS as error:
                await self._wait_after(error)
            await self.request()

    async def request(self) -> None:
        """Ask for all that has not come yet, as often as it takes."""
        while True:
            await self.close()
            rest = {"Range": f"bytes={self._received}-", "If-Range": self._version or ""}
            try:
                request = self._client.build_request(
                    "GET", self._asked, headers=rest if self._received else self._asking
                )
                self._response = await self._client.send(request, stream=True)
                if not self._has_more(self._response):
                    await self.close()
                return
            except _FAULTS as error:
                await self._wait_after(error)

    async def close(self) -> None:
        if response := self._response:
            self._response = None
            await response.aclose()

    def _has_more(self, response: httpx.Response) -> bool:
        """Check a response's status and headers, and return whether its body is to be read."""
        headers, code = response.headers, response.status_code
        status = f"the server said {code} {response.reason_phrase}"
        if code in PASSING:
            raise Retry(status, retry_after(headers))
        if code == httpx.codes.NOT_MODIFIED and self._asking and not self._received:
            self.is_unchanged = True
            return False
        if code == httpx.codes.REQUESTED_RANGE_NOT_SATISFIABLE and self._received:
            stated = _number(headers.get("Content-Range", "").rpartition("/")[2])
            if {self.size, stated} <= {None, self._received}:
                return False
        if not response.is_success:
            raise self._error(status)
        is_partial, size = code == httpx.codes.PARTIAL_CONTENT, _number(headers.get("Content-Length", ""))
        if is_partial:
            found = re.fullmatch(r"(?i)bytes (\d+)-\d+/(\d+|\*)", headers.get("Content-Range", "").strip())
            if not found or int(found[1]) != self._received:
                raise self._error("the server resumed at the wrong place")
            size = _number(found[2])
        if not self._received:
            self.url, self.headers, self.charset = str(response.url), headers, response.charset_encoding
            self._version, self.size = _strong_validator(headers), None
        elif self._has_changed(headers, size, is_partial):
            raise self._error("it changed on the server while it was being read")
        self.size = self.size if size is None else size
        self._repeated = 0 if is_partial else self._received
        return True

    def _has_changed(self, headers: httpx.Headers, size: int | None, is_partial: bool) -> bool:
        """A partial response may leave its validator out, as the server has checked `If-Range`."""
        version = headers.get("ETag" if "ETag" in self.headers else "Last-Modified")
        coding, first_coding = (each.get("Content-Encoding") for each in (headers, self.headers))
        if is_partial:
            version, coding = version or self._version, coding or first_coding
        return version != self._version or coding != first_coding or len({size, self.size} - {None}) > 1

    def _is_whole(self, response: httpx.Response) -> bool:
        """A server may answer with less than the range that was asked for, so only the size can tell."""
        if self._repeated:
            raise self._error("it became shorter while it was being read")
        if self.size is None:
            return response.status_code != httpx.codes.PARTIAL_CONTENT
        return self._received >= self.size

    async def _wait_after(self, error: Exception) -> None:
        """Wait before the next try, or raise if there is to be none."""
        if not isinstance(error, _BREAKS):
            raise self._error(reason(error)) from None
        if self._failures == len(DELAYS):
            raise self._error(f"{reason(error)} (tried {self._failures + 1} times)") from None
        if self._received and not self._version:
            why = "the server gives no strong ETag or Last-Modified to resume by"
            raise self._error(f"{reason(error)}, and {why}") from None
        log.warning("download failed; trying again", url=self._asked, reason=reason(error))
        await anyio.sleep(max(DELAYS[self._failures], getattr(error, "delay", 0)))
        self._failures += 1

    def _error(self, why: str) -> InputError:
        return InputError(f"cannot read it: {why}", log.redact(self._asked))


def _strong_validator(headers: httpx.Headers) -> str | None:
    """Return what `If-Range` may be given, by RFC 9110, sections 13.1.5 and 8.8.2.2.

    A date will do only where there is no ETag at all, and only if its second was over when it was sent.
    """
    if etag := headers.get("ETag"):
        return None if etag.startswith("W/") else str(etag)
    modified, sent = _time(headers.get("Last-Modified", "")), _time(headers.get("Date", "")) or time.time()
    return headers["Last-Modified"] if modified is not None and sent - modified >= 1 else None


def retry_after(headers: httpx.Headers) -> float:
    """Return the seconds for which the server asks to be left alone, as a number or as a date."""
    value = headers.get("Retry-After", "").strip()
    if value.isdecimal():
        return min(int(value), LONGEST_DELAY)
    if until := _time(value):  # the server's own clock is the one to compare with
        return min(max(until - (_time(headers.get("Date", "")) or time.time()), 0), LONGEST_DELAY)
    return 0


def _time(header: str) -> float | None:
    try:
        moment = parsedate_to_datetime(header)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _number(header: str) -> int | None:
    return int(header) if header.isdecimal() else None
