"""A DTD as a Program, which copies its input and reports where that is not valid.

Content models get the same automata as a grammar's, built when their element first comes. A state here
is a set of theirs, so even a model that is not deterministic is judged rightly. Python is called only for
attributes whose types need it, and for namespace declarations.
"""

import re
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import TypeAlias

from reactag.errors import InputError
from reactag.grammars.automata.automaton import State, routes, settle
from reactag.grammars.automata.normal import End, normalise
from reactag.grammars.automata.script import Script, alternatives, excerpt
from reactag.grammars.resolve import equations as eq
from reactag.grammars.schema.dtd import Attribute, Declarations, names_in
from reactag.kernel.batch.batch import Batch, Builder, Kind
from reactag.kernel.batch.naming import NCNAME, Name, NameTest
from reactag.kernel.batch.slicing import Section, cut_at_declarations, sections
from reactag.kernel.machine.machine import Machine
from reactag.kernel.machine.program import Instruction, NamePart, Op, Symbol
from reactag.kernel.output.matches import joined
from reactag.limits import Limits
from reactag.structs import dataclass

_FEW = 16
_ENTRY = 100
"""About what a remembered ID or reference costs, besides its text."""


class _Written(NameTest):
    """Matches a name exactly as it is written, since a DTD knows nothing of namespaces."""

    def matches(self, name: Name, root_uri: str | None) -> bool:
        return self.written == name.written


@dataclass(frozen=True)
class _Inside:
    element: str | None
    """None outside the root."""
    states: frozenset[State] | None = None
    """Where its content model stands, if it takes only elements."""
    is_spoilt: bool = False
    """Its content has had a fault, so the rest of that content is not compared with its model."""


Report: TypeAlias = Callable[[InputError], None]
"""Is told of each fault. Validation goes on unless it raises."""


def stop(error: InputError) -> None:
    raise error


class Validator:
    start = 1

    def __init__(self, dtd: Declarations, root: str | None, limits: Limits, report: Report = stop) -> None:
        """With no `root`, any declared element may be the root."""
        self.dtd, self._root, self._limits, self._report = dtd, root, limits, report
        names = {*dtd.models, *(name for each in dtd.attributes.values() for name in each)}
        self.tests = tuple(map(_Written, names))
        self._places = [_Inside(None), _Inside(None)]
        self._numbers = {_Inside(None): 1}
        self._machine = Machine(self, limits)
        self._ids: set[str] = set()
        self._unresolved: dict[str, InputError] = {}
        self._starts: dict[str, _Inside] = {}
        self.unparsed = frozenset[str]()
        """The open document's own unparsed entities."""
        self.held = 0

    def feed(self, section: Section) -> Iterator[Batch]:
        pieces = cut_at_declarations(section.events) if section.declares else [(section.events, None, [])]
        for events, element, declared in pieces:
            yield from self._machine.feed(events)
            if element:
                self._check_namespaces(element.written, declared)

    def check_alone(self, element: Batch) -> None:
        """Judges an element that was cut out as if it were a document, with IDs of its own."""
        start, end = Builder(element.names), Builder(element.names)
        start.add(Kind.DOCUMENT)
        end.add(Kind.END_DOCUMENT)
        try:
            for section in sections(joined([start.take(), element, end.take()])):
                deque(self.feed(section), maxlen=0)
        except InputError:
            self.reset()
            raise

    def reset(self) -> None:
        self._machine.reset()
        self._forget()

    def transition(self, state: int, symbol: Symbol, answers: tuple[bool, ...]) -> list[Instruction]:
        script = Script(answers)
        return script.run(lambda: self._write(script, self._places[state], symbol))

    def _write(self, script: Script, place: _Inside, symbol: Symbol) -> None:
        name = next((test.written for test in symbol.tests), "")
        match symbol.kind:
            case Kind.DOCUMENT:
                return script.add((Op.NEXT, self._number(place)))
            case Kind.END_DOCUMENT:
                return script.add((Op.CALL, self._end_document, ":"), (Op.NEXT, self._number(place)))
            case Kind.ATTRIBUTE:
                self._attribute(script, place.element or "", name)
            case Kind.CLOSE:
                if place.states is not None and End(None) not in _expected(place.states):
                    self._refuse(script, f"</{place.element}>", place)
                return script.add((Op.POP,), (Op.COPY, 0), (Op.NEXT, symbol.mark))
            case _ if self._model(place) == "EMPTY":
                self._fault(script, f"<{place.element}> has content, but the DTD declares it EMPTY")
                place = _Inside(place.element, is_spoilt=True)
            case Kind.TEXT if place.states is not None and not script.is_blank():
                place = self._refuse(script, "the text {text}", place)
        if symbol.kind == Kind.OPEN:
            return self._open(script, place, name)
        return script.add((Op.COPY, 0), (Op.NEXT, self._number(place)))

    def _model(self, place: _Inside) -> str:
        return "ANY" if place.is_spoilt else self.dtd.models.get(place.element or "", "ANY")

    def _attribute(self, script: Script, element: str, name: str) -> None:
        attribute = self.dtd.attributes.get(element, {}).get(name)
        if attribute is None and element:
            self._fault(script, f"the DTD does not declare the attribute `{{name}}` for <{element}>")
        elif attribute and not self._is_plainly_right(script, attribute):
            script.add((Op.PAYLOAD,), (Op.CALL, partial(self._check, attribute), "s:"))

    def _open(self, script: Script, place: _Inside, name: str) -> None:
        if place == _Inside(None) and self._root not in (None, name):
            self._fault(script, f"the root is <{{name}}>, but the DOCTYPE says <{self._root}>")
        if place.states is not None:
            reached = (
                route.after for state in place.states for route in routes(state, [_Written(name)]).found
            )
            states = frozenset(settle(each)[1][-1] for each in reached if each)
            place = _Inside(place.element, states) if states else self._refuse(script, "<{name}>", place)
        elif self._model(place) != "ANY" and name not in names_in(self._model(place)):
            place = self._refuse(script, "<{name}>", place)
        if name not in self.dtd.models:
            missing = f"{self.dtd.missing[0]}, a part of the DTD, was not found" if self.dtd.missing else None
            self._fault(script, "the DTD does not declare <{name}>", missing)
        for each in self.dtd.attributes.get(name, {}).values():
            if each.required and script.ask(*_lacks(each.name)):
                self._fault(script, f"<{name}> lacks the attribute `{each.name}`, which the DTD requires")
        inside = self._start(name) if name in self.dtd.models else _Inside(None, is_spoilt=True)
        script.add((Op.COPY, 0), (Op.PUSH, self._number(place), 0), (Op.NEXT, self._number(inside)))

    def _fault(self, script: Script, message: str, hint: str | None = None) -> None:
        """Adds a fault, in whose message `{name}` is the event's name and `{text}` the start of its text."""

        def report(name: str, text: str) -> None:
            self._found(
                InputError(message.replace("{name}", name).replace("{text}", excerpt(text)), hint=hint)
            )

        name = (Op.NAME, NamePart.WRITTEN) if "{name}" in message else (Op.STRING, "")
        script.add(name, (Op.PAYLOAD,) if "{text}" in message else (Op.STRING, ""), (Op.CALL, report, "ss:"))

    def _found(self, error: InputError) -> None:
        self._report(self._machine.locate(error))

    def _is_plainly_right(self, script: Script, attribute: Attribute) -> bool:
        right = attribute.choices if attribute.fixed is None else (attribute.fixed,)
        if not right or len(right) > _FEW or attribute.type not in ("", "CDATA"):
            return attribute.type == "CDATA"
        tests = [[(Op.PAYLOAD,), (Op.STRING, each), (Op.SAME_TEXT,), (Op.OR,)] for each in right]
        return script.ask((Op.NUMBER, 0), *(instruction for test in tests for instruction in test))

    def _refuse(self, script: Script, what: str, place: _Inside) -> _Inside:
        """Reports content that does not fit, and returns the place from which to go on."""
        if place.states is None:
            words = ["text", *(f"<{each}>" for each in names_in(self.dtd.models[place.element or ""]))]
        else:
            words = sorted(f"<{key.written}>" for key in _expected(place.states) if isinstance(key, NameTest))
        if place.states is None or End(None) in _expected(place.states):
            words.append(f"</{place.element}>")
        self._fault(script, f"found {what}, but the DTD expects {alternatives(words)}")
        return _Inside(place.element, is_spoilt=True)

    def _start(self, element: str) -> _Inside:
        if element not in self._starts:
            model, states = self.dtd.models[element], None
            if model.startswith("(") and "#PCDATA" not in model:
                body = _particle(iter(re.findall(r"\)[*+?]?|[(|,]|[^ ()|,]+", model)))
                form = normalise({eq.START: eq.Rule((), (), body, 0)})
                states = frozenset(settle(State.entering(form.start))[1])
            self._starts[element] = _Inside(element, states)
        return self._starts[element]

    def _number(self, place: _Inside) -> int:
        if self._numbers.setdefault(place, len(self._places)) == len(self._places):
            self._places.append(place)
        return self._numbers[place]

    def _check_namespaces(self, element: str, namespaces: list[Name]) -> None:
        declared = self.dtd.attributes.get(element, {})
        given = {f"xmlns:{each.prefix}".rstrip(":"): each.uri for each in namespaces}
        for name, uri in given.items():
            if name in declared:
                self._check(declared[name], uri)
            else:
                self._found(InputError(f"the DTD does not declare the attribute `{name}` for <{element}>"))
        for each in declared.values():
            if each.required and _is_namespace(each.name) and each.name not in given:
                self._found(
                    InputError(f"<{element}> lacks the attribute `{each.name}`, which the DTD requires")
                )

    def _check(self, attribute: Attribute, given: str) -> None:
        if why := self._misfit(attribute, given):
            self._found(_wrong(attribute, given, why))

    def _misfit(self, attribute: Attribute, given: str) -> str | None:
        """Says what is wrong with the value, if anything, and notes the IDs and references in it."""
        tokens = [given] if attribute.type == "CDATA" else [each for each in given.split(" ") if each]
        kind, value = attribute.type, " ".join(tokens)
        if attribute.fixed is not None and value != attribute.fixed:
            return f"the DTD fixes it as {excerpt(attribute.fixed)}"
        if attribute.choices and value not in attribute.choices:
            return f"the DTD expects {alternatives(attribute.choices)}"
        if kind in ("CDATA", "", "NOTATION"):
            return None
        start = "_" if kind.startswith("NMTOKEN") else ""
        for token in tokens if tokens and kind.endswith("S") else [value]:
            if not token or not _is_name(start + token):
                return f"that is not of the type {kind}"
            if kind.startswith("ENTIT") and token not in self.unparsed and token not in self.dtd.unparsed:
                return f"no unparsed entity `{token}` is declared"
            if kind == "ID":
                if token in self._ids:
                    return "an earlier element has that ID"
                self._ids.add(token)
                self._remember(0 if self._unresolved.pop(token, None) else _ENTRY + len(token))
            elif kind.startswith("IDREF") and token not in self._ids and token not in self._unresolved:
                error = _wrong(attribute, given, f"no element has the ID `{token}`")
                self._unresolved[token] = self._machine.locate(error)
                self._remember(8 * _ENTRY + len(token))
        return None

    def _remember(self, size: int) -> None:
        self.held += size
        if self.held > self._limits.held:
            raise self._limits.refusal("held", "the table of IDs")

    def _end_document(self) -> None:
        for error in self._unresolved.values():
            self._report(error)
        self._forget()

    def _forget(self) -> None:
        self._ids, self._unresolved, self.held = set(), {}, 0


def _wrong(attribute: Attribute, value: str, why: str) -> InputError:
    return InputError(f"the attribute `{attribute.name}` is {excerpt(value)}, but {why}")


def _lacks(attribute: str) -> list[Instruction]:
    if _is_namespace(attribute):  # whether there are any; which they are is checked apart
        return [(Op.PAYLOAD,), (Op.STRING, ""), (Op.SAME_TEXT,)]
    return [(Op.HAS_ATTRIBUTE, (_Written(attribute),)), (Op.NOT,)]


def _is_namespace(attribute: str) -> bool:
    return attribute.partition(":")[0] == "xmlns"


def _is_name(text: str) -> bool:
    return _name_pattern(text.isascii()).fullmatch(text.replace(":", "_")) is not None


@cache
def _name_pattern(is_ascii: bool) -> re.Pattern[str]:
    return re.compile(r"[A-Za-z_][\w.-]*" if is_ascii else NCNAME)


def _expected(states: frozenset[State]) -> set[object]:
    return {terminal.lookahead for state in states for terminal in state.expected()}


def _particle(tokens: Iterator[str]) -> eq.Node:
    token = next(tokens)
    node: eq.Node = eq.Element(_Written(token.rstrip("*+?")), (), None, eq.Sequence(()), 0)
    if token == "(":
        parts, separator = [_particle(tokens)], ","
        while not (token := next(tokens)).startswith(")"):
            parts.append(_particle(tokens))
            separator = token
        node = eq.Sequence(tuple(parts)) if separator == "," else eq.Choice(tuple(parts), 0)
    if token.endswith("?"):
        return eq.Choice((node, eq.Sequence(())), 0)
    return eq.Repeat(node, token.endswith("+"), 0) if token.endswith(("*", "+")) else node
