"""How fast the reader alone turns bytes into batches on one core, in MB/s, beside bare libxml2.

    python -m benchmarks.scanner [--megabytes 50] [--rounds 5] [SHAPE ...]

The input is already in memory and the batches are thrown away. Each figure is the best round by CPU time.
Every build of the scanner must give the same events, or the run fails.
"""

import os
import time
import zlib
from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from lxml import etree

from benchmarks import shapes
from reactag.kernel.batch.batch import Batch
from reactag.kernel.tokenize.tokenizer import INSTRUCTION_SETS
from reactag.reading import Reader
from reactag.reading.byte_queue import PIECE

SHAPES: dict[str, Callable[[int], Path]] = {
    "bibliography": shapes.bibliography,
    "openstreetmap": shapes.openstreetmap,
    "pubmed": shapes.pubmed,
    "dblp": shapes.dblp,
    "marcxml": shapes.marcxml,
    "wikipedia": shapes.wikipedia,
}


def batches(path: Path, pieces: list[bytes]) -> Iterator[Batch]:
    reader = Reader()
    reader.begin(path.name, path.parent)
    for piece in pieces:
        yield from reader.feed(piece)
    yield from reader.finish()


def scan(path: Path, pieces: list[bytes]) -> None:
    for _ in batches(path, pieces):
        pass


def checksum(path: Path, pieces: list[bytes]) -> int:
    total = 0
    for batch in batches(path, pieces):
        total = zlib.crc32(batch.__reduce__()[1][0], total)
    return total


def bare_libxml2(path: Path, pieces: list[bytes]) -> None:
    """With a target that listens to nothing, libxml2 builds no tree and calls no Python."""

    class Idle:
        def close(self) -> None:
            pass

    etree.parse(path, etree.XMLParser(target=Idle(), load_dtd=True, resolve_entities=True, huge_tree=True))


def speed(work: Callable[[Path, list[bytes]], None], path: Path, pieces: list[bytes], rounds: int) -> float:
    times = []
    for _ in range(rounds):
        start = time.process_time()
        work(path, pieces)
        times.append(time.process_time() - start)
    return path.stat().st_size / min(times) / 1e6


def main() -> None:
    arguments = ArgumentParser(description=__doc__)
    arguments.add_argument("shapes", nargs="*", metavar="SHAPE", help=" ".join(SHAPES))
    arguments.add_argument("--megabytes", type=int, default=50)
    arguments.add_argument("--rounds", type=int, default=5)
    options = arguments.parse_args()
    columns = ["MB/s", *INSTRUCTION_SETS, "bare libxml2"]
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for name in options.shapes or SHAPES:
        path = SHAPES[name](options.megabytes)
        with path.open("rb") as file:
            pieces = list(iter(partial(file.read, PIECE), b""))
        speeds, checksums = [], set()
        for instruction_set in INSTRUCTION_SETS:
            os.environ["REACTAG_READER"] = instruction_set
            checksums.add(checksum(path, pieces))
            speeds.append(speed(scan, path, pieces, options.rounds))
        if len(checksums) > 1:
            raise SystemExit(f"the builds of the scanner disagree on {path}")
        speeds.append(speed(bare_libxml2, path, pieces, options.rounds))
        print(f"| {name} |", " | ".join(f"{each:,.0f}" for each in speeds), "|")


if __name__ == "__main__":
    main()
