"""Runs a plan from the command line: progress on a terminal, signals, figures and the exit status."""

import asyncio
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, TypeAlias

import anyio
import typer

from reactag.api.execution import block_on, execute_scaled
from reactag.connectors.files import ClosedPipe
from reactag.errors import Error
from reactag.network.plan import Plan
from reactag.network.report import Report
from reactag.scale.options import Scaling

QUIET_SECONDS = 0.5
"""A run that is over by then shows no progress bar, and does not load one."""
LONG_SECONDS = 10.0
"""A run that takes longer logs its figures unasked."""


Workers: TypeAlias = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Split the input over this many cores.")
]
Resume: TypeAlias = Annotated[
    bool, typer.Option("--resume", help="Keep finished splits beside the output, and go on from any there.")
]
Cluster: TypeAlias = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the splits on this Dask scheduler's workers.")
]


def run_plan(plan: Plan, stats: bool, scaling: Scaling) -> None:
    report = Report()
    sinks = [node for node in plan.nodes if node.gives is None]
    on_screen = os.isatty(1) and any(getattr(node.stage, "destination", "") == "stdout" for node in sinks)

    signals: list[int] = []

    def stop(task: asyncio.Task[None], number: int) -> None:
        if not signals:  # a closing terminal may send two, and the second must not cut the cleaning short
            task.cancel()
        signals.append(number)

    async def run() -> None:
        # Being told to stop is like Ctrl-C: the run is cancelled, and its temporary files are removed.
        if sys.platform != "win32" and (task := asyncio.current_task()):
            for number in (signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
                    asyncio.get_running_loop().add_signal_handler(number, stop, task, number)
        showing = asyncio.create_task(_show(report)) if os.isatty(2) and not on_screen else None
        try:
            await execute_scaled(plan, scaling, report)
        finally:
            if showing:
                showing.cancel()
                await asyncio.wait([showing])

    try:
        with _lean_arrow(plan, scaling):
            block_on(run)
    except KeyboardInterrupt:
        raise typer.Exit(128 + signal.SIGINT) from None
    except asyncio.CancelledError:
        raise typer.Exit(128 + (signals[0] if signals else signal.SIGINT)) from None
    except ClosedPipe as error:
        if len(sinks) > 1:
            raise Error(f"{error}, so the run was stopped and nothing was published") from None
        return
    if stats or report.seconds > LONG_SECONDS:
        report.log()
    if report.dead_letters:
        raise typer.Exit(3)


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
