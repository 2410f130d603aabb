import random

import pytest

import reactag as rt
from reactag.fstm.core.peephole import Shortcuts
from reactag.kernel.machine.program import Op
from tests.fstm.harness import stages, through, transform, written

NAMESPACES = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:t="urn:t"'
ATTRIBUTES = ["", "", ' j="1"', ' j="1" k="2"', ' xsi:type="t:x"', ' xmlns:u="urn:u"', ' xmlns="urn:d"']


def element(chance, depth):
    name = chance.choice(["a", "b", "c", "c", "c", "t:a"])
    inside = "".join(node(chance, depth - 1) for _ in range(chance.randrange(5) if depth else 0))
    return f"<{name}{chance.choice(ATTRIBUTES)}>{inside}</{name}>"


def node(chance, depth):
    return element(chance, depth) if chance.random() < 0.7 else chance.choice(["text", "<!--c-->", "<?p?>"])


@pytest.mark.parametrize(
    "step",
    [
        "",
        rt.drop("a"),
        rt.drop("@k"),
        rt.unwrap("/r"),
        rt.rename({"b": "z"}),
        "a => <*>{copy(b)}{copy(c)}</*>",
        "/r => <all>{copy(*)}{count(.//b)}</all>",
    ],
)
def test_copying_runs_in_one_go_changes_no_byte(step, monkeypatch):
    chance = random.Random(1)
    documents = [f"<r {NAMESPACES}>{element(chance, 5)}{element(chance, 5)}</r>" for _ in range(40)]
    opening, firsts = Shortcuts.opening, set()

    def noted(*arguments):
        firsts.add((code := opening(*arguments))[0][0])
        return code

    monkeypatch.setattr(Shortcuts, "opening", noted)
    compiled = stages(step)
    quick = [written(through(compiled, document, cuts)) for document in documents for cuts in (None, chance)]
    monkeypatch.setattr(Shortcuts, "opening", lambda self, state, symbol, code, has_answers: code)
    compiled = stages(step)
    assert quick == [written(through(compiled, document)) for document in documents for _ in range(2)]
    assert Op.RUN in firsts or "count" in step


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ("*[deleted] => ()", "<r><a>1<c/></a><a>3</a><a>4</a></r>"),
        ("r//*[deleted] => ()", "<r><a>1<c/></a><a>3</a><a>4</a></r>"),
        (rt.drop("*[not(node())]"), "<r><a>1</a><a>2</a><a>3</a><a>4</a></r>"),
        (rt.unwrap("*[deleted]"), "<r><a>1<c/></a>2<deleted/><a>3</a><a>4</a></r>"),
    ],
)
def test_an_answer_about_one_element_is_not_taken_for_those_after_it(step, expected):
    assert transform(step, "<r><a>1<c/></a><a>2<deleted/></a><a>3</a><a>4</a></r>") == expected
