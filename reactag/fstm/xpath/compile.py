"""Compiles expressions to Plans and paths to Selections. Each value's type is known, and converted, now.

A path is streamed if the Router can do that. If it refuses, the path is run on the tree of its record.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from reactag.errors import SpecError
from reactag.fstm.core.terms import Grammar, Transformation
from reactag.fstm.xpath.analysis import is_self, mentions, one_attribute, written_expression
from reactag.fstm.xpath.calls import MIRRORED, ON_NODES, as_condition, as_items, resolved, type_of
from reactag.fstm.xpath.comparisons import as_path, fails_when_missing, is_at_hand, nodes_that_settle
from reactag.fstm.xpath.extent import looks_back, reads_only_tags, stays_inside
from reactag.fstm.xpath.functions import COMPARISONS, FUNCTIONS, SAME_TEXT, Function, conversions
from reactag.fstm.xpath.grammar import Selecting
from reactag.fstm.xpath.ir import (
    Choice,
    Compute,
    Filter,
    Fold,
    Here,
    Ordinal,
    Plan,
    Selection,
    Size,
    Written,
    needs_position,
    scope_of,
)
from reactag.fstm.xpath.production import Form
from reactag.fstm.xpath.results import Described, Marks, Texts, Valued
from reactag.fstm.xpath.rewrite import from_context
from reactag.fstm.xpath.routing import Demand, Router, with_scope
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.naming import NameTest
from reactag.kernel.machine.program import Control, Instruction, NamePart, Op, Sort
from reactag.structs import replace
from reactag.syntax.paths import (
    SELF,
    XSLT,
    Call,
    Expression,
    Literal,
    Path,
    Step,
    Union,
    calls,
    is_positional,
    shortened,
    starting_from,
)
from reactag.syntax.source import Source

if TYPE_CHECKING:
    from reactag.fstm.xpath.in_record import InRecord

T = TypeVar("T")

LARGEST_BY_CHOICE = 16 << 20
"""In bytes of events, the largest record that is held for a path which could also be streamed."""
_OF_A_NODE: dict[str, Instruction] = {
    "name": (Op.NAME, NamePart.WRITTEN),
    "local-name": (Op.NAME, NamePart.LOCAL),
    "namespace-uri": (Op.NAME, NamePart.URI),
    "generate-id": (Op.IDENTITY,),
    "base-uri": (Op.SOURCE,),
}
_PARENT = Step("parent", "node")
_LENGTH = Function(len, "l:n")
_WITH_SPACES = Function(" ".join, "l:s")
_READ_NUMBER = Function(lambda text: float(text or "nan"), "s:n")


class Planner:
    def __init__(self, source: Source) -> None:
        self.router = Router(source, self._predicate, self._apart)
        self.owner: object = None
        """The rule that is being compiled."""
        self._identifies = False
        self._on_trees: list[tuple[object, str]] = []
        self._folds: dict[tuple[object, ...], Plan] = {}
        self._attributes: dict[NameTest, Here] = {}
        self._step: Step | None = None
        """In a predicate: its step, with the predicates before it."""
        self._is_inner = False
        """Whether this is a part of a path that can go to the tree as a whole."""

    def transformation(self, grammar: Grammar) -> Transformation:
        """Return the grammar with what the machine must know of all that was compiled here."""
        return Transformation(
            grammar, tuple(self.router.tests), Selecting, self._identifies, tuple(self._on_trees)
        )

    # Values

    def plan(self, expression: Expression, wanted: str) -> Plan:
        """Compile the expression to a string, number, boolean or list: `wanted` is s, n, b or l."""
        expression = from_context(expression)
        match expression:
            case Union():
                return self._of_path(expression, wanted)
            # The machine computes all of a call's arguments, but one that is not needed must not be parsed.
            case Call("if" | "and" | "or" | "parse-xml") if mentions(expression, "parse-xml"):
                return self._on_tree(expression, wanted)
            case Call("if", (condition, chosen, otherwise)):
                parts = self.plan(condition, "b"), self.plan(chosen, wanted), self.plan(otherwise, wanted)
                return Compute(((Op.CHOOSE,),), parts)
            case Call() if wanted != "b":
                as_text = "l" if wanted == "l" else "s"
                if shared := self.at_parent(expression, lambda inner: self.plan(inner, as_text)):
                    is_numeric = wanted == "n" and type_of(expression, self.router.source) == "n"
                    return (
                        _applied(_READ_NUMBER, shared) if is_numeric else _converted(shared, as_text, wanted)
                    )
        return _converted(*self._typed(expression, wanted), wanted)

    def at_parent(self, call: Call, compile_text: Callable[[Expression], Plan]) -> Plan | None:
        """Compile a call like `count(../line)` to be computed by the parent, and not by each child."""
        function = FUNCTIONS.get(call.name)
        if not self.router.level or not (call.name == "count" or (function and function.takes[:1] == "l")):
            return None
        match call.arguments:
            case (Union((Path(absolute=False) as path,)), *others) if not mentions(call, "current"):
                first, *rest = shortened(path).steps or (None,)
                if first == _PARENT and rest and all(isinstance(each, Literal) for each in others):
                    with self.router.at_level(self.router.level - 1):
                        inner = Union((replace(path, steps=tuple(rest)),), path.at)
                        plan = compile_text(replace(call, arguments=(inner, *others)))
                    demand = Demand(Valued(plan), scope_of(plan))
                    return Fold(Sort.FIRST, self.router.selection(Union((Path((_PARENT,)),)), demand))
        return None

    def _typed(self, expression: Literal | Call, wanted: str) -> tuple[Plan, str]:
        match expression:
            case Literal(str(text)):
                return Compute(((Op.STRING, text),)), "s"
            case Literal(number):
                return _number(float(number)), "n"
            case Call(name, (left, right)) if name in MIRRORED:
                if plan := self._early_comparison(name, left, right):
                    return plan, "b"
            case Call(name) if name in ON_NODES:
                given = type_of(expression, self.router.source)
                return self._on_nodes(expression), given
            case Call("sum", (Union() as nodes,)):
                return self._fold(Sort.SUM, nodes, Texts(), expression, "n"), "n"
            case Call("or") if either := as_path(expression):
                return self._of_path(either, "b"), "b"
        assert isinstance(expression, Call)
        function, arguments = resolved(expression, self.router.source)
        function = function.as_list() if function.needs_items and wanted in "sl" else function
        return self._apply(function, arguments), function.gives

    def _apply(self, function: Function, arguments: Sequence[Expression]) -> Plan:
        return _applied(function, *map(self.plan, arguments, function.takes))

    def _on_nodes(self, call: Call) -> Plan:
        name, nodes = call.name, call.arguments[0] if call.arguments else SELF
        if name == "position":
            return Ordinal.POSITION
        if name == "last":
            return self._last(call)
        if name in ("exists", "empty"):
            found = (
                self.plan(nodes, "b")
                if isinstance(nodes, Union)
                else _converted(self.plan(nodes, "l"), "l", "b")
            )
            return found if name == "exists" else Compute(((Op.NOT,),), (found,))
        if type_of(nodes, self.router.source) != "l":
            raise self.router.source.error(nodes.at, f"`{name}()` takes a path")
        self._identifies |= name == "generate-id"
        if not isinstance(nodes, Union):
            return _applied(_LENGTH, self.plan(nodes, "l")) if name == "count" else self._on_tree(call, "s")
        if name == "count":
            return self._fold(Sort.COUNT, nodes, Marks(), call, "n")
        if is_self(nodes):
            return Here(_OF_A_NODE[name])
        return self._fold(Sort.FIRST, nodes, Described(_OF_A_NODE[name]), call, "s")

    def _of_path(self, nodes: Union, wanted: str) -> Plan:
        name = one_attribute(nodes)
        if wanted == "b" and name:
            return Here((Op.HAS_ATTRIBUTE, (name,)), is_text=False)
        if wanted == "b":
            return _number(1.0) if is_self(nodes) else self._fold(Sort.COUNT, nodes, Marks(), nodes, "b")
        if wanted == "l":
            return self._fold(Sort.LIST, nodes, Texts(), nodes, "l")
        if name:
            return _converted(self._attributes.setdefault(name, Here((Op.ATTRIBUTE, (name,)))), "s", wanted)
        return _converted(self._fold(Sort.FIRST, nodes, Texts(), nodes, "s"), "s", wanted)

    def _fold(self, sort: Sort, nodes: Union, form: Form, expression: Expression, wanted: str) -> Plan:
        """Compile the fold of a path, which is the expression's value in the wanted type."""
        key = expression, wanted, self.router.level, self._is_inner, self.router.is_root, self.owner
        if key not in self._folds:
            demand = Demand(form, first_only=sort is Sort.FIRST or wanted == "b")
            of_leaf = Here((Op.PAYLOAD,)) if expression == SELF and wanted == "s" else None
            self._folds[key] = self._streamed_or_held(
                expression,
                lambda is_inner: Fold(
                    sort, self._streamed(nodes, demand, is_inner), int(wanted == "b"), of_leaf
                ),
                lambda in_record: in_record.value(expression, wanted),
            )
        return self._folds[key]

    # Selections

    def selection(self, nodes: Union, demand: Demand) -> Selection:
        started = from_context(nodes)
        assert isinstance(started, Union)
        match started.paths:
            case (Path((Step(of=Call("if") as call, predicates=()),)),):
                if choice := self._choice(call, demand):
                    return choice
            case (Path((Step(of=Call(name) as call, predicates=()),)),) if name != "parse-xml" and as_items(
                call
            ):
                return self._strings(call, demand)
        return self._streamed_or_held(
            started,
            lambda is_inner: self._streamed(started, demand, is_inner),
            lambda in_record: in_record.selection(started, demand),
        )

    def _choice(self, call: Call, demand: Demand) -> Selection | None:
        """Compile an `if` between paths, unless its condition cannot be known by reading ahead."""
        condition, *branches = call.arguments
        is_at_hand = (
            self.router.level == 0 or stays_inside(condition) or reads_only_tags(Call("not", (condition,)))
        )
        if calls(condition, "last") or not is_at_hand:
            return None
        with self.router.at_level(0):
            test = self.plan(condition, "b")
        chosen, otherwise = (
            self.selection(items, demand) if (items := as_items(each)) else self._strings(each, demand)
            for each in branches
        )
        return with_scope(Selection((), demand.form, demand.needs, instead=Choice(test, chosen, otherwise)))

    def _strings(self, expression: Expression, demand: Demand) -> Selection:
        """Compile the selection of some strings, or of one value. Each gives what an attribute gives."""
        like = demand.form.attributes
        if like is None and demand.needs is not None:
            nodes = starting_from(expression)
            return self._streamed_or_held(
                nodes, _refuse(nodes, self.router.source), lambda t: t.selection(nodes, demand)
            )
        plan = self.plan(expression, "l")
        if like and like.kind is Kind.MARK:
            output = Written(Control.ITEMS, like.mark, plan)
        else:
            output = Written(Kind.TEXT, 0, _applied(_WITH_SPACES, plan))
        return with_scope(Selection((), demand.form, demand.needs, instead=output))

    def _streamed(self, nodes: Union, demand: Demand, is_inner: bool) -> Selection:
        """Compile a path for the machine.

        A predicate that goes up, as in `a[../b]`, sees only what has gone by, and a later `b` is an error. So
        such a path goes to the tree after all, unless it leaves the record or the record is too large.
        """
        streamed, level = self.router.selection(nodes, demand), self.router.level
        if is_inner or not looks_back(nodes, level, self.router.is_root):
            return streamed
        try:
            in_record = self._in_record(
                nodes, self.router.source.error(nodes.at, "it needs the whole record")
            )
            held = in_record.selection(nodes, demand)
            tests = [] if level else [Here((Op.FITS, LARGEST_BY_CHOICE), is_text=False)]
            test = [*tests, _number(1.0) if stays_inside(nodes, level) else in_record.stays_inside(nodes)]
        except SpecError:
            self._on_trees.pop()
            return streamed
        choice = Choice(Compute(((Op.AND,),), tuple(test)) if tests else test[0], held, streamed)
        return with_scope(Selection((), demand.form, demand.needs, instead=choice))

    # The tree

    def _streamed_or_held(
        self, expression: Expression, streamed: Callable[[bool], T], held: Callable[["InRecord"], T]
    ) -> T:
        """Compile for the machine, or else for the smallest tree that holds all that the expression reads."""
        is_inner, self._is_inner = self._is_inner, True
        marks = len(self.router.ascents), len(self._folds), len(self._on_trees)
        try:
            return streamed(is_inner)
        except SpecError as refusal:
            if is_inner and not stays_inside(expression):
                raise
            for made, size in (self.router.ascents, marks[0]), (self._folds, marks[1]):
                while len(made) > size:  # or the machine would keep values for a path that it never reads
                    made.popitem()
            del self._on_trees[marks[2] :]
            return held(self._in_record(expression, refusal))
        finally:
            self._is_inner = is_inner

    def _on_tree(self, call: Call, wanted: str) -> Plan:
        refuse = _refuse(call, self.router.source)
        return self._streamed_or_held(call, refuse, lambda in_record: in_record.value(call, wanted))

    def _in_record(self, expression: Expression, refusal: SpecError) -> "InRecord":
        from reactag.fstm.xpath.in_record import InRecord

        self._identifies |= mentions(expression, "generate-id")
        self._on_trees.append((self.owner, written_expression(expression)))
        return InRecord(
            self.router, self.plan, self.transformation, self.router.is_root and self._step is None, refusal
        )

    # Comparisons

    def _early_comparison(self, operator: str, left: Expression, right: Expression) -> Plan | None:
        """Compile a comparison that needs less than all the texts of both sides, if this is one."""
        if operator in (">", ">="):
            operator, left, right = MIRRORED[operator], right, left
        if (plan := self._comparison_with_last(operator, left, right)) is not None:
            return plan
        if (nodes := as_path(Call(operator, (left, right)))) is not None:
            return self._of_path(nodes, "b")
        sides = left, right
        paths = [side for side in sides if isinstance(side, Union)]
        types = {type_of(side, self.router.source) for side in sides if not isinstance(side, Union)}
        if not paths or not all(map(is_at_hand, paths)) or types & {"b", "l"}:
            return None
        as_text = operator in SAME_TEXT and "n" not in types
        plan = self._apply(SAME_TEXT[operator] if as_text else COMPARISONS[operator], sides)
        for path in paths:
            if not is_self(path) and not fails_when_missing(operator, sides):
                plan = Compute(((Op.AND,),), (self._of_path(path, "b"), plan))
        return plan

    # Predicates and positions

    def _predicate(self, predicate: Expression, step: Step) -> Filter:
        if self._is_inner and mentions(predicate, "current"):
            hint = "a look-up is written as in `/feed/unit[@id = current()/@unit]/name`"
            raise self.router.source.error(
                predicate.at, "`current()` cannot be used here, outside the record", hint
            )
        outer, self._step = self._step, step
        try:
            test = self.plan(as_condition(predicate, self.router.source), "b")
        finally:
            self._step = outer
        return Filter(test, needs_position(test) and step.axis != "self", equals=self._equality(predicate))

    def _apart(self, expression: Expression, wanted: str) -> Plan:
        """Compile an expression that the Router has taken out of a path."""
        outer, self._step = self._step, None
        try:
            return self.plan(expression, wanted)
        finally:
            self._step = outer

    def _equality(self, predicate: Expression) -> tuple[Here | Fold, str] | None:
        match predicate:
            case Call(
                "=",
                (Union((path,)) as nodes, Literal(str(text))) | (Literal(str(text)), Union((path,)) as nodes),
            ):
                is_plain = all(
                    step.axis in ("self", "child", "attribute") and not step.predicates for step in path.steps
                )
                if text and is_plain and not path.absolute:
                    subject = self._of_path(nodes, "s" if one_attribute(nodes) else "l")
                    assert isinstance(subject, Here | Fold)
                    return subject, text
        return None

    def _last(self, call: Call, limit: int = 0) -> Plan:
        """Compile `last()`. With a limit, no more than that many nodes after this one are counted."""
        if self._step is None:
            return Ordinal.LAST
        following = self._still_to_come(self._step, call, limit)
        if isinstance(following, Fold) and not limit:
            return Size(following)
        return Compute(((Op.ADD,),), (Ordinal.POSITION, following))

    def _comparison_with_last(self, operator: str, left: Expression, right: Expression) -> Plan | None:
        """Compile `position() = last() - 1` and `last() > 2`, which a few nodes ahead decide."""
        for end, other in (left, right), (right, left):
            limit = nodes_that_settle(end, other)
            if limit is None or self._step is None or not isinstance(end, Call):
                continue
            short = self.plan(end.arguments[1], "n") if end.arguments else _number(0.0)
            pair: tuple[Plan, Plan]
            if isinstance(other, Literal):
                pair = Compute(((Op.SUBTRACT,),), (self._last(end, limit), short)), self.plan(other, "n")
            else:  # the position cancels out, so it need not be counted
                pair = self._still_to_come(self._step, end, limit), short
            return Compute(COMPARISONS[operator].code, pair if end is left else pair[::-1])
        return None

    def _still_to_come(self, step: Step, call: Call, limit: int) -> Plan:
        if step.axis == "self":
            return _number(0.0)
        if step.axis in ("child", "attribute") and not any(map(is_positional, step.predicates)):
            alike = self.router.selection(Union((Path((step,)),)), Demand(Marks()))
            assert alike.routes[0] is not None and alike.scope is not None
            # A probe does not bring the latest sibling up to date as it reads ahead.
            if not any(ascent.sort is Sort.LATEST for ascent in alike.scope.ascents):
                following = replace(alike.routes[0], axis="following-sibling")
                return Fold(Sort.COUNT, Selection((following,), Marks(), alike.scope), limit)
        message = "here `last()` works only among children or attributes, in a step's first position"
        raise self.router.source.error(call.at, message, XSLT)


def _refuse(expression: Expression, source: Source) -> Callable[[bool], Any]:
    """Return a way of streaming that always fails, for what only the tree can do."""

    def refuse(is_inner: bool) -> None:
        message = f"`{written_expression(expression)}` works only on nodes inside the record"
        raise source.error(expression.at, message, XSLT)

    return refuse


def _number(value: float) -> Plan:
    return Compute(((Op.NUMBER, value),))


def _applied(function: Function, *arguments: Plan) -> Plan:
    return Compute(function.code, arguments) if function.code else arguments[0]


def _converted(plan: Plan, given: str, wanted: str) -> Plan:
    for conversion in conversions(given, wanted):
        plan = _applied(conversion, plan)
    return plan
