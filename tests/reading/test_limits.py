import os
import subprocess
import sys

import pytest
from lxml import etree

from reactag.errors import InputError
from reactag.limits import Limits
from reactag.reading import Reader
from tests.reading.driving import batches, copy, refusal, write

pytestmark = pytest.mark.usefixtures("each_reader")

SLOW_WITH_LIBXML2 = pytest.mark.parametrize(
    "each_reader", ["scanner", pytest.param("libxml2", marks=pytest.mark.slow)], indirect=True
)
LAUGHS = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


def test_depth_is_bounded_exactly():
    assert write(batches(b"<a>" * 2000 + b"</a>" * 2000)).count("<a") == 2000
    assert "limit `depth`" in refusal(b"<a>" * 2001).message
    assert write(batches(b"<a>" * 5000 + b"</a>" * 5000, limits=Limits(depth=5000))).count("<a") == 5000


@pytest.mark.parametrize("form", ["<a>{}</a>", '<a b="{}"/>', "<a><!--{}--></a>", "<a><?p {}?></a>"])
def test_a_text_is_bounded_exactly(form):
    limits = Limits(text=500)
    assert copy(form.format("x" * 500).encode(), limits=limits) == form.format("x" * 500)
    assert "limit `text`" in refusal(form.format("x" * 501).encode(), limits=limits).message


@pytest.mark.parametrize(
    "start", [b"<a>", b'<a b="', b"<a><![CDATA[", b"<!--", b"<a", b"<a>&", b"<!DOCTYPE a ["]
)
def test_what_never_ends_is_refused_as_it_grows(start):
    pieces = iter([start, *[b"x" * 100_000] * 100])
    with pytest.raises(InputError, match="limit `text`"):
        list(batches(pieces, limits=Limits(text=100_000)))
    assert len(list(pieces)) > 80


def test_names_are_bounded_in_each_document_and_not_across_them():
    limits = Limits(names=100)
    elements = b"".join(b"<n%d/>" % n for n in range(200))
    assert "limit `names`" in refusal(b"<a>" + elements + b"</a>", limits=limits).message
    assert copy(elements, limits=limits) == elements.decode()


def test_a_large_table_of_names_is_replaced_between_documents(monkeypatch):
    monkeypatch.setattr("reactag.reading.parsing.documents._MANY_NAMES", 50)
    data = b"".join(b"<a><n%d>&e;</n%d></a>" % (n, n) for n in range(300))
    seen = list(batches(b'<!DOCTYPE a [<!ENTITY e "1">]>' + data, 100))
    assert max(len(batch.names) for batch in seen) < 70
    assert write(seen).endswith(data.replace(b"&e;", b"1").decode())
    reader = Reader()
    assert max(len(batch.names) for n in range(200) for batch in batches(b"<n%d/>" % n, reader=reader)) < 60


@pytest.mark.parametrize(
    "document",
    [
        f"<!DOCTYPE a [{LAUGHS}]><a>&e12;</a>",
        f'<!DOCTYPE a [{LAUGHS}]><a b="&e12;"/>',
        f'<!DOCTYPE a [{LAUGHS}<!ATTLIST a b CDATA "&e12;">]><a/>',
        f'<!DOCTYPE a [<!ENTITY e "{"x" * 50_000}">]><a>{"<b>&e;</b>" * 50_000}</a>',
        f'<!DOCTYPE a [<!ATTLIST b c CDATA "{"x" * 50_000}">]><a>{"<b/>" * 50_000}</a>',
    ],
    ids=["text", "attribute", "default", "quadratic", "quadratic defaults"],
)
def test_entities_that_grow_too_far_are_refused(document):
    with pytest.raises(InputError, match="limit `expansion`"):
        list(batches(document.encode()))


@SLOW_WITH_LIBXML2
def test_entities_are_bounded_by_ratio_and_not_by_total():
    data = b'<!DOCTYPE a [<!ENTITY u "&#252;">]><a>' + b"<b>M&u;ller</b>" * 70_000 + b"</a>"
    assert write(batches(data)).count("ü") == 70_000


@pytest.mark.skipif(sys.platform != "linux" or "ASAN_OPTIONS" in os.environ, reason="needs a cap on memory")
@SLOW_WITH_LIBXML2
def test_an_archive_that_unpacks_to_far_more_than_memory_is_streamed(each_reader):
    script = """
import gzip, resource
from reactag.reading import Reader
member = gzip.compress(b"<b>" + b"x" * (1 << 20) + b"</b>")
resource.setrlimit(resource.RLIMIT_DATA, (150 << 20, 150 << 20))
reader = Reader()
reader.begin("bomb", None)
print(sum(batch.nbytes for batch in reader.feed(gzip.compress(b"<a>") + member * 400)) >> 20)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "400\n"


def test_the_limit_on_expansion_can_be_raised_and_lowered():
    data = f'<!DOCTYPE a [<!ENTITY e "{"x" * 500}">]><a>{"<b>&e;</b>" * 5000}</a>'.encode()
    assert write(batches(data)).count("x") == 500 * 5001
    with pytest.raises(InputError, match=r"limit `expansion` \(20\)"):
        list(batches(data, limits=Limits(expansion=20)))


def test_an_old_libxml2_keeps_its_limit_on_expansion(monkeypatch):
    """Before 2.11, `huge_tree` turned that limit off."""
    asked, parser = [], etree.XMLParser
    monkeypatch.setattr(etree, "LIBXML_VERSION", (2, 9, 14))
    monkeypatch.setattr(
        etree, "XMLParser", lambda **options: asked.append(options["huge_tree"]) or parser(**options)
    )
    list(batches(b'<!DOCTYPE a [<!ENTITY e "&#13;">]><a>&e;</a>'))
    assert set(asked) == {False}
