import asyncio
import shutil
import sqlite3
import uuid
from contextlib import closing

import pytest

import reactag as rt
from reactag.component import backoff
from tests.connectors.sql.databases import Database
from tests.daemon.harness import ANYWHERE, ORDERS, orders, serving, until

SOURCE = rt.listen(ANYWHERE)


@pytest.fixture(autouse=True)
def short_delays(monkeypatch):
    monkeypatch.setattr(backoff, "FIRST_DELAY", 0.002)
    monkeypatch.setattr(backoff, "LONGEST_DELAY", 0.05)


async def statuses(run, *ids):
    return [(await run.post(orders(each))).status_code for each in ids]


async def test_a_column_that_no_record_fills_stops_the_start(database):
    database.query("CREATE TABLE t (id INTEGER, tenant TEXT NOT NULL)")
    with pytest.raises(rt.Error, match="needs a value for `tenant`"):
        await (SOURCE | ORDERS | rt.write(database.url, table="t")).run()


async def test_a_column_of_a_type_that_no_record_fits_stops_the_start(server):
    server.query("CREATE TABLE t (id date)")
    flow = SOURCE | rt.extract("order", fields={"id": {"path": "@id", "type": "bool"}})
    with pytest.raises(rt.Error, match="of type date, and cannot hold"):
        await (flow | rt.write(server.url, table="t")).run()


@pytest.mark.parametrize("steps", [ORDERS, ORDERS | rt.map(dict)], ids=["declared", "found"])
@pytest.mark.parametrize(
    "columns",
    [
        "tenant TEXT NOT NULL",
        "tenant TEXT CHECK (tenant IS NOT NULL)",
        "x INT, CONSTRAINT id CHECK (1 = 0)",
        "CHECK (false)",
    ],
)
async def test_a_table_that_comes_to_refuse_every_row_holds_messages_back(database, steps, columns):
    async with serving(SOURCE | steps | rt.write(database.url, table="t")) as run:
        assert await statuses(run, 1) == [200]
        database.query("DROP TABLE t")
        database.query(f"CREATE TABLE t (id INTEGER, {columns})")
        waiting = asyncio.create_task(statuses(run, 2))
        await until(lambda: run.tally.retries > 1 or waiting.done())
        assert not waiting.done()
        database.query("DROP TABLE t")
        assert await waiting == [200]
    assert database.query("SELECT id FROM t") == [(2,)]


async def test_a_field_that_only_some_messages_lack_is_their_own_fault(database):
    database.query("CREATE TABLE t (id INTEGER, odd INTEGER NOT NULL)")
    steps = ORDERS | rt.map(lambda row: row | {"odd": 1} if row["id"] % 2 else row)
    async with serving(SOURCE | steps | rt.write(database.url, table="t")) as run:
        assert await statuses(run, 1, 2, 3) == [200, 422, 200]


async def test_a_first_message_that_lacks_a_field_is_refused_once_another_has_it(database):
    database.query("CREATE TABLE t (id INTEGER, odd INTEGER NOT NULL)")
    steps = ORDERS | rt.map(lambda row: row | {"odd": 1} if row["id"] % 2 else row)
    async with serving(SOURCE | steps | rt.write(database.url, table="t")) as run:
        first = asyncio.create_task(statuses(run, 2))
        await until(lambda: run.tally.retries > 1)
        assert await statuses(run, 3) == [200]
        assert await first == [422]
    assert database.query("SELECT id FROM t") == [(3,)]


def add_trigger(database, when, condition):
    if database.is_sqlite:
        body = f"SELECT RAISE(ABORT, 'it''s closed') WHERE {condition or 'true'};"
        database.query(f"CREATE TRIGGER g {when} INSERT ON t BEGIN {body} END")
        return
    body = "RAISE EXCEPTION 'closed';"
    body = f"IF {condition} THEN {body} END IF;" if condition else body
    database.query(
        f"CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN {body} RETURN NEW; END$$"
    )
    database.query(f"CREATE TRIGGER g {when} INSERT ON t FOR EACH ROW EXECUTE FUNCTION f()")


@pytest.mark.parametrize(("when", "condition"), [("BEFORE", ""), ("AFTER", ""), ("BEFORE", "1 < 2")])
async def test_a_trigger_that_never_looks_at_the_row_is_a_fault_of_set_up(database, when, condition):
    database.query("CREATE TABLE t (id INTEGER)")
    add_trigger(database, when, condition)
    async with serving(SOURCE | ORDERS | rt.write(database.url, table="t")) as run:
        waiting = asyncio.create_task(statuses(run, 1))
        await until(lambda: run.tally.retries > 1 or waiting.done())
        assert run.service.unready
        database.query("DROP TRIGGER g" + ("" if database.is_sqlite else " ON t"))
        assert await waiting == [200]


@pytest.mark.parametrize(
    ("when", "condition"), [("BEFORE", "NEW.id = 2"), ("AFTER", "(SELECT max(id) FROM t) = 2")]
)
async def test_a_trigger_that_looks_at_the_row_refuses_only_its_message(database, when, condition):
    database.query("CREATE TABLE t (id INTEGER)")
    add_trigger(database, when, condition)
    async with serving(SOURCE | ORDERS | rt.write(database.url, table="t")) as run:
        assert await statuses(run, 1, 2, 3) == [200, 422, 200]


async def test_the_first_time_decides_whether_a_new_table_has_offsets(server):
    steps = rt.extract("order", fields={"at": {"path": "@id", "type": "datetime"}})
    async with serving(SOURCE | steps | rt.write(server.url, table="t")) as run:
        assert await statuses(run, "2020-01-01T10:00:00Z", "2020-01-01T10:00:00") == [200, 422]


def as_a_plain_user(server, *statements):
    name = f"user_{uuid.uuid4().hex}"
    for statement in (
        *statements,
        f"CREATE ROLE {name} LOGIN",
        f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {name}",
    ):
        server.query(statement)
    return server.url.replace("postgres@", f"{name}@")


SECURED = "CREATE TABLE t (id int)", "ALTER TABLE t ENABLE ROW LEVEL SECURITY"


@pytest.mark.parametrize(
    "statements",
    [
        (*SECURED, "CREATE POLICY p ON t USING (id <> 2)"),
        ("CREATE TABLE u (id int)", "CREATE VIEW t AS SELECT * FROM u WHERE id <> 2 WITH CHECK OPTION"),
        ("CREATE TABLE u (n int NOT NULL CHECK (n <> 2))", "CREATE VIEW t AS SELECT n AS id FROM u"),
        ("CREATE TABLE t (id int, x int GENERATED ALWAYS AS (nullif(id, 2)) STORED NOT NULL)",),
    ],
    ids=["policy", "check option", "renaming view", "generated"],
)
async def test_a_row_that_postgres_refuses_for_its_values_blocks_no_other(server, statements):
    async with serving(SOURCE | ORDERS | rt.write(as_a_plain_user(server, *statements), table="t")) as run:
        assert await statuses(run, 1, 2, 3) == [200, 422, 200]
    assert server.query("SELECT id FROM t") == [(1,), (3,)]


@pytest.mark.parametrize(
    "policies",
    [
        [],
        ["q ON t USING (id > 0) WITH CHECK (false)"],
        ["q ON t TO postgres USING (id > 0)"],
        ["q ON t AS RESTRICTIVE USING (false)", "r ON t USING (id > 0)"],
    ],
)
async def test_row_level_security_that_lets_no_row_in_is_a_fault_of_set_up(server, policies):
    url = as_a_plain_user(server, *SECURED, *(f"CREATE POLICY {each}" for each in policies))
    async with serving(SOURCE | ORDERS | rt.write(url, table="t")) as run:
        waiting = asyncio.create_task(statuses(run, 1))
        await until(lambda: run.tally.retries > 1 or waiting.done())
        server.query("ALTER TABLE t DISABLE ROW LEVEL SECURITY")
        assert await waiting == [200]


def copy_and_remove(source, target):
    shutil.copy(source, target)
    source.unlink()


@pytest.mark.parametrize("move", [shutil.move, copy_and_remove])
async def test_an_sqlite_file_that_is_moved_away_has_every_acknowledged_row(lite, tmp_path, move):
    records, moved = SOURCE | ORDERS, Database(f"sqlite:///{tmp_path}/moved.db")
    async with serving(*(records | rt.write(lite.url, table=name) for name in "tu")) as run:
        assert await statuses(run, *range(5)) == [200] * 5
        move(tmp_path / "out.db", tmp_path / "moved.db")
        assert await statuses(run, 5, 6) == [200] * 2
    for name in "tu":
        assert moved.query(f"SELECT id FROM {name}") + lite.query(f"SELECT id FROM {name}") == [
            (n,) for n in range(7)
        ]


async def test_the_file_alone_has_each_row_that_several_sinks_have_acknowledged(lite, tmp_path):
    records, copy = SOURCE | ORDERS, Database(f"sqlite:///{tmp_path}/copy.db")
    async with serving(*(records | rt.write(lite.url, table=name) for name in "tuvw")) as run:
        for number in range(1, 16):
            assert await statuses(run, number) == [200]
            # Closing the file in this process would drop SQLite's locks on it.
            await (await asyncio.create_subprocess_exec("cp", "out.db", "copy.db", cwd=tmp_path)).wait()
            assert [copy.query(f"SELECT count(*) FROM {name}") for name in "tuvw"] == [[(number,)]] * 4


async def test_rows_that_a_reader_kept_in_the_log_follow_a_moved_file(lite, tmp_path):
    async with serving(SOURCE | ORDERS | rt.write(lite.url, table="t")) as run:
        with closing(sqlite3.connect(tmp_path / "out.db")) as reader:
            reader.execute("BEGIN").execute("SELECT * FROM t").fetchall()
            assert await statuses(run, 1, 2) == [200] * 2
        (tmp_path / "out.db").rename(tmp_path / "moved.db")
    assert Database(f"sqlite:///{tmp_path}/moved.db").query("SELECT id FROM t") == [(1,), (2,)]
