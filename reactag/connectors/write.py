"""The step `write`. It chooses a sink by the URL's scheme, and for a file a format by its suffix."""

import io
from os import PathLike, fspath
from pathlib import Path, PurePosixPath
from pkgutil import resolve_name
from typing import IO, Annotated, Any, TypeAlias

from reactag.component.declaration import Field, SecretStr, WithJsonSchema
from reactag.component.items import Kind
from reactag.component.options import Context, OptionError, Step, check_encoding, checked_by
from reactag.component.stage import Stage
from reactag.connectors.base.urls import require_file_system, scheme_of
from reactag.connectors.files.destinations import COMPRESSIONS
from reactag.connectors.files.sink import FileSink
from reactag.errors import SpecError
from reactag.formats.base import FORMATS, Format
from reactag.log import redact

SCHEMES = {
    **dict.fromkeys(("sqlite", "postgresql", "postgres"), "reactag.connectors.sql.sink:SqlSink"),
    **dict.fromkeys(("http", "https"), "reactag.connectors.http.posting:PostSink"),
}
"""The sinks that are not files, as `module:Class`. Each is a `Process` made from the step and its context,
with `options` as a `Format` has. Any other scheme is fsspec's."""

_SUFFIXES = {"ndjson": "jsonl"}
_ARCHIVES = ("zip", "tar", "tgz")


def _writable(value: Any) -> object:
    if isinstance(value, str | PathLike) and fspath(value):
        return fspath(value)
    if isinstance(value, io.IOBase) and (value.closed or (value.readable() and not value.writable())):
        raise ValueError("should be open for writing")
    if hasattr(value, "write") and not isinstance(value, io.TextIOBase):
        return value
    raise ValueError("should be a path, a URL or `-`; in Python, also a binary file")


Target: TypeAlias = Annotated[
    str | Path | IO[bytes], checked_by(_writable), WithJsonSchema({"type": "string"})
]


class Write(Step):
    """Writes events as XML, or records in a table format. No file appears unless the whole run succeeds.

    After `watch`, `listen` or `consume`, lines are appended as they come, and other formats are rolled.
    """

    name = "write"
    takes = "either"
    gives = "nothing"

    target: Target = Field(
        kw_only=False,
        description="A path or URL, or `-` for stdout; in Python also a binary file. The suffix gives the "
        "format, and `.gz`, `.bz2`, `.xz` or `.zst` after it compresses. `{name}` makes one file for each "
        "input, and stands for its name without folder or suffix.",
    )
    format: str | None = Field(
        default=None,
        description="Overrides the suffix. With neither, events become XML and records JSON Lines.",
        json_schema_extra={"enum": [*FORMATS]},
    )
    root: str | None = Field(default=None, description="For XML: an element to wrap all the output in.")
    encoding: str | None = Field(default=None, description="Of the output, in place of UTF-8.")
    escape_formulas: bool = Field(
        default=True, description="For CSV and TSV: puts `'` before a text that a spreadsheet would run."
    )
    table: str | None = Field(
        default=None, description="For a `sqlite:///` or `postgresql://` URL: the table, made if need be."
    )
    key: str | list[str] | None = Field(
        default=None, description="For SQL: the field or fields by which a record replaces an earlier row."
    )
    roll: float | None = Field(
        default=None,
        ge=0,
        description="When serving, for a file that is not appended to: seconds for which messages gather "
        "before their file is written. The default is 1.",
    )
    token: SecretStr | None = Field(default=None, description="For HTTP: sent as `Authorization: Bearer`.")

    _retargeted: bool = False

    @property
    def is_stream(self) -> bool:
        """Whether the output is read as it comes, and so need not be one document."""
        return self.target in ("-", "/dev/stdout", "/dev/null")

    @property
    def compression(self) -> str | None:
        suffix = self._name.suffix
        return suffix if suffix in COMPRESSIONS and isinstance(self.target, str) else None

    @property
    def _name(self) -> PurePosixPath:
        path = self.target if isinstance(self.target, str) else str(getattr(self.target, "name", ""))
        return PurePosixPath((path.partition("?")[0] if scheme_of(path) else path).lower())

    @property
    def _suffix(self) -> str:
        """An open file's name counts only if it has a format's suffix."""
        suffix = (self._name.with_suffix("") if self._name.suffix in COMPRESSIONS else self._name).suffix[1:]
        suffix = _SUFFIXES.get(suffix, suffix)
        return suffix if isinstance(self.target, str) or suffix in FORMATS else ""

    def format_for(self, kind: Kind | None) -> type[Format]:
        option, name = "format" if self.format else "target", self._format_name(kind)
        if name not in FORMATS:
            raise OptionError(option, *_unknown_format(name))
        chosen: type[Format] = resolve_name(FORMATS[name])
        if kind and chosen.takes != kind:
            hints = {
                "events": "make records first, with `extract`, or write to .xml",
                "records": f"write records as {', '.join(each for each in FORMATS if each != 'xml')}",
            }
            raise OptionError(
                option, f"{name} is written from {chosen.takes}, but {kind} come in", hints[kind]
            )
        return chosen

    def _file_format(self, context: Context) -> type[Format]:
        if self._format_name(context.kind) == "xml" and _gives_elements(context) and not context.serves:
            from reactag.formats.xml import Elements

            return Elements
        return self.format_for(context.kind)

    def _format_name(self, kind: Kind | None) -> str:
        if self.format or self._suffix in FORMATS or self._suffix in _ARCHIVES:
            return self.format or self._suffix
        # XML goes by many suffixes: .svg, .osm, .rss
        return "xml" if kind == "events" else self._suffix or "jsonl"

    def _idle_options(self, context: Context) -> list[str]:
        """The options that are given, but mean nothing for this target."""
        if (scheme := scheme_of(self.target)) in SCHEMES:
            heeded = resolve_name(SCHEMES[scheme]).options
        else:
            heeded = {"format", "roll", *self._file_format(context).options}
        given = {option for option in self.model_fields_set if getattr(self, option) is not None}
        return sorted(given - heeded - {"target"})

    def compile(self, context: Context) -> Stage:
        scheme = scheme_of(self.target)
        if scheme and scheme not in SCHEMES and self.table and not self._retargeted:
            raise OptionError(
                "target", f"tables cannot be written to {scheme}://", "use SQLite or PostgreSQL"
            )
        if (idle := self._idle_options(context)) and not self._retargeted:
            hint = "it is for a sqlite:/// or postgresql:// URL" if idle[0] in ("table", "key") else None
            raise OptionError(idle[0], f"`{idle[0]}` means nothing for this kind of output", hint)
        if self.encoding:
            check_encoding(self.encoding)
        if scheme in SCHEMES:
            sink: Stage = resolve_name(SCHEMES[scheme])(self, context)
            if context.serves and scheme not in ("http", "https"):
                sink = resolve_name("reactag.connectors.sql.serving:durable_table")(sink, self.label)
            return sink
        if isinstance(self.target, str) and self.target.endswith("/"):
            hint = f"name a file, or one for each input: {self.target}{{name}}.xml"
            raise OptionError("target", "the output is a folder", redact(hint))
        if scheme:
            require_file_system(scheme)
        if "{name}" in str(self.target) and any(step.name in ("zip", "merge") for step in context.upstream):
            raise SpecError(
                "`{name}` has no meaning after `zip` or `merge`, whose records have no one source"
            )
        files = FileSink(self, context, self._file_format(context)(self, context))
        if context.serves:
            from reactag.connectors.files.serving import durable_files

            return durable_files(files)
        return files

    def retargeted(self) -> "Write":
        """For `-o`, which keeps the options written for another target: those that do not fit are let be."""
        step = self.model_copy()
        step._retargeted = True
        return step


def _unknown_format(name: str) -> tuple[str, str]:
    """A message and a hint."""
    if name in _ARCHIVES:
        return "archives cannot be written", f"compress with {', '.join(COMPRESSIONS)}"
    if name in ("db", "sqlite", "sqlite3"):
        return "a database is named by a URL", "write sqlite:///PATH, and give `table`"
    return f"`{name}` is not a known format", f"set `format:` to {', '.join(FORMATS)}"


def _gives_elements(context: Context) -> bool:
    """Whether the records that come in may be lxml elements."""
    makers = [step.name for step in context.upstream if step.name not in ("map", "filter", "limit")]
    return makers[-1:] == ["split"]
