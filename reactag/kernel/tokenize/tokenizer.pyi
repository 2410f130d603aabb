from collections.abc import Callable

from reactag.kernel.tokenize.recorder import Recorder

INSTRUCTION_SETS: tuple[str, ...]
"""Those for which the scanner was built and which this processor has, the best first."""

class Tokenizer:
    """Reads the content of documents that have one DTD. A Framer gives it the bytes."""

    def __init__(
        self,
        recorder: Recorder,
        fallback: Callable[[bytes, int, bytes, bytes, bool, bool], int | None],
        instruction_set: str | None,
    ) -> None:
        """`fallback` is called as `Fallback.parse` is. With no instruction set it gets every token.

        It may instead declare an entity and return None, to have the scanner try again.
        """
    @property
    def words(self) -> int:
        """The number of entries in the scanner's table, which never shrinks."""
    def declare_entity(self, name: bytes, text: bytes, is_external: bool = False) -> None: ...
    def declare_attribute(self, element: bytes, name: bytes, is_token: bool, default: bytes | None) -> None:
        """The spaces in the value of an attribute that `is_token` are collapsed."""
    def decline_element(self, element: bytes) -> None:
        """Leaves every start tag of this element to libxml2."""
    def count_loaded(self, size: int) -> None:
        """Sets the size of the DTD and the external entities, which are input for the limit `expansion`."""
    def allow_undeclared_prefixes(self, allowed: bool) -> None:
        """Lets the scanner take them itself, which is right once libxml2's warning has been given."""
