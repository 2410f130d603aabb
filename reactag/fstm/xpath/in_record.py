"""Runs the expressions that the machine cannot stream, on the tree of their record.

The machine waits for the record's end and calls the tree evaluator. Parts that lead out of the record are
still streamed, and their values are passed in. The nodes that a path selects then reach their form in one of
two ways. Those below the context node are marked by position, and the machine reads the record as usual.
Any others, such as earlier siblings and parsed nodes, are fed to a second machine that runs the form alone.
"""

from array import array
from collections.abc import Callable
from functools import cache
from typing import Any

from reactag.errors import InputError, SpecError
from reactag.fstm.core.terms import Grammar, Transformation
from reactag.fstm.lowering import Transduction
from reactag.fstm.xpath.analysis import kinds_in, written_expression
from reactag.fstm.xpath.calls import ON_NODES
from reactag.fstm.xpath.evaluator import ClosureCompiler, Evaluation, Item
from reactag.fstm.xpath.extent import landing, leaves, may_be_made_up, reads_only_tags, stays_inside
from reactag.fstm.xpath.grammar import Selecting
from reactag.fstm.xpath.ir import (
    Ascent,
    Compute,
    Filter,
    Held,
    Here,
    Move,
    Plan,
    Reach,
    Scope,
    Selection,
    Written,
    needs_position,
)
from reactag.fstm.xpath.results import Document, Onward
from reactag.fstm.xpath.rewrite import from_context, is_same_everywhere
from reactag.fstm.xpath.routing import Demand, Router, with_scope
from reactag.kernel.batch.batch import Kind
from reactag.kernel.machine.program import Control, Op, Past
from reactag.kernel.machine.trees import Node, OutsideRecord, Tree, as_document, content_of
from reactag.structs import dataclass, replace
from reactag.syntax.paths import Call, Expression, Path, Step, Union

_NOWHERE = Move("self", frozenset(), None, (), None)
_RECORD = Ascent(Reach.RECORD, _NOWHERE, Selection((), None, Scope()), Past("", False), is_inside=True)
"""Brings the outermost record's events down to the nested records."""
_ANCESTORS = replace(_RECORD, reach=Reach.PARENT)
"""Keeps nothing. It says that an expression needs its true ancestors, which a second machine lacks."""
_ANY = Step("child", "name")
_ITEMS = Union(tuple(Path((_ANY, _ANY, last)) for last in (Step("attribute", "name"), Step("child", "node"))))
_NODES = frozenset({Kind.OPEN, Kind.ATTRIBUTE, Kind.TEXT, Kind.COMMENT, Kind.INSTRUCTION})


@dataclass(frozen=True)
class InRecord:
    """The compiler for one expression, at the router's source and level."""

    router: Router
    streamed: Callable[[Expression, str], Plan]
    """Compiles a part for the machine, or refuses it."""
    transformation: Callable[[Grammar], Transformation]
    is_root: bool
    """Whether the record is known to be the root or the document."""
    refusal: SpecError
    """Why the machine cannot stream it, which is the error if the tree cannot help."""

    def value(self, expression: Expression, wanted: str) -> Plan:
        return self._call(expression, wanted, wanted, lambda value, node: value)

    def stays_inside(self, nodes: Union) -> Plan:
        """Compile the test of whether the path can be followed without leaving the record."""
        return self._call(nodes, "i", "b", lambda items, node: True, ahead=True, if_outside=False)

    def selection(self, nodes: Union, demand: Demand) -> Selection:
        needs_context = demand.needs is None or bool(demand.needs.ascents and not demand.is_closed)
        if may_be_made_up(nodes) and needs_context:
            raise self._refuse_context(nodes, demand)
        is_below = self.router.level == 0 and landing(nodes) > 0 and not may_be_made_up(nodes)
        if (needs_context or is_below) and (marked := self._marked(nodes, demand)):
            return marked
        if needs_context:
            raise self._refuse_context(nodes, demand)
        needs = (demand.needs or Scope()).outside_records()
        items = self.router.selection(_ITEMS, replace(demand, needs=needs, counted=demand.counted and _NODES))
        replay = _Replay(lambda: self.transformation(Selecting(Document(Onward(items), needs))))
        output = Written(Control.EVENTS, 0, self._call(nodes, "i", "e", replay))
        return with_scope(Selection((), demand.form, Scope(), instead=output))

    def _marked(self, nodes: Union, demand: Demand) -> Selection | None:
        """Select by position. Return None if the path needs `position()` or `last()`, which come too late."""
        text, applies_rules = written_expression(nodes), demand.needs is None

        def positions(items: list[Any], node: Node) -> bytes:
            if all(item.is_below(node) or (item == node and not applies_rules) for item in items):
                return array("Q", [item.position for item in items if item != node]).tobytes()
            if applies_rules:
                message = f"`{text}` selects a node that is not below the match: rules might never end"
                raise InputError(message, hint="`string(...)` gives its text, and `copy(...)` copies it")
            message = f"`{text}` selects a node that is not below its own, so its fields cannot go up"
            raise InputError(message, hint="give the outer record a field for that value")

        among = self._call(nodes, "i", "e", positions, ahead=True)
        if needs_position(among):
            return None
        routes = [Move("descendant", kinds_in(nodes) & _NODES, None, (), None, among)]
        if landing(nodes) < 1 and not applies_rules:
            has_self = self._call(nodes, "i", "b", lambda items, node: node in items, ahead=True)
            routes.append(Move("self", _NODES | {Kind.DOCUMENT}, None, (Filter(has_self),), None))
        selection = Selection(tuple(routes), demand.form, demand.needs, reverse=demand.reverse)
        return with_scope(replace(selection, counted=demand.counted))

    def _refuse_context(self, nodes: Union, demand: Demand) -> SpecError:
        if demand.needs is None:
            message, hint = (
                "the rules cannot be applied to",
                "`copy(...)` copies them, and `string(...)` gives the text",
            )
        else:
            message, hint = "a field cannot go up from", "give the outer record a field for that value"
        return self.router.source.error(
            nodes.at, f"{message} the nodes of `{written_expression(nodes)}`", hint
        )

    def _call(
        self,
        expression: Expression,
        wanted: str,
        gives: str,
        finish: Callable[[Any, Node], object],
        *,
        ahead: bool = False,
        if_outside: object = None,
    ) -> Plan:
        """Compile the evaluator's call. With `ahead` it runs in a probe, where nothing can be waited for."""
        supplied: list[tuple[Plan, str]] = []
        level = self.router.level

        def supply(part: Expression, wanted: str, at_current: bool) -> int | None:
            with self.router.at_level(0 if ahead else level):
                plan = self._from_outside(part, wanted, at_current, level)
            supplied.extend([(plan, wanted.replace("i", "l"))] if plan else [])
            return len(supplied) - 1 if plan else None

        closure, text = (
            ClosureCompiler(self.router.source, supply).compile(expression, wanted),
            written_expression(expression),
        )

        def evaluate(tree: Tree, position: float, *values: object) -> object:
            node = tree.node_at(position)
            try:
                return finish(closure(node, 1, 1, Evaluation(node, values)), node)
            except OutsideRecord:
                if if_outside is not None:
                    return if_outside
                hint = (
                    "start that part from the root or from `current()`, or match an element that holds it all"
                )
                raise InputError(
                    f"`{text}` leads out of the record, where only tags are kept", hint=hint
                ) from None

        signature = f"tn{''.join(letter for _, letter in supplied)}:{gives}"
        record = Held(None if stays_inside(expression) else _RECORD if level else _ANCESTORS)
        arguments = record, Here((Op.POSITION,), is_text=False), *(plan for plan, _ in supplied)
        return Compute(((Op.CALL, evaluate, signature),), arguments)

    def _from_outside(self, part: Expression, wanted: str, at_current: bool, level: int) -> Plan | None:
        """Return the machine's plan for a part that the tree cannot give, or None if the tree is to try."""
        match part:
            case Call("position" | "last", ()) if at_current:
                return self.streamed(part, wanted.replace("i", "l"))
            case Union() as nodes:
                pass
            case Call(name, (Union() as nodes,)) if name in ON_NODES and name != "parse-xml":
                wanted = wanted.replace("i", "l")
            case _:
                return None
        if not (at_current or is_same_everywhere(nodes)):
            return None
        part, start = from_context(part), from_context(nodes)
        assert isinstance(start, Union)
        outside = [path for path in start.paths if leaves(path, level)]
        if not outside or reads_only_tags(Call("boolean", (part,)) if wanted == "b" else part):
            return None
        is_absolute = all(path.absolute for path in outside)
        if is_absolute and self.is_root and level == 0:
            return None
        try:
            if wanted == "i":
                raise self.refusal
            return self.streamed(part, wanted)
        except SpecError:
            may_stay = any(step.axis == "ancestor-or-self" for path in outside for step in path.steps[:1])
            if may_stay or (level and (self.is_root or not is_absolute)):
                return None
            raise


class _Replay:
    """Gives the events that a form makes of some items. Each machine that calls it gets a second machine."""

    def __init__(self, transformation: Callable[[], Transformation]) -> None:
        self._transformation = cache(transformation)

    def __call__(self, items: list[Item], node: Node) -> bytes:
        if not items:
            return b""
        tree = node.tree
        machine = tree.cache.pop(self, None) or Transduction(self._transformation(), tree.limits).machine
        machine.begin(tree.envelope)
        events = b"".join(map(content_of, machine.feed(as_document(items, tree))))
        tree.cache[self] = machine  # only if it ended well
        return events
