"""The `extract` step: one record for each match of a pattern."""

import re

from reactag.component.declaration import Field
from reactag.component.options import Context, OptionError, Step
from reactag.component.stage import Stage
from reactag.steps.transform.field_options import Fields

_NOT_IN_A_NAME = r"[\s/@*\[\]()|,]"


class Extract(Step):
    """Gives one record for each match of a pattern. Only the values that are asked for are kept."""

    name = "extract"
    takes = "events"
    gives = "records"
    is_pure = True

    pattern: str = Field(kw_only=False, description="The nodes that are records.")
    fields: Fields | None = Field(
        default=None,
        min_length=1,
        description="A path, or options, for each field. With none, the record is the whole element.",
    )
    lists: str | list[str] = Field(
        default=[], description="With no `fields`: the children that are always lists."
    )
    nested: bool = Field(
        default=False, description="Makes records of the matches inside matches too, in document order."
    )
    explode: str | None = Field(
        default=None,
        description="A field with `many`. Each item gives a record, with its fields in the list's place.",
    )

    def compile(self, context: Context) -> Stage:
        lists = [self.lists] if isinstance(self.lists, str) else self.lists
        if self.fields is None:
            return self._whole_elements(lists, context)
        if lists:
            hint = "give the field `many: true`"
            raise OptionError("lists", "`lists` is for records with no `fields`", hint)
        from reactag.steps.transform.field_records import FieldRecords

        return FieldRecords(self.pattern, self.fields, context, nested=self.nested, explode=self.explode)

    def _whole_elements(self, lists: list[str], context: Context) -> Stage:
        from reactag.steps.transform.whole_records import WholeRecords

        if self.explode is not None:
            hint = "give `fields`, with `many: true` on the one to explode"
            raise OptionError("explode", "`explode` names a field, but there are no `fields`", hint)
        for name in lists:
            if not name or re.search(_NOT_IN_A_NAME, name):
                hint = "give the element's name alone: it is a list wherever it stands in the record"
                raise OptionError("lists", f"`{name}` in `lists` is not an element's name", hint)
        return WholeRecords(self.pattern, lists, context, nested=self.nested)
