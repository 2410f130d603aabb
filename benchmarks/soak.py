"""Sends a million messages over loopback, watching memory and descriptors: `python -m benchmarks.soak`.

One message in a hundred is bad. Clients connect anew every 2,000 messages, and in the second half the
daemon is reloaded after each sample. It fails unless all is accounted for and both figures stay flat.
"""

import argparse
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.clients import message, post_all
from benchmarks.daemon import started

SAMPLES = 10
CLIENTS = 100
TO_A_CONNECTION = 2_000
MOST_GROWTH = 1.1


def body(number):
    return message(number) if number % 100 else message(number)[: number // 100 % 200]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=1_000_000)
    share = parser.parse_args().messages // SAMPLES
    statuses, samples = Counter(), []
    print("| Messages | Resident memory (MB) | Descriptors | Threads |\n|---:|---:|---:|---:|")
    with (
        tempfile.TemporaryDirectory() as folder,
        started("orders.yaml", Path(folder, "out.jsonl")) as (port, daemon),
    ):
        for start in range(0, SAMPLES * share, share):
            for first in range(start, start + share, TO_A_CONNECTION):
                bodies = map(body, range(first, min(first + TO_A_CONNECTION, start + share)))
                statuses.update(status for status, *_ in post_all(port, bodies, CLIENTS))
            time.sleep(1)
            samples.append((daemon.memory_info().rss / 1e6, daemon.num_fds(), daemon.num_threads()))
            print("| {:,} | {:.1f} | {} | {} |".format(statuses.total(), *samples[-1]), flush=True)
            if len(samples) > SAMPLES // 2:  # not before, as a reload would free what a run had leaked
                daemon.send_signal(signal.SIGHUP)
                time.sleep(2)
        with Path(folder, "out.jsonl").open("rb") as output:
            assert sum(1 for _ in output) == statuses[200]
    bad = len(range(0, SAMPLES * share, 100))
    assert statuses == {200: SAMPLES * share - bad, 422: bad}, statuses
    assert max(memory for memory, *_ in samples) < MOST_GROWTH * samples[0][0], "memory grew"
    assert max(count for _, count, _ in samples) == samples[0][1], "descriptors leaked"


if __name__ == "__main__":
    main()
