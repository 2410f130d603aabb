"""Runs a plan from the command line: progress on a terminal, signals, figures and the exit status."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Annotated, TypeAlias

from reactag.api.execution import execute_sync
from reactag.cli import INTERRUPTED
from reactag.cli.arguments import Exit, Option
from reactag.cli.stopping import Stopper
from reactag.connectors.files.staging import ClosedPipe
from reactag.errors import Error
from reactag.parallel.options import Scaling
from reactag.runtime.graph import Plan
from reactag.runtime.report import Report

if TYPE_CHECKING:
    from threading import Event

QUIET_SECONDS = 0.5
"""A run that is over by then shows no progress bar, and does not load one."""
LONG_SECONDS = 10.0
"""A run that takes longer logs its figures unasked."""

Workers: TypeAlias = Annotated[int | None, Option(metavar="N", min=1, help="How many cores share the input.")]
Resume: TypeAlias = Annotated[
    bool, Option("--resume", help="Keep finished splits beside the output, and go on from any there.")
]
Cluster: TypeAlias = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the splits on this Dask scheduler's workers.")
]


def run_plan(plan: Plan, stats: bool, scaling: Scaling) -> None:
    sinks = [node for node in plan.nodes if node.gives is None]
    prints = any(getattr(node.stage, "destination", "") == "stdout" for node in sinks)
    # Other sinks may yet finish, if stdout has had all that it will get.
    report, stopper = Report(), Stopper(heeds_stdout=prints and len(sinks) == 1)
    has_bar = os.isatty(2) and not (prints and os.isatty(1))
    try:
        with stopper.heeding(), _lean_arrow(plan, scaling), _progress(report) if has_bar else nullcontext():
            execute_sync(plan, scaling, report, stopper.block_on)
    except KeyboardInterrupt:
        raise Exit(INTERRUPTED if stopper.status is None else stopper.status) from None
    except ClosedPipe as error:
        if len(sinks) > 1:
            raise Error(f"{error}, so the run was stopped and nothing was published") from None
        return
    if stats or report.seconds > LONG_SECONDS:
        report.log()
    if report.dead_letters:
        raise Exit(3)


@contextmanager
def _lean_arrow(plan: Plan, scaling: Scaling) -> Iterator[None]:
    """Keep pyarrow from loading numpy, for 0.1 s and 10 MB, unless a user's code or Dask may need it."""
    runs_code = any(node.stage.runs_user_code for node in plan.nodes)
    hides = not (runs_code or scaling.cluster or "numpy" in sys.modules)
    if hides:
        sys.modules["numpy"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        if hides:
            del sys.modules["numpy"]


@contextmanager
def _progress(report: Report) -> Iterator[None]:
    """Show a progress bar, from a thread of its own, if the run goes on for long enough."""
    from threading import Event, Thread

    over = Event()
    showing = Thread(target=_show, args=(report, over), name="reactag progress", daemon=True)
    showing.start()
    try:
        yield
    finally:
        over.set()
        showing.join()


def _show(report: Report, over: "Event") -> None:
    if over.wait(QUIET_SECONDS):
        return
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
        while not over.is_set():
            bar.update(task, completed=report.bytes_read, total=report.bytes_expected or None)
            over.wait(0.1)
