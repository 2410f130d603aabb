"""Numbers as XPath reads and writes them."""

import math

from reactag.regex import lazy_regex

_NUMBER = lazy_regex(r"[ \t\r\n]*-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?[ \t\r\n]*")


def number_text(number: float) -> str:
    """Writes a number with the fewest digits that tell it from other floats, and with no exponent."""
    if math.isnan(number):
        return "NaN"
    if math.isinf(number):
        return "Infinity" if number > 0 else "-Infinity"
    if "e" in (text := repr(number)):
        from decimal import Decimal

        text = format(Decimal(text), "f")
    return text.removesuffix(".0") if number else "0"


def text_number(text: str) -> float:
    """Reads a number as XPath does. digits.pxd does the same without the GIL."""
    return float(text) if _NUMBER.fullmatch(text) else math.nan
