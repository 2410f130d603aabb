"""What a user may ask of a run, and whether it is split unasked. Every run imports this, so it is light."""

import os

from reactag import cores
from reactag.connectors.files import inputs
from reactag.connectors.read import Read
from reactag.errors import Error, SpecError
from reactag.limits import MIB, Limits
from reactag.reading.decode.compression import codec_of
from reactag.runtime.graph import Plan
from reactag.structs import dataclass

WORTH_SPLITTING = 8 * MIB
"""Less XML than this is read in about the time that it takes to set up the workers."""
PACKING_RATIO = 5


@dataclass(frozen=True, kw_only=True)
class Scaling:
    workers: int | None = None
    """None is all the cores or the cluster's threads; but a flow that runs Python code then gets one."""
    resume: bool = False
    cluster: str | None = None
    block_size: int | None = None
    """None lets the size of the input decide."""

    def __post_init__(self) -> None:
        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 1):
            raise SpecError(f"`workers` must be a whole number from 1 up, not {self.workers!r}")

    @property
    def is_asked_for(self) -> bool:
        """Whether the user wants splits, and so should be told if there are none."""
        return bool((self.workers or 1) > 1 or self.resume or self.cluster or self.block_size)

    def may_split(self, plan: Plan) -> bool:
        """Return whether to run the plan through `in_splits`. This looks at the local input files."""
        return self.is_asked_for or (self.workers is None and _gains_from_threads(plan))


def _gains_from_threads(plan: Plan) -> bool:
    """Return whether the flow runs wholly in the kernel, on enough input, with a core to spare."""
    source, *others = plan.nodes
    if not isinstance(source.step, Read) or not all(
        not node.gives or node.stage.is_native for node in others
    ):
        return False
    limits, usual = plan.settings.limits, Limits()
    if (limits.names, limits.expansion) != (usual.names, usual.expansion):  # a worker counts only its share
        return False
    return _size(source.step, plan) >= WORTH_SPLITTING and cores.allowed() > 1


def _size(step: Read, plan: Plan) -> int:
    """Estimate the bytes of XML that workers could share. A stream has none, as its records must not wait."""
    if isinstance(step.source, bytes):
        return _unpacked_size(step.source[:4], len(step.source))
    if not step.places or any("://" in place for place in step.places):
        return 0
    try:
        found = inputs.find(step.places, plan.settings.folder)
        total = sum(each.size for each in found)
        if total * PACKING_RATIO < WORTH_SPLITTING or not all(each.path for each in found):
            return 0
        with open(os.fspath(found[0].path or ""), "rb", buffering=0) as file:
            size = _unpacked_size(file.read(4), total)
    except (Error, OSError):  # the plain run reports it
        return 0
    return size or total * (len(found) > 1)


def _unpacked_size(head: bytes, size: int) -> int:
    if codec_of(head):
        return size * PACKING_RATIO
    return 0 if head.startswith(b"PK") or 0 in head else size  # zip and UTF-16 are split only by file
