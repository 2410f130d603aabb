"""Template rules in the order in which libxslt tries them, and what names alone tell of a match."""

from collections.abc import Iterator, Sequence
from typing import Literal as Either

from reactag.structs import dataclass, replace
from reactag.stylesheets.expressions import (
    SLASHES,
    Call,
    Expression,
    Literal,
    Location,
    Operation,
    Step,
    Unreadable,
    alternatives,
    expanded,
    read_expression,
)
from reactag.stylesheets.nodetests import ANY_CHILD, ATTRIBUTE, ELEMENT, THE_DOCUMENT, Test
from reactag.stylesheets.sheet import XSL, Declaration, Element, Sheet


@dataclass(frozen=True, eq=False)
class Rule:
    """One side of the union in a template's `match`."""

    template: Element
    pattern: Location
    mode: str
    """Empty for the default mode."""
    precedence: int
    priority: float
    test: Test
    """What the pattern's last step says of the node."""

    @property
    def covers(self) -> Either["yes", "maybe"]:
        """Whether it matches every node that passes its test."""
        steps = self.pattern.steps
        is_plain = len(steps) == 1 and not self.pattern.absolute and not named_test(steps[0])[1]
        return "yes" if is_plain and self.test.kinds in (ELEMENT, ATTRIBUTE, ANY_CHILD.kinds) else "maybe"

    def matches(self, chain: Sequence[Test]) -> Either["yes", "no", "maybe"]:
        """Judge the last node of the chain, which has the names of its ancestors from the document down."""
        steps = self.pattern.steps
        is_anchored = self.pattern.absolute and steps[:1] != (SLASHES,)
        steps = steps[1:] if self.pattern.absolute and not is_anchored else steps
        is_sure = True
        for step, node in zip(reversed(steps), reversed(chain), strict=False):
            if step == SLASHES:  # libxslt matches these in a way of its own
                return "maybe"
            test, others = named_test(step)
            if not test.meet(node):
                return "no"
            is_sure &= not others
        if len(steps) >= len(chain) or (is_anchored and len(steps) + 1 != len(chain)):
            return "no"
        return "yes" if is_sure else "maybe"


class UnreadablePattern(Exception):
    """Its argument is the template."""


def rules_of(sheet: Sheet) -> list[Rule]:
    """Return all the rules. Of those that match a node in one mode, the first wins."""
    rules: list[Rule] = []
    for declaration in sheet.declarations:
        if declaration.element.tag == XSL + "template" and "match" in declaration.element.attrib:
            try:
                rules += _rules_in(declaration)
            except (Unreadable, ValueError):
                raise UnreadablePattern(declaration.element) from None
    rules.reverse()  # of two that are equal, the later one wins
    return sorted(rules, key=lambda rule: (-rule.precedence, -rule.priority))


def mode_of(element: Element) -> str:
    return expanded(element.get("mode", ""), element.nsmap)


def named_test(step: Step) -> tuple[Test, tuple[Expression, ...]]:
    """Return a step's test, narrowed by leading predicates like `[local-name() = 'x']`, and the others."""
    kinds = {"attribute": Test(ATTRIBUTE), "child": ANY_CHILD, "descendant": ANY_CHILD}.get(step.axis)
    test, predicates = (kinds and step.test.meet(kinds)) or step.test, step.predicates
    while predicates and test.kinds in (ELEMENT, ATTRIBUTE):
        match predicates[0]:
            case Operation("=", (Call("local-name", ()), Literal(local))) if test.local is None:
                test = test._replace(local=local)
            case Operation("=", (Call("namespace-uri", ()), Literal(uri))) if test.uri is None:
                test = test._replace(uri=uri)
            case _:
                break
        predicates = predicates[1:]
    return test, predicates


def _rules_in(declaration: Declaration) -> Iterator[Rule]:
    template = declaration.element
    for pattern in alternatives(read_expression(template.attrib["match"], template.nsmap)):
        if not isinstance(pattern, Location) or pattern.start is not None:  # `id()` and `key()`
            raise Unreadable
        if any(step.axis not in ("child", "attribute") and step != SLASHES for step in pattern.steps):
            raise Unreadable
        priority = float(template.get("priority") or _default_priority(pattern))
        pattern = as_libxslt_reads(pattern)
        test = named_test(pattern.steps[-1])[0] if pattern.steps else THE_DOCUMENT
        yield Rule(template, pattern, mode_of(template), declaration.precedence, priority, test)


def as_libxslt_reads(pattern: Location) -> Location:
    """In a pattern, libxslt lets `@a` match in any namespace, unless two predicates make it use XPath."""
    last = pattern.steps[-1] if pattern.steps else None
    if (
        not last
        or last.test[:2] != (ATTRIBUTE, "")
        or any(len(step.predicates) > 1 for step in pattern.steps)
    ):
        return pattern
    return replace(pattern, steps=(*pattern.steps[:-1], replace(last, test=last.test._replace(uri=None))))


def _default_priority(pattern: Location) -> float:
    if pattern.absolute or len(pattern.steps) != 1 or pattern.steps[0].predicates:
        return 0.5
    test = pattern.steps[0].test
    return 0 if test.local is not None else -0.5 if test.uri is None else -0.25
