"""Writes paths, fields and values as the lines of a pipeline file."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count

from reactag.inspection.path_tree import PathNode, shown
from reactag.kernel.batch.naming import NCNAME
from reactag.structs import dataclass, field

Steps = tuple[str, ...]
OWN_NAME = "name()"
_LONGEST_NAME = 56
"""PostgreSQL cuts a name at 63 bytes, and a number may still be added."""


@dataclass(frozen=True)
class Field:
    steps: Steps
    """There are none for the record's own element."""
    sample: str = ""
    options: Mapping[str, object] = field(default_factory=dict)
    fields: "tuple[Field, ...]" = ()
    formula: str = "{}"
    """What is made of the path."""


def text_field(node: PathNode, steps: Steps) -> Field:
    return Field(steps, next(iter(node.samples), ""), node.typing or {})


def xml_field(steps: Steps) -> Field:
    return Field(steps, options={"type": "xml"})


def field_lines(fields: Sequence[Field], indent: str) -> Iterator[str]:
    for name, each in zip(distinct_names([each.steps for each in fields]), fields, strict=True):
        selected = value(each.formula.replace("{}", path(each.steps) or "."))
        options = [f"path: {selected}", *(f"{key}: {value(given)}" for key, given in each.options.items())]
        if each.fields:
            yield from (f"{indent}{value(name)}:", *(f"{indent}  {line}" for line in (*options, "fields:")))
            yield from field_lines(each.fields, indent + " " * 4)
            continue
        line = f"{indent}{value(name)}: " + (f"{{{', '.join(options)}}}" if each.options else selected)
        yield f"{line:58}  # {shown(each.sample)}" if each.sample else line


def distinct_names(paths: Sequence[Steps]) -> Iterator[str]:
    """Names each path by as few of its last steps as tell it from the others, even to SQLite, which ignores
    case.
    """
    words = [list(map(_word, steps)) or ["text"] for steps in paths]
    endings = [["_".join(each[-size:]) for size in range(1, len(each) + 1)] for each in words]
    uses = Counter(ending.lower() for ending in chain.from_iterable(endings))
    taken: set[str] = set()
    for choices in endings:
        base = next((ending for ending in choices if uses[ending.lower()] == 1), choices[-1])
        base = base.encode()[-_LONGEST_NAME:].decode(errors="ignore")
        numbered = chain([base], (f"{base}_{number}" for number in count(2)))
        name = next(name for name in numbered if name.lower() not in taken)
        taken.add(name.lower())
        yield name


def _word(step: str) -> str:
    if step == OWN_NAME or step.startswith("*"):
        return "element" if step == OWN_NAME else "other" if step.startswith("*[not(") else "item"
    return re.sub(r"\W+", "_", step).strip("_") or "_"


def path(steps: Iterable[str]) -> str:
    def selecting(step: str) -> str:
        if step in ("", OWN_NAME) or step.startswith("*") or re.fullmatch(f"@?({NCNAME}:)?{NCNAME}", step):
            return step
        return f"{'@' * step.startswith('@')}*[name() = '{step.removeprefix('@')}']"

    return "/".join(map(selecting, steps))


def any_of(steps: Iterable[str]) -> str:
    """Returns the condition that an element is one that these steps select."""
    return " or ".join(f"self::{path([step])}" for step in steps)


def namespace_lines(bindings: set[tuple[str, str]], paths: str) -> list[str]:
    """Declares the prefixes that the paths use.

    One that is not one to one with a namespace stays undeclared, and so matches as written.
    """
    prefixes, uris = Counter(prefix for prefix, _ in bindings), Counter(uri for _, uri in bindings)
    lines = [
        f"  {value(prefix)}: {value(uri)}"
        for prefix, uri in sorted(bindings)
        if prefix not in ("", "xml") and uri and prefixes[prefix] == uris[uri] == 1 and f"{prefix}:" in paths
    ]
    return ["namespaces:", *lines] if lines else []


def step_lines(options: Mapping[str, object], indent: str) -> list[str]:
    """Returns the lines of a step, whose name is the first key."""
    return [
        f"{indent}{' ' if at else '-'} {key}: {value(given)}"
        for at, (key, given) in enumerate(options.items())
    ]


def value(given: object) -> str:
    """Returns it as YAML, in which it has no variables."""
    if isinstance(given, str) and re.fullmatch(
        r"(?!(?i:null|true|false)$)([A-Za-z_/][\w./:-]*(?<!:)|\.)", given
    ):
        return given
    text = json.dumps(given, ensure_ascii=False).replace("${", "$${")
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in text)
