"""The step `poll`: fetches a feed over HTTP again and again, and passes it on whenever it has changed.

Each page is a message. The feed counts as read only when all of its pages are settled, so after a crash
it is read again from the first.
"""

from contextlib import AsyncExitStack
from functools import partial
from hashlib import sha256
from time import time
from typing import TYPE_CHECKING

import anyio
import orjson

from reactag import log
from reactag.component.background import until
from reactag.component.backoff import TRIES_IN_A_RUN
from reactag.component.declaration import Field, SecretStr
from reactag.component.envelope import Envelope
from reactag.component.items import Begin
from reactag.component.options import Context, FilePath, OptionError
from reactag.component.stage import Stage, holding
from reactag.connectors.base.extras import require
from reactag.connectors.base.intake import UNSETTLED, Intake, Verdict
from reactag.connectors.base.source import MessageSource, Serving
from reactag.connectors.base.state import State
from reactag.connectors.base.urls import reason, scheme_of
from reactag.connectors.http.pages import NextPage, Pages
from reactag.errors import Error, InputError, Retry
from reactag.structs import dataclass

if TYPE_CHECKING:
    import httpx

_CONDITIONS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}


class Poll(Serving):
    """Fetches a feed over HTTP until it is stopped. Whenever it has changed, each page is a message."""

    name = "poll"

    url: str = Field(kw_only=False, description="The feed's `http(s)://` URL.")
    every: float = Field(default=60, gt=0, description="Seconds from the end of one fetch to the next.")
    next: str | None = Field(
        default=None,
        description="A path expression for the URL of the next page, which must be on the same host.",
    )
    token: SecretStr | None = Field(default=None, description="Sent as `Authorization: Bearer`.")
    state: FilePath | None = Field(
        default=None, description="A file in which to remember the version last read, across restarts."
    )

    def compile(self, context: Context) -> Stage:
        if scheme_of(self.url) not in ("http", "https"):
            raise OptionError("url", "it should start with http:// or https://", "for a folder, use `watch`")
        require("httpx", "http", "polling a feed")
        if scheme_of(self.state):
            raise OptionError("state", "the state is kept in a local file")
        return _Poller(self, context)


@dataclass(frozen=True)
class _Page:
    url: str
    """Where it was found, after any redirects."""
    data: bytes
    headers: dict[str, str]
    charset: str | None


class _Poller(MessageSource):
    acknowledgement = (
        "the feed's version is remembered, once every sink has made all its pages' output durable"
    )

    def __init__(self, step: Poll, context: Context) -> None:
        super().__init__(step, context)
        self._step = step
        self._next = NextPage(step.next, context) if step.next else None
        self._key = f"{log.redact(step.url)} {sha256(step.url.encode()).hexdigest()[:8]}"
        """Names the feed in the state file, without its secrets."""

    async def serve(self, intake: Intake) -> None:
        async with AsyncExitStack() as stack:
            state, version = None, {}
            if self._step.state:
                opening = partial(State, self.context.path(self._step.state))
                state = await stack.enter_async_context(holding(intake.ports, opening, State.close))
                version = orjson.loads(state.stamps.get(self._key, "{}"))
            client = await stack.enter_async_context(await intake.ports.call(self._client))
            while not intake.stopping:
                verdicts: list[Verdict] = []
                newer = None
                async with until(intake.service.stopping):
                    newer = await self._read(client, intake, version, verdicts)
                await intake.drained()
                if newer and newer != version and all(each.result() is not UNSETTLED for each in verdicts):
                    version = newer
                    if state:
                        await intake.ports.call(state.remember, {self._key: orjson.dumps(version).decode()})
                with anyio.move_on_after(self._step.every):
                    await intake.service.stopping.wait()

    def _client(self) -> "httpx.AsyncClient":
        """Bodies are taken as they were sent. The reader unpacks them, within `limits.message`."""
        import httpx

        from reactag.connectors.http.download import TIMEOUT

        headers = {"Accept-Encoding": "gzip"}
        if self._step.token:
            headers["Authorization"] = f"Bearer {self._step.token.get_secret_value().strip()}"
        return httpx.AsyncClient(follow_redirects=True, timeout=TIMEOUT, headers=headers)

    async def _read(
        self, client: "httpx.AsyncClient", intake: Intake, known: dict[str, str], verdicts: list[Verdict]
    ) -> dict[str, str] | None:
        """Admit all the pages if the first has changed. Return its version, or None if some are missing."""
        conditions = {_CONDITIONS[name]: known[name] for name in _CONDITIONS.keys() & known.keys()}
        if (page := await self._persist(client, intake, self._step.url, conditions, None)) is None:
            return known
        version = _version_of(page)
        if version["sha256"] == known.get("sha256"):
            return version
        pages = self._next.start(self._step.url, self._step.parser(self.context)) if self._next else None
        while page:
            await intake.room()
            name = log.redact(page.url)
            envelope = Envelope(name, time=time(), headers=page.headers)
            verdicts.append(intake.admit(name, page.data, envelope, page.charset))
            try:
                if not (pages and (url := await intake.ports.call(_turn, pages, page))):
                    return version
            except InputError as error:
                intake.backoff.note(error)
                return version if await verdicts[-1] else None
            page = await self._persist(client, intake, url, {}, TRIES_IN_A_RUN)
        return None

    async def _persist(
        self,
        client: "httpx.AsyncClient",
        intake: Intake,
        url: str,
        conditions: dict[str, str],
        tries: int | None,
    ) -> _Page | None:
        """Return None if the page is unchanged, or has failed that often: a later page's link may expire."""
        while True:
            try:
                page = await self._fetch(client, url, conditions)
            except Retry as error:
                await intake.backoff.wait(error)
                if tries and intake.backoff.failures >= tries:
                    return None
            else:
                intake.backoff.succeed()
                return page

    async def _fetch(self, client: "httpx.AsyncClient", url: str, conditions: dict[str, str]) -> _Page | None:
        import httpx

        from reactag.connectors.http.download import retry_after

        limits, data = self.context.limits, bytearray()
        try:
            async with client.stream("GET", url, headers=conditions) as response:
                if response.status_code == httpx.codes.NO_CONTENT or (
                    response.status_code == 304 and conditions
                ):
                    return None
                if response.status_code != httpx.codes.OK:
                    pause = self._step.every if response.is_client_error else 0  # asking sooner will not help
                    status = f"the server said {response.status_code} {response.reason_phrase}"
                    raise Retry(status, retry_after(response.headers) or min(pause, 60))
                async for chunk in response.aiter_raw():
                    data += chunk
                    if len(data) > limits.message:
                        raise Retry(str(limits.refusal("message", "the page")), self._step.every)
        except httpx.InvalidURL as error:
            raise Error(f"cannot fetch {log.redact(url)}: {reason(error)}") from None
        except httpx.HTTPError as error:
            raise Retry(f"cannot fetch it: {reason(error)}") from None
        return _Page(str(response.url), bytes(data), dict(response.headers), response.charset_encoding)


def _version_of(page: _Page) -> dict[str, str]:
    """A Last-Modified as late as the response is left out: the page may change again within that second."""
    version = {name: page.headers[name] for name in _CONDITIONS if page.headers.get(name, "\xff").isascii()}
    if version.get("last-modified") == page.headers.get("date"):
        version.pop("last-modified", None)
    return version | {"sha256": sha256(page.data).hexdigest()}


def _turn(pages: Pages, page: _Page) -> str | None:
    pages.begin(Begin(log.redact(page.url), charset=page.charset))
    pages.feed(page.data)
    return pages.turn(page.url)
