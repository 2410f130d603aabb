"""Arithmetic in decimal, for the fields whose values must be exact.

The machine still gathers the operands' texts. One Python call then does all the arithmetic of the field.
Its result is a plain number, or "NaN" if an operand is no number, or "" if one is missing.
"""

from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import reduce
from typing import Any

from reactag.fstm.xpath.analysis import mentions
from reactag.fstm.xpath.calls import type_of
from reactag.fstm.xpath.compile import Planner
from reactag.fstm.xpath.ir import Compute, Plan
from reactag.kernel.machine.program import Op
from reactag.syntax.paths import SELF, Call, Expression, Literal, calls

_EXACT = Context(prec=400, Emin=-1000, Emax=1000, traps=[])
_NAN, _HALF = Decimal("NaN"), Decimal("0.5")
_SMALLEST = Decimal("1e-18")
"""A quotient that does not end is rounded to this, so that it fits a decimal column of the default scale."""

_Closure = Callable[[Sequence[Any]], Decimal | None]


def _floor(number: Decimal) -> Decimal:
    return number.to_integral_value(ROUND_FLOOR, _EXACT)


def _sum(numbers: list[Decimal]) -> Decimal:
    return reduce(_EXACT.add, numbers, Decimal(0))


_OPERATIONS: dict[tuple[str, int], Callable[..., Decimal]] = {
    ("+", 2): _EXACT.add,
    ("-", 2): _EXACT.subtract,
    ("*", 2): _EXACT.multiply,
    ("div", 2): _EXACT.divide,
    ("mod", 2): _EXACT.remainder,
    ("-", 1): _EXACT.minus,
    ("abs", 1): _EXACT.abs,
    ("floor", 1): _floor,
    ("ceiling", 1): lambda number: number.to_integral_value(ROUND_CEILING, _EXACT),
    ("round", 1): lambda number: _floor(_EXACT.add(number, _HALF)),
}
_AGGREGATES: dict[str, Callable[[list[Decimal]], Decimal]] = {
    "sum": _sum,
    "min": min,
    "max": max,
    "avg": lambda numbers: _EXACT.divide(_sum(numbers), len(numbers)),
}


def exact_plan(planner: Planner, expression: Expression, read: Callable[[str], Decimal]) -> Plan:
    """Compile a numeric expression to its exact text. `read` reads an operand, or raises ValueError."""
    return _Compiler(planner, read).text(
        expression, rounds=calls(expression, "div") or calls(expression, "avg")
    )


class _Compiler:
    def __init__(self, planner: Planner, read: Callable[[str], Decimal]) -> None:
        self._planner, self._read = planner, read
        self._operands: list[tuple[Plan, str]] = []

    def text(self, expression: Expression, rounds: bool = False) -> Plan:
        closure = self._number(expression, ())

        def compute(*operands: object) -> str:
            if (number := closure(operands)) is None:
                return ""
            if rounds and number.is_finite() and number != (rounded := _EXACT.quantize(number, _SMALLEST)):
                number = _EXACT.normalize(rounded)
            return format(_EXACT.plus(number), "f")

        signature = f"{''.join(letter for _, letter in self._operands)}:s"
        return Compute(((Op.CALL, compute, signature),), tuple(plan for plan, _ in self._operands))

    def _number(self, expression: Expression, conditions: tuple[Expression, ...]) -> _Closure:
        """Compile a part of the arithmetic. `conditions` are those of the `if`s that lead to it."""
        match expression:
            case Literal(float(value), _, digits):
                constant = Decimal(digits or repr(value).removesuffix(".0"))
                return lambda operands: constant
            case Call("number", () | (_,)):
                return self._number((*expression.arguments, SELF)[0], conditions)
            case Call("if", (condition, chosen, otherwise)):
                at = self._operand(condition, "b", conditions)
                first = self._number(chosen, (*conditions, condition))
                second = self._number(otherwise, (*conditions, Call("not", (condition,))))
                return lambda operands: (first if operands[at] else second)(operands)
            case Call(name, arguments) if (name, len(arguments)) in _OPERATIONS:
                parts = [self._number(each, conditions) for each in arguments]
                return _operation(_OPERATIONS[name, len(arguments)], parts)
            case Call(name, (texts,)) if name in _AGGREGATES:
                if shared := self._planner.at_parent(expression, _Compiler(self._planner, self._read).text):
                    self._operands.append((shared, "s"))
                    at = len(self._operands) - 1
                    return lambda operands: Decimal(operands[at]) if operands[at] else None
                at = self._operand(texts, "l", conditions)
                return lambda operands: self._aggregate(name, operands[at])
        given = type_of(expression, self._planner.router.source)
        if given in "nb":  # a count or a length, which is in plain digits whatever the field's marks are
            at = self._operand(Call("number", (expression,)), "s", conditions)
            return lambda operands: Decimal(operands[at])
        at = self._operand(expression, "s", conditions)
        return lambda operands: self._value(operands[at]) if operands[at].strip() else None

    def _operand(self, expression: Expression, wanted: str, conditions: tuple[Expression, ...]) -> int:
        for condition in reversed(conditions) if mentions(expression, "parse-xml") else ():
            expression = Call(
                "if", (condition, expression, Literal("")), expression.at
            )  # or it would be parsed
        self._operands.append((self._planner.plan(expression, wanted), wanted))
        return len(self._operands) - 1

    def _value(self, text: str) -> Decimal:
        try:
            return self._read(text.strip(" \t\r\n"))
        except ValueError:
            return _NAN

    def _aggregate(self, name: str, texts: list[str]) -> Decimal | None:
        numbers = list(map(self._value, texts))
        if any(number.is_nan() for number in numbers):
            return _NAN
        return _AGGREGATES[name](numbers) if numbers or name == "sum" else None


def _operation(function: Callable[..., Decimal], parts: list[_Closure]) -> _Closure:
    def apply(operands: Sequence[Any]) -> Decimal | None:
        numbers = [part(operands) for part in parts]
        return None if any(number is None for number in numbers) else function(*numbers)

    return apply
