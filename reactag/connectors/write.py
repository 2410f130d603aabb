"""The step `write`. It chooses a sink by the URL's scheme, and for a file a format by its suffix."""

import io
from os import PathLike, fspath
from pathlib import Path, PurePosixPath
from typing import IO, Annotated, Any, Literal, TypeAlias

from reactag import log
from reactag.component.declaration import Field, SecretStr, WithJsonSchema
from reactag.component.items import Column
from reactag.component.options import Context, OptionError, Options, Step, check_encoding, checked_by
from reactag.component.registry import FORMATS, TARGETS
from reactag.component.stage import Stage
from reactag.connectors.base.urls import require_file_system, scheme_of
from reactag.connectors.files.names import COMPRESSIONS, Template
from reactag.connectors.files.sink import FileOptions, FileSink
from reactag.errors import SpecError
from reactag.formats.base import Format, FormatOptions, choose_format
from reactag.formats.spool import refuse_whole_stream

_SUFFIXES = {"ndjson": "jsonl"}
_ARCHIVES = ("zip", "tar", "tgz")
_REFUSED_IF_IDLE = frozenset(
    {"format", "root", "encoding", "escape_formulas", "table", "key", "roll", "token"}
)
"""The options that are an error where they mean nothing. Any other gets a warning."""


def _writable(value: Any) -> object:
    if isinstance(value, str | PathLike) and fspath(value):
        return fspath(value)
    if isinstance(value, io.IOBase) and (value.closed or (value.readable() and not value.writable())):
        raise ValueError("should be open for writing")
    if hasattr(value, "write") and not isinstance(value, io.TextIOBase):
        return value
    raise ValueError("should be a path, a URL or `-`; in Python, also a binary file")


Place: TypeAlias = Annotated[
    str | Path | IO[bytes], checked_by(_writable), WithJsonSchema({"type": "string"})
]


ColumnType: TypeAlias = Literal["str", "int", "float", "decimal", "bool", "date", "datetime", "base64"]


class ColumnOptions(Options):
    """A column that needs more than a type."""

    type: ColumnType = Field(default="str", description="As in `extract`.")
    many: bool = Field(default=False, description="The column is a list of such values.")
    fields: "dict[str, ColumnType | ColumnOptions] | None" = Field(
        default=None, min_length=1, description="The columns of a nested record."
    )
    scale: int | None = Field(default=None, ge=0, le=38, description="For a decimal: digits after the point.")
    precision: int | None = Field(default=None, ge=1, le=38, description="For a decimal: digits in all.")


def _declared(columns: "dict[str, ColumnType | ColumnOptions]") -> tuple[Column, ...]:
    return tuple(
        Column(name, each) if isinstance(each, str) else _column(name, each) for name, each in columns.items()
    )


def _column(name: str, given: ColumnOptions) -> Column:
    digits = None
    if given.scale is not None or given.precision is not None:
        scale = given.scale or 0
        digits = given.precision or (18 if scale <= 18 else 38), scale
        if given.type != "decimal" or digits[0] < scale:
            raise OptionError(
                ("columns", name), "`scale` is for a decimal, and may not exceed its `precision`"
            )
    return Column(
        name, given.type, given.many, (given.fields and _declared(given.fields)) or None, digits=digits
    )


class Write(Step):
    """Writes events as XML, or records as a table or as XML. No file appears unless the run succeeds.

    After `watch`, `listen` or `consume`, lines are appended as they come, and other formats are rolled.
    """

    name = "write"
    takes = "either"
    gives = "nothing"

    target: Place = Field(
        kw_only=False,
        description="A path or URL, or `-` for stdout; in Python also a binary file. The suffix gives the "
        "format, and `.gz`, `.bz2`, `.xz` or `.zst` after it compresses. `{name}` makes one file for each "
        "input, and stands for its name without folder or suffix; `{part}` numbers the files; the name of a "
        "field in braces makes one file for each of its values; `{{` is a brace.",
    )
    format: str | None = Field(
        default=None,
        description="Overrides the suffix. With neither, events become XML and records JSON Lines.",
        json_schema_extra={"enum": [*FORMATS.built_in]},
    )
    rows: int | None = Field(
        default=None, ge=1, description="With `{part}`: how many records, or matches of `each`, go in a file."
    )
    each: str | None = Field(
        default=None, description="With `{part}`, for events: the elements between which to cut."
    )
    columns: dict[str, ColumnType | ColumnOptions] | None = Field(
        default=None,
        min_length=1,
        description="For Parquet, CSV and TSV: every column, with its type, or `type`, `many`, `fields`, "
        "`scale` and `precision`. Without it they are those of `extract`, or are found from the records.",
    )
    root: str | None = Field(default=None, description="For XML: an element to wrap all the output in.")
    element: str | None = Field(
        default=None, description="For records as XML: the element that each becomes."
    )
    indent: int | None = Field(
        default=None,
        ge=0,
        le=16,
        description="For XML: pretty-prints it, with so many spaces for each level.",
    )
    declaration: bool | Literal["1.0", "1.1"] = Field(
        default=False,
        description='For XML: writes the XML declaration. With "1.1", text may have control characters.',
    )
    cdata: bool = Field(default=False, description="For XML: keeps the input's CDATA sections.")
    encoding: str | None = Field(default=None, description="The output's encoding, in place of UTF-8.")
    delimiter: str | None = Field(default=None, description="For CSV and TSV: the character between cells.")
    decimal_mark: Literal[".", ","] = Field(
        default=".", description="For CSV and TSV: the mark before the fraction in a float or a decimal."
    )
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
        """The suffix that names the format. An open file's name counts only if it has a format's suffix."""
        suffix = (self._name.with_suffix("") if self._name.suffix in COMPRESSIONS else self._name).suffix[1:]
        suffix = _SUFFIXES.get(suffix, suffix)
        return suffix if isinstance(self.target, str) or suffix in FORMATS.built_in else ""

    @property
    def _template(self) -> Template:
        is_file = isinstance(self.target, str) and scheme_of(self.target) not in TARGETS
        return Template.parse(str(self.target) if is_file else "")

    @property
    def takes_bytes(self) -> bool:  # type: ignore[override]
        """Whether it asks for nothing that stops it from copying a finished file as it is."""
        scheme = scheme_of(self.target)
        if scheme in TARGETS and "format" not in TARGETS.load(str(scheme)).heeds:
            return False
        return self.model_fields_set <= {"target", "roll", "token"} and set(self._template.names) <= {"name"}

    def format_for(self, context: Context) -> Format:
        """Return the format that this step writes, with its options."""
        options = FormatOptions(
            kind=context.kind,
            columns=_declared(self.columns) if self.columns else context.columns,
            overrides_columns=self.columns is not None,
            namespaces=dict(context.namespaces),
            label=self.label,
            is_stream=self.is_stream,
            per_input="name" in self._template.names,
            encoding=self.encoding,
            root=self.root,
            element=self.element,
            indent=self.indent,
            declaration=self.declaration,
            cdata=self.cdata,
            delimiter=self.delimiter,
            decimal_mark=self.decimal_mark,
            escape_formulas=self.escape_formulas,
        )
        if context.kind == "bytes":
            from reactag.formats.verbatim import Verbatim

            return Verbatim(options)
        option, name = "format" if self.format else "target", self._format_name(context)
        are_dicts = context.kind == "records" and (
            context.columns or context.record_type in ("rows", "dicts")
        )
        if name == "xml" and are_dicts and not self.element:
            hint = (
                "name the element for each record with `element:`, or write jsonl, json, csv, tsv or parquet"
            )
            raise OptionError(option, "xml is written from events, but records come in", hint)
        format = choose_format(name, options, option)
        if format.tabular and not self.columns:
            refuse_whole_stream(context)
        return format

    def _format_name(self, context: Context) -> str:
        if self.format or self._suffix in FORMATS.built_in or self._suffix in _ARCHIVES:
            return self.format or self._suffix
        if context.kind == "events" or self.element:  # XML goes by many suffixes: .svg, .osm, .rss
            return self._suffix if self._suffix in FORMATS else "xml"
        return self._suffix or "jsonl"

    def compile(self, context: Context) -> Stage:
        scheme = scheme_of(self.target)
        if self.encoding:
            check_encoding(self.encoding)
        if scheme and scheme in TARGETS:
            kind = TARGETS.load(scheme)
            heeded = set(kind.heeds)
            self._check_options(
                heeded | self._heeded_by(self.format_for(context)) if "format" in heeded else heeded
            )
            sink: Stage = kind(self, context)
            return sink
        if scheme and self.table and not self._retargeted:
            raise OptionError(
                "target", f"tables cannot be written to {scheme}://", "use SQLite or PostgreSQL"
            )
        if isinstance(self.target, str) and self.target.endswith("/"):
            hint = f"name a file, or one for each input: {self.target}{{name}}.xml"
            raise OptionError("target", "the output is a folder", log.redact(hint))
        if scheme:
            require_file_system(scheme)
        return self._files(context)

    def _files(self, context: Context) -> FileSink:
        format, names = self.format_for(context), self._template.names
        if "name" in names and any(step.mixes_sources for step in context.upstream):
            raise SpecError(
                "`{name}` has no meaning after `zip` or `merge`, whose records have no one source"
            )
        rows = self.rows if "part" in names else None
        each = self.each if "part" in names and context.kind == "events" else None
        if rows and context.kind == "events" and not each:
            raise OptionError(
                "rows", "events have no rows to count", "name the elements to count with `each`"
            )
        cuts = [option for option, value in (("rows", rows), ("each", each)) if value]
        self._check_options({"format", "roll", *cuts, *self._heeded_by(format)})
        if self.roll is not None and not context.serves and not self._retargeted:
            log.warning("`roll` has no effect unless the flow serves", step=self.label)
        target = self.target if not isinstance(self.target, Path) else fspath(self.target)
        options = FileOptions(target, self.compression, rows, each, self.roll)
        if not context.serves:
            return FileSink(self.label, context, format, options)
        from reactag.connectors.files.serving import ServedFileSink

        return ServedFileSink(self.label, context, format, options)

    def _heeded_by(self, format: Format) -> frozenset[str]:
        return format.heeds - {"element" if format.options.kind == "events" else "cdata"}

    def _check_options(self, heeded: set[str]) -> None:
        """Refuse or warn of each option that is given, but means nothing for this target."""
        given = {option for option in self.model_fields_set if getattr(self, option) is not None}
        for option in () if self._retargeted else sorted(given - heeded - {"target"}):
            if option in _REFUSED_IF_IDLE:
                hint = "it is for a sqlite:/// or postgresql:// URL" if option in ("table", "key") else None
                raise OptionError(option, f"`{option}` means nothing for this kind of output", hint)
            why = {
                "rows": "unless the file's name has `{part}`",
                "each": "unless events are written to a name with `{part}`",
            }
            log.warning(
                f"`{option}` has no effect {why.get(option, 'on this kind of output')}", step=self.label
            )

    def retargeted(self) -> "Write":
        """Return the step for `-o`, where options that were written for another target may not fit."""
        step = self.model_copy()
        step._retargeted = True
        return step
