"""`reactag extract`: records from the command line, with no pipeline to write."""

import os
from pathlib import Path
from typing import Annotated

import reactag as rt
from reactag.cli.arguments import Argument, Option
from reactag.cli.field_flags import parse_fields
from reactag.cli.hints import respelling
from reactag.cli.reading import Dtd, Encoding, Repair, given
from reactag.cli.running import Cluster, Resume, Workers, run_plan
from reactag.errors import SpecError
from reactag.parallel.options import Scaling
from reactag.runtime.planner import plan


def command(
    pattern: Annotated[str, Argument(metavar="PATTERN", help="The elements that are records.")],
    inputs: Annotated[list[str] | None, Argument(metavar="INPUT", help="Files, globs or URLs.")] = None,
    fields: Annotated[
        list[str] | None,
        Option(
            "--field",
            "-f",
            metavar="FIELD",
            help="NAME=PATH, NAME:TYPE=PATH, or NAME[]=PATH for a list. With none, the whole element.",
        ),
    ] = None,
    field_options: Annotated[
        list[str] | None,
        Option(
            "--field-option",
            metavar="NAME.OPTION=VALUE",
            help="Any other option of a field, as in price.scale=2, tags.key=@k or tags.spread=true.",
        ),
    ] = None,
    thousands: Annotated[
        str | None, Option(metavar="MARK", help="How the input groups digits. A dot implies a decimal comma.")
    ] = None,
    date_formats: Annotated[
        list[str] | None,
        Option("--date-format", metavar="FORMAT", help="How the input writes dates and times, or epoch."),
    ] = None,
    trim: Annotated[bool, Option("--trim", help="Drop the white space around every text.")] = False,
    nested: Annotated[bool, Option("--nested", help="Matches inside matches are records too.")] = False,
    explode: Annotated[
        str | None,
        Option(
            metavar="NAME", help="A record for each item of that list. NAME.INNER=PATH is an item's field."
        ),
    ] = None,
    lists: Annotated[
        list[str] | None,
        Option("--list", metavar="NAME", help="With no fields: a child that is always a list."),
    ] = None,
    output: Annotated[str, Option("--output", "-o", metavar="OUT", help="A file, or a SQL URL.")] = "-",
    format: Annotated[
        str | None, Option(metavar="NAME", help="jsonl, json, csv, tsv, parquet or xml.")
    ] = None,
    rows: Annotated[
        int | None, Option(metavar="N", min=1, help="With {part} in OUT: records in a file.")
    ] = None,
    delimiter: Annotated[str | None, Option(metavar="MARK", help="For CSV: what is between cells.")] = None,
    decimal_mark: Annotated[str | None, Option(metavar="MARK", help="For CSV: the mark to write.")] = None,
    formulas: Annotated[bool, Option("--no-escape-formulas", help="For CSV: leave formulas be.")] = False,
    root: Annotated[str | None, Option(metavar="NAME", help="For XML: the root element.")] = None,
    element: Annotated[str | None, Option(metavar="NAME", help="For XML: each record's element.")] = None,
    indent: Annotated[int | None, Option(metavar="N", min=0, help="For XML: spaces for each level.")] = None,
    declaration: Annotated[bool, Option("--declaration", help="For XML: write the declaration.")] = False,
    table: Annotated[str | None, Option(metavar="NAME", help="For SQL: the table.")] = None,
    key: Annotated[list[str] | None, Option(metavar="NAME", help="For SQL: a field to upsert on.")] = None,
    limit: Annotated[int | None, Option(metavar="N", min=0, help="Stop after this many records.")] = None,
    dead_letters: Annotated[Path | None, Option(metavar="FILE", help="Set bad records aside there.")] = None,
    encoding: Encoding = None,
    repair: Repair = False,
    dtd: Dtd = None,
    workers: Workers = None,
    resume: Resume = False,
    cluster: Cluster = None,
) -> None:
    """Make one record of each match, with no pipeline to write. The defaults are stdin and stdout."""
    _refuse_file_as_pattern(pattern, inputs or [])
    if delimiter == r"\t":  # a shell leaves it so, even in double quotes
        delimiter = "\t"
    flow = rt.read(source=inputs or "-", **given(encoding=encoding, repair=repair, dtd=dtd))
    record = parse_fields(fields or [], field_options or [], explode, thousands, date_formats, trim)
    flow |= rt.extract(pattern=pattern, **given(fields=record, nested=nested, explode=explode, lists=lists))
    if limit is not None:
        flow |= rt.limit(count=limit)
    options = given(
        format=format, rows=rows, delimiter=delimiter, decimal_mark=decimal_mark, table=table, key=key
    )
    options |= given(root=root, element=element, declaration=declaration)
    options |= {} if indent is None else {"indent": indent}
    options |= {"escape_formulas": False} if formulas else {}
    with respelling("fields", "encoding", "repair", "dtd", "dead_letters", "format", "table"):
        flow |= rt.write(target=output, **options)
        if dead_letters:
            flow = flow.with_options(dead_letters=dead_letters)
        run_plan(plan([flow], flow.settings), False, Scaling(workers=workers, resume=resume, cluster=cluster))


def _refuse_file_as_pattern(pattern: str, inputs: list[str]) -> None:
    """`feed.xml` is a legal pattern too, so it is refused only if there is no other input to read."""
    others = any(os.path.exists(each) for each in inputs) if inputs else not os.isatty(0)
    if "." in pattern and os.path.isfile(pattern) and not others and all(map(_is_bare_name, inputs)):
        hint = f"name the records' element first, as in `reactag extract {(inputs or ['item'])[0]} {pattern}`"
        raise SpecError(f"{pattern} is a file, not a pattern", hint=hint)


def _is_bare_name(word: str) -> bool:
    return word.replace("-", "_").isidentifier() and word != "-"
