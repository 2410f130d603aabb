"""What a second worker gains, as whole processes with equal outputs; and from the serial share, a projection.

python -m benchmarks.scale [--megabytes 1000] [--rounds 3]
"""

import argparse
import bz2
import subprocess
import sys
from pathlib import Path

from benchmarks import outputs, shapes, timing
from benchmarks.shapes import TOP, WORK

JOBS = TOP / "benchmarks" / "jobs"
RUNS = {"plain": (), "one": ("--workers", "1"), "two": ("--workers", "2")}
CORES, DUMP_BYTES = 64, 100e9

# So many workers are processes, as 64 would be, so that this process's own time is all that is not shared.
_SERIAL = """
import sys, time
from pathlib import Path
from reactag.api.execution import block_on, execute_scaled
from reactag.pipeline.load import load
from reactag.parallel.options import Scaling

plan = load(Path(sys.argv[1]), sys.argv[2:3], sys.argv[3]).plan
start = time.process_time()
block_on(lambda: execute_scaled(plan, Scaling(workers=17)))
print(time.process_time() - start)
"""


def multistream(plain: Path) -> Path:
    """As Wikipedia packs its dumps: a stream for the header, and one for each hundred pages."""
    path = plain.with_suffix(".xml.bz2")
    if not path.exists():
        header, *pages = plain.read_bytes().split(b"  <page>")
        groups = (b"  <page>".join([b"", *pages[at : at + 100]]) for at in range(0, len(pages), 100))
        path.write_bytes(b"".join(map(bz2.compress, [header, *groups])))
    return path


def serial_seconds(job: Path, source: Path, output: Path) -> float:
    return float(subprocess.check_output([sys.executable, "-c", _SERIAL, job, source, output]))


def measure(title: str, job: Path, source: Path, tiny: Path, size: int, suffix: str, rounds: int) -> str:
    """`size` is that of the XML, once unpacked."""
    # What a run costs on next to no input does not grow with the input, so it is left out of the projection.
    scratch = WORK / f"scale-one.{suffix}"
    idle = timing.run((*timing.REACTAG, "run", job, tiny, "-o", scratch, *RUNS["one"])).cpu_seconds
    serial = -serial_seconds(job, tiny, scratch)
    files = {name: WORK / f"scale-{name}.{suffix}" for name in RUNS}
    commands = {name: (*timing.REACTAG, "run", job, source, "-o", files[name], *RUNS[name]) for name in RUNS}
    plain, one, two = timing.compare(commands, rounds).values()
    serial += serial_seconds(job, source, scratch)
    if not all(outputs.same(files[name], files["plain"]) for name in ("one", "two")):
        raise SystemExit(f"{title}: the outputs differ")
    for file in files.values():
        file.unlink()
    work = one.cpu_seconds - idle
    share, on_one_core = serial / work, work * DUMP_BYTES / size
    cells = (
        f"{title}, {size / 1e6:,.0f} MB",
        *(f"{each.seconds:.2f} s" for each in (plain, one, two)),
        f"{one.seconds / two.seconds:.2f}",
        f"{plain.seconds / two.seconds:.2f}",
        f"{two.peak_megabytes:.0f} MB",
        f"{share:.1%}",
        f"{on_one_core:,.0f} s",
        f"{on_one_core * (share + (1 - share) / CORES):,.0f} s",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1000, help="the bz2 input unpacks to a fifth of it")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    books, pages = shapes.bibliography(options.megabytes), shapes.wikipedia(options.megabytes // 5)
    print(
        "| Job | Plain run | 1 worker | 2 workers | 2 against 1 | 2 against plain | Peak, 2 workers "
        f"| Serial share | Projected: 100 GB, 1 core | Projected: 100 GB, {CORES} cores |"
    )
    print("|---" * 10 + "|")
    for title, job, source, plain, suffix in (
        ("rows to JSON Lines", JOBS / "publications.yaml", books, books, "jsonl"),
        ("XML to XML", JOBS / "copy.rules", books, books, "xml"),
        ("three columns to Parquet", JOBS / "columns.yaml", books, books, "parquet"),
        ("multistream bz2, XML to XML", JOBS / "slim-pages.rules", multistream(pages), pages, "xml"),
    ):
        tiny = shapes.bibliography(0) if plain == books else shapes.wikipedia(0)
        print(measure(title, job, source, tiny, plain.stat().st_size, suffix, options.rounds), flush=True)


if __name__ == "__main__":
    main()
