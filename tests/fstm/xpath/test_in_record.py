import pytest

import reactag as rt
from reactag.fstm.xpath import compile as compiler
from reactag.fstm.xpath import functions
from tests.fstm.harness import stages, transform

ORDER = b"""<shop name="s"><head>h</head><order id="o">
<line n="1"><sku>a</sku></line><note>x</note><line n="2"><sku>b</sku><sku>c</sku></line><total>3</total>
</order><order id="p"><line n="9"/></order></shop>"""


def first(fields, document=ORDER, pattern="order"):
    return rt.extract(pattern, fields=fields).compile()(document)[0]


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("(line/sku)[2]", ["b"]),
        ("(line/sku)[last()]/../@n", ["2"]),
        ("note/following-sibling::*[2]", ["3"]),
        ("note/preceding-sibling::line/@n", ["1"]),
        ("note/following::line/@n", ["2"]),
        ("total/preceding::sku[1]", ["c"]),
        ("line[../total = 3]/@n", ["1", "2"]),
        ("line[ancestor::order/total = 3]/@n", ["1", "2"]),
        ("line[../../head = 'h']/@n", ["1", "2"]),
        ("line[following-sibling::note][/shop/head = 'h']/@n", ["1"]),
        ("ancestor-or-self::order[1]/note/preceding::sku", ["a"]),
        ("line/ancestor::*/@*", ["s", "o"]),
        ("line[@n = current()/total - 1]/sku", ["b", "c"]),
        ("namespace::*", ["http://www.w3.org/XML/1998/namespace"]),
        ("descendant-or-self::node()[. = '1']", []),
        ("tokenize('a, b,,c', ',\\s*')", ["a", "b", "", "c"]),
        ("tokenize(' a  b ')[2]", ["b"]),
        ("distinct-values(line/@n | total | line/sku/../@n)", ["1", "2", "3"]),
        ("if (total > 2) then line/@n else 'none'", ["1", "2"]),
        ("if (total > 5) then line/@n else 'none'", ["none"]),
        ("max(line/@n)", ["2"]),
        ("avg(missing)", []),
    ],
)
def test_any_path_works_inside_a_record(path, expected):
    assert first({"v": {"path": path, "many": True}}) == {"v": expected}


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("preceding-sibling::line[1]/@n", [None, "1"]),
        ("following-sibling::*[1]", ["x", "3"]),
        ("following-sibling::total", ["3", "3"]),
        ("count(preceding::sku)", ["0", "1"]),
        ("ancestor::order/total", ["3", "3"]),
        ("ancestor::order[1]/total", ["3", "3"]),
        ("ancestor::shop[1]/head", ["h", "h"]),
        ("../line[@n = current()/@n + 1]/sku[1]", ["b", None]),
        ("sum(../line/@n) - @n", ["2", "1"]),
        ("if (../total = @n + 1) then sku[2] else @n", ["1", "c"]),
        ("string-length(..)", ["7", "7"]),
    ],
)
def test_a_nested_record_sees_all_of_the_outer_one(path, expected):
    lines = first({"lines": {"path": "line", "many": True, "fields": {"v": path}}})["lines"]
    assert [line["v"] for line in lines] == expected


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("{(b/c)[2]}", "<d>2</d>"),
        ("{b/c[. = 3]/preceding::c}", "<d>1</d><d>2</d>"),
        ("{reverse(b/c/..)}", "<b><d>3</d></b><b><d>1</d><d>2</d></b>"),
        ("{if (z) then z else b[2]/c}", "<d>3</d>"),
        ("{copy(parse-xml('<x>1</x>')/x)}", "<x>1</x>"),
        ("{tokenize('1,2', ',')}", "1 2"),
    ],
)
def test_rules_are_applied_to_what_any_path_selects(template, expected):
    document = "<a><b><c>1</c><c>2</c></b><b><c>3</c></b></a>"
    assert transform(f"a => {template}\nc => <d>{{node()}}</d>", document) == expected


def test_a_sibling_can_be_a_record_whose_paths_go_up_inside_it():
    document = b"<d><k>a</k><d><k>n</k><s>1</s><k>m</k><s>2</s></d></d>"
    inner = {
        "m": "s[preceding-sibling::k[1] = 'm']",
        "s": {"path": "s", "many": True, "fields": {"of": "count(../s)"}},
    }
    fields = {"e": {"path": "k", "fields": {"v": {"path": "following-sibling::d[1]", "fields": inner}}}}
    assert first(fields, document, "/d") == {"e": {"v": {"m": "2", "s": [{"of": "2"}] * 2}}}


def test_rules_are_never_applied_to_the_match_itself():
    with pytest.raises(rt.InputError, match="not below the match"):
        transform("a => {b/..}", "<a><b/></a>")


def test_a_path_that_turns_out_to_leave_the_record_is_an_error():
    with pytest.raises(rt.InputError, match="leads out of the record"):
        first({"v": "line/../../head"})


def test_a_record_too_large_to_hold_is_still_streamed(monkeypatch):
    monkeypatch.setattr(compiler, "LARGEST_BY_CHOICE", 500)
    lines = "<a/>" * 100
    assert transform("r => {count(a[../h])}", f"<r><h/>{lines}</r>") == "100"
    assert transform("r => {count(a[../h])}", "<r><a/><h/></r>") == "1"
    with pytest.raises(rt.InputError, match="turns up only after"):
        transform("r => {count(a[../h])}", f"<r>{lines}<h/></r>")


def test_explain_names_the_paths_that_wait_for_the_end_of_their_record():
    (stage,) = stages(rt.extract("order", fields={"v": "(line/sku)[1]", "w": "total"}))
    assert (
        "all of each record, since (line/sku)[...] cannot be streamed, until </order>"
        in stage.explain().holds
    )
    (stage,) = stages("/r => {a/preceding-sibling::b}")
    assert stage.explain().memory == "document"


def test_explain_says_that_a_rule_for_the_root_would_hold_the_whole_document():
    (stage,) = stages("bib => <*>{reverse(*)}</*>")
    assert stage.explain().details == {"note": "it holds the whole document if bib is the root"}
    (stage,) = stages("/bib => <*>{*}</*>\nbook => <*>{reverse(*)}</*>")
    assert not stage.explain().details


def test_a_parsed_document_has_nodes_like_any_other():
    document = b"<m><b>&lt;o xmlns='u' n='1'>&lt;l>x&lt;/l>&lt;l>y&lt;/l>&lt;/o></b><c>no</c></m>"
    fields = {
        "lines": {"path": "parse-xml(b)/o/l", "many": True, "fields": {"at": "position()", "v": "."}},
        "xml": {"path": "parse-xml(b)//l[2]", "type": "xml"},
        "none": "parse-xml(missing)/o",
        "spared": "concat(if (starts-with(c, '<')) then parse-xml(c) else '-', '')",
    }
    assert first(fields, document, "m") == {
        "lines": [{"at": "1", "v": "x"}, {"at": "2", "v": "y"}],
        "xml": '<l xmlns="u">y</l>',
        "none": None,
        "spared": "-",
    }


@pytest.mark.parametrize("text", ["plain", "&lt;a>", "&lt;a/>&lt;a/>"])
def test_a_text_that_is_no_document_is_an_error_with_its_line(text):
    with pytest.raises(rt.InputError, match=r"line 2.*`parse-xml\(\)` cannot read"):
        first({"v": "parse-xml(.)/a"}, f"<r>\n<m>{text}</m></r>".encode(), "m")


@pytest.mark.parametrize(
    ("pattern", "path", "message"),
    [
        ("a", "id('x')/y", "`id()` is not supported"),
        ("a", "concat(b, c)/y", "`concat()` gives one value"),
        ("a", "/r/u[@from < current()/@at]", "`current()` can only be compared with a key"),
        ("a", "following-sibling::b", "`following-sibling` axis is not supported where it leaves the record"),
        ("a", "message('topic')", "`message()` does not know 'topic'"),
        ("a", "tokenize(., 'x*')", "matches an empty text"),
        ("current()/a", ".", "cannot start with `current()`"),
        ("parse-xml(x)/y", ".", "cannot start with `parse-xml(...)`"),
    ],
)
def test_what_is_still_refused_is_named(pattern, path, message):
    with pytest.raises(rt.SpecError) as caught:
        rt.extract(pattern, fields={"v": path}).compile()
    assert message in str(caught.value)


def test_a_function_is_added_by_one_line(monkeypatch):
    monkeypatch.setitem(functions.FUNCTIONS, "backwards", functions.Function(lambda text: text[::-1], "s:s"))
    fields = {"streamed": "backwards(line[2])", "held": "(line)[backwards(.) = 'cb']/../@id"}
    assert first(fields) == {"streamed": "cb", "held": "o"}
