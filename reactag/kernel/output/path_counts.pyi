from reactag.kernel.batch.batch import Batch

class PathCounts:
    def __init__(self, capacity: int) -> None:
        """It counts that many distinct paths at most."""
    @property
    def bindings(self) -> set[tuple[str, str]]:
        """The prefix and namespace of each name; the prefix is empty for one that a bare name matches."""
    @property
    def uncounted(self) -> int:
        """Elements and attributes on the paths that found no room."""
    def feed(self, batch: Batch) -> None: ...
    def counts(self) -> list[tuple[int, str, int, int, int, bool, list[str], int, str]]:
        """For the paths numbered from 1, in the order met; 0 stands above the roots.

        Its parent; its last step; its count; how many of the parent's elements have it, and the most that one
        has; whether something in it went uncounted; the starts of its first few distinct texts; the bytes
        of all its own text; and the namespace that its name first had.
        """
