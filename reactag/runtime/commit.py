"""Decides when a sink's target commits: once at the end of a run, or for each group of messages.

This module has the first policy. No target commits until all have prepared, those most likely to fail
commit first, and if one fails then all abort. The second policy is in `group_commit`.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from reactag.component.cancellation import checkpoint
from reactag.component.sink import Sink, Target
from reactag.component.stage import Ports


async def run(sink: Sink, ports: Ports) -> None:
    """Run a sink as a process of a network, under the policy that fits it."""
    target = sink.start(ports.common)
    if sink.commits_groups:
        from reactag.runtime.group_commit import commit_groups

        await commit_groups(sink, target, ports)
        return
    assert isinstance(target, Target)
    try:
        await ports.call(target.open)
        (inlet,) = ports.inputs
        async for item in inlet:
            await ports.call(target.feed, [item, *inlet.ready()])
        await ports.call(target.prepare)
        await ports.together()
        for remote in (True, False):
            if sink.remote == remote:
                await ports.call(target.commit)
            await ports.together()
    except BaseException:
        ports.executor.submit(target.abort)
        raise
    finally:
        ports.executor.submit(target.close)


@contextmanager
def committing(sinks: Sequence[Sink]) -> Iterator[list[Target]]:
    """Open the sinks' targets, and commit them if the body succeeds. It needs no event loop or thread."""
    shared: dict[str, Any] = {}
    targets: list[Target] = []
    with ExitStack() as closing:
        try:
            for sink in sinks:
                target = sink.start(shared)
                assert isinstance(target, Target) and not sink.commits_groups
                targets.append(target)
                closing.callback(target.close)
                target.open()
            yield targets
            for target in targets:
                target.prepare()
            checkpoint()
            for _, target in sorted(zip(sinks, targets, strict=True), key=lambda pair: not pair[0].remote):
                target.commit()
        except BaseException:
            for target in targets:
                target.abort()
            raise
