"""Writes and reads workers' results, seams and checkpoints as entries: docs/internals/resume-format.md.

Every key is spelt out here, so that a change to a class cannot change the format. No state of a parser or
a machine is stored, only the input that leads to it. What a run keeps by link is stored by the number of
the user's step, since another release may fuse the steps differently.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from reactag import log
from reactag.component.items import Begin, End, Letter, Place, Span
from reactag.errors import Error, InputError
from reactag.kernel.batch.naming import Name
from reactag.parallel.plan.splits import (
    Checkpoint,
    ExitBatch,
    Joined,
    Leg,
    LinkLetter,
    Output,
    Progress,
    Result,
    Shift,
)
from reactag.parallel.resume.entries import Entry, of_batch, of_value, to_batch, to_values
from reactag.reading.recovery.raw_history import Clipping
from reactag.runtime.report import StepReport
from reactag.structs import replace

Steps: TypeAlias = Sequence[tuple[int, ...]]
"""For each link of a runner, the numbers of the user's steps in it."""
Note: TypeAlias = Output | Joined | log.Line
"""What a seam holds."""

_ERROR = ("message", "source", "line", "record", "element", "text", "hint")
_FIGURES = ("records_in", "records_out", "bytes_in", "bytes_out", "seconds", "peak_held")


def of_result(result: Result, steps: Steps) -> Iterator[Entry]:
    assert result.progress
    progress = result.progress
    figures = [{name: getattr(report, name) for name in _FIGURES} for report in progress.reports]
    head = {
        "start": progress.start,
        "end": progress.end,
        "counts": _of_counts(progress.counts, steps),
        "mended": progress.mended,
        "findings": _of_findings(result.findings, steps),
        "figures": [[step, each] for step, each in zip(steps, figures, strict=True) if step],
        "logged": progress.logged,
        "excuse": result.excuse,
        "outputs": len(result.outputs),
    } | _if_any(
        tallies=_of_tallies(progress.tallies, steps), overrun=result.overrun, stopped_at=result.stopped_at
    )
    yield Entry("part", head, [result.head, result.tail])
    yield from (of_note(output, steps) for output in result.outputs)


def to_result(entries: Iterable[Entry], steps: Steps) -> Result:
    (_, head, (before, after)), *rest = entries
    if len(rest) != head["outputs"]:
        raise ValueError("it is damaged")
    figures = {tuple(step): each for step, each in head["figures"]}
    progress = Progress(
        Place(*head["start"]),
        Place(*head["end"]),
        _to_counts(head["counts"], steps),
        Counter(head["mended"]),
        _to_tallies(head, steps),
        [StepReport("", **figures.get(step, {})) for step in steps],
        [log.Line(*line) for line in head["logged"]],
    )
    outputs = [_to_output(entry, steps) for entry in rest]
    findings, ending = _to_findings(head["findings"], steps), (head.get("overrun", 0), head.get("stopped_at"))
    return Result(before, outputs, progress, after, findings, head["excuse"], *ending)


def of_note(output: Note, steps: Steps) -> Entry:
    match output:
        case Begin():
            return Entry("begin", {"source": output.source})
        case End():
            return Entry("end", {})
        case LinkLetter():
            return _of_letter(output.letter, steps[output.link][-1])
        case ExitBatch():
            kind, head, payloads = of_batch(output.batch)
            return Entry(kind, {"exit": output.exit, **head}, payloads)
        case log.Line(level, event, details):
            return Entry("logged", {"level": level, "event": event, "details": details})
        case Joined(name, Shift(first_line, lines, size, counts)):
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
            return LinkLetter(link, _to_letter(entry))
    batch = to_batch(entry)
    return ExitBatch(entry.head["exit"], batch)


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
    } | _if_any(tallies=_of_tallies(saved.tallies, steps), overrun=saved.overrun)
    return Entry("checkpoint", head, [saved.unread, *(leg.data for leg in (*saved.legs, *lead_in))])


def to_checkpoint(entry: Entry, steps: Steps) -> tuple[int, Checkpoint]:
    _, head, (unread, *data) = entry
    starts = head["trail"] + head["lead_in"]
    legs = tuple(Leg(Place(*start), each) for start, each in zip(starts, data, strict=True))
    trail, lead_in = legs[: len(head["trail"])], legs[len(head["trail"]) :]
    goal = (lead_in, frozenset(map(bytes.fromhex, head["names"]))) if lead_in else None
    counts, findings = _to_counts(head["counts"], steps), _to_findings(head["findings"], steps)
    counted = counts, head["mended"], _to_tallies(head, steps), findings
    return head["blocks"], Checkpoint(
        trail, Place(*head["place"]), unread, goal, *counted, head.get("overrun", 0)
    )


def _if_any(**keys: object) -> dict[str, object]:
    return {key: value for key, value in keys.items() if value}


def _of_tallies(tallies: Sequence[dict[str, int]], steps: Steps) -> dict[str, dict[str, int]]:
    return {str(step[-1]): tally for step, tally in zip(steps, tallies, strict=True) if step and tally}


def _to_tallies(head: dict[str, Any], steps: Steps) -> list[dict[str, int]]:
    return [head.get("tallies", {}).get(str(step[-1]), {}) if step else {} for step in steps]


def _of_counts(counts: Sequence[int], steps: Steps) -> dict[str, int]:
    return {str(step[-1]): count for step, count in zip(steps, counts, strict=True) if step}


def _to_counts(counts: dict[str, int], steps: Steps) -> list[int]:
    return [counts.get(str(step[-1]), 0) if step else 0 for step in steps]


def _of_findings(findings: Sequence[Any], steps: Steps) -> list[object]:
    return [
        [step, sorted(each[0]), each[1]] for step, each in zip(steps, findings, strict=True) if step and each
    ]


def _to_findings(findings: list[Any], steps: Steps) -> list[Any]:
    """Drop the findings of steps that were fused in another way, as their patterns had other numbers."""
    found = {
        tuple(step): (set(matched), [Name(*name) for name in names]) for step, matched, names in findings
    }
    return [found.get(step) for step in steps]
