"""`reactag serve` beside a bare Starlette and lxml handler: `python -m benchmarks.daemon`.

All answer 200 only when the message's JSON lines are synced to disk, and all must write the same lines.
"""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median, quantiles

import psutil

from benchmarks.clients import message, post_all
from benchmarks.timing import REACTAG

HERE = Path(__file__).parent
SERVERS = {"reactag": None, "Starlette + lxml": "plain", "the same, with group commit": "grouped"}
LOADS = [(1, 1, 2_000), (16, 1, 10_000), (128, 1, 20_000), (16, 50, 2_000)]
"""Clients, orders in a message, and messages."""


@contextmanager
def started(manner, out):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    rival = [sys.executable, HERE / "rivals" / "with_starlette.py", str(port), out, manner]
    command = rival if manner else [*REACTAG, "serve", HERE / "jobs" / "orders.yaml"]
    environment = {**os.environ, "PORT": str(port), "OUT": str(out)}
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            while not _answers(port):
                if process.poll() is not None:
                    sys.exit(f"this did not start: {command}")
                time.sleep(0.05)
            yield port, psutil.Process(process.pid)
        finally:
            process.terminate()


def _answers(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


def measure(port, process, bodies, clients):
    cpu, began = sum(process.cpu_times()[:2]), time.perf_counter()
    statuses, latencies = zip(*post_all(port, bodies, clients), strict=True)
    seconds, cpu = time.perf_counter() - began, sum(process.cpu_times()[:2]) - cpu
    assert set(statuses) == {200}
    cuts = quantiles(latencies, n=100)
    return len(bodies) / seconds, 1e3 * cuts[49], 1e3 * cuts[98], 1e6 * cpu / len(bodies)


def compare(bodies, clients, rounds, folder):
    runs, outputs = {name: [] for name in SERVERS}, set()
    for _ in range(rounds):
        for name, manner in SERVERS.items():
            out = Path(folder, "orders.jsonl")
            with started(manner, out) as (port, process):
                measure(port, process, bodies[:200], clients)
                runs[name].append(measure(port, process, bodies, clients))
            outputs.add(hash(tuple(sorted(out.read_bytes().splitlines()))))
            out.unlink()
    assert len(outputs) == 1, "the outputs differ"
    return {name: [median(column) for column in zip(*figures, strict=True)] for name, figures in runs.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--folder", default=".", help="On the disk whose syncs are to be waited for.")
    options = parser.parse_args()
    print(
        "| Clients | Message | Server | Messages/s | p50 (ms) | p99 (ms) | CPU (µs each) | reactag's lead |"
    )
    print("|---:|---:|---|---:|---:|---:|---:|---:|")
    with tempfile.TemporaryDirectory(dir=Path(options.folder).resolve()) as folder:
        for clients, orders, count in LOADS:
            bodies = [message(number, orders) for number in range(count)]
            results = compare(bodies, clients, options.rounds, folder)
            for name, (rate, p50, p99, cpu) in results.items():
                figures = (
                    f"{rate:,.0f} | {p50:.2f} | {p99:.2f} | {cpu:.0f} | {results['reactag'][0] / rate:.2f}×"
                )
                print(f"| {clients} | {len(bodies[-1]):,} B | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
