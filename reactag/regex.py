"""Regular expressions that are compiled when they are first used.

Compiling one takes up to a millisecond, and a run uses few of those that its modules define.
"""

import re
from typing import TYPE_CHECKING, Any

__all__ = ["lazy_regex"]


class _LazyRegex:
    """It has the methods of a `re.Pattern`, but cannot be passed to the functions of `re`."""

    def __init__(self, pattern: Any, flags: int = 0) -> None:
        self.pattern, self._flags = pattern, flags

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = vars(self)[name] = getattr(re.compile(self.pattern, self._flags), name)
        return value


if TYPE_CHECKING:
    lazy_regex = re.compile
else:
    lazy_regex = _LazyRegex
