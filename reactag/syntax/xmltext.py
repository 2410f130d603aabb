"""The names and text that a specification will put into XML, checked so that the output is well-formed."""

import re
from collections.abc import Mapping

from reactag.kernel.batch.naming import NCNAME, Name
from reactag.regex import lazy_regex
from reactag.syntax.source import Source

_ENTITIES = {"amp": "&", "lt": "<", "gt": ">", "quot": '"', "apos": "'"}
_ESCAPE = lazy_regex(r"\{\{|\}\}|&(?:#x([0-9a-fA-F]{1,6});|#([0-9]{1,7});|(\w+);)?")
_ILLEGAL = lazy_regex("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ASCII_NAME = lazy_regex(r"[A-Za-z_][A-Za-z0-9_.-]*")


def qualified(source: Source, at: int, written: str, namespaces: Mapping[str, str]) -> Name:
    """Check the name written at that offset. `namespaces` has any default namespace under ""."""
    if not all(_ASCII_NAME.fullmatch(part) or re.fullmatch(NCNAME, part) for part in written.split(":", 1)):
        raise source.error(at, f"`{written}` is not a name that XML allows")
    prefix, _, local = written.rpartition(":")
    if prefix and prefix not in namespaces:
        hint = f'declare it: `namespace {prefix} = "..."` in rules, or `namespaces:` in a pipeline'
        raise source.error(
            at, f"the prefix `{prefix}` is not declared, so the output could not declare it", hint
        )
    return Name(namespaces.get(prefix, ""), local, prefix)


def check_characters(source: Source) -> None:
    if found := _ILLEGAL.search(source.text):
        raise source.error(found.start(), f"XML does not allow the character U+{ord(found[0]):04X}")


def unescaped(source: Source, at: int, written: str) -> str:
    """Return the text written at that offset, with its references and doubled braces read."""

    def meaning(escape: re.Match[str]) -> str:
        hexadecimal, decimal, entity = escape.groups()
        if escape[0][0] != "&":
            return escape[0][0]
        if entity in _ENTITIES:
            return _ENTITIES[entity]
        code = int(hexadecimal, 16) if hexadecimal else int(decimal or 0)
        if code > 0x10FFFF or _ILLEGAL.match(chr(code)):
            hint = "write `&amp;` for an ampersand, and any other character as itself or as `&#160;`"
            raise source.error(at + escape.start(), f"`{escape[0]}` stands for no character of XML", hint)
        return chr(code)

    return _ESCAPE.sub(meaning, written)
