"""What a network costs: five steps against one, three tables against the largest, and stalls of the loop.

python -m benchmarks.network [--megabytes 200] [--rounds 3]
"""

import argparse
import asyncio
import filecmp
import json
import os
import time

from ruamel.yaml import YAML

import reactag as rt
from benchmarks import shapes, timing
from benchmarks.shapes import TOP

WORK = shapes.WORK / "network"
TABLES = TOP / "pipelines" / "osm-tables.yaml"
TICK = 0.001

# The five steps amount to the one, so that both runs write the same bytes.
ONE = [{"drop": "year"}]
FIVE = [
    {"rename": {"year": "date"}},
    {"rename": {"author": "writer"}},
    {"drop": "date"},
    {"rename": {"writer": "creator"}},
    {"rename": {"creator": "author"}},
]


def command(name, pipeline, *arguments):
    path = WORK / f"{name}.yaml"
    path.write_text(json.dumps(pipeline))
    return [*timing.REACTAG, "run", path, *arguments]


def report(title, timings, ours, base):
    a, b = timings[ours], timings[base]
    print(
        f"| {title} | {a.seconds:.2f} s | {b.seconds:.2f} s | {a.seconds / b.seconds:.2f}"
        f" | {a.cpu_seconds / b.cpu_seconds:.2f} | {a.peak_megabytes:.0f} MB |"
    )


def chained_steps(megabytes, rounds):
    source = shapes.bibliography(megabytes)
    commands = {
        name: command(name, {"steps": steps}, source, "-o", WORK / f"{name}.xml")
        for name, steps in {"one": ONE, "five": FIVE}.items()
    }
    timings = timing.compare(commands, rounds)
    assert filecmp.cmp(WORK / "one.xml", WORK / "five.xml", shallow=False)
    report("five steps / one", timings, "five", "one")


def three_tables(megabytes, rounds):
    source = shapes.openstreetmap(megabytes, "node|way|relation")
    flows = YAML(typ="safe").load(TABLES)["flows"]
    tables = [name for name in flows if name != "map"]
    os.environ.update(OUT=str(WORK / "together"), FORMAT="jsonl")
    commands = {"together": [*timing.REACTAG, "run", TABLES, source]}
    for name in tables:
        commands[name] = command(name, {"steps": flows[name][1:]}, source, "-o", WORK / f"{name}.jsonl")
    timings = timing.compare(commands, rounds)
    for name in tables:
        assert filecmp.cmp(WORK / f"{name}.jsonl", WORK / "together" / f"{name}.jsonl", shallow=False)
    largest = max(tables, key=lambda name: (WORK / f"{name}.jsonl").stat().st_size)
    report(f"three tables / {largest} alone", timings, "together", largest)


async def stalls(work):
    """How late a task that sleeps for a millisecond at a time is woken, in milliseconds."""
    running, late = asyncio.ensure_future(work), []
    while not running.done():
        started = time.perf_counter()
        await asyncio.sleep(TICK)
        late.append((time.perf_counter() - started - TICK) * 1000)
    await running
    return late


def event_loop(megabytes):
    fields = {"key": "@key", "year": {"path": "year", "type": "int"}}
    jobs = {
        "XML to XML": rt.drop("year") | rt.write(WORK / "stall.xml"),
        "rows to JSON Lines": rt.extract("/bib/*", fields=fields) | rt.write(WORK / "stall.jsonl"),
    }
    for title, job in jobs.items():
        (rt.read(shapes.bibliography(1)) | job).run_sync()  # a service has done its imports already
        late = asyncio.run(stalls((rt.read(shapes.bibliography(megabytes)) | job).run()))
        report_stalls(title, late)
    report_stalls("nothing", asyncio.run(stalls(asyncio.sleep(1))))


def report_stalls(title, late):
    print(f"| {title} | {max(late):.1f} ms | {sorted(late)[len(late) * 99 // 100]:.1f} ms |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    print("| Comparison | Time | Against | Ratio | CPU ratio | Peak |\n|---|---|---|---|---|---|")
    chained_steps(options.megabytes, options.rounds)
    three_tables(options.megabytes, options.rounds)
    print("\n| On the event loop | Longest stall | 99th percentile |\n|---|---|---|")
    event_loop(options.megabytes)


if __name__ == "__main__":
    main()
