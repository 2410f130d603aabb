"""Going on past an ill-formed record."""

import gzip
from random import Random

import pytest

from reactag import log
from reactag.errors import InputError
from reactag.kernel.batch.batch import Kind
from reactag.limits import Limits
from reactag.reading import Reader, ReadOptions
from reactag.reading.recovery.raw_history import RawHistory
from reactag.steps.shared.record_test import RecordTest
from tests.reading import fuzzing
from tests.reading.driving import write
from tests.reading.test_properties import SEEDS

pytestmark = pytest.mark.usefixtures("each_reader")

GOOD = [
    b'<r id="%d"><t>text</t></r>',
    b'<r id="%d" note="a>b"/>',
    b'<r id="%d">\n<!-- <r> --><![CDATA[</r>]]><?p <r>?></r>',
    b'<r id="%d"><r>its own kind</r><feed/><feed></feed></r>',
]
BAD = [
    b'<r id="%d"><t>R&D</t></r>',
    b'<r id="%d"><t>&nbsp;</t></r>',
    b'<r id="%d"><t>\x07\n</t></r>',
    b'<r id="%d"><t>\0</t></r>',
    b'<r id="%d"><t>caf\xe9</t></r>',
    b'<r id="%d"><t>1 < 2</t></r>',
    b'<r id="%d"><t>open</r>',
    b'<r id="%d"><t>crossed</u></r>',
    b'<r id="%d">stray</t></r>',
    b'<r id="%d"><t>no end</t>',
    b'<r id="%d"><t>cut off',
    b'<r id="%d"><t a="cut',
    b'<r id="%d"><t>misspelt</t></rr>',
    b'<r id="%d"><t>unfinished</t></r',
    b'<r id="%d"><!-- open comment</r>',
    b'<r id="%d">&<r>its own kind</r><!-- </r> --></r>',
    b"<r id=%d><t/></r>",
    b'<r id="%d><t/></r>',
    b'<r id="%d" id="twice"/>',
    b'<r id="%d" t="a<b"/>',
    b'<r id="%d" t="R&D"/>',
    b'<r id="%d"><t><?xml version="1.0"?><pasted/></t></r>',
    b'<r id="%d"><t><!DOCTYPE html><html><br></html></t></r>',
]


@pytest.fixture(autouse=True)
def quiet(monkeypatch):
    monkeypatch.setattr(log, "warning", lambda *_, **__: None)


def read(pieces, pattern="r", limits=None, **options):
    """The batches and the rejections."""
    reader = Reader(ReadOptions(**options), limits or Limits(), RecordTest.of([pattern], {}))
    reader.begin("in.xml", None, history=RawHistory(0))
    pieces = [pieces] if isinstance(pieces, bytes) else pieces
    batches = [*(batch for piece in pieces for batch in reader.feed(piece)), *reader.finish()]
    return batches, list(reader.rejections)


def ids_and_lines(batches):
    return [
        (int(payload), line)
        for batch in batches
        for kind, name, payload, line, _ in batch
        if kind == Kind.ATTRIBUTE and batch.names[name].local == "id"
    ]


def check(forms, head, tail, cut):
    records = [form % number for number, form in enumerate(forms)]
    data = head + b"\n".join(records) + tail
    batches, rejections = read(cut(data))
    places = [(data.index(record), record) for record in records]
    lines = [1 + data.count(b"\n", 0, offset) for offset, _ in places]
    good = [number for number, form in enumerate(forms) if form in GOOD]
    assert ids_and_lines(batches) == [(number, lines[number]) for number in good], data
    assert [(each.clipping.offset, each.clipping.raw, each.line) for each in rejections] == [
        (*places[number], lines[number]) for number in range(len(forms)) if number not in good
    ], data
    write(batches)  # it refuses events that do not nest


@pytest.mark.parametrize("bad", BAD)
def test_exactly_the_broken_record_is_set_aside_wherever_it_stands(bad):
    for cut in (bytes, lambda data: [data[at : at + 1] for at in range(len(data))]):
        check([bad, GOOD[0], bad, bad, GOOD[1], bad], b"\xef\xbb\xbf<feed>\n", b"\n</feed>", cut)
        check([bad, GOOD[0], bad, GOOD[2]], b"", b"\n", cut)


def test_any_mixture_of_good_and_broken_records_is_told_apart():
    for seed in SEEDS[::3]:
        random = Random(seed)
        forms = [random.choice(BAD if random.random() < 0.3 else GOOD) for _ in range(12)]
        check(
            forms, b"<top>\n<feed>", b"</feed></top>", lambda data, random=random: fuzzing.cut(random, data)
        )


def test_random_damage_gives_events_that_nest_or_an_error():
    recovered = 0
    for seed in SEEDS:
        random = Random(seed)
        try:
            batches, rejections = read(
                fuzzing.cut(random, fuzzing.source(random)), random.choice(["/*", "b"])
            )
        except InputError:
            continue
        kinds = [kind for batch in batches for kind, *_ in batch]
        assert kinds.count(Kind.OPEN) == kinds.count(Kind.CLOSE)
        assert kinds.count(Kind.DOCUMENT) == kinds.count(Kind.END_DOCUMENT)
        recovered += bool(rejections)
    assert recovered > len(SEEDS) / 10


def test_a_missing_end_tag_is_found_long_before_the_parents_end(monkeypatch):
    monkeypatch.setattr("reactag.reading.recovery.recovery._LARGE", 10_000)
    forms = [BAD[9] if number % 500 == 7 else GOOD[0] for number in range(3000)]
    data = b"<feed>" + b"".join(form % number for number, form in enumerate(forms)) + b"</feed>"
    batches, rejections = read([data[at : at + 1000] for at in range(0, len(data), 1000)])
    assert [each.reason.message for each in rejections] == ["<r> has no end tag"] * 6
    assert len(ids_and_lines(batches)) == 2994


def test_a_large_record_that_holds_its_own_kind_is_not_taken_for_broken(monkeypatch):
    monkeypatch.setattr("reactag.reading.recovery.recovery._LARGE", 1000)
    data = b"<feed><r>" + b"<r>1</r>" * 2000 + b"</r></feed>"
    batches, rejections = read([data[at : at + 500] for at in range(0, len(data), 500)])
    assert (write(batches), rejections) == (data.decode(), [])


def test_records_of_several_names_follow_a_missing_end_tag():
    data = b"<dblp><a/><a></a><b/><a><t/><b>kept</b><a/></dblp>"
    batches, (rejection,) = read(data, "/dblp/*")
    assert rejection.clipping.raw == b"<a><t/>"
    assert write(batches) == "<dblp><a/><a/><b/><b>kept</b><a/></dblp>"


def test_entities_namespaces_and_encoding_hold_after_a_fault():
    head = '<!DOCTYPE f [<!ENTITY e "é">]><f xmlns="u&amp;" xmlns:p="v"><g k="1">'
    data = f'<?xml version="1.0" encoding="latin1"?>{head}<r>é&</r><r p:a="&e;"/></g></f>'.encode("latin-1")
    batches, (rejection,) = read(gzip.compress(data))
    assert write(batches).endswith('<f xmlns="u&amp;" xmlns:p="v"><g k="1"><r p:a="é"/></g></f>')
    clipping = rejection.clipping
    assert (clipping.before + clipping.raw + clipping.after).decode() == f"{head}<r>é&</r></g></f>"


def test_a_document_that_is_cut_off_by_the_next_is_one_letter():
    first, second = '<?xml version="1.0"?><d>é<e>'.encode(), '<?xml version="1.0" encoding="koi8-r"?><d>ж</d>'
    batches, (rejection,) = read(first + second.encode("koi8-r") + first + b"</e></d>", "/*")
    assert (write(batches), rejection.clipping.raw) == ("<d>ж</d><d>é<e/></d>", "<d>é<e>".encode())


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"<feed><r/><r><t>1", "truncated"),
        (b"<feed><r>&</r><r/>", "truncated"),
        (b"<feed><r><r/><r/>", "truncated"),
        (b"<feed><header>R&D</header><r/></feed>", "bare &"),
        (b"<feed><r/>R&D<r/></feed>", "bare &"),
        (gzip.compress(b"<feed><r><r/><r/></feed>")[:-14], "gzip"),
    ],
)
def test_a_fault_that_is_not_one_records_still_fails(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


def test_a_record_is_held_only_up_to_the_limit():
    with pytest.raises(InputError, match="limit `held`"):
        read([b"<r>", b"<t>text</t>" * 1000, b"</r>"], limits=Limits(held=10_000))


def test_the_history_gives_back_what_it_has_spilled_and_no_more(monkeypatch):
    monkeypatch.setattr("reactag.reading.recovery.raw_history._IN_MEMORY", 100)
    random, history, whole = Random(0), RawHistory(1000), b""
    for _ in range(300):
        whole += (piece := random.randbytes(random.randrange(150)))
        history.append(piece)
        start, end = sorted(random.randrange(max(len(whole) - 1200, 0), len(whole) + 9) for _ in range(2))
        assert history.read(start, end) == whole[max(start, len(whole) - 1000) : end]
