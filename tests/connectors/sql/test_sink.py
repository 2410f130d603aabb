import json
import math
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

import reactag as rt
from tests import servers


@dataclass
class Database:
    url: str

    @property
    def is_sqlite(self):
        return self.url.startswith("sqlite")

    def query(self, statement):
        if not self.is_sqlite:
            return servers.query(self.url, statement)
        with closing(sqlite3.connect(self.url.removeprefix("sqlite:///"))) as connection, connection:
            return connection.execute(statement).fetchall()

    def tables(self):
        if self.is_sqlite:
            return sorted(self.query("SELECT name FROM sqlite_master WHERE type = 'table'"))
        return sorted(self.query("SELECT tablename FROM pg_tables WHERE schemaname = 'public'"))

    def load(self, records, table="t", **options):
        flow = records if isinstance(records, rt.Flow) else rt.records(records)
        (flow | rt.write(self.url, table=table, **options)).run_sync()


@pytest.fixture
def lite(tmp_path):
    return Database(f"sqlite:///{tmp_path}/out.db")


@pytest.fixture
def server(postgres):
    return Database(postgres.new_database())


@pytest.fixture(params=["lite", "server"])
def database(request):
    return request.getfixturevalue(request.param)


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
