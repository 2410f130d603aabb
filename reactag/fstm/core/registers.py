"""The registers that an attribute's name refers to, such as a counter or a value from an ancestor.

A production makes registers afresh. Once they are part of a state they are numbered, so that states which
differ only in the identity of their registers are one state.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeVar

from reactag.kernel.machine.program import Past, Sort
from reactag.structs import dataclass

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Fresh:
    sort: Sort
    operand: Past | int = 0
    outer: "Register | None" = None
    """For a PAST register, the same of the next ancestor out."""
    ticked: bool = False
    """It counts `Tick`s until its node ends, where other registers are given the value of one term."""


@dataclass(frozen=True)
class Numbered:
    number: int


Register = Fresh | Numbered


class Composite:
    """A value that may have registers among its parts. Compiling hashes these often, so the hash is kept."""

    __match_args__: tuple[str, ...] = ()

    @cached_property
    def parts(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in self.__match_args__)

    @cached_property
    def registers(self) -> tuple[Register, ...]:
        return registers_in(self.parts)

    @cached_property
    def _hash(self) -> int:
        return hash(self.parts)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.parts == other.parts


def registers_in(value: object) -> tuple[Register, ...]:
    if isinstance(value, Composite):
        return value.registers
    if type(value) is tuple:
        return tuple(register for part in value for register in registers_in(part))
    return (value,) if isinstance(value, Register) else ()


def renamed(value: T, names: Mapping[Register, object]) -> T:
    """Return the value with each register replaced by its new name, or by None if it has none."""
    new: Any = value
    if isinstance(value, Composite) and value.registers:
        new = type(value)(*renamed(value.parts, names))
    elif type(value) is tuple:
        new = tuple(renamed(part, names) for part in new)
    elif isinstance(value, Register):
        new = names.get(value)
    return new  # type: ignore[no-any-return]
