"""The entries that a resumable run's files are made of, and batches of output as such entries.

An entry is a line of JSON, raw bytes and a checksum, which any later release can read.
docs/internals/resume-format.md gives the format.
"""

import json
import os
import pickle
from array import array
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, datetime, timezone
from decimal import Decimal
from io import BytesIO
from math import isfinite
from typing import IO, Any, NamedTuple
from zlib import crc32

from reactag.component.items import Column, RowBatch, SpreadBatch, Values
from reactag.errors import Error
from reactag.formats.base import Chunk
from reactag.formats.schema import Shape
from reactag.kernel.batch.batch import Batch, Builder, Kind
from reactag.kernel.batch.names import Names
from reactag.kernel.output.rows import rows_of
from reactag.parallel.plan.splits import Written


class Entry(NamedTuple):
    kind: str
    head: dict[str, Any]
    payloads: Sequence[bytes] = ()


def framed(entries: Iterable[Entry]) -> Iterator[bytes]:
    for kind, head, payloads in entries:
        sizes = list(map(len, payloads))
        yield (line := json.dumps({"kind": kind, **head, "payloads": sizes}, default=str).encode() + b"\n")
        yield from payloads
        yield _seal(line, payloads)


def read_entries(file: IO[bytes]) -> Iterator[Entry]:
    """Yield the entries of a file. Raise `ValueError` if it is damaged."""
    while line := file.readline():
        try:
            head = json.loads(line)
            payloads = list(map(file.read, head.pop("payloads")))
        except (ValueError, LookupError, TypeError, AttributeError):
            raise ValueError("it is damaged") from None
        if file.readline(16) != _seal(line, payloads):
            raise ValueError("it is damaged")
        yield Entry(head.pop("kind"), head, payloads)


def _seal(line: bytes, payloads: Sequence[bytes]) -> bytes:
    """Return the checksum. It covers the line too, where one wrong digit would repeat or lose a block."""
    total = crc32(line)
    for payload in payloads:
        total = crc32(payload, total)
    return b"%08x\n" % total


class Unstorable(Error):
    """A record is, or holds, what cannot be written down."""


def of_batch(batch: Any) -> Entry:
    match batch:
        case Chunk():
            return Entry("encoded", {"records": batch.records, "tally": batch.tally}, [batch.data])
        case Written():
            head = {"name": batch.name, "records": batch.records, "tally": batch.tally}
            return Entry("written", head | {"shape": batch.shape and _of_shape(batch.shape)}, batch.tags)
        case bytes():
            return Entry("bytes", {}, [batch])
        case RowBatch() | SpreadBatch():
            fields, *buffers = batch.rows.contents()
            return Entry(
                "rows" if isinstance(batch, RowBatch) else "spread", {"fields": _of_fields(fields)}, buffers
            )
        case Batch():
            return _of_events(batch)
    return Entry("values", {}, [json.dumps([of_value(value) for value in batch.values()]).encode()])


def to_batch(entry: Entry) -> Any:
    kind, head, payloads = entry
    match kind:
        case "encoded":
            return Chunk(payloads[0], head["records"], head["tally"])
        case "written":
            tags, shape = (payloads[0], payloads[1]), head["shape"] and _to_shape(head["shape"])
            return Written(os.path.basename(head["name"]), head["records"], head["tally"], tags, shape)
        case "bytes":
            return payloads[0]
        case "rows":
            return RowBatch(rows_of(_to_fields(head["fields"]), *payloads))
        case "spread":
            return SpreadBatch(rows_of(_to_fields(head["fields"]), *payloads))
        case "events":
            return _to_events(payloads[0])
        case "values":
            return Values(to_values(payloads[0]), nbytes=4 * len(payloads[0]))
    raise ValueError(f"`{kind}` is no kind of entry")


def _of_fields(columns: Sequence[Column]) -> list[object]:
    """A mapping is stored as a list of records, with "mapping" or "spread" for its type."""
    return [
        [
            each.name,
            "spread" if each.is_spread else "mapping" if each.is_mapping else each.type,
            each.many,
            each.fields and _of_fields(each.fields),
            *(each.digits or ()),
        ]
        for each in columns
    ]


_SHAPE = ("kind", "digits", "scale", "precision", "zoned", "is_blank", "is_declared")


def _of_shape(shape: Shape) -> list[object]:
    return [
        *(getattr(shape, key) for key in _SHAPE),
        {name: _of_shape(it) for name, it in shape.fields.items()},
    ]


def _to_shape(stored: list[Any]) -> Shape:
    fields = {name: _to_shape(inner) for name, inner in stored[-1].items()}
    return Shape(**dict(zip(_SHAPE, stored[:-1], strict=True)), fields=fields)


def _to_fields(fields: list[Any]) -> tuple[Column, ...]:
    return tuple(_to_field(*field) for field in fields)


def _to_field(name: str, type: Any, many: bool, inner: Any, *digits: int) -> Column:
    if type in ("mapping", "spread"):
        return Column(name, "str", many, _to_fields(inner), is_mapping=True, is_spread=type == "spread")
    return Column(
        name, type, many, inner and _to_fields(inner), digits=(digits[0], digits[1]) if digits else None
    )


_INHERITED = 0x40000000


def _of_events(batch: Batch) -> Entry:
    events, names = [], batch.names
    for kind, name, data, line, offset in batch:
        content: object
        if kind == Kind.OPEN:
            content = [[names[each & ~_INHERITED], bool(each & _INHERITED)] for each in array("I", data)]
        else:
            content = data.decode(errors="surrogateescape")
        events.append([Kind(kind).name.lower(), names[name] if name else None, content, line, offset])
    return Entry("events", {}, [json.dumps(events).encode()])


def _to_events(payload: bytes) -> Batch:
    builder = Builder(names := Names())
    for kind, name, content, line, offset in json.loads(payload):
        if kind == "open":
            data = array("I", [names.intern(*each) | _INHERITED * flag for each, flag in content]).tobytes()
        else:
            data = content.encode(errors="surrogateescape")
        builder.add(Kind[kind.upper()], names.intern(*name) if name else 0, data, line, offset)
    return builder.take()


def of_value(value: Any) -> object:
    """Return a value for JSON. What JSON would not give back exactly becomes `{"$": [tag, content]}`."""
    kind = type(value)
    if value is None or kind in (str, int, bool) or (kind is float and isfinite(value)):
        return value
    if kind is list:
        return [of_value(each) for each in value]
    if kind is dict and all(type(key) is str and key != "$" for key in value):
        return {key: of_value(each) for key, each in value.items()}
    return {"$": _tagged(value)}


def _tagged(value: Any) -> tuple[str, object]:
    kind = type(value)
    if kind in (float, Decimal, date) or (kind is datetime and isinstance(value.tzinfo, timezone | None)):
        return kind.__name__.lower(), str(value)
    if kind is tuple:
        return "tuple", of_value(list(value))
    if kind is dict:
        return "dict", of_value(list(map(list, value.items())))
    if kind is bytes:
        return "bytes", b64encode(value).decode()
    if (kind.__module__, kind.__name__) == ("lxml.etree", "_Element"):
        from lxml import etree

        return "element", [etree.tostring(value, encoding="unicode", with_tail=False), value.tail]
    return "pickle", b64encode(_pickled(value)).decode()


def _pickled(value: object) -> bytes:
    """Pickle a value. Its class may be a script's, but not reactag's, which a release may change."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, each: object) -> Any:
            if isinstance(each, type) and each.__module__.partition(".")[0] == "reactag":
                raise TypeError(f"`{each.__name__}` is reactag's own")
            return super().reducer_override(each)

    try:
        Pickler(file := BytesIO(), protocol=5).dump(value)
    except Exception as error:
        raise Unstorable(
            f"a record with a `{type(value).__name__}` cannot be kept for resuming: {error}"
        ) from None
    return file.getvalue()


def _element(content: list[Any]) -> object:
    from lxml import etree

    element = etree.fromstring(content[0], etree.XMLParser(huge_tree=True))
    element.tail = content[1]
    return element


_UNTAG: dict[str, Callable[[Any], object]] = {
    "float": float,
    "decimal": Decimal,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "tuple": tuple,
    "dict": dict,
    "bytes": b64decode,
    "element": _element,
    "pickle": lambda text: pickle.loads(b64decode(text)),
}


def to_values(payload: bytes) -> Any:
    def untag(found: dict[str, Any]) -> object:
        return _UNTAG[found["$"][0]](found["$"][1]) if "$" in found else found

    return json.loads(payload, object_hook=untag)
