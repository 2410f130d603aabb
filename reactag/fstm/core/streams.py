"""The grammars that parse a stream of events into a tree, and unparse a tree into a stream.

They are Figures 4 and 5 of Nakano and Nishimura, with leaves, and with concatenation for unparsing.
"""

from collections.abc import Collection
from itertools import pairwise

from reactag.fstm.core.labels import CONTAINERS, END, Shape
from reactag.fstm.core.terms import (
    CHILDREN,
    EMPTY,
    REST,
    RESULT,
    SIBLINGS,
    THIS,
    Attribute,
    Equations,
    Make,
    Node,
    Ref,
    Term,
    tree,
)
from reactag.kernel.batch.batch import Kind
from reactag.structs import dataclass

ENDS = (Kind.CLOSE, Kind.END_DOCUMENT)
NIL = Make(Shape.NIL)


@dataclass(frozen=True)
class Parse:
    """Attribute 0 is the forest that starts here, and attribute n the one after the n-th unmatched end tag.

    Given a depth, this is the paper's grammar, whose inherited attributes -n check that tags balance.
    With none, the machine's stack does both jobs, so only the top of it appears in the rules.
    """

    depth: int = 0

    @property
    def synthesized(self) -> range:
        return range(max(self.depth, 1) + 1)

    @property
    def inherited(self) -> range:
        return range(-self.depth, 0)

    def start(self) -> Equations:
        return {RESULT: Ref(REST, 0)}

    def production(self, node: Node, wanted: Collection[Attribute]) -> Equations:
        rules: Equations
        below = range(1, self.depth)
        if node.kind is Shape.NIL:
            rules = {Ref(THIS, 0): EMPTY}
        elif node.kind in CONTAINERS:
            rules = {Ref(THIS, 0): tree(node.label, Ref(REST, 0), Ref(REST, 1))}
            rules |= {Ref(THIS, n): Ref(REST, n + 1) for n in below}
            rules |= {Ref(REST, -n - 1): Ref(THIS, -n) for n in below}
            rules |= {Ref(REST, -1): EMPTY} if self.depth else {}
        elif node.kind in ENDS:
            rules = {Ref(THIS, 0): Ref(THIS, -1) if self.depth else EMPTY, Ref(THIS, 1): Ref(REST, 0)}
            rules |= {Ref(THIS, n + 1): Ref(REST, n) for n in below}
            rules |= {Ref(REST, -n): Ref(THIS, -n - 1) for n in below}
        else:
            rules = {Ref(THIS, 0): tree(node.label, EMPTY, Ref(REST, 0))}
            rules |= {Ref(THIS, n + 1): Ref(REST, n + 1) for n in range(self.depth)}
            rules |= {Ref(REST, n): Ref(THIS, n) for n in self.inherited}
        return rules


EVENTS, AFTER = "events", "after"


class Unparse:
    """A forest's EVENTS are its own and then those that come AFTER it."""

    synthesized = (EVENTS,)
    inherited = (AFTER,)

    def start(self) -> Equations:
        return {RESULT: Ref(1, EVENTS), Ref(1, AFTER): NIL}

    def production(self, node: Node, wanted: Collection[Attribute]) -> Equations:
        if node.kind is Shape.EMPTY:
            return {Ref(THIS, EVENTS): Ref(THIS, AFTER)}
        if node.kind in (Shape.CAT, Kind.DOCUMENT):  # the machine itself writes a document's two events
            places = range(1, node.arity + 1)
            return {
                Ref(THIS, EVENTS): Ref(1, EVENTS),
                **{Ref(place, AFTER): Ref(following, EVENTS) for place, following in pairwise(places)},
                Ref(node.arity, AFTER): Ref(THIS, AFTER),
            }
        rules: Equations = {Ref(SIBLINGS, AFTER): Ref(THIS, AFTER)}
        rest: Term = Ref(SIBLINGS, EVENTS)
        if node.kind is Kind.OPEN:
            rules[Ref(CHILDREN, AFTER)], rest = Make(END, (rest,)), Ref(CHILDREN, EVENTS)
        rules[Ref(THIS, EVENTS)] = Make(node.label, (rest,))
        return rules
