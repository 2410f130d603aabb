"""One table of outputs, each written by a plain run, by workers and by a flow that serves."""

import gzip
import io
import re
import sqlite3
from contextlib import closing

import pytest
from pyarrow import parquet

import reactag as rt
from reactag.api.execution import block_on, execute_scaled
from reactag.api.flow import common_settings
from reactag.parallel.options import Scaling
from reactag.runtime.planner import plan
from reactag.runtime.report import Report
from tests.daemon.harness import ANYWHERE, serving, until

COUNT = 120
ITEMS = [(n, "ab"[n % 2], n + 0.5) for n in range(COUNT)]
TAGS = [f'<v id="{n}" k="{k}"><p>{p}</p></v>' for n, k, p in ITEMS]
DOCUMENT = f"<r><h/>{''.join(TAGS)}</r>"
ROWS = rt.extract(
    "v", fields={"id": {"path": "@id", "type": "int"}, "k": "@k", "p": {"path": "p", "type": "float"}}
)
JSON = [f'{{"id":{n},"k":"{k}","p":{p}}}' for n, k, p in ITEMS]


def lines(texts):
    return "".join(f"{text}\n" for text in texts)


def csv(items):
    return lines(["id,k,p", *(f"{n},{k},{p}" for n, k, p in items)])


@rt.step(takes="records", gives="records")
async def own_step(records):
    async for record in records:
        yield record


CASES = {
    "events": (None, "o.xml", {}, {"o.xml": DOCUMENT + "\n"}),
    "events in a root": (None, "o.xml", {"root": "all"}, {"o.xml": f"<all>{DOCUMENT}</all>\n"}),
    "events declared": (
        None,
        "o.xml.gz",
        {"declaration": True},
        {"o.xml.gz": f'<?xml version="1.0" encoding="UTF-8"?>\n{DOCUMENT}\n'},
    ),
    "events indented": (
        None,
        "o.xml",
        {"indent": 1},
        {
            "o.xml": lines(
                [
                    "<r>",
                    " <h/>",
                    *(f' <v id="{n}" k="{k}">\n  <p>{p}</p>\n </v>' for n, k, p in ITEMS),
                    "</r>",
                ]
            )
        },
    ),
    "events in pieces": (
        None,
        "o-{part}.xml",
        {"each": "v", "rows": 100},
        {f"o-0000{n}.xml": f"<r><h/>{''.join(TAGS[100 * n : 100 * n + 100])}</r>\n" for n in (0, 1)},
    ),
    "elements": (rt.split("v"), "o.xml", {"root": "all"}, {"o.xml": f"<all>{lines(TAGS)}</all>\n"}),
    "elements after a user's step": (
        rt.split("v") | own_step(),
        "o.xml",
        {"root": "all"},
        {"o.xml": f"<all>{lines(TAGS)}</all>\n"},
    ),
    "whole records as XML": (
        rt.extract("v"),
        "o.xml",
        {"root": "all", "element": "v"},
        {"o.xml": f"<all>{lines(TAGS)}</all>\n"},
    ),
    "JSON Lines": (ROWS, "o.jsonl", {}, {"o.jsonl": lines(JSON)}),
    "JSON": (ROWS, "o.json", {}, {"o.json": "[\n" + ",\n".join(JSON) + "\n]\n"}),
    "CSV": (ROWS, "o.csv", {}, {"o.csv": csv(ITEMS)}),
    "CSV of found columns": (ROWS | rt.map(dict), "o.csv", {}, {"o.csv": csv(ITEMS)}),
    "CSV for Europe": (
        ROWS,
        "o.csv",
        {"delimiter": ";", "decimal_mark": ","},
        {"o.csv": csv(ITEMS).replace(",", ";").replace(".", ",")},
    ),
    "CSV by value": (ROWS, "{k}/o.csv", {}, {"a/o.csv": csv(ITEMS[::2]), "b/o.csv": csv(ITEMS[1::2])}),
    "CSV in pieces": (
        ROWS,
        "o-{part}.csv",
        {"rows": 100},
        {"o-00000.csv": csv(ITEMS[:100]), "o-00001.csv": csv(ITEMS[100:])},
    ),
    "Parquet": (ROWS, "o.parquet", {}, {"o.parquet": ITEMS}),
    "Parquet by value": (ROWS, "{k}.parquet", {}, {"a.parquet": ITEMS[::2], "b.parquet": ITEMS[1::2]}),
    "SQLite": (ROWS, "o.db", {"table": "t"}, {"o.db": ITEMS}),
}


def content(path):
    if path.suffix == ".parquet":
        return [tuple(row.values()) for row in parquet.read_table(io.BytesIO(path.read_bytes())).to_pylist()]
    if path.suffix == ".db":
        with closing(sqlite3.connect(path)) as connection:
            return connection.execute("SELECT * FROM t").fetchall()
    return (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()


def plainly(build, folder):
    build(rt.read(DOCUMENT.encode())).run_sync()


def by_workers(build, folder):
    (path := folder / "in.xml").write_text(DOCUMENT)
    flows = [build(rt.read(path))]
    scaling = Scaling(workers=2, block_size=1024)
    block_on(lambda: execute_scaled(plan(flows, common_settings(flows)), scaling, Report()))


def by_serving(build, folder):
    async def post():
        async with serving(build(rt.listen(ANYWHERE, in_flight=1))) as run:
            reply = await run.post(DOCUMENT.encode())
            assert reply.status_code == 200, reply.text

    block_on(post)


@pytest.mark.parametrize("run", [plainly, by_workers, by_serving])
@pytest.mark.parametrize("case", CASES)
def test_every_way_of_running_writes_the_same(tmp_path, case, run):
    steps, name, options, expected = CASES[case]
    out = tmp_path / "out"
    write = rt.write(f"{'sqlite:///' * name.endswith('.db')}{out}/{name}", **options)
    run(lambda source: (source | steps if steps else source) | write, tmp_path)
    files = {str(path.relative_to(out)): content(path) for path in out.rglob("*") if path.is_file()}
    assert {re.sub(r"-\d{8}T\d{12}Z", "", name): each for name, each in files.items()} == expected


async def test_the_elements_of_a_watched_file_are_written_as_xml(tmp_path):
    (spool := tmp_path / "spool").mkdir()
    (spool / "a.xml").write_text(DOCUMENT)
    async with serving(
        rt.watch(spool, settle=0) | rt.split("v") | rt.write(tmp_path / "{name}.xml", root="all")
    ):
        await until((tmp_path / "a.xml").exists)
    assert (tmp_path / "a.xml").read_text() == f"<all>{lines(TAGS)}</all>\n"
