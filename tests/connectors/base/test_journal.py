import csv
import io
import os

import pytest

import reactag as rt
from reactag.connectors.base import journal
from reactag.connectors.base.folders import last_and_next
from reactag.connectors.base.journal import Journal


def after_append(path, before, **options):
    path.write_bytes(before)
    file = Journal(path, **options)
    file.append([b"new\n"])
    file.close()
    return path.read_bytes()


def test_a_torn_last_line_is_cut_off_wherever_it_tore(tmp_path):
    whole = b'{"a":1}\n{"b":"\\n"}\n'
    for size in range(len(whole) + 1):
        kept = whole[: whole.rfind(b"\n", 0, size + 1) + 1]  # a whole value that lacks its line break is kept
        assert after_append(tmp_path / "a", whole[:size]) == kept + b"new\n"


def test_a_line_break_in_quotes_ends_no_line(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MIB", 7)
    rows = [["a", "b"], ['x\n"y"\n', "z"], ["\n", '"']]
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    whole = text.getvalue().encode()
    for size in range(len(whole) + 1):
        *kept, last = csv.reader(
            io.StringIO(after_append(tmp_path / "a", whole[:size], quoted=True).decode())
        )
        assert (kept, last) == (rows[: len(kept)], ["new"])
    assert kept == rows


def test_a_file_that_is_moved_away_is_started_again_with_its_header(tmp_path):
    file = Journal(tmp_path / "a", quoted=True)
    file.append([b"1\n"], b"id\n")
    (tmp_path / "a").rename(tmp_path / "old")
    file.append([b"2\n"], b"id\n")
    assert [(tmp_path / name).read_bytes() for name in ("old", "a")] == [b"id\n1\n", b"id\n2\n"]
    with pytest.raises(rt.Error, match="other columns"):
        file.append([b"3\n"], b"key\n")
    file.close()


def test_an_append_that_cannot_be_synced_leaves_nothing(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, os.strerror(28))

    file = Journal(tmp_path / "a")
    file.append([b"1\n"])
    with monkeypatch.context() as patch, pytest.raises(rt.Error, match="No space"):
        patch.setattr(journal, "_sync", fail)
        file.append([b"2\n"])
    file.append([b"3\n"])
    file.close()
    assert (tmp_path / "a").read_bytes() == b"1\n3\n"


def test_names_that_are_used_again_are_numbered_without_gaps(tmp_path):
    last = None
    for number in range(1, 40):
        free = tmp_path / (f"a-{number}.xml.gz" if last else "a.xml.gz")
        assert last_and_next(tmp_path / "a.xml.gz") == (last, free)
        (last := free).touch()


def test_a_file_that_is_truncated_gets_its_header_again_and_a_warning(tmp_path, capsys):
    lines = Journal(path := tmp_path / "a.csv")
    lines.append([b"1\n"], b"n\n")
    path.write_bytes(b"")
    lines.append([b"2\n"], b"n\n")
    lines.close()
    assert (path.read_text(), "copytruncate" in capsys.readouterr().err) == ("n\n2\n", True)
