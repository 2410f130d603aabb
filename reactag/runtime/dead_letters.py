"""The file of dead letters: a JSON line for each unit set aside, as docs/guides/dead-letters.md describes."""

import os
from base64 import b64encode
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Self

import orjson

from reactag import log
from reactag.component.envelope import Envelope
from reactag.component.items import Begin, Letter
from reactag.errors import Error

VERSION = 1
_SECRET_WORDS = (
    "auth",
    "cookie",
    "credential",
    "passw",
    "secret",
    "session",
    "signature",
    "token",
    "api-key",
    "apikey",
    "api_key",
)


def encode(letter: Letter, message: Begin | None = None) -> bytes:
    """Return the line for a letter. Give the `message` that it came from, to keep what came with that."""
    reason, clipping = letter.reason, letter.clipping
    fields: dict[str, object] = {
        "version": VERSION,
        "source": log.redact(clipping.source if clipping else letter.source or ""),
        "position": {
            "line": letter.span and letter.span.start.line,
            "offset": clipping and clipping.offset,
            "record": letter.record,
        },
        "step": letter.step,
        "reason": str(reason),
        "raw": None,
    }
    if clipping:
        fields["raw"] = text = clipping.raw.decode(errors="replace")
        if text.encode() != clipping.raw:
            fields["raw_base64"] = b64encode(clipping.raw).decode()
        fields["before"] = clipping.before.decode(errors="replace")
        fields["after"] = clipping.after.decode(errors="replace")
    elif letter.value is not None:
        fields["value"] = _as_json(letter.value)
    if message and message.envelope:
        fields["message"] = _described(message.envelope)
    if message and message.charset:
        fields["charset"] = message.charset
    # Names of files, and what users' code raises, may hold lone surrogates.
    whole = {key: _encodable(value) if isinstance(value, str) else value for key, value in fields.items()}
    return orjson.dumps(whole, option=orjson.OPT_APPEND_NEWLINE)


def _described(envelope: Envelope) -> dict[str, object]:
    """Leave out the headers that may hold a secret."""
    headers = {
        _encodable(name): _encodable(log.redact(value))
        for name, value in envelope.headers.items()
        if not any(word in name.lower() for word in _SECRET_WORDS)
    }
    subject, key = (each and _encodable(each) for each in (envelope.subject, envelope.key))
    return {"subject": subject, "key": key, "time": envelope.value("time"), "headers": headers}


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def _as_json(value: object) -> object:
    try:
        return orjson.Fragment(orjson.dumps(value, default=str, option=orjson.OPT_NON_STR_KEYS))
    except orjson.JSONEncodeError:
        return repr(value)


class LetterFile:
    """Writes a plain run's dead letters as they come, so that they are kept even if the run fails later.

    Like any output it replaces that of the last run, unless told to `append`. It is opened at once, so
    that a bad path shows before any work is done; if it was not there and stays empty, it is removed.
    """

    def __init__(self, path: Path, *, append: bool = False) -> None:
        self._path, self._is_new = path, not path.exists()
        self._is_stale = not append and path.is_file()
        self._count = 0
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("ab")
        except OSError as error:
            raise self._failure(error) from None

    def add(self, letter: Letter) -> None:
        try:
            self._clear_stale()
            self._file.write(encode(letter))
            self._file.flush()
        except OSError as error:
            raise self._failure(error) from None
        self._count += 1

    def sync(self) -> None:
        """Make the letters so far durable."""
        try:
            if self._count and self._path.is_file():
                os.fsync(self._file.fileno())
        except OSError as error:
            raise self._failure(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, _: TracebackType | None) -> None:
        # A write that failed has been reported, and would fail again here.
        with suppress(OSError), self._file:
            if error is None:
                self._clear_stale()
            self.sync()
        if self._count:
            log.warning("some input was set aside", dead_letters=self._count, file=str(self._path))
        elif self._is_new and self._path.is_file() and not self._path.stat().st_size:
            self._path.unlink()

    def _clear_stale(self) -> None:
        if self._is_stale:
            self._file.truncate(0)
            self._is_stale = False

    def _failure(self, error: OSError) -> Error:
        return Error(f"cannot write dead letters to {self._path}: {error.strerror}")
