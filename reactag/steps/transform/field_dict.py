"""The options of a field as Python callers write them, so that editors and type checkers know them."""

from collections.abc import Mapping, Sequence
from typing import Literal, Required, TypedDict

from reactag.component.items import FieldType


class FieldDict(TypedDict, total=False):
    """One field of `extract`. docs/reference/steps.md says what each option means."""

    path: Required[str]
    type: FieldType
    many: bool
    fields: "Mapping[str, str | FieldDict]"
    key: str
    value: str
    spread: bool
    default: object
    required: bool
    trim: bool
    format: str | Sequence[str]
    decimal_mark: Literal[".", ","]
    thousands: Literal[",", ".", " ", "'"]
    scale: int
    precision: int
