"""The placeholders in a file's name, and the text that takes their place.

`{name}` is the input's name, `{part}` is a number, and any other is a field of the record. A field's value is
percent-encoded where a file system would read it as more than text, so it never adds a folder or leaves one.
"""

import glob
import re
from collections.abc import Mapping
from pathlib import PurePath

from reactag.connectors.base.urls import scheme_of
from reactag.regex import lazy_regex
from reactag.structs import dataclass

COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst")
NULL = "__HIVE_DEFAULT_PARTITION__"
"""Spark, DuckDB, Polars and pyarrow read this back as null."""
EMPTY = "__EMPTY__"
_UNSAFE = lazy_regex(
    r'[\x00-\x1f\x7f"#%*/:<>?\[\\\]|\ud800-\udfff]|\A[.~ ]|[. ]\Z' + rf"|\A_(?=(?:{NULL[1:]}|{EMPTY[1:]})\Z)"
)
_PIECE = r"(?s)(\{\{|\}\})|\{([^{}/]+)\}|(\$\{(?!name\}|part\})[^{}/]+\}|.)"
"""A doubled brace, a placeholder, or literal text. `${x}` is literal, as a pipeline's `$${x}` asks."""
_LONGEST_VALUE = 150
"""In bytes. Few file systems take a name of over 255."""


@dataclass(frozen=True)
class Template:
    """A path or URL that may have placeholders."""

    pieces: tuple[str, ...]
    """Literal texts, with the name of a placeholder between each two."""

    @classmethod
    def parse(cls, target: str) -> "Template":
        if "{" not in target and "}" not in target:
            return cls((target,))
        pieces = [""]
        for doubled, name, literal in re.findall(_PIECE, target):
            pieces[-1] += doubled[:1] + literal
            pieces += [name, ""] * bool(name)
        return cls(tuple(pieces))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.pieces[1::2]))

    @property
    def fields(self) -> tuple[str, ...]:
        """The placeholders that stand for fields of the record."""
        return tuple(name for name in self.names if name not in ("name", "part"))

    @property
    def path(self) -> str:
        """The path, once every placeholder is filled."""
        (path,) = self.pieces
        return path

    @property
    def folder(self) -> str:
        """The folder that holds all the files, with a slash at its end, or "" for the current one."""
        return self.pieces[0][: self.pieces[0].rfind("/") + 1]

    def fill(self, texts: Mapping[str, str]) -> "Template":
        pieces = [self.pieces[0]]
        for name, literal in zip(self.pieces[1::2], self.pieces[2::2], strict=True):
            if name in texts:
                pieces[-1] += texts[name] + literal
            else:
                pieces += [name, literal]
        return Template(tuple(pieces))

    def glob(self) -> str:
        """Return a pattern that matches every path that this can become."""
        return "*".join(map(glob.escape, self.pieces[::2]))


def part_name(number: int) -> dict[str, str]:
    return {"part": f"{number:05}"}


def name_of(source: str) -> str:
    """Return what `{name}` stands for. It is never a path, whatever a source is called."""
    path = PurePath(source.partition("?")[0] if scheme_of(source) else source.strip("<>"))
    stem = PurePath(path.stem).stem if path.suffix.lower() in COMPRESSIONS else path.stem
    return stem if stem.strip(".") else "_"


def value_name(text: str | None) -> str:
    """Return what a field's placeholder stands for. Different values give different names."""
    if not text:
        return NULL if text is None else EMPTY
    name = _UNSAFE.sub(_percent_encoded, text)
    if len(encoded := name.encode()) <= _LONGEST_VALUE:
        return name
    from hashlib import sha256

    return f"{encoded[: _LONGEST_VALUE - 34].decode(errors='ignore')}%~{sha256(encoded).hexdigest()[:32]}"


def _percent_encoded(found: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in found[0].encode(errors="surrogatepass"))
