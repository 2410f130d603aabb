"""Recognises the predicates that need little of the document: tests of a tag, and of first positions."""

from math import floor

from reactag.stylesheets.expressions import Call, Expression, Literal, Location, Number, Operation, Step
from reactag.stylesheets.nodetests import ATTRIBUTE, ELEMENT, as_xpath, quoted
from reactag.stylesheets.patterns import named_test

_TRUTHS = ("not", "boolean", "contains", "starts-with")
_OF_VALUES = (*_TRUTHS, "normalize-space", "string", "number", "substring", "translate", "string-length")
_OF_THE_NODE = ("name", "local-name", "namespace-uri")
_MIRRORED = {"<": ">", ">": "<", "<=": ">=", ">=": "<=", "=": "=", "!=": "!="}


def tag_condition(predicate: Expression) -> str | None:
    """Return the predicate as XPath, if the node's name and attributes are enough to decide it."""
    match predicate:
        case Operation(operator) if operator in (*_MIRRORED, "and", "or"):
            return _written(predicate)
        case Call(name) if name in _TRUTHS:
            return _written(predicate)
        case Location():
            return _written(predicate)
    return None


def _written(expression: Expression) -> str | None:
    match expression:
        case Literal(value):
            return quoted(value)
        case Number(text):
            return text
        case Location((Step("attribute") as step,), False, None) if step.test.kinds == ATTRIBUTE:
            return None if step.predicates else as_xpath((step.test,))
        case Call(name, ()) if name in _OF_THE_NODE:
            return f"{name}()"
        case Call(name, arguments) if name in _OF_VALUES and arguments:
            parts = [part for part in map(_written, arguments) if part]
            return f"{name}({', '.join(parts)})" if len(parts) == len(arguments) else None
        case Operation(operator, (left, right)):
            sides = _written(left), _written(right)
            return f"({sides[0]} {operator} {sides[1]})" if all(sides) else None
    return None


def boolean_test(predicate: Expression) -> str | None:
    """Return `[self::a or self::b]` as XPath. It is apart from the others since only its truth is known."""
    match predicate:
        case Location((Step("self") as step,), False, None) if (
            step.test.kinds == ELEMENT and not named_test(step)[1]
        ):
            return f"self::{as_xpath((named_test(step)[0],))}"
        case Operation("or" | "and" as operator, (left, right)):
            sides = boolean_test(left) or tag_condition(left), boolean_test(right) or tag_condition(right)
            return f"({sides[0]} {operator} {sides[1]})" if all(sides) else None
        case Call("not", (inner,)) if test := boolean_test(inner):
            return f"not({test})"
    return None


def first_positions(predicate: Expression) -> tuple[int, bool] | None:
    """If the predicate gives one answer for all positions past some number, return that number and answer."""
    match predicate:
        case Number(text):
            operator = "="
        case Operation(operator, (Call("position"), Number(text))) if operator in _MIRRORED:
            pass
        case Operation(written, (Number(text), Call("position"))) if written in _MIRRORED:
            operator = _MIRRORED[written]
        case _:
            return None
    return (max(floor(float(text)), 1), operator in (">", ">=", "!=")) if float(text) <= 1000 else None
