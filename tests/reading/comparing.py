"""Runs one input through every reader, whole and cut at random, and demands one outcome."""

import os
from array import array
from unittest.mock import patch

from reactag import log
from reactag.errors import InputError
from reactag.kernel.batch.batch import Kind
from reactag.kernel.tokenize.tokenizer import INSTRUCTION_SETS
from reactag.limits import Limits
from reactag.reading import Reader, ReadOptions
from reactag.reading.recovery.raw_history import RawHistory

READERS = ("libxml2", *INSTRUCTION_SETS)


def observe(reader_name, pieces, *, folder=None, limits=None, projection=None, is_record=None, **options):
    """All that a user could see: events with their places, dead letters, warnings and the error.

    `pieces` is a list of bytes to feed, or bytes to be read in one call.
    """
    with patch.dict(os.environ, REACTAG_READER=reader_name):
        reader = Reader(
            ReadOptions(**options), limits or Limits(), is_record or (lambda _: False), projection
        )

    def batches():
        if isinstance(pieces, bytes):
            yield from reader.read_whole(pieces, "in.xml", folder)
            return
        reader.begin("in.xml", folder, history=RawHistory(0) if is_record else None)
        for piece in pieces:
            yield from reader.feed(piece)
        yield from reader.finish()

    seen, failure = [], None
    with log.captured() as lines:
        try:
            for batch in batches():
                names = batch.names
                for kind, name, payload, line, offset in batch:
                    if kind == Kind.OPEN and payload:
                        payload = [names[number] for number in array("I", payload)]
                    seen.append((kind, name if kind == Kind.TEXT else names[name], payload, line, offset))
        except InputError as error:
            failure = str(error)
    letters = [(str(each.reason), each.line, each.clipping) for each in reader.rejections]
    # How far the reading had got before an error depends on the cuts, and so do the warnings until then.
    warnings = [] if failure else sorted((line.event, sorted(line.details.items())) for line in lines)
    return {"error": failure, "letters": letters, "warnings": warnings, "events": seen}


def cut(random, data, most=200):
    cuts = sorted(random.choices(range(len(data) + 1), k=random.randint(1, min(len(data) + 1, most))))
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True)]


def assert_all_agree(random, data, label=None, readers=READERS, **options):
    """Returns the outcome that they agree on."""
    expected = observe(readers[0], [data], **options)
    ways = [(reader, cut(random, data)) for reader in readers]
    ways += [(reader, [data] if "is_record" in options else data) for reader in readers[1:]]
    for reader, pieces in ways:
        for part, value in observe(reader, pieces, **options).items():
            if value != expected[part]:
                pair = (value, expected[part])
                if isinstance(value, list):
                    pair = next((each for each in zip(*pair, strict=False) if each[0] != each[1]), pair)
                where = label or pieces
                raise AssertionError(f"{reader} differs in {part}: {pair!r:.1500}\nfor {where!r} {options}")
    return expected
