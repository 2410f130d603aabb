"""Random chains of `rules`, `drop`, `keep`, `unwrap` and `rename`, checked against libxslt.

Each step is a mode of one stylesheet, and each result is the next step's input. The sheet tests its patterns
as paths, so it rests on XPath alone.
"""

import re
from functools import reduce
from operator import or_
from xml.sax.saxutils import quoteattr

from lxml import etree

import reactag as rt
from tests.differential.documents import NAMES
from tests.differential.expressions import EXTENSION_URI, EXTENSIONS, Expressions, Twin, twin

_COPY = '<xsl:copy><xsl:apply-templates select="@*" mode="{0}"/><xsl:apply-templates mode="{0}"/></xsl:copy>'


class Chain:
    def __init__(self, random, has_namespaces, leaves):
        self._random, self._make = random, Expressions(random, has_namespaces, leaves=leaves)
        self._is_plain = random.random() < 0.3  # as steps must be to be fused
        self._written, flows, templates = [], [], ""
        # The input is copied first, since libxslt's index of a parsed document can misplace a text.
        passes = '<xsl:variable name="v0"><xsl:copy-of select="/"/></xsl:variable>'
        count = random.choice([2, 3, 5] if self._is_plain else [1, 1, 1, 2, 3])
        for number in range(count):
            self._mode, self._make.is_source = f"s{number}", number == 0
            step = random.choice(
                [self._rules, self._rules, self._rules, self._drop, self._keep, self._unwrap, self._rename]
            )
            flow, modes = step()
            flows.append(flow)
            templates += "".join(_template(mode, cases) for mode, cases in modes.items())
            document = f"x:node-set($v{number})"
            passes += f'<xsl:if test="count({document}/*) != 1 or {document}/text()"><no-document/></xsl:if>'
            applied = f'<xsl:apply-templates select="{document}/node()" mode="s{number}"/>'
            passes += f'<xsl:variable name="v{number + 1}">{applied}</xsl:variable>'
        self.flow = reduce(or_, flows)
        sheet = f"""<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform"
            xmlns:p="urn:p" xmlns:x="http://exslt.org/common" xmlns:e="{EXTENSION_URI}"
            exclude-result-prefixes="p x e">{templates}
            <xsl:template match="/"><all>{passes}<xsl:copy-of select="$v{count}"/></all></xsl:template>
            </xsl:stylesheet>"""
        self._sheet = etree.XSLT(etree.fromstring(sheet), extensions=EXTENSIONS)

    def __str__(self):
        return "\n| ".join(self._written)

    def expected(self, document):
        """Return None if a step before the last gives no document, as paths from a root need one."""
        result = self._sheet(etree.fromstring(document).getroottree()).getroot()
        return None if result.find("no-document") is not None else _outline(result)

    def understood(self, xml):
        xml = re.sub(rb"<!DOCTYPE.*?\]>\n", b"", xml, flags=re.DOTALL)
        xml = xml.replace(b"\n", b"")  # the writer puts them between the nodes outside the root
        return _outline(etree.fromstring(b"<all>%b</all>" % xml))

    # One-line rules

    def _pattern(self, last=None):
        make = self._make
        if not self._is_plain:
            return make.pattern(last)
        above = make.pick("", "", lambda: twin("{}/", make.element_test()), lambda: twin("{}//", make.name()))
        return twin("{}{}", above, (last or make.node_test)(), theirs="//{}{}")

    def _patterns(self, last=None):
        return [self._pattern(last) for _ in range(self._make.pick(1, 1, 2, 5))]

    def _any_test(self):
        return self._make.pick(self._make.name, self._make.name, self._make.node_test, twin("@x"), twin("@*"))

    def _one_line(self, step, argument, cases):
        self._written.append(f"{step} {argument}")
        return getattr(rt, step)(argument), {self._mode: cases}

    def _drop(self):
        patterns = self._patterns(self._any_test)
        return self._one_line(
            "drop", [each.ours for each in patterns], [(each.theirs, "") for each in patterns]
        )

    def _unwrap(self):
        patterns = self._patterns(self._make.name)
        content = f'<xsl:apply-templates mode="{self._mode}"/>'
        return self._one_line(
            "unwrap", [each.ours for each in patterns], [(each.theirs, content) for each in patterns]
        )

    def _keep(self):
        patterns = self._patterns(self._any_test)
        kept = " | ".join(each.theirs for each in patterns)
        ancestors = f"/* | ({kept})/ancestor::* | //@*"
        cases = [(kept, '<xsl:copy-of select="."/>'), (ancestors, _COPY.format(self._mode)), ("//node()", "")]
        return self._one_line("keep", [each.ours for each in patterns], cases)

    def _rename(self):
        names, cases = {}, []
        for _ in range(self._make.pick(1, 1, 2)):
            is_attribute = self._make.chance(0.25)
            test = twin(self._make.pick("@x", "@y")) if is_attribute else self._make.element_test()
            pattern, new = (
                self._pattern(lambda test=test: test),
                self._random.choice("xy" if is_attribute else NAMES),
            )
            if pattern.ours in names:
                continue
            names[pattern.ours] = new
            # Unless the pattern has a prefix, the element keeps its own, and its namespace.
            prefix = "{substring(name(), 1, string-length(name()) - 1)}"
            tag = f'name="{prefix}{new}" namespace="{{namespace-uri()}}"'
            tag = f'name="{new}"' if test.ours.startswith("p:") else tag
            element = (
                _COPY.format(self._mode)
                .replace("<xsl:copy>", f"<xsl:element {tag}>")
                .replace("/xsl:copy", "/xsl:element")
            )
            attribute = f'<xsl:attribute name="{new}"><xsl:value-of select="."/></xsl:attribute>'
            cases.append((pattern.theirs, attribute if is_attribute else element))
        return self._one_line("rename", names, cases)

    # Rules. Each of these gives a piece of a template, and the same in XSLT.

    def _rules(self):
        lines, modes = [], {self._mode: [], f"{self._mode}m": []}
        for _ in range(self._make.pick(1, 2, 3, 6)):
            mode, pattern = self._make.pick("", "", "m"), self._pattern()
            template = self._content(2) if self._make.chance(0.85) else Twin("()", "")
            if self._make.chance(0.08):
                mode, pattern, template = (
                    "",
                    self._pattern(lambda: twin(self._make.pick("@x", "@*"))),
                    Twin("()", ""),
                )
            lines.append(f"{pattern.ours}{' in m' * bool(mode)} => {template.ours}")
            modes[self._mode + mode].append((pattern.theirs, template.theirs))
        lines.append("@none in m => ()")
        self._written.append("\n  ".join(lines))
        return rt.rules(text="\n".join(lines)), modes

    def _content(self, depth):
        if self._is_plain:
            children = self._applying(
                self._make.pick(twin("node()"), twin("node()"), self._make.element_test), ""
            )
            return self._make.pick(
                children, lambda: self._element(0, children), lambda: self._element(0, children)
            )
        kinds = [self._apply] * 4 + [self._copy, self._value, self._text] + [self._element] * 4 * bool(depth)
        pieces = [self._random.choice(kinds)(depth) for _ in range(self._random.randint(1, 3))]
        return Twin(*map("".join, zip(*pieces, strict=True)))

    def _apply(self, depth):
        make = self._make
        path = make.pick(twin("node()"), lambda: make.below(1), lambda: make.below(1))
        path = make.chosen(1, 0, lambda: make.below(0)) if make.chance(0.05) else path
        return self._applying(path, make.pick("", "", "m"), make.chance(0.12))

    def _applying(self, path, mode, reverse=False):
        ours = (f"reverse({path.ours})" if reverse else path.ours) + " in m" * bool(mode)
        order = '<xsl:sort select="position()" data-type="number" order="descending"/>' * reverse
        theirs = f'<xsl:apply-templates select={quoteattr(path.theirs)} mode="{self._mode}{mode}">{order}'
        return Twin(f"{{{ours}}}", f"{theirs}</xsl:apply-templates>")

    def _copy(self, depth):
        make = self._make
        path = make.pick(
            twin("."), lambda: make.below(1), lambda: make.path(1, 0)[0], twin("preceding-sibling::*[1]")
        )
        return Twin(f"{{copy({path.ours})}}", f"<xsl:copy-of select={quoteattr(path.theirs)}/>")

    def _value(self, depth):
        value = self._make.value(0)
        return Twin(f"{{{value.ours}}}", f"<xsl:value-of select={quoteattr(value.theirs)}/>")

    def _text(self, depth):
        return Twin("t&amp;", "<xsl:text>t&amp;</xsl:text>")

    def _element(self, depth, content=None):
        name, content = self._make.pick("*", "*", "*", "a", "b", "e"), content or self._content(depth - 1)
        tag, attributes = "", ""
        if name == "*" or self._make.chance(0.4):
            tag, attributes = (
                " {@*}" * (name != "*"),
                f'<xsl:apply-templates select="@*" mode="{self._mode}"/>',
            )
        if not self._is_plain and self._make.chance(0.35):
            new, value = self._make.pick("x", "w"), self._make.number(1, 0, True)
            tag += f' {new}="{{{value.ours}}}"'
            text = f"<xsl:value-of select={quoteattr(value.theirs)}/>"
            attributes += f'<xsl:attribute name="{new}">{text}</xsl:attribute>'
        theirs = "xsl:copy" if name == "*" else name
        return Twin(
            f"<{name}{tag}>{content.ours}</{name}>", f"<{theirs}>{attributes}{content.theirs}</{theirs}>"
        )


def _template(mode, cases):
    whens = "".join(
        f"<xsl:when test={quoteattr(f'count(. | {path}) = count({path})')}>{body}</xsl:when>"
        for path, body in cases
    )
    return f"""<xsl:template match="@*|node()" mode="{mode}"><xsl:variable name="c" select="."/>
        <xsl:variable name="r" select="."/><xsl:choose><xsl:when test="false()"/>{whens}
        <xsl:otherwise>{_COPY.format(mode)}</xsl:otherwise></xsl:choose></xsl:template>"""


def _outline(node):
    """Return the node as a text in which neither prefixes nor the order of attributes show."""
    if not isinstance(node.tag, str):
        return etree.tostring(node, encoding="unicode", with_tail=False)
    attributes = "".join(f" {name}={value!r}" for name, value in sorted(node.items()))
    content = (node.text or "") + "".join(_outline(child) + (child.tail or "") for child in node)
    return f"<{node.tag}{attributes}>{content}</>"
