"""SQLite, which converts a value that looks like a number whenever its column's affinity is numeric."""

import re
from collections.abc import Collection
from decimal import Decimal
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import sqlite

from reactag.connectors.sql.database import Database, Stored, changed, check_integers, refuse_code, texts
from reactag.formats.cells import text_of
from reactag.formats.schema import Shape
from reactag.regex import lazy_regex

LOCK_SECONDS = 30
_AFFINITIES = (
    ("INT", "integer"),
    ("CHAR|CLOB|TEXT", "text"),
    ("BLOB|^$", "blob"),
    ("REAL|FLOA|DOUB", "real"),
)
"""SQLite's own rules, in their order. Any other type is numeric."""
_NUMBER = lazy_regex(r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*", re.ASCII)


class Sqlite(Database):
    # In any column but a text, a decimal would become a float.
    types = {"int": sa.BigInteger, "float": sa.Double, "bool": sa.Boolean, "bytes": sa.LargeBinary}  # noqa: RUF012

    def __init__(self, url: str, file: Path) -> None:
        super().__init__(url)
        self.file = file

    def connect(self) -> sa.Connection:
        options = {"isolation_level": None, "check_same_thread": False, "timeout": LOCK_SECONDS}
        url = sa.make_url(self.url).set(database=str(self.file))
        engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=options)
        sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN IMMEDIATE"))
        return engine.connect()

    def insert(self, table: sa.Table) -> Any:
        return sqlite.insert(table)

    def folded(self, name: str) -> str:
        """SQLite ignores the case of ASCII letters, even within quotes."""
        return name.encode().lower().decode()

    def columns(self, connection: sa.Connection, table: str) -> list[Stored]:
        query = 'SELECT name, type, "notnull", dflt_value, pk, hidden FROM pragma_table_xinfo(?)'
        rows = connection.exec_driver_sql(query, (table,)).all()
        columns = []
        for name, type, not_null, default, key, hidden in rows:
            family = next((each for words, each in _AFFINITIES if re.search(words, type.upper())), "numeric")
            is_row_id = key and type.upper() == "INTEGER" and sum(bool(row.pk) for row in rows) == 1
            is_required = not_null and default is None and not (hidden or is_row_id)
            columns.append(Stored(name, type, family, bool(is_required), is_computed=hidden > 1))
        return columns

    def parameters(
        self, connection: sa.Connection, column: Stored, shape: Shape, values: list[Any]
    ) -> list[Any]:
        if shape.kind == "int":
            check_integers(column.name, values)
        if shape.kind == "float" and column.family != "text":  # it would store NaN as null
            return [value if value == value else "NaN" for value in values]
        if shape.kind == "int" and column.family == "real":
            return [value and _as_number(column, value, str(value)) for value in values]
        if shape.kind in ("int", "bool", "bytes"):
            return values
        sent = texts(values)  # for a float too, which a text column would cut to 15 digits
        if column.family in ("text", "blob"):
            return sent
        return [
            _as_number(column, value, text) if text and _NUMBER.fullmatch(text) else text
            for value, text in zip(values, sent, strict=True)
        ]

    def blames_row(
        self, connection: sa.Connection, error: Exception, table: str, given: Collection[str]
    ) -> bool:
        """SQLite's message names the columns of a broken constraint, or gives its expression or its name."""
        if not isinstance(error, sa.exc.IntegrityError):
            return isinstance(error, sa.exc.DataError) or "too many columns" in str(error)
        if getattr(error.orig, "sqlite_errorname", None) == "SQLITE_CONSTRAINT_TRIGGER":
            query = "SELECT tbl_name, sql FROM sqlite_master WHERE type = 'trigger' AND instr(sql, ?)"
            raisers = connection.exec_driver_sql(query, (str(error.orig).replace("'", "''"),)).all()
            blind = [self.folded(on) == self.folded(table) and _is_blind(sql) for on, sql in raisers]
            return not (blind and all(blind))
        rule, _, about = str(error.orig).partition(" constraint failed: ")
        if rule not in ("CHECK", "UNIQUE") or about.startswith("index '"):
            return True
        for check in sa.inspect(connection).get_check_constraints(table) if rule == "CHECK" else ():
            about = check["sqltext"] if check["name"] == about else about
        computed = [column.name for column in self.columns(connection, table) if column.is_computed]
        spellings = (re.escape(name).replace('"', '"+') for name in (*given, *computed))
        return any(re.search(rf"(?i)(?<!\w){name}(?![\w.])", about) for name in spellings)


def _is_blind(trigger: str) -> bool:
    """Return whether every insert fires this trigger, and it has no way to see the row."""
    code = re.sub(r"(?s)'[^']*'|--[^\n]*|/\*.*?\*/", " ", trigger).lower()
    event = re.search(r"\b(after\s+)?(insert|update|delete)\b", code)
    if not event or event[2] != "insert":
        return False
    return not re.search(r"\b(new|from|in)\b" if event[1] else r"\bnew\b", code)


def _as_number(column: Stored, value: Any, text: str) -> int | float | str:
    """Return the number that the column would keep. It is converted here, where the rounding is known."""
    refuse_code(column, value)
    exact, kept = Decimal(text), float(text)
    is_integer = column.family != "real" and -(1 << 63) <= exact < 1 << 63 and exact == int(exact)
    if not is_integer and Decimal(repr(kept)) != exact:
        raise changed(column, value, text_of(kept))
    if column.type.upper() == "ANY":  # in a strict table this type converts nothing
        return text
    return int(exact) if is_integer else kept
