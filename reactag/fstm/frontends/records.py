"""Compiles `extract` to a tree grammar: each match of a pattern gives its fields' texts, between marks.

The kernel's RowBuilder reads those marks. Nothing that no field asks for leaves the machine.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import TYPE_CHECKING

from reactag.fstm.core.labels import CONTAINERS, Attributes, Computed, Replay
from reactag.fstm.core.registers import Fresh
from reactag.fstm.core.terms import CHILDREN, EMPTY, SIBLINGS, Ref, Root, Term, Transformation, cat, tree
from reactag.fstm.frontends.projection import projection_of
from reactag.fstm.xpath.analysis import UP, goes_up, is_root_pattern, kinds_in, paths_in
from reactag.fstm.xpath.calls import as_items, type_of
from reactag.fstm.xpath.compile import Planner
from reactag.fstm.xpath.extent import landing, level_in_record, stays_inside
from reactag.fstm.xpath.grammar import Selecting, may_be_grouped
from reactag.fstm.xpath.ir import Plan, Scope, Selection, scope_of
from reactag.fstm.xpath.production import Focus, Visit
from reactag.fstm.xpath.results import Copies, Document, Onward, mark, text_of
from reactag.fstm.xpath.rewrite import at_matches, through
from reactag.fstm.xpath.routing import Demand, from_document
from reactag.fstm.xpath.selecting import select
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import XSI_NAMESPACE
from reactag.kernel.machine.program import Sort
from reactag.kernel.output.rows import Signal, signal
from reactag.structs import dataclass, replace
from reactag.syntax.paths import (
    SELF,
    Call,
    Expression,
    Literal,
    Path,
    Union,
    calls,
    has_positions,
    is_number,
    parse_expression,
    shortened,
    where,
    with_predicates,
)
from reactag.syntax.source import Source

if TYPE_CHECKING:
    from decimal import Decimal
    from typing import Literal as OneOf

    Inner = OneOf["ignored", "marked", "records"]

_NIL = "@xsi:nil and (normalize-space(@xsi:nil) = 'true' or normalize-space(@xsi:nil) = '1')"


@dataclass(frozen=True)
class Wanted:
    """A field, as the machine sees it. Fields are numbered from 1, each before those inside it."""

    source: Source
    expression: Expression
    as_xml: bool = False
    fields: "tuple[Wanted, ...] | None" = None
    many: bool = False
    is_mapping: bool = False
    """Whether each match is an entry of a mapping, which keeps its key even if it has `xsi:nil`."""
    exact: "Callable[[str], Decimal] | None" = None
    """If its arithmetic must be exact: reads an operand's text, or raises ValueError."""


def compile_records(
    source: Source,
    pattern: Union,
    fields: Sequence[Wanted] | None,
    *,
    inner: "Inner" = "ignored",
    waits: bool = True,
) -> Transformation:
    """Compile the records of a pattern. With no fields, each record is a copy of its match.

    `inner` says what becomes of a match inside another: nothing, one mark, or a record of its own.
    Unless it `waits`, a record ends as soon as its fields are known, which may be before its end tag.
    """
    planner = Planner(source)
    router = planner.router
    if fields is None:
        form = _Record(0, (router.selection(SELF, Demand(Copies())),))
        needs = Scope()
    else:
        nil = planner.plan(_is_nil(), "b")
        anchored = [replace(field, expression=at_matches(field.expression, pattern)) for field in fields]
        router.is_root = is_root_pattern(pattern)
        form, needs = _Fields(planner, nil, count(1)).record(0, anchored, 0)
        needs = needs.outside_records()
    router.source, router.level, router.is_root = source, 0, False
    nodes, end = Union(tuple(from_document(pattern, source))), mark(signal(Signal.END, 0))
    counted = kinds_in(pattern) if _numbers(fields) else frozenset()
    if inner == "records":
        matches = router.selection(nodes, Demand(_Closed(form, waits), needs, counted))
    else:
        # The search for inner matches waits for the end tag too, if they can be anywhere.
        searches = inner == "marked" and not all(path.absolute for path in pattern.paths)
        matches = router.selection(nodes, Demand(replace(form, waits=waits and not searches), needs, counted))
        marks = router.selection(nodes, Demand(_InnerMatch())) if inner == "marked" else None
        matches = replace(matches, outermost=True, inner=marks, trailer=end)
    compiled = planner.transformation(Selecting(Document(Onward(matches), matches.scope or Scope())))
    if compiled.identifies or compiled.on_trees:
        return compiled
    return replace(compiled, projection=projection_of(source, pattern, fields))


def _numbers(fields: Sequence[Wanted] | None) -> bool:
    """Return whether a field needs the position of its record."""
    return any(calls(field.expression, name) for field in fields or () for name in ("position", "last"))


@dataclass(frozen=True)
class _Fields:
    planner: Planner
    nil: Plan
    numbers: Iterator[int]

    def record(self, number: int, fields: Sequence[Wanted], level: int) -> "tuple[_Record, Scope]":
        """Compile a record whose node is at least `level` below that of the outermost record."""
        parts = [part for field in fields for part in self.field(next(self.numbers), field, level)]
        needs = Scope()
        for part in parts:
            needs |= (part.scope or Scope()) if isinstance(part, Selection) else scope_of(part.plan)
        return _Record(number, tuple(parts), self.nil if number else None), needs

    def field(self, number: int, field: Wanted, level: int) -> "Iterator[Selection | _Formula]":
        expression, planner = field.expression, self.planner_for(field, level)
        is_value, nodes = field.fields is None and not field.as_xml, as_items(expression)
        if is_value and field.exact and is_number(expression) and not _only_counts(expression):
            from reactag.fstm.xpath.exact import exact_plan

            yield _Formula(number, exact_plan(planner, expression, field.exact))
        elif nodes is None:
            if not is_value:
                type_of(expression, field.source)  # it may have a fault of its own to report
                raise field.source.error(
                    expression.at, "a path is needed here, as the field is made of nodes"
                )
            yield _Formula(number, planner.plan(expression, "s"))
        elif field.fields is None:
            yield planner.selection(nodes, Demand(_Value(number, self.nil, field.as_xml)))
        elif (way := _way_to_ancestor(nodes, field)) is not None:
            yield from self.of_ancestor(number, field, way, level)
        else:
            form, needs = self.record(number, field.fields, level_in_record(nodes, level))
            form = replace(form, nil=None) if field.is_mapping else form
            counted = kinds_in(nodes) if _numbers(field.fields) else frozenset()
            demand = Demand(form, needs, counted, is_closed=_stay_inside(field.fields, 0))
            yield self.planner_for(field, level).selection(nodes, demand)

    def of_ancestor(self, number: int, field: Wanted, way: Path, level: int) -> Iterator[Selection]:
        """Compile an ancestor's record. It has not ended, so each field takes the way there itself."""
        last = way.steps[-1]
        if last.axis.startswith("ancestor") and not has_positions(Path((last,))):
            if field.many:
                message = "ancestors have not ended yet, so they make no list of records"
                hint = "say which, as in `ancestor::a[1]`; or list a value of each, as in `ancestor::a/@id`"
                raise field.source.error(last.at, message, hint)
            nearest = with_predicates(way, (Literal(1.0),))
        else:
            nearest = way
        inner = [replace(each, expression=through(nearest, each.expression)) for each in field.fields or ()]
        form, needs = self.record(number, inner, level)
        present = through(nearest, where(Call("not", (_is_nil(),))))
        several = Call(">", (Call("count", (Union((way,), way.at),)), Literal(1.0)))
        planner = self.planner_for(field, level)
        yield planner.selection(where(present), Demand(replace(form, nil=None), needs))
        yield planner.selection(where(several), Demand(_SecondMatch(number)))

    def planner_for(self, field: Wanted, level: int) -> Planner:
        self.planner.router.source, self.planner.router.level = field.source, level
        return self.planner


def _only_counts(expression: Expression) -> bool:
    """Return whether it adds up counts and small whole numbers, which the machine's floats do exactly."""
    match expression:
        case Call("+" | "-", arguments):
            return all(map(_only_counts, arguments))
        case Call(name):
            return name in ("count", "position", "last", "string-length")
        case Literal(float(number)):
            return number.is_integer() and abs(number) < 1e9
    return False


def _stay_inside(fields: Sequence[Wanted], level: int) -> bool:
    """Return whether the fields read nothing outside the element that is `level` above their node."""
    return all(
        stays_inside(each.expression, level)
        and _stay_inside(each.fields or (), landing(each.expression, level))
        for each in fields
    )


def _way_to_ancestor(nodes: Union, field: Wanted) -> Path | None:
    """Return the path if it leads to an ancestor, or may do so, as `/rss/channel` does from an item."""
    way = shortened(nodes.paths[0])
    if len(nodes.paths) > 1 or not way.steps:
        return None
    if way.steps[-1].axis in UP and all(step.axis in (*UP, "self") for step in way.steps):
        return way
    inner = [path for each in field.fields or () for path in paths_in(each.expression)]
    turns_back = any(goes_up(path) and not path.absolute for path in inner)
    from_the_root = way.absolute and all((step.axis, step.kind) == ("child", "name") for step in way.steps)
    return way if from_the_root and not field.many and not turns_back else None


def _is_nil() -> Expression:
    return parse_expression(Source(_NIL), {"xsi": XSI_NAMESPACE})


@dataclass(frozen=True)
class _Formula:
    number: int
    plan: Plan

    def term(self, visit: Visit, focus: Focus) -> Term:
        text = tree(Computed(Kind.TEXT, 0, visit.formula(self.plan, focus)))
        return cat(text, mark(signal(Signal.VALUE, self.number)))


@dataclass(frozen=True, eq=False)
class _Value:
    number: int
    nil: Plan
    as_xml: bool

    @property
    def attributes(self) -> Attributes:
        return Attributes(Kind.MARK, signal(Signal.VALUE, self.number))

    def term(self, visit: Visit, focus: Focus) -> Term:
        if self.as_xml:
            return cat(Copies().term(visit, focus), mark(signal(Signal.VALUE, self.number)))
        if visit.node.kind is Kind.OPEN and visit.test(self.nil, focus):
            return mark(signal(Signal.NIL, self.number))
        return cat(text_of(visit), mark(signal(Signal.VALUE, self.number)))


@dataclass(frozen=True)
class _SecondMatch:
    number: int
    attributes = None

    def term(self, visit: Visit, focus: Focus) -> Term:
        return mark(signal(Signal.NIL, self.number))


@dataclass(frozen=True)
class _InnerMatch:
    attributes = None

    def term(self, visit: Visit, focus: Focus) -> Term:
        return mark(signal(Signal.INNER, 0))


@dataclass(frozen=True, eq=False)
class _Record:
    number: int
    parts: tuple[Selection | _Formula, ...]
    nil: Plan | None = None
    waits: bool = False
    attributes = None

    def term(self, visit: Visit, focus: Focus) -> Term:
        if self.nil is not None and visit.node.kind is Kind.OPEN and visit.test(self.nil, focus):
            return mark(signal(Signal.NIL, self.number))
        terms = [
            select(visit, p, focus) if isinstance(p, Selection) else p.term(visit, focus) for p in self.parts
        ]
        # A record counts only once its end tag has been read, even if its start tag has all its fields.
        # The last field may wait for it anyway, but not if it is read as one of a group.
        last_waits = isinstance(terms[-1], Ref) and not may_be_grouped(*terms, *visit.equations.values())
        waits = self.waits and visit.node.kind in CONTAINERS and not last_waits
        return cat(
            mark(signal(Signal.BEGIN, self.number)),
            *terms,
            Ref(CHILDREN, _UNTIL_THE_END) if waits else EMPTY,
            mark(signal(Signal.END, self.number)) if self.number else EMPTY,
        )


@dataclass(frozen=True, eq=False)
class _Closed:
    """A match's record with its END mark, which the records of the matches inside it follow."""

    record: _Record
    waits: bool
    attributes = None

    def term(self, visit: Visit, focus: Focus) -> Term:
        end = mark(signal(Signal.END, 0))
        if self.waits and visit.node.kind in CONTAINERS:
            # A mark has the place of the end tag only if nothing follows it, so it gets a stream of its own.
            stream = Fresh(Sort.TEE)
            visit.equations[Root(stream)] = cat(Ref(CHILDREN, _UNTIL_THE_END), end)
            end = tree(Replay(stream, True))
        return cat(self.record.term(visit, focus), end)


class _UntilTheEnd:
    def rule(self, visit: Visit) -> Term:
        return Ref(SIBLINGS, self)


_UNTIL_THE_END = _UntilTheEnd()
