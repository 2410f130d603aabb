import asyncio
import threading
import tracemalloc

import pytest

from reactag.component.items import Values
from reactag.formats.spool import Spool
from reactag.runtime.worker import Worker


def test_records_that_wait_for_their_columns_take_flat_memory():
    def peak(batches):
        intake = Spool(None, needs_zones=True)
        tracemalloc.start()
        try:
            for batch in range(batches):
                assert not list(intake.take(Values([{"a": f"{batch} {n}" * 50} for n in range(300)])))
            assert sum(map(len, intake.rest())) == 300 * batches
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(50) < 2 * peak(5)


async def test_held_records_are_not_replayed_for_a_run_that_has_ended():
    intake, worker, ended = Spool(None, needs_zones=True), Worker("sink"), threading.Event()
    assert not list(intake.take(Values([{"a": 1}])))
    replay = worker.submit(lambda: ended.wait() and list(intake.rest()))
    asyncio.get_running_loop().call_soon(ended.set)
    await worker.close(60)
    intake.release()
    with pytest.raises(asyncio.CancelledError):
        replay.result()
