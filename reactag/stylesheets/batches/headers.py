"""Finds what a sheet wants of the open elements as their children go by, and keeps it for the batches."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any

from lxml import etree

from reactag.stylesheets.analysis.demands import Demands
from reactag.stylesheets.analysis.reach import Guard, Want
from reactag.stylesheets.batches.frames import Counting, Frame, Tally, Trail, Watch
from reactag.stylesheets.batches.marks import MARKS
from reactag.stylesheets.batches.spool import Spool
from reactag.stylesheets.libxslt import parse_input
from reactag.stylesheets.nodetests import ELEMENT, GAP, IN_TAG, LEAF, TEXT, Path, Test, as_xpath, first_step
from reactag.stylesheets.sheet import Element


class Headers:
    def __init__(self, spool: Spool, most: int, strips: bool | None) -> None:
        """`most` bytes may be kept for one want. `strips` is as `Plan` has it."""
        self._spool, self._most, self._strips = spool, most, strips

    def open(self, frame: Frame, demands: Demands) -> bool:
        """Start to watch an element so that it can be cut, or return False if it must stay whole."""
        parent = frame.parent
        if parent is not None:
            self.scan(parent, frame.start)
        element = _innermost(frame, b"") if parent else None
        entered = [(trail, _inside(trail.path, element)) for trail in _live(parent)] if parent else []
        watches = self._watches(frame, demands)
        paths = [(watch, watch.want.path) for watch in watches]
        paths += [(trail.watch, rest) for trail, rests in entered for rest in rests]
        hopeless = [
            watch for watch, path in paths if watch.keeps and is_hopeless(watch.want, path, frame.name)
        ]
        if culprit := next((watch for watch in hopeless if watch.is_active), None):
            frame.is_whole, frame.cause = True, culprit.cause
            return False
        frame.demands, frame.watches = demands, [watch for watch in watches if watch.keeps]
        for watch, path in paths:
            self._follow(frame, watch, path, element)
        for trail, _ in entered:
            self._count_passes(trail, int(_passes(trail.path[0], element)) if trail.path[0].limit else 0)
        for watch in hopeless:
            watch.spoil()
        if parent is not None and parent.parent is None:  # the document has no other element
            _stop(parent)
        self._start_counting(frame, demands, element)
        return True

    def close(self, frame: Frame, content_end: int) -> None:
        self.scan(frame, content_end)
        _stop(frame)
        if any(
            watch.spoiled and (watch.is_active or (watch.guard and watch.guard.is_open))
            for watch in frame.watches
        ):
            for keeper in frame.keepers:  # a predicate of theirs may need what was not kept
                if not keeper.want.first:
                    keeper.spoil()

    def scan(self, frame: Frame, stop: int) -> None:
        """Show the watches an element's children up to that offset, parsing them only if need be."""
        start, tally = frame.unseen, frame.tally
        frame.unseen, frame.tally = stop, Tally()
        if frame.parent is None:
            for counting, paths in frame.counted:
                counting.total += tally.others * any(
                    len(path) == 1 and path[0].kinds & LEAF == LEAF for path in paths
                )
            return
        parsed = lru_cache(1)(lambda: _innermost(frame, self._spool.read(start, stop)))
        for counting, paths in frame.counted:
            counting.total += self._count(tally, paths, parsed)
        kept: set[Element] = set()
        for trail in _live(frame):
            if trail.is_live and tally.may_hold(trail.path[:1] if trail.path[0].limit else trail.path):
                found = self._search(trail, parsed())
                if found:
                    self._found(frame, trail.watch)
                if found and trail.watch.keeps:
                    trail.watch.size += sum(len(etree.tostring(each, with_tail=False)) for each in found)
                    if trail.watch.size > self._most:
                        trail.watch.spoil()
                    else:
                        kept.update(found)
        if kept:
            frame.kept.append((start, _only(parsed(), kept)))

    def would_see_a_mark(self, frame: Frame) -> bool:
        """Return whether the first element of any name is still wanted, so that a mark could be it."""
        return any(
            trail.watch.keeps and trail.watch.want.need != "existence" and _selects_marks(trail.path)
            for trail in _live(frame)
        )

    def _watches(self, frame: Frame, demands: Demands) -> list[Watch]:
        frame.guards = {
            each.path: Watch(Want(each.path, "tag", True, None), keeps=False) for each in demands.guards()
        }
        wants = [
            Watch(simplified(want, self._strips), cause, _guard(frame, want.guard))
            for want, cause in demands.wants.items()
        ]
        return [*frame.guards.values(), *wants]

    def _follow(self, frame: Frame, watch: Watch, path: Path, element: Element | None) -> None:
        if watch.want.first and watch.found:
            return
        is_in_tag = bool(path) and bool(first_step(path).kinds & IN_TAG) and len(path) <= 2
        if not path or (
            is_in_tag and element is not None and _xpath(f"boolean({as_xpath(path[-1:])})")(element)
        ):
            self._found(frame, watch)
        if path and not (is_in_tag and len(path) == 1) and not (watch.want.first and watch.found):
            _add(frame, Trail(watch, path))

    def _found(self, frame: Frame, watch: Watch) -> None:
        watch.found = True
        if watch.want.first:
            watch.stop()
        while watch.keeps and watch not in frame.watches and frame.parent and watch not in frame.keepers:
            if not frame.keepers:
                frame.parent.kept.append((frame.start, frame))
            frame.keepers.add(watch)
            if not watch.want.first:  # a predicate may yet look at the rest of this element
                _add(frame, Trail(watch, ()))
            frame = frame.parent

    def _search(self, trail: Trail, parent: Element) -> list[Element]:
        """Return the children in which the trail finds something."""
        step = trail.path[0]
        children = (
            parent.findall("*") if step == GAP else _xpath(as_xpath((step._replace(kinds=ELEMENT),)))(parent)
        )
        if step.limit:
            children = children[: step.limit - trail.passed]
            self._count_passes(trail, len(children))
        rest = as_xpath(trail.path[1:])
        if step == GAP:
            rest = f"self::{rest} | .//{rest}" if trail.path[1].kinds & ELEMENT else f".//{rest}"
        holding = filter(_xpath(f"boolean({rest})"), children)
        return list(islice(holding, 1 if trail.watch.want.first else None))

    def _count_passes(self, trail: Trail, count: int) -> None:
        trail.passed += count
        if trail.path[0].limit and trail.passed >= trail.path[0].limit:
            trail.watch.trails.discard(trail)

    # Positions

    def _start_counting(self, frame: Frame, demands: Demands, element: Element | None) -> None:
        for counting, paths in frame.parent.counted if frame.parent else ():
            rests = {rest for path in paths for rest in _inside(path, element)}
            counting.total += () in rests
            frame.counted.append((counting, list(filter(None, rests))))
        for count in demands.counts:
            frame.countings.append(Counting(count, [_guard(frame, each.guard) for each in count.numberings]))
            frame.counted.append((frame.countings[-1], list(count.paths)))
        for counting, paths in frame.counted if element is not None else ():
            in_tag = [path[-1:] for path in paths if path[-1].kinds & IN_TAG and path[:-1] in ((), (GAP,))]
            counting.total += count_in(element, in_tag)

    def _count(self, tally: Tally, paths: Sequence[Path], parsed: Callable[[], Element]) -> int:
        paths = [
            path for path in paths if tally.may_hold(path) and not (len(path) == 1 and path[0].kinds & IN_TAG)
        ]
        if any(len(path) > 1 or path[0].conditions for path in paths):
            elements = [path for path in paths if path[-1].kinds & (ELEMENT | IN_TAG)]
            own = [path[-1:] for path in elements if path[-1].kinds & IN_TAG and path[:-1] == (GAP,)]
            narrowed = [(*path[:-1], path[-1]._replace(kinds=path[-1].kinds & ~LEAF)) for path in elements]
            total = count_in(parsed(), narrowed) - count_in(parsed(), own)
        else:
            total = sum(
                count for name, count in tally.children.items() if any(path[0].meet(name) for path in paths)
            )
        if any(path[0].kinds & TEXT for path in paths):
            total += tally.texts - tally.blanks * bool(self._strips)
        return int(total + tally.others * any(path[0].kinds & LEAF == LEAF for path in paths))


def is_hopeless(want: Want, path: Path, name: Test) -> bool:
    """Return whether headers cannot meet a want, given what is left of its path in that element."""
    if not path:
        return want.need == "content"
    if GAP in path and not want.first:
        return True
    is_here = path[:-1] in ((), (GAP,))
    if is_here and path[-1].kinds & LEAF:
        return True
    return name.kinds == ELEMENT and _selects_marks(path) and not (want.first or path[-1].limit)


def count_in(element: Element | None, paths: Sequence[Path], *, from_document: bool = False) -> int:
    union = " | ".join("/" * from_document + as_xpath(path) for path in paths)
    return int(_xpath(f"count({union})")(element)) if paths else 0


def simplified(want: Want, strips: bool | None) -> Want:
    """Return the want in a form that can be decided on the input as it comes."""
    is_any_child = want.path[-1:] in ((Test(ELEMENT),), (Test(ELEMENT | LEAF),))
    if want.need == "existence" and want.first and want.path[:-1] in ((), (GAP,)) and is_any_child:
        return want._replace(path=(Test(ELEMENT),))  # an element that is cut has a child element
    if want.path and want.path[-1].kinds & TEXT and strips is not False:
        want = want._replace(first=False)  # the first text may be one that the sheet strips
    return want._replace(need="tag") if want.need == "existence" else want


def _selects_marks(path: Path) -> bool:
    step = path[-1]
    may_pass = step.kinds & ELEMENT and step.local is None and not step.uri
    return bool(
        path[:-1] in ((), (GAP,)) and may_pass and any(_passes(step, etree.Element(each)) for each in MARKS)
    )


def _guard(frame: Frame, guard: Guard | None) -> Watch | None:
    return guard and frame.chain[guard.depth].guards[guard.path]


def _live(frame: Frame) -> list[Trail]:
    return [trail for trail in frame.trails if trail.is_live and trail.path]


def _add(frame: Frame, trail: Trail) -> None:
    frame.trails.append(trail)
    trail.watch.trails.add(trail)


def _stop(frame: Frame) -> None:
    for trail in frame.trails:
        trail.watch.trails.discard(trail)


def _inside(path: Path, element: Element | None) -> list[Path]:
    if path[0] == GAP:
        return [path, *_inside(path[1:], element)]
    return [path[1:]] if _passes(path[0], element) else []


def _passes(step: Test, element: Element | None) -> bool:
    return bool(
        step.kinds & ELEMENT and _xpath(f"self::{as_xpath((step._replace(kinds=ELEMENT),))}")(element)
    )


def _innermost(frame: Frame, content: bytes) -> Element:
    element = parse_input(frame.around(content))
    for _ in frame.chain[2:]:
        element = element[0]
    return element


def _only(parent: Element, children: set[Element]) -> bytes:
    """Return the XML of these children, with no more namespace declarations than they came with."""
    parent.text = None
    for child in list(parent):
        child.tail = None
        if child not in children:
            parent.remove(child)
    data = etree.tostring(parent, encoding="utf-8", with_tail=False)
    return data[data.index(b">") + 1 : data.rindex(b"</")]


@lru_cache(1024)
def _xpath(expression: str) -> Any:
    return etree.XPath(expression, regexp=False)
