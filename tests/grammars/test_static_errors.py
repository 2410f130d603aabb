import pytest

from reactag.errors import SpecError
from tests.grammars.running import stage_of

A = "\na ::= <a/>"

# Each grammar has a § where the caret belongs.
ERRORS = [
    ("§", "the grammar has no rule"),
    ("§# nothing", "the grammar has no rule"),
    ("r§", "`::=` is missing"),
    ("r §<r/>", "expected `::=`"),
    ("r ::= §<r> a" + A, "this <r> is never closed"),
    ("r ::= §<r>\na </r>", "must be indented"),
    ("r ::= <r> §(a </r>", "this `(` is never closed"),
    ("r ::= <r/> §)", "closes nothing"),
    ("r ::= <r> §</s>", "expected </r>"),
    ("r ::= <r/>\n  §s ::= <s/>", "must start at the beginning of its line"),
    ('r ::= <r k=§"v"/>', "write a guard"),
    ("r ::= <r> a§, a </r>", "only space between them"),
    ("r ::= <r> s (§1) </r>\ns(x) ::= <s/>", "no space before its `(`"),
    ("§<!ELEMENT r EMPTY>", "to use a DTD"),
    ('r ::= <r/> { §"a": 1 }', "a dictionary needs braces of its own"),
    ("r ::= <r/> do { §out.begin('a') }", "`out` has no method `begin`"),
    ("buffer b\nr ::= <r/> do { §b.append('a') }", "`b` has no method `append`"),
    ("r ::= <r> §x={ y } y={ x } </r> { x }", "`x` needs `y` needs `x`"),
    ("r ::= <r> §state=TEXT </r>", "`state` is a reserved word"),
    ("r ::= <r> §copy=TEXT </r>", "`copy` is a reserved word"),
    ("r ::= <r> §class=TEXT </r>", "cannot be the name of a Python variable"),
    ("r ::= <r/> §{ 1", "this `{` is never closed"),
    ("r ::= <r/> { §1 + }", "not valid Python"),
    ("r ::= <r/> {§ }", "expression is missing"),
    ("r ::= <r/> do {\n  x = 1\n  §y = = 2\n }", "not valid Python"),
    ("§r ::= <r/> do { break }", "'break' outside loop"),
    ("r ::= <r/> do {§ yield 1 }", "`yield` has no meaning"),
    ("r ::= <r/> {§ a = 1; print(a) }", "not of the form `name = expression`"),
    ("r ::= <r/> {§ a = 1; a = 2 }", "give `a` twice"),
    ("python {\n  §import no_such_module\n}\nr ::= <r/>", "ModuleNotFoundError"),
    ("state n = 0\nbuffer §n\nr ::= <r/>", "taken already"),
    ("state n = §m\nr ::= <r/>", "`m` is not known"),
    ('namespace p = "a"\nnamespace §p = "b"\nr ::= <r/>', "declared twice"),
    ("§r(x) ::= <r/>", "can have no parameters"),
    ("r ::= s(1)\ns(x) ::= <a/>\n§s(y) ::= <b/>", "other parameters on line 2"),
    ("r ::= <r> §itme </r>\nitem ::= <i/>", "did you mean `item`?"),
    ("r ::= <r> §s (a) </r>\ns(x) ::= <s/>" + A, "`s` takes (x), but gets 0"),
    ("r ::= s§(x=1)\ns(x) ::= <s/>", "with no names"),
    ("r ::= <r total/> { §totl }", "did you mean `total`?"),
    ("r ::= <r> (w=a | <b/>) </r> { §w }" + A, "`w` is not bound on every path"),
    ("r ::= <r> (w=a)? </r> { §w }" + A, "under a `?`"),
    ("r ::= <r> (w=a)* </r> { §w }" + A, "fresh in each repetition"),
    ("r ::= <r> { §w } (w=a | <b/>) </r>" + A, "`w` is not bound on every path"),
    ("r ::= <r> b=p </r> { §b.widht }\np ::= <p/> { width = 1 }", "`b` has no attribute `widht`"),
    ("r ::= <r/> do { §n += 1 }", "state n = 0"),
    ("state n = 0\nr ::= <r n/> do { §n += 1 }", "both a binding"),
    ("buffer b\nr ::= <r/> do { §b = 1 }", "`b` is a buffer"),
    ("r ::= §copy(b) <r/>", "there is no buffer `b`"),
    ("r ::= <r/> { §emit(1) }", "only an effect may use `emit`"),
    ("state n = 0\npython {\n def f(): return n\n}\nr ::= <r/> { §f() }", "through `f`"),
    ("r ::= copy <r/> do { §emit(1) }", "either events or records"),
    ("r ::= <r> a* §a </r>" + A, "cannot be decided: <r><a>"),
    ("r ::= <r> <h/> (x | §y) </r>\nx ::= a <b/>\ny ::= a <c/>" + A, "<r><h>...</h><a>"),
    ("r ::= <r> a </r> | §<r> <b/> </r>" + A, "either of two places"),
    ("r ::= <r> <*/>* §a </r>" + A, "either of two places"),
    ("r ::= <r> ANY* §ANY </r>", "a node could belong"),
    ("r ::= <r> (TEXT | a)* §TEXT </r>" + A, "text could belong"),
    ("r ::= <r> s </r>\ns ::= a s §a | ()" + A, "either of two places"),
    ("r ::= <r> (a { 1 } | §a { 2 }) </r>" + A, "takes the same input"),
    ("r ::= <r> ((a do { emit(1) })*)§* </r>" + A, "not strongly one-unambiguous"),
    ("r ::= <r> (a?)§* do { emit(1) } </r>" + A, "not strongly one-unambiguous"),
    ("r ::= <r> (a? { 1 } | <b/>§? { 2 }) </r>" + A, "two ways"),
    ("r ::= §s <b/>\ns ::= r <c/> | <a/>", "`r` calls `s` calls `r` before any input is read"),
    ("r ::= §r <b/>", "needs an alternative that does not"),
    ("r ::= do { emit(1) } §r <b/> | <a/>", "very first item"),
    ("r ::= <r> <a if {§ x }/> x=TEXT </r>", "depends on `x` (line 1)"),
    ("r ::= <r> s(x) x=TEXT </r>\ns(p) ::= t(p + 'a')\nt(q) ::= <a if {§ q }/>", "depends on `x`"),
    ("state n = 0\nr ::= <r> do { n = x } <a if {§ n }/> x=TEXT </r>", "depends on `x`"),
    ("state n = 0\nr ::= <r> (<a if {§ n }/> do { n = x })* x=TEXT </r>", "depends on `x`"),
    ("state n = 0\nr ::= <r> (do { n += 1 } <a if {§ n }/> | <a/>) </r>", "move the effect after"),
    ("r ::= <r> §x={ y + 1 } y={ x + 1 } </r>", "`x` needs `y` needs `x`"),
    (
        "r ::= <r> §x=s(x) </r>\ns(p) ::= <a/> { 1 } | <b> s(p) </b> | <c/> { p }",
        "`x` needs `x`, through `s`",
    ),
    ("r ::= <r> §b=s(b.w) </r>\ns(p) ::= <a/> { w = p + 1; h = 1 }", "`b.w` needs `b.w`"),
    ("state n = 0\nr ::= <r> do { emit(x) } §x={ n } </r>", "the effect on line 2"),
    ("state n = 0\nr ::= <r> §xs=(k={ n } a do { emit(xs) } { k })* </r>" + A, "cycle"),
]


@pytest.mark.parametrize(("marked", "words"), ERRORS)
def test_a_static_error_points_at_its_place_and_says_why(marked, words):
    before = marked.partition("§")[0]
    with pytest.raises(SpecError) as caught:
        stage_of(marked.replace("§", ""))
    error = caught.value
    assert words in str(error)
    assert (error.line, error.column) == (before.count("\n") + 1, len(before.rpartition("\n")[2]) + 1)


def test_an_ambiguity_shows_both_places_and_an_input():
    with pytest.raises(SpecError) as caught:
        stage_of("list ::= <list> item*\n    item </list>\nitem ::= <item/>")
    assert str(caught.value).splitlines()[:8] == [
        "2:5: in `list`, <item> could belong to either of two places, and nothing read so far says which",
        "  an input that cannot be decided: <list><item>",
        "  one place is on line 1:",
        "    list ::= <list> item*",
        "                    ^",
        "  and the other on line 2:",
        "        item </list>",
        "        ^",
    ]


def test_a_message_says_where_the_lines_of_an_inline_grammar_count_from():
    with pytest.raises(SpecError, match="on line 1") as caught:
        stage_of("r ::= <r>\n  </s>")
    assert "first line of `text`" in caught.value.hint
