"""Ways to run a Reader and to look at what it gave."""

from array import array

import pytest

from reactag.errors import InputError
from reactag.kernel.batch.batch import Kind
from reactag.kernel.output.xml import Writer
from reactag.limits import Limits
from reactag.reading import Reader, ReadOptions


def batches(data, step=None, *, folder=None, limits=None, reader=None, **options):
    """Lazily. `data` is bytes, cut every `step`, or a list of pieces."""
    reader = reader or Reader(ReadOptions(**options), limits or Limits())
    reader.begin("in.xml", folder)
    if isinstance(data, bytes):
        data = [data[at : at + step] for at in range(0, len(data), step)] if step else [data]
    for piece in data:
        yield from reader.feed(piece)
    yield from reader.finish()


def events(batches):
    """Each event's kind, name, payload and line, free of the numbering of names."""
    for batch in batches:
        for kind, name, payload, line, _ in batch:
            if kind == Kind.OPEN:
                payload = [batch.names[number] for number in array("I", payload)]
            yield Kind(kind), batch.names[name], payload, line


def outcome(data, step=None, **options):
    """The events, and then the error if there is one."""
    seen = []
    try:
        seen.extend(events(batches(data, step, **options)))
    except InputError as error:
        return seen, error
    return seen, None


def write(batches):
    writer = Writer(line_ends=False)
    return b"".join(writer.write(batch) for batch in batches).decode()


def copy(data, **options):
    """What a copy of `data` holds, which must be the same if it comes a byte at a time."""
    whole = write(batches(data, **options))
    assert write(batches(data, 1, **options)) == whole
    return whole


def refusal(data, **options):
    """The error for `data`, which must have the same cause and place if it comes a byte at a time."""
    errors = []
    for step in (None, 1):
        with pytest.raises(InputError) as caught:
            list(batches(data, step, **options))
        errors.append(caught.value)
    assert len({(error.message, error.line, error.element, error.hint) for error in errors}) == 1
    return errors[0]
