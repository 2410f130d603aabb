"""The step `read`: a process that fetches bytes, and a transform that parses them."""

from collections.abc import AsyncIterable, Iterable, Iterator, Mapping, Sequence
from contextlib import aclosing
from os import PathLike, fspath
from pathlib import Path
from typing import IO, Annotated, Any, TypeAlias

from reactag.component.declaration import Field, WithJsonSchema
from reactag.component.items import Begin, End, Letter, Place, Span
from reactag.component.options import Context, FilePath, OptionError, Step, check_encoding, checked_by
from reactag.component.stage import Explanation, Parser, Ports, Process, Processor, Stage
from reactag.connectors.base.extras import require
from reactag.connectors.base.urls import require_file_system, scheme_of
from reactag.connectors.files import inputs
from reactag.errors import SpecError
from reactag.kernel.batch.batch import Batch
from reactag.limits import Limits
from reactag.reading import Reader, ReadOptions
from reactag.reading.recovery.raw_history import RawHistory
from reactag.reading.recovery.recovery import IsRecord, is_root
from reactag.structs import dataclass, replace


def _readable(value: Any) -> object:
    """Paths and URLs become a tuple of strings."""
    places = value if isinstance(value, list | tuple) else [value]
    if places and all(isinstance(place, str | PathLike) and fspath(place) for place in places):
        if any(str(place).lstrip().startswith("<") for place in places):
            raise ValueError("looks like XML, not a path: in Python, pass XML as bytes")
        return tuple(map(fspath, places))
    if isinstance(value, list | tuple):
        if value and all(isinstance(chunk, inputs.BYTES) for chunk in value):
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


class Parsing(Step):
    """The options of every source that parses bytes."""

    takes = "nothing"
    gives = "events"

    encoding: str | None = Field(default=None, description="Overrides what the input says or seems to be in.")
    repair: bool = Field(
        default=False,
        description="Mends and counts text before the XML, a bare `&`, HTML entities and illegal characters.",
    )
    strict: bool = Field(
        default=False,
        description="Accepts one well-formed XML 1.0 document with namespaces and nothing else.",
    )
    dtd: FilePath | None = Field(default=None, description="The DTD to use, whichever the document names.")
    external_entities: bool = Field(
        default=False, description="Reads external entities, from the document's folder or below it."
    )

    def parser(self, context: Context) -> "Parse":
        if self.encoding:
            check_encoding(self.encoding)
        if self.strict and self.repair:
            raise OptionError("repair", "`strict` and `repair` cannot both be on")
        dtd = context.path(self.dtd) if self.dtd else None
        if dtd and not dtd.is_file():
            raise OptionError("dtd", f"there is no file {dtd}")
        options = ReadOptions(
            encoding=self.encoding,
            repair=self.repair,
            strict=self.strict,
            dtd=dtd,
            external_entities=self.external_entities,
        )
        return Parse(options, context.limits)


class Read(Parsing):
    """Reads and parses XML. Compression and encodings are recognised from the bytes."""

    name = "read"

    source: Readable = Field(
        kw_only=False,
        description="A path, a glob, `-` for stdin, an `http(s)://` or fsspec URL, or a list of these. "
        "In Python also bytes, a binary file, or any iterable or async iterable of bytes.",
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
        return Fetch(self, context.folder, self.parser(context))


@dataclass
class Fetch(Process):
    step: Read
    folder: Path
    parser: Parser

    may_hang = True

    def __post_init__(self) -> None:
        self.reads_stdin = not {"-", "/dev/stdin"}.isdisjoint(self.step.places)

    def explain(self) -> Explanation:
        return self.parser.explain()

    async def run(self, ports: Ports) -> None:
        if self.step.places:
            found = await ports.call(inputs.find, self.step.places, self.folder)
        else:
            found = [inputs.of_object(self.step.source)]
        ports.expect(sum(each.size for each in found))
        async with aclosing(inputs.in_turn(found, ports)) as ready:
            async for each in ready:
                ports.put(each.boundary)
                async with aclosing(each.chunks(ports)) as chunks:
                    async for chunk in chunks:
                        await ports.send(chunk)
                await ports.send(End())


@dataclass
class Parse(Parser):
    options: ReadOptions
    limits: Limits
    patterns: Sequence[str] = ()
    """The elements to set aside if they are ill-formed."""
    is_record: IsRecord = is_root

    def __post_init__(self) -> None:
        self.is_brief = self.options.dtd is None

    def setting_aside(self, patterns: Sequence[str], namespaces: Mapping[str, str]) -> "Parse":
        from reactag.steps.shared.record_test import RecordTest

        return replace(self, patterns=patterns, is_record=RecordTest.of(patterns, namespaces))

    def explain(self) -> Explanation:
        if not self.patterns:
            return Explanation()
        is_whole = "/*" in self.patterns
        unit = "document" if is_whole else f"match of `{' | '.join(self.patterns)}`"
        holds = f"each {unit} until it ends, in case it becomes a dead letter"
        return Explanation(memory="document" if is_whole else "element", holds=holds)

    def start(self) -> Processor:
        return ParseProcessor(self)


class ParseProcessor(Processor):
    def __init__(self, stage: Parse) -> None:
        self._stage, self.reader = stage, Reader(stage.options, stage.limits, stage.is_record)

    def begin(self, boundary: Begin) -> Begin:
        if self._stage.patterns:
            boundary = replace(boundary, tape=RawHistory(self._stage.limits.held))
        is_bounded = boundary.message and boundary.folder is None  # a local file may have any size
        self.reader.begin(boundary.source, boundary.folder, message=is_bounded, tape=boundary.tape)
        return boundary

    def feed(self, data: bytes) -> Iterator[Batch | Letter]:
        return self._with_letters(self.reader.feed(data))

    def end(self) -> Iterator[Batch | Letter]:
        return self._with_letters(self.reader.finish())

    def _with_letters(self, batches: Iterator[Batch]) -> Iterator[Batch | Letter]:
        for batch in batches:
            yield batch
            while self.reader.rejections:
                rejection = self.reader.rejections.popleft()
                place = Place(rejection.line, rejection.clipping.offset)
                yield Letter(reason=rejection.reason, span=Span(place, place), clipping=rejection.clipping)
