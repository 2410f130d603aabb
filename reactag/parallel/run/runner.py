"""One run of a job's steps, from bytes to exits, with no event loop. The pilot and each worker have one.

Beyond what a chain does, it can say what state it is in, and skip input that would leave it in that state.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from reactag.component.items import Begin, End, Item, Letter, Place, is_records, size_of
from reactag.component.stage import Transform
from reactag.connectors.read import ParseProcessor
from reactag.errors import InputError
from reactag.parallel.plan.blocks import BlockItem
from reactag.parallel.plan.job import Exit
from reactag.runtime.chain import ChainedStep, ProcessorChain
from reactag.runtime.chain import Output as ChainOutput
from reactag.runtime.planner import Plan
from reactag.runtime.report import StepReport


class Posted(NamedTuple):
    """A dead letter, and the number of the link that made it."""

    link: int
    letter: Letter


Output: TypeAlias = BlockItem | Begin | End | Posted
Outputs: TypeAlias = Iterator[Output | None]
"""None is a chance to pause."""


@dataclass(frozen=True)
class State:
    """Equal at two places only if all later input would give the same output. Only one runner's compare."""

    depth: int
    snapshots: tuple[object, ...]


@dataclass(frozen=True)
class Leg:
    """Bytes of a source that end between two pieces of markup."""

    start: Place
    data: bytes = field(repr=False)


@dataclass
class _Branch:
    number: int
    chain: ProcessorChain
    exit: int | None
    branches: "list[_Branch]" = field(default_factory=list)


class Runner:
    def __init__(self, plan: Plan) -> None:
        self.links: list[ChainedStep] = []
        self.steps: list[tuple[int, ...]] = []
        """For each link, the numbers of the user's steps in it. Unlike links, no release changes them."""
        self._branches: list[_Branch] = []
        self.place = Place(1, 0)
        """Where the last `pause` was that gave a state."""
        self.state: State | None = None
        """What the last `pause` found."""
        fetch, *units = plan.units
        written = [node for node in plan.nodes if not isinstance(node.step, Exit)]
        last: dict[object, _Branch | None] = {fetch: None}
        for unit in units:
            before = last[unit.inputs[0]]
            for part in unit.parts:
                assert isinstance(part.stage, Transform)
                step = part.nodes[-1].step if part.nodes else None
                self.links.append(ChainedStep(part.stage.start(), StepReport(part.label)))
                self.steps.append(tuple(written.index(node) for node in part.nodes if node in written))
                number = step.number if isinstance(step, Exit) else None
                self._branches.append(
                    branch := _Branch(len(self._branches), ProcessorChain(self.links[-1:]), number)
                )
                if before:
                    before.branches.append(branch)
                last[unit] = before = branch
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

    def at_exits(self) -> list[object]:
        """All that one source leaves behind for the next."""
        exits = (branch for branch in self._branches if branch.exit is not None)
        return [self.links[branch.number].processor.snapshot() for branch in exits]

    def feed(self, item: Item, rehearses: bool = False) -> Outputs:
        """While it `rehearses`, records go no further than where they are made, so no function is called."""
        self.state = None
        if isinstance(item, Begin):
            yield item
        yield from self._pass_on(self._branches[0], self._branches[0].chain.feed(item), rehearses)
        if isinstance(item, End):
            yield item

    def pause(self, rehearses: bool = False) -> Outputs:
        """Sets `state` and `place`."""
        self.state = None
        if pause := self.reader.pause():
            yield from self._pass_on(self._branches[0], iter([pause.batch or None]), rehearses)
            snapshots = [link.processor.snapshot() for link in self.links[1:]]
            if pause.state is not None and None not in snapshots:
                self.state = State(len(pause.opened), (pause.state, *snapshots))
                self.place = Place(pause.line, pause.offset)

    def jump(self, place: Place) -> None:
        self.reader.jump(*place)
        self.place = place

    def rehearse(self, boundary: Begin, legs: Sequence[Leg]) -> list[State | None]:
        """Starts the source anew and reads these legs, with no output. Returns the state after each."""
        for link in self.links:
            link.processor.reset()
        states: list[State | None] = []
        _spend(self.feed(boundary))
        for leg in legs:
            if states:
                self.jump(leg.start)
            _spend(self.feed(leg.data, rehearses=True))
            _spend(self.pause(rehearses=True))
            states.append(self.state)
        return states

    def abort(self, error: InputError) -> Outputs:
        """Raises it, at the place that the input has reached."""
        return self._pass_on(self._branches[0], self.reader.abort(error), False)

    def finish(self) -> Outputs:
        for branch in self._branches:
            yield from self._pass_on(branch, branch.chain.finish(), False)

    def _pass_on(self, branch: _Branch, outputs: ChainOutput, rehearses: bool) -> Outputs:
        for output in outputs:
            if isinstance(output, Letter):
                # With the record's bytes at hand its value is of no use, and it may not pickle.
                yield Posted(branch.number, replace(output, value=None) if output.clipping else output)
            elif output is None or (rehearses and is_records(output)):
                yield None
            elif branch.exit is None:
                for following in branch.branches:
                    yield from self._pass_on(following, following.chain.feed(output), rehearses)
            elif not isinstance(output, Begin | End):
                yield BlockItem(output, size_of(output), branch.exit)


def _spend(outputs: Outputs) -> None:
    for _ in outputs:
        pass
