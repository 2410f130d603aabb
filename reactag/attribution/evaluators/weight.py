"""Measures what an evaluator holds, so that it can count against the limit."""

import gc
import sys
from types import BuiltinFunctionType, FrameType, FunctionType, MethodType, ModuleType

from reactag.kernel.output.action_walker import Walker

_NOT_DATA = (Walker, type, ModuleType, FunctionType, BuiltinFunctionType, MethodType, FrameType)
_SHARED = 3
"""An object with more references than this, counting ours, may be met again. Only those are remembered."""


def deep_size(roots: list[object], most: int) -> int:
    """Returns the bytes that these objects keep alive. It stops counting once it is past `most`."""
    todo, seen, size = [*roots], set[int](), 0
    while todo and size <= most:
        each = todo.pop()
        if issubclass(type(each), _NOT_DATA):
            continue
        if sys.getrefcount(each) > _SHARED:
            if id(each) in seen:
                continue
            seen.add(id(each))
        size += sys.getsizeof(each, 0)
        todo += gc.get_referents(each)
    return size
