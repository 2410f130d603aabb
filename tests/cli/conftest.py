import sys

import numpy  # noqa: F401  # or a run in this process could leave later tests a pyarrow without it
import pytest

from reactag.cli import main


@pytest.fixture
def reactag(monkeypatch, capsys):
    """Runs the command in this process, which is quicker, and gives its status, stdout and stderr."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["reactag", *map(str, arguments)])
        monkeypatch.setattr(sys, "path", sys.path[:])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return call
