import pytest

from tests.cli.conftest import reactag  # noqa: F401


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
