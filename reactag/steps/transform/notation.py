"""How a field's values are written in the input."""

from reactag.structs import dataclass


@dataclass(frozen=True)
class Notation:
    """The options of a field that say how to read its text. The defaults are XML Schema's notation."""

    formats: tuple[str, ...] = ()
    """The formats of a date or time, in the order in which they are tried."""
    decimal_mark: str = "."
    thousands: str = ""
    """The mark between groups of three digits, or "" if digits are not grouped."""
    digits: tuple[int, int] | None = None
    """The precision and scale that a decimal must fit."""


STANDARD = Notation()
