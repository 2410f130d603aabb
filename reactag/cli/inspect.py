"""`reactag inspect`."""

import os
from contextlib import closing
from pathlib import Path
from typing import Annotated

from reactag.api.execution import iterate_items
from reactag.cli import show
from reactag.cli.arguments import Argument, Option
from reactag.cli.reading import Dtd, Encoding, Repair, given
from reactag.cli.running import run_plan
from reactag.component.items import Begin
from reactag.component.option_errors import build
from reactag.component.options import Context, Settings, Step
from reactag.component.sink import Output, Sink
from reactag.component.stage import Stage
from reactag.connectors.base.urls import scheme_of
from reactag.connectors.read import Read
from reactag.errors import InputError, SpecError
from reactag.inspection.path_tree import MOST_PATHS, drawn
from reactag.inspection.starter import starter
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.slicing import sections
from reactag.kernel.output.path_counts import PathCounts
from reactag.limits import Limits
from reactag.parallel.options import Scaling
from reactag.reading.dtd.sandbox import Sandbox
from reactag.runtime.planner import Route, plan
from reactag.structs import dataclass


def command(
    inputs: Annotated[list[str] | None, Argument(metavar="INPUT", help="Files, globs or URLs.")] = None,
    pipeline: Annotated[bool, Option("--pipeline", help="Print a pipeline to start from.")] = False,
    grammar: Annotated[
        bool, Option("--grammar", help="Print a grammar, from a .dtd file or a document's DTD.")
    ] = False,
    encoding: Encoding = None,
    repair: Repair = False,
    dtd: Dtd = None,
) -> None:
    """Show the paths in an unknown file, with counts and samples. The default is stdin."""
    inputs = inputs or ["-"]
    if pipeline and grammar:
        raise SpecError("--pipeline and --grammar cannot both be given")
    options = given(encoding=encoding, repair=repair, dtd=dtd and os.path.abspath(dtd))
    read = build(Read, {"source": inputs, **options}, "read", "source")
    if grammar:
        show(_grammar(read, dtd).removesuffix("\n"), "utf-8")
        return
    census = PathCounts(MOST_PATHS)
    try:
        run_plan(plan([Route((read, _Count(census=census)))], Settings()), False, Scaling())
    finally:  # what came before a fault, or before Ctrl-C, is worth seeing
        if census.counts() and not pipeline:
            show("\n".join(drawn(census)))
    if pipeline:
        # A pipeline's paths start at its own folder, which is not known yet.
        places = [
            each if each == "-" or scheme_of(each) else os.path.abspath(os.path.expanduser(each))
            for each in inputs
        ]
        show(starter(census, {"read": places if places[1:] else places[0], **options}).rstrip("\n"), "utf-8")


class _Count(Step):
    name = "inspect"
    takes = "events"
    gives = "nothing"

    census: PathCounts

    def compile(self, context: Context) -> Stage:
        return _Counting(self.census)


@dataclass
class _Counting(Sink, Output):
    census: PathCounts

    def open(self) -> Output:
        return self

    def write(self, batch: Batch) -> None:
        self.census.feed(batch)


def _grammar(read: Read, dtd: Path | None) -> str:
    from reactag.grammars.schema.skeleton import from_doctype, from_file

    if len(read.places) > 1:
        raise SpecError("--grammar takes one input")
    source = Begin(read.places[0])
    try:
        if read.places[0].lower().endswith(".dtd"):
            return from_file(Path(read.places[0]), Limits())
        source, doctype = _doctype(read)
        if doctype:
            return from_doctype(doctype, Sandbox(source.folder, dtd), Limits())
        if dtd:
            return from_file(dtd, Limits())
        raise InputError("it has no DOCTYPE", hint="name a DTD with --dtd, or use --pipeline")
    except InputError as error:
        error.source = error.source or source.source
        raise


def _doctype(read: Read) -> tuple[Begin, bytes | None]:
    """It stops at the first root."""
    source = Begin("")
    with closing(iterate_items(plan([Route((read,))], Settings()))) as items:
        for item in items:
            source = item if isinstance(item, Begin) else source
            for section in sections(item) if isinstance(item, Batch) else ():
                if section.doctype or section.has_element:
                    return source, section.doctype
    return source, None
