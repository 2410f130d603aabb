from collections.abc import Callable
from typing import Any

class Misfit(Exception):
    """Its arguments are the index and the text of a value that the type cannot hold."""

def pack(values: list[Any], spell: Callable[[Any], str | bytes]) -> tuple[bytes, bytes, bytes]:
    """Return the validity bitmap, offsets and texts of an array of strings. `spell` converts other types."""

def typed(
    kind: str, count: int, valid: bytes, offsets: bytes, texts: bytes, digits: tuple[int, int], zoned: bool
) -> bytearray:
    """Return an array of int64, double, decimal128, bool, date32 or microseconds, from canonical texts.

    `digits` is a decimal's precision and scale.
    """
