"""The steps `consume` and `publish`, for NATS JetStream and Kafka."""

from functools import partial
from typing import Any
from urllib.parse import unquote

from reactag.component.declaration import Field, SecretStr, field_validator
from reactag.component.options import Context, OptionError, Options, Step
from reactag.component.receipts import MessageOutput
from reactag.component.registry import BROKERS
from reactag.component.stage import Stage
from reactag.connectors.base.durable import DurableSink
from reactag.connectors.base.extras import require
from reactag.connectors.base.source import Serving
from reactag.connectors.base.tls import Tls
from reactag.formats.jsonl import to_json
from reactag.kernel.output.xml import Writer
from reactag.log import redact
from reactag.structs import dataclass, field

_CLIENTS = {"nats": ("nats", 4222), "kafka": ("confluent_kafka", 9092)}
_URL = "`nats://HOST:PORT/SUBJECT` or `kafka://HOST:PORT/TOPIC`. Commas part several hosts, and \
`USER:PASSWORD@` may come before them."


@dataclass(frozen=True)
class Broker:
    scheme: str
    servers: list[str]
    topic: str
    """A subject, for NATS."""
    user: str | None = field(repr=False)
    password: str | None = field(repr=False)
    tls: Tls | None
    settings: dict[str, str] = field(repr=False)

    def load(self, name: str) -> Any:
        return getattr(BROKERS.load(self.scheme), name)


class _Client(Options):
    tls: Tls | None = Field(
        default=None, description="Connects with TLS: `{}`, or any of `ca`, `cert` and `key`."
    )
    settings: dict[str, SecretStr] = Field(
        default={}, description="For Kafka: more of librdkafka's properties, such as `sasl.mechanism`."
    )

    @field_validator("settings", mode="before")
    @classmethod
    def _as_text(cls, settings: Any) -> Any:
        if not isinstance(settings, dict):
            return settings
        return {key: str(each).lower() if isinstance(each, int) else each for key, each in settings.items()}

    def broker(self, url: str, context: Context) -> Broker:
        scheme, _, rest = url.partition("://")
        if scheme not in _CLIENTS:
            raise OptionError("url", "it should start with nats:// or kafka://")
        module, port = _CLIENTS[scheme]
        require(module, scheme, f"a URL that starts with {scheme}://")
        login, _, place = rest.rpartition("@")
        hosts, _, topic = place.partition("/")
        if not all(hosts.split(",")) or not topic or any(each.isspace() or each in "?#" for each in topic):
            part = "SUBJECT" if scheme == "nats" else "TOPIC"
            raise OptionError("url", f"it should be {scheme}://HOST:PORT/{part}")
        if login and not redact(url).endswith(f"***@{place}"):  # or logs would show it
            hint = "write a space as %20, `/` as %2F and `@` as %40"
            raise OptionError("url", "the user, password or token should be percent-encoded", hint)
        servers = [host if ":" in host.rpartition("]")[2] else f"{host}:{port}" for host in hosts.split(",")]
        if not all(server.rpartition(":")[2].isdecimal() for server in servers):
            raise OptionError("url", "a port should be a number")
        if self.settings and scheme != "kafka":
            raise OptionError("settings", "`settings` is for kafka://")
        if self.tls:
            self.tls.files(context)
        user, colon, password = login.partition(":")
        settings = {key: value.get_secret_value() for key, value in self.settings.items()}
        return Broker(
            scheme,
            servers,
            topic,
            unquote(user) or None,
            unquote(password) if colon else None,
            self.tls,
            settings,
        )


class Consume(_Client, Serving):
    """Reads a broker's messages until it is stopped, and acknowledges each once its output is durable."""

    name = "consume"

    url: str = Field(kw_only=False, description=_URL)
    group: str = Field(
        default="reactag",
        pattern=r"^[\w.-]+$",
        description="The name under which the broker keeps its place. All that use it share the work.",
    )

    def compile(self, context: Context) -> Stage:
        broker = self.broker(self.url, context)
        source: Stage = broker.load("Consumer")(self, context, broker)
        return source


class Publish(_Client, Step):
    """Sends each record to a broker as JSON, or each input's events as XML, and waits until it is stored.

    A record that is an element, a string or bytes is sent as it is.
    """

    name = "publish"
    takes = "either"
    gives = "nothing"

    url: str = Field(kw_only=False, description=_URL)

    def compile(self, context: Context) -> Stage:
        broker = self.broker(self.url, context)
        if any(mark in broker.topic for mark in "*>"):
            raise OptionError("url", "a message goes to one subject, so it can have no `*` or `>`")
        store = partial(broker.load("Publisher"), broker, context)
        return DurableSink(self.label, context, store, "when the broker has stored it")


def payloads(parcel: MessageOutput, context: Context) -> list[bytes]:
    if context.kind == "records":
        return [_payload(value) for batch in parcel.batches for value in batch.values()]
    writer = Writer()
    document = b"".join(map(writer.write, parcel.batches))
    return [document] if writer.roots else []


def _payload(value: Any) -> bytes:
    if isinstance(value, str | bytes):
        return value.encode(errors="replace") if isinstance(value, str) else value
    if not isinstance(value, dict):
        from lxml import etree

        if etree.iselement(value):
            return etree.tostring(value, encoding="utf-8", with_tail=False)
    return to_json(value)
