import gzip
import json
import subprocess
import sys
from base64 import b64encode

import pytest

import reactag as rt
from reactag.component import backoff
from reactag.connectors import replay as connector
from reactag.connectors.replay import Replay
from tests.daemon.harness import ORDERS, ids, lines, orders

STEPS = """
  - extract: order
    fields: {id: {path: "@id", type: int}, shop: ../@shop}
  - write: out.jsonl
"""
# As the first release wrote them, in a plain run and under `serve`.
OF_A_RUN = (
    '{"version":1,"source":"in.xml","position":{"line":2,"offset":21,"record":2},"step":"extract order",'
    '"reason":"it was bad","raw":"<order id=\\"2\\"/>",'
    '"before":"<orders shop=\\"süd\\">","after":"</orders>"}\n'
)
OF_A_DAEMON = (
    '{"version":1,"source":"request 1 from 127.0.0.1","position":{"line":null,"offset":0,"record":null},'
    '"step":"map look_up","reason":"it was down","raw":"<orders><order id=\\"3\\"/></orders>",'
    '"before":"","after":""}\n'
)


def reactag(folder, *arguments):
    command = [sys.executable, "-m", "reactag", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def letter(data, **more):
    exact = {"raw_base64": b64encode(data).decode()} if not data.isascii() else {}
    return (
        json.dumps({"version": 1, "source": "s", "raw": data.decode(errors="replace"), **exact, **more})
        + "\n"
    )


def replayed(path, steps, **options):
    flow = rt.Flow((Replay(letters=path, **options),)) | steps | rt.write(path.parent / "out.jsonl")
    return flow.with_options(dead_letters=path).run_sync()


def test_mended_letters_are_added_to_the_output_and_the_rest_stay(tmp_path):
    (tmp_path / "in.xml").write_bytes(
        b"<orders shop='north'><order id='1'/><order id='x'/><order id='y'/></orders>"
    )
    (tmp_path / "p.yaml").write_text(f"dead_letters: dead.jsonl\nsteps:\n  - read: in.xml{STEPS}")
    dead = tmp_path / "dead.jsonl"
    assert reactag(tmp_path, "run", "p.yaml").returncode == 3
    _, still_bad = lines(dead)
    dead.write_text(dead.read_text().replace("id='x'", "id='2'"))
    assert reactag(tmp_path, "replay", "p.yaml", "dead.jsonl").returncode == 3
    assert lines(tmp_path / "out.jsonl") == [{"id": 1, "shop": "north"}, {"id": 2, "shop": "north"}]
    assert [each | {"reason": ""} for each in lines(dead)] == [still_bad | {"reason": ""}]


def test_version_1_is_replayed_without_the_source_and_another_file_is_left_as_it_is(tmp_path):
    flows = "flows:\n other: [consume: 'nats://127.0.0.1:1/a', write: x.xml]\n main:\n  - listen: http://127.0.0.1:1"
    (tmp_path / "p.yaml").write_text(f"dead_letters: dead.jsonl\n{flows}{STEPS}")
    (tmp_path / "old.jsonl").write_text(text := OF_A_RUN + OF_A_DAEMON + letter(b"<bad"))
    assert "--flow main" in reactag(tmp_path, "replay", "p.yaml", "old.jsonl").stderr
    assert reactag(tmp_path, "replay", "p.yaml", "old.jsonl", "--flow", "main").returncode == 3
    assert lines(tmp_path / "out.jsonl") == [{"id": 2, "shop": "süd"}, {"id": 3, "shop": None}]
    assert [each["raw"] for each in lines(tmp_path / "dead.jsonl")] == ["<bad"]
    assert (tmp_path / "old.jsonl").read_text() == text


def test_each_letter_is_read_in_the_encoding_that_it_was_kept_in(tmp_path):
    latin = "<a>é</a>".encode("latin-1")
    (path := tmp_path / "dead").write_text(
        letter(gzip.compress(latin))
        + letter(latin, raw="<a>é</a>")
        + letter("<a>é</a>".encode(), source="message 1 from 127.0.0.1:5")
        + letter("<a>é</a>".encode(), before="<r>", after="</r>")
    )
    assert (
        replayed(
            path, rt.extract("a", fields={"a": "."}), were_messages=True, encoding="latin-1"
        ).dead_letters
        == 0
    )
    assert (lines(tmp_path / "out.jsonl"), path.read_text()) == ([{"a": "é"}] * 4, "")


def test_what_came_with_a_message_is_there_again(tmp_path):
    message = {
        "subject": "in.a",
        "key": "k",
        "time": "2026-01-31T12:00:00.250000Z",
        "headers": {"shop": "north"},
    }
    (path := tmp_path / "dead").write_text(letter(b"<a>\xe9</a>", message=message, charset="latin-1"))
    paths = {name: f"message('{name}')" for name in ("subject", "key", "time", "header:shop")} | {"a": "."}
    replayed(path, rt.extract("a", fields=paths), were_messages=True)
    assert [[*row.values()] for row in lines(tmp_path / "out.jsonl")] == [
        ["in.a", "k", message["time"], "north", "é"]
    ]


def test_a_record_that_two_steps_set_aside_is_replayed_once_and_one_with_no_xml_stays(tmp_path):
    no_xml = '{"version":1,"raw":null,"value":{"id":2}}\n'
    (path := tmp_path / "dead").write_text(letter(orders(1), step="a") + no_xml + letter(orders(1), step="b"))
    assert replayed(path, ORDERS).dead_letters == 1
    assert (ids(tmp_path / "out.jsonl"), path.read_text()) == ([1], no_xml)


def test_letters_that_a_daemon_adds_meanwhile_are_kept(tmp_path):
    (path := tmp_path / "dead").write_text(letter(orders(1)))

    def add_another(row):
        with path.open("a") as file:
            file.write(letter(orders(2)))
        return row

    replayed(path, ORDERS | rt.map(add_another))
    assert (ids(tmp_path / "out.jsonl"), path.read_text()) == ([1], letter(orders(2)))


def test_a_replay_that_gives_up_keeps_only_what_did_not_get_through(tmp_path, monkeypatch):
    monkeypatch.setattr(backoff, "FIRST_DELAY", 0.01)
    (path := tmp_path / "dead").write_text("".join(letter(orders(number)) for number in range(3)))

    def look_up(row):
        if row["id"] == 1:
            monkeypatch.setattr(connector, "LONGEST_OUTAGE", 0.1)
            raise rt.Retry("the service is down")
        return row

    with pytest.raises(rt.Error, match=r"gave up .* the service is down"):
        replayed(path, ORDERS | rt.map(look_up), in_flight=1)
    assert (ids(tmp_path / "out.jsonl"), path.read_text()) == ([0], letter(orders(1)) + letter(orders(2)))


@pytest.mark.parametrize("line", ["<orders/>", '{"id":1}', '{"version":2,"raw":""}', '{"version":1,"raw":5}'])
def test_a_file_with_a_fault_is_not_replayed_at_all(tmp_path, line):
    (path := tmp_path / "dead").write_text(text := f"{letter(orders(1))}{line}\n")
    with pytest.raises(rt.InputError, match="line 2: this is not a dead letter"):
        replayed(path, ORDERS)
    assert (ids(tmp_path / "out.jsonl"), path.read_text()) == ([], text)
