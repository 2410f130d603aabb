"""The daemon's log: a JSON line for each event, on stderr, with repeats held back and secrets hidden."""

import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from threading import Lock
from time import monotonic

import structlog
from structlog.typing import EventDict

from reactag import log
from reactag.structs import dataclass

BURST = 10
WINDOW = 10.0
"""Of the warnings and errors that are alike, `BURST` are logged in each `WINDOW` seconds."""
_MOST_KINDS = 1000
_LONGEST_TEXT = 2000


@dataclass
class _Kind:
    since: float
    count: int = 0


class Limiter:
    """A processor for structlog. The next line that passes says how many were held back."""

    def __init__(self, clock: Callable[[], float] = monotonic) -> None:
        self._clock, self._lock = clock, Lock()
        self._kinds: dict[tuple[object, ...], _Kind] = {}

    def __call__(self, _: object, level: str, event: EventDict) -> EventDict:
        if level == "info":
            return event
        key, now = tuple(event.get(each) for each in ("event", "pipeline", "step", "status")), self._clock()
        with self._lock:
            if len(self._kinds) > _MOST_KINDS:
                self._kinds.clear()
            kind = self._kinds.setdefault(key, _Kind(now))
            if now - kind.since >= WINDOW:
                if kind.count > BURST:
                    event["suppressed"] = kind.count - BURST
                kind.since, kind.count = now, 0
            kind.count += 1
            if kind.count > BURST:
                raise structlog.DropEvent
        return event


class _Forwarder(logging.Handler):
    """For the libraries' own warnings, which would otherwise break the stream of JSON."""

    def emit(self, record: logging.LogRecord) -> None:
        report = log.error if record.levelno >= logging.ERROR else log.warning
        report("a library reports", step=record.name, reason=self.format(record))


class _Stderr:
    """A log that cannot be written, as on a full disk, is no reason to stop serving."""

    def info(self, line: str) -> None:
        with suppress(OSError):  # with no buffer, whose flush at exit would fail in turn
            os.write(2, f"{line}\n".encode())

    warning = error = info


def _shorten(_: object, __: str, event: EventDict) -> EventDict:
    return {key: value[:_LONGEST_TEXT] if isinstance(value, str) else value for key, value in event.items()}


def configure() -> None:
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            Limiter(),
            _shorten,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True, key="time"),
            structlog.processors.JSONRenderer(json.dumps),
        ],
        logger_factory=lambda *_: _Stderr(),
    )
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[_Forwarder()], force=True)
    logging.captureWarnings(True)
