"""Says what rules must hold back and until when, for `explain`. In doubt it says more, never less.

A pattern that names an element, as `book` does, is taken to match records and not the root: if it did
match the root, "until </book>" would still be true.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

from reactag.fstm.templates.braces import expressions_in, is_numbering, nodes_in
from reactag.fstm.xpath.analysis import (
    gives_attributes,
    goes_up,
    kinds_in,
    last_steps,
    mentions,
    paths_in,
    written,
)
from reactag.fstm.xpath.calls import MIRRORED
from reactag.fstm.xpath.extent import reads_only_tags
from reactag.fstm.xpath.rewrite import anchored
from reactag.kernel.batch.batch import Kind
from reactag.structs import dataclass, replace
from reactag.syntax.parser import either
from reactag.syntax.paths import SELF, Call, Expression, Path, Step, Union, calls, has_positions, shortened
from reactag.syntax.rules import Attribute, Braces, Element, Part, Rule

Memory = Literal["depth", "element", "document"]

_ALL_CONTENT = ("node()", "*", "reverse(node())", "reverse(*)")


@dataclass(frozen=True)
class Hold:
    what: str
    until: str
    to_the_end: bool = False
    """It may last until the root ends."""
    is_small: bool = False
    """It is one value, which does not grow however long it is kept."""

    def __str__(self) -> str:
        return f"{self.what} until {self.until}"


def summary(holds: Sequence[Hold]) -> tuple[Memory, str]:
    """Return the `memory` and `holds` that `explain` gives."""
    grows = any(hold.to_the_end and not hold.is_small for hold in holds)
    memory: Memory = "document" if grows else "element" if holds else "depth"
    return memory, "; ".join(dict.fromkeys(map(str, holds))) or "nothing"


def holds_of(rules: Sequence[Rule], on_trees: Sequence[tuple[object, str]] = ()) -> list[Hold]:
    """Return what the rules hold. `on_trees` is that of their Transformation."""
    holds: list[Hold] = []
    for rule, gets_root in _getting_root(rules):
        end = _end_of(rule.pattern, gets_root)
        holds += pattern_holds(rule.pattern, gets_root)
        holds += _template_holds(anchored(rule), end)
        holds += _tree_holds([text for owner, text in on_trees if owner is rule], f"each {rule.text}", end)
    return holds


def if_root(rules: Sequence[Rule], on_trees: Sequence[tuple[object, str]] = ()) -> str | None:
    """Say which named elements would have the whole document held if they were the root, if any would."""
    names = []
    for rule, gets_root in _getting_root(rules):
        for path in rule.pattern.paths if gets_root else ():
            if not _may_be_root(path) and [step.axis for step in shortened(path).steps] == ["child"]:
                as_root = replace(rule, pattern=Union((replace(path, absolute=True),)))
                waits = any(owner is rule for owner, _ in on_trees)
                if path.steps[0].kind == "name" and (
                    waits or any(_is_content(h) for h in holds_of([as_root]))
                ):
                    names.append(_node_test(path.steps[0]))
    return (
        f"it holds the whole document if {either(list(dict.fromkeys(names)))} is the root" if names else None
    )


def _is_content(hold: Hold) -> bool:
    return hold.to_the_end and (hold.what in ("the document", "its text") or hold.what.startswith("each "))


def _getting_root(rules: Sequence[Rule]) -> Iterator[tuple[Rule, bool]]:
    """Yield each rule, and whether the root may be offered to it."""
    any_mode_gets_root = any(Kind.DOCUMENT in kinds_in(rule.pattern) for rule in rules)
    root_is_taken = False
    for rule in rules:
        yield rule, (rule.mode is None and not root_is_taken) or any_mode_gets_root
        root_is_taken |= rule.mode is None and any(map(_takes_root, rule.pattern.paths))


def field_holds(
    pattern: Union,
    fields: Sequence[Expression],
    inner: Sequence[Expression],
    on_trees: Sequence[tuple[object, str]],
) -> list[Hold]:
    """Return what the fields of `extract` hold besides the record. `inner` are those of nested records."""
    holds = [hold for expression in fields for hold in past_holds(expression)]
    for expression in inner:  # a nested record's siblings are inside the outer one
        is_absolute = any(path.absolute for path in paths_in(expression))
        holds += (
            replace(hold, to_the_end=hold.to_the_end and is_absolute) for hold in past_holds(expression)
        )
    return [*holds, *_tree_holds([text for _, text in on_trees], "each record", _end_of(pattern, True))]


def _tree_holds(texts: Sequence[str], node: str, end: Hold) -> Iterator[Hold]:
    if texts:
        paths = either(list(dict.fromkeys(texts)), "and")
        yield replace(end, what=f"all of {node}, since {paths} cannot be streamed,")


def record_hold(pattern: Union) -> Hold:
    """Return the hold of a step that gives each match of the pattern whole."""
    return replace(_end_of(pattern, gets_root=True), what="each record")


def pattern_holds(pattern: Union, gets_root: bool = True) -> Iterator[Hold]:
    for path in pattern.paths:
        steps = shortened(path).steps
        for index, step in enumerate(steps):
            above, here = Path(steps[:index], path.absolute), Path(steps[: index + 1], path.absolute)
            is_tried_on_root = gets_root or index < len(steps) - 1 or has_positions(path)
            under_root = _may_be_root(above) or step.axis == "descendant"
            yield from _predicate_holds(step, is_tried_on_root and _may_be_root(here), under_root)


def past_holds(expression: Expression) -> Iterator[Hold]:
    """Yield what is kept of the input that has gone by, for the paths that go up or back."""
    until = "the ancestor that has it ends"
    valued = set(paths_in(expression, texts_only=True))
    for path in filter(goes_up, paths_in(expression)):
        if mentions(Union((path,)), "current") and not reads_only_tags(Call("count", (Union((path,)),))):
            yield Hold(f"the keys and values of {written(path)}", until, to_the_end=True)
        elif any(step.axis == "preceding-sibling" for step in path.steps):
            yield Hold(f"the latest {written(path)}", "the next one comes", to_the_end=True, is_small=True)
        elif path in valued and not gives_attributes(path):
            yield Hold(written(path), until)
    for path in paths_in(expression):
        for predicate in (each for step in path.steps for each in step.predicates):
            yield from (hold for hold in past_holds(predicate) if hold.to_the_end and not hold.is_small)


def state_of(rules: Sequence[Rule], on_trees: Sequence[tuple[object, str]] = ()) -> str | None:
    """Say what the rules keep from one child of the root to the next, or return None if nothing."""
    for rule in rules:
        if is_numbering(rule):
            return f"the position of each {rule.text}"
        if counting := position_state(rule.pattern):
            return counting
        if all(_may_be_root(path) and path.absolute for path in rule.pattern.paths):
            for expression in expressions_in(anchored(rule).template):
                paths = [path for path in paths_in(expression) if _reads_content(path)]
                is_value = isinstance(expression, Call) and expression.name != "copy"
                if paths and (is_value or any(map(has_positions, paths))):
                    return f"what it has seen of {written(paths[0])}"
    return next((str(hold) for hold in holds_of(rules, on_trees) if hold.to_the_end), None)


def position_state(pattern: Union) -> str | None:
    """Say which positions the pattern counts among the root's children, or return None if none."""
    for path in pattern.paths:
        if has_positions(path if path.absolute else Path(path.steps[:1])):
            return f"the position of each {written(path)}"
    return None


def _may_be_root(pattern: Path) -> bool:
    steps = shortened(pattern).steps
    if len(steps) != 1:
        return not steps
    return (pattern.absolute and steps[0].axis == "child") or steps[0].name is None


def _takes_root(pattern: Path) -> bool:
    first = pattern.steps[0] if pattern.absolute and len(pattern.steps) == 1 else None
    return first is not None and first.kind == "name" and not first.predicates


def _node_test(step: Step) -> str:
    return written(Path((Step("child", step.kind, step.name),)))


def _end_tag(step: Step, is_root: bool) -> str:
    if step.name is None or "*" in step.name.written:
        return "the root ends" if is_root else "the element ends"
    return f"</{step.name.written}>"


def _end_of(pattern: Union, gets_root: bool) -> Hold:
    """Return a hold that lasts until a match of the pattern ends, for the caller to say what is held."""
    roots = [not path.steps or (gets_root and _may_be_root(path)) for path in pattern.paths]
    return Hold("", either(list(dict.fromkeys(map(_end_tag, last_steps(pattern), roots)))), any(roots))


def _predicate_holds(step: Step, is_root: bool, under_root: bool) -> Iterator[Hold]:
    """Yield what a step's predicates hold: the element if they read it, and for `last()` what follows."""
    name = _node_test(step)
    for predicate in step.predicates:
        yield from past_holds(predicate)
        if step.axis == "attribute":
            continue
        if calls(predicate, "last") and step.axis != "ancestor":
            yield Hold(f"the input from each {name}", "it is known how many more follow", under_root)
        elif step.kind in ("name", "node") and any(map(_reads_content, paths_in(predicate))):
            is_root |= step.name is None and step.axis in ("parent", "ancestor", "ancestor-or-self")
            until = f"its predicate is decided, at the latest until {_end_tag(step, is_root)}"
            yield Hold(f"each {name}", until, is_root)
        for path in filter(goes_up, paths_in(predicate)):
            yield from _path_holds(path, from_root=False)


def _path_holds(path: Path, from_root: bool) -> Iterator[Hold]:
    if path.absolute:
        yield from pattern_holds(Union((path,)))
        return
    for step in shortened(path).steps:
        yield from _predicate_holds(step, from_root and step.axis.endswith("self"), from_root)
        from_root &= step.axis.endswith("self")


def _template_holds(rule: Rule, end: Hold) -> Iterator[Hold]:
    on_document = Kind.DOCUMENT in kinds_in(rule.pattern)
    for expression in expressions_in(rule.template):
        yield from past_holds(expression)
        for path in paths_in(expression):
            yield from _path_holds(replace(path, absolute=path.absolute or on_document), end.to_the_end)
        if calls(expression, "last"):
            yield Hold(f"the output from the first {rule.text}", "the last is known", to_the_end=True)
    if kinds_in(rule.pattern) & {Kind.OPEN, Kind.DOCUMENT}:
        yield from _order_holds(rule, end)


def _order_holds(rule: Rule, end: Hold) -> Iterator[Hold]:
    """Yield what waits because the template does not use the content once and in its own order."""
    waiting: list[str] = []
    blocked = False  # by an earlier part that may go on until the element ends
    for part in _in_order(rule.template):
        nodes = nodes_in(part, rule) if isinstance(part, Braces) else None
        if isinstance(part, Braces) and (nodes or part.expression == Call("string", (SELF,))):
            paths = [path for path in (nodes.paths if nodes else SELF).paths if not goes_up(path)]
            if not any(_reads_content(path) or not gives_attributes(path) for path in paths):
                continue
            if nodes and any(step.axis.startswith("descendant") for path in paths for step in path.steps):
                yield from _nesting_holds(nodes.paths)
            if blocked or (nodes and nodes.reverse):
                everything = "the document" if end.to_the_end else "the content"
                waiting.append(everything if part.text in _ALL_CONTENT else part.text)
            blocked = True
            continue
        for expression in expressions_in((part,)):
            yield from _value_holds(expression, end)
            blocked |= any(map(_reads_content, paths_in(expression)))
    if waiting:
        yield replace(end, what=either(list(dict.fromkeys(waiting)), "and"))


def _nesting_holds(descendants: Union) -> Iterator[Hold]:
    for step in last_steps(descendants):
        if step.kind in ("name", "node") and step.axis != "attribute":
            yield Hold(f"each {_node_test(step)} inside another", "the outer one ends")


def _in_order(parts: Sequence[Part]) -> Iterator[Braces | Attribute]:
    for part in parts:
        if isinstance(part, Element):
            yield from _in_order(part.attributes + part.content)
        elif isinstance(part, Braces | Attribute):
            yield part


def _value_holds(expression: Expression, end: Hold) -> Iterator[Hold]:
    """Yield the texts that a computed value holds, since it is written only when it is whole."""
    joins = calls(expression, "string-join") or _compares_paths(expression)
    for path in paths_in(expression, texts_only=True):
        steps = shortened(path).steps
        if goes_up(path) or (gives_attributes(path) and not (joins and len(steps) > 1)):
            continue
        if joins or not steps:
            yield replace(end, what=f"the text of {written(path)}" if steps else "its text")
        else:
            yield Hold(f"the text of {written(path)}", _end_tag(steps[-1], is_root=False))


def _compares_paths(expression: Expression) -> bool:
    """Return whether it compares a path with anything but a constant, which takes all the path's texts."""
    if not isinstance(expression, Call):
        return False
    kinds = {type(argument) for argument in expression.arguments}
    compares = expression.name in MIRRORED and Union in kinds and kinds <= {Union, Call}
    return compares or any(map(_compares_paths, expression.arguments))


def _reads_content(path: Path) -> bool:
    """Return whether the path needs more than the start tag and what has gone by."""
    steps = shortened(path).steps
    if goes_up(path) or not steps:
        return not goes_up(path)
    inner = (each for step in steps if step.axis == "self" for p in step.predicates for each in paths_in(p))
    return any(step.axis not in ("self", "attribute") for step in steps) or any(map(_reads_content, inner))
