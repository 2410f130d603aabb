"""Small jobs: one message through a compiled flow, and the start-up of a tiny command.

python -m benchmarks.small
"""

import sys
import timeit
from statistics import median

from lxml import etree

import reactag as rt
from benchmarks import timing
from benchmarks.shapes import TOP, WORK

LINES = "".join(
    f'<line sku="A-{number}"><name>Article {number}</name><count>2</count></line>' for number in range(14)
)
MESSAGE = f'<order id="1042"><customer>Example Ltd</customer><total>129.50</total>{LINES}</order>'.encode()
CALLS = 20_000


def message() -> None:
    ours = rt.extract("order", fields={"id": "@id", "customer": "customer", "total": "total"}).compile()
    key, customer, total = (
        etree.XPath(f"string({path})", smart_strings=False) for path in ("@id", "customer", "total")
    )

    def theirs(data: bytes) -> list[dict[str, object]]:
        root = etree.fromstring(data)
        return [{"id": key(root), "customer": customer(root), "total": total(root)}]

    if ours(MESSAGE) != theirs(MESSAGE):
        sys.exit("the records differ")
    rounds = [[timeit.timeit(lambda f=f: f(MESSAGE), number=CALLS) for f in (ours, theirs)] for _ in range(5)]
    own, other = (median(seconds) / CALLS * 1e6 for seconds in zip(*rounds, strict=True))
    print(f"{len(MESSAGE):,} bytes: reactag {own:.1f} µs, lxml {other:.1f} µs, speed {other / own:.2f}")


def start_up() -> None:
    WORK.mkdir(parents=True, exist_ok=True)
    sample = TOP / "pipelines" / "samples" / "bib.xml"
    commands = {
        "import lxml.etree": [sys.executable, "-c", "import lxml.etree"],
        "reactag extract": [
            *timing.REACTAG,
            "extract",
            "book",
            sample,
            "-f",
            "key=@key",
            "-o",
            WORK / "tiny.jsonl",
        ],
        "reactag run": [
            *timing.REACTAG,
            "run",
            TOP / "benchmarks/jobs/columns.yaml",
            sample,
            "-o",
            WORK / "tiny.jsonl",
        ],
    }
    timings = timing.compare(commands, 21)
    least = timings["import lxml.etree"].seconds
    for name, each in timings.items():
        print(f"{name}: {each.seconds * 1000:.0f} ms, {each.seconds / least:.1f} times as long")


if __name__ == "__main__":
    message()
    start_up()
