"""A pivot and an exploded list, beside plain fields that hold the same values.

python -m benchmarks.records [--megabytes 200] [--rounds 3]
"""

import argparse
import json
import random
import sys
from pathlib import Path

from benchmarks import outputs, timing
from benchmarks.shapes import WORK

NAMES = ("user", "host", "port", "action", "status")
PLAIN = {"extract": "event", "fields": {"id": "@id"} | {name: f"d[@name='{name}']" for name in NAMES}}
PIVOT = {"extract": "event", "fields": {"id": "@id", "d": {"path": "d", "key": "@name", "spread": True}}}
ENTRY = {"name": "@name", "value": "."}
ITEMS = {"extract": "d", "fields": {"id": "../@id"} | ENTRY}
EXPLODED = {
    "extract": "event",
    "explode": "d",
    "fields": {"id": "@id", "d": {"path": "d", "many": True, "fields": ENTRY}},
}
PAIRS = {"a pivot": (PIVOT, PLAIN), "an exploded list": (EXPLODED, ITEMS)}


def events(megabytes: int) -> Path:
    """Name and value pairs, as in an event log."""
    path, chance = WORK / f"events-{megabytes}.xml", random.Random(1)
    with path.open("w") as file:
        size = file.write("<log>\n")
        while size < megabytes * 1_000_000:
            entries = "".join(f'<d name="{name}">{name}-{chance.randrange(10**6)}</d>' for name in NAMES)
            size += file.write(f'<event id="{size}">{entries}</event>\n')
        file.write("</log>\n")
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    source = events(options.megabytes)
    print("| Job | Output | Seconds | CPU seconds | Speed against plain fields |\n|---|---|--:|--:|--:|")
    for title, steps in PAIRS.items():
        for suffix in "jsonl", "csv", "parquet":
            targets = [WORK / f"records-{number}.{suffix}" for number in (0, 1)]
            commands: dict[str, timing.Command] = {}
            for step, target in zip(steps, targets, strict=True):
                (pipeline := target.with_suffix(".yaml")).write_text(json.dumps({"steps": [step]}))
                commands[target.name] = [*timing.REACTAG, "run", pipeline, source, "-o", target]
            ours, plain = timing.compare(commands, options.rounds).values()
            if not outputs.same(*targets):
                sys.exit(f"{targets[0]} differs from {targets[1]}")
            figures = f"{ours.seconds:.2f} | {ours.cpu_seconds:.2f} | {plain.seconds / ours.seconds:.2f}"
            print(f"| {title} | {suffix} | {figures} |", flush=True)
            for target in targets:
                target.unlink()
    source.unlink()


if __name__ == "__main__":
    main()
