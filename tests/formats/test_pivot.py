import io
import random

import pyarrow.parquet as pq
import pytest

import reactag as rt
from reactag.component.items import SpreadBatch

TEXTS = {
    "str": ["", " ", "=1", 'a,"b"', "é"],
    "int": ["", "1", "-20", "9223372036854775807", "9223372036854775808", "-" + "9" * 30],
    "float": ["", "1", "-2.5", "NaN", "1e300"],
    "decimal": ["", "1", "-0.5", "-1.5", "0.25", "10.5", "100", "1e5", "9" * 37],
    "datetime": ["", "2024-01-02T03:04:05", "2024-01-02T03:04:05.5", "2024-01-02T03:04:05Z"],
    "base64": ["", "/w==", "aGk="],
}


def table(flow, format):
    file = io.BytesIO()
    (flow | rt.write(file, format=format)).run_sync()
    if format == "csv":
        return file.getvalue()
    found = pq.read_table(file)
    return found.schema, repr(found.to_pylist())


@pytest.mark.parametrize("type", TEXTS)
def test_spread_rows_make_the_table_that_their_dicts_make(type, monkeypatch):
    chance = random.Random(type)

    def entries(tag):
        # Each key has a few of the texts, so that the columns' types differ.
        keys = chance.sample(range(12), chance.randint(0, 3))
        texts = [chance.choice(random.Random(key).sample(TEXTS[type], 1 + key % 3)) for key in keys]
        return "".join(f'<{tag} k="{tag}{key}">{text}</{tag}>' for key, text in zip(keys, texts, strict=True))

    times = ["", ' at="2024-01-02T03:04:05"']
    document = "".join(f"<e{times[n > 50]}>{entries('a')}<n x='{n}'/>{entries('b')}</e>" for n in range(300))
    fields = {
        "a": {"path": "a", "key": "@k", "spread": True, "type": type},
        "n": {"path": "n", "many": True, "fields": {"x": {"path": "@x", "type": "decimal", "scale": 1}}},
        "m": {"path": "n", "key": "@x"},
        "b": {"path": "b", "key": "@k", "spread": True, "type": type},
        "at": {"path": "@at", "type": "datetime"},
    }
    flow = rt.read(f"<r>{document}</r>".encode()) | rt.extract("e", fields=fields)
    in_the_kernel = [table(flow, format) for format in ("csv", "parquet")]
    monkeypatch.setattr(SpreadBatch, "entry", None)
    assert in_the_kernel == [table(flow, format) for format in ("csv", "parquet")]


def test_spread_rows_share_a_table_with_other_records():
    fields = {"id": "@id", "d": {"path": "d", "key": "@k", "spread": True}}
    spread = rt.read(b"<e id='1'><d k='a'>x</d></e>") | rt.extract("e", fields=fields)
    assert table(rt.concat(spread, rt.records([{"a": 2, "z": 3}])), "csv") == b"id,a,z\n1,x,\n,2,3\n"


def test_spread_rows_with_no_key_at_all_are_written_as_empty_records_are():
    flow = rt.read(b"<r><e/><e/></r>") | rt.extract(
        "e", fields={"d": {"path": "d", "key": "@k", "spread": True}}
    )
    assert table(flow, "csv") == table(rt.records([{}, {}]), "csv")
