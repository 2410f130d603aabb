import json
import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import httpx
import psycopg
import pytest
from ruamel.yaml import YAML

from tests.daemon.harness import Daemon, ids, lines, orders, wait_until
from tests.servers import free_port

CONFIGS = Path(__file__).parents[2] / "configs"


def pipeline(path, port, sink, step="filter: builtins:bool"):
    path.write_text(f"""
steps:
  - listen: http://127.0.0.1:{port}
  - extract: order
    fields: {{id: {{path: "@id", type: int}}}}
  - {step}
  - {sink}
""")


def post(port, body, **options):
    url = f"http://127.0.0.1:{port}"
    return httpx.post(url, content=body, trust_env=False, verify=False, timeout=60, **options).status_code


def test_a_reload_refuses_no_request_and_a_bad_one_changes_nothing(tmp_path):
    port, file, statuses, done = free_port(), tmp_path / "p.yaml", [], threading.Event()

    def keep_posting():
        while not done.wait(0.002) and len(statuses) < 20_000:
            statuses.append(None)
            statuses[-1] = post(port, orders(len(statuses)))

    def reload(words):
        seen = len(daemon.events(words))
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: len(daemon.events(words)) > seen)
        count = len(statuses)
        wait_until(lambda: len(statuses) > count + 2)

    pipeline(file, port, "write: old.jsonl")
    with Daemon(tmp_path, "p.yaml") as daemon, socket.create_server(("127.0.0.1", 0)) as taken:
        daemon.wait_ready()
        (sender := threading.Thread(target=keep_posting)).start()
        try:
            file.write_text("steps: [nonsense]")
            reload("the old one goes on")
            pipeline(file, taken.getsockname()[1], "write: never.jsonl")
            reload("the old one is back")
            pipeline(file, port, "write: new.jsonl")
            reload("the pipeline is ready")
        finally:
            done.set()
            sender.join()
        assert daemon.metric("reactag_failed_reloads_total") == 2
        assert daemon.metric('reactag_messages_total{outcome="delivered"') == len(statuses)
        assert daemon.metric("reactag_message_seconds_count") == len(statuses)
        assert daemon.stop() == 0
    old, new = ids(tmp_path / "old.jsonl"), ids(tmp_path / "new.jsonl")
    assert set(statuses) == {200}
    assert old and new and old + new == list(range(1, len(statuses) + 1))


def test_a_reload_may_change_the_host_and_keep_the_port(tmp_path):
    port, file = free_port(), tmp_path / "p.yaml"
    pipeline(file, port, "write: a.jsonl")
    with Daemon(tmp_path, "p.yaml") as daemon:
        wait_until(lambda: daemon.events("is ready"))
        file.write_text(file.read_text().replace("127.0.0.1", "localhost"))
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: len(daemon.events("is ready")) == 2)
        assert (daemon.metric("reactag_failed_reloads_total"), post(port, orders(1))) == (0, 200)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_a_log_that_cannot_be_written_stops_nothing(tmp_path):
    pipeline(tmp_path / "p.yaml", port := free_port(), "write: a.jsonl")
    with Daemon(tmp_path, "p.yaml", log="/dev/full") as daemon:
        daemon.wait_ready()
        assert [post(port, orders(each)) for each in ("x", 1)] == [422, 200]
        assert daemon.stop() == 0


def test_a_pipeline_that_fails_is_restarted_alone(tmp_path):
    good = free_port()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        late = taken.getsockname()[1]
        pipeline(tmp_path / "good.yaml", good, "write: good.jsonl")
        pipeline(tmp_path / "late.yaml", late, "write: late.jsonl")
        with Daemon(tmp_path, "good.yaml", "late.yaml") as daemon:
            wait_until(lambda: daemon.events("the pipeline failed") and daemon.events("is ready"))
            assert (daemon.get("/healthz").status_code, daemon.get("/readyz").status_code) == (200, 503)
            assert daemon.get("/readyz").json()["pipelines"]["good"] == []
            assert post(good, orders(1)) == 200
            taken.close()
            daemon.wait_ready()
            assert post(late, orders(2)) == 200
            assert daemon.metric('reactag_restarts_total{pipeline="good"') == 0
            assert daemon.metric('reactag_restarts_total{pipeline="late"') > 0
            assert daemon.stop() == 0


def test_a_drain_that_cannot_finish_acknowledges_nothing_and_shows_no_secret(tmp_path):
    port, statuses = free_port(), []
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"postgresql://me:hunter2@127.0.0.1:{deaf.getsockname()[1]}/db"
        pipeline(tmp_path / "p.yaml", f"{port}\n    token: hunter3", f'{{write: "{url}", table: t}}')
        with Daemon(tmp_path, "p.yaml", "--drain", "0.2") as daemon:
            wait_until(lambda: daemon.events("trying again"))
            for _ in range(30):
                assert post(port, orders(1), headers={"Authorization": "Bearer hunter4"}) == 401
            headers = {"Authorization": "Bearer hunter3"}
            sender = threading.Thread(target=lambda: statuses.append(post(port, orders(1), headers=headers)))
            sender.start()
            wait_until(lambda: daemon.metric("reactag_in_flight"))
            shown = daemon.get("/readyz").text + daemon.get("/metrics").text
            assert daemon.stop() == 1
            sender.join()
    assert statuses == [503]
    assert 0 < len(daemon.events("turned away")) < 30
    shown += json.dumps(daemon.events()) + reactag(tmp_path, "explain", "p.yaml").stdout
    assert "me:***@" in shown and "hunter" not in shown


def reactag(folder, *arguments):
    command = [sys.executable, "-m", "reactag", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)


def test_a_daemon_that_can_start_nothing_exits(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        pipeline(tmp_path / "p.yaml", taken.getsockname()[1], "write: a.jsonl")
        done = reactag(tmp_path, "serve", "p.yaml")
    assert done.returncode == 1 and "cannot listen on 127.0.0.1" in done.stderr


def test_a_pipeline_that_would_end_is_not_served(tmp_path):
    (tmp_path / "p.yaml").write_text("steps: [read: a.xml, write: b.xml]")
    done = reactag(tmp_path, "serve", "p.yaml")
    assert done.returncode == 2 and "use `reactag run`" in done.stderr


def test_the_shipped_set_up_needs_no_server(tmp_path):
    shutil.copy(CONFIGS / "daemon.yaml", tmp_path)
    assert reactag(tmp_path, "test", "daemon.yaml").returncode == 0
    spool = tmp_path / "state" / "spool"
    with Daemon(tmp_path, "daemon.yaml") as daemon:
        daemon.wait_ready()
        for name, total in (("a", "1.50"), ("b", "2.50"), ("c", "much")):
            (spool / f"{name}.xml").write_text(f"<order id='A1'><total>{total}</total></order>")
        wait_until(lambda: not any(spool.glob("*.xml")))
        assert daemon.stop() == 0
    with closing(sqlite3.connect(tmp_path / "state" / "orders.db")) as database:
        assert database.execute("SELECT id, total FROM orders").fetchall() == [("A1", "2.50")]
    assert len(lines(tmp_path / "state" / "dead-letters.jsonl")) == 1


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is absent")
def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = (CONFIGS / "reactag.service").read_text().replace("/opt/reactag/bin/reactag", sys.executable)
    (tmp_path / "reactag.service").write_text(unit)
    done = subprocess.run(["systemd-analyze", "verify", tmp_path / "reactag.service"], capture_output=True)
    assert done.returncode == 0 and b"reactag.service" not in done.stderr


def test_a_log_that_nobody_reads_stops_nothing(tmp_path):
    os.mkfifo(tmp_path / "log")
    unread = os.open(tmp_path / "log", os.O_RDWR | os.O_NONBLOCK)
    with suppress(BlockingIOError):
        while os.write(unread, b"\n" * 4096):
            pass
    pipeline(tmp_path / "p.yaml", port := free_port(), "write: a.jsonl")
    with Daemon(tmp_path, "p.yaml", log="log") as daemon:
        daemon.wait_ready()
        assert [post(port, orders(each)) for each in ("x", 1)] == [422, 200]
        assert daemon.stop() == 0
    os.close(unread)


def test_a_message_that_is_stuck_makes_it_unready_and_the_log_says_where(tmp_path, postgres):
    url, port, statuses = postgres.new_database(), free_port(), []
    (tmp_path / "slow.py").write_text(
        "import os, time\ndef call(row):\n    while os.path.exists('hang'): time.sleep(0.01)\n    return row"
    )
    pipeline(tmp_path / "p.yaml", port, f'{{write: "{url}", table: t}}', "map: slow:call")

    def stall(step, release):
        (sender := threading.Thread(target=lambda: statuses.append(post(port, orders(2))))).start()
        wait_until(lambda: any(step in each["step"] for each in daemon.events("has stalled")))
        answer = wait_until(lambda: step in (answer := daemon.get("/readyz")).text and answer)
        assert (answer.status_code, daemon.get("/healthz").status_code) == (503, 200)
        assert daemon.metric("reactag_oldest_message_seconds") > 0.2 and daemon.metric("reactag_ready") == 0
        release()
        sender.join()
        daemon.wait_ready()

    with Daemon(tmp_path, "p.yaml", "--stall", "0.2") as daemon, psycopg.connect(url) as locker:
        daemon.wait_ready()
        assert daemon.metric("reactag_last_delivery_timestamp_seconds") == 0
        assert post(port, orders(1)) == 200
        (tmp_path / "hang").touch()
        stall("map slow:call", (tmp_path / "hang").unlink)
        locker.execute("LOCK TABLE t")
        stall("write postgresql", locker.commit)
        assert daemon.metric("reactag_oldest_message_seconds") == 0
        assert abs(daemon.metric("reactag_last_delivery_timestamp_seconds") - time.time()) < 600
    assert statuses == [200, 200]


def test_the_alert_rules_use_only_metrics_that_there_are(tmp_path):
    groups = YAML().load(CONFIGS / "alerts.yaml")["groups"]
    used = set(
        re.findall(r"reactag_\w+", " ".join(rule["expr"] for group in groups for rule in group["rules"]))
    )
    (tmp_path / "p.yaml").write_text("steps: [watch: spool]")
    with Daemon(tmp_path, "p.yaml") as daemon:
        daemon.wait_ready()
        served = set(re.findall(r"^reactag_\w+", daemon.get("/metrics").text, re.MULTILINE))
    assert len(used) > 5 and used <= served
