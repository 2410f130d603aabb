"""From syntax to equations: resolves every name, and checks that it is bound on every path (Clark, 2.3).

Every item gets steps for its value, used or not; liveness.py drops those that nothing reads.
"""

from collections.abc import Mapping, Set
from difflib import get_close_matches

from reactag.grammars.resolve import code as python
from reactag.grammars.resolve import equations as eq
from reactag.grammars.resolve.expressions import Expressions
from reactag.grammars.resolve.functions import Piece
from reactag.grammars.resolve.scope import WHOLE, Bound, Scope, Sometimes, Value, bindings
from reactag.grammars.resolve.slots import Shapes, Slots
from reactag.kernel.batch.naming import NameTest
from reactag.structs import dataclass, replace
from reactag.syntax import grammar_tree as tree


@dataclass(frozen=True)
class Equations:
    rules: dict[str, eq.Rule]
    slots: Slots
    pieces: list[Piece]
    outputs: Mapping[str, int]
    """Where `emit` and `out` are first used; `copy` counts as `out`."""


def bind(grammar: tree.Grammar, known: python.Globals, delayed: Set[int]) -> Equations:
    shapes: Shapes = {}
    while True:
        binder = _Binder(grammar, Expressions(grammar, known, Slots(shapes), delayed))
        rules = {name: binder.rule(rule) for name, rule in grammar.rules.items()}
        rules[eq.START] = binder.document()
        if binder.slots.settled:
            for doubt in binder.code.doubts:
                raise doubt
            return Equations(rules, binder.slots, binder.code.pieces, binder.code.outputs)
        shapes = binder.slots.found


class _Binder:
    """Resolves the names in one rule.

    Each method appends an item's nodes to `nodes`, and returns the item's value.
    """

    def __init__(self, grammar: tree.Grammar, code: Expressions) -> None:
        self.grammar, self.code, self.slots = grammar, code, code.slots
        self.results = {name: self.slots.at((name, None)) for name in grammar.rules}
        self.parameters = {
            name: [self.slots.at((name, each)) for each in rule.parameters]
            for name, rule in grammar.rules.items()
        }
        self.scope = Scope(grammar.source, self._promise)
        self.element: str | None = None

    def rule(self, rule: tree.Rule) -> eq.Rule:
        parameters, result = self.parameters[rule.name], self.results[rule.name]
        for name, value in zip(rule.parameters, parameters, strict=True):
            self.slots.label(value, eq.Label(name, rule.at))
        alternatives = []
        for item in rule.body.alternatives if isinstance(rule.body, tree.Choice) else [rule.body]:
            self.scope.bound, self.element = dict(zip(rule.parameters, parameters, strict=True)), None
            nodes: list[eq.Node] = []
            self.slots.move(result, self._item(item, nodes), nodes, self._site(item))
            alternatives.append(eq.Sequence(tuple(nodes)))
        inputs = tuple(slot for value in parameters for slot in value.slots.values())
        return eq.Rule(inputs, tuple(result.slots.values()), eq.Choice(tuple(alternatives), rule.at), rule.at)

    def document(self) -> eq.Rule:
        start = next(iter(self.grammar.rules.values()))
        if start.parameters:
            message = f"`{start.name}` is the first rule, so it is the start, and can have no parameters"
            raise self.grammar.source.error(start.at, message)
        site = eq.Site(start.at)
        nodes: list[eq.Node] = [eq.Effect("_rt_begin()", (), site)] if self.code.known.state else []
        value = self._call(tree.Call(start.name, (), at=start.at), nodes)
        if not self.code.outputs:
            nodes.append(eq.Effect("_rt_result({0})", (value.whole,), site))
        return eq.Rule((), (), eq.Sequence(tuple(nodes)), start.at)

    def _item(self, item: tree.Item, nodes: list[eq.Node], *, repeated: bool = False) -> Value:
        """Resolves one item.

        If `repeated`, the item is all that a `*`, `+` or `?` reads, so it may not be an empty TEXT.
        """
        match item:
            case tree.Sequence():
                return self._sequence(item, nodes, repeated)
            case tree.Choice():
                return self._choice(item, nodes, repeated)
            case tree.Repeat(sign="?"):
                return self._option(item, nodes)
            case tree.Repeat():
                return self._repeat(item, nodes)
            case tree.Binding():
                return self._binding(item, nodes, repeated)
            case tree.Echo():
                return self._echo(item, nodes, repeated)
            case tree.Element():
                return self._element(item, nodes)
            case tree.Call():
                return self._call(item, nodes)
            case tree.Text():
                nodes.append(eq.Text(capture := eq.Capture(self.slots.new()), not repeated, item.at))
                return Value({WHOLE: capture.target})
            case tree.Value(code):
                return self.code.value(code, self.scope, nodes, self._site(item, written=True))
            case tree.NamedValues():
                return self._named(item, nodes)
            case tree.Effect(code):
                nodes.append(self.code.effect(code, self.scope, self._site(item, written=True)))
            case tree.Anything():
                nodes.append(eq.Anything(item.at))
        return self._nothing(item, nodes)

    def _sequence(self, sequence: tree.Sequence, nodes: list[eq.Node], repeated: bool) -> Value:
        value = self._nothing(sequence, nodes)
        repeated = repeated and sum(map(tree.reads_input, sequence.items)) == 1
        with self.scope.stretch(nodes):
            for index, item in enumerate(sequence.items):
                own: list[eq.Node] = []
                with self.scope.before(bindings(*sequence.items[index + 1 :])):
                    given = self._item(item, own, repeated=repeated)
                nodes += own
                value = value if isinstance(item, tree.Effect) else given
        return value

    def _binding(self, binding: tree.Binding, nodes: list[eq.Node], repeated: bool) -> Value:
        site, own = self._site(binding), list[eq.Node]()
        with self.scope.stretch(nodes, is_binding=True):
            with self.scope.before(dict.fromkeys(binding.names, binding.at)):
                value = self._item(binding.item, own, repeated=repeated)
            nodes += own
            if not binding.unpacks:
                if isinstance(binding.item, tree.Value) and value.whole in self.slots.labels:
                    # Another name's value gets slots of its own, so that a cycle can show both names.
                    named, value = value, self.slots.like([value])
                    self.slots.move(value, named, nodes, site)
                self._bind(eq.Label(binding.names[0], binding.at), value, nodes)
                return value
            parts = self.slots.compute(f"_rt_unpack({{0}}, {binding.names!r})", [value.whole], nodes, site)
            for index, name in enumerate(binding.names):
                part = self.slots.compute(f"_rt_part({{0}}, {index})", [parts.whole], nodes, site)
                self._bind(eq.Label(name, binding.at), part, nodes)
        return value

    def _bind(self, label: eq.Label, value: Value, nodes: list[eq.Node]) -> None:
        if not label.name.isdigit():  # as are those that factoring makes up
            self.slots.label(value, label)
        for promise in self.scope.bind(label.name, value):
            pairs = self.slots.pairs(promise, value, nodes, eq.Site(label.at, self.element))
            nodes += (eq.Fulfil(*pair) for pair in pairs)

    def _element(self, element: tree.Element, nodes: list[eq.Node]) -> Value:
        outer, self.element = self.element, element.tag
        attributes, content, guard = [], list[eq.Node](), None
        with self.scope.stretch(nodes):
            with self.scope.before(bindings(element.content)):
                for each in element.attributes:
                    capture = eq.Capture(self.slots.new())
                    attributes.append(eq.Attribute(self._test(each.name), each.optional, capture))
                    self._bind(eq.Label(each.variable, each.at), Value({WHOLE: capture.target}), content)
                if element.guard:
                    site = eq.Site(element.guard.at, element.tag, True)
                    guard = self.code.guard(element.guard, self.scope, site)
            with self.scope.before({}):
                value = self._item(element.content, content)
        inside = eq.Sequence(tuple(content))
        nodes.append(eq.Element(self._test(element.tag), tuple(attributes), guard, inside, element.at))
        self.element = outer or element.tag  # code after a rule's own element is about that element
        return value

    def _call(self, call: tree.Call, nodes: list[eq.Node]) -> Value:
        source = self.grammar.source
        if call.rule not in self.grammar.rules:
            near = get_close_matches(call.rule, [*self.grammar.rules, "TEXT", "ANY"], 1)
            hint = f"did you mean `{near[0]}`?" if near else f"an element is written <{call.rule}/>"
            raise source.error(call.at, f"there is no rule `{call.rule}`", hint)
        names = self.grammar.rules[call.rule].parameters
        if len(call.arguments) != len(names):
            wanted = f"({', '.join(names)})" if names else "no arguments"
            hint = "a call has no space before its `(`, and a group has one"
            raise source.error(call.at, f"`{call.rule}` takes {wanted}, but gets {len(call.arguments)}", hint)
        site, arguments = self._site(call, written=True), list[tuple[eq.Slot, eq.Slot]]()
        for code, parameter in zip(call.arguments, self.parameters[call.rule], strict=True):
            given = self.code.value(code, self.scope, nodes, site, own=True)
            arguments += self.slots.pairs(parameter, given, nodes, self._site(call))
        value = self.slots.like([self.results[call.rule]])
        results = self.slots.pairs(value, self.results[call.rule], nodes, site)
        nodes.append(eq.Call(call.rule, tuple(arguments), results, call.at))
        return value

    def _named(self, item: tree.NamedValues, nodes: list[eq.Node]) -> Value:
        values: dict[str, Value] = {}
        for name, code in item.values:
            values[name] = self.code.value(code, self.scope, nodes, self._site(item, True), beside=values)
        slots = {name: value.whole for name, value in values.items()}
        holes = "".join(f"{{{index}}}, " for index in range(len(slots)))
        whole = self.slots.compute(
            f"_rt_Record({(*slots,)!r}, ({holes}))", slots.values(), nodes, self._site(item)
        )
        return Value({WHOLE: whole.whole, **slots}, plain=False)

    def _echo(self, echo: tree.Echo, nodes: list[eq.Node], repeated: bool) -> Value:
        if echo.target not in (None, "out", *self.grammar.buffers):
            hint = "declare it: `buffer NAME`. To copy a group, put a space before its `(`"
            raise self.grammar.source.error(echo.at, f"there is no buffer `{echo.target}`", hint)
        if echo.target is not None:
            self.code.outputs.setdefault("out", echo.at)
        inner: list[eq.Node] = []
        value = self._item(echo.item, inner, repeated=repeated)
        nodes.append(eq.Echo(echo.target, eq.Sequence(tuple(inner))))
        return value

    def _choice(self, choice: tree.Choice, nodes: list[eq.Node], repeated: bool) -> Value:
        branches = [self._branch(item, repeated) for item in choice.alternatives]
        return self._merge(branches, choice, nodes, "is in only some of the alternatives")

    def _option(self, option: tree.Repeat, nodes: list[eq.Node]) -> Value:
        present, absent = self._branch(option.item, True), list[eq.Node]()
        nothing = self._nothing(option, absent).whole
        value = Value(dict.fromkeys(present.value.slots, nothing), plain=False)
        return self._merge(
            [present, _Branch(absent, value, self.scope.bound)], option, nodes, "is under a `?`"
        )

    def _branch(self, item: tree.Item, repeated: bool) -> "_Branch":
        before, element, nodes = dict(self.scope.bound), self.element, list[eq.Node]()
        branch = _Branch(nodes, self._item(item, nodes, repeated=repeated), self.scope.bound)
        self.scope.bound, self.element = before, element
        return branch

    def _merge(self, branches: list["_Branch"], item: tree.Item, nodes: list[eq.Node], why: str) -> Value:
        self._join([(each.bound, each.nodes) for each in branches], item, why)
        value = self.slots.like(each.value for each in branches)
        for each in branches:
            self.slots.move(value, each.value, each.nodes, self._site(item))
        nodes.append(eq.Choice(tuple(eq.Sequence(tuple(each.nodes)) for each in branches), item.at))
        return value

    def _join(self, paths: list[tuple[Bound, list[eq.Node]]], item: tree.Item, why: str) -> None:
        """Joins the paths of a choice. A name that all of them bind gets slots of its own."""
        self.scope.bound = dict(self.scope.bound)
        for name, at in bindings(item).items():
            found = [bound.get(name) for bound, _ in paths]
            values = [each for each in found if isinstance(each, Value)]
            if len(values) < len(paths):
                inner = [each for each in found if isinstance(each, Sometimes)]
                self.scope.bound[name] = inner[0] if inner and not values else Sometimes(at, why)
                continue
            self.scope.bound[name] = merged = self.slots.like(values)
            self.slots.label(merged, eq.Label(name, at))
            for value, (_, nodes) in zip(values, paths, strict=True):
                self.slots.move(merged, value, nodes, self._site(item))

    def _repeat(self, repeat: tree.Repeat, nodes: list[eq.Node]) -> Value:
        site, body = self._site(repeat), self._branch(repeat.item, True)
        if repeat.sign == "+":
            self.scope.bound = body.bound
        else:
            why = "is under a `*`, so it is fresh in each repetition and there may be none"
            self._join([(self.scope.bound, nodes), (body.bound, body.nodes)], repeat, why)
        chains = {name: self.slots.compute("None", (), nodes, site).whole for name in body.value.slots}
        for name, chain in chains.items():
            body.nodes.append(eq.Compute(chain, eq.LINK, (chain, body.value.slots[name]), site))
        nodes.append(eq.Repeat(eq.Sequence(tuple(body.nodes)), repeat.sign == "+", repeat.at))
        lists = {}
        for name, chain in chains.items():
            function = "_rt_records" if name == WHOLE and len(chains) > 1 else "_rt_unlink"
            lists[name] = self.slots.compute(function + "({0})", [chain], nodes, site).whole
        return replace(body.value, slots=lists)

    def _nothing(self, item: tree.Item, nodes: list[eq.Node]) -> Value:
        return replace(self.slots.compute("None", (), nodes, self._site(item)), plain=False)

    def _promise(self, label: eq.Label) -> Value:
        self.slots.label(value := self.slots.at(label), label)
        return value

    def _site(self, item: tree.Item, written: bool = False) -> eq.Site:
        return eq.Site(max(item.at, 0), self.element, written)

    def _test(self, written: str) -> NameTest:
        return NameTest.resolve(written, self.grammar.namespaces)


@dataclass(frozen=True)
class _Branch:
    nodes: list[eq.Node]
    value: Value
    bound: Bound
