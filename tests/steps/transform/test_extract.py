import json
import random
from datetime import UTC, date, datetime
from decimal import Decimal

import orjson
import pytest
import xmltodict
from lxml import etree

import reactag as rt
from tests.fstm import random_rules
from tests.fstm.harness import stages, through

XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'


def records(document, pattern, **options):
    return list(rt.read(document.encode()) | rt.extract(pattern, **options))


def value(text, **options):
    return records(f"<r><v>{text}</v></r>", "r", fields={"v": {"path": "v", **options}})[0]["v"]


def test_random_fields_give_what_lxml_gives():
    def text(node):
        return (
            node
            if isinstance(node, str)
            else node.xpath("string()")
            if isinstance(node.tag, str)
            else node.text
        )

    for seed in range(80):
        chance = random.Random(seed)
        paths, document = random_rules.Paths(chance), random_rules.document(chance)
        pattern = chance.choice("abc*") + chance.choice(["", f"[{paths.truth(1)}]"])
        many, inner, formula = (
            chance.choice([paths.step(1), "@*", "../@x", ".//*"]),
            paths.step(1),
            paths.text(2),
        )
        fields = {
            "many": {"path": many, "many": True},
            "formula": formula,
            "nested": {
                "path": ".//b",
                "many": True,
                "fields": {"x": "@x", "in": {"path": inner, "many": True}},
            },
        }
        matches = etree.fromstring(document).xpath(f"//{pattern}")
        expected = [
            {
                "many": [text(each) for each in match.xpath(many)],
                "formula": match.xpath(formula),
                "nested": [
                    {"x": b.get("x"), "in": [text(each) for each in b.xpath(inner)]}
                    for b in match.xpath(".//b")
                ],
            }
            for match in matches
            if not set(match.iterancestors()) & set(matches)
        ]
        batches = through(stages(rt.extract(pattern, fields=fields)), document, chance)
        assert [row for batch in batches for row in batch.values()] == expected, (
            seed,
            pattern,
            fields,
            document,
        )
        assert [json.loads(line) for batch in batches for line in batch.json_lines().splitlines()] == expected


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (" a <i>b</i> ", {}, " a b "),
        (" a\u3000\n", {"trim": True}, "a\u3000"),
        ("", {}, ""),
        (" ", {"type": "int"}, None),
        ("", {"type": "int", "default": 7}, 7),
        ("", {"type": "date", "default": "1.2.2003", "format": "%d.%m.%Y"}, date(2003, 2, 1)),
        ("\n +007 ", {"type": "int"}, 7),
        ("-123456789012345678901234567890", {"type": "int"}, -123456789012345678901234567890),
        ("1.234.567", {"type": "int", "decimal_mark": ","}, 1234567),
        ("1e3", {"type": "float"}, 1000.0),
        ("-INF", {"type": "float"}, float("-inf")),
        ("1.204,50", {"type": "decimal", "decimal_mark": ","}, Decimal("1204.50")),
        ("True", {"type": "bool"}, True),
        ("0", {"type": "bool"}, False),
        ("2024-02-29", {"type": "date"}, date(2024, 2, 29)),
        ("2024-03-01T01:00:00+02:00", {"type": "datetime"}, datetime(2024, 2, 29, 23, tzinfo=UTC)),
        ("2024-03-01 10:00", {"type": "datetime"}, datetime(2024, 3, 1, 10)),
        ('a<b k="&amp;"/>', {"type": "xml"}, '<v>a<b k="&amp;"/></v>'),
    ],
)
def test_a_value_is_read_as_its_type(text, options, expected):
    assert repr(value(text, **options)) == repr(expected)


@pytest.mark.parametrize(
    ("text", "options", "hint"),
    [
        ("1_000", {"type": "int"}, "type: str"),
        ("١٢", {"type": "int"}, "type: str"),
        ("1.5", {"type": "int"}, "type: decimal"),
        ("12,50", {"type": "float"}, 'decimal_mark: ","'),
        ("12.50", {"type": "decimal", "decimal_mark": ","}, 'decimal_mark: "."'),
        ("1e999", {"type": "float"}, "type: str"),
        ("NaN", {"type": "decimal"}, "type: str"),
        ("maybe", {"type": "bool"}, "type: str"),
        ("2023-02-29", {"type": "date"}, "format"),
        ("01/02/2024", {"type": "date"}, "format"),
        ("2024-01-02T10:00:00", {"type": "date"}, "type: datetime"),
    ],
)
def test_a_value_that_does_not_convert_names_the_field_value_record_and_option(text, options, hint):
    with pytest.raises(rt.InputError) as caught:
        records(f"<f><r/>\n<r><v>{text}</v></r></f>", "r", fields={"price": {"path": "v", **options}})
    assert f"`price` is {text!r}" in caught.value.message
    assert (caught.value.line, caught.value.record) == (2, 2)
    assert hint in caught.value.hint


def test_rows_have_the_same_json_as_their_values():
    fields = {'q"\n': ".", "absent": {"path": "z", "default": "\x01"}, "list": {"path": "*", "many": True}}
    (batch,) = through(stages(rt.extract("r", fields=fields)), '<r>"\\/é\t&#13;\n<a/>🙂</r>')
    assert batch.json_lines() == orjson.dumps(batch.values()[0]) + b"\n"


def test_a_slice_of_rows_has_those_rows_and_their_places():
    (batch,) = through(stages(rt.extract("a", fields={"n": "."})), "<r><a>1</a>\n<a>2\n</a><a>3</a></r>")
    part = batch.slice(1, 9)
    assert part.values() == [{"n": "2\n"}, {"n": "3"}]
    assert (part.span(0).start.line, part.span(0).end.line) == (2, 3)
    assert batch.slice(2, 1).values() == []


def test_nil_is_null_for_a_value_an_item_and_a_nested_record():
    document = f'<r {XSI}><a xsi:nil="1"/><a>x</a><n xsi:nil=" true "/><b xsi:nil="true"/></r>'
    fields = {
        "a": {"path": "a", "many": True},
        "n": {"path": "n", "fields": {"k": "@k"}},
        "b": {"path": "b", "default": "d"},
    }
    assert records(document, "r", fields=fields) == [{"a": [None, "x"], "n": None, "b": "d"}]


def test_values_come_from_headers_and_from_each_records_own_ancestors():
    document = """<f><h><t>1</t><t>2</t></h><s c="x"><name>N</name><g><i/></g><i/></s><s><i/></s></f>"""
    fields = {
        "n": {"path": "position()", "type": "int"},
        "shop": "ancestor::s/name",
        "code": "../@c",
        "h": {"path": "/f/h", "fields": {"t": {"path": "t", "many": True, "type": "int"}}},
    }
    header = {"t": [1, 2]}
    assert records(document, "i", fields=fields) == [
        {"n": 1, "shop": "N", "code": None, "h": header},
        {"n": 2, "shop": "N", "code": "x", "h": header},
        {"n": 3, "shop": None, "code": None, "h": header},
    ]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"n": {"path": "n", "fields": {"a": "a"}}}, "`n.a` has a second match of `a`"),
        ({"z": {"path": "z", "required": True}}, "`z` is required"),
        ({"z": {"path": "z", "required": True, "many": True}}, "`z` is required"),
    ],
)
def test_a_repeated_or_missing_value_is_an_error(fields, words):
    with pytest.raises(rt.InputError, match=f"record 1.*{words}"):
        records("<r><n><a/><a/></n></r>", "r", fields=fields)


def test_a_record_that_is_cut_short_is_not_given_even_if_its_tag_has_all_its_fields():
    seen = []
    with pytest.raises(rt.InputError):
        seen.extend(rt.read(b'<r><a k="1"/><a k="2"><b>') | rt.extract("a", fields={"k": "@k"}))
    assert seen == [{"k": "1"}]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fields": {"a": {"path": "a", "format": "%Y"}}}, "only a date"),
        ({"fields": {"a": {"path": "a", "type": "int", "default": "x"}}}, "'x' is not of type int"),
        ({"fields": {"a": {"path": "count(a)", "fields": {"b": "b"}}}}, "a path is needed"),
        ({"fields": {"a": "following::a"}}, "xslt"),
        ({"fields": {"a": "a"}, "lists": ["a"]}, "many: true"),
        ({"lists": ["a/b"]}, "`a/b` in `lists` is not an element's name"),
        (
            {"fields": {"a": {"path": "a", "type": "date", "format": "%Q"}}},
            "field `a`, 'Q' is a bad directive",
        ),
        ({"fields": {"a": {"path": "a", "type": "date", "format": "%d%d"}}}, "a directive twice"),
        (
            {"fields": {"a": {"path": "ancestor::a", "many": True, "fields": {"b": "b"}}}},
            "no list of records",
        ),
    ],
)
def test_options_that_do_not_fit_are_refused(options, words):
    with pytest.raises(rt.SpecError, match=words):
        records("<r/>", "r", **options)


def test_what_never_matched_is_reported_with_the_nearest_names(capsys):
    records('<r xmlns:m="u"><a k="1"><m:title/></a></r>', "a", fields={"k": "@k", "t": "title"})
    records("<r><Item/></r>", "item")
    logged = capsys.readouterr().err
    assert "the field `t` (`title`) matched nothing; the nearest names seen are m:title" in logged
    assert "the pattern `item` matched nothing; the nearest names seen are Item" in logged
    assert "`k`" not in logged


def test_a_misspelt_name_is_found_in_a_formula_or_a_predicate(capsys):
    fields = {
        "formula": "normalize-space(titel)",
        "predicate": "title[@lnag]",
        "group": {"path": "nothing", "fields": {"inner": "x"}},
        "flag": "boolean(redirect)",
        "half": "concat(title, subtitle)",
    }
    records('<a><title lang="en"/></a>', "a", fields=fields)
    formula, predicate, group = capsys.readouterr().err.splitlines()
    assert "`formula` (`normalize-space(titel)`) matched nothing; the nearest names seen are title" in formula
    assert "the nearest names seen are lang" in predicate
    assert "`group`" in group


def test_a_bare_name_in_the_roots_prefixed_namespace_gets_no_warning(capsys):
    assert records('<p:a xmlns:p="u"><p:t>x</p:t></p:a>', "a", fields={"t": "string(t)"}) == [{"t": "x"}]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("path", ["n", "n/a", ".//a", "n/a | n/b"])
def test_the_hint_for_a_second_match_gives_the_first(path):
    document = "<r><n><a>1</a></n><n><a>2</a></n></r>"
    with pytest.raises(rt.InputError) as caught:
        records(document, "r", fields={"v": path})
    assert records(document, "r", fields={"v": caught.value.hint.split("`")[3]}) == [{"v": "1"}]


SHOPS = """<r v="1"><shop code="A"><name>N</name><item k="1"/><item k="2"/></shop><item k="3"/></r>"""


@pytest.mark.parametrize("path", ["parent::shop", "ancestor::shop", "ancestor::*[@code][1]"])
def test_an_ancestor_can_be_a_nested_record(path):
    inner = {"code": "@code", "name": "name", "tag": "name()", "v": "../@v", "place": "position()"}
    shop = {"code": "A", "name": "N", "tag": "shop", "v": "1", "place": "1"}
    found = records(SHOPS, "item", fields={"shop": {"path": path, "fields": inner}, "k": "@k"})
    assert found == [{"shop": shop, "k": "1"}, {"shop": shop, "k": "2"}, {"shop": None, "k": "3"}]


def test_a_nested_record_may_be_an_ancestor_that_is_named_from_the_root():
    fields = {"shop": {"path": "/r/shop", "fields": {"code": "@code", "name": "name"}}}
    assert records(SHOPS, "shop/item", fields=fields) == [{"shop": {"code": "A", "name": "N"}}] * 2


def test_a_second_ancestor_is_a_second_match():
    with pytest.raises(rt.InputError, match="`up` has a second match of `ancestor::"):
        records(SHOPS, "item", fields={"up": {"path": "ancestor::*", "fields": {"v": "@v"}}})


def test_a_nested_field_waits_for_a_value_that_comes_later_in_its_record():
    paths = ["../c", "../*/@x", "../../b", "../a/b"]
    formulas = ["count(../*)", "concat(../c, '-', .)", "sum(../../a/@x)", "boolean(../b[c])"]
    inner = {path: {"path": path, "many": True} for path in paths} | {each: each for each in formulas}
    inner["parent"] = {"path": "..", "fields": {"n": "count(*)"}}
    (stage,) = stages(rt.extract("/r/*", fields={"all": {"path": "*/*", "many": True, "fields": inner}}))

    def expected(node):
        texts = {p: [n if isinstance(n, str) else n.xpath("string()") for n in node.xpath(p)] for p in paths}
        values = {each: node.xpath(f"string({each})") for each in formulas}
        return texts | values | {"parent": {"n": node.xpath("string(count(../*))")}}

    nodes = 0
    for seed in range(40):
        chance = random.Random(seed)
        document = f"<r>{random_rules.document(chance)}{random_rules.document(chance)}</r>"
        found = [row["all"] for batch in through([stage], document, chance) for row in batch.values()]
        assert found == [list(map(expected, each.xpath("*/*"))) for each in etree.fromstring(document)], seed
        nodes += sum(map(len, found))
    assert nodes > 100


def test_a_value_from_outside_the_record_is_not_waited_for():
    fields = {"lines": {"path": "line", "many": True, "fields": {"sent": "../../sent"}}}
    with pytest.raises(rt.InputError, match=r"`\.\./\.\./sent` turns up only after"):
        records("<r><order><line/></order><sent>1</sent></r>", "order", fields=fields)


def test_a_date_with_a_zone_is_that_day_with_or_without_a_format():
    assert value("2020-01-31+02:00", type="date") == date(2020, 1, 31)
    assert value("2020-01-31+02:00", type="date", format="%Y-%m-%d%z") == date(2020, 1, 31)


def test_a_whole_record_has_xmltodicts_keys():
    document = f"""<f {XSI}><i id="1" xmlns:p="u">
        <a> x </a> <a k="v">y</a> <p:b><c/><c>z</c></p:b> <n xsi:nil="true"/> <m>u<i/>v</m>
    </i><i>t</i></f>"""
    first = {"@id": "1", "@xmlns:p": "u", "a": [" x ", {"@k": "v", "#text": "y"}], "p:b": {"c": ["", "z"]}}
    assert records(document, "i", lists=["m"]) == [
        first | {"n": None, "m": [{"i": "", "#text": "uv"}]},
        {"#text": "t"},
    ]


def test_whole_records_of_a_real_file_are_xmltodicts(shared):
    path = shared / "corpus" / "osm" / "taipei.osm"
    expected = xmltodict.parse(path.read_bytes(), force_list=["tag"])["osm"]["way"]
    assert list(rt.read(path) | rt.extract("way", lists=["tag"])) == expected


@pytest.mark.parametrize("step", [rt.extract("r", fields={"a": {"path": "a", "many": True}}), rt.split("r")])
def test_one_huge_record_is_refused_by_the_limit(step):
    flow = rt.read(b"<r>" + b"<a>text</a>" * 200_000 + b"</r>") | step
    with pytest.raises(rt.InputError, match="limit `held`"):
        list(flow.with_options(limits={"held": 1 << 20}))


@pytest.mark.parametrize("character", ['"', "\\", "&#13;", "\n", "\t", "é"])
def test_a_character_is_escaped_as_orjson_does_wherever_it_stands_in_a_word(character):
    texts = "".join(
        f"<v>{'x' * before}{character}{'y' * after}</v>" for before in range(18) for after in (0, 9)
    )
    step = rt.extract("r", fields={"v": {"path": "v", "many": True, "trim": False}})
    (batch,) = through(stages(step), f"<r>{texts}</r>")
    assert batch.json_lines() == orjson.dumps(batch.values()[0]) + b"\n"
