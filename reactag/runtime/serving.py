"""Checks a plan whose sources send messages, and counts the sinks that must sign for each message."""

from collections import deque
from collections.abc import Iterator, Sequence

from reactag.component.items import Item
from reactag.component.receipts import Packer, Receipt
from reactag.component.service import Listening
from reactag.component.stage import Inlet, Process
from reactag.errors import SpecError
from reactag.limits import Limits
from reactag.runtime.graph import Node


def faults(nodes: Sequence[Node]) -> Iterator[tuple[Node, SpecError]]:
    """Yield the steps that would keep messages from being acknowledged, each with its error."""
    addresses = set()
    for source in (node for node in nodes if not node.inputs):
        if isinstance(source.stage, Listening) and source.stage.address[1]:
            if source.stage.address in addresses:
                message = "two steps listen on {}:{}".format(*source.stage.address)
                yield source, SpecError(message, hint="give each its own port")
            addresses.add(source.stage.address)
        if not source.step.serves:
            message = f"`{source.step.name}` comes to an end, so it cannot share a pipeline that serves"
            yield source, SpecError(message, hint="give it a pipeline of its own")
            continue
        waits = isinstance(source.stage, Process) and source.stage.acknowledges
        for node in _below(source, nodes):
            name = node.step.name
            if waits and node.stage.explain().spans_messages:
                message = (
                    f"`{name}` may hold one message until the next comes, "
                    f"but `{source.step.name}` waits to acknowledge each"
                )
                yield node, SpecError(message, hint="write the records out, and do this in a later run")
            elif node.stage.stops_early and signers(source, nodes) and len(_ends(nodes, nodes)) > 1:
                message = f"`{name}` would end one flow, whose sink could then acknowledge no more messages"
                yield node, SpecError(message, hint="use `filter`, or a pipeline with one sink")


def signers(source: Node, nodes: Sequence[Node]) -> int:
    """Return how many sinks sign for each message: 0 if a step on the way mixes one with the next."""
    below = _below(source, nodes)
    return 0 if any(node.stage.explain().spans_messages for node in below) else len(_ends(below, nodes))


def _below(source: Node, nodes: Sequence[Node]) -> list[Node]:
    reached = [source]
    for node in nodes:
        if any(before in reached for before in node.inputs):
            reached.append(node)
    return reached


def _ends(some: Sequence[Node], nodes: Sequence[Node]) -> list[Node]:
    return [node for node in some if not any(node in other.inputs for other in nodes)]


class WholeMessages:
    """Gives whole messages' output to a program, and signs for each when the program asks for more."""

    def __init__(self, inlet: Inlet, limits: Limits) -> None:
        self._inlet, self._packer = inlet, Packer(limits, "the consumer")
        self._batches: deque[Item] = deque()
        self._receipt: Receipt | None = None

    def __aiter__(self) -> "WholeMessages":
        return self

    async def __anext__(self) -> Item:
        while not self._batches:
            if self._receipt:
                self._receipt.sign()
                self._receipt = None
            item = await anext(self._inlet, None)
            if parcel := self._packer.rest() if item is None else self._packer.add(item):
                self._receipt = parcel.receipt
                self._receipt.vote()
                self._batches += () if self._receipt.error else parcel.batches
            elif item is None:
                raise StopAsyncIteration
        return self._batches.popleft()
