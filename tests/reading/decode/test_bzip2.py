import bz2
import random
from contextvars import copy_context

import pytest

from reactag import cores
from reactag.errors import InputError
from reactag.reading.byte_queue import ByteQueue
from reactag.reading.decode import bzip2
from reactag.reading.decode.compression import BZ2, unpack_all

DATA = random.Random(1).randbytes(200_000).hex().encode()
PACKED = bz2.compress(DATA, 1)  # in four blocks


def outcome(unpack, packed):
    queue = ByteQueue(packed[at : at + 5000] for at in range(0, len(packed), 5000))
    (context := copy_context()).run(cores.limit.set, 2)
    try:
        return context.run(lambda: b"".join(filter(None, unpack(queue))))
    except InputError as error:
        return error.message


@pytest.fixture
def on_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(bzip2, "SMALLEST", 100)

    def on_threads(packed, on_disk=None):
        (path := tmp_path / "in.bz2").write_bytes(on_disk or packed)
        return outcome(lambda queue: bzip2.unpack_file(queue, path), packed)

    return on_threads


@pytest.mark.parametrize("streams", [1, 2])
def test_a_sound_file_needs_no_plain_decoder(on_threads, monkeypatch, streams):
    monkeypatch.delattr(bzip2, "unpack_all")
    assert on_threads(PACKED * streams) == DATA * streams


@pytest.mark.parametrize(
    "packed",
    [
        PACKED[:-1],
        PACKED + b"<more/>",
        PACKED + bytes(4) + PACKED,
        PACKED + b"junk" + PACKED,
        PACKED[:-3] + bytes([PACKED[-3] ^ 1]) + PACKED[-2:],
        PACKED[:150_000] + b"xx" + PACKED[150_002:],
    ],
    ids=["cut", "more", "padded", "junk", "stream's checksum", "block's checksum"],
)
def test_an_odd_file_gives_what_the_plain_decoder_gives(on_threads, packed):
    assert on_threads(packed) == outcome(lambda queue: unpack_all(queue, BZ2), packed)


def test_a_stream_that_only_has_the_files_name_is_read_for_what_it_is(on_threads):
    assert on_threads(PACKED, on_disk=PACKED * 2) == DATA
    assert on_threads(PACKED * 2, on_disk=PACKED) == DATA * 2
    assert on_threads(bz2.compress(b"other"), on_disk=PACKED) == b"other"
