"""`Flow.compile()`: steps with no source or sink, as a function of one XML document.

A call runs on the caller's thread. It borrows a started chain from a pool, so that the states which the
machine has built serve later calls too, and no two threads ever share one.
"""

from collections.abc import Iterable
from typing import Any

from reactag.component.items import Begin, Data, End, Item, Letter
from reactag.component.option_errors import build
from reactag.component.options import Context, Settings, Step
from reactag.component.stage import Explanation, Parser, Processor, Stage, Transform
from reactag.connectors.base.parsing import Parsing
from reactag.errors import InputError, SpecError
from reactag.kernel.batch.batch import Batch
from reactag.kernel.output.xml import Writer
from reactag.runtime.chain import ProcessorChain, link_of
from reactag.runtime.graph import FusedStage, Route
from reactag.runtime.planner import plan
from reactag.structs import replace

_MESSAGE, _STREAM = Begin("<bytes>", message=True), Begin("<bytes>")


class Compiled:
    """Call it with a document's bytes. It returns a list of records, or for events the XML as bytes.

    Many threads may call it at once, and an error in one call has no effect on the next.
    """

    def __init__(self, route: Route, settings: Settings, options: dict[str, Any]) -> None:
        self._arguments = route, settings, options
        _check(route, settings)
        steps = (build(_Input, options, "compile"), *route.steps, _Result())
        planned = plan([Route(steps)], settings)
        for node in planned.nodes:
            if not isinstance(node.stage, Transform):
                hint = "use `open` or `run`; a plain function with no `concurrency` can be compiled"
                raise SpecError(
                    f"`{node.step.label}` needs an event loop, so it cannot be compiled", hint=hint
                )
        self._parts = [part for unit in planned.units for part in unit.parts]
        if isinstance(parser := self._parts[0].stage, Parser):
            self._parts[0] = replace(
                self._parts[0], stage=parser.projecting(planned.nodes[1].stage.projection)
            )
        self._gives_bytes = planned.nodes[-2].gives != "records"
        if not self._gives_bytes:
            del self._parts[-1]
        self._spanning = [index for index, part in enumerate(self._parts) if _spans_documents(part)]
        self._idle = [self._start()]

    def __call__(self, document: bytes | bytearray | memoryview, /) -> Any:
        if type(document) is not bytes:
            document = _as_bytes(document)
        chain = self._borrow()
        try:
            result = self._result(chain.run_whole(_MESSAGE, document, self._spanning))
        except Exception as error:
            if isinstance(error, InputError):
                error.source = error.source or _MESSAGE.source
            self._give_back(chain, is_cut_short=True)
            raise
        if self._spanning:
            self._give_back(chain, is_cut_short=True)
        else:
            self._idle.append(chain)
        return result

    def parser(self) -> "FeedParser":
        """Return a parser for one input that comes in pieces. It is for one thread at a time."""
        return FeedParser(self)

    def __repr__(self) -> str:
        return f"<compiled {' | '.join(step.label for step in self._arguments[0].steps)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, self._arguments

    def _start(self) -> ProcessorChain:
        return ProcessorChain(list(map(link_of, self._parts)))

    def _borrow(self) -> ProcessorChain:
        try:
            return self._idle.pop()
        except IndexError:
            return self._start()

    def _give_back(self, chain: ProcessorChain, *, is_cut_short: bool) -> None:
        """Make the chain as good as new. A step that keeps something between documents starts again."""
        links = list(chain.links)
        for link in links if is_cut_short else ():
            link.processor.reset()
        for index in self._spanning:
            links[index] = link_of(self._parts[index])
        self._idle.append(ProcessorChain(links))

    def _result(self, outputs: Iterable[Any]) -> Any:
        if self._gives_bytes:
            return b"".join(outputs)
        records: list[Any] = []
        for batch in outputs:
            records += batch.values()
        return records


class FeedParser:
    """Takes one input in pieces. `feed` and `close` each return the records or XML that are then finished.

    After an error, every further call raises that error again.
    """

    def __init__(self, compiled: Compiled) -> None:
        self._compiled, self._chain = compiled, compiled._borrow()
        self._failure: BaseException | None = None
        self._is_closed = False
        self._run(self._chain.feed(_STREAM))

    def feed(self, chunk: bytes | bytearray | memoryview, /) -> Any:
        """Take the next piece, which may end anywhere."""
        return self._run(self._chain.feed(_as_bytes(chunk)))

    def close(self) -> Any:
        """End the input. It is an error if a document is still open. Closing again returns nothing more."""
        if self._is_closed:
            return self._compiled._result(())
        result = self._run(self._chain.feed(End())) + self._run(self._chain.flush(self._compiled._spanning))
        self._is_closed = True
        self._compiled._give_back(self._chain, is_cut_short=self._chain.done)
        return result

    def _run(self, outputs: Iterable[Item | Letter | None]) -> Any:
        if self._failure or self._is_closed:
            raise self._failure or ValueError("the parser is closed")
        try:
            return self._compiled._result(filter(_is_data, outputs))
        except BaseException as error:
            self._failure = error
            raise


class _Input(Parsing):
    """Stands where the source would, with the options of `read`."""

    name = "compile"

    @property
    def label(self) -> str:
        return "read"

    def compile(self, context: Context) -> Stage:
        return self.parser(context)


class _Result(Step):
    """Stands where the sink would."""

    name = "result"
    takes = "either"
    gives = "nothing"
    takes_bytes = True

    @property
    def label(self) -> str:
        return self.name

    def compile(self, context: Context) -> Stage:
        return _AsXml()


class _AsXml(Transform):
    def explain(self) -> Explanation:
        return Explanation()

    def start(self) -> Processor:
        return _XmlWriting()


class _XmlWriting(Processor):
    """Gives the bytes that `write` sends to a stream."""

    def begin(self, boundary: Begin, /) -> None:
        self._writer = Writer(controls=False)  # it writes no declaration of XML 1.1

    def feed(self, batch: Batch | bytes, /) -> Iterable[Data]:
        return (batch if isinstance(batch, bytes) else self._writer.write(batch),)


def _check(route: Route, settings: Settings) -> None:
    first, last = route.steps[0], route.steps[-1]
    if first.takes in ("nothing", "flows") or route.inputs:
        hint = "leave the source out, and call the result with the XML; `compile` takes the options of `read`"
        raise SpecError(f"a flow that starts with `{first.name}` cannot be compiled", hint=hint)
    if last.gives == "nothing":
        hint = "leave that step out: a call returns the output"
        raise SpecError(f"a flow that ends in `{last.name}` cannot be compiled", hint=hint)
    if settings.dead_letters:
        raise SpecError("a compiled flow has no `dead_letters`", hint="catch the error that a call raises")


def _spans_documents(part: FusedStage) -> bool:
    """A step on events keeps its state for one document, and a step on records for the whole run."""
    told = part.stage.explain()
    return told.spans_messages or bool(told.state and part.nodes[0].step.takes in ("records", "either"))


def _is_data(output: Item | Letter | None) -> bool:
    return output is not None and not isinstance(output, (Begin, End))


def _as_bytes(data: object) -> bytes:
    if isinstance(data, (bytes, bytearray, memoryview)):
        return bytes(data)
    raise TypeError(f"a compiled flow takes XML as bytes, not {type(data).__name__}")
