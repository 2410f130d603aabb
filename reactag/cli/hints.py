"""Hints name options as a pipeline spells them. A command that has no pipeline spells them as its flags."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from reactag.errors import InputError, SpecError

_SPELLINGS = {
    "encoding": (r"`encoding: ([^`]*)`", r"`--encoding \1`"),
    "repair": (r"`repair: true`", "`--repair`"),
    "dtd": (r"`dtd: ([^`]*)`", r"`--dtd \1`"),
    "schema": (r": `validate: PATH`", " with `--schema FILE`"),
    "dead_letters": (r"`dead_letters`", "`--dead-letters FILE`"),
    "format": (r"set `format:`", "set `--format`"),
    "table": (r"give `table`", "give `--table`"),
}
_FIELD_OPTION = r'`(decimal_mark|thousands|format|scale|precision): "?([^`"]*)"?`'


def respell(error: InputError | SpecError, *options: str) -> None:
    """Change the error's hint so that it names these options as flags."""
    if not (hint := error.hint):
        return
    if "fields" in options and (field := re.match("the field `([^`]*)`", error.message)):
        name = field[1]
        hint = hint.replace("set `many: true`", "write NAME[]=PATH")
        hint = hint.replace("use `type: str`", "leave its type out")
        hint = re.sub(_FIELD_OPTION, lambda found: f"`--field-option '{name}.{found[1]}={found[2]}'`", hint)
    for option, (in_pipeline, as_flag) in _SPELLINGS.items():
        if option in options:
            hint = re.sub(in_pipeline, as_flag, hint)
    error.hint = hint


@contextmanager
def respelling(*options: str) -> Iterator[None]:
    """Respell the hint of any error that leaves the block."""
    try:
        yield
    except (InputError, SpecError) as error:
        respell(error, *options)
        raise
