import email.utils
import random
import time
from base64 import b64encode
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import pytest

import reactag as rt
from reactag.component.items import Letter
from reactag.steps.transform import times
from reactag.steps.transform.conversions import convert
from reactag.steps.transform.field_options import FieldOptions, notation_of
from tests.fstm.harness import stages, through


def value(text, type, **options):
    field = {"path": ".", "type": type, **options}
    (batch,) = through(stages(rt.extract("v", fields={"v": field})), f"<v>{text}</v>")
    return batch.values()[0]["v"]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "type", "options", "expected"),
    [
        ("2021-06-07-11:00", "date", {}, date(2021, 6, 7)),
        ("2021-06-07Z", "date", {}, date(2021, 6, 7)),
        ("20210607", "date", {}, date(2021, 6, 7)),
        ("2021-W23-1", "date", {}, date(2021, 6, 7)),
        ("2021-06-07", "datetime", {}, datetime(2021, 6, 7)),
        ("20210607T1030+0100", "datetime", {}, utc(2021, 6, 7, 9, 30)),
        ("2021-06-07 10:30:00,5 -01", "datetime", {}, utc(2021, 6, 7, 11, 30, 0, 500000)),
        ("2021-06-07-10:30:00", "datetime", {}, datetime(2021, 6, 7, 10, 30)),
        ("2021-12-31T24:00:00Z", "datetime", {}, utc(2022, 1, 1)),
        ("Tue, 01 Jul 2025 09:00:00 EDT", "datetime", {}, utc(2025, 7, 1, 13)),
        ("1 jul 99 9:00 -0000", "datetime", {}, utc(1999, 7, 1, 9)),
        ("1 July 2025 09:00:01 +0200 (CEST)", "datetime", {}, utc(2025, 7, 1, 7, 0, 1)),
        ("1701011012", "datetime", {"format": "epoch"}, utc(2023, 11, 26, 15, 3, 32)),
        ("-0.25", "datetime", {"format": "epoch"}, utc(1969, 12, 31, 23, 59, 59, 750000)),
        ("1701011012345", "date", {"format": ["epoch", "epoch_ms"]}, date(2023, 11, 26)),
        ("02/01/2024", "date", {"format": ["%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y"]}, date(2024, 1, 2)),
        ("2024 10:00 PST", "datetime", {"format": "%Y %H:%M %z"}, utc(2024, 1, 1, 18)),
        ("2024 10:00 +01:00", "datetime", {"format": "%Y %H:%M %Z"}, utc(2024, 1, 1, 9)),
        ("2024 10:00 +0100 (CET)", "datetime", {"format": "%Y %H:%M %z (%Z)"}, utc(2024, 1, 1, 9)),
        ("2024 03:00 PM", "datetime", {"format": "%Y %H:%M %p"}, datetime(2024, 1, 1, 15)),
        ("2024-01-02Z", "date", {"format": ["%d.%m.%Y", "iso8601"]}, date(2024, 1, 2)),
        ("1 Jul 2025 23:00 PDT", "date", {"format": "rfc822"}, date(2025, 7, 1)),
        ("", "datetime", {"format": "epoch", "default": 0}, utc(1970, 1, 1)),
        ("0x2bc", "int", {}, 700),
        ("-0XFF", "int", {}, -255),
        ("1,204.50", "decimal", {"thousands": ","}, Decimal("1204.50")),
        ("1\u202f204\u00a0000,5", "float", {"thousands": " ", "decimal_mark": ","}, 1204000.5),
        ("-1'204", "int", {"thousands": "'"}, -1204),
        ("1.204,5", "float", {"thousands": "."}, 1204.5),
        ("1.5", "decimal", {"scale": 2}, Decimal("1.50")),
        ("1.2300", "decimal", {"scale": 2, "precision": 3}, Decimal("1.23")),
        ("12e2", "decimal", {"precision": 4}, Decimal("1200")),
        ("", "decimal", {"scale": 2, "default": 0}, Decimal("0.00")),
        ("aGVs\n bG8=", "base64", {}, b"hello"),
        ("", "base64", {"default": b"\xff"}, b"\xff"),
        ("a &lt; <b k='1'>c</b><!--d-->", "inner_xml", {}, 'a &lt; <b k="1">c</b><!--d-->'),
        ("", "inner_xml", {}, ""),
    ],
)
def test_a_text_is_read_as_its_type(text, type, options, expected):
    assert repr(value(text, type, **options)) == repr(expected)


@pytest.mark.parametrize(
    ("text", "type", "options", "words"),
    [
        ("1701011012345", "datetime", {}, 'format: "epoch_ms"'),
        ("1701011012", "date", {}, 'format: "epoch"'),
        ("1701011012345", "datetime", {"format": "epoch"}, 'format: "epoch_ms"'),
        ("20240301120000", "datetime", {}, "%Y%m%d%H%M%S"),
        ("2021-06-09-05:00", "datetime", {}, "type: date`"),
        ("2021-06-09+05:00", "datetime", {}, "type: date`"),
        ("2021-06-09T10:30.5", "datetime", {}, "format"),
        ("2021-06-09T24:00:01", "datetime", {}, "no such day or time"),
        ("2021-06-09T10:00:00+01:75", "datetime", {}, "no such day or time"),
        ("Tue, 01 Jul 2025 09:00:00 IST", "datetime", {}, "replace(PATH, 'IST'"),
        ("Tue, 01 Jul 2025 09:00:00 GMT", "date", {}, "type: datetime"),
        ("01/02/2024", "date", {}, '`format: "%d/%m/%Y"` or `format: "%m/%d/%Y"`'),
        (
            "2024/03/01",
            "date",
            {"format": "%d.%m.%Y"},
            'it fits `format: "%Y/%m/%d"`; `format` can be a list',
        ),
        ("2024-03-01", "date", {"format": "%d.%m.%Y"}, 'it fits `format: "iso8601"`'),
        ("2023 366", "date", {"format": "%Y %j"}, "in the format `%Y %j`"),
        ("0.125", "decimal", {"decimal_mark": ","}, 'if it is 0.125, set `decimal_mark: "."`'),
        ("0,125", "decimal", {"thousands": ","}, 'if it is 0.125, set `decimal_mark: ","`'),
        (
            "1,204",
            "float",
            {},
            'if it is 1.204, set `decimal_mark: ","`; if it is 1204, set `thousands: ","`',
        ),
        ("1,204", "int", {}, 'hint: if it is 1204, set `thousands: ","`'),
        ("1 204,5", "float", {"decimal_mark": ","}, 'set `thousands: " "`'),
        ("1,20,400", "int", {"thousands": ","}, "type: str"),
        ("1234,567", "int", {"thousands": ","}, "type: decimal"),
        ("0x1f", "float", {}, "type: int"),
        ("1.234", "decimal", {"scale": 2}, "at least `scale: 3`"),
        ("100", "decimal", {"scale": 2, "precision": 4}, "at least `precision: 5`"),
        ("1e999999999", "decimal", {"scale": 2}, "38 digits"),
        ("aGVsbG8", "base64", {}, "not of type base64"),
        ("aQ==aQ==", "base64", {}, "not of type base64"),
        ("naninity", "float", {}, "not of type float"),
    ],
)
def test_a_near_miss_is_refused_with_a_hint_that_fits_it(text, type, options, words):
    with pytest.raises(rt.InputError) as caught:
        value(text, type, **options)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"thousands": ","}, "only a number has thousands"),
        ({"type": "int", "thousands": ",", "decimal_mark": ","}, "cannot be both"),
        ({"type": "int", "thousands": ".", "decimal_mark": "."}, "cannot be both"),
        ({"type": "float", "scale": 2}, "only a decimal has a scale"),
        ({"type": "decimal", "scale": 5, "precision": 4}, "cannot be more than"),
        ({"type": "decimal", "scale": 1, "default": "0.25"}, "with scale 1"),
        ({"type": "date", "format": []}, "empty"),
        ({"type": "date", "format": "YYYY-MM-DD"}, "no directive"),
    ],
)
def test_options_that_contradict_each_other_are_refused(options, words):
    with pytest.raises(rt.SpecError, match=words):
        stages(rt.extract("v", fields={"v": {"path": ".", **options}}))


def test_digits_past_the_microsecond_are_cut_and_counted(capsys):
    texts = ["10:00:00.1234567Z", "10:00:00.1234560Z", "10:00:00.123456789 UTC"]
    document = "".join(f"<v>2024-03-01T{text}</v>" for text in texts)
    step = rt.extract("v", fields={"at": {"path": ".", "type": "datetime"}})
    assert (
        list(rt.read(f"<r>{document}</r>".encode()) | step) == [{"at": utc(2024, 3, 1, 10, 0, 0, 123456)}] * 3
    )
    assert "`at` lost digits past the microsecond in 2 values" in capsys.readouterr().err


def test_the_machines_zone_changes_nothing(monkeypatch):
    monkeypatch.setenv("TZ", "IST-5:30")
    time.tzset()
    try:
        assert value("2024 EDT", "datetime", format="%Y %Z") == utc(2024, 1, 1, 4)
        assert value("0", "date", format="epoch") == date(1970, 1, 1)
        with pytest.raises(rt.InputError):
            value("2024 IST", "datetime", format="%Y %Z")
    finally:
        monkeypatch.undo()
        time.tzset()


def test_inner_markup_keeps_its_namespaces_and_is_null_if_nil():
    document = """<r xmlns="d" xmlns:t="u" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
        <v k="1">a<b xmlns:t="own" xmlns:xsi="x"><t:c/></b></v><v xsi:nil="true"/></r>"""
    step = rt.extract("v", fields={"v": {"path": ".", "type": "inner_xml"}})
    expected = 'a<b xmlns:t="own" xmlns:xsi="x" xmlns="d"><t:c/></b>'
    assert list(rt.read(document.encode()) | step) == [{"v": expected}, {"v": None}]


def moments(chance, count):
    for _ in range(count):
        zone = timezone(timedelta(minutes=15 * chance.randint(-48, 56)))
        start = datetime(chance.randint(1970, 2060), 1, 1, tzinfo=zone)
        yield start + timedelta(seconds=chance.randrange(366 * 86400), microseconds=chance.randrange(10**6))


def test_times_are_read_as_the_standard_library_reads_them():
    formats = [
        "%c",
        "%x %X",
        "%d%m%y%H%M%S",
        "%A %d. %B %Y %I:%M %p",
        "%Y-%j %f",
        "%G-W%V-%u",
        "%Y %U %a",
        "%Y%W%w",
    ]
    for moment in moments(random.Random(1), 200):
        assert times.read_datetime(moment.isoformat()) == (moment, False)
        assert times.read_datetime(email.utils.format_datetime(moment))[0] == moment.replace(microsecond=0)
        for format in [*formats, "%Y-%m-%dT%H:%M:%S.%f%z"]:
            text = moment.strftime(format)
            assert times.read_datetime(text, [format])[0] == datetime.strptime(text, format), (format, text)


NUMBERS = ["-1200.05000", "0.00012", "123456789.123456", "-0", "+007", "0.0", "999999999999999", "12.50"]
TIMES = [moment.isoformat() for moment in moments(random.Random(2), 50)]
TIMES += ["2023-04-30T23:59:59.120Z", "2000-02-29 00:00:00.123456700+14:00", "9999-12-31T23:00:00-01:00"]
TIMES += ["2100-03-01T00:10:00+00:30", "0100-01-01T00:00:00+01:00"]


def grouped(thousands, mark):
    texts = ["1,204.50", "-12,345,678", "999,000.1", "0,125", "1,000"]
    return [text.translate({ord(","): thousands, ord("."): mark}) for text in texts]


@pytest.mark.parametrize(
    ("options", "samples"),
    [
        ({"type": "int"}, NUMBERS),
        ({"type": "float"}, NUMBERS),
        ({"type": "decimal"}, NUMBERS),
        ({"type": "decimal", "scale": 2, "precision": 5}, NUMBERS),
        ({"type": "decimal", "scale": 3, "precision": 3}, NUMBERS),
        ({"type": "decimal", "scale": 0}, NUMBERS),
        ({"type": "int", "thousands": ","}, grouped(",", ".")),
        ({"type": "float", "decimal_mark": ","}, grouped(".", ",")),
        ({"type": "decimal", "thousands": " ", "decimal_mark": ",", "scale": 2}, grouped(" ", ",")),
        ({"type": "bool"}, ["true", "1", "false", "0"]),
        ({"type": "date"}, ["2024-02-29", "1900-02-28Z", "2000-02-29+14:00", "2023-12-31-05:30"]),
        ({"type": "datetime"}, TIMES),
        ({"type": "datetime", "format": "epoch"}, ["1701011012", "951782400", "253402300799", "0"]),
        ({"type": "datetime", "format": "epoch_ms"}, ["1701011012345", "253402300799999", "1000"]),
        ({"type": "base64"}, [b64encode(bytes(range(250, 250 - 23 * n, -23))).decode() for n in range(1, 9)]),
    ],
    ids=str,
)
def test_the_kernel_reads_values_exactly_as_python_does(options, samples, tmp_path):
    chance, notation = random.Random(str(options)), notation_of(FieldOptions(path=".", **options))

    def edited(text):
        for _ in range(chance.randint(0, 2)):
            at = chance.randrange(len(text))
            text = text[:at] + chance.choice(["", *"00123469.,-+:= ", text[at] * 3]) + text[at + 1 :] or "0"
        return text[: chance.choice([99, 99, 99, 19, 10, 3])].strip() or "0"

    def python(text):
        try:
            return convert(text, options["type"], notation)
        except ValueError:
            return None, False

    texts = [edited(chance.choice(samples)) for _ in range(1500)]
    good = [text for text in texts if python(text)[0]]
    bad = sorted(set(texts) - set(good))
    # Hints are slow to work out, so the faults are only counted.
    (stage,) = stages(rt.extract("v", fields={"v": {"path": ".", **options}}), dead_letters=tmp_path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("reactag.steps.transform.hints.complaint", lambda *_: ("", ""))
        items = through([stage], f"<r>{''.join(f'<v>{text}</v>' for text in good + bad)}</r>")
    lines = (
        b"".join(item.json_lines() for item in items if not isinstance(item, Letter)).decode().splitlines()
    )
    assert [line[5:-1].strip('"') for line in lines] == [python(text)[0] for text in good]
    assert len(good) > 100


@pytest.mark.parametrize(
    ("path", "options", "expected"),
    [
        ("sum(n)", {"type": "decimal", "decimal_mark": ","}, Decimal("1204.20")),
        ("n[1] + 1", {"type": "float", "decimal_mark": ","}, 1205.0),
        ("big + 0", {"type": "int"}, 9007199254740993),
        ("n[2] * 100", {"type": "int", "thousands": "."}, 20),
        (
            "round((n[2] div 3) * 100) div 100",
            {"type": "decimal", "decimal_mark": ",", "scale": 2},
            Decimal("0.07"),
        ),
        ("absent + 1", {"type": "decimal"}, None),
        ("sum(n)", {"type": "float", "thousands": ","}, "a value in the calculation is not a number"),
        ("big div 7000", {"type": "decimal", "scale": 2}, "`round((big div 7000) * 100) div 100`"),
    ],
)
def test_a_calculation_reads_its_operands_in_the_fields_notation(path, options, expected):
    try:
        found = value("<n>1.204</n><n>0,20</n><big>9007199254740993</big>", path=path, **options)
    except rt.InputError as error:
        assert expected in str(error)
    else:
        assert repr(found) == repr(expected)
