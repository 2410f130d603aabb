import os
from contextlib import suppress

import structlog

from reactag.daemon import logs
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


def test_a_log_that_nobody_reads_drops_lines_and_then_says_how_many(monkeypatch):
    monkeypatch.setattr(logs, "BUFFER", 1000)
    monkeypatch.setattr(logs.log, "warning", lambda _, lines: outlet.info(f"dropped {lines}"))
    reading, writing = os.pipe()
    outlet, seen = logs.Outlet(writing), 0
    for _ in range(20_000):  # far more than the pipe holds
        outlet.info("x" * 99)
    with open(reading) as pipe:
        while seen < 20_000:
            line = pipe.readline()
            seen += int(line.split()[1]) if line.startswith("dropped") else line == "x" * 99 + "\n"
    os.close(writing)
    assert seen == 20_000
