import json
import os
import pty
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

COMMAND = [sys.executable, "-m", "reactag"]
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
TOP = Path(__file__).resolve().parents[2]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("slim.rules").write_text("b => ()")
    Path("in.xml").write_text("<r><a/><b/></r>")


def test_rules_go_from_stdin_to_stdout_with_no_heavy_import():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "run", "slim.rules"]
    done = subprocess.run(command, input="<r><b/></r>", capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "<r/>\n")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert not imported & {"rich", "structlog", "pyarrow", "ruamel.yaml", "httpx", "fsspec", "sqlalchemy"}


def test_bad_input_is_status_1_with_its_line_and_no_output(reactag):
    Path("in.xml").write_text("<r>\n<b></r>")
    status, _, err = reactag("run", "slim.rules", "in.xml", "-o", "out.xml")
    assert (status, "in.xml, line 2" in err, Path("out.xml").exists()) == (1, True, False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "absent.rules"], "No such file"),
        (["run", "in.xml"], "looks like input"),
        (["run", "slim.rules", "-o", "out.jsonl"], "make records first"),
        (["run", "slim.rules", "--evaluator", "data"], "there is none"),
        (["run", "slim.rules", "--nonsense"], "nonsense"),
        (["test", "slim.rules"], "no tests"),
    ],
)
def test_bad_usage_is_status_2(reactag, arguments, words):
    status, _, err = reactag(*arguments)
    assert (status, words in err) == (2, True)


def test_a_failure_in_a_users_function_names_its_line_and_record(reactag):
    Path("failing_function.py").write_text("def f(record):\n    return record['absent']")
    Path("p.yaml").write_text("steps: [{extract: a, fields: {v: .}}, {map: 'failing_function:f'}]")
    status, _, err = reactag("run", "p.yaml", "in.xml")
    assert status == 1
    assert all(
        words in err for words in ["KeyError: 'absent'", "record 1 of in.xml", "failing_function.py:2"]
    )


def test_check_judges_every_file_and_opens_nothing(reactag):
    Path("good.yaml").write_text("steps: [{read: absent.xml}, {write: out/a.xml}]")
    Path("bad.yaml").write_text("steps: [{drop: a}]\ntests: [{name: x}]")
    status, out, err = reactag("check", "bad.yaml", "good.yaml", "slim.rules")
    assert (status, out, "bad.yaml:2" in err) == (2, "good.yaml: ok\nslim.rules: ok\n", True)
    assert not Path("out").exists()


def test_explain_speaks_only_of_the_steps_that_were_written(reactag):
    (step,) = json.loads(reactag("explain", "slim.rules", "--json")[1])["steps"]
    assert (step["step"], step["memory"]) == ("rules", "depth")


def test_explain_shows_what_is_fused_and_no_secret(reactag):
    steps = [{"read": "https://ann:hunter2@h.test/"}, {"drop": 'a[@b="<"]'}, {"drop": "c"}, {"extract": "d"}]
    Path("p.yaml").write_text(json.dumps({"steps": steps}))
    text, data, drawing = (reactag("explain", "p.yaml", *form)[1] for form in ([], ["--json"], ["--mermaid"]))
    assert "fused into one machine with drop c" in text
    assert json.loads(data)["steps"][3]["runs_with"] == ['drop a[@b="<"]', "drop c"]
    assert 'step2["drop a[@b=#34;#60;#34;] + drop c"]' in drawing
    assert "step2 -->|events| step4" in drawing
    assert "stateDiagram" in drawing
    assert "hunter2" not in text + data + drawing


def test_stats_name_each_step(reactag):
    status, out, err = reactag("run", "slim.rules", "in.xml", "--stats")
    assert (status, out) == (0, "<r><a/></r>\n")
    assert all(words in err for words in ["read in.xml", "rules slim.rules", "slowest"])


def test_a_failing_test_is_status_1(reactag):
    Path("p.yaml").write_text("steps: [{drop: a}]\ntests:\n- {name: it, input: <r><a/></r>, expect: <a/>}")
    status, out, _ = reactag("test", "p.yaml")
    assert (status, out.splitlines()[0]) == (1, "FAIL p.yaml:3: it")


def test_the_three_tables_of_a_real_map_have_all_its_elements(reactag, shared, monkeypatch, tmp_path):
    monkeypatch.setenv("OUT", str(tmp_path))
    source = shared / "corpus/osm/taipei.osm"
    assert reactag("run", TOP / "pipelines/osm-tables.yaml", source)[0] == 0
    for kind in ("node", "way", "relation"):
        assert Path(f"{kind}s.jsonl").read_bytes().count(b"\n") == source.read_text().count(f"<{kind} ")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_a_waiting_run_and_leaves_no_file(stop):
    def heed_interrupts():  # a shell's background jobs inherit SIG_IGN
        signal.signal(stop, signal.SIG_DFL)

    command = [*COMMAND, "run", "slim.rules", "-o", "out/a.xml"]
    with subprocess.Popen(command, preexec_fn=heed_interrupts, **PIPES) as process:
        while not list(Path().glob("out/.*")) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(stop)
        assert (process.wait(60), process.stderr.read()) == (128 + stop, b"")
    assert list(Path("out").iterdir()) == []


def test_a_closed_stdout_ends_a_run_quietly():
    with subprocess.Popen([*COMMAND, "run", "slim.rules"], bufsize=0, **PIPES) as process:
        process.stdin.write(b"<r><a/>")
        assert process.stdout.read(3) == b"<r>"
        process.stdout.close()
        process.stdin.write(b"<a/>")
        assert (process.wait(60), process.stderr.read()) == (0, b"")


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    command, environment = [*COMMAND, "run", "slim.rules", "-o", "a.xml"], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=theirs, bufsize=0, env=environment
    ) as process:
        os.close(theirs)
        process.stdin.write(b"<r><b/>")
        shown = b""
        while b"7/? bytes" not in shown:
            shown += os.read(ours, 4096)
        process.stdin.write(b"</r>")
        process.stdin.close()
        with suppress(OSError):
            while os.read(ours, 4096):
                pass
    os.close(ours)
    assert (process.returncode, Path("a.xml").read_text()) == (0, "<r/>\n")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_stdout_is_an_error_like_any_other():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "explain", "slim.rules"], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (1, b"error: cannot write stdout: No space left on device\n")


def test_parquet_is_written_without_numpy():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "extract", "a", "in.xml", "-o", "a.parquet"]
    done = subprocess.run([*command, "-f", "a=."], capture_output=True, text=True)
    assert (done.returncode, "pyarrow.lib" in done.stderr, "numpy." in done.stderr) == (0, True, False)


def test_a_closed_stdout_ends_a_run_whose_source_is_quiet():
    with subprocess.Popen([*COMMAND, "extract", "a", "-f", "a=."], **PIPES) as process:
        process.stdin.write(b"<r><a>1</a>")
        process.stdin.flush()
        assert process.stdout.readline() == b'{"a":"1"}\n'
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (0, b"")


def test_a_new_database_that_fills_the_disk_is_removed():
    Path("in.xml").write_text("<r>" + f"<a>{'x' * 1000}</a>" * 5000 + "</r>")
    command = [*COMMAND, "extract", "a", "in.xml", "-f", "a=.", "-o", "sqlite:///out/a.db", "--table", "t"]
    small_disk = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
    done = subprocess.run(command, preexec_fn=small_disk, capture_output=True)
    assert (done.returncode, b"cannot write" in done.stderr, os.listdir("out")) == (1, True, [])


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("is_stuck", [False, True], ids=["at work", "stuck on a pipe"])
def test_a_signal_stops_the_direct_driver_and_nothing_is_published(stop, is_stuck):
    Path("in.xml").write_text(f"<r>{'<a>text</a>' * 90_000}</r>")
    flows = {
        "source": [{"read": ["in.xml"] * (1 if is_stuck else 1000)}],
        "kept": [{"flow": "source"}, {"write": "out/a.xml", "root": "all"}],
        "other": [{"flow": "source"}, {"write": "-" if is_stuck else "/dev/null"}],
    }
    Path("p.yaml").write_text(json.dumps({"flows": flows}))
    command, heed = (
        [*COMMAND, "run", "p.yaml", "--workers", "1"],
        partial(signal.signal, stop, signal.SIG_DFL),
    )
    with subprocess.Popen(command, preexec_fn=heed, **PIPES) as process:
        while not list(Path().glob("out/.*")) and process.poll() is None:
            time.sleep(0.01)
        assert not is_stuck or process.stdout.read(1) == b"<"
        process.send_signal(stop)
        assert (process.wait(60), process.stderr.read()) == (128 + stop, b"")
    assert list(Path("out").iterdir()) == []


def test_a_second_ctrl_c_interrupts_a_step_that_blocks_the_loop():
    Path("blocking.py").write_text(
        "import time, reactag as rt\n"
        "@rt.step(takes='events', gives='events')\n"
        "async def nap(events):\n"
        "    print(flush=True)\n"
        "    yield time.sleep(600)"
    )
    Path("p.yaml").write_text("steps: [{use: 'blocking:nap'}]")
    command = [*COMMAND, "run", "p.yaml", "in.xml", "-o", "out/a.xml"]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, preexec_fn=heed, **PIPES) as process:
        process.stdout.readline()
        for _ in range(600):
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
                break
        assert process.wait(1) in (130, -signal.SIGINT)
    assert not Path("out/a.xml").exists()


def test_parameters_on_the_command_line_add_to_those_in_the_file(reactag):
    step = {"sql": "SELECT $a || $b AS joined FROM input", "parameters": {"a": "1", "b": "2"}}
    Path("p.yaml").write_text(json.dumps({"steps": [{"extract": "a", "fields": {"t": "."}}, step]}))
    assert reactag("run", "p.yaml", "in.xml", "--param", "b==3", "-o", "out.jsonl")[0] == 0
    assert Path("out.jsonl").read_text() == '{"joined":"1=3"}\n'
    assert reactag("run", "slim.rules", "in.xml", "--param", "b=3")[0] == 2
