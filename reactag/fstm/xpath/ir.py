"""Paths and expressions once they are checked and typed. planning.py makes these; selecting.py runs them.

They are compared by identity, which keeps the names of attributes cheap to hash.
"""

from enum import Enum, auto
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Protocol

from reactag.fstm.core.labels import Attributes
from reactag.fstm.core.terms import EMPTY, Term
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.program import Instruction, Past, Sort
from reactag.structs import dataclass

if TYPE_CHECKING:
    from reactag.fstm.xpath.production import Focus, Visit


@dataclass(frozen=True, eq=False)
class Compute:
    """The values of the arguments, and then these instructions."""

    code: tuple[Instruction, ...]
    arguments: tuple["Plan", ...] = ()


@dataclass(frozen=True, eq=False)
class Here:
    """Something read from the node's own event."""

    instruction: Instruction
    is_text: bool = True


@dataclass(frozen=True, eq=False)
class Fold:
    sort: Sort
    selection: "Selection"
    limit: int = 0
    of_leaf: Here | None = None
    """The same value, for a node that is all in one event."""


class Ordinal(Enum):
    POSITION = auto()
    LAST = auto()


Plan = Compute | Here | Fold | Ordinal


@dataclass(frozen=True, eq=False)
class Filter:
    test: Plan
    counted: bool = False
    """Whether the test needs the node's position."""
    only: int | None = None
    """For `[n]`, if the count is kept in the state: the selection then ends with that node."""


@dataclass(frozen=True, eq=False)
class Move:
    """A step down, or on the spot, with those after it."""

    axis: str
    kinds: frozenset[Kind]
    name: NameTest | None
    filters: tuple[Filter, ...]
    then: "Move | None"


class Reach(Enum):
    """Which of the ancestors that pass a test."""

    PARENT = auto()
    NEAREST = auto()
    OUTERMOST = auto()
    ALL = auto()


@dataclass(frozen=True, eq=False)
class Climb:
    """A step up, with the rest of its path. Each ancestor that passes records what the rest selects."""

    reach: Reach
    test: Move
    rest: "Climb | Selection"
    past: Past


@dataclass(frozen=True)
class Scope:
    """What a selection must carry down the tree."""

    climbs: tuple[Climb, ...] = ()
    patterns: tuple[Move, ...] = ()

    def __or__(self, other: "Scope") -> "Scope":
        return Scope(tuple(dict.fromkeys(self.climbs + other.climbs)))


class Form(Protocol):
    """What a selected node gives."""

    @property
    def attributes(self) -> Attributes | None:
        """What plain attributes give, if the machine can do that without a transition for each."""

    def term(self, visit: "Visit", focus: "Focus") -> Term: ...


@dataclass(frozen=True, eq=False)
class Selection:
    routes: tuple[Move | None, ...]
    """None selects the node that the path starts from."""
    form: Form
    scope: Scope | None
    """None for all that it is given, as when it applies rules."""
    climb: Climb | None = None
    climb_if: Move | None = None
    by_tag: Attributes | None = None
    """The form's `attributes`, if they serve for all the routes."""
    counted: frozenset[Kind] = frozenset()
    """The kinds of node that have a position in it, if the form needs that."""
    reverse: bool = False
    outermost: bool = False
    inner: "Selection | None" = None
    """With `outermost`: the selection that goes on along the same routes inside a selected node."""
    trailer: Term = EMPTY
    """What a selected node gives last, after all that is selected inside it."""


def scope_of(plan: Plan) -> Scope:
    if isinstance(plan, Compute):
        return reduce(or_, map(scope_of, plan.arguments), Scope())
    return (plan.selection.scope if isinstance(plan, Fold) else None) or Scope()


def needs_position(plan: Plan) -> bool:
    return (
        any(map(needs_position, plan.arguments)) if isinstance(plan, Compute) else isinstance(plan, Ordinal)
    )
