"""The step `annotate`: attributes over a stream of records, of which only a window is held.

A record goes on as soon as its attributes have all the neighbours that they ask for.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from reactag.attribution.operations import CAUGHT, cause_of
from reactag.attribution.zipper import Node, natural_children
from reactag.component.declaration import Field
from reactag.component.items import Begin, Data, Letter, Records, Span, Values
from reactag.component.options import Context, Function, Step
from reactag.component.stage import Explanation, Processor, Stage, Transform
from reactag.errors import InputError
from reactag.kernel.batch.objects import weigh
from reactag.structs import dataclass


class Annotate(Step):
    """Adds fields to each record, computed by attributes that can see its neighbours."""

    name = "annotate"
    takes = "records"
    gives = "records"

    fields: dict[str, Function] = Field(
        kw_only=False,
        min_length=1,
        description="For each new field, a function of the record's node; in YAML, `module:function`.",
    )
    window: int = Field(default=1, ge=0, description="How many neighbours each way the attributes may reach.")

    def compile(self, context: Context) -> Stage:
        functions = {name: context.function(each) for name, each in self.fields.items()}
        return _Annotating(functions, self.window, context)


@dataclass
class _Annotating(Transform):
    functions: Mapping[str, Callable[[Node], Any]]
    window: int
    context: Context

    lends_records = True

    def explain(self) -> Explanation:
        if not self.window:
            return Explanation(state="the count of records so far")
        return Explanation(
            memory="element",
            holds=f"{self.window:,} record{'s' * (self.window > 1)} on each side of the current one",
            state="the neighbours of each record",
            spans_messages=True,
            details={"evaluator": "zipper"},
        )

    def start(self) -> Processor:
        return _Window(self)


class _NotYet(BaseException):
    """An attribute has asked for a record that has not come. No `except Exception` of the user's stops it."""


class _Row(Node):
    """A record's node. Its neighbours come from the window, so that those outside it can be freed."""

    __slots__ = ("size", "span", "window")

    def __init__(self, value: Any, index: int, span: Span | None, window: "_Window") -> None:
        super().__init__(value, None, None, unfold=natural_children)
        self.index, self.span, self.window, self.size = index, span, window, weigh(value)

    def forget(self) -> None:
        """Drop its cached attributes, which may have seen the records of a message that failed."""
        self._cache.clear()

    @property
    def previous(self) -> Node | None:
        return self.window.row(self.index - 1) if self.index else None

    @property
    def next(self) -> Node | None:
        return self.window.row(self.index + 1)


class _Window(Processor):
    def __init__(self, stage: _Annotating) -> None:
        self._stage = stage
        self._rows: dict[int, _Row] = {}
        self._current = self._count = self._size = self._peak = 0
        self._awaited = 0
        """How many records must have come before the current one is worth trying again."""
        self._over = False
        self._before: tuple[dict[int, _Row], int, int] | None = None
        """How things stood when the open source began, in case it fails."""

    def feed(self, batch: Records) -> Iterator[Data | Letter]:
        for index, value in enumerate(batch.values()):
            self._rows[self._count] = row = _Row(value, self._count, batch.span(index), self)
            self._count += 1
            self._size += row.size
        return self._annotated()

    def finish(self) -> Iterator[Data | Letter]:
        self._over, self._awaited = True, 0
        return self._annotated()

    def begin(self, boundary: Begin) -> None:
        self._before = dict(self._rows), self._current, self._count

    def end(self) -> Iterable[Data]:
        self._before = None
        return ()

    def reset(self) -> None:
        if self._before:
            (self._rows, self._current, self._count), self._before = self._before, None
            self._size, self._awaited = sum(row.size for row in self._rows.values()), 0
            for index in range(self._current, self._count):
                self._rows[index].forget()

    def row(self, index: int) -> _Row | None:
        window, distance = self._stage.window, abs(index - self._current)
        if index >= self._count and not self._over and distance <= window + 1:
            self._awaited = index + 1
            raise _NotYet
        if distance > window and (index < self._count or not self._over):
            reach = (
                f"{distance:,} record{'s' * (distance > 1)} {'ahead' if index > self._current else 'back'}"
            )
            raise InputError(f"it reaches {reach}, past `window: {window}`", hint="raise `window`")
        return self._rows.get(index)

    @property
    def held(self) -> int:
        return self._size

    @property
    def peak_held(self) -> int:
        return self._peak

    def _annotated(self) -> Iterator[Data | Letter]:
        values: list[Any] = []
        spans: list[Span | None] = []
        while self._current < self._count >= self._awaited:
            row = self._rows[self._current]
            try:
                values.append(self._with_fields(row))
                spans.append(row.span)
            except _NotYet:
                break
            except InputError as error:
                yield Values(values, spans)
                if not self._stage.context.sets_aside:
                    raise
                values, spans = [], []
                yield Letter(reason=error, record=row.index + 1, span=row.span, value=row.value)
            self._current += 1
            if spent := self._rows.pop(self._current - self._stage.window - 1, None):
                self._size -= spent.size
        yield Values(values, spans)
        self._peak = max(self._peak, self._size)
        if self._size > self._stage.context.limits.held:
            raise self._stage.context.limits.refusal("held", "the window of `annotate`")

    def _with_fields(self, row: _Row) -> dict[str, Any]:
        line = row.span.start.line if row.span else None
        record = dict(row.value) if isinstance(row.value, Mapping) else {"value": row.value}
        for name, function in self._stage.functions.items():
            try:
                record[name] = function(row)
            except CAUGHT as error:
                hint = error.hint if isinstance(error, InputError) else None
                message = f"the field `{name}` failed: {cause_of(error)}"
                raise InputError(message, line=line, record=row.index + 1, hint=hint) from error
        return record
