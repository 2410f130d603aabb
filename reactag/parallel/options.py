"""What a user may ask of a run. This module is light, as every run imports it."""

from dataclasses import dataclass

from reactag.errors import SpecError
from reactag.runtime.graph import Plan


@dataclass(frozen=True, kw_only=True)
class Scaling:
    workers: int | None = None
    """With a cluster, None is all of its threads."""
    resume: bool = False
    cluster: str | None = None
    block_size: int | None = None
    """None lets the size of the input decide."""

    def __post_init__(self) -> None:
        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 1):
            raise SpecError(f"`workers` must be a whole number from 1 up, not {self.workers!r}")

    @property
    def splits(self) -> bool:
        return bool(self.workers or self.resume or self.cluster)

    def may_split(self, plan: Plan) -> bool:
        """Return whether to run the plan through `in_splits`."""
        return self.splits
