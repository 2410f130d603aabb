"""Describes the type of each column of a table. `inference` finds the types that nobody has declared."""

from collections.abc import Iterator, Sequence

from reactag.component.items import Column
from reactag.structs import dataclass, field, replace

PRECISION = 38
"""The most digits in a decimal that the readers of Parquet agree on."""
DECLARED_SCALE = 18

_KINDS = {"xml": "str", "inner_xml": "str", "base64": "bytes"}


@dataclass
class Shape:
    """The type of a value. The shape of a table is that of its records."""

    kind: str = "null"
    """One of str, int, float, decimal, bool, bytes, date, datetime, list, map and record.

    It is "null" until a value is seen, and "mixed" if only text can hold all the values.
    """
    fields: "dict[str, Shape]" = field(default_factory=dict)
    """The fields of a record. A list has one, named "item", and so has a map: a record of key and value."""
    digits: int = 0
    """The most digits that a number has before its point."""
    scale: int = 0
    """The most digits that a decimal has after its point."""
    precision: int = PRECISION
    """The digits that a decimal column has room for."""
    zoned: bool | None = None
    """Whether its times have offsets. It is None until a time is seen."""
    is_blank: bool = False
    """Every value so far is an empty text, which is what an empty element gives, whatever it may hold."""
    is_declared: bool = False
    """It was declared, so no value can widen it."""

    def walk(self) -> "Iterator[Shape]":
        yield self
        for inner in self.fields.values():
            yield from inner.walk()

    def lacks_zones(self) -> bool:
        return any(shape.kind == "datetime" and shape.zoned is None for shape in self.walk())

    def names_only(self) -> "Shape":
        """Return the shape of a table that has these columns, and takes any value in each."""
        return Shape("record", {name: Shape() for name in self.fields})

    def copy(self) -> "Shape":
        return replace(self, fields={name: inner.copy() for name, inner in self.fields.items()})


def declared(columns: Sequence[Column]) -> Shape:
    return Shape("record", {column.name: _declared(column) for column in columns}, is_declared=True)


def _declared(column: Column) -> Shape:
    if column.fields is not None:
        one = declared(column.fields)
    elif column.type == "decimal":
        precision, scale = column.digits or (PRECISION, DECLARED_SCALE)
        one = Shape("decimal", digits=precision - scale, scale=scale, precision=precision, is_declared=True)
    else:
        one = Shape(_KINDS.get(column.type, column.type), is_declared=True)
    if not column.many:
        return one
    return Shape("map" if column.is_mapping else "list", {"item": one}, is_declared=True)
