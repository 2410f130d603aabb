import pytest

from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.outline import Outliner, relocated
from reactag.kernel.output.xml import Writer
from reactag.reading import parse

DOCUMENT = '<r> <a k="1"><b/>t</a>u<!--c--><a/> <c><b/></c></r>'


@pytest.mark.parametrize("window", [0, 40, 100, 10_000])
def test_the_pieces_are_the_document_and_count_each_child_of_the_root_once(window):
    outliner, writer, text, depth = Outliner(window), Writer(line_ends=False), b"", 0
    elements = texts = blanks = others = 0
    for piece in (piece for batch in parse(DOCUMENT) for piece in outliner.split(batch)):
        text += writer.write(piece.events)
        if depth == 1:
            elements += 1 if piece.kind == Kind.OPEN else sum(piece.children.values())
            texts, blanks, others = texts + piece.texts, blanks + piece.blanks, others + piece.others
        depth += (piece.kind == Kind.OPEN) - (piece.kind == Kind.CLOSE)
    assert text.decode() == DOCUMENT
    assert (elements, texts, blanks, others) == (3, 3, 2, 1)


def test_relocated_events_all_have_the_given_place():
    assert {event[3:] for batch in parse(DOCUMENT) for event in relocated(batch, 7, 9)} == {(7, 9)}
