"""Expressions to Plans. XPath has no variables here, so each value's type is known, and converted, now."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from reactag.errors import InputError
from reactag.fstm import functions
from reactag.fstm.forms import Marks, NameParts, Texts
from reactag.fstm.functions import FUNCTIONS, Function
from reactag.fstm.plans import (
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
from reactag.fstm.routing import Router, goes_up
from reactag.kernel.naming import XML_NAMESPACE, NameTest
from reactag.kernel.program import Op, Part, Sort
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
    shortened,
)
from reactag.syntax.source import Source

_NAME_PARTS = {"name": Part.WRITTEN, "local-name": Part.LOCAL, "namespace-uri": Part.URI}
_OTHERS = ("position", "last", "count", "sum", "string-join", "lang", *_NAME_PARTS)
_MIRRORED = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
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
        plan, given = (
            self._exists(expression)
            if isinstance(expression, Union) and wanted == "b"
            else self.typed(expression)
        )
        return Compute(_CONVERSIONS[given + wanted], (plan,)) if given + wanted in _CONVERSIONS else plan

    def typed(self, expression: Expression) -> tuple[Plan, str]:
        """The expression and its own type. A path is the text of its first node."""
        match expression:
            case Literal(value):
                return (
                    (Compute(((Op.STRING, value),)), "s") if isinstance(value, str) else (_number(value), "n")
                )
            case Union() if name := self._one_attribute(expression):
                return Here((Op.ATTRIBUTE, (name,))), "s"
            case Union():
                of_leaf = Here((Op.PAYLOAD,)) if _is_self(expression) else None
                return self._fold(Sort.FIRST, expression, Texts(), of_leaf=of_leaf), "s"
            case Call(name, (left, right)) if name in _MIRRORED:
                return self._comparison(name, left, right), "b"
            case Call(name) if name in _OTHERS:
                return self._on_nodes(expression)
        return self._call(expression)

    def _call(self, call: Call) -> tuple[Plan, str]:
        name, arguments = call.name, call.arguments
        if name == "concat" and len(arguments) > 2:
            first, *rest = (self.plan(argument, "s") for argument in arguments)
            return reduce(lambda left, right: Compute(((Op.CONCAT,),), (left, right)), rest, first), "s"
        if name == "or" and (either := self._as_path(call)):
            return self._exists(either)
        if name not in FUNCTIONS:
            raise self._unknown(call)
        function = functions.NEGATE if (name, len(arguments)) == ("-", 1) else FUNCTIONS[name]
        most = len(function.takes)
        self._check_count(call, most - len(function.defaults), most)
        defaults = function.defaults[len(function.defaults) - (most - len(arguments)) :]
        arguments += tuple(SELF if default is None else Literal(default) for default in defaults)
        if name in ("matches", "replace"):
            self._check_regex(arguments[1], arguments[-1])
        return self._apply(function, arguments), function.gives

    def _apply(self, function: Function, arguments: Sequence[Expression]) -> Plan:
        plans = tuple(map(self.plan, arguments, function.takes))
        return Compute(function.code, plans) if function.code else plans[0]

    def _on_nodes(self, call: Call) -> tuple[Plan, str]:
        """The functions that need more of a path than its first text, or that read the context."""
        name, arguments = call.name, call.arguments
        if name in ("position", "last"):
            self._check_count(call, 0, 0)
            return (Ordinal.POSITION if name == "position" else self._last(call)), "n"
        self._check_count(call, int(name not in _NAME_PARTS), 2 if name == "string-join" else 1)
        if name == "lang":
            return self._apply(functions.LANGUAGE, (Union((Path((_WITH_LANG, _LANG)),)), arguments[0])), "b"
        nodes = arguments[0] if arguments else SELF
        if not isinstance(nodes, Union):
            self.typed(nodes)  # it may have a fault of its own to report
            raise self.router.source.error(nodes.at, f"`{name}()` takes a path")
        if name in _NAME_PARTS and _is_self(nodes):
            return Here((Op.NAME, _NAME_PARTS[name])), "s"
        if name in _NAME_PARTS:
            return self._fold(Sort.FIRST, nodes, NameParts(_NAME_PARTS[name])), "s"
        if name == "count":
            return self._fold(Sort.COUNT, nodes, Marks()), "n"
        if name == "sum":
            return self._fold(Sort.SUM, nodes, Texts()), "n"
        separator = self.plan(arguments[1] if len(arguments) > 1 else Literal(""), "s")
        return Compute(functions.STRING_JOIN.code, (self._fold(Sort.LIST, nodes, Texts()), separator)), "s"

    def _exists(self, nodes: Union) -> tuple[Plan, str]:
        if name := self._one_attribute(nodes):
            return Here((Op.HAS_ATTRIBUTE, (name,)), is_text=False), "b"
        return _number(1.0) if _is_self(nodes) else self._fold(Sort.COUNT, nodes, Marks(), limit=1), "b"

    def _fold(
        self, sort: Sort, nodes: Union, form: Form, limit: int = 0, of_leaf: Here | None = None
    ) -> Fold:
        key = sort, nodes, form, limit
        if key not in self._folds:
            selection = self.router.selection(
                nodes, form, Scope(), first_only=sort is Sort.FIRST or limit == 1
            )
            self._folds[key] = Fold(sort, selection, limit, of_leaf)
        return self._folds[key]

    def _one_attribute(self, nodes: Union) -> NameTest | None:
        """The name, if the path is `@name`, which the machine can look up in the tag."""
        steps = shortened(nodes.paths[0]).steps
        if (
            len(nodes.paths) == len(steps) == 1
            and not nodes.paths[0].absolute
            and _is_one_attribute(steps[0])
        ):
            return steps[0].name
        return None

    def _comparison(self, operator: str, left: Expression, right: Expression) -> Plan:
        if operator in (">", ">="):
            operator, left, right = _MIRRORED[operator], right, left
        if (countdown := self._from_the_end(operator, left, right)) is not None:
            return countdown
        if (nodes := self._as_path(Call(operator, (left, right)))) is not None:
            return self._exists(nodes)[0]
        sides = left, right
        types = ["l" if isinstance(side, Union) else self.typed(side)[1] for side in sides]
        if "b" in types and (operator in functions.SAME_TEXT or "l" in types):
            truths = [
                Call("boolean", (side,))
                if operator in functions.SAME_TEXT or isinstance(side, Union)
                else side
                for side in sides
            ]
            return self._apply(functions.COMPARISONS[operator], truths)
        paths = [side for side in sides if isinstance(side, Union)]
        if all(_is_self(path) or self._one_attribute(path) for path in paths):
            as_text = operator in functions.SAME_TEXT and "n" not in types
            plan = self._apply((functions.SAME_TEXT if as_text else functions.COMPARISONS)[operator], sides)
            for path in paths:
                if not _is_self(path) and not _fails_when_missing(operator, sides):
                    plan = Compute(((Op.AND,),), (self._exists(path)[0], plan))
            return plan
        plans = (
            self._fold(Sort.LIST, s, Texts()) if isinstance(s, Union) else self.typed(s)[0] for s in sides
        )
        return Compute(functions.any_pair(operator, "".join(types)).code, tuple(plans))

    def _as_path(self, expression: Expression) -> Union | None:
        """A path that selects something just if the expression is true: its first node settles that."""
        match expression:
            case Union() if not (_is_self(expression) or self._one_attribute(expression)):
                return expression
            case Call(name, (Literal() as value, Union() as nodes)) if name in _MIRRORED:
                return self._as_path(Call(_MIRRORED[name], (nodes, value)))
            case Call(name, (Union() as nodes, Literal() as value)) if name in _MIRRORED and self._as_path(
                nodes
            ):
                return replace(nodes, paths=tuple(_where(path, name, value) for path in nodes.paths))
            case Call("or", (left, right)):
                first, second = self._as_path(left), self._as_path(right)
                if first and second and not any(map(goes_up, first.paths + second.paths)):
                    return replace(first, paths=first.paths + second.paths)
        return None

    # Positions

    def _predicate(self, predicate: Expression, step: Step) -> Filter:
        outer, self._step = self._step, step
        try:
            test = self.plan(
                Call("=", (Call("position"), predicate)) if is_number(predicate) else predicate, "b"
            )
        finally:
            self._step = outer
        return Filter(test, counted=needs_position(test) and step.axis != "self")

    def _last(self, call: Call) -> Plan:
        if self._step is None:
            return Ordinal.LAST
        return Compute(((Op.ADD,),), (Ordinal.POSITION, self._still_to_come(call, 0)))

    def _from_the_end(self, operator: str, left: Expression, right: Expression) -> Plan | None:
        """`position() = last() - k`, which is decided by looking only k + 1 nodes ahead."""
        for position, end in (left, right), (right, left):
            match end:
                case Call("last", ()):
                    short = 0.0
                case Call("-", (Call("last", ()), Literal(float(short)))) if short < 1e9:
                    pass
                case _:
                    continue
            if position == Call("position") and self._step is not None:
                pair = _number(short), self._still_to_come(end, int(short) + 1)
                return Compute(functions.COMPARISONS[operator].code, pair if position is left else pair[::-1])
        return None

    def _still_to_come(self, call: Call, limit: int) -> Plan:
        step = self._step
        assert step is not None
        if step.axis == "self":
            return _number(0.0)
        if step.axis not in ("child", "attribute") or any(map(is_positional, step.predicates)):
            message = "`last()` works only among children or attributes, and in a step's first position"
            raise self.router.source.error(call.at, message, XSLT)
        alike = self.router.selection(Union((Path((step,)),)), Marks(), Scope())
        assert alike.routes[0] is not None
        following = replace(alike.routes[0], axis="following-sibling")
        return Fold(Sort.COUNT, Selection((following,), Marks(), alike.scope), limit)

    # Errors

    def _check_count(self, call: Call, least: int, most: int) -> None:
        if not least <= len(call.arguments) <= most:
            count = (
                "2 or more" if call.name == "concat" else f"{least} or {most}" if least < most else str(most)
            )
            message = (
                f"`{call.name}()` takes {count} argument{'s' * (count != '1')}, not {len(call.arguments)}"
            )
            raise self.router.source.error(call.at, message)

    def _check_regex(self, pattern: Expression, flags: Expression) -> None:
        if isinstance(pattern, Literal) and isinstance(flags, Literal):
            try:
                functions.regex(str(pattern.value), str(flags.value))
            except InputError as error:
                raise self.router.source.error(pattern.at, error.message, error.hint) from None

    def _unknown(self, call: Call) -> Exception:
        from difflib import get_close_matches

        if call.name in ("copy", "reverse"):
            message = (
                f"`{call.name}()` gives nodes to write, so it stands only directly in a template's braces"
            )
            return self.router.source.error(call.at, message)
        near = get_close_matches(call.name, [*FUNCTIONS, *_OTHERS], 1, 0.75)
        hint = f"did you mean `{near[0]}()`? Otherwise, {XSLT}" if near else XSLT
        return self.router.source.error(call.at, f"the function `{call.name}()` is not supported", hint)


def _number(value: float) -> Plan:
    return Compute(((Op.NUMBER, value),))


def _is_self(nodes: Union) -> bool:
    return all(not path.absolute and not shortened(path).steps for path in nodes.paths)


def _is_one_attribute(step: Step) -> bool:
    return (
        step.axis == "attribute"
        and step.name is not None
        and "*" not in step.name.written
        and not step.predicates
    )


def _fails_when_missing(operator: str, sides: Sequence[Expression]) -> bool:
    """Whether a missing attribute, read as "", makes the comparison false anyway."""
    return operator != "!=" and (
        operator != "=" or any(isinstance(s, Literal) and s.value != "" for s in sides)
    )


def _where(path: Path, operator: str, value: Literal) -> Path:
    """`a/b = 1` is `a/b[. = 1]`; and `a/@b = 1` is `a[@b = 1]`, which the tag alone decides."""
    steps, subject = path.steps, SELF
    if steps and _is_one_attribute(steps[-1]):
        steps, subject = steps[:-1], Union((Path(steps[-1:]),))
    test = Step("self", "node", None, (Call(operator, (subject, value)),), path.at)
    return replace(path, steps=(*steps, test))
