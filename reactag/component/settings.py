"""The options of a whole pipeline: top-level keys in YAML, and `Flow.with_options` in Python."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

from reactag.component.declaration import BeforeValidator, Field, WithJsonSchema
from reactag.component.options import FilePath, Options, Settings
from reactag.limits import Limits
from reactag.structs import replace

_SIZE = r"^\s*(\d*\.?\d+)\s*(\w+)?"
_PREFIXES = {"": 1} | {
    prefix + binary: base**power
    for power, prefix in enumerate("kmgtpe", 1)
    for binary, base in (("", 1000), ("i", 1024))
}
_UNITS = {f"{prefix}b": size for prefix, size in _PREFIXES.items()} | {
    f"{prefix}bit": size / 8 for prefix, size in _PREFIXES.items()
}


def _in_bytes(size: Any) -> int:
    with suppress(ValueError, TypeError, OverflowError):
        return int(size)
    found = re.match(_SIZE, str(size))
    if not found or (unit := (found[2] or "b").lower()) not in _UNITS:
        raise ValueError("should be a number, or a size such as `64MiB`")
    return int(float(found[1]) * _UNITS[unit])


_SCHEMA = {"anyOf": [{"pattern": _SIZE, "type": "string"}, {"minimum": 0, "type": "integer"}]}
Size = Annotated[int, BeforeValidator(_in_bytes), Field(gt=0), WithJsonSchema(_SCHEMA)]
"""A number of bytes, which may be written with a unit, as in `64MiB`."""

if TYPE_CHECKING:
    LimitOptions = Options
else:
    _BODY = {"__module__": __name__, "__annotations__": dict.fromkeys(vars(Limits()), Size)}
    LimitOptions = type(Options)("LimitOptions", (Options,), vars(Limits()) | _BODY)


class PipelineOptions(Options):
    namespaces: dict[str, str] = Field(default={}, description="Prefixes for every step's paths, to URIs.")
    limits: LimitOptions | None = Field(
        default=None, description="What one document may cost. A size may have a unit, as in `64MiB`."
    )
    dead_letters: FilePath | None = Field(
        default=None, description="A file in which bad records and messages are set aside."
    )

    def over(self, settings: Settings) -> Settings:
        """Return the settings with these options in place of theirs."""
        given = self.limits or LimitOptions()
        limits = {name: size for name, size in given if name in given.model_fields_set}
        return replace(
            settings,
            namespaces={**settings.namespaces, **self.namespaces},
            limits=replace(settings.limits, **limits),
            dead_letters=settings.folder / self.dead_letters if self.dead_letters else settings.dead_letters,
        )
