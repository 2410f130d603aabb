"""Parquet, which loads pyarrow only once the run has begun, while the first input is being read."""

from typing import TYPE_CHECKING

from reactag.connectors.extras import require
from reactag.connectors.formats import Encoder, Format, Writable
from reactag.connectors.tables.intake import explain_intake, refuse_whole_stream
from reactag.steps.base import Context
from reactag.steps.stages import Explanation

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
        from reactag.connectors.tables.rowgroups import RowGroups

        return RowGroups(file, self.context.columns)
