import gzip
import os
import sqlite3
import sys
from contextlib import closing

import fsspec
import pytest

import reactag as rt
from reactag.connectors.base.intake import Intake
from reactag.connectors.spool import folders, watch, writers
from tests.daemon.harness import ORDERS, ids, lines, orders, serving, until


@pytest.fixture
def spool(tmp_path):
    (tmp_path / "spool").mkdir()
    return tmp_path / "spool"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.jsonl"


def drop(path, data):
    path.with_name(".new").write_bytes(data)
    path.with_name(".new").rename(path)


def names(folder):
    return sorted(path.name for path in folder.iterdir() if path.is_file() and path.name[0] != ".")


async def test_files_that_came_earlier_go_first_oldest_first(spool, out):
    for age, name in enumerate("cab"):
        drop(spool / f"{name}.xml", orders(age))
        os.utime(spool / f"{name}.xml", (age, age))
    async with serving(rt.watch(spool, settle=0) | ORDERS | rt.write(out)):
        drop(spool / "d.xml.gz", gzip.compress(orders(3)))
        await until(lambda: not names(spool))
    assert ids(out) == [0, 1, 2, 3]
    assert names(spool / "done") == ["a.xml", "b.xml", "c.xml", "d.xml.gz"]


async def test_a_bad_file_goes_to_failed_after_its_letter_and_leaves_no_output(spool, out, tmp_path):
    large = orders(*range(50_000), "x")
    flow = rt.watch(spool, settle=0) | ORDERS | rt.write(out)
    async with serving(flow.with_options(dead_letters=tmp_path / "dead.jsonl")):
        drop(spool / "bad.xml", large)
        drop(spool / "good.xml", orders(1))
        await until(lambda: names(spool / "failed"))
        (letter,) = lines(tmp_path / "dead.jsonl")
        await until(lambda: names(spool / "done"))
    assert (letter["source"], letter["raw"].encode()) == (str(spool / "bad.xml"), large)
    assert ids(out) == [1]


async def test_a_file_is_not_bound_like_a_network_message_but_its_output_is(spool, out):
    flow = rt.watch(spool, settle=0) | ORDERS | rt.write(out)
    async with serving(flow.with_options(limits={"message": 100, "held": 500_000})):
        drop(spool / "fits.xml", orders(*range(100)))
        drop(spool / "huge.xml", orders(*range(100_000)))
        await until(lambda: not names(spool))
    assert (ids(out), names(spool / "failed")) == (list(range(100)), ["huge.xml"])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a file open")
async def test_a_file_that_is_open_for_writing_waits(spool, out):
    async with serving(rt.watch(spool, settle=0) | ORDERS | rt.write(out)):
        with (spool / "slow.xml").open("wb", buffering=0) as file:
            file.write(orders(1))
            drop(spool / "other.xml", orders(0))
            await until(lambda: names(spool / "done"))
            file.write(orders(2))
        await until(lambda: not names(spool))
    assert ids(out) == [0, 1, 2]


async def test_a_file_that_ends_too_soon_gets_time_to_grow(spool, out):
    async with serving(rt.watch(spool, settle=30) | ORDERS | rt.write(out)) as run:
        for part in (orders(1, 2)[:30], orders(1, 2)):
            seen = run.tally.nbytes
            drop(spool / "slow.xml", part)
            os.utime(spool / "slow.xml", (0, 0))
            await until(lambda seen=seen: run.tally.nbytes > seen and not run.tally.in_flight)
    assert (ids(out), names(spool / "done")) == ([1, 2], ["slow.xml"])


async def test_a_file_that_stays_truncated_fails_in_the_end(spool, out):
    async with serving(rt.watch(spool, settle=0.05) | ORDERS | rt.write(out)) as run:
        drop(spool / "cut.xml", orders(1, 2)[:30])
        await until(lambda: names(spool / "failed"))
    assert (ids(out), run.tally.outcomes) == ([], {"refused": 1})


async def test_what_is_not_a_message_stays_and_a_dtd_is_found_there(spool, out):
    (spool / "o.dtd").write_text('<!ENTITY n "7">')
    (spool / "a.xml.part").write_bytes(orders(1))
    (spool / "link.xml").symlink_to(spool / "a.xml.part")
    async with serving(rt.watch(spool, settle=0) | ORDERS | rt.write(out)):
        drop(spool / "a.xml", b'<!DOCTYPE order SYSTEM "o.dtd"><order id="&n;"/>')
        await until(lambda: names(spool / "done"))
    assert (ids(out), names(spool)) == ([7], ["a.xml.part", "link.xml", "o.dtd"])


async def test_a_name_used_again_replaces_neither_input_nor_output(spool, tmp_path):
    async with serving(rt.watch(spool / "*.xml", settle=0) | rt.write(tmp_path / "out" / "{name}.xml")):
        drop(spool / "notes.txt", b"hello")
        for count, number in enumerate((1, 2, 2), 1):
            drop(spool / "a.xml", orders(number))
            await until(lambda count=count: len(names(spool / "done")) == count)
    assert names(spool / "done") == ["a-2.xml", "a-3.xml", "a.xml"]
    assert names(tmp_path / "out") == ["a-2.xml", "a.xml"]
    assert names(spool) == ["notes.txt"]


async def test_output_that_repeats_only_an_older_file_is_written(spool, tmp_path):
    async with serving(rt.watch(spool, settle=0) | ORDERS | rt.write(tmp_path / "out" / "{name}.jsonl")):
        for number in (1, 2, 1):
            drop(spool / "a.xml", orders(number))
            await until(lambda: not names(spool))
    assert [ids(tmp_path / "out" / f"a{each}.jsonl") for each in ("", "-2", "-3")] == [[1], [2], [1]]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a name must be UTF-8")
@pytest.mark.parametrize("name", [os.fsdecode(b"\xff.xml"), "я" * 125 + "a.xml", "a." + "x" * 253])
async def test_any_name_can_be_used_again(spool, out, name, monkeypatch):
    monkeypatch.setattr(watch, "_RESCAN", 0.05)
    async with serving(rt.watch(spool, settle=0) | ORDERS | rt.write(out)) as run:
        for number in range(3):
            drop(spool / name, orders(number))
            await until(lambda: not names(spool) or run.task.done())
    assert (ids(out), len(names(spool / "done"))) == ([0, 1, 2], 3)


async def test_a_name_too_long_for_the_output_fails_only_its_file(spool, tmp_path):
    long = "a" * 250 + ".xml"
    async with serving(rt.watch(spool, settle=0) | rt.write(tmp_path / "out" / "{name}-copy.xml")):
        drop(spool / long, orders(1))
        drop(spool / "b.xml", orders(2))
        await until(lambda: not names(spool))
    assert (names(spool / "failed"), names(tmp_path / "out")) == ([long], ["b-copy.xml"])


async def test_a_file_that_cannot_be_moved_yet_is_not_read_again(spool, out):
    async with serving(rt.watch(spool, settle=0) | ORDERS | rt.write(out)) as run:
        (spool / "done").rmdir()
        (spool / "done").symlink_to("nowhere")
        drop(spool / "a.xml", orders(1))
        await until(lambda: run.tally.retries or run.task.done())
        assert "cannot acknowledge" in str(run.service.unready)
        (spool / "done").unlink()
        await until(lambda: not run.service.unready)
    assert (ids(out), names(spool / "done")) == ([1], ["a.xml"])


async def test_a_wait_for_room_lets_no_file_overtake_an_older_one(spool, out, monkeypatch):
    clock, room = [0], Intake.room
    monkeypatch.setattr(watch, "monotonic", lambda: clock[0])
    monkeypatch.setattr(watch, "time", lambda: clock[0])
    monkeypatch.setattr(watch, "_RESCAN", 0.01)

    async def slow_room(intake):
        clock[0] += 1
        await room(intake)

    monkeypatch.setattr(Intake, "room", slow_room)
    for number, written in enumerate((0, 9.5, 9.6)):
        drop(spool / f"{number}.xml", orders(number))
        os.utime(spool / f"{number}.xml", (written, written))
    clock[0] = 10
    async with serving(rt.watch(spool, settle=3) | ORDERS | rt.write(out)):
        await until(lambda: ids(out))
        clock[0] = 100
        await until(lambda: not names(spool))
    assert ids(out) == [0, 1, 2]


async def test_two_pipelines_cannot_watch_one_folder(spool):
    async with serving(rt.watch(spool)):
        with pytest.raises(rt.Error, match="another pipeline is watching"):
            await rt.watch(spool).run()


async def test_a_program_acknowledges_a_message_by_reading_past_it(spool):
    for age, data in enumerate((orders(1, 2), orders(3, "x"), orders(4), orders(5))):
        drop(spool / f"{age}.xml", data)
        os.utime(spool / f"{age}.xml", (age, age))
    async with (rt.watch(spool) | ORDERS).open() as rows:
        assert [(await anext(rows))["id"] for _ in range(3)] == [1, 2, 4]
    assert (names(spool / "done"), names(spool / "failed")) == (["0.xml"], ["1.xml"])
    assert names(spool) == ["2.xml", "3.xml"]


async def test_limit_ends_the_run_and_leaves_the_rest_unacknowledged(spool, out):
    for age in range(4):
        drop(spool / f"{age}.xml", orders(2 * age, 2 * age + 1))
        os.utime(spool / f"{age}.xml", (age, age))
    await (rt.watch(spool) | ORDERS | rt.limit(3) | rt.write(out)).run()
    assert (ids(out), names(spool / "done")) == ([0, 1, 2], ["0.xml"])


@pytest.fixture
def of_another_user(monkeypatch):
    """Linux tells only a file's owner whether it has a writer."""
    monkeypatch.setattr(writers, "_lease_is_refused", lambda _: None)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a file open")
@pytest.mark.parametrize("renamed", [False, True])
async def test_another_users_file_waits_until_it_is_closed(spool, out, of_another_user, renamed):
    async with serving(rt.watch(spool, settle=0) | ORDERS | rt.write(out)):
        with (path := spool / f"slow.{'part' if renamed else 'xml'}").open("wb", buffering=0) as file:
            file.write(orders(1))
            path.rename(spool / "slow.xml")
            drop(spool / "other.xml", orders(0))
            await until(lambda: names(spool / "done"))
            file.write(orders(2))
        await until(lambda: not names(spool))
    assert ids(out) == [0, 1, 2]


async def test_a_file_whose_writer_was_unseen_comes_back_if_it_grows(
    spool, out, of_another_user, monkeypatch
):
    monkeypatch.setattr(folders, "_RECALL_EVERY", 0)
    with (spool / "slow.xml").open("wb", buffering=0) as file:
        file.write(orders(1))
        async with serving(rt.watch(spool, settle=0, every=0.02) | ORDERS | rt.write(out)):
            await until(lambda: names(spool / "done"))
            file.write(orders(2))
            file.close()
            await until(lambda: 2 in ids(out) and not names(spool))
    assert (ids(out), names(spool / "done")) == ([1, 1, 2], ["slow.xml"])


async def test_by_record_a_file_streams_and_each_bad_record_is_one_letter(spool, out, tmp_path):
    many = orders(*range(100_000)).replace(b"'7'/>", b"'x'/>").replace(b"'9'/>", b"'9'><a></order>")
    flow = rt.watch(spool, settle=0, unit="record") | ORDERS | rt.write(out)
    async with serving(flow.with_options(dead_letters=tmp_path / "dead", limits={"held": 500_000})):
        drop(spool / "a.xml", many)
        await until(lambda: not names(spool))
        letters = lines(tmp_path / "dead")
    assert (ids(out), names(spool / "done")) == ([n for n in range(100_000) if n not in (7, 9)], ["a.xml"])
    assert sorted(each["raw"] for each in letters) == ["<order id='9'><a></order>", "<order id='x'/>"]


@pytest.mark.parametrize("letters", [True, False])
async def test_by_record_a_row_that_the_sink_refuses_costs_no_other(spool, tmp_path, letters):
    with closing(sqlite3.connect(tmp_path / "a.db")) as database:
        database.execute("CREATE TABLE t (id INTEGER CHECK (id % 40 != 7))")
        flow = (
            rt.watch(spool, settle=0, unit="record")
            | ORDERS
            | rt.write(f"sqlite:///{tmp_path}/a.db", table="t")
        )
        async with serving(flow.with_options(dead_letters=tmp_path / "dead" if letters else None)):
            drop(spool / "a.xml", orders(*range(60)))
            await until(lambda: not names(spool))
        assert [row for (row,) in database.execute("SELECT id FROM t")] == [
            n for n in range(60) if n % 40 != 7
        ]
    assert names(spool / ("done" if letters else "failed")) == ["a.xml"]
    assert [each["raw"] for each in lines(tmp_path / "dead")] == [
        "<order id='7'/>",
        "<order id='47'/>",
    ] * letters


async def test_by_record_a_record_that_cannot_be_encoded_costs_no_other(spool, out, tmp_path):
    odd = rt.map(lambda row: {"id": object() if row["id"] == 2 else row["id"]})
    flow = rt.watch(spool, settle=0, unit="record") | ORDERS | odd | rt.write(out)
    async with serving(flow.with_options(dead_letters=tmp_path / "dead")):
        drop(spool / "a.xml", orders(1, 2, 3))
        await until(lambda: not names(spool))
    assert (ids(out), [each["raw"] for each in lines(tmp_path / "dead")]) == ([1, 3], ["<order id='2'/>"])


async def test_by_record_with_no_dead_letters_a_bad_record_fails_only_its_file(spool, out):
    async with serving(rt.watch(spool, settle=0, unit="record") | ORDERS | rt.write(out)):
        for name, data in (("a.xml", orders(1, "x", 2)), ("b.xml", orders(3))):
            drop(spool / name, data)
            await until(lambda: not names(spool))
    assert (ids(out), names(spool / "failed")) == ([1, 3], ["a.xml"])


async def test_with_a_state_files_stay_and_only_a_changed_one_is_read_again(spool, out, tmp_path):
    flow = rt.watch(spool, settle=0, state=tmp_path / "state") | ORDERS | rt.write(out)
    drop(spool / "a.xml", orders(1))
    drop(spool / "b.xml", orders(2))
    drop(spool / "c.xml", orders("x"))
    async with serving(flow) as run:
        await until(lambda: run.tally.outcomes.total() == 3)
        with pytest.raises(rt.Error, match="another pipeline keeps its state"):
            await flow.run()
    drop(spool / "b.xml", orders(2, 3))
    async with serving(flow) as run:
        await until(lambda: 3 in ids(out))
    assert (ids(out), run.tally.outcomes) == ([1, 2, 2, 3], {"delivered": 1})
    assert sorted(path.name for path in spool.iterdir()) == ["a.xml", "b.xml", "c.xml"]


async def test_a_remote_file_of_any_size_is_moved_and_gives_the_output_its_name(tmp_path):
    system, folder = fsspec.filesystem("memory"), f"/{tmp_path.name}"
    flow = (
        rt.watch(f"memory:/{folder}/*.xml", settle=0, every=0.02)
        | ORDERS
        | rt.write(tmp_path / "{name}.jsonl")
    )
    async with serving(flow.with_options(limits={"message": 100})) as run:
        for count, (name, data) in enumerate(
            [("a[1].xml", orders(*range(50))), ("b.xml", b"?"), ("b.xml", b"??")], 1
        ):
            system.pipe_file(f"{folder}/{name}", data)
            await until(
                lambda count=count: (
                    len(system.find(f"{folder}/done") + system.find(f"{folder}/failed")) == count
                )
            )
    assert (ids(tmp_path / "a[1].jsonl"), run.tally.outcomes) == (
        list(range(50)),
        {"delivered": 1, "refused": 2},
    )
    assert system.find(f"{folder}/done") == [f"{folder}/done/a[1].xml"]


async def test_a_remote_file_that_breaks_off_is_read_again_and_is_not_to_blame(out, tmp_path, monkeypatch):
    read, faults = folders.RemoteFolder.read, [rt.Retry("it broke off"), None]

    def break_off_once(*arguments):
        if faults and (fault := faults.pop()):
            raise fault
        return read(*arguments)

    monkeypatch.setattr(folders.RemoteFolder, "read", break_off_once)
    fsspec.filesystem("memory").pipe_file(f"/{tmp_path.name}/a.xml", orders(1) + b" " * (1 << 20) + orders(2))
    async with serving(
        rt.watch(f"memory://{tmp_path.name}", settle=0, every=0.02) | ORDERS | rt.write(out)
    ) as run:
        await until(lambda: run.tally.outcomes)
    assert (ids(out), run.tally.outcomes, run.tally.retries) == ([1, 2], {"delivered": 1}, 1)


async def test_by_record_an_outage_in_any_step_has_the_file_read_again(spool, out, tmp_path):
    faults = [ConnectionError()]

    def look_up(*_):
        if faults:
            raise faults.pop()

    flow = (
        rt.watch(spool, settle=0, unit="record")
        | ORDERS
        | rt.annotate({"a": look_up}, window=0)
        | rt.write(out)
    )
    async with serving(flow.with_options(dead_letters=tmp_path / "dead")):
        drop(spool / "a.xml", orders(1))
        await until(lambda: not names(spool))
    assert (ids(out), names(spool / "done"), lines(tmp_path / "dead")) == ([1], ["a.xml"], [])
