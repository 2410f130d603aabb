"""Compiled rules. They choose the rule that a node gets, and make the term of its template."""

from reactag.fstm.core.labels import CONTAINERS, Computed, Constant
from reactag.fstm.core.terms import EMPTY, Make, Term, cat, tree
from reactag.fstm.xpath.ir import Move, Plan, Selection
from reactag.fstm.xpath.production import Focus, Visit
from reactag.fstm.xpath.results import text_of
from reactag.fstm.xpath.selecting import passes, select
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import Name
from reactag.kernel.machine.program import Bracket
from reactag.structs import dataclass, field


@dataclass(frozen=True)
class Value:
    """A text, or an attribute: with no name, the one that is being read."""

    kind: Kind
    name: Name | int | None
    plan: Plan


@dataclass(frozen=True)
class Own:
    """The node itself, without what is in it."""

    local: str | None = None


@dataclass(frozen=True)
class Tag:
    label: Constant | Own
    attributes: tuple["Piece", ...]
    content: tuple["Piece", ...]
    loose: bool = False
    """Its attributes may repeat or come late."""
    optional: bool = False


Piece = Constant | Value | Own | Tag | Selection


@dataclass(frozen=True, eq=False)
class Template:
    pieces: tuple[Piece, ...] = ()
    """What a node gives in content."""
    in_tag: tuple[Piece, ...] = ()
    """What an attribute gives in its element's tag."""
    from_tag: tuple[Piece, ...] = ()
    """What an attribute gives at the start of its element's content."""


@dataclass(eq=False)
class Case:
    ends: tuple[Move | None, ...]
    """The last step of each of the pattern's paths; None for `/`."""
    rule: object
    template: Template = Template()


@dataclass(eq=False)
class Mode:
    cases: list[Case] = field(default_factory=list)
    otherwise: Template = Template()


@dataclass(frozen=True)
class Apply:
    """The form that applies rules."""

    mode: Mode
    to_attributes: tuple[Mode, ...] = ()
    """The modes whose rules are tried on an attribute. With none, it gives its text."""
    from_tag: bool = False
    attributes = None

    def term(self, visit: Visit, focus: Focus) -> Term:
        if visit.node.kind is not Kind.ATTRIBUTE:
            return instantiate(_choose(visit, focus, (self.mode,)).pieces, visit, focus)
        if not self.to_attributes:
            return text_of(visit)
        template = _choose(visit, focus, self.to_attributes)
        return instantiate(template.from_tag if self.from_tag else template.in_tag, visit, focus)


def _choose(visit: Visit, focus: Focus, modes: tuple[Mode, ...]) -> Template:
    context = focus.context
    tracks = {track.move: track for track in context.tracks}

    def matches(end: Move | None) -> bool:
        if end is None:
            return visit.node.kind is Kind.DOCUMENT
        return end in tracks and passes(visit, tracks[end], context)

    for mode in modes:
        for case in mode.cases:
            if any(map(matches, case.ends)):
                visit.node.event.matched.add(case.rule)
                return case.template
    return modes[0].otherwise


def instantiate(pieces: tuple[Piece, ...], visit: Visit, focus: Focus) -> Term:
    return cat(*(_term(piece, visit, focus) for piece in pieces))


def _term(piece: Piece, visit: Visit, focus: Focus) -> Term:
    match piece:
        case Selection():
            return select(visit, piece, focus)
        case Constant():
            return tree(piece)
        case Value(kind, name, plan):
            return tree(Computed(kind, name, visit.formula(plan, focus)))
        case Own(local):
            return tree(visit.node.label if local is None else visit.node.renamed(local))
        case Tag(label=Own() as own) if visit.node.kind not in CONTAINERS:
            return _term(own, visit, focus)
        case Tag(label=Own()) if visit.node.kind is Kind.DOCUMENT:
            return instantiate(piece.content, visit, focus)
    return _element(piece, visit, focus)


def _element(tag: Tag, visit: Visit, focus: Focus) -> Term:
    attributes = [_term(piece, visit, focus) for piece in tag.attributes]
    loose = tag.loose or any(map(_is_late, attributes))
    opened = _term(tag.label, visit, focus)
    assert isinstance(opened, Make)
    inside = cat(*attributes, _bracket(Bracket.WHOLE, loose), instantiate(tag.content, visit, focus))
    return cat(
        _bracket(Bracket.OPTIONAL, tag.optional), _bracket(Bracket.LOOSE, loose), tree(opened.label, inside)
    )


def _is_late(term: Term) -> bool:
    return isinstance(term, Make) and isinstance(term.label, Computed) and bool(term.label.formula.waits_for)


def _bracket(bracket: Bracket, needed: bool) -> Term:
    return tree(Constant(Kind.TAG_END, bracket)) if needed else EMPTY
