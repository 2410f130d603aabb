"""Validation against an XML Schema, beside lxml's iterparse with the same schema, and of a late fault.

python -m benchmarks.validation [--megabytes 200] [--rounds 3]
"""

import argparse
import io
import sys
from time import process_time

import reactag as rt
from benchmarks import shapes, timing

SCHEMA = shapes.CORPUS / "xsd" / "marcxml" / "MARC21slim.xsd"
ROWS = """<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:element name="rows"><xs:complexType>
<xs:sequence><xs:element name="row" type="xs:int" maxOccurs="unbounded"/></xs:sequence>
</xs:complexType></xs:element></xs:schema>"""
ITERPARSE = """
import sys
from lxml import etree
for _, record in etree.iterparse(sys.argv[1], tag="{*}record", schema=etree.XMLSchema(file=sys.argv[2])):
    record.clear()
    while record.getprevious() is not None:
        del record.getparent()[0]
"""


def late_fault(rows: int) -> float:
    """Return the CPU seconds that it takes to name the line of one bad row after that many good ones."""
    shapes.WORK.mkdir(parents=True, exist_ok=True)
    (schema := shapes.WORK / "rows.xsd").write_text(ROWS)
    document = b"<rows>" + b"<row>1</row>\n" * rows + b"<row>x</row></rows>"
    flow, start = rt.read(document) | rt.validate(schema) | rt.write(io.BytesIO()), process_time()
    try:
        flow.run_sync()
    except rt.InputError as error:
        if error.line == rows + 1:
            return process_time() - start
    sys.exit("the fault was not named at its line")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    late_fault(1)  # this does the imports
    for rows in 70_000, 700_000:
        print(f"one fault after {rows:,} good rows: {late_fault(rows):.2f} s of CPU")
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
