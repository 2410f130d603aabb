"""Starts the command and other programs for tests, and ends them whatever happens."""

import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from tests.servers import free_port

TOP = Path(__file__).parents[2]


@contextmanager
def started(*arguments, **options):
    with subprocess.Popen([sys.executable, *map(str, arguments)], cwd=TOP, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def reactag(*arguments):
    return started("-m", "reactag", *arguments, stderr=subprocess.PIPE, text=True)


def finished(*arguments):
    """The exit status and stderr."""
    with reactag(*arguments) as process:
        errors = process.stderr.read()
        return process.wait(), errors


@contextmanager
def dask(scratch, count):
    """Gives the address of a new cluster, its scheduler, and its workers of one thread each."""
    from distributed import Client

    port = free_port()
    address, local = f"tcp://127.0.0.1:{port}", ("--host", "127.0.0.1", "--no-dashboard")
    local += ("--dashboard-address", "127.0.0.1:0")  # it serves HTTP even with no dashboard
    worker = ("-m", "distributed.cli.dask_worker", address, *local, "--no-nanny", "--nthreads", 1)
    commands = [("-m", "distributed.cli.dask_scheduler", "--port", port, *local)]
    commands += [(*worker, "--local-directory", scratch)] * count
    with ExitStack() as stack:
        scheduler, *workers = (
            stack.enter_context(started(*each, stderr=subprocess.DEVNULL)) for each in commands
        )
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(count, 90)
        yield address, scheduler, workers


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.03)
    return result


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
