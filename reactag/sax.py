"""Events as Python code sees and makes them. A name is written as lxml writes it: `{uri}local`."""

from collections.abc import Mapping
from typing import TypeAlias

from reactag.structs import dataclass, field


@dataclass(frozen=True, slots=True)
class Start:
    """The event for a start tag."""

    name: str
    """The element's name, as `{uri}local` if it has a namespace."""
    attributes: Mapping[str, str] = field(default_factory=dict)
    """Their names are written in the same way."""
    prefix: str = field(default="", compare=False)
    """The prefix to write. It does not count when events are compared."""
    namespaces: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    """The prefixes declared here, with "" for the default. Those that the names need may be left out."""


@dataclass(frozen=True, slots=True)
class End:
    """The event for an end tag."""

    name: str
    """The same as in the element's `Start`."""
    prefix: str = field(default="", compare=False)
    """It does not count when events are compared."""


@dataclass(frozen=True, slots=True)
class Text:
    """The event for text. A flow gives each text node whole."""

    value: str
    """The characters, with references replaced."""


@dataclass(frozen=True, slots=True)
class Comment:
    """The event for a comment."""

    value: str
    """The text between `<!--` and `-->`."""


@dataclass(frozen=True, slots=True)
class Instruction:
    """The event for a processing instruction."""

    target: str
    """The name after `<?`."""
    value: str = ""
    """The text after that name."""


Event: TypeAlias = Start | End | Text | Comment | Instruction
