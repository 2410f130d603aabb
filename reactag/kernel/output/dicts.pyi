from collections.abc import Iterable

from reactag.kernel.output.matches import MatchWriter
from reactag.limits import Limits

class DictWriter(MatchWriter):
    """Writes each match as a line of JSON, under xmltodict's keys.

    An element that has both text and children is counted in the tally as "mixed NAME".
    """

    def __init__(self, limits: Limits, lists: Iterable[str], /) -> None:
        """`lists` names the children, as they are written, that are lists even when they come once."""
