"""Framing, faults and repair."""

import pytest

from reactag.errors import InputError
from reactag.kernel.batch.batch import Kind
from reactag.limits import Limits
from reactag.reading import Reader
from tests.reading.driving import batches, copy, events, outcome, refusal, write

pytestmark = pytest.mark.usefixtures("each_reader")


def shape(data, step=None):
    return [
        (kind.name, name.written or payload, line)
        for kind, name, payload, line in events(batches(data, step))
    ]


@pytest.mark.parametrize(
    "xml",
    [
        '<a xmlns="u" xmlns:p="v" xmlns:q="v" p:k="1" q:l="2" xml:id="x"><q:b/><p:b xmlns=""><c/></p:b></a>',
        "<!--before--><?p d?><a><!-- <?xml version='1.0'?> <!DOCTYPE a> &#55357; --><?q?></a><!--after-->",
        '<!DOCTYPE a PUBLIC "p" "s" [\n<!-- it\'s ]> --><?p "]>?><!ENTITY e "]>">\n]>\n<a/>',
        '<a b="&#10;&#9;&quot;&gt;">&#13;]]&gt;!?#</a>',
    ],
)
def test_a_copy_keeps_everything(xml, capsys):
    assert copy(xml.encode()) == copy(xml.encode(), strict=True) == copy(xml.encode(), repair=True) == xml
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("step", [None, 1])
def test_a_text_is_one_event(step):
    data = b"<!DOCTYPE a [<!ENTITY e 'E'>]><a>" + b"x\r\n" * 200 + b"&e;&#65;<![CDATA[<\r\n]]>&amp;\r</a>"
    texts = [payload for kind, _, payload, _ in events(batches(data, step)) if kind == Kind.TEXT]
    assert texts == [b"x\n" * 200 + b"EA<\n&\n"]


@pytest.mark.parametrize("step", [None, 1])
def test_each_root_is_a_document_and_lines_run_on(step):
    prolog = b'<?xml version="1.0"?>\n<!DOCTYPE\na>\n'
    start = [("DOCUMENT", b"in.xml"), ("DOCTYPE", "a"), ("OPEN", "a"), ("CLOSE", b"")]
    seen = shape(prolog + b"<a\n/>\n" + prolog + b"<a/><!--c-->\n\0\0<b/>", step)
    assert [event[:2] for event in seen] == [
        *start, ("END_DOCUMENT", b""),
        *start, ("COMMENT", b"c"), ("END_DOCUMENT", b""),
        ("DOCUMENT", b"in.xml"), ("OPEN", "b"), ("CLOSE", b""), ("END_DOCUMENT", b""),
    ]  # fmt: skip
    assert [line for kind, _, line in seen if kind in ("DOCTYPE", "OPEN")] == [2, 4, 7, 9, 10]


@pytest.mark.parametrize(
    ("data", "xml", "warning"),
    [
        (b'\n <?xml version="1.0"?><a/>', "<a/>", "not at the very start"),
        (b'<!--c--><?xml version="1.0"?><a/>', "<!--c--><a/>", "not at the very start"),
        (b"<?xml encoding='utf-8' ?><a/>", "<a/>", "declaration is ill-formed"),
        (b"<a/>\n\0\0\0", "<a/>", "NULs"),
        (b"<a/><a/><a/>", "<a/><a/><a/>", "several root"),
        (
            b'<p:a q:b="1" b="2" r:b="3"><p:c/></p:a>',
            '<p:a q:b="1" b="2" r:b="3"><p:c/></p:a>',
            "never declared",
        ),
        (b'<a b="&#xD83D;&#xde42;">&#55357;&#56898;</a>', '<a b="🙂">🙂</a>', "surrogates"),
    ],
)
def test_what_can_mean_only_one_thing_gets_one_warning_unless_strict(data, xml, warning, capsys):
    assert write(batches(data)) == xml
    assert capsys.readouterr().err.count(warning) == 1
    assert copy(data) == xml
    assert refusal(data, strict=True).line


@pytest.mark.parametrize(
    ("data", "cause", "xml", "count"),
    [
        (b"\nlog & more\x07\n<a/>", "", "<a/>", "texts_outside_the_root=1"),
        (b"<a/>\n-- done", "text after", "<a/>", "texts_outside_the_root=1"),
        (
            b"<a>\nR&D &; & &#; &#xZ;</a>",
            "bare &",
            "<a>\nR&amp;D &amp;; &amp; &amp;#; &amp;#xZ;</a>",
            "ampersands=5",
        ),
        (b'<a\nb="?c=1&d=2&copy=3"/>', "bare &", '<a b="?c=1&amp;d=2&amp;copy=3"/>', "bare_ampersands=2"),
        (b"<a>\n&nbsp;&LT;&fjlig;</a>", "&nbsp;", "<a>\n\xa0&lt;fj</a>", "html_entities=3"),
        (b"<a>\n&nonesuch;</a>", "&nonesuch;", "<a>\n&amp;nonesuch;</a>", "bare_ampersands=1"),
        (b"<a>\n\x07<!--\x0c--></a>", "U+0007", "<a>\n\ufffd<!--\ufffd--></a>", "illegal_characters=2"),
        (b"<a>\n\0<![CDATA[\0]]></a>\0", "U+0000", "<a>\n\ufffd\ufffd</a>", "illegal_characters=2"),
        (b"<a>\n&#1;&#x110000;</a>", "U+0001", "<a>\n\ufffd\ufffd</a>", "illegal_characters=2"),
        (b"<a>\n&#55357;&#65;</a>", "U+D83D", "<a>\n\ufffdA</a>", "illegal_characters=1"),
        (b"<a>\n\xef\xbf\xbf</a>", "U+FFFF", "<a>\n\ufffd</a>", "illegal_characters=1"),
    ],
)
def test_what_needs_a_guess_is_an_error_unless_repaired_and_counted(data, cause, xml, count, capsys):
    error = refusal(data)
    assert (error.source, error.line) == ("in.xml", 2)
    assert cause in error.message
    assert "repair: true" in error.hint
    assert copy(data, repair=True) == xml
    assert count in capsys.readouterr().err


def test_repair_leaves_cdata_and_declared_entities_alone():
    data = b'<!DOCTYPE a [<!ENTITY nbsp "mine">]><a>&nbsp;<![CDATA[&nbsp; &]]>&eacute;</a>'
    assert copy(data, repair=True).endswith("<a>mine&amp;nbsp; &amp;é</a>")


@pytest.mark.parametrize(
    ("data", "cause", "line", "element"),
    [
        (b"", "empty", 1, None),
        (b"<!-- only -->\n", "before a root", 2, None),
        (b"<a/>\n<?xml version='1.0'?>", "before a root", 2, None),
        (b"<a>\n<b>x\ny", "ends before </a>", 3, "b"),
        (b"<a/>\n<b c='", "truncated", 2, None),
        (b"<a/>\n<", "truncated", 2, None),
        (b"<a/>\n<!-- -", "truncated", 2, None),
        (b"<!DOCTYPE a [", "inside the DOCTYPE", 1, None),
        (b"<a>\n<b>\n</a>", "</a> came where </b> was due", 3, "b"),
        (b"<a/>\n</a>", "no start tag", 2, None),
        (b"<a/></reactag.endless>", "no start tag", 1, None),
        (b"<a>\n<?xml version='1.0'?><a/>", "may be truncated", 2, "a"),
        (b"<a>\n<b c='1' c='2'/></a>", "redefined", 2, "a"),
        (b"<a xmlns:p='u' xmlns:q='u'>\n<b p:c='1' q:c='2'/></a>", "redefined", 2, "a"),
        (b"<a>\n<b c='1><d/></b></a>", "'<' not allowed", 2, "a"),
        (b"<a>\n]]></a>", "]]>", 2, "a"),
        (b"<a>" + b"<p:b/>" * 150 + b"\n&e;</a>", "&e; is not declared", 2, "a"),
    ],
)
def test_a_fault_has_its_cause_and_place(data, cause, line, element):
    error = refusal(data)
    assert cause in error.message
    assert (error.line, error.element) == (line, element)


@pytest.mark.parametrize("step", [None, 1])
def test_the_events_before_a_fault_come_first(step):
    seen, error = outcome(b"<a><b>1</b><b>R&D</b></a>", step)
    assert [kind.name for kind, *_ in seen] == ["DOCUMENT", "OPEN", "OPEN", "TEXT", "CLOSE", "OPEN"]
    assert "R&D" in error.text or step


def test_a_record_is_passed_on_with_its_last_byte():
    reader = Reader()
    reader.begin("socket", None, live=True)
    for piece in (b"<a/>", b'<?xml version="1.0"?><!DOCTYPE b [ ]><b>1</b>', b"\n<c><!----></c>"):
        kinds = [kind for byte in piece for batch in reader.feed(bytes([byte])) for kind, *_ in batch]
        assert kinds[-2:] == [Kind.CLOSE, Kind.END_DOCUMENT]
    assert list(reader.finish()) == []


def test_a_reader_goes_on_after_a_fault_or_an_abandoned_source():
    reader = Reader()
    with pytest.raises(InputError):
        list(batches(b"<a xmlns='u'><b></a>", reader=reader))
    reader.begin("left", None)
    list(reader.feed(b"<a xmlns='v'><![CDATA["))
    assert write(batches(b"<a/>", reader=reader)) == "<a/>"


def test_a_live_source_bounds_each_record_and_not_the_whole():
    reader = Reader(limits=Limits(message=100), is_record=lambda path: len(path) == 2)
    reader.begin("socket", None, live=True)
    for piece in (b"<stream>", *[b"<m>", b"x" * 80, b"</m>"] * 10, b"<m>"):
        list(reader.feed(piece))
    with pytest.raises(InputError, match="limit `message`"):
        list(reader.feed(b"x" * 150 + b"</m>"))


@pytest.mark.parametrize("piece", [b"<r", b"<!-- <r/>", b"<![CDATA[", b"<?p ", b"&am", b"&#5", b"<"])
def test_there_is_no_pause_inside_markup(piece):
    reader = Reader()
    reader.begin("in.xml", None)
    list(reader.feed(b"<a>" + piece))
    assert reader.pause() is None


def test_a_range_is_read_in_its_context_at_its_own_lines_and_offsets():
    reader = Reader()
    reader.begin("in.xml", None)
    list(reader.feed(b"<a xmlns='u'>"))
    reader.pause()
    reader.jump(line=50, offset=1000)
    (batch,) = reader.feed(b"<r>\n</r>\n]")
    assert [(line, offset) for kind, *_, line, offset in batch if kind != Kind.TEXT] == [
        (50, 1002),
        (51, 1008),
    ]
    pause = reader.pause()
    assert [payload for _, _, payload, _, _ in pause.batch] == [b"\n]"]
    assert (pause.opened, pause.line) == ([(("u", "a", ""), [("u", "", "")])], 52)


def test_an_error_never_quotes_an_earlier_source():
    reader = Reader()
    list(batches(b"<a>someone else's</a>", reader=reader))
    with pytest.raises(InputError) as caught:
        list(batches(b"<b></c>", reader=reader))
    assert "<b></c>".endswith(caught.value.text)
    with pytest.raises(RuntimeError, match="begin"):
        list(reader.feed(b"<d/>"))


def test_two_pauses_have_one_state_only_if_what_follows_would_be_read_alike():
    def state(data):
        reader = Reader()
        reader.begin("in.xml", None)
        list(reader.feed(data))
        return reader.pause().state

    assert state(b"<a xmlns='u'>") == state(b"<a xmlns='u'>\n<r/>text")
    others = [
        b"<a>",
        b"<a><r>",
        b"<a xmlns='u'>",
        b"<!DOCTYPE a><a>",
        b"<?xml version='1.0' encoding='l1'?><a>",
    ]
    assert len({repr(state(each)) for each in others}) == len(others)
    assert state("<a>".encode("utf-16")) is None


def test_a_fault_of_the_transport_is_given_the_place_reached():
    reader = Reader()
    reader.begin("in.xml", None)
    list(reader.feed(b"<a>\n<b>"))
    with pytest.raises(InputError, match=r"in\.xml, line 2, in <b>: cut off"):
        list(reader.abort(InputError("cut off")))


@pytest.mark.parametrize(
    "banner", [b"From: <ann@example.org>\r\n", b"a < b && c[[0]]> <https://example.org/>\r", b"<1> \0\n"]
)
def test_repair_skips_a_banner_that_has_the_signs_of_markup(banner, capsys):
    assert copy(banner + b'<?xml version="1.0"?><a/>', repair=True) == "<a/>"
    assert copy(banner + b"<a\nb='1'/>", repair=True) == '<a b="1"/>'
    assert "texts_outside_the_root=1\n" in capsys.readouterr().err
    assert refusal(banner + b"<a></b>", repair=True).line == 2


def test_references_in_a_dtd_s_values_are_mended_as_in_text(capsys):
    pair = b'<!DOCTYPE a [<!ENTITY e "&#55357;&#56898;">]><a>&e;</a>'
    assert copy(pair).endswith("<a>🙂</a>")
    data = (
        b'<!DOCTYPE a [<!ENTITY e "R&D&nbsp;&#1;&copy;"><!ENTITY copy "(c)"><!-- "&" -->'
        b'<!ATTLIST a b CDATA "Q&A"><!ENTITY far SYSTEM "x?a&b">]><a>&e;</a>'
    )
    assert copy(data, repair=True).endswith('"x?a&b">]>\n<a b="Q&amp;A">R&amp;D\xa0\ufffd(c)</a>')
    assert "illegal_characters=1 bare_ampersands=2 html_entities=1" in capsys.readouterr().err


@pytest.mark.parametrize("markup", [b"<![CDATA[\nx\x01]]>", b"<!--\nx\x01-->", b"<?p \nx\x01?>"])
def test_an_illegal_character_in_any_section_points_to_repair(markup):
    error = refusal(b"<a>" + markup + b"</a>")
    assert (error.line, "not allowed" in error.message, "repair" in error.hint) == (2, True, True)


def test_a_bare_less_than_sign_is_named():
    assert refusal(b"<a>1 < 2</a>").message == "a bare < starts no tag"


@pytest.mark.parametrize("end", [b"\r", b"\r\n"])
@pytest.mark.parametrize("step", [None, 1, 7])
def test_any_end_of_line_gives_the_same_text_and_lines(end, step):
    data = b'<?xml version="1.0"?>\n<!DOCTYPE a [\n]>\n<a\nb="\n">\n\n<!--\n--><![CDATA[\n]]>]\n<b/></a>\n'

    def seen(data):
        return list(events(batches(data * 3, step)))

    assert seen(data.replace(b"\n", end)) == seen(data)


@pytest.mark.parametrize("repair", [False, True])
def test_a_document_that_declares_xml_1_1_may_refer_to_control_characters(repair):
    content = b'<a b="&#1;">&#x1B;[31m&#10;<![CDATA[&#2;]]></a>'
    for step in (None, 1):
        seen, error = outcome(b'<?xml version="1.1"?>' + content, step, repair=repair)
        assert (error, [payload for *_, payload, _ in seen[2:4]]) == (None, [b"\x01", b"\x1b[31m\n&#2;"])


@pytest.mark.parametrize(
    "data",
    [
        b'<?xml version="1.1"?><a>&#0;</a>',
        b'<?xml version="1.1"?><a>\x1b</a>',
        b'<?xml version="1.1"?><a/><?xml version="1.0"?><a>&#1;</a>',
    ],
)
def test_xml_1_1_allows_no_more_than_that(data):
    assert "not allowed in XML" in refusal(data).message


@pytest.mark.parametrize(
    ("data", "text"),
    [
        (b"<a>\n<b>R&D &mdash; budget</b><c/></a>", "<b>R&D &mdash; budget</b>"),
        (b"<a>" + b"x" * 99 + b"\x07" + b"y" * 99 + b"</a>", "x" * 40 + "\\x07" + "y" * 39),
        (b"<a>\r\n<b>1</c>\r\n</a>", "<b>1</c>"),
        (b"\n\nsome words here\nand more<a/>", "'some words here'"),
    ],
)
def test_the_excerpt_does_not_depend_on_the_cuts(data, text):
    assert {outcome(data, step)[1].text for step in (None, 1, 2, 5, 64)} == {text}


@pytest.mark.parametrize(
    ("data", "hint"),
    [
        (b"id,name\n1,Ann\n2,Bo\n", "looks like CSV"),
        (b'id;note\r\n1;"a;b"\r\n2;<b>c</b>\r\n', "looks like CSV"),
        ("id\tname\n1\tAnn\n".encode("utf-16"), "looks like CSV"),
        (b'{"body": "<a/>"}', "looks like JSON"),
        (b'\xef\xbb\xbf[\n  {"a": 1}]', "looks like JSON"),
        (b"PAR1\x15\x04\x00\xff", "looks like Parquet"),
        (b"\x89PNG\r\n", "looks like an image"),
        (b"Not Found\n", "has no tags"),
    ],
)
def test_another_format_is_named_and_not_told_to_try_repair(data, hint):
    assert hint in refusal(data).hint


def test_a_log_line_before_the_xml_is_not_taken_for_another_format():
    for banner in (b"[INFO] started, at last\n", b"[12:00:01] reply:\n", b"Date: Tue, 1 Jul\nServer: x\n\n"):
        assert "repair: true" in refusal(banner + b"<a/>").hint
