import json
import random

import pytest
from lxml import etree

import reactag as rt
from tests.fstm.harness import stages, through

XSI = "http://www.w3.org/2001/XMLSchema-instance"


def random_element(chance, depth=0):
    name = chance.choice(["a", "b", "c", "p:a"])
    attributes = chance.sample(
        [' k="1"', ' p:k="&quot;\\"', ' xsi:nil="true"', ' xmlns:q="w"'], chance.choice([0, 0, 1, 2])
    )
    leaves = ["", " ", "\n  ", "some longer text \\ é", "&#13;", "<!--c-->", "<![CDATA[ ]]>", "<?i?>"]
    parts = [
        random_element(chance, depth + 1) if depth < 4 and chance.random() < 0.5 else chance.choice(leaves)
        for _ in range(chance.choice([0, 1, 1, 2, 6]))
    ]
    return f"<{name}{''.join(sorted(attributes))}>{''.join(parts)}</{name}>"


def as_dict(element, lists, declares, is_record=False):
    """What the guide says, on a tree."""
    found = {"@xmlns:q": "w"} if declares.pop(0) else {}
    for key, text in element.attrib.items():
        found["@" + key.replace("{u}", "p:").replace(f"{{{XSI}}}", "xsi:")] = text
    children = list(element.iterchildren("*"))
    names = [child.tag.replace("{u}", "p:") for child in children]
    for name, child in zip(names, children, strict=True):
        value = as_dict(child, lists, declares)
        if name in lists or names.count(name) > 1:
            found.setdefault(name, []).append(value)
        else:
            found[name] = value
    pieces = [element.text or "", *(node.tail or "" for node in element)]
    text = "".join(piece for piece in pieces if piece.strip() or not children)
    if not is_record and not found:
        return text
    if not is_record and not text and found.keys() - {"@xmlns:q"} == {"@xsi:nil"}:
        return None
    return found | {"#text": text} if text else found


def test_random_elements_are_written_as_a_tree_walk_gives_them():
    (stage,) = stages(rt.extract("/r/*", lists=["c"]))
    for seed in range(60):
        chance = random.Random(seed)
        content = "".join(random_element(chance) for _ in range(30))
        document = f'<r xmlns:p="u" xmlns:xsi="{XSI}">{content}</r>'
        declares = ["xmlns:q" in tag.split(">")[0] for tag in content.split("<")[1:] if tag[0].isalpha()]
        expected = [as_dict(each, ["c"], declares, True) for each in etree.fromstring(document)]
        batches = through([stage], document, chance if seed % 10 == 0 else None)
        assert json.dumps([row for batch in batches for row in batch.values()]) == json.dumps(expected), seed


def test_children_that_are_written_alike_share_a_key():
    document = b'<r><p:a xmlns:p="1"/><b/><p:a xmlns:p="2"/></r>'
    assert list(rt.read(document) | rt.extract("r")) == [
        {"p:a": [{"@xmlns:p": "1"}, {"@xmlns:p": "2"}], "b": ""}
    ]


def test_a_slice_has_those_records_and_their_places():
    (batch,) = through(stages(rt.extract("a")), "<r><a>1</a>\n<a>2\n</a><a>3</a></r>")
    part = batch.slice(1, 9)
    assert part.values() == [{"#text": "2\n"}, {"#text": "3"}]
    assert part.slice(1, 2).values() == [{"#text": "3"}]
    assert (part.span(0).start.line, part.span(0).end.line) == (2, 3)
    assert (batch.slice(1, 1).values(), batch.slice(1, 1).json_lines()) == ([], b"")


def test_mixed_content_gets_a_warning_and_indentation_does_not(capsys):
    list(rt.read(b"<r>\n <a>\n  <b>x</b>\n </a>\n</r>") | rt.extract("r"))
    assert capsys.readouterr().err == ""
    list(rt.read(b"<r><p>a<i>b</i>c</p><p><i/>d</p></r>") | rt.extract("r"))
    assert "lost the order of its text and children in 2 elements (<p>)" in capsys.readouterr().err


DEEP = b"<r>" + b"<a><b/>" * 900 + b'\\"' + b"</a>" * 900 + b"</r>"


@pytest.mark.parametrize("lists", [[], ["a"]])
def test_a_deep_record_is_whole_as_a_dict_and_as_json(lists, tmp_path):
    flow = rt.read(DEEP) | rt.extract("r", lists=lists)
    (record,) = flow
    for _ in range(900):
        record = record["a"][0] if lists else record["a"]
    assert record == {"b": "", "#text": '\\"'}
    (flow | rt.write(tmp_path / "deep.jsonl")).run_sync()
    assert (tmp_path / "deep.jsonl").read_text().count('"a":') == 900
