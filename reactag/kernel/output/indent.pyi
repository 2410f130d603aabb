from reactag.kernel.batch.batch import Batch

class Indenter:
    def __init__(self, width: int, level: int, window: int) -> None:
        """Top-level nodes are at `level`. An element is held for at most `window` bytes of its content."""
    def feed(self, batch: Batch) -> Batch:
        """Return the events that are settled, with white space of its own between element and element."""
