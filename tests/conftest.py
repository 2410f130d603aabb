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


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time, so as a test's name they would differ from one worker to the next."""
    return argname if isinstance(val, bytes) and not (val.isascii() and len(val) < 80) else None
