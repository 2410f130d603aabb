"""Expressions to Plans. XPath has no variables here, so each value's type is known, and converted, now."""

from collections.abc import Sequence
from functools import reduce

from reactag.fstm.xpath import functions
from reactag.fstm.xpath.analysis import is_self, one_attribute
from reactag.fstm.xpath.calls import ON_NODES, check_count, resolved
from reactag.fstm.xpath.comparisons import (
    MIRRORED,
    as_path,
    fails_when_missing,
    is_at_hand,
    nodes_that_settle,
)
from reactag.fstm.xpath.functions import COMPARISONS, SAME_TEXT, Function
from reactag.fstm.xpath.ir import (
    Compute,
    Filter,
    Fold,
    Form,
    Here,
    Ordinal,
    Plan,
    Scope,
    Selection,
    needs_position,
)
from reactag.fstm.xpath.results import Marks, NameParts, Texts
from reactag.fstm.xpath.routing import Router
from reactag.kernel.batch.naming import XML_NAMESPACE, NameTest
from reactag.kernel.machine.program import NamePart, Op, Sort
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
    is_number,
    is_positional,
)
from reactag.syntax.source import Source

_NAME_PARTS = {"name": NamePart.WRITTEN, "local-name": NamePart.LOCAL, "namespace-uri": NamePart.URI}
_LANG = Step("attribute", "name", NameTest("xml:lang", XML_NAMESPACE))
_WITH_LANG = Step("ancestor-or-self", "name", None, (Union((Path((_LANG,)),)), Literal(1.0)))
_CONVERSIONS = {
    "sn": ((Op.TO_NUMBER,),),
    "sb": ((Op.LENGTH,), (Op.TRUTH,)),
    "ns": ((Op.TO_STRING,),),
    "nb": ((Op.TRUTH,),),
    "bs": ((Op.TO_WORD,),),
}


class Planner:
    def __init__(self, source: Source) -> None:
        self.router = Router(source, self._predicate)
        self._folds: dict[tuple[object, ...], Fold] = {}
        self._step: Step | None = None
        """In a predicate: its step, with the predicates before it."""

    def plan(self, expression: Expression, wanted: str) -> Plan:
        """The expression as a string, number or boolean: `wanted` is s, n or b."""
        if isinstance(expression, Union) and wanted == "b":
            return self._exists(expression)
        plan, given = self._typed(expression)
        conversion = _CONVERSIONS.get(given + wanted)
        return Compute(conversion, (plan,)) if conversion else plan

    def _typed(self, expression: Expression) -> tuple[Plan, str]:
        """The expression and its own type. A path is the text of its first node."""
        match expression:
            case Literal(str(text)):
                return Compute(((Op.STRING, text),)), "s"
            case Literal(number):
                return _number(float(number)), "n"
            case Union() if name := one_attribute(expression):
                return Here((Op.ATTRIBUTE, (name,))), "s"
            case Union():
                of_leaf = Here((Op.PAYLOAD,)) if is_self(expression) else None
                return self._fold(Sort.FIRST, expression, Texts(), of_leaf=of_leaf), "s"
            case Call(name, (left, right)) if name in MIRRORED:
                return self._comparison(name, left, right), "b"
            case Call(name) if name in ON_NODES:
                check_count(expression, *ON_NODES[name], self.router.source)
                return self._on_nodes(expression)
            case Call("concat", (_, _, _, *_) as parts):
                texts = [self.plan(part, "s") for part in parts]
                return reduce(lambda left, right: Compute(((Op.CONCAT,),), (left, right)), texts), "s"
            case Call("or") if either := as_path(expression):
                return self._exists(either), "b"
        function, arguments = resolved(expression, self.router.source)
        return self._apply(function, arguments), function.gives

    def _apply(self, function: Function, arguments: Sequence[Expression]) -> Plan:
        plans = tuple(map(self.plan, arguments, function.takes))
        return Compute(function.code, plans) if function.code else plans[0]

    # Paths

    def _on_nodes(self, call: Call) -> tuple[Plan, str]:
        name, arguments = call.name, call.arguments
        if name == "position":
            return Ordinal.POSITION, "n"
        if name == "last":
            return self._last(call), "n"
        if name == "lang":
            return self._apply(functions.LANGUAGE, (Union((Path((_WITH_LANG, _LANG)),)), arguments[0])), "b"
        nodes = arguments[0] if arguments else SELF
        if not isinstance(nodes, Union):
            self._typed(nodes)  # it may have a fault of its own to report
            raise self.router.source.error(nodes.at, f"`{name}()` takes a path")
        if name in _NAME_PARTS and is_self(nodes):
            return Here((Op.NAME, _NAME_PARTS[name])), "s"
        if name in _NAME_PARTS:
            return self._fold(Sort.FIRST, nodes, NameParts(_NAME_PARTS[name])), "s"
        if name == "count":
            return self._fold(Sort.COUNT, nodes, Marks()), "n"
        if name == "sum":
            return self._fold(Sort.SUM, nodes, Texts()), "n"
        separator = self.plan(arguments[1] if len(arguments) > 1 else Literal(""), "s")
        return Compute(functions.STRING_JOIN.code, (self._fold(Sort.LIST, nodes, Texts()), separator)), "s"

    def _exists(self, nodes: Union) -> Plan:
        if name := one_attribute(nodes):
            return Here((Op.HAS_ATTRIBUTE, (name,)), is_text=False)
        return _number(1.0) if is_self(nodes) else self._fold(Sort.COUNT, nodes, Marks(), limit=1)

    def _fold(
        self, sort: Sort, nodes: Union, form: Form, limit: int = 0, of_leaf: Here | None = None
    ) -> Fold:
        key = sort, nodes, form, limit, self.router.levels_in_record
        if key not in self._folds:
            first_only = sort is Sort.FIRST or limit == 1
            selection = self.router.selection(nodes, form, Scope(), first_only=first_only)
            self._folds[key] = Fold(sort, selection, limit, of_leaf)
        return self._folds[key]

    # Comparisons

    def _comparison(self, operator: str, left: Expression, right: Expression) -> Plan:
        if operator in (">", ">="):
            operator, left, right = MIRRORED[operator], right, left
        if (plan := self._comparison_with_last(operator, left, right)) is not None:
            return plan
        if (nodes := as_path(Call(operator, (left, right)))) is not None:
            return self._exists(nodes)
        sides, is_equality = (left, right), operator in SAME_TEXT
        types = "".join("l" if isinstance(side, Union) else self._typed(side)[1] for side in sides)
        if "b" in types and (is_equality or "l" in types):
            truths = [Call("boolean", (s,)) if is_equality or isinstance(s, Union) else s for s in sides]
            return self._apply(COMPARISONS[operator], truths)
        paths = [side for side in sides if isinstance(side, Union)]
        if not all(map(is_at_hand, paths)):
            return Compute(functions.any_pair(operator, types).code, tuple(map(self._all_values, sides)))
        as_text = is_equality and "n" not in types
        plan = self._apply(SAME_TEXT[operator] if as_text else COMPARISONS[operator], sides)
        for path in paths:
            if not is_self(path) and not fails_when_missing(operator, sides):
                plan = Compute(((Op.AND,),), (self._exists(path), plan))
        return plan

    def _all_values(self, side: Expression) -> Plan:
        return self._fold(Sort.LIST, side, Texts()) if isinstance(side, Union) else self._typed(side)[0]

    # Positions

    def _predicate(self, predicate: Expression, step: Step) -> Filter:
        if is_number(predicate):
            predicate = Call("=", (Call("position"), predicate))
        outer, self._step = self._step, step
        test = self.plan(predicate, "b")
        self._step = outer
        return Filter(test, counted=needs_position(test) and step.axis != "self")

    def _last(self, call: Call, limit: int = 0) -> Plan:
        """With a limit, no more than that many nodes after this one are counted."""
        if self._step is None:
            return Ordinal.LAST
        return Compute(((Op.ADD,),), (Ordinal.POSITION, self._still_to_come(self._step, call, limit)))

    def _comparison_with_last(self, operator: str, left: Expression, right: Expression) -> Plan | None:
        """`position() = last() - 1` and `last() > 2`, which are decided by looking a few nodes ahead."""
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
        if step.axis not in ("child", "attribute") or any(map(is_positional, step.predicates)):
            message = "`last()` works only among children or attributes, and in a step's first position"
            raise self.router.source.error(call.at, message, XSLT)
        alike = self.router.selection(Union((Path((step,)),)), Marks(), Scope())
        assert alike.routes[0] is not None
        following = replace(alike.routes[0], axis="following-sibling")
        return Fold(Sort.COUNT, Selection((following,), Marks(), alike.scope), limit)


def _number(value: float) -> Plan:
    return Compute(((Op.NUMBER, value),))
