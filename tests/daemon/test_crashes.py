import pytest

from tests.daemon.crashes import SOURCES, crash


@pytest.mark.parametrize("source", SOURCES)
async def test_no_acknowledged_message_is_lost_to_crashes(source, tmp_path, postgres):
    assert (await crash(source, 2, tmp_path, postgres))["messages"] > 0
