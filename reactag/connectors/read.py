"""The step `read`: a source that fetches bytes for the parser."""

from collections.abc import AsyncGenerator, AsyncIterable, Generator, Iterable, Mapping, Sequence
from contextlib import aclosing, closing
from itertools import groupby
from os import PathLike, fspath
from pathlib import Path
from typing import IO, Annotated, Any, TypeAlias

from reactag import log
from reactag.component.declaration import Field, WithJsonSchema
from reactag.component.items import Begin, End, Item
from reactag.component.options import Context, checked_by
from reactag.component.stage import BlockingSource, Explanation, Parser, Ports, Stage
from reactag.connectors.base.extras import require
from reactag.connectors.base.parsing import Parsing
from reactag.connectors.base.urls import require_file_system, scheme_of
from reactag.connectors.files import inputs
from reactag.connectors.files.chunks import BYTES
from reactag.errors import InputError, SpecError
from reactag.structs import dataclass, replace


def _readable(value: Any) -> object:
    """Check the argument of `read`. Paths and URLs are returned as a tuple of strings."""
    places = value if isinstance(value, list | tuple) else [value]
    if places and all(isinstance(place, str | PathLike) and fspath(place) for place in places):
        if any(str(place).lstrip().startswith("<") for place in places):
            raise ValueError("looks like XML, not a path: in Python, pass XML as bytes")
        return tuple(map(fspath, places))
    if isinstance(value, list | tuple):
        if value and all(isinstance(chunk, BYTES) for chunk in value):
            return value
    elif hasattr(value, "read") or (
        isinstance(value, Iterable | AsyncIterable) and not isinstance(value, str | Mapping)
    ):
        return value
    raise ValueError("should be a path, a URL or a list of them; in Python, also bytes or a stream of bytes")


_STRINGS = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}, "minItems": 1}]}
Readable: TypeAlias = Annotated[
    str | Path | bytes | IO[bytes] | Sequence[str | Path] | Iterable[bytes] | AsyncIterable[bytes],
    checked_by(_readable),
    WithJsonSchema(_STRINGS),
]


class Read(Parsing):
    """Reads and parses XML. Compression and encodings are recognised from the bytes."""

    name = "read"

    source: Readable = Field(
        kw_only=False,
        description="A path, a glob, `-` for stdin, an `http(s)://` or fsspec URL, or a list of these. "
        "In Python also bytes, a binary file, or any iterable or async iterable of bytes.",
    )
    next: str | None = Field(
        default=None,
        description="For HTTP: a path expression for the URL of the next page, on the same host.",
    )

    @property
    def places(self) -> tuple[str, ...]:
        """The paths, globs and URLs to read; none if the source is a Python object."""
        source: Any = self.source
        return source if isinstance(source, tuple) and isinstance(source[0], str) else ()

    def compile(self, context: Context) -> Stage:
        for scheme in filter(None, map(scheme_of, self.places)):
            if scheme in ("http", "https"):
                require("httpx", "http", "reading over HTTP")
            else:
                require_file_system(scheme)
        for place in self.places:
            if context.dead_letters and inputs.would_read(place, context.folder, context.dead_letters):
                message = f"{context.dead_letters} is both an input and the file of `dead_letters`"
                raise SpecError(message, hint="give the dead letters a file of their own")
        if self.next and any(scheme_of(place) in ("http", "https") for place in self.places):
            from reactag.connectors.http.pages import PagedFetch

            return PagedFetch(self.places, self.next, self.parser(context), context)
        if self.next and self.places:  # as when the command line names a file in place of the feed
            log.warning("`next` has no effect, as only the web has pages", step=self.label)
        return Fetch(self, context.folder, self.parser(context))


@dataclass
class Fetch(BlockingSource):
    step: Read
    folder: Path
    parser: Parser

    may_hang = True

    def __post_init__(self) -> None:
        self.reads_stdin = not {"-", "/dev/stdin"}.isdisjoint(self.step.places)

    def explain(self) -> Explanation:
        return self.parser.explain()

    def size(self) -> int | None:
        if any(map(scheme_of, self.step.places)):
            return None
        try:
            found = self._find()
        except InputError:  # it is raised again as soon as the run starts
            return 0
        return sum(each.size for each in found) if all(each.blocks for each in found) else None

    def items(self) -> Generator[Item]:
        yield from _items(self._find())

    async def run(self, ports: Ports) -> None:
        found = await ports.call(self._find)
        ports.expect(sum(each.size for each in found))
        for is_at_hand, some in groupby(found, lambda each: each.blocks is not None):
            if is_at_hand:  # many small files are read in one call to the thread
                await ports.send_all(_items(list(some)))
                continue
            for each in some:
                if each.stream:
                    await _send(each.boundary, each.stream(ports), ports)
                    continue
                from reactag.connectors.http.download import fetch

                assert each.url is not None
                async with fetch(each.url, ports) as resource:
                    await _send(replace(each.boundary, charset=resource.charset), resource.chunks(), ports)

    def _find(self) -> list[inputs.Input]:
        places = self.step.places
        return inputs.find(places, self.folder) if places else [inputs.of_object(self.step.source)]


async def _send(boundary: Begin, chunks: AsyncGenerator[bytes], ports: Ports) -> None:
    ports.put(boundary)
    async with aclosing(chunks):
        async for chunk in chunks:
            await ports.send(chunk)
    await ports.send(End())


def _items(found: list[inputs.Input]) -> Generator[Item]:
    for each in found:
        if each.blocks is None:
            raise InputError("it is no longer a regular file", each.boundary.source)
        yield each.boundary
        with closing(each.blocks()) as chunks:
            yield from chunks
        yield End()
