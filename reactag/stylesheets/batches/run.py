"""Transforms one document: batch by batch, or as one tree if it is small or cannot be cut."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from reactag import cores, log
from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch
from reactag.limits import Limits
from reactag.structs import replace
from reactag.stylesheets.analysis.graph import NUMBERED_IDS, Obstacle
from reactag.stylesheets.batches import marks
from reactag.stylesheets.batches.cutter import Cut, Cutter
from reactag.stylesheets.batches.excerpts import Conflict, Excerpt, Style, excerpt, own_messages
from reactag.stylesheets.batches.explanation import blame
from reactag.stylesheets.batches.jobs import Job
from reactag.stylesheets.batches.plan import Plan
from reactag.stylesheets.batches.seams import Risks, Seam
from reactag.stylesheets.batches.spool import Spool
from reactag.stylesheets.libxslt import Failure, parse_input

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

BATCH_WEIGHT = 3 << 20
"""The size of a batch's tree: small enough for the caches, and large enough to repay a start of libxslt."""
_OUTPUT_STEP = 1 << 20


class Run:
    def __init__(self, plan: Plan, limits: Limits, url: str | None) -> None:
        """`url` is where the input lies, against which `document()` resolves the addresses that are in it."""
        self._plan, self._limits, self._url = plan, limits, url
        self.prolog = b""
        """Declarations that the tree needs."""
        self.peak = 0
        self._cutter = Cutter(plan.demands, min(BATCH_WEIGHT, limits.held // 4), plan.strips)
        self._threads = cores.usable()
        self._pool: ThreadPoolExecutor | None = None
        self._running: deque[tuple[Job, Future[Excerpt]]] = deque()
        self._last: Cut | None = None
        """Where the next job starts."""
        self._seam = Seam(plan.style, Risks())
        self._firm: tuple[Cut | None, Seam] = None, self._seam
        """The last firm seam. The output before it has been given, and the input after it is kept."""
        self._output, self._given = Spool(), 0
        self._messages: list[str] = []
        self._conflict: Conflict | None = None
        self._now = ""

    @property
    def held(self) -> int:
        """The weight of the input that will be one tree. What waits on disk to become batches is not held."""
        if self._conflict:
            return self._cutter.weight - (self._last.weight if self._last else 0)
        return self._cutter.uncut

    def feed(self, events: Batch) -> Iterator[bytes]:
        self._cutter.feed(events)
        self._check(self.held)
        yield from self._advance()

    def finish(self) -> Iterator[bytes]:
        self._cutter.finish()
        if not self._cutter.has_one_root:
            raise InputError("a stylesheet needs a document with one root element, and no text outside it")
        yield from self._advance()
        if self._last and not self._conflict:
            self._submit(Job(self._last, None))
            yield from self._collect(0)
        if self._last and self._conflict:
            self._conflict = None
            self._submit(Job(self._last, None))
            yield from self._collect(0)
        elif not self._last:
            yield from self._whole()
        self.close()

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
        self._running.clear()
        self._cutter.spool.discard(self._cutter.spool.size)
        self._output.discard(self._output.size)

    def _whole(self) -> Iterator[bytes]:
        spool = self._cutter.spool
        self._check(self._cutter.weight)
        tree = parse_input(
            self.prolog + spool.read(0, spool.size), self._url, ids=self._plan.sheet.mentions("id(")
        )
        spool.discard(spool.size)
        try:
            result, messages = self._plan.executable.run(tree)
        except Failure as failure:
            _log(failure.notes)
            raise
        del tree
        _log(messages)
        data = bytes(result)
        del result
        for at in range(0, len(data), _OUTPUT_STEP):
            yield data[at : at + _OUTPUT_STEP]

    def _check(self, weight: int) -> None:
        self.peak = max(self.peak, weight)
        if weight > self._limits.held:
            why = f"as {self._conflict}" if self._conflict else blame(self._plan.sheet, self._cutter.cause)
            raise self._limits.refusal(
                "held", f"the tree that the stylesheet needs, {why}," if why else "one record's tree"
            )

    def _advance(self) -> Iterator[bytes]:
        while not self._conflict and (cut := self._cutter.next_cut()):
            self._submit(Job(self._last, cut))
            self._last = cut
            yield from self._collect(self._threads + 1)
        while self._running and self._running[0][1].done():
            yield from self._collect(len(self._running) - 1)

    def _submit(self, job: Job) -> None:
        self._check(
            (job.stop.weight if job.stop else self._cutter.weight) - (job.start.weight if job.start else 0)
        )
        if self._pool is None:
            from concurrent.futures import ThreadPoolExecutor

            self._pool, self._now = ThreadPoolExecutor(self._threads, "reactag-xslt"), marks.now()
        self._running.append((job, self._pool.submit(self._work(job, self._plan.style))))

    def _work(self, job: Job, style: Style, padding: Sequence[int] = ()) -> Callable[[], Excerpt]:
        """Return the job as a function that shares nothing with the cutter, and so can run in any thread."""
        corrections, values = job.arguments()
        executable, document = (
            self._plan.marked(job.loops(), corrections, style),
            job.document(self._cutter.spool),
        )
        values[marks.NOW], url = self._now, self._url and f"{self._url}.batch"

        def work() -> Excerpt:
            try:
                result, messages = executable.run(parse_input(document, url), **values)
            except Failure as failure:
                self._check_ids(failure.notes)
                raise
            self._check_ids(messages)
            return excerpt(result, messages, style, job.start is None, padding)

        return work

    def _check_ids(self, messages: list[str]) -> None:
        for message in messages:
            if message.startswith(marks.WRITES_ID):
                cause = self._plan.graph.written_ids[int(message.removeprefix(marks.WRITES_ID))]
                raise Conflict(blame(self._plan.sheet, Obstacle(cause, NUMBERED_IDS)).removeprefix("as "))

    def _collect(self, leave: int) -> Iterator[bytes]:
        """Join the results of the oldest jobs, until only so many are left running."""
        while len(self._running) > leave:
            job, future = self._running.popleft()
            try:
                self._join(job, future)
            except Conflict as conflict:
                self._go_back(job, conflict)
                return
            if job.stop is None or self._seam.is_firm:
                self._firm = job.stop, self._seam
                self._cutter.spool.discard(job.stop.offset if job.stop else 0)
                yield from self._give()

    def _join(self, job: Job, future: "Future[Excerpt]") -> None:
        try:
            part = future.result()
        except Failure as failure:
            if "child" in failure.message and (job.stop or job.start is not self._firm[0]):
                raise Conflict("it adds attributes to an element whose content is cut") from None
            _log([*self._messages, *own_messages(failure.notes, job.start is None)])
            raise
        style = self._plan.style
        if part.is_html and self._seam.is_xml:  # the batch's first element is not the result's
            style = replace(style, method="xml")
            part = self._work(job, style)()
        if part.data and (padding := self._seam.padding(part)):
            part = self._work(job, style, padding)()
        data, self._seam = self._seam.with_risks(self._plan.risks(job.main_loops())).join(part)
        codec = self._plan.style.wide_codec
        self._output.add(data.decode().encode(codec) if codec else data)
        self._messages += part.messages

    def _go_back(self, job: Job, conflict: Conflict) -> None:
        """Forget all that was joined since the last firm seam. The rest of the document will be one job."""
        if job.start is self._firm[0] and job.stop is None:
            hint = "change `xsl:output`, or the element that the records are written into"
            raise InputError(
                f"the stylesheet's output cannot be finished as libxslt would: {conflict}", hint=hint
            )
        for _, future in self._running:
            future.cancel()
        self._running.clear()
        self._last, self._seam = self._firm
        self._conflict, self._cutter.is_cutting = conflict, False
        self._given, self._messages = self._output.size, []

    def _give(self) -> Iterator[bytes]:
        _log(self._messages)
        self._messages = []
        while self._given < self._output.size:
            start, self._given = self._given, min(self._given + _OUTPUT_STEP, self._output.size)
            yield self._output.read(start, self._given)
        self._output.discard(self._given)


def _log(messages: list[str]) -> None:
    for message in messages:
        log.info(message)
