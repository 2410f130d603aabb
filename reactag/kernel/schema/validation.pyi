from collections.abc import Iterable

from reactag.kernel.batch.batch import Batch

FUNCTIONS: tuple[str, ...]

def link(addresses: Iterable[int]) -> None:
    """Gives the addresses of libxml2's `FUNCTIONS`. Nothing else here may be used before that."""

class CompiledSchema:
    """It is false if libxml2 refused the schema. Many threads may validate with one."""

    def __init__(self, path: bytes) -> None: ...
    def __bool__(self) -> bool: ...
    @property
    def complaints(self) -> list[tuple[int, str, str, int]]:
        """The code, message, file and line of each fault in the schema."""

class Validation:
    """Checks each outermost element that it is fed as the root of a document."""

    def __init__(self, schema: CompiledSchema) -> None: ...
    def feed(self, batch: Batch) -> list[tuple[int, int, str, str]]:
        """Returns each fault's position in the batch, its element's line and name, and its message."""
    def reset(self) -> None: ...
