import csv
import subprocess
import sys
import tarfile

import pytest

from reactag.component.options import Context
from reactag.errors import InputError, SpecError
from reactag.limits import Limits
from reactag.steps.validate import xsd_library
from reactag.steps.validate.step import Validate, whole_documents
from tests.grammars.running import outcome


@pytest.fixture(params=["linked", "portable"])
def either_way(request, monkeypatch):
    if request.param == "portable":
        monkeypatch.setattr(xsd_library, "is_linked", lambda: False)


def schema(body, more=""):
    return f'<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" {more}>\n{body}</xs:schema>'


SHOP = schema("""
<xs:simpleType name="key"><xs:restriction base="xs:ID"/></xs:simpleType>
<xs:complexType name="item">
  <xs:sequence><xs:element name="n" type="xs:int" minOccurs="0"/>
  <xs:element name="see" type="xs:IDREFS" minOccurs="0"/></xs:sequence>
  <xs:attribute name="id" type="key"/><xs:attribute name="mark" fixed="&amp;#38;"/>
</xs:complexType>
<xs:complexType name="part"><xs:complexContent><xs:extension base="item">
  <xs:attribute name="of" type="xs:IDREF"/>
</xs:extension></xs:complexContent></xs:complexType>
<xs:element name="shop"><xs:complexType><xs:sequence>
  <xs:element name="item" type="item" maxOccurs="unbounded"/>
  <xs:element name="note" minOccurs="0">
  <xs:complexType><xs:attribute name="id"/></xs:complexType></xs:element>
  <xs:any namespace="urn:x" processContents="skip" minOccurs="0"/>
</xs:sequence></xs:complexType></xs:element>""")
XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'


def faults(folder, text, xml, size=None):
    (folder / "s.xsd").write_text(text)
    found = []
    _, error = outcome(whole_documents(folder / "s.xsd", Context(), found.append), xml, size)
    assert error is None
    return [(each.line, each.message.removeprefix("it does not fit s.xsd: ")) for each in found]


@pytest.mark.parametrize("size", [None, 1])
@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ('<item id="a"><see>a b</see></item><item id="b" mark="&amp;#38;"/><note id="a"/>', []),
        ('<item id="a"/><x xmlns="urn:x"><shop xmlns=""><item id="a"/></shop></x>', []),
        ('<item id="a"/>\n<item id=" a "/>', [(2, "an earlier element has the ID `a`")]),
        ('<item id="a">\n<see>a zz</see></item>\n<item/>', [(2, "no element has the ID `zz`")]),
        ('<item/>\n<item xsi:type="part" of="b"/>', [(2, "no element has the ID `b`")]),
        (
            "<item>\n<n>\nx</n></item>\n<item>text</item>",
            [(2, "is not a valid value"), (4, "Character content")],
        ),
    ],
)
def test_every_fault_is_found_at_its_line(body, expected, size, tmp_path, either_way):
    found = faults(tmp_path, SHOP, f"<shop {XSI}>{body}</shop>", size)
    assert [line for line, _ in found] == [line for line, _ in expected]
    assert all(words in message for (_, words), (_, message) in zip(expected, found, strict=True))


def test_each_document_has_ids_of_its_own(tmp_path, either_way):
    assert faults(tmp_path, SHOP, '<shop><item id="a"/></shop>' * 3) == []


@pytest.mark.parametrize("size", [None, 7])
def test_the_step_passes_on_what_came_before_the_first_fault(size, tmp_path):
    (tmp_path / "s.xsd").write_text(SHOP)
    stage = Validate(file=tmp_path / "s.xsd").compile(Context())
    passed, error = outcome(stage, "<shop><item/>\n<wrong/><item/></shop>", size)
    assert (passed, error.source, error.line, error.element) == ("<shop><item/>\n", "in.xml", 2, "wrong")


def test_only_ids_count_against_the_limit(tmp_path):
    (tmp_path / "s.xsd").write_text(SHOP)
    stage = Validate(file=tmp_path / "s.xsd").compile(Context(limits=Limits(held=10_000)))
    assert outcome(stage, f"<shop>{'<item><n>1</n></item>' * 70_000}<bad/></shop>")[1].element == "bad"
    keyed = "".join(f'<item id="k{number}"/>' for number in range(200))
    assert "the table of IDs" in outcome(stage, f"<shop>{keyed}</shop>")[1].message


@pytest.mark.parametrize(
    ("link", "words"),
    [
        ('<xs:include schemaLocation="../above.xsd"/>', "outside the schema's folder"),
        ('<xs:include schemaLocation="../beside/plain.xsd"/>', "outside the schema's folder"),
        ('<xs:include schemaLocation="link.xsd"/>', "outside the schema's folder"),
        ('<xs:import namespace="urn:o" schemaLocation="../above.xsd"/>', "outside the schema's folder"),
        (
            '<xs:import namespace="urn:o" schemaLocation="{top}/beside/other.xsd"/>',
            "outside the schema's folder",
        ),
        ('<xs:include schemaLocation="http://127.0.0.1:1/absent.xsd"/>', "nothing is downloaded"),
        ('<xs:import namespace="urn:o" schemaLocation="../beside/other.xsd"/>', None),
        ('<xs:include schemaLocation="http://127.0.0.1:1/here.xsd"/>', None),
    ],
)
def test_a_schema_reaches_only_its_own_set_of_files(link, words, tmp_path, either_way):
    for name in ("own", "beside"):
        (tmp_path / name).mkdir()
    for name in ("above.xsd", "beside/plain.xsd", "own/here.xsd"):
        (tmp_path / name).write_text(schema(""))
    (tmp_path / "beside/other.xsd").write_text(schema("", 'targetNamespace="urn:o"'))
    (tmp_path / "own/link.xsd").symlink_to(tmp_path / "above.xsd")
    text = schema(link.format(top=tmp_path) + '<xs:element name="r"/>')
    if words is None:
        assert faults(tmp_path / "own", text, "<r/>") == []
        return
    with pytest.raises(SpecError, match=words) as caught:
        faults(tmp_path / "own", text, "<r/>")
    assert caught.value.line == 2


def test_an_entity_outside_the_folder_is_not_read(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "outside.txt").write_text(
        '<xs:element xmlns:xs="http://www.w3.org/2001/XMLSchema" name="r"/>'
    )
    text = f'<!DOCTYPE xs:schema [<!ENTITY e SYSTEM "{tmp_path}/outside.txt">]>' + schema("&e;")
    assert "No matching global declaration" in faults(tmp_path / "own", text, "<r/>")[0][1]


def test_a_fault_in_an_included_file_names_that_file_and_line(tmp_path, either_way):
    notes = "<xs:annotation><xs:documentation>\n<b>a</b>\n</xs:documentation></xs:annotation><!--\n-->"
    (tmp_path / "part.xsd").write_text(schema(f'{notes}\n<xs:element name="a" type="nope"/>'))
    with pytest.raises(SpecError, match="nope") as caught:
        faults(tmp_path, schema('<xs:include schemaLocation="part.xsd"/>'), "<a/>")
    assert (caught.value.file, caught.value.line) == (str(tmp_path / "part.xsd"), 6)


def test_the_command_lists_every_fault_of_every_input(tmp_path):
    dtd = "<!DOCTYPE r [<!ELEMENT r (a*)><!ELEMENT a (b)><!ELEMENT b EMPTY><!ATTLIST a to IDREF #IMPLIED>]>"
    files = {
        "s.xsd": SHOP,
        "good.xml": "<shop><item/></shop>",
        "bad.xml": "<shop><item><n>x</n></item>\n<item k='1'/></shop>",
        "cut.xml": "<shop>\n\n<item>",
        "dtd.xml": f"{dtd}<r><a/>\n<a k='1'><b/></a>\n<a to='x'><b>t</b></a></r>",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)

    def places(*arguments):
        command = [sys.executable, "-m", "reactag", "validate", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        lines = [line for line in done.stdout.splitlines() if ".xml" in line]
        return done.returncode, [line.partition(", in")[0].partition(": the")[0] for line in lines]

    assert places("good.xml", "--schema", "s.xsd") == (0, ["good.xml: valid"])
    assert places("bad.xml", "cut.xml", "good.xml", "--schema", "s.xsd") == (
        1,
        ["bad.xml, line 1", "bad.xml, line 2", "cut.xml, line 3", "good.xml: valid"],
    )
    assert places("dtd.xml") == (1, [f"dtd.xml, line {line}" for line in (1, 2, 3, 3)])


@pytest.mark.slow
def test_the_w3c_suite_gets_at_least_as_many_right_verdicts_as_a_tree(shared, tmp_path):
    with tarfile.open(shared / "corpus/xsd-suite.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    suite = tmp_path / "xsd-suite"
    with (suite / "catalog.tsv").open() as file:
        cases = list(csv.DictReader(file, delimiter="\t"))

    def verdict(case):
        try:
            stage = whole_documents(suite / case["schema"], Context())
            instance = suite / case["instance"]
            return "invalid" if outcome(stage, instance.read_bytes(), folder=instance.parent)[1] else "valid"
        except (SpecError, InputError):
            return "schema-error"

    verdicts = [verdict(case) for case in cases]
    assert sum(ours == case["expected"] for ours, case in zip(verdicts, cases, strict=True)) >= 6099
