"""The step `reply`, which makes a request's output its response.

It only leaves the response with the request. The listener sends that when every sink has signed for the
message, and so only once the other sinks have made their output durable.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from reactag.component.declaration import Field
from reactag.component.envelope import Envelope
from reactag.component.options import Context, OptionError, Step
from reactag.component.receipts import Answering, MessageOutput, Packer
from reactag.component.registry import FORMATS
from reactag.component.stage import Explanation, Ports, Process, Stage
from reactag.component.user_errors import as_error
from reactag.connectors.base.source import Serving
from reactag.errors import Error, InputError, SpecError
from reactag.formats.base import Format, FormatOptions, choose_format
from reactag.formats.messages import has_content, rendered

_CHEAP = 64 << 10
"""Output of fewer bytes is encoded on the event loop, as that is quicker than calling a thread."""


class Request(Envelope):
    """The envelope of an HTTP request, with a place for its response."""

    __slots__ = ("response",)

    def __init__(self, path: str, time: float, headers: list[tuple[bytes, bytes]]) -> None:
        self.subject, self.key, self.time, self.headers = path, None, time, _Headers(headers)
        self.response: tuple[bytes, bytes] | None = None
        """Its media type and its body."""


class _Headers(Mapping[str, str]):
    """Decodes the headers only if they are asked for. Those that come twice are joined with commas."""

    def __init__(self, raw: list[tuple[bytes, bytes]]) -> None:
        self._raw = raw

    def __getitem__(self, name: str) -> str:
        wanted = name.lower().encode(errors="replace")
        if not (values := [value for key, value in self._raw if key == wanted]):
            raise KeyError(name)
        try:
            return b", ".join(values).decode()
        except UnicodeDecodeError:
            return b", ".join(values).decode("latin-1")

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(key.decode("latin-1") for key, _ in self._raw))

    def __len__(self) -> int:
        return len({key for key, _ in self._raw})


class Reply(Step):
    """Sends each HTTP request's output back as its response, once the other sinks' output is durable."""

    name = "reply"
    takes = "either"
    gives = "nothing"

    format: str | None = Field(
        default=None,
        kw_only=False,
        description="By default events become XML, and records JSON Lines.",
        json_schema_extra={"enum": [*FORMATS.built_in]},
    )
    root: str | None = Field(default=None, description="For XML: an element to wrap the output in.")
    element: str | None = Field(default=None, description="For records as XML: the element of each.")

    def compile(self, context: Context) -> Stage:
        source = context.upstream[0] if context.upstream else None
        if not (isinstance(source, Serving) and source.takes_replies):
            raise SpecError("`reply` answers requests, so its flow must start with `listen: http://...`")
        options = FormatOptions(
            kind=context.kind,
            columns=context.columns,
            namespaces=context.namespaces,
            label=self.label,
            root=self.root,
            element=self.element,
            per_input=True,
        )
        is_xml = context.kind == "events" or bool(self.root or self.element)
        format = choose_format(self.format or ("xml" if is_xml else "jsonl"), options)
        for option in sorted({name for name in ("root", "element") if getattr(self, name)} - format.heeds):
            raise OptionError(option, f"`{option}` means nothing for this format")
        return _Responder(self.label, format, context, f"the responses of `{source.label}`")


class _Responder(Process, Answering):
    def __init__(self, label: str, format: Format, context: Context, destination: str) -> None:
        self._label, self._format, self._context, self.destination = label, format, context, destination
        self._takes_records = context.kind == "records"
        charset = "; charset=utf-8" * format.media_type.startswith("text/")
        self._media_type = f"{format.media_type}{charset}".encode()

    def explain(self) -> Explanation:
        return Explanation(memory="document", holds="a request's output until the request ends")

    async def run(self, ports: Ports) -> None:
        (inlet,), packer = ports.inputs, Packer(self._context.limits, self._label)
        async for first in inlet:
            for output in filter(None, map(packer.add, [first, *inlet.ready()])):
                if output.nbytes < _CHEAP:
                    self.answer(output)
                else:
                    self._sign(output, await ports.call(self._respond, output))
        if rest := packer.rest():
            self.answer(rest)

    def answer(self, output: MessageOutput) -> None:
        self._sign(output, self._respond(output))

    def _sign(self, output: MessageOutput, refusal: Error | None) -> None:
        if refusal:
            output.receipt.refuse(refusal, self._label)
        output.receipt.vote()
        output.receipt.sign()

    def _respond(self, output: MessageOutput) -> Error | None:
        """Leave the response with the request, or return why there can be none."""
        try:
            if isinstance(request := output.origin.envelope, Request) and not output.receipt.error:
                request.response = self._media_type, self._body(output.batches)
        except Exception as error:  # whatever it is, it would come again with this request
            if isinstance(refusal := as_error(error), InputError):
                refusal.source = refusal.source or output.origin.source
            return refusal
        return None

    def _body(self, batches: list[Any]) -> bytes:
        format = self._format
        if format.appendable and not format.tabular:
            try:
                return b"".join([format.header().data, *(format.encode(batch).data for batch in batches)])
            except (InputError, ValueError, TypeError):  # the usual way finds the record at fault
                pass
        return rendered(format, batches) if self._takes_records or has_content(batches) else b""
