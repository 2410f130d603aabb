"""Times whole processes, start-up included, in rounds that take turns so that drift hits all alike."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

Command = Sequence[str | Path]
REACTAG = (sys.executable, "-c", "import sys; from reactag.cli import main; sys.exit(main())")

# A process inherits its parent's peak memory, so each is started from a parent that has next to none.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
figures = time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss
os.write(int(sys.argv[1]), " ".join(map(str, figures)).encode())
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    cpu_seconds: float
    peak_megabytes: float
    """Of the largest single process."""


def run(command: Command) -> Timing:
    reading, writing = os.pipe()
    with open(reading, "rb") as figures:
        try:
            launch = [sys.executable, "-S", "-c", _LAUNCHER, str(writing), *map(str, command)]
            subprocess.run(launch, pass_fds=[writing], check=True)
        finally:
            os.close(writing)
        seconds, cpu_seconds, peak = map(float, figures.read().split())
    return Timing(seconds, cpu_seconds, peak / (1e6 if sys.platform == "darwin" else 1e3))


def compare(commands: Mapping[str, Command], rounds: int) -> dict[str, Timing]:
    """The median times of each, and its highest peak."""
    runs: dict[str, list[Timing]] = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            os.sync()  # so that no run pays for writing out the one before
            runs[name].append(run(command))
    return {
        name: Timing(
            median(each.seconds for each in timings),
            median(each.cpu_seconds for each in timings),
            max(each.peak_megabytes for each in timings),
        )
        for name, timings in runs.items()
    }
