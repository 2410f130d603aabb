"""Numbers as XPath writes them."""

import math
from decimal import Decimal


def number_text(number: float) -> str:
    """As few digits as tell it from every other float, and never an exponent."""
    if math.isnan(number):
        return "NaN"
    if math.isinf(number):
        return "Infinity" if number > 0 else "-Infinity"
    return format(Decimal(repr(number)), "f").removesuffix(".0") if number else "0"
