"""Encodes the events of an XML dataset, and knows which tags make each of its files a whole document."""

from collections.abc import Iterator
from typing import Any

from reactag.component.options import Context
from reactag.component.stage import Explanation, Processor, Transform
from reactag.formats.base import Chunk
from reactag.formats.xml import EventEncoder, Xml
from reactag.kernel.batch.batch import Batch
from reactag.kernel.output.matches import between_marks
from reactag.limits import MIB, Limits
from reactag.parallel.plan.splits import Tags
from reactag.steps.shared.machine import MachineProcessor
from reactag.steps.shared.matches import Matcher
from reactag.structs import dataclass

_LONGEST_HEADER = 16 * MIB


@dataclass(frozen=True)
class Reopening(Transform):
    format: Xml
    each: str | None
    """The elements that no cut may fall inside. What comes before the first is repeated in every file."""
    limits: Limits

    def explain(self) -> Explanation:
        return Explanation()

    def start(self) -> "ReopeningEncoder":
        return ReopeningEncoder(self)


class _Marking(MachineProcessor):
    def feed(self, batch: Batch, /) -> Iterator[Batch]:
        return self.run(batch)


class ReopeningEncoder(Processor):
    def __init__(self, stage: Reopening) -> None:
        self._encoder, self._marking = EventEncoder(stage.format), None
        if stage.each:
            context = Context(namespaces=stage.format.options.namespaces, limits=stage.limits)
            matcher = Matcher.compile(stage.each, context, passes_rest=True)
            self._marking = _Marking(matcher.transformation, stage.limits)
        self.reset()

    def reset(self) -> None:
        self._encoder.reset()
        if self._marking:
            self._marking.reset()
        self._in_match = False
        self._before: bytearray | None = bytearray()
        """All the output so far, until the first match."""
        self._header = b"", b""
        """The start tags of the first match's ancestors, and all the output before it."""

    def feed(self, batch: Batch, /) -> Iterator[Any]:
        if not self._marking:
            yield self._encoder.encode(batch)
            return
        for marked in self._marking.feed(batch):
            chunks = []
            for part in between_marks(marked):
                if isinstance(part, Batch):
                    chunks.append(self._encoder.encode(part))
                    if self._before is not None:
                        self._before += chunks[-1].data
                        self._before = self._before if len(self._before) < _LONGEST_HEADER else None
                    continue
                self._in_match = not self._in_match
                if self._before is not None:
                    starts, ends = self._encoder.open_tags()
                    rest_of_tag = b">" * ends.startswith(b">")
                    self._header = starts + rest_of_tag, bytes(self._before) + rest_of_tag
                    self._before = None
            if chunks:
                yield Chunk.joined(chunks)

    def tags(self) -> Tags:
        """Return what must come before the later output, and after the earlier, to cut the file here."""
        starts, ends = self._encoder.open_tags()
        return self._header[1] if starts and starts == self._header[0] else starts, ends

    def snapshot(self) -> object | None:
        """Two places are alike only if the open elements have the same attributes, as files repeat them."""
        if not self._marking:
            return self._encoder.snapshot(), self.tags()
        if self._in_match or self._before is not None or (marking := self._marking.snapshot()) is None:
            return None
        return self._encoder.snapshot(), self.tags(), marking
