"""Kafka, through librdkafka: a member of a consumer group, and an idempotent producer.

An offset is stored only when its message, and every one before it, has its verdict. librdkafka commits
the stored offsets each second, before it gives up a partition, and on closing; so a commit is never ahead
of the sinks. What was in flight on a partition that moves is read again by its new owner.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import anyio
import confluent_kafka as kafka
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from reactag import log
from reactag.component.backoff import Unavailable
from reactag.component.options import Context, OptionError
from reactag.component.receipts import MessageOutput
from reactag.component.stage import Ports, holding
from reactag.connectors.base.broker import Broker, Consume, payloads
from reactag.connectors.base.durable import BlockingStore
from reactag.connectors.base.source import UNSETTLED, Acknowledgements, Intake, MessageSource
from reactag.errors import Error, InputError

_AT_ONCE = 256
_POLL = 0.2
_PROBE = 2.0
_BEFORE_PAUSING = 2.0
"""Seconds. Pausing throws away what was fetched ahead, so a short wait for room does without."""
_OWN = {"enable.auto.commit": "true", "enable.auto.offset.store": "false"}
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
_TLS = {"ca": "ssl.ca.location", "cert": "ssl.certificate.location", "key": "ssl.key.location"}


def _client(
    make: Callable[[dict[str, Any]], Any], broker: Broker, context: Context, more: dict[str, Any]
) -> Any:
    config: dict[str, Any] = {
        "bootstrap.servers": ",".join(broker.servers),
        "client.id": "reactag",
        "log_level": 0,  # it would log each attempt to connect; what matters comes to `error_cb`
        "security.protocol": "sasl_" * bool(broker.user) + ("ssl" if broker.tls else "plaintext"),
    }
    if broker.user:
        config |= {"sasl.mechanism": "PLAIN", "sasl.username": broker.user, "sasl.password": broker.password}
    if broker.tls:
        config |= {_TLS[option]: str(path) for option, path in broker.tls.files(context).items()}
    try:
        return make(config | more | broker.settings)
    except KafkaException as error:
        raise Error(f"the Kafka client cannot start: {_words(error)}") from None


def _words(error: KafkaException) -> str:
    return error.args[0].str() if isinstance(error.args[0], KafkaError) else str(error)


class _Link:
    """What is known of a client's connection to the cluster."""

    def __init__(self) -> None:
        self._is_up, self._why = False, ""

    def note(self, error: KafkaError) -> None:
        if error.code() in (KafkaError._ALL_BROKERS_DOWN, KafkaError._AUTHENTICATION):
            self._is_up = False
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._why = error.str()

    def doubt(self) -> None:
        self._is_up = False

    def probe(self, client: Any, topic: str) -> Unavailable | None:
        try:
            if not self._is_up and (fault := client.list_topics(topic, timeout=_PROBE).topics[topic].error):
                return Unavailable(f"cannot use the topic {topic}: {fault.str()}")
        except KafkaException as error:
            return Unavailable(f"cannot connect: {self._why or _words(error)}")
        self._is_up, self._why = True, ""
        return None


class Consumer(MessageSource):
    acknowledgement = "its offset is committed, once every sink has made the output durable"

    def __init__(self, step: Consume, context: Context, broker: Broker) -> None:
        super().__init__(step, context)
        self.broker, self.group = broker, step.group
        for setting in _OWN.keys() & broker.settings.keys():
            raise OptionError(("settings", setting), f"`{setting}` is fixed, so that no message is lost")

    async def serve(self, intake: Intake) -> None:
        admitted: Acknowledgements[tuple[int, int]] = Acknowledgements()
        async with holding(intake.ports, partial(_Member, self), _Member.leave) as member:
            try:
                while not intake.stopping or admitted:
                    await self._turn(member, intake, admitted)
            finally:
                intake.ports.executor.submit(member.store, admitted.take())

    async def _turn(
        self, member: "_Member", intake: Intake, admitted: Acknowledgements[tuple[int, int]]
    ) -> None:
        """It polls even when it can take nothing, or the group would count it dead."""
        if intake.stopping or not intake.vacancies:
            with anyio.move_on_after(_BEFORE_PAUSING):
                await (intake.drained() if intake.stopping else intake.room())
        count = 0 if intake.stopping else min(intake.vacancies, _AT_ONCE)
        messages, fault = await intake.ports.call(member.exchange, admitted.take(), count)
        for message in () if intake.stopping else messages:
            partition, offset = message.partition(), message.offset()
            if (data := message.value()) is None:  # a tombstone
                verdict = intake.skip()
            else:
                verdict = intake.admit(f"{message.topic()} partition {partition} offset {offset}", data)
            admitted.add((partition, offset), verdict)
        if fault:
            intake.backoff.note(fault)
        else:
            intake.backoff.succeed()


class _Member:
    """All of it runs on the source's thread, callbacks too."""

    def __init__(self, source: Consumer) -> None:
        self._topic, self._label = source.broker.topic, source.label
        self._link = _Link()
        self._is_paused = self._has_gap = False
        config = {
            "group.id": source.group,
            "auto.offset.reset": "earliest",
            "auto.commit.interval.ms": 1000,
            "topic.metadata.refresh.interval.ms": 10_000,
            "error_cb": self._link.note,
        }
        self._consumer = _client(kafka.Consumer, source.broker, source.context, config | _OWN)
        self._consumer.subscribe([self._topic], on_assign=self._assigned)

    def exchange(self, settled: list[Any], count: int) -> tuple[list[Any], Error | None]:
        """Stores offsets, and gives up to `count` messages."""
        self.store(settled)
        trouble = self._link.probe(self._consumer, self._topic) if count else None
        try:
            polled = self._poll(count)
        except KafkaException as error:
            raise Error(f"the Kafka client failed: {_words(error)}") from None
        faults = [message.error() for message in polled if message.error()]
        if fatal := [fault for fault in faults if fault.fatal() or fault.code() == KafkaError._FATAL]:
            raise Error(f"the Kafka client failed: {fatal[0].str()}")
        if faults:  # a lasting one, such as a missing topic, is told only once
            self._link.doubt()
            trouble = Unavailable(faults[0].str())
        return [each for each in polled if not each.error()], trouble

    def _poll(self, count: int) -> list[Any]:
        if not count:
            self._consumer.pause(self._consumer.assignment())
        elif self._is_paused:
            self._consumer.resume(self._consumer.assignment())
        self._is_paused = not count
        if (first := self._consumer.poll(_POLL if count else 0)) is None:
            return []
        return [first, *(self._consumer.consume(count - 1, 0) if count > 1 else ())]

    def store(self, settled: list[tuple[tuple[int, int], Error | None]]) -> None:
        following = {}
        for (partition, offset), verdict in settled:
            self._has_gap |= verdict is UNSETTLED
            if not self._has_gap:
                following[partition] = offset + 1
        for partition, offset in following.items():
            with suppress(KafkaException):  # the partition has gone to another member
                self._consumer.store_offsets(offsets=[TopicPartition(self._topic, partition, offset)])

    def leave(self) -> None:
        self._consumer.close()

    def _assigned(self, _: object, partitions: list[TopicPartition]) -> None:
        self._is_paused = True  # as one that comes back may still be
        log.info("consuming", step=self._label, partitions=[each.partition for each in partitions])


class Publisher(BlockingStore[list[bytes]]):
    def __init__(self, broker: Broker, context: Context, ports: Ports) -> None:
        super().__init__(ports)
        self._broker, self._context = broker, context
        self._producer: Any = None

    def encode(self, parcel: MessageOutput) -> list[bytes]:
        return payloads(parcel, self._context)

    def connect(self) -> None:
        link = _Link()
        config = {"enable.idempotence": True, "message.timeout.ms": 10_000, "error_cb": link.note}
        self._producer = _client(kafka.Producer, self._broker, self._context, config)
        if link.probe(self._producer, self._broker.topic):
            self._producer.poll(0)  # only now is the reason called back
            if fault := link.probe(self._producer, self._broker.topic):
                raise fault

    def write(self, group: list[list[bytes]]) -> None:
        messages = [payload for each in group for payload in each]
        faults: list[KafkaError] = []
        if (size := max(map(len, messages))) > int(self._broker.settings.get("message.max.bytes", 1e6)) - 100:
            hint = "raise `message.max.bytes` under `settings`, and on the broker"
            raise InputError(f"its output of {size:,} bytes is more than the broker takes", hint=hint)
        for start in range(0, len(messages), 10_000):
            try:
                for payload in messages[start : start + 10_000]:
                    self._producer.produce(self._broker.topic, payload, on_delivery=partial(_report, faults))
            except KafkaException as error:
                faults.append(error.args[0])
            except BufferError:
                raise Unavailable("cannot publish: the client's queue is full") from None
            self._producer.flush()
            if faults and faults[0].code() in _TOO_LARGE:
                raise InputError(f"the broker refused its output: {faults[0].str()}")
            if faults:
                raise Unavailable(f"cannot publish: {faults[0].str()}")

    def disconnect(self) -> None:
        if self._producer is not None:
            self._producer.purge()
            self._producer = None


def _report(faults: list[KafkaError], error: KafkaError | None, _: object) -> None:
    if error:
        faults.append(error)
