"""Starts the command and other programs for tests, and ends them whatever happens."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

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
