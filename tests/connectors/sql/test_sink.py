import json
import math
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

import reactag as rt
from tests import servers
from tests.connectors.sql.databases import Database


def values(kind, *texts):
    document = "".join(f"<v>{text}</v>" for text in texts)
    return rt.read(f"<r>{document}</r>".encode()) | rt.extract("v", fields={"v": {"path": ".", "type": kind}})


TYPED = rt.read(
    b"""<r><v i="-7" f="1.5" d="0.10000000000000000000001" b="1" day="2020-02-29"
    at="2020-01-01T02:00:00+02:00" local="2020-01-01T02:00:00"><t>a</t><t>b</t></v><v/></r>"""
) | rt.extract(
    "v",
    fields={
        "i": {"path": "@i", "type": "int"},
        "f": {"path": "@f", "type": "float"},
        "d": {"path": "@d", "type": "decimal"},
        "b": {"path": "@b", "type": "bool"},
        "day": {"path": "@day", "type": "date"},
        "at": {"path": "@at", "type": "datetime"},
        "local": {"path": "@local", "type": "datetime"},
        "tags": {"path": "t", "many": True},
        "first": {"path": "t[1]", "fields": {"name": "."}},
    },
)


def test_postgres_gets_each_declared_type(server):
    server.load(TYPED)
    times = date(2020, 2, 29), datetime(2020, 1, 1, tzinfo=UTC), datetime(2020, 1, 1, 2)
    assert server.query("SELECT * FROM t") == [
        (-7, 1.5, Decimal("0.10000000000000000000001"), True, *times, ["a", "b"], {"name": "a"}),
        (*[None] * 7, [], None),
    ]


def test_sqlite_keeps_decimals_times_and_lists_as_exact_text(lite):
    lite.load(TYPED)
    times = "2020-02-29", "2020-01-01T00:00:00+00:00", "2020-01-01T02:00:00"
    assert lite.query("SELECT * FROM t") == [
        (-7, 1.5, "0.10000000000000000000001", 1, *times, '["a","b"]', '{"name":"a"}'),
        (*[None] * 7, "[]", None),
    ]


def test_floats_that_are_not_finite_are_not_lost(database):
    database.load(values("float", "NaN", "-INF"))
    nan, low = (float(value) for (value,) in database.query("SELECT v FROM t"))
    assert math.isnan(nan)
    assert low == -math.inf


def test_the_last_record_with_a_key_stays_within_a_batch_and_across_runs(database):
    database.load([{"id": 1, "v": "a"}, {"id": 2, "v": "b"}, {"id": 1, "v": "c"}], key="id")
    database.load([{"id": 2, "v": "d"}, {"id": 3, "v": "e"}], key="id")
    assert database.query("SELECT * FROM t ORDER BY id") == [(1, "c"), (2, "d"), (3, "e")]


def test_a_key_may_be_all_the_fields(database):
    database.load([{"a": 1, "b": 2}, {"a": 1, "b": 3}, {"a": 1, "b": 2}], key=["b", "a"])
    assert database.query("SELECT * FROM t ORDER BY b") == [(1, 2), (1, 3)]


def test_without_a_key_rows_are_added(database):
    for _ in range(2):
        database.load(values("int", 1))
    assert database.query("SELECT * FROM t") == [(1,), (1,)]


def test_a_null_key_is_refused(database):
    with pytest.raises(rt.InputError, match="record 2: the field `v` is null, but is a key"):
        database.load(values("int", 1, ""), key="v")


def test_a_key_that_the_table_does_not_have_is_explained(database):
    database.load([{"id": 1}])
    with pytest.raises(rt.Error, match="needs a primary key or unique index"):
        database.load([{"id": 1}], key="id")


def test_sql_in_names_and_values_stays_text(database):
    names = ['a"); DROP TABLE t; --', "100%", "%(x)s", "%s", ":b", "?", "select", "c0", "a b.c", "@é", "$1"]
    table, text = 'x"; DROP %s TABLE y; --', "'); DROP TABLE t; -- %s ? \\"
    database.load([{"id": "k", names[0]: "old"}], table, key="id")
    database.load([{"id": "k", **dict.fromkeys(names, text)}], table, key="id")
    quoted = ['"' + name.replace('"', '""') + '"' for name in (table, *names)]
    assert database.tables() == [(table,)]
    assert database.query(f"SELECT {', '.join(quoted[1:])} FROM {quoted[0]}") == [(text,) * len(names)]


def test_a_column_that_first_appears_in_the_last_record_is_kept(database):
    database.load([*({"n": n} for n in range(3000)), {"late": [1], "big": 1 << 70, "raw": b"\0\xff"}])
    ((late, big, raw),) = database.query("SELECT late, big, raw FROM t WHERE n IS NULL")
    assert (json.loads(str(late)), int(big), raw) == ([1], 1 << 70, b"\0\xff")


def test_a_declared_field_that_the_table_lacks_is_an_error(database):
    database.load([{"other": 1}])
    with pytest.raises(rt.Error, match="the table `t` has no column `v`"):
        database.load(values("int", 1))


@pytest.mark.parametrize(("last", "words"), [("x", "not of type int"), (1 << 63, "does not fit in 64 bits")])
def test_a_failed_run_leaves_no_table_and_changes_none(database, last, words):
    database.load(values("int", 5), "old")
    for table in ("old", "new"):
        with pytest.raises(rt.InputError, match=f"record 40001.*{words}"):
            database.load(values("int", *[1] * 40_000, last), table)
    assert database.tables() == [("old",)]
    assert database.query("SELECT * FROM old") == [(5,)]


def test_a_failed_run_leaves_no_new_sqlite_file(lite, tmp_path):
    with pytest.raises(rt.InputError):
        lite.load(values("int", *[1] * 40_000, "x"))
    assert not list(tmp_path.iterdir())


def test_several_tables_of_one_database_are_written_together_or_not_at_all(database):
    def run(last):
        flows = {"a": values("int", *range(20_000)), "b": values("int", *range(20_000), last)}
        rt.run_sync(*(flow | rt.write(database.url, table=name) for name, flow in flows.items()))

    with pytest.raises(rt.InputError):
        run("x")
    assert database.tables() == []
    run(1)
    assert database.query("SELECT count(*) FROM a UNION ALL SELECT count(*) FROM b") == [(20_000,), (20_001,)]


def test_no_records_still_make_a_declared_table(database):
    database.load(values("datetime"))
    assert database.query("SELECT v FROM t") == []


def test_postgres_does_not_round_into_a_table_that_exists(server):
    server.load([{"n": 1}])
    with pytest.raises(rt.Error, match=r"invalid input syntax for type bigint: \"1\.5\""):
        server.load([{"n": 1.5}])


def test_postgres_refuses_times_with_and_without_offsets_in_one_column(server):
    with pytest.raises(rt.InputError, match=r"record 2: .* with no offset"):
        server.load(values("datetime", "2020-01-01T00:00:00Z", "2020-01-01T00:00:00"))


def test_names_that_a_database_would_confuse_are_refused(lite, server):
    with pytest.raises(rt.Error, match="`id` and `ID`"):
        lite.load([{"id": 1, "ID": 2}])
    with pytest.raises(rt.Error, match="longer than the 63 bytes"):
        server.load([{"é" * 32: 1}])


def test_a_refused_connection_is_explained_without_the_password_and_nothing_is_published(tmp_path):
    url, records = f"postgresql://me:secret@127.0.0.1:{servers.free_port()}/db", rt.records([{"a": 1}])
    with pytest.raises(rt.Error, match="Connection refused") as caught:
        rt.run_sync(records | rt.write(url, table="t"), records | rt.write(tmp_path / "out.jsonl"))
    assert "secret" not in str(caught.value)
    assert not list(tmp_path.iterdir())


def test_a_server_that_stops_in_mid_run_keeps_nothing(postgres, server):
    def chunks():
        yield b"<r>" + b"<v>1</v>" * 1000
        postgres.stop("immediate")
        yield b"<v>1</v></r>"

    try:
        with pytest.raises(rt.Error, match="cannot write postgresql://"):
            server.load(rt.read(chunks()) | rt.extract("v", fields={"v": "."}))
    finally:
        postgres.start()
    assert server.tables() == []


@pytest.mark.parametrize(
    ("url", "options", "words"),
    [
        ("sqlite:///a.db", {}, "needs `table`"),
        ("sqlite://a.db", {"table": "t"}, "names no file"),
        ("sqlite:///a.db", {"table": "t", "key": "w"}, "there is no field `w`"),
        ("sqlite:///a.db", {"table": "t", "root": "r"}, "means nothing"),
        ("postgresql://127.0.0.1:port/db", {"table": "t"}, "port"),
        ("a.jsonl", {"table": "t"}, "means nothing"),
    ],
)
def test_faults_in_the_options_are_found_before_the_run(url, options, words):
    with pytest.raises(rt.SpecError, match=words):
        (values("int") | rt.write(url, **options)).run_sync()


CHANGED = [
    ("server", "numeric(10,2)", "decimal", "1.50", "1.005"),
    ("server", "numeric(10,2)", "str", "1.5", "1.005"),
    ("server", "numeric(10,2)", "float", "0.25", "0.125"),
    ("server", "numeric(4,-2)", "int", "1200", "1234"),
    ("server", "cents", "decimal", "1.5", "1.005"),
    ("server", "money", "decimal", "1.5", "1.005"),
    ("server", "real", "float", "0.1", "0.123456789"),
    ("server", "real", "int", "16777216", "16777217"),
    ("server", "double precision", "decimal", "0.1", "0.10000000000000000001"),
    ("server", "double precision", "int", "5", "9007199254740993"),
    ("server", "integer", "str", "7", "007"),
    ("server", "date", "datetime", "2020-01-01T00:00:00", "2020-01-01T10:00:00"),
    ("server", "date", "str", "2020-01-01", "2020-01-01T10:00:00"),
    ("server", "timestamp(0)", "datetime", "2020-01-01T10:00:00", "2020-01-01T10:00:00.5"),
    ("server", "timestamp", "str", "2020-01-01T10:00:00", "2020-01-01T10:00:00+02:00"),
    ("server", "time(0)", "str", "10:00:00", "10:00:00.5"),
    ("server", "interval day", "str", "2 days", "2 days 3 hours"),
    ("server", "varchar(3)", "str", "abc", "abcd"),
    ("server", "char(3)", "str", "ab", "abcd"),
    ("server", "name", "str", "abc", "x" * 64),
    ("server", "bit(3)", "str", "101", "1011"),
    ("server", "numeric(4,1)[]", "str", "{1.5}", "{1.55}"),
    ("lite", "DECIMAL(10,2)", "decimal", "12.50", "12345678901234567.89"),
    ("lite", "NUMERIC", "decimal", "12345678901234567.00", "0.10000000000000000001"),
    ("lite", "REAL", "int", "5", "9007199254740993"),
    ("lite", "INTEGER", "str", "7", "007"),
    ("lite", "STRING", "str", "seven", "12e4"),
    ("lite", "DATE", "str", "2020-01-01", "+4930123"),
]


@pytest.mark.parametrize(("which", "column", "kind", "good", "bad"), CHANGED)
def test_a_table_that_exists_takes_a_value_as_it_is_or_refuses_it(request, which, column, kind, good, bad):
    database = request.getfixturevalue(which)
    if column == "cents":
        database.query("CREATE DOMAIN cents AS numeric(10,2)")
    database.query(f"CREATE TABLE t (v {column})")
    with pytest.raises(rt.InputError, match=r"record 3: the field `v` is .* its column, of type"):
        database.load(values(kind, good, good, bad, good))
    database.load(values(kind, good))
    ((stored,),) = database.query(f"SELECT {'v::numeric' if column == 'money' else 'v'} FROM t")
    assert stored is not None
    if kind in ("int", "float", "decimal"):
        assert Decimal(str(stored)) == Decimal(good)


def test_postgres_keeps_spaces_and_backslashes_or_refuses(server):
    server.query("CREATE TABLE t (short varchar(3), fixed char(3), raw bytea, plain text)")
    for row in ({"short": "abc  "}, {"fixed": "a "}, {"plain": b"a"}):
        with pytest.raises(rt.InputError, match="its column"):
            server.load([row])
    server.load([{"raw": "\\x41"}])
    assert server.query("SELECT raw FROM t") == [(b"\\x41",)]


@pytest.mark.parametrize(
    ("column", "kind", "text", "stored"),
    [
        ("timestamptz", "datetime", "2020-01-01T10:00:00", datetime(2020, 1, 1, 10, tzinfo=UTC)),
        ("timestamp", "datetime", "2020-01-01T10:00:00+02:00", datetime(2020, 1, 1, 8)),
        ("timestamp(0)", "datetime", "2020-01-01T10:00:00+02:00", datetime(2020, 1, 1, 8)),
        ("timestamptz", "date", "2020-01-01", datetime(2020, 1, 1, tzinfo=UTC)),
        ("integer", "str", "7", 7),
        ("numeric(10,2)", "str", "-0.5", Decimal("-0.5")),
        ("boolean", "int", "1", True),
        ("text", "int", "7", "7"),
    ],
)
def test_a_column_of_another_type_takes_a_value_that_it_keeps(server, column, kind, text, stored):
    server.query(f"CREATE TABLE t (v {column})")
    server.load(values(kind, text))
    assert server.query("SELECT v FROM t") == [(stored,)]


def test_a_trigger_may_fill_a_column_that_cannot_be_null(server):
    server.query("CREATE TABLE t (v int, twice int NOT NULL)")
    body = "BEGIN NEW.twice = 2 * NEW.v; RETURN NEW; END"
    server.query(f"CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $${body}$$")
    server.query("CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION f()")
    server.load(values("int", "7"))
    assert server.query("SELECT * FROM t") == [(7, 14)]


def test_a_text_column_of_sqlite_keeps_every_digit_of_a_float(lite):
    lite.query("CREATE TABLE t (v TEXT)")
    lite.load([{"v": 0.1 + 0.2}])
    assert lite.query("SELECT v FROM t") == [("0.30000000000000004",)]


def test_postgres_is_found_in_a_list_of_hosts(server):
    dead = f"@127.0.0.1:{servers.free_port()},"
    Database(server.url.replace("@", dead) + "?target_session_attrs=read-write").load([{"a": 1}])
    assert server.query("SELECT a FROM t") == [(1,)]


def test_a_database_in_sql_ascii_is_written_in_utf_8(postgres):
    servers.query(postgres.url(), "CREATE DATABASE plain ENCODING 'SQL_ASCII' TEMPLATE template0")
    for _ in range(2):
        Database(postgres.url("plain")).load([{"é": "café"}])
    assert (
        servers.query(postgres.url("plain") + "?client_encoding=utf8", "SELECT * FROM t") == [("café",)] * 2
    )


def test_an_empty_element_among_records_is_null_in_postgres(server):
    server.load([{"es": ""}, {"es": {"e": "1"}}])
    assert server.query("SELECT es FROM t") == [(None,), ({"e": "1"},)]
