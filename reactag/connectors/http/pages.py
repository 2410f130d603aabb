"""The option `next` of `read` and `poll`: finds each page's link to the next, as its bytes go by."""

from collections.abc import Iterable
from urllib.parse import urldefrag, urljoin, urlsplit

from reactag import log
from reactag.component.items import Begin, End, Item, Letter, is_records
from reactag.component.options import Context, OptionError
from reactag.component.stage import Parser, Transform
from reactag.errors import InputError, SpecError
from reactag.runtime.chain import ChainedStep, ProcessorChain
from reactag.runtime.report import StepReport
from reactag.steps.transform.extract import Extract
from reactag.structs import replace

_PORTS = {"http": 80, "https": 443}


class NextPage:
    """The compiled expression. It is a field of a record that is the whole page."""

    def __init__(self, expression: str, parser: Parser, context: Context) -> None:
        step = Extract(pattern="/*", fields={"next": expression})
        try:
            stage = step.compile(replace(context, kind="events", dead_letters=None))
        except OptionError as error:
            raise OptionError("next", error.message, error.hint) from None
        except SpecError as error:
            error.hint = error.hint or "`next` is a path expression, which starts at the page's root element"
            raise
        assert isinstance(stage, Transform)
        self._stages = parser, stage

    def start(self, url: str) -> "Pages":
        chain = ProcessorChain([ChainedStep(stage.start(), StepReport("next")) for stage in self._stages])
        return Pages(url, chain)


class Pages:
    """One walk through the pages of a feed. For each page call `begin`, `feed` and then `turn`."""

    def __init__(self, url: str, chain: ProcessorChain) -> None:
        self._first, self._chain = urlsplit(url), chain
        self._seen = {urldefrag(url).url}
        self._links: list[str] = []
        self._failure: Exception | None = None

    def begin(self, boundary: Begin) -> None:
        self._links, self._failure = [], None
        self._take(self._chain.feed(Begin(boundary.source, message=True, charset=boundary.charset)))

    def feed(self, data: bytes) -> None:
        self._take(self._chain.feed(data))

    def turn(self, url: str) -> str | None:
        """End the page that came from `url`, after any redirects. Return the next one's URL, if any."""
        self._take(self._chain.feed(End()))
        if self._failure:
            raise InputError(f"cannot find the next page: {self._failure}", hint="the path is that of `next`")
        if not self._links:
            return None
        following = self._checked(url, self._links[0])
        if following in self._seen:
            log.warning("a page links to one that was read already, so it is the last", source=url)
            return None
        self._seen.add(following)
        return following

    def _take(self, outputs: Iterable[Item | Letter | None]) -> None:
        with log.captured():  # the flow's own parser gives the same warnings
            for item in outputs:
                if isinstance(item, End):
                    self._failure = item.error
                elif item and not isinstance(item, Letter) and is_records(item):
                    self._links += filter(None, ((row["next"] or "").strip() for row in item.values()))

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
