"""Attribute grammars whose values are trees or streams: Nakano and Nishimura's attribute coupled grammars.

A grammar gives the semantic rules of a production when asked, and only those for the attributes wanted,
so it may have more attributes than could ever be listed. An occurrence with no rule is undefined.

Trees are first-child/next-sibling: a node has the parts CHILDREN and SIBLINGS, and an element's
attributes are its first children. A stream's constructors have one part, the REST.
"""

from collections.abc import Callable, Collection, Hashable, Iterator
from typing import Any, NamedTuple, Protocol

from reactag.fstm.core.labels import Constant, Formula, Label, Same, Shape
from reactag.fstm.core.registers import Register
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import Name, NameTest
from reactag.kernel.machine.program import Control
from reactag.kernel.tokenize.projection import Projection
from reactag.structs import dataclass, field, replace

Attribute = Hashable


class Local:
    """A place inside a production. Its attributes only connect the others."""


THIS, CHILDREN, SIBLINGS = 0, 1, 2
REST = 1


class Ref(NamedTuple):
    """An attribute occurrence."""

    place: int | Local
    attribute: Attribute


class Make(NamedTuple):
    label: Label
    parts: tuple["Term", ...] = ()


Term = Ref | Make


@dataclass(frozen=True)
class Root:
    """A result: of the whole grammar, or one that a register is given."""

    register: Register | None = None


@dataclass(frozen=True)
class Tick(Root):
    """More for a register that counts."""


RESULT = Root()
Equations = dict[Ref | Root, Term]

EMPTY = Make(Shape.EMPTY)


def tree(label: Label, children: Term = EMPTY, siblings: Term = EMPTY) -> Make:
    return Make(label, (children, siblings))


def cat(*forests: Term) -> Term:
    parts = [part for forest in forests for part in _forests(forest)]
    return Make(Shape.CAT, tuple(parts)) if len(parts) > 1 else parts[0] if parts else EMPTY


def _forests(term: Term) -> tuple[Term, ...]:
    return term.parts if isinstance(term, Make) and isinstance(term.label, Shape) else (term,)


def refs_in(term: Term) -> Iterator[Ref]:
    if isinstance(term, Ref):
        yield term
    else:
        for part in term.parts:
            yield from refs_in(part)


@dataclass(frozen=True)
class LookAhead:
    """Whether this attribute of the node being read gives any item."""

    attribute: Attribute


@dataclass(frozen=True)
class Switch:
    """Which of these sorted texts the formula gives, counted from 1; or 0 for none of them."""

    formula: Formula
    texts: tuple[str, ...]


Question = Formula | LookAhead | Switch


@dataclass
class Event:
    """What is known of the event being read: the name tests it passes, and the answers to questions."""

    tests: frozenset[NameTest] = frozenset()
    answers: Iterator[int] = field(default_factory=lambda: iter(()))
    known: dict[Question, int] = field(default_factory=dict)
    unanswered: list[Question] = field(default_factory=list)
    """The questions that only the running machine can answer. The production is the one for "no" to all."""
    consulted: list[Collection[NameTest]] = field(default_factory=list)
    """The name tests that the production depends on."""
    matched: set[object] = field(default_factory=set)
    """The rules that it has set off."""

    def choose(self, question: Question) -> int:
        answer = self.known.get(question)
        if answer is None:
            answer = next(self.answers, None)
            if answer is None:
                self.unanswered.append(question)
            answer = self.known[question] = answer or 0
        return answer

    def passed_among(self, tests: Collection[NameTest]) -> list[NameTest]:
        self.consulted.append(tests)
        return [test for test in self.tests if test in tests]

    def ask(self, question: Question) -> bool:
        return self.choose(question) > 0


class Node(NamedTuple):
    """A constructor as a grammar sees it: the event being read, or what an earlier grammar made of that."""

    label: Label
    event: Event
    arity: int = 2

    @property
    def kind(self) -> Kind | Control | Shape | None:
        return self.label.kind

    def passes(self, test: NameTest) -> bool:
        match self.label:
            case Same(local=None):
                return bool(self.event.passed_among((test,)))
            case Same(local=local):  # only what a bare name matched is renamed ahead of another grammar
                prefix, _, wanted = test.written.rpartition(":")
                return wanted in ("*", local) and (
                    not prefix or bool(self.event.passed_among((any_local(test),)))
                )
            case Constant(name=Name() as name):
                return test.matches(name, None)
        return False

    def renamed(self, local: str) -> Label:
        if isinstance(self.label, Constant) and isinstance(self.label.name, Name):
            return replace(self.label, name=self.label.name._replace(local=local))
        assert isinstance(self.label, Same)
        return replace(self.label, local=local)


def any_local(test: NameTest) -> NameTest:
    """Return the test for any name with the same prefix."""
    return replace(test, written=test.written.rpartition(":")[0] + ":*")


class Grammar(Protocol):
    @property
    def inherited(self) -> Collection[Attribute]: ...

    @property
    def synthesized(self) -> Collection[Attribute]:
        """Needed only of a grammar that reads the output of one with inherited attributes."""

    def start(self) -> Equations:
        """Return the rules for RESULT, and for the inherited attributes of the input, at place 1."""

    def production(self, node: Node, wanted: Collection[Attribute]) -> Equations:
        """Return the rules for these synthesized attributes of the node, and for all that they use."""


@dataclass(frozen=True)
class Transformation:
    grammar: Grammar
    tests: tuple[NameTest, ...]
    """All the name tests that it makes."""
    grammar_for: Callable[[Attribute], Grammar]
    """Makes the grammar whose result is an attribute that a production has asked to look ahead for."""
    identifies: bool = False
    """Whether it calls `generate-id()`."""
    on_trees: tuple[tuple[object, str], ...] = ()
    """The paths that wait for the end of their record, as written, each after the rule that it is in."""
    projection: Projection | None = None
    """Tells a reader which events it need not make, if nothing else reads them."""
    transducers: list[Any] = field(default_factory=list, compare=False, repr=False)
    """Holds the transducer that its runs share, once one has started."""
