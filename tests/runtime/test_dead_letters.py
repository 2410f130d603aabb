import json
import subprocess
import sys
import zipfile
from base64 import b64decode

import pytest

import reactag as rt
from reactag.errors import Error, InputError

FIELDS = {"n": {"path": "n", "type": "int"}}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "letters" / "bad.jsonl"


def run(flow, file):
    rows = list(flow.with_options(dead_letters=file))
    letters = [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []
    return rows, sorted(letters, key=lambda letter: letter["position"]["offset"] or 0)


def test_a_letter_has_its_version_place_step_reason_and_bytes(file):
    data = b'<a k="1">\n<r><n>1</n></r>\n<g>\n<r>\n<n>x</n></r><r><n>caf\xe9</n></r></g><r><n>2</n></r></a>'
    rows, (unconvertible, ill_formed) = run(rt.read(data) | rt.extract("r", fields=FIELDS), file)
    assert rows == [{"n": 1}, {"n": 2}]
    assert "`n`" in unconvertible.pop("reason")
    assert unconvertible == {
        "version": 1,
        "source": ill_formed["source"],
        "position": {"line": 4, "offset": 30, "record": 2},
        "step": "extract r",
        "raw": "<r>\n<n>x</n></r>",
        "before": '<a k="1"><g>',
        "after": "</g></a>",
    }
    assert (ill_formed["step"], ill_formed["position"]["line"]) == ("read", 5)
    assert "encoding" in ill_formed["reason"]
    assert b64decode(ill_formed["raw_base64"]) == b"<r><n>caf\xe9</n></r>"


def invert(row):
    return 1 / row["n"]


async def invert_later(row):
    return 1 / row["n"]


@pytest.mark.parametrize("function", [invert, invert_later])
def test_a_record_that_fails_steps_later_gets_the_bytes_of_its_own_source(file, function):
    flows = [rt.read(data) for data in (b"<a><r><n>0</n></r></a>", b"<b><r><n>00</n></r><r><n>2</n></r></b>")]
    rows, letters = run(rt.concat(flows) | rt.extract("r", fields=FIELDS) | rt.map(function), file)
    assert rows == [0.5]
    assert [each["before"] + each["raw"] for each in letters] == ["<a><r><n>0</n></r>", "<b><r><n>00</n></r>"]


def test_a_letter_names_its_member_of_an_archive(file, tmp_path):
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        archive.writestr("1.xml", "<a><r><n>1</n></r></a>")
        archive.writestr("2.xml", "\ufeff<b><r><n>x</n></r></b>")
    _, (letter,) = run(rt.read(tmp_path / "in.zip") | rt.extract("r", fields=FIELDS), file)
    assert letter["source"].endswith("in.zip/2.xml")
    assert (letter["before"], letter["raw"]) == ("<b>", "<r><n>x</n></r>")


def test_with_no_pattern_the_unit_is_the_document(file, tmp_path):
    flow = (
        rt.read(b"<a>1</a><a><b/>&</a><a>3</a>") | rt.drop("b") | rt.write(tmp_path / "out.xml", root="all")
    )
    assert flow.with_options(dead_letters=file).run_sync().dead_letters == 1
    assert (tmp_path / "out.xml").read_text().count("<a>") == 2
    assert json.loads(file.read_text())["raw"] == "<a><b/>&</a>"


def test_a_record_that_never_was_xml_is_kept_as_a_value(file):
    _, (letter,) = run(rt.records([{"n": 0}]) | rt.map(invert), file)
    assert (letter["raw"], letter["value"]) == (None, {"n": 0})


def test_letters_replace_the_last_runs_and_outlive_a_failure(file):
    def flow(data):
        return rt.read(data) | rt.split("r")

    assert run(flow(b"<a/>"), file) == ([], [])
    assert not file.exists()
    run(flow(b"<a><r>&</r><r>&</r></a>"), file)
    with pytest.raises(InputError, match="truncated"):
        run(flow(b"<a><r>&</r>"), file)
    assert len(file.read_text().splitlines()) == 1
    assert run(flow(b"<a/>"), file) == ([], [])


def test_a_file_that_cannot_be_written_is_an_error_before_any_work(tmp_path):
    with pytest.raises(Error, match="cannot write dead letters"):
        run(rt.read(b"<a/>") | rt.split("r"), tmp_path)


def test_a_million_records_lose_exactly_their_hundred_bad_ones(tmp_path):
    forms = ["<r><n>%dx</n></r>", "<r><n>%d&</n></r>", "<r><n>%d</n>", "<r><n>%d</r>", "<r a=%d/>"]
    bad = {number: forms[index % 5] % number for index, number in enumerate(range(17, 1_000_000, 10_000))}
    records = (bad.get(number) or f"<r><n>{number}</n></r>" for number in range(1_000_000))
    (tmp_path / "in.xml").write_text("<a>\n" + "\n".join(records) + "\n</a>")
    steps = [{"read": "in.xml"}, {"extract": "/a/r", "fields": FIELDS}, {"write": "out.jsonl"}]
    (tmp_path / "job.yaml").write_text(json.dumps({"dead_letters": "bad.jsonl", "steps": steps}))
    done = subprocess.run(
        [sys.executable, "-m", "reactag", "run", "job.yaml"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 3, done.stderr
    numbers = [int(line.strip('{"n:} ')) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert numbers == [number for number in range(1_000_000) if number not in bad]
    letters = [json.loads(line) for line in (tmp_path / "bad.jsonl").read_text().splitlines()]
    assert sorted((each["position"]["line"] - 2, each["raw"]) for each in letters) == list(bad.items())


@pytest.mark.parametrize(
    "step", [rt.extract("r", fields=FIELDS), rt.split("r"), rt.drop("x") | rt.split("r")]
)
@pytest.mark.parametrize(
    ("data", "number"),
    [
        (b"<a><r><n>&</n></r></a>", 1),
        (b"<a><r/><r/><r><n>&</n></r></a>", 3),
        (b"<a><r/><r>&</r></a>", 2),
        (b"<a><r/><r k='&'/></a>", 2),
        (b"<a><head>&</head><r/></a>", None),
    ],
)
def test_ill_formed_input_is_reported_with_the_number_of_its_record(step, data, number):
    with pytest.raises(InputError) as caught:
        list(rt.read(data) | step)
    assert caught.value.record == number


def test_an_ill_formed_record_counts_in_the_numbers_of_later_ones(file):
    data = b"<a><r>&</r><r>&</r><r><n>x</n></r></a>"
    _, letters = run(rt.read(data) | rt.extract("r", fields=FIELDS), file)
    assert [letter["position"]["record"] for letter in letters] == [None, None, 3]
