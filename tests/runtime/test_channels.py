import asyncio

import pytest

import reactag as rt
from reactag.limits import Limits
from reactag.runtime.channels import Channel, Party


def channel(writer, reader, capacity):
    return Channel(writer, reader, capacity, Limits())


async def settled():
    for _ in range(10):
        await asyncio.sleep(0)


async def test_a_channel_is_full_by_bytes_and_a_slow_reader_never_makes_it_grow():
    pipe = channel(Party("writer"), Party("reader"), 1000)
    pipe.put(b"x" * 600)
    await pipe.room()
    pipe.put(b"x" * 600)
    waiting = asyncio.create_task(pipe.room())
    await settled()
    assert not waiting.done()
    await anext(pipe)
    await waiting
    assert pipe.capacity == 1000


async def test_only_the_smallest_full_channel_of_a_deadlock_grows():
    fork, middle, join = Party("fork"), Party("middle"), Party("join")
    large, small, empty = channel(fork, middle, 500), channel(middle, join, 100), channel(fork, join, 10)
    large.put(b"x" * 500)
    small.put(b"x" * 100)
    waits = [asyncio.create_task(wait) for wait in (large.room(), small.room())]
    await settled()
    assert (large.capacity, small.capacity) == (500, 100)

    waits.append(asyncio.create_task(anext(empty)))
    await settled()
    assert (large.capacity, small.capacity, empty.capacity) == (500, 200, 10)
    assert [wait.done() for wait in waits] == [False, True, False]
    for wait in waits:
        wait.cancel()


def test_a_branch_that_must_wait_for_the_whole_of_another_piles_up():
    rows = rt.records(["x" * 10_000] * 1000)
    assert len(list(rt.concat(rows, rows))) == 2000


def test_past_the_limit_the_error_names_the_channels():
    rows = rt.records(["x" * 10_000] * 1000).with_options(limits={"held": "1MiB"})
    with pytest.raises(
        rt.InputError, match=r"`map str` -> `concat 1, 2`.*limit `held`.*`records` -> `concat"
    ):
        list(rt.concat(rows, rows | rt.map(str)))
