"""The sink behind `publish`, for any broker: it turns output into messages, and sees them stored.

After a failure only the messages that the broker has not confirmed are sent again.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import AsyncExitStack, contextmanager, suppress
from functools import partial
from itertools import count
from string import Formatter
from typing import Any
from urllib.parse import quote

from reactag.component.backoff import Progress
from reactag.component.options import Context, OptionError
from reactag.component.receipts import MessageOutput
from reactag.component.sink import AsyncTarget, Sink
from reactag.connectors.base.broker import Broker, Message, Publisher
from reactag.connectors.base.connection import connected
from reactag.connectors.base.urls import reason
from reactag.errors import InputError, Retry
from reactag.formats.base import FormatOptions, choose_format
from reactag.formats.cells import to_json
from reactag.formats.messages import has_content, rendered

AT_ONCE = 4096
_LONGEST_FIELD = 32 << 10


class BrokerSink(Sink):
    atomic = False
    durable_when = "when the broker has stored it"

    def __init__(self, label: str, context: Context, broker: Broker, key: str | None) -> None:
        super().__init__(label, context)
        self.broker, self.key = broker, key
        self.xml = choose_format("xml", FormatOptions(kind="events", label=label, is_stream=True))
        self._subject = _parse(broker.topic)
        if any(mark in text for text, _ in self._subject for mark in broker.wildcards):
            marks = " or ".join(f"`{mark}`" for mark in broker.wildcards)
            raise OptionError("url", f"a message goes to one subject, so it can have no {marks}")
        for option, name in [("key", key), *(("url", name) for _, name in self._subject)]:
            if name is not None:
                _check_field(option, name, context)

    def start(self, shared: dict[str, Any]) -> AsyncTarget:
        return _Topic(self)

    def subject_of(self, record: Any) -> str:
        """Fill in the `{field}`s. A value can add no level or wildcard to the subject."""
        parts = []
        for text, name in self._subject:
            parts.append(text)
            if name is not None:
                if not (value := _text_of(record, name)):
                    raise InputError(f"the field `{name}` is empty, so its record has no subject")
                parts += map(self._escaped, value)
        return "".join(parts)

    def _escaped(self, character: str) -> str:
        if character in f"% {self.broker.wildcards}{self.broker.separators}":
            return f"%{ord(character):02X}"
        return character if character.isprintable() else quote(character, errors="replace")


def _parse(topic: str) -> list[tuple[str, str | None]]:
    """Return the pieces of a subject: each is a text, and the name of the field that follows it."""
    with suppress(ValueError):
        pieces = list(Formatter().parse(topic))
        if all(name != "" and not (style or conversion) for _, name, style, conversion in pieces):
            return [(text, name) for text, name, _, _ in pieces]
    raise OptionError("url", "braces should hold the name of a field", "write `{{` for a brace")


def _check_field(option: str, name: str, context: Context) -> None:
    if context.kind == "events" or context.record_type == "elements":
        raise OptionError(option, f"`{name}` names a field, but XML has none", "make records with `extract`")
    if context.columns is not None and name not in (names := [column.name for column in context.columns]):
        raise OptionError(option, f"the records have no field `{name}`", f"they have {', '.join(names)}")


def _text_of(record: Any, name: str) -> str | None:
    """Return the value of a field as JSON would show it, without quotes."""
    if not isinstance(record, Mapping) or name not in record:
        raise InputError(f"a record has no field `{name}`")
    value = record[name]
    if isinstance(value, list | tuple | Mapping):
        raise InputError(f"the field `{name}` should hold one value, to be a key or a part of a subject")
    text = value if value is None or isinstance(value, str) else to_json(value).decode().strip('"')
    if text and len(text.encode()) > _LONGEST_FIELD:
        raise InputError(f"the field `{name}` is too long to be a key or a part of a subject")
    return text


def _payload(value: Any) -> bytes:
    if isinstance(value, str | bytes):
        return value.encode(errors="replace") if isinstance(value, str) else value
    if not isinstance(value, dict):
        from lxml import etree

        if etree.iselement(value):
            return etree.tostring(value, encoding="utf-8", with_tail=False)
    return to_json(value)


class _Topic(AsyncTarget):
    def __init__(self, sink: BrokerSink) -> None:
        self._sink = sink
        self._publisher: Publisher | None = None
        self._connection = AsyncExitStack()
        self._ids = map(f"{os.urandom(8).hex()}-{{}}".format, count(1))
        self._window = AT_ONCE

    def encode(self, message: MessageOutput) -> list[Message]:
        sink = self._sink
        if sink.context.kind == "events":
            if not has_content(message.batches):
                return []
            return [Message(rendered(sink.xml, message.batches), sink.subject_of(None), next(self._ids))]
        return [
            Message(
                _payload(value),
                sink.subject_of(value),
                next(self._ids),
                sink.key and _text_of(value, sink.key),
            )
            for batch in message.batches
            for value in batch.values()
        ]

    async def open(self) -> None:
        broker = self._sink.broker
        assert broker.publisher
        opening = connected(partial(broker.publisher, broker), self._sink.label)
        self._publisher = await self._connection.enter_async_context(opening)
        with self._outages("cannot connect"):
            await self._publisher.open()

    async def write(self, chunks: list[Message]) -> None:
        """After a failure it sends one message, then two, and so on, so that a full queue keeps the order."""
        assert self._publisher
        unsent, sent = [message for message in chunks if not message.is_stored], 0
        try:
            with self._outages("cannot publish"):
                await self._publisher.check(unsent)
                while some := unsent[sent : sent + self._window]:
                    await self._publisher.publish(some)
                    sent, self._window = sent + len(some), min(2 * self._window, AT_ONCE)
        except Retry as error:
            self._window = 1
            if any(message.is_stored for message in unsent):
                raise Progress(str(error), error.delay) from None
            raise

    async def close(self) -> None:
        await self._connection.aclose()

    @contextmanager
    def _outages(self, words: str) -> Iterator[None]:
        outages: tuple[type[Exception], ...] = (OSError, *self._sink.broker.faults)
        try:
            yield
        except outages as error:
            raise Retry(f"{words}: {reason(error)}") from None
