"""How writing grows: a file for each of very many values, and a table with a column for each record.

python -m benchmarks.writing [--values 100000]

Each shape runs at n and at 10n, with at most 64 descriptors.
"""

import argparse
import resource
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from benchmarks import timing
from benchmarks.shapes import WORK

DESCRIPTORS = 64
ROUNDS = 5
"""Each value comes so many times, as far apart as can be."""
FOLDER = WORK / "outputs"


def measured(records: Iterable[str], extract: str, target: Path) -> str:
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    with (source := FOLDER / "in.xml").open("w") as file:
        file.writelines(["<r>"])
        file.writelines(records)
        file.writelines(["</r>"])
    (pipeline := FOLDER / "job.yaml").write_text(f"steps:\n  - {extract}\n")
    took = timing.run([sys.executable, "-m", "reactag", "run", pipeline, source, "-o", target])
    return f"{took.seconds:6.2f} s {took.cpu_seconds:6.2f} s of CPU {took.peak_megabytes:5.0f} MB"


def by_value(count: int) -> str:
    records = (f'<v k="k{n % count}">{n}</v>' for n in range(ROUNDS * count))
    figures = measured(records, "{extract: v, fields: {k: '@k', n: .}}", FOLDER / "by" / "{k}.csv")
    for key in range(count):
        rows = "".join(f"k{key},{key + turn * count}\n" for turn in range(ROUNDS))
        assert (FOLDER / "by" / f"k{key}.csv").read_text() == f"k,n\n{rows}"
    assert sum(1 for _ in (FOLDER / "by").iterdir()) == count
    return figures


def a_key_each(count: int) -> str:
    from pyarrow import parquet

    figures = measured((f"<v><k{n}>x</k{n}></v>" for n in range(count)), "extract: v", FOLDER / "out.parquet")
    table = parquet.read_table(FOLDER / "out.parquet")
    assert [(each.null_count, each[n].as_py()) for n, each in enumerate(table.columns)] == [
        (count - 1, "x")
    ] * count
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", type=int, default=100_000)
    values = parser.parse_args().values
    resource.setrlimit(resource.RLIMIT_NOFILE, (DESCRIPTORS, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    for title, shape, most in (
        ("values of {field}", by_value, values),
        ("keys to Parquet", a_key_each, 4000),
    ):
        for count in (most // 10, most):
            print(f"{count:>9,} {title:<18} {shape(count)}", flush=True)
    shutil.rmtree(FOLDER)


if __name__ == "__main__":
    main()
