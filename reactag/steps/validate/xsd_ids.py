"""Checks that each `xs:ID` is unique and each `xs:IDREF` names one. libxml2 does neither in a stream."""

from collections.abc import Iterator

from reactag.grammars.schema.xsd import ANY, Schema, Simple, Type
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.naming import Name
from reactag.kernel.schema.typed_values import TypedValues
from reactag.limits import Limits
from reactag.steps.validate.xsd_library import Fault

_ID, _REFERENCE = 1, 2
_ENTRY = 100
"""About what a remembered ID costs in bytes, besides its text. A waiting reference costs three of these."""


class IdCheck:
    def __init__(self, schema: Schema, limits: Limits, *, follows_references: bool) -> None:
        self._values, self._limits = TypedValues(_NumberedTypes(schema)), limits
        self._follows_references = follows_references
        self._ids: set[bytes] = set()
        self._waiting: dict[bytes, tuple[int, str]] = {}
        """The line and element of the first reference to each ID that has not come yet."""
        self.held = 0

    def feed(self, batch: Batch) -> Iterator[Fault]:
        for at, line, element, role, text in self._values.feed(batch):
            for token in text.split():
                if role == _ID and token in self._ids:
                    yield Fault(at, line, element, f"an earlier element has the ID `{token.decode()}`")
                elif role == _ID:
                    self._ids.add(token)
                    self._hold(-2 * _ENTRY if self._waiting.pop(token, None) else _ENTRY + len(token))
                elif self._follows_references and token not in self._ids and token not in self._waiting:
                    self._waiting[token] = line, element
                    self._hold(3 * _ENTRY + len(token))
            if not role:
                for token, place in self._waiting.items():
                    yield Fault(at, *place, f"no element has the ID `{token.decode()}`")
                self._forget()

    def reset(self) -> None:
        self._values.reset()
        self._forget()

    def _forget(self) -> None:
        self._ids, self._waiting, self.held = set(), {}, 0

    def _hold(self, size: int) -> None:
        self.held += size
        if self.held > self._limits.held:
            raise self._limits.refusal("held", "the table of IDs")


class _NumberedTypes:
    """The schema's types under the numbers by which the kernel knows them."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._types, self._numbers = [ANY], {ANY: 0}

    def child(self, parent: int, name: Name, xsi_type: str | None) -> int:
        found: Type = self._schema.child(self._types[parent >> 2], name.expanded, xsi_type)
        if self._numbers.setdefault(found, len(self._types)) == len(self._types):
            self._types.append(found)
        return self._numbers[found] << 2 | _role(found.text)

    def attribute(self, owner: int, name: Name) -> int:
        return _role(self._schema.attribute(self._types[owner >> 2], name.expanded))


def _role(text: Simple | None) -> int:
    return {"ID": _ID, "IDREF": _REFERENCE}.get(text.builtin, 0) if text else 0
