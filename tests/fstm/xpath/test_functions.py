import random
import re

import pytest
from lxml import etree

from tests.fstm.harness import transform

DOCUMENT = """<r xml:lang="en-GB" xmlns:p="urn:p" n=" 12 " e=""
    ><a>1</a><a>2.5</a><p:b k="é">  x  y </p:b><c>1</c></r>"""


def value(expression):
    return etree.fromstring(transform(f"/r => <v>{{{expression}}}</v>", DOCUMENT)).text or ""


EXPRESSIONS = """
substring('12345', 1.5, 2.6); substring('12345', 0, 3); substring('12345', 0 div 0, 3)
substring('12345', -42, 1 div 0); substring('12345', -1 div 0, 1 div 0); substring('été', 2)
substring('12345', 6); substring-before('a/b', '/'); substring-before('ab', 'z')
substring-after('a/b/c', '/'); substring-after('ab', ''); translate('--aaa--', 'aba-', 'XYZ')
normalize-space(*[3]); string-length(*[3]/@k); string-length(); round(2.5); round(-2.5); round(-0.2)
floor(-1.5); ceiling(1.2); round(1 div 0); -5 mod 2; 5.5 mod -2; 1 div 0; -1 div 0; 0 div 0; 1 div 4; --3
2 * 3 + 4 div 8 - 1; number(@n); number(@e); number(@missing); number('1e3'); number('1.'); number('-.5')
number('+ 1'); number(true()); sum(a); sum(*); sum(nothing); count(@*); boolean(''); boolean('0')
boolean(0 div 0); not(z); concat(1, true(), a); name(*[3]); local-name(*[3]); namespace-uri(*[3])
name(nothing); name(); lang('en'); lang('EN-gb'); lang('e'); count(a[lang('en')]); a = c; a != a; c != c
a > c; a < c; a = 2.5; a = '2.50'; @n = 12; @n = '12'; @e = ''; @z = ''; @z != 'x'; @z = false()
a = true(); z < true(); true() > false(); '2' < '10'; 1 = true(); 'a' = true(); @n > a; 3 > 2 > 1
contains('abc', ''); contains('aab', 'ab'); starts-with('ab', 'abc'); string(1 = 1 or z and z)
string(a[last()]); string(a[position() != last()]); count(*[self::a or self::c]); string((a | c)[3])
count(//text())
"""


@pytest.mark.parametrize("expression", re.split("; |\n", EXPRESSIONS.strip()))
def test_xpath_means_what_it_does_in_libxml2(expression):
    assert value(expression) == etree.fromstring(DOCUMENT).xpath(f"string({expression})")


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("upper-case('straße')", "STRASSE"),
        ("lower-case('É')", "é"),
        ("ends-with('abc', 'bc')", "true"),
        ("ends-with('c', 'bc')", "false"),
        ("matches('Abc', '^a', 'i')", "true"),
        ("matches(@n, '^[0-9]{2}$')", "false"),
        (r"replace('2024-03', '(\d+)-(\d+)', '$2/$1 \$ $3')", "03/2024 $ "),
        ("replace('a.b', '.', '$', 'q')", "a$b"),
        ("string-join(a | c, ', ')", "1, 2.5, 1"),
        ("string-join(z, ', ')", ""),
        ("1 div 3", "0.3333333333333333"),
        ("1000000 * 1000000 * 1000000 * 1000", "1000000000000000000000"),
        ("1 div 10000000", "0.0000001"),
        ("number('12345678901234567.5')", "12345678901234568"),
    ],
)
def test_the_later_functions_work_and_numbers_are_written_in_full(expression, expected):
    assert value(expression) == expected


def test_functions_on_texts_can_be_nested_in_any_way():
    chance = random.Random(0)

    def number():
        return chance.choice(["0", "1", "2", "2.5", "4", "-1", "-1.5", "0 div 0", "1 div 0", "-1 div 0"])

    def text(depth):
        if depth == 0:
            return chance.choice(["''", "' '", "'é'", "' a  é€ b '", "@n", "*[3]", "string(1 = 1)", "12"])
        a, b = text(depth - 1), text(chance.randrange(depth))
        return chance.choice(
            [
                f"concat({a}, {b})",
                f"concat({b}, {a}, {chance.choice(['round', 'floor', 'ceiling'])}({number()}))",
                f"normalize-space({a})",
                f"substring({a}, {number()})",
                f"substring({a}, {number()}, {number()})",
                f"substring-before({a}, {text(0)})",
                f"substring-after({a}, {text(0)})",
            ]
        )

    for _ in range(10):
        expression = "concat(" + ", '|', ".join(text(3) for _ in range(30)) + ")"
        assert value(expression) == etree.fromstring(DOCUMENT).xpath(expression), expression
