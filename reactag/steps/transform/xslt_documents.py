"""The `xslt` step with no `each`. It chooses among the machine, batches and the tree."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from reactag.component.items import Begin, Data
from reactag.component.options import Context
from reactag.component.stage import Explanation, Processor, Transform
from reactag.errors import SpecError
from reactag.kernel.batch.batch import Batch, Gap
from reactag.kernel.batch.slicing import sections
from reactag.steps.shared.machine import MachineProcessor
from reactag.steps.shared.per_document import SettingAside, held_by_document
from reactag.steps.transform.rules import Transformer
from reactag.structs import replace
from reactag.stylesheets.folder import id_declarations
from reactag.stylesheets.libxslt import Executable, plain_output
from reactag.stylesheets.sheet import Sheet
from reactag.stylesheets.translation.machine import Serializer, can_write, holds_little
from reactag.stylesheets.translation.templates import as_rules
from reactag.stylesheets.versions import refuse_later_versions
from reactag.syntax.rules import Rule

if TYPE_CHECKING:
    from reactag.stylesheets.batches.plan import Plan
    from reactag.stylesheets.batches.run import Run
    from reactag.stylesheets.events import ResultReader

_UNDECIDED = 4 << 20
"""The bytes of events that may go by before a sheet with no output method has shown its first element."""


def whole_documents(sheet: Sheet, parameters: Mapping[str, str], context: Context) -> Transform:
    """Return the stage for the quickest way that is sure to give libxslt's result."""
    refuse_later_versions(sheet)
    libxslt = OnLibxslt(sheet, parameters, context)
    rules = as_rules(sheet, parameters) if can_write(sheet.output) or not context.written else None
    if rules is not None and (holds_little(rules) or libxslt.explain().memory == "document"):
        try:
            return OnMachine(rules, libxslt)
        except SpecError:  # the rules ask for something that one pass cannot do
            pass
    return libxslt


class _PerDocument(Transform):
    context: Context

    def guarded(self, processor: Processor) -> Processor:
        return SettingAside(processor, self.context.limits) if self.context.sets_aside else processor

    def told(self, explanation: Explanation) -> Explanation:
        return held_by_document(explanation) if self.context.sets_aside else explanation


class OnLibxslt(_PerDocument):
    def __init__(self, sheet: Sheet, parameters: Mapping[str, str], context: Context) -> None:
        self.sheet, self.context = sheet, context
        self.gives = "bytes" if context.written else "events"
        self._executable = Executable(sheet, parameters, [] if context.written else [plain_output(sheet)])
        self._executable.check()

    @cached_property
    def plan(self) -> "Plan":
        from reactag.stylesheets.batches.excerpts import Style
        from reactag.stylesheets.batches.plan import Plan

        plain = {"method": "xml", "indent": "no"}
        return Plan(self._executable, Style.of(self.sheet.output if self.context.written else plain))

    def explain(self) -> Explanation:
        return self.told(self._explanation)

    @cached_property
    def _explanation(self) -> Explanation:
        from reactag.stylesheets.batches.explanation import blame, forecast

        found = forecast(self.plan.demands)
        if found.is_tree:
            holds = f"the whole document as a tree, {blame(self.sheet, found.tree)}"
            return Explanation(
                memory="document", holds=holds, state="the tree", details={"runs_on": "the tree"}
            )
        details = {
            "runs_on": "batches of records, with libxslt on all cores",
            "keeps_headers": [blame(self.sheet, cause) for cause in found.headers[:5]],
            "takes_the_tree_if_it_runs": [
                blame(self.sheet, each)[4:] for each in self.plan.graph.written_ids
            ],
            "never_cuts": [
                f"<{name}> {blame(self.sheet, cause)}" for name, cause in [*found.whole.items()][:5]
            ],
        }
        return Explanation(
            memory="element",
            holds="a few batches of records, with their ancestors' tags and headers",
            state="its own batches, which it shares among the cores",
            details={key: value for key, value in details.items() if value},
        )

    def start(self) -> Processor:
        return self.guarded(_Styling(self))


class _Styling(Processor):
    def __init__(self, stage: OnLibxslt) -> None:
        self._stage = stage
        self._boundary = Begin("")
        self._run: Run | None = None
        self._reader: ResultReader | None = None
        self._peak = 0

    def begin(self, boundary: Begin, /) -> None:
        self._boundary = boundary

    def feed(self, batch: Batch, /) -> Iterator[Data]:
        try:
            for section in () if isinstance(batch, Gap) else sections(batch):
                run = self._run = self._run or self._start(section.start or (0, 0))
                if section.doctype and self._stage.sheet.mentions("id(", "unparsed-entity-uri("):
                    run.prolog = id_declarations(section.doctype)
                yield from self._passed_on(run.feed(section.events))
                if section.end:
                    yield from self._passed_on(run.finish())
                    yield from self._reader.finish() if self._reader else ()
                    self.reset()
        except BaseException:
            self.reset()
            raise

    def _start(self, place: tuple[int, int]) -> "Run":
        from reactag.stylesheets.batches.run import Run

        source, folder, context = self._boundary.source, self._boundary.folder, self._stage.context
        if not context.written:
            from reactag.stylesheets.events import ResultReader

            self._reader = ResultReader(source, place, context.limits)
        name = source.replace("\\", "/").rpartition("/")[2] or "input"
        url = (folder.absolute() / name).as_uri() if folder else None
        return Run(self._stage.plan, context.limits, url)

    def _passed_on(self, output: Iterator[bytes]) -> Iterator[Data]:
        for data in output:
            yield from self._reader.feed(data) if self._reader else (data,)

    def reset(self) -> None:
        if self._run:
            self._peak = self.peak_held
            self._run.close()
        self._run = self._reader = None

    @property
    def held(self) -> int:
        return self._run.held if self._run else 0

    @property
    def peak_held(self) -> int:
        return max(self._peak, self._run.peak if self._run else 0)


class OnMachine(_PerDocument):
    is_native = True

    def __init__(self, rules: Sequence[Rule], libxslt: OnLibxslt) -> None:
        self.libxslt, self.context, self.gives = libxslt, libxslt.context, libxslt.gives
        self.rules = Transformer.of(rules, libxslt.context)

    def explain(self) -> Explanation:
        told = self.rules.explain()
        return self.told(
            replace(told, holds=told.holds.replace("ns:", ""), details={"runs_on": "the machine, as rules"})
        )

    def diagram(self) -> str | None:
        return self.rules.diagram()

    def start(self) -> Processor:
        return self.guarded(_Writing(self)) if self.context.written else _Applying(self)


class _Applying(MachineProcessor):
    """Runs the rules. Unlike a rule, a template that never matches is not worth a warning."""

    def __init__(self, stage: OnMachine) -> None:
        super().__init__(stage.rules.transformation, stage.context.limits)
        self.machine.inherits_as_written = True

    def feed(self, batch: Batch, /) -> Iterator[Batch]:
        return iter([batch]) if isinstance(batch, Gap) else self.run(batch)


class _Writing(Processor):
    """Runs the rules and writes their result.

    With no output method, a result that starts with `<html>` is written as HTML, which only libxslt does. So
    the input is kept until the first element shows, and if need be that document is given to libxslt after
    all.
    """

    def __init__(self, stage: OnMachine) -> None:
        self._machine, self._libxslt = _Applying(stage), _Styling(stage.libxslt)
        self._serializer = Serializer(stage.libxslt.sheet.output)
        self._may_be_html = "method" not in stage.libxslt.sheet.output
        self._undecided: list[Batch] | None = None
        self._written = b""
        self._is_handed_over = False

    def begin(self, boundary: Begin, /) -> None:
        self._machine.begin(boundary)
        self._libxslt.begin(boundary)

    def feed(self, batch: Batch, /) -> Iterator[Data]:
        for section in () if isinstance(batch, Gap) else sections(batch):
            if section.start and self._may_be_html:
                self._undecided, self._written = [], b""
            if self._is_handed_over:
                yield from self._libxslt.feed(section.events)
            elif self._undecided is None:
                yield from self._write(section.events)
            else:
                yield from self._decide(section.events, self._undecided, is_last=bool(section.end))
            if section.end:
                self._is_handed_over = False
                yield self._serializer.end()

    def _write(self, events: Batch) -> Iterator[bytes]:
        return map(self._serializer.write, self._machine.feed(events))

    def _decide(self, events: Batch, kept: list[Batch], *, is_last: bool) -> Iterator[Data]:
        kept.append(events)
        self._written += b"".join(self._write(events))
        is_html = Serializer.is_html(self._written)
        if is_html or (is_html is None and sum(each.nbytes for each in kept) > _UNDECIDED):
            self._machine.reset()
            self._serializer.reset()
            self._undecided, self._is_handed_over = None, True
            for each in kept:
                yield from self._libxslt.feed(each)
        elif is_html is not None or is_last:
            self._undecided = None
            yield self._written

    def reset(self) -> None:
        self._machine.reset()
        self._libxslt.reset()
        self._serializer.reset()
        self._undecided, self._is_handed_over = None, False

    def snapshot(self) -> object | None:
        state = None if self._undecided is not None or self._is_handed_over else self._machine.snapshot()
        return None if state is None else (state, self._serializer.snapshot())

    @property
    def held(self) -> int:
        return self._machine.held + self._libxslt.held

    @property
    def peak_held(self) -> int:
        return max(self._machine.peak_held, self._libxslt.peak_held)
