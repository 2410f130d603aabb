"""Builds the graph of a stylesheet, by walking each template that can be reached."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from lxml import etree

from reactag.structs import dataclass, replace
from reactag.stylesheets.analysis.evaluation import NOTHING, STRING, Evaluator, Library, Value
from reactag.stylesheets.analysis.graph import (
    Branch,
    Cause,
    Edge,
    Graph,
    Obstacle,
    Place,
    Site,
    Target,
    Visit,
)
from reactag.stylesheets.analysis.places import along, down
from reactag.stylesheets.analysis.predicates import first_positions
from reactag.stylesheets.expressions import (
    SLASHES,
    Call,
    Expression,
    Literal,
    Location,
    Unreadable,
    alternatives,
    expanded,
    read_expression,
    read_value_template,
)
from reactag.stylesheets.nodetests import (
    ANY_CHILD,
    ANY_ELEMENT,
    ANY_NODE,
    ATTRIBUTE,
    DOCUMENT,
    ELEMENT,
    GAP,
    TEXT,
    Test,
)
from reactag.stylesheets.patterns import (
    Rule,
    UnreadablePattern,
    as_libxslt_reads,
    mode_of,
    named_test,
    rules_of,
)
from reactag.stylesheets.sheet import XSL, Element, Sheet

_FUNCTIONS = "{http://exslt.org/functions}"
_VALUE_TEMPLATES = (
    "name namespace format lang letter-value grouping-separator grouping-size order data-type case-order href"
)
_MOST_WALKS = 20_000


def graph_of(sheet: Sheet) -> Graph:
    """Analyse the sheet, or raise `Obstacle`."""
    try:
        return _Analysis(sheet).graph()
    except UnreadablePattern as error:
        raise Obstacle(Cause(error.args[0], "match"), "is not a plain pattern") from None
    except RecursionError:
        raise Obstacle(Cause(sheet.modules[sheet.file]), "is nested too deeply to follow") from None


@dataclass(frozen=True)
class _Scope:
    """Where an instruction stands."""

    visit: Visit
    unit: Element
    """The top-level element that it is in."""
    variables: Mapping[str, Value]
    in_order: bool = True
    """Whether its output goes straight to the result, and not into a variable, an attribute or the like."""
    branch: Branch = ()
    is_bare: bool = True


class _Analysis:
    """Each unit, which is a top-level element, is walked again whenever one of its inputs has grown."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.rules = sheet, rules_of(sheet)
        self.library = Library(self.global_value, self.function, self.visit, set[Site](), {})
        self.visits: dict[object, Visit] = {}
        self.modes: dict[str, list[Target]] = {}
        self.globals = Visit()
        self.expressions: dict[Cause, list[Expression]] = {}
        self.named: dict[tuple[str, str], list[Element]] = {}
        for element in (each.element for each in sheet.declarations if "name" in each.element.attrib):
            kind = str(element.tag).rpartition("}")[2].replace("param", "variable")
            if str(element.tag).startswith((XSL, _FUNCTIONS)):
                self.named.setdefault((kind, self.name(element)), []).append(element)
        self.values: dict[object, Value] = {}
        """All that has been passed to each parameter, and that each global or function has given."""
        self.users: dict[object, set[Element]] = {}
        self.pending: dict[Element, None] = {}
        self.reached: set[Element] = set()
        self.unit = sheet.modules[sheet.file]

    def graph(self) -> Graph:
        self.reach(self.sheet.find("variable") + self.sheet.find("param"))
        start = Edge(None, self.mode(""), "loop")
        for _ in range(_MOST_WALKS):
            if not self.pending:
                clocks, ids = frozenset(self.library.clocks), tuple(self.library.written_ids)
                return Graph(start, self.globals, tuple(self.modes), clocks, ids)
            self.unit = next(iter(self.pending))
            del self.pending[self.unit]
            self.walk_unit(self.unit)
        raise Obstacle(Cause(self.unit), "passes on too many sorts of node to follow")

    # What units pass to each other

    def visit(self, key: object) -> Visit:
        return self.visits.get(key) or self.visits.setdefault(key, Visit())

    def reach(self, units: Iterable[Element]) -> None:
        for unit in units:
            if unit not in self.reached:
                self.reached.add(unit)
                self.pending[unit] = None

    def take(self, key: object) -> Value:
        self.users.setdefault(key, set()).add(self.unit)
        return self.values.get(key, NOTHING)

    def give(self, key: object, value: Value) -> None:
        old = self.values.get(key, NOTHING)
        if (new := old.join(value)) != old:
            self.values[key] = new
            self.pending |= dict.fromkeys(self.users.get(key, ()))

    def global_value(self, name: str) -> Value:
        return self.take(("global", name)) if ("variable", name) in self.named else STRING

    def mode(self, mode: str) -> list[Target]:
        if mode not in self.modes:
            targets = self.modes[mode] = []
            rules = [rule for rule in self.rules if rule.mode == mode]
            self.reach(rule.template for rule in rules)
            targets += (
                Target(rule, rule.test, self.visit(rule.template), self.pattern(rule)) for rule in rules
            )
            descent, copy = Visit(), Visit(bare_text=TEXT | ATTRIBUTE)
            descent.edges[mode] = Edge(
                None, targets, "loop", {Place(descent, downs=(ANY_CHILD,))}, sees_marks=True
            )
            targets += (
                Target(None, Test(ELEMENT | DOCUMENT), descent),
                Target(None, Test(TEXT | ATTRIBUTE), copy),
            )
        return self.modes[mode]

    def function(self, caller: Evaluator, call: Call, values: list[Value]) -> Value | None:
        if call.name == "key":
            return self.key(caller, call, values)
        if not (definitions := self.named.get(("function", call.name))):
            return None
        for number, value in enumerate(values):
            self.give((call.name, number), value.lent())
        self.reach(definitions)
        targets = [Target(None, ANY_NODE, self.visit(each)) for each in definitions]
        for target in targets:
            caller.link(
                (caller.cause, call.at, target.visit), [Place(caller.visit)], [target], "call", in_order=False
            )
        return self.take((call.name, "result")).lent().join(Value(text=True, number=True))

    def key(self, caller: Evaluator, call: Call, values: list[Value]) -> Value:
        """A key is a search of the whole document that it is called in."""
        for value in values:
            caller.read(value)
        keys = self.sheet.find("key")
        if call.arguments and isinstance(name := call.arguments[0], Literal):
            keys = [
                each
                for each in keys
                if self.name(each).rpartition("}")[2] == name.value.rpartition(":")[2].strip()
            ]
        found: set[Place] = set()
        for key in keys:
            for pattern in alternatives(self.parsed(key, "match")[0]):
                test = (
                    named_test(pattern.steps[-1])[0]
                    if isinstance(pattern, Location) and pattern.steps
                    else ANY_CHILD
                )
                found.update(down(Place(caller.visit, absolute=True, exact=False), (GAP, test)))
            use = self.visit(key)
            caller.link((caller.cause, call.at, key), found, [Target(None, ANY_NODE, use)], "probe")
            self.reach([key])
        caller.read(Value(frozenset(found)))
        return Value(frozenset(found), text=True).lent()

    # Units

    def walk_unit(self, unit: Element) -> None:
        scope = _Scope(self.visit(unit), unit, {}, in_order=unit.tag == XSL + "template")
        if unit.tag in (XSL + "variable", XSL + "param"):
            value = self.bound(unit, replace(scope, visit=self.globals))
            given = STRING if unit.tag == XSL + "param" else NOTHING
            self.give(("global", self.name(unit)), value.join(given))
        elif unit.tag == XSL + "key":
            self.use(unit, "use", scope, first=False)
            self.tests_of(unit, "match", scope)
        else:
            self.attribute_sets(unit, "use-attribute-sets", scope)
            self.walk(unit, scope)
            for rule in self.rules if "match" in unit.attrib else ():
                if rule.template is unit and (visit := self.pattern(rule)):
                    self.predicates(rule.pattern, self.evaluator(unit, "match", replace(scope, visit=visit)))

    def pattern(self, rule: Rule) -> Visit | None:
        return self.visit(rule) if any(named_test(step)[1] for step in rule.pattern.steps) else None

    def predicates(self, pattern: Location, evaluator: Evaluator) -> None:
        """Analyse a pattern's predicates, from those on the matched node up to those on its ancestors."""
        if "current(" in "".join(
            evaluator.cause.element.get(evaluator.cause.attribute or "match", "").split()
        ):
            raise Obstacle(evaluator.cause, "has `current()` in a pattern")
        places, axis = {Place(evaluator.visit)}, "self"
        for step in reversed(pattern.steps):
            if step == SLASHES:
                axis = "ancestor"
                continue
            test, predicates = named_test(step)
            places = {each for place in places for each in along(place, axis, test)}
            axis = "parent"
            for number, predicate in enumerate(predicates):
                if evaluator.is_positional(predicate, places):
                    bound = first_positions(predicate) if number == 0 else None
                    counted = test._replace(limit=bound and bound[0])
                    parents = (each for place in places for each in along(place, "parent", ANY_NODE))
                    siblings = frozenset(each for parent in parents for each in down(parent, (counted,)))
                    evaluator.read(Value(siblings), "tag")

    # Instructions

    def walk(self, parent: Element, scope: _Scope) -> None:
        if any(text and text.strip(" \t\r\n") for text in (parent.text, *(each.tail for each in parent))):
            self.writes_text(scope)
        for element in parent.iterchildren(etree.Element):
            if element.tag in (XSL + "variable", XSL + "param"):
                value = self.bound(element, scope)
                for key in self.parameter_keys(element, scope.unit) if element.tag == XSL + "param" else ():
                    value = value.join(self.take(key))
                scope = replace(scope, variables={**scope.variables, self.name(element): value})
            elif str(element.tag).startswith(XSL):
                self.instruction(str(element.tag).removeprefix(XSL), element, scope)
            elif element.tag == _FUNCTIONS + "result":
                self.give((self.name(scope.unit), "result"), self.bound(element, scope).lent())
            else:
                self.literal(element, scope)

    def literal(self, element: Element, scope: _Scope) -> None:
        for attribute in element.attrib:
            if not attribute.startswith(XSL):
                self.use(element, attribute, scope, is_template=True)
        self.attribute_sets(element, XSL + "use-attribute-sets", scope)
        is_extension = any(
            (element.prefix or "#default") in each.get(key, "").split()
            for each in (element, *element.iterancestors())
            for key in ("extension-element-prefixes", XSL + "extension-element-prefixes")
        )
        self.walk(element, replace(scope, is_bare=False, in_order=scope.in_order and not is_extension))

    def instruction(self, name: str, element: Element, scope: _Scope) -> None:
        if name not in ("call-template", "with-param"):
            for attribute in _VALUE_TEMPLATES.split():
                self.use(element, attribute, scope, is_template=True)
        match name:
            case "apply-templates" | "for-each":
                self.loop(element, scope)
            case "call-template":
                templates = self.named.get(("template", self.name(element)), [])[-1:]
                self.reach(templates)
                self.pass_parameters(element, ("template", self.name(element)), scope)
                self.call(element, [Target(None, ANY_NODE, self.visit(each)) for each in templates], scope)
            case "apply-imports":
                self.apply_imports(element, scope)
            case "choose":
                for number, case in enumerate(element.iterchildren(etree.Element)):
                    self.use(case, "test", scope, "existence")
                    self.walk(case, replace(scope, branch=(*scope.branch, (element, number))))
            case "if":
                self.use(element, "test", scope, "existence")
                self.walk(element, scope)
            case "copy" | "element":
                scope.visit.bare_text |= TEXT if name == "copy" and scope.is_bare and scope.in_order else 0
                self.attribute_sets(element, "use-attribute-sets", scope)
                self.walk(element, replace(scope, is_bare=False))
            case "value-of" | "text":
                self.use(element, "select", scope)
                self.writes_text(scope)
            case "copy-of":
                value = self.use(element, "select", scope, first=False)
                if not value.places or any(
                    not each.downs or each.downs[-1].kinds & TEXT for each in value.places
                ):
                    self.writes_text(scope)
            case "number":
                self.number(element, scope)
            case "sort" | "with-param":
                pass
            case _:
                self.walk(element, replace(scope, in_order=False))

    def writes_text(self, scope: _Scope) -> None:
        if scope.is_bare and scope.in_order:
            scope.visit.bare_text = ANY_NODE.kinds

    def loop(self, element: Element, scope: _Scope) -> None:
        evaluator = self.evaluator(element, "select", scope)
        if "select" in element.attrib:
            selection = self.parsed(element, "select")[0]
            places, sees_marks = evaluator.evaluate(selection).places, _sees_marks(selection)
            places = frozenset(map(self.as_own(scope), places))
        else:
            places, sees_marks = frozenset({Place(scope.visit, downs=(ANY_CHILD,))}), True
        sorts = element.findall(XSL + "sort")
        in_order = scope.in_order and not sorts
        if element.tag == XSL + "for-each":
            targets = [Target(None, ANY_NODE, self.visit(element))]
            self.walk(element, _Scope(targets[0].visit, scope.unit, scope.variables, scope.in_order))
        else:
            targets = self.mode(self.mode_name(element))
            self.pass_parameters(element, ("mode", self.mode_name(element)), scope)
        if sorts:
            evaluator = replace(evaluator, cause=Cause(sorts[0], "select"))
        more = {"branch": scope.branch, "is_bare": scope.is_bare, "sees_marks": sees_marks}
        evaluator.link(element, places, targets, "loop", in_order=in_order, **more)
        for sort in sorts:
            for attribute in _VALUE_TEMPLATES.split():
                self.use(sort, attribute, scope, is_template=True)
            key = replace(scope, visit=self.visit(sort))
            evaluator.link(sort, places, [Target(None, ANY_NODE, key.visit)], "probe")
            if "select" in sort.attrib:
                self.use(sort, "select", key)
            else:
                self.evaluator(sort, None, key).read(Value(frozenset({Place(key.visit)})))

    def as_own(self, scope: _Scope) -> Callable[[Place], Place]:
        """Let the template for `/` loop over a global variable as if it had selected those nodes itself.

        That is sound only if the template can run on no document but the input.
        """
        is_for_root = scope.unit.get("match", "").strip() == "/" and scope.visit is self.visit(scope.unit)
        has_other_trees = self.sheet.mentions(
            "document(", "node-set(", "nodeset(", ":tokenize(", ":split(", ":replace("
        )
        may_own = is_for_root and "name" not in scope.unit.attrib and not has_other_trees
        return lambda place: (
            place._replace(owner=scope.visit) if may_own and place.owner is self.globals else place
        )

    def call(self, element: Element, targets: list[Target], scope: _Scope, key: object = None) -> None:
        more = {"in_order": scope.in_order, "branch": scope.branch, "is_bare": scope.is_bare}
        self.evaluator(element, None, scope).link(
            key or element, [Place(scope.visit)], targets, "call", **more
        )

    def apply_imports(self, element: Element, scope: _Scope) -> None:
        own = {(rule.mode, rule.precedence) for rule in self.rules if rule.template is scope.unit}
        if len(own) != 1 or "name" in scope.unit.attrib:
            raise Obstacle(Cause(element), "depends on which rule is running")
        ((mode, precedence),) = own
        targets = [each for each in self.mode(mode) if not each.rule or each.rule.precedence < precedence]
        self.call(element, targets, scope)

    def attribute_sets(self, element: Element, attribute: str, scope: _Scope) -> None:
        for name in element.get(attribute, "").split():
            for each in self.named.get(("attribute-set", self.name(element, name)), ()):
                self.reach([each])
                target = Target(None, ANY_NODE, self.visit(each))
                self.call(element, [target], replace(scope, in_order=False), (element, each))

    def number(self, element: Element, scope: _Scope) -> None:
        """With no `value`, it counts nodes that came before: siblings of ancestors, or any at all."""
        self.writes_text(scope)
        if "value" in element.attrib:
            self.use(element, "value", scope)
            return
        level, here = element.get("level", "single"), Place(scope.visit)
        tests = self.counted(element, "count", scope) or self.context_tests(element, scope)
        limits = self.counted(element, "from", scope)
        if level == "any":
            places = [each for test in tests + limits for each in along(here, "preceding", test)]
        else:
            axis = "self" if level == "single" and "count" not in element.attrib else "ancestor-or-self"
            starts = [each for test in tests for each in along(here, axis, test)]
            places = [
                each for start in starts for test in tests for each in along(start, "preceding-sibling", test)
            ]
        evaluator = self.evaluator(element, None, scope)
        evaluator.read(Value(frozenset(places)), "tag")
        tried = [*places, *along(here, "ancestor-or-self", ANY_NODE)]
        evaluator.link(element, tried, [Target(None, ANY_NODE, self.visit(element))], "probe")

    def counted(self, element: Element, attribute: str, scope: _Scope) -> list[Test]:
        """Analyse a pattern of `xsl:number`, and return the tests of its last steps."""
        if attribute not in element.attrib:
            return []
        return self.tests_of(element, attribute, replace(scope, visit=self.visit(element)))

    def tests_of(self, element: Element, attribute: str, scope: _Scope) -> list[Test]:
        tests = []
        for pattern in alternatives(self.parsed(element, attribute)[0]):
            if not isinstance(pattern, Location) or pattern.start is not None:
                raise Obstacle(Cause(element, attribute), "is not a plain pattern")
            pattern = as_libxslt_reads(pattern) if element.tag == XSL + "number" else pattern
            self.predicates(pattern, self.evaluator(element, attribute, scope))
            tests.append(named_test(pattern.steps[-1])[0] if pattern.steps else Test(DOCUMENT))
        return tests

    def context_tests(self, element: Element, scope: _Scope) -> list[Test]:
        """Return tests that the context node of an instruction is sure to pass one of."""
        loop = next(element.iterancestors(XSL + "for-each"), None)
        if loop is not None:
            sides = alternatives(self.parsed(loop, "select")[0])
            return [
                named_test(each.steps[-1])[0] if isinstance(each, Location) and each.steps else ANY_CHILD
                for each in sides
            ]
        tests = [rule.test for rule in self.rules if rule.template is scope.unit]
        return tests if tests and "name" not in scope.unit.attrib else [ANY_CHILD]

    # Variables and parameters

    def bound(self, element: Element, scope: _Scope) -> Value:
        """Return the value of a variable, a parameter or a function's result."""
        if "select" in element.attrib:
            return self.evaluator(element, "select", scope).evaluate(self.parsed(element, "select")[0])
        self.walk(element, replace(scope, in_order=False))
        return STRING if len(element) or element.text else NOTHING

    def pass_parameters(self, element: Element, callee: object, scope: _Scope) -> None:
        for each in element.iterchildren(XSL + "with-param"):
            self.give((callee, self.name(each)), self.bound(each, scope).lent())

    def parameter_keys(self, element: Element, unit: Element) -> list[object]:
        """Return the keys under which callers pass this parameter. Built-in rules pass it on in a mode."""
        if unit.tag == _FUNCTIONS + "function":
            return [
                (
                    self.name(unit),
                    unit.findall(XSL + "param").index(element) if element.getparent() is unit else -1,
                )
            ]
        callees = [("template", self.name(unit))] if "name" in unit.attrib else []
        callees += [("mode", self.mode_name(unit))] if "match" in unit.attrib else []
        return [(callee, self.name(element)) for callee in callees]

    # Attributes

    def evaluator(self, element: Element, attribute: str | None, scope: _Scope) -> Evaluator:
        return Evaluator(self.library, scope.visit, scope.variables, Cause(element, attribute), scope.visit)

    def use(
        self,
        element: Element,
        attribute: str,
        scope: _Scope,
        need: Any = "content",
        *,
        first: bool = True,
        is_template: bool = False,
    ) -> Value:
        """Evaluate an attribute, if the element has it, and read its value."""
        value = NOTHING
        if attribute in element.attrib and (not is_template or "{" in element.attrib[attribute]):
            evaluator = self.evaluator(element, attribute, scope)
            for expression in self.parsed(element, attribute, is_template):
                value = evaluator.evaluate(expression)
                evaluator.read(value._replace(id=False) if need == "existence" else value, need, first=first)
        return value

    def parsed(self, element: Element, attribute: str, is_template: bool = False) -> list[Expression]:
        cause, text = Cause(element, attribute), element.get(attribute, "")
        if cause not in self.expressions:
            try:
                parts = (
                    read_value_template(text, element.nsmap)
                    if is_template
                    else [read_expression(text, element.nsmap)]
                )
                self.expressions[cause] = list(parts)
            except Unreadable:
                raise Obstacle(cause, "is not XPath 1.0") from None
        return self.expressions[cause]

    def name(self, element: Element, written: str | None = None) -> str:
        try:
            return expanded(written or element.get("name", ""), element.nsmap)
        except Unreadable:
            raise Obstacle(Cause(element, "name"), "has a prefix that is not declared") from None

    def mode_name(self, element: Element) -> str:
        return self.name(element, element.get("mode")) if element.get("mode") else mode_of(element)


def _sees_marks(selection: Expression) -> bool:
    sides = alternatives(selection)
    steps = [
        each.steps[0]
        for each in sides
        if isinstance(each, Location) and len(each.steps) == 1 and not each.absolute and not each.start
    ]
    is_shallow = len(steps) == len(sides) and all(step.axis in ("child", "attribute") for step in steps)
    return is_shallow and any(
        step.axis == "child" and not step.predicates and step.test in (ANY_ELEMENT, ANY_NODE)
        for step in steps
    )
