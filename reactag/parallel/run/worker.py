"""Runs one split: guesses where its stretch starts, and runs the flow on to the last sound place.

A place is sound if the runner is in the lead-in's state there. A worker never fails on account of its input.
At an error it returns what it has up to the last sound place, and leaves the rest to the sequential reader.
"""

from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from threading import Event, local
from typing import TypeAlias

from reactag import cores, log
from reactag.component.items import End, Place, size_of
from reactag.errors import Error, InputError
from reactag.kernel.tokenize.tags import guess
from reactag.limits import MIB
from reactag.parallel.plan.blocks import Files, Range, Unpacked
from reactag.parallel.plan.splits import ExitBatch, LeadIn, Output, Progress, Result, Split
from reactag.parallel.run.runner import Outputs, Runner, State
from reactag.reading.byte_queue import PIECE
from reactag.runtime.graph import Plan
from reactag.runtime.report import StepReport
from reactag.structs import dataclass, replace

LARGEST = 256 * MIB
"""The most input or output that a worker holds. The sequential reader takes more, as it need not hold it."""
_STRIDE = 2 * MIB
"""The bytes between two looks at the state, and so about the most that is read in vain before an error."""
_LONGEST_DOUBT = 16 * MIB
"""A worker gives up once it has read this much with no sound place."""
_MOST_NEW_NAMES = 20_000
"""Input with more between two looks is left to the sequential reader, which counts for the limit `names`."""

Sound: TypeAlias = Generator[Output, None, None]


class SplitWorker:
    """Runs the splits of one job, on any number of threads."""

    def __init__(self, plan: Plan, most_output: int = LARGEST) -> None:
        self.closed, self.most_output = Event(), most_output
        self._plan, self._thread = plan, local()

    def run(self, split: Split) -> Result:
        # A runner is kept, with the transitions that it has built, but only if nothing went wrong.
        kept = vars(self._thread).pop("kept", None) or _KeptRunner(Runner(self._plan))
        cores.limit.set(1)
        with log.captured() as lines:
            attempt = _Attempt(self, kept, split, lines)
            try:
                if split.parts:
                    from reactag.parallel.run.part_files import write_parts

                    result = attempt.result(write_parts(split, kept.runner, attempt.outputs()))
                else:
                    result = attempt.result(list(attempt.outputs()))
            except Exception as error:
                return Result(excuse=_excuse(error))
        if lines:  # a source gives each warning once, and this result may be refused: so start it anew
            kept.lead_in = None
        if not attempt.error:
            self._thread.kept = kept
        return result


@dataclass
class _KeptRunner:
    """What one thread keeps from split to split."""

    runner: Runner
    lead_in: LeadIn | None = None
    goal: State | None = None

    def prepare(self, lead_in: LeadIn, offset: int | None) -> None:
        """Bring the runner to the lead-in's state, unless the last split has left it there."""
        runner = self.runner
        offset = offset if runner.reads_offsets else None
        is_past = offset is not None and offset < runner.place.offset
        if self.lead_in != lead_in or runner.state != self.goal or is_past:
            self.lead_in, self.goal = lead_in, runner.rehearse(lead_in.boundary, lead_in.legs)[-1]
        # A line is skipped, so that no line is both the lead-in's and the stretch's.
        runner.jump(Place(runner.place.line + 1, offset or runner.place.offset))


class _Attempt:
    def __init__(self, worker: SplitWorker, kept: _KeptRunner, split: Split, lines: list[log.Line]) -> None:
        self._kept, self._runner, self._split = kept, kept.runner, split
        self._closed, self._most_output, self._lines = worker.closed, worker.most_output, lines
        self.error: Exception | None = None
        self._origin = self._runner.place
        self._progress: Progress | None = None
        self._pending: list[Output] = []
        self._held = 0
        # The block is the head, the stretch, the bytes that are in doubt, and those that are still unread.
        self._head, self._length, self._overrun = b"", 0, 0
        self._doubted: list[bytes] = []
        self._ahead = b""
        self._unread: Iterator[bytes] = iter(())

    def outputs(self) -> Sound:
        """Yield each output once a sound place has come after it."""
        try:
            if isinstance(block := self._split.block, Files):
                yield from self._run_files(block)
            else:
                yield from self._run_stretch(block)
        except Exception as error:
            self.error = error

    def result(self, outputs: list[Output]) -> Result:
        block, excuse = self._split.block, _excuse(self.error) if self.error else None
        is_packed = isinstance(block, Range) and block.packed
        if self._progress is None:  # unpacking is still worth having
            return Result(self._head + self._rest() if is_packed else b"", excuse=excuse)
        result = Result(
            self._head, outputs, self._progress, b"", self._runner.findings(), excuse, self._overrun
        )
        if self._split.overruns and not is_packed and (self._ahead or sum(map(len, self._doubted)) > PIECE):
            return replace(result, stopped_at=len(self._head) + self._length)
        return replace(result, tail=self._rest())

    def _rest(self) -> bytes:
        """Return the block's bytes after the last sound place."""
        rest = bytearray()
        for piece in chain(self._doubted, [self._ahead], self._unread):
            rest += piece
            if len(rest) > LARGEST:
                raise Error(f"one block unpacks to over {LARGEST // MIB} MiB")
        return bytes(rest)

    def _run_files(self, block: Files) -> Sound:
        runner, self._kept.lead_in = self._runner, None
        runner.reset()
        self._start()
        before = runner.at_exits()
        for file in block.files:
            self._keep(runner.feed(file.boundary))
            for piece in file.pieces():
                self._keep(runner.feed(piece))
                yield from self._release() if self._split.parts else ()
            self._keep(runner.feed(End()))
        if runner.at_exits() == before:
            yield from self._vouch()

    def _run_stretch(self, block: Range | Unpacked) -> Sound:
        split, self._unread = self._split, _failing_again(block.pieces())
        if not split.lead_in:
            return
        data, first = first_cut(self._unread, split, _LONGEST_DOUBT)
        self._head, self._ahead = data[: first or 0], data[first or 0 :]
        if first is None:
            return
        self._kept.prepare(split.lead_in, None if block.offset is None else block.offset + first)
        self._start()
        while (data := self._take_piece()) and self._ahead:
            if (doubt := sum(map(len, self._doubted))) > _LONGEST_DOUBT:
                return
            cut = _cut(data, 0, split.names, split.window // 16) if doubt > _STRIDE else None
            yield from self._read_up_to(data, [cut] if cut else [])
            self._keep(self._runner.feed(data[cut or 0 :]))
        beyond, cut = first_cut(block.beyond(), split, _STRIDE) if split.overruns else (b"", None)
        if cut is None:
            yield from self._read_up_to(data, _last_cuts(data, split.names, split.window))
            return
        self._keep(self._runner.feed(data))
        if self._reaches_goal(beyond[:cut]):
            self._doubted, self._overrun = [], cut
            yield from self._vouch()

    def _take_piece(self) -> bytes:
        """Return the next piece, and look ahead. Short ones are joined, so that the last holds a record."""
        data, self._ahead = self._ahead, next(self._unread, b"")
        while self._ahead and min(len(data), len(self._ahead)) < PIECE // 4:
            data, self._ahead = data + self._ahead, next(self._unread, b"")
        self._doubted.append(data)
        return data

    def _read_up_to(self, data: bytes, cuts: Iterable[int]) -> Sound:
        """Feed the latest piece as far as its last cut, and look at the state at each."""
        at = 0
        for cut in cuts:
            if self._reaches_goal(data[at:cut]):
                self._length += sum(map(len, self._doubted)) - (len(data) - cut)
                self._doubted = [data[cut:]]
                yield from self._vouch()
            at = cut

    def _reaches_goal(self, data: bytes) -> bool:
        runner = self._runner
        self._keep(runner.feed(data))
        names = runner.names
        self._keep(runner.pause())
        if runner.names - names > _MOST_NEW_NAMES:
            raise Error("the input has very many distinct names")
        return runner.state is not None and runner.state == self._kept.goal

    def _start(self) -> None:
        runner = self._runner
        self._origin, runner.counts = runner.place, [0] * len(runner.links)
        runner.clear_tallies()
        self._lines.clear()
        for link in runner.links:
            vars(link.report).update(vars(StepReport(link.report.step)))

    def _keep(self, outputs: Outputs) -> None:
        for output in outputs:
            if self._closed.is_set():
                raise Error("the run has ended")
            if output is not None:
                self._pending.append(output)
                self._held += size_of(output.batch) if isinstance(output, ExitBatch) else 0
                if self._held > self._most_output:
                    raise Error(f"the output of one split is over {self._most_output // MIB} MiB")

    def _vouch(self) -> list[Output]:
        """Note that this place is sound, and return the outputs since the last such place."""
        runner = self._runner
        reports, logged = [replace(link.report) for link in runner.links], self._lines[:]
        counted = runner.counts, runner.mended.copy(), runner.tallies()
        self._progress = Progress(self._origin, runner.place, *counted, reports, logged)
        return self._release()

    def _release(self) -> list[Output]:
        outputs, self._pending = self._pending, []
        if self._split.parts:  # they go to files
            self._held = 0
        return outputs


def _failing_again(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """A generator that has raised seems to have ended, and the rest of its block would be lost."""
    faults: list[Exception] = []

    def take() -> bytes | None:
        try:
            if not faults:
                return next(pieces, None)
        except Exception as error:
            faults.append(error)
        raise faults[0]

    return iter(take, None)


def _cut(data: bytes, start: int, names: frozenset[bytes], lookahead: int) -> int | None:
    """Return the likely end of the first record that ends after `start`."""
    found = guess(data, start, len(data), b" ".join(names), lookahead)
    return found[0] if found and found[1] in names else None


def first_cut(pieces: Iterator[bytes], split: Split, reach: int) -> tuple[bytes, int | None]:
    """Return the first bytes of a block, and where its stretch should start among them.

    A worker finds the next worker's start in the same way, so the answer should not hang on the pieces.
    """
    data, cut, wanted = b"", None, 0
    for piece in pieces:
        if len(data := data + piece) >= wanted:
            cut = _cut(data, 0, split.names, split.window)
            if (cut and cut + split.window <= len(data)) or len(data) > reach:
                return data, cut
            wanted = 2 * len(data)
    return data, _cut(data, 0, split.names, split.window)


def _last_cuts(data: bytes, names: frozenset[bytes], window: int) -> Iterator[int]:
    """Yield likely ends of records, ever closer together, up to the last."""
    at, leap = 0, len(data) * 3 // 4
    while True:
        if cut := _cut(data, at + leap, names, window) or _cut(data, at + leap, names, 0):
            yield (at := cut)
            leap = (len(data) - at) * 3 // 4
        elif leap:  # it has leapt into the last record
            leap = leap // 2 if leap > 64 else 0
        else:
            return


def _excuse(error: Exception) -> str | None:
    """Return why a worker stopped, unless it met a fault in the input, which may come of a wrong guess."""
    if isinstance(error, InputError) and error.line:
        return None
    return str(error) if isinstance(error, Error) else repr(error)
