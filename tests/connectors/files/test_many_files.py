import json
import os
import random
import resource
import uuid
from pathlib import Path

import fsspec
import pytest
from lxml import etree
from pyarrow import parquet

import reactag as rt
from reactag.connectors.files import by_value
from reactag.connectors.files.names import EMPTY, NULL, Template, value_name

ROWS = rt.extract("v", fields={"k": "@k", "n": {"path": ".", "type": "int"}})


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files(folder="."):
    return {
        str(path.relative_to(folder)): path.read_text() for path in Path(folder).rglob("*") if path.is_file()
    }


def rows(pairs):
    return rt.read(f"<r>{''.join(f'<v k={k!r}>{n}</v>' for k, n in pairs)}</r>".encode()) | ROWS


def write(flow, target, **options):
    ((flow if isinstance(flow, rt.Flow) else rt.records(flow)) | rt.write(target, **options)).run_sync()


@pytest.mark.parametrize("steps", [rt.map(dict), rt.limit(10**9)])
@pytest.mark.parametrize("memory", [by_value.IN_MEMORY, 5000])
def test_each_value_gets_its_records_in_order_with_few_descriptors(monkeypatch, steps, memory):
    monkeypatch.setattr(by_value, "IN_MEMORY", memory)
    chance, expected = random.Random(1), {}
    pairs = [(f"k{chance.randrange(200)}", n) for n in range(1000)]
    for k, n in pairs:
        expected[f"{k}.csv"] = expected.get(f"{k}.csv", "k,n\n") + f"{k},{n}\n"
    data = [b"<r>", *(f"<v k='{k}'>{n}</v>".encode() for k, n in pairs), b"</r>"]
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(map(int, os.listdir("/dev/fd"))) + 30, limits[1]))
    try:
        write(
            rt.read([b"".join(data[at : at + 99]) for at in range(0, 1002, 99)]) | ROWS | steps, "by/{k}.csv"
        )
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert files("by") == expected


ODD = ["..", ".", "../x", "/x", "a/b", "a%2Fb", "a\\b", "~x", "\0", "{k}", "a*", " a ", "é" * 300, "é" * 301]


@pytest.mark.parametrize("target", ["by/{k}", "by/{k}/x", "by/.{k}"])
def test_a_value_is_one_name_whatever_it_holds(target):
    values = [*ODD, "", None, EMPTY, NULL]
    write([{"k": value} for value in values], target, format="jsonl")
    written = files()
    assert {(name[:3], name.count("/")) for name in written} == {("by/", target.count("/"))}
    assert {json.loads(text)["k"] for text in written.values()} == set(values)


def test_ordinary_values_keep_their_spelling():
    assert [value_name(each) for each in ("BBC One", "café-1.5", "a/b")] == ["BBC One", "café-1.5", "a%2Fb"]


@pytest.mark.parametrize(
    ("target", "pieces"),
    [("{{a}}.x", ("{a}.x",)), ("{{{a}}}", ("{", "a", "}")), ("a{b", ("a{b",)), ("${a}{}", ("${a}{}",))],
)
def test_a_doubled_or_lone_brace_is_a_brace(target, pieces):
    assert Template.parse(target).pieces == pieces


def test_values_that_give_one_name_share_a_file():
    write([{"a": "x-y", "b": "z"}, {"a": "x", "b": "y-z"}], "{a}-{b}.csv")
    assert files() == {"x-y-z.csv": "a,b\nx-y,z\nx,y-z\n"}


@pytest.mark.parametrize(("target", "options"), [("{k}.parquet", {}), ("{part}.parquet", {"rows": 1})])
def test_all_files_have_one_schema(target, options):
    write([{"k": "a", "n": 1}, {"k": "b", "n": 1.5, "late": True}], target, **options)
    first, second = map(parquet.read_schema, sorted(os.listdir()))
    assert first == second and first.names == ["k", "n", "late"]


def test_a_name_that_is_no_field_is_an_error():
    with pytest.raises(rt.SpecError, match="there is no field `chanel`"):
        write(rows([]), "{chanel}.csv")
    with pytest.raises(rt.SpecError, match="neither"):
        write(rt.read(b"<a/>"), "{k}.xml")
    with pytest.raises(rt.InputError, match="no record has the field `chanel`"):
        write([{"k": 1}], "{chanel}.csv")
    assert not files()


def test_values_and_parts_go_together():
    write(rows([("a", 1), ("b", 2), ("a", 3), ("a", 4)]), "{k}/{part}.csv", rows=2)
    assert files() == {
        "a/00000.csv": "k,n\na,1\na,3\n",
        "a/00001.csv": "k,n\na,4\n",
        "b/00000.csv": "k,n\nb,2\n",
    }


def test_the_parts_of_an_earlier_and_longer_run_do_not_stay():
    write(range(5), "p-{part}.jsonl", rows=1)
    write(range(3), "p-{part}.jsonl", rows=2)
    assert files() == {"p-00000.jsonl": "0\n1\n", "p-00001.jsonl": "2\n"}
    write([], "p-{part}.jsonl")
    assert files() == {"p-00000.jsonl": "", "_SUCCESS": ""}


def test_a_bad_record_is_numbered_across_the_parts():
    with pytest.raises(rt.InputError, match="record 4"):
        write([1, 2, 3, {4}], "{part}.jsonl", rows=2)


@pytest.mark.parametrize(("target", "options"), [("{k}/x.csv", {}), ("{part}.csv", {"rows": 1})])
@pytest.mark.parametrize("fault", ["input", "rename"])
def test_a_failed_run_that_wrote_many_files_leaves_all_as_it_was(monkeypatch, target, options, fault):
    write(rows((f"k{n}", 0) for n in range(3)), target, **options)
    before, renames = (files(), sorted(os.listdir())), iter(range(10**6))

    def replace(source, target, replace=os.replace):
        if next(renames) == 90:
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(rt.Error, match="Permission denied" if fault == "rename" else "not of type int"):
        write(
            rows([*((f"k{n}", 1) for n in range(100)), ("k", "x" if fault == "input" else 1)]),
            target,
            **options,
        )
    assert (files(), sorted(os.listdir())) == before


def test_each_piece_has_the_ancestors_of_its_matches_and_their_headers():
    document = (
        b'<!DOCTYPE r><r xmlns:p="u"><meta/><g n="1"><t>A</t><p:v>1</p:v><x/><p:v>2</p:v><p:v>3</p:v><y/></g>'
        b'<g n="2"><t>B</t><p:v>4</p:v></g><g n="3"><t>C</t><p:v>5</p:v></g><end/></r>'
    )
    write(rt.read(document), "{part}.xml", each="p:v", rows=2)
    whole = '<!DOCTYPE r>\n<r xmlns:p="u"><meta/>{}</r>\n'.format
    assert files() == {
        "00000.xml": whole('<g n="1"><t>A</t><p:v>1</p:v><x/><p:v>2</p:v></g>'),
        "00001.xml": whole('<g n="1"><t>A</t><p:v>3</p:v><y/></g><g n="2"><t>B</t><p:v>4</p:v></g>'),
        "00002.xml": whole('<g n="3"><t>C</t><p:v>5</p:v></g><end/>'),
    }


def test_documents_share_a_piece_only_inside_a_root():
    documents = b"<r><v/></r><r><v/><v/></r>"
    write(rt.read(documents), "a/{part}.xml", each="v", rows=2)
    write(rt.read(documents), "b/{part}.xml", each="v", rows=2, root="all")
    assert files("a") == {"00000.xml": "<r><v/></r>\n", "00001.xml": "<r><v/><v/></r>\n"}
    assert files("b") == {
        "00000.xml": "<all><r><v/></r><r><v/></r></all>\n",
        "00001.xml": "<all><r><v/></r></all>\n",
    }


def test_the_pieces_of_any_document_hold_each_match_once_under_its_own_ancestors():
    chance, numbers = random.Random(2), iter(range(10**9))

    def element(depth):
        name = chance.choice("vvab") if depth else "r"
        inside = "".join(
            element(depth + 1) + chance.choice(["", "t"]) for _ in range(chance.randrange(6 - depth))
        )
        return f'<{name} n="{next(numbers)}">{inside}</{name}>'

    def matches(root):
        found = root.xpath("//v[not(ancestor::v)]")
        return [(etree.tostring(each, with_tail=False), each.xpath("ancestor::*/@n")) for each in found]

    for case in range(40):
        document, size, step = element(0).encode(), chance.randint(1, 4), chance.randint(5, 200)
        source = rt.read([document[at : at + step] for at in range(0, len(document), step)])
        write(source, f"{case}/{{part}}.xml", each="v", rows=size)
        pieces = [etree.fromstring(text) for _, text in sorted(files(str(case)).items())]
        whole = matches(etree.fromstring(document))
        assert [matches(each) for each in pieces] == (
            [whole[at : at + size] for at in range(0, len(whole), size)] or [[]]
        )
        assert {n for each in pieces for n in each.xpath("//@n")} == {
            *etree.fromstring(document).xpath("//@n")
        }


@pytest.mark.parametrize("scheme", ["memory", "file"])
def test_a_url_names_one_file_whatever_its_name_and_never_a_folder(tmp_path, scheme):
    system, folder = fsspec.filesystem(scheme), f"{tmp_path}/{uuid.uuid4()}"
    for name in ("a1.jsonl", "a[1].jsonl", "a*.jsonl", "d.jsonl/x.jsonl"):
        write([name], f"{scheme}://{folder}/{name}")
    with pytest.raises(rt.Error, match="Is a directory"):
        write([1], f"{scheme}://{folder}/d.jsonl")
    written = {
        path.removeprefix(f"{folder}/"): json.loads(system.cat_file(path)) for path in system.find(folder)
    }
    assert len(written) == 4 and all(name == text for name, text in written.items())


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        ("a.jsonl", {"roll": 5}, "`roll` has no effect unless the flow serves"),
        ("a.jsonl", {"rows": 5}, "`rows` has no effect unless"),
        ("{part}.jsonl", {"rows": 5, "each": "v"}, "`each` has no effect"),
        ("a.jsonl", {"indent": 2}, "`indent` has no effect"),
        ("a.parquet", {"delimiter": ";"}, "`delimiter` has no effect"),
        ("a.xml", {"element": "e", "cdata": True}, "`cdata` has no effect"),
    ],
)
def test_an_option_with_no_effect_gets_a_warning(capsys, target, options, words):
    write([{"a": 1}], target, **options)
    assert capsys.readouterr().err.count(words) == 1


def test_an_old_file_stays_if_its_replacement_has_been_removed_from_under_the_run(monkeypatch):
    def replace(source, target, replace=os.replace):
        for temporary in Path().glob(".*.part"):
            temporary.unlink()
        replace(source, target)

    write([1, 2], "{part}.jsonl", rows=1)
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(rt.Error, match="No such file"):
        write([3, 4], "{part}.jsonl", rows=1)
    assert files() == {"00000.jsonl": "1\n", "00001.jsonl": "2\n"}
