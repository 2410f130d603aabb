from contextlib import closing

import pytest

import reactag as rt
from reactag.connectors.base.state import State

VERSION_1 = b'{"version":1,"source":"a.xml","stamp":"1 2"}\n{"version":1,"source":"a.xml","stamp":"3 4"}\n'


@pytest.mark.parametrize("tail", [b"", b'{"version":1,"sour', b'{"ver', b"\0\0\0"])
def test_version_1_opens_and_a_torn_line_is_dropped(tmp_path, tail):
    (path := tmp_path / "state").write_bytes(VERSION_1 + tail)
    with closing(State(path)) as state:
        assert state.stamps == {"a.xml": "3 4"}
        state.remember({"b.xml": "5 6"})
    assert path.read_bytes() == VERSION_1 + b'{"version":1,"source":"b.xml","stamp":"5 6"}\n'


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"my notes", "not a state file"),
        (b'{"id":1}\n', "not a state file"),
        (b'{"version":2}\n', "version 2"),
    ],
)
def test_another_file_is_refused_and_left_as_it_is(tmp_path, content, words):
    (path := tmp_path / "state").write_bytes(content)
    with pytest.raises(rt.Error, match=f"line 1: .*{words}"):
        State(path)
    assert path.read_bytes() == content


def test_files_that_have_gone_are_forgotten_but_not_for_an_empty_listing(tmp_path):
    with closing(State(tmp_path / "state")) as state:
        state.remember({str(number): "x" for number in range(2000)})
        state.keep_only([])
        assert len(state.stamps) == 2000
        state.keep_only(["7", "new"])
        state.remember({"new": "y"})
    with closing(State(tmp_path / "state")) as state:
        assert state.stamps == {"7": "x", "new": "y"}
