"""Runs a plan from the command line: progress on a terminal, signals, figures and the exit status."""

import asyncio
import os
import signal
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, TypeAlias

import anyio

from reactag.api.execution import block_on, execute_scaled
from reactag.cli.arguments import Exit, Option
from reactag.connectors.files.sink import ClosedPipe
from reactag.errors import Error
from reactag.parallel.options import Scaling
from reactag.runtime.graph import Plan
from reactag.runtime.report import Report

QUIET_SECONDS = 0.5
"""A run that is over by then shows no progress bar, and does not load one."""
LONG_SECONDS = 10.0
"""A run that takes longer logs its figures unasked."""
LINGER = 0.1
"""Seconds for which a run goes on once stdout is closed, in case it is about to end with its own status."""


Workers: TypeAlias = Annotated[
    int | None, Option(metavar="N", min=1, help="Split the input over this many cores.")
]
Resume: TypeAlias = Annotated[
    bool, Option("--resume", help="Keep finished splits beside the output, and go on from any there.")
]
Cluster: TypeAlias = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the splits on this Dask scheduler's workers.")
]


def run_plan(plan: Plan, stats: bool, scaling: Scaling) -> None:
    report, stops = Report(), _Stops()
    sinks = [node for node in plan.nodes if node.gives is None]
    prints = any(getattr(node.stage, "destination", "") == "stdout" for node in sinks)

    async def run() -> None:
        # Other sinks may yet finish, if stdout has had all that it will get.
        stops.heed(closed_stdout=prints and len(sinks) == 1)
        has_bar = os.isatty(2) and not (prints and os.isatty(1))
        showing = asyncio.create_task(_show(report)) if has_bar else None
        try:
            await execute_scaled(plan, scaling, report)
        finally:
            if showing:
                showing.cancel()
                await asyncio.wait([showing])

    try:
        with _lean_arrow(plan, scaling):
            block_on(run)
    except (KeyboardInterrupt, asyncio.CancelledError):
        raise Exit(128 + signal.SIGINT if stops.status is None else stops.status) from None
    except ClosedPipe as error:
        if len(sinks) > 1:
            raise Error(f"{error}, so the run was stopped and nothing was published") from None
        return
    if stats or report.seconds > LONG_SECONDS:
        report.log()
    if report.dead_letters:
        raise Exit(3)


class _Stops:
    """Other reasons to stop, which work like Ctrl-C: the run is cancelled, and it cleans up."""

    status: int | None = None

    def heed(self, *, closed_stdout: bool) -> None:
        if sys.platform == "win32" or (task := asyncio.current_task()) is None:
            return
        loop = task.get_loop()
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is not signal.SIG_IGN:  # as it is under nohup
                loop.add_signal_handler(number, self._stop, task, 128 + number)
        if closed_stdout and _is_write_end(1):
            # With a quiet source no write would fail. This end becomes "readable" when the other is closed.
            loop.add_reader(1, lambda: loop.remove_reader(1) and loop.call_later(LINGER, self._stop, task, 0))

    def _stop(self, task: asyncio.Task[Any], status: int) -> None:
        if self.status is None:  # a second reason must not cut the cleaning short
            self.status = status
            task.cancel()


def _is_write_end(descriptor: int) -> bool:
    """Of a pipe."""
    import fcntl

    try:
        mode = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE
        return mode == os.O_WRONLY and stat.S_ISFIFO(os.fstat(descriptor).st_mode)
    except OSError:
        return False


@contextmanager
def _lean_arrow(plan: Plan, scaling: Scaling) -> Iterator[None]:
    """pyarrow loads numpy if it can, for 0.1 s and 10 MB. Only users' code and Dask have a use for that."""
    runs_code = any(node.stage.lends_records or node.step.name == "grammar" for node in plan.nodes)
    hides = not (runs_code or scaling.cluster or "numpy" in sys.modules)
    if hides:
        sys.modules["numpy"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        if hides:
            del sys.modules["numpy"]


async def _show(report: Report) -> None:
    await anyio.sleep(QUIET_SECONDS)
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        while True:
            bar.update(task, completed=report.bytes_read, total=report.bytes_expected or None)
            await anyio.sleep(0.1)
