"""Parquet, which loads pyarrow only once the run has begun, while the first input is being read."""

from typing import TYPE_CHECKING

from reactag.component.options import Context
from reactag.component.stage import Explanation
from reactag.connectors.base.extras import require
from reactag.formats.base import Encoder, Format, Writable
from reactag.formats.spool import explain_intake, refuse_whole_stream

if TYPE_CHECKING:
    from reactag.connectors.write import Write


class Parquet(Format):
    takes = "records"

    def __init__(self, step: "Write", context: Context) -> None:
        super().__init__(step, context)
        require("pyarrow", "parquet", "writing Parquet")
        refuse_whole_stream(context)

    def explain(self) -> Explanation:
        return explain_intake(self.context.columns)

    def open(self, file: Writable) -> Encoder:
        from reactag.formats.row_groups import RowGroups

        return RowGroups(file, self.context.columns)
