"""Validation against an XML Schema, beside lxml's iterparse with the same schema.

python -m benchmarks.validation [--megabytes 200] [--rounds 3]
"""

import argparse
import sys

from benchmarks import shapes, timing

SCHEMA = shapes.CORPUS / "xsd" / "marcxml" / "MARC21slim.xsd"
ITERPARSE = """
import sys
from lxml import etree
for _, record in etree.iterparse(sys.argv[1], tag="{*}record", schema=etree.XMLSchema(file=sys.argv[2])):
    record.clear()
    while record.getprevious() is not None:
        del record.getparent()[0]
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    source = shapes.marcxml(options.megabytes)
    commands = {
        "reactag": [*timing.REACTAG, "validate", source, "--schema", SCHEMA],
        "iterparse": [sys.executable, "-c", ITERPARSE, source, SCHEMA],
    }
    for program, each in timing.compare(commands, options.rounds).items():
        print(
            f"{program}: {each.seconds:.2f} s, {each.cpu_seconds:.2f} s of CPU, {each.peak_megabytes:.0f} MB"
        )


if __name__ == "__main__":
    main()
