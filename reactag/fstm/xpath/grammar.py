"""The attribute grammar of all selections, which joins those that search the same children into one.

A state has a link for each attribute, and a transition takes time for each link. So a record with n fields
would cost n times n, both to compile and to run. As one `Group`, the fields share one link. The group finds
by name the members that a node concerns, and a DISPATCHER sends what each selects to that member's place.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Protocol, cast

from reactag.fstm.core.labels import Constant, Lane, Shape
from reactag.fstm.core.registers import Composite, Fresh
from reactag.fstm.core.terms import (
    CHILDREN,
    EMPTY,
    RESULT,
    SIBLINGS,
    THIS,
    Attribute,
    Equations,
    Make,
    Node,
    Ref,
    Root,
    Term,
    cat,
    refs_in,
    tree,
)
from reactag.fstm.xpath.ir import Fold, Here
from reactag.fstm.xpath.production import Focus, Visit
from reactag.fstm.xpath.selecting import Select, select
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.program import Control, Sort
from reactag.structs import dataclass, replace

_FEWEST_IN_GROUP = 4
_FEWEST_IN_SWITCH = 4

_Member = tuple[int, Select]
"""A lane of the DISPATCHER, and what goes by it."""


class Synthesized(Protocol):
    """An attribute that knows its own semantic rule."""

    def rule(self, visit: Visit) -> Term: ...


@dataclass(frozen=True)
class Selecting:
    """The grammar of all such attributes. Each is empty on an empty forest."""

    goal: Attribute
    inherited = ()
    synthesized = ()

    def start(self) -> Equations:
        return {RESULT: Ref(1, self.goal)}

    def production(self, node: Node, wanted: Collection[Attribute]) -> Equations:
        if isinstance(node.kind, Shape):  # CAT comes only from a grammar that this one is fused with
            parts = range(1, node.arity + 1)
            return {Ref(THIS, each): cat(*(Ref(part, each) for part in parts)) for each in wanted}
        visit = Visit(node, select)
        for attribute in wanted:
            visit.equations[Ref(THIS, attribute)] = cast(Synthesized, attribute).rule(visit)
        return _grouped(visit.equations) if node.kind is Kind.OPEN else visit.equations


def may_be_grouped(*terms: Term) -> bool:
    return len({ref for term in terms for ref in refs_in(term) if _can_join(ref)}) >= _FEWEST_IN_GROUP


def _grouped(equations: Equations) -> Equations:
    if not may_be_grouped(*equations.values()):
        return equations
    dispatcher = Fresh(Sort.DISPATCHER)
    members: list[_Member] = []

    def in_lanes(term: Term) -> Term:
        if isinstance(term, Make):
            return Make(term.label, tuple(map(in_lanes, term.parts)))
        if not _can_join(term):
            return term
        members.append((len(members), cast(Select, term.attribute)))
        return tree(Lane(dispatcher, len(members) - 1))

    changed: Equations = {target: in_lanes(term) for target, term in equations.items()}
    return changed | {Root(dispatcher): Ref(CHILDREN, Group(tuple(members)))}


def _can_join(ref: Ref) -> bool:
    """Return whether it inherits nothing, gives its nodes in order, and lasts until the element ends."""
    member = ref.attribute
    if ref.place != CHILDREN or not isinstance(member, Select) or member.registers:
        return False
    scope, selection = member.context.scope, member.selection
    if scope.patterns or scope.ascents or selection.scope is None or selection.reverse or selection.outermost:
        return False
    return not any(track.counters or track.move.axis == "attribute" for track in member.tracks)


@dataclass(frozen=True, eq=False)
class Group(Composite):
    members: tuple[_Member, ...]

    def rule(self, visit: Visit) -> Term:
        terms: list[Term] = []
        inside: dict[int, Select | None] = {}
        following: dict[int, Select | None] = {}
        for lane, member in sorted(dict(self._concerned(visit)).items()):
            walk = member.walk(visit)
            if own := walk.own_terms():
                terms += tree(Constant(Control.LANE, lane)), *own
            inside[lane], following[lane] = walk.inside(), walk.following()
        below = self._descending.changed(inside) if visit.node.kind is Kind.OPEN else None
        after = self.changed(following)
        return cat(
            *terms,
            Ref(CHILDREN, below) if below and below.members else EMPTY,
            Ref(SIBLINGS, after) if after.members else EMPTY,
        )

    def changed(self, changes: dict[int, Select | None]) -> "Group":
        """Return the group with these lanes' members replaced, or taken out."""
        if all(self._by_lane.get(lane) == member for lane, member in changes.items()):
            return self
        members = sorted((self._by_lane | changes).items())
        return Group(tuple((lane, member) for lane, member in members if member))

    def _concerned(self, visit: Visit) -> Iterator[_Member]:
        """Yield the members whose steps the node may pass."""
        yield from self._by_name.get(None, ())
        passed = visit.node.event.passed_among(self._names)
        for test in sorted(passed, key=repr):  # questions are asked in the same order each time
            yield from self._by_name.get(test, ())
            for subject, by_text in (
                self._by_text.get(test, {}).items() if visit.node.kind is Kind.OPEN else ()
            ):
                yield from _switched(visit, subject, by_text)

    @cached_property
    def _names(self) -> frozenset[NameTest]:
        return frozenset(filter(None, [*self._by_name, *self._by_text]))

    @cached_property
    def _by_lane(self) -> dict[int, Select]:
        return dict(self.members)

    @cached_property
    def _descending(self) -> "Group":
        """What goes on among the children of an element that concerns no member."""
        members = []
        for lane, member in self.members:
            if tracks := tuple(track for track in member.tracks if track.move.axis.startswith("descendant")):
                members.append((lane, replace(member, tracks=tracks)))
        return self if tuple(members) == self.members else Group(tuple(members))

    @cached_property
    def _by_text(self) -> dict[NameTest, dict[Here | Fold, dict[str, list[_Member]]]]:
        """The members like `f[@n = '7']`, where there are many: by their name, subject and string."""
        found: dict[tuple[NameTest, Here | Fold], dict[str, list[_Member]]] = defaultdict(dict)
        for lane, member in self.members:
            move = member.tracks[0].move
            equals = move.filters[0].equals if move.filters and move.kinds == {Kind.OPEN} else None
            if len(member.tracks) == 1 and move.name and equals:
                found[move.name, equals[0]].setdefault(equals[1], []).append((lane, member))
        by_text: dict[NameTest, dict[Here | Fold, dict[str, list[_Member]]]] = defaultdict(dict)
        for (name, subject), texts in found.items():
            if len(texts) >= _FEWEST_IN_SWITCH:
                by_text[name][subject] = dict(sorted(texts.items()))
        return by_text

    @cached_property
    def _by_name(self) -> dict[NameTest | None, list[_Member]]:
        """The other members, by the names that they test. Those under None concern every node."""
        switches = (texts for subjects in self._by_text.values() for texts in subjects.values())
        switched = {lane for texts in switches for members in texts.values() for lane, _ in members}
        by_name = defaultdict(list)
        for lane, member in self.members:
            for track in member.tracks if lane not in switched else ():
                by_name[None if track.move.axis == "attribute" else track.move.name].append((lane, member))
        return by_name


def _switched(visit: Visit, subject: Here | Fold, by_text: dict[str, list[_Member]]) -> list[_Member]:
    """Return the members whose string the subject has, found by one question in place of one for each."""
    choices = list(by_text.values())
    focus = Focus(choices[0][0][1].context)
    texts = tuple(by_text) if isinstance(subject, Here) else tuple(f"{text}\0" for text in by_text)
    if answer := visit.switch(subject, texts, focus):
        return choices[answer - 1]
    if isinstance(subject, Fold) and visit.has_several(
        subject, focus
    ):  # then any of the strings may be there
        return [member for members in choices for member in members]
    return []
