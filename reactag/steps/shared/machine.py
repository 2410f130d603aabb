"""What the steps that run a tree transformation on the machine have in common."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

from reactag.component.items import Begin
from reactag.component.stage import Processor
from reactag.fstm.core.terms import Transformation
from reactag.fstm.lowering import Transduction
from reactag.fstm.xpath.analysis import names_in
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.names import Names
from reactag.kernel.batch.naming import Name, NameTest
from reactag.limits import Limits
from reactag.syntax.paths import Path

_MOST_NAMES = 20_000
_MOST_GUESSED, _MOST_SUGGESTED = 3, 6
_LONGEST_QUOTE = 140


class MachineProcessor(Processor):
    """A run of a transformation, for a step to build on."""

    def __init__(self, transformation: Transformation, limits: Limits) -> None:
        run = Transduction(transformation, limits)
        self.transducer, self.machine, self.matched_rules = run.transducer, run.machine, run.matched
        self.names: Names | None = None
        """The latest that the input had."""
        self.matched_elsewhere: set[int] = set()
        self._names_elsewhere: dict[Name, None] = {}

    def begin(self, boundary: Begin, /) -> None:
        self.machine.begin(boundary.envelope)

    def run(self, batch: Batch) -> Iterator[Batch]:
        self.names = batch.names
        return self.machine.feed(batch)

    def reset(self) -> None:
        self.machine.reset()

    def snapshot(self) -> object | None:
        return self.machine.snapshot()

    def matched(self) -> set[int]:
        """Return the numbers of the patterns that have matched."""
        return self.matched_elsewhere

    def findings(self) -> tuple[set[int], list[Name]]:
        return self.matched(), self._names_seen()

    def absorb(self, findings: tuple[set[int], list[Name]], /) -> None:
        self.matched_elsewhere |= findings[0]
        if len(self._names_elsewhere) < _MOST_NAMES:
            self._names_elsewhere |= dict.fromkeys(findings[1])

    def _names_seen(self) -> list[Name]:
        names = chain(self._names_elsewhere, self.names or ())
        return list(islice((name for name in names if name.local), _MOST_NAMES))

    def unmatched(
        self, what: str, paths: Sequence[Path], check: str = "its steps and predicates"
    ) -> Iterator[str]:
        """Yield the warning for a pattern or field that matched nothing, if there was any input."""
        tests = [test for path in paths for test in names_in(path)]
        seen = self._names_seen()
        if len(what) > _LONGEST_QUOTE:
            what = f"{what[: _LONGEST_QUOTE - 20]} ... {what[-15:]}"
        if seen:
            yield f"{what} matched nothing{_reason(tests, seen, check)}"

    def cannot_match(self, path: Path) -> bool:
        """Return whether one of the path's own steps asks for a name that the input has not had."""
        if any(step.of for step in path.steps):  # its names may be those of a parsed document
            return False
        seen = self._names_seen()
        tests = [step.name for step in path.steps if step.name is not None]
        # Any namespace may have been the root's.
        occur = all(any(test.matches(name, name.uri) for name in seen) for test in tests)
        return len(seen) < _MOST_NAMES and not occur

    @property
    def held(self) -> int:
        return self.machine.held

    @property
    def peak_held(self) -> int:
        return self.machine.peak_held


def _reason(tests: Sequence[NameTest], seen: Sequence[Name], check: str) -> str:
    from difflib import get_close_matches

    unseen = (test for test in dict.fromkeys(tests) if not any(test.matches(name, None) for name in seen))
    absent = list(islice(unseen, _MOST_GUESSED))
    spellings = {name.written.lower(): name.written for name in seen}
    nearest: list[str] = []
    for test in absent:
        local = test.written.rpartition(":")[2]
        nearest += [name.written for name in seen if name.local == local]
        nearest += [spellings[near] for near in get_close_matches(test.written.lower(), spellings, 3, 0.5)]
    if nearest:
        return f"; the nearest names seen are {', '.join(islice(dict.fromkeys(nearest), _MOST_SUGGESTED))}"
    if absent:
        return f"; the names seen include {', '.join(islice(spellings.values(), 8))}"
    return f", though its names occur: check {check}" if tests else ""
