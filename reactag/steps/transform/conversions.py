"""Reads a field's text as its declared type, and gives the value's canonical text, which is also its JSON.

This is the definition of every type. The kernel reads the commonest spellings itself (canonical.pxi),
to the same results, and calls this for the rest.
"""

import math
import re
from base64 import b64decode, b64encode
from decimal import Context, Decimal, Inexact, InvalidOperation

import orjson

from reactag.regex import lazy_regex
from reactag.steps.transform import times
from reactag.steps.transform.notation import STANDARD, Notation

_INTEGER = lazy_regex(r"[-+]?[0-9]+")
_HEXADECIMAL = lazy_regex(r"[-+]?0[xX][0-9a-fA-F]+")
_NUMBER = lazy_regex(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,9})?")
_GROUP_MARKS = {" ": "[ \u00a0\u2009\u202f]", "'": "['\u2019]", ".": r"\.", ",": ","}
"""Typeset numbers have a no-break or thin space, or a curly apostrophe."""
_NOT_FINITE = {"nan": "NaN", "inf": "Infinity", "+inf": "Infinity", "-inf": "-Infinity"}
_TRUTHS = {"true": "true", "1": "true", "yes": "true", "false": "false", "0": "false", "no": "false"}
_NO_WHITE_SPACE = str.maketrans("", "", " \t\r\n")


def canonical(text: str, type: str, notation: Notation = STANDARD) -> str:
    """Raise ValueError unless the whole text is a value of the type."""
    return convert(text, type, notation)[0]


def convert(text: str, type: str, notation: Notation) -> tuple[str, bool]:
    """Return the canonical text, and whether a time lost digits past the microsecond."""
    match type:
        case "date":
            return times.read_date(text, notation.formats).isoformat(), False
        case "datetime":
            moment, was_cut = times.read_datetime(text, notation.formats)
            return moment.isoformat(), was_cut
        case "int":
            return _int(text, notation), False
        case "float":
            return _float(text, notation), False
        case "decimal":
            return _decimal(text, notation), False
        case "base64":
            return _base64(text), False
    if text.lower() not in _TRUTHS:
        raise ValueError(text)
    return _TRUTHS[text.lower()], False


def read_number(text: str, notation: Notation) -> Decimal:
    """Return the exact value of a number in that notation, or raise ValueError."""
    if _HEXADECIMAL.fullmatch(text):
        return Decimal(int(text, 16))
    return Decimal(_without_marks(text, notation))


def _without_marks(text: str, notation: Notation) -> str:
    """Return the number as Python writes it."""
    if notation.thousands:
        mark = _GROUP_MARKS[notation.thousands]
        if grouped := re.match(f"[-+]?[1-9][0-9]{{0,2}}({mark}[0-9]{{3}})+(?![0-9])", text):
            text = re.sub(mark, "", grouped[0]) + text[grouped.end() :]
    if notation.decimal_mark == ",":
        if "." in text:
            raise ValueError(text)
        text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        raise ValueError(text)
    return text


def _int(text: str, notation: Notation) -> str:
    if _HEXADECIMAL.fullmatch(text):
        return str(int(text, 16))
    if not _INTEGER.fullmatch(text := _without_marks(text, notation)):
        raise ValueError(text)
    return str(int(text))


def _float(text: str, notation: Notation) -> str:
    if special := _NOT_FINITE.get(re.sub("infinity$", "inf", text.lower())):
        return special
    if not math.isfinite(number := float(_without_marks(text, notation))):
        raise ValueError(text)
    return orjson.dumps(number).decode()


def _decimal(text: str, notation: Notation) -> str:
    try:
        number = Decimal(_without_marks(text, notation))
        if notation.digits is None:
            return str(number) if "e" in text.lower() else format(number, "f")
        precision, scale = notation.digits
        exact = Context(prec=precision, traps=[Inexact, InvalidOperation])
        return format(number.quantize(Decimal((0, (1,), -scale)), context=exact), "f")
    except ArithmeticError:
        raise ValueError(text) from None


def _base64(text: str) -> str:
    packed = text.translate(_NO_WHITE_SPACE)
    if len(packed) % 4 or "=" in packed[:-2]:  # which `b64decode` checks only in some versions of Python
        raise ValueError(text)
    return b64encode(b64decode(packed, validate=True)).decode()
