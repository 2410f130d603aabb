"""Evaluates expressions over places instead of nodes, and notes all that they read."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from reactag.structs import dataclass, replace
from reactag.stylesheets.analysis.graph import (
    NUMBERED_IDS,
    Cause,
    Edge,
    Obstacle,
    Place,
    Read,
    Site,
    Target,
    Visit,
)
from reactag.stylesheets.analysis.places import along, down, lend, root_of
from reactag.stylesheets.analysis.predicates import boolean_test, first_positions, tag_condition
from reactag.stylesheets.expressions import (
    SLASHES,
    Call,
    Expression,
    Filter,
    Literal,
    Location,
    Number,
    Operation,
    Step,
    Variable,
)
from reactag.stylesheets.nodetests import ANY_NODE, ELEMENT, GAP, IN_TAG
from reactag.stylesheets.patterns import named_test
from reactag.stylesheets.sheet import XSL

_EXSLT = "{http://exslt.org/"
_COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
_TAKE_TRUTHS = ("not", "boolean", "true", "false")
_TAKE_NAMES = ("name", "local-name", "namespace-uri", "generate-id")
_GIVE_NUMBERS = ("number", "string-length", "floor", "ceiling", "round")
_TAKE_STRINGS = (
    *_GIVE_NUMBERS,
    *("string", "concat", "contains", "starts-with", "substring", "substring-before", "substring-after"),
    *("normalize-space", "translate", "format-number", "lang", "system-property"),
    *("element-available", "function-available"),
)
_UNFOLLOWED = {
    "id": "can reach any element",
    "unparsed-entity-uri": "needs the DTD",
    f"{_EXSLT}math}}random": "gives each batch other numbers",
}
_MOST_PLACES = 2000


class Value(NamedTuple):
    """What an expression may give. Nodes of other documents and of temporary trees have no place."""

    places: frozenset[Place] = frozenset()
    number: bool = False
    id: bool = False
    """It may be what `generate-id()` gave, which depends on the calls before it and so on the batch."""
    text: bool = False
    """It may be some other string that is not empty, or a node that has no place."""

    def join(self, other: "Value") -> "Value":
        return Value(self.places | other.places, *(a or b for a, b in zip(self[1:], other[1:], strict=True)))

    def lent(self) -> "Value":
        return self._replace(places=frozenset(map(lend, self.places)))


NOTHING, STRING, NUMBER = Value(), Value(text=True), Value(number=True)


@dataclass(frozen=True)
class Library:
    """What the rest of the sheet gives to its expressions."""

    variable: Callable[[str], Value]
    function: "Callable[[Evaluator, Call, list[Value]], Value | None]"
    """Calls `key()` or one of the sheet's own functions. It gives None for any other."""
    visit: Callable[[object], Visit]
    """The visit for a piece of code, which is the same each time that the code is analysed."""
    clocks: set[Site]
    written_ids: dict[Cause, None]


@dataclass(frozen=True)
class Evaluator:
    """The context of one expression."""

    library: Library
    visit: Visit
    variables: Mapping[str, Value]
    cause: Cause
    current: Visit
    """The visit whose node `current()` gives. It is not `visit` inside a predicate."""

    def read(self, value: Value, need: Any = "content", *, first: bool = False) -> None:
        """Note that the value is used. With `first`, only the first of its nodes is."""
        if value.id:
            self._note_id()
        for place in value.places:
            downs, is_first = place.downs, first and place.exact
            if downs and downs[-1].limit == 1 and is_first:
                downs = (*downs[:-1], downs[-1]._replace(limit=None))
            is_first &= all(step.limit is None for step in downs)
            in_own_tag = len(downs) == 1 and downs[0].kinds & IN_TAG
            if (downs or need == "content") and not in_own_tag:
                read = Read(place.absolute, place.ups, downs, need, is_first)
                place.owner.reads.setdefault(read, self.cause)

    def _note_id(self) -> None:
        """Batches cannot number ids as libxslt does, but they can run until a condition lets one out."""
        element = self.cause.element
        is_instruction = element.tag == XSL + "value-of" or not str(element.tag).startswith(XSL)
        conditions = element.iterancestors(XSL + "if", XSL + "choose")
        if not is_instruction or next(conditions, None) is None:
            raise Obstacle(self.cause, NUMBERED_IDS)
        self.library.written_ids[self.cause] = None

    def link(
        self, key: object, places: Iterable[Place], targets: list[Target], kind: Any, **more: Any
    ) -> None:
        """Note that the targets run on these places."""
        places = set(places)
        is_own = all(place.owner is self.visit and not place.lent for place in places)
        for place in places:
            edges = place.owner.edges
            if key not in edges:
                edges[key] = Edge(self.cause, targets, kind, **more)
            edges[key].places.add(place)
            edges[key].in_order &= is_own and kind != "probe"

    def evaluate(self, expression: Expression) -> Value:
        match expression:
            case Literal(text):
                return STRING if text else NOTHING
            case Number():
                return NUMBER
            case Variable(name):
                return self.variables[name] if name in self.variables else self.library.variable(name)
            case Operation(operator, operands):
                return self._operation(operator, operands)
            case Call():
                return self._call(expression)
            case Filter(nodes, predicates):
                value = self.evaluate(nodes)
                return value._replace(places=self.filtered(value.places, predicates, "filter"))
        return self._location(expression)

    def _operation(self, operator: str, operands: tuple[Expression, ...]) -> Value:
        names = {each.name for each in operands if isinstance(each, Call)}
        if operator in _COMPARISONS and names == {"position", "last"}:
            self.visit.sites.update(
                Site(self.cause, each.at, each.name) for each in operands if isinstance(each, Call)
            )
            return STRING
        values = [self.evaluate(each) for each in operands]
        if operator == "|":
            return values[0].join(values[1])
        if operator in ("=", "!=") and not any(each.places or each.number or each.text for each in values):
            return STRING  # two ids are equal in a batch if they are in the whole document
        for value in values:
            if operator in ("and", "or"):
                self.read(value._replace(id=False), "existence", first=True)
            else:
                self.read(value, first=operator not in _COMPARISONS)
        return STRING if operator in (*_COMPARISONS, "and", "or") else NUMBER

    def _call(self, call: Call) -> Value:
        name, values = call.name, [self.evaluate(each) for each in call.arguments]
        if name in ("position", "last"):
            self.visit.sites.add(Site(self.cause, call.at, name))
            self.visit.needs_size |= name == "last"
            return NUMBER
        if name == "current":
            return Value(frozenset({Place(self.current)}), text=True)
        if name in (*_TAKE_TRUTHS, *_TAKE_NAMES, *_TAKE_STRINGS):
            need = "existence" if name in _TAKE_TRUTHS else "tag" if name in _TAKE_NAMES else "content"
            for value in values or [Value(frozenset({Place(self.visit)}))] * (name not in _TAKE_TRUTHS):
                self.read(value._replace(id=False) if name in _TAKE_TRUTHS else value, need, first=True)
            return Value(id=True) if name == "generate-id" else NUMBER if name in _GIVE_NUMBERS else STRING
        if name in ("count", "sum"):
            for value in values:
                self.read(value, "tag" if name == "count" else "content")
            return NUMBER
        return self.library.function(self, call, values) or self._other_call(call, values)

    def _other_call(self, call: Call, values: list[Value]) -> Value:
        """Any other function may read all of its arguments, and may give some of them back."""
        name, local = call.name, call.name.rpartition("}")[2]
        if name in _UNFOLLOWED:
            raise Obstacle(self.cause, _UNFOLLOWED[name])
        if name.startswith((f"{_EXSLT}dynamic}}", "{http://icl.com/saxon}")):
            raise Obstacle(self.cause, "is known only when it runs")
        if name.startswith(f"{_EXSLT}dates-and-times}}") and not values:
            self.library.clocks.add(Site(self.cause, call.at, local))
        if local in ("node-set", "nodeset") and len(values) == 1:
            self.read(values[0]._replace(places=frozenset()))
            return values[0]._replace(number=False, text=True)
        for value in values:
            self.read(value, first=name == "document" and value is not values[0])
        places = frozenset(place._replace(exact=False) for value in values for place in value.places)
        if name == "document":  # an empty address, taken from the input, is the input itself
            return Value(frozenset(map(root_of, places)), text=True).lent()
        gives_nodes = not name.startswith((f"{_EXSLT}strings}}", f"{_EXSLT}dates-and-times}}"))
        return Value(places if gives_nodes else frozenset(), number=True, text=True).lent()

    def _location(self, location: Location) -> Value:
        if location.start is not None:
            places = self.evaluate(location.start).places
        else:
            places = frozenset({Place(self.visit, location.absolute)})
        has_gap = False
        for step, following in zip(location.steps, (*location.steps[1:], None), strict=False):
            if step == SLASHES and following and following.axis in ("child", "attribute") and not has_gap:
                has_gap = True
                continue
            places, has_gap = self._step(places, step, has_gap), False
            if len(places) > _MOST_PLACES:
                raise Obstacle(self.cause, "can select too many sorts of node to follow")
        return Value(places, text=True)

    def _step(self, places: frozenset[Place], step: Step, has_gap: bool) -> frozenset[Place]:
        test, predicates = named_test(step)
        if step.axis in ("child", "descendant", "descendant-or-self") and test.kinds == ELEMENT:
            while predicates and (condition := tag_condition(predicates[0]) or boolean_test(predicates[0])):
                test, predicates = test._replace(conditions=(*test.conditions, condition)), predicates[1:]
        if step.axis not in ("child", "attribute", "namespace", "self", "descendant", "descendant-or-self"):
            self.read(
                Value(places), "tag"
            )  # the step selects nothing unless the nodes it starts from are there
        if has_gap:
            found = frozenset(each for place in places for each in down(place, (GAP, test)))
        else:
            found = frozenset(each for place in places for each in along(place, step.axis, test))
        return self.filtered(found, predicates, step.axis)

    def filtered(
        self, places: frozenset[Place], predicates: Iterable[Expression], axis: str
    ) -> frozenset[Place]:
        for number, predicate in enumerate(predicates):
            bound = first_positions(predicate) if axis == "child" and number == 0 else None
            if bound:
                limited = frozenset(_limited(place, bound[0]) for place in places)
                self._read_siblings(limited, predicate)
                places = places if bound[1] else limited
                if predicate == Number("1"):
                    continue
            elif self.is_positional(predicate, places):
                if axis == "child":
                    self._read_siblings(places, predicate)
                else:
                    from_one = all(each.downs[:-1] == (GAP,) for each in places)
                    is_first = axis == "filter" or (axis == "descendant" and from_one)
                    self.read(Value(places), "tag", first=is_first and predicate == Number("1"))
            places = frozenset(place._replace(exact=False) if place.downs else place for place in places)
        return places

    def _read_siblings(self, places: Iterable[Place], predicate: Expression) -> None:
        """Note that positions are counted, under each parent, among the children that pass the last step."""
        for place in places:
            key = (self.cause, id(predicate), place.downs[-1])
            parent = self.library.visit(key)
            self.link(key, along(place, "parent", ANY_NODE), [Target(None, ANY_NODE, parent)], "probe")
            self.read(Value(frozenset({Place(parent, downs=place.downs[-1:], exact=False)})), "tag")

    def is_positional(self, predicate: Expression, places: Iterable[Place]) -> bool:
        """Analyse a predicate as it runs on these places, and return whether positions matter to it."""
        key = (self.cause, id(predicate))
        visit = self.library.visit(key)
        self.link(key, places, [Target(None, ANY_NODE, visit)], "probe")
        inner = replace(self, visit=visit)
        value = inner.evaluate(predicate)
        inner.read(value._replace(id=False), "existence", first=True)
        return value.number or bool(visit.sites) or any(edge.kind == "call" for edge in visit.edges.values())


def _limited(place: Place, limit: int) -> Place:
    return place._replace(downs=(*place.downs[:-1], place.downs[-1]._replace(limit=limit)))
