"""Converts records to Arrow batches. The rows of `extract` get there with no Python object for any value."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain
from typing import Any

import pyarrow as pa

from reactag.component.items import Records, RowBatch
from reactag.errors import InputError
from reactag.formats.faults import located, misfit, other_zone, too_wide
from reactag.formats.schema import Shape
from reactag.kernel.output.columns import Misfit, pack, typed
from reactag.structs import dataclass

_TYPES = {
    "int": pa.int64(),
    "float": pa.float64(),
    "bool": pa.bool_(),
    "date": pa.date32(),
    "bytes": pa.binary(),
}


@dataclass
class _Cells:
    """A column whose values are still canonical texts."""

    length: int
    valid: bytes | None
    offsets: bytes
    texts: bytes
    inner: "list[_Cells]"


def schema_of(shape: Shape) -> pa.Schema:
    return pa.schema([(name, _type(column)) for name, column in shape.fields.items()])


def _type(shape: Shape) -> pa.DataType:
    """Return the Arrow type for a shape. It is text if no other can hold every value whole."""
    match shape.kind:
        case "list":
            return pa.list_(_type(shape.fields["item"]))
        case "map":
            return pa.map_(*map(_type, shape.fields["item"].fields.values()))
        case "record" if shape.fields:
            return pa.struct(schema_of(shape))
        case "decimal" if shape.digits + shape.scale <= shape.precision:
            return pa.decimal128(shape.precision, shape.scale)
        case "datetime":
            return pa.timestamp("us", None if shape.zoned is False else "UTC")
    return _TYPES.get(shape.kind, pa.string())


def shape_of(fields: Iterable[pa.Field]) -> Shape:
    """Return the shape that gives this schema. A type that reactag does not write counts as text."""
    return Shape("record", {field.name: _shape_of(field.type) for field in fields})


def _shape_of(type: pa.DataType) -> Shape:
    if pa.types.is_struct(type):
        return shape_of(type)
    if pa.types.is_map(type):
        return Shape("map", {"item": shape_of(type.field(0).type)}, is_declared=True)
    if pa.types.is_list(type):
        return Shape("list", {"item": _shape_of(type.value_type)})
    if pa.types.is_decimal128(type):
        return Shape(
            "decimal", digits=type.precision - type.scale, scale=type.scale, precision=type.precision
        )
    if pa.types.is_timestamp(type):
        return Shape("datetime", zoned=type.tz is not None)
    return Shape(next((kind for kind, each in _TYPES.items() if each == type), "str"))


def to_arrow(batch: Records, shape: Shape, schema: pa.Schema, before: int = 0) -> pa.RecordBatch:
    """Convert a batch that a `Spool` has given. An error counts from the `before` records before it."""
    whole = pa.struct(schema)

    def convert(part: Records) -> pa.RecordBatch:
        if isinstance(part, RowBatch):
            columns = iter(part.rows.columns())
            cells = _Cells(
                len(part), None, b"", b"", [_of_rows(each, columns) for each in shape.fields.values()]
            )
        else:
            cells = _of_values(whole, list(part.values()))
        return pa.RecordBatch.from_struct_array(_array(whole, shape, cells, ""))

    return located(convert, batch, before)


def _of_rows(shape: Shape, columns: Iterator[tuple[int, bytes, bytes, bytes, bytes]]) -> _Cells:
    count, valid, offsets, texts, lists = next(columns)
    repeats = shape.kind in ("list", "map")
    one = shape.fields["item"] if repeats else shape
    cells = _Cells(count, valid, offsets, texts, [_of_rows(inner, columns) for inner in one.fields.values()])
    return _Cells(len(lists) // 4 - 1, None, lists, b"", [cells]) if repeats else cells


def _of_values(type: pa.DataType, values: list[Any]) -> _Cells:
    from reactag.formats.cells import text_of

    if not type.num_fields and not pa.types.is_struct(type):
        return _Cells(len(values), *pack(values, bytes if type == pa.binary() else text_of), [])
    if pa.types.is_struct(type):  # the only text among records is that of an empty element
        values = [value if isinstance(value, dict) else None for value in values]
    valid, _, _ = pack(values, lambda _: "")
    if pa.types.is_map(type):
        values = [value and [{"key": key, "value": each} for key, each in value.items()] for value in values]
    if not pa.types.is_struct(type):
        offsets = array("i", accumulate((len(value or ()) for value in values), initial=0)).tobytes()
        items = _of_values(type.field(0).type, list(chain.from_iterable(filter(None, values))))
        return _Cells(len(values), valid, offsets, b"", [items])
    inner = [
        _of_values(field.type, column) for field, column in zip(type, _transposed(type, values), strict=True)
    ]
    return _Cells(len(values), valid, b"", b"", inner)


def _transposed(type: pa.StructType, records: list[Any]) -> Iterator[list[Any]]:
    """Yield the values of each field. In sparse records, only the fields that are there are visited."""
    if 4 * sum(map(len, filter(None, records))) >= type.num_fields * len(records):
        for name in (field.name for field in type):
            yield [record.get(name) if record else None for record in records]
        return
    present = defaultdict(list)
    for index, record in enumerate(records):
        for name, value in record.items() if record else ():
            present[name].append((index, value))
    for field in type:
        column = [None] * len(records)
        for index, value in present.get(field.name, ()):
            column[index] = value
        yield column


def _array(type: pa.DataType, shape: Shape, cells: _Cells, name: str, nullable: bool = True) -> pa.Array:
    # Older releases of pyarrow abort the process if a map's entries or keys have a validity bitmap.
    buffers: list[Any] = [cells.valid if nullable else None, cells.offsets, cells.texts]
    children = None
    if pa.types.is_list(type) or pa.types.is_map(type):
        buffers, children = (
            buffers[:2],
            [_array(type.field(0).type, shape.fields["item"], cells.inner[0], name, type.field(0).nullable)],
        )
    elif pa.types.is_struct(type):
        buffers, within = buffers[:1], name and f"{name}."
        children = [
            _array(field.type, column, inner, within + field.name, field.nullable)
            for field, column, inner in zip(type, shape.fields.values(), cells.inner, strict=True)
        ]
    elif type not in (pa.string(), pa.binary()):
        try:
            valid, offsets, texts = buffers
            digits, zoned = (shape.precision, shape.scale), shape.zoned is not False
            buffers = [valid, typed(shape.kind, cells.length, valid, offsets, texts, digits, zoned)]
        except Misfit as error:
            raise _misfit(name, shape, error.args[1]) from None
    wrapped = [None if buffer is None else pa.py_buffer(buffer) for buffer in buffers]
    return pa.Array.from_buffers(type, cells.length, wrapped, children=children)


def _misfit(name: str, shape: Shape, text: str) -> InputError:
    match shape.kind:
        case "int":
            return too_wide(name, text)
        case "datetime":
            return other_zone(name, text, shape.zoned is not False)
        case "decimal":
            problem = f"but a decimal keeps {shape.precision - shape.scale} digits before its point"
            problem += f" and {shape.scale} after it"
            return misfit(name, text, problem, "use `type: str`, or `type: float` if it may be rounded")
    return misfit(name, text, f"which is not of type {shape.kind}")
