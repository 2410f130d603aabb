import pytest
import structlog

from reactag import log


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("postgresql://ann:hunter2@db/shop", "postgresql://ann:***@db/shop"),
        ("postgresql://ann:p@ss/w0rd@db:5432/shop", "postgresql://ann:***@db:5432/shop"),
        ("postgresql://ann@srv:hunter2@db/shop", "postgresql://ann@srv:***@db/shop"),
        ("to postgresql://ann:hun ter2@db/shop now", "to postgresql://ann:***@db/shop now"),
        ("nats://hunter2@broker: no field @key", "nats://***@broker: no field @key"),
        ("http://hunter2@h:${PORT} # ask a@b", "http://***@h:${PORT} # ask a@b"),
        ("https://h.test: no field @key", "https://h.test: no field @key"),
        ("nats://broker:4222 has no @key", "nats://broker:4222 has no @key"),
        ("nats://hunter2@broker:4222", "nats://***@broker:4222"),
        ("nats://hunter2@broker", "nats://***@broker"),
        ("at https://h.test/a.xml?key=hunter2&v=2 today", "at https://h.test/a.xml?key=***&v=*** today"),
        ("https://h.test/@ann/a.xml", "https://h.test/@ann/a.xml"),
        ("book[@key = 'a?b=c']", "book[@key = 'a?b=c']"),
    ],
)
def test_secrets_in_urls_are_hidden(text, shown):
    assert log.redact(text) == shown


def test_lines_go_to_stderr_without_secrets(capsys):
    log.warning("cannot connect", url="postgresql://ann:hunter2@db/shop")
    out, err = capsys.readouterr()
    assert out == ""
    assert "cannot connect" in err
    assert "hunter2" not in err


def test_an_application_that_set_up_structlog_gets_the_lines(capsys):
    try:
        with structlog.testing.capture_logs() as lines:
            log.error("it broke", count=2)
    finally:
        structlog.reset_defaults()
    assert lines == [{"event": "it broke", "count": 2, "log_level": "error"}]
    assert capsys.readouterr().err == ""
