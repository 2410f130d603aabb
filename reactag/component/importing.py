"""Finds `module:function`, looking beside the pipeline first.

One process may load several pipelines, each with a `helpers.py` of its own. Each gets its own.
"""

import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from reactag.errors import SpecError

_folders: set[Path] = set()
"""The folders that were put on `sys.path`. They stay, as a module may import its neighbours later."""


def function_named(name: str, folder: Path) -> Callable[..., Any]:
    from pkgutil import resolve_name

    _look_first_in(folder.absolute())
    try:
        found: Callable[..., Any] = resolve_name(name)
    except Exception as error:
        message = f"cannot load `{name}`: {type(error).__name__}: {error}"
        raise SpecError(message, hint=_hint(name.partition(":")[0], folder)) from error
    if not callable(found):
        raise SpecError(f"`{name}` is not a function")
    return found


def _look_first_in(folder: Path) -> None:
    """Put the folder first on the path, and forget other pipelines' modules that have its modules' names."""
    others = _folders - {folder}
    hidden = {name for name in list(sys.modules) if others and _home(name) in others and _find(name, folder)}
    for name in list(sys.modules):
        if name.partition(".")[0] in hidden:
            del sys.modules[name]
    _folders.add(folder)
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]


def _find(module: str, folder: Path) -> ModuleSpec | None:
    spec = PathFinder.find_spec(module, [str(folder)])
    return spec if spec and spec.has_location else None


def _home(module: str) -> Path | None:
    """Return the folder in which a top-level module or package was found."""
    spec = None if "." in module else getattr(sys.modules.get(module), "__spec__", None)
    if not (spec and spec.has_location):
        return None
    return Path(spec.origin).parents[1 if spec.submodule_search_locations else 0]


def _hint(module: str, folder: Path) -> str | None:
    if module.endswith(".py"):
        return "name the module without `.py`"
    if module in sys.modules and _find(module, folder) and _home(module) != folder.absolute():
        return f"another module is called `{module}` already: rename yours"
    return None
