"""What a user may say about how to read."""

from dataclasses import dataclass
from pathlib import Path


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
