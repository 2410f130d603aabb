"""The labels of constructors in terms. Each is an event to write, in terms of the event being read."""

from enum import Enum, auto
from typing import NamedTuple

from reactag.fstm.core.registers import Register
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import Name, NameTest
from reactag.kernel.machine.program import Control, Instruction
from reactag.structs import dataclass


class Shape(Enum):
    """The constructors that are no event."""

    EMPTY = auto()  # the forest with no trees
    CAT = auto()  # forests one after another
    NIL = auto()  # the end of a stream

    @property
    def kind(self) -> "Shape":
        return self


@dataclass(frozen=True)
class Same:
    """The event being read."""

    kind: Kind
    scoped: bool = False
    """Whether it declares all namespaces in scope."""
    local: str | None = None
    """A new local name."""


@dataclass(frozen=True)
class Constant:
    kind: Kind | Control
    name: Name | int = 0
    data: str | tuple[Name, ...] = ""
    """Its text, or an element's namespace declarations."""


class Formula(NamedTuple):
    """Instructions that leave one value. They name each register by its `Register`, not by its slot.

    A MEASURE among them has the attribute to compute in place of a state and slots.
    """

    code: tuple[Instruction, ...]
    waits_for: tuple[Register, ...] = ()


@dataclass(frozen=True)
class Computed:
    """An event whose text is the value of a formula."""

    kind: Kind | Control
    name: Name | int | None
    """None for the name of the event being read."""
    formula: Formula


@dataclass(frozen=True)
class Attributes:
    """The attributes of the tag being read that pass a test: as they are, as text, or as marked items."""

    kind: Kind
    mark: int = 0
    tests: tuple[NameTest, ...] = ()


@dataclass(frozen=True)
class Replay:
    """What another register has been given so far; or, if it waits, all that it will be given too."""

    register: Register
    waits: bool = False
    kind = None


@dataclass(frozen=True)
class Lane:
    """All that a DISPATCHER will send by one of its lanes."""

    dispatcher: Register
    lane: int
    kind = None


@dataclass(frozen=True)
class Measured:
    """Not an event, but the final value of the fold that it is written to."""

    formula: Formula
    kind = None


Label = Shape | Same | Constant | Computed | Attributes | Replay | Lane | Measured

END = Constant(Kind.CLOSE)
ITEM = Constant(Kind.MARK)
CONTAINERS = (Kind.OPEN, Kind.DOCUMENT)
