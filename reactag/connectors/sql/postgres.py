"""PostgreSQL. Values are sent as text, which the server reads as the type that each column really has.

That rounds or cuts some values without a word, so the server is first asked whether each would survive.
"""

import re
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any
from urllib.parse import unquote

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql

from reactag.connectors.sql.database import Database, Stored, changed, check_integers, refuse_code, texts
from reactag.formats.cells import text_of
from reactag.formats.faults import other_zone
from reactag.formats.inference import is_blank
from reactag.formats.schema import Shape

CONNECT_SECONDS = 10

_INTEGERS = ("int2", "int4", "int8")
_NUMBERS = (*_INTEGERS, "numeric", "float4", "float8", "money")
_TIMES = ("date", "timestamp", "timestamptz")
_WIDEST = {
    **dict.fromkeys(_NUMBERS[3:], "numeric"),
    **dict.fromkeys(_TIMES, "timestamptz"),
    **dict.fromkeys(("time", "timetz"), "timetz"),
    **dict.fromkeys(("varchar", "bpchar", "char", "name"), "text"),
}
"""The type in which a value is compared with what its column would keep of it."""
_EXACT = {"numeric", "character varying", "timestamp with time zone"}

_COLUMNS = """
    WITH RECURSIVE typed AS (
        SELECT attnum, attname, atttypid AS type, atttypmod AS modifier, attnotnull AS required,
               atthasdef OR attidentity <> '' OR EXISTS (  -- a trigger for each row, before it is inserted
                   SELECT FROM pg_trigger WHERE tgrelid = attrelid AND tgtype & 5 = 5 AND tgtype & 66 <> 0
               ) AS filled, attgenerated <> '' AS computed
        FROM pg_attribute WHERE attrelid = to_regclass(quote_ident(%s)) AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT attnum, attname, typbasetype, typtypmod, required OR typnotnull,
               filled OR typdefault IS NOT NULL, computed
        FROM typed JOIN pg_type ON oid = type WHERE typtype = 'd'
    )
    SELECT attname, format_type(type, modifier), typname, required AND NOT filled, computed
    FROM typed JOIN pg_type ON oid = type WHERE typtype <> 'd' ORDER BY attnum
"""
_OF_A_CONSTRAINT = """
    SELECT attname, attgenerated <> '' FROM pg_constraint LEFT JOIN pg_attribute
    ON attrelid = conrelid AND attnum = ANY(conkey)
    WHERE conname = %s AND conrelid = to_regclass(quote_ident(%s) || '.' || quote_ident(%s))
    AND 0 <> ALL(coalesce(conkey, '{}'))
"""
_OF_POLICIES = """
    WITH ours AS (
        SELECT oid, polrelid, polpermissive, polcmd <> 'w' AS inserts,
               pg_get_expr(coalesce(polwithcheck, polqual), polrelid) = 'false' AS is_false
        FROM pg_policy WHERE polrelid = to_regclass(quote_ident(%s)) AND polcmd IN ('a', 'w', '*')
        AND polroles && (0::oid || ARRAY(SELECT oid FROM pg_roles WHERE pg_has_role(oid, 'USAGE')))
    )
    SELECT attname, attgenerated <> '' FROM ours
    JOIN pg_depend ON classid = 'pg_policy'::regclass AND objid = ours.oid AND refobjid = polrelid
    JOIN pg_attribute ON attrelid = polrelid AND attnum = refobjsubid
    WHERE EXISTS (SELECT FROM ours WHERE inserts AND polpermissive AND NOT is_false)
    AND NOT EXISTS (SELECT FROM ours WHERE inserts AND NOT polpermissive AND is_false)
"""
"""The columns that this user's policies look at, or none if the policies let no row in."""
_TRIGGERS = """
    SELECT tgfoid::regprocedure::text, tgtype & 66 <> 0, prosrc FROM pg_trigger
    JOIN pg_proc ON pg_proc.oid = tgfoid
    WHERE tgrelid = to_regclass(quote_ident(%s)) AND tgtype & 4 <> 0 AND tgqual IS NULL AND tgenabled <> 'D'
    AND tgnargs = 0
"""
"""Of each trigger that every insert fires: its function, whether it runs beforehand, and its source."""
_HAS_POLICIES = "SELECT relrowsecurity FROM pg_class WHERE oid = to_regclass(quote_ident(%s))"
_FAULTS_OF_A_ROW = ("22", "23", "44", "54", "P0001")
"""By SQLSTATE: a bad value, a broken constraint, a view's check, too large to index, a trigger's refusal."""


class Postgres(Database):
    types = {  # noqa: RUF012
        "int": sa.BigInteger,
        "float": sa.Double,
        "decimal": sa.Numeric,
        "bool": sa.Boolean,
        "bytes": sa.LargeBinary,
        "date": sa.Date,
        **dict.fromkeys(("list", "map", "record"), postgresql.JSONB),
    }
    longest_name = 63

    def connect(self) -> sa.Connection:
        url, hosts = _without_hosts(self.url)
        parsed = sa.make_url(url)
        # A database in SQL_ASCII would otherwise give bytes for every text.
        query = {"connect_timeout": str(CONNECT_SECONDS), "client_encoding": "utf8", **parsed.query}
        parsed = parsed.set(drivername="postgresql+psycopg", query=query)
        engine = sa.create_engine(parsed, poolclass=sa.NullPool, paramstyle="format", connect_args=hosts)
        settings = "SELECT set_config('TimeZone', 'UTC', true), set_config('extra_float_digits', '3', true)"
        sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(settings))
        return engine.connect()

    def insert(self, table: sa.Table) -> Any:
        return postgresql.insert(table)

    def type_for(self, shape: Shape) -> Any:
        if shape.kind == "datetime":
            return sa.DateTime(timezone=shape.zoned is not False)
        return super().type_for(shape)

    def columns(self, connection: sa.Connection, table: str) -> list[Stored]:
        return [Stored(*row) for row in connection.exec_driver_sql(_COLUMNS, (table,))]

    def can_hold(self, column: Stored, shape: Shape) -> bool:
        if shape.kind == "bytes":
            return column.family == "bytea"
        if column.family in _NUMBERS:
            return shape.kind in ("str", "int", "float", "decimal")
        return column.family not in _TIMES or shape.kind in ("str", "int", "date", "datetime")

    def parameters(
        self, connection: sa.Connection, column: Stored, shape: Shape, values: list[Any]
    ) -> list[Any]:
        match shape.kind:
            case "bytes" if column.family != "bytea" and any(each is not None for each in values):
                raise changed(
                    column, first := next(each for each in values if each is not None), f"\\x{first.hex()}"
                )
            case "bytes":
                return values
            case "int":
                check_integers(column.name, values)
            case "record":
                values = [None if is_blank(value) else value for value in values]
            case "datetime" if column.family.startswith("timestamp"):
                zoned = column.family == "timestamptz" if shape.zoned is None else shape.zoned
                _check_zones(column.name, zoned, values)
            case "str" | "mixed" if column.family in _NUMBERS:
                for value in values:
                    refuse_code(column, value)
        sent = texts(values)
        if column.family == "bytea":  # as text, a backslash would start an escape
            return [None if text is None else text.encode() for text in sent]
        if (widest := _widest(column, shape)) and (distinct := [*{*sent} - {None}]):
            kept = f"CAST(given AS {column.type.replace('%', '%%')})"
            kept += "::text" * column.family.startswith(
                "float"
            )  # a direct cast would round to 6 or 15 digits
            differs = f"{kept}::{widest} <> given::{widest}"
            query = f"SELECT given, {kept}::text FROM unnest(%s::text[]) given WHERE {differs} LIMIT 1"
            if found := connection.exec_driver_sql(query, (distinct,)).first():
                raise changed(column, *found)
        return sent

    def blames_row(
        self, connection: sa.Connection, error: Exception, table: str, given: Collection[str]
    ) -> bool:
        original: Any = getattr(error, "orig", None)
        state, about = getattr(original, "sqlstate", None) or "", getattr(original, "diag", None)
        if not (state and about):  # the driver has refused it
            return isinstance(error, sa.exc.DataError)
        involved: Sequence[Any]
        if state == "42501" and about.source_function == "ExecWithCheckOptions":  # row-level security
            if not connection.exec_driver_sql(_HAS_POLICIES, (table,)).scalar():  # it is a view
                return True
            involved = connection.exec_driver_sql(_OF_POLICIES, (table,)).all()
        elif state == "23502" and not about.context:
            columns = self.columns(connection, about.table_name)
            if not {column.name for column in columns}.issuperset(given):  # a view has renamed some
                return True
            involved = [(each.name, each.is_computed) for each in columns if each.name == about.column_name]
        elif (
            state.startswith("23")
            and about.constraint_name
            and about.table_name == table
            and not about.context
        ):
            names = about.constraint_name, about.schema_name, table
            if not (involved := connection.exec_driver_sql(_OF_A_CONSTRAINT, names).all()):
                return True
        else:
            is_of_a_row = state.startswith(_FAULTS_OF_A_ROW)
            return is_of_a_row and not _is_from_blind_trigger(connection, table, about.context or "")
        return any(name in given or is_computed for name, is_computed in involved)


def _is_from_blind_trigger(connection: sa.Connection, table: str, context: str) -> bool:
    """Return whether an error with this context was raised by a trigger that cannot have seen the row."""
    for function, is_before, source in connection.exec_driver_sql(_TRIGGERS, (table,)).all():
        if f" {function} " in context.rpartition("\n")[2]:
            code = re.sub(r"(?i)\breturn\s+new\s*;", "", source)
            raises_at_once = re.fullmatch(r"(?is)\s*begin\s+raise\b[^;]*;\s*end\W*", code)
            return bool(raises_at_once or (is_before and not re.search(r"(?i)\b(new|old|tg_op)\b", code)))
    return False


def _widest(column: Stored, shape: Shape) -> str | None:
    """Return the type in which to compare, or None if the column changes no value of this shape."""
    if column.type in _EXACT or (column.family, shape.kind) in (("float8", "float"), ("date", "date")):
        return None
    if shape.kind == "datetime" and column.family.startswith("time"):
        return None if column.type == "timestamp without time zone" else "timestamptz"
    if column.family in _WIDEST:
        return _WIDEST[column.family]
    return (
        f'"{column.family}"'
        if re.search(r"\(\d|^interval ", column.type) and column.family.isidentifier()
        else None
    )


def _check_zones(name: str, zoned: bool, values: list[Any]) -> None:
    """Refuse a mixture. A table that exists may have the other type of time, which then stands for UTC."""
    for value in values:
        if isinstance(value, datetime) and (value.utcoffset() is not None) != zoned:
            raise other_zone(name, text_of(value), zoned)


def _without_hosts(url: str) -> tuple[str, dict[str, str]]:
    """Take libpq's list of hosts out of a URL, as SQLAlchemy reads only one. Return it as parameters."""
    found = re.fullmatch(r"(?s)([^:]+://(?:[^:/]*(?::[^@]*)?@)?)([^/?@]*[,%][^/?@]*)([/?].*)?", url)
    if not found:
        return url, {}
    hosts, ports = [], []
    for each in found[2].split(","):
        host, port = each.rsplit(":", 1) if ":" in each.rpartition("]")[2] else (each, "")
        hosts.append(unquote(host.strip("[]")))
        ports.append(port)
    return found[1] + (found[3] or ""), {"host": ",".join(hosts)} | (
        {"port": ",".join(ports)} if any(ports) else {}
    )
