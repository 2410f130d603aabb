"""Explains why a field's text did not convert.

A hint names an option only after trying it on the text, together with the options that were given.
"""

import re
from functools import lru_cache

from reactag.steps.transform import times
from reactag.steps.transform.conversions import canonical, read_number
from reactag.steps.transform.notation import Notation
from reactag.structs import replace

_LAST_RESORT = "use `type: str` to keep it as it is, or `dead_letters` to set such records aside"
_MARKS = ((".", ""), (",", "."), (".", ","), (",", " "), (".", " "), (".", "'"), (",", "'"))
_DAYS = "%Y-%m-%d %Y/%m/%d %Y.%m.%d %d.%m.%Y %d/%m/%Y %m/%d/%Y %d-%m-%Y %m-%d-%Y %d-%b-%Y %Y-%b-%d %Y:%m:%d"
_DAYS_IN_WORDS = ("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%Y %b %d", "%a, %d %b %Y")
_CLOCKS = (" %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p", "T%H:%M:%S")
_OTHER_FORMATS = ("%Y", "%Y-%m", "%a %b %d %H:%M:%S %Y", "%a %b %d %H:%M:%S %z %Y")
_DIGITS_ONLY = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def complaint(text: str, type: str, notation: Notation) -> tuple[str, str]:
    """Return what is wrong, to follow the word "which", and a hint."""
    problem = f"is not of type {type}"
    if type in ("date", "datetime"):
        if notation.formats:
            problem += f" in the format {' or '.join(f'`{each}`' for each in notation.formats)}"
        return problem, _for_time(text, type, notation)
    if notation.digits and _converts(text, type, replace(notation, digits=None)):
        precision, scale = notation.digits
        return f"does not fit precision {precision} and scale {scale}", _for_digits(text, notation, scale)
    if type in ("int", "float", "decimal"):
        return problem, _for_number(text, type, replace(notation, digits=None))
    if type == "bool":
        return problem, "compare it in the path, as in `state = 'on'`; or use `type: str`"
    return problem, _LAST_RESORT


def _converts(text: str, type: str, notation: Notation) -> bool:
    try:
        canonical(text, type, notation)
    except ValueError:
        return False
    return True


def _for_digits(text: str, notation: Notation, scale: int) -> str:
    _, figures, exponent = read_number(text, notation).as_tuple()
    zeros = len(figures) - len("".join(map(str, figures)).rstrip("0"))
    needed_scale = max(scale, -int(exponent) - zeros)
    needed = max(len(figures) + int(exponent), 0) + needed_scale
    if needed > 38:
        return "no decimal column has more than 38 digits: use `type: float` or `type: str`"
    options = [f"`scale: {needed_scale}`"] if needed_scale > scale else []
    options += [f"`precision: {needed}`"] if notation.digits and needed > notation.digits[0] else []
    return f"it needs at least {' and '.join(options)}"


def _for_number(text: str, type: str, given: Notation) -> str:
    if type != "int" and _converts(text, "int", given):
        return "use `type: int`"
    if _converts(text, "decimal", given):
        return f"use `type: decimal` or `type: {'float' if _converts(text, 'float', given) else 'str'}`"
    readings: dict[str, str] = {}
    for mark, thousands in _MARKS:
        other = replace(given, decimal_mark=mark, thousands=thousands)
        if _converts(text, "decimal", other):
            options = [f'`decimal_mark: "{mark}"`'] if mark != given.decimal_mark else []
            if thousands != ("." if mark == "," else "") or given.thousands not in ("", "."):
                options += [f'`thousands: "{thousands}"`' if thousands else "no `thousands`"]
            options += [] if _converts(text, type, other) else ["`type: decimal`"]
            readings.setdefault(canonical(text, "decimal", other), " and ".join(options))
    if type == "int" and any(number.lstrip("-").isdigit() for number in readings):
        readings = {number: options for number, options in readings.items() if "." not in number}
    return (
        "; ".join(f"if it is {number}, set {options}" for number, options in readings.items()) or _LAST_RESORT
    )


def _for_time(text: str, type: str, given: Notation) -> str:
    if not given.formats and type == "date" and _converts(text, "datetime", given):
        return "it has a time of day: use `type: datetime`"
    if not given.formats and type == "datetime" and _converts(text, "date", given):
        return "it is a day with a zone, and has no time of day: use `type: date`"
    if fitting := _fitting(text, type):
        choices = " or ".join(f'`format: "{each}"`' for each in fitting)
        if given.formats:
            return f"it fits {choices}; `format` can be a list, which is tried in order"
        return f"say how it is written, with {choices}"
    zone = re.search(r"\b[A-Z]{2,5}$", text)
    if zone and zone[0] not in (*times.ZONES, "AM", "PM"):
        return (
            f"only RFC 822's zone names are known: give the offset with `replace(PATH, '{zone[0]}', '+hhmm')`"
        )
    if given.formats:
        return f"`format` can be a list, which is tried in order; or {_LAST_RESORT}"
    if _converts(re.sub(r"(?<!\d)\d\d(?!\d)", "01", text), type, given):
        return f"there is no such day or time, so no `format` reads it: {_LAST_RESORT}"
    return "say how it is written with `format:`, as in `%d.%m.%Y`; or use `type: str`"


def _fitting(text: str, type: str) -> list[str]:
    """Return the common formats that read the text. If day and month could be swapped, there are two."""
    if standard := [each for each in ("iso8601", "rfc822") if _converts(text, type, Notation((each,)))]:
        return standard
    if count := re.fullmatch(r"-?([0-9]{5,})(\.[0-9]+)?", text):
        length = len(count[1])
        candidates = [_DIGITS_ONLY[length]] if length in _DIGITS_ONLY and text[:2] in ("19", "20") else []
        candidates += ["epoch" if length < 12 else "epoch_ms"]
        return [each for each in candidates if _converts(text, type, Notation((each,)))][:1]
    readings: dict[str, str] = {}
    for each in _fitting_the_shape(re.sub("[0-9]", "1", text[:80])):
        if _converts(text, "datetime", Notation((each,))):
            readings.setdefault(canonical(text, "datetime", Notation((each,))), each)
    return list(readings.values())


@lru_cache(256)
def _fitting_the_shape(ones: str) -> list[str]:
    """With ones for its digits, a text fits every format of its shape, which many bad records share."""
    clocks = [clock + zone for clock in _CLOCKS for zone in ("", "%z", " %z")] if "1:1" in ones else []
    days = (day + rest for day in (*_DAYS.split(), *_DAYS_IN_WORDS) for rest in (*clocks, "", "%z"))
    return [each for each in (*_OTHER_FORMATS, *days) if _converts(ones, "datetime", Notation((each,)))]
