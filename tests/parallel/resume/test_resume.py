import bz2
import gzip
import json
import os
import random
from argparse import Namespace
from collections import Counter
from concurrent.futures import Future, wait
from functools import cache

import pytest

import reactag as rt
from reactag.component.options import Context
from reactag.fstm import EMPTY, Element, TreeGrammar, children, siblings, this
from reactag.parallel.resume.folder import Folder
from reactag.parallel.resume.manifest import _digest, _step
from reactag.parallel.run.pools import Pool
from tests.parallel.comparing import items, outcome
from tests.parallel.processes import finished, reactag, until

ROWS = rt.extract("item", fields={"v": {"path": "v", "type": "int"}, "sent": "/r/sent", "never": "x"})
DOCUMENT = b"<r><sent>today</sent>\n%b</r>" % items(0, 600)


def committed(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("[0-9]*.part")}


def test_a_run_that_is_killed_at_random_moments_goes_on_and_repeats_no_finished_split(project):
    chance, parts = random.Random(9), project.folder / "out.jsonl.parts"
    command = ("run", project.file, "--workers", 2, "--resume")
    kept = {}
    last = project.hold(project.count - 100)
    for record in sorted(chance.sample(range(500, project.count - 500), 3)):
        with reactag(*command) as run:
            until(lambda record=record: project.caller_of(record))
            run.kill()
            run.stderr.read()  # it ends once the workers have
        assert kept.items() <= committed(parts).items()
        kept = committed(parts)
        assert not project.output.exists()
    done = {
        json.loads(line)["v"]
        for name in kept
        for line in b"".join(each.batch.data for each in _outputs(parts, name)).splitlines()
    }
    before = len(project.calls())
    module = project.folder / "calls.py"
    module.write_text((text := module.read_text()) + "LATER = 1")
    assert "the pipeline has changed, in the step `map calls:note`" in finished(*command)[1]
    module.write_text(text)
    last.unlink()
    status, errors = finished(*command)
    assert (status, "going on from an earlier run" in errors) == (0, True)
    assert project.output.read_bytes() == project.expected
    assert len(done) > 1000
    assert done.isdisjoint(record for _, record in project.calls()[before:])
    assert not [name for name in os.listdir(project.folder) if "part" in name]


def _outputs(parts, name):
    return Folder(str(parts), []).load(name).outputs


class Crashing:
    """A function that fails at one record, until it is told otherwise."""

    def __init__(self, at):
        self.at, self.calls = at, Counter()

    def __call__(self, row):
        self.calls[row["v"]] += 1
        return 1 / (row["v"] != self.at) and row


@pytest.fixture
def crashed(tmp_path):
    """Runs until it fails, and gives a way to run it again."""

    def crashed(data=DOCUMENT, name="o.jsonl", source="in.xml", at=400):
        (tmp_path / "in.xml").write_bytes(data)
        function = Crashing(at)

        def again(steps=ROWS, resume=True):
            def build(out):
                return rt.read(tmp_path / source) | steps | rt.map(function) | rt.write(out / name)

            return outcome(build, tmp_path, **{"resume": True, "block_size": 2000} if resume else {})

        assert "division by zero" in again().error
        function.at = None
        again.function = function
        return again

    return crashed


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (DOCUMENT, "o.jsonl"),
        (DOCUMENT, "o.parquet"),
        (DOCUMENT, "{name}.csv"),
        (gzip.compress(DOCUMENT), "o.jsonl.gz"),
        (b"".join(bz2.compress(DOCUMENT[at : at + 900]) for at in range(0, len(DOCUMENT), 900)), "o.json"),
    ],
    ids=["jsonl", "parquet", "per input", "gzip", "bz2"],
)
def test_a_failed_run_goes_on_to_the_output_and_warnings_of_a_plain_one(crashed, data, name):
    again = crashed(data, name)
    resumed = again()
    assert {again.function.calls[v] for v in range(300)} == {1}
    assert resumed == again(resume=False)
    assert resumed.error is None


def test_one_worker_calls_a_function_once_for_each_record_and_in_order(tmp_path):
    seen = []
    (source := tmp_path / "in.xml").write_bytes(b"<r>%b</r>" % items(0, 5000))
    (rt.read(source) | ROWS | rt.map(seen.append) | rt.write(tmp_path / "o.jsonl")).run_sync(resume=True)
    assert [row["v"] for row in seen] == list(range(5000))


def test_an_error_after_resuming_has_its_true_place(crashed):
    assert "line 552, record 551" in crashed(DOCUMENT.replace(b">550<", b">x<"))().error


def test_a_run_goes_on_in_the_midst_of_many_files(crashed, tmp_path):
    for number in range(20):
        (tmp_path / f"a{number:02}.xml").write_bytes(
            b"<r>%b</r>" % items(1000 + 20 * number, 1020 + 20 * number)
        )
    again = crashed(source="*.xml", at=1300)
    assert again() == again(resume=False)
    assert again.function.calls[1000] == 2


def test_the_warnings_of_the_earlier_run_are_given_again_and_once(crashed, tmp_path):
    for number in range(3):
        (tmp_path / f"a{number}.xml").write_bytes(b"<r><p:x/>%b</r>" % items(1000, 1020))
    again = crashed(DOCUMENT.replace(b"00</v>", b"00</v><p:x/>"), source="*.xml")
    resumed = again()
    assert resumed == again(resume=False)
    assert sum("prefix" in warning for warning in resumed.warnings) == 4


def test_dead_letters_are_all_there_after_resuming(tmp_path):
    source, letters = tmp_path / "in.xml", tmp_path / "dead.jsonl"
    source.write_bytes(DOCUMENT.replace(b"0</v>", b"x</v>"))

    def run(output, **options):
        flow = rt.read(source) | ROWS | rt.write(output)
        return outcome(lambda _: flow.with_options(dead_letters=letters), tmp_path, **options)

    output = tmp_path / "o.jsonl"
    run(tmp_path / "plain.jsonl")
    expected = letters.read_bytes()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("reactag.connectors.files.sink._Files.commit", lambda _: 1 / 0)
        assert run(output, resume=True, block_size=2000).error
    assert run(output, resume=True, block_size=2000).splits == 0
    assert letters.read_bytes() == expected


def test_a_changed_input_is_refused_by_name(crashed, tmp_path):
    again, source = crashed(), tmp_path / "in.xml"
    os.utime(source, (0, 0))
    assert "in.xml differs in its time of modification" in again().error
    source.write_bytes(DOCUMENT.replace(b"today", b"later"))
    assert "in.xml differs in its content" in again().error
    source.write_bytes(DOCUMENT + b"\n")
    assert "in.xml differs in its size\nhint: remove " in again().error


def test_a_change_in_the_middle_is_refused_though_the_size_and_time_are_the_same(crashed, tmp_path):
    padding = b" " * 70_000
    data = DOCUMENT.replace(b"<r>", b"<r>" + padding) + padding
    again, source = crashed(data), tmp_path / "in.xml"
    before = source.stat()
    source.write_bytes(data.replace(b">300<", b">301<"))
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "in.xml differs in its content" in again().error


def test_there_is_a_checkpoint_after_a_block_that_ends_inside_a_record(tmp_path):
    record = b"<item><v>1</v><w>%b</w></item>" % (b"." * 300)
    (source := tmp_path / "in.xml").write_bytes(b"<r>%b" % (record * 100 + record[:200]))
    flow = rt.read(source) | rt.extract("item", fields={"w": "w"}) | rt.write(tmp_path / "o.jsonl")
    assert outcome(lambda _: flow, tmp_path, resume=True, block_size=4096).error
    head = (tmp_path / "o.jsonl.parts" / "checkpoint").read_bytes().partition(b"\n")[0]
    assert json.loads(head)["blocks"] == len(list(tmp_path.glob("*/*.seam")))


def test_a_changed_pipeline_is_refused_by_name(crashed):
    again = crashed()
    assert "in the step `extract item`" in again(rt.extract("item", fields={"v": "v"})).error
    assert "it had 4 steps, and has 5" in again(rt.drop("a") | ROWS).error
    assert "`limits`" in again(ROWS.with_options(limits={"depth": 9})).error


def test_changed_rules_and_functions_are_refused(tmp_path):
    (tmp_path / "in.xml").write_bytes(DOCUMENT[:-5])
    rules = tmp_path / "a.rules"

    def run(text, factor, function=None):
        rules.write_text(text)
        steps = rt.rules(rules) | ROWS | rt.map(function or (lambda row: row["v"] * factor))
        return outcome(
            lambda out: rt.read(tmp_path / "in.xml") | steps | rt.write(out / "o.jsonl"),
            tmp_path,
            resume=True,
        ).error

    assert "truncated" in run("a => ()", 2)
    assert "truncated" in run("a => ()", 2)
    assert "in the step `rules" in run("b => ()", 2)
    assert "in the step `map" in run("a => ()", 3)
    assert "in the step `map" in run("a => ()", 2, lambda row: row["v"] + 2)


def using(data):
    return rt.map(lambda row: data and row)


def script(rate):
    """As a script would have it: the data is a global, and is used in a comprehension."""
    return rt.map(eval("lambda row: list(each * rate for each in row)", {"rate": rate}))


def cyclic(value):
    graph = [[value] for _ in range(30)]
    for node in graph:
        node += graph
    return using(graph)


def tree_grammar(name):
    nodes = {"*": {this.out: Element(name, children.out, siblings.out)}}
    return rt.rules(TreeGrammar(result=children.out, nodes=nodes, empty={this.out: EMPTY}))


@pytest.mark.parametrize(
    "step",
    [
        lambda value: using({"rates": [value]}),
        lambda value: using({value}),
        lambda value: using(Namespace(rate=value)),
        lambda value: rt.map(lambda row, *, rate=value: row),
        lambda value: rt.map(cache(lambda row: value)),
        script,
        cyclic,
        tree_grammar,
    ],
)
def test_a_step_has_changed_if_the_data_that_it_uses_has(step):
    first, again, other = (_digest(_step(step(value).steps[0], Context())) for value in "aab")
    assert first == again != other


@pytest.mark.skipif(os.name != "posix", reason="it has no locks")
def test_a_second_run_in_the_same_folder_is_refused_and_does_no_harm(project):
    hold = project.hold(6000)
    with reactag("run", project.file, "--resume") as first:
        until(lambda: project.caller_of(6000))
        status, errors = finished("run", project.file, "--resume")
        hold.unlink()
        assert first.wait() == 0
    assert (status, "another run is at work" in errors) == (1, True)
    assert project.output.read_bytes() == project.expected


def test_a_part_is_never_made_twice_at_once(tmp_path, monkeypatch):
    """Or the slower would replace the one that was joined, and a later run would join other records."""
    (source := tmp_path / "in.xml").write_bytes(b"<r>%b%b</r>" % (items(0, 500), b"<part/>\n" * 2000))
    names, work, overlaps = {}, {}, []

    def submitting(pool, split):
        if earlier := names.get(split.name):
            overlaps.append(not earlier.done())
        names[split.name] = future = Future()
        future.set_running_or_notify_cancel()
        work[future] = lambda: future.set_result(pool.work(split))
        return future

    def waiting(futures, seconds):
        """Workers are as slow as can be: none ends before it is waited for."""
        work.pop(futures[0], bool)()
        return wait(futures)

    monkeypatch.setattr("reactag.parallel.run.pools.wait", waiting)
    monkeypatch.setattr(Pool, "submit", submitting)
    outcome(lambda out: rt.read(source) | rt.write(out / "o.xml"), tmp_path, resume=True, block_size=1024)
    assert set(overlaps) == {False}


@pytest.mark.parametrize(
    ("text", "cause"), [('{"version": 2}', "has version 2, and this reactag reads"), ("{", "damaged")]
)
def test_a_manifest_of_another_version_is_refused(crashed, tmp_path, text, cause):
    again = crashed()
    (tmp_path / "out" / "o.jsonl.parts" / "manifest.json").write_text(text)
    assert cause in again().error


def test_the_parts_of_another_user_are_not_loaded(crashed, monkeypatch):
    again = crashed()
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert "belongs to another user" in again().error


def test_files_that_are_not_ours_are_never_removed(tmp_path):
    (source := tmp_path / "in.xml").write_bytes(DOCUMENT)
    (folder := tmp_path / "o.xml.parts").mkdir()
    (folder / "notes.part").touch()
    (rt.read(source) | rt.write(tmp_path / "o.xml")).run_sync(resume=True)
    assert os.listdir(folder) == ["notes.part"]


def test_resuming_needs_files_at_both_ends(tmp_path):
    (source := tmp_path / "in.xml").write_bytes(DOCUMENT)
    for stream in ("-", "/dev/stderr", "/dev/fd/2"):
        with pytest.raises(rt.SpecError, match="must write a file"):
            (rt.read(source) | rt.write(stream)).run_sync(resume=True)
    with pytest.raises(rt.SpecError, match="can be read only once"):
        (rt.read(DOCUMENT) | rt.write(tmp_path / "o.xml")).run_sync(resume=True)
