"""Warnings about one source: each kind is given once, and repairs are counted."""

from collections import Counter

from reactag import log
from reactag.errors import InputError

UNDECLARED_PREFIX = "a prefix is used and never declared"


class Warnings:
    def __init__(self, strict: bool) -> None:
        self.source = ""
        self.mended: Counter[str] = Counter()
        self._strict = strict
        self._given: set[str] = set()

    def begin(self, source: str) -> None:
        self.source = source
        self.mended.clear()
        self._given.clear()

    def warn(self, what: str, **details: object) -> None:
        if what not in self._given:
            self._given.add(what)
            log.warning(what, source=self.source, **details)

    def has_warned(self, what: str) -> bool:
        return what in self._given

    def tolerate(self, what: str, line: int | None = None, text: str | None = None) -> None:
        """Warns of input that is not XML but can only mean one thing. Under `strict` it raises."""
        if self._strict:
            raise InputError(what, line=line, text=text, hint="without `strict: true` this is accepted")
        self.warn(what, **{key: value for key, value in (("line", line), ("text", text)) if value})

    def end(self) -> None:
        if self.mended and (counts := +self.mended):
            log.warning("the input was repaired", source=self.source, **counts)
