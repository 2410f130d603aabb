"""`write` to `http(s)://`: each POST's body is a whole file of the chosen format.

Records go as many to a request as have gathered. XML goes as one request for each message or input.
"""

from functools import partial
from typing import TYPE_CHECKING, Any

from reactag.component.options import Context, OptionError
from reactag.component.receipts import MessageOutput
from reactag.component.stage import Ports
from reactag.connectors.base.backoff import Unavailable
from reactag.connectors.base.durable import BlockingStore, DurableSink
from reactag.connectors.base.extras import require
from reactag.connectors.base.urls import reason
from reactag.connectors.files.serving import has_content, rendered
from reactag.errors import Error, InputError
from reactag.formats.base import Format
from reactag.formats.lines import name_of
from reactag.log import redact

if TYPE_CHECKING:
    import httpx

    from reactag.connectors.write import Write

_REFUSALS = frozenset({400, 409, 413, 422})
"""These speak of the body. Any other status speaks of the server or of our set-up, so nothing is given up."""
_MEDIA_TYPES = {
    "xml": "application/xml",
    "jsonl": "application/x-ndjson",
    "json": "application/json",
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "parquet": "application/vnd.apache.parquet",
}
_CODINGS = {".gz": "gzip", ".zst": "zstd"}


class PostSink(DurableSink):
    options = frozenset({"format", "token", "root", "encoding", "escape_formulas"})
    may_hang = True

    def __init__(self, step: "Write", context: Context) -> None:
        require("httpx", "http", "writing over HTTP")
        format = step.format_for(context.kind)(step, context)
        if not str(step.target).partition("://")[2].partition("/")[0]:
            raise OptionError("target", "the URL has no host")
        if step.compression and step.compression not in _CODINGS:
            raise OptionError("target", f"HTTP has no coding for {step.compression}", "use .gz or .zst")
        headers = {"Content-Type": _MEDIA_TYPES[name_of(format)]}
        if step.compression:
            headers["Content-Encoding"] = _CODINGS[step.compression]
        if step.token:
            token = step.token.get_secret_value().strip()
            if not (token.isascii() and token.isprintable()):
                raise OptionError("token", "a token may have only printable ASCII")
            headers["Authorization"] = f"Bearer {token}"
        store = partial(_Posts, format, headers)
        super().__init__(step.label, context, store, "when the server has answered 2xx")


class _Posts(BlockingStore[list[Any]]):
    def __init__(self, format: Format, headers: dict[str, str], ports: Ports) -> None:
        super().__init__(ports)
        self._format, self._headers, self._url = format, headers, str(format.step.target)
        self.groups = format.takes == "records"
        self._client: httpx.Client | None = None

    def encode(self, parcel: MessageOutput) -> list[Any]:
        return parcel.batches if has_content(parcel, self._format.takes) else []

    def write(self, group: list[list[Any]]) -> None:
        import httpx

        from reactag.connectors.http.download import LONGEST_DELAY, PASSING, TIMEOUT

        self._client = self._client or httpx.Client(timeout=TIMEOUT, headers=self._headers)
        body = rendered(self._format, [batch for batches in group for batch in batches])
        try:
            response = self._client.post(self._url, content=body)
        except httpx.TransportError as error:
            raise Unavailable(f"cannot post to {redact(self._url)}: {reason(error)}") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise Error(f"cannot post to {redact(self._url)}: {reason(error)}") from None
        status = f"{redact(self._url)} said {response.status_code} {response.reason_phrase}"
        if response.status_code in _REFUSALS:
            raise InputError(status, text=self._excerpt(response.text))
        if response.status_code in PASSING:
            delay = response.headers.get("Retry-After", "")
            raise Unavailable(status, min(int(delay), LONGEST_DELAY) if delay.isdecimal() else 0)
        if not response.is_success:
            raise Error(status)

    def _excerpt(self, text: str) -> str:
        """Some servers repeat the request's headers."""
        if token := self._format.step.token:
            text = text.replace(token.get_secret_value().strip(), "***")
        return redact(" ".join(text[:300].split()))

    def disconnect(self) -> None:
        if self._client:
            self._client.close()
            self._client = None
