"""Grammars: the three jobs of Scherzinger and Kemper, a DTD, and the four evaluators side by side.

python -m benchmarks.grammars [--megabytes 200] [--rounds 3]
"""

import argparse
import sys
from pathlib import Path

from benchmarks import outputs, shapes, timing
from benchmarks.peers import BARE, JOBS, RIVALS
from benchmarks.shapes import TOP, WORK

PAPER = {
    "validate": (JOBS / "bib-validate.grammar", "jsonl"),
    "copy": (JOBS / "bib-copy.grammar", "xml"),
    "DTD, and copy": (JOBS / "bib-dtd.yaml", "xml"),
    "Example 1": (TOP / "pipelines" / "numbered-books.grammar", "xml"),
}
EVALUATED = {
    "left to right": (JOBS / "bib-authors.grammar", ("stack", "data", "demand", "zipper")),
    "right to left": (JOBS / "bib-shares.grammar", ("auto", "data", "demand", "zipper")),
    "one long chain": (JOBS / "chain.grammar", ("auto", "demand", "zipper")),
}


def ours(specification: Path, source: Path, target: Path, *options: str) -> timing.Command:
    return [*timing.REACTAG, "run", specification, source, "-o", target, *options]


def require_same(result: Path, other: Path) -> None:
    if not outputs.same(result, other):
        sys.exit(f"{result} differs from {other}")


def paper(megabytes: int, rounds: int) -> None:
    source, tenth = shapes.bibliography(megabytes), shapes.bibliography(megabytes // 10)
    targets = {name: WORK / f"grammar-{at}.{suffix}" for at, (name, (_, suffix)) in enumerate(PAPER.items())}
    rival = WORK / "grammar-iterparse.xml"
    commands = {name: ours(file, source, targets[name]) for name, (file, _) in PAPER.items()}
    commands["iterparse, Example 1"] = [sys.executable, RIVALS / "with_iterparse.py", "books", source, rival]
    commands[BARE] = [sys.executable, RIVALS / "bare.py", source]
    timings = timing.compare(commands, rounds)
    require_same(targets["copy"], source)
    require_same(targets["DTD, and copy"], source)
    require_same(targets["Example 1"], rival)
    print(f"| Job, {megabytes} MB | Seconds | CPU seconds | Speed against {BARE} | Peak MB | At a tenth |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, each in timings.items():
        small = timing.run(ours(PAPER[name][0], tenth, targets[name])) if name in PAPER else None
        speed = f"{each.seconds:.2f} | {each.cpu_seconds:.2f} | {timings[BARE].seconds / each.seconds:.2f}"
        peaks = f"{each.peak_megabytes:.0f} | " + (f"{small.peak_megabytes:.0f}" if small else "")
        print(f"| {name} | {speed} | {peaks} |", flush=True)
    for path in *targets.values(), rival:
        path.unlink()


def evaluators(megabytes: int, rounds: int) -> None:
    source = shapes.bibliography(megabytes)
    print(f"\n| Grammar, {megabytes} MB | Evaluator | Seconds | Peak MB |\n|---|---|--:|--:|")
    for title, (file, names) in EVALUATED.items():
        targets = {name: WORK / f"grammar-{name}.jsonl" for name in names}
        commands = {name: ours(file, source, target, "--evaluator", name) for name, target in targets.items()}
        for name, each in timing.compare(commands, rounds).items():
            require_same(targets[name], targets[names[0]])
            print(f"| {title} | {name} | {each.seconds:.2f} | {each.peak_megabytes:.0f} |", flush=True)
        for path in targets.values():
            path.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    paper(options.megabytes, options.rounds)
    evaluators(max(options.megabytes // 40, 1), options.rounds)  # the zipper holds the whole document


if __name__ == "__main__":
    main()
