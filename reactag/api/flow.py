"""The Flow: an immutable list of steps that can be joined to another, run again and again, and pickled."""

from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from reactag.api.execution import execute_scaled, execute_sync, iterate, open_values
from reactag.component.option_errors import build
from reactag.component.options import Settings
from reactag.errors import SpecError
from reactag.parallel.options import Scaling
from reactag.runtime.graph import Plan, Route
from reactag.runtime.planner import plan
from reactag.runtime.report import Report
from reactag.structs import dataclass, field, replace

if TYPE_CHECKING:
    from reactag.api.compiled import Compiled


@dataclass(frozen=True, eq=False, repr=False)
class Flow(Route):
    """An immutable list of steps. A step's function, such as `read`, makes one, and `|` joins them."""

    settings: Settings = field(default_factory=Settings)

    def __or__(self, other: "Flow") -> "Flow":
        """Return a flow in which the other's steps follow this one's."""
        if not isinstance(other, Flow):
            if callable(other):
                name = getattr(other, "__name__", "function")
                raise TypeError(f"`|` joins flows: write `{name}(...)` for a step, or `map({name})`")
            return NotImplemented
        if other.steps[0].takes in ("nothing", "flows"):
            hint = "to take several flows in turn, use `concat`"
            raise SpecError(f"`{other.steps[0].name}` starts a flow, so it must come first", hint=hint)
        settings = common_settings([self, other])
        if not other.inputs:
            return Flow(self.steps + other.steps, self.inputs, settings)
        # Its first step takes named flows, which come after the steps before it, if there are any yet.
        first, inputs = other.steps[0], other.inputs
        if len(inputs) > len(getattr(first, first.flows_option or "")):
            return Flow(other.steps, (self | cast(Flow, inputs[0]), *inputs[1:]), settings)
        return Flow(other.steps, (self, *inputs), settings)

    def __repr__(self) -> str:
        return f"<Flow {' | '.join(step.label for step in self.steps)}>"

    def with_options(
        self,
        *,
        namespaces: Mapping[str, str] | None = None,
        limits: Mapping[str, int | str] | None = None,
        dead_letters: str | Path | None = None,
    ) -> "Flow":
        """Return a copy with these options, which hold for every flow that it is joined to or run with."""
        from reactag.component.settings import PipelineOptions

        given = {"namespaces": namespaces or {}, "limits": limits, "dead_letters": dead_letters}
        return replace(self, settings=build(PipelineOptions, given, "with_options").over(self.settings))

    def open(self) -> AbstractAsyncContextManager[AsyncIterator[Any]]:
        """Start the flow in an `async with`, and give its events or records. Leaving the block stops it."""
        return open_values(self._plan_to_read)

    def __iter__(self) -> Iterator[Any]:
        """Run the flow and yield its events or records. Closing or dropping the iterator stops it."""
        return iterate(self._plan_to_read())

    async def __aiter__(self) -> AsyncIterator[Any]:
        """Yield the events or records. After a `break` the run stops a little later; `open` stops at once."""
        async with self.open() as values:
            async for value in values:
                yield value

    async def run(
        self, *, workers: int | None = None, resume: bool = False, cluster: str | None = None
    ) -> Report:
        """Run to the end, and publish the output if all went well. `reactag.run` explains the options."""
        return await run(self, workers=workers, resume=resume, cluster=cluster)

    def run_sync(
        self, *, workers: int | None = None, resume: bool = False, cluster: str | None = None
    ) -> Report:
        """Do as `run` does, without `async`. It also works where a loop is running, as in a notebook."""
        return run_sync(self, workers=workers, resume=resume, cluster=cluster)

    def compile(self, **options: Any) -> "Compiled":
        """Make steps with no source or sink into a function of a document's bytes, for small messages.

        It runs on the caller's thread. The options are those of `read`, such as `strict` and `encoding`.
        """
        from reactag.api.compiled import Compiled

        return Compiled(Route(self.steps, self.inputs), self.settings, options)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """Let pyarrow, pandas, Polars and DuckDB read the records as a table."""
        from reactag.connectors.base.extras import require

        planned = replace(self)._plan_to_read()  # a run that is left unread must not keep this flow alive
        if planned.nodes[-1].gives != "records":
            raise SpecError("a table is made of records, but this flow gives events", hint="add `extract`")
        require("pyarrow", "parquet", "reading a flow as a table")
        from reactag.api.frames import reader

        return reader(self, planned).__arrow_c_stream__(requested_schema)

    def _plan_to_read(self) -> Plan:
        if self.steps[-1].gives == "nothing":
            hint = "call `run` or `run_sync`, or leave that step out"
            raise SpecError(f"a flow that ends in `{self.steps[-1].name}` gives nothing to read", hint=hint)
        return plan([self], self.settings)


async def run(
    *flows: Flow, workers: int | None = None, resume: bool = False, cluster: str | None = None
) -> Report:
    """Run flows together. Steps that they share at their start, such as a `read`, run only once.

    Either every file is published, or none is. `workers` sets how many cores share the input; `resume`
    keeps finished splits beside the output, and goes on from any that are there; `cluster` is the address
    of a Dask scheduler to run them on. None of these changes the output.
    """
    scaling = Scaling(workers=workers, resume=resume, cluster=cluster)
    return await execute_scaled(lambda: _plan_to_run(flows), scaling)


def run_sync(
    *flows: Flow, workers: int | None = None, resume: bool = False, cluster: str | None = None
) -> Report:
    """Do as `run` does, without `async`."""
    planned, scaling = _plan_to_run(flows), Scaling(workers=workers, resume=resume, cluster=cluster)
    return execute_sync(planned, scaling, Report())


def _plan_to_run(flows: tuple[Flow, ...]) -> Plan:
    if not flows or not all(isinstance(flow, Flow) for flow in flows):
        raise TypeError("run() takes one or more flows")
    return plan(flows, common_settings(flows))


def common_settings(flows: Iterable[Flow]) -> Settings:
    """Merge the flows' options. It is an error if two flows set the same option differently."""
    merged = default = Settings()
    for flow in flows:
        for option, unset in vars(default).items():
            ours, theirs = getattr(merged, option), getattr(flow.settings, option)
            if theirs == unset:
                continue
            if ours not in (unset, theirs):
                hint = "set them once, on the whole flow or on a prefix that all share"
                raise SpecError(f"these flows have different `{option}`", hint=hint)
            merged = replace(merged, **{option: theirs})
    return merged
