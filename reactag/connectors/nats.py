"""NATS JetStream: a durable pull consumer with explicit acknowledgement, and a publisher.

The client's own reconnecting is off. A lost connection is a failure like any other, so it is logged,
counted and tried again in the same way, and whatever went unacknowledged on it is delivered again.
"""

import asyncio
import json
import re
from contextlib import suppress
from functools import partial

import anyio
from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext
from nats.js.api import AckPolicy, ConsumerConfig
from nats.js.errors import APIError, NoStreamResponseError, NotFoundError

from reactag import log
from reactag.component.background import background
from reactag.component.backoff import Unavailable
from reactag.component.options import Context
from reactag.component.receipts import MessageOutput
from reactag.component.stage import Ports
from reactag.connectors.base.broker import Broker, Consume, payloads
from reactag.connectors.base.durable import Store
from reactag.connectors.base.source import UNSETTLED, Acknowledgements, Intake, MessageSource
from reactag.connectors.base.urls import reason
from reactag.errors import Error, InputError

ACK_WAIT = 10.0
"""Seconds after a crash until its messages are delivered again."""
_AT_ONCE = 256
_PULL = 0.5
_LOOKUP = 5.0
_TOO_LARGE = 10054
_FAULTS = (errors.Error, OSError, asyncio.TimeoutError)


async def _connect(client: Client, broker: Broker, context: Context) -> None:
    faults: list[Exception] = []

    async def note(error: Exception) -> None:
        faults[:] = [error]

    try:
        await client.connect(
            [f"{'tls' if broker.tls else 'nats'}://{server}" for server in broker.servers],
            name="reactag",
            user=broker.user if broker.password is not None else None,
            password=broker.password,
            token=broker.user if broker.password is None else None,
            tls=broker.tls.context(context, server=False) if broker.tls else None,
            error_cb=note,
            allow_reconnect=False,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            ping_interval=10,
        )
    except _FAULTS as error:
        raise Unavailable(f"cannot connect: {reason(faults[0] if faults else error)}") from None


async def _disconnect(client: Client) -> None:
    with anyio.move_on_after(1, shield=True), suppress(Exception):  # it may never have been connected
        await client.close()


async def _streams_with(client: Client, subject: str) -> list[str]:
    """The client's own lookup gives only the first."""
    try:
        reply = await client.request(
            "$JS.API.STREAM.NAMES", json.dumps({"subject": subject}).encode(), _LOOKUP
        )
    except errors.NoRespondersError:
        raise Unavailable("the server has no JetStream; start it with `-js`") from None
    if "error" in (answer := json.loads(reply.data)):
        raise Unavailable(f"cannot list the streams: {answer['error'].get('description')}")
    return answer["streams"] or []


def _why(client: Client, error: Exception) -> str:
    """A request that the user has no permission for just times out, and the server says why apart."""
    said = client.last_error if isinstance(error, TimeoutError) else None
    return reason(error) + (f"; the server last said: {reason(said)}" if said else "")


def _no_stream(subject: str) -> Unavailable:
    return Unavailable(f"no stream has the subject {subject}; make one with `nats stream add`")


class Consumer(MessageSource):
    acknowledgement = "to the broker, once every sink has made the output durable"

    def __init__(self, step: Consume, context: Context, broker: Broker) -> None:
        super().__init__(step, context)
        self._broker = broker
        # A consumer has one filter, so each subject gets its own.
        subject = broker.topic.replace("*", "any").replace(">", "all")
        self._durable = re.sub(r"[^\w-]", "_", f"{step.group}-{subject}")

    async def serve(self, intake: Intake) -> None:
        while not intake.stopping:
            client, fault = Client(), None
            try:
                await _connect(client, self._broker, self.context)
                await self._consume(client, intake)
            except (Unavailable, *_FAULTS) as error:
                fault = Unavailable(_why(client, error))
            finally:
                await _disconnect(client)
            if fault and not intake.stopping:
                await intake.backoff.wait(fault)

    async def _consume(self, client: Client, intake: Intake) -> None:
        subscription, ack_wait = await self._subscribe(client)
        log.info("consuming", step=self.label, consumer=self._durable)
        intake.backoff.succeed()
        admitted: Acknowledgements[str] = Acknowledgements()
        jobs = (
            partial(_keep_acknowledging, client, admitted),
            partial(_keep_alive, client, admitted, ack_wait),
        )
        try:
            async with background(*jobs):
                await self._pull(client, subscription, intake, admitted)
                await intake.drained()
        finally:
            with anyio.move_on_after(2, shield=True), suppress(*_FAULTS):
                await _acknowledge(client, admitted)
                await client.flush()

    async def _subscribe(self, client: Client) -> tuple[JetStreamContext.PullSubscription, float]:
        if not (found := await _streams_with(client, self._broker.topic)):
            raise _no_stream(self._broker.topic)
        if len(found) > 1:
            message = f"{self._broker.topic} spans the streams {', '.join(sorted(found))}"
            raise Error(f"{message}, but a consumer reads only one: give each a `consume` of its own")
        stream, streams = found[0], client.jetstream()
        try:
            info = await streams.consumer_info(stream, self._durable)
        except NotFoundError:
            config = ConsumerConfig(
                durable_name=self._durable,
                filter_subject=self._broker.topic,
                ack_policy=AckPolicy.EXPLICIT,
                ack_wait=ACK_WAIT,
                max_ack_pending=-1,  # each process bounds its own
            )
            info = await streams.add_consumer(stream, config)
        if info.config.ack_policy != AckPolicy.EXPLICIT or info.config.filter_subject != self._broker.topic:
            message = f"the consumer {self._durable} has another subject or no explicit acknowledgement"
            raise Error(f"{message}: choose another `group`")
        return await streams.pull_subscribe_bind(self._durable, stream), info.config.ack_wait or ACK_WAIT

    async def _pull(
        self,
        client: Client,
        subscription: JetStreamContext.PullSubscription,
        intake: Intake,
        admitted: Acknowledgements[str],
    ) -> None:
        """It asks only for as many as are known to wait, since a pull for more would linger."""
        waiting = 0
        while not intake.stopping:
            await intake.room()
            messages: list[Msg] = []
            with suppress(asyncio.TimeoutError):
                messages = await subscription.fetch(max(min(waiting, intake.vacancies, _AT_ONCE), 1), _PULL)
            if client.is_closed:
                raise Unavailable("the connection was lost")
            waiting = 0
            for message in messages:
                about = message.metadata
                name, waiting = f"{about.stream} message {about.sequence.stream}", about.num_pending
                admitted.add(message.reply, intake.admit(name, message.data))


async def _acknowledge(client: Client, admitted: Acknowledgements[str]) -> None:
    for reply, verdict in admitted.take():
        await client.publish(
            reply, b"+ACK" if verdict is None else b"-NAK" if verdict is UNSETTLED else b"+TERM"
        )


async def _keep_acknowledging(client: Client, admitted: Acknowledgements[str]) -> None:
    while True:
        await admitted.due()
        with anyio.move_on_after(2, shield=True):
            await _acknowledge(client, admitted)


async def _keep_alive(client: Client, admitted: Acknowledgements[str], ack_wait: float) -> None:
    """Says that work is in progress, or a slow sink would have its messages delivered again."""
    while True:
        await anyio.sleep(ack_wait / 3)
        for reply in admitted.waiting():
            await client.publish(reply, b"+WPI")


class Publisher(Store[list[bytes]]):
    def __init__(self, broker: Broker, context: Context, ports: Ports) -> None:
        super().__init__(ports)
        self._broker, self._context, self._client = broker, context, Client()
        self._largest = 0
        """What the broker is known to take. It is asked again before anything is refused."""

    def encode(self, parcel: MessageOutput) -> list[bytes]:
        return payloads(parcel, self._context)

    async def open(self) -> None:
        self._client, self._largest = Client(), 0
        await _connect(self._client, self._broker, self._context)

    async def commit(self, group: list[list[bytes]]) -> None:
        messages = [payload for each in group for payload in each]
        if (size := max(map(len, messages))) > self._largest:
            self._largest = most = await self._limit()
            if size > most:
                raise InputError(f"its output of {size:,} bytes is more than the broker takes ({most:,})")
        publish = partial(self._client.jetstream().publish, self._broker.topic)
        for start in range(0, len(messages), _AT_ONCE):
            some = map(publish, messages[start : start + _AT_ONCE])
            for result in await asyncio.gather(*some, return_exceptions=True):
                if isinstance(result, NoStreamResponseError):
                    raise _no_stream(self._broker.topic)
                if isinstance(result, APIError) and result.err_code == _TOO_LARGE:
                    raise InputError(f"the broker refused its output: {result.description}")
                if isinstance(result, Exception):
                    raise Unavailable(f"cannot publish: {_why(self._client, result)}")

    async def _limit(self) -> int:
        """Known beforehand, so that no part of a message is stored and the rest refused."""
        with suppress(Unavailable, *_FAULTS):  # a user may be allowed to publish, and nothing else
            for stream in await _streams_with(self._client, self._broker.topic):
                config = (await self._client.jetstream().stream_info(stream)).config
                if config.max_msg_size and config.max_msg_size > 0:
                    return min(config.max_msg_size, self._client.max_payload)
        return self._client.max_payload

    async def close(self) -> None:
        await _disconnect(self._client)
