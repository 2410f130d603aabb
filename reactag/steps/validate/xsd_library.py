"""libxml2's validator for XML Schema, reached in one of two ways that give the same faults.

Where lxml's library shows libxml2's functions, the kernel calls the validator directly. Elsewhere, as on
Windows, each tag is written out again for a validating parser of lxml's, which is many times slower.
"""

import ctypes
import os
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, Protocol

from lxml import etree

from reactag.grammars.schema.xsd_files import SchemaFile, copied, located
from reactag.kernel.batch.batch import Batch, Builder, Kind
from reactag.kernel.output.xml import Writer
from reactag.kernel.schema import validation
from reactag.reading.dtd.loader import LXML_LOCK


class Fault(NamedTuple):
    at: int
    """The position in its batch of the event at which it showed."""
    line: int
    element: str
    message: str


class Validation(Protocol):
    def feed(self, batch: Batch, /) -> Sequence[tuple[int, int, str, str]]: ...
    def reset(self) -> None: ...


def compile_schema(files: Sequence[SchemaFile], record: str | None = None) -> Callable[[], Validation]:
    """Returns a function that starts a validation. With `record`, an element of that name may be the root."""
    with copied(files, record) as path, LXML_LOCK:
        if is_linked():
            if compiled := validation.CompiledSchema(os.fsencode(path)):
                return partial(validation.Validation, compiled)
            raise located(files, *(compiled.complaints or [(0, "libxml2 refuses it", "", 0)])[0][1:])
        try:
            return partial(_Reparsing, etree.XMLSchema(file=str(path)))
        except etree.XMLSchemaParseError as error:
            first = next((each for each in error.error_log if each.level_name != "WARNING"), None)
            place = (first.message, first.filename, first.line) if first else (str(error), "", 0)
            raise located(files, *place) from None


@cache
def is_linked() -> bool:
    try:
        library = ctypes.CDLL(etree.__file__)
        validation.link(
            [ctypes.cast(library[name], ctypes.c_void_p).value or 0 for name in validation.FUNCTIONS]
        )
    except (OSError, AttributeError):
        return False
    return True


class _Idle:
    """A parser target that builds nothing."""

    def close(self) -> None:
        pass


class _Reparsing:
    def __init__(self, schema: etree.XMLSchema) -> None:
        self._schema = schema
        self.reset()

    def reset(self) -> None:
        idle: Any = _Idle()
        self._parser = etree.XMLParser(
            schema=self._schema, target=idle, huge_tree=True, resolve_entities=False
        )
        self._writer, self._seen = Writer(), 0
        self._open: list[tuple[int, str]] = []

    def feed(self, batch: Batch) -> list[Fault]:
        faults = []
        for at, (kind, name, _, line, _), piece in _pieces(batch):
            if kind == Kind.OPEN:
                self._open.append((line, batch.names[name].written))
            if self._open:
                self._parser.feed(self._writer.write(piece))
                log = self._parser.feed_error_log
                new = (each for each in list(log)[self._seen :] if each.domain_name == "SCHEMASV")
                faults += [
                    Fault(at, *self._open[-1], each.message) for each in new if each.level_name != "WARNING"
                ]
                self._seen = len(log)
            if kind == Kind.CLOSE and self._open.pop() and not self._open:
                self.reset()
        return faults


def _pieces(batch: Batch) -> Iterator[tuple[int, tuple[int, int, bytes, int, int], Batch]]:
    """Gives each tag and text alone, with a comment after it so that the parser cannot wait for more."""
    builder, events, at = Builder(batch.names), [*batch, None], 0
    for event, following in zip(batch, events[1:], strict=True):
        if not builder.nbytes:
            first = event
        builder.add(*event)
        if following is None or following[0] != Kind.ATTRIBUTE:
            size = builder.nbytes
            builder.add(Kind.COMMENT)
            yield at, first, builder.take()
            at += size
