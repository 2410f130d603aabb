import json
import os
import signal
import threading
from subprocess import PIPE

import psutil
import pytest

import reactag as rt
from tests.parallel.comparing import items, same_as_plain
from tests.parallel.conftest import PIPELINE
from tests.parallel.processes import dask, finished, has_ended, reactag, started, until

SCRIPT = """
import os, sys
from dataclasses import dataclass
import reactag as rt

@dataclass
class Seen:
    v: int
    process: int

step = 10
seen = rt.map(lambda item: Seen(int(item[0].text) * step, os.getpid()))
(rt.read(sys.argv[1]) | rt.split("item") | seen | rt.write(sys.argv[2])).run_sync(workers=2)
"""

LETTERS = """divide = lambda v: 1 / (int(v["#text"]) % 3000)
import sys, reactag as rt
flow = rt.read(f"{sys.argv[1]}/in.xml") | rt.extract("v") | rt.map(divide) | rt.write(f"{sys.argv[1]}/o.json")
flow.with_options(dead_letters=f"{sys.argv[1]}/dead.jsonl").run_sync(workers=2)
"""


def test_a_script_with_lambdas_and_no_guard_runs_in_other_processes(project):
    (script := project.folder / "script.py").write_text(SCRIPT)
    with started(script, project.folder / "in.xml", project.output) as process:
        assert process.wait() == 0
    rows = list(map(json.loads, project.output.read_text().splitlines()))
    assert [row["v"] for row in rows] == list(range(0, 10 * project.count, 10))
    assert sum(row["process"] != process.pid for row in rows) > 0.9 * project.count


def test_a_function_that_cannot_be_pickled_runs_here_with_a_warning(tmp_path, capsys):
    lock, output = threading.Lock(), tmp_path / "o.jsonl"
    rows = (
        rt.read(b"<r>%b</r>" % items(0, 3000)) | rt.extract("v") | rt.map(lambda v: lock and int(v["#text"]))
    )
    (rows | rt.write(output)).run_sync(workers=2)
    assert list(map(int, output.read_text().split())) == list(range(3000))
    assert "cannot be sent to other processes" in capsys.readouterr().err


def test_an_exception_in_a_worker_reaches_the_caller_as_itself_with_its_true_record(project):
    rows = (
        rt.read(project.folder / "in.xml") | rt.extract("v") | rt.map(lambda v: 1 / (int(v["#text"]) - 9000))
    )
    with pytest.raises(ZeroDivisionError, match="on record 9001 of"):
        (rows | rt.write(project.output)).run_sync(workers=2)
    assert not project.output.exists()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_no_worker_outlives_its_parent(project, how):
    project.hold(6000)
    with reactag("run", project.file, "--workers", 2) as parent:
        until(lambda: project.caller_of(6000))
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.send_signal(how)
        until(lambda: all(map(has_ended, children)))
        assert "Traceback" not in parent.stderr.read()
    assert len(children) >= 2
    assert not project.output.exists()


def test_a_worker_that_dies_fails_the_run_in_a_few_words(project):
    project.hold(6000)
    with reactag("run", project.file, "--workers", 2) as parent:
        os.kill(until(lambda: project.caller_of(6000)), signal.SIGKILL)
        assert parent.wait() == 1
        assert parent.stderr.read().startswith("error: a worker process died")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler's address, and the process ids of its two workers."""
    with dask(tmp_path_factory.mktemp("dask"), 2) as (address, _, workers):
        yield address, tuple(worker.pid for worker in workers)


def test_a_cluster_reads_and_writes_through_fsspec(cluster, project):
    source = rt.read(f"file://{project.folder}/in.xml") | rt.rules(project.folder / "tidy.rules")

    def build(out):
        rows = source | rt.extract("item", fields={"w": {"path": "w", "type": "int"}})
        return [source | rt.write(f"file://{out}/o.xml"), rows | rt.write(out / "o.parquet")]

    split = same_as_plain(build, project.folder, cluster=cluster[0], block_size=50_000)
    assert (split.error, split.splits) == (None, 9)
    assert not list((project.folder / "out").iterdir())


@pytest.mark.parametrize("on_cluster", [False, True])
def test_dead_letters_name_the_step_and_the_code_as_in_a_plain_run(on_cluster, request, project):
    (package := project.folder / "sums").mkdir()
    (package / "__init__.py").write_text("import dividing\ndef f(row): return dividing.by(row['v'] % 3000)")
    (project.folder / "dividing.py").write_text("def by(v): return 1 / v")
    (script := project.folder / "script.py").write_text(LETTERS)
    project.file.write_text("dead_letters: dead.jsonl" + PIPELINE.replace("calls:note", "sums:f"))
    if on_cluster:
        status, _ = finished("run", project.file, "--cluster", request.getfixturevalue("cluster")[0])
        step, code = "map sums:f", project.folder / "dividing.py"
        assert status == 3
    else:
        with started(script, project.folder) as process:
            assert process.wait() == 0
        step, code = "map <lambda>", script
    letters = (project.folder / "dead.jsonl").read_text().splitlines()
    assert [json.loads(letter)["reason"] for letter in letters] == [
        f"ZeroDivisionError: division by zero, raised in the step `{step}`, "
        f"on record {record} of {project.folder}/in.xml (at {code}:1)"
        for record in (1, 3001, 6001, 9001)
    ]


def test_a_cluster_validates_by_the_schema_that_is_named(cluster, tmp_path):
    declared = "<!ELEMENT r (item*)><!ELEMENT item (%s)><!ELEMENT v ANY><!ATTLIST item id CDATA #IMPLIED>"
    (schema := tmp_path / "strict.dtd").write_text(declared % "v")
    body = items(0, 1000).replace(b"<v>700</v>", b"")
    (source := tmp_path / "in.xml").write_bytes(
        b"<!DOCTYPE r [%b]><r>%b</r>" % ((declared % "v?").encode(), body)
    )
    flow = rt.read(source) | rt.validate(schema, each="item")
    split = same_as_plain(
        lambda out: flow | rt.write(out / "o.xml"), tmp_path, cluster=cluster[0], block_size=4096
    )
    assert "line 701, record 701" in split.error
    assert split.splits >= 4


def test_a_cluster_needs_no_file_of_the_pipeline_and_survives_a_killed_worker(cluster, project):
    address, workers = cluster
    first, middle = project.hold(0), project.hold(6000)
    with reactag("run", project.file, "--cluster", address) as run:
        until(lambda: project.caller_of(0))  # in the main process, before any split is handed out
        for name in ("tidy.rules", "calls.py", "job.yaml"):
            (project.folder / name).unlink()
        first.unlink()
        victim = until(lambda: project.caller_of(6000))
        assert victim in workers
        os.kill(victim, signal.SIGKILL)
        middle.unlink()
        errors = run.stderr.read()  # on a busy machine Dask has warnings of its own
        assert (run.wait(), "in one piece" in errors) == (0, False)
    assert project.output.read_bytes() == project.expected
    assert {process for process, record in project.calls() if record == 6000} == set(workers)


def test_an_address_that_is_none_is_an_error(project):
    status, errors = finished("run", project.file, "--cluster", "nonsense://127.0.0.1:1")
    assert (status, errors[:40]) == (1, "error: cannot reach a Dask scheduler at ")


def test_elements_that_are_written_as_xml_are_split_among_processes(tmp_path):
    (source := tmp_path / "in.xml").write_bytes(b"<r>%b</r>" % items(0, 600))
    split = same_as_plain(
        lambda out: rt.read(source) | rt.split("item") | rt.write(out / "o.xml", root="all"), tmp_path
    )
    assert (split.splits > 10, split.apologies) == (True, [])


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["worker", "scheduler"])
def test_a_cluster_that_dies_is_given_up_in_a_few_words(project, victim):
    project.hold(6000)
    script = "from reactag.parallel.run import processes as p; p.WORKER_SECONDS = 3; import reactag.__main__"
    with (
        dask(project.folder, 1) as (address, scheduler, (worker,)),
        started("-c", script, "run", project.file, "--cluster", address, stderr=PIPE, text=True) as run,
    ):
        until(lambda: project.caller_of(6000))
        (worker if victim == "worker" else scheduler).kill()
        *warnings, error, hint = run.stderr.read().splitlines()
        assert (run.wait(), project.output.exists(), hint[:5]) == (1, False, "hint:")
    if victim == "worker":
        assert [line.endswith("has no workers; waiting up to 3 s for one") for line in warnings] == [True]
        assert error == f"error: the Dask scheduler at {address} has had no workers for 3 s"
    else:
        assert (warnings, error) == (
            [],
            f"error: the Dask scheduler at {address} has died, or can no longer be reached",
        )
