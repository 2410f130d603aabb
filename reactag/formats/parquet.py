"""Parquet. It loads pyarrow only once the run has begun, while the first input is being read."""

import io
from importlib.util import find_spec

from reactag.errors import SpecError
from reactag.formats.base import Assembler, Format, FormatOptions, Writable
from reactag.formats.schema import Shape


class Parquet(Format):
    heeds = frozenset({"columns"})
    media_type = "application/vnd.apache.parquet"
    tabular = typed = True

    def __init__(self, options: FormatOptions) -> None:
        super().__init__(options)
        if find_spec("pyarrow") is None:
            raise SpecError("writing Parquet needs pyarrow", hint="pip install 'reactag[parquet]'")

    def assemble(self, file: Writable) -> Assembler:
        from reactag.formats.row_groups import RowGroups

        return RowGroups(self, file)

    def stored_shape(self, file: io.BufferedReader) -> Shape | None:
        from pyarrow import ArrowException
        from pyarrow.parquet import read_schema

        from reactag.formats.arrow import shape_of

        try:
            return shape_of(read_schema(file))
        except ArrowException:
            return None
