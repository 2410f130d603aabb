"""How a step is declared: one frozen model, from which come YAML parsing, `rt.name(...)`, errors,
the JSON Schema and the reference page.

    class Limit(Step):
        '''Passes on the first records, then stops the source.'''      # for the reference

        name = "limit"
        takes = "records"
        gives = "records"

        count: int = Field(kw_only=False, ge=0, description="How many.")  # the main argument

        def compile(self, context: Context) -> Stage: ...

To add a step, list it in `reactag.component.registry` and, for type checkers, in `reactag/__init__.py`.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypeAlias

from reactag.component.declaration import PlainValidator, WithJsonSchema
from reactag.component.importing import function_named
from reactag.component.items import Column, Kind
from reactag.component.option_checks import Options as Options
from reactag.component.stage import RecordType, Stage
from reactag.errors import SpecError
from reactag.limits import Limits
from reactag.log import redact
from reactag.structs import dataclass, field
from reactag.syntax.source import Source

_LONGEST_SHOWN = 200

checked_by = PlainValidator
"""An annotation under which one function alone judges a value: it returns it or raises ValueError."""


def _path(value: object) -> str | Path:
    if not isinstance(value, str | Path) or not value:
        raise ValueError("should be a path")
    return value


def _function(value: object) -> object:
    if not callable(value) and not (isinstance(value, str) and ":" in value):
        raise ValueError("should be a function, named as `module:function`")
    return value


FilePath: TypeAlias = Annotated[str | Path, checked_by(_path), WithJsonSchema({"type": "string"})]
"""The type of an option that names a file. `Context.path` finds it from the pipeline's folder."""
Function: TypeAlias = Annotated[
    Callable[..., Any] | str, checked_by(_function), WithJsonSchema({"type": "string"})
]
"""The type of an option that is a function or names one. `Context.function` imports it."""

if TYPE_CHECKING:  # a step's function takes its signature from the step, and is given the flows themselves
    NamedFlows: TypeAlias = Mapping[str, Any] | tuple[str, ...]
else:
    NamedFlows = tuple[str, ...]
"""The type of a `flows_option` that Python gives as a mapping. The step keeps only the names."""


class OptionError(SpecError):
    """A fault in one option of a step. In YAML it is shown at that option's line.

    Other errors need no help to be placed. One from a `Source` with no file is found in the option
    that has that text, and one with no place at all is shown at the step.
    """

    def __init__(self, option: str | tuple[str | int, ...], message: str, hint: str | None = None) -> None:
        super().__init__(message, hint=hint)
        self.option = (option,) if isinstance(option, str) else option

    def __reduce__(self) -> tuple[Any, ...]:
        return OptionError, (self.option, self.message, self.hint)


def check_encoding(encoding: str) -> None:
    try:
        "<".encode(encoding)
    except (LookupError, ValueError):
        raise OptionError("encoding", f"`{encoding}` is not a known encoding") from None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options that apply to every step of a pipeline."""

    namespaces: Mapping[str, str] = field(default_factory=dict)
    limits: Limits = field(default_factory=Limits)
    dead_letters: Path | None = None
    folder: Path = Path()
    """Where relative paths start."""


@dataclass(frozen=True, kw_only=True)
class Context(Settings):
    """All that a step knows when it is compiled."""

    kind: Kind | None = None
    """What comes in; None for a source."""
    columns: tuple[Column, ...] | None = None
    """The fields of the records that come in, if they are known."""
    input_columns: tuple[tuple[Column, ...] | None, ...] = ()
    """The same for each input, for a step that has several."""
    record_type: RecordType = "objects"
    """What the records that come in are."""
    upstream: "tuple[Step, ...]" = ()
    """The steps before this one, back to the source or the nearest join."""
    written: bool = False
    """For a step that `may_give_bytes`: the next step writes out whatever bytes it is given."""
    serves: bool = False
    """The sources send messages, each of which succeeds or fails as a whole."""
    streams_records: bool = False
    """Whether the records of those messages succeed or fail one by one all the same."""

    @property
    def sets_aside(self) -> bool:
        """Whether a bad record or document should become a dead letter, and not an error."""
        return self.dead_letters is not None and (self.streams_records or not self.serves)

    def path(self, path: str | Path) -> Path:
        return self.folder / Path(path).expanduser()

    def source(self, path: str | Path | None, text: str | None) -> Source:
        """Return the rules or grammar of a step that takes them from a file or from its option `text`."""
        if path is None and text is not None:
            return Source(text)
        if path is None or text is not None:
            raise SpecError("give either a file or `text`")
        if not self.path(path).is_file():
            raise SpecError(f"there is no file {self.path(path)}", hint="to write it in place, use `text`")
        return Source.read(self.path(path))

    def function(self, function: Callable[..., Any] | str) -> Callable[..., Any]:
        """Import `module:function`, looking beside the pipeline first."""
        return function_named(function, self.folder) if isinstance(function, str) else function


def _shown(argument: object) -> str:
    """A long pattern is cut, as every warning and dead letter repeats it. Secrets are hidden first."""
    text = redact(str(argument))
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."


class Step(Options):
    """One step of a flow, as a picklable value. Its main argument is the field with `kw_only=False`."""

    name: ClassVar[str]
    takes: ClassVar[Literal["nothing", "events", "records", "either", "flows"]]
    gives: ClassVar[Literal["nothing", "events", "records", "either", "same"]]
    """What it gives. If that is "either" events or records, its stage says which."""
    python_only: ClassVar[bool] = False
    serves: ClassVar[bool] = False
    """It is a source of messages, and never ends by itself."""
    flows_option: ClassVar[str | None] = None
    """The option that names flows whose output it takes. They follow the step before it among its inputs."""
    verbatim: ClassVar[str] = "text"
    """The option that holds code, in which YAML's `${VARIABLES}` are not replaced."""
    is_pure: ClassVar[bool] = False
    """Compiling it reads no file, logs nothing and ignores the other steps, so runs can share its stage."""
    takes_bytes: ClassVar[bool] = False
    """It is a sink that can write finished output as it is."""
    may_give_bytes: ClassVar[bool] = False
    """Before such a sink, its stage may give finished output in place of events."""
    continues_flow: ClassVar[bool] = False
    """It only names the flow that the steps after it go on from, and has no stage in a plan."""
    mixes_sources: ClassVar[bool] = False
    """What it gives comes from several sources at once, so no one source's name applies to it."""

    @property
    def streams_records(self) -> bool:
        """Whether it is a source of messages whose records succeed or fail one by one, as in a plain run."""
        return False

    @cached_property
    def compiled_stages(self) -> list[tuple[Context, Stage]]:
        """The planner keeps here the latest stages of a step that `is_pure`. A copy starts with none."""
        return []

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "compiled_stages"}

    @classmethod
    def argument(cls) -> str:
        """Return the name of its main argument."""
        fields = cls.model_fields
        return next((name for name, each in fields.items() if not each.kw_only), next(iter(fields)))

    @property
    def label(self) -> str:
        """Its name and main argument, as messages and reports show it. It has no secret in it."""
        value = getattr(self, self.argument())
        values = [*value] if isinstance(value, list | tuple | dict) and not self.python_only else [value]
        words = [getattr(each, "__name__", each) for each in values[:3]]
        shown = ", ".join(_shown(word) for word in words if isinstance(word, str | int | Path))
        return f"{self.name} {shown}{', ...' * (len(values) > 3)}" if shown else self.name

    def portable(self, context: Context) -> Self:
        """Return a copy that can run on another machine, where the pipeline's folder is not at hand.

        A `file` that has a `text` option beside it is read into that, and a named `function` is imported.
        """
        file, function = getattr(self, "file", None), getattr(self, "function", None)
        if isinstance(file, str | Path) and "text" in type(self).model_fields:
            return self.model_copy(update={"file": None, "text": context.source(file, None).text})
        if isinstance(function, str):
            named = partial(context.function(function))
            vars(named)["__name__"] = function  # the step keeps its label, which a dead letter gives
            return self.model_copy(update={"function": named})
        return self

    @abstractmethod
    def compile(self, context: Context) -> Stage:
        """Return its stage, or raise `SpecError` for a fault that shows without any input or connection."""
