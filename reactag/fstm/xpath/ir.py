"""Paths and expressions once they are checked and typed. compile.py makes these; selecting.py runs them.

They are compared by identity, which keeps the names of attributes cheap to hash.
"""

from enum import Enum, auto
from functools import reduce
from operator import or_

from reactag.fstm.core.labels import Attributes
from reactag.fstm.core.registers import Register
from reactag.fstm.core.terms import EMPTY, Term
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.program import Control, Instruction, Past, Sort
from reactag.structs import dataclass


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


@dataclass(frozen=True, eq=False)
class Held:
    """The events of a whole record, for the tree evaluator."""

    ascent: "Ascent | None"
    """Where to find them, if the record is not the node itself but an ancestor."""


@dataclass(frozen=True, eq=False)
class Size:
    """`last()` in a predicate. The first node that needs it counts those that follow, for all of them."""

    following: Fold


@dataclass(frozen=True, eq=False)
class Stored:
    """The number in a register that has settled."""

    register: Register


class Ordinal(Enum):
    POSITION = auto()
    LAST = auto()


Plan = Compute | Here | Fold | Held | Size | Stored | Ordinal


@dataclass(frozen=True, eq=False)
class Filter:
    test: Plan
    counted: bool = False
    """Whether the test needs the node's position."""
    only: int | None = None
    """For `[n]`, if the count is kept in the state: the selection then ends with that node."""
    equals: tuple[Here | Fold, str] | None = None
    """For `[@k = 'v']` or `[k = 'v']`: the attribute or the list of texts, and the string."""


@dataclass(frozen=True, eq=False)
class Move:
    """A step down, or on the spot, with those after it."""

    axis: str
    kinds: frozenset[Kind]
    name: NameTest | None
    filters: tuple[Filter, ...]
    then: "Move | None"
    among: Plan | None = None
    """Gives the positions of the only nodes that pass, when the tree evaluator has chosen them."""


class Reach(Enum):
    """Which of the ancestors that pass a test."""

    PARENT = auto()
    NEAREST = auto()
    OUTERMOST = auto()
    ALL = auto()
    RECORD = auto()


@dataclass(frozen=True, eq=False)
class Ascent:
    """A step up, with the rest of its path. Each ancestor that passes records what the rest selects."""

    reach: Reach
    test: Move
    rest: "Ascent | Selection"
    past: Past
    sort: Sort = Sort.PAST
    is_inside: bool = False
    """Whether it reaches only ancestors inside the record, so that nothing is kept for it outside one."""


@dataclass(frozen=True)
class Scope:
    """What a selection must carry down the tree."""

    ascents: tuple[Ascent, ...] = ()
    patterns: tuple[Move, ...] = ()
    has_guards: bool = False
    """Whether the answers to the patterns' predicates are kept in registers, rather than in states."""

    def outside_records(self) -> "Scope":
        """Return the part that must be carried on the way to a record."""
        return Scope(tuple(ascent for ascent in self.ascents if not ascent.is_inside))

    def __or__(self, other: "Scope") -> "Scope":
        return Scope(tuple(dict.fromkeys(self.ascents + other.ascents))) if other.ascents else self


@dataclass(frozen=True, eq=False)
class Choice:
    test: Plan
    chosen: "Selection"
    otherwise: "Selection"


@dataclass(frozen=True, eq=False)
class Written:
    """Events that a formula gives, as `Computed` describes them."""

    kind: Kind | Control
    name: int
    plan: Plan


@dataclass(frozen=True, eq=False)
class Selection:
    routes: tuple[Move | None, ...]
    """None selects the node that the path starts from."""
    form: object
    """What each selected node gives: a `Form` of production.py."""
    scope: Scope | None
    """None for all that it is given, as when it applies rules."""
    ascents: tuple[Ascent, ...] = ()
    """The ways up. The first that leads to an ancestor is taken."""
    ascent_if: Move | None = None
    keys: Plan | None = None
    """What to look up in the ancestor's register, if that is an INDEX or a LATEST."""
    instead: Choice | Written | None = None
    """What it gives in place of following any route."""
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
    match plan:
        case Compute(_, arguments):
            return reduce(or_, map(scope_of, arguments), Scope())
        case Fold(_, selection) | Size(Fold(_, selection)):
            return selection.scope or Scope()
        case Held(Ascent() as ascent):
            return Scope((ascent,))
    return Scope()


def needs_position(plan: Plan) -> bool:
    if isinstance(plan, Compute):
        return any(map(needs_position, plan.arguments))
    return isinstance(plan, Ordinal | Size)
