"""The errors that users see. Each names a place and a cause, and prints without a traceback."""

from reactag.structs import dataclass


class Error(Exception):
    """Any failure that reactag can explain."""


class InternalError(Error):
    """A broken invariant of reactag's own. It stops the run, so that a wrong result is never published."""

    def __str__(self) -> str:
        return f"internal error: {self.args[0]}\nhint: this is a bug in reactag; please report it"


class Retry(Error):
    """Raise this when a service is down. The call is tried again later, and the record is not to blame."""

    def __init__(self, message: str = "try again later", delay: float = 0.0) -> None:
        """`delay` is the least number of seconds to wait first."""
        super().__init__(message)
        self.delay = delay


@dataclass(eq=False)
class SpecError(Error):
    """A fault in a pipeline, rules or grammar, found before any input is read."""

    message: str
    """What is wrong, without the place."""
    file: str | None = None
    """The file that has the fault, unless it is in a string."""
    line: int | None = None
    """Counted from 1."""
    column: int | None = None
    """Counted from 1."""
    text: str | None = None
    """The line itself, shown above a caret."""
    hint: str | None = None
    """What would help."""

    def __post_init__(self) -> None:
        self.args = (self.message,)

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line, self.column) if part is not None)
        lines = [f"{place}: {self.message}" if place else self.message]
        if self.text is not None:
            lines.append(f"    {self.text.expandtabs(1)}")
            if self.column is not None:
                lines.append(f"    {'^':>{self.column}}")
        if self.hint:
            lines.append(f"hint: {self.hint}")
        return "\n".join(lines)


@dataclass(eq=False)
class InputError(Error):
    """A fault in the data, with as much of its place as is known."""

    message: str
    """What is wrong, without the place."""
    source: str | None = None
    """The name of the file, URL or message, with no secret in it."""
    line: int | None = None
    """Counted from 1."""
    record: int | None = None
    """The record's number in its source, counted from 1."""
    element: str | None = None
    """The innermost open element, or the path to it."""
    text: str | None = None
    """The offending text."""
    hint: str | None = None
    """What would help: usually an option."""

    def __post_init__(self) -> None:
        self.args = (self.message,)

    def __str__(self) -> str:
        parts = (
            self.source,
            self.line and f"line {self.line}",
            self.record and f"record {self.record}",
            self.element and f"in <{self.element}>",
        )
        place = ", ".join(part for part in parts if part)
        lines = [f"{place}: {self.message}" if place else self.message]
        if self.text:
            lines.append(f"    {self.text}")
        if self.hint:
            lines.append(f"hint: {self.hint}")
        return "\n".join(lines)
