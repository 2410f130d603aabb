"""Fuses neighbouring sets of rules into one grammar, by descriptional composition.

That works in the single-use fragment: templates that pass each child on at most once and compute
nothing. The later set must also decide by names alone, as the tree that it reads is never built.
"""

from collections.abc import Iterator, Sequence

from reactag.fstm.core.composition import Composition
from reactag.fstm.core.terms import Transformation
from reactag.fstm.xpath.analysis import kinds_in, last_steps
from reactag.kernel.batch.batch import Kind
from reactag.syntax.paths import ALL_ATTRIBUTES, Expression, Union
from reactag.syntax.rules import Attribute, Braces, Comment, Element, Instruction, Part, Rule


def fused(first: Transformation, second: Transformation) -> Transformation:
    return Transformation(
        Composition(first.grammar, second.grammar), first.tests + second.tests, first.grammar_for
    )


def can_lead(rules: Sequence[Rule]) -> bool:
    """Return whether another grammar can be composed after these rules."""
    return all(_is_single_use(rule) and _keeps_names_known(rule) for rule in rules)


def can_follow(rules: Sequence[Rule]) -> bool:
    # Texts that the earlier rules leave side by side are one node, which only the machine can see.
    return all(
        _is_single_use(rule)
        and _by_names_alone(rule.pattern)
        and (Kind.TEXT not in kinds_in(rule.pattern) or not rule.template)
        for rule in rules
    )


def _parts(parts: Sequence[Part]) -> Iterator[Part]:
    for part in parts:
        yield part
        if isinstance(part, Element):
            yield from _parts(part.content)


def _is_single_use(rule: Rule) -> bool:
    parts = list(_parts(rule.template))
    if any(isinstance(part, Attribute | Comment | Instruction) for part in parts):
        return False
    if Kind.ATTRIBUTE in kinds_in(rule.pattern) and not all(map(_keeps_its_value, rule.template)):
        return False
    elements = [part for part in parts if isinstance(part, Element)]
    in_content = [part.expression for part in parts if isinstance(part, Braces)]
    in_tags = [each for element in elements for each in element.attributes]
    if not all(map(_is_children, in_content)) or not all(map(_is_all_attributes, in_tags)):
        return False
    own_tags = sum(element.name is None for element in elements)
    return len(in_content) <= 1 and own_tags + len(in_tags) <= 1


def _keeps_its_value(part: Part) -> bool:
    """Return whether this part of a rule for an attribute leaves the attribute's value as it is."""
    return isinstance(part, Element) and part.name is None and (not part.content or part.local is not None)


def _is_all_attributes(part: Part) -> bool:
    return isinstance(part, Braces) and part.expression == ALL_ATTRIBUTES


def _is_children(expression: Expression) -> bool:
    if not isinstance(expression, Union) or not _by_names_alone(expression):
        return False
    axes = {step.axis for path in expression.paths for step in path.steps}
    return axes == {"child"} and not any(path.absolute for path in expression.paths)


def _by_names_alone(nodes: Union) -> bool:
    return not any(step.predicates for path in nodes.paths for step in path.steps)


def _keeps_names_known(rule: Rule) -> bool:
    """Return whether later name tests can be decided from the input's names and its root's namespace."""
    elements = [part for part in _parts(rule.template) if isinstance(part, Element)]
    if any(each.optional or each.declarations or (each.name and each.name.uri) for each in elements):
        return False
    if any(element.local for element in elements):
        tests = [step.name for step in last_steps(rule.pattern)]
        is_bare = all(test is not None and ":" not in test.written for test in tests)
        return is_bare and kinds_in(rule.pattern) == {Kind.OPEN}
    keeps_root = all(isinstance(part, Element) and part.name is None for part in rule.template)
    below_root = all(sum(step.axis == "child" for step in path.steps) > 1 for path in rule.pattern.paths)
    return keeps_root or below_root
