from contextlib import suppress

import structlog

from reactag.daemon.logs import BURST, WINDOW, Limiter


def test_repeats_are_held_back_and_counted_but_other_events_pass():
    now, passed = 0, []
    limiter = Limiter(lambda: now)

    def log(event, **details):
        with suppress(structlog.DropEvent):
            passed.append(limiter(None, "warning", {"event": event, **details}))

    for number in range(BURST + 5):
        log("refused", source=number)
    log("refused", pipeline="other")
    now = WINDOW
    log("refused")
    assert passed[BURST:] == [
        {"event": "refused", "pipeline": "other"},
        {"event": "refused", "suppressed": 5},
    ]
