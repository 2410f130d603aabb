"""One run of a job's steps, from bytes to exits. The sequential reader and each worker have one.

Beyond what its chain does, it can say what state it is in, and skip input that would leave it in that state.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from reactag.component.items import Begin, End, Item, Letter, Place
from reactag.connectors.base.parsing import ParseProcessor
from reactag.errors import InputError
from reactag.parallel.plan.job import Exit
from reactag.parallel.plan.splits import ExitBatch, Leg, LinkLetter, Output
from reactag.runtime.chain import Output as ChainOutput
from reactag.runtime.chain import ProcessorChain
from reactag.runtime.graph import Plan
from reactag.structs import dataclass, replace

Outputs: TypeAlias = Iterator[Output | None]
"""None is a chance to pause."""


@dataclass(frozen=True)
class State:
    """Equal at two places only if all later input would give the same output.

    States can be compared only within one `Runner`.
    """

    depth: int
    snapshots: tuple[object, ...]


class Runner:
    def __init__(self, plan: Plan) -> None:
        self._chain = ProcessorChain.of(plan.units[1:])
        self.links = self._chain.links
        parts = [part for unit in plan.units[1:] for part in unit.parts]
        written = [node for node in plan.nodes if not isinstance(node.step, Exit)]
        self.steps = [tuple(written.index(node) for node in part.nodes if node in written) for part in parts]
        """For each link, the numbers of the user's steps in it. Unlike links, no release changes them."""
        self._exits = {
            link: node.step.number
            for link, part in enumerate(parts)
            for node in part.nodes
            if isinstance(node.step, Exit)
        }
        self.reads_offsets = any(node.stage.reads_offsets for node in plan.nodes)
        """Whether its output depends on the input's byte offsets, as `generate-id()` does."""
        self.place = Place(1, 0)
        """The place of the last `pause` that found a state."""
        self.state: State | None = None
        """What the last `pause` found, unless there has been input since."""
        self.names = 0
        """How many distinct names its reader had met by the last `pause`."""
        assert isinstance(self.links[0].processor, ParseProcessor)
        self.reader = self.links[0].processor.reader

    @property
    def counts(self) -> list[int]:
        return [link.processor.count for link in self.links]

    @counts.setter
    def counts(self, counts: Sequence[int]) -> None:
        for link, count in zip(self.links, counts, strict=True):
            link.processor.count = count

    @property
    def mended(self) -> Counter[str]:
        return self.reader.notices.mended

    def tallies(self) -> list[dict[str, int]]:
        return [dict(link.processor.tally or ()) for link in self.links]

    def findings(self) -> list[Any]:
        return [link.processor.findings() for link in self.links]

    def clear_tallies(self) -> None:
        """Forget all that has been counted for warnings."""
        for tally in (self.mended, *(link.processor.tally for link in self.links)):
            if tally:
                tally.clear()

    def absorb(self, findings: Sequence[Any], tallies: Sequence[dict[str, int]]) -> None:
        """Take in what another runner has found and counted for warnings."""
        for link, found, tally in zip(self.links, findings, tallies, strict=True):
            if found is not None:
                link.processor.absorb(found)
            if tally and link.processor.tally is not None:
                link.processor.tally.update(tally)

    def at_exits(self) -> dict[int, object]:
        """Return the state of each exit's encoder, which is all that one source leaves for the next."""
        return {number: self.links[link].processor.snapshot() for link, number in self._exits.items()}

    def encoder(self, exit: int) -> Any:
        """Return the processor that encodes the batches for this exit."""
        return next(self.links[link].processor for link, number in self._exits.items() if number == exit)

    def feed(self, item: Item) -> Outputs:
        self.state = None
        if isinstance(item, Begin):
            yield item
        yield from self._routed(self._chain.feed(item))
        if isinstance(item, End):
            yield item

    def pause(self) -> Outputs:
        """Give out all that the input so far has settled, and set `state` and `place`."""
        self.state = None
        if pause := self.reader.pause():
            yield from self._routed(self._chain.pass_on(0, lambda: [pause.batch]))
            self.names = len(pause.batch.names)
            snapshots = [link.processor.snapshot() for link in self.links[1:]]
            if pause.state is not None and None not in snapshots:
                self.state = State(len(pause.opened), (pause.state, *snapshots))
                self.place = Place(pause.line, pause.offset)

    def jump(self, place: Place) -> None:
        self.reader.jump(*place)
        self.place = place

    def reset(self) -> None:
        for link in self.links:
            link.processor.reset()

    def rehearse(self, boundary: Begin, legs: Sequence[Leg]) -> list[State | None]:
        """Start the source anew, read these legs with no output, and return the state after each.

        Records go no further than where they are made, so no user's function is called.
        """
        self.reset()
        states: list[State | None] = []
        self._chain.drops_records = True
        _spend(self.feed(boundary))
        for leg in legs:
            if states:
                self.jump(leg.start)
            _spend(self.feed(leg.data))
            _spend(self.pause())
            states.append(self.state)
        self._chain.drops_records = False
        return states

    def abort(self, error: InputError) -> Outputs:
        """Raise the error, at the place that the input has reached."""
        return self._routed(self._chain.pass_on(0, lambda: self.reader.abort(error)))

    def finish(self) -> Outputs:
        return self._routed(self._chain.finish())

    def _routed(self, outputs: ChainOutput) -> Outputs:
        chain = self._chain
        for output in outputs:
            if output is None:
                yield None
            elif isinstance(output, Letter):
                # With the record's bytes at hand its value is of no use, and it may not pickle.
                yield LinkLetter(chain.maker, replace(output, value=None) if output.clipping else output)
            elif chain.maker in self._exits and not isinstance(output, (Begin, End)):
                yield ExitBatch(self._exits[chain.maker], output)


def _spend(outputs: Outputs) -> None:
    for _ in outputs:
        pass
