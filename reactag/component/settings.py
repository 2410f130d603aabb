"""The options of a whole pipeline: top-level keys in YAML, and `Flow.with_options` in Python."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Annotated

from pydantic import ByteSize, Field, create_model

from reactag.component.options import FilePath, Options, Settings
from reactag.limits import Limits

if TYPE_CHECKING:
    LimitOptions = Options
else:
    LimitOptions = create_model(
        "LimitOptions",
        __base__=Options,
        **{limit.name: (Annotated[ByteSize, Field(gt=0)], limit.default) for limit in fields(Limits)},
    )


class PipelineOptions(Options):
    namespaces: dict[str, str] = Field(default={}, description="Prefixes for every step's paths, to URIs.")
    limits: LimitOptions | None = Field(
        default=None, description="What one document may cost. A size may have a unit, as in `64MiB`."
    )
    dead_letters: FilePath | None = Field(
        default=None, description="A file in which bad records and messages are set aside."
    )

    def over(self, settings: Settings) -> Settings:
        limits = self.limits.model_dump(exclude_unset=True) if self.limits else {}
        return replace(
            settings,
            namespaces={**settings.namespaces, **self.namespaces},
            limits=replace(settings.limits, **{name: int(value) for name, value in limits.items()}),
            dead_letters=settings.folder / self.dead_letters if self.dead_letters else settings.dead_letters,
        )
