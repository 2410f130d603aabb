"""Records as a tree grammar: each match of a pattern gives its fields' texts, between marks.

The kernel's RowMaker reads those marks. Nothing that no field asks for leaves the machine.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

from reactag.fstm.braces import from_root, kinds_in
from reactag.fstm.forms import Copies, mark, text_of
from reactag.fstm.labels import CONTAINERS, Attributes, Computed
from reactag.fstm.planning import Planner
from reactag.fstm.plans import Form, Plan, Scope, Selection, scope_of
from reactag.fstm.routing import from_document
from reactag.fstm.rules import Document
from reactag.fstm.selecting import Selecting, select
from reactag.fstm.terms import CHILDREN, EMPTY, SIBLINGS, Ref, Term, Transformation, cat, tree
from reactag.fstm.visit import Focus, Visit
from reactag.kernel.batch import Kind
from reactag.kernel.naming import XSI_NAMESPACE
from reactag.kernel.rows import Signal, signal
from reactag.syntax.paths import SELF, Expression, Union, calls, parse_expression
from reactag.syntax.source import Source

_NIL = "@xsi:nil and (normalize-space(@xsi:nil) = 'true' or normalize-space(@xsi:nil) = '1')"


@dataclass(frozen=True)
class Wanted:
    """A field, as the machine sees it. Fields are numbered from 1, each before those inside it."""

    source: Source
    expression: Expression
    as_xml: bool = False
    fields: "tuple[Wanted, ...] | None" = None


def compile_records(source: Source, pattern: Union, fields: Sequence[Wanted] | None) -> Transformation:
    """With no fields, each record is a copy of its match."""
    planner = Planner(source)
    if fields is None:
        form: Form = _Record(0, (planner.router.selection(SELF, Copies(), Scope()),))
        needs = Scope()
    else:
        nil = planner.plan(parse_expression(Source(_NIL), {"xsi": XSI_NAMESPACE}), "b")
        anchored = [replace(field, expression=from_root(field.expression, pattern)) for field in fields]
        form, needs = _Fields(planner, nil, count(1)).record(0, anchored)
    planner.router.source = source
    matches = planner.router.selection(Union(tuple(from_document(pattern, source))), form, needs)
    matches = replace(matches, outermost=True, counted=kinds_in(pattern) if _numbers(fields) else frozenset())
    document = Document(_Selected(matches), matches.scope or Scope())
    return Transformation(Selecting(document), tuple(planner.router.tests))


def _numbers(fields: Sequence[Wanted] | None) -> bool:
    return any(calls(field.expression, name) for field in fields or () for name in ("position", "last"))


@dataclass(frozen=True)
class _Fields:
    planner: Planner
    nil: Plan
    numbers: Iterator[int]

    def record(self, number: int, fields: Sequence[Wanted]) -> tuple[Form, Scope]:
        parts = [self.field(next(self.numbers), field) for field in fields]
        needs = Scope()
        for part in parts:
            needs |= (part.scope or Scope()) if isinstance(part, Selection) else scope_of(part.plan)
        return _Record(number, tuple(parts), self.nil if number else None), needs

    def field(self, number: int, field: Wanted) -> "Selection | _Formula":
        form: Form = _Value(number, self.nil, field.as_xml)
        needs = Scope()
        if field.fields is not None:
            form, needs = self.record(number, field.fields)
        self.planner.router.source = field.source
        if isinstance(field.expression, Union):
            selection = self.planner.router.selection(field.expression, form, needs)
            return (
                replace(selection, counted=kinds_in(field.expression))
                if _numbers(field.fields)
                else selection
            )
        if field.fields is not None or field.as_xml:
            raise field.source.error(
                field.expression.at, "a path is needed here, as the field is made of nodes"
            )
        return _Formula(number, self.planner.plan(field.expression, "s"))


@dataclass(frozen=True)
class _Selected:
    selection: Selection
    attributes = None

    def term(self, visit: Visit, focus: Focus) -> Term:
        return select(visit, self.selection, focus.context)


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


@dataclass(frozen=True, eq=False)
class _Record:
    number: int
    parts: tuple[Selection | _Formula, ...]
    nil: Plan | None = None
    attributes = None

    def term(self, visit: Visit, focus: Focus) -> Term:
        if self.nil is not None and visit.node.kind is Kind.OPEN and visit.test(self.nil, focus):
            return mark(signal(Signal.NIL, self.number))
        terms = [
            select(visit, p, focus.context) if isinstance(p, Selection) else p.term(visit, focus)
            for p in self.parts
        ]
        # A record counts only once its end tag has been read, even if its start tag has all its fields.
        waits = self.number == 0 and visit.node.kind in CONTAINERS and not isinstance(terms[-1], Ref)
        return cat(
            mark(signal(Signal.BEGIN, self.number)),
            *terms,
            Ref(CHILDREN, _UNTIL_THE_END) if waits else EMPTY,
            mark(signal(Signal.END, self.number)),
        )


class _UntilTheEnd:
    def rule(self, visit: Visit) -> Term:
        return Ref(SIBLINGS, self)


_UNTIL_THE_END = _UntilTheEnd()
