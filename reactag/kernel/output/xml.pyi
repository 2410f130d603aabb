from reactag.kernel.batch.batch import Batch

class Writer:
    def __init__(
        self,
        *,
        single_root: bool = False,
        doctype: bool = True,
        line_ends: bool = True,
        cdata: bool = False,
        controls: bool = True,
        minimal: bool = False,
        comment_ends: bool = False,
    ) -> None:
        """
        `single_root` refuses a second root, and text outside the first. `doctype` keeps a DOCTYPE while
        the root keeps its name. `line_ends` follows each top-level element, comment and instruction
        with a line feed. `cdata` keeps the CDATA sections that the reader has marked. `controls` writes
        references to the control characters that only XML 1.1 allows; without it they are refused.
        `minimal` leaves out each namespace declaration that is in scope already, and puts the others before
        the attributes. `comment_ends` puts a line feed between a top-level comment and whatever follows it.
        """
    @property
    def roots(self) -> int:
        """How many top-level elements have started."""
    def write(self, batch: Batch) -> bytes: ...
    def snapshot(self) -> object:
        """Return what is open or pending. Later output depends on nothing else."""
    def open_tags(self) -> tuple[bytes, bytes]:
        """Return what must come before the later output, and after the earlier, for each to be a document."""
