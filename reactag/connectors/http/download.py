"""Streams a resource over HTTP. A broken transfer goes on where it stopped, if the resource is unchanged."""

import time
from collections.abc import AsyncGenerator
from contextlib import aclosing
from datetime import UTC
from email.utils import parsedate_to_datetime

import anyio
import httpx

from reactag import log
from reactag.component.stage import Ports
from reactag.connectors.base.urls import reason
from reactag.errors import InputError
from reactag.structs import dataclass

DELAYS = (0.25, 1.0, 3.0)
"""Seconds before each retry. The count starts again whenever bytes arrive."""
LONGEST_DELAY = 60
TIMEOUT = httpx.Timeout(60, connect=15)
PASSING = frozenset({408, 429, 500, 502, 503, 504})


class _Passing(Exception):
    """A refusal that is worth another try."""

    def __init__(self, message: str, delay: float) -> None:
        super().__init__(message)
        self.delay = delay


async def download(url: str, ports: Ports) -> AsyncGenerator[bytes]:
    transfer = _Transfer(url, ports)
    client = await ports.call(_client)  # loading certificates takes a while
    try:
        failures = 0
        while True:
            try:
                async with aclosing(transfer.attempt(client)) as chunks:
                    async for chunk in chunks:
                        failures = 0
                        yield chunk
                return
            except (httpx.NetworkError, httpx.TimeoutException, httpx.RemoteProtocolError, _Passing) as error:
                if failures == len(DELAYS):
                    raise transfer.error(f"{reason(error)} (tried {failures + 1} times)") from None
                if transfer.received and not transfer.version:
                    why = "the server gives no strong ETag or Last-Modified to resume by"
                    raise transfer.error(f"{reason(error)}, and {why}") from None
                log.warning("download failed; trying again", url=url, reason=reason(error))
                await anyio.sleep(max(DELAYS[failures], getattr(error, "delay", 0)))
                failures += 1
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                raise transfer.error(reason(error)) from None
    finally:
        with anyio.CancelScope(shield=True):
            await client.aclose()


def _client() -> httpx.AsyncClient:
    # Ranges count the bytes as sent. A server that compresses anyway is understood by the reader.
    return httpx.AsyncClient(follow_redirects=True, timeout=TIMEOUT, headers={"Accept-Encoding": "identity"})


@dataclass
class _Transfer:
    url: str
    ports: Ports
    received: int = 0
    version: str | None = None

    async def attempt(self, client: httpx.AsyncClient) -> AsyncGenerator[bytes]:
        resume = {"Range": f"bytes={self.received}-", "If-Range": self.version or ""}
        request = client.build_request("GET", self.url, headers=resume if self.received else {})
        response = await client.send(request, stream=True)
        try:
            repeated = self._accept(response)
            async for chunk in response.aiter_raw():
                fresh, repeated = chunk[repeated:], max(0, repeated - len(chunk))
                if fresh:
                    self.received += len(fresh)
                    yield fresh
            if repeated:
                raise self.error("it became shorter while it was being read")
        finally:
            with anyio.CancelScope(shield=True):
                await response.aclose()

    def _accept(self, response: httpx.Response) -> int:
        """How many of the response's first bytes have been passed on already."""
        headers, status = response.headers, f"the server said {response.status_code} {response.reason_phrase}"
        if response.status_code in PASSING:
            raise _Passing(status, retry_after(headers))
        if not response.is_success:
            raise self.error(status)
        if not self.received:
            etag = headers.get("ETag", "W/")
            self.version = headers.get("Last-Modified") if etag.startswith("W/") else etag
            self.ports.expect(_number(headers.get("Content-Length", "")))
            return 0
        versions = {headers.get("ETag"), headers.get("Last-Modified")} - {None}
        partial = response.status_code == httpx.codes.PARTIAL_CONTENT
        if self.version not in versions and (versions or not partial):
            raise self.error("it changed on the server while it was being read")
        if partial and not headers.get("Content-Range", "").startswith(f"bytes {self.received}-"):
            raise self.error("the server resumed at the wrong place")
        return 0 if partial else self.received

    def error(self, why: str) -> InputError:
        return InputError(f"cannot read it: {why}", log.redact(self.url))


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


def _number(header: str) -> int:
    return int(header) if header.isdecimal() else 0
