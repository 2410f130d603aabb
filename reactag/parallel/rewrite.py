"""Turns a plan into one that runs in splits: one source takes the place of all the steps that workers run."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, TypeGuard, cast

from reactag import cores, log
from reactag.component.items import Data, Item, Letter
from reactag.component.sink import Sink
from reactag.component.stage import BlockingSource, Explanation, Ports, Process, Stage, Stateless, Transform
from reactag.connectors.base.extras import require
from reactag.connectors.base.urls import scheme_of
from reactag.connectors.files.sink import FileSink
from reactag.connectors.read import Read
from reactag.errors import InputError
from reactag.limits import MIB
from reactag.parallel.options import PACKING_RATIO, Scaling
from reactag.parallel.plan.blocks import File
from reactag.parallel.plan.cutting import Cut, Cutter, block_size, file_size, files_of, window_of
from reactag.parallel.plan.job import job_of, plan_of
from reactag.parallel.plan.splittable import judge
from reactag.parallel.run import pools
from reactag.parallel.run.coordinator import Coordinator, Delivery
from reactag.parallel.run.runner import Runner
from reactag.parallel.run.sequential_reader import SequentialReader
from reactag.parallel.run.worker import LARGEST, SplitWorker
from reactag.runtime.graph import FusedStage, Node, Plan, Unit
from reactag.runtime.report import Report
from reactag.steps.records.copies import Copy
from reactag.structs import dataclass, replace

if TYPE_CHECKING:
    from reactag.parallel.resume.folder import Folder
    from reactag.parallel.run.dataset import Dataset

_MOST_OUTPUT_UNASKED = 20 * MIB
"""The most that a worker holds in a run with no flag, whose memory should stay near a plain run's."""


@contextmanager
def in_splits(plan: Plan, scaling: Scaling, report: Report, tapped: bool = False) -> Iterator[Plan]:
    """Start the workers, and give the plan to run in this one's place: the same, if it cannot be split.

    Entering and leaving block. `tapped` says that the caller takes the output of the plan's last step.
    """
    if scaling.cluster:
        require("distributed", "cluster", "running on a cluster")
    verdict = judge(plan)
    front = verdict.front
    source = _Source.of(cast(Read, front[0].step), plan, scaling) if front else _Source()
    if verdict.obstacle and not (verdict.by_file and source.can_go_by_file(scaling)):
        if scaling.is_asked_for:
            how = "in one piece" + ", which cannot be resumed" * scaling.resume
            log.warning(f"the flow cannot be split, and runs {how}: {verdict.obstacle}")
        yield plan
        return
    after = [node for node in plan.nodes if node not in front and node.inputs[0] in front]
    sinks = {exit: node.stage for exit, node in enumerate(after) if _is_dataset(node.stage)}
    exits = [(node.inputs[0], _encoder(node.stage)) for node in after]
    exits += [(front[-1], None)] * (tapped and plan.nodes[-1] in front)
    workers_plan = plan_of(front, exits, plan.settings)
    runner = Runner(workers_plan)
    report.steps += [link.report for link in runner.links if link.report.step]
    # Finding a dataset's columns is done in Python, which threads cannot share.
    surveys = any(sink.format.tabular and not sink.format.shape for sink in sinks.values())
    on_threads = uses_threads(front, scaling) and not (surveys and (scaling.workers or 1) > 1)
    holds_output = len(sinks) < len(exits)
    size = scaling.block_size or _block_size(source.size * source.ratio, scaling, on_threads, holds_output)
    if tapped:  # the output waits for the caller, perhaps as trees that are many times the size of their XML
        size = min(size, MIB)
    with ExitStack() as stack:
        folder = None
        if scaling.resume or scaling.cluster:
            from reactag.parallel.resume.manifest import working_folder

            keeping = working_folder(plan, front, source.files or (), runner.steps, size, scaling.resume)
            folder, size = stack.enter_context(keeping)
        datasets = {exit: stack.enter_context(_dataset(sink, scaling.resume)) for exit, sink in sinks.items()}
        pool = stack.enter_context(pool_for(workers_plan, scaling, on_threads, folder))
        reader = SequentialReader(runner, window_of(min(size, 8 * MIB) if datasets else size))
        coordinator = Coordinator(reader, pool, report, folder if scaling.resume else None, datasets)
        cutter = Cutter(size, reader.window, verdict.obstacle is not None, runner.reads_offsets)
        if datasets:
            cutter.largest_unpacked = 8 * MIB
        if holds_output and not scaling.is_asked_for:
            cutter.largest_whole = size // source.ratio
        if not scaling.resume:  # a later run must find the same cuts without reading the input
            cutter.has_lead_in = lambda: reader.goal is not None
        report.bytes_expected += source.size
        first = source.units(plan.units[0], _Joining(coordinator, scaling.is_asked_for), cutter)
        yield replace(plan, units=(*first, *_units_after(first[-1], plan, after, len(exits))))


@dataclass(frozen=True)
class _Source:
    """What `read` names: files, or bytes, or else streams that only the plan's own source can fetch."""

    files: list[File] | None = None
    data: bytes | None = None
    size: int = 0
    ratio: int = 1
    """About how many times larger it is once unpacked."""

    @classmethod
    def of(cls, step: Read, plan: Plan, scaling: Scaling) -> "_Source":
        if files := files_of(step, plan.settings.folder, scaling.resume):
            return cls(
                files, None, sum(file.size for file in files), PACKING_RATIO if files[0].codec() else 1
            )
        return cls(None, step.source, len(step.source)) if isinstance(step.source, bytes) else cls()

    def can_go_by_file(self, scaling: Scaling) -> bool:
        """A worker holds a whole file's output, so with no flag the files must be small."""
        sizes = [file.size * self.ratio for file in self.files or ()]
        return len(sizes) > 1 and (scaling.is_asked_for or max(sizes) <= _MOST_OUTPUT_UNASKED // 2)

    def units(self, fetching: Unit, joining: "_Joining", cutter: Cutter) -> list[Unit]:
        if self.files is None and self.data is None:
            return [fetching, Unit("joining", [FusedStage(_FromStream(joining, cutter))], [fetching])]
        cuts = cutter.cut_files(self.files) if self.files else cutter.cut_bytes(self.data or b"")
        return [Unit("joining", [FusedStage(_FromFiles(joining, cuts))])]


def _is_dataset(stage: Stage) -> TypeGuard[FileSink]:
    """Return whether workers write this sink's files. Only one process can indent a document."""
    if not (isinstance(stage, FileSink) and stage.parts) or scheme_of(stage.target) == "memory":
        return False
    return stage.format.options.kind == "records" or stage.encoder is not None


def _encoder(stage: Stage) -> Transform | None:
    if _is_dataset(stage) and stage.format.options.kind == "events":
        from reactag.parallel.plan.reopening import Reopening

        return Reopening(cast(Any, stage.format), stage.options.each, stage.context.limits)
    return stage.encoder if isinstance(stage, Sink) else None


def _block_size(total: int, scaling: Scaling, on_threads: bool, holds_output: bool) -> int:
    """Choose the size of a block. `total` is about that of the XML, once unpacked."""
    if not holds_output:
        return max(file_size(total), 0 if scaling.is_asked_for else 16 * MIB)
    size = max(block_size(total), 0 if scaling.is_asked_for else MIB)
    # A thread's split costs little to hand out, and small ones let the threads end together.
    return min(size, 4 * MIB) if on_threads and not scaling.resume else size


@contextmanager
def _dataset(sink: FileSink, resumes: bool) -> Iterator["Dataset"]:
    """If the run fails, remove the workers' files once they have stopped, unless a later run wants them."""
    from reactag.parallel.run.dataset import Dataset

    assert sink.parts
    dataset = Dataset(sink.parts)
    try:
        yield dataset
    except BaseException:
        dataset.release()
        if not resumes:
            sink.parts.sweep()
        raise


def uses_threads(front: Sequence[Node], scaling: Scaling) -> bool:
    """Return whether the workers can be threads. Python code gains nothing from one, and may not bear it."""
    is_native = all(node.stage.is_native for node in front[1:])
    return is_native and not scaling.cluster and (scaling.workers or 1) <= cores.MOST_THREADS


def pool_for(
    workers_plan: Plan,
    scaling: Scaling,
    on_threads: bool,
    folder: "Folder | None" = None,
) -> AbstractContextManager[pools.Pool]:
    if on_threads:
        worker = SplitWorker(workers_plan, LARGEST if scaling.is_asked_for else _MOST_OUTPUT_UNASKED)
        return pools.threads(worker, scaling.workers or cores.usable(), folder)
    is_private = folder is not None and scheme_of(folder.place) == "memory"  # each process has its own
    if not scaling.cluster and ((scaling.workers or 1) == 1 or is_private):
        return pools.nobody(folder)
    from reactag.parallel.plan.pickling import pickled
    from reactag.parallel.run.processes import cluster, processes

    travels = bool(scaling.cluster)
    try:
        job = pickled(job_of(workers_plan, travels), travels)
    except Exception as error:
        log.warning(f"the steps cannot be sent to other processes, so the flow runs in one piece: {error}")
        return pools.nobody(folder)
    if scaling.cluster:
        return cluster(job, scaling.cluster, scaling.workers, folder)
    return processes(job, scaling.workers or 1, folder)


def _units_after(joining: Unit, plan: Plan, after: list[Node], exits: int) -> Iterator[Unit]:
    """Yield the units that workers do not run, each fed by its own exit. A last exit may be the caller's."""
    new: dict[Unit, Unit] = {}
    for unit in plan.units:
        first = unit.parts[0].nodes[0] if unit.parts[0].nodes else None
        if first in after:
            copies = [] if isinstance(first.stage, Sink) else [FusedStage(Copy())]
            yield (feeder := Unit("exit", [FusedStage(_Exit(after.index(first))), *copies], [joining]))
        elif unit.inputs and unit.inputs[0] in new:
            feeder = new[unit.inputs[0]]
        else:
            continue
        new[unit] = Unit(unit.name, unit.parts, [feeder])
        yield new[unit]
    if exits > len(after):
        yield Unit("exit", [FusedStage(_Exit(len(after)))], [joining])


@dataclass
class _Joining:
    coordinator: Coordinator
    warns: bool

    def items(self, cuts: Iterable[Cut], is_last: bool) -> Generator[Item | Letter | None]:
        for cut in cuts:
            yield from cast(Any, self.coordinator.feed(cut))
        if is_last:
            yield from cast(Any, self.coordinator.finish())
            if self.warns and (cause := self.coordinator.shortfall()):
                log.warning(f"most of the input was not split, and ran in one piece: {cause}")


@dataclass
class _FromFiles(BlockingSource):
    """Gives the output of the workers' steps, for input that it can read by itself."""

    joining: _Joining
    cuts: Iterator[Cut]

    may_hang = True

    def explain(self) -> Explanation:
        return Explanation()

    def size(self) -> int:
        return 0  # the report has it already

    def items(self) -> Generator[Item | Letter | None]:
        return self.joining.items(self.cuts, is_last=True)


@dataclass
class _FromStream(Process):
    """Gives the output of the workers' steps, for the bytes that the plan's own source fetches."""

    joining: _Joining
    cutter: Cutter

    may_hang = True

    def explain(self) -> Explanation:
        return Explanation()

    async def run(self, ports: Ports) -> None:
        (inlet,) = ports.inputs
        while True:
            try:
                item: Any = await anext(inlet, None)
            except InputError as error:  # what came before it goes first, and may have an earlier fault
                item = error
            cuts = () if item is None else self.cutter.cut_stream(item)
            await ports.send_all(
                self.joining.items(cuts, is_last=item is None or isinstance(item, InputError))
            )
            if item is None:
                return


@dataclass
class _Exit(Stateless):
    """Takes the batches for one exit out of each delivery."""

    number: int

    def feed(self, delivery: Delivery) -> Iterable[Data]:
        return delivery.batches.get(self.number, ())
