"""Joins the excerpts into the very bytes that libxslt would write for the whole result.

Most of an excerpt is final as it stands. What is not is the layout of the wrappers, the elements that are
open at a seam: whether one is empty, whether it is indented, and where HTML breaks its lines. Where a later
batch could still change bytes that have been joined, the seam is not firm, and the caller holds those bytes
back.
"""

import re

from reactag.structs import dataclass, replace
from reactag.stylesheets.batches.excerpts import Conflict, End, Excerpt, Neighbour, Style, Wrapper

_DECLARATION = rb"(\xef\xbb\xbf)?(<\?xml [^>]*\?>\n)?"


@dataclass(frozen=True)
class Risks:
    """What the sheet may write that would change how earlier output has to be written."""

    text: bool = False
    attributes: bool = False
    unescaped: bool = False
    ids: bool = False


@dataclass(frozen=True)
class _Open:
    wrapper: Wrapper
    children: int
    """In all the batches so far."""
    has_many: bool
    """Whether its start tag was written as that of an element with several children."""


@dataclass(frozen=True)
class Seam:
    """The state of the output after some excerpts. It is a value, so an earlier one can be gone back to."""

    style: Style
    risks: Risks
    wrappers: tuple[_Open, ...] = ()
    previous: Neighbour = "none"
    """The last child of the innermost wrapper."""
    held: bytes = b""
    """The end of the output so far, which stands only if more follows in the same wrapper."""
    is_started: bool = False
    is_empty: bool = True
    """Whether the result has no node yet."""
    is_blank: bool = True
    is_html: bool = False
    has_root: bool = False

    @property
    def is_firm(self) -> bool:
        if self.risks.ids:
            return False
        if self.wrappers and self.previous == "none" and self.risks.attributes:
            return False
        if self.style.method == "text":
            return not self.risks.attributes or not self.is_blank
        if not self.has_root and (self.style.has_doctype or (self.style.method is None and self.is_blank)):
            return False
        is_sparse = any(each.wrapper.is_fed and each.children < 2 for each in self.wrappers)
        if (self.is_html or self.style.is_xhtml) and (len(self.wrappers) < 2 or is_sparse):
            return False
        if self.held and not self.wrappers and not self.is_empty and self.risks.unescaped:
            return False
        is_indented = self._indents and not any(each.wrapper.has_text for each in self.wrappers[:1])
        return not (is_indented and self.wrappers and self.risks.text)

    @property
    def _indents(self) -> bool:
        return not self.is_html and self.style.indent == "yes"

    @property
    def is_xml(self) -> bool:
        """Whether it is too late for an `html` element to make the output HTML."""
        return not self.is_html and (self.has_root or not self.is_blank)

    def with_risks(self, risks: Risks) -> "Seam":
        return replace(self, risks=risks)

    def padding(self, excerpt: Excerpt) -> list[int]:
        """Return the depths of the wrappers that the excerpt lays out wrongly, lacking earlier children."""
        pairs = list(enumerate(zip(self.wrappers, excerpt.start.wrappers, strict=False)))
        if self.is_html:
            return [
                depth for depth, (old, new) in pairs[excerpt.shared : -1] if old.has_many and new.children < 2
            ]
        first = next(
            ((depth, new) for depth, (old, new) in pairs if old.wrapper.has_text or new.has_text), None
        )
        return [first[0]] if self._indents and first and not first[1].has_text else []

    def join(self, excerpt: Excerpt) -> "tuple[bytes, Seam]":
        """Return the bytes that the excerpt adds, and the seam after it. It must need no more padding."""
        data, stop = excerpt.data, excerpt.stop
        seam = self if self.is_started else replace(self, is_started=True, is_html=excerpt.is_html)
        if stop and stop.wrappers and seam._indents and not seam._has_text(excerpt, stop):
            data = data.rstrip(b" ").removesuffix(b"\n")
        if not data:
            return b"", seam
        if self.is_started:
            self._check(excerpt)
            data = self._continued(data, excerpt)
        seam = replace(seam, has_root=self.has_root or excerpt.has_root)
        return seam._stopped(data, excerpt, stop) if stop else (data, replace(seam, held=b""))

    def _has_text(self, excerpt: Excerpt, stop: End) -> bool:
        padded = any(each.wrapper.has_text for each in self.wrappers[: excerpt.shared])
        return padded or any(each.has_text for each in stop.wrappers)

    def _check(self, excerpt: Excerpt) -> None:
        if len(excerpt.start.wrappers) != len(self.wrappers):
            raise Conflict("the batches disagree on which elements are open")
        names_doctype = self.style.has_doctype and excerpt.has_root and not self.has_root
        if excerpt.is_html != self.is_html or names_doctype:
            raise Conflict("the result's first element decides how all of it is written")
        if excerpt.has_head:
            raise Conflict("only the first `head` is given the encoding")
        for depth, (old, new) in enumerate(zip(self.wrappers, excerpt.start.wrappers, strict=True)):
            if (
                self.is_html
                and depth >= excerpt.shared
                and old.has_many != (old.children + new.children - new.upto >= 2)
            ):
                raise Conflict(f"HTML's line breaks in <{new.name}> depend on how many children it has")
        for old, new in zip(self.wrappers, excerpt.start.wrappers, strict=True) if self._indents else ():
            if old.wrapper.has_text:
                break
            if new.has_text:
                raise Conflict(f"<{new.name}> is indented only if it holds no text")

    def _continued(self, data: bytes, excerpt: Excerpt) -> bytes:
        """Return the excerpt's bytes, with what must stand between them and the earlier ones."""
        following = excerpt.start.neighbour
        if not self.wrappers:
            ending = (
                b""
                if self.style.method == "text" or (self.style.indent == "no" and not self.is_html)
                else b"\n"
            )
            if excerpt.stop or data != ending:
                return self.held + data
            if self.held and not self.is_empty and self.risks.unescaped:
                raise Conflict("a comment at the end cannot be told from unescaped text")
            if self.is_empty and self.is_html:
                raise Conflict("the result is empty")
            return b"" if self.is_empty else data
        if self.is_html:
            if following == "none" and self.previous == "text":
                return data.removeprefix(b"\n")
            return self.held + data if following == "node" else data
        if following == "none" and self.previous == "none":
            if self.style.is_xhtml:
                raise Conflict("XHTML has its own ways to write an empty element")
            return b"/" + data[data.index(b">") :]
        return self.held + data

    def _stopped(self, data: bytes, excerpt: Excerpt, stop: End) -> "tuple[bytes, Seam]":
        if stop.wrappers and stop.wrappers[-1].name in self.style.cdata_elements:
            raise Conflict("its texts are to be joined in one CDATA section")
        if (self.is_html or self.style.is_xhtml) and any(
            each.name.lower() == "head" for each in stop.wrappers
        ):
            raise Conflict("`head` is given the encoding")
        is_empty = self.is_empty and not stop.wrappers and bool(re.fullmatch(_DECLARATION, data))
        if is_empty:
            held = data
        elif not stop.wrappers:
            breaks = self.style.method != "text" and self.style.indent != "no" and not self.is_html
            held = b"\n" if breaks and data.endswith(b"-->\n") else b""
        elif self.is_html:
            held = b"\n" if stop.neighbour != "text" and data.endswith(b"\n") else b""
        else:
            held = b">" if stop.neighbour == "none" else b""
        is_blank = self.is_blank and bool(
            re.fullmatch(rb"(?s)%b(\s|&#13;|<!--.*?-->|<\?.*?\?>)*+" % _DECLARATION, data)
        )
        wrappers = tuple(self._opened(depth, excerpt, stop) for depth in range(len(stop.wrappers)))
        seam = replace(
            self, wrappers=wrappers, previous=stop.neighbour, held=held, is_empty=is_empty, is_blank=is_blank
        )
        return data[: len(data) - len(held)], seam

    def _opened(self, depth: int, excerpt: Excerpt, stop: End) -> _Open:
        wrapper = stop.wrappers[depth]
        if depth >= excerpt.shared:
            return _Open(wrapper, wrapper.upto, wrapper.children >= 2 or depth == len(stop.wrappers) - 1)
        old = self.wrappers[depth]
        wrapper = wrapper._replace(
            has_text=wrapper.has_text or old.wrapper.has_text, is_fed=wrapper.is_fed or old.wrapper.is_fed
        )
        children = old.children + wrapper.upto - excerpt.start.wrappers[depth].upto
        if self.is_html and children >= 2 and not old.has_many:
            raise Conflict(f"HTML's line breaks in <{wrapper.name}> depend on how many children it has")
        return _Open(wrapper, children, old.has_many)
