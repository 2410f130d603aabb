"""Logging for every layer: `log.warning("event words", key=value)`.

Lines go through structlog if the application has configured it. Otherwise they go to stderr, since stdout
carries data, and structlog, which takes longer to import than a small run takes, is not loaded.
Passwords and tokens in URLs are hidden.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

# People do not always percent-encode. These are compiled when first used, to keep start-up short.
_PASSWORD = r"""(?x) (?<=://) (?:
        ([^\s/:]*:) \S*                          # a user, who may have an @, and a password
      | ([^\s/:@]*:) (?!\d+\W|\s) [^/\n]*?       # a password with spaces, but no port or sentence
      | [^\s/:@]+                                # a token
    ) @ (?=[^\s@]*(?:\s|$))"""
_QUERY_VALUE = r"([?&][^\s=&]+=)[^\s&'\"]+"
_URL = r"\w://\S+"
_COLOURS = {"info": 32, "warning": 33, "error": 31}


class Line(NamedTuple):
    level: str
    event: str
    details: dict[str, object]


_captured: ContextVar[list[Line] | None] = ContextVar("captured", default=None)


@contextmanager
def captured() -> Iterator[list[Line]]:
    """Collect what this thread logs meanwhile, so that someone else can `emit` it."""
    lines: list[Line] = []
    token = _captured.set(lines)
    try:
        yield lines
    finally:
        _captured.reset(token)


def redact(text: str) -> str:
    """Return `text` without the credentials and query values of any URL in it."""
    if "://" not in text:
        return text
    without_logins = re.sub(_PASSWORD, r"\1\2***@", text)
    return re.sub(_URL, lambda url: re.sub(_QUERY_VALUE, r"\1***", url[0]), without_logins)


def info(event: str, /, **details: object) -> None:
    emit("info", event, details)


def warning(event: str, /, **details: object) -> None:
    emit("warning", event, details)


def error(event: str, /, **details: object) -> None:
    emit("error", event, details)


def emit(level: str, event: str, details: dict[str, object]) -> None:
    if (lines := _captured.get()) is not None:
        lines.append(Line(level, event, details))
        return
    safe = {key: redact(value) if isinstance(value, str) else value for key, value in details.items()}
    if (structlog := sys.modules.get("structlog")) and structlog.is_configured():
        getattr(structlog.get_logger("reactag"), level)(redact(event), **safe)
    elif sys.stderr:
        shown = f"\x1b[1;{_COLOURS[level]}m{level}\x1b[0m" if sys.stderr.isatty() else level
        pairs = "".join(f" {key}={_quoted(value)}" for key, value in safe.items())
        sys.stderr.write(f"[{shown}] {redact(event)}{pairs}\n")
        sys.stderr.flush()


def _quoted(value: object) -> str:
    return value if isinstance(value, str) and set(value).isdisjoint(" \t\r\n=\"'") else repr(value)
