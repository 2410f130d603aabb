import pytest

from tests.daemon.crashes import Campaign
from tests.daemon.feeds import FEEDS

QUICK = ("watch", "http", "nats")


@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in FEEDS]
)
async def test_no_acknowledged_message_is_lost_to_crashes(name, tmp_path, postgres):
    with FEEDS[name](tmp_path) as feed:
        figures = await Campaign(feed, tmp_path, postgres).run(2)
    assert figures["kills"] == 2 and figures["bad"] > 0
