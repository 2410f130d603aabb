"""Events as Python code sees and makes them. A name is written as lxml writes it: `{uri}local`."""

from collections.abc import Mapping
from typing import TypeAlias

from reactag.structs import dataclass, field


@dataclass(frozen=True, slots=True)
class Start:
    name: str
    attributes: Mapping[str, str] = field(default_factory=dict)
    prefix: str = field(default="", compare=False)
    namespaces: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    """The prefixes declared here, with "" for the default. Those that the names need may be left out."""


@dataclass(frozen=True, slots=True)
class End:
    name: str
    prefix: str = field(default="", compare=False)


@dataclass(frozen=True, slots=True)
class Text:
    """A whole text node, when it comes from a flow."""

    value: str


@dataclass(frozen=True, slots=True)
class Comment:
    value: str


@dataclass(frozen=True, slots=True)
class Instruction:
    target: str
    value: str = ""


Event: TypeAlias = Start | End | Text | Comment | Instruction
