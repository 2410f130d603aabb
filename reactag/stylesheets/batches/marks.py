"""Edits a stylesheet so that its result shows where a batch's own output starts and stops.

Each cut is an empty element in the batch's input. The main loops select it with their other nodes, and a
template for it writes a mark at that very point of the result. Calls of `position()` and `last()` are
corrected for the nodes that the batch lacks, and the time is read once for all batches.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from lxml import etree

from reactag.stylesheets.analysis.demands import steps_of
from reactag.stylesheets.analysis.graph import Edge, Graph, Site
from reactag.stylesheets.libxslt import Edit
from reactag.stylesheets.nodetests import GAP, quoted
from reactag.stylesheets.sheet import XSL, Element, Sheet

_SECRET = os.urandom(8).hex()
START, STOP = MARKS = (f"start-{_SECRET}", f"stop-{_SECRET}")
"""The names of the marks, which no input can be expected to have."""
NOW = f"now-{_SECRET}"
WRITES_ID = f"id-{_SECRET}"
"""The message that comes before a generated id is used, followed by the number of that place in the sheet."""


class Correction(NamedTuple):
    """The calls to correct for the nodes of one loop, which starts at an ancestor of a mark."""

    sites: frozenset[Site]
    mark: str
    depth: int
    steps: int | None
    """How far below that ancestor the nodes lie, if that is fixed."""


def loop_key(edge: Edge, depth: int) -> str:
    """Return the word that stands for a loop, when it runs at that depth, in the parameter `MARK-loops`."""
    return f" {id(edge)}:{depth} "


def shift_name(number: int) -> str:
    return f"shift{number}-{_SECRET}"


def size_name(number: int) -> str:
    return f"size{number}-{_SECRET}"


def marking(
    sheet: Sheet, graph: Graph, loops: Iterable[Edge], corrections: Iterable[Correction], is_text: bool
) -> Edit:
    """Return the edit. The result is to be run with a value for each parameter that is named here."""

    def edit(copies: Mapping[Element, Element]) -> None:
        root = copies[sheet.modules[sheet.file]]
        for name in (NOW, f"{START}-loops", f"{STOP}-loops"):
            etree.SubElement(root, XSL + "param", name=name)
        _rewrite_calls(copies, graph.clocks, _declare(root, corrections))
        for number, cause in enumerate(graph.written_ids):
            copies[cause.element].addprevious(message := root.makeelement(XSL + "message"))
            message.text = f"{WRITES_ID}{number}"
        for edge in loops:
            assert edge.cause is not None
            loop = copies[edge.cause.element]
            if not edge.sees_marks:
                loop.set("select", _with_marks(loop.attrib["select"], edge))
            if loop.tag == XSL + "for-each":
                _divert(loop, is_text)
        for mode in graph.modes:
            for mark in MARKS:
                _write(_template(root, mode, mark), mark, is_text)

    return edit


def _with_marks(selection: str, edge: Edge) -> str:
    """Add the first mark of each cut that is within reach, if this is the main loop at the node at hand."""
    paths = [place.downs for place in edge.places]
    reach = max(map(len, paths))
    if any(path and path[-1].local is None for path in paths):
        selection = f"({selection})[not(self::{START} or self::{STOP})]"
    for mark in MARKS:
        if any(GAP in path for path in paths):
            marks = f"descendant::{mark}"
        else:
            marks = " | ".join("*/" * depth + mark for depth in range(reach))
            marks += f" | processing-instruction('{mark}')" * (steps_of(paths) == 1)
        key = f"concat(' {id(edge)}:', count(current()/ancestor::node()), ' ')"
        selection = f"{selection} | ({marks})[1][contains(${mark}-loops, {key})]"
    return selection


def _template(root: Element, mode: str, mark: str) -> Element:
    uri, _, local = mode.removeprefix("{").rpartition("}")
    template = etree.SubElement(root, XSL + "template", nsmap={"m": uri} if uri else None)
    template.attrib.update(
        {"match": f"{mark} | processing-instruction('{mark}')", "priority": "1" + "0" * 30}
    )
    if mode:
        template.set("mode", f"m:{local}" if uri else local)
    return template


def _divert(loop: Element, is_text: bool) -> None:
    """Make the body of an `xsl:for-each` write the marks, and do its own work only for other nodes."""
    body, text = list(loop), loop.text
    choose, loop.text = etree.SubElement(loop, XSL + "choose"), None
    for mark in MARKS:
        test = f"self::{mark} or self::processing-instruction('{mark}')"
        _write(etree.SubElement(choose, XSL + "when", test=test), mark, is_text)
    otherwise = etree.SubElement(choose, XSL + "otherwise")
    otherwise.text = text
    otherwise.extend(body)


def _write(parent: Element, mark: str, is_text: bool) -> None:
    etree.SubElement(parent, XSL + "message").text = mark
    if is_text:
        etree.SubElement(parent, XSL + "text").text = mark
    else:
        etree.SubElement(parent, XSL + "processing-instruction", name=mark)


def _declare(root: Element, corrections: Iterable[Correction]) -> dict[Site, list[str]]:
    """Declare the variables for the corrections, and return what each call is to have added to it."""
    terms: dict[Site, list[str]] = defaultdict(list)
    for number, (sites, mark, depth, steps) in enumerate(corrections):
        start = f"loop{number}-{_SECRET}"
        etree.SubElement(root, XSL + "param", name=shift_name(number))
        etree.SubElement(root, XSL + "param", name=size_name(number))
        select = f"/descendant::{mark}[1]/ancestor::node()[last() - {depth}]"
        etree.SubElement(root, XSL + "variable", name=start, select=select)
        above = "ancestor::node()" + (f"[{steps}]" if steps else "")
        is_selected = f"(count(${start} | {above}) = count({above}))"
        for site in sites:
            amount = (
                f"${shift_name(number)}"
                if site.function == "position"
                else f"(${size_name(number)} - last())"
            )
            terms[site].append(f"{is_selected} * {amount}")
    return terms


def _rewrite_calls(
    copies: Mapping[Element, Element], clocks: Iterable[Site], terms: Mapping[Site, list[str]]
) -> None:
    for site in sorted({*clocks, *terms}, key=lambda site: -site.at):
        element, attribute = site.cause
        assert attribute is not None
        text = copies[element].attrib[attribute]
        call = re.compile(r"[^(]*\(\s*\)").match(text, site.at)
        if call is None:  # it has arguments, so libxslt will refuse it
            continue
        if site in terms:
            new = f"({' + '.join([call[0], *terms[site]])})"
        else:
            new = f"string(${NOW})" if site.function == "date-time" else f"{call[0][:-1]}${NOW})"
        copies[element].set(attribute, text[: site.at] + new + text[call.end() :])


def now() -> str:
    """Return the time as `date:date-time()` would, as an XPath string."""
    from datetime import datetime

    return quoted(datetime.now().astimezone().isoformat(timespec="seconds").replace("+00:00", "Z"))
