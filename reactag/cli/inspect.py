"""`reactag inspect`."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

from reactag.api.execution import iterate_items
from reactag.cli import show
from reactag.cli.arguments import Argument, Option
from reactag.cli.hints import respelling
from reactag.cli.reading import Dtd, Encoding, Repair, given
from reactag.cli.running import run_plan
from reactag.component.items import Begin
from reactag.component.option_errors import build
from reactag.component.options import Context, Settings, Step
from reactag.component.registry import TARGETS
from reactag.component.sink import Sink, Target
from reactag.component.stage import Stage
from reactag.connectors.base.urls import scheme_of
from reactag.connectors.read import Read
from reactag.errors import InputError, SpecError
from reactag.grammars.schema.xsd import Schema
from reactag.inspection.choice import choose, matching
from reactag.inspection.families import join_families
from reactag.inspection.path_tree import MOST_PATHS, PathNode, drawn, roots_of
from reactag.inspection.schema_paths import with_schema
from reactag.inspection.starter import starter
from reactag.inspection.tables import linked_tables
from reactag.kernel.batch.batch import Batch
from reactag.kernel.batch.slicing import sections
from reactag.kernel.output.path_counts import PathCounts
from reactag.limits import Limits
from reactag.parallel.options import Scaling
from reactag.reading.dtd.sandbox import Sandbox
from reactag.runtime.graph import Route
from reactag.runtime.planner import plan
from reactag.steps.validate.xsd import XmlSchema


def command(
    inputs: Annotated[list[str] | None, Argument(metavar="INPUT", help="Files, globs or URLs.")] = None,
    pipeline: Annotated[bool, Option("--pipeline", help="Print a pipeline to start from.")] = False,
    record: Annotated[
        str | None, Option(metavar="PATTERN", help="Print a pipeline whose records are these elements.")
    ] = None,
    tables: Annotated[
        str | None,
        Option(
            metavar="TARGET",
            help="Print a pipeline that loads all into linked tables: a SQL URL, or a path with {table}.",
        ),
    ] = None,
    schema: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="An XSD, from which a pipeline gets types, and fields that the input lacks."
        ),
    ] = None,
    grammar: Annotated[
        bool, Option("--grammar", help="Print a grammar, from a .dtd file or a document's DTD.")
    ] = False,
    encoding: Encoding = None,
    repair: Repair = False,
    dtd: Dtd = None,
) -> None:
    """Show the paths in an unknown file, with counts and samples. The default is stdin."""
    asked = {
        "--pipeline": pipeline,
        "--record": record and not pipeline,
        "--tables": tables,
        "--grammar": grammar,
    }
    if len(modes := [flag for flag, is_given in asked.items() if is_given]) > 1:
        raise SpecError(f"{modes[0]} and {modes[1]} cannot both be given")
    if schema and (grammar or not modes):
        raise SpecError(
            "--schema needs --pipeline or --tables", hint="to check a file, use `reactag validate`"
        )
    write = _sinks(tables) if tables else None
    model = _model(schema) if schema else None
    options = given(encoding=encoding, repair=repair, dtd=dtd and os.path.abspath(dtd))
    read = build(Read, {"source": inputs or ["-"], **options}, "read", "source")
    if grammar:
        return show(_grammar(read, dtd).removesuffix("\n"), "utf-8")
    counts = PathCounts(MOST_PATHS)
    try:
        if inputs or not schema:
            with respelling("encoding", "repair", "dtd"):
                run_plan(plan([Route((read, _Count(counts=counts)))], Settings()), False, Scaling())
    finally:  # what came before a fault, or before Ctrl-C, is worth seeing
        if counts.counts() and not modes:
            show("\n".join(drawn(counts)))
    if not modes:
        return None
    roots: Sequence[PathNode] = roots_of(counts)
    bindings = counts.bindings
    if model:
        roots, bindings = with_schema(model, roots, bindings)
    elif not record:
        join_families(roots)
    places = [_absolute(each) for each in inputs or ["-"]]
    source = {"read": places if places[1:] else places[0], **options}
    if write:
        return show(linked_tables(roots, bindings, source, write), "utf-8")
    return show(starter(matching(record, roots) if record else choose(roots), bindings, source), "utf-8")


def _absolute(place: str) -> str:
    """A pipeline's paths start at its own folder, which is not known yet."""
    return place if place == "-" or scheme_of(place) else os.path.abspath(os.path.expanduser(place))


def _sinks(target: str) -> Callable[[str], Mapping[str, object]]:
    """Returns the function that gives the options of `write` for each table."""
    if "{table}" in target:
        here = os.getcwd().replace("{", "{{").replace("}", "}}")
        place = target if scheme_of(target) else os.path.join(here, os.path.expanduser(target))
        return lambda table: {"write": place.replace("{table}", table)}
    if scheme_of(target) not in TARGETS or scheme_of(target) in ("http", "https"):
        hint = "write sqlite:///FILE, postgresql://HOST/DATABASE, or for instance 'out/{table}.parquet'"
        raise SpecError("--tables takes a SQL URL, or a path with {table} in it", hint=hint)
    if target.startswith("sqlite:///"):
        target = f"sqlite:///{_absolute(target.removeprefix('sqlite:///'))}"
    return lambda table: {"write": target, "table": table}


def _model(file: Path) -> Schema:
    if not file.is_file():
        raise SpecError(f"there is no file {file}")
    return XmlSchema(file).model


class _Count(Step):
    name = "inspect"
    takes = "events"
    gives = "nothing"

    counts: PathCounts

    def compile(self, context: Context) -> Stage:
        return _Counting(self.counts, context)


class _Counting(Sink, Target):
    def __init__(self, counts: PathCounts, context: Context) -> None:
        super().__init__("inspect", context)
        self._counts = counts

    def start(self, shared: dict[str, Any], /) -> Target:
        return self

    def write(self, chunks: list[Batch], /) -> None:
        for batch in chunks:
            self._counts.feed(batch)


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
