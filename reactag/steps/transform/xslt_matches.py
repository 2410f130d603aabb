"""The `xslt` step with `each`: libxslt on one match at a time, with the rest of the document copied."""

from array import array
from collections.abc import Iterator, Mapping

from lxml import etree

from reactag import log
from reactag.component.items import Place
from reactag.component.options import Context
from reactag.component.stage import Explanation, Processor, Transform
from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch, Builder, Kind
from reactag.kernel.batch.naming import XML_NAMESPACE
from reactag.steps.shared.matches import Match, Matcher, MatchProcessor
from reactag.stylesheets.libxslt import Executable, Failure, plain_output
from reactag.stylesheets.sheet import Sheet


class EachMatch(Transform):
    def __init__(self, sheet: Sheet, parameters: Mapping[str, str], pattern: str, context: Context) -> None:
        # lxml gives all of a result, which may be several nodes or only text, only by writing it out.
        self.executable = Executable(sheet, parameters, [plain_output(sheet)])
        self.executable.check()
        self.matcher, self.context = Matcher.compile(pattern, context, passes_rest=True), context
        self.record_pattern = pattern

    def explain(self) -> Explanation:
        return self.matcher.explain()

    def start(self) -> Processor:
        return _Styling(self)


class _Styling(MatchProcessor):
    def __init__(self, stage: EachMatch) -> None:
        super().__init__(stage.matcher, stage.context)
        self._executable = stage.executable

    def each(self, match: Match) -> Iterator[Batch]:
        try:
            result, messages = self._executable.run(match.element())
            wrapped = etree.fromstring(
                b"<result>%b</result>" % bytes(result), etree.XMLParser(huge_tree=True)
            )
        except Failure as failure:
            raise InputError("; ".join([failure.message, *failure.notes])) from None
        except etree.XMLSyntaxError as error:
            raise InputError(f"the stylesheet's result is not XML: {error.msg}") from None
        for message in messages:
            log.info(message)
        yield _content(wrapped, Builder(match.events.names), match.span.start)


def _content(wrapper: etree._Element, builder: Builder, place: Place) -> Batch:
    def add(kind: Kind, text: str | None, name: int = 0) -> None:
        if text or kind is not Kind.TEXT:
            builder.add(kind, name, (text or "").encode(), *place)

    add(Kind.TEXT, wrapper.text)
    for event, node in etree.iterwalk(wrapper, ("start", "end", "comment", "pi")):
        if node is wrapper:
            continue
        if event == "start":
            _start(node, builder, place)
        elif event == "pi":
            add(Kind.INSTRUCTION, node.text, builder.names.intern("", node.target, ""))  # type: ignore[attr-defined]
        else:
            add(Kind.CLOSE if event == "end" else Kind.COMMENT, None if event == "end" else node.text)
        add(Kind.TEXT, node.text if event == "start" else node.tail)
    return builder.take()


def _start(element: etree._Element, builder: Builder, place: Place) -> None:
    intern, parent, scope = builder.names.intern, element.getparent(), element.nsmap
    outer = {} if parent is None else parent.nsmap
    declared = [intern(uri, "", prefix or "") for prefix, uri in scope.items() if outer.get(prefix) != uri]
    name = etree.QName(element)
    number = intern(name.namespace or "", name.localname, element.prefix or "")
    builder.add(Kind.OPEN, number, array("I", declared).tobytes(), *place)
    prefixes = {uri: prefix for prefix, uri in scope.items() if prefix} | {XML_NAMESPACE: "xml"}
    for key, value in element.items():
        name = etree.QName(key)
        number = intern(name.namespace or "", name.localname, prefixes.get(name.namespace or "", ""))
        builder.add(Kind.ATTRIBUTE, number, value.encode(), *place)
