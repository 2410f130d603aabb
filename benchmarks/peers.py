"""reactag beside its peers, as whole processes whose outputs are checked to be equal.

python -m benchmarks.peers [--megabytes 200] [--rounds 3] [--chart FILE] [JOB...]
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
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
}


@dataclass(frozen=True)
class Job:
    title: str
    shape: Callable[[int], Path]
    specification: Path
    suffix: str
    peers: tuple[str, ...] = ("iterparse",)
    options: tuple[str, ...] = ()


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
    "columns": Job(
        "bibliography: three columns to Parquet, 2 workers",
        shapes.bibliography,
        JOBS / "columns.yaml",
        "parquet",
        ("xml2arrow",),
        ("--workers", "2"),
    ),
    "copy": Job("bibliography: copy", shapes.bibliography, JOBS / "copy.rules", "xml", ()),
    "slim-pages": Job("Wikipedia: XML to XML", shapes.wikipedia, JOBS / "slim-pages.rules", "xml"),
    "pages": Job("Wikipedia: rows to JSON Lines", shapes.wikipedia, JOBS / "pages.yaml", "jsonl"),
    "anonymous-nodes": Job(
        "OpenStreetMap: XML to XML", shapes.openstreetmap, JOBS / "anonymous-nodes.rules", "xml"
    ),
    "nodes": Job("OpenStreetMap: rows to JSON Lines", shapes.openstreetmap, JOBS / "nodes.yaml", "jsonl"),
}


def ours(job: Job, source: Path) -> timing.Command:
    return [
        *timing.REACTAG,
        "run",
        job.specification,
        source,
        "-o",
        WORK / f"reactag.{job.suffix}",
        *job.options,
    ]


def measure(name: str, job: Job, megabytes: int, rounds: int) -> dict[str, timing.Timing]:
    source = job.shape(megabytes)
    commands = {"reactag": ours(job, source)}
    for peer in job.peers:
        script, *arguments = (part.format(job=name) for part in PEERS[peer])
        commands[peer] = [sys.executable, RIVALS / script, *arguments, source, WORK / f"{peer}.{job.suffix}"]
    commands[BARE] = [sys.executable, RIVALS / "bare.py", source]
    timings = timing.compare(commands, rounds)
    result, *others = (WORK / f"{each}.{job.suffix}" for each in ("reactag", *job.peers))
    for other in others or [source]:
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
    parser.add_argument("--chart", type=Path)
    options = parser.parse_args()
    print("| Job | Program | Seconds | CPU seconds | Peak MB | reactag's speed against it |")
    print("|---|---|--:|--:|--:|--:|")
    speeds = {}
    for name in options.jobs or ALL:
        job = ALL[name]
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
    tiny = {
        "reactag": ours(ALL["books"], TOP / "pipelines" / "samples" / "bib.xml"),
        "python": [sys.executable, "-c", ""],
    }
    for program, each in timing.compare(tiny, 11).items():
        print(f"\nStart-up, {program}: {each.seconds:.2f} s")
    if options.chart:
        from benchmarks.chart import draw

        draw(speeds, options.chart)


if __name__ == "__main__":
    main()
