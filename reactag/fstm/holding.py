"""What rules must hold back, and until when, told from their text. It errs on the side of saying more."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from reactag.fstm.braces import anchored, expressions_in, is_numbering, kinds_in, last_steps, nodes_in
from reactag.fstm.routing import gives_attributes, goes_up, written
from reactag.kernel.batch import Kind
from reactag.syntax.paths import SELF, Call, Expression, Path, Step, Union, calls, is_positional, shortened
from reactag.syntax.rules import Attribute, Braces, Element, Part, Rule

Memory = Literal["depth", "element", "document"]

_COUNTING = ("count", "boolean", "not", "and", "or", "name", "local-name", "namespace-uri")
_OF_SELF = ("string", "number", "string-length", "normalize-space")


@dataclass(frozen=True)
class Hold:
    what: str
    until: str
    to_the_end: bool = False
    """It may last until the root ends."""

    def __str__(self) -> str:
        return f"{self.what} until {self.until}"


def summary(holds: Sequence[Hold]) -> tuple[Memory, str]:
    """`memory` and `holds`, as `explain` gives them."""
    memory: Memory = "document" if any(hold.to_the_end for hold in holds) else "element" if holds else "depth"
    return memory, "; ".join(dict.fromkeys(map(str, holds))) or "nothing"


def holds_of(rules: Sequence[Rule]) -> list[Hold]:
    holds: list[Hold] = []
    root_is_taken = False
    for rule in rules:
        ends = [
            _End(step, _may_be_root(path))
            for path, step in zip(rule.pattern.paths, last_steps(rule.pattern), strict=True)
        ]
        for path in rule.pattern.paths:
            holds += predicate_holds(path, may_be_root=not root_is_taken)
        if rule.mode is not None or root_is_taken:
            ends = [_End(end.step, end.step.axis == "root") for end in ends]
        holds += _template_holds(anchored(rule), ends)
        root_is_taken |= rule.mode is None and any(map(_takes_root, rule.pattern.paths))
    return holds


@dataclass(frozen=True)
class _End:
    step: Step
    is_root: bool

    def __str__(self) -> str:
        if self.step.name is None or "*" in self.step.name.written:
            return "the root ends" if self.is_root else "the element ends"
        return f"</{self.step.name.written}>"


def _may_be_root(path: Path) -> bool:
    """A pattern like `book` could match the root too, but then the document is one record."""
    steps = shortened(path).steps
    if len(steps) != 1:
        return not steps
    return (path.absolute and steps[0].axis == "child") or steps[0].name is None


def _takes_root(path: Path) -> bool:
    return (
        path.absolute
        and len(path.steps) == 1
        and path.steps[0].kind == "name"
        and not path.steps[0].predicates
    )


def predicate_holds(path: Path, may_be_root: bool = False) -> Iterator[Hold]:
    """A predicate that reads an element's content holds the element, and `last()` what comes after it."""
    steps = shortened(path).steps
    for index, step in enumerate(steps):
        is_root = (
            may_be_root and index == 0 and ((path.absolute and step.axis == "child") or step.name is None)
        )
        name = written(
            Path((Step(step.axis if step.axis == "attribute" else "child", step.kind, step.name),))
        )
        for predicate in step.predicates:
            if step.axis == "attribute":
                continue
            if calls(predicate, "last"):
                under_root = may_be_root and path.absolute and index < 2
                yield Hold(f"the input from each {name}", "it is known how many more follow", under_root)
            elif step.kind in ("name", "node") and any(map(_reads_content, _paths_in(predicate))):
                yield Hold(
                    f"each {name}",
                    f"its predicate is decided, at the latest until {_End(step, is_root)}",
                    is_root,
                )
            yield from past_holds(predicate)


def past_holds(expression: Expression) -> Iterator[Hold]:
    for path in _paths_in(expression, texts_only=True):
        if goes_up(path) and not gives_attributes(path):
            yield Hold(written(path), "the ancestor that has it ends")


def _paths_in(expression: Expression, texts_only: bool = False) -> Iterator[Path]:
    """With `texts_only`, just those whose text is collected."""
    match expression:
        case Union(paths):
            yield from paths
        case Call(name, ()) if name in _OF_SELF:
            yield from SELF.paths
        case Call(name, arguments):
            for argument in arguments:
                only_counted = name in _COUNTING and isinstance(argument, Union)
                if not only_counted or not (texts_only or argument == SELF):
                    yield from _paths_in(argument, texts_only)


def _reads_content(path: Path) -> bool:
    steps = shortened(path).steps
    return (
        not goes_up(path)
        and not (
            steps
            and all(step.axis in ("self", "attribute") for step in steps)
            and steps[-1].axis == "attribute"
        )
        and not _is_name_test(path)
    )


def _is_name_test(path: Path) -> bool:
    steps = shortened(path).steps
    return (
        bool(steps)
        and all(step.axis == "self" for step in steps)
        and not any(
            any(map(_reads_content, _paths_in(predicate))) for step in steps for predicate in step.predicates
        )
    )


def record_hold(pattern: Union) -> Hold:
    """What a step holds that gives each match of the pattern whole."""
    end = max(map(_End, last_steps(pattern), map(_may_be_root, pattern.paths)), key=lambda each: each.is_root)
    return Hold("each record", str(end), end.is_root)


def _template_holds(rule: Rule, ends: list[_End]) -> Iterator[Hold]:
    for expression in expressions_in(rule.template):
        for path in _paths_in(expression):
            yield from predicate_holds(path)
    if not kinds_in(rule.pattern) & {Kind.OPEN, Kind.DOCUMENT}:
        return
    end = max(ends, key=lambda each: each.is_root)
    until = str(end) if len({str(each) for each in ends}) == 1 or end.is_root else " or ".join(map(str, ends))
    waiting: list[str] = []
    blocked = False
    for part in _in_order(rule.template):
        nodes = nodes_in(part, rule) if isinstance(part, Braces) else None
        expressions = [nodes.paths] if nodes else list(expressions_in((part,)))
        reads = [
            path
            for each in expressions
            for path in _paths_in(each)
            if _reads_content(path) or (nodes and not goes_up(path) and not gives_attributes(path))
        ]
        streams = nodes is not None or expressions == [Call("string", (SELF,))]
        if streams and reads and (blocked or (nodes and nodes.reverse)):
            waiting.append(_words(part, nodes is not None and nodes.reverse, end.is_root))
        for expression in expressions:
            yield from past_holds(expression)
            if not streams:
                yield from _value_holds(expression, until, end.is_root)
            if calls(expression, "last"):
                yield Hold(f"the output from the first {rule.text}", "the last is known", to_the_end=True)
        blocked |= bool(reads)
    if waiting:
        names = list(dict.fromkeys(waiting))
        yield Hold(" and ".join(filter(None, [", ".join(names[:-1]), names[-1]])), until, end.is_root)


def _in_order(parts: Sequence[Part]) -> Iterator[Braces | Attribute]:
    for part in parts:
        if isinstance(part, Element):
            yield from _in_order(part.attributes + part.content)
        elif isinstance(part, Braces | Attribute):
            yield part


def _words(part: Braces | Attribute, reverse: bool, is_root: bool) -> str:
    assert isinstance(part, Braces)
    if is_root and (reverse or part.text in ("node()", "*")):
        return "the document"
    return "the content" if part.text in ("node()", "reverse(node())", "reverse(*)") else part.text


def _value_holds(expression: Expression, until: str, is_root: bool) -> Iterator[Hold]:
    """A value is written when it is whole, so its text is held till then."""
    joins = calls(expression, "string-join")
    for path in _paths_in(expression, texts_only=True):
        steps = shortened(path).steps
        if goes_up(path) or (gives_attributes(path) and not (joins and len(steps) > 1)):
            continue
        if joins or not steps:
            yield Hold(f"the text of {written(path)}" if steps else "its text", until, is_root)
        else:
            yield Hold(f"the text of {written(path)}", str(_End(steps[-1], is_root=False)))


def state_of(rules: Sequence[Rule]) -> str | None:
    """What the rules keep from one child of the root to the next, in words; None if nothing."""
    for rule in rules:
        if is_numbering(rule):
            return f"the position of each {rule.text}"
        if counting := position_state(rule.pattern):
            return counting
        if all(_may_be_root(path) and path.absolute for path in rule.pattern.paths):
            for expression in expressions_in(anchored(rule).template):
                paths = [path for path in _paths_in(expression) if _reads_content(path)]
                if paths and (
                    (isinstance(expression, Call) and expression.name != "copy") or any(map(_counts, paths))
                ):
                    return f"what it has seen of {written(paths[0])}"
    return next((str(hold) for hold in holds_of(rules) if hold.to_the_end), None)


def position_state(pattern: Union) -> str | None:
    """A position in a pattern counts from the start of the parent, which may be the root."""
    counting = [path for path in pattern.paths if _counts(path if path.absolute else Path(path.steps[:1]))]
    return f"the position of each {written(counting[0])}" if counting else None


def _counts(path: Path) -> bool:
    return any(is_positional(predicate) for step in path.steps for predicate in step.predicates)
