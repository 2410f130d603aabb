"""Shows how the time of a job grows with the size of its program or its input: each shape at n and 10n.

    python -m benchmarks.growth [SHAPE...]

A ratio near 10 is linear growth, and near 100 quadratic. Each time is the CPU time of compiling the steps and
running them on a document in memory, and each result is checked.
"""

import sys
from collections.abc import Callable
from functools import reduce
from operator import or_
from random import Random
from time import process_time
from typing import Any

import reactag as rt

Job = tuple[Callable[[], rt.Flow], str, Any]
"""What makes the steps, the document, and the right result."""


def plain_fields(n: int) -> Job:
    record = "".join(f"<f{i}>{i}</f{i}>" for i in range(n))
    fields = {f"f{i}": f"f{i}" for i in range(n)}
    return lambda: rt.extract("r", fields=fields), f"<r>{record}</r>", [{f"f{i}": str(i) for i in range(n)}]


def attribute_fields(n: int) -> Job:
    record = "".join(f' f{i}="{i}"' for i in range(n))
    fields = {f"f{i}": f"@f{i}" for i in range(n)}
    return lambda: rt.extract("r", fields=fields), f"<r{record}/>", [{f"f{i}": str(i) for i in range(n)}]


def formula_fields(n: int) -> Job:
    _, document, expected = plain_fields(n)
    return (
        lambda: rt.extract("r", fields={f"f{i}": f"normalize-space(f{i})" for i in range(n)}),
        document,
        expected,
    )


def keyed_fields(n: int) -> Job:
    record = "".join(f'<f n="{i}">{i}</f>' for i in range(n))
    fields = {f"f{i}": f'f[@n="{i}"]' for i in range(n)}
    return lambda: rt.extract("r", fields=fields), f"<r>{record}</r>", [{f"f{i}": str(i) for i in range(n)}]


def chained_renames(n: int) -> Job:
    steps = (rt.rename({f"a{i}": f"a{i + 1}"}) for i in range(n))
    return lambda: reduce(or_, steps), "<r><a0/></r>", f"<r><a{n}/></r>\n".encode()


def chained_drops(n: int) -> Job:
    return lambda: reduce(or_, (rt.drop(f"a{i}") for i in range(n))), "<r><a0/></r>", b"<r/>\n"


def conditional_patterns(n: int) -> Job:
    """Each of 2,000 records has its own mix of the n conditions."""
    chance = Random(1)
    mixes = [[i for i in range(n) if chance.random() < 0.5] for _ in range(2000)]

    def document(child: Callable[[list[int]], str]) -> str:
        records = (f"<a>{''.join(f'<c{i}/>' for i in mix)}{child(mix)}-</a>" for mix in mixes)
        return f"<r>{''.join(records)}</r>"

    expected = document(lambda mix: "" if 0 in mix else "<d0/>") + "\n"
    return (
        lambda: rt.drop([f"a[c{i}]/d{i}" for i in range(n)]),
        document(lambda _: "<d0/>"),
        expected.encode(),
    )


def half_of_last(n: int) -> Job:
    expected = f"<r>{'<a/>' * (n // 2)}</r>\n".encode()
    return lambda: rt.drop("a[position() > last() div 2]"), f"<r>{'<a/>' * n}</r>", expected


def count_of_siblings(n: int) -> Job:
    fields = {"lines": {"path": "l", "many": True, "fields": {"of": "count(../l)"}}}
    return lambda: rt.extract("o", fields=fields), f"<o>{'<l/>' * n}</o>", [{"lines": [{"of": str(n)}] * n}]


def look_up(n: int) -> Job:
    units = "".join(f'<unit id="u{i}"><name>n{i}</name></unit>' for i in range(n))
    rows = "".join(f'<row unit="u{i}"/>' for i in reversed(range(n)))
    fields = {"name": "/feed/unit[@id = current()/@unit]/name"}
    expected = [{"name": f"n{i}"} for i in reversed(range(n))]
    return lambda: rt.extract("/feed/row", fields=fields), f"<feed>{units}{rows}</feed>", expected


SHAPES = {
    plain_fields: 100,
    attribute_fields: 100,
    formula_fields: 100,
    keyed_fields: 80,
    chained_renames: 20,
    chained_drops: 20,
    conditional_patterns: 10,
    half_of_last: 10_000,
    count_of_siblings: 20_000,
    look_up: 100_000,
}


def seconds(job: Job) -> float:
    make, document, expected = job
    data, start = document.encode(), process_time()
    result = make().compile()(data)
    spent = process_time() - start
    if result != expected:
        raise SystemExit(f"a wrong result: {str(result)[:200]}")
    return spent


def main(names: list[str]) -> None:
    print(f"{'shape':22} {'n':>9} {'at n':>8} {'at 10n':>8} {'ratio':>6}")
    for shape, n in SHAPES.items():
        if not names or shape.__name__ in names:
            seconds(shape(4))  # so that no import is timed
            small, large = seconds(shape(n)), seconds(shape(10 * n))
            print(f"{shape.__name__:22} {n:9,} {small:8.3f} {large:8.3f} {large / small:6.1f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
