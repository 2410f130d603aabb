"""A `sql` join of tables that are larger than `limits.held`, at two sizes, to show that its time is linear.

python -m benchmarks.joins [--records 400000]
"""

import argparse
import json
import sys

from benchmarks import timing
from benchmarks.shapes import WORK

PIPELINE = """
limits: {held: 64MiB}
flows:
  site: [{read: "-"}]
  people: [{flow: site}, {extract: person, fields: {id: "@id", text: .}}]
  sales: [{flow: site}, {extract: sale, fields: {id: "@id", text: .}}]
  report:
    - sql: SELECT count(*) AS pairs FROM sales JOIN people USING (id) WHERE sales.text = people.text
      tables: [sales, people]
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=400_000)
    smaller = parser.parse_args().records
    WORK.mkdir(parents=True, exist_ok=True)
    pipeline, source, result = WORK / "join.yaml", WORK / "join.xml", WORK / "join.jsonl"
    pipeline.write_text(PIPELINE)
    for count in smaller, 10 * smaller:
        with source.open("w") as file:
            file.write("<site>")
            for tag, step in ("sale", 7919), ("person", 1):
                keys = (number * step % count for number in range(count))
                file.writelines(f'<{tag} id="p{key}">{key:0100x}</{tag}>\n' for key in keys)
            file.write("</site>")
        each = timing.run([*timing.REACTAG, "run", pipeline, source, "-o", result])
        if json.loads(result.read_text()) != {"pairs": count}:
            sys.exit("the join is wrong")
        print(f"{count:,} records a table: {each.seconds:.2f} s, {each.peak_megabytes:.0f} MB at the peak")
        source.unlink()


if __name__ == "__main__":
    main()
