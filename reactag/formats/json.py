"""JSON: one array, with a record on each line."""

from reactag.component.items import Records
from reactag.component.stage import Transform
from reactag.formats.base import Encoded, Encoder, Format, Writable
from reactag.formats.jsonl import LinesAhead, json_lines


class Json(Format):
    takes = "records"

    def open(self, file: Writable) -> Encoder:
        return _Array(file)

    def ahead(self) -> Transform:
        return LinesAhead()


class _Array(Encoder):
    def __init__(self, file: Writable) -> None:
        self._file, self._count = file, 0

    def write(self, batch: Records | Encoded) -> None:
        items = json_lines(batch, self._count)[:-1].replace(b"\n", b",\n")
        self._file.write((b",\n" if self._count else b"[\n") + items)
        self._count += len(batch)

    def finish(self) -> None:
        self._file.write(b"\n]\n" if self._count else b"[]\n")
