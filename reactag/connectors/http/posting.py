"""`write` to `http(s)://`: each POST's body is a whole file of the chosen format.

Records go as many to a request as have gathered. XML goes as one request for each message or input.
"""

import io
from typing import TYPE_CHECKING, Any

from reactag.component.options import Context, OptionError
from reactag.component.receipts import MessageOutput
from reactag.component.sink import Sink, Target
from reactag.connectors.base.extras import require
from reactag.connectors.base.urls import reason
from reactag.connectors.files.compressing import Compressed
from reactag.connectors.files.destinations import Borrowed
from reactag.connectors.write import Write
from reactag.errors import Error, InputError, Retry
from reactag.formats.messages import has_content, rendered
from reactag.log import redact

if TYPE_CHECKING:
    import httpx

_REFUSALS = frozenset({400, 409, 413, 422})
"""These speak of the body. Any other status speaks of the server or of our set-up, so nothing is given up."""
_CODINGS = {".gz": "gzip", ".zst": "zstd"}
_MOST_REDIRECTS = 10


class PostSink(Sink):
    heeds = frozenset({"format", "token"})
    atomic = False
    may_hang = True
    durable_when = "when the server has answered 2xx"

    def __init__(self, step: Write, context: Context) -> None:
        super().__init__(step.label, context)
        require("httpx", "http", "writing over HTTP")
        self.url, self.format, self.compression = str(step.target), step.format_for(context), step.compression
        if not self.url.partition("://")[2].partition("/")[0]:
            raise OptionError("target", "the URL has no host")
        if step.compression and step.compression not in _CODINGS:
            raise OptionError("target", f"HTTP has no coding for {step.compression}", "use .gz or .zst")
        self.headers = {"Content-Type": self.format.media_type}
        if step.compression:
            self.headers["Content-Encoding"] = _CODINGS[step.compression]
        self.token = step.token.get_secret_value().strip() if step.token else None
        if self.token:
            if not (self.token.isascii() and self.token.isprintable()):
                raise OptionError("token", "a token may have only printable ASCII")
            self.headers["Authorization"] = f"Bearer {self.token}"

    def start(self, shared: dict[str, Any]) -> Target:
        return _Posts(self)


class _Posts(Target):
    def __init__(self, sink: PostSink) -> None:
        self._sink, self.groups = sink, sink.context.kind == "records"
        self._client: httpx.Client | None = None

    def encode(self, message: MessageOutput) -> list[Any]:
        return message.batches if has_content(message.batches) else []

    def write(self, chunks: list[Any]) -> None:
        import httpx

        from reactag.connectors.http.download import PASSING, retry_after

        url = redact(self._sink.url)
        try:
            response = self._post(self._body(chunks))
        except httpx.TransportError as error:
            raise Retry(f"cannot post to {url}: {reason(error)}") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise Error(f"cannot post to {url}: {reason(error)}") from None
        status = f"{url} said {response.status_code} {response.reason_phrase}"
        if response.status_code in _REFUSALS:
            raise InputError(status, text=self._excerpt(response.text))
        if response.status_code in PASSING:
            raise Retry(status, retry_after(response.headers))
        if response.is_redirect and "Location" in response.headers:
            raise Error(f"{status}\nhint: it points to {redact(response.headers['Location'])}")
        if not response.is_success:
            raise Error(status)

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    def _body(self, batches: list[Any]) -> bytes:
        body = rendered(self._sink.format, batches)
        if not self._sink.compression:
            return body
        file = Compressed(Borrowed(buffer := io.BytesIO()), self._sink.compression)
        file.write(body)
        file.finish()
        return buffer.getvalue()

    def _post(self, body: bytes) -> "httpx.Response":
        """Only 307 and 308 are followed, as the others turn a POST into a GET that has no body.

        httpx leaves the token out for another origin. Nothing is sent in the clear that was meant for TLS.
        """
        import httpx

        from reactag.connectors.http.download import TIMEOUT

        self._client = self._client or httpx.Client(timeout=TIMEOUT)
        response = self._client.post(self._sink.url, content=body, headers=self._sink.headers)
        for _ in range(_MOST_REDIRECTS):
            request = response.next_request
            if not request or response.status_code not in (307, 308):
                break
            if response.url.scheme == "https" != request.url.scheme:
                break
            response = self._client.send(request)
        return response

    def _excerpt(self, text: str) -> str:
        """Return the start of a response, without the token, as some servers repeat the request's headers."""
        return redact(
            " ".join((text.replace(self._sink.token, "***") if self._sink.token else text)[:300].split())
        )
