from collections.abc import Iterator

from reactag.kernel.batch.naming import Name

class Names:
    def intern(self, uri: str, local: str, prefix: str) -> int:
        """Returns the name's number, and adds the name if it is new. Number 0 is the empty name."""
    def __getitem__(self, number: int) -> Name: ...
    def __iter__(self) -> Iterator[Name]: ...
    def __len__(self) -> int: ...
