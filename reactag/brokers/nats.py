"""NATS JetStream, through nats-py: a durable pull consumer with explicit acknowledgement, and a publisher."""

import asyncio
import json
import re
from contextlib import suppress
from itertools import count
from typing import Any

from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js.api import AckPolicy, ConsumerConfig
from nats.js.errors import APIError, NoStreamResponseError, NotFoundError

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

ACK_WAIT = 10.0
"""Seconds after a crash until its messages are delivered again."""
_PULL = 0.5
_LOOKUP = 5.0
_HEADROOM = 64 << 10
"""What a pull may bring beyond one message of the largest size. Subjects and headers count too."""
_TOO_LARGE = 10054
_WORDS = {"delivered": b"+ACK", "refused": b"+TERM", "unsettled": b"-NAK"}
_LIMIT = re.compile(r"Exceeded MaxRequest(Batch|MaxBytes) of (\d+)")


async def _connect(client: Client, broker: Broker) -> None:
    """The client's own reconnecting is off, so that every outage is logged and counted."""
    faults: list[Exception] = []

    async def note(error: Exception) -> None:
        faults[:] = [error]

    try:
        await client.connect(
            [f"{'tls' if broker.tls else 'nats'}://{address}" for address in broker.addresses],
            name="reactag",
            user=broker.user if broker.password is not None else None,
            password=broker.password,
            token=broker.user if broker.password is None else None,
            tls=broker.tls,
            error_cb=note,
            allow_reconnect=False,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            connect_timeout=10,
            ping_interval=10,
        )
    except (errors.Error, OSError) as error:
        cause = faults[0] if faults else error
        raise Retry(f"cannot connect: {str(cause) or type(cause).__name__}") from None


async def _ask(client: Client, subject: str, question: object = None) -> Any:
    try:
        body = b"" if question is None else json.dumps(question).encode()
        return json.loads((await client.request(f"$JS.API.{subject}", body, _LOOKUP)).data)
    except errors.NoRespondersError:
        raise Retry("the server has no JetStream; start it with `-js`") from None
    except TimeoutError:
        raise _no_answer(client) from None


def _no_answer(client: Client) -> Retry:
    """A request that the user has no permission for just times out, and the server says why separately."""
    return Retry(
        "no answer came" + (f"; the server last said: {client.last_error}" if client.last_error else "")
    )


async def _streams_with(client: Client, subject: str) -> list[str]:
    """Return the names of all the streams that have this subject. The client's own lookup gives only one."""
    if "error" in (answer := await _ask(client, "STREAM.NAMES", {"subject": subject})):
        raise Retry(f"cannot list the streams: {answer['error'].get('description')}")
    return answer["streams"] or []


def _no_stream(subject: str) -> Retry:
    return Retry(f"no stream has the subject {subject}; make one with `nats stream add`")


class _Consumer(Consumer):
    """It makes its own pull requests, since the client's `fetch` has no bound in bytes and hides refusals."""

    async def open(self) -> None:
        self._client = client = Client()
        await _connect(client, self.broker)
        if not (found := await _streams_with(client, self.broker.topic)):
            raise _no_stream(self.broker.topic)
        if len(found) > 1:
            message = f"{self.broker.topic} spans the streams {', '.join(sorted(found))}"
            raise Error(f"{message}, but a consumer reads only one: give each a `consume` of its own")
        # A consumer has one filter, so each subject gets its own.
        subject = self.broker.topic.replace("*", "any").replace(">", "all")
        durable = re.sub(r"[^\w-]", "_", f"{self.group}-{subject}")
        self._name = f"{found[0]}.{durable}"
        self.keep_alive_seconds = await self._bind(found[0], durable) / 3
        config = (await _ask(client, f"CONSUMER.INFO.{self._name}")).get("config", {})
        self._limits = {
            "Batch": config.get("max_batch") or self.window,
            "MaxBytes": client.max_payload + _HEADROOM,
        }
        self._expires = min(int(_PULL * 1e9), config.get("max_expires") or 10**9)
        self._inbox, self._numbers, self._waiting = client.new_inbox(), count(), 0
        self._replies: asyncio.Queue[Msg] = asyncio.Queue()
        await client.subscribe(f"{self._inbox}.*", cb=self._replies.put, pending_bytes_limit=0)

    async def _bind(self, stream: str, durable: str) -> float:
        """Find or make the durable consumer, and return its `ack_wait`."""
        streams = self._client.jetstream()
        try:
            info = await streams.consumer_info(stream, durable)
        except NotFoundError:
            config = ConsumerConfig(
                durable_name=durable,
                filter_subject=self.broker.topic,
                ack_policy=AckPolicy.EXPLICIT,
                ack_wait=ACK_WAIT,
                max_ack_pending=-1,  # each process bounds its own
            )
            info = await streams.add_consumer(stream, config)
        except TimeoutError:
            raise _no_answer(self._client) from None
        if info.config.ack_policy != AckPolicy.EXPLICIT or info.config.filter_subject != self.broker.topic:
            message = f"the consumer {durable} has another subject or no explicit acknowledgement"
            raise Error(f"{message}: choose another `group`")
        return info.config.ack_wait or ACK_WAIT

    async def receive(self, most: int) -> list[Message]:
        """Take what is known to wait without lingering, or else wait for just one message."""
        request = {"batch": 1, "expires": self._expires}
        if self._waiting:
            batch = min(most, self._waiting, self._limits["Batch"])
            request = {"batch": batch, "max_bytes": self._limits["MaxBytes"], "no_wait": True}
        reply = f"{self._inbox}.{next(self._numbers)}"
        await self._client.publish(
            f"$JS.API.CONSUMER.MSG.NEXT.{self._name}", json.dumps(request).encode(), reply
        )
        messages: list[Message] = []
        while len(messages) < request["batch"]:
            if (answer := await self._next_reply()).reply:
                messages.append(self._message(answer))
            elif answer.subject == reply:
                self._heed(answer.headers or {}, bool(messages))
                break
        return messages

    async def _next_reply(self) -> Msg:
        if not self._replies.empty():
            return self._replies.get_nowait()
        for _ in range(int(4 * _LOOKUP / _PULL) + 2):
            with suppress(TimeoutError):
                async with asyncio.timeout(_PULL):
                    return await self._replies.get()
            if self._client.is_closed:
                raise Retry("the connection was lost")
        raise _no_answer(self._client)

    def _heed(self, status: dict[str, str], has_brought_some: bool) -> None:
        """Act on the status with which the server ends a pull early."""
        code, words = status.get("Status"), status.get("Description", "")
        if limit := _LIMIT.search(words):
            self._limits[limit[1]] = int(limit[2])
        elif code in ("404", "408") or "MaxBytes" in words or "Completed" in words:
            self._waiting *= has_brought_some  # a message that is too large comes alone, with no bound
        else:
            raise Retry(f"the server refused a pull: {code} {words or 'the consumer is gone'}")

    def _message(self, message: Msg) -> Message:
        about, headers = message.metadata, message.headers or {}
        self._waiting = about.num_pending
        name, time = f"{about.stream} message {about.sequence.stream}", about.timestamp.timestamp()
        return Message(message.data, message.subject, name, headers.get("key"), time, headers, message.reply)

    async def settle(self, outcomes: list[tuple[Message, Outcome]]) -> None:
        for message, outcome in outcomes:
            await self._client.publish(message.handle, _WORDS[outcome])

    async def keep_alive(self, waiting: list[Message]) -> None:
        if self._client.is_closed:
            raise Retry("the connection was lost")
        for message in waiting:
            await self._client.publish(message.handle, b"+WPI")

    async def backlog(self) -> int | None:
        pending: int | None = (await _ask(self._client, f"CONSUMER.INFO.{self._name}")).get("num_pending")
        return pending

    async def close(self) -> None:
        try:
            if self._client.is_connected:
                await self._client.flush(2)  # the last acknowledgements
        finally:
            await self._client.close()


class _Publisher(Publisher):
    async def open(self) -> None:
        self._client = Client()
        self._largest: dict[str, int] = {}
        """What the broker is known to take, by subject. It is asked again before anything is refused."""
        await _connect(self._client, self.broker)
        self._streams = self._client.jetstream()

    async def check(self, messages: list[Message]) -> None:
        if len(self._largest) > 10_000:
            self._largest.clear()
        for message in messages:
            if message.key and (
                message.key != message.key.strip() or "\r" in message.key or "\n" in message.key
            ):
                raise InputError("a header of NATS cannot hold a key with a line break or outer spaces")
            if len(message.subject.encode()) > 2048:  # the server would drop the connection
                raise InputError("its subject is too long for NATS")
            fields = "".join(f"{name}: {value}\r\n" for name, value in _headers(message).items())
            size = len(message.data or b"") + len(f"NATS/1.0\r\n{fields}\r\n".encode())
            if size > self._largest.get(message.subject, 0):
                self._largest[message.subject] = most = await self._limit(message.subject)
                if size > most:
                    raise InputError(f"its output of {size:,} bytes is more than the broker takes ({most:,})")

    async def _limit(self, subject: str) -> int:
        with suppress(Retry):  # a user may be allowed to publish, and nothing else
            for stream in await _streams_with(self._client, subject) if self._may_ask else ():
                config = (await _ask(self._client, f"STREAM.INFO.{stream}")).get("config", {})
                if (most := config.get("max_msg_size", -1)) > 0:
                    return int(min(most, self._client.max_payload))
        return self._client.max_payload

    @property
    def _may_ask(self) -> bool:
        return "permissions violation" not in str(self._client.last_error).lower()

    async def send(self, message: Message) -> None:
        try:
            await self._streams.publish(
                message.subject, message.data or b"", _LOOKUP, headers=_headers(message)
            )
        except NoStreamResponseError:
            raise _no_stream(message.subject) from None
        except TimeoutError:
            raise _no_answer(self._client) from None
        except APIError as error:
            if error.err_code == _TOO_LARGE:
                raise InputError(f"the broker refused its output: {error.description}") from None
            raise Retry(f"cannot publish: {error.description}") from None

    async def close(self) -> None:
        await self._client.close()


def _headers(message: Message) -> dict[str, str]:
    """The id lets the stream drop a message that is sent again because its confirmation was lost."""
    return {"Nats-Msg-Id": message.id} | ({"key": message.key} if message.key else {})


class Nats(Broker):
    port = 4222
    consumer, publisher = _Consumer, _Publisher
    topic_word, wildcards, separators = "SUBJECT", "*>", "."
    faults = (errors.Error,)

    def check(self, *, consumes: bool) -> None:
        if self.settings:
            raise OptionError("settings", "`settings` is for kafka:// and others, but NATS has none")
