import codecs

import pytest

from reactag.reading import Reader, ReadOptions, parse
from tests.reading.driving import copy, refusal, write

pytestmark = pytest.mark.usefixtures("each_reader")


def document(label, text, codec):
    declaration = f'<?xml version="1.0" encoding="{label}"?>\n' if label else ""
    return f"{declaration}<a>{text}</a>".encode(codec)


@pytest.mark.parametrize(
    ("label", "text", "codec"),
    [
        ("ISO-8859-1", "Crème", "latin-1"),
        ("windows-1251", "Привет", "cp1251"),
        ("gb2312", "陶喆", "gbk"),
        ("Shift_JIS", "①表", "cp932"),
        ("x-sjis", "①表", "cp932"),
        ("EUC-KR", "똠", "cp949"),
        ("ISO-2022-JP", "日本", "iso2022_jp"),
        ("IBM500", "é[!]", "cp500"),
        ("utf8", "é", "utf-8"),
        *(
            (label, "é🙂", codec)
            for label in (None, "UTF-16")
            for codec in ("utf-16", "utf-16-le", "utf-16-be")
        ),
        *((None, "é🙂", codec) for codec in ("utf-32", "utf-32-le", "utf-32-be", "utf-8-sig")),
    ],
)
def test_an_honest_document_is_decoded_without_a_word(label, text, codec, capsys):
    assert copy(document(label, text, codec)) == f"<a>{text}</a>"
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("label", "codec"),
    [("utf-16", "utf-8"), ("ISO-8859-1", "utf-8-sig"), ("UTF-8", "utf-16"), ("what", "utf-16-be")],
)
def test_the_bytes_beat_the_declaration_with_a_warning(label, codec, capsys):
    data = document(label, "é", codec)
    assert copy(data) == "<a>é</a>"
    assert "declared encoding" in capsys.readouterr().err
    assert "declared encoding" in refusal(data, strict=True).message


def test_the_option_beats_everything():
    assert copy(document("UTF-8", "“5 €”", "cp1252"), encoding="windows-1252") == "<a>“5 €”</a>"
    assert copy(document("nonsense", "é", "utf-16-be"), encoding="utf-16") == "<a>é</a>"


def test_an_odd_number_of_nuls_may_pad_utf16():
    assert copy(document(None, "é", "utf-16") + b"\0" * 3) == "<a>é</a>"


def test_a_string_is_already_decoded():
    assert write(parse('<?xml version="1.0" encoding="koi8-r"?><a>é</a>')) == "<a>é</a>"


@pytest.mark.parametrize("repair", [False, True])
def test_each_of_several_documents_has_its_own_encoding(repair):
    parts = [("utf-8", "é", "utf-8-sig"), ("koi8-r", "ж", "koi8-r"), ("koi8-r", "я", "koi8-r")]
    parts += [("latin1", "é", "latin-1"), ("utf-8", "ж", "utf-8"), ("utf-8", "ü", "utf-8-sig")]
    data = b"\n".join(document(*part) for part in parts)
    assert copy(data, repair=repair) == "".join(f"<a>{text}</a>" for _, text, _ in parts)


@pytest.mark.parametrize(
    "data",
    [
        b"<a>\n<b/>\nCaf\xe9 noir</a>",
        b'<a>\n<b/>\n<c d="\xe9 noir"/></a>',
        b"<a>\n<b/>\n<![CDATA[\xe9 noir]]></a>",
        b'<?xml version="1.0" encoding="ascii"?>\n<a>\n\xc3\xa9</a>',
        b'<?xml version="1.0" encoding="shift_jis"?>\n<a>\n\x81 </a>',
        codecs.BOM_UTF16_LE + "<a>\n\n\ud800 </a>".encode("utf-16-le", "surrogatepass"),
    ],
)
def test_a_byte_that_the_encoding_forbids_is_placed_or_repaired(data):
    error = refusal(data)
    assert (error.line, "encoding:" in error.hint) == (3, True)
    assert "\ufffd" in copy(data, repair=True)


@pytest.mark.parametrize("label", ["klingon", "base64", "unicode_escape", "zlib"])
def test_an_unknown_encoding_is_named(label):
    error = refusal(document(label, "", "ascii"))
    assert label in error.message
    assert "encoding:" in error.hint


@pytest.mark.parametrize(
    ("label", "data", "text"),
    [
        ("Big5", b"\xf9\xd6\xa3\xe1", "碁€"),
        ("TIS-620", b"\xa1\x85", "ก…"),
        ("GB_2312-80", b"\xe9\x46", "镕"),
        ("windows-936", b"\x805\x81\x80", "€5亐"),
    ],
)
def test_what_windows_adds_to_a_character_set_is_read(label, data, text):
    assert copy(b'<?xml version="1.0" encoding="%s"?><a>%s</a>' % (label.encode(), data)) == f"<a>{text}</a>"


@pytest.mark.parametrize(
    ("data", "charset", "warning"),
    [
        ("<a>café</a>".encode("latin1"), "ISO-8859-1", None),
        ('<?xml version="1.0" encoding="latin1"?><a>café</a>'.encode("latin1"), "iso-8859-1", None),
        ('<?xml version="1.0" encoding="latin1"?><a>café</a>'.encode(), "utf-8", "overrides it"),
        (
            '<?xml version="1.0" encoding="utf-8"?><a>café</a>'.encode("cp1252"),
            "windows-1252",
            "overrides it",
        ),
        ("<a>café</a>".encode("utf-8-sig"), "latin1", "not that of the bytes"),
        ("<a>café</a>".encode("utf-16"), "utf-8", "not that of the bytes"),
        ('<?xml version="1.0" encoding="UTF-16"?><a>café</a>'.encode("utf-16-be"), "utf-16", None),
        ('<?xml version="1.0" encoding="latin1"?><a>café</a>'.encode("latin1"), "binary", "not known"),
    ],
)
def test_a_transport_s_charset_ranks_below_a_mark_and_above_the_declaration(data, charset, warning, capsys):
    reader = Reader(ReadOptions(strict=True))
    reader.begin("response", None, charset=charset)
    assert write([*reader.feed(data), *reader.finish()]) == "<a>café</a>"
    logged = capsys.readouterr().err
    assert warning in logged if warning else logged == ""


def test_the_option_overrides_a_transport_s_charset(capsys):
    reader = Reader(ReadOptions(encoding="utf-8"))
    reader.begin("response", None, charset="latin1")
    assert write([*reader.feed("<a>é</a>".encode()), *reader.finish()]) == "<a>é</a>"
    assert capsys.readouterr().err == ""
