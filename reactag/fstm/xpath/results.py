"""The forms that say what a selected node gives without any rule: its text, its name, a copy or a mark."""

from reactag.fstm.core.labels import CONTAINERS, Attributes, Computed, Constant, Formula, Same
from reactag.fstm.core.terms import CHILDREN, EMPTY, SIBLINGS, Ref, Term, cat, tree
from reactag.fstm.xpath.ir import Plan, Scope, Selection
from reactag.fstm.xpath.production import Context, Focus, Form, Visit
from reactag.kernel.batch.batch import Kind
from reactag.kernel.machine.program import Instruction, Op
from reactag.structs import dataclass, replace

OWN_TEXT = Formula(((Op.PAYLOAD,),))


class _AllText:
    def rule(self, visit: Visit) -> Term:
        own = text_of(visit) if visit.node.kind in (Kind.OPEN, Kind.TEXT) else EMPTY
        return cat(own, Ref(SIBLINGS, self))


class _Verbatim:
    def rule(self, visit: Visit) -> Term:
        if visit.node.kind is Kind.TAG_END:
            return Ref(SIBLINGS, self)
        return tree(
            visit.node.label,
            Ref(CHILDREN, self) if visit.node.kind is Kind.OPEN else EMPTY,
            Ref(SIBLINGS, self),
        )


_ALL_TEXT, _VERBATIM = _AllText(), _Verbatim()


def text_of(visit: Visit) -> Term:
    """Return the node's string value, which is passed on as it comes."""
    if visit.node.kind in CONTAINERS:
        return Ref(CHILDREN, _ALL_TEXT)
    return tree(visit.node.label if visit.node.kind is Kind.TEXT else Computed(Kind.TEXT, 0, OWN_TEXT))


def copy_of(visit: Visit) -> Term:
    """Return the node untouched, with the namespaces in scope, as `xsl:copy-of` gives it."""
    label = visit.node.label
    if label.kind is Kind.DOCUMENT:
        return Ref(CHILDREN, _VERBATIM)
    if isinstance(label, Same) and label.kind is Kind.OPEN:
        return tree(replace(label, scoped=True), Ref(CHILDREN, _VERBATIM))
    return tree(label)


def mark(number: int = 0) -> Term:
    return tree(Constant(Kind.MARK, number))


@dataclass(frozen=True)
class Texts:
    marked: bool = True
    """Whether each is an item, for a fold."""

    @property
    def attributes(self) -> Attributes:
        return Attributes(Kind.MARK if self.marked else Kind.TEXT)

    def term(self, visit: Visit, focus: Focus) -> Term:
        return cat(text_of(visit), mark() if self.marked else EMPTY)


@dataclass(frozen=True)
class Marks:
    attributes = Attributes(Kind.MARK)

    def term(self, visit: Visit, focus: Focus) -> Term:
        return mark()


@dataclass(frozen=True)
class Described:
    """One item for each node, whose text an instruction reads from the node's own event, such as its name."""

    instruction: Instruction
    attributes = None

    def term(self, visit: Visit, focus: Focus) -> Term:
        return cat(tree(Computed(Kind.TEXT, 0, Formula((self.instruction,)))), mark())


@dataclass(frozen=True)
class Valued:
    """One item for each node, whose text is the value of an expression there."""

    plan: Plan
    attributes = None

    def term(self, visit: Visit, focus: Focus) -> Term:
        return cat(tree(Computed(Kind.TEXT, 0, visit.formula(self.plan, focus))), mark())


@dataclass(frozen=True)
class Onward:
    """What another selection gives from each node."""

    selection: Selection
    attributes = None

    def term(self, visit: Visit, focus: Focus) -> Term:
        return visit.select(visit, self.selection, focus)


@dataclass(frozen=True)
class Copies:
    in_tag: bool = False
    """Anywhere else, an attribute gives its text."""

    @property
    def attributes(self) -> Attributes:
        return Attributes(Kind.ATTRIBUTE if self.in_tag else Kind.TEXT)

    def term(self, visit: Visit, focus: Focus) -> Term:
        return text_of(visit) if visit.node.kind is Kind.ATTRIBUTE and not self.in_tag else copy_of(visit)


@dataclass(frozen=True, eq=False)
class Document:
    """The attribute that is the whole result: what a form gives for the document node."""

    form: Form
    scope: Scope

    def rule(self, visit: Visit) -> Term:
        return tree(visit.node.label, self.form.term(visit, Focus(Context(self.scope))))
