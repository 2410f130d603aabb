"""Node tests and downward paths, which stand for sets of nodes in a document that has not been read yet."""

from typing import NamedTuple, TypeAlias

ELEMENT, ATTRIBUTE, TEXT, COMMENT, INSTRUCTION, DOCUMENT, NAMESPACE = (1 << bit for bit in range(7))
LEAF = TEXT | COMMENT | INSTRUCTION
IN_TAG = ATTRIBUTE | NAMESPACE


class Test(NamedTuple):
    """The nodes of some kinds that have a name. None stands for any namespace, or any local name."""

    kinds: int
    uri: str | None = None
    local: str | None = None
    conditions: tuple[str, ...] = ()
    """Predicates, as XPath, that look only at an element's own tag."""
    limit: int | None = None
    """If given, only that many nodes pass under one parent: the first ones."""

    def meet(self, other: "Test") -> "Test | None":
        """Narrow this test by the other's kinds and name. Return None if no node can pass both."""
        kinds = self.kinds & other.kinds
        uri = other.uri if self.uri is None else self.uri
        local = other.local if self.local is None else self.local
        if not kinds or other.uri not in (None, uri) or other.local not in (None, local):
            return None
        return Test(kinds, uri, local, self.conditions, self.limit)

    @property
    def name_only(self) -> "Test":
        return Test(self.kinds, self.uri, self.local)


Path: TypeAlias = tuple[Test, ...]
"""Steps to children or attributes. The empty path selects the node that it starts from."""

GAP = Test(0)
"""In a path, any number of elements, as in `//`. It is never the last step."""
ANY_ELEMENT = Test(ELEMENT)
ANY_CHILD = Test(ELEMENT | LEAF)
ANY_NODE = Test(ELEMENT | LEAF | IN_TAG | DOCUMENT)
THE_DOCUMENT = Test(DOCUMENT)

_KIND_TESTS = {TEXT: "text()", COMMENT: "comment()", INSTRUCTION: "processing-instruction()"}


def first_step(path: Path) -> Test:
    """Return the first step that is not a gap."""
    return path[1] if path[0] == GAP else path[0]


def inside(path: Path, element: Test) -> list[Path]:
    """Return what is left of the path inside a child of that name. Conditions and limits are not checked."""
    if not path:
        return []
    if path[0] == GAP:
        return [path, *inside(path[1:], element)]
    return [path[1:]] if path[0].meet(element) else []


def as_xpath(path: Path) -> str:
    """Write the path as a relative XPath that needs no prefixes. Limits are left out."""
    return "/".join(map(_step, path)) or "."


def _step(test: Test) -> str:
    if test == GAP:
        return "descendant-or-self::node()"
    checks = [
        f"{function}() = {quoted(value)}"
        for function, value in (("local-name", test.local), ("namespace-uri", test.uri))
        if value is not None
    ]
    if test.kinds & IN_TAG:
        nodes = "@*" if test.kinds & ATTRIBUTE else "namespace::*"
    else:
        nodes = "*" if test.kinds == ELEMENT else _KIND_TESTS.get(test.kinds, "node()")
    return nodes + "".join(f"[{check}]" for check in (*checks, *test.conditions))


def quoted(text: str) -> str:
    """Write a string as an XPath expression."""
    if "'" not in text:
        return f"'{text}'"
    return "concat('" + "', \"'\", '".join(text.split("'")) + "')"
