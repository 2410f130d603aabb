"""The options of every source that parses bytes, and the transform that makes events of those bytes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from reactag.component.declaration import Field
from reactag.component.items import Begin, Data, Letter, Place, Span
from reactag.component.options import Context, FilePath, OptionError, Step, check_encoding
from reactag.component.stage import Explanation, Parser, Processor
from reactag.kernel.batch.batch import Batch
from reactag.kernel.tokenize.projection import Projection
from reactag.limits import Limits
from reactag.reading import Reader, ReadOptions
from reactag.reading.recovery.raw_history import RawHistory
from reactag.reading.recovery.recovery import IsRecord, is_root
from reactag.structs import dataclass, replace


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


@dataclass
class Parse(Parser):
    options: ReadOptions
    limits: Limits
    patterns: Sequence[str] = ()
    """The patterns of the elements to set aside if they are ill-formed."""
    is_record: IsRecord = is_root
    wanted: Projection | None = None

    def __post_init__(self) -> None:
        self.is_brief = self.options.dtd is None

    def setting_aside(self, patterns: Sequence[str], namespaces: Mapping[str, str]) -> "Parse":
        from reactag.steps.shared.record_test import RecordTest

        return replace(self, patterns=patterns, is_record=RecordTest.of(patterns, namespaces))

    def marking_cdata(self) -> "Parse":
        return replace(self, options=replace(self.options, cdata=True))

    def projecting(self, projection: Projection | None) -> "Parse":
        return replace(self, wanted=projection)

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
        self._stage, self.reader = stage, Reader(stage.options, stage.limits, stage.is_record, stage.wanted)

    def begin(self, boundary: Begin) -> Begin:
        if self._stage.patterns:
            boundary = replace(boundary, history=RawHistory(self._stage.limits.held))
        is_file = boundary.folder is not None or bool(boundary.envelope and boundary.envelope.is_file)
        is_bounded = boundary.message and not is_file  # a file may have any size
        self.reader.begin(
            boundary.source,
            boundary.folder,
            message=is_bounded,
            history=boundary.history,
            charset=boundary.charset,
        )
        return boundary

    def whole(self, boundary: Begin, data: bytes, /) -> Iterable[Data | Letter]:
        # What starts with a tag is not compressed, so its size can be checked here.
        is_small = data[:1] == b"<" and len(data) <= self._stage.limits.message
        if is_small and not (self._stage.patterns or boundary.charset):
            return self.reader.read_whole(data, boundary.source, boundary.folder)
        return super().whole(boundary, data)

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
