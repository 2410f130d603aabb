from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real files and acceptance cases beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def postgres():
    """One server for all tests. A test that stops it must start it again."""
    from tests.servers import Postgres

    with Postgres() as server:
        yield server
