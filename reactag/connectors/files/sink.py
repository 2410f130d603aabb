"""The sink for whatever is a file: local, remote or a stream; one for the run, or one for each input."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from reactag.component.items import Begin
from reactag.component.options import Context
from reactag.component.sink import Output, Sink
from reactag.component.stage import Explanation, Transform
from reactag.connectors.base.urls import reason, scheme_of
from reactag.connectors.files import destinations
from reactag.connectors.files.destinations import COMPRESSIONS, Destination
from reactag.errors import Error, InputError
from reactag.formats.base import Encoder, Format
from reactag.log import redact

if TYPE_CHECKING:
    from reactag.connectors.write import Write


class ClosedPipe(Error, BrokenPipeError):
    """Whoever was reading the output has gone, as `head` does."""


class FileSink(Sink):
    def __init__(self, step: "Write", context: Context, format: Format) -> None:
        self.step, self.context, self.format = step, context, format
        self.target = step.target if isinstance(step.target, str) else None
        self.remote = scheme_of(self.target) is not None
        self.may_hang = step.is_stream
        if self.target in ("-", "/dev/stdout"):
            self.destination = "stdout"
        elif self.target and self.target != "/dev/null":
            self.destination = (
                redact(self.target) if self.remote else str(context.path(self.target).resolve())
            )

    def explain(self) -> Explanation:
        return self.format.explain()

    def ahead(self) -> Transform | None:
        return self.format.ahead()

    def open(self) -> Output:
        return _Files(self)

    def create(self, target: str | None) -> Destination:
        if target is None:
            return destinations.Borrowed(self.step.target)
        if target in ("-", "/dev/stdout"):
            return destinations.standard_output()
        plain = destinations.Remote(target) if self.remote else destinations.local(self.context.path(target))
        return destinations.Compressed(plain, self.step.compression) if self.step.compression else plain


def name_of(source: str) -> str:
    """What `{name}` stands for. It is never a path, whatever a source is called."""
    path = PurePath(source.partition("?")[0] if scheme_of(source) else source.strip("<>"))
    stem = PurePath(path.stem).stem if path.suffix.lower() in COMPRESSIONS else path.stem
    return stem if stem.strip(".") else "_"


class _Files(Output):
    """A file stays open until the next input begins, for what a step gives only at the very end."""

    def __init__(self, sink: FileSink) -> None:
        self._sink, self._target = sink, sink.target
        self._per_input = "{name}" in (sink.target or "")
        self._files: dict[str | None, tuple[Destination, str]] = {}
        self._encoder: Encoder | None = None
        if not self._per_input:
            try:
                self._open("")
            except BaseException:
                self.release()
                raise

    def begin(self, boundary: Begin) -> None:
        if self._per_input and self._sink.target:
            self.close()
            self._target = self._sink.target.replace("{name}", name_of(boundary.source))
            if self._target in self._files:
                message = f"its output would replace that of {self._files[self._target][1]}"
                raise InputError(f"{message}, in {redact(self._target)}", boundary.source)
            self._open(boundary.source)

    def write(self, batch: Any) -> None:
        if self._encoder is None:
            raise Error("`{name}` has no meaning here, as this output comes from no one source")
        with self._writing():
            self._encoder.write(batch)

    def close(self) -> None:
        if self._encoder:
            with self._writing():
                self._encoder.finish()
                self._files[self._target][0].finish()
            self._encoder.release()
            self._encoder = None

    def publish(self) -> None:
        for target, (file, _) in self._files.items():
            self._target = target
            with self._writing():
                file.back_up()
                file.publish()

    def withdraw(self) -> None:
        for file, _ in self._files.values():
            file.withdraw()

    def release(self) -> None:
        if self._encoder:
            self._encoder.release()
        for file, _ in self._files.values():
            file.release()

    def _open(self, source: str) -> None:
        with self._writing():
            file = self._sink.create(self._target)
            self._files[self._target] = file, source
            self._encoder = self._sink.format.open(file)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        name = "stdout" if self._target == "-" else redact(self._target or "the file")
        try:
            yield
        except InputError as error:
            error.source = error.source or self._files[self._target][1] or None
            raise
        except BrokenPipeError:
            raise ClosedPipe(f"cannot write {name}: its reader has gone") from None
        except Exception as error:  # each remote file system has exceptions of its own
            if isinstance(error, Error) or not (isinstance(error, OSError) or self._sink.remote):
                raise
            raise Error(f"cannot write {name}: {reason(error)}") from error
