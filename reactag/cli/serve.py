"""`reactag serve`."""

import asyncio
import gc
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from reactag.cli.arguments import Argument, BadParameter, Exit, Option
from reactag.connectors.base.extras import require
from reactag.errors import SpecError
from reactag.pipeline.load import load

if TYPE_CHECKING:
    from reactag.runtime.graph import Plan


def command(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Pipelines that start with watch, listen, poll or consume."),
    ],
    admin: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Serve /healthz, /readyz and /metrics there.")
    ] = None,
    drain: Annotated[
        float, Option(metavar="SECONDS", min=0, help="How long messages in flight have, at a stop or reload.")
    ] = 25,
    stall: Annotated[
        float, Option(metavar="SECONDS", min=0.1, help="How long a message may wait before /readyz is 503.")
    ] = 30,
) -> None:
    """Run pipelines until SIGTERM, acknowledging each message once it is durable. SIGHUP reloads."""
    from reactag.daemon import logs
    from reactag.daemon.process import serve

    address = _address(admin) if admin else None
    stems = [file.stem for file in files]
    if len({file.resolve() for file in files}) < len(files):
        raise BadParameter("a pipeline is given twice")
    loaders = {
        file.stem if stems.count(file.stem) == 1 else str(file): partial(_plan, file) for file in files
    }
    outlet = logs.configure()
    gc.set_threshold(5_000)  # sooner than for a short run, since each closed connection leaves a cycle
    try:
        ended_well = asyncio.run(serve(loaders, address, drain, stall))
    finally:
        outlet.flush()  # before any error is printed
    raise Exit(0 if ended_well else 1)


def _plan(file: Path) -> "Plan":
    plan = load(file).plan
    if not plan.serves:
        hint = "start it with `watch`, `listen`, `poll` or `consume`, or use `reactag run`"
        raise SpecError("it has no source of messages to serve", str(file), hint=hint)
    return plan


def _address(admin: str) -> tuple[str, int]:
    from reactag.connectors.base.listener import address_of

    for module in ("prometheus_client", "starlette", "uvicorn", "httptools"):
        require(module, "serve", "--admin")
    try:
        return address_of(f"http://{admin}")
    except ValueError as error:
        raise BadParameter(str(error), param_hint="--admin") from None
