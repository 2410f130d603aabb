"""What all runs of one stylesheet share: its analysis, and the edited versions that batches need."""

from collections.abc import Sequence
from functools import cached_property

from reactag.stylesheets.analysis.demands import Demands
from reactag.stylesheets.analysis.graph import Cause, Edge, Graph, Obstacle, Visit
from reactag.stylesheets.analysis.instructions import graph_of
from reactag.stylesheets.batches.excerpts import Style
from reactag.stylesheets.batches.marks import Correction, marking
from reactag.stylesheets.batches.seams import Risks
from reactag.stylesheets.libxslt import Executable, with_output
from reactag.stylesheets.nodetests import ANY_NODE, IN_TAG, Test
from reactag.stylesheets.sheet import XSL


class Plan:
    def __init__(self, executable: Executable, style: Style) -> None:
        self.executable, self.sheet, self.style = executable, executable.sheet, style
        self._documents: dict[tuple[Test, ...], Demands] = {}
        self._marked: dict[object, Executable] = {}
        self._risks: dict[frozenset[Edge], Risks] = {}

    @cached_property
    def _analysis(self) -> Graph | Obstacle:
        if not self.style.can_be_joined:
            return Obstacle(
                Cause(self.sheet.find("output")[-1]), "asks for output that cannot be joined from parts"
            )
        try:
            return graph_of(self.sheet)
        except Obstacle as obstacle:
            return obstacle

    @property
    def graph(self) -> Graph:
        """It raises `Obstacle` if the sheet cannot be analysed."""
        if isinstance(self._analysis, Obstacle):
            raise self._analysis
        return self._analysis

    @cached_property
    def strips(self) -> bool | None:
        """Whether the sheet strips every blank text or none. It is None if that depends on the element."""
        stripped = [each.get("elements", "").split() for each in self.sheet.find("strip-space")]
        if not stripped:
            return False
        return (
            True
            if all("*" in names for names in stripped) and not self.sheet.find("preserve-space")
            else None
        )

    def demands(self, below: Sequence[Test]) -> Demands:
        """Return the demands on a document, given the names from its root down to a cut."""
        key = tuple(below[:5])
        if key not in self._documents:
            if len(self._documents) > 64:
                self._documents.clear()
            self._documents[key] = Demands.of_document(self.graph, key, counts_text=self.strips is not None)
        return self._documents[key]

    def marked(self, loops: frozenset[Edge], corrections: tuple[Correction, ...], style: Style) -> Executable:
        key = loops, corrections, style.method
        if key not in self._marked:
            edits = [marking(self.sheet, self.graph, loops, corrections, style.method == "text")]
            edits += [with_output(self.sheet, {"method": "xml"})] if style != self.style else []
            self._marked[key] = self.executable.edited(*edits)
        return self._marked[key]

    def risks(self, loops: frozenset[Edge]) -> Risks:
        """Return what these main loops, and those that they lead to, may write into a wrapper."""
        if loops not in self._risks:
            tags = {each.tag for each in self.sheet.elements()}
            self._risks[loops] = Risks(
                ids=bool(self.graph.written_ids),
                text=_writes_text(loops),
                attributes=bool(tags & {XSL + "attribute", XSL + "copy", XSL + "copy-of"}),
                unescaped=any(each.get("disable-output-escaping") == "yes" for each in self.sheet.elements()),
            )
        return self._risks[loops]


def _writes_text(loops: frozenset[Edge]) -> bool:
    pending = [(edge, ANY_NODE) for edge in loops]
    seen: set[tuple[Visit, Test]] = set()
    while pending:
        edge, context = pending.pop()
        for place in edge.places:
            test = place.downs[-1].name_only if place.downs else ANY_NODE if place.ups else context
            for target in (
                edge.targets if len(place.downs) != 1 or not test.kinds & IN_TAG or edge not in loops else ()
            ):
                if not (narrowed := test.meet(target.test)):
                    continue
                if narrowed.kinds & target.visit.bare_text:
                    return True
                if (target.visit, narrowed) not in seen:
                    seen.add((target.visit, narrowed))
                    pending += (
                        (each, narrowed)
                        for each in target.visit.edges.values()
                        if each.is_bare and each.kind != "probe"
                    )
                if (not target.rule or target.rule.covers == "yes") and narrowed[1:] == test[1:]:
                    test = test._replace(kinds=test.kinds & ~narrowed.kinds)
    return False
