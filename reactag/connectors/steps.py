"""The steps `listen`, `consume` and `publish`. Each looks up its connector by the scheme of its URL."""

from typing import Any
from urllib.parse import unquote

from reactag.component.declaration import Field, SecretStr, field_validator
from reactag.component.options import Context, OptionError, Options, Step
from reactag.component.registry import BROKERS, LISTENERS, Registry
from reactag.component.stage import Stage
from reactag.connectors.base.broker import Broker
from reactag.connectors.base.consuming import BrokerSource
from reactag.connectors.base.listener import ListenOptions
from reactag.connectors.base.publishing import BrokerSink
from reactag.connectors.base.source import Serving
from reactag.connectors.base.tls import Tls
from reactag.log import redact

_URL = (
    "`SCHEME://HOST:PORT/TOPIC`, where the scheme is `nats`, `kafka`, `amqp`, `stomp` or `mqtt`. "
    "Commas part several hosts, and `USER:PASSWORD@` may come before them."
)


def _connector(registry: Registry, url: str) -> Any:
    scheme = url.partition("://")[0].lower()
    if scheme not in registry:
        schemes = ", ".join(f"{each}://" for each in registry.names())
        raise OptionError("url", f"it should start with one of {schemes}")
    return registry.load(scheme)


class Listen(ListenOptions):
    """Takes messages from clients, over HTTP or TCP, until it is stopped.

    An HTTP request is answered once its output is durable. TCP has no acknowledgement.
    """

    name = "listen"

    @property
    def takes_replies(self) -> bool:
        return self.url.lower().startswith("http")

    def compile(self, context: Context) -> Stage:
        listener: Stage = _connector(LISTENERS, self.url)(self, context)
        return listener


class _BrokerOptions(Options):
    tls: Tls | None = Field(
        default=None, description="Connects with TLS: `{}`, or any of `ca`, `cert` and `key`."
    )
    settings: dict[str, SecretStr] = Field(
        default={},
        description="What only one broker has: librdkafka's properties for Kafka, `vhost` and `exchange` for "
        "AMQP, headers for STOMP, and `client_id` and `version` for MQTT.",
    )

    @field_validator("settings", mode="before")
    @classmethod
    def _as_text(cls, settings: Any) -> Any:
        if not isinstance(settings, dict):
            return settings
        return {key: str(each).lower() if isinstance(each, int) else each for key, each in settings.items()}

    def broker(self, url: str, context: Context, *, consumes: bool) -> Broker:
        kind: type[Broker] = _connector(BROKERS, url)
        scheme, _, rest = url.partition("://")
        if not (kind.consumer if consumes else kind.publisher):
            raise OptionError(
                "url", f"{scheme}:// cannot be {'consumed from' if consumes else 'published to'}"
            )
        login, _, place = rest.rpartition("@")
        hosts, _, topic = place.partition("/")
        is_odd = any((each.isspace() or each in "?#") and each not in kind.wildcards for each in topic)
        if not all(hosts.split(",")) or not topic or is_odd:
            raise OptionError("url", f"it should be {scheme}://HOST:PORT/{kind.topic_word}")
        if login and not redact(url).endswith(f"***@{place}"):  # or logs would show it
            hint = "write a space as %20, `/` as %2F and `@` as %40"
            raise OptionError("url", "the user, password or token should be percent-encoded", hint)
        user, colon, password = login.partition(":")
        port = kind.tls_port if self.tls and kind.tls_port else kind.port
        broker = kind(
            servers=[_server(host, port) for host in hosts.split(",")],
            topic=topic,
            user=unquote(user) or None,
            password=unquote(password) if colon else None,
            settings={key: value.get_secret_value() for key, value in self.settings.items()},
            tls=self.tls.context(context, server=False, password=self._key_password) if self.tls else None,
            tls_files=self.tls.files(context) if self.tls else {},
        )
        broker.check(consumes=consumes)
        return broker

    @property
    def _key_password(self) -> str | None:
        """Kafka's client can use an encrypted key."""
        secret = self.settings.get("ssl.key.password")
        return secret.get_secret_value() if secret else None


def _server(address: str, default_port: int) -> tuple[str, int]:
    if ":" not in address.rpartition("]")[2]:
        return address.strip("[]"), default_port
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise OptionError("url", "a port should be a number, up to 65535")
    return host.strip("[]"), int(port)


class Consume(_BrokerOptions, Serving):
    """Reads a broker's messages until it is stopped, and acknowledges each once its output is durable."""

    name = "consume"

    url: str = Field(kw_only=False, description=_URL)
    group: str = Field(
        default="reactag",
        pattern=r"^[\w.-]+$",
        description="The name under which the broker keeps its place. All that use it share the work.",
    )

    def compile(self, context: Context) -> Stage:
        return BrokerSource(self, context, self.broker(self.url, context, consumes=True), self.group)


class Publish(_BrokerOptions, Step):
    """Sends each record to a broker as JSON, or each input's events as XML, and waits until it is stored.

    A record that is an element, a string or bytes is sent as it is.
    """

    name = "publish"
    takes = "either"
    gives = "nothing"

    url: str = Field(
        kw_only=False, description=f"{_URL} `{{field}}` in the topic stands for that field's value."
    )
    key: str | None = Field(
        default=None,
        description="The field that is each message's key: Kafka's own, or else the header `key`.",
    )

    def compile(self, context: Context) -> Stage:
        return BrokerSink(self.label, context, self.broker(self.url, context, consumes=False), self.key)
