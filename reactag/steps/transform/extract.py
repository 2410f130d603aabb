"""The `extract` step: one record for each match of a pattern."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from reactag.component.declaration import Field
from reactag.component.items import Begin, Letter, Place, RowBatch, Span
from reactag.component.options import Context, OptionError, Step
from reactag.component.stage import Explanation, Processor, Stage, Transform
from reactag.errors import InputError
from reactag.fstm.diagram import diagram
from reactag.fstm.frontends.records import compile_records
from reactag.fstm.lowering import Transducer
from reactag.fstm.templates.memory import Hold, past_holds
from reactag.fstm.xpath.analysis import paths_in
from reactag.kernel.batch.batch import Batch, Gap
from reactag.kernel.output.dicts import DictMaker
from reactag.kernel.output.row_builder import Fault, RowMaker
from reactag.kernel.output.rows import Layout
from reactag.steps.shared.machine import MachineProcessor
from reactag.steps.shared.matches import Gathering, Matcher, explain_records
from reactag.steps.transform.fields import CheckedField, Fields, checked, flattened
from reactag.syntax.paths import Union, calls, parse_pattern
from reactag.syntax.source import Source

__all__ = ["Extract", "RowBatch"]

_KEY = re.compile(r"[^\s/@*\[\]()|,]+")


class Extract(Step):
    """Gives one record for each outermost match. Only the values that are asked for are kept."""

    name = "extract"
    takes = "events"
    gives = "records"

    pattern: str = Field(kw_only=False, description="The nodes that are records.")
    fields: Fields | None = Field(
        default=None,
        min_length=1,
        description="A path, or options, for each field. With none, the record is the whole element.",
    )
    lists: str | list[str] = Field(
        default=[], description="With no `fields`: the children that are always lists."
    )

    def compile(self, context: Context) -> Stage:
        lists = [self.lists] if isinstance(self.lists, str) else self.lists
        if self.fields is None:
            for name in lists:
                if not _KEY.fullmatch(name):
                    hint = "give the element's name alone: it is a list wherever it stands in the record"
                    raise OptionError("lists", f"`{name}` in `lists` is not an element's name", hint)
            return _WholeRecords(Matcher.compile(self.pattern, context, passes_rest=False), lists, context)
        if lists:
            hint = "give the field `many: true`"
            raise OptionError("lists", "`lists` is for records with no `fields`", hint)
        return _Extractor(Source(self.pattern), checked(self.fields, context.namespaces), context)


@dataclass
class _WholeRecords(Transform):
    matcher: Matcher
    lists: Sequence[str]
    context: Context

    is_brief = True
    record_type = "dicts"

    def __post_init__(self) -> None:
        self.record_pattern = self.matcher.text

    def explain(self) -> Explanation:
        return self.matcher.explain()

    def start(self) -> Processor:
        maker = DictMaker(self.lists)
        return Gathering(self.matcher, self.context, lambda match: maker.make(match.events))


class _Extractor(Transform):
    is_brief = True
    record_type = "rows"

    def __init__(self, source: Source, fields: tuple[CheckedField, ...], context: Context) -> None:
        self.text, self.pattern = source.text, parse_pattern(source, context.namespaces)
        self.fields, self.context, self.record_pattern = fields, context, source.text
        self.transformation = compile_records(source, self.pattern, [field.wanted for field in fields])
        self.columns = tuple(field.column() for field in fields)
        self.is_native = all(field.plain for field in flattened(fields))

    def explain(self) -> Explanation:
        holds = [hold for field in flattened(self.fields) for hold in past_holds(field.wanted.expression)]
        if any(calls(field.wanted.expression, "last") for field in self.fields):
            holds.append(Hold("all records", "the last is known", to_the_end=True))
        numbered = any(calls(field.wanted.expression, "position") for field in self.fields)
        return explain_records(self.pattern, holds, "the position of each record" if numbered else None)

    def diagram(self) -> str:
        return diagram(Transducer(self.transformation))

    def start(self) -> Processor:
        return _Extracting(self)


class _Extracting(MachineProcessor):
    def __init__(self, stage: _Extractor) -> None:
        super().__init__(stage.transformation, stage.context.limits)
        self._stage, self._fields = stage, list(flattened(stage.fields))
        self._maker = RowMaker(Layout(stage.fields), stage.context.limits)

    def begin(self, boundary: Begin, /) -> None:
        self.count = 0

    def feed(self, batch: Batch, /) -> Iterator[RowBatch | Letter]:
        if isinstance(batch, Gap):
            is_open = self._maker.held > 0  # and so counted already
            self.count = batch.count_on(self.count - is_open, is_open)
        for marked in self.run(batch):
            self._maker.count = self.count
            try:
                made = self._maker.feed(marked)
            except InputError as error:
                raise self.machine.locate(error) from None
            self.count = self._maker.count
            for each in made:
                yield self._set_aside(each) if isinstance(each, Fault) else RowBatch(each)

    def _set_aside(self, fault: Fault) -> Letter:
        error = self._fields[fault.field - 1].error(fault)
        error.source = self.machine.locate(InputError("")).source
        if not self._stage.context.sets_aside:
            raise error
        return Letter(reason=error, record=fault.record, span=Span(Place(*fault.start), Place(*fault.end)))

    def reset(self) -> None:
        super().reset()
        self._maker.reset()

    def snapshot(self) -> object | None:
        return None if self._maker.held else super().snapshot()

    def matched(self) -> set[int]:
        return super().matched() | set(filter(self._maker.has_matched, range(len(self._fields) + 1)))

    def warnings(self) -> Iterator[str]:
        matched = self.matched()
        if 0 not in matched:
            yield from self.unmatched(f"the pattern `{self._stage.text}`", self._stage.pattern.paths)
            return
        found = {field.title for number, field in enumerate(self._fields, 1) if number in matched}
        yield from self._unmatched_among(self._stage.fields, found)

    def _unmatched_among(self, fields: Sequence[CheckedField], found: set[str]) -> Iterator[str]:
        for field in fields:
            expression = field.wanted.expression
            paths = list(paths_in(expression, texts_only=True))
            if isinstance(expression, Union):
                is_unmatched = field.title not in found
            else:  # a formula always has a value, so it is judged by its names
                is_unmatched = bool(paths) and all(map(self.cannot_match, paths))
            if is_unmatched:
                yield from self.unmatched(f"the field `{field.title}` (`{field.options.path}`)", paths)
            else:
                yield from self._unmatched_among(field.fields or (), found)

    @property
    def held(self) -> int:
        return super().held + self._maker.held

    @property
    def peak_held(self) -> int:
        return max(super().peak_held, self._maker.peak_held)
