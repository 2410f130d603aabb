"""Turns a stylesheet's expressions into those of rules, where the two are sure to give the same value."""

from collections.abc import Mapping
from itertools import pairwise

from reactag.kernel.batch.naming import NameTest
from reactag.structs import dataclass
from reactag.stylesheets.expressions import (
    SLASHES,
    Call,
    Expression,
    Literal,
    Location,
    Number,
    Operation,
    Step,
    Variable,
    alternatives,
)
from reactag.stylesheets.nodetests import ATTRIBUTE, COMMENT, ELEMENT, INSTRUCTION, LEAF, TEXT
from reactag.syntax import paths

_KINDS = {
    ELEMENT: "name",
    ATTRIBUTE: "name",
    TEXT: "text",
    COMMENT: "comment",
    INSTRUCTION: "processing-instruction",
}
_COUNTS = ("position", "last", "count", "string-length")
_FUNCTIONS = (
    *_COUNTS,
    *("string", "concat", "contains", "starts-with", "substring", "substring-before", "substring-after"),
    *(
        "normalize-space",
        "translate",
        "name",
        "local-name",
        "namespace-uri",
        "boolean",
        "not",
        "true",
        "false",
    ),
)
_LARGEST = 1_000_000


class Untranslatable(Exception):
    """The sheet says something that rules cannot."""


def require(condition: object) -> None:
    if not condition:
        raise Untranslatable


@dataclass(frozen=True)
class Translator:
    """It lets a sheet compute only small whole numbers, since libxslt prints others in its own way."""

    constants: Mapping[str, str]
    """The global variables and parameters that are plain strings."""

    def value(self, expression: Expression) -> paths.Expression:
        match expression:
            case Literal(text):
                return paths.Literal(text)
            case Variable(name) if name in self.constants:
                return paths.Literal(self.constants[name])
            case Number(text) if text.isdigit() and int(text) <= _LARGEST:
                return paths.Literal(float(text))
            case Call(name, arguments) if name in _FUNCTIONS:
                require(name != "substring" or all(map(_is_count, arguments[1:])))
                return paths.Call(name, tuple(map(self.value, arguments)))
            case Operation("and" | "or" | "=" | "!=" | "<" | "<=" | ">" | ">=" as operator, operands):
                is_numeric = operator[0] in "<>"
                require(not is_numeric or any(map(_is_count, operands)))
                return paths.Call(operator, tuple(map(self.value, operands)))
            case Operation(operator, operands) if _is_count(expression):
                return paths.Call(operator, tuple(map(self.value, operands)))
        return self.nodes(expression)

    def nodes(self, expression: Expression) -> paths.Union:
        sides = [
            each for each in alternatives(expression) if isinstance(each, Location) and each.start is None
        ]
        require(len(sides) == len(alternatives(expression)))
        for side in sides:
            axes = [step.axis for step in side.steps]
            # A path that goes up sees only what has gone by, which for an ancestor's attribute is enough.
            is_up = axes[-1:] == ["attribute"] and set(axes[:-1]) == {"parent"} and len(sides) == 1
            require(is_up or set(axes) <= {"child", "attribute", "self", "descendant", "descendant-or-self"})
            require(not is_up or not any(step.predicates for step in side.steps))
            if side.steps and side.steps[-1].test.kinds & LEAF and axes != ["self"]:
                # libxml2 can sort a text after an element before that element's descendants.
                is_shallow = all(
                    len(each.steps) == 1 and each.steps[0].axis in ("child", "attribute") for each in sides
                )
                require(is_shallow or (len(sides) == 1 and set(axes) <= {"child", "self"}))
        return paths.Union(tuple(map(self._path, sides)))

    def pattern(self, pattern: Location) -> paths.Path:
        for before, step in pairwise(pattern.steps):  # libxslt has its own idea of `*//a` and `node()/a`
            require(before == SLASHES or before.test.kinds == ELEMENT)
            require(step != SLASHES or before.test.local)
        return self._path(pattern)

    def _path(self, location: Location) -> paths.Path:
        return paths.Path(tuple(map(self._step, location.steps)), location.absolute)

    def _step(self, step: Step) -> paths.Step:
        test, kind = step.test, _KINDS.get(step.test.kinds, "node")
        if test.kinds == INSTRUCTION and test.local:
            name = NameTest(test.local)
        elif kind != "name" or (test.uri is None and test.local is None):
            name = None
        elif test.uri is None:
            name = NameTest(f"*:{test.local}")
        elif test.kinds == ATTRIBUTE and not test.uri:
            name = NameTest(test.local or "*")
        else:  # a declared prefix makes the namespace count, even when that is none
            name = NameTest(f"ns:{test.local or '*'}", test.uri)
        require(not any(map(has_absolute_path, step.predicates)))
        return paths.Step(step.axis, kind, name, tuple(map(self.value, step.predicates)))


def parts_of(expression: Expression) -> list[Expression]:
    """Return the expression and all those in it that have the same context."""
    inner = (
        expression.operands
        if isinstance(expression, Operation)
        else expression.arguments
        if isinstance(expression, Call)
        else ()
    )
    return [expression, *(part for each in inner for part in parts_of(each))]


def has_absolute_path(expression: Expression) -> bool:
    return any(isinstance(each, Location) and each.absolute for each in parts_of(expression))


def _is_count(expression: Expression) -> bool:
    match expression:
        case Operation("+" | "-", (left, right)):
            return _is_count(left) and _is_count(right)
        case Operation("mod", (Call("position" | "count"), Number(text))):
            return text.isdigit() and int(text) > 0
    return isinstance(expression, Number) or (isinstance(expression, Call) and expression.name in _COUNTS)
