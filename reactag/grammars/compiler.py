"""The passes that take a grammar from text to normal form. Every static error is raised here."""

from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Literal

from reactag.grammars.automata.ambiguity import refuse_ambiguity, refuse_left_recursion
from reactag.grammars.automata.factoring import factor
from reactag.grammars.automata.normal import NormalForm, normalise
from reactag.grammars.automata.recursion import iterate, varying_parameters
from reactag.grammars.resolve import code as python
from reactag.grammars.resolve import equations as eq
from reactag.grammars.resolve.binding import Equations, bind
from reactag.grammars.resolve.dependencies import Dependencies
from reactag.grammars.resolve.functions import module
from reactag.grammars.resolve.liveness import prune
from reactag.structs import dataclass, replace
from reactag.syntax import grammar_tree as tree
from reactag.syntax.grammars import parse
from reactag.syntax.source import Source

Gives = Literal["events", "records", "value"]


@dataclass(frozen=True)
class Compiled:
    syntax: tree.Grammar
    rules: Mapping[str, eq.Rule]
    """With only the steps whose values are read."""
    form: NormalForm
    module: CodeType
    labels: Mapping[eq.Slot, eq.Label]
    later: tuple[eq.Label, ...]
    """The bindings and parameters whose values flow from right to left."""
    gives: Gives

    def nodes(self) -> Iterator[eq.Node]:
        return (node for rule in self.rules.values() for node in eq.descendants(rule.body))

    @property
    def echoes(self) -> bool:
        return any(isinstance(node, eq.Echo) for node in self.nodes())


def compile_grammar(source: Source, namespaces: Mapping[str, str] | None = None) -> Compiled:
    """Compiles a grammar's text. Its own `namespace` declarations take precedence over those given."""
    syntax = parse(source)
    source = syntax.source
    factored = {name: replace(rule, body=factor(rule.body, source)) for name, rule in syntax.rules.items()}
    syntax = replace(syntax, rules=factored, namespaces={**(namespaces or {}), **syntax.namespaces})
    equations, later = _resolve(syntax)
    if len(equations.outputs) > 1:
        first, second = sorted(equations.outputs.values())
        message = (
            f"a grammar gives either events or records, but line {source.line(first)} gives the other kind"
        )
        raise source.error(
            second, message, "use `out` and `copy` for events, or `emit` for records, not both"
        )
    rules = prune({name: iterate(name, rule, equations.slots.new) for name, rule in equations.rules.items()})
    form = normalise(rules)
    refuse_left_recursion(form, source)
    refuse_ambiguity(form, source)
    functions = module(syntax, equations.pieces)
    gives: Gives = "events" if "out" in equations.outputs else "records" if equations.outputs else "value"
    return Compiled(syntax, rules, form, functions, equations.slots.labels, later, gives)


def _resolve(syntax: tree.Grammar) -> tuple[Equations, tuple[eq.Label, ...]]:
    known, delayed = python.survey(syntax), set[int]()
    _refuse_unknown_in_state(syntax, known)
    while True:
        equations = bind(syntax, known, delayed)
        varying = {name: varying_parameters(name, rule) for name, rule in equations.rules.items()}
        nodes = (node for rule in equations.rules.values() for node in eq.descendants(rule.body))
        promised = {node.slot for node in nodes if isinstance(node, eq.Promise)}.union(*varying.values())
        if not promised:  # then nothing is late, and there can be no cycle
            return equations, ()
        dependencies = Dependencies(equations.rules, varying)
        awaited = dependencies.awaited()
        waiting = {reader.site.at for reader in awaited if isinstance(reader, eq.Compute)}
        if waiting <= delayed:
            break
        delayed |= waiting
    labels, source = equations.slots.labels, syntax.source
    dependencies.refuse_cycles(labels, source)
    for guard, cause in awaited.items():
        name, line = labels[cause].name, source.line(labels[cause].at)
        message = f"this guard depends on `{name}` (line {line}), whose value comes later in the input"
        hint = (
            "a guard chooses how to read what follows; to check a later value, call `reject(why)` in `do { }`"
        )
        raise source.error(guard.site.at, message, hint)
    return equations, tuple(sorted({labels[slot] for slot in promised}, key=lambda label: label[::-1]))


def _refuse_unknown_in_state(syntax: tree.Grammar, known: python.Globals) -> None:
    earlier = set(known.names - python.OUTPUTS)
    for name, code in syntax.state.items():
        for use in python.free(code.tree):
            if use.id not in earlier:
                at = python.place_of(use.id, code, syntax.source)
                raise syntax.source.error(
                    at, f"`{use.id}` is not known to Python, nor a state variable above"
                )
        earlier.add(name)
