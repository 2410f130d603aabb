"""The source behind `consume`, for any broker: it connects, admits messages, and acknowledges them in order.

A lost connection is logged, counted and tried again like any other failure. Whatever went unacknowledged
on it is delivered again by the broker.
"""

from contextlib import suppress
from functools import partial
from time import time

import anyio

from reactag import log
from reactag.component.background import background, until
from reactag.component.envelope import Envelope
from reactag.component.options import Context
from reactag.connectors.base.broker import Broker, Consumer, Message, Outcome
from reactag.connectors.base.connection import connected
from reactag.connectors.base.intake import UNSETTLED, Acknowledgements, Intake
from reactag.connectors.base.source import MessageSource, Serving
from reactag.connectors.base.urls import reason
from reactag.errors import Retry

AT_ONCE = 256
BACKLOG_SECONDS = 2.0
_LAST_WORDS = 5.0
"""Seconds for the last acknowledgements."""


class BrokerSource(MessageSource):
    acknowledgement = "to the broker, once every sink has made the output durable"

    def __init__(self, step: Serving, context: Context, broker: Broker, group: str) -> None:
        super().__init__(step, context)
        self._broker, self._group = broker, group
        self._outages: tuple[type[Exception], ...] = (Retry, OSError, *broker.faults)

    async def serve(self, intake: Intake) -> None:
        assert self._broker.consumer
        while not intake.stopping:
            fault = None
            make = partial(self._broker.consumer, self._broker, group=self._group, window=self.in_flight)
            async with connected(make, self.label) as consumer:
                try:
                    async with until(intake.service.stopping):
                        await consumer.open()
                    if not intake.stopping:
                        await self._consume(consumer, intake)
                except self._outages as error:
                    fault = _as_retry(error)
            intake.backlog = None
            if fault and not intake.stopping:
                await intake.backoff.wait(fault)

    async def _consume(self, consumer: Consumer, intake: Intake) -> None:
        log.info("consuming", step=self.label, group=self._group)
        admitted: Acknowledgements[Message] = Acknowledgements()
        jobs = (
            partial(_keep_settling, consumer, admitted),
            partial(_keep_alive, consumer, admitted),
            partial(self._keep_counting, consumer, intake),
        )
        try:
            async with background(*jobs):
                await self._receive(consumer, intake, admitted)
                await intake.drained()
        finally:
            with anyio.move_on_after(_LAST_WORDS, shield=True), suppress(*self._outages):
                await _settle(consumer, admitted)

    async def _receive(self, consumer: Consumer, intake: Intake, admitted: Acknowledgements[Message]) -> None:
        if not intake.backoff.failures or not intake.vacancies:
            intake.backoff.succeed()
        while True:
            await intake.room()
            if intake.stopping:
                return
            try:
                messages = await consumer.receive(min(intake.vacancies, AT_ONCE))
            except self._outages as error:
                if not consumer.reconnects:
                    raise
                await intake.backoff.wait(_as_retry(error))
                continue
            intake.backoff.succeed()  # only now, or a broker that fails each receive would be hammered
            for message in messages:
                if message.data is None:
                    admitted.add(message, intake.skip())
                else:
                    envelope = Envelope(message.subject, message.key, message.time or time(), message.headers)
                    admitted.add(message, intake.admit(message.id, message.data, envelope))
            await anyio.lowlevel.checkpoint()

    async def _keep_counting(self, consumer: Consumer, intake: Intake) -> None:
        while True:
            await anyio.sleep(BACKLOG_SECONDS)
            try:
                intake.backlog = await consumer.backlog()
            except self._outages:
                intake.backlog = None


def _as_retry(error: Exception) -> Retry:
    return error if isinstance(error, Retry) else Retry(reason(error))


async def _settle(consumer: Consumer, admitted: Acknowledgements[Message]) -> None:
    outcomes: list[tuple[Message, Outcome]] = [
        (message, "delivered" if verdict is None else "unsettled" if verdict is UNSETTLED else "refused")
        for message, verdict in admitted.take()
    ]
    if outcomes:
        await consumer.settle(outcomes)


async def _keep_settling(consumer: Consumer, admitted: Acknowledgements[Message]) -> None:
    while True:
        await admitted.due()
        with anyio.move_on_after(4 * _LAST_WORDS, shield=True) as scope:
            await _settle(consumer, admitted)
        if scope.cancelled_caught:
            raise Retry("the broker takes no acknowledgements")


async def _keep_alive(consumer: Consumer, admitted: Acknowledgements[Message]) -> None:
    while True:
        await anyio.sleep(consumer.keep_alive_seconds)
        await consumer.keep_alive(admitted.waiting())
