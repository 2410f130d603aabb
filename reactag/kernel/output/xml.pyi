from reactag.kernel.batch.batch import Batch

class Writer:
    def __init__(self, *, single_root: bool = False, doctype: bool = True, line_ends: bool = True) -> None:
        """
        `single_root` refuses a second root, and text outside the first. `doctype` keeps a DOCTYPE while
        the root keeps its name. `line_ends` follows each top-level element, comment and instruction
        with a line feed.
        """
    @property
    def roots(self) -> int:
        """How many top-level elements have started."""
    def write(self, batch: Batch) -> bytes: ...
    def snapshot(self) -> object:
        """What is open or pending. Later output depends on nothing else."""
