"""`reactag validate`, which lists the faults of documents against a DTD or an XML Schema."""

import os
from collections import deque
from contextlib import closing
from pathlib import Path
from typing import Annotated

from reactag.api.execution import iterate_items
from reactag.cli import show
from reactag.cli.arguments import Argument, Exit, Option
from reactag.cli.hints import respell
from reactag.cli.reading import Dtd, Encoding, given
from reactag.component.items import Begin
from reactag.component.option_errors import build
from reactag.component.options import Context, Settings
from reactag.component.stage import Transform
from reactag.connectors.read import Read
from reactag.errors import InputError, SpecError
from reactag.kernel.batch.batch import Batch
from reactag.runtime.graph import Route
from reactag.runtime.planner import plan
from reactag.steps.validate.step import whole_documents


def command(
    inputs: Annotated[list[str], Argument(metavar="INPUT", help="Files, globs or URLs, or - for stdin.")],
    schema: Annotated[
        Path | None, Option(metavar="FILE", help="An XSD or a DTD. By default, each document's own DTD.")
    ] = None,
    encoding: Encoding = None,
    dtd: Dtd = None,
) -> None:
    """List every place where documents do not fit a DTD or an XML Schema."""
    if schema and not schema.is_file():
        raise SpecError(f"there is no file {schema}")
    options = given(encoding=encoding, dtd=dtd and os.path.abspath(dtd))
    reads = [build(Read, {"source": each, **options}, "read", "source") for each in inputs]
    verdicts = _Verdicts()
    check = whole_documents(schema, Context(upstream=(reads[0],)), verdicts.add)
    for read in reads:
        try:
            _feed(read, check, verdicts)
        except InputError as error:  # it is not well-formed, so nothing more can be said of it
            verdicts.add(error)
        verdicts.begin(None)
    raise Exit(1 if verdicts.any_fault else 0)


class _Verdicts:
    """Prints each fault as it is found, and says of each source that has none that it is valid."""

    def __init__(self) -> None:
        self.any_fault = False
        self._sound: str | None = None

    def begin(self, source: str | None) -> None:
        if self._sound:
            show(f"{self._sound}: valid")
        self._sound = source

    def add(self, error: InputError) -> None:
        self.any_fault, self._sound = True, None
        respell(error, "encoding", "dtd", "schema")
        show(str(error))


def _feed(read: Read, check: Transform, verdicts: _Verdicts) -> None:
    processor = check.start()
    with closing(iterate_items(plan([Route((read,))], Settings()))) as items:
        for item in items:
            if isinstance(item, Begin):
                verdicts.begin(item.source)
                processor.begin(item)
            elif isinstance(item, Batch):
                deque(processor.feed(item), maxlen=0)
