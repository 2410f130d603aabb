"""What came with a message besides its body. Paths read it with `message(NAME)`."""

from collections.abc import Mapping
from time import gmtime, strftime

NAMES = ("subject", "key", "time")
HEADER = "header:"


class Envelope:
    """`time` is in seconds since 1970: when the message was sent, if that is known, or else when it came."""

    __slots__ = ("headers", "key", "subject", "time")

    is_file = False
    """Whether the message is a file, which has a name of its own and may have any size."""

    def __init__(
        self,
        subject: str | None = None,
        key: str | None = None,
        time: float | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        self.subject, self.key, self.time = subject, key, time
        self.headers: Mapping[str, str] = {} if headers is None else headers

    def value(self, name: str) -> str | None:
        """Return the text of `message(name)`, or None if the message has no such thing."""
        if name == "time":
            return None if self.time is None else _iso(self.time)
        if name.startswith(HEADER):
            return self._header(name.removeprefix(HEADER))
        return {"subject": self.subject, "key": self.key}.get(name)

    def _header(self, name: str) -> str | None:
        """Prefer the exact spelling, since some brokers tell names apart by their case."""
        if (exact := self.headers.get(name)) is not None:
            return exact
        return next((text for key, text in self.headers.items() if key.lower() == name.lower()), None)


def _iso(time: float) -> str:
    seconds, microseconds = divmod(round(time * 1e6), 1_000_000)
    return f"{strftime('%Y-%m-%dT%H:%M:%S', gmtime(seconds))}.{microseconds:06}Z"
