import pytest

import reactag as rt
from reactag.reading import parse
from tests.fstm.harness import stages, transform

UNITS = """<unit id="a" v="1"><name>A</name><alias>x</alias></unit><unit id="b" v="1"><name>B</name></unit>
<unit id="a" v="2.0"><name>A2</name><alias>x</alias><alias>y</alias></unit>"""


def values(path, rows):
    flow = rt.extract("row", fields={"v": {"path": path, "many": True}})
    return [record["v"] for record in flow.compile()(f"<feed>{UNITS}{rows}</feed>".encode())]


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/feed/unit[@id = current()/@u]/name", ["A", "A2"]),
        ("../unit[current()/@u = @id][1]/name", ["A"]),
        ("//unit[@id = current()/u]/name", ["A", "B", "A2"]),
        ("../unit[alias = current()/k]/name", ["A", "A2"]),
        ("../unit[@id = current()/@u and @v = number(current()/@v)]/name", ["A2"]),
        ("../unit[@v = 1][@id = current()/@u]/@v", ["1"]),
        ("../unit[@id = current()/@missing]/name", []),
        ("../unit[@v = /feed/unit[@id = current()/u[1]]/@v]/name", ["A", "B"]),
        ("k[/feed/unit[@id = current()/@u]/alias = .]", ["y", "x"]),
    ],
)
def test_a_look_up_gives_the_entries_with_the_key_in_document_order(path, expected):
    assert values(path, '<row u="a" v="2"><u>b</u><u>a</u><k>y</k><k>x</k><k>z</k></row>') == [expected]


def test_a_key_that_turns_up_after_its_use_is_an_error_that_points_to_sql():
    path = "/feed/unit[@id = current()/@u]/name"
    assert values(path, '<row u="b"/><unit id="c"><name>C</name></unit><row u="c"/>') == [["B"], ["C"]]
    with pytest.raises(rt.InputError, match=r"(?s)turns up only after.*the key 'c'.*`sql`"):
        values(path, '<row u="c"/><unit id="c"><name>C</name></unit>')


def test_a_look_up_keeps_only_keys_and_values_and_says_so():
    (stage,) = stages(rt.extract("row", fields={"v": "/feed/unit[@id = current()/@u]/name"}))
    units = "".join(f'<unit id="{n}"><text>{"x" * 5000}</text><name>n</name></unit>' for n in range(200))
    processor = stage.start()
    for batch in parse(f'<feed>{units}<row u="7"/></feed>'):
        list(processor.feed(batch))
    assert processor.peak_held < 200 * 200
    assert "the keys and values of /feed/unit[...]/name" in stage.explain().state


def test_rules_and_patterns_can_look_up():
    rules = "u => ()\ni[/r/u[@k = current()/@k]] => {string(/r/u[@k = current()/@k])}"
    assert transform(rules, '<r><u k="1">one</u><i k="1"/><i k="2"/></r>') == '<r>one<i k="2"/></r>'


def test_only_the_latest_sibling_is_kept():
    (stage,) = stages("h => ()\ni => {string(preceding-sibling::h[1])}{string(preceding-sibling::i[1]/@n)}")
    processor = stage.start()
    for batch in parse("<r>" + f"<h>{'x' * 100}</h><i n='1'/>" * 2000 + "</r>"):
        list(processor.feed(batch))
    assert processor.peak_held < 2000
    assert stage.explain().memory != "document"
    assert "the latest preceding-sibling::h" in stage.explain().state


def test_inside_a_record_for_the_root_a_key_may_come_after_its_use():
    fields = {"i": {"path": "i", "many": True, "fields": {"name": "/r/u[@id = current()/@u]"}}}
    flow = rt.extract("/r", fields=fields)
    assert flow.compile()(b'<r><i u="1"/><u id="1">one</u></r>') == [{"i": [{"name": "one"}]}]


def test_a_nested_record_can_be_an_entry_or_look_up_from_an_ancestor():
    fields = {
        "unit": {"path": "/r/u[@id = current()/@u]", "fields": {"name": ".", "of": "../@v"}},
        "group": {"path": "..", "fields": {"name": "/r/u[@id = current()/@u]"}},
    }
    document = b'<r v="9"><u id="1">one</u><u id="2">two</u><g u="2"><i u="1"/></g></r>'
    expected = [{"unit": {"name": "one", "of": "9"}, "group": {"name": "two"}}]
    assert rt.extract("i", fields=fields).compile()(document) == expected
