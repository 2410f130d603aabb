"""The W3C suite, under `strict`. docs/guides/input.md gives the reason for each miss."""

import json
import re

from reactag.kernel.batch.batch import Kind
from tests.reading.driving import outcome

MISSES = {f"ibm-invalid-P{n}-ibm{n}i01.xml" for n in (49, 50, 51)} | {"rmt-e2e-14", "rmt-e3e-13"}
ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)


def canonical(events):
    """James Clark's form, which the suite's outputs have."""
    parts, opened, attributes = [], [], None
    for kind, name, payload, _ in events:
        if kind == Kind.ATTRIBUTE:
            attributes[name.written] = payload.decode()
            continue
        if attributes is not None:
            parts += [f' {key}="{attributes[key].translate(ESCAPES)}"' for key in sorted(attributes)] + [">"]
            attributes = None
        if kind == Kind.OPEN:
            opened.append(name.written)
            parts.append(f"<{name.written}")
            attributes = {f"xmlns:{each.prefix}".rstrip(":"): each.uri for each in payload}
        elif kind == Kind.CLOSE:
            parts.append(f"</{opened.pop()}>")
        elif kind == Kind.TEXT:
            parts.append(payload.decode().translate(ESCAPES))
        elif kind == Kind.INSTRUCTION:
            parts.append(f"<?{name.written} {payload.decode()}?>")
        elif kind == Kind.DOCTYPE:
            parts += re.findall(r"(?m)^\s*(<\?.*?\?>)", payload.decode())
    return "".join(parts)


def test_verdicts_and_canonical_outputs_are_the_suites(suite, each_reader):
    cases = [json.loads(line) for line in (suite / "catalogue.jsonl").read_text().splitlines()]
    missed, different = {}, {}
    for case in cases:
        path = suite / case["input"]
        events, error = outcome(path.read_bytes(), folder=path.parent, strict=True, external_entities=True)
        if (error is not None) != (case["type"] == "not-wf"):
            missed[case["id"]] = (case["input"], str(error))
        elif case["output"] and not error:
            expected = (suite / case["output"]).read_bytes().decode()
            expected = re.sub(r"(?s)<!DOCTYPE.*?\]>\n", "", expected)  # it holds only notations
            if canonical(events) != expected:
                different[case["id"]] = (canonical(events), expected)
    assert len(cases) == 1446
    assert set(missed) == MISSES, missed
    assert not different
