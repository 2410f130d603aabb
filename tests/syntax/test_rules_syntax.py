import codecs

import pytest

from reactag.errors import SpecError
from reactag.syntax.rules import parse_rules
from reactag.syntax.source import Source
from tests.fstm.harness import transform

DOCUMENT = "<a><div>6</div><in>x</in><é/></a>"


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        (
            "a =>\n  # why\n  <b>\n    {in}\n\n    {é} {é}\n</b>  # done\n# more\n",
            "<b><in>x</in><é/> <é/></b>",
        ),
        ("a => <b>#1 {{x}} &lt;&#233;&#x41;</b> # not this", "<b>#1 {x} &lt;éA</b>"),
        ("""a => <b k="{concat("}", '"')}{{" l='a\n b'/>""", '<b k="}&quot;{" l="a  b"/>'),
        ("a => <b>{div div 2} {div*div} {count(*) * 2}</b>", "<b>3 36 6</b>"),
        ("a => <b>{in in in}</b>\nin in in => ok", "<b>ok</b>"),
        ("a[in = '=> #'] => ()\nx |\n  a => <b><!-- c --><![CDATA[<{]]></b>", "<b><!-- c -->&lt;{</b>"),
        ("a => <n:b/>\nnamespace n = 'u#'  # declared last", '<n:b xmlns:n="u#"/>'),
        ("namespace => ()\n/ => <b>()</b>", "<b>()</b>"),
        ("\ufeff\r\n  \r\na => <b>\r\n  {é}\r\n  </b>\r\n", "<b><é/></b>"),
        ("\n    a => <b>{é}</b>\n    é => <c/>\n", "<b><c/></b>"),
        ("", DOCUMENT),
    ],
)
def test_rules_are_read_as_they_are_laid_out(rules, expected):
    assert transform(rules, DOCUMENT) == expected


@pytest.mark.parametrize(
    ("rules", "line", "column", "words"),
    [
        ("a => ()\nb", 2, 2, "expected `=>`"),
        ("a =>", 1, 3, "has no template"),
        ("a => <b>\nc => ()", 1, 9, "expected an end tag"),
        ("a => <b>\n  </c>", 2, 3, "`</c>` does not close `<b>`, on line 1"),
        ("a => <b x=1/>", 1, 11, "a value in quotes"),
        ('a => <b x="" x=""/>', 1, 14, "given twice"),
        ("a => <b>{c d}</b>", 1, 12, "expected an operator"),
        ("a => <b>{c</b>", 1, 9, "brace"),
        ("a[ => ()", 1, 4, "expected a name or a value"),
        ("a => <b>R&D</b>", 1, 10, "&amp;"),
        ("a => <b>&#0;</b>", 1, 9, "no character of XML"),
        ("a => <1b/>", 1, 7, "not a name"),
        ("a => <p:b/>", 1, 7, "prefix `p` is not declared"),
        ("a => {$x}", 1, 7, "no variables"),
        ("a => ()\n  b => ()", 2, 5, "starts in column 0"),
        ("namespace p = 'u'\nnamespace p = 'v'", 2, 1, "already declared"),
    ],
)
def test_a_syntax_error_has_its_line_column_and_cause(rules, line, column, words):
    with pytest.raises(SpecError) as caught:
        parse_rules(Source(rules), {})
    assert (caught.value.line, caught.value.column) == (line, column)
    assert words in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "f").write_bytes(codecs.encode("a => é\r\nb => ()\r\n", encoding))
    assert Source.read(tmp_path / "f").text == "a => é\nb => ()\n"


def test_a_file_in_a_code_page_is_refused_with_its_line(tmp_path):
    (tmp_path / "f").write_bytes("a => ()\nb => é".encode("cp1252"))
    with pytest.raises(SpecError, match="f:2: byte 0xE9 is not UTF-8"):
        Source.read(tmp_path / "f")
