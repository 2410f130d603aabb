"""Opens a run's folder, and checks that the input and the pipeline are those of the run that made it.

The release may differ. So a fingerprint is made only of what the user wrote: it has no option that
is at its default, and nothing of our code, nor of our classes but those that a tree grammar is written with.
"""

import dis
import inspect
import json
import os
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, fields, is_dataclass
from datetime import date, timedelta
from decimal import Decimal
from enum import Enum
from functools import partial
from hashlib import sha256
from pathlib import Path, PurePath
from re import Pattern
from types import CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

from reactag.component.declaration import SecretStr
from reactag.component.options import Context, Options, Step
from reactag.connectors.base.urls import scheme_of
from reactag.connectors.files.sink import FileSink
from reactag.errors import Error, SpecError
from reactag.limits import Limits
from reactag.parallel.plan.blocks import File
from reactag.parallel.resume.folder import MANIFEST, Folder
from reactag.parallel.resume.format1 import Steps
from reactag.runtime.graph import Node, Plan

VERSION = 1
DATASETS_VERSION = 1
"""That of the entries and files that only a run with a dataset keeps."""
_SAMPLE = 64 << 10
_HASHED_WHOLE = 64 << 20


@contextmanager
def working_folder(
    plan: Plan, front: Sequence[Node], files: Sequence[File], steps: Steps, size: int, resumes: bool
) -> Iterator[tuple[Folder | None, int]]:
    """Give the folder for the workers' results, and the size of a block, which is an earlier run's if any.

    A run that does not resume has a folder only where a cluster is surely able to write: beside a URL.
    """
    sinks = [node.stage for node in plan.nodes if isinstance(node.stage, FileSink) and _is_file(node.stage)]
    if resumes and not sinks:
        raise SpecError("to resume, the flow must write a file", hint="its parts are kept beside that file")
    if not (resumes or (sinks and sinks[0].remote and not sinks[0].parts)):
        yield None, size
        return
    folder = Folder(_beside(sinks[0]) + ("" if resumes else f"-{os.urandom(4).hex()}"), steps)
    with ExitStack() as stack:
        stack.callback(folder.close)
        if resumes:
            size = _start_or_resume(folder, plan, front, files, size)
            folder.lock()
            for sink in (sink for sink in sinks if not sink.parts):  # a dataset's files are the work so far
                sink.location.sweep(sink.template)
        else:
            stack.callback(folder.remove)
        yield folder, size
    folder.remove()


def _is_file(sink: FileSink) -> bool:
    is_device = os.path.dirname(sink.target or "") in ("/dev", "/dev/fd", "/proc/self/fd")
    return bool(sink.target) and not (sink.is_stream or is_device)


def _beside(sink: FileSink) -> str:
    """Return the place of the folder: beside the target, or the first folder that has a placeholder."""
    head, *rest = sink.template.pieces
    name = head.removeprefix(folder := sink.template.folder) + "".join(rest).partition("/")[0]
    hidden = "_" * ("part" in sink.template.names)  # readers of a dataset pass over such names
    place = f"{folder}{hidden}{name}".partition("?")[0] + ".parts"
    return place if sink.remote else str(sink.context.path(place).absolute())


def _start_or_resume(
    folder: Folder, plan: Plan, front: Sequence[Node], files: Sequence[File], size: int
) -> int:
    """Return the size of a block. Raise if the folder holds the work of some other run."""
    context = Context(**vars(plan.settings))
    usual = asdict(Limits())
    limits = {name: value for name, value in sorted(asdict(context.limits).items()) if value != usual[name]}
    is_small = sum(file.size for file in files) <= _HASHED_WHOLE
    ours = {
        "version": VERSION,
        "inputs": [_input(file, folder, file.size if is_small else _SAMPLE) for file in files],
        "steps": [
            {
                "step": node.step.label,
                "sha256": _digest(_step(node.step, context)),
                "after": [plan.nodes.index(before) for before in node.inputs],
                "split": node in front,
            }
            for node in plan.nodes
        ],
        "options": _digest([sorted(context.namespaces.items()), limits, context.sets_aside]),
        "block_size": size,
    }
    if any(isinstance(node.stage, FileSink) and node.stage.parts for node in plan.nodes):
        ours["datasets"] = DATASETS_VERSION
    if folder.is_foreign:
        raise Error(f"cannot resume: {folder} belongs to another user")
    if not folder.has(MANIFEST):
        folder.remove()
        folder.write(MANIFEST, [json.dumps(ours, indent=2).encode(), b"\n"])
        return size
    try:
        theirs = json.loads(folder.read(MANIFEST))
        if not (cause := _difference(theirs, ours)):
            return int(theirs["block_size"])
    except (ValueError, LookupError, TypeError):
        cause = "its manifest is damaged"
    raise Error(f"cannot resume: {cause}\nhint: remove {folder} to start afresh")


def _difference(theirs: Any, ours: Any) -> str | None:
    if theirs["version"] != VERSION:
        return f"its manifest has version {theirs['version']}, and this reactag reads version {VERSION}"
    if theirs.get("datasets") != ours.get("datasets"):
        return (
            "its datasets are not those of this pipeline, or are of a version that this reactag cannot read"
        )
    before, now = ([each["source"] for each in run["inputs"]] for run in (theirs, ours))
    if before != now:
        changes = [f"{source} is new" for source in now if source not in before]
        changes += [f"{source} is missing" for source in before if source not in now]
        return f"the input has changed: {changes[0] if changes else 'its files come in another order'}"
    aspects = {"size": "size", "sha256": "content", "modified": "time of modification"}
    for old, new in zip(theirs["inputs"], ours["inputs"], strict=True):
        if key := next((key for key in aspects if old[key] != new[key]), None):
            return f"the input has changed: {new['source']} differs in its {aspects[key]}"
    if len(theirs["steps"]) != len(ours["steps"]):
        return f"the pipeline has changed: it had {len(theirs['steps'])} steps, and has {len(ours['steps'])}"
    for old, new in zip(theirs["steps"], ours["steps"], strict=True):
        if any(old[key] != new[key] for key in ("sha256", "after", "split")):
            return f"the pipeline has changed, in the step `{new['step']}`"
    if theirs["options"] != ours["options"]:
        return "the pipeline has changed, in `namespaces`, `limits` or `dead_letters`"
    return None


def _input(file: File, folder: Folder, sample: int) -> dict[str, object]:
    """Describe an input. Hashing all of a large one would cost what resuming saves, so its ends stand in."""
    with file.open() as stream:
        ends = stream.read(sample)
        stream.seek(max(file.size - sample, len(ends)))
        ends += stream.read(sample)
    return {
        "source": _name(file, folder),
        "size": file.size,
        "modified": file.modified(),
        "sha256": sha256(ends).hexdigest(),
    }


def _name(file: File, folder: Folder) -> str:
    """Return an input's name. A path starts from the output's folder, so the two can be moved together."""
    if not isinstance(file.place, Path):
        return file.boundary.source
    if scheme_of(folder.place) or file.place.anchor != Path(folder.place).anchor:
        return str(file.place)
    return os.path.relpath(file.place, Path(folder.place).parent)


def _chosen(options: Options) -> dict[str, Any]:
    """Return the options that are not at their defaults."""
    declared = type(options).model_fields
    return {
        key: value
        for key, value in sorted(options)
        if key not in declared or value != declared[key].get_default(call_default_factory=True)
    }


def _step(step: Step, context: Context) -> object:
    """Return what to hash of a step. The input is checked apart, and the output is where the folder is."""
    options = {key: value for key, value in _chosen(step).items() if key not in ("source", "target")}
    for key, value in options.items():
        if key == "function" and isinstance(value, str):
            options[key] = value, _module_text(context.function(value))
        elif key in ("file", "dtd") and isinstance(value, str | Path) and context.path(value).is_file():
            options[key] = context.path(value).read_bytes()
    return step.name, options, Path(str(getattr(step, "target", ""))).suffixes[-2:]


def _module_text(function: object) -> bytes:
    file = getattr(inspect.getmodule(function), "__file__", None)
    return Path(file).read_bytes() if file and Path(file).is_file() else b""


def _digest(value: object) -> str:
    return _sha256(_plain(value, {}))


def _sha256(plain: object) -> str:
    return sha256(json.dumps(plain).encode()).hexdigest()


def _plain(value: object, seen: dict[int, tuple[object, str | None]]) -> object:
    """Return a form of the value that is the same in every process. Each object is hashed only once."""
    if value is None or isinstance(value, str | int | float):
        return value
    if id(value) not in seen:
        seen[id(value)] = value, None  # it is held, so that no other takes its id
        parts = [_plain(part, seen) for part in _parts(value)]
        seen[id(value)] = value, _sha256(sorted(map(json.dumps, parts)) if isinstance(value, Set) else parts)
    return seen[id(value)][1]


def _parts(value: Any) -> Iterable[object]:
    """Return what a value is made of. An unknown object is not looked into, as it may differ in each run."""
    module = str(getattr(value, "__module__", ""))
    match value:
        case bytes():
            return [value.hex()]
        case Options():
            return _chosen(value).items()
        case _ if isinstance(value, Mapping) or hasattr(type(value), "__pydantic_validator__"):
            return dict(value).items()
        case Namespace() | SimpleNamespace():
            return vars(value).items()
        case list() | tuple() | Set():
            return value
        case partial():
            return value.func, value.args, value.keywords
        case CodeType():
            return value.co_code, value.co_consts, value.co_names
        case SecretStr():
            return ["SecretStr"]
        case _ if module.partition(".")[0] == "reactag" and not module.startswith("reactag.fstm"):
            return [getattr(value, "__name__", None)]
        case MethodType():
            return value.__func__, value.__self__
        case FunctionType():
            return value.__code__, value.__defaults__, value.__kwdefaults__, dict(_named(value))
        case PurePath() | Decimal() | date() | timedelta() | range() | Enum():
            return [str(value)]
        case Pattern():
            return value.pattern, value.flags
        case _ if is_dataclass(value) and not isinstance(value, type):
            given = ((field, getattr(value, field.name, field.default)) for field in fields(value))
            return [
                type(value).__name__,
                *((field.name, it) for field, it in given if it is not field.default),
            ]
    call = getattr(type(value), "__call__", None)  # noqa: B004 - its code is wanted
    code = filter(inspect.isfunction, (call, inspect.getattr_static(value, "__wrapped__", None)))
    return getattr(value, "__name__", type(value).__qualname__), *code


def _named(function: FunctionType) -> Iterator[tuple[str, object]]:
    """Yield the globals and closed-over values that a function names. Other modules are not followed."""
    found = {
        name: function.__globals__[name] for name in _names(function.__code__) & set(function.__globals__)
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is not bound yet
            found[name] = cell.cell_contents
    for name, value in sorted(found.items()):
        is_foreign = inspect.isfunction(value) and value.__module__ != function.__module__
        yield name, value.__qualname__ if is_foreign and name not in function.__code__.co_freevars else value


def _names(code: CodeType) -> set[str]:
    """Return the globals that the code reads, in its comprehensions and inner functions too."""
    own = {each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"}
    return own.union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
