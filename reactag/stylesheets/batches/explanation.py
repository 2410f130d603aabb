"""Says, before any input is read, whether a sheet will run on batches or on the tree, and what decides that.

A run finds that out from the real names in the document. This tries the names that the sheet itself mentions.
"""

from collections.abc import Callable, Iterator, Sequence

from reactag.structs import dataclass, field
from reactag.stylesheets.analysis.demands import Demands
from reactag.stylesheets.analysis.graph import Cause, Obstacle
from reactag.stylesheets.analysis.reach import Want
from reactag.stylesheets.batches.headers import is_hopeless, simplified
from reactag.stylesheets.nodetests import ELEMENT, GAP, Path, Test, first_step, inside
from reactag.stylesheets.patterns import named_test
from reactag.stylesheets.sheet import XSL, Sheet

_OTHER = Test(ELEMENT, "", "*")
"""A name that the sheet does not mention."""
_MOST_ELEMENTS = 24


def blame(sheet: Sheet, cause: Cause | Obstacle | None) -> str:
    """Return a phrase that names an expression and its line, starting with "for" or "as"."""
    if cause is None:
        return ""
    element, attribute = cause.cause if isinstance(cause, Obstacle) else cause
    name = str(element.tag).replace(XSL, "xsl:").rpartition("}")[2]
    text = " ".join(element.get(attribute, "").split()) if attribute else ""
    shown = f'{name} {attribute}="{text[:120]}{"..." * (len(text) > 120)}"' if text else name
    file = sheet.name_of(sheet.file_of(element))
    place = f"at line {element.sourceline}" + (f" of {file}" if file else "")
    return f"as `{shown}` {place} {cause.why}" if isinstance(cause, Obstacle) else f"for `{shown}` {place}"


@dataclass
class Forecast:
    tree: Cause | Obstacle | None = None
    """What forces the tree, if something does."""
    is_tree: bool = False
    whole: dict[str, Cause | None] = field(default_factory=dict)
    """The outermost elements that are never cut, by their paths, and why."""
    headers: list[Cause] = field(default_factory=list)
    """The expressions for which nodes are kept."""


def forecast(demands_of: Callable[[Sequence[Test]], Demands]) -> Forecast:
    try:
        roots = list(dict.fromkeys(_names(demands_of([_OTHER])))) or [_OTHER]
        forecasts = [_Survey().of(demands_of, root) for root in roots[:_MOST_ELEMENTS]]
    except Obstacle as obstacle:
        return Forecast(obstacle, is_tree=True)
    return next((each for each in forecasts if not each.is_tree), forecasts[0])


class _Survey:
    def __init__(self) -> None:
        self._forecast = Forecast()
        self._left = _MOST_ELEMENTS

    def of(self, demands_of: Callable[[Sequence[Test]], Demands], root: Test) -> Forecast:
        self._visit(demands_of([root]), [], [root])
        return self._forecast

    def _visit(
        self,
        demands: Demands,
        inherited: list[tuple[Want, Path, Cause | None]],
        children: list[Test] | None = None,
    ) -> None:
        self._left -= 1
        own = [
            (simplified(want, strips=False), cause)
            for want, cause in demands.wants.items()
            if _is_likely(want, demands)
        ]
        wants = [*inherited, *((want, want.path, cause) for want, cause in own)]
        for want, path, cause in wants:
            if is_hopeless(want, path, demands.chain[-1]) or _takes_the_records(want, path, demands):
                self._hold(demands, cause, is_inherited=(want, path, cause) in inherited)
                return
        if len(demands.chain) <= 2:
            self._forecast.headers += (
                cause for want, cause in own if cause and cause not in self._forecast.headers
            )
        for name in children or dict.fromkeys(_names(demands)):
            if self._left > 0 and name not in demands.chain:
                rests = [
                    (want, rest, cause)
                    for want, path, cause in wants
                    for rest in inside(path, name)
                    if rest or not _is_first(want)
                ]
                self._visit(demands.child(name, ()), rests)

    def _hold(self, demands: Demands, cause: Cause | None, *, is_inherited: bool) -> None:
        if len(demands.chain) <= 2 or is_inherited:
            self._forecast.tree, self._forecast.is_tree = self._forecast.tree or cause, True
        else:
            self._forecast.whole[demands.chain[-1].local or "*"] = cause


def _is_first(want: Want) -> bool:
    return want.first or any(step.limit for step in want.path)


def _names(demands: Demands) -> Iterator[Test]:
    """Yield the names that the main loops, or the patterns that they may match, give for a child."""
    for loop in demands.loops if len(demands.chain) > 1 else demands.candidates:
        for path in loop.paths:
            tests = [first_step(path)] if path[0] != GAP or len(demands.chain) > 1 else []
            if len(path) == 1 and path[0].local is None:
                rules = (each.rule for each in loop.edge.targets if each.rule)
                depth = len(demands.chain) - 1
                anchored = [rule.pattern.steps for rule in rules if rule.pattern.absolute or depth]
                tests = [named_test(steps[min(depth, len(steps) - 1)])[0] for steps in anchored if steps]
            yield from (
                Test(ELEMENT, each.uri or "", each.local)
                for each in tests
                if each.kinds & ELEMENT and each.local
            )


def _is_likely(want: Want, demands: Demands) -> bool:
    """Return whether the want's guard, if it has one, is for nodes that a main loop asks for by name."""
    if want.guard is None or len(demands.chain) == 1:
        return True
    guard = want.guard.path
    return any(path[-1].local and _overlap(path, guard) for loop in demands.loops for path in loop.paths)


def _takes_the_records(want: Want, path: Path, demands: Demands) -> bool:
    if _is_first(want) or not path:
        return False
    if not demands.loops:  # nothing else here could be the bulk of the content
        return path is want.path
    paths = (each for loop in demands.loops for each in loop.paths if len(demands.chain) > 1 or len(each) > 1)
    return any(
        each[-1].local and len(each) <= len(path) + each.count(GAP) and _overlap(each, path) for each in paths
    )


def _overlap(one: Path, other: Path) -> bool:
    """Return whether one of the paths may lead through the nodes of the other."""
    if GAP in one or GAP in other:
        return any(step.local and step.meet(one[-1]) for step in other)
    return all(a.meet(b) for a, b in zip(one, other, strict=False))
