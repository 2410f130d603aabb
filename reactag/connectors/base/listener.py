"""What the HTTP and TCP servers of `listen` have in common: options, sockets, tokens and TLS."""

import socket
import ssl
from hashlib import sha256
from hmac import compare_digest
from ipaddress import ip_address
from typing import Literal
from urllib.parse import unquote, urlsplit

from reactag import log
from reactag.component.declaration import Field, SecretStr
from reactag.component.options import Context, OptionError
from reactag.component.service import Listening, Tally
from reactag.component.stage import Parser
from reactag.connectors.base.intake import Intake
from reactag.connectors.base.source import MessageSource, Serving
from reactag.connectors.base.tls import Tls
from reactag.connectors.base.urls import reason
from reactag.errors import Error

BACKLOG = 2048
HANDSHAKE_SECONDS = 10.0


class ListenOptions(Serving):
    """The options of `listen`."""

    url: str = Field(kw_only=False, description="`http://HOST:PORT[/PATH]` or `tcp://HOST:PORT`.")
    each: str | None = Field(
        default=None,
        description="For TCP: the elements that are messages, under a root that need never close. "
        "By default each document is one.",
    )
    token: SecretStr | None = Field(
        default=None,
        description="What a client must send: over HTTP as `Authorization: Bearer TOKEN`, "
        "and over TCP as its first line.",
    )
    tls: Tls | None = Field(default=None, description="`cert` and `key`, and `ca` to check clients too.")
    auth: Literal["none"] | None = Field(
        default=None, description="`none` lets it face the network with neither `token` nor `tls`."
    )
    connections: int = Field(default=512, gt=0, description="How many clients may be connected at once.")
    idle: float = Field(default=60, gt=0, description="Seconds of silence after which a client is dropped.")


class Listener(MessageSource, Listening):
    def __init__(self, step: ListenOptions, context: Context, parser: Parser | None = None) -> None:
        super().__init__(step, context, parser)
        self.step = step
        try:
            self.address = address_of(step.url)
        except ValueError as error:
            raise OptionError("url", str(error)) from None
        self.path = unquote(urlsplit(step.url).path).rstrip("/")
        _check_access(step, self.address[0])
        self.ssl = step.tls.context(context, server=True) if step.tls else None
        self._digest = sha256(step.token.get_secret_value().strip().encode()).digest() if step.token else None

    def accepts(self, token: bytes) -> bool:
        """Return whether this is the token. Digests are compared, so timing reveals not even its length."""
        return self._digest is None or compare_digest(sha256(token.strip()).digest(), self._digest)

    async def bind(self, intake: Intake) -> socket.socket:
        """Return the socket to listen on, which a daemon keeps open from one run to the next."""
        if self.ssl:
            self.ssl.sslobject_class = _counting_failures(intake.service.tally, self.label)
        kept = intake.service.sockets
        if kept is None:
            bound = await intake.ports.call(bind, self.address)
        else:
            if self.address not in kept:
                kept[self.address] = await intake.ports.call(bind, self.address)
            bound = kept[self.address].dup()
        log.info("listening", step=self.label, port=bound.getsockname()[1])
        return bound


def _counting_failures(tally: Tally, step: str) -> type[ssl.SSLObject]:
    """Return a class of TLS connection that reports failed handshakes, as asyncio tells nobody of them."""

    class Connection(ssl.SSLObject):
        def do_handshake(self) -> None:
            try:
                super().do_handshake()
            except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
                raise
            except ssl.SSLError as error:
                tally.tls_failures += 1
                log.warning("a TLS handshake failed", step=step, reason=error.reason or str(error))
                raise

    return Connection


def address_of(url: str) -> tuple[str, int]:
    parts = urlsplit(url)
    if parts.username or parts.query:
        raise ValueError("it should have no password and no query: give a secret as `token`")
    try:
        if parts.hostname and parts.port is not None:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError("it should name a host and a port, such as 127.0.0.1:8080")


def bind(address: tuple[str, int]) -> socket.socket:
    host, port = address
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        bound = socket.create_server(address, family=family, backlog=BACKLOG)
    except OSError as error:
        raise Error(f"cannot listen on {host}:{port}: {reason(error).partition(' (while')[0]}") from None
    # asyncio turns Nagle's algorithm off only on a socket that knows its protocol.
    return socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP, bound.detach())


def _check_access(step: ListenOptions, host: str) -> None:
    if step.token is not None and not step.token.get_secret_value().strip():
        raise OptionError("token", "the token is empty")
    if step.auth and step.token:
        raise OptionError("auth", "`auth: none` and `token` contradict each other")
    if not (step.token or step.tls or step.auth or _is_loopback(host)):
        message = f"{host} faces the network, and there is neither `token` nor `tls`"
        raise OptionError("url", message, "give one of them, listen on 127.0.0.1, or say `auth: none`")


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
