"""Pickles a job, so that the user's code runs in another process as it would in this one."""

import marshal
import os
import sys
from contextlib import ExitStack
from io import BytesIO
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from reactag.parallel.plan.job import Job


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, each: object) -> Any:
        if isinstance(each, CodeType):  # cloudpickle would drop its file's name, which a dead letter gives
            return marshal.loads, (marshal.dumps(each),)
        return super().reducer_override(each)


def pickled(job: Job, travels: bool) -> bytes:
    """Pickle a job. One that `travels` takes along what it uses of the modules beside the pipeline.

    The bytes hold a token of their run, so a worker that outlives one run shares nothing with the next.
    """
    with ExitStack() as stack:
        for module in _neighbours(job.settings.folder) if travels else ():
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file := BytesIO()).dump((job, os.urandom(8)))
    return file.getvalue()


def _neighbours(folder: Path) -> list[ModuleType]:
    """Return the modules that were imported from that folder, except reactag, which every worker has."""
    folder, found = folder.resolve(), []
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(file, str) and name.partition(".")[0] != "reactag":
            place = folder.joinpath(*name.split("."))
            if Path(file).resolve() in (place.parent / f"{place.name}.py", place / "__init__.py"):
                found.append(module)
    return found
