import csv
import json
import re
from pathlib import Path

import pytest


def times(count, text):
    return "".join(text.replace("%", str(number)).replace("`", '"') for number in range(count))


def fields(names):
    return "".join(f"<{name}>{name} value</{name}>" for name in names.split())


@pytest.fixture
def chosen(reactag):
    """The pattern that is printed for a file, and the records of its pipeline."""

    def run(path, *options):
        status, text, errors = reactag("inspect", "--pipeline", path, *options)
        assert status == 0, errors
        Path("start.yaml").write_text(text)
        status, out, errors = reactag("run", "start.yaml")
        assert status == 0, text + errors
        return re.search('- extract: "?(.*?)"?\n', text)[1], [
            json.loads(line) for line in out.split("\n")[:-1]
        ]

    return run


ABOUT = fields("a b c d e f g h i j k l m n")
SHAPES = {
    "a logo is no item": (
        f"<r><c>{fields('title link')}<logo>{fields('title link url')}</logo>"
        f"{times(3, '<item>' + fields('title link text') + '</item>')}</c></r>",
        "/r/c/item",
        3,
    ),
    "balances are no entries": (
        f"<s><id>1</id>{times(4, '<bal>' + fields('kind sum sign') + '</bal>')}"
        f"{times(3, '<entry>' + fields('sum sign booked ref code payer payee note') + '</entry>')}</s>",
        "/s/entry",
        3,
    ),
    "far down": (
        times(12, "<d%>") + times(3, "<x k='%'/>") + "".join(f"</d{n}>" for n in range(11, -1, -1)),
        "/x",
        3,
    ),
    "facts": (
        f"<r>{times(3, '<context id=`%`><from>1</from></context>')}{times(9, '<f% in=`0`>1</f%>' * 2)}</r>",
        "/r/*[@in]",
        18,
    ),
    "one record": (
        f"<set><one>{ABOUT}<ps>{times(4, '<p>' + fields('x y') + '</p>')}</ps></one></set>",
        "/set/one",
        1,
    ),
    "few containers": (
        f"<r>{times(2, '<seg>' + times(9, '<pt x=`%` y=`1` z=`2`/>') + '</seg>')}</r>",
        "/r/seg/pt",
        18,
    ),
    "a hierarchy": ("<r><n k='1'><n k='2'/><n k='3'><n k='4'/><n k='5'/></n></n></r>", "n", 5),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_record_is_chosen_by_shape(chosen, shape):
    text, ending, count = SHAPES[shape]
    Path("in.xml").write_text(text)
    pattern, records = chosen("in.xml")
    assert (pattern.endswith(ending), "|" in pattern, len(records)) == (True, False, count), pattern


def test_the_user_may_name_the_record(chosen, reactag):
    Path("in.xml").write_text("<r><a><b k='1'>x</b><b k='2'>y</b></a><a/><a/></r>")
    assert chosen("in.xml", "--record", "a/b[@k > 1]") == ("a/b[@k > 1]", [{"text": "y", "k": "2"}])
    status, _, errors = reactag("inspect", "in.xml", "--record", "c")
    assert (status, "matches no element" in errors) == (2, True)


def test_the_record_of_each_real_feed_is_the_catalogues(chosen, shared):
    feeds = shared / "corpus/feeds"
    worded = {"the facts": "*[@contextRef]", "Series or Obs": "generic:Series", "several tables": "item"}
    with (feeds / "catalogue.tsv").open() as file:
        wanted = {
            row["file"]: {worded.get(row["record"], row["record"])}
            for row in csv.DictReader(file, delimiter="\t")
        }
    found = {
        name: {each.rpartition("/")[2] for each in chosen(feeds / name)[0].split(" | ")} for name in wanted
    }
    assert found == wanted
