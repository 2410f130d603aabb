"""The sink for whatever is a file: local, remote or a stream; one for the run, or many."""

import os
from functools import partial
from typing import IO, Any

from reactag.component.items import Begin
from reactag.component.options import Context, OptionError
from reactag.component.sink import Sink, Target
from reactag.component.stage import Explanation
from reactag.connectors.base.urls import scheme_of
from reactag.connectors.files.destinations import is_async
from reactag.connectors.files.names import Template, name_of
from reactag.connectors.files.parts import MARKER, Numbered, Parts
from reactag.connectors.files.staging import Location, OneFile, Staging
from reactag.errors import Error, InputError
from reactag.formats.base import Format, Spooled, Writer
from reactag.log import redact
from reactag.structs import dataclass, replace


@dataclass(frozen=True)
class FileOptions:
    """The options of `write` that say which files there are."""

    target: str | IO[bytes]
    compression: str | None = None
    rows: int | None = None
    each: str | None = None
    roll: float | None = None


class FileSink(Sink):
    def __init__(self, label: str, context: Context, format: Format, options: FileOptions) -> None:
        super().__init__(label, context)
        self.format, self.options = format, options
        self.target = options.target if isinstance(options.target, str) else None
        self.remote = scheme_of(self.target) is not None
        self.is_stream = self.may_hang = format.options.is_stream
        self.wants_cdata = format.options.cdata and context.kind == "events"
        self.template = Template.parse(os.path.expanduser(self.target or ""))
        borrowed = None if self.target else options.target
        self.needs_loop = context.serves or (borrowed is not None and is_async(borrowed))
        self.location = Location(context.folder, self.remote, options.compression, borrowed)
        if self.target in ("-", "/dev/stdout"):
            self.destination = "stdout"
        elif self.target and self.target != "/dev/null":
            self.destination = (
                redact(self.target) if self.remote else str(context.path(self.target).resolve())
            )
        self._check_fields()
        self.matcher = None
        if options.each:
            from reactag.steps.shared.matches import Matcher

            self.matcher = Matcher.compile(options.each, context, passes_rest=True)
            self.record_pattern = options.each
        if not (self.template.fields or options.rows):
            self.encoder = format.encoder()
        self.parts = None
        """What lets workers write finished files, if the target is one that leaves the parts to them."""
        if self.template.names == ("part",) and not options.rows:
            self.parts = Parts(
                replace(self.location, folder=context.folder.absolute()), self.template, format
            )

    def _check_fields(self) -> None:
        context, brace = self.context, "write `{{` for a brace"
        columns = {column.name: column for column in context.columns or ()}
        for field in self.template.fields:
            if context.kind != "records" or context.record_type == "elements":
                hint = f"for a file for each value, make records with `extract`; {brace}"
                raise OptionError("target", f"`{{{field}}}` is neither `{{name}}` nor `{{part}}`", hint)
            if columns and field not in columns:
                hint = f"the fields are {', '.join(columns)}; {brace}"
                raise OptionError("target", f"there is no field `{field}`", hint)
            if columns and (columns[field].many or columns[field].fields):
                raise OptionError(
                    "target", f"the field `{field}` is not a single value, so it cannot name a file"
                )

    def explain(self) -> Explanation:
        own = self.format.explain()
        if self.template.fields:
            return replace(
                own, details={"spool": "records wait, in a temporary file if need be, until all have come"}
            )
        if self.matcher and self.options.rows:
            holds = "what comes before the first match of `each`"
            return replace(own, holds=holds, state="count of the matches in each file")
        return own

    def start(self, shared: dict[str, Any]) -> Target:
        return _Files(self)

    def writer(self, staging: Staging, template: Template, format: Format) -> Writer:
        """Return what writes the files of a template whose `{name}` is filled. All get the same columns."""
        if not template.names:  # it is created now, so that a run that cannot write it fails early
            return Spooled(format, partial(OneFile, staging.create(template.path)))
        return Spooled(format, partial(self._divided, staging, template))

    def _divided(self, staging: Staging, template: Template, format: Format) -> Writer:
        if template.fields:
            from reactag.connectors.files.by_value import ByValue

            # A message must not fail or pass by what else is in its group.
            expects_fields = not (self.context.columns or self.context.serves)
            return ByValue(template, format, partial(self._divided, staging), expects_fields)
        if not template.names:
            return OneFile(staging.create(template.path), format)
        if not (self.matcher and self.options.rows):
            return Numbered(staging, template, format, self.options.rows)
        from reactag.connectors.files.by_match import ByMatch

        files, wrapped = Numbered(staging, template, format), format.options.root is not None
        return ByMatch(files, self.matcher, self.options.rows, self.context, wrapped)


class _Files(Target):
    """An input's file stays open until the next input begins, for what a step gives only at the very end."""

    def __init__(self, sink: FileSink) -> None:
        self._sink, self._staging = sink, Staging(sink.location, sink.template.folder)
        self._per_input = "name" in sink.template.names
        self._marker = sink.template.folder + MARKER if sink.parts else None
        self._writer: Writer | None = None
        self._sources: dict[str, str] = {}
        """By what `{name}` stands for."""
        self._source: str | None = None

    def open(self) -> None:
        if self._marker:
            self._staging.remove(self._marker)
        if not self._per_input:
            self._writer = self._sink.writer(self._staging, self._sink.template, self._sink.format)

    def begin(self, boundary: Begin) -> None:
        if self._per_input:
            self._finish()
            template = self._sink.template.fill({"name": (name := name_of(boundary.source))})
            if name in self._sources:
                message = f"its output would replace that of {self._sources[name]}"
                raise InputError(f"{message}, in {redact(template.pieces[0])}", boundary.source)
            self._source = self._sources[name] = boundary.source
            self._writer = self._sink.writer(self._staging, template, self._sink.format)

    def write(self, chunks: list[Any]) -> None:
        if self._writer is None:
            raise Error("`{name}` has no meaning here, as this output comes from no one source")
        try:
            for chunk in chunks:
                self._writer.write(chunk)
        except InputError as error:
            error.source = error.source or self._source
            raise

    def prepare(self) -> None:
        self._finish()
        if self._marker:
            self._staging.create(self._marker, packs=False).finish()
        self._staging.prepare()
        self._sink.format.report(self._staging.tally)

    def commit(self) -> None:
        self._staging.commit()

    def abort(self) -> None:
        self._staging.abort()

    def close(self) -> None:
        if self._writer is not None:
            self._writer.release()
        self._staging.close()

    def _finish(self) -> None:
        if self._writer is not None:
            try:
                self._writer.finish()
            except InputError as error:
                error.source = error.source or self._source
                raise
            self._writer.release()
            self._writer = None
