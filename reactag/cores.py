"""How many cores a run may keep busy: those that the system allows it, or fewer if its user says so."""

import os
from contextvars import ContextVar
from functools import cache
from math import ceil

MOST_THREADS = 16
"""More threads than this would queue for the GIL, which each takes between its calls of the kernel."""

limit: ContextVar[int | None] = ContextVar("cores", default=None)
"""The `workers` of the run that this code belongs to, if they were given."""


def usable() -> int:
    """Return how many threads to share a task among."""
    return min(limit.get() or allowed(), MOST_THREADS)


def allowed() -> int:
    """Return the number of cores in the process's affinity, or its cgroup's quota if that is less."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(count, _quota() or count)


@cache
def _quota(groups: str = "/proc/self/cgroup", mount: str = "/sys/fs/cgroup") -> int | None:
    """Return the tightest CPU quota of this process's cgroup and those above it, in whole cores."""
    quotas = []
    for line in _text(groups).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)  # version 1, or 2
        steps = path.rstrip("/").split("/")
        for depth in range(len(steps)):  # in a container, the mount may be the group itself
            folder = f"{mount}/{controllers}{'/'.join(steps[: depth + 1])}"
            figures = " ".join(_text(f"{folder}/{name}") for name in names).split()
            if len(figures) == 2 and all(map(str.isdigit, figures)):
                quotas.append(ceil(int(figures[0]) / int(figures[1])))
    return min(quotas, default=None)


def _text(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""
