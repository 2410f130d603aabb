"""A queue of bytes that can be read anywhere, and moves to a temporary file when it grows."""

from typing import IO

from reactag.errors import Error

_IN_MEMORY = 16 << 20


class Spool:
    """Offsets count from the first byte that was ever added."""

    def __init__(self) -> None:
        self.size = 0
        self._recent = bytearray()
        self._file: IO[bytes] | None = None
        self._file_start = 0
        """The file holds the bytes from here up to the recent ones."""

    def add(self, data: bytes) -> None:
        self._recent += data
        self.size += len(data)
        if len(self._recent) > _IN_MEMORY:
            try:
                self._spill()
            except OSError as error:
                message = f"a stylesheet's data cannot wait in a temporary file: {error.strerror}"
                raise Error(f"{message}\nhint: set TMPDIR to a folder that has room") from None

    def read(self, start: int, stop: int) -> bytes:
        split = self.size - len(self._recent)
        recent = bytes(memoryview(self._recent)[max(start - split, 0) : max(stop - split, 0)])
        if start >= split or self._file is None:
            return recent
        self._file.seek(start - self._file_start)
        return self._file.read(min(stop, split) - start) + recent

    def discard(self, stop: int) -> None:
        """Give up the bytes before this offset."""
        split = self.size - len(self._recent)
        if stop >= split:
            del self._recent[: stop - split]
            if self._file is not None:
                self._file.close()
                self._file = None

    def _spill(self) -> None:
        if self._file is None:
            from tempfile import TemporaryFile

            self._file, self._file_start = TemporaryFile(), self.size - len(self._recent)  # noqa: SIM115
        self._file.seek(0, 2)
        self._file.write(self._recent)
        self._file.flush()
        self._recent.clear()
