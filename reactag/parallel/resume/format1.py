"""Parts, seams and checkpoints as entries, in format 1 of docs/internals/resume-format.md.

Every key is spelt out here, so that a change to a class cannot change the format. No state of a parser or
a machine is stored, only the input that leads to it. What a run keeps by link is stored by the number of
the user's step, since another release may fuse the steps differently.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from reactag import log
from reactag.component.items import Begin, End, Letter, Place, Span, size_of
from reactag.errors import Error, InputError
from reactag.kernel.batch.naming import Name
from reactag.parallel.plan.blocks import BlockItem
from reactag.parallel.resume.batches import of_batch, of_value, to_batch, to_values
from reactag.parallel.resume.entries import Entry
from reactag.parallel.run.runner import Leg, Output, Posted
from reactag.parallel.run.sequential_reader import Checkpoint
from reactag.parallel.run.worker import Joined, Part, Progress, Shift
from reactag.reading.recovery.raw_history import Clipping
from reactag.runtime.report import StepReport

Steps: TypeAlias = Sequence[tuple[int, ...]]
"""See `Runner.steps`."""
Note: TypeAlias = Output | Joined | log.Line
"""What a seam holds."""

_ERROR = ("message", "source", "line", "record", "element", "text", "hint")
_FIGURES = ("records_in", "records_out", "bytes_in", "bytes_out", "seconds", "peak_held")


def of_part(part: Part, steps: Steps) -> Iterator[Entry]:
    assert part.progress
    progress = part.progress
    figures = [{name: getattr(report, name) for name in _FIGURES} for report in progress.reports]
    head = {
        "start": progress.start,
        "end": progress.end,
        "counts": _of_counts(progress.counts, steps),
        "mended": progress.mended,
        "findings": _of_findings(part.findings, steps),
        "figures": [[step, each] for step, each in zip(steps, figures, strict=True) if step],
        "logged": progress.logged,
        "excuse": part.excuse,
        "outputs": len(part.outputs),
    }
    yield Entry("part", head, [part.head, part.tail])
    yield from (of_note(output, steps) for output in part.outputs)


def to_part(entries: Iterable[Entry], steps: Steps) -> Part:
    (_, head, (before, after)), *rest = entries
    if len(rest) != head["outputs"]:
        raise ValueError("it is damaged")
    figures = {tuple(step): each for step, each in head["figures"]}
    progress = Progress(
        Place(*head["start"]),
        Place(*head["end"]),
        _to_counts(head["counts"], steps),
        Counter(head["mended"]),
        [StepReport("", **figures.get(step, {})) for step in steps],
        [log.Line(*line) for line in head["logged"]],
    )
    outputs = [_to_output(entry, steps) for entry in rest]
    return Part(before, outputs, progress, after, _to_findings(head["findings"], steps), head["excuse"])


def of_note(output: Note, steps: Steps) -> Entry:
    match output:
        case Begin():
            return Entry("begin", {"source": output.source})
        case End():
            return Entry("end", {})
        case Posted():
            return _of_letter(output.letter, steps[output.link][-1])
        case BlockItem():
            kind, head, payloads = of_batch(output.content)
            return Entry(kind, {"exit": output.exit, **head}, payloads)
        case log.Line(level, event, details):
            return Entry("logged", {"level": level, "event": event, "details": details})
        case Joined(name, (first_line, lines, size, counts)):
            head = {"part": name, "first_line": first_line, "lines": lines, "bytes": size}
            return Entry("join", head | {"counts": counts and _of_counts(counts, steps)})


def to_note(entry: Entry, steps: Steps) -> Note:
    if entry.kind == "logged":
        return log.Line(entry.head["level"], entry.head["event"], entry.head["details"])
    if entry.kind != "join":
        return _to_output(entry, steps)
    head = entry.head
    counts = head["counts"] and tuple(_to_counts(head["counts"], steps))
    return Joined(head["part"], Shift(head["first_line"], head["lines"], head["bytes"], counts))


def _to_output(entry: Entry, steps: Steps) -> Output:
    match entry.kind:
        case "begin":
            return Begin(entry.head["source"])
        case "end":
            return End()
        case "letter":
            link = next(link for link, step in enumerate(steps) if entry.head["step"] in step)
            return Posted(link, _to_letter(entry))
    batch = to_batch(entry)
    return BlockItem(batch, size_of(batch), entry.head["exit"])


def _of_letter(letter: Letter, step: int) -> Entry:
    reason, clipping = letter.reason, letter.clipping
    head = {
        "step": step,
        "source": letter.source,
        "record": letter.record,
        "span": letter.span,
        "reason": {key: getattr(reason, key) for key in _ERROR}
        if isinstance(reason, InputError)
        else str(reason),
        "clipping": clipping and [clipping.source, clipping.offset],
    }
    if clipping:
        return Entry("letter", head, [clipping.raw, clipping.before, clipping.after])
    return Entry("letter", head, [json.dumps(of_value(letter.value)).encode()])


def _to_letter(entry: Entry) -> Letter:
    _, head, payloads = entry
    letter = Letter(
        reason=Error(head["reason"]) if isinstance(head["reason"], str) else InputError(**head["reason"]),
        record=head["record"],
        span=head["span"] and Span(*(Place(*place) for place in head["span"])),
        source=head["source"],
    )
    if head["clipping"]:
        source, offset = head["clipping"]
        return replace(letter, clipping=Clipping(source, offset, *payloads))
    return replace(letter, value=to_values(payloads[0]))


def of_checkpoint(blocks: int, saved: Checkpoint, steps: Steps) -> Entry:
    lead_in, names = saved.goal or ((), frozenset())
    head = {
        "blocks": blocks,
        "place": saved.place,
        "trail": [leg.start for leg in saved.legs],
        "lead_in": [leg.start for leg in lead_in],
        "names": sorted(name.hex() for name in names),
        "counts": _of_counts(saved.counts, steps),
        "mended": saved.mended,
        "findings": _of_findings(saved.findings, steps),
    }
    return Entry("checkpoint", head, [saved.unread, *(leg.data for leg in (*saved.legs, *lead_in))])


def to_checkpoint(entry: Entry, steps: Steps) -> tuple[int, Checkpoint]:
    _, head, (unread, *data) = entry
    starts = head["trail"] + head["lead_in"]
    legs = tuple(Leg(Place(*start), each) for start, each in zip(starts, data, strict=True))
    trail, lead_in = legs[: len(head["trail"])], legs[len(head["trail"]) :]
    goal = (lead_in, frozenset(map(bytes.fromhex, head["names"]))) if lead_in else None
    counts, findings = _to_counts(head["counts"], steps), _to_findings(head["findings"], steps)
    return head["blocks"], Checkpoint(
        trail, Place(*head["place"]), unread, goal, counts, head["mended"], findings
    )


def _of_counts(counts: Sequence[int], steps: Steps) -> dict[str, int]:
    return {str(step[-1]): count for step, count in zip(steps, counts, strict=True) if step}


def _to_counts(counts: dict[str, int], steps: Steps) -> list[int]:
    return [counts.get(str(step[-1]), 0) if step else 0 for step in steps]


def _of_findings(findings: Sequence[Any], steps: Steps) -> list[object]:
    return [
        [step, sorted(each[0]), each[1]] for step, each in zip(steps, findings, strict=True) if step and each
    ]


def _to_findings(findings: list[Any], steps: Steps) -> list[Any]:
    """Those of steps that were fused otherwise are dropped, as their patterns had other numbers."""
    found = {
        tuple(step): (set(matched), [Name(*name) for name in names]) for step, matched, names in findings
    }
    return [found.get(step) for step in steps]
