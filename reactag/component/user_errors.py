"""Exceptions from users' own code. They reach a Python caller as they are, with a note of where."""

from pathlib import Path

from reactag.errors import Error, InputError, Retry
from reactag.log import redact

_NOTE = "raised in the step "
_PACKAGE = str(Path(__file__).parents[1])


def blame(error: Exception, step: str, source: str | None = None, record: int | None = None) -> None:
    """Mark the error as coming from the code that `step` calls, unless it is marked already."""
    if isinstance(error, InputError):
        error.source, error.record = error.source or source, error.record or record
    elif not isinstance(error, Error) and not is_blamed(error):
        place = f", on record {record}" * bool(record) + f" of {source}" * bool(record and source)
        error.add_note(f"{_NOTE}`{step}`{place}")


def is_blamed(error: BaseException) -> bool:
    return any(note.startswith(_NOTE) for note in getattr(error, "__notes__", ()))


def is_outage(error: BaseException) -> bool:
    """Return whether a user's code failed because a service is down, and not because of its record.

    Clients such as httpx, requests and urllib wrap a `ConnectionError` in a class of their own, so the causes
    of such an exception count too. A built-in exception or an `InputError` is taken as it was raised.
    """
    outages = (Retry, ConnectionError, TimeoutError)
    if type(error).__module__ == "builtins" or isinstance(error, Error):
        return isinstance(error, outages)
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    return any(isinstance(each, outages) for each in chain)


def as_error(error: Exception) -> Error:
    """Put any exception into a few lines, with no traceback, for the command, a dead letter or a reply."""
    if isinstance(error, Error):
        return error
    from traceback import extract_tb

    innermost = extract_tb(error.__traceback__)[-1:]
    where = "".join(f" (at {at.filename}:{at.lineno})" for at in innermost if _PACKAGE not in at.filename)
    notes = "".join(f", {note}" for note in getattr(error, "__notes__", ()))
    told = InputError(redact(f"{type(error).__name__}: {error}".removesuffix(": ")) + notes + where)
    told.__cause__ = error
    return told
