"""Calls a user's function on each record, one by one, and again while a service that it needs is down."""

from collections.abc import Callable, Iterator
from functools import partial
from time import monotonic, sleep
from types import CoroutineType
from typing import Any

from reactag.component import cancellation
from reactag.component.items import Begin, Letter, Records, Span, Values
from reactag.component.stage import Explanation, Processor, Transform
from reactag.component.user_errors import as_error, blame, is_outage
from reactag.errors import InputError, Retry
from reactag.kernel.batch.objects import weigh
from reactag.steps.python.unpacking import AT_ONCE, BATCH_BYTES
from reactag.structs import dataclass

LINGER = 0.01
"""Seconds for which the results of a slow function wait for more."""

Original = Callable[[], Any]
"""Makes a record again as it came in, since a call that failed may have changed it."""


@dataclass(slots=True)
class Entry:
    """One record, with its place for errors."""

    value: Any
    original: Original
    source: str | None
    number: int
    span: Span | None


@dataclass(frozen=True)
class Call:
    """A user's function, and what is to happen when it fails."""

    label: str
    function: Callable[[Any], Any]
    filters: bool
    sets_aside: bool
    serves: bool

    def failed(self, error: Exception, entry: Entry) -> Letter:
        """Return the dead letter for this record. Raise if none are kept, or the record is not to blame."""
        blame(error, self.label, entry.source, entry.number)
        if not self.sets_aside or is_outage(error):
            if isinstance(error, StopIteration):  # neither a generator nor a future can carry one
                raise as_error(error) from error
            raise error
        return Letter(
            reason=as_error(error),
            record=entry.number,
            span=entry.span,
            value=entry.original(),
            source=entry.source,
        )

    def outage(self, error: Exception, failures: int) -> Retry:
        """Return the reason to try again after that many earlier failures, or else raise `error`."""
        if not is_outage(error):
            raise error
        from reactag.component.backoff import TRIES_IN_A_RUN

        if not self.serves and failures + 1 >= TRIES_IN_A_RUN:
            if isinstance(error, Retry):  # other errors get a note of the step
                raise Retry(f"`{self.label}` gave up after {TRIES_IN_A_RUN} tries: {error}") from error
            raise error
        return error if isinstance(error, Retry) else Retry(str(as_error(error)))

    def records_of(self, batch: Records) -> Iterator[tuple[Any, Original, Span | None]]:
        for start in range(0, len(batch), AT_ONCE):
            some = batch.slice(start, min(start + AT_ONCE, len(batch)))
            for index, value in enumerate(some.values()):
                if type(some) is Values:
                    original = partial(_copy, _copy(value))
                else:
                    original = partial(_made_again, some, index)
                yield value, original, some.span(index) if self.sets_aside else None


def _made_again(batch: Records, index: int) -> Any:
    return batch.slice(index, index + 1).values()[0]


def _copy(value: Any) -> Any:
    """Copy dicts and lists at any depth, and share all other objects."""
    if type(value) is dict:
        return {key: _copy(part) if type(part) in (dict, list) else part for key, part in value.items()}
    return list(map(_copy, value)) if type(value) is list else value


class Results:
    """Gathers the output for a batch."""

    def __init__(self, call: Call) -> None:
        self._call = call
        self._values: list[Any] = []
        self._spans: list[Span | None] = []
        self.weight = 0

    def add(self, value: Any, result: Any, span: Span | None) -> None:
        if self._call.filters:
            if not result:
                return
            result = value
        self._values.append(result)
        self._spans.append(span)
        self.weight += weigh(result)

    def take(self) -> Values:
        taken = Values(self._values, self._spans, self.weight)
        self._values, self._spans, self.weight = [], [], 0
        return taken


@dataclass
class PlainCalls(Transform):
    call: Call

    lends_records = True

    def explain(self) -> Explanation:
        return Explanation()

    def start(self) -> Processor:
        return _Caller(self.call)


class _Caller(Processor):
    def __init__(self, call: Call) -> None:
        self._call = call
        self._source: str | None = None

    def begin(self, boundary: Begin) -> None:
        self._source, self.count = boundary.source, 0

    def snapshot(self) -> object:
        return ()

    def feed(self, batch: Records) -> Iterator[Records | Letter]:
        call, results, due = self._call, Results(self._call), monotonic() + LINGER
        for value, original, span in call.records_of(batch):
            self.count += 1
            try:
                results.add(value, self._result(value), span)
                failure = None
            except Exception as error:
                failure = error
            if failure is not None:  # not in the `except`, where it would be the next error's cause
                yield results.take()
                try:
                    results.add(*self._outlast(failure, original), span)
                except Exception as error:
                    yield call.failed(error, Entry(value, original, self._source, self.count, span))
            if results.weight >= BATCH_BYTES or monotonic() > due:
                yield results.take()
                due = monotonic() + LINGER
        yield results.take()

    def _result(self, value: Any) -> Any:
        result = self._call.function(value)
        return _awaited(result, self._call.label) if type(result) is CoroutineType else result

    def _outlast(self, error: Exception, original: Original) -> tuple[Any, Any]:
        """Call again for as long as the failure is an outage. Return the record and its result."""
        outage, pause = self._call.outage(error, 0), _Pause(self._call.label)
        try:
            while True:
                pause.wait(outage)
                try:
                    result = self._result(value := original())
                except Exception as again:
                    outage = self._call.outage(again, pause.failures)
                else:
                    return value, result
        finally:
            pause.end()


class _Pause:
    """A `Backoff` for blocking code. Where there is no event loop, it only logs and sleeps."""

    def __init__(self, label: str) -> None:
        from reactag.component import backoff, service

        self._label, self._run, running = label, cancellation.current.get(), service.current.get()
        self._backoff = backoff.Backoff(running, self, label) if running else None
        self.failures = 0

    def wait(self, error: Retry) -> None:
        from reactag.component.backoff import delay_after, log_failure

        self.failures += 1
        if self._run and self._backoff:
            self._run.result_of(self._backoff.wait(error))
        else:
            log_failure(self._label, error, self.failures)
            sleep(delay_after(self.failures, error))

    def end(self) -> None:
        async def succeed() -> None:
            assert self._backoff
            self._backoff.succeed()

        if self._run and self._backoff:
            self._run.check()
            self._run.result_of(succeed())


def _awaited(coroutine: "CoroutineType[Any, Any, Any]", label: str) -> Any:
    """Await the result of a function that turns out to be async, as `lambda row: fetch(row)` does."""
    if run := cancellation.current.get():
        return run.result_of(coroutine)
    coroutine.close()
    raise InputError(f"`{label}` returned a coroutine", hint="define it with `async def`")
