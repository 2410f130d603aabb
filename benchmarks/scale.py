"""What a second worker gains, as whole processes with equal outputs; and from the serial share, a projection.

python -m benchmarks.scale [--megabytes 1000] [--rounds 3] [JOB...]
"""

import argparse
import bz2
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from benchmarks import outputs, shapes, timing
from benchmarks.shapes import TOP, WORK

JOBS, OUT = TOP / "benchmarks" / "jobs", WORK / "scale"
CORES, DUMP_BYTES = 64, 100e9

# The workers are processes, as 64 would be, so this process's own time is all that is not shared. What a run
# costs on next to no input does not grow with the input, so it is taken off. A first run does the imports.
_SERIAL = """
import sys, time
from pathlib import Path
from reactag import cores
from reactag.api.execution import execute_sync
from reactag.parallel.options import Scaling
from reactag.pipeline.load import load
from reactag.runtime.report import Report

cores.MOST_THREADS = 1
job, output, *sources = sys.argv[1:]
seconds = []
for source in sources:
    plan = load(Path(job), [source], output).plan
    start = time.process_time()
    execute_sync(plan, Scaling(workers=2), Report())
    seconds.append(time.process_time() - start)
print(seconds[2] - seconds[1])
"""


def multistream(megabytes: int) -> Path:
    """Pack pages as Wikipedia does its dumps: a stream for the header, and one for each hundred pages."""
    plain = shapes.wikipedia(megabytes)
    path = plain.with_suffix(".xml.bz2")
    if not path.exists():
        header, *pages = plain.read_bytes().split(b"  <page>")
        groups = (b"  <page>".join([b"", *pages[at : at + 100]]) for at in range(0, len(pages), 100))
        path.write_bytes(b"".join(map(bz2.compress, [header, *groups])))
    return path


@dataclass(frozen=True)
class Job:
    title: str
    specification: str
    suffix: str
    shape: Callable[[int], Path] = shapes.bibliography
    fraction: int = 1
    """By how much its input is smaller than the others'."""


ALL = {
    "jsonl": Job("rows to JSON Lines", "publications.yaml", "jsonl"),
    "xml": Job("XML to XML", "copy.rules", "xml"),
    "parquet": Job("three columns to Parquet", "columns.yaml", "parquet"),
    "bz2": Job("multistream bz2, rows to Parquet", "pages.yaml", "parquet", multistream, 5),
}


def holds_the_same(folder: Path, whole: Path) -> bool:
    """Return whether the files in a folder, in the order of their names, hold what one file does."""
    files = sorted(folder.glob("part-*"))
    if whole.suffix == ".parquet":
        import pyarrow as pa
        from pyarrow import parquet

        return pa.concat_tables(map(parquet.read_table, files)).equals(parquet.read_table(whole))
    with whole.open("rb") as expected:
        for number, file in enumerate(files):
            data = file.read_bytes()
            if whole.suffix == ".xml":  # each file repeats the root's tags
                data = data[data.index(b">") + 1 if number else 0 : data.rindex(b"</")]
            if expected.read(len(data)) != data:
                return False
        return len(expected.read()) < (20 if whole.suffix == ".xml" else 1)


def measure(job: Job, megabytes: int, rounds: int) -> list[str]:
    megabytes //= job.fraction
    specification, source = JOBS / job.specification, job.shape(megabytes)
    whole, parts = OUT / f"two.{job.suffix}", OUT / "parts" / f"part-{{part}}.{job.suffix}"
    runs = {"one": (OUT / f"one.{job.suffix}", "1"), "one file": (whole, "2"), "`{part}`": (parts, "2")}
    commands = {
        name: (*timing.REACTAG, "run", specification, source, "-o", target, "--workers", workers)
        for name, (target, workers) in runs.items()
    }
    timings = timing.compare(commands, rounds)
    if not (outputs.same(runs["one"][0], whole) and holds_the_same(parts.parent, whole)):
        raise SystemExit(f"{job.title}: the outputs differ")
    one, rows = timings.pop("one"), []
    idle = timing.run((*timing.REACTAG, "run", specification, job.shape(0), "-o", OUT / f"idle.{job.suffix}"))
    work = one.cpu_seconds - idle.cpu_seconds
    on_one_core = work * DUMP_BYTES / (megabytes * 1e6)
    for name, two in timings.items():
        shutil.rmtree(OUT)
        sources = job.shape(1), job.shape(0), source
        serial = subprocess.check_output(
            [sys.executable, "-c", _SERIAL, specification, runs[name][0], *sources]
        )
        share = float(serial) / work
        cells = (
            f"{job.title}, {megabytes:,} MB",
            name,
            *(f"{each.seconds:.2f} s" for each in (one, two)),
            f"{one.seconds / two.seconds:.2f}",
            f"{two.peak_megabytes:.0f} MB",
            f"{share:.2%}",
            f"{on_one_core:,.0f} s",
            f"{on_one_core * (share + (1 - share) / CORES):,.0f} s",
        )
        rows.append(f"| {' | '.join(cells)} |")
    shutil.rmtree(OUT)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(ALL))
    parser.add_argument("--megabytes", type=int, default=1000, help="the bz2 input unpacks to a fifth of it")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print(
        "| Job | Output | 1 worker | 2 workers | 2 against 1 | Peak, 2 workers | Serial share "
        f"| Projected: 100 GB, 1 core | Projected: 100 GB, {CORES} cores |"
    )
    print("|---" * 9 + "|")
    for name in options.jobs or ALL:
        print(*measure(ALL[name], options.megabytes, options.rounds), sep="\n", flush=True)


if __name__ == "__main__":
    main()
