"""Kafka, through librdkafka: a member of a consumer group, and an idempotent producer.

An offset is stored only when its message, and every one before it, is settled. librdkafka commits the
stored offsets each second, before it gives up a partition, and on closing; so a commit is never ahead of
the sinks. What was in flight on a partition that moves is read again by its new owner.
"""

import re
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

import confluent_kafka as kafka
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from reactag.plugin import (
    Broker,
    Consumer,
    Error,
    InputError,
    Message,
    OptionError,
    Outcome,
    Publisher,
    Retry,
)

_POLL = 0.2
_PROBE = 2.0
"""Seconds for the first request to a cluster. It doubles while nothing says that the cluster is down."""
_PROBES = 4
_BEFORE_PAUSING = 2.0
"""Seconds. Pausing throws away what was fetched ahead, so a short wait for room does without."""
_OWN = {"enable.auto.commit": "true", "enable.auto.offset.store": "false"}
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
_TLS = {"ca": "ssl.ca.location", "cert": "ssl.certificate.location", "key": "ssl.key.location"}
_TOPIC = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")


class _Connection:
    """A client of librdkafka's, and what is known of its connection to the cluster."""

    def __init__(self, make: Callable[[dict[str, Any]], Any], broker: Broker, more: dict[str, Any]) -> None:
        self.is_up = self.is_down = False
        self._why = ""
        config: dict[str, Any] = {
            "bootstrap.servers": ",".join(broker.addresses),
            "client.id": "reactag",
            "log_level": 0,  # it would log each attempt to connect; what matters comes to `error_cb`
            "error_cb": self._note,
            "security.protocol": "sasl_" * bool(broker.user) + ("ssl" if broker.tls else "plaintext"),
        }
        if broker.user:
            config |= {
                "sasl.mechanism": "PLAIN",
                "sasl.username": broker.user,
                "sasl.password": broker.password,
            }
        config |= {_TLS[option]: str(path) for option, path in broker.tls_files.items()}
        try:
            self.client = make(config | more | broker.settings)
        except KafkaException as error:
            raise Error(f"the Kafka client cannot start: {_words(error)}") from None

    def _note(self, error: KafkaError) -> None:
        if error.code() in (KafkaError._ALL_BROKERS_DOWN, KafkaError._AUTHENTICATION):
            self.is_up, self.is_down = False, True
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._why = error.str()

    def outage(self, otherwise: str) -> Retry:
        return Retry(f"cannot connect: {self._why or otherwise}")

    async def probe(
        self, call: Callable[..., Awaitable[Any]], topic: str | None, poll: Callable[[], Any]
    ) -> None:
        """Raise `Retry` unless the cluster answers, however far away it is, and has the topic."""
        for attempt in range(_PROBES):
            try:
                found = await call(self.client.list_topics, topic, _PROBE * 2**attempt)
            except KafkaException as error:
                await call(poll)  # only this calls back with the reason
                if self.is_down or attempt == _PROBES - 1:
                    self.is_down = False
                    raise self.outage(_words(error)) from None
            else:
                await call(poll)  # or an old failure would be taken for a new one
                if topic and (fault := found.topics[topic].error):
                    raise Retry(f"cannot use the topic {topic}: {fault.str()}")
                self.is_up, self.is_down, self._why = True, False, ""
                return


def _words(error: KafkaException) -> str:
    return error.args[0].str() if isinstance(error.args[0], KafkaError) else str(error)


def _text(value: bytes | str | None) -> str | None:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else value


class _Consumer(Consumer):
    """Its polls, and so its callbacks, run on its own thread."""

    reconnects = True

    async def open(self) -> None:
        config = {
            "group.id": self.group,
            "auto.offset.reset": "earliest",
            "auto.commit.interval.ms": 1000,
            "topic.metadata.refresh.interval.ms": 10_000,
        }
        self._connection = _Connection(kafka.Consumer, self.broker, config | _OWN)
        self._client, self._polled = self._connection.client, monotonic()
        self._early: list[Any] = []
        """What a poll gave although it was not meant to."""
        self._is_paused = self._has_gap = False
        self.keep_alive_seconds = _BEFORE_PAUSING / 2
        await self._probe()
        self._client.subscribe([self.broker.topic], on_assign=self._assigned)

    async def _probe(self) -> None:
        await self._connection.probe(self.call, self.broker.topic, self._idle)

    async def receive(self, most: int) -> list[Message]:
        if not self._connection.is_up:
            await self._probe()
        polled = await self.call(self._poll, most)
        faults = [each.error() for each in polled if each.error()]
        if fatal := [fault for fault in faults if fault.fatal() or fault.code() == KafkaError._FATAL]:
            raise Error(f"the Kafka client failed: {fatal[0].str()}")
        if faults:  # a lasting one, such as a missing topic, is told only once
            self._connection.is_up = False
            if len(faults) == len(polled):
                raise Retry(faults[0].str())
        return [_message(each) for each in polled if not each.error()]

    def _poll(self, most: int) -> list[Any]:
        self._polled = monotonic()
        if self._early:
            taken, self._early = self._early[:most], self._early[most:]
            return taken
        try:
            if self._is_paused:
                self._client.resume(self._client.assignment())
                self._is_paused = False
            if (first := self._client.poll(_POLL)) is None:
                return []
            return [first, *(self._client.consume(most - 1, 0) if most > 1 else ())]
        except KafkaException as error:
            raise Error(f"the Kafka client failed: {_words(error)}") from None

    async def keep_alive(self, waiting: list[Message]) -> None:
        if monotonic() - self._polled > _BEFORE_PAUSING:
            await self.call(self._idle)

    def _idle(self) -> None:
        """Poll without taking messages. The group would count a member dead that did not poll."""
        self._client.pause(self._client.assignment())
        self._is_paused = True
        if (message := self._client.poll(0)) is not None:
            self._early.append(message)

    def _assigned(self, _: object, partitions: list[TopicPartition]) -> None:
        self._is_paused = True  # as a partition that comes back may still be

    async def settle(self, outcomes: list[tuple[Message, Outcome]]) -> None:
        following = {}
        for message, outcome in outcomes:
            self._has_gap |= outcome == "unsettled"
            if not self._has_gap:
                partition, offset = message.handle
                following[message.subject, partition] = offset + 1
        for (topic, partition), offset in following.items():
            with suppress(KafkaException):  # the partition has gone to another member
                self._client.store_offsets(offsets=[TopicPartition(topic, partition, offset)])

    async def backlog(self) -> int | None:
        """The client learns the ends of partitions by fetching, so while it is paused they are asked for."""
        total = len(self._early)
        try:
            for place in await self.call(lambda: self._client.position(self._client.assignment())):
                ask = partial(self._client.get_watermark_offsets, place, 2, cached=not self._is_paused)
                if (ends := await self.call(ask)) is None:
                    return None
                if place.offset < 0 and ends[1] > 0:  # nothing has been taken from it yet
                    (place,) = await self.call(self._client.committed, [place], 2)
                total += max(ends[1] - max(place.offset, ends[0], 0), 0)
        except KafkaException:
            return None
        return total

    async def close(self) -> None:
        await self.call(self._client.close)


def _message(polled: Any) -> Message:
    topic, partition, offset = polled.topic(), polled.partition(), polled.offset()
    kind, milliseconds = polled.timestamp()
    return Message(
        polled.value(),
        topic,
        f"{topic} partition {partition} offset {offset}",
        _text(polled.key()),
        None if kind == kafka.TIMESTAMP_NOT_AVAILABLE else milliseconds / 1000,
        {name: _text(value) or "" for name, value in polled.headers() or ()},
        (partition, offset),
    )


class _Publisher(Publisher):
    async def open(self) -> None:
        config = {"enable.idempotence": True, "message.timeout.ms": 60_000}
        self._connection = _Connection(kafka.Producer, self.broker, config)
        self._client = self._connection.client
        self._faults: list[KafkaError] = []
        topic = None if "{" in self.broker.topic else self.broker.topic
        await self._connection.probe(self.call, topic, partial(self._client.poll, 0))

    async def check(self, messages: list[Message]) -> None:
        most = int(self.broker.settings.get("message.max.bytes", 1e6)) - 100
        for message in messages:
            if (size := len(message.data or b"") + len((message.key or "").encode())) > most:
                hint = "raise `message.max.bytes` under `settings`, and on the broker"
                raise InputError(f"its output of {size:,} bytes is more than the broker takes", hint=hint)
            if not _TOPIC.fullmatch(message.subject):
                raise InputError(f"{message.subject!r} cannot be the name of a Kafka topic")

    async def send(self, message: Message) -> None:
        await self.publish([message])

    async def publish(self, messages: list[Message]) -> None:
        """Each call on the thread is short, so that the run can be cancelled between them."""
        unsent = messages[::-1]
        self._faults.clear()
        self._connection.is_down = False
        while await self.call(self._advance, unsent):
            if self._connection.is_down:
                await self._connection.probe(self.call, None, partial(self._client.poll, 0))
        if self._faults and self._faults[0].code() in _TOO_LARGE:
            raise InputError(f"the broker refused its output: {self._faults[0].str()}")
        if self._faults:
            raise Retry(f"cannot publish: {self._faults[0].str()}")

    def _advance(self, unsent: list[Message]) -> bool:
        """Queue as many as fit, wait a moment for confirmations, and return whether there is more to do."""
        while unsent and not self._faults:
            message = unsent[-1]
            try:
                report = partial(self._report, message)
                self._client.produce(message.subject, message.data, message.key, on_delivery=report)
            except KafkaException as error:
                self._faults.append(error.args[0])
            except BufferError:  # the client's queue is full, and empties as the broker confirms
                if len(self._client):
                    break
                hint = "raise `queue.buffering.max.kbytes` under `settings`"
                raise InputError("its output is larger than the client's whole queue", hint=hint) from None
            else:
                unsent.pop()
        return bool(self._client.flush(_POLL) or (unsent and not self._faults))

    def _report(self, message: Message, error: KafkaError | None, _: object) -> None:
        message.is_stored = not error
        if error:
            self._faults.append(error)

    async def close(self) -> None:
        await self.call(self._client.purge)


class Kafka(Broker):
    port = 9092
    consumer, publisher = _Consumer, _Publisher

    def check(self, *, consumes: bool) -> None:
        for setting in _OWN.keys() & self.settings.keys() if consumes else ():
            raise OptionError(("settings", setting), f"`{setting}` is fixed, so that no message is lost")
