"""Makes folders and names durable, and finds a name that is not taken."""

import os
from bisect import bisect_left
from contextlib import suppress
from pathlib import Path

_LONGEST_NAME = 255


def sync_folder(folder: str | Path) -> None:
    """Make the new names in a folder durable, where the system allows it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, durably."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def last_and_next(path: Path) -> tuple[Path | None, Path]:
    """Of a.xml, a-2.xml, a-3.xml and so on, return the last that is taken, if any, and the free one after it.

    It bisects, since a sender may use one name a million times.
    """

    def is_free(number: int) -> bool:
        return not _numbered(path, number).exists()

    if is_free(high := 1):
        return None, path
    while not is_free(high := 2 * high):
        pass
    free = bisect_left(range(high), True, lo=high // 2 + 1, key=is_free)
    return _numbered(path, free - 1), _numbered(path, free)


def _numbered(path: Path, number: int) -> Path:
    if number == 1:
        return path
    stem, dot, suffixes = path.name.partition(".")
    while len(os.fsencode(name := f"{stem}-{number}{dot}{suffixes}")) > _LONGEST_NAME:
        stem, suffixes = (stem[:-1], suffixes) if len(stem) > len(suffixes) else (stem, suffixes[1:])
    return path.with_name(name)
