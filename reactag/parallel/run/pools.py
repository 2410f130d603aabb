"""The pool of workers that a run hands its splits to, and its simplest kind: threads of this process."""

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from reactag.errors import Error
from reactag.parallel.plan.splits import Result, Split
from reactag.parallel.run.worker import SplitWorker
from reactag.structs import dataclass

if TYPE_CHECKING:
    from reactag.parallel.resume.folder import Folder

_PATIENCE = 0.1


@dataclass
class Pool:
    executor: Executor
    work: Callable[[Split], Any]
    """Runs a split, and returns its result in the form in which that travels. None means in the folder."""
    workers: int
    folder: "Folder | None"

    @property
    def capacity(self) -> int:
        """The most splits in flight: enough that no worker waits while the oldest is joined."""
        return 2 * self.workers

    def submit(self, split: Split) -> Future[Any]:
        return self.call(self.work, split)

    def call(self, function: Callable[..., Any], *arguments: object) -> Future[Any]:
        with self._explaining():
            return self.executor.submit(function, *arguments)

    def withdraw(self, future: Future[Any]) -> None:
        future.cancel()

    def awaiting(self, future: Future[Any] | None) -> Iterator[None]:
        """Wait for a task, and yield now and then, so that the run can be cancelled."""
        while future and not (future.done() or wait([future], _PATIENCE).done):
            self.watch()
            yield None

    def watch(self) -> None:
        """Raise if it is no use to wait for the workers any longer."""

    def value(self, future: Future[Any]) -> Any:
        with self._explaining():
            return future.result()

    def result(self, split: Split, future: Future[Any]) -> Result:
        if (value := self.value(future)) is None and self.folder:
            return self.folder.load(split.name)
        return self._received(value)

    def _received(self, value: Any) -> Result:
        result: Result = value
        return result

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except BrokenExecutor:
            raise Error("a worker process died, perhaps killed for want of memory") from None
        except Error as error:
            raise Error(f"a worker failed: {error}") from None
        except Exception as error:
            raise Error(f"a worker failed: {type(error).__name__}: {error}") from error


@contextmanager
def nobody(folder: "Folder | None") -> Iterator[Pool]:
    """No workers: the sequential reader reads all but what the workers of an earlier run have finished."""
    with ThreadPoolExecutor(1, "reactag results") as executor:
        yield Pool(executor, lambda split: None if folder and folder.has(split.name) else Result(), 0, folder)


@contextmanager
def threads(worker: SplitWorker, count: int, folder: "Folder | None") -> Iterator[Pool]:
    """Threads start at once and copy nothing. They suit steps that run in the kernel, without the GIL."""
    executor = ThreadPoolExecutor(count, "reactag worker")
    try:
        yield Pool(executor, partial(run_and_store, worker, folder) if folder else worker.run, count, folder)
    finally:
        worker.closed.set()
        executor.shutdown(cancel_futures=True)


def run_and_store(worker: SplitWorker, folder: "Folder", split: Split) -> Result | None:
    """Run a split, unless an earlier run or try has. Return None if its result is now in the folder."""
    from reactag.parallel.resume.entries import Unstorable

    if folder.has(split.name):
        return None
    result = worker.run(split)
    if result.progress is None:  # there is nothing worth keeping
        return result
    try:
        folder.save(split.name, result)
    except Unstorable as error:
        return Result(excuse=str(error))
    return None
