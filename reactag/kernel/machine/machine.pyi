from collections.abc import Iterator

from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch
from reactag.kernel.machine.program import Program
from reactag.limits import Limits

class Machine:
    inherits_as_written: bool
    """Whether a copy declares the namespaces that it inherits in the order in which libxslt does."""
    def __init__(
        self, program: Program, limits: Limits, *, identifies: bool = False, makes_trees: bool = False
    ) -> None:
        """The flags say that the program uses `Op.IDENTITY` or `Op.RECORD`, which slow every event."""
    def begin(self, envelope: object = None) -> None:
        """Start a source. The envelope is what `message()` reads."""
    def feed(self, batch: Batch) -> Iterator[Batch]:
        """All output that this input settles, in batches of bounded size. None is empty.

        Output that came before an error is yielded before the error is raised.
        """
    def take(self) -> Batch:
        """The output so far, for a function that the Program calls and that must see it first."""
    def locate(self, error: InputError) -> InputError:
        """Fills in the source, line and open elements at the current event, where they are missing."""
    def snapshot(self) -> object | None:
        """Describe the state, or return None while a record other than the root is under way.

        If this machine gives equal snapshots before and after some input, then that input has had
        no effect on what it will do with later input.
        """
    def reset(self) -> None:
        """Forgets the open document, after an error or in place of its end. Transitions are kept."""
    @property
    def held(self) -> int:
        """Bytes held back now."""
    @property
    def peak_held(self) -> int: ...
