"""The source behind `reactag replay`, which sends each dead letter through a pipeline as a message.

The sinks then behave as they do under `serve`, so they add to their output and replace none of it. If the
letters are in the pipeline's own file of dead letters, those that get through are taken out of it.
"""

import fcntl
import os
import re
from base64 import b64decode
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from hashlib import sha256
from pathlib import Path
from time import monotonic
from typing import Any

import anyio
import orjson

from reactag import log
from reactag.component.background import background
from reactag.component.declaration import Field
from reactag.component.envelope import Envelope
from reactag.component.items import Begin
from reactag.component.options import Context, FilePath
from reactag.component.receipts import Receipt
from reactag.component.stage import Stage
from reactag.connectors.base.intake import UNSETTLED, Acknowledgements, Intake
from reactag.connectors.base.journal import Journal
from reactag.connectors.base.source import MessageSource, Serving
from reactag.connectors.base.state import replace_file
from reactag.connectors.base.urls import reason, scheme_of
from reactag.errors import Error, InputError
from reactag.limits import MIB
from reactag.runtime.dead_letters import VERSION
from reactag.structs import dataclass, replace

LONGEST_OUTAGE = 30.0
"""Seconds after which a replay gives up on a sink or a service."""
_FRAMED = re.compile(r"message \d+ from ")
"""The names of TCP's messages, whose letters are in UTF-8 whatever the connection was in."""


class Replay(Serving):
    """Stands in for a pipeline's source, and keeps that source's options for parsing."""

    name = "replay"

    letters: FilePath = Field(kw_only=False, description="The file of dead letters.")
    were_messages: bool = Field(default=False, description="Their bytes are as they came, and not in UTF-8.")
    were_files: bool = Field(default=False, description="A DTD may be read from beside each one's source.")

    @property
    def takes_replies(self) -> bool:
        return True

    def compile(self, context: Context) -> Stage:
        return _Replayer(self, context)


@dataclass(eq=False)
class _Letter:
    line: bytes
    fields: dict[str, Any]


class _Letters:
    """The file that is replayed, and the letters that must stay in it. Every call blocks."""

    def __init__(self, path: Path, dead_letters: Path | None) -> None:
        """Check every line first, so that a file with a fault is not replayed in part."""
        self._path, self._dead_letters = path, dead_letters
        try:
            self._file = path.open("rb")
        except OSError as error:
            raise InputError(f"cannot read it: {reason(error)}", str(path)) from None
        try:
            self._end = sum(len(letter.line) for letter in self._parse(None))
            self._file.seek(0)
        except OSError as error:
            self._file.close()
            raise InputError(f"cannot read it twice: {reason(error)}", str(path)) from None
        except BaseException:
            self._file.close()
            raise
        self._unread = self._parse(self._end)
        self._taken = 0
        self.unsettled: dict[_Letter, None] = {}
        self.still_bad: list[bytes] = []

    def take(self) -> list[_Letter]:
        """Return some more letters, or none at the end."""
        start, taken = self._taken, []
        while self._taken - start < MIB and (letter := next(self._unread, None)):
            self._taken += len(letter.line)
            if letter.fields:
                self.unsettled[letter] = None
                taken.append(letter)
        return taken

    def _parse(self, end: int | None) -> Iterator[_Letter]:
        for number, line in enumerate(self._file, 1):
            if end is not None and self._file.tell() > end:  # a daemon has added it since
                return
            text = line.removeprefix(b"\xef\xbb\xbf").strip()
            try:
                yield _Letter(line, _checked(orjson.loads(text)) if text else {})
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                if not line.endswith(b"\n") and line.startswith(b'{"version":'):
                    log.warning("the last dead letter is cut short, and is left out", file=str(self._path))
                    return
                hint = "the file should be in UTF-8, with one JSON object on each line"
                raise InputError(
                    f"this is not a dead letter: {error}", str(self._path), number, hint=hint
                ) from None

    def close(self) -> None:
        """Keep the letters that have not got through in the pipeline's own file of dead letters."""
        with self._file:
            if not self._dead_letters:
                return
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX)  # as a daemon does to append
                if self._dead_letters.exists() and os.path.samestat(
                    os.fstat(self._file.fileno()), self._dead_letters.stat()
                ):
                    self._file.seek(self._taken)
                    kept = [*self.still_bad, *(_ended(letter.line) for letter in self.unsettled)]
                    replace_file(self._dead_letters, b"".join([*kept, self._file.read()]))
                    return
            except OSError as error:
                raise Error(f"cannot write {self._dead_letters}: {reason(error)}") from None
        if self.still_bad:
            journal = Journal(self._dead_letters)
            journal.append(self.still_bad)
            journal.close()


def _checked(fields: dict[str, Any]) -> dict[str, Any]:
    if "version" not in fields or "raw" not in fields:
        raise ValueError("it lacks `version` or `raw`")
    if fields["version"] != VERSION:
        raise ValueError(f"this release cannot read version {fields['version']}")
    if fields["raw"] is not None:
        _content(fields), _envelope(fields)
    return fields


def _content(fields: dict[str, Any]) -> tuple[bytes, bool]:
    """Return the letter's document, and whether `raw` is known to have been edited."""
    raw, is_edited = fields["raw"].encode(), False
    if "raw_base64" in fields:
        exact = b64decode(fields["raw_base64"], validate=True)
        is_edited = exact.decode(errors="replace") != fields["raw"]
        raw = raw if is_edited else exact
    return (fields.get("before") or "").encode() + raw + (fields.get("after") or "").encode(), is_edited


def _envelope(fields: dict[str, Any]) -> Envelope | None:
    if not (message := fields.get("message")):
        return None
    time = datetime.fromisoformat(message["time"]).timestamp() if message.get("time") else None
    return Envelope(message.get("subject"), message.get("key"), time, dict(message.get("headers") or {}))


def _ended(line: bytes) -> bytes:
    return line.removeprefix(b"\xef\xbb\xbf").rstrip() + b"\n"


class _Replayer(MessageSource):
    acknowledgement = "the letter is dropped, once every sink has made the output durable"

    def __init__(self, step: Replay, context: Context) -> None:
        """It writes the letters that fail again itself, as they were, and chooses the encoding of each."""
        super().__init__(
            step,
            replace(context, dead_letters=None),
            step.model_copy(update={"encoding": None}).parser(context),
        )
        self._step, self._dead_letters = step, context.dead_letters

    async def serve(self, intake: Intake) -> None:
        opening = partial(_Letters, Path(self._step.letters), self._dead_letters)
        admitted: Acknowledgements[_Letter] = Acknowledgements()
        letters = await intake.ports.call(opening)
        try:
            intake.backoff.succeed()
            async with background(partial(_give_up_in_time, intake)):
                await self._admit_all(letters, intake, admitted)
                intake.service.stopping.set()  # so that no sink waits for more
                await intake.drained()
        finally:
            intake.abandon()
            _note(letters, admitted)
            intake.ports.count_letters(len(letters.still_bad) + len(letters.unsettled))
            with anyio.CancelScope(shield=True):
                await intake.ports.call(letters.close)
        log.info(
            "replayed", delivered=intake.service.tally.outcomes["delivered"], still_bad=len(letters.still_bad)
        )

    async def _admit_all(
        self, letters: _Letters, intake: Intake, admitted: Acknowledgements[_Letter]
    ) -> None:
        steps: dict[bytes, object] = {}
        while some := await intake.ports.call(letters.take):
            for letter in some:
                await intake.room()
                if intake.stopping:
                    return
                fields = letter.fields
                if fields["raw"] is None:
                    log.warning("a dead letter has no XML to replay", source=fields.get("source"))
                    admitted.add(letter, intake.skip())
                    continue
                data, is_edited = _content(fields)
                place = repr((fields.get("source"), (fields.get("position") or {}).get("offset"))).encode()
                if steps.setdefault(sha256(place + data).digest(), fields.get("step")) != fields.get("step"):
                    admitted.add(letter, intake.skip())  # two branches have set one record aside
                    continue
                intake.begin(self._boundary(fields, is_edited))
                await intake.send(data)
                admitted.add(letter, intake.end(data, len(data), partial(_amend, letter)))
            _note(letters, admitted)

    def _boundary(self, fields: dict[str, Any], is_edited: bool) -> Begin:
        source, step = str(fields.get("source") or "a dead letter"), self._step
        is_record = fields.get("before") or fields.get("after") or _FRAMED.match(source)
        charset: str | None = "utf-8"
        if step.were_messages and not (is_edited or is_record):
            charset = step.encoding or fields.get("charset")
        is_local = step.were_files and not scheme_of(source) and not source.startswith("<")
        return Begin(
            source,
            Path(source).parent if is_local else None,
            True,
            envelope=_envelope(fields),
            charset=charset,
        )


def _amend(letter: _Letter, receipt: Receipt) -> bool:
    """Give a letter that has failed again its new reason. The refusal stands."""
    reason = str(receipt.error).encode(errors="backslashreplace").decode()
    letter.line = orjson.dumps(letter.fields | {"step": receipt.step, "reason": reason})
    return False


def _note(letters: _Letters, admitted: Acknowledgements[_Letter]) -> None:
    for letter, verdict in admitted.take():
        if verdict is not UNSETTLED:
            del letters.unsettled[letter]
            if verdict or letter.fields["raw"] is None:
                letters.still_bad.append(_ended(letter.line))


async def _give_up_in_time(intake: Intake) -> None:
    healthy = monotonic()
    while monotonic() - healthy < LONGEST_OUTAGE:
        await anyio.sleep(LONGEST_OUTAGE / 100)
        healthy = healthy if intake.service.unready else monotonic()
    raise Error(f"gave up after {LONGEST_OUTAGE:g} s: {'; '.join(intake.service.unready.values())}")
