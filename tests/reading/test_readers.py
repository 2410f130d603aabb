"""Every reader gives the same events, places, warnings, dead letters and errors, however the bytes are cut.

REACTAG_FUZZ multiplies the number of random cases.
"""

import bz2
import json
import os
import subprocess
import sys
from random import Random

import pytest

from reactag.errors import Error
from reactag.kernel.batch.batch import Kind
from reactag.kernel.tokenize.recorder import Drop
from reactag.kernel.tokenize.tokenizer import INSTRUCTION_SETS
from reactag.limits import Limits
from reactag.reading import Reader, ReadOptions, parse
from reactag.reading.parsing.fallback import Fallback
from tests.reading import fuzzing, rich_documents
from tests.reading.comparing import READERS, assert_all_agree, observe
from tests.reading.driving import batches, write

DTD = "<!DOCTYPE a [{}]>".format
LONG = "n" * 70

# The scanner takes all of each of these by itself. A copy is the same as the input unless another is given.
ORDINARY = [
    ("<a>x</a >", "<a>x</a>"),
    (f'<{LONG} {LONG}="1"><{LONG}/>é中🙂</{LONG}>', None),
    ("<é 中 = '\"'\r\n/>", '<é 中="&quot;"/>'),
    ('<a b="1\r\n2\t3\n&#10;&lt;">1\r\n2\r3]]&gt;]</a>', '<a b="1 2 3 &#10;&lt;">1\n2\n3]]&gt;]</a>'),
    ('<p:a p:k="1" xml:id="x" xmlns:p="u"/>', '<p:a xmlns:p="u" p:k="1" xml:id="x"/>'),
    ('<a xmlns="u k=\'1\'" l="2"/>', None),
    ('<a xmlns="u"><a xmlns="v"><a xmlns=""/></a><a/></a>', None),
    ("<!--1--><?p?><a><!-- - --><?xml-p ? ?><![CDATA[<]]]></a>",
     "<!--1--><?p?><a><!-- - --><?xml-p ? ?>&lt;]</a>"),
    (DTD('<!ENTITY e "1&f;"><!ENTITY f "&#9;&#38;#9;">') + '<a b="&e;">&e;</a>', '<a b="1 &#9;">1\t\t</a>'),
    (DTD('<!ENTITY e "<b>&f;</b>"><!ENTITY f "1">') + "<a>0&e;&e;2</a>", "<a>0<b>1</b><b>1</b>2</a>"),
    (DTD('<!ENTITY % e "no"><!ENTITY e "yes"><!ENTITY e "no">') + "<a>&e;</a>", "<a>yes</a>"),
    (DTD('<!ATTLIST a b NMTOKENS #IMPLIED c CDATA " 1">') + '<a b=" x  y "/>', '<a b="x y" c=" 1"/>'),
    (DTD('<!ATTLIST a xmlns:p CDATA "u" p:c CDATA "1">') + "<a><p:b/></a>",
     '<a xmlns:p="u" p:c="1"><p:b/></a>'),
]  # fmt: skip

# The scanner must leave each of these to libxml2, whose verdict has these words.
FAULTY = [
    (b"<a>\xc0\x80</a>", "not valid"), (b"<a>\xe0\x9f\xbf</a>", "not valid"),
    (b"<a>\xed\xa0\x80</a>", "not valid"), (b"<a>\xf4\x90\x80\x80</a>", "not valid"),
    (b"<a>\xc3</a>", "not valid"), (b"<a>\xef\xbf\xbe</a>", "U+FFFE"),
    (b"<a b='\x01'/>", "not allowed"), (b"<a>&#0;</a>", "U+0000"), (b"<a>&#x1b;</a>", "U+001B"),
    (b"<a>]]></a>", "]]>"), (b"<a><!-- -- --></a>", "hyphen"), (b"<a><?XML?></a>", "name"),
    (b"<1/>", "bare <"), (b"<a\xc3\x97/>", "ill-formed"), (b"<a b='1'c='2'/>", "ill-formed"),
    (b"<a b/>", "value"), (b"<a b='<'/>", "'<'"), (b"<a b='' b=''/>", "redefined"),
    (b"<a></ab>", "mismatched"),
    (b"<a xmlns:p='u' xmlns:q='u' p:b='' q:b=''/>", "redefined"), (b"<a xmlns='u' xmlns='u'/>", "redefined"),
    (b"<!DOCTYPE a [<!ENTITY e '<b>'>]><a>&e;</b></a>", "ill-formed"),
    (b"<!DOCTYPE a [<!ENTITY e '&e;'>]><a>&e;</a>", "loop"),
    (b"<!DOCTYPE a [<!ENTITY e '<b/>'>]><a b='&e;'/>", "'<'"),
    (b"<!DOCTYPE a [<!ENTITY % e 'x'>]><a>&e;</a>", "not declared"),
]  # fmt: skip


@pytest.fixture
def left(monkeypatch):
    """The tokens that libxml2 is given."""
    tokens, parse = [], Fallback.parse
    monkeypatch.setattr(
        Fallback, "parse", lambda self, token, *rest: tokens.append(token) or parse(self, token, *rest)
    )
    return tokens


@pytest.mark.parametrize(("xml", "expected"), ORDINARY)
def test_the_scanner_takes_ordinary_xml_alone_at_any_place_in_a_block(xml, expected, left, monkeypatch):
    for instruction_set in INSTRUCTION_SETS:
        monkeypatch.setenv("REACTAG_READER", instruction_set)
        for step in (None, 1, 7):
            assert write(batches(xml.encode() + b" " * 600, step)).rpartition("]>\n")[2] == (expected or xml)
    assert left == []
    assert assert_all_agree(Random(0), xml.encode())["error"] is None


@pytest.mark.parametrize(("data", "words"), FAULTY)
def test_libxml2_gives_the_verdict_on_a_fault(data, words):
    assert words in assert_all_agree(Random(0), data)["error"]


@pytest.mark.parametrize(
    "character", [b"\xc3\xa9", b"\xe0\xa0\x80", b"\xed\xa0\x80", b"\xef\xbf\xbf", b"]]>", b"\r\n"]
)
def test_a_character_is_judged_alike_at_each_place_in_a_block(character):
    for place in range(28, 36):
        assert_all_agree(Random(place), b"<a>%s%s</a>" % (b"x" * place, character * 2))


def test_the_scanner_takes_over_again_after_what_it_leaves(left):
    data = b'<a xmlns:p="u"><p:b><c:d:e/>1</p:b><q:f/><q:f/><p:g/></a>'
    assert write(batches(data)) == data.decode()
    assert left == [b"<c:d:e/>", b"<q:f/>"]  # an undeclared prefix is warned of once


class Hashed:
    """A projection that drops events by a rule with no meaning."""

    def element(self, state, name):
        number = (state * 5 + len(name.written) + len(name.uri)) % 11
        return number, number * 3 % 8

    def attribute(self, state, name):
        return (state + len(name.local)) % 2 == 0


MODES = [
    {}, {}, {}, {"strict": True}, {"repair": True}, {"cdata": True}, {"projection": Hashed()},
    {"is_record": lambda path: len(path) == 2}, {"limits": Limits(text=60, depth=3)},
]  # fmt: skip


def test_all_readers_agree_on_random_documents():
    sound, seeds = 0, range(250 * int(os.environ.get("REACTAG_FUZZ", 1)))
    for seed in seeds:
        random = Random(seed)
        data = (rich_documents if seed % 3 else fuzzing).source(random)
        readers = ("libxml2", random.choice(INSTRUCTION_SETS))
        sound += assert_all_agree(random, data, readers=readers, **random.choice(MODES))["error"] is None
    assert len(seeds) / 4 < sound < len(seeds) * 3 / 4


@pytest.mark.parametrize(
    "readers",
    [READERS[:2], pytest.param(READERS, marks=[pytest.mark.slow, pytest.mark.timeout(1800)])],
    ids=["two", "all"],
)
def test_all_readers_agree_on_the_w3c_suite(suite, readers):
    cases = [json.loads(line) for line in (suite / "catalogue.jsonl").read_text().splitlines()]
    for number, case in enumerate(cases if readers == READERS else cases[::15]):
        path = suite / case["input"]
        for strict in (False, True):
            options = {"folder": path.parent, "strict": strict, "external_entities": True}
            assert_all_agree(Random(number), path.read_bytes(), path, readers, **options)


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("folder", ["corpus", "acceptance/input"])
def test_all_readers_agree_on_the_shared_files(shared, folder):
    others = (".tsv", ".md", ".dtd", ".ent", ".mod", ".yaml", ".jsonl", ".error", ".tar.gz", "about")
    paths = [
        path for path in (shared / folder).rglob("*") if path.is_file() and not path.name.endswith(others)
    ]
    assert len(paths) > 30
    for number, path in enumerate(sorted(paths)):
        data = path.read_bytes()
        assert_all_agree(
            Random(number), bz2.decompress(data) if path.suffix == ".bz2" else data, path, folder=path.parent
        )


def test_a_projection_drops_only_what_it_is_asked_to(each_reader):
    class Titles:
        def element(self, state, name):
            return (
                (0, 0)
                if name.local == "title"
                else (2, Drop.TEXT | Drop.ASIDES | Drop.TAGS * (name.local != "book"))
            )

        def attribute(self, state, name):
            return name.local == "id"

    data = b'<r> <book id="1" n="2">x<!--c--><s><title n="3">T<i>!</i></title></s></book> </r>'
    reader = Reader(projection=Titles())
    assert write(batches(data, reader=reader)) == '<r><book id="1"><title n="3">T<i>!</i></title></book></r>'
    assert "mismatched" in observe(each_reader, [b"<r><s><t></s></r>"], projection=Titles())["error"]


@pytest.mark.parametrize("step", [None, 1])
def test_cdata_sections_are_marked_when_asked_for(each_reader, step):
    def texts(**options):
        found = batches(b"<a>1<![CDATA[2]]><![CDATA[]]><![CDATA[3]]>4<![CDATA[]]>5</a>", step, **options)
        return [(name, text) for batch in found for kind, name, text, *_ in batch if kind == Kind.TEXT]

    assert texts(cdata=True) == [(0, b"1"), (1, b"2"), (1, b"3"), (0, b"45")]
    assert texts() == [(0, b"12345")]


def test_a_reader_that_reads_whole_messages_is_fit_for_the_next_after_any(capsys):
    reader = Reader()
    messages = [b"<a xmlns='u'><b>", b'<?xml version="1.0"?><b/>', b"<p:a/>", b"<p:a/>", b"<a/><a/>", b"<b/>"]
    for data in messages * 2:
        try:
            copied = write(reader.read_whole(data))
        except Error as error:
            copied = str(error)
        assert copied == {
            messages[0]: "<input>, line 1, in <b>: the input ends before </a>: it is truncated",
            messages[1]: "<b/>",
        }.get(data, data.decode())
    assert capsys.readouterr().err.count("never declared") == 4


def test_a_plain_file_is_read_without_importing_lxml():
    script = """
import sys
from reactag.reading import Reader
reader = Reader()
reader.begin("in.xml", None)
for byte in '<?xml version="1.0" encoding="latin1"?><a xmlns="u">é]\\r\\n&amp;</a>\\r'.encode("latin1"):
    list(reader.feed(bytes([byte])))
list(reader.finish())
print("lxml" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


def test_a_reader_that_this_machine_lacks_is_refused(monkeypatch):
    monkeypatch.setenv("REACTAG_READER", "avx9")
    with pytest.raises(Error, match=r"'avx9', but the readers on this machine are .*scalar, libxml2"):
        Reader()


@pytest.mark.parametrize(("name", "tokens"), [("native", []), ("portable", [b"<a/>"])])
def test_the_first_release_s_names_for_readers_still_work(name, tokens, left, monkeypatch):
    monkeypatch.setenv("REACTAG_READER", name)
    parse(b"<a/>", ReadOptions())
    assert left == tokens


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'<?xml encoding="latin1"?>\xe9\r\n<b k="&t;">&t;</b>]', None),
        (b"", None),
        (b"<b>", "ill-formed"),
        (b"\x01", "not allowed"),
        (b"<?xml version='1.0'?>x", "ill-formed"),
        (b"&e;", "loop"),
        (b"<b k='&e;'/>", "ill-formed"),
    ],
)
def test_libxml2_finds_an_external_entity_and_the_scanner_reads_it(content, words, tmp_path, left):
    (tmp_path / "e.xml").write_bytes(content)
    data = b'<!DOCTYPE a [<!ENTITY e SYSTEM "e.xml"><!ENTITY t "1">]><a>&e;\n&e;</a>'
    options = {"folder": tmp_path, "external_entities": True}
    observe("scanner", data, **options)
    assert words or left == []
    error = assert_all_agree(Random(0), data, **options)["error"]
    assert words in error if words else error is None
