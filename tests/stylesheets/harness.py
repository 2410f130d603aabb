"""Runs a stylesheet through the `xslt` step with no event loop, and through libxslt alone as the oracle."""

from contextlib import contextmanager
from unittest import mock

from lxml import etree

import reactag as rt
from reactag import log
from reactag.component.items import Begin
from reactag.component.options import Context
from reactag.reading import parse
from reactag.stylesheets.batches import run

XSL = 'xmlns:xsl="http://www.w3.org/1999/XSL/Transform"'
IDENTITY = """<xsl:template match="@*|node()">
  <xsl:copy><xsl:apply-templates select="@*|node()"/></xsl:copy>
</xsl:template>"""


def stylesheet(body, attributes=""):
    return f'<xsl:stylesheet version="1.0" {XSL} {attributes}>{body}</xsl:stylesheet>'


def libxslt(sheet, document):
    """Return the bytes and the messages."""
    transform = etree.XSLT(etree.fromstring(sheet.encode()), access_control=etree.XSLTAccessControl.DENY_ALL)
    result = transform(etree.fromstring(document.encode()).getroottree())
    return bytes(result), [entry.message for entry in transform.error_log]


def compiled(sheet, written=True, **settings):
    flow = rt.xslt(text=sheet) if isinstance(sheet, str) else rt.xslt(sheet)
    return flow.steps[0].compile(Context(written=written, **settings))


def way_of(stage):
    """Return "machine", "batches" or "tree"."""
    return stage.explain().details["runs_on"].removeprefix("the ").split()[0].strip(",")


@contextmanager
def batches_of(weight):
    """Give a list of the jobs that are joined. With 0, the input is cut wherever the sheet allows."""
    jobs, join = [], run.Run._join

    def counted(self, job, future):
        join(self, job, future)
        jobs.append(job)

    with mock.patch.object(run, "BATCH_WEIGHT", weight), mock.patch.object(run.Run, "_join", counted):
        yield jobs


def styled(stage, document):
    """Return the bytes and the messages."""
    processor = stage.start()
    processor.begin(Begin("in.xml"))
    with log.captured() as lines:
        output = b"".join(data for batch in parse(document) for data in processor.feed(batch))
    return output, [line.event for line in lines if line.level == "info"]
