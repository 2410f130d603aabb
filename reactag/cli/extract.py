"""`reactag extract`."""

import re
from pathlib import Path
from typing import Annotated, Any, get_args

import reactag as rt
from reactag.cli.arguments import Argument, Option
from reactag.cli.reading import Dtd, Encoding, Repair, given
from reactag.cli.running import Cluster, Resume, Workers, run_plan
from reactag.component.option_errors import suggestion
from reactag.errors import InputError, SpecError
from reactag.parallel.options import Scaling
from reactag.regex import lazy_regex
from reactag.runtime.planner import plan
from reactag.steps.transform.field_options import FieldOptions

_FIELD = lazy_regex(
    r"(?P<name>[^=:\[\]()]*)(?P<before>\[\])?(:(?P<type>\w*))?(?P<after>\[\])?=(?P<path>.*)", re.S
)
_TYPES = get_args(FieldOptions.model_fields["type"].annotation)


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
    output: Annotated[str, Option("--output", "-o", metavar="OUT", help="A file, or a SQL URL.")] = "-",
    format: Annotated[str | None, Option(metavar="NAME", help="jsonl, json, csv, tsv or parquet.")] = None,
    table: Annotated[str | None, Option(metavar="NAME", help="For SQL: the table.")] = None,
    key: Annotated[list[str] | None, Option(metavar="NAME", help="For SQL: a field to upsert on.")] = None,
    formulas: Annotated[bool, Option("--no-escape-formulas", help="For CSV: leave formulas be.")] = False,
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
    flow = rt.read(source=inputs or "-", **given(encoding=encoding, repair=repair, dtd=dtd))
    flow |= rt.extract(pattern=pattern, **given(fields=_fields(fields or [])))
    if limit is not None:
        flow |= rt.limit(count=limit)
    options = given(format=format, table=table, key=key) | ({"escape_formulas": False} if formulas else {})
    flow |= rt.write(target=output, **options)
    if dead_letters:
        flow = flow.with_options(dead_letters=dead_letters)
    try:
        run_plan(plan([flow], flow.settings), False, Scaling(workers=workers, resume=resume, cluster=cluster))
    except InputError as error:
        error.hint = error.hint and error.hint.replace("set `many: true`", "write NAME[]=PATH")
        raise


def _fields(written: list[str]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for text in written:
        name, options = _field(text)
        if name in fields:
            raise SpecError(f"the field `{name}` is given twice", hint="name each, as in NAME=PATH")
        fields[name] = options
    return fields


def _field(text: str) -> tuple[str, dict[str, Any]]:
    """A path alone is its own name."""
    found = _FIELD.fullmatch(text)
    if found is None:
        return text.removeprefix("@"), {"path": text}
    if not found["name"].strip() or not found["path"].strip():
        raise SpecError(f"`{text}` is not a field", hint="write NAME=PATH, as in `-f year:int=year`")
    if (kind := "str" if found["type"] is None else found["type"]) not in _TYPES:
        raise SpecError(f"in `{text}`, `{kind}` is not a type", hint=suggestion(kind, _TYPES, "types"))
    many = bool(found["before"] or found["after"])
    return found["name"].strip(), {"path": found["path"], "type": kind, "many": many}
