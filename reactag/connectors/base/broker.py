"""The classes that a message broker's connector is written against. `reactag.plugin` exports them.

A connector only speaks its broker's protocol. Reconnecting, backoff, the order of acknowledgements, dead
letters and metrics are the same for all, and are in `consuming` and `publishing`.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from ssl import SSLContext
from typing import Any, ClassVar, Literal, TypeAlias

from reactag.component.options import OptionError
from reactag.structs import dataclass, field

Outcome: TypeAlias = Literal["delivered", "refused", "unsettled"]
"""A refused message is bad and must not come again. An unsettled one must."""


@dataclass(slots=True, eq=False)
class Message:
    """A message on its way from a broker or to one."""

    data: bytes | None
    """None for a message that has nothing to read, such as a tombstone. It is acknowledged in its turn."""
    subject: str
    id: str
    """Names an incoming message in errors. For an outgoing one it is unique, and the same at each try."""
    key: str | None = None
    time: float | None = None
    """When it was sent, in seconds since 1970."""
    headers: Mapping[str, str] = field(default_factory=dict)
    handle: Any = None
    """Whatever a consumer needs to acknowledge it."""
    is_stored: bool = False
    """Whether the broker has confirmed an outgoing message, so that it need not be sent again."""


class Broker:
    """One kind of broker. An instance holds a step's URL and options, and has no connection."""

    port: ClassVar[int]
    tls_port: ClassVar[int | None] = None
    consumer: ClassVar["type[Consumer] | None"] = None
    publisher: ClassVar["type[Publisher] | None"] = None
    topic_word: ClassVar[str] = "TOPIC"
    """What the broker calls the last part of the URL."""
    wildcards: ClassVar[str] = ""
    """The characters that make a subscription match several topics."""
    separators: ClassVar[str] = ""
    """Other characters with a meaning in a topic. Both sorts are percent-encoded in a `{field}`."""
    faults: ClassVar[tuple[type[Exception], ...]] = ()
    """The client library's exceptions that mean an outage, beside `OSError` and `Retry`."""

    def __init__(
        self,
        *,
        servers: list[tuple[str, int]],
        topic: str,
        user: str | None,
        password: str | None,
        settings: dict[str, str],
        tls: SSLContext | None,
        tls_files: dict[str, Path],
    ) -> None:
        """`tls_files` has the `ca`, `cert` and `key` that were given, for a client that takes no context."""
        self.servers, self.topic, self.user, self.password = servers, topic, user, password
        self.settings, self.tls, self.tls_files = settings, tls, tls_files

    @property
    def addresses(self) -> list[str]:
        """The servers as `HOST:PORT`."""
        return [f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in self.servers]

    def check(self, *, consumes: bool) -> None:
        """Raise `OptionError` for what this broker cannot do. By default that is any setting."""
        self.allow_settings()

    def allow_settings(self, *names: str) -> None:
        for name in self.settings.keys() - names:
            hint = f"it takes {', '.join(names)}" if names else None
            raise OptionError(("settings", name), f"this broker has no setting `{name}`", hint)


class _Client(ABC):
    """One connection. After an outage it is closed, and a new one is made."""

    def __init__(self, broker: Broker, call: Callable[..., Awaitable[Any]]) -> None:
        self.broker = broker
        self.call = call
        """`await self.call(function, *arguments)` runs blocking code, in order, on the client's thread."""

    @abstractmethod
    async def open(self) -> None:
        """Connect. Any error that is not an outage fails the pipeline."""

    @abstractmethod
    async def close(self) -> None:
        """Disconnect. It is called even if `open` failed."""


class Consumer(_Client):
    """Receives the messages of `broker.topic`. Those that it does not acknowledge must come again."""

    reconnects: ClassVar[bool] = False
    """Set this if the library reconnects by itself. An outage in `receive` then leaves the consumer open."""
    keep_alive_seconds: float = 1.0

    def __init__(self, broker: Broker, call: Callable[..., Awaitable[Any]], group: str, window: int) -> None:
        """`window` is the most messages that it will have unacknowledged."""
        super().__init__(broker, call)
        self.group, self.window = group, window

    @abstractmethod
    async def receive(self, most: int) -> list[Message]:
        """Return up to `most` messages, or none if none has come within about half a second."""

    @abstractmethod
    async def settle(self, outcomes: list[tuple[Message, Outcome]]) -> None:
        """Tell the broker what became of these messages. They are in the order in which they came."""

    async def keep_alive(self, waiting: list[Message]) -> None:
        """Tell the broker that these are still in progress. It is called each `keep_alive_seconds`."""

    async def backlog(self) -> int | None:
        """Return how many messages wait to be received, if the broker can tell."""
        return None


class Publisher(_Client):
    """Sends messages, and waits until the broker has stored them."""

    async def check(self, messages: list[Message]) -> None:
        """Raise `InputError` if the broker would refuse one, so that none of its neighbours is sent."""

    @abstractmethod
    async def send(self, message: Message) -> None:
        """Return once it is stored, or raise `InputError` if it never can be. Many calls run at once."""

    async def publish(self, messages: list[Message]) -> None:
        """Send these in order, and mark each that is stored. Override it if the library takes batches."""
        results = await asyncio.gather(*map(self.send, messages), return_exceptions=True)
        for message, result in zip(messages, results, strict=True):
            message.is_stored = result is None
        for result in results:
            if isinstance(result, asyncio.CancelledError):  # as some libraries cancel calls when they close
                raise ConnectionError("the connection was lost")
            if result is not None:
                raise result
