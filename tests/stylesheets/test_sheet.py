"""Loading a stylesheet: its parameters, the files that it may open, and what is said of a broken one."""

import io
import os

import pytest

import reactag as rt
from tests.stylesheets.harness import batches_of, stylesheet

TEXT = '<xsl:output method="text"/>'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "sheets" / "lib").mkdir(parents=True)
    (tmp_path / "secret.xml").write_text("<s>hidden</s>")
    (tmp_path / "secret.xsl").write_text(stylesheet(""))
    return tmp_path / "sheets"


def run(folder, text, document=b"<r><a>1</a><a>2</a></r>", **options):
    (folder / "main.xsl").write_text(text)
    output = io.BytesIO()
    (rt.read(document) | rt.xslt(folder / "main.xsl", **options) | rt.write(output)).run_sync()
    return output.getvalue().decode()


def for_a(body, top=""):
    return stylesheet(f'{top}{TEXT}\n<xsl:template match="a">\n{body}</xsl:template>')


@pytest.mark.parametrize("weight", [0, 1 << 20])
def test_a_sheet_reads_modules_and_documents_in_its_folder_and_below(folder, weight):
    lookup = """<xsl:value-of select="document('table.xml')/t/*[@k = current()]"/>"""
    (folder / "lib" / "look up.xsl").write_text(
        stylesheet(f'<xsl:template name="look">{lookup}</xsl:template>')
    )
    (folder / "lib" / "table.xml").write_text(
        '<!DOCTYPE t SYSTEM "t.dtd"><t><v>&one;</v><v k="2">two</v></t>'
    )
    (folder / "lib" / "t.dtd").write_text('<!ENTITY one "one"><!ATTLIST v k CDATA "1">')
    (folder / "web.xsl").write_text(stylesheet('<xsl:variable name="sign" select="\';\'"/>'))
    top = '<xsl:import href="lib/look%20up.xsl"/><xsl:include href="http://127.0.0.1/sheets/web.xsl"/>'
    body = (
        """<xsl:call-template name="look"/><xsl:value-of select="concat(count(document('')/*/*), $sign)"/>"""
    )
    with batches_of(weight):
        assert run(folder, for_a(body, top)) == "one4;two4;"


@pytest.mark.parametrize(
    "href", ["../secret.xsl", "link.xsl", "{top}/secret.xsl", "http://127.0.0.1/secret.xsl"]
)
def test_a_module_outside_the_folder_is_refused_at_its_line(folder, href):
    os.symlink(folder.parent / "secret.xsl", folder / "link.xsl")
    with pytest.raises(rt.SpecError, match=r"main\.xsl:2: access to .* is denied"):
        run(folder, stylesheet(f'\n<xsl:import href="{href.format(top=folder.parent)}"/>'))


@pytest.mark.parametrize("weight", [0, 1 << 20])
@pytest.mark.parametrize(
    "body",
    [
        """<xsl:copy-of select="document('../secret.xml')"/>""",
        """<xsl:copy-of select="document('lib/entity.xml')"/>""",
        '<xsl:document href="{folder}/made">x</xsl:document>',
    ],
)
def test_a_running_sheet_reads_nothing_outside_its_folder_and_writes_nothing(folder, body, weight):
    (folder / "lib" / "entity.xml").write_text(
        '<!DOCTYPE e [<!ENTITY s SYSTEM "../../secret.xml">]><e>&s;</e>'
    )
    with batches_of(weight), pytest.raises(rt.InputError, match="the stylesheet failed") as caught:
        run(folder, for_a(body.format(folder=folder)))
    assert "hidden" not in str(caught.value)
    assert not (folder / "made").exists()


def test_parameters_are_strings_whatever_they_hold(folder):
    sheet = for_a('<xsl:value-of select="$p"/>', '<xsl:param name="p" select="0"/>')
    assert run(folder, sheet, parameters={"p": "'\" + 1"}) == "'\" + 1" * 2


@pytest.mark.parametrize(
    ("body", "feature"),
    [
        ('<xsl:for-each-group select="*" group-by="."/>', "xsl:for-each-group"),
        ('<xsl:value-of select="*" separator=","/>', "separator"),
        ('<xsl:value-of select="upper-case(.)"/>', r"upper-case\(\)"),
        ('<xsl:value-of select="1 to 3"/>', "1 to 3"),
    ],
)
def test_a_sheet_that_needs_a_later_version_is_refused_as_such(folder, body, feature):
    with pytest.raises(
        rt.SpecError, match=rf"main\.xsl:3: the stylesheet needs XSLT 2\.0 or 3\.0.*{feature}"
    ):
        run(folder, for_a(body).replace('version="1.0"', 'version="2.0"'))


def test_a_sheet_that_only_says_it_is_a_later_version_runs(folder):
    assert run(folder, for_a('<xsl:value-of select="."/>').replace('version="1.0"', 'version="2.0"')) == "12"


def test_a_fault_in_a_module_has_that_file_and_line(folder):
    (folder / "lib" / "bad.xsl").write_text(for_a('<xsl:value-of select="1 +"/>'))
    with pytest.raises(rt.SpecError, match=r"bad\.xsl:3: the stylesheet does not compile.*'1 \+'"):
        run(folder, stylesheet('<xsl:include href="lib/bad.xsl"/>'))


@pytest.mark.parametrize("weight", [0, 1 << 20])
def test_a_fault_at_run_time_has_the_line_as_it_was_written(folder, weight):
    body = '<xsl:if\n\ntest=". = 2">\n<xsl:value-of select="$none"/></xsl:if>'
    with batches_of(weight), pytest.raises(rt.InputError, match=r"main\.xsl, line 6: Variable 'none'"):
        run(folder, for_a(body))


@pytest.mark.parametrize("weight", [0, 1 << 20])
@pytest.mark.parametrize("select", [".", ". * 1"])
def test_later_steps_get_events_whatever_the_output_method(weight, select):
    sheet = for_a(f'<b><xsl:value-of select="{select}"/></b>')
    flow = rt.read(b"<r><a>1</a><a>2</a></r>") | rt.xslt(text=sheet) | rt.extract("b", fields={"n": "."})
    with batches_of(weight):
        assert list(flow) == [{"n": "1"}, {"n": "2"}]
