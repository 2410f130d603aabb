"""A flow that runs in the kernel is split with no flag, and nothing but its speed shows that."""

import gzip
import subprocess
import sys
import threading

import pyarrow as pa
import pytest

import reactag as rt
from reactag import cores
from reactag.parallel import options
from reactag.parallel.plan.splits import ExitBatch
from reactag.parallel.run.pools import Pool
from tests.parallel.comparing import items, outcome
from tests.parallel.processes import TOP

ROWS = rt.extract("item", fields={"id": "@id", "v": {"path": "v", "type": "int"}})
DOCUMENT = b"<r>\n%b</r>" % items(0, 40_000)


@pytest.fixture(autouse=True)
def little_is_enough(monkeypatch):
    monkeypatch.setattr(options, "WORTH_SPLITTING", 100_000)
    monkeypatch.setattr(cores, "allowed", lambda: 2)


@pytest.fixture
def unasked(tmp_path):
    def unasked(data, steps=ROWS, name="o.jsonl", **settings):
        (source := tmp_path / "in.xml").write_bytes(data)

        def build(out):
            letters = {"dead_letters": out / "dead.jsonl"} if settings.get("letters") else {}
            flow = rt.read(source) | steps | rt.write(out / name)
            return flow.with_options(limits=settings.get("limits"), **letters)

        split, alone = outcome(build, tmp_path, workers=None), outcome(build, tmp_path, workers=1)
        assert (split, split.apologies, alone.splits) == (alone, [], 0)
        return split

    return unasked


@pytest.mark.parametrize(
    ("data", "steps", "name"),
    [
        (DOCUMENT, ROWS, "o.csv.gz"),
        (gzip.compress(DOCUMENT, 1), ROWS, "o.jsonl"),
        (DOCUMENT, rt.extract("item"), "o.jsonl"),
        (DOCUMENT, rt.drop("v"), "o.xml"),
        (DOCUMENT.replace(b">39000<", b">x<"), ROWS, "o.parquet"),
    ],
    ids=["csv", "gzip", "whole", "xml", "fault"],
)
def test_a_kernel_flow_uses_threads_and_gives_the_same(unasked, data, steps, name):
    assert unasked(data, steps, name).splits


def test_dead_letters_are_the_same(unasked):
    split = unasked(DOCUMENT.replace(b"000</v>", b"x</v>"), letters=True)
    assert (bool(split.splits), split.files["dead.jsonl"].count(b"\n")) == (True, 39)


@pytest.mark.parametrize(
    ("data", "steps", "limits"),
    [
        (b"<r>%b</r>" % items(0, 2000), ROWS, None),
        (DOCUMENT, ROWS | rt.map(dict), None),
        (DOCUMENT, rt.extract("item", fields={"n": "position()"}), None),
        (DOCUMENT, rt.rules(text="r => <n>{count(item)}</n>") | rt.extract("n"), None),
        (DOCUMENT.decode().encode("utf-16"), ROWS, None),
        (DOCUMENT, ROWS, {"names": 50}),
    ],
    ids=["small", "python", "state", "hidden state", "utf-16", "limit"],
)
def test_other_runs_are_not_split_and_say_nothing_of_it(unasked, data, steps, limits):
    assert not unasked(data, steps, limits=limits).splits


def test_one_core_or_one_worker_starts_no_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    flow = rt.read(DOCUMENT) | ROWS | rt.write(tmp_path / "o.jsonl.gz")
    flow.run_sync(workers=1)
    monkeypatch.setattr(cores, "allowed", lambda: 1)
    assert flow.run_sync().splits == 0


def test_records_that_are_read_from_python_come_in_order_and_leave_no_thread():
    before, flow = threading.active_count(), rt.read(DOCUMENT) | ROWS
    assert pa.table(flow)["v"].to_pylist() == list(range(40_000))
    rows = iter(flow)
    assert [next(rows)["v"] for _ in range(20_000)] == list(range(20_000))
    assert threading.active_count() > before
    rows.close()
    assert threading.active_count() == before


def test_threads_need_no_event_loop_or_pickling(tmp_path):
    script = f"""
import sys, reactag as rt
flow = rt.read(b"<r>%b</r>" % (b"<a/>" * 50_000)) | rt.extract("a", fields={{"n": "name()"}})
assert (flow | rt.write({str(tmp_path / "o.csv")!r})).run_sync(workers=2).splits
print(*sorted({{"asyncio", "anyio", "loky", "cloudpickle", "hashlib", "pickle"}} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=TOP, text=True) == "\n"


def test_a_worker_holds_little_however_large_the_files_or_the_output_are(tmp_path, monkeypatch):
    held, result = [], Pool.result

    def noting(*arguments):
        outputs = (made := result(*arguments)).outputs
        held.append(sum(each.batch.nbytes for each in outputs if isinstance(each, ExitBatch)))
        return made

    monkeypatch.setattr(Pool, "result", noting)
    monkeypatch.setattr("reactag.parallel.rewrite._MOST_OUTPUT_UNASKED", 3 << 20)
    for name in "ab":
        (tmp_path / f"{name}.xml.gz").write_bytes(gzip.compress(DOCUMENT, 0))
    for copies in (1, 12):
        flow = rt.read(tmp_path / "*.gz") | rt.extract("item", fields={f"v{n}": "v" for n in range(copies)})
        held.clear()
        (flow | rt.write(tmp_path / "o.jsonl")).run_sync()
        assert (tmp_path / "o.jsonl").read_bytes().count(b"\n") == 80_000
        assert (copies > 1 or max(held) > 0, max(held) <= 3 << 20) == (True, True)
