"""What SQLite and PostgreSQL each provide, so that one `Table` can write to both."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from reactag.connectors.base.urls import reason
from reactag.errors import Error, InputError
from reactag.formats.cells import text_of
from reactag.formats.faults import misfit, too_wide
from reactag.formats.schema import Shape
from reactag.log import redact
from reactag.regex import lazy_regex
from reactag.structs import dataclass

_CODE = lazy_regex(r"\s*(?:\+|-?0\d|\d+[eE]\d+\s*$)")


@dataclass(frozen=True)
class Stored:
    """A column as the database has it."""

    name: str
    type: str
    """As the database spells it, such as `numeric(10,2)`."""
    family: str
    """What decides how values are converted: SQLite's affinity, or PostgreSQL's name of the base type."""
    is_required: bool
    """It may not be null, and the database has no value of its own for it."""
    is_computed: bool


class Database(ABC):
    """One database, and the knowledge of how it treats values. Transactions are the caller's."""

    types: dict[str, Any]
    """The type of a new column, by its shape's kind. Any other is text."""
    longest_name: int | None = None
    """In bytes, if the database would cut a longer one short."""

    def __init__(self, url: str) -> None:
        self.url = url

    @abstractmethod
    def connect(self) -> sa.Connection:
        """Return a connection whose transactions take in `CREATE TABLE` too."""

    @abstractmethod
    def insert(self, table: sa.Table) -> Any:
        """Return the dialect's `INSERT`, which can be given `ON CONFLICT`."""

    @abstractmethod
    def columns(self, connection: sa.Connection, table: str) -> list[Stored]:
        """Return the columns of a table or view, or none if it is not there."""

    @abstractmethod
    def parameters(
        self, connection: sa.Connection, column: Stored, shape: Shape, values: list[Any]
    ) -> list[Any]:
        """Return the values as they are to be sent. Raise `InputError` if the column would change one."""

    @abstractmethod
    def blames_row(
        self, connection: sa.Connection, error: Exception, table: str, given: Collection[str]
    ) -> bool:
        """Return whether a refusal depends on the values of the given columns, and so other rows may pass."""

    def type_for(self, shape: Shape) -> Any:
        return self.types.get(shape.kind, sa.Text)

    def can_hold(self, column: Stored, shape: Shape) -> bool:
        """Return whether any value of this shape could go in the column."""
        return True

    def folded(self, name: str) -> str:
        """Return what two names have in common if the database takes them for one."""
        return name

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Raise `Error` in place of the database's own, which becomes its cause."""
        try:
            yield
        except (sa.exc.SQLAlchemyError, OSError, UnicodeEncodeError) as error:
            why = reason(getattr(error, "orig", None) or error).strip()
            hint = "`key` needs a primary key or unique index on just those columns" * ("ON CONFLICT" in why)
            raise Error(f"cannot write {redact(self.url)}: {why}" + (hint and f"\nhint: {hint}")) from error


def texts(values: list[Any]) -> list[str | None]:
    return [value if value is None or type(value) is str else text_of(value) for value in values]


def check_integers(name: str, values: list[Any]) -> None:
    for value in values:
        if isinstance(value, int) and not -(1 << 63) <= value < 1 << 63:
            raise too_wide(name, str(value))


def refuse_code(column: Stored, value: Any) -> None:
    """Refuse a text such as 007, +4930 or 12e4, which may be a code, in a column of numbers."""
    if type(value) is str and _CODE.match(value):
        problem = f"a text that its column, of type {column.type}, would turn into a number"
        raise misfit(
            column.name, value, problem, "give the field a `type` if it is one, or use a text column"
        )


def changed(column: Stored, value: Any, stored: object) -> InputError:
    problem = f"but its column, of type {column.type}, would keep it as {str(stored)[:80]!r}"
    return misfit(column.name, text_of(value), problem, "change the column's type, or round the value first")
