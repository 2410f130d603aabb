"""Mappings, spread columns, exploded lists and nested matches."""

import json
import pickle
import random

import pytest
from lxml import etree

import reactag as rt
from reactag.component.items import Letter
from tests.fstm import random_rules
from tests.fstm.harness import stages, through


def records(document, pattern, chance=None, **options):
    """The records, which are checked to be the same as objects, as JSON and after pickling."""
    batches = through(stages(rt.extract(pattern, **options)), document, chance)
    found = [row for batch in batches for row in batch.values()]
    copies = pickle.loads(pickle.dumps(batches))
    lines = [line for batch in copies for line in batch.json_lines().splitlines()]
    assert json.dumps(list(map(json.loads, lines))) == json.dumps(found)
    return found


TAGS = {"path": "t", "key": "@k", "value": "@v"}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"type": "int"}, {"a": 1, 'q"': None}),
        ({"default": "x"}, {"a": "1", 'q"': "x"}),
        ({"value": "."}, {"a": " t ", 'q"': None}),
        ({"value": ".", "trim": True, "key": "concat(' ', @k)"}, {"a": "t", 'q"': None}),
        ({"many": True}, {"a": ["1"], 'q"': []}),
        ({"value": ".", "fields": {"n": "@v"}}, {"a": {"n": "1"}, 'q"': None}),
        ({"path": "t[1]/@*", "key": "name()", "value": "."}, {"k": "a", "v": "1"}),
        ({"path": "z"}, {}),
    ],
)
def test_matches_with_a_key_are_a_mapping(options, expected):
    xsi = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
    document = f"""<e {xsi}><t k="a" v="1"> t </t><t k='q"' xsi:nil="true"/></e>"""
    assert records(document, "e", fields={"m": TAGS | options, "z": "z"}) == [{"m": expected, "z": None}]
    spread = {"a1": "z", "m": TAGS | options | {"spread": True}, "z": "z"}
    assert records(document, "e", fields=spread) == [{"a1": None, **expected, "z": None}]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"m": TAGS}, "line 3, record 1: the field `m` has the key 'a' twice.*many: true"),
        ({"m": TAGS | {"key": "@v"}}, r"`m.key` is null, as `@v` gives no value.*\[@v\]"),
        ({"m": TAGS | {"key": "@*"}}, "`m.key` has a second match"),
        ({"m": TAGS | {"type": "int"}}, "`m`, at the key 'b', is 'x'"),
        ({"m": TAGS | {"path": "z", "required": True}}, "`m` is required"),
        ({"m": TAGS | {"many": True, "spread": True}, "b": "@b"}, "a column 'b', but that name is taken"),
        ({name: TAGS | {"path": "t[2]", "spread": True} for name in "mn"}, "`n` would make a column 'b'"),
    ],
)
def test_a_fault_in_a_mapping_names_its_key(fields, words):
    with pytest.raises(rt.InputError, match=f"(?s){words}"):
        records('<e><t k="a" v="1"/>\n<t k="b" v="x"/>\n<t k="a"/></e>', "e", fields=fields)


def test_random_mappings_and_exploded_lists_are_what_python_makes(tmp_path):
    """Faults included: a record is set aside exactly when two of its columns would have one name."""
    item = {"n": "@n", "own": TAGS | {"spread": True}, "all": {"path": "t/@v", "many": True}}
    fields = {
        "grouped": TAGS | {"path": ".//t", "many": True},
        "lines": {"path": "l", "many": True, "fields": item},
        "top": TAGS | {"spread": True, "many": True},
        "id": "@id",
    }
    (stage,) = stages(rt.extract("e", fields=fields, explode="lines"), dead_letters=tmp_path)
    chance = random.Random(1)

    def tags():
        keys = chance.choice([["n", "id", "a"], range(300), range(300), range(3000)])
        count = chance.choice([0, 1, 2, 3, 4, 60])
        return "".join(f'<t k="{chance.choice(keys)}" v="{chance.random():.2}"/>' for _ in range(count))

    def grouped(elements):
        keys = dict.fromkeys(each.get("k") for each in elements)
        return {key: [each.get("v") for each in elements if each.get("k") == key] for key in keys}

    def expected(element):
        rows, top = [], grouped(element.findall("t"))
        for line in element.findall("l") or [etree.Element("l")]:
            own = [(each.get("k"), each.get("v")) for each in line]
            pairs = [("grouped", grouped(element.findall(".//t"))), ("n", line.get("n")), *own]
            pairs += [("all", [value for _, value in own]), *top.items(), ("id", element.get("id"))]
            rows.append(pairs)
        return rows if all(len(dict(pairs)) == len(pairs) for pairs in rows) else [None]

    def element(number):
        lines = "".join(f'<l n="{n}">{tags()}</l>' for n in range(chance.randint(0, 3)))
        return f'<e id="{number}">{tags()}{lines}{tags()}</e>'

    document = f"<r>{''.join(map(element, range(300)))}</r>"
    found = []
    for each in through([stage], document):
        found += [None] if isinstance(each, Letter) else [list(row.items()) for row in each.values()]
    assert found == [row for each in etree.fromstring(document) for row in expected(each)]
    assert 50 < found.count(None) < 250


def test_a_list_of_values_is_exploded_under_its_own_name():
    fields = {"id": "@id", "v": {"path": "v", "many": True, "type": "int"}, "z": {"path": "z", "many": True}}
    found = records("<r><e id='a'><v>1</v><v/><v>2</v><z/></e><e/></r>", "e", fields=fields, explode="v")
    assert found == [
        *({"id": "a", "v": v, "z": [""]} for v in (1, None, 2)),
        {"id": None, "v": None, "z": []},
    ]


def test_a_wide_record_with_a_long_list_is_exploded_in_small_batches():
    step = rt.extract("e", fields={"wide": "w", "v": {"path": "v", "many": True}}, explode="v")
    batches = through(stages(step), f"<e>{'<v/>' * 500}<w>{'x' * 10_000}</w></e>")
    assert sum(map(len, batches)) == 500
    assert max(batch.nbytes for batch in batches) < 1 << 20


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"explode": "a"}, "there are no `fields`"),
        ({"explode": "line", "fields": {"lines": {"path": "a", "many": True}}}, "did you mean `lines`"),
        ({"explode": "a", "fields": {"a": "a"}}, "not a list"),
        ({"explode": "a", "fields": {"a": TAGS}}, "is a mapping"),
        (
            {"explode": "a", "fields": {"b": "b", "a": {"path": "a", "many": True, "fields": {"b": "."}}}},
            "second column `b`",
        ),
        ({"fields": {"a": {"path": "a", "value": "@v"}}}, "give it a `key`"),
        ({"fields": {"a": {"path": "a", "spread": True}}}, "give it a `key`"),
        ({"fields": {"a": {"path": "count(a)", "key": "."}}}, "a path is needed"),
    ],
)
def test_what_cannot_be_exploded_or_mapped_is_refused(options, words):
    with pytest.raises(rt.SpecError, match=words):
        stages(rt.extract("e", **options))


def test_nested_matches_are_lxmls_and_are_otherwise_counted(capsys):
    fields = {"x": "@x", "up": "../@x", "n": "position()", "text": ".", "b": {"path": "b/@x", "many": True}}
    counted = 0
    for seed in range(40):
        chance = random.Random(seed)
        pattern, document = chance.choice(["a", "*/b", "a[c]", "a//b | c"]), random_rules.document(chance)
        matches = etree.fromstring(document).xpath("//" + pattern.replace("| ", "| //"))
        expected = [
            {"x": each.get("x"), "up": (each.xpath("../@x") or [None])[0], "n": str(number)}
            | {"text": each.xpath("string()"), "b": each.xpath("b/@x")}
            for number, each in enumerate(matches, 1)
        ]
        assert records(document, pattern, chance, fields=fields, nested=True) == expected
        assert len(records(document, pattern, chance, nested=True)) == len(matches)
        inner = sum(not set(each.iterancestors()).isdisjoint(matches) for each in matches)
        for options in {}, {"fields": {"x": "@x"}}:
            assert (
                len(list(rt.read(document.encode()) | rt.extract(pattern, **options))) == len(matches) - inner
            )
            logged = capsys.readouterr().err
            assert f"{inner} match" in logged if inner else "nested" not in logged
        counted += inner
    assert counted > 10


def test_a_nested_record_that_is_set_aside_is_kept_whole(tmp_path):
    document = b"<n v='x'><n v='1'><n v='y'><z/></n></n></n>"
    flow = rt.read(document) | rt.extract("n", nested=True, fields={"v": {"path": "@v", "type": "int"}})
    assert list(flow.with_options(dead_letters=tmp_path / "bad.jsonl")) == [{"v": 1}]
    letters = list(map(json.loads, (tmp_path / "bad.jsonl").read_text().splitlines()))
    assert [letter["position"]["record"] for letter in letters] == [1, 3]
    assert document.decode() in letters[0].values() and "<n v='y'><z/></n>" in letters[1].values()


def test_nested_records_of_start_tags_hold_nothing_while_the_outermost_is_open():
    flow = rt.read(b"<n>" + b"<n k='1'/>" * 30_000 + b"</n>") | rt.extract(
        "n", nested=True, fields={"k": "@k"}
    )
    assert len(list(flow.with_options(limits={"held": 1 << 20}))) == 30_001


@pytest.mark.parametrize(
    ("path", "warns"),
    [("../s/@length", True), ("string(../s/@length)", True), ("../h", False), ("../@z", False), ("z", False)],
)
def test_under_a_limit_a_null_that_may_still_get_a_value_has_a_warning(path, warns, capsys):
    document = b"<e><h>0</h>" + b"<f/>" * 100_000 + b"<s length='9'/></e>"
    assert len(list(rt.read(document) | rt.extract("f", fields={"v": path}) | rt.limit(1))) == 1
    assert ("may still come" in capsys.readouterr().err) == warns


def test_many_fields_that_match_nothing_get_few_warnings(capsys):
    list(rt.read(b"<e/>") | rt.extract("e", fields={f"f{n}": f"@f{n}" for n in range(30)}))
    *single, rest = capsys.readouterr().err.splitlines()
    assert len(single) == 10 and "f10, f11" in rest


def test_under_a_limit_the_nulls_of_a_source_that_has_ended_are_confirmed(tmp_path, capsys):
    (tmp_path / "1.xml").write_text("<e><f/></e>")
    (tmp_path / "2.xml").write_text("<e><h>1</h><f/><f/></e>")
    flow = rt.read(str(tmp_path / "*.xml")) | rt.extract("f", fields={"v": "../h"}) | rt.limit(2)
    assert (list(flow), capsys.readouterr().err) == ([{"v": None}, {"v": "1"}], "")
