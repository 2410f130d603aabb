"""Pools of other processes: loky's on this machine, or Dask's on a cluster. They do the scheduling."""

import logging
import os
import pickle
import shutil
import signal
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from threading import Thread
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any

from reactag import log
from reactag.errors import Error
from reactag.parallel.plan.splits import Result, Split
from reactag.parallel.run.pools import Pool, run_and_store
from reactag.parallel.run.worker import SplitWorker
from reactag.structs import dataclass, field

if TYPE_CHECKING:
    from reactag.parallel.resume.folder import Folder

SCHEDULER_SECONDS = 10
"""How long to wait for a Dask scheduler to answer."""
WORKER_SECONDS = 60
"""How long to wait for a cluster that has no workers to get one."""
_LARGEST_MESSAGE = 32 << 10
_HINT = "\nhint: a run that has `--resume` from the start can go on where it stopped"


class _ProcessPool(Pool):
    """Its results come pickled, and a large one in a temporary file."""

    def withdraw(self, future: Future[Any]) -> None:
        if not future.cancel():
            future.add_done_callback(_discard)

    def _received(self, value: Result | bytes | Path) -> Result:
        if isinstance(path := value, Path):
            value = path.read_bytes()
            path.unlink()
        return pickle.loads(value) if isinstance(value, bytes) else value  # type: ignore[return-value]


def _discard(future: Future[Any]) -> None:
    if not future.exception() and isinstance(value := future.result(), Path):
        value.unlink(missing_ok=True)


@contextmanager
def processes(job: bytes, count: int, folder: "Folder | None") -> Iterator[Pool]:
    """loky's processes need no guard in the main script, and are safe to start beside other threads."""
    from tempfile import TemporaryDirectory

    from loky import ProcessPoolExecutor

    with TemporaryDirectory(prefix="reactag-", ignore_cleanup_errors=True) as scratch:
        executor = ProcessPoolExecutor(count, initializer=_follow, initargs=(os.getpid(), scratch))
        try:
            executor.submit(_prepare, job)  # they start up while the first block is read here
            yield _ProcessPool(executor, partial(_work, job, folder, Path(scratch)), count, folder)
        finally:
            executor.shutdown(kill_workers=True)


@dataclass
class _ClusterPool(_ProcessPool):
    client: Any
    name: str
    _watched: float = 0.0
    _deserted_since: float | None = None
    _writing: set[Future[Any]] = field(default_factory=set)

    def submit(self, split: Split) -> Future[Any]:
        future = super().submit(split)
        if split.parts:
            self._writing = {each for each in self._writing if not each.done()} | {future}
        return future

    def let_writers_end(self) -> None:
        """Dask cannot stop a running task, whose file would land after a failed run has cleared up."""
        wait(self._writing, SCHEDULER_SECONDS)

    def watch(self) -> None:
        """Ask the scheduler once a second whether it has workers. Dask itself would wait for ever."""
        if (now := monotonic()) < self._watched + 1:
            return
        self._watched = now
        if self.threads():
            self._deserted_since = None
        elif self._deserted_since is None:
            self._deserted_since = now
            log.warning(f"{self.name} has no workers; waiting up to {WORKER_SECONDS} s for one")
        elif now - self._deserted_since > WORKER_SECONDS:
            raise Error(f"{self.name} has had no workers for {WORKER_SECONDS} s{_HINT}")

    def threads(self) -> int:
        """Return how many threads the cluster's workers have."""
        try:
            threads = self.client.sync(self.client.scheduler.ncores, callback_timeout=SCHEDULER_SECONDS)
        except Exception:  # each way of losing a connection has its own class
            raise Error(f"{self.name} has died, or can no longer be reached{_HINT}") from None
        return sum(threads.values())

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            with super()._explaining():
                yield
        except Error:
            self.threads()  # a lost scheduler looks like a task that failed
            raise


@contextmanager
def cluster(job: bytes, address: str, count: int | None, folder: "Folder | None") -> Iterator[Pool]:
    from distributed import Client

    name = f"the Dask scheduler at {log.redact(address)}"
    try:
        client = Client(address, timeout=SCHEDULER_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Error(f"cannot reach a Dask scheduler at {log.redact(address)}: {error}") from None
    with _without_dasks_tracebacks():
        try:
            work = partial(_work, job, folder, None)
            pool = _ClusterPool(client.get_executor(pure=False), work, 0, folder, client, name)
            while not (threads := pool.threads()):
                pool.watch()
                sleep(0.1)
            pool.workers = count or threads
            try:
                yield pool
            except Error:
                with suppress(Error):
                    if pool.threads():
                        pool.let_writers_end()
                raise
        finally:
            with suppress(Exception):
                client.close(timeout=SCHEDULER_SECONDS // 5)


@contextmanager
def _without_dasks_tracebacks() -> Iterator[None]:
    """Dask's client logs a traceback for each thing that it loses, and the run gives one error instead."""
    loggers = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched", "core", "utils")]

    def is_wanted(record: logging.LogRecord) -> bool:
        return not record.exc_info and record.levelno < logging.ERROR

    for logger in loggers:
        logger.addFilter(is_wanted)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_wanted)


def _follow(parent: int, scratch: str) -> None:
    """Make this worker leave Ctrl-C to its parent, and end with it, however that ends."""

    def watch() -> None:
        while os.getppid() == parent:
            sleep(0.1)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=watch, daemon=True).start()


@lru_cache(maxsize=4)
def _worker(pickled: bytes) -> SplitWorker:
    job, _ = pickle.loads(pickled)
    return SplitWorker(job.plan())


def _prepare(job: bytes) -> None:
    _worker(job)


def _work(
    job: bytes, folder: "Folder | None", scratch: Path | None, split: Split
) -> Result | bytes | Path | None:
    if folder:
        return run_and_store(_worker(job), folder, split)
    pickled = _pickled(_worker(job).run(split))
    if scratch is None or len(pickled) <= _LARGEST_MESSAGE:
        return pickled
    # A pipe would cost the parent, whose time is not shared, several times what a file does.
    (path := scratch / f"{split.number}-{os.urandom(4).hex()}").write_bytes(pickled)
    return path


def _pickled(result: Result) -> bytes:
    """A record may be of a class from a script or a notebook, which only cloudpickle can send."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(result))
    except Exception as error:
        return pickle.dumps(Result(excuse=f"the records cannot be pickled: {error}"))
