"""Turns a plan into one that runs in splits: a cutter and a conductor take the place of its first steps."""

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from reactag import log
from reactag.component.items import Data
from reactag.component.sink import Sink
from reactag.component.stage import Explanation, Ports, Process, Stateless
from reactag.connectors.base.extras import require
from reactag.connectors.base.urls import scheme_of
from reactag.connectors.files import inputs
from reactag.connectors.files.sink import FileSink
from reactag.connectors.read import Read
from reactag.errors import SpecError
from reactag.kernel.tokenize import libxml2 as reader
from reactag.parallel.options import Scaling
from reactag.parallel.plan.blocks import BlockItem
from reactag.parallel.plan.cutting import Cutter, block_size, file_of, window_of
from reactag.parallel.plan.job import exits_of, job_of
from reactag.parallel.plan.splittable import judge
from reactag.parallel.resume.folder import Folder
from reactag.parallel.run import pools
from reactag.parallel.run.coordinator import Coordinator
from reactag.parallel.run.runner import Runner
from reactag.parallel.run.sequential_reader import SequentialReader
from reactag.runtime.planner import FusedStage, Node, Plan, Unit
from reactag.runtime.ports import ProcessPorts, drive
from reactag.runtime.report import Report
from reactag.steps.records.copies import Copy

_MOST_THREADS = 16
"""Beyond this they would queue for the GIL, which each takes between its calls of the kernel."""


@contextmanager
def in_splits(plan: Plan, scaling: Scaling, report: Report) -> Iterator[Plan]:
    """The plan to run in its place, which is the same one if it cannot be split. It blocks."""
    if scaling.cluster:
        require("distributed", "cluster", "running on a cluster")
    verdict = judge(plan)
    found = _find(verdict.front[0], plan) if verdict.front else []
    if verdict.obstacle and not (verdict.by_file and len(found) > 1):
        how = "in one piece" + ", which cannot be resumed" * scaling.resume
        log.warning(f"the flow cannot be split, and runs {how}: {verdict.obstacle}")
        yield plan
        return
    front = job_of(plan, verdict.front).plan()
    runner = Runner(front)
    size = scaling.block_size or block_size(found)
    place = _place_for_parts(plan, scaling)
    folder = Folder(place, runner.steps) if place else None
    with ExitStack() as stack:
        if folder:
            stack.callback(folder.close)
            if scaling.resume:
                size = _start_or_resume(folder, plan, verdict.front, found, size)
            else:
                stack.callback(folder.remove)
        pool = stack.enter_context(_pool(plan, verdict.front, front, scaling, folder))
        pilot = SequentialReader(runner, window_of(size))
        report.steps += [link.report for link in pilot.runner.links if link.report.step]
        conductor = Coordinator(pilot, pool, folder if scaling.resume else None, report)
        cutter = Cutter(found, size, only_by_file=verdict.obstacle is not None)
        yield replace(plan, units=_units(plan, verdict.front, cutter, _Conducting(conductor)))
    if folder:
        folder.remove()


def _find(read: Node, plan: Plan) -> list[inputs.Input]:
    step = cast(Read, read.step)
    if not step.places:
        return [inputs.of_object(step.source)]
    return list(map(_sized, inputs.find(step.places, plan.settings.folder)))


def _sized(source: inputs.Input) -> inputs.Input:
    """A remote file of no known size is read as a stream."""
    if source.remote is None:
        return source
    with inputs.reading(source.boundary.source, Exception):
        size = source.remote.fs.size(source.remote.path)
    return replace(source, remote=None) if size is None else replace(source, size=size)


def _pool(
    plan: Plan, nodes: tuple[Node, ...], front: Plan, scaling: Scaling, folder: Folder | None
) -> AbstractContextManager[pools.Pool]:
    """Python code gains nothing from a thread, and may not bear one, so with one worker the pilot runs it."""
    workers = scaling.workers or 1
    is_native = reader.AVAILABLE and all(node.stage.is_native for node in nodes[1:])
    if not scaling.cluster and is_native and workers <= _MOST_THREADS:
        return pools.threads(front, workers, folder)
    is_private = folder is not None and scheme_of(folder.place) == "memory"  # each process has its own
    if not scaling.cluster and (workers == 1 or is_private):
        return pools.nobody(folder)
    from reactag.parallel.plan.pickling import pickled

    travels = bool(scaling.cluster)
    try:
        job = pickled(job_of(plan, nodes, travels), travels)
    except Exception as error:
        log.warning(f"the steps cannot be sent to other processes, so the flow runs in one piece: {error}")
        return pools.nobody(folder)
    if scaling.cluster:
        return pools.cluster(job, scaling.cluster, scaling.workers, folder)
    return pools.processes(job, workers, folder)


def _place_for_parts(plan: Plan, scaling: Scaling) -> str | None:
    """With no need to resume, parts are written only where a cluster is surely able to: beside a URL."""
    sinks = [node.stage for node in plan.nodes if isinstance(node.stage, FileSink)]
    sink = next((sink for sink in sinks if _is_file(sink)), None)
    if not (scaling.resume or (scaling.cluster and sink and sink.remote)):
        return None
    if sink is None or sink.target is None:
        raise SpecError("to resume, the flow must write a file", hint="its parts are kept beside that file")
    target = (
        sink.target if sink.remote else str(plan.settings.folder.absolute() / os.path.expanduser(sink.target))
    )
    return _beside(target) if scaling.resume else f"{_beside(target)}-{os.urandom(4).hex()}"


def _is_file(sink: FileSink) -> bool:
    is_device = os.path.dirname(sink.target or "") in ("/dev", "/dev/fd", "/proc/self/fd")
    return bool(sink.target) and not (sink.step.is_stream or is_device)


def _start_or_resume(
    folder: Folder, plan: Plan, front: tuple[Node, ...], found: Sequence[inputs.Input], size: int
) -> int:
    """Returns the size of a block, which is the earlier run's if there was one."""
    from reactag.parallel.resume.manifest import start_or_resume

    files = [file for each in found if (file := file_of(each))]
    if len(files) < len(found):
        name = next(each.boundary.source for each in found if not file_of(each))
        raise SpecError(f"to resume, the input must be files, and {name} can be read only once")
    size = start_or_resume(folder, plan, front, files, size)
    folder.lock()
    for sink in (node.stage for node in plan.nodes):
        if isinstance(sink, FileSink) and sink.target and not sink.remote:
            _remove_leftovers(sink.context.path(sink.target))
    return size


def _beside(target: str) -> str:
    """Where `{name}` is in a folder's name, the parts lie beside that folder."""
    head, name, rest = target.partition("?")[0].partition("{name}")
    return f"{head}{name.strip('{}')}{rest.partition('/')[0]}.parts"


def _remove_leftovers(target: Path) -> None:
    """The temporary files of a run that was killed."""
    stem = glob.escape(str(target.with_name(f".{target.name[:48]}"))).replace("{name}", "*")
    for path in glob.glob(f"{stem}.{'[0-9a-f]' * 8}.part"):
        os.unlink(path)


def _units(plan: Plan, front: tuple[Node, ...], cutter: Process, conducting: Process) -> tuple[Unit, ...]:
    units = [
        cutting := Unit("cutting", [FusedStage(cutter)]),
        joining := Unit("joining", [FusedStage(conducting)], [cutting]),
    ]
    exits, new = exits_of(plan, front), dict[Unit, Unit]()
    for unit in plan.units:
        first = unit.parts[0].nodes[0] if unit.parts[0].nodes else None
        if first in exits:
            copies = [] if isinstance(first.stage, Sink) else [FusedStage(Copy())]
            units.append(Unit("exit", [FusedStage(_Unwrap(exits.index(first))), *copies], [joining]))
            new[unit] = Unit(unit.name, unit.parts, units[-1:])
        elif unit.inputs and unit.inputs[0] in new:
            new[unit] = Unit(unit.name, unit.parts, [new[unit.inputs[0]]])
        else:
            continue
        units.append(new[unit])
    return tuple(units)


@dataclass
class _Conducting(Process):
    conductor: Coordinator

    may_hang = True

    def explain(self) -> Explanation:
        return Explanation()

    async def run(self, ports: Ports) -> None:
        await drive(self.conductor, cast(ProcessPorts, ports))


@dataclass
class _Unwrap(Stateless):
    """Takes out of the conductor's parcels those for one exit."""

    exit: int

    def feed(self, parcel: BlockItem) -> Iterator[Data]:
        if parcel.exit == self.exit:
            yield cast(Any, parcel.content)
