"""Where splits run: on threads, in processes, or on a Dask cluster. Scheduling and retries are theirs."""

import os
import pickle
import shutil
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from threading import Thread
from typing import Any, cast

from reactag.errors import Error
from reactag.log import redact
from reactag.parallel.plan.job import Job
from reactag.parallel.resume.batches import Unstorable
from reactag.parallel.resume.folder import Folder
from reactag.parallel.run.worker import Part, Split, Workshop
from reactag.runtime.planner import Plan

Result = Part | bytes | Path | None
"""A part; or one that is pickled, in a temporary file, or in the folder."""

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


@dataclass
class Pool:
    executor: Executor
    work: Callable[[Split], Result]
    workers: int
    folder: Folder | None

    @property
    def capacity(self) -> int:
        """Splits in flight: enough that no worker waits while the oldest is joined."""
        return 2 * self.workers

    def submit(self, split: Split) -> Future[Result]:
        with _surviving():
            return self.executor.submit(self.work, split)

    def withdraw(self, future: Future[Result]) -> None:
        if not future.cancel():
            future.add_done_callback(_discard)

    def part(self, split: Split, future: Future[Result]) -> Part:
        with _surviving():
            result = future.result()
        match result:
            case bytes():
                return cast(Part, pickle.loads(result))
            case Path():
                with result.open("rb") as file:
                    part: Part = pickle.load(file)
                result.unlink()
                return part
        return result or cast(Folder, self.folder).load(split.name)


def _discard(future: Future[Result]) -> None:
    if not future.exception() and isinstance(result := future.result(), Path):
        result.unlink(missing_ok=True)


@contextmanager
def _surviving() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        raise Error("a worker process died, perhaps killed for want of memory") from None
    except Error as error:
        raise Error(f"a worker failed: {error}") from None
    except Exception as error:
        raise Error(f"a worker failed: {type(error).__name__}: {error}") from error


@contextmanager
def nobody(folder: Folder | None) -> Iterator[Pool]:
    """No workers: the pilot reads all but what those of an earlier run have finished."""
    with ThreadPoolExecutor(1, "reactag parts") as executor:
        yield Pool(executor, lambda split: None if folder and folder.has(split.name) else Part(), 0, folder)


@contextmanager
def threads(plan: Plan, workers: int, folder: Folder | None) -> Iterator[Pool]:
    """For steps that run in the kernel, which releases the GIL. They start at once and copy nothing."""
    workshop, executor = Workshop(plan), ThreadPoolExecutor(workers, "reactag worker")
    work = partial(_commit, workshop, folder) if folder else workshop.run
    try:
        yield Pool(executor, work, workers, folder)
    finally:
        workshop.closed.set()
        executor.shutdown(cancel_futures=True)


@contextmanager
def processes(job: bytes, workers: int, folder: Folder | None) -> Iterator[Pool]:
    """loky's, which need no guard in the main script, and are safe to start beside other threads."""
    from tempfile import TemporaryDirectory

    from loky import ProcessPoolExecutor

    with TemporaryDirectory(prefix="reactag-", ignore_cleanup_errors=True) as scratch:
        executor = ProcessPoolExecutor(workers, initializer=_follow, initargs=(os.getpid(), scratch))
        work = partial(_work, job, folder) if folder else partial(_work_nearby, job, Path(scratch))
        try:
            executor.submit(_prepare, job)  # they start up while the pilot reads its first block
            yield Pool(executor, work, workers, folder)
        finally:
            executor.shutdown(kill_workers=True)


@contextmanager
def cluster(job: bytes, address: str, workers: int | None, folder: Folder | None) -> Iterator[Pool]:
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Error(f"cannot reach a Dask scheduler at {redact(address)}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, _WORKER_SECONDS)
        except TimeoutError:
            raise Error(f"the Dask scheduler at {redact(address)} has no workers") from None
        workers = workers or sum(client.nthreads().values())
        yield Pool(client.get_executor(pure=False), partial(_work, job, folder), workers, folder)


def _follow(parent: int, scratch: str) -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it, however that ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=watch, daemon=True).start()


@lru_cache(maxsize=4)
def _workshop(job: bytes) -> Workshop:
    unpacked: tuple[Job, Any] = pickle.loads(job)
    return Workshop(unpacked[0].plan())


def _prepare(job: bytes) -> None:
    _workshop(job)


def _work(job: bytes, folder: Folder | None, split: Split) -> Result:
    workshop = _workshop(job)
    return _commit(workshop, folder, split) if folder else _pickled_part(workshop.run(split))


def _work_nearby(job: bytes, scratch: Path, split: Split) -> Result:
    """A pipe would cost the parent, whose time is not shared, several times what a file does."""
    (path := scratch / f"{split.number}-{os.urandom(4).hex()}").write_bytes(
        _pickled_part(_workshop(job).run(split))
    )
    return path


def _commit(workshop: Workshop, folder: Folder, split: Split) -> Result:
    """A split whose part is there has been run already, by an earlier run or an earlier try."""
    if folder.has(split.name):
        return None
    part = workshop.run(split)
    if part.progress is None:  # there is nothing worth keeping
        return part
    try:
        folder.save(split.name, part)
    except Unstorable as error:
        return Part(excuse=str(error))
    return None


def _pickled_part(part: Part) -> bytes:
    """Only on its way to the main process. A record may be of a class from a script or a notebook."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(part))
    except Exception as error:
        return pickle.dumps(Part(excuse=f"the records cannot be pickled: {error}"))
