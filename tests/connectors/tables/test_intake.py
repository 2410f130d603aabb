import tracemalloc

from reactag.connectors.tables.intake import Intake
from reactag.steps.items import Values


def test_records_that_wait_for_their_columns_take_flat_memory():
    def peak(batches):
        intake = Intake(None, needs_zones=True)
        tracemalloc.start()
        try:
            for batch in range(batches):
                assert not list(intake.take(Values([{"a": f"{batch} {n}" * 50} for n in range(300)])))
            assert sum(map(len, intake.rest())) == 300 * batches
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(50) < 2 * peak(5)
