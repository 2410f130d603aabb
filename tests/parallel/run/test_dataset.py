"""With `{part}` and no `rows`, workers write the files, and in order these hold what one file would."""

import bz2
import csv
import gzip
import json
import os
import random
import signal
import socket
from io import BytesIO, StringIO
from subprocess import DEVNULL

import pyarrow as pa
import pytest
from lxml import etree
from pyarrow import parquet

import reactag as rt
from reactag.api.execution import execute_sync
from reactag.parallel.options import Scaling
from reactag.parallel.resume.folder import Folder
from reactag.runtime.planner import plan
from reactag.runtime.report import Report
from tests.parallel.comparing import items
from tests.parallel.conftest import PIPELINE
from tests.parallel.processes import dask, finished, reactag, started, until
from tests.parallel.test_properties import FLOWS, ROUNDS, document, packed, shrink_pieces
from tests.servers import free_port

ROWS = rt.extract("item", fields={"id": "@id", "v": {"path": "v", "type": "int"}, "sent": "/r/sent"})
DOCUMENT = b'<r a="1"><sent>today</sent>\n%b</r>' % items(0, 1000)
DECOYS = b"<!--%b-->" % items(5000, 5300)


def run(flow, **scaling):
    scaling = {"workers": 2, "block_size": 4096} | scaling
    return execute_sync(plan([flow], flow.settings), Scaling(**scaling), Report())


def files_in(folder):
    """The parts' bytes in the order of their names. Nothing else may be there but the marker."""
    marker, *names = sorted(os.listdir(folder))
    assert marker == "_SUCCESS"
    assert [name[:10] for name in names] == [f"part-{number:05}" for number in range(len(names))]
    return [(folder / name).read_bytes() for name in names]


def records_of(files, suffix):
    files = [gzip.decompress(file) if suffix.endswith(".gz") else file for file in files]
    match suffix.removesuffix(".gz"):
        case "parquet":  # it refuses tables of different schemas
            table = pa.concat_tables(parquet.read_table(BytesIO(file)) for file in files)
            return table.schema, table.to_pylist()
        case "csv":
            return [list(row.items()) for file in files for row in csv.DictReader(StringIO(file.decode()))]
        case "json":
            return [row for file in files for row in json.loads(file)]
        case "xml":
            return [
                etree.tostring(it, with_tail=False)
                for file in files
                for it in etree.XML(file).iter("item", "thing", "i")
            ]
    return b"".join(files)


@pytest.fixture
def compare(tmp_path):
    def compare(data, steps=ROWS, suffix="jsonl", write=None, one=None, **scaling):
        (source := tmp_path / "in.xml").write_bytes(data)
        os.utime(source, (0, 0))
        flow, write = rt.read(source) | steps, write or {}
        (flow | rt.write(tmp_path / f"one.{suffix}", **write if one is None else one)).run_sync(workers=1)
        run(flow | rt.write(tmp_path / "out" / f"part-{{part}}.{suffix}", **write), **scaling)
        files = files_in(tmp_path / "out")
        assert records_of(files, suffix) == records_of([(tmp_path / f"one.{suffix}").read_bytes()], suffix)
        return files

    return compare


@pytest.mark.parametrize("suffix", ["jsonl", "jsonl.gz", "json", "csv", "csv.gz", "parquet"])
def test_each_block_becomes_one_finished_file(compare, suffix):
    assert len(compare(DOCUMENT, suffix=suffix)) == 9


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda data: b"".join(bz2.compress(data[at : at + 900]) for at in range(0, len(data), 900)),
    ],
)
def test_packed_input_gives_many_files_too(compare, pack):
    assert len(compare(pack(DOCUMENT))) > 4


@pytest.mark.parametrize("suffix", ["parquet", "xml"])
def test_a_wrong_guess_leaves_no_stray_or_doubled_file(compare, suffix):
    data = DOCUMENT.replace(b'<item id="500"', DECOYS + b'<item id="500"')
    compare(data, ROWS if suffix == "parquet" else rt.drop("v"), suffix)


def test_a_run_that_gives_fewer_files_removes_the_rest(compare):
    assert len(compare(DOCUMENT)) > len(compare(DOCUMENT, block_size=20_000))


def test_no_records_give_one_file_with_the_columns(compare):
    assert compare(DOCUMENT, rt.extract("item[v < 0]", fields={"v": "v"}), "csv") == [b"v\n"]


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_columns_that_only_a_late_record_shows_are_in_every_file(compare, suffix):
    data = DOCUMENT.replace(b"<v>900</v>", b"<v>900</v><late><a>1</a></late>")
    assert len(compare(data, rt.extract("item"), suffix)) > 4


def with_times(*times):
    data = DOCUMENT
    for number, time in times:
        data = data.replace(b"<v>%d</v>" % number, b"<t>%b</t>" % time)
    return data, rt.extract("item", fields={"t": {"path": "t", "type": "datetime"}})


def test_the_first_time_decides_the_zone_of_its_column_in_every_file(compare):
    files = compare(*with_times((600, b"2025-01-31T00:00:00")), "parquet")
    assert parquet.read_schema(BytesIO(files[0])).field("t").type == pa.timestamp("us")


@pytest.mark.parametrize("first", [0, 700])
def test_a_record_that_does_not_fit_is_the_error_of_a_plain_run_and_nothing_is_left(tmp_path, first):
    data, steps = with_times((first, b"2025-01-31T00:00:00"), (900, b"2025-01-31T00:00:00Z"))
    with pytest.raises(rt.InputError) as caught:
        run(rt.read(data) | steps | rt.write(tmp_path / "part-{part}.parquet"))
    assert (caught.value.record, os.listdir(tmp_path)) == (901, [])


def test_each_file_of_events_is_a_whole_document_with_its_own_ancestors(compare):
    shops = b"".join(b'<shop n="%d">%b</shop>' % (at, items(at, at + 500)) for at in (0, 500))
    files = compare(b'<r xmlns:x="urn:x">%b</r>' % shops, rt.drop("v"), "xml", {"declaration": True})
    found = [
        (it.getparent().get("n"), int(it.get("id"))) for file in files for it in etree.XML(file).iter("item")
    ]
    assert found == [(str(number // 500 * 500), number) for number in range(1000)]
    assert len(files) > 4


@pytest.mark.parametrize("data", [DOCUMENT, DOCUMENT.replace(b"\n", b"").replace(b"<sent>today</sent>", b"")])
def test_with_each_every_file_has_the_header(compare, data):
    files = compare(data, rt.drop("v"), "xml", {"each": "item"}, one={})
    assert {file.partition(b"<item")[0].strip() for file in files} == {data.partition(b"<item")[0].strip()}
    assert len(files) > 4


def test_elements_and_documents_go_under_the_root_of_each_file(compare):
    assert len(compare(DOCUMENT, rt.split("item"), "xml", {"root": "all"})) > 4
    assert len(compare(items(0, 1000), rt.drop("v"), "xml", {"root": "all"})) > 4


@pytest.mark.parametrize(
    ("steps", "suffix"), [(ROWS, "parquet"), (rt.extract("item"), "csv"), (rt.drop("v"), "xml")]
)
def test_a_stopped_run_goes_on_with_the_files_that_it_has(compare, steps, suffix, tmp_path, monkeypatch):
    commit = Folder.commit

    def stopping(folder, number, *rest):
        commit(folder, number, *rest)
        if number == 4:
            raise rt.Error("stopped")

    with monkeypatch.context() as patch, pytest.raises(rt.Error, match="stopped"):
        patch.setattr(Folder, "commit", stopping)
        compare(DOCUMENT, steps, suffix, resume=True, workers=1)
    assert not [name for name in os.listdir(tmp_path / "out") if name[0] not in "._"]
    compare(DOCUMENT, steps, suffix, resume=True, workers=1)


def test_a_killed_worker_leaves_nothing_and_a_killed_run_goes_on(project):
    project.file.write_text(PIPELINE.replace("out.jsonl", "out/part-{part}.jsonl"))
    command, out, hold = ("run", project.file, "--workers", 2), project.folder / "out", project.hold(9000)
    with reactag(*command) as parent:
        os.kill(until(lambda: project.caller_of(9000)), signal.SIGKILL)
        assert (parent.wait(), os.listdir(out)) == (1, [])
    (project.folder / "calls.log").write_text("")
    with reactag(*command, "--resume") as parent:
        until(lambda: project.caller_of(9000) and list(out.glob("_*/000003.seam")))
        parent.kill()
        parent.stderr.read()  # it ends once the workers have
    hold.unlink()
    assert finished(*command, "--resume")[0] == 0
    assert b"".join(files_in(out)) == project.expected
    assert [record for _, record in project.calls()].count(2000) == 1


@pytest.fixture(scope="module")
def s3():
    """A file system with one bucket on a local mock of S3, which child processes find too."""
    import s3fs

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    port = free_port()
    settings = dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "testing")
    settings |= {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}", "AWS_EC2_METADATA_DISABLED": "true"}
    quiet = {"stdout": DEVNULL, "stderr": DEVNULL}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (settings | {"AWS_DEFAULT_REGION": "us-east-1", "NO_PROXY": "127.0.0.1"}).items():
            patch.setenv(name, value)
        with started("-m", "moto.server", "-H", "127.0.0.1", "-p", port, **quiet):
            until(listens)
            s3fs.S3FileSystem.clear_instance_cache()
            (system := s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)).mkdir("bucket")
            yield system
        s3fs.S3FileSystem.clear_instance_cache()


def files_at(s3, folder):
    marker, *names = sorted(s3.find(folder))
    assert (marker, all("/part-" in name for name in names)) == (f"{folder}/_SUCCESS", True)
    return [s3.cat_file(name) for name in names]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steps", "suffix", "scaling"),
    [
        (ROWS, "parquet", {}),
        (ROWS, "jsonl.gz", {"resume": True}),
        (rt.extract("item"), "csv", {}),
        (rt.drop("v"), "xml", {"resume": True}),
    ],
)
def test_workers_read_from_s3_and_write_their_files_there(s3, steps, suffix, scaling, tmp_path):
    s3.pipe("bucket/in.xml", data := DOCUMENT.replace(b'<item id="500"', DECOYS + b'<item id="500"'))
    (rt.read(data) | steps | rt.write(tmp_path / f"one.{suffix}")).run_sync()
    run(
        rt.read("s3://bucket/in.xml") | steps | rt.write(f"s3://bucket/{suffix}/part-{{part}}.{suffix}"),
        **scaling,
    )
    files = files_at(s3, f"bucket/{suffix}")
    assert records_of(files, suffix) == records_of([(tmp_path / f"one.{suffix}").read_bytes()], suffix)
    assert len(files) > 4


@pytest.mark.slow
@pytest.mark.parametrize("resume", [(), ("--resume",)])
def test_a_cluster_that_loses_a_worker_leaves_no_stray_or_doubled_file_on_s3(s3, project, resume):
    folder, hold = f"bucket/cluster{len(resume)}", project.hold(6000)
    output = ("-o", f"s3://{folder}/part-{{part}}.parquet")
    with (
        dask(project.folder, 2) as (address, _, _),
        reactag("run", project.file, *output, "--cluster", address, *resume) as parent,
    ):
        os.kill(until(lambda: project.caller_of(6000)), signal.SIGKILL)
        hold.unlink()
        errors = parent.stderr.read()
        assert (parent.wait(), "in one piece" in errors) == (0, False), errors
    _, rows = records_of(files := files_at(s3, folder), "parquet")
    assert (rows, len(files) > 4) == (list(map(json.loads, project.expected.splitlines())), True)


@pytest.mark.parametrize("seed", range(ROUNDS * len(FLOWS)))
def test_any_dataset_holds_what_one_file_does_or_fails_as_that_does(seed, compare, tmp_path, monkeypatch):
    shrink_pieces(seed, monkeypatch)
    chance, (steps, suffix) = random.Random(seed + 500), FLOWS[seed % len(FLOWS)]
    data = packed(chance, document(chance))
    scaling = {"workers": 1, "block_size": int(2 ** chance.uniform(11, 14)), "resume": seed % 3 == 0}
    try:
        compare(
            data,
            steps,
            suffix.replace("tsv", "csv"),
            **scaling,
            one={},
            write={"each": "item | thing | i"} if suffix == "xml" else {},
        )
    except rt.InputError as plain:
        assert not list(tmp_path.glob("one.*"))
        with pytest.raises(rt.InputError) as split:
            run(
                rt.read(tmp_path / "in.xml") | steps | rt.write(tmp_path / f"out/{{part}}.{suffix}"),
                **scaling,
            )
        assert (split.value.message, split.value.line) == (plain.message, plain.line)
        assert scaling["resume"] or not list(tmp_path.glob("out/*"))
