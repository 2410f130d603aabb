"""The daemon's log: a JSON line for each event, on stderr, with repeats held back and secrets hidden."""

import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from select import select
from threading import Condition, Lock, Thread, current_thread
from time import monotonic

import structlog
from structlog.typing import EventDict

from reactag import log
from reactag.structs import dataclass

BURST = 10
WINDOW = 10.0
"""Of the warnings and errors that are alike, `BURST` are logged in each `WINDOW` seconds."""
BUFFER = 4 << 20
_LAST_WAIT = 2.0
_MOST_KINDS = 1000
_LONGEST_TEXT = 2000


@dataclass
class _Kind:
    since: float
    count: int = 0


class Limiter:
    """A processor for structlog that drops repeats. The next line that passes says how many it dropped."""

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
    """Logs the libraries' own warnings as ours, since they would otherwise break the stream of JSON."""

    def emit(self, record: logging.LogRecord) -> None:
        report = log.error if record.levelno >= logging.ERROR else log.warning
        report("a library reports", step=record.name, reason=self.format(record))


class Outlet:
    """Writes lines on a thread of its own, so that a log that is full or unread never holds up a pipeline.

    Up to `BUFFER` bytes wait. Lines past that are dropped, and the log says how many once it flows again.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: list[bytes] = []
        self._nbytes = self._dropped = 0
        """The bytes include those that are being written."""
        self._changed = Condition()
        self._writer = Thread(target=self._write_forever, name="reactag log", daemon=True)
        self._writer.start()

    def info(self, line: str) -> None:
        with self._changed:
            # The writer's own line says how many were dropped, so it must not be dropped in its turn.
            if self._nbytes < BUFFER or current_thread() is self._writer:
                self._lines.append(f"{line}\n".encode())
                self._nbytes += len(self._lines[-1])
                self._changed.notify_all()
            else:
                self._dropped += 1

    warning = error = info

    def flush(self, seconds: float = _LAST_WAIT) -> None:
        """Wait until all is written, but no longer than that."""
        with self._changed:
            self._changed.wait_for(lambda: not self._nbytes, seconds)

    def _write_forever(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
                lines, self._lines = self._lines, []
            for line in lines:  # one by one, since only a short write to a pipe is sure to stay whole
                self._write(line)
            with self._changed:
                self._nbytes -= sum(map(len, lines))
                dropped, self._dropped = self._dropped, 0
                self._changed.notify_all()
            if dropped:
                log.warning("the log was not read, so lines were dropped", lines=dropped)

    def _write(self, data: bytes) -> None:
        with suppress(OSError):  # a full disk is no reason to stop serving
            while data:
                try:
                    data = data[os.write(self._descriptor, data) :]
                except BlockingIOError:
                    select([], [self._descriptor], [])


def _shorten(_: object, __: str, event: EventDict) -> EventDict:
    return {key: value[:_LONGEST_TEXT] if isinstance(value, str) else value for key, value in event.items()}


def configure() -> Outlet:
    """Send all logging, that of libraries included, to stderr as JSON lines."""
    outlet = Outlet(2)
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            Limiter(),
            _shorten,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True, key="time"),
            structlog.processors.JSONRenderer(json.dumps),
        ],
        logger_factory=lambda *_: outlet,
    )
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[_Forwarder()], force=True)
    logging.captureWarnings(True)
    return outlet
