"""The manifest has the hash of this file, so it must stay as it is."""

from pathlib import Path


def note(row):
    with Path(__file__).with_name("calls.log").open("a") as log:
        print(row["id"], file=log)
    return {"id": row["id"], "gross": row["price"] * 2, "day": row["day"]}
