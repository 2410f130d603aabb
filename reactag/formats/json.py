"""JSON: one array, with a record on each line. Its chunks are JSON Lines, which get their commas here."""

from reactag.formats.base import Assembler, Chunk, Writable
from reactag.formats.jsonl import JsonLines


class Json(JsonLines):
    media_type = "application/json"
    appendable = False

    def assemble(self, file: Writable) -> Assembler:
        return _Array(self, file)


class _Array(Assembler):
    def add(self, chunk: Chunk) -> None:
        if chunk.records:
            self.file.write((b",\n" if self.count else b"[\n") + chunk.data[:-1].replace(b"\n", b",\n"))

    def finish(self) -> None:
        self.file.write(b"\n]\n" if self.count else b"[]\n")
