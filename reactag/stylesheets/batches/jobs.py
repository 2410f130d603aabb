"""Makes a small document of the input between two cuts, with all that libxslt needs to give its output."""

from collections.abc import Iterator
from itertools import pairwise

from reactag.structs import dataclass
from reactag.stylesheets.analysis.demands import steps_of
from reactag.stylesheets.analysis.graph import Edge
from reactag.stylesheets.batches import marks
from reactag.stylesheets.batches.cutter import Cut
from reactag.stylesheets.batches.frames import Counting, Frame
from reactag.stylesheets.batches.headers import count_in
from reactag.stylesheets.batches.marks import START, STOP, Correction
from reactag.stylesheets.batches.spool import Spool
from reactag.stylesheets.libxslt import parse_input
from reactag.stylesheets.nodetests import quoted


@dataclass(frozen=True)
class Job:
    """The stretch between two cuts. None stands for the start or the end of the document."""

    start: Cut | None
    stop: Cut | None

    def cuts(self) -> Iterator[tuple[str, Cut]]:
        return ((mark, cut) for mark, cut in ((START, self.start), (STOP, self.stop)) if cut)

    def document(self, spool: Spool) -> bytes:
        """Return the stretch inside its ancestors, among their headers.

        Each cut has a mark at its place, and another after each element that is open there, for the loops
        that do not go into that element.
        """
        start, stop = self.start, self.stop
        at, end = start.offset if start else 0, stop.offset if stop else spool.size
        parts = [*_before(start), _mark(START, start.frame)] if start else []
        for frame in reversed(start.frame.chain[1:]) if start else ():
            if frame.end is not None and frame.end <= end:
                parts += spool.read(at, frame.end), _mark(START, frame.parent)
                at = frame.end
        parts.append(spool.read(at, end))
        if stop:
            parts.append(_mark(STOP, stop.frame))
            for frame in reversed(stop.frame.chain[1:]):
                parts += *frame.headers(start=end), frame.end_tag
                parts += (_mark(mark, frame.parent) for mark, cut in self.cuts() if frame in cut.frame.chain)
                end = frame.start + 1
        return b"".join(parts)

    def loops(self) -> frozenset[Edge]:
        """Return the main loops that are written in the sheet."""
        return frozenset(edge for edge in self.main_loops() if edge.cause)

    def main_loops(self) -> frozenset[Edge]:
        return frozenset(edge for _, cut in self.cuts() for edge, _ in _main_loops(cut))

    def arguments(self) -> tuple[tuple[Correction, ...], dict[str, str]]:
        """Return the corrections that this job needs, and the values of the edited sheet's parameters."""
        values = {
            f"{mark}-loops": quoted("".join(marks.loop_key(*each) for each in _main_loops(cut)))
            for mark, cut in self.cuts()
        }
        corrections: dict[Counting, Correction] = {}
        for mark, cut in self.cuts():
            for depth, frame in enumerate(cut.frame.chain):
                for counting in frame.countings:
                    pairs = zip(counting.count.numberings, counting.guards, strict=True)
                    sites = frozenset(
                        site for each, guard in pairs if not guard or guard.found for site in each.sites
                    )
                    if sites and counting not in corrections:
                        number = len(corrections)
                        corrections[counting] = Correction(sites, mark, depth, steps_of(counting.count.paths))
                        values[marks.shift_name(number)] = str(
                            _shift(cut, frame, counting) if mark == START else 0
                        )
                        values[marks.size_name(number)] = str(counting.total)
        return tuple(corrections.values()), values


def _main_loops(cut: Cut) -> Iterator[tuple[Edge, int]]:
    for depth, frame in enumerate(cut.frame.chain):
        assert frame.demands is not None
        yield from ((loop.edge, depth) for loop in frame.demands.loops if loop.is_own)


def _before(cut: Cut) -> Iterator[bytes]:
    for frame, child in pairwise((*cut.frame.chain, None)):
        assert frame is not None
        yield frame.tag
        yield from frame.headers(stop=child.start if child else cut.offset)


def _mark(mark: str, parent: Frame | None) -> bytes:
    is_after_root = parent is None or parent.parent is None
    return (f"<?{mark}?>" if is_after_root else f'<{mark} xmlns=""/>').encode()


def _shift(cut: Cut, frame: Frame, counting: Counting) -> int:
    """Return what to add to positions after the cut: the loop lacks most earlier nodes, and has the mark."""
    chain = cut.frame.chain
    element = parse_input(b"".join([*_before(cut), *(each.end_tag for each in reversed(chain))]))
    for _ in frame.chain[2:]:
        element = element[-1]
    return (
        cut.counts[counting] - count_in(element, counting.count.paths, from_document=frame.parent is None) - 1
    )
