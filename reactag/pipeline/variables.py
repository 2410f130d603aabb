"""Replaces `${NAME}` and `${NAME:-default}`. A default may hold variables, and braces as in `{name}`."""

import os

from reactag.errors import SpecError
from reactag.regex import lazy_regex

_OPENING = lazy_regex(r"\$\$\{|\$\{(?:([A-Za-z_]\w*)(\}|:-))?")


def expand(text: str) -> str:
    """Replace the variables in a text. Their values are not expanded again. The caller places any error."""
    parts, done = [], 0
    while found := _OPENING.search(text, done):
        parts.append(text[done : found.start()])
        (name, mark), done = found.groups(), found.end()
        if found[0] == "$${":
            parts.append("${")
        elif mark == "}":
            parts.append(_required(name))
        elif mark and (end := _closing(text, done)) is not None:
            parts.append(os.environ.get(name) or expand(text[done:end]))
            done = end + 1
        else:
            raise SpecError(
                "`${` should start `${NAME}` or `${NAME:-default}`", hint="`$${` is a literal `${`"
            )
    return "".join(parts) + text[done:]


def _required(name: str) -> str:
    if name not in os.environ:
        hint = f"set it, or give a default: ${{{name}:-default}}"
        raise SpecError(f"the environment variable {name} is not set", hint=hint)
    return os.environ[name]


def _closing(text: str, start: int) -> int | None:
    depth = 1
    for index in range(start, len(text)):
        depth += (text[index] == "{") - (text[index] == "}")
        if not depth:
            return index
    return None
