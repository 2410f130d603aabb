"""Random `extract` steps, checked against lxml's XPath."""

from lxml import etree

import reactag as rt
from tests.differential.documents import NAMESPACES
from tests.differential.expressions import EXTENSION_URI, EXTENSIONS, Expressions, text_of, twin

_PREFIXES = {**NAMESPACES, "e": EXTENSION_URI}


class Records:
    """A field is a list of texts, a list of nested records, or the value of a formula."""

    def __init__(self, random, has_namespaces, leaves):
        self._random, self._make = random, Expressions(random, has_namespaces, leaves=leaves)
        make = self._make
        self._of_leaves = random.random() < 0.12
        last = (
            (lambda: make.pick(make.node_test, twin("@x"), twin("@*")))
            if self._of_leaves
            else make.element_test
        )
        self._pattern = make.pattern(last)
        if not self._of_leaves and random.random() < 0.3:
            self._pattern = make.pick(twin("/*"), twin("/*/*"), twin("/*/*"))
        self._nested = random.random() < 0.25
        self._fields = self._make_fields(0, 2, random.choice([1, 2, 3, 6]))
        self.flow = rt.extract(self._pattern.ours, fields=_options(self._fields), nested=self._nested)

    def __str__(self):
        return f"extract {self._pattern.ours!r}, nested={self._nested}, fields={_options(self._fields)}"

    def _make_fields(self, level, nesting, count):
        make, fields = self._make, []
        make.has_record = not self._of_leaves
        if make.chance(0.08):  # like the columns of a pivot
            name, key = make.name(), make.pick("@x", "*", ".")
            fields += [("texts", twin("{}[{} = '{}']", name, key, value), None) for value in (0, 1, 2, 3, 10)]
        for _ in range(count):
            roll = self._random.random()
            if roll < 0.45:
                fields.append(("texts", make.nodes(2, level, True), None))
            elif roll < 0.52 and make.has_record:
                fields.append(("texts", make.chosen(1, level, lambda: make.nodes(1, level)), None))
            elif roll < 0.72 and nesting and make.has_record:
                path = make.below(1, level, make.element_test)
                fields.append(
                    ("records", path, self._make_fields(level + 1, nesting - 1, make.pick(1, 2, 4)))
                )
            else:
                fields.append(("value", make.value(level), None))
        return [(kind, path, inner, _compiled(kind, path.theirs)) for kind, path, inner in fields]

    def expected(self, document):
        tree = etree.fromstring(document).getroottree()
        pattern = self._pattern.theirs
        if not self._nested:
            pattern = f"({pattern})[not(ancestor::*[count(. | {pattern}) = count({pattern})])]"
        matches = tree.xpath(pattern, namespaces=_PREFIXES, extensions=EXTENSIONS)
        if self._of_leaves:
            return [
                self._of_leaf(tree, f"({pattern})[{at}]", at, len(matches))
                for at in range(1, len(matches) + 1)
            ]
        return [_record(self._fields, each, each, at, len(matches)) for at, each in enumerate(matches, 1)]

    def _of_leaf(self, tree, address, position, size):
        """lxml cannot start from a text or an attribute, so the field is evaluated in a predicate on it."""
        found = []
        extensions = {**EXTENSIONS, (None, "note"): lambda context, value: found.append(value) or True}
        for kind, path, _, _ in self._fields:
            field = _with_variables(kind, path.theirs)
            tree.xpath(
                f"{address}[note({field})]",
                namespaces=_PREFIXES,
                extensions=extensions,
                at=position,
                size=size,
            )
        values = (value if isinstance(value, str) else list(map(text_of, value)) for value in found)
        return {f"f{number}": value for number, value in enumerate(values)}

    def understood(self, records):
        return records


def _options(fields):
    options = {}
    for number, (kind, path, inner, _) in enumerate(fields):
        options[f"f{number}"] = path.ours if kind == "value" else {"path": path.ours, "many": True}
        if inner:
            options[f"f{number}"]["fields"] = _options(inner)
    return options


def _with_variables(kind, expression):
    numbering = {"position()": "$at", "last() - position()": "$size - $at"}
    return f"string({numbering.get(expression, expression)})" if kind == "value" else expression


def _compiled(kind, expression):
    return etree.XPath(_with_variables(kind, expression), namespaces=_PREFIXES, extensions=EXTENSIONS)


def _record(fields, element, record, position, size):
    values = {}
    for number, (kind, _, inner, evaluate) in enumerate(fields):
        value = evaluate(element, c=element, r=record, at=position, size=size)
        if kind == "records":
            value = [_record(inner, each, record, at, len(value)) for at, each in enumerate(value, 1)]
        values[f"f{number}"] = list(map(text_of, value)) if kind == "texts" else value
    return values
