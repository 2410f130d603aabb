"""The option `next` of `read` and `poll`: finds each page's link to the next, as its bytes go by."""

from collections.abc import Sequence
from contextlib import aclosing
from urllib.parse import urldefrag, urljoin, urlsplit

from reactag import log
from reactag.component.items import Begin, End, Item, Letter, is_records
from reactag.component.options import Context, OptionError
from reactag.component.stage import Explanation, Parser, Ports, Process, Transform
from reactag.connectors.base.urls import scheme_of
from reactag.errors import Error, InputError, SpecError
from reactag.runtime.chain import ChainedStep, ProcessorChain
from reactag.runtime.report import StepReport
from reactag.steps.transform.extract import Extract
from reactag.structs import replace

_PORTS = {"http": 80, "https": 443}


class NextPage:
    """The compiled expression. It is a field of a record that is the whole page."""

    def __init__(self, expression: str, context: Context) -> None:
        step = Extract(pattern="/*", fields={"next": expression})
        try:
            stage = step.compile(replace(context, kind="events", dead_letters=None))
        except OptionError as error:
            raise OptionError("next", error.message, error.hint) from None
        except SpecError as error:
            error.hint = error.hint or "`next` is a path expression, which starts at the page's root element"
            raise
        assert isinstance(stage, Transform)
        self._stage = stage

    def start(self, url: str, parser: Parser) -> "Pages":
        parser = parser.projecting(self._stage.projection)  # the flow's own may leave out the link
        links = [ChainedStep(stage.start(), StepReport("next")) for stage in (parser, self._stage)]
        return Pages(url, ProcessorChain(links))


class PagedFetch(Process):
    """The source of `read` with `next`. Each page is an input of its own."""

    parser: Parser
    may_hang = True

    def __init__(self, urls: Sequence[str], expression: str, parser: Parser, context: Context) -> None:
        if any(scheme_of(url) not in ("http", "https") for url in urls):
            raise OptionError("next", "`next` is for http:// and https:// URLs")
        self._urls, self._next, self.parser = urls, NextPage(expression, context), parser

    def explain(self) -> Explanation:
        return self.parser.explain()

    async def run(self, ports: Ports) -> None:
        from reactag.connectors.http.download import fetch

        for first in self._urls:
            pages = self._next.start(first, self.parser)
            url: str | None = first
            while url:
                async with fetch(url, ports) as page, aclosing(page.chunks()) as chunks:
                    ports.put(boundary := Begin(log.redact(url), charset=page.charset))
                    await ports.call(pages.begin, boundary)
                    async for chunk in chunks:
                        await ports.send(chunk)
                        await ports.call(pages.feed, chunk)
                await ports.send(End())
                url = await ports.call(pages.turn, page.url)


class Pages:
    """One walk through the pages of a feed. For each page call `begin`, `feed` and then `turn`."""

    def __init__(self, url: str, chain: ProcessorChain) -> None:
        self._first, self._chain = urlsplit(url), chain
        self._seen = {urldefrag(url).url}
        self._found: list[str | None] = []
        self._failure: Error | None = None

    def begin(self, boundary: Begin) -> None:
        self._found, self._failure = [], None
        self.feed(boundary)

    def turn(self, url: str) -> str | None:
        """End the page that came from `url`, after any redirects. Return the next one's URL, if any."""
        self.feed(End())
        if self._failure or not self._found:
            why = getattr(self._failure, "message", self._failure) or "this one is ill-formed"
            raise InputError(f"`next` cannot find the next page: {why}", log.redact(url))
        if not (link := (self._found[0] or "").strip()):
            return None
        following = self._checked(url, link)
        if following in self._seen:
            log.warning("a page links to one that was read already, so it is the last", source=url)
            return None
        self._seen.add(following)
        return following

    def feed(self, item: Item) -> None:
        """A fault waits for `turn`, so that the flow, which parses the same bytes, reports it first."""
        try:
            with log.captured():  # the flow gives the same warnings too
                for output in () if self._failure else self._chain.feed(item):
                    if output and not isinstance(output, Letter) and is_records(output):
                        self._found += (row["next"] for row in output.values())
        except Error as error:
            self._failure = error

    def _checked(self, url: str, link: str) -> str:
        """Resolve the link. It gets the first URL's login, and so must not lead to another host."""
        try:
            parts = urlsplit(urldefrag(urljoin(url, link)).url)
            places = [(each.scheme, each.port or _PORTS.get(each.scheme)) for each in (self._first, parts)]
        except ValueError as error:
            raise InputError(f"the link to the next page is no URL: {error}", log.redact(url)) from None
        is_upgrade = places == [("http", 80), ("https", 443)]
        if parts.hostname != self._first.hostname or not (places[0] == places[1] or is_upgrade):
            raise InputError(
                log.redact(f"the next page, {parts.geturl()}, is on another host"), log.redact(url)
            )
        login, at, _ = self._first.netloc.rpartition("@")
        return parts._replace(netloc=login + at + parts.netloc.rpartition("@")[2]).geturl()
