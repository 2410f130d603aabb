"""Random XPath, each expression with a twin in XPath 1.0 that libxml2 can evaluate.

A twin calls the functions in `EXTENSIONS` for those of later versions, and has `$c` for `current()` and `$r`
for the record. A `level` says how far below the record a context node is at least. Unless `leaves` is set, no
expression needs more from outside the record than tags and the latest sibling, so none may be refused.
"""

import math
import re
from typing import NamedTuple

from tests.differential.documents import NAMES

EXTENSION_URI = "urn:extensions"


class Twin(NamedTuple):
    ours: str
    theirs: str


def twin(template, *parts, theirs=None):
    parts = [part if isinstance(part, Twin) else Twin(str(part), str(part)) for part in parts]
    ours = template.format(*(part.ours for part in parts))
    return Twin(ours, (theirs or template).format(*(part.theirs for part in parts)))


def text_of(node):
    if isinstance(node, str | tuple):  # an attribute or a text, or a namespace
        return str(node) if isinstance(node, str) else node[1]
    if not isinstance(node.tag, str):
        return node.text or ""
    return (node.text or "") + "".join(
        (text_of(c) if isinstance(c.tag, str) else "") + (c.tail or "") for c in node
    )


def _numbers(nodes):
    return [float(text) if re.fullmatch(r"\s*\d+\s*", text) else math.nan for text in map(text_of, nodes)]


def _extreme(choose, nodes):
    numbers = _numbers(nodes)
    return choose(numbers) if numbers and not any(map(math.isnan, numbers)) else math.nan


_FUNCTIONS = {
    "choose": lambda test, chosen, otherwise: chosen if test else otherwise,
    "min": lambda nodes: _extreme(min, nodes),
    "max": lambda nodes: _extreme(max, nodes),
    "abs": abs,
    "join": lambda nodes: "-".join(map(text_of, nodes)),
    "distinct": lambda nodes: "-".join(dict.fromkeys(map(text_of, nodes))),
    "tokens": lambda text: "-".join(text.split("1")),
    "token": lambda text: [*text.split("1"), ""][1],
}
EXTENSIONS = {
    (EXTENSION_URI, name): lambda context, *arguments, call=call: call(*arguments)
    for name, call in _FUNCTIONS.items()
}

_POSITIONS = [
    "1",
    "1",
    "1",
    "2",
    "last()",
    "position() > 1",
    "last() - 1",
    "last() > 2",
    "position() mod 2 = 0",
]
_POSITIONS += ["position() <= last() div 2", "3"]
_IN_RECORD = "[count(ancestor::node() | $r) = count(ancestor::node())]"
_BARE = (
    "*[local-name() = '{0}'][name() = '{0}' or (namespace-uri() != '' and"
    " namespace-uri() = namespace-uri(ancestor-or-self::*[last()]))]"
)


class Expressions:
    def __init__(self, random, has_namespaces, *, leaves=False):
        self.random, self.has_namespaces, self.leaves = random, has_namespaces, leaves
        self.has_record = True
        """False in a pattern, where the twins have no variables."""
        self.is_source = True
        """False after another step, which may have changed the order of attributes and the declarations."""
        self.sideways = random.choice([0, 0.15, 0.4])

    def pick(self, *choices):
        """Choose among values, and functions that make them."""
        choice = self.random.choice(choices)
        return choice() if callable(choice) else choice

    def chance(self, probability):
        return self.random.random() < probability

    # Steps

    def name(self):
        name = self.random.choice(NAMES)
        if not self.has_namespaces:
            return twin(name)
        bare = twin(name, theirs=_BARE.format(name))
        return self.pick(
            bare,
            bare,
            bare,
            twin(f"p:{name}"),
            twin("p:*"),
            twin(f"*:{name}", theirs=f"*[local-name() = '{name}']"),
        )

    def element_test(self):
        return self.pick(self.name, self.name, twin("*"))

    def node_test(self):
        others = (
            "node()",
            "node()",
            "text()",
            "text()",
            "comment()",
            "processing-instruction()",
            "processing-instruction('p')",
        )
        return self.element_test() if self.chance(0.75) else twin(self.pick(*others))

    def predicates(self, depth, level, *, positions=0.2):
        step = twin("")
        for _ in range(2):
            if self.chance(positions):
                step = twin("{}[{}]", step, self.pick(*_POSITIONS))
            elif depth > 0 and self.chance(0.2):
                step = twin("{}[{}]", step, self.truth(depth - 1, level))
            positions /= 2
        return step

    def step(self, depth, level, test):
        """Return a step that stays inside the record, and its level."""
        axis, move = self.pick(
            *[("", 1)] * 7, (".//", 1), ("descendant::", 1), ("descendant-or-self::", 0), ("self::", 0)
        )
        positions, confined = 0.2, ""
        if level > 0 and self.chance(self.sideways):
            axis, move = self.pick(("parent::", -1), ("following-sibling::", 0), ("preceding-sibling::", 0))
            positions = 0.5
            if self.has_record and self.chance(0.25):
                axis, move, confined = self.pick("following::", "preceding::"), 1 - level, _IN_RECORD
        if axis == "parent::" and self.chance(0.6):
            return twin(".."), level - 1
        predicates = self.predicates(depth, level + move, positions=positions)
        return twin("{}{}{}", axis, test(), predicates, theirs="{}{}" + confined + "{}"), level + move

    # Paths

    def path(self, depth, level, last=None):
        """Return a path that stays inside the record, and the level of its nodes."""
        steps = []
        for _ in range(self.pick(0, 0, 0, 1, 1, 2)):
            step, level = self.step(depth, level, self.element_test if self.chance(0.8) else self.node_test)
            steps.append(step)
        step, level = self.step(depth, level, last or self.node_test)
        path = twin("/".join(["{}"] * (len(steps) + 1)), *steps, step)
        if self.chance(0.06):
            return twin("({})[{}]", path, self.pick(*_POSITIONS)), level
        return path, level

    def below(self, depth, level=0, last=None):
        """Return a path or a union whose nodes are below the context node."""

        def one():
            if level or self.chance(0.6):
                start = self.pick("", "", "", ".//", lambda: twin("{}/", self.element_test()))
                return twin("{}{}{}", start, (last or self.node_test)(), self.predicates(depth, level + 1))
            path, reached = self.path(depth, 0, last)
            return path if reached else twin("{}/{}", path, (last or self.node_test)())

        return twin("{} | {}", one(), one()) if self.chance(0.12) else one()

    def attribute(self, depth, level):
        names = ["@x", "@x", "@y", *["@p:z", "@z"] * self.has_namespaces]
        if self.chance(0.25):
            position = [
                "ancestor::*[2]/",
                "ancestor::*[last()]/",
                "ancestor-or-self::*[@y][1]/",
                "ancestor-or-self::*[2]/",
            ]
            owner = self.pick("../", "../../", "/*/", "ancestor::*/", "ancestor-or-self::*/", *position)
            owner = self.pick(
                owner,
                owner,
                lambda: twin("ancestor::{}[1]/", self.name()),
                lambda: twin("parent::{}/", self.name()),
            )
            return twin("{}{}", owner, self.pick(*names))
        names += ["@*", "@*[. > 1]", "@*[2]", "@*[last()]", "attribute::node()"] * self.is_source
        owner = self.pick("", "", "", ".//", lambda: twin("{}/", self.path(depth, level)[0]))
        return twin("{}{}", owner, self.pick(*names))

    def latest(self, depth):
        """Return a path through an earlier sibling, which may be outside the record."""
        condition = self.pick("", "", "[@x]", "[* or @y = 1]")
        sibling = twin("preceding-sibling::{}{}[{}]", self.node_test(), condition, self.pick(1, 1, 1, 2))
        return twin(
            "{}{}{}",
            self.pick("", "", "", "../"),
            sibling,
            self.pick("", "", "/@x", "/*", "[@y]", "/text()[1]"),
        )

    def outside(self, depth):
        """Return a path to content that may be outside the record. It is an error if that comes late."""
        start = self.pick(
            "../", "../../", "/*/", "/*/*/", "ancestor::*[2]/", lambda: twin("ancestor::{}/", self.name())
        )
        key = self.pick("@x", "@y", "*", ".", "*/@x")
        value = twin("current()/{}", self.pick("@x", "@x", "@y", "*", "*/@y"), theirs="$c/{}")
        condition = self.pick("", "[@x = 1]", "[1]")
        if self.has_record and self.chance(0.5) and "::" not in twin("{}", start).ours:
            value = self.pick(value, value, twin("string({})", value), twin("{} + 1", value))
            second = twin("[@y = current()/@y]", theirs="[@y = $c/@y]")
            condition = twin(
                "[{} = {}]{}",
                key,
                value,
                self.pick("", "", "[@y]", second, "[1]" * (start != "/*/*/" and start != "/*/")),
            )
        return twin("{}{}{}{}", start, self.element_test(), condition, self.pick("", "/@y", "/*"))

    def nodes(self, depth, level, is_outermost=False):
        if self.leaves and is_outermost and self.chance(0.3):
            return self.outside(depth)
        if is_outermost and level and self.has_record and self.chance(0.12):
            value = self.pick("current()/@x", "current()/@y + 1", "current()/*")
            key = twin("[@x = {}]", Twin(value, value.replace("current()", "$c")))
            return twin("../{}{}{}", self.element_test(), self.pick("", key), self.pick("", "/@y", "/*"))
        if is_outermost and self.chance(0.08):
            return self.latest(depth)
        if self.chance(0.1):
            return twin(
                "{} | {}",
                self.path(depth, level)[0],
                self.pick("@x", ".", lambda: self.path(depth, level)[0]),
            )
        return self.pick(
            *[lambda: self.path(depth, level)[0]] * 3, lambda: self.attribute(depth, level), twin(".")
        )

    def chosen(self, depth, level, branch):
        """Return an `if` between two paths."""
        test, first, second = self.truth(depth - 1, level), branch(), branch()
        theirs = "({1})[$c[boolean({0})]] | ({2})[not($c[boolean({0})])]"
        return twin("if ({0}) then {1} else {2}", test, first, second, theirs=theirs)

    # Values

    def number(self, depth, level, is_outermost=False):
        if depth < 0:
            return twin(str(self.random.randint(0, 3)))
        nodes = lambda: self.nodes(depth, level, is_outermost)  # noqa: E731
        smaller = lambda: self.number(depth - 1, level, is_outermost)  # noqa: E731
        ancestors = "ancestor::*", "ancestor::node()", "..", "ancestor-or-self::*", "ancestor-or-self::node()"
        return self.pick(
            lambda: twin("count({})", nodes()),
            lambda: twin("count({})", nodes()),
            lambda: twin(
                "count({})", self.pick(*ancestors, *["namespace::*"] * (self.is_source and self.has_record))
            ),
            lambda: twin("sum({})", self.attribute(depth, level)),
            lambda: twin("string-length({})", self.text(depth - 1, level, is_outermost)),
            lambda: twin("(({}) {} ({}) + 0)", smaller(), self.pick("+", "-", "*"), smaller()),
            lambda: twin(
                "({}({}) + 0)", self.pick("min", "max"), self.attribute(depth, level), theirs="e:{}({})"
            ),
            lambda: twin(
                "floor(2 * avg({0}))",
                self.attribute(depth, level),
                theirs="floor(2 * (sum({0}) div count({0})))",
            ),
            lambda: twin("abs({} - 2)", smaller(), theirs="e:abs({} - 2)"),
            smaller,
        )

    def text(self, depth, level, is_outermost=False):
        nodes = lambda: self.nodes(max(depth, 0), level, is_outermost)  # noqa: E731
        if depth < 0:
            return twin("string({})", nodes())
        smaller = lambda: self.text(depth - 1, level, is_outermost)  # noqa: E731
        named = lambda: self.pick(".", "..", "ancestor::*[2]", nodes)  # noqa: E731
        return self.pick(
            lambda: twin("concat({}, '-', {})", smaller(), self.number(depth - 1, level, is_outermost)),
            lambda: twin(
                "{}({})", self.pick("local-name", "namespace-uri", *["name"] * self.is_source), named()
            ),
            lambda: twin(
                self.pick("substring({}, 2)", "substring-after({}, '1')", "translate({}, '1ü', 'z')"),
                smaller(),
            ),
            lambda: twin("normalize-space({})", nodes()),
            lambda: twin(
                "string(parse-xml(concat('<w><v/><v>', {}, '</v></w>'))/w/v[2])",
                self.number(depth - 1, level),
                theirs="string({})",
            ),
            lambda: twin("string-join({}, '-')", nodes(), theirs="e:join({})"),
            lambda: twin("string-join(distinct-values({}), '-')", nodes(), theirs="e:distinct({})"),
            lambda: twin("string-join(tokenize({}, '1'), '-')", smaller(), theirs="e:tokens({})"),
            lambda: twin("string(tokenize({}, '1')[2])", smaller(), theirs="e:token({})"),
            lambda: twin(
                "(if ({}) then {} else {})",
                self.truth(depth - 1, level),
                smaller(),
                smaller(),
                theirs="e:choose(boolean({}), {}, {})",
            ),
            smaller,
            smaller,
        )

    def truth(self, depth, level, is_outermost=False):
        operator, literal = (
            self.pick("=", "=", "=", "!=", "<", ">=", ">"),
            self.pick("1", "2", "'1'", "'2'", "'tü'", "''"),
        )
        nodes = lambda: self.nodes(max(depth, 0), level, is_outermost)  # noqa: E731
        smaller = lambda: self.truth(depth - 1, level, is_outermost)  # noqa: E731
        simple = [
            nodes,
            lambda: twin("({}) {} {}", nodes(), operator, literal),
            lambda: twin("{} = '{}'", self.pick("@x", "@x", self.name), self.random.randint(0, 3)),
            lambda: twin("{}::{}", self.pick("ancestor", "parent", "self", "ancestor-or-self"), self.name()),
        ]
        if self.has_record and self.chance(0.05):
            return twin("@x = current()/{}", self.pick("@x", "@y", "*"), theirs="@x = $c/{}")
        if depth <= 0:
            return self.pick(*simple)
        return self.pick(
            *simple,
            lambda: twin("({}) {} ({})", smaller(), self.pick("and", "or"), smaller()),
            lambda: twin("not({})", smaller()),
            lambda: twin("({}) {} ({})", nodes(), operator, nodes()),
            lambda: twin("{} {} {}", self.number(depth - 1, level), operator, self.pick(literal, "@x")),
            lambda: twin("contains({}, '1')", self.text(depth - 1, level)),
            lambda: twin(
                "generate-id({0}) = generate-id({1})",
                nodes(),
                self.pick(nodes, ".", ".."),
                theirs="(count(({0})[1] | ({1})[1]) * 2 = count(({0})[1]) + count(({1})[1]))",
            ),
            lambda: twin("exists({})", nodes(), theirs="boolean({})"),
            lambda: twin("empty({})", nodes(), theirs="not({})"),
        )

    def value(self, level):
        return self.pick(
            lambda: self.text(1, level, True),
            lambda: self.number(1, level, True),
            lambda: twin("boolean({})", self.truth(1, level, True)),
            lambda: twin(self.pick("position()", "last() - position()"), theirs=None),
        )

    def pattern(self, last=None):
        """The twin is a path from the document. No predicate in it may need more than its own node."""

        def step(test):
            position = twin("[{}]", self.pick(*_POSITIONS)) if self.chance(0.12) else ""
            condition = self.pick(
                lambda: self.truth(1, 0), lambda: self.truth(0, 0, True), lambda: self.latest(0)
            )
            return twin("{}{}{}", test(), position, twin("[{}]", condition) if self.chance(0.35) else "")

        self.has_record = False
        above = self.pick(
            "",
            "",
            "",
            "",
            lambda: twin("{}/", step(self.element_test)),
            lambda: twin("{}//", step(self.name)),
        )
        pattern = twin("{}{}", above, step(last or self.node_test))
        self.has_record = True
        return twin("/*/{}", pattern) if self.chance(0.15) else twin("{}", pattern, theirs="//{}")
