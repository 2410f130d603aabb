"""Takes a batch's own part out of libxslt's result, and describes the result's elements at its two ends."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from lxml import etree

from reactag.structs import dataclass, field
from reactag.stylesheets.batches.marks import MARKS, START, STOP
from reactag.stylesheets.sheet import Element

Neighbour = Literal["none", "text", "node"]


class Conflict(Exception):
    """libxslt would write the whole result in a way that cannot be put together from these parts."""


@dataclass(frozen=True)
class Style:
    """What `xsl:output` says."""

    method: str | None
    indent: str | None
    has_doctype: bool
    is_xhtml: bool
    cdata_elements: frozenset[str]
    wide_codec: str | None
    """If the encoding is UTF-16, the parts are joined in UTF-8."""
    can_be_joined: bool

    @classmethod
    def of(cls, output: Mapping[str, str]) -> "Style":
        encoding = output.get("encoding", "utf-8").lower().replace("_", "-")
        doctype = output.get("doctype-public", "") + output.get("doctype-system", "")
        wide = {"utf-16": "utf-16-le", "utf-16le": "utf-16-le", "utf-16be": "utf-16-be"}.get(encoding)
        extends_ascii = re.match(
            r"utf-?8|(us-)?ascii|iso-?8859|latin|windows-|cp12|koi8|euc|gb|big5|shift", encoding
        )
        return cls(
            output.get("method"),
            output.get("indent"),
            any(key.startswith("doctype") for key in output),
            "xhtml" in doctype.lower(),
            frozenset(name.rpartition(":")[2] for name in output.get("cdata-section-elements", "").split()),
            wide,
            bool(wide or extends_ascii) and output.get("method") in (None, "xml", "html", "text"),
        )


class Wrapper(NamedTuple):
    """An element of the result that is open at a mark. The marks do not count as its children."""

    name: str
    has_text: bool
    children: int
    upto: int
    """The children before the mark, or up to the one that holds it."""
    is_fed: bool
    """Whether a main loop writes straight into it, so that other batches may give it more children."""


@dataclass(frozen=True)
class End:
    wrappers: list[Wrapper] = field(default_factory=list)
    """From the outermost in."""
    neighbour: Neighbour = "none"
    """The mark's sibling on the side of the excerpt."""


@dataclass(frozen=True)
class Excerpt:
    data: bytes
    messages: list[str]
    start: End = End()
    stop: End | None = None
    """None if it runs to the end of the result."""
    shared: int = 0
    """How many wrappers are open all through it."""
    is_html: bool = False
    has_root: bool = False
    """Whether the result's first element starts before the excerpt ends."""
    has_head: bool = False
    """Whether it has, near the top, an element to which libxslt may add the encoding if it is the first."""


def excerpt(
    result: Any, messages: list[str], style: Style, is_first: bool, padding: Sequence[int] = ()
) -> Excerpt:
    """`padding` has the depths of wrappers whose children in earlier batches affect their layout."""
    messages = own_messages(messages, is_first)
    root = None if style.method == "text" else result.getroot()
    if root is None:
        data, stops = _between(_serialized(result, style), style, is_first)
        return Excerpt(data, messages, stop=End() if stops else None, is_html=style.method == "html")
    is_html = style.method == "html" or (style.method is None and _looks_like_html(root))
    inner = root.xpath("/*/descendant::processing-instruction()")
    found = {mark: [each for each in inner if each.target == mark] for mark in MARKS}
    fed = {each.getparent() for marks in found.values() for each in marks}
    _remove([each for marks in found.values() for each in marks[1:]])
    firsts = [marks[0] for marks in found.values() if marks]
    ends = {mark.target: _end(mark, firsts, fed, counts=is_html or style.is_xhtml) for mark in firsts}
    chains = [list(marks[0].iterancestors())[::-1] if marks else [] for marks in found.values()]
    has_head = (is_html or style.is_xhtml) and _has_head(root, is_first)
    has_root = not root.xpath(f"preceding-sibling::processing-instruction('{STOP}')")
    _pad(chains[0], chains[1], is_html, padding)
    data, stops = _between(_serialized(result, style), style, is_first, is_html, expects=len(ends))
    shared = sum(a is b for a, b in zip(*chains, strict=False))
    stop = ends.get(STOP, End()) if stops else None
    return Excerpt(
        data, messages, ends.get(START, End()), stop, shared, is_html, has_root=has_root, has_head=has_head
    )


def own_messages(messages: list[str], is_first: bool) -> list[str]:
    """Leave out the messages that the headers gave, which another batch gives too."""
    if not is_first:
        messages = messages[messages.index(START) :] if START in messages else []
    return [
        each for each in (messages[: messages.index(STOP)] if STOP in messages else messages) if each != START
    ]


def _serialized(result: Any, style: Style) -> bytes:
    return bytes(result).decode(style.wide_codec).encode() if style.wide_codec else bytes(result)


def _between(
    data: bytes, style: Style, is_first: bool, is_html: bool = False, expects: int = 0
) -> tuple[bytes, bool]:
    """Return the bytes between the first two marks, and whether there is one to stop at."""
    form = "{}" if style.method == "text" else "<?{}>" if is_html or style.method == "html" else "<?{}?>"
    start, stop = (form.format(mark).encode() for mark in MARKS)
    if (start in data) + (stop in data) < expects:
        raise Conflict("a loop writes into an element whose content HTML leaves out")
    data, stops, _ = data.partition(stop)
    if not is_first:
        data = data.partition(start)[2]
    if not stops and form == "<?{}?>" and style.indent != "no" and data.endswith(start + b"\n"):
        before = data[:-1]
        while before.endswith(start):
            before = before[: -len(start)]
        if before.endswith(b"-->\n"):  # a comment at the top is followed by a line break unless it is last
            data = before
    return data.replace(start, b""), bool(stops)


def _looks_like_html(root: Element) -> bool:
    return str(root.tag).lower() == "html" and not root.xpath("preceding-sibling::text()[normalize-space()]")


def _has_head(root: Element, is_first: bool) -> bool:
    names = "translate(local-name(), 'HEADMT', 'headmt')"
    after = f"[preceding::processing-instruction('{START}')]" * (not is_first)
    return bool(root.xpath(f"(/* | /*/*)[{names} = 'head' or {names} = 'meta']{after}[1]"))


def _remove(marks: list[Element]) -> None:
    """Remove marks without joining the texts around them, which would lose `disable-output-escaping`."""
    tops = {[*mark.iterancestors()][-1] for mark in marks}
    for mark in marks:
        mark.addprevious(holder := mark.makeelement(START))
        holder.append(mark)
        etree.strip_tags(holder, etree.ProcessingInstruction)
    for top in tops:
        etree.strip_tags(top, START)


def _end(mark: Any, marks: list[Element], fed: set[Element], *, counts: bool) -> End:
    """Only HTML needs the `counts` of children."""
    wrappers, child = [], mark
    for element in mark.iterancestors():
        children = upto = 0
        if counts:
            own = [each for each in marks if each.getparent() is element]
            children = int(element.xpath("count(node())")) - len(own)
            marks_before = sum(element.index(each) < element.index(child) for each in own)
            upto = int(child.xpath("count(preceding-sibling::node())")) - marks_before + (child is not mark)
        name, has_text = etree.QName(element).localname, element.xpath("boolean(text()[1])")
        wrappers.append(Wrapper(name, has_text, children, upto, element in fed))
        child = element
    siblings = mark.xpath(f"{'following' if mark.target == START else 'preceding'}-sibling::node()[1]")
    return End(wrappers[::-1], "none" if not siblings else "text" if isinstance(siblings[0], str) else "node")


def _pad(start: list[Element], stop: list[Element], is_html: bool, padding: Sequence[int]) -> None:
    """Add nodes outside the excerpt, so that its wrappers are laid out as in the whole result."""
    if not is_html:
        for depth in padding:
            start[depth].text = ""
        return
    for element in start[-1:] + [start[depth] for depth in padding]:
        element.insert(0, etree.ProcessingInstruction("padding"))
    for element in stop[-1:]:
        element.append(etree.ProcessingInstruction("padding"))
