"""`reactag serve` beside a bare Starlette and lxml handler: `python -m benchmarks.daemon`.

In the job `write`, all answer 200 only when the message's JSON lines are synced to disk. In the job `reply`,
they answer with those lines. All must give the same lines.
"""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from statistics import median, quantiles

import psutil

from benchmarks.clients import message, post_all
from benchmarks.timing import REACTAG

HERE = Path(__file__).parent
JOBS = {
    "write": {
        "reactag": "orders.yaml",
        "Starlette + lxml": "plain",
        "the same, with group commit": "grouped",
    },
    "reply": {"reactag": "orders-reply.yaml", "Starlette + lxml": "reply"},
}
LOADS = [(1, 1, 2_000), (16, 1, 10_000), (128, 1, 20_000), (16, 50, 2_000)]
"""Clients, orders in a message, and messages."""


@contextmanager
def started(manner, out):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    rival = [sys.executable, HERE / "rivals" / "with_starlette.py", str(port), out, manner]
    command = [*REACTAG, "serve", HERE / "jobs" / manner] if manner.endswith(".yaml") else rival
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
    statuses, latencies, answers = zip(*post_all(port, bodies, clients), strict=True)
    seconds, cpu = time.perf_counter() - began, sum(process.cpu_times()[:2]) - cpu
    assert set(statuses) == {200}
    cuts = quantiles(latencies, n=100)
    return (len(bodies) / seconds, 1e3 * cuts[49], 1e3 * cuts[98], 1e6 * cpu / len(bodies)), b"".join(answers)


def compare(servers, bodies, clients, rounds, folder):
    runs, outputs = {name: [] for name in servers}, set()
    for _ in range(rounds):
        for name, manner in servers.items():
            (out := Path(folder, "orders.jsonl")).touch()
            with started(manner, out) as (port, process):
                measure(port, process, bodies[:200], clients)
                figures, answers = measure(port, process, bodies, clients)
            runs[name].append(figures)
            outputs.add(hash(tuple(sorted((out.read_bytes() + answers).splitlines()))))
            out.unlink()
    assert len(outputs) == 1, "the outputs differ"
    return {name: [median(column) for column in zip(*figures, strict=True)] for name, figures in runs.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--folder", default=".", help="On the disk whose syncs are to be waited for.")
    parser.add_argument("--scale", type=float, default=1, help="Times the usual number of messages.")
    parser.add_argument("jobs", nargs="*", default=[*JOBS], metavar="JOB", help=" or ".join(JOBS))
    options = parser.parse_args()
    print("| Job | Clients | Message | Server | Messages/s | p50 (ms) | p99 (ms) | CPU (µs each) | Lead |")
    print("|---|---:|---:|---|---:|---:|---:|---:|---:|")
    with tempfile.TemporaryDirectory(dir=Path(options.folder).resolve()) as folder:
        for job, (clients, orders, count) in product(options.jobs, LOADS):
            bodies = [message(number, orders) for number in range(int(count * options.scale))]
            results = compare(JOBS[job], bodies, clients, options.rounds, folder)
            for name, (rate, p50, p99, cpu) in results.items():
                lead = results["reactag"][0] / rate
                figures = f"{rate:,.0f} | {p50:.2f} | {p99:.2f} | {cpu:.0f} | {lead:.2f}×"
                print(f"| {job} | {clients} | {len(bodies[-1]):,} B | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
