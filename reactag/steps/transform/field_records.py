"""Runs `extract` with `fields`: the machine selects the fields' texts, and the kernel makes rows of them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from reactag.component.items import Begin, Data, Letter, Place, RowBatch, Span, SpreadBatch
from reactag.component.options import Context
from reactag.component.stage import Explanation, Processor, Transform
from reactag.errors import InputError
from reactag.fstm.frontends.records import compile_records
from reactag.fstm.lowering import Transducer
from reactag.fstm.xpath.analysis import paths_in
from reactag.kernel.batch.batch import Batch, Gap
from reactag.kernel.output.exploding import Exploder
from reactag.kernel.output.row_builder import Fault, RowBuilder
from reactag.kernel.output.rows import Layout
from reactag.steps.shared.machine import MachineProcessor
from reactag.steps.shared.matches import explain_records, inner_matches
from reactag.steps.transform.field_options import Fields
from reactag.steps.transform.fields import CheckedField, checked, flattened
from reactag.structs import replace
from reactag.syntax.paths import Path, Union, calls, parse_pattern
from reactag.syntax.source import Source

_MOST_WARNINGS = 10
"""So many fields that matched nothing get a warning each. The rest share one line."""
_MOST_LISTED = 30
"""That line names about so many, and counts the others."""
_LARGEST_SNAPSHOT = 1 << 16


class FieldRecords(Transform):
    is_brief = True

    def __init__(
        self, pattern: str, fields: Fields, context: Context, *, nested: bool, explode: str | None
    ) -> None:
        source = Source(pattern)
        self.record_pattern, self.pattern = pattern, parse_pattern(source, context.namespaces)
        self.fields, self.context = checked(fields, context.namespaces, explode), context
        self.numbered = list(flattened(self.fields))
        self.transformation = compile_records(
            source,
            self.pattern,
            [field.wanted for field in self.fields],
            inner="records" if nested else "marked",
            # Nested records pile up while an outer one waits for its end tag, which only dead letters need.
            waits=not nested or context.sets_aside,
        )
        self.reads_offsets = self.transformation.identifies
        self.projection = self.transformation.projection
        self.is_native = all(field.is_native for field in self.numbered)
        columns = tuple(field.column() for field in self.fields)
        self.layout, self.exploded, self.exploder = Layout(columns), 0, None
        if explode is not None:
            at = [column.name for column in columns].index(explode)
            items = columns[at].fields or (replace(columns[at], many=False),)
            columns = (*columns[:at], *items, *columns[at + 1 :])
            self.exploded = self.numbered.index(self.fields[at]) + 1
            self.exploder = Exploder(self.layout, self.exploded, Layout(columns))
        spreads = any(field.is_spread for field in self.numbered)
        self.columns, self.record_type = (None, "dicts") if spreads else (columns, "rows")
        self.batch_type = SpreadBatch if spreads else RowBatch

    def explain(self) -> Explanation:
        from reactag.fstm.templates.memory import Hold, field_holds

        outer = [field.wanted.expression for field in self.fields]
        inner = [each.wanted.expression for field in self.fields for each in flattened(field.fields or ())]
        holds = field_holds(self.pattern, outer, inner, self.transformation.on_trees)
        if any(calls(field.wanted.expression, "last") for field in self.fields):
            holds.append(Hold("all records", "the last is known", to_the_end=True))
        numbered = any(calls(field.wanted.expression, "position") for field in self.fields)
        return explain_records(self.pattern, holds, "the position of each record" if numbered else None)

    def diagram(self) -> str:
        from reactag.fstm.diagram import diagram

        return diagram(Transducer(self.transformation))

    def start(self) -> Processor:
        return _Extracting(self)


class _Extracting(MachineProcessor):
    tally: Counter[str]

    def __init__(self, stage: FieldRecords) -> None:
        super().__init__(stage.transformation, stage.context.limits)
        self._stage, self.tally = stage, Counter()
        self._builder = RowBuilder(stage.layout, stage.numbered, stage.context.limits, stage.exploded)

    def begin(self, boundary: Begin, /) -> None:
        super().begin(boundary)
        self.count = 0

    def feed(self, batch: Batch, /) -> Iterator[Data | Letter]:
        stage, builder = self._stage, self._builder
        if isinstance(batch, Gap):
            is_open = builder.held > 0  # and so counted already
            self.count = batch.count_on(max(self.count - is_open, 0), is_open)
        for marked in self.run(batch):
            builder.count = self.count
            try:
                made = builder.feed(marked, self.tally)
            except InputError as error:
                raise self.machine.locate(error) from None
            self.count = builder.count
            for each in made:
                if isinstance(each, Fault):
                    yield self._set_aside(each)
                elif stage.exploder is None:
                    yield stage.batch_type(each)
                else:
                    yield from map(stage.batch_type, stage.exploder.explode(each))

    def end(self) -> Iterable[Data | Letter]:
        if self.tally:  # no value has come late, so the nulls of this source are confirmed
            for key in [key for key in self.tally if key.startswith("blank")]:
                del self.tally[key]
        return super().end()

    def _set_aside(self, fault: Fault) -> Letter:
        error = self._stage.numbered[fault.field - 1].error(fault)
        error.source = self.machine.locate(InputError("")).source
        if not self._stage.context.sets_aside:
            raise error
        return Letter(reason=error, record=fault.record, span=Span(Place(*fault.start), Place(*fault.end)))

    def reset(self) -> None:
        super().reset()
        self._builder.reset()

    def snapshot(self) -> object | None:
        """An open record is part of the state, so that a record for the root does not prevent splits."""
        state = super().snapshot()
        if state is None or not self._builder.held:
            return state
        return (state, self._builder.snapshot()) if self._builder.held < _LARGEST_SNAPSHOT else None

    @property
    def held(self) -> int:
        return super().held + self._builder.held

    @property
    def peak_held(self) -> int:
        return max(super().peak_held, self._builder.peak_held)

    # Warnings

    def matched(self) -> set[int]:
        numbers = range(len(self._stage.numbered) + 1)
        return super().matched() | set(filter(self._builder.has_matched, numbers))

    def warnings(self) -> Iterator[str]:
        stage, matched = self._stage, self.matched()
        if 0 not in matched:
            yield from self.unmatched(f"the pattern `{stage.record_pattern}`", stage.pattern.paths)
            return
        found = {field for number, field in enumerate(stage.numbered, 1) if number in matched}
        unmatched = self._unmatched_among(stage.fields, found)
        for field, paths in islice(unmatched, _MOST_WARNINGS):
            yield from self.unmatched(f"the field `{field.title}` (`{field.path}`)", paths)
        if more := [field.title for field, _ in unmatched]:
            rest = f", and {len(more) - _MOST_LISTED} others" if len(more) > _MOST_LISTED + 1 else ""
            yield f"more fields matched nothing: {', '.join(more[:_MOST_LISTED] if rest else more)}{rest}"
        yield from self._counted()

    def doubts(self) -> Iterator[str]:
        for number, field in enumerate(self._stage.numbered, 1):
            if self.tally[f"blank {number}"]:
                yield (
                    f"the field `{field.title}` (`{field.path}`) had no value, but the run stopped early, "
                    "and the value may still come later in the input: a run to the end would tell"
                )
        yield from self._counted()

    def _counted(self) -> Iterator[str]:
        yield from inner_matches(self.tally, self._stage.record_pattern)
        for number, field in enumerate(self._stage.numbered, 1):
            if count := self.tally[f"cut {number}"]:
                yield (
                    f"the field `{field.title}` lost digits past the microsecond in {count:,} "
                    f"value{'s' * (count > 1)}; `type: str` keeps them"
                )

    def _unmatched_among(
        self, fields: Sequence[CheckedField], found: set[CheckedField]
    ) -> Iterator[tuple[CheckedField, list[Path]]]:
        for field in fields:
            expression = field.wanted.expression
            paths = list(paths_in(expression, texts_only=True))
            if isinstance(expression, Union):
                is_unmatched = field not in found
            else:  # a formula always has a value, so it is judged by its names
                is_unmatched = bool(paths) and all(map(self.cannot_match, paths))
            if is_unmatched:
                yield field, paths
            else:
                yield from self._unmatched_among(field.fields or (), found)
