"""One table of cases, run through every evaluator that accepts each, whole and byte by byte."""

import pytest

from reactag.errors import InputError, SpecError
from tests.grammars.running import EVERY, LOOKING_RIGHT, outcome, run, stage_of

N = "\nn ::= <n v/> { int(v) }"
NUMBERS = '<r><n v="1"/><n v="2"/><n v="3"/></r>'

LEFT_TO_RIGHT = {
    "a sequence has the value of its last item": ("r ::= <r> n n n </r>" + N, NUMBERS, [3]),
    "an effect does not count as the last item": ("r ::= <r> n+ do { pass } </r>" + N, NUMBERS, [[1, 2, 3]]),
    "an absent option is None": (
        "r ::= <r> a=n? b=(<m/> { 1 })? </r> { [a, b] }" + N,
        "<r/>",
        [[None, None]],
    ),
    "attributes are bound, renamed and optional": (
        "r ::= <r a b? n=data-x l=xml:lang? c?/> { [a, b, n, l, c] }",
        '<r a="" data-x="é" other="1" xml:lang="de" c=""/>',
        [["", None, "é", "de", ""]],
    ),
    "text runs on through comments and sections": (
        "r ::= <r> TEXT </r>",
        "<r> a<!--c--> <?p?>&amp;<![CDATA[<é>]]></r>",
        [" a &<é>"],
    ),
    "text may be empty": ("r ::= <r> a=TEXT <b/> c=TEXT </r> { a, c }", "<r><b/></r>", [("", "")]),
    "text is never empty under a star": (
        "r ::= <r> (TEXT | <b> TEXT </b>)* </r>",
        "<r><b>x</b><b/> <b>y</b>z</r>",
        [["x", "", " ", "y", "z"]],
    ),
    "text in a rule under a star is never empty either": (
        "r ::= <r> inline+ </r>\ninline ::= t=TEXT do { emit(t) } | <b/> do { emit(0) }",
        "<r><b/><b/>z</r>",
        [0, 0, "z"],
    ),
    "white space is no text if that would shut out the next element": (
        "r ::= <r> (<v> (TEXT | n+) </v>)* </r>" + N,
        '<r><v> <!--c-->\n<n v="1"/> </v><v> </v><v> <!--c-->x</v></r>',
        [[[1], " ", " x"]],
    ),
    "white space and comments are invisible in an empty element": (
        "r ::= <r/> { 1 }",
        "<r> <!--c--> </r>",
        [1],
    ),
    "ANY takes what nothing else does": (
        "r ::= <r> skipped=ANY* v=n ANY* </r> { len(skipped), v }" + N,
        '<r>te<!--c-->xt<a><n v="9"/></a> <n v="1"/><n v="2"/></r>',
        [(2, 1)],
    ),
    "ANY takes an element whose guard fails": (
        "r ::= <r> least={ 2 } ANY* x=(<n v if { int(v) >= least }/> { v }) ANY* </r> { x }",
        NUMBERS,
        ["2"],
    ),
    "guards are tried in order": (
        'r ::= <r> (<n v if { v > "2" }/> { "big" }'
        ' | <n v if { v > "1" }/> { "mid" } | <n/> { "small" })* </r>',
        NUMBERS,
        [["small", "mid", "big"]],
    ),
    "a guard sees the argument of a call not yet chosen": (
        "r ::= <r> k={ 1 } (is(k + 1) { 'two' } | is(k) { 'one' } | ANY)* </r>\n"
        "is(w) ::= <n v if { int(v) == w }/>",
        NUMBERS,
        [["one", "two", None]],
    ),
    "a guard sees state as of its place": (
        "state seen = 0\nr ::= <r> (<n v if { seen < 2 }/> do { seen += 1; emit(v) } | <n/>)* </r>",
        NUMBERS,
        ["1", "2"],
    ),
    "a guard sees a value that its recursive caller saved": (
        "r ::= e(0)\ne(d) ::= <e> a=more(d + 1) b=(<n v if { int(v) == d }/> { v })? ANY* </e> { [a, b] }\n"
        "more(d) ::= e(d)?",
        '<e><e><n v="1"/></e><n v="0"/></e>',
        [[[None, "1"], "0"]],
    ),
    "a missing attribute passes to the next alternative": (
        "r ::= <r> (<a x/> { x } | <a y/> { -int(y) } | <*/> { 0 })* </r>",
        '<r><a y="1"/><a x="2"/><a/><b/></r>',
        [[-1, "2", 0, 0]],
    ),
    "a use sees the nearest binding to its left": (
        "r ::= <r> x=n x=n y={ x } x=n </r> { x, y }" + N,
        NUMBERS,
        [(3, 2)],
    ),
    "bindings are fresh in each repetition": (
        "r ::= <r> x={ 10 } xs=(v=n x={ x + v })* </r> { xs, x }" + N,
        NUMBERS,
        [([11, 12, 13], 13)],
    ),
    "a default stands where an option is absent": ("r ::= <r> x={ 7 } (x=n)? </r> { x }" + N, "<r/>", [7]),
    "a binding shadows Python, but not in its own value": (
        "r ::= <r> xs=n* </r> max={ max(xs) } { max + 1 }" + N,
        NUMBERS,
        [4],
    ),
    "Python's own scopes hide bindings": (
        "r ::= <r> v=n xs=n* </r> { [v * 2 for v in xs] + [(lambda xs: xs + v)(1)] }" + N,
        NUMBERS,
        [[4, 6, 2]],
    ),
    "several results are unpacked": (
        "r ::= <r> (a, b)=p </r> { b, a }\np ::= <p x y/> { x, y }",
        '<r><p x="1" y="2"/></r>',
        [("2", "1")],
    ),
    "named attributes are read on one value and on a list": (
        "r ::= <r> a=p bs=p* c=(<q/> p)? </r>"
        " { a.items, bs.double, [b.items for b in bs], c.double }\n"
        "p ::= <n v/> { items = int(v); double = 2 * items }",
        NUMBERS,
        [(1, [4, 6], [2, 3], None)],
    ),
    "named attributes leave as a dictionary": (
        "r ::= <r> ps=p* </r> { count = len(ps); first = ps[0] }\np ::= <n v/> {\n    v = v\n    w = 0\n  }",
        NUMBERS,
        [{"count": 3, "first": {"v": "1", "w": 0}}],
    ),
    "an error in a value that nothing uses does not count": (
        "r ::= <r> bad={ 1 / 0 } ps=p* </r> { ps.good if ps else bad }\n"
        "p ::= <n v/> { good = v; bad = 1 / 0 }",
        NUMBERS,
        [["1", "2", "3"]],
    ),
    "state is copied as of its place": (
        "state seen = []\nr ::= <r> (v=n do { seen.append(v) } { seen })* </r>" + N,
        NUMBERS,
        [[[1], [1, 2], [1, 2, 3]]],
    ),
    "a record is not changed by later effects": (
        "state seen = []\nr ::= <r> (v=n do { seen.append(v); emit({'seen': seen}) })* </r>" + N,
        NUMBERS,
        [{"seen": [1]}, {"seen": [1, 2]}, {"seen": [1, 2, 3]}],
    ),
    "an entry of state is copied too": (
        "state by = {0: []}\nr ::= <r> (v=n do { by[0].append(v) } { by.get(0), by[0], len(by) })* </r>" + N,
        '<r><n v="1"/><n v="2"/></r>',
        [[([1], [1], 1), ([1, 2], [1, 2], 1)]],
    ),
    "state is fresh for each document": (
        "state c = 0\nr ::= <r> (<n/> do { c += 1 })* </r> { c }",
        "<r><n/><n/></r><r><n/></r>",
        [2, 1],
    ),
    "an effect may have many lines, and call the python block": (
        "python {\n    def give(x):\n        emit({'x': x})  # }\n}\n"
        "r ::= <r> xs=n* </r> do { for x in xs:\n      if x > 1:\n          give(x)\n  }\n"
        "  do { y = '}'\n   emit(y) }" + N,
        NUMBERS,
        [{"x": 2}, {"x": 3}, "}"],
    ),
    "a rule may be defined twice": (
        "r ::= <r> x* </r>\nx ::= <a/> { 1 }\nx ::= <b/> { 2 }",
        "<r><b/><a/></r>",
        [[2, 1]],
    ),
    "recursion needs no element around it": (
        "r ::= <r> s </r>\ns ::= a=n b=s <end/> { [a, b] } | ()" + N,
        '<r><n v="1"/><n v="2"/><n v="3"/> <end/><end/><end/></r>',
        [[1, [2, [3, None]]]],
    ),
    "left recursion keeps its association": (
        "r ::= <r> e </r>\ne ::= a=e <minus/> b=n { a - b } | a=e <plus/> b=n { a + b } | n" + N,
        '<r><n v="9"/><minus/><n v="3"/><minus/><n v="2"/><plus/><n v="1"/></r>',
        [5],
    ),
    "left recursion passes an unchanged parameter": (
        "r ::= <r> e(10) </r>\ne(base) ::= a=e(base) b=n { a * base + b } | { 0 }" + N,
        NUMBERS,
        [123],
    ),
    "a common prefix keeps each alternative's bindings": (
        "r ::= <r> (a=n b=n <x/> { a - b } | b=n a=n <y/> { a - b } | n <z/>)* </r>" + N,
        '<r><n v="5"/><n v="1"/><x/><n v="5"/><n v="1"/><y/><n v="7"/><z/></r>',
        [[4, -4, None]],
    ),
    "a common prefix may use its own earlier binding": (
        "r ::= <r> (a=n s=p(a) <x/> { s } | a=n t=p(a) <y/> { -t }) </r>\np(k) ::= v=n { k + v }" + N,
        '<r><n v="5"/><n v="1"/><y/></r>',
        [-6],
    ),
    "a weakly unambiguous model with no effect is read greedily": (
        "r ::= <r> (n*)* </r>" + N,
        NUMBERS,
        [[[1, 2, 3]]],
    ),
    "names match as in paths": (
        'namespace m = "urn:m"\nr ::= <feed> <title/> <m:title/> <*:x/> </feed> { 1 }',
        '<feed xmlns="urn:f" xmlns:p="urn:m"><title/><p:title/><p:x/></feed>',
        [1],
    ),
    "a copy keeps all that is in and around the root": (
        "r ::= copy <r> ANY* </r>",
        '<!DOCTYPE r><!--a--><r xmlns:p="u" k="v"> <p:a b="1">t<?i?><c/></p:a>x </r><!--z-->',
        '<!--a--><!DOCTYPE r>\n<r xmlns:p="u" k="v"> <p:a b="1">t<?i?><c/></p:a>x </r><!--z-->',
    ),
    "effects inside a copy come after the attributes": (
        "r ::= copy <r k> do { out.element('k', k, {'a': 1}, b=None) }"
        " omit <a/> t=TEXT do { out.text(t) } </r>",
        '<r k="&lt;" j="2"><a/>x</r>',
        '<r k="&lt;" j="2"><k a="1">&lt;</k>xx</r>',
    ),
    "a copy and a buffer may take the same input": (
        "buffer b\nr ::= copy <r> copy(b) <a> omit <h/> TEXT </a> omit copy(b) <c/> do { out.write(b) } </r>",
        '<r><a k="1"><h/>t</a><c k="2"/></r>',
        '<r><a k="1">t</a><a k="1">t</a><c k="2"/></r>',
    ),
    "a copied element takes its namespaces along": (
        'namespace q = "urn:q"\nr ::= do { out.start("q:o") } <r> copy ANY </r> do { out.end() }',
        '<r xmlns:p="u"><a t="p:x"/></r>',
        '<q:o xmlns:q="urn:q"><a xmlns:p="u" t="p:x"/></q:o>',
    ),
}

RIGHT_TO_LEFT = {
    "a use sees the first binding to its right": (
        "r ::= <r> y={ x } x=n x=n x=n </r> { y }" + N,
        NUMBERS,
        [1],
    ),
    "the first to the right may be in a repetition": (
        "r ::= <r> y={ x } (x=n)+ </r> { y, x }" + N,
        NUMBERS,
        [(1, 3)],
    ),
    "a later binding is fresh in each repetition": (
        "r ::= <r> (do { emit(x) } x=n)* </r>" + N,
        NUMBERS,
        [1, 2, 3],
    ),
    "an argument sees its own call's binding": (
        "r ::= <r> ps=p(sum(ps.own))* </r> { ps.share }\np(all) ::= v=n { own = v; share = 6 * v / all }" + N,
        NUMBERS,
        [[1, 2, 3]],
    ),
    "effects wait behind one that waits": (
        "state c = 0\nr ::= <r> do { emit(last); c = last } (v=n do { c += v }"
        " k={ c } do { emit(k) })+ last={ v } </r>" + N,
        NUMBERS,
        [3, 4, 6, 9],
    ),
    "state is read at its place, though the value waits": (
        "state c = 0\nr ::= <r> xs=(<n/> do { c += 1 } { c / total })* total={ c } </r> { xs }",
        "<r><n/><n/></r>",
        [[0.5, 1.0]],
    ),
    "a guard may read state once what waited has run": (
        "state c = 0\nr ::= <r> (g | ANY)* </r>\ng ::= <g if { c < 3 }> do { c += v; emit(c) } v=n </g>" + N,
        '<r><g><n v="2"/></g><g><n v="2"/></g><g><n v="2"/></g></r>',
        [2, 4],
    ),
    "a guard may run while an effect waits": (
        "r ::= <r> k={ 2 } do { emit(all) } all=(<n v if { int(v) == k }/> { v } | ANY)* </r>",
        NUMBERS,
        [[None, "2", None]],
    ),
    "echoed input waits behind an effect": (
        "buffer b\nr ::= copy <r> do { out.element('sum', sum(xs)) }"
        " xs=(copy(b) n)* do { out.write(b) } </r>" + N,
        '<r><n v="1"/><n v="2"/></r>',
        '<r><sum>3</sum><n v="1"/><n v="2"/><n v="1"/><n v="2"/></r>',
    ),
    "left recursion hands a changing parameter down": (
        "r ::= <r> bits(1) </r>\nbits(w) ::= a=bits(w * 10) b=n { a + b * w } | b=n { b * w }" + N,
        NUMBERS,
        [123],
    ),
    "left recursion may look right": (
        "r ::= <r> e(0) </r>\ne(after) ::= a=e(after + b) b=n { a + [after] } | { [after] }" + N,
        NUMBERS,
        [[6, 5, 3, 0]],
    ),
    "a name passed on keeps its attributes apart": (
        "r ::= <r> a=w(a) </r> { a.out }\nw(all) ::= b=p(all.own) { b }\n"
        "p(k) ::= v=n { own = v; out = k + 1 }" + N,
        '<r><n v="1"/></r>',
        [2],
    ),
}


@pytest.mark.parametrize("name", LEFT_TO_RIGHT)
def test_every_evaluator_shows_that(name):
    grammar, xml, expected = LEFT_TO_RIGHT[name]
    for evaluator in EVERY:
        assert run(grammar, xml, evaluator) == expected, evaluator
    assert run(grammar, xml, size=1) == expected


@pytest.mark.parametrize("name", RIGHT_TO_LEFT)
def test_every_evaluator_but_the_stack_shows_that(name):
    grammar, xml, expected = RIGHT_TO_LEFT[name]
    for evaluator in LOOKING_RIGHT:
        assert run(grammar, xml, evaluator) == expected, evaluator
    assert run(grammar, xml, size=1) == expected
    with pytest.raises(SpecError, match="cannot look right"):
        stage_of(grammar, "stack")


@pytest.mark.parametrize(
    ("grammar", "xml", "message"),
    [
        (
            "r ::= <r> <a/> <b/>? </r>",
            "<r><a/>\n<c/></r>",
            "line 2, in <r>: found <c>, but expected <b> or </r>",
        ),
        ("r ::= <r> <a> <b/> </a> </r>", "<r><a></a></r>", "in <r/a>: found </a>, but expected <b>"),
        ("r ::= <r/>", "<r> hello </r>", 'found the text "hello", but expected </r>'),
        ("r ::= <r/>", "<s/>", "found <s>, but expected <r>"),
        ("r ::= <r> TEXT+ </r>", "<r/>", "found </r>, but expected text"),
        ("r ::= <r id/>", "<r/>", "<r> lacks the attribute `id`"),
        ("r ::= <r v if { v == '1' }/>", '<r v="2"/>', "<r> fails the guard { v == '1' }"),
        ("r ::= <r v if { int(v) }/>", '\n<r v="x"/>', "line 2, in <r>: ValueError"),
        (
            "r ::= <r> s </r>\ns ::= <a/> s <b/> | ()",
            "<r><a/><a/><b/><c/></r>",
            "found <c>, but expected <b>",
        ),
        ("r ::= <r/> do { reject('no good') }", "<r/>", "in <r>: no good\n    <grammar>, line 1"),
        ("r ::= <r> (a, b)=TEXT </r> { a }", "<r>xyz</r>", "(a, b) cannot be bound to 'xyz'"),
        ("r ::= <r/> do { out.end() }", "<r/>", "`end()` has no `start()`"),
        ("r ::= <r/> do { out.start('a') }", "<r/>", "has had no `out.end()`"),
        ("r ::= copy <r> do { out.start('a') } </r>", "<r/>", "a copied element ends inside"),
        ("r ::= <r/> do { out.element('a b') }", "<r/>", "`a b` is not a name"),
        ("r ::= <r/> do { out.element('a', '\\0') }", "<r/>", "U+0000"),
        ("python {\n def f(x):\n  return 1 / x\n}\nr ::= <r/> { f(0) }", "<r/>", "line 3: return 1 / x"),
    ],
)
def test_bad_input_is_told_its_place_and_cause(grammar, xml, message):
    for evaluator in EVERY:
        with pytest.raises(InputError) as caught:
            run(grammar, xml, evaluator)
        assert message in str(caught.value)
        assert caught.value.source == "in.xml"


@pytest.mark.parametrize("evaluator", LOOKING_RIGHT)
def test_a_late_error_names_the_line_of_its_own_input_after_the_records_before_it(evaluator):
    grammar = "r ::= <r> (v=n\n  q={ k // v }\n  do { emit(q) })* k={ 6 } </r>" + N
    records, error = outcome(stage_of(grammar, evaluator), '<r><n v="2"/>\n<n v="0"/>\n<n v="1"/>\n</r>')
    assert (records, error.line) == ([3], 2)
    assert "ZeroDivisionError" in error.message
    assert "line 2: q={ k // v }" in error.text
