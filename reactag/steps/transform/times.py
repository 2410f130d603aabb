"""Reads dates and times: ISO 8601, RFC 822, counts from 1970, and `strptime` formats.

A text must match a form whole, or ValueError is raised. `fromisoformat` and `strptime` are not given
raw text, because the first accepts near misses, and the second depends on the machine's locale and zone.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import cache, partial
from typing import TypeAlias

_Parts: TypeAlias = dict[str, str]
"""The pieces of a text, under the letters of their `strptime` directives."""

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday".split()  # noqa: SIM905
_MONTH_NUMBERS = {name[:3]: number for number, name in enumerate(_MONTHS, 1)}
_WEEKDAY_NUMBERS = {name[:3]: number for number, name in enumerate(_WEEKDAYS, 1)}
ZONES = {"UTC": 0, "UT": 0, "GMT": 0, "Z": 0, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5}
ZONES |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
"""RFC 822's zone names, with their hours from UTC. Other names mean different offsets in different places."""

_OFFSET = r"[-+]\d\d(?::[0-5]\d(?::[0-5]\d)?|[0-5]\d(?:[0-5]\d)?)?"
_ZONE = "|".join((_OFFSET, *ZONES))
_ISO_DAY = r"(?P<day>\d{4}-\d\d-\d\d|\d{8}|\d{4}-W\d\d(?:-\d)?|\d{4}W\d\d\d?)"
_ISO_DATE = rf"{_ISO_DAY}(?:(?<=-\d\d)(?:Z|[-+](?:[01]\d|2[0-3]):[0-5]\d))?"
# A sign after the day starts a zone, unless seconds show that a time follows.
_ISO_SEPARATOR = r"(?:[T _]|[^-+Z\d](?=\d\d:)|-(?=\d\d:\d\d:))"
_ISO_CLOCK = r"(?P<H>\d\d)(?:(?P<colon>:?)(?P<M>\d\d)(?:(?P=colon)(?P<S>\d\d)(?:[.,](?P<f>\d+))?)?)?"
_ISO_DATETIME = rf"{_ISO_DAY}(?:{_ISO_SEPARATOR}{_ISO_CLOCK}(?: ?(?P<z>{_OFFSET}|Z|UTC|GMT))?)?"

_SHORT_MONTH, _SHORT_WEEKDAY = "|".join(_MONTH_NUMBERS), "|".join(_WEEKDAY_NUMBERS)
_MONTH, _WEEKDAY = "|".join(_MONTHS), "|".join(_WEEKDAYS)
_RFC_822 = (
    rf"(?:(?:{_WEEKDAY}|{_SHORT_WEEKDAY})(?:\s*,\s*|\s+))?"
    rf"(?P<d>\d\d?)\s+(?P<b>{_MONTH}|{_SHORT_MONTH})\s+(?P<Y>\d{{4}}|\d\d)\s+"
    rf"(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d))?(?:\s*(?P<z>{_ZONE})(?:\s*\([^()]*\))?)?"
)

_WEEK = r"5[0-3]|[0-4]\d|\d"
_DIRECTIVES = {
    "Y": r"\d{4}",
    "y": r"\d\d",
    "m": r"1[0-2]|0?[1-9]",
    "b": _SHORT_MONTH,
    "B": _MONTH,
    "d": r"3[01]|[12]\d|[0 ]?[1-9]",
    "j": r"36[0-6]|3[0-5]\d|[12]\d\d|0?[1-9]\d|0{0,2}[1-9]",
    "a": _SHORT_WEEKDAY,
    "A": _WEEKDAY,
    "w": "[0-6]",
    "u": "[1-7]",
    "U": _WEEK,
    "W": _WEEK,
    "V": _WEEK,
    "G": r"\d{4}",
    "H": r"2[0-4]|[01]?\d",
    "I": r"1[0-2]|0?[1-9]",
    "p": "am|pm",
    "M": r"[0-5]?\d",
    "S": r"60|[0-5]?\d",
    "f": r"\d+",
    "z": _ZONE,
    "Z": _ZONE,
}
_SHORTHANDS = {"%c": "%a %b %d %H:%M:%S %Y", "%x": "%m/%d/%y", "%X": "%H:%M:%S"}
"""As in the C locale."""


def read_date(text: str, formats: Sequence[str] = ()) -> date:
    """Return the calendar day as it is written, whatever its zone."""
    for format in formats or ("iso8601",):
        with suppress(ValueError, OverflowError):
            if format == "iso8601":
                return date.fromisoformat(_match(_compiled(_ISO_DATE), text)["day"].upper())
            return _reader(format)(text)[0].date()
    raise ValueError(text)


def read_datetime(text: str, formats: Sequence[str] = ()) -> tuple[datetime, bool]:
    """Return the time, in UTC if it has a zone, and whether digits past the microsecond were lost."""
    for format in formats or ("iso8601", "rfc822"):
        with suppress(ValueError, OverflowError):
            moment, was_cut = _reader(format)(text)
            return moment if moment.tzinfo is None else moment.astimezone(UTC), was_cut
    raise ValueError(text)


def fault_of_format(format: str) -> str | None:
    """Say why no text could be read by that format, if none could."""
    try:
        _reader(format)
    except ValueError as error:
        return str(error)
    return None


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.ASCII | re.IGNORECASE)


def _match(pattern: re.Pattern[str], text: str) -> _Parts:
    if not (found := pattern.fullmatch(text)):
        raise ValueError(text)
    return {letter: part for letter, part in found.groupdict().items() if part is not None}


def _iso_8601(text: str) -> tuple[datetime, bool]:
    parts = _match(_compiled(_ISO_DATETIME), text)
    return _at_time(date.fromisoformat(parts["day"].upper()), parts)


def _rfc_822(text: str) -> tuple[datetime, bool]:
    parts = _match(_compiled(_RFC_822), text)
    if len(year := parts["Y"]) == 2:  # RFC 5322, 4.3
        parts["Y"] = f"{20 if year < '50' else 19}{year}"
    return _at_time(_day(parts), parts)


@cache
def _reader(format: str) -> Callable[[str], tuple[datetime, bool]]:
    if format in _NAMED:
        return _NAMED[format]
    pattern = _compiled(_pattern(format))

    def read(text: str) -> tuple[datetime, bool]:
        parts = _match(pattern, text)
        return _at_time(_day(parts), parts)

    return read


def _pattern(format: str) -> str:
    expanded = re.sub("%.", lambda found: _SHORTHANDS.get(found[0], found[0]), format)
    pieces = re.findall(r"%.?|\s+|.", expanded, re.DOTALL)
    letters = [piece[1:] for piece in pieces if piece[0] == "%" and piece != "%%"]
    if unknown := [letter or "%" for letter in letters if letter not in _DIRECTIVES]:
        raise ValueError(f"{unknown[0]!r} is a bad directive in the format {format!r}")
    if len(set(letters)) < len(letters):
        raise ValueError(f"the format {format!r} has a directive twice")
    if not letters:
        raise ValueError(
            f"the format {format!r} has no directive like %Y, and is none of {', '.join(_NAMED)}"
        )
    # Beside an offset, a zone's name is only a comment.
    directives = _DIRECTIVES | {"Z": "[a-z]+"} if "z" in letters else _DIRECTIVES

    def translated(piece: str) -> str:
        if piece[0] == "%" and piece != "%%":
            return f"(?P<{piece[1]}>{directives[piece[1]]})"
        return r"(?u:\s+)" if piece.isspace() else f"(?u:{re.escape(piece[0])})"

    return "".join(map(translated, pieces))


def _since_1970(text: str, places: int) -> tuple[datetime, bool]:
    """`places` is how many digits of the count's fraction make a microsecond."""
    parts = _match(_compiled(r"(?P<whole>[-+]?\d{1,20})(?:\.(?P<f>\d+))?"), text)
    fraction = parts.get("f", "")
    was_cut = bool(fraction[places:].strip("0"))
    microseconds = int(parts["whole"] + fraction[:places].ljust(places, "0")) - (was_cut and text[0] == "-")
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=microseconds), was_cut


_NAMED: dict[str, Callable[[str], tuple[datetime, bool]]] = {
    "iso8601": _iso_8601,
    "rfc822": _rfc_822,
    "epoch": partial(_since_1970, places=6),
    "epoch_ms": partial(_since_1970, places=3),
}


def _day(parts: _Parts) -> date:
    if "y" in parts and "Y" not in parts:  # as POSIX has it
        parts["Y"] = f"{20 if parts['y'] < '69' else 19}{parts['y']}"
    if name := parts.get("b") or parts.get("B"):
        parts["m"] = str(_MONTH_NUMBERS[name[:3].lower()])
    if parts.keys().isdisjoint("jUWVG"):
        return date(int(parts.get("Y", 1900)), int(parts.get("m", 1)), int(parts.get("d", 1)))
    if name := parts.get("a") or parts.get("A"):
        parts["u"] = str(_WEEKDAY_NUMBERS[name[:3].lower()])
    letters = [letter for letter in "YmdjUWVGwu" if letter in parts]
    day = datetime.strptime("/".join(map(parts.__getitem__, letters)), "%" + "/%".join(letters)).date()
    if "j" in parts and day.timetuple().tm_yday != int(parts["j"]):  # day 366 of a common year
        raise ValueError(parts["j"])
    return day


def _at_time(day: date, parts: _Parts) -> tuple[datetime, bool]:
    hour, minute, second = _hour(parts), int(parts.get("M", 0)), int(parts.get("S", 0))
    fraction = parts.get("f", "")
    if hour == 24 and not (minute or second or fraction.strip("0")):
        day, hour = day + timedelta(days=1), 0
    clock = time(hour, minute, second, int(fraction[:6].ljust(6, "0")))
    zone = parts.get("z") or parts.get("Z")
    return datetime.combine(day, clock, _zone(zone) if zone else None), bool(fraction[6:].strip("0"))


def _hour(parts: _Parts) -> int:
    hour, half = int(parts.get("H") or parts.get("I", "0")), parts.get("p", "").lower()
    if (half == "am" and hour > 12) or (half == "pm" and hour == 24):
        raise ValueError(hour)
    return hour % 12 + 12 * (half == "pm") if half or "H" not in parts else hour


def _zone(text: str) -> timezone:
    if text[0] not in "+-":
        return timezone(timedelta(hours=ZONES[text.upper()]))
    digits = text[1:].replace(":", "").ljust(6, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:4]), seconds=int(digits[4:]))
    return timezone(-offset if text[0] == "-" else offset)
