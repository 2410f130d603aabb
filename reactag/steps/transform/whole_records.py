"""Runs `extract` with no `fields`: the kernel writes each match as JSON, which becomes a dict on demand."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from reactag.component.options import Context
from reactag.component.stage import Explanation, Processor, Transform
from reactag.kernel.output.dicts import DictWriter
from reactag.regex import lazy_regex
from reactag.steps.shared.matches import Matcher, inner_matches
from reactag.steps.shared.written import WritingProcessor, WrittenRecords

_TEXT = lazy_regex(rb""""(?<=[:\[,]")(?!(?: |\\[nrt])*+")(?:[^"\\]++|\\.)*+"(?!:)""")
"""A JSON string that is a value, and is not blank."""
_MOST_NAMES = 5


class WholeRecords(Transform):
    is_brief = is_native = True
    record_type = "dicts"

    def __init__(self, pattern: str, lists: Sequence[str], context: Context, *, nested: bool) -> None:
        self.matcher = Matcher.compile(
            pattern, context, passes_rest=False, inner="records" if nested else "marked"
        )
        self.record_pattern, self.lists, self.context = pattern, lists, context
        self.projection = self.matcher.transformation.projection

    def explain(self) -> Explanation:
        return self.matcher.explain()

    def start(self) -> Processor:
        limits = self.context.limits
        return _Extracting(self.matcher, limits, DictWriter(limits, self.lists), JsonRecords)


class _Extracting(WritingProcessor):
    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        yield from self.doubts()

    def doubts(self) -> Iterator[str]:
        yield from inner_matches(self.tally, self.matcher.text)
        if mixed := sorted(key for key in self.tally if key.startswith("mixed ")):
            count = sum(self.tally[key] for key in mixed)
            names = ", ".join(f"<{key.removeprefix('mixed ')}>" for key in mixed[:_MOST_NAMES])
            names += ", ..." * (len(mixed) > _MOST_NAMES)
            yield (
                f"mixed content lost the order of its text and children in {count:,} "
                f"element{'s' * (count > 1)} ({names}); a field with `type: inner_xml` keeps it"
            )


class JsonRecords(WrittenRecords):
    """Whole elements as lines of JSON."""

    terminator = b"\n"

    def json_lines(self) -> bytes:
        return self.data

    def examples(self) -> list[Any]:
        """Return one record of each structure, in order. A table finds its columns from these alone."""
        return _loaded(list(dict.fromkeys(_TEXT.sub(b'"x"', self.data).split(b"\n")[:-1])))

    def values(self) -> list[Any]:
        return _loaded(self.texts())


def _loaded(lines: Sequence[bytes]) -> list[Any]:
    import orjson

    try:
        return list(map(orjson.loads, lines))
    except orjson.JSONDecodeError:  # orjson reads no more than 1,024 levels
        return list(map(_load_deep, lines))


def _load_deep(line: bytes) -> Any:
    """Read the JSON of one element, which has no numbers or truths, without recursion."""
    import orjson

    levels: list[list[Any]] = [[]]
    for token in re.findall(rb'"(?:[^"\\]++|\\.)*+"|null|[][{}]', line):
        if token in b"[{":
            levels.append([])
        elif token in b"]}":
            parts = levels.pop()
            levels[-1].append(parts if token == b"]" else dict(zip(parts[::2], parts[1::2], strict=True)))
        else:
            levels[-1].append(orjson.loads(token))
    return levels[0][0]
