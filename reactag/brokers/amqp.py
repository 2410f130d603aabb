"""AMQP 0-9-1, as RabbitMQ speaks it, through aio-pika.

A consumer reads a queue, and acknowledges each message by hand. A publisher sends persistent messages, and
waits for the broker to confirm that each is in a queue. A queue that is named and missing is made, durable.
"""

from datetime import UTC
from urllib.parse import quote

import aio_pika
from aio_pika.abc import AbstractChannel, AbstractConnection, AbstractIncomingMessage, AbstractQueue
from aiormq import exceptions

from reactag.plugin import Broker, Consumer, Inbox, InputError, Message, Outcome, Publisher, Retry

_CONNECT = 10.0
_LONGEST_PREFETCH = 65535


async def _connect(broker: Broker) -> AbstractConnection:
    """Connect to the first server that answers. With no user in the URL, it is RabbitMQ's `guest`."""
    login = ":".join(quote(part or "guest", safe="") for part in (broker.user, broker.password))
    scheme, vhost = "amqps" if broker.tls else "amqp", quote(broker.settings.get("vhost", "/"), safe="")
    for address in broker.addresses:
        try:
            url = f"{scheme}://{login}@{address}/{vhost}?heartbeat=20"
            return await aio_pika.connect(url, ssl_context=broker.tls, timeout=_CONNECT)
        except (OSError, exceptions.AMQPError) as error:
            fault = Retry(f"cannot connect: {str(error) or type(error).__name__}")
    raise fault


async def _queue(connection: AbstractConnection, name: str) -> tuple[AbstractChannel, AbstractQueue]:
    """Open a channel, and find or make the queue. One that exists keeps its type and arguments."""
    channel = await connection.channel(on_return_raises=True)
    try:
        return channel, await channel.declare_queue(name, passive=True)
    except exceptions.ChannelNotFoundEntity:  # which has closed the channel
        channel = await connection.channel(on_return_raises=True)
        return channel, await channel.declare_queue(name, durable=True)


def _text(value: object) -> str:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes | bytearray) else str(value)


class _Consumer(Consumer):
    async def open(self) -> None:
        self._inbox = Inbox()
        self._tag: str | None = None
        """Names the subscription. It is None while the inbox is too full for one."""
        self._connection = await _connect(self.broker)
        self._channel, self._queue = await _queue(self._connection, self.broker.topic)
        self._channel.close_callbacks.add(self._closed)
        (await self._channel.get_underlay_channel()).on_consumer_cancel_callbacks.add(self._cancelled)
        await self._channel.set_qos(prefetch_count=min(self.window, _LONGEST_PREFETCH))
        self._tag = await self._queue.consume(self._arrived)

    def _closed(self, _: object, error: BaseException | None) -> None:
        self._inbox.fail(Retry(f"the connection was lost: {error}".removesuffix(": ")))

    def _cancelled(self, _: object) -> None:
        self._inbox.fail(Retry("the broker ended the subscription, as it does when the queue is deleted"))

    async def _arrived(self, message: AbstractIncomingMessage) -> None:
        properties = {
            "content-type": message.content_type,
            "correlation-id": message.correlation_id,
            "message-id": message.message_id,
            "reply-to": message.reply_to,
            "type": message.type,
        }
        headers = {
            name: _text(value) for name, value in (properties | message.headers).items() if value is not None
        }
        name = f"{self.broker.topic} message {message.message_id or message.delivery_tag}"
        time = message.timestamp.replace(tzinfo=UTC).timestamp() if message.timestamp else None
        subject = message.routing_key or self.broker.topic
        self._inbox.put(Message(message.body, subject, name, headers.get("key"), time, headers, message))
        if self._tag and self._inbox.is_full:
            tag, self._tag = self._tag, None
            await (await self._channel.get_underlay_channel()).basic_cancel(tag)

    async def receive(self, most: int) -> list[Message]:
        if not (self._tag or self._inbox):
            self._tag = await self._queue.consume(self._arrived)
        return await self._inbox.take(most)

    async def settle(self, outcomes: list[tuple[Message, Outcome]]) -> None:
        """A refused message is rejected, so it also goes to the queue's dead-letter exchange, if any."""
        for message, outcome in outcomes:
            if outcome == "delivered":
                await message.handle.ack()
            else:
                await message.handle.reject(requeue=outcome == "unsettled")

    async def keep_alive(self, waiting: list[Message]) -> None:
        self._inbox.check()

    async def backlog(self) -> int:
        return ((await self._queue.declare()).message_count or 0) + len(self._inbox)

    async def close(self) -> None:
        await self._connection.close()


class _Publisher(Publisher):
    async def open(self) -> None:
        self._queues: set[str] = set()
        """The queues that are known to exist."""
        self._connection = await _connect(self.broker)
        channel = await self._connection.channel(on_return_raises=True)
        name = self.broker.settings.get("exchange")
        self._exchange = await channel.get_exchange(name) if name else channel.default_exchange

    async def check(self, messages: list[Message]) -> None:
        subjects = {message.subject for message in messages}
        if any(len(subject.encode()) > 255 for subject in subjects):
            raise InputError("its routing key is longer than the 255 bytes that AMQP allows")
        for subject in () if self._exchange.name else subjects - self._queues:
            channel, _ = await _queue(self._connection, subject)
            await channel.close()
            self._queues.add(subject)

    async def send(self, message: Message) -> None:
        sent = aio_pika.Message(
            message.data or b"",
            message_id=message.id,
            headers={"key": message.key} if message.key is not None else None,
            delivery_mode=aio_pika.DeliveryMode.PERSISTENT,
        )
        try:
            await self._exchange.publish(sent, message.subject, mandatory=True)
        except exceptions.PublishError:
            raise Retry(f"no queue is bound to the routing key {message.subject}") from None
        except exceptions.DeliveryError:
            raise Retry("the broker did not take a message: its queue may be full") from None

    async def publish(self, messages: list[Message]) -> None:
        try:
            await super().publish(messages)
        except exceptions.ChannelPreconditionFailed as error:
            if "larger than" not in str(error):
                raise
            await self.close()  # the broker has closed the channel, and other messages are still to be sent
            await self.open()
            raise InputError(f"the broker refused its output: {error}") from None

    async def close(self) -> None:
        await self._connection.close()


class Amqp(Broker):
    port, tls_port = 5672, 5671
    consumer, publisher = _Consumer, _Publisher
    topic_word, separators = "QUEUE", ".*#"
    faults = (exceptions.AMQPError, RuntimeError)  # aio-pika raises that for a connection that is closed

    def check(self, *, consumes: bool) -> None:
        self.allow_settings("vhost", *([] if consumes else ["exchange"]))
