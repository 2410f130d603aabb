import json
import zipfile

import reactag as rt
from reactag.parallel.options import Scaling
from reactag.reading import Reader
from tests.fstm.harness import stages

IDS = {"id": "generate-id()", "parent": "generate-id(..)"}
ENTITY = '<!DOCTYPE r [<!ENTITY e "<a><b/><b/></a>">]>'


def records(flow, target):
    (flow | rt.write(target)).run_sync()
    return list(map(json.loads, target.read_text().splitlines()))


def test_ids_are_unique_among_folders_members_documents_and_entities(tmp_path):
    document = f"{ENTITY}<r><a><b/></a>&e;&e;</r>"
    for folder in "xy":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "in.xml").write_text(document * 2)
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        archive.writestr("x/in.xml", document)
        archive.writestr("y/in.xml", document)
    source = rt.read([str(tmp_path / name) for name in ("x/in.xml", "y/in.xml", "in.zip")])
    fields = IDS | {"source": "base-uri()"}
    r, a, b = (records(source | rt.extract(name, fields=fields), tmp_path / "out.jsonl") for name in "rab")
    assert len({each["id"] for each in r + a + b}) == 6 * 9
    assert {each["parent"] for each in a} == {each["id"] for each in r}
    assert {each["parent"] for each in b} == {each["id"] for each in a}
    assert len({each["source"] for each in r}) == 4


def test_an_id_is_the_same_after_other_steps_and_on_the_tree():
    document = b"<r><z/><a><b/><b n='2'/></a></r>"
    (plain,) = rt.extract("b[2]", fields={"id": "generate-id()"}).compile()(document)
    later = rt.drop("z") | rt.rename({"b": "c"}) | rt.extract("a", fields={"id": "generate-id((c/@n/..)[1])"})
    assert later.compile()(document) == [plain]


def test_elements_that_rules_make_or_repeat_have_ids_of_their_own():
    flow = rt.rules(text="r => <r><a/>{reverse(a)}{a}</r>") | rt.extract("a", fields=IDS)
    assert len({each["id"] for each in flow.compile()(b"<r><a/><a/></r>")}) == 5


def test_workers_give_the_ids_of_a_plain_run(tmp_path, monkeypatch):
    (tmp_path / "in.xml").write_text("<r>" + "<a><b>some text</b><b/></a>\n" * 3000 + "</r>")
    flow = rt.read(tmp_path / "in.xml") | rt.extract(
        "b", fields=IDS | {"root": "generate-id(ancestor::r[1])"}
    )
    plain = records(flow, tmp_path / "plain.jsonl")
    monkeypatch.setattr("reactag.api.flow.Scaling", lambda **_: Scaling(workers=2, block_size=8192))
    assert (flow | rt.write(tmp_path / "split.jsonl")).run_sync().splits > 3
    assert list(map(json.loads, (tmp_path / "split.jsonl").read_text().splitlines())) == plain


def test_ids_do_not_repeat_past_four_gigabytes():
    reader, processor = Reader(), stages(rt.extract("a", fields=IDS))[0].start()
    reader.begin("big.xml", None)
    batches = [*reader.feed(b"<r><a/>")]
    for turn in 1, 2:
        batches += filter(None, [reader.pause().batch])
        reader.jump(1, (turn << 32) + 3)
        batches += reader.feed(b"<a/>")
    batches += [*reader.feed(b"</r>"), *reader.finish()]
    ids = [row["id"] for batch in batches for rows in processor.feed(batch) for row in rows.values()]
    assert [int(each.split("x")[1]) for each in ids] == [5, (1 << 32) + 5, (2 << 32) + 5]
