"""What the machine runs: states, and for each event in a state a short list of instructions.

A Program hands out a transition when the machine first needs it, so states that no input reaches
are never built. Transitions are plain data.

The machine has a state, a stack of frames, and a stack of values for expressions. A frame is a mark
and a window of slots; a slot points at a register. A register is a run of events, of a `Sort`: some
hold their events, others pass them on or fold them into a value. Each document starts in state
`Program.start` with the output register in slot 0. State `IDLE` skips to the end of the open element.

The machine itself copies DOCUMENT and END_DOCUMENT to the output, before and after their transitions,
and DOCTYPE, which has none.
"""

from collections.abc import Sequence
from enum import IntEnum, auto
from typing import Any, NamedTuple, Protocol

from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest

IDLE = 0


class Op(IntEnum):
    """An instruction is a tuple of an Op and the operands in its comment."""

    # Ending a transition.
    NEXT = auto()  # state: go on to the next event
    NEXT_IN_TAG = auto()  # state: likewise, but if no attribute follows, to a TAG_END first
    NEXT_BY_TAG = auto()  # state, other: go on to the next event; in the other state, if that is no attribute
    NEXT_PAST_TAG = auto()  # state: go on to the next event that is no attribute
    NEXT_PAST_LEAF = auto()  # state: go on to the event after this one, which is the CLOSE of a LEAF
    AGAIN = auto()  # state: take the same event in that state
    RETURN = auto()  # pop a frame, and take the same event in the state that is its mark
    BRANCH = auto()  # pop a value, and go on with the transition that has it as one more answer
    PROBE = auto()  # state, slots: run ahead from this event until an ANSWER in slot 0 settles; BRANCH on it
    SWITCH = auto()  # sorted texts: pop a text; its number among them, from 1, or else 0, is one more answer
    FAIL = auto()  # function: raise function(name of the event's node, its payload as text)

    # Frames.
    PUSH = auto()  # mark, count: keep the first `count` slots in a frame; the rest become slots 0...
    POP = auto()  # undo a PUSH, so that the frame's slots come first again
    ARRANGE = auto()  # slots: put these in slots 0...

    # Registers.
    NEW = auto()  # slot, sort, operand
    JOIN = auto()  # slot, other: append the other, a HOLD register, and free it
    SEAL = auto()  # slot: nothing more will be written to this register, which is not a HOLD
    RELEASE = auto()  # slot: nobody will read it any more
    LISTEN = auto()  # slot, other: append all that the other, a TEE or PAST register, has or will be given
    RECALL = auto()  # slot, other: append what the other, a PAST register, has been given so far
    LINK = auto()  # slot, other: recalling this PAST register recalls the other first
    ATTACH = auto()  # slot, other, number: append all that the other, a DISPATCHER, sends by that lane
    SETTLE = auto()  # slot: pop a value, and make it the result of this fold
    REMEMBER = auto()  # slot: pop a number, and keep it beside this register's own, for REMEMBERED

    # Writing to a register.
    COPY = auto()  # slot: the event
    COPY_SCOPED = auto()  # slot: the event; an OPEN declares all namespaces in scope
    RENAME = auto()  # slot, name: the event, with the local part of that name
    EMIT = auto()  # slot, kind, name or number, declarations or text: a constant event
    WRITE = auto()  # slot, kind, name or None for the event's own: with a popped text; a MARK, if popped true
    DEFER = auto()  # slot, kind, name, slots, instructions: WRITE their value once those registers settle
    ATTRIBUTES = auto()  # slot, name tests, kind, number: each as ATTRIBUTE, TEXT, or TEXT and that MARK

    # Shortcuts, which do the work of several transitions where the input allows, and otherwise nothing.
    # slot or -1, name tests, whether texts between them are included, mark, count, state, mark, count:
    # copy elements to that register, or pass over them, up to a name that passes a test. One that is left
    # open gets a frame as by PUSH: the outermost with the first mark and count, and others with the second.
    # Inside them the machine is in that state. If there were any, the transition ends.
    RUN = auto()
    SKIP = auto()  # if the input has all of this element, pass over it and end the transition
    LEAF = auto()  # whether attributes are allowed, instructions: run them if the element has just one text
    # whether attributes are allowed, slot, number or -1, state: the two commonest kinds of LEAF. Write the
    # text and a MARK of that number, or for -1 the whole element, and go on in that state.
    TAKE_LEAF = auto()
    ONWARD = auto()  # in a LEAF: go from the OPEN to the TEXT, or from that to the CLOSE

    # Reading ahead. The first two may start the transition over, so they come before anything with an effect.
    WHOLE = auto()  # wait until this TEXT event is its whole text node
    AWAIT = auto()  # size: wait until the input has this node's end, or that many bytes of it if not 0
    MEASURE = auto()  # sort, operand, state, slots: as PROBE, with a fold of that sort; push its value

    # Values that the machine knows of the node being read. A deferred value cannot use these.
    FITS = auto()  # size: whether the node has at most that many bytes of events
    RECORD = auto()  # the node's events and its ancestors' tags, which CALL passes as a `Tree`
    POSITION = auto()  # a number that grows with each event of the input
    AMONG = auto()  # slot: whether the register's text, sorted 64-bit positions, has this node's
    IDENTITY = auto()  # what generate-id() gives
    SOURCE = auto()  # the name of the document's source

    # Values. Strings, numbers and booleans (0 or 1) are told apart by the compiler, not at run time.
    STRING = auto()  # text
    NUMBER = auto()  # number
    PAYLOAD = auto()  # the event's text
    NAME = auto()  # part: of the event's name
    ATTRIBUTE = auto()  # name tests: the first such attribute's value, or ""
    HAS_ATTRIBUTE = auto()  # name tests
    TEXT_OF = auto()  # slot: the text that the register has folded
    NUMBER_OF = auto()  # slot: the number that the register has folded
    REMEMBERED = auto()  # slot: the number that REMEMBER gave the register, or 0
    LOOK_UP = auto()  # slot: pop the keys for an INDEX, or a position for a LATEST, and push the events found
    # function, signature: call Python. "sn:b" is (str, float) -> bool. The other letters are l for a list of
    # texts, e for bytes, t for a `Tree`, and m for the message's envelope, which is not taken from the stack.
    CALL = auto()

    # On the top value.
    TO_NUMBER = auto()
    TO_STRING = auto()  # of a number
    TO_WORD = auto()  # of a boolean: "true" or "false"
    LENGTH = auto()
    IS_BLANK = auto()
    NORMALIZE_SPACE = auto()
    FLOOR = auto()
    ROUND = auto()
    TRUTH = auto()  # of a number
    NOT = auto()

    # On the top two.
    CONCAT = auto()
    BEFORE = auto()  # the text before a part of it
    AFTER = auto()
    SAME_TEXT = auto()
    CONTAINS = auto()
    STARTS_WITH = auto()
    ENDS_WITH = auto()
    AND = auto()
    OR = auto()
    EQUAL = auto()
    LESS = auto()
    AT_MOST = auto()
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    MODULO = auto()

    # On the top three.
    SUBSTRING = auto()  # a text, a start and a length
    CHOOSE = auto()  # a boolean, the value if it is true, and the value if it is false


ON_REGISTERS = frozenset({Op.TEXT_OF, Op.NUMBER_OF, Op.REMEMBER, Op.REMEMBERED, Op.LOOK_UP, Op.AMONG})
"""The instructions of a formula whose operand is a slot."""


class Sort(IntEnum):
    """What a register does with its events. An item is a run of events that ends in a MARK."""

    HOLD = auto()  # keeps them until it is joined to another
    OUTPUT = auto()
    TEE = auto()  # passes them to each listener
    PAST = auto()  # keeps them for later readers, and refuses more after a RECALL; the operand is a `Past`
    FIRST = auto()  # settles on the text of the first item
    COUNT = auto()  # counts items, and settles early at the operand, if that is not 0
    SUM = auto()  # adds up the items' texts as numbers
    LIST = auto()  # gives the items' texts, each followed by a NUL
    ANSWER = auto()  # a probe's: settles on true at the first item, and on false if sealed without one
    DISPATCHER = auto()  # passes them to the listener that the last LANE named
    INDEX = (
        auto()
    )  # keeps entries by their keys, and refuses one whose key was looked up; the operand is a `Past`
    LATEST = auto()  # keeps the last two entries, whose keys are positions; the operand is a `Past`


class Control(IntEnum):
    """Kinds that only instructions and registers know. They are numbered after those of `Kind`."""

    LANE = 32  # tells a DISPATCHER where the next events go; its name is the lane's number
    KEYS = auto()  # in an entry, ends the text that lists its keys; its events follow
    END_ENTRY = auto()
    EVENTS = auto()  # for WRITE and DEFER: the value is a run of events
    ITEMS = auto()  # likewise: the value is a list of texts, and each is followed by a MARK with that name


class NamePart(IntEnum):
    WRITTEN = auto()
    LOCAL = auto()
    URI = auto()


class Bracket(IntEnum):
    """The name of a TAG_END in the output. These tell the machine about a start tag, and go no further."""

    WHOLE = 0  # ends a LOOSE tag
    LOOSE = 1  # the tag that follows may get its attributes late, or twice; the last of each wins
    OPTIONAL = 2  # the element that follows is left out if nothing comes inside it


class Past(NamedTuple):
    """How a register keeps what an upward path selects."""

    path: str
    """The path as written, for the error if something turns up late."""
    first_only: bool
    """Whether only the first item matters, so that later ones are no fault."""
    waits: bool = False
    """Whether its readers wait for all of it, rather than take what has gone by."""
    first_entry: bool = False
    """Whether an INDEX keeps only the first entry for each key."""


Instruction = tuple[Any, ...]


class Symbol(NamedTuple):
    """All that a transition knows of its event."""

    kind: Kind
    tests: frozenset[NameTest] = frozenset()
    """Those of the Program's tests that the event's name passes."""
    mark: int = 0
    """For CLOSE and END_DOCUMENT, the mark of the top frame: 0 if none was pushed, in this run or probe."""


class Program(Protocol):
    @property
    def start(self) -> int: ...

    @property
    def tests(self) -> Sequence[NameTest]: ...

    def transition(self, state: int, symbol: Symbol, answers: tuple[Any, ...]) -> Sequence[Instruction]:
        """Return the instructions after the last BRANCH, PROBE or SWITCH. `answers` are those so far."""
        ...
