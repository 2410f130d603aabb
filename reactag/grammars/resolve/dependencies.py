"""What depends on what: finds cycles (strong non-circularity), and values that are not there in time.

The order of effects counts as one more attribute, threaded through every rule: each effect depends on
the one before, and so does each reading of state. A call stands for its rule's summary, which says
which results depend on which parameters.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Set
from graphlib import CycleError, TopologicalSorter
from itertools import count, groupby

from reactag.errors import SpecError
from reactag.grammars.resolve import equations as eq
from reactag.structs import dataclass, field
from reactag.syntax.source import Source

Vertex = int
"""A slot or, below zero, a point in the order of effects."""
BEFORE, AFTER = -1, -2
Summary = dict[Vertex, set[Vertex]]


@dataclass(frozen=True)
class _Reading:
    """Vertices that are read at a place where these promises are still open."""

    vertices: tuple[Vertex, ...]
    open: frozenset[eq.Slot]


@dataclass
class _Graph:
    """The graph of dependencies among one rule's slots."""

    needs: dict[Vertex, set[Vertex]] = field(default_factory=lambda: defaultdict(set))
    labels: dict[Vertex, eq.Label] = field(default_factory=dict)
    calls: list[tuple[eq.Call, Vertex, Vertex, frozenset[eq.Slot]]] = field(default_factory=list)
    loops: list[tuple[Vertex, Vertex, set[Vertex]]] = field(default_factory=list)
    readings: dict[eq.Guard | eq.Compute, _Reading] = field(default_factory=dict)
    open: frozenset[eq.Slot] = frozenset()
    points: Iterator[int] = field(default_factory=lambda: count(AFTER - 1, -1))

    def walk(self, node: eq.Node, turn: Vertex) -> Vertex:
        """Adds a node's dependencies.

        `turn` is the last effect before the node, and the last one after it is returned.
        """
        match node:
            case eq.Effect(_, inputs, site) | eq.Compute(_, _, inputs, site, True):
                turn = self._point(turn, *inputs)
                what = "the effect" if isinstance(node, eq.Effect) else "the reading of state"
                self.labels[turn] = eq.Label(what, site.at)
                if isinstance(node, eq.Compute):
                    self.needs[node.target].add(turn)
                    self.readings[node] = _Reading(inputs, self.open)
            case eq.Compute(target, _, inputs):
                self.needs[target] |= set(inputs) - {target}
            case eq.Promise(slot):
                self.needs[slot] |= set()
                self.open |= {slot}
            case eq.Move() | eq.Fulfil():
                for target, source in eq.flows(node):
                    self.needs[target].add(source)
                    self.open -= {target}
            case eq.Call():
                self.calls.append((node, turn, turn := self._point(turn), self.open))
                for target, _ in node.results:
                    self.needs[target] |= set()
            case eq.Choice(alternatives):
                before, after, ends = self.open, frozenset[eq.Slot](), []
                for each in alternatives:
                    self.open = before
                    ends.append(self.walk(each, turn))
                    after |= self.open
                turn, self.open = self._point(*ends), after
            case eq.Repeat(body, at_least_once):
                before, head = self.open, self._point(turn)
                known = len(self.needs)
                turn = self.walk(body, head)
                self.loops.append((head, turn, set(list(self.needs)[known:])))
                self.open |= frozenset() if at_least_once else before
            case _:
                if isinstance(node, eq.Element) and (guard := node.guard):
                    state = (turn,) if guard.reads_state else ()
                    self.readings[guard] = _Reading(guard.inputs + state, self.open)
                for part in eq.parts(node):
                    turn = self.walk(part, turn)
        return turn

    def connect(self, summaries: Mapping[str, Summary]) -> None:
        for call, before, after, _ in self.calls:
            given = {**dict(call.arguments), BEFORE: before}
            for target, result in (*call.results, (after, AFTER)):
                self.needs[target] |= {given[each] for each in summaries[call.rule].get(result, ())}
        for head, tail, inside in self.loops:  # a repetition waits for all that the one before waited for
            self.needs[head] |= self.reach([tail], inside) - inside - {head}

    def reach(self, starts: Iterable[Vertex], through: Set[Vertex] | None = None) -> set[Vertex]:
        seen = set(starts)
        todo = list(seen)
        while todo:
            if (vertex := todo.pop()) in (self.needs if through is None else through):
                todo += self.needs[vertex] - seen
                seen |= self.needs[vertex]
        return seen

    def _point(self, *needs: Vertex) -> Vertex:
        self.needs[point := next(self.points)] = set(needs)
        return point


class Dependencies:
    def __init__(self, rules: Mapping[str, eq.Rule], late: Mapping[str, Set[eq.Slot]]) -> None:
        """`late` names, by rule, parameters that get their values late whoever calls."""
        self._graphs = {name: _Graph() for name in rules}
        for name, graph in self._graphs.items():
            graph.needs[AFTER] = {graph.walk(rules[name].body, BEFORE)}
        self._summarise(rules)
        self._late = {name: {slot: slot for slot in late.get(name, ())} for name in rules}
        while any([self._spread_lateness(name) for name in rules]):  # noqa: C419 (every rule, each round)
            pass

    def awaited(self) -> dict[eq.Guard | eq.Compute, eq.Slot]:
        """Gives the guards and readings of state that need a later value, each with the slot that the value
        comes to.
        """
        return {
            reader: cause
            for name, graph in self._graphs.items()
            for reader, reading in graph.readings.items()
            if (cause := self._cause(name, reading)) is not None
        }

    def refuse_cycles(self, labels: Mapping[eq.Slot, eq.Label], source: Source) -> None:
        for name, graph in self._graphs.items():
            try:
                TopologicalSorter(graph.needs).prepare()
            except CycleError as error:
                raise _cycle(name, error.args[1][:0:-1], graph, labels, source) from None

    def _summarise(self, rules: Mapping[str, eq.Rule]) -> None:
        summaries: dict[str, Summary] = {name: {} for name in rules}
        callers: dict[str, set[str]] = {name: set() for name in rules}
        for name, graph in self._graphs.items():
            for call, *_ in graph.calls:
                callers[call.rule].add(name)
        todo = dict.fromkeys(reversed([*rules]))  # callees tend to be written after their callers
        while todo:
            del todo[name := next(iter(todo))]
            graph, inputs = self._graphs[name], {*rules[name].parameters, BEFORE}
            graph.connect(summaries)
            summary = {result: graph.reach([result]) & inputs for result in (*rules[name].results, AFTER)}
            if summary != summaries[name]:
                summaries[name] = summary
                todo |= dict.fromkeys(sorted(callers[name]))

    def _spread_lateness(self, name: str) -> bool:
        changed = False
        for call, before, _, promised in self._graphs[name].calls:
            for parameter, given in (*call.arguments, (BEFORE, before)):
                if parameter in self._late[call.rule]:
                    continue
                if (cause := self._cause(name, _Reading((given,), promised))) is not None:
                    self._late[call.rule][parameter], changed = cause, True
        return changed

    def _cause(self, name: str, reading: _Reading) -> eq.Slot | None:
        causes = {**self._late[name], **{slot: slot for slot in reading.open}}
        reached = self._graphs[name].reach(reading.vertices) if causes else set()
        return min((causes[each] for each in reached & causes.keys()), default=None)


def _cycle(
    rule: str, cycle: list[Vertex], graph: _Graph, names: Mapping[eq.Slot, eq.Label], source: Source
) -> SpecError:
    """Makes the error for a cycle, in which each vertex needs the next."""
    labels = [(each, names.get(each) or graph.labels.get(each)) for each in cycle]
    named = [(each < 0, label) for each, label in labels if label]
    first = min(range(len(named)), key=lambda index: (named[index][0], named[index][1].at))
    words = [
        f"{label.name} on line {source.line(label.at)}" if is_effect else f"`{label.name}`"
        for is_effect, label in named[first:] + named[:first]
    ]
    path = [word for word, _ in groupby([*words, words[0]])]
    called = {call.rule for call, _, after, _ in graph.calls if {after, *dict(call.results)} & set(cycle)}
    through = f", through {', '.join(f'`{each}`' for each in sorted(called))}" if called else ""
    message = f"there is a cycle in `{rule}`: {' needs '.join(path if len(path) > 1 else path * 2)}{through}"
    hint = "named attributes, as in `{ a = ...; b = ... }`, keep the dependencies of a rule's results apart"
    if any(each < 0 for each in cycle):
        hint = "effects run in order, so none can wait for state that is read after it; use a binding instead"
    return source.error(named[first][1].at, message, hint)
