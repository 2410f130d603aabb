"""MQTT 5 and 3.1.1, through paho-mqtt, at quality of service 1.

A consumer has a persistent session, so the broker keeps its messages while it is away, and it acknowledges
each one by hand. The session is named for the group and the topic. Several daemons share a group's messages
if each has a `client_id` of its own.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from hashlib import sha256
from typing import Any
from unicodedata import category

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from reactag.plugin import (
    Broker,
    Consumer,
    Inbox,
    InputError,
    Message,
    OptionError,
    Outcome,
    Publisher,
    Retry,
)

_CONNECT = 10.0
_KEEP_ALIVE = 30
_FOREVER = 0xFFFFFFFF
_LARGEST_PACKET = 268_435_455
_CONNACK = 0
"""Stands for the packet id of the answer to CONNECT, which has none."""
_VERSIONS = {"5": mqtt.MQTTv5, "3.1.1": mqtt.MQTTv311}
_MESSAGES_FAULT = ("Packet too large", "Payload format invalid", "Topic name invalid")


class _Session:
    """One connection. paho calls back on a thread of its own, and its own reconnecting is off."""

    def __init__(self, broker: Broker, call: Callable[..., Awaitable[Any]], client_id: str) -> None:
        """With a `client_id`, the broker keeps the session when the connection ends."""
        self._broker, self._call, self._loop = broker, call, asyncio.get_running_loop()
        self._answers: dict[int, asyncio.Future[Any]] = {}
        self._is_kept = bool(client_id)
        self.inbox = Inbox()
        version = _VERSIONS[broker.settings.get("version", "5")]
        self.is_modern = version == mqtt.MQTTv5
        self.client = client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            None if self.is_modern else not client_id,
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.connect_timeout = _CONNECT
        client.on_connect = lambda *given: self._answer(_CONNACK, given[3:])
        client.on_subscribe = lambda *given: self._answer(given[2], given[3][0])
        client.on_publish = lambda *given: self._answer(given[2], given[3])
        client.on_disconnect = lambda *given: self._lose(given[3])
        client.on_message = lambda *given: self._arrived(given[2])
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)

    async def open(self, window: int = 1) -> Any:
        """Connect to the first server that answers, and return the properties of its answer."""
        options: dict[str, Any] = {"keepalive": _KEEP_ALIVE}
        if self.is_modern and self._is_kept:
            wishes = _properties(
                PacketTypes.CONNECT, SessionExpiryInterval=_FOREVER, ReceiveMaximum=min(window, 65535)
            )
            options |= {"clean_start": False, "properties": wishes}
        for number, server in enumerate(self._broker.servers, 1):
            try:
                await self._call(lambda server=server: self.client.connect(*server, **options))
                break
            except OSError as error:
                if number == len(self._broker.servers):
                    raise Retry(f"cannot connect: {error}") from None
        answer = self.answer_to(_CONNACK)
        self.client.loop_start()
        async with asyncio.timeout(_CONNECT):
            code, properties = await answer
        if code.is_failure:
            hint = "; try `settings: {version: 3.1.1}`" * ("protocol version" in str(code).lower())
            raise Retry(f"the broker refused the connection: {code}{hint}")
        return properties

    def answer_to(self, packet: int | None) -> asyncio.Future[Any]:
        """Call it before the event loop runs again, since the answer may be on its way already."""
        self.inbox.check()
        self._answers[packet or 0] = future = self._loop.create_future()
        return future

    def _answer(self, packet: int | None, answer: Any) -> None:
        """Complete the future that waits for one packet's answer, or fail all of them."""

        def complete() -> None:
            for each in list(self._answers) if packet is None else [packet]:
                if (future := self._answers.pop(each, None)) and not future.done():
                    future.set_exception(answer) if packet is None else future.set_result(answer)

        with suppress(RuntimeError):  # the loop has been closed
            self._loop.call_soon_threadsafe(complete)

    def _lose(self, code: object) -> None:
        self.inbox.fail(error := Retry(f"the connection was lost: {code}"))
        self._answer(None, error)

    def _arrived(self, message: mqtt.MQTTMessage) -> None:
        headers = dict(getattr(message.properties, "UserProperty", ()))
        if content_type := getattr(message.properties, "ContentType", None):
            headers["content-type"] = content_type
        name, handle = f"{message.topic} message {message.mid}", (message.mid, message.qos)
        data = bytes(message.payload) or None  # an empty one only clears a retained message
        self.inbox.put(Message(data, message.topic, name, headers.get("key"), None, headers, handle))
        self.inbox.wait_for_room()

    async def close(self) -> None:
        self.inbox.fail(Retry("the connection is closed"))
        self.client.disconnect()  # it is queued behind the last acknowledgements
        await self._call(self.client.loop_stop)


def _properties(packet: int, **values: object) -> Properties:
    properties = Properties(packet)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


class _Consumer(Consumer):
    async def open(self) -> None:
        topic, client_id = self.broker.topic, self.broker.settings.get("client_id")
        named = f"{self.group}-{sha256(topic.encode()).hexdigest()[:12]}"
        self._session = session = _Session(self.broker, self.call, client_id or named)
        self._has_gap = False
        await session.open(self.window)
        topic = f"$share/{self.group}/{topic}" if client_id else topic
        if session.is_modern:  # a retained message is sent to a new subscription, but not at each connection
            once = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
            _, packet = session.client.subscribe(topic, options=once)
        else:
            _, packet = session.client.subscribe(topic, qos=1)
        self._granted = session.answer_to(packet)
        self._granted.add_done_callback(self._check_grant)
        while not (self._granted.done() or session.inbox):  # old messages may come first, and fill the inbox
            await asyncio.wait([self._granted], timeout=0.1)
        session.inbox.check()

    def _check_grant(self, granted: asyncio.Future[Any]) -> None:
        if not (granted.cancelled() or granted.exception()) and granted.result().value != 1:
            self._session.inbox.fail(Retry(f"the broker did not subscribe at QoS 1: {granted.result()}"))

    async def receive(self, most: int) -> list[Message]:
        return await self._session.inbox.take(most)

    async def settle(self, outcomes: list[tuple[Message, Outcome]]) -> None:
        """MQTT cannot refuse a message, and wants acknowledgements in order."""
        for message, outcome in outcomes:
            self._has_gap |= outcome == "unsettled"
            if not self._has_gap:
                self._session.client.ack(*message.handle)

    async def keep_alive(self, waiting: list[Message]) -> None:
        self._session.inbox.check()

    async def close(self) -> None:
        await self._session.close()


class _Publisher(Publisher):
    async def open(self) -> None:
        self._session = _Session(self.broker, self.call, "")
        self._session.client.max_inflight_messages_set(0)
        limits = await self._session.open()
        self._largest = getattr(limits, "MaximumPacketSize", _LARGEST_PACKET)
        self._slots = asyncio.Semaphore(min(getattr(limits, "ReceiveMaximum", 20), 1024))

    async def check(self, messages: list[Message]) -> None:
        for message in messages:
            texts = [len(text.encode()) for text in (message.subject, message.key or "")]
            if (size := len(message.data or b"") + sum(texts) + 24) > self._largest or max(texts) > 65535:
                raise InputError(f"its output of {size:,} bytes is more than the broker takes")
            if message.key is not None and not self._session.is_modern:
                raise InputError("MQTT 3.1.1 has no place for a key")
            if message.key and not all(each.isprintable() or category(each) == "Zs" for each in message.key):
                raise InputError("a property of MQTT cannot hold a key with a control character in it")

    async def send(self, message: Message) -> None:
        keyed = (
            None
            if message.key is None
            else _properties(PacketTypes.PUBLISH, UserProperty=("key", message.key))
        )
        async with self._slots:
            sent = self._session.client.publish(message.subject, message.data, qos=1, properties=keyed)
            code = await self._session.answer_to(sent.mid)
        if str(code) in _MESSAGES_FAULT:
            raise InputError(f"the broker refused its output: {code}")
        if code.is_failure:
            raise Retry(f"the broker did not take a message: {code}")

    async def close(self) -> None:
        await self._session.close()


class Mqtt(Broker):
    port, tls_port = 1883, 8883
    consumer, publisher = _Consumer, _Publisher
    wildcards, separators = "+#", "/$"

    def check(self, *, consumes: bool) -> None:
        self.allow_settings("version", *(["client_id"] if consumes else []))
        if self.settings.get("version", "5") not in _VERSIONS:
            raise OptionError(("settings", "version"), "the version should be 5 or 3.1.1")
        levels = self.topic.split("/")
        if any(len(level) > 1 and {*level} & {*self.wildcards} for level in levels) or "#" in levels[:-1]:
            raise OptionError(
                "url", "`+` stands for one whole level of a topic, and `#` for all that are left"
            )
