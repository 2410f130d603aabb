import os

import pytest

from reactag.reading import Reader
from reactag.reading.dtd import loader as dtd
from tests.reading.driving import batches, copy, refusal, write

pytestmark = pytest.mark.usefixtures("each_reader")


@pytest.fixture
def folder(tmp_path):
    inside = tmp_path / "data 100%25 é"
    (inside / "sub dir").mkdir(parents=True)
    (inside / "a.dtd").write_text('<!ENTITY % m SYSTEM "sub%20dir/m.ent"> %m; <!ATTLIST a d CDATA "4">')
    (inside / "sub dir/m.ent").write_text('<!ENTITY % n SYSTEM "n.ent"> %n;')
    (inside / "sub dir/n.ent").write_text('<?xml encoding="UTF-16"?><!ENTITY e "é">', "utf-16")
    (inside / "part.xml").write_bytes(b'<?xml encoding="latin1"?><b>\xe9</b>')
    (inside / "empty.xml").write_bytes(b"")
    (tmp_path / "outside.dtd").write_text('<!ENTITY e "secret">')
    (inside / "link.dtd").symlink_to(tmp_path / "outside.dtd")
    return inside


@pytest.fixture
def opened(monkeypatch):
    paths, read_entity = [], dtd.read_entity
    monkeypatch.setattr(dtd, "read_entity", lambda path: paths.append(path.name) or read_entity(path))
    return paths


def root(data, **options):
    return copy(data.encode(), **options).rpartition(">\n")[2]


@pytest.mark.parametrize(
    "name", ["a.dtd", "./a.dtd", "http://example.org/v1/a.dtd", r"C:\My Files\a.dtd", "../a.dtd"]
)
def test_a_dtd_is_found_by_its_id_or_that_ids_last_part(folder, name):
    assert root(f'<!DOCTYPE a SYSTEM "{name}"><a>&e;</a>', folder=folder) == '<a d="4">é</a>'


@pytest.mark.parametrize("name", ["http://example.org/sub dir/x.ent", r"C:\My Files\x.ent", "x.ent"])
def test_a_module_is_found_in_the_same_way(folder, name):
    (folder / "x.ent").write_text('<!ENTITY e "x">')
    assert root(f'<!DOCTYPE a [<!ENTITY % m SYSTEM "{name}"> %m;]><a>&e;</a>', folder=folder) == "<a>x</a>"


@pytest.mark.parametrize("doctype", ["", "<!DOCTYPE a>", '<!DOCTYPE a SYSTEM "other.dtd" [ ]>'])
def test_the_option_names_a_dtd_for_any_source(folder, doctype):
    assert root(f"{doctype}<a>&e;</a>", dtd=folder / "a.dtd") == '<a d="4">é</a>'


def test_a_dtd_option_that_names_no_file_is_an_error(folder):
    assert "absent.dtd" in refusal(b"<a/>", dtd=folder / "absent.dtd").message


def test_a_missing_dtd_matters_only_for_an_unknown_entity(folder, capsys):
    assert root('<!DOCTYPE a SYSTEM "absent.dtd"><a/>', folder=folder) == "<a/>"
    assert capsys.readouterr().err == ""
    for content in (b"<a>&e;</a>", b'<a b="&e;"/>', b"<a>&outer;</a>"):
        error = refusal(
            b'<!DOCTYPE a SYSTEM "absent.dtd" [<!ENTITY outer "&e;">]>\n' + content, folder=folder
        )
        assert "&e; is not declared, and absent.dtd" in error.message
        assert (error.line, "dtd: PATH" in error.hint) == (2, True)


@pytest.mark.parametrize(
    "name", ["../outside.dtd", "{}/outside.dtd", "file://{}/outside.dtd", "link.dtd", "%2e%2e/outside.dtd"]
)
@pytest.mark.parametrize(
    "doctype", ['SYSTEM "{}"', '[<!ENTITY % p SYSTEM "{}"> %p;]', '[<!ENTITY e SYSTEM "{}">]']
)
def test_nothing_outside_the_folder_is_opened(folder, opened, name, doctype):
    data = f"<!DOCTYPE a {doctype.format(name.format(folder.parent))}><a>&e;</a>"
    assert "document's folder" in refusal(data.encode(), folder=folder, external_entities=True).message
    assert opened == []


def test_a_source_with_no_folder_has_no_file_opened_by_name(folder, opened, monkeypatch):
    monkeypatch.chdir(folder)
    refusal(b'<!DOCTYPE a SYSTEM "a.dtd"><a>&e;</a>')
    assert opened == []
    data = b'<!DOCTYPE a [<!ENTITY % m SYSTEM "part.xml"><!ENTITY x SYSTEM "part.xml">]><a>&x;</a>'
    refusal(data, dtd=folder / "a.dtd", external_entities=True)
    assert "part.xml" not in opened


def test_an_external_entity_needs_its_option(folder, opened):
    data = '<!DOCTYPE a [<!ENTITY e SYSTEM "part.xml"><!ENTITY f SYSTEM "empty.xml">]><a>&e;&f;&e;</a>'
    assert "external_entities: true" in refusal(data.encode(), folder=folder).hint
    assert opened == []
    assert root(data, folder=folder, external_entities=True) == "<a><b>é</b><b>é</b></a>"


@pytest.mark.parametrize("broken", ["<!ATTLIST a b CDATA #REQUIRED", '<!ATTLIST a b CDATA "x>', "junk ]"])
def test_an_unusable_subset_keeps_its_sound_declarations(broken, capsys):
    data = f'<!DOCTYPE a [<!ENTITY e "é">\n{broken}\n<!ELEMENT a ANY>]>\n<a b="1">&e;</a>'.encode()
    assert copy(data) == '<!DOCTYPE a [<!ENTITY e "é">]>\n<a b="1">é</a>'
    assert "internal DTD is unusable" in capsys.readouterr().err
    assert refusal(data, strict=True).line


def test_a_broken_external_dtd_is_named(folder):
    (folder / "bad.dtd").write_text("<!ENTITY")
    assert "bad.dtd is unusable" in refusal(b"<a/>", dtd=folder / "bad.dtd").message
    assert "bad.dtd is unusable" in refusal(b'<!DOCTYPE a SYSTEM "bad.dtd"><a/>', folder=folder).message


def test_entities_end_with_their_document():
    first = b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY e "1">]><a>&e;</a>\n'
    assert copy(first + first.replace(b'"1"', b'"2"')).endswith("<a>2</a>")
    assert refusal(first + b'<?xml version="1.0"?><a>&e;</a>').line == 2


def test_a_dtd_is_kept_between_sources_until_it_changes(folder, opened):
    reader, data = Reader(), b'<!DOCTYPE a SYSTEM "a.dtd"><a>&e;</a>'
    for _ in range(3):
        assert "é" in write(batches(data, folder=folder, reader=reader))
    assert opened.count("a.dtd") == 1
    (folder / "a.dtd").write_text('<!ENTITY e "new">')
    os.utime(folder / "a.dtd", (0, 0))
    assert "new" in write(batches(data, folder=folder, reader=reader))


@pytest.mark.parametrize("name", ["my sets/é.ent", "my sets\\é.ent", "C:\\my sets\\é.ent"])
def test_a_module_s_id_need_not_be_a_uri(tmp_path, name):
    (tmp_path / "my sets").mkdir()
    for place in ("my sets/é.ent", "é.ent"):
        (tmp_path / place).write_text('<!ENTITY e "found">')
    (tmp_path / "a.dtd").write_text(f'<!ENTITY % m PUBLIC "-//M//EN" "{name}">%m;', encoding="utf-8")
    assert copy(b'<!DOCTYPE a SYSTEM "a.dtd"><a>&e;</a>', folder=tmp_path).endswith("<a>found</a>")
