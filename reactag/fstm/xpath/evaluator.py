"""Evaluates any XPath expression on the tree of one record. It is the way for what the machine cannot stream.

An expression is compiled to nested closures. Each takes the context item, its position, the context's size,
and the `Evaluation` of which it is a part. The types are those of functions.py, and also `i` for a list of
items, which are nodes or strings.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, takewhile
from operator import attrgetter
from typing import Any

from reactag.errors import InputError
from reactag.fstm.xpath.analysis import kinds_of, ordinal
from reactag.fstm.xpath.calls import ON_NODES, as_condition, resolved, type_of
from reactag.fstm.xpath.functions import conversions
from reactag.fstm.xpath.upward_paths import unsupported
from reactag.kernel.batch.batch import Kind
from reactag.kernel.machine.trees import AXES, Axis, Node
from reactag.reading import Reader
from reactag.reading.options import ReadOptions
from reactag.structs import dataclass, replace
from reactag.syntax.paths import (
    SELF,
    SLASHES,
    Call,
    Expression,
    Literal,
    Path,
    Step,
    Union,
    is_positional,
    shortened,
)
from reactag.syntax.source import Source

Item = Node | str


class Evaluation:
    """One use of an expression: the node that `current()` gives, and the values that the machine supplied."""

    __slots__ = ("current", "supplied")

    def __init__(self, current: Node, supplied: Sequence[Any]) -> None:
        self.current, self.supplied = current, supplied


Closure = Callable[[Any, int, int, Evaluation], Any]
_StepClosure = Callable[[list[Any], Evaluation], list[Any]]

_REVERSE = ("ancestor", "ancestor-or-self", "preceding", "preceding-sibling")
_OVERLAPPING = ("descendant", "following", "following-sibling", "preceding", "preceding-sibling")
"""Along these, a start whose nearest node another start has found adds nothing, if starts come in order."""
_OF_A_NODE: dict[str, Callable[[Node], str]] = {
    "name": attrgetter("name.written"),
    "local-name": attrgetter("name.local"),
    "namespace-uri": attrgetter("name.uri"),
    "generate-id": attrgetter("identity"),
    "base-uri": attrgetter("tree.source"),
}


@dataclass(frozen=True)
class ClosureCompiler:
    source: Source
    supply: Callable[[Expression, str, bool], int | None]
    """Is offered each part, its type, and whether its context is the current node. If the machine is to
    compute that part, it returns the part's index among the supplied values."""
    at_current: bool = True
    in_input: bool = True
    """Whether the context is a node of the input, as it is unless it came from `parse-xml()`."""

    def compile(self, expression: Expression, wanted: str) -> Closure:
        if self.in_input and (index := self.supply(expression, wanted, self.at_current)) is not None:
            return lambda item, position, size, run: run.supplied[index]
        if isinstance(expression, Call) and expression.name == "if":
            test, chosen, otherwise = map(self.compile, expression.arguments, ("b", wanted, wanted))
            return lambda *context: (chosen if test(*context) else otherwise)(*context)
        closure, given = self._typed(expression, wanted)
        if given == "i" and wanted != "i":
            closure, given = _then(closure, _FROM_ITEMS[wanted]), "s" if wanted == "n" else wanted
        for conversion in conversions(given, "l" if wanted == "i" else wanted) if given != "i" else ():
            closure = _then(closure, conversion.python)
        return closure

    def _typed(self, expression: Expression, wanted: str) -> tuple[Closure, str]:
        match expression:
            case Literal(value):
                return lambda item, position, size, run: value, type_of(expression, self.source)
            case Union((path,)):
                return self._path(path, wanted), "i"
            case Union(paths):
                parts = [self.compile(Union((path,), path.at), "i") for path in paths]
                return lambda *context: _in_order(n for part in parts for n in _nodes(part(*context))), "i"
            case Call("and" | "or" as name, arguments) if len(arguments) == 2:
                left, right = map(self.compile, arguments, "bb")
                if name == "and":
                    return lambda *context: left(*context) and right(*context), "b"
                return lambda *context: left(*context) or right(*context), "b"
            case Call(name) if name in ON_NODES:
                given = type_of(expression, self.source)
                return self._on_nodes(expression), "i" if given == "l" else given
        function, arguments = resolved(expression, self.source)
        if function.needs_items and wanted in "sli":
            function = function.as_list()
        python, values = function.python, list(map(self.compile, arguments, function.takes))
        if function.signature.startswith("m"):
            values.insert(0, lambda item, position, size, run: run.current.tree.envelope)
        return lambda *context: python(*[value(*context) for value in values]), function.gives

    def _on_nodes(self, call: Call) -> Closure:
        match call.name:
            case "position":
                return lambda item, position, size, run: float(position)
            case "last":
                return lambda item, position, size, run: float(size)
            case "current":
                return lambda item, position, size, run: [run.current]
            case "parse-xml":
                text = self.compile(call.arguments[0], "s")
                return lambda item, position, size, run: _parsed(text(item, position, size, run), item, run)
        argument = call.arguments[0] if call.arguments else SELF
        if call.name not in ("exists", "empty") and type_of(argument, self.source) != "l":
            raise self.source.error(argument.at, f"`{call.name}()` takes a path")
        # The argument is offered for supply only as a part of this call, which may need less than its texts.
        is_plain = isinstance(argument, Union) and len(argument.paths) == 1
        items = self._typed(argument, "i")[0] if is_plain else self.compile(argument, "i")
        if call.name in _OF_A_NODE:
            describe = _OF_A_NODE[call.name]
            return _then(items, lambda found: describe(_nodes(found)[0]) if found else "")
        counts: dict[str, Callable[[list[Item]], object]] = {
            "count": lambda found: float(len(found)),
            "exists": bool,
            "empty": lambda found: not found,
        }
        return _then(items, counts[call.name])

    def _path(self, path: Path, wanted: str) -> Closure:
        steps, inner = list(shortened(path).steps), replace(self, at_current=False)
        start: Closure = lambda item, position, size, run: [item]  # noqa: E731
        if path.absolute:
            start = lambda item, position, size, run: [_nodes([item])[0].root]  # noqa: E731
        elif steps and steps[0].of is not None:
            first = steps.pop(0)
            assert first.of is not None
            if type_of(first.of, self.source) != "l":
                raise self.source.error(
                    first.at, f"a path is needed here, but {_named(first.of)} gives one value"
                )
            inner = replace(inner, in_input=self.in_input and not _is_parsed(first.of))
            items, passing = self.compile(first.of, "i"), inner._predicates(first.predicates)
            start = lambda *context: passing(items(*context), context[3])  # noqa: E731
        # Only elements are sure to be found in a document of which the tree has just the root.
        named = next((step.kind == "name" for step in steps if step != SLASHES), False)
        moves = [
            inner._step(step, path.absolute and named, index == len(steps) - 1 and _needs_one(step, wanted))
            for index, step in enumerate(steps)
        ]

        def follow(item: Item, position: int, size: int, run: Evaluation) -> list[Item]:
            found: list[Item] = start(item, position, size, run)
            for move in moves:
                found = move(_nodes(found), run) if found else found
            return found

        return follow

    def _step(self, step: Step, from_root: bool, needs_one: bool) -> _StepClosure:
        if step.axis not in AXES:
            raise unsupported(step, self.source)
        if (step.axis, step.kind) == ("self", "node"):
            passing = self._predicates(step.predicates)
            return lambda starts, run: [each for start in starts for each in passing([start], run)]
        axis, backwards = Axis(step.axis, kinds_of(step), step.name, from_root), step.axis in _REVERSE
        conditions = tuple(takewhile(lambda each: not is_positional(each), step.predicates))
        rest = step.predicates[len(conditions) :]
        most = (ordinal(rest[0]) or 0) if rest else int(needs_one)
        passing, in_place = self._predicates(conditions), self._predicates(rest)

        def from_one(start: Node, run: Evaluation) -> list[Node]:
            if not conditions or not most:
                return in_place(passing(axis.nodes(start, most), run), run)
            found = (each for part in _in_parts(axis, start) for each in passing(part, run))
            return in_place(list(islice(found, most)), run)

        def move(starts: list[Node], run: Evaluation) -> list[Node]:
            if len(starts) == 1:
                return from_one(starts[0], run)[:: -1 if backwards else 1]
            if most or rest or step.axis not in _OVERLAPPING:
                return _in_order(each for start in starts for each in from_one(start, run))
            seen: set[Node] = set()
            for start in starts[:: -1 if backwards else 1]:
                if not seen.issuperset(axis.nodes(start, 1)):
                    seen.update(axis.nodes(start))
            return passing(sorted(seen), run)

        return move

    def _predicates(self, predicates: Sequence[Expression]) -> _StepClosure:
        tests = [self.compile(as_condition(each, self.source), "b") for each in predicates]

        def passing(items: list[Item], run: Evaluation) -> list[Item]:
            for test in tests:
                size = len(items)
                items = [item for position, item in enumerate(items, 1) if test(item, position, size, run)]
            return items

        return passing


def _then(closure: Closure, function: Callable[[Any], Any]) -> Closure:
    return lambda item, position, size, run: function(closure(item, position, size, run))


def _text(item: Item) -> str:
    return item if isinstance(item, str) else item.text()


def _first_text(items: list[Item]) -> str:
    return _text(items[0]) if items else ""


_FROM_ITEMS: dict[str, Callable[[list[Item]], Any]] = {
    "s": _first_text,
    "n": _first_text,
    "b": bool,
    "l": lambda items: list(map(_text, items)),
}


def _nodes(items: list[Any]) -> list[Node]:
    if items and isinstance(items[0], str):
        raise InputError(f"{items[0][:40]!r} is a string, but the expression uses it as a node")
    return items


def _in_order(nodes: Iterable[Node]) -> list[Node]:
    return sorted(dict.fromkeys(nodes))


def _needs_one(step: Step, wanted: str) -> bool:
    """Return whether the first node that a last step finds from each start is enough."""
    return wanted == "b" or (wanted in "sn" and step.axis not in _REVERSE)


def _in_parts(axis: Axis, start: Node) -> Iterator[list[Node]]:
    """Yield the axis in growing parts, so that a search which ends early takes little time."""
    done = 0
    while part := axis.nodes(start, 4 * done + 4)[done:]:
        yield part
        done += len(part)


def _named(expression: Expression) -> str:
    name = expression.name if isinstance(expression, Call) else ""
    return f"`{name}()`" if name[:1].isalpha() else "this"


def _is_parsed(expression: Expression) -> bool:
    if isinstance(expression, Union):
        return all(
            path.steps and path.steps[0].of and _is_parsed(path.steps[0].of) for path in expression.paths
        )
    return isinstance(expression, Call) and expression.name == "parse-xml"


def _parsed(text: str, item: Item, run: Evaluation) -> list[Node]:
    """Parse a document that the input carries as text. It has the same limits, and may open no file."""
    tree = run.current.tree
    if not (text := text.strip(" \t\r\n")):
        return []
    if Reader not in tree.cache:
        tree.cache[Reader] = Reader(ReadOptions(encoding="utf-8"), tree.limits)
    reader: Reader = tree.cache[Reader]
    try:
        if not text.removeprefix("\ufeff").startswith("<"):
            raise InputError("it does not start with `<`")
        reader.begin(f"parse-xml() in {tree.source}", None)
        batches = [*reader.feed(text.encode()), *reader.finish()]
    except InputError as error:
        hint = "test for it first, as in `if (starts-with(body, '<')) then parse-xml(body)/a else ''`"
        raise InputError(f"`parse-xml()` cannot read {text[:40]!r}: {error.message}", hint=hint) from None
    document = tree.parsed(batches, item if isinstance(item, Node) else run.current)
    if len(_ROOTS.nodes(document, 2)) != 1:
        raise InputError(f"`parse-xml()` cannot read {text[:40]!r}: a document has one root element")
    return [document]


_ROOTS = Axis("child", [Kind.OPEN], None)
