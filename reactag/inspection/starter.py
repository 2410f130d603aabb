"""Writes a pipeline to start from, given a document's paths. It runs on that document as it stands."""

from collections.abc import Iterator, Mapping

from reactag.inspection.choice import Choice
from reactag.inspection.path_tree import PathNode, merged
from reactag.inspection.spelling import (
    OWN_NAME,
    Field,
    Steps,
    field_lines,
    namespace_lines,
    step_lines,
    text_field,
    xml_field,
)
from reactag.structs import replace

# What lies deeper than either is kept as XML.
_MOST_LISTS = 3
_MOST_STEPS = 8


def starter(choice: Choice, bindings: set[tuple[str, str]], read: Mapping[str, object]) -> str:
    """Returns the pipeline's text. `read` has that step's options, with its main argument under "read"."""
    record = merged([_without(node, node.step) if choice.nested else node for node in choice.nodes])
    has_many_names = record.is_wildcard or len({node.step for node in choice.nodes}) > 1
    fields = [Field((OWN_NAME,))] * has_many_names + list(_fields(record, (), 0))
    body = list(field_lines(fields, " " * 6))
    is_typed = any(
        "type" in field.options for field in _flattened(fields) if field.options.get("type") != "xml"
    )
    notes = [f"Records: {record.count:,}."] * bool(record.count)
    notes += ["Every field is text until it is given a `type`."] * (not is_typed)
    lines = [
        *([f"# {' '.join(notes)}"] if notes else []),
        *(f"# Not taken: {path}" + f" ({count:,})" * bool(count) for path, count in choice.others[:5]),
        *namespace_lines(bindings, "\n".join([choice.pattern, *body])),
        "steps:",
        *step_lines(read, "  "),
        *step_lines({"extract": choice.pattern} | ({"nested": True} if choice.nested else {}), "  "),
        "    fields:",
        *body,
        '  - write: "-"',
    ]
    return "\n".join(lines)


def _without(node: PathNode, step: str) -> PathNode:
    return replace(node, children=[child for child in node.children if child.step != step])


def _flattened(fields: "list[Field] | tuple[Field, ...]") -> Iterator[Field]:
    for field in fields:
        yield field
        yield from _flattened(field.fields)


def _fields(node: PathNode, steps: Steps, lists: int) -> Iterator[Field]:
    """Gives the fields for what one such element has. Text that is mixed with elements is taken whole."""
    if node.partial or node.recurs or (len(steps) >= _MOST_STEPS and node.elements):
        yield xml_field(steps)
        return
    if node.has_text or not node.children:
        yield text_field(node, steps)
    for child in node.children:
        below = (*steps, child.step)
        if node.has_text and (steps or lists) and not any(each.is_attribute for each, _ in child.walk()):
            continue  # the text has all that is in it
        if child.most == 1:
            yield from _fields(child, below, lists)
        elif child.elements and not child.has_text and lists + 1 >= _MOST_LISTS:
            yield Field(below, options={"type": "xml", "many": True})
        else:
            named = [Field((OWN_NAME,))] * (child.is_wildcard and not child.partial)
            yield _list(below, (*named, *_fields(child, (), lists + 1)))


def _list(steps: Steps, fields: tuple[Field, ...]) -> Field:
    match fields:
        case [Field(steps=()) as only]:
            return Field(steps, only.sample, {**only.options, "many": True})
    return Field(steps, options={"many": True}, fields=fields)
