"""Runs steps on XML with no event loop, the events cut into batches anywhere."""

from functools import reduce

from lxml import etree

import reactag as rt
from reactag.component.options import Context
from reactag.kernel.batch.batch import Builder, Kind
from reactag.kernel.output.xml import Writer
from reactag.reading import parse


def recut(batches, random):
    """The same events in other batches, with texts in pieces."""
    builder = Builder(batches[0].names)
    for batch in batches:
        for kind, name, data, line, offset in batch:
            if kind != Kind.ATTRIBUTE and random.random() < 0.3:
                yield builder.take()
            if kind == Kind.TEXT and len(text := data.decode()) > 1 and random.random() < 0.5:
                at = random.randrange(1, len(text))
                builder.add(kind, name, text[:at].encode(), line, offset)
                data = text[at:].encode()
                if random.random() < 0.5:
                    yield builder.take()
            builder.add(kind, name, data, line, offset)
    yield builder.take()


def stages(*steps, **settings):
    flows = [rt.rules(text=step) if isinstance(step, str) else step for step in steps]
    return [step.compile(Context(**settings)) for flow in flows for step in flow.steps]


def through(stage_list, document, random=None):
    batches = parse(document)
    batches = recut(batches, random) if random else batches
    processors = [stage.start() for stage in stage_list]
    return reduce(lambda items, p: [out for item in items for out in p.feed(item)], processors, batches)


def written(batches):
    writer = Writer(line_ends=False)
    return b"".join(map(writer.write, batches)).decode()


def transform(step, document, random=None, **settings):
    return written(through(stages(step, **settings), document, random))


def canonical(fragment):
    return etree.tostring(etree.fromstring(f"<all>{fragment}</all>"), method="c14n").decode()


def xslt(templates, document, declarations=""):
    """What libxslt makes of the document, where a node that no template matches is copied."""
    sheet = f"""<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform" {declarations}>
      <xsl:output omit-xml-declaration="yes" encoding="UTF-8" method="xml"/>
      <xsl:template match="@*|node()" priority="-9">
        <xsl:copy><xsl:apply-templates select="@*"/><xsl:apply-templates select="node()"/></xsl:copy>
      </xsl:template>{templates}</xsl:stylesheet>"""
    tree = etree.fromstring(document, etree.XMLParser(huge_tree=True)).getroottree()
    return str(etree.XSLT(etree.fromstring(sheet))(tree))
