"""reactag beside its peers, as whole processes whose outputs are checked to be equal.

python -m benchmarks.peers [--megabytes 200] [--rounds 3] [--closest] [--chart FILE] [JOB...]
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks import outputs, shapes, timing
from benchmarks.shapes import TOP, WORK

JOBS, RIVALS = TOP / "benchmarks" / "jobs", TOP / "benchmarks" / "rivals"
BARE = "bare libxml2"
PEERS = {
    "iterparse": ("with_iterparse.py", "{job}"),
    "libxslt": ("with_xslt.py", "libxslt"),
    "Saxon-HE": ("with_xslt.py", "saxon"),
    "xmltodict": ("with_xmltodict.py",),
    "xml2arrow": ("with_xml2arrow.py",),
    "pygixml": ("with_pygixml.py",),
}


@dataclass(frozen=True)
class Job:
    title: str
    shape: Callable[[int], Path]
    specification: Path
    suffix: str
    peers: tuple[str, ...] = ("iterparse",)
    one_core: bool = False


ALL = {
    "books": Job(
        "bibliography: XML to XML",
        shapes.bibliography,
        TOP / "pipelines" / "books.rules",
        "xml",
        ("iterparse", "libxslt", "Saxon-HE"),
    ),
    "publications": Job(
        "bibliography: rows to JSON Lines",
        shapes.bibliography,
        JOBS / "publications.yaml",
        "jsonl",
        ("iterparse", "xmltodict"),
    ),
    "nodes": Job("OpenStreetMap: rows", shapes.openstreetmap, JOBS / "nodes.yaml", "jsonl"),
    "articles": Job("PubMed: rows", shapes.pubmed, JOBS / "articles.yaml", "jsonl"),
    "papers": Job("DBLP: rows", shapes.dblp, JOBS / "papers.yaml", "jsonl"),
    "articles-gz": Job("PubMed from .gz: rows", shapes.pubmed_gz, JOBS / "articles.yaml", "jsonl"),
    "pages": Job("Wikipedia: rows", shapes.wikipedia, JOBS / "pages.yaml", "jsonl"),
    "columns": Job(
        "three columns to Parquet", shapes.bibliography, JOBS / "columns.yaml", "parquet", ("xml2arrow",)
    ),
    "whole": Job(
        "whole records to JSON Lines", shapes.bibliography, JOBS / "whole.yaml", "jsonl", ("pygixml",)
    ),
    "elements": Job("lxml elements in a Python loop", shapes.bibliography, JOBS / "elements.py", "txt"),
    "one-core": Job(
        "three columns to JSON Lines, one core",
        shapes.bibliography,
        JOBS / "columns.yaml",
        "jsonl",
        (BARE,),
        one_core=True,
    ),
    "slim-pages": Job("Wikipedia: XML to XML", shapes.wikipedia, JOBS / "slim-pages.rules", "xml"),
    "anonymous-nodes": Job(
        "OpenStreetMap: XML to XML", shapes.openstreetmap, JOBS / "anonymous-nodes.rules", "xml"
    ),
}
CHARTED = ("books", "publications", "articles", "columns", "whole")


def ours(job: Job, source: Path) -> timing.Command:
    target = WORK / f"reactag.{job.suffix}"
    if job.specification.suffix == ".py":
        return [sys.executable, job.specification, source, target]
    return [*timing.REACTAG, "run", job.specification, source, "-o", target]


def measure(name: str, job: Job, megabytes: int, rounds: int) -> dict[str, timing.Timing]:
    source = job.shape(megabytes)
    commands = {"reactag": ours(job, source)}
    writers = [peer for peer in job.peers if peer != BARE]
    for peer in writers:
        script, *arguments = (part.format(job=name) for part in PEERS[peer])
        commands[peer] = [sys.executable, RIVALS / script, *arguments, source, WORK / f"{peer}.{job.suffix}"]
    if BARE in job.peers:
        commands[BARE] = [sys.executable, RIVALS / "bare.py", source]
    if job.one_core:
        commands = {program: ["taskset", "--cpu-list", "0", *each] for program, each in commands.items()}
    timings = timing.compare(commands, rounds)
    result, *others = (WORK / f"{each}.{job.suffix}" for each in ("reactag", *writers))
    for other in others:
        if not outputs.same(result, other):
            sys.exit(f"{result} differs from {other}")
    for path in result, *others:
        path.unlink()
    return timings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(ALL))
    parser.add_argument("--megabytes", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--closest", action="store_true", help="only the first peer of each job")
    parser.add_argument("--chart", type=Path)
    options = parser.parse_args()
    print("| Job | Program | Seconds | CPU seconds | Peak MB | reactag's speed against it |")
    print("|---|---|--:|--:|--:|--:|")
    speeds = {}
    for name in options.jobs or ALL:
        job = replace(ALL[name], peers=ALL[name].peers[:1]) if options.closest else ALL[name]
        timings = measure(name, job, options.megabytes, options.rounds)
        speeds[job.title] = {program: options.megabytes / each.seconds for program, each in timings.items()}
        for program, each in timings.items():
            title, ratio = (
                (job.title, "")
                if program == "reactag"
                else ("", f"{each.seconds / timings['reactag'].seconds:.2f}")
            )
            figures = f"{each.seconds:.2f} | {each.cpu_seconds:.2f} | {each.peak_megabytes:.0f}"
            print(f"| {title} | {program} | {figures} | {ratio} |", flush=True)
    print("\n| Job | Peak MB at a tenth of the input |\n|---|--:|")
    for name in options.jobs or ALL:
        small = timing.run(ours(ALL[name], ALL[name].shape(options.megabytes // 10)))
        print(f"| {ALL[name].title} | {small.peak_megabytes:.0f} |", flush=True)
    if options.chart:
        from benchmarks.chart import draw

        titles = [ALL[name].title for name in CHARTED]
        draw({title: each for title, each in speeds.items() if title in titles}, options.chart)


if __name__ == "__main__":
    main()
