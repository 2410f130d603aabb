"""Finds each match of a pattern as a whole element, for the steps that work on one small tree at a time."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from reactag.component.items import Begin, Data, Letter, Place, Span
from reactag.component.options import Context
from reactag.component.stage import Explanation, Transform
from reactag.errors import InputError
from reactag.fstm.core.terms import Transformation
from reactag.fstm.frontends.records import compile_records
from reactag.fstm.xpath.analysis import kinds_in, last_steps
from reactag.kernel.batch.batch import Batch, Gap, Kind
from reactag.kernel.output.matches import between_marks, joined
from reactag.kernel.output.rows import Signal
from reactag.kernel.output.xml import Writer
from reactag.steps.shared.machine import MachineProcessor
from reactag.structs import dataclass
from reactag.syntax.paths import SELF, Call, Union, parse_pattern
from reactag.syntax.source import Source

if TYPE_CHECKING:
    from lxml.etree import _Element

    from reactag.fstm.frontends.records import Inner
    from reactag.fstm.templates.memory import Hold


@dataclass(frozen=True)
class Match:
    events: Batch
    """The element, which declares all namespaces in scope."""
    span: Span
    number: int
    """Its number among the matches, counted from 1 in its source."""

    def element(self) -> "_Element":
        from reactag.steps.shared.trees import parse_element

        return parse_element(Writer(line_ends=False).write(self.events))


@dataclass(frozen=True)
class Matcher:
    """A compiled pattern, whose machine gives each match between two marks."""

    text: str
    pattern: Union
    transformation: Transformation
    passes_rest: bool

    @classmethod
    def compile(
        cls, text: str, context: Context, *, passes_rest: bool, inner: "Inner" = "ignored"
    ) -> "Matcher":
        """Compile a search for whole elements. With `passes_rest`, all other events go on unchanged."""
        source = Source(text)
        pattern = parse_pattern(source, context.namespaces)
        if kinds_in(pattern) != {Kind.OPEN}:
            hint = "for an attribute or a text, use `extract` with `fields`, as in `{value: .}`"
            raise source.error(pattern.at, "this pattern must match elements, and nothing else", hint)
        if not passes_rest:
            return cls(text, pattern, compile_records(source, pattern, None, inner=inner), passes_rest)
        from reactag.fstm.templates.compile import compile_rules
        from reactag.syntax.rules import Braces, Rule

        copy = Rule(source, pattern, (Braces(Call("copy", (SELF,))),))
        return cls(text, pattern, compile_rules([copy], (Signal.BEGIN, Signal.END)), passes_rest)

    def explain(self) -> Explanation:
        return explain_records(self.pattern)


def explain_records(pattern: Union, more: "Iterable[Hold]" = (), state: str | None = None) -> Explanation:
    """Explain a step that takes one match at a time, given what else it holds and keeps between matches."""
    from reactag.fstm.templates.memory import pattern_holds, position_state, record_hold, summary

    holds = [record_hold(pattern), *pattern_holds(pattern), *more]
    memory, words = summary(holds)
    waits = next((str(hold) for hold in holds[1:] if hold.to_the_end), None)
    names = tuple(
        dict.fromkeys(step.name.written for step in last_steps(pattern) if step.name and step.axis == "child")
    )
    return Explanation(
        memory=memory, holds=words, state=state or position_state(pattern) or waits, splits_at=names
    )


def inner_matches(tally: Counter[str], pattern: str | None) -> Iterator[str]:
    """Yield the warning for the matches that lay inside other matches, if there were any."""
    if count := tally["inner"]:
        matches = "1 match inside another gave" if count == 1 else f"{count:,} matches inside others gave"
        yield f"{matches} no record; set `nested: true` to have every `{pattern}`"


@dataclass
class MatchTransform(Transform):
    """A stage whose records are the matches of one pattern, and which holds one match at a time."""

    matcher: Matcher
    context: Context

    def __post_init__(self) -> None:
        self.record_pattern = self.matcher.text

    def explain(self) -> Explanation:
        return self.matcher.explain()


class MatchProcessor(MachineProcessor):
    """The base of a step that handles each match in Python."""

    def __init__(self, matcher: Matcher, context: Context) -> None:
        super().__init__(matcher.transformation, context.limits)
        self._matcher, self._context = matcher, context
        self._start: Place | None = None
        self._pieces: list[Batch] = []
        self._size = self._peak = 0
        self._matched = False

    @abstractmethod
    def each(self, match: Match) -> Iterable[Data]:
        """Return what a match gives. If this raises `InputError` and dead letters are on, it is set aside."""

    def begin(self, boundary: Begin, /) -> None:
        super().begin(boundary)
        self.count = 0

    def feed(self, batch: Batch, /) -> Iterator[Data | Letter]:
        if isinstance(batch, Gap):
            self.count = batch.count_on(self.count, self._start is not None)
        for output in self.run(batch):
            for part in between_marks(output):
                if isinstance(part, Batch):
                    if self._start is not None:
                        self._hold(part)
                    elif self._matcher.passes_rest:
                        yield part
                elif self._start is None:
                    self._start = Place(*part[1:])
                else:
                    yield from self._finish(Span(self._start, Place(*part[1:])))

    def _hold(self, piece: Batch) -> None:
        self._pieces.append(piece)
        self._size += piece.nbytes
        self._peak = max(self._peak, self._size)
        if self._size > self._context.limits.held:
            raise self.machine.locate(self._context.limits.refusal("held", "one record"))

    def _finish(self, span: Span) -> Iterable[Data | Letter]:
        self.count += 1
        match = Match(self._pieces[0] if len(self._pieces) == 1 else joined(self._pieces), span, self.count)
        self._start, self._pieces, self._size, self._matched = None, [], 0, True
        try:
            return list(self.each(match))
        except InputError as error:
            error.line, error.record = error.line or span.start.line, match.number
            error.source = error.source or self.machine.locate(InputError("")).source
            if not self._context.sets_aside:
                raise
            return [Letter(reason=error, record=match.number, span=span)]

    def reset(self) -> None:
        super().reset()
        self._start, self._pieces, self._size = None, [], 0

    def snapshot(self) -> object | None:
        return super().snapshot() if self._start is None else None

    def matched(self) -> set[int]:
        return super().matched() | ({0} if self._matched else set())

    def warnings(self) -> Iterator[str]:
        if not self.matched():
            yield from self.unmatched(f"the pattern `{self._matcher.text}`", self._matcher.pattern.paths)

    @property
    def held(self) -> int:
        return super().held + self._size

    @property
    def peak_held(self) -> int:
        return super().peak_held + self._peak
