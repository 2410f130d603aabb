"""Writes a pipeline to start from, given a document's paths. It runs on that document as it stands."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import chain, count

from reactag.inspection.path_tree import PathNode, roots_of, shown
from reactag.kernel.batch.naming import NCNAME
from reactag.kernel.output.path_counts import PathCounts
from reactag.structs import dataclass

# What lies deeper than either is kept as XML.
_MOST_LISTS = 3
_MOST_STEPS = 8
_OWN_NAME = "name()"

Steps = tuple[str, ...]


@dataclass(frozen=True)
class _Field:
    steps: Steps
    """There are none for the record's own element."""
    sample: str = ""
    many: bool = False
    as_xml: bool = False
    fields: "tuple[_Field, ...]" = ()


def starter(census: PathCounts, read: Mapping[str, object]) -> str:
    """`read` has that step's options, and its main argument under "read"."""
    chosen, others = _records(roots_of(census))
    pattern = " | ".join(_path(("", *steps)) for steps in chosen)
    record = _merged(list(chosen.values()))
    fields = [_Field((_OWN_NAME,))] * (len(chosen) > 1) + list(_fields(record, (), 0))
    body = list(_lines(fields, " " * 6))
    lines = [
        f"# Records: {record.count:,}. Every field is text until it is given a `type`.",
        *(f"# Not taken: {_path(('', *steps))} ({node.count:,})" for steps, node in [*others.items()][:5]),
        *_namespaces(census.bindings, "\n".join([pattern, *body])),
        "steps:",
        *(f"  {'-' if key == 'read' else ' '} {key}: {_value(value)}" for key, value in read.items()),
        f"  - extract: {_value(pattern)}",
        "    fields:",
        *body,
        '  - write: "-"',
    ]
    return "\n".join([*lines, ""])


def _records(roots: list[PathNode]) -> tuple[dict[Steps, PathNode], dict[Steps, PathNode]]:
    """The likeliest records, and the rest, of the outermost elements that repeat, or else of the roots."""
    found: dict[Steps, PathNode] = {}
    siblings: dict[Steps, list[PathNode]] = {}
    waiting: list[tuple[Steps, list[PathNode]]] = [((), roots)]
    for above, nodes in waiting:
        siblings[above] = nodes
        for node in nodes:
            if node.most > 1 or (not above and len(roots) > 1):
                found[*above, node.step] = node
            elif len(above) < _MOST_STEPS:
                waiting.append(((*above, node.step), node.elements))
    found = found or {(root.step,): root for root in roots}
    weights = {steps: sum(each.count for each, _ in node.walk()) for steps, node in found.items()}
    # Of those that make up a fair share of the document, the most frequent.
    share = max(weights.values()) / 10
    best = max(found, key=lambda steps: (weights[steps] >= share, found[steps].count))
    alike = [node for node in siblings[best[:-1]] if node is found[best] or _alike(node, found[best])]
    chosen = {(*best[:-1], node.step): node for node in alike}
    others = sorted(found.keys() - chosen.keys(), key=lambda steps: (-weights[steps], steps))
    return chosen, {steps: found[steps] for steps in others}


def _alike(one: PathNode, other: PathNode) -> bool:
    """As a book and an article are, which belong in one table."""
    ours, theirs = ({child.step for child in node.elements} for node in (one, other))
    return len(ours & theirs) >= max(2, min(len(ours), len(theirs)) / 2)


def _merged(nodes: list[PathNode], depth: int = 0) -> PathNode:
    if len(nodes) == 1:
        return nodes[0]
    groups = defaultdict(list)
    for child in chain.from_iterable(node.children for node in nodes):
        groups[child.step].append(child)
    too_deep = depth > _MOST_STEPS * _MOST_LISTS and bool(groups)
    return PathNode(
        nodes[0].step,
        sum(node.count for node in nodes),
        max(node.most for node in nodes),
        partial=too_deep or any(node.partial for node in nodes),
        samples=[sample for node in nodes for sample in node.samples],
        children=[] if too_deep else [_merged(group, depth + 1) for group in groups.values()],
    )


def _fields(node: PathNode, steps: Steps, lists: int) -> Iterator[_Field]:
    """What one such element has. Text that is mixed with elements is taken whole."""
    if node.partial or (len(steps) >= _MOST_STEPS and node.elements):
        yield _Field(steps, as_xml=True)
        return
    if node.samples or not node.children:
        yield _Field(steps, next(iter(node.samples), ""))
    for child in node.children:
        below = (*steps, child.step)
        if node.samples and (steps or lists) and not any(each.is_attribute for each, _ in child.walk()):
            continue  # the text has all that is in it
        if child.most == 1:
            yield from _fields(child, below, lists)
        elif child.elements and not child.samples and lists + 1 >= _MOST_LISTS:
            yield _Field(below, many=True, as_xml=True)
        else:
            yield _list(below, tuple(_fields(child, (), lists + 1)))


def _list(steps: Steps, fields: tuple[_Field, ...]) -> _Field:
    match fields:
        case [_Field(steps=()) as only]:
            return _Field(steps, only.sample, many=True, as_xml=only.as_xml)
    return _Field(steps, many=True, fields=fields)


def _names(fields: list[_Field]) -> Iterator[str]:
    """For each, as few of its last steps as tell it from the others, even to SQLite, which ignores case."""
    words = [list(map(_word, field.steps)) or ["text"] for field in fields]
    endings = [["_".join(each[-size:]) for size in range(1, len(each) + 1)] for each in words]
    uses = Counter(ending.lower() for ending in chain.from_iterable(endings))
    taken: set[str] = set()
    for choices in endings:
        base = next((ending for ending in choices if uses[ending.lower()] == 1), choices[-1])
        numbered = chain([base], (f"{base}_{number}" for number in count(2)))
        name = next(name for name in numbered if name.lower() not in taken)
        taken.add(name.lower())
        yield name


def _word(step: str) -> str:
    return "element" if step == _OWN_NAME else re.sub(r"\W+", "_", step).strip("_") or "_"


def _lines(fields: list[_Field], indent: str) -> Iterator[str]:
    for name, field in zip(_names(fields), fields, strict=True):
        path = _value(_path(field.steps) or ".")
        if field.fields:
            yield from (
                f"{indent}{line}"
                for line in (f"{_value(name)}:", f"  path: {path}", "  many: true", "  fields:")
            )
            yield from _lines(list(field.fields), indent + " " * 4)
            continue
        options = ", type: xml" * field.as_xml + ", many: true" * field.many
        line = f"{indent}{_value(name)}: " + (f"{{path: {path}{options}}}" if options else path)
        yield f"{line:58}  # {shown(field.sample)}" if field.sample else line


def _path(steps: Steps) -> str:
    def selecting(step: str) -> str:
        if step in ("", _OWN_NAME) or re.fullmatch(f"@?({NCNAME}:)?{NCNAME}", step):
            return step
        return f"{'@' * step.startswith('@')}*[name() = '{step.removeprefix('@')}']"

    return "/".join(map(selecting, steps))


def _namespaces(bindings: set[tuple[str, str]], paths: str) -> list[str]:
    """A prefix that is not one to one with a namespace stays undeclared, and so matches as written."""
    prefixes, uris = Counter(prefix for prefix, _ in bindings), Counter(uri for _, uri in bindings)
    lines = [
        f"  {_value(prefix)}: {_value(uri)}"
        for prefix, uri in sorted(bindings)
        if prefix not in ("", "xml") and uri and prefixes[prefix] == uris[uri] == 1 and f"{prefix}:" in paths
    ]
    return ["namespaces:", *lines] if lines else []


def _value(value: object) -> str:
    """As YAML, in which it has no variables."""
    if isinstance(value, str) and re.fullmatch(
        r"(?!(?i:null|true|false)$)([A-Za-z_/][\w./:-]*(?<!:)|\.)", value
    ):
        return value
    text = json.dumps(value, ensure_ascii=False).replace("${", "$${")
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in text)
