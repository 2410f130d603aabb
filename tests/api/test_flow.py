import asyncio
import inspect
import io
import pickle
import subprocess
import sys
import threading

import pytest
import structlog

import reactag as rt


def test_a_flow_and_its_pieces_can_be_used_again():
    numbers, piece = rt.records([-1, 0, 2]), rt.map(abs) | rt.filter(bool)
    assert list(numbers | piece) == list(numbers | piece | piece) == [1, 2]
    assert list(numbers) == [-1, 0, 2]


def test_a_pickled_network_still_shares_its_prefix():
    numbers = rt.records([1, 2]).with_options(limits={"depth": 5})
    copy = pickle.loads(pickle.dumps(rt.zip(numbers, numbers | rt.map(str))))
    assert list(copy) == [(1, "1"), (2, "2")]
    assert len(copy.run_sync().steps) == 3
    assert copy.settings.limits.depth == 5


async def test_the_sync_forms_work_inside_a_running_loop():
    out = io.BytesIO()
    (rt.records([1]) | rt.write(out)).run_sync()
    assert out.getvalue() == b"1\n"
    assert list(rt.records([1])) == [1]


def test_breaking_out_of_a_loop_ends_the_run():
    before = set(threading.enumerate())
    for _ in rt.records(iter(int, 1)) | rt.map(abs):
        break
    assert set(threading.enumerate()) <= before


def test_a_script_may_end_with_a_flow_half_read_or_with_a_step_of_its_own_pickled():
    script = """
import pickle, reactag as rt
@rt.step(takes="records", gives="records")
async def add(records, n):
    async for record in records:
        yield record + n
rows = iter(pickle.loads(pickle.dumps(rt.records(range(10**12)) | add(5))))
print(next(rows))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stdout, done.stderr) == (0, "5\n", "")


def test_a_flow_that_ends_in_a_sink_cannot_be_read():
    with pytest.raises(rt.SpecError, match="run_sync"):
        list(rt.records([]) | rt.write("-"))


def test_flows_that_run_together_may_not_disagree_on_options():
    one, other = (rt.records([]).with_options(limits={"depth": depth}) for depth in (1, 2))
    with pytest.raises(rt.SpecError, match="different `limits`"):
        rt.run_sync(one, other)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rt.read("a.xml", repiar=True), "no option `repiar`\nhint: did you mean `repair`"),
        (lambda: rt.limit(-1), "the argument of `limit` should be greater"),
        (lambda: rt.limit(), "the argument of `limit` is missing"),
        (lambda: rt.read("<a/>"), "pass XML as bytes"),
        (lambda: rt.records("abc"), "should be a list"),
        (lambda: rt.records([]).with_options(limits={"deep": 1}), "did you mean `depth`"),
    ],
)
def test_a_bad_argument_is_refused_where_it_is_written(make, words):
    with pytest.raises(rt.SpecError, match=words):
        make()


def test_a_steps_function_shows_its_options_and_their_meanings():
    assert list(inspect.signature(rt.read).parameters)[:2] == ["source", "encoding"]
    assert "concurrency: How many" in rt.map.__doc__


def test_a_flow_shows_no_secret():
    flow = rt.read("https://ann:hunter2@h.test/a.xml") | rt.write("s3://key:hunter2@bucket/a.xml")
    assert "hunter2" not in repr(flow) + repr(flow.steps)


def test_a_run_logs_its_figures_only_if_logging_is_set_up(capsys):
    flow = rt.records([1]) | rt.write(io.BytesIO())
    flow.run_sync()
    assert capsys.readouterr() == ("", "")
    try:
        structlog.configure()
        flow.run_sync()
    finally:
        structlog.reset_defaults()
    assert "records_in=1" in capsys.readouterr().out.replace("\x1b[0m", "").replace("\x1b[35m", "")


async def test_a_wait_that_times_out_loses_nothing_and_can_be_made_again():
    spoken = asyncio.Event()

    async def quiet():
        await spoken.wait()
        yield 1
        yield 2

    async with rt.records(quiet()).open() as rows:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(rows), 0.01)
        spoken.set()
        assert [row async for row in rows] == [1, 2]


def test_a_step_that_was_not_called_is_told_from_a_flow():
    with pytest.raises(TypeError, match=r"`limit\(...\)`"):
        rt.records([1]) | rt.limit


def test_stdin_cannot_be_read_by_two_steps():
    with pytest.raises(rt.SpecError, match="two steps read stdin"):
        rt.concat(rt.read("-"), rt.read("-")).run_sync()


def test_a_function_that_exits_fails_the_run_and_spares_the_loop():
    with pytest.raises(rt.Error, match=r"called sys.exit\(4\)"):
        list(rt.records([4]) | rt.map(sys.exit))


def test_a_function_on_a_worker_thread_sees_the_callers_context():
    with structlog.contextvars.bound_contextvars(request="r1"):
        seen = []
        (rt.records([1]) | rt.map(lambda _: seen.append(structlog.contextvars.get_contextvars()))).run_sync()
    assert seen == [{"request": "r1"}]
