"""What a user may say about how to read."""

from pathlib import Path

from reactag.structs import dataclass


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    """Overrides whatever the input says of itself."""
    repair: bool = False
    """Mends what needs a guess, and counts it."""
    strict: bool = False
    """Accepts one well-formed document and nothing else."""
    dtd: Path | None = None
    """Read in place of the external DTD that a document names, if any."""
    external_entities: bool = False
    cdata: bool = False
    """Makes each CDATA section a TEXT event of its own, whose name is 1."""
