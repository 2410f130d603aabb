"""The sections of a divided input, each read apart, give the records of a plain run."""

import bz2
import gzip
import pickle
import random

import pyarrow as pa
import pytest

import reactag as rt
from reactag.formats.arrow import schema_of, to_arrow
from reactag.parallel.sections import divide
from reactag.runtime.planner import plan
from tests.parallel.comparing import items
from tests.parallel.test_properties import FIELDS, INHERITED, document, packed

ROWS = rt.extract("item", fields={"v": {"path": "v", "type": "int"}, "sent": "/r/sent"})
DOCUMENT = b"<r><sent>today</sent>\n%b</r>" % items(0, 2000)


def table(flow, **options):
    """Read last first, so that no section can lean on the one before."""
    division = pickle.loads(
        pickle.dumps(divide(plan([flow], flow.settings), **{"block_size": 4096} | options))
    )
    schema = schema_of(division.shape)
    tasks = [
        [to_arrow(records, division.shape, schema) for records in division.records(section)]
        for section in reversed(division.sections)
    ]
    return pa.Table.from_batches([batch for task in reversed(tasks) for batch in task], schema), len(tasks)


@pytest.fixture
def read(tmp_path):
    def read(data, name="in.xml"):
        (tmp_path / name).write_bytes(data)
        return rt.read(tmp_path / name)

    return read


def multistream(data):
    return b"".join(bz2.compress(data[at : at + 900]) for at in range(0, len(data), 900))


@pytest.mark.parametrize("scans", [True, False])
@pytest.mark.parametrize("pack", [bytes, multistream])
def test_one_file_becomes_many_sections_that_know_its_header(read, pack, scans):
    flow = read(pack(DOCUMENT)) | ROWS
    rows, sections = table(flow, scans=scans)
    assert rows.equals(pa.table(flow))
    assert sections > 10


@pytest.mark.parametrize("seed", range(10))
def test_a_scan_mends_every_wrong_guess_and_without_one_a_wrong_guess_fails(read, seed):
    chance = random.Random(seed)
    fields = chance.choice([FIELDS, INHERITED, None])
    flow = read(packed(chance, document(chance))) | rt.extract("item", fields=fields)
    size = int(2 ** chance.uniform(10, 14))
    try:
        expected = pa.table(flow)
    except (rt.InputError, pa.ArrowInvalid):
        expected = None
    for scans in (True, False):
        try:
            assert table(flow, scans=scans, block_size=size)[0].equals(expected)
        except rt.InputError as error:
            assert expected is None or (not scans and "scan: true" in str(error))


def test_a_guess_inside_a_long_comment_fails_unless_there_is_a_scan(read):
    flow = read(DOCUMENT.replace(b'<item id="900"', b'<!--%b--><item id="900"' % items(0, 400))) | ROWS
    assert table(flow)[0]["v"].to_pylist() == list(range(2000))
    with pytest.raises(rt.InputError, match="cannot be read apart"):
        table(flow, scans=False)


def test_small_and_packed_files_are_read_whole_and_in_order(read, tmp_path):
    for number, data in enumerate([b"<r>%b</r>" % items(0, 3)] * 3 + [gzip.compress(DOCUMENT), DOCUMENT]):
        read(data, f"{number}.xml")
    for steps in (ROWS, rt.extract("item", fields={"n": "position()"})):
        flow = rt.read(tmp_path / "*.xml") | steps
        assert table(flow)[0].equals(pa.table(flow))


def test_a_late_time_decides_its_columns_zone(read):
    data = DOCUMENT.replace(b"<v>1500</v>", b"<t>2025-01-31T00:00:00</t>")
    rows, _ = table(read(data) | rt.extract("item", fields={"t": {"path": "t", "type": "datetime"}}))
    assert rows.schema.field("t").type == pa.timestamp("us")


def test_a_flow_that_keeps_state_is_refused_with_the_cause(read):
    with pytest.raises(rt.SpecError, match="`limit 5` keeps"):
        table(read(DOCUMENT) | ROWS | rt.limit(5))
