"""Stylesheets run by reactag and by libxslt on the whole tree, and by the same rules where there are any.

python -m benchmarks.stylesheets [--megabytes 50] [--rounds 1] [NAME...]
"""

import argparse
import filecmp
import sys

from benchmarks import timing
from benchmarks.shapes import TOP, WORK, bibliography

SHEETS = TOP / "benchmarks" / "sheets"
JOBS = {
    "books": (TOP / "benchmarks" / "rivals" / "books.xsl", SHEETS / "books.rules"),
    "edits": (SHEETS / "edits.xsl", SHEETS / "edits.rules"),
    "citations": (TOP / "pipelines" / "citations.xsl", None),
    "listing": (SHEETS / "listing.xsl", None),
}
"""The first two compile to the machine, and the others run in batches."""

LIBXSLT = """
import os, sys
from lxml import etree
sheet, source, target = sys.argv[1:]
transform = etree.XSLT(etree.parse(sheet), access_control=etree.XSLTAccessControl.DENY_ALL)
tree = etree.parse(source, etree.XMLParser(huge_tree=True, collect_ids=False))
result = transform(tree)
with open(target, "wb") as file:
    file.write(bytes(result))
os._exit(0)  # freeing the trees is no part of the job
"""


def measure(name: str, megabytes: int, rounds: int) -> None:
    (sheet, rules), source = JOBS[name], bibliography(megabytes)
    ours, theirs, by_rules = (WORK / f"{name}-{each}.xml" for each in ("reactag", "libxslt", "rules"))
    commands: dict[str, timing.Command] = {
        "libxslt": [sys.executable, "-c", LIBXSLT, sheet, source, theirs],
        "reactag": [*timing.REACTAG, "run", sheet, source, "-o", ours],
    }
    if rules:
        commands["rules"] = [*timing.REACTAG, "run", rules, source, "-o", by_rules]
    timings = timing.compare(commands, rounds)
    if not filecmp.cmp(ours, theirs, shallow=False):
        sys.exit(f"{name}: the output is not libxslt's")
    if rules and ours.read_bytes().partition(b"?>\n")[2] != by_rules.read_bytes():
        sys.exit(f"{name}: the rules give other output")
    for who, each in timings.items():
        figures = f"{each.seconds:6.2f} s {each.cpu_seconds:6.2f} s of CPU {each.peak_megabytes:6.0f} MB"
        print(f"{name:10} {who:8} {figures}   speed {timings['libxslt'].seconds / each.seconds:5.2f}")
    for path in (ours, theirs, by_rules):
        path.unlink(missing_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(JOBS))
    parser.add_argument("--megabytes", type=int, default=50)
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    for name in options.names or JOBS:
        measure(name, options.megabytes, options.rounds)


if __name__ == "__main__":
    main()
