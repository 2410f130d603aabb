import bz2
import lzma
import random
import sys
import zlib
from contextvars import copy_context
from io import BytesIO

import pytest

from reactag import cores
from reactag.connectors.files import compressing
from reactag.connectors.files.destinations import Borrowed

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

UNPACKERS = {
    ".gz": lambda packed: zlib.decompress(packed, 31),  # it reads only the first member
    ".bz2": bz2.decompress,
    ".xz": lzma.decompress,
    ".zst": zstd.decompress,
}


def packed(data, suffix, threads, step):
    def write():
        cores.limit.set(threads)
        file = compressing.Compressed(Borrowed(out := BytesIO()), suffix)
        for at in range(0, len(data), step):
            file.write(data[at : at + step])
        file.finish()
        file.release()
        return out.getvalue()

    return copy_context().run(write)


@pytest.mark.parametrize("size", [0, 5, 40_000, 40_001, 200_000])
@pytest.mark.parametrize("suffix", UNPACKERS)
def test_the_bytes_depend_on_neither_the_threads_nor_the_writes(suffix, size, monkeypatch):
    monkeypatch.setitem(compressing._BLOCK_SIZES, suffix, 40_000)
    chance = random.Random(size)
    data = b"".join(b"<v>%d</v>" % chance.randrange(999) for _ in range(size // 8 + 1))[:size]
    alone = packed(data, suffix, 1, 1 << 20)
    assert UNPACKERS[suffix](alone) == data
    assert packed(data, suffix, 3, 7001) == alone
