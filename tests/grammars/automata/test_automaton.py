"""Random content models against a naive matcher, and against the definition of one-unambiguity."""

import random
from itertools import count, product

import pytest

from reactag.component.options import Context
from reactag.errors import InputError, SpecError
from reactag.kernel.batch.slicing import sections
from reactag.steps.validate.step import Validate
from tests.grammars.running import batches, stage_of

WORDS = ["".join(word) for size in range(5) for word in product("abc", repeat=size)]


def model(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice("abc") + rng.choice(["", "", "*", "+", "?"])
    parts = [model(rng, depth - 1) for _ in range(rng.choice([1, 2, 2, 3]))]
    return f"({rng.choice(',|').join(parts)}){rng.choice(['', '', '*', '+', '?'])}"


def ends(pattern, word):
    """The naive matcher: how much of the word the pattern's tree can take."""
    kind, *parts = pattern
    if kind == "name":
        return {word[1:]} if word[:1] == parts[0][0] else set()
    if kind == "|":
        return {rest for part in parts for rest in ends(part, word)}
    rests = {word}
    if kind == ",":
        for part in parts:
            rests = {after for rest in rests for after in ends(part, rest)}
        return rests
    found = ends(parts[0], word)
    while kind != "?" and (more := {after for rest in found for after in ends(parts[0], rest)} - found):
        found |= more
    return found if kind == "+" else found | rests


def parsed(tokens, numbers):
    token = tokens.pop(0)
    pattern = ("name", (token, next(numbers)))
    if token == "(":
        parts, separator = [parsed(tokens, numbers)], ","
        while (token := tokens.pop(0)) != ")":
            parts, separator = [*parts, parsed(tokens, numbers)], token
        pattern = (separator, *parts)
    return (tokens.pop(0), pattern) if tokens and tokens[0] in "*+?" else pattern


def glushkov(pattern, follow):
    """Whether it may be empty, and its first and last positions."""
    kind, *parts = pattern
    if kind == "name":
        return False, {parts[0]}, {parts[0]}
    empty, first, last = glushkov(parts[0], follow)
    for position in last if kind in "*+" else ():
        follow.setdefault(position, set()).update(first)
    for other_empty, other_first, other_last in (glushkov(part, follow) for part in parts[1:]):
        if kind == "|":
            empty, first, last = empty or other_empty, first | other_first, last | other_last
            continue
        for position in last:
            follow.setdefault(position, set()).update(other_first)
        first, last = (
            first | other_first if empty else first,
            other_last | last if other_empty else other_last,
        )
        empty = empty and other_empty
    return empty or kind in "*?", first, last


def accepted(stage):
    processor, found = stage.start(), set()
    for word in WORDS:
        try:
            for batch in DOCUMENTS[word]:
                list(processor.feed(batch))
            found.add(word)
        except InputError as error:
            assert "expect" in str(error)
            processor.reset()
    return found


def documents():
    text = "".join(f"<r>{''.join(f'<{letter}/>' for letter in word)}</r>" for word in WORDS)
    found = []
    for section in (section for batch in batches(text) for section in sections(batch)):
        found += [[]] if section.start else []
        found[-1].append(section.events)
    return dict(zip(WORDS, found, strict=True))


DOCUMENTS = documents()


@pytest.mark.parametrize("seed", range(4))
def test_a_grammar_is_accepted_just_if_one_unambiguous_and_then_matches_as_a_naive_matcher_does(seed):
    rng, verdicts = random.Random(seed), []
    for _ in range(60):
        text = model(rng, 3 if seed % 2 else 2)
        pattern, follow = parsed(list(text), count()), {}
        choices = [glushkov(pattern, follow)[1], *follow.values()]
        unambiguous = all(len({letter for letter, _ in each}) == len(each) for each in choices)
        # A differently named attribute keeps alternatives from being factored.
        body = "".join(f"<{c} x{at}?/>" if c in "abc" else c for at, c in enumerate(text.replace(",", " ")))
        try:
            stage = stage_of(f"r ::= <r> {body} </r>")
        except SpecError:
            stage = None
        assert (stage is not None) == unambiguous, text
        verdicts.append(unambiguous)
        if stage:
            assert accepted(stage) == {word for word in WORDS if "" in ends(pattern, word)}, text
    assert 5 < sum(verdicts) < 55


@pytest.mark.parametrize("seed", range(2))
def test_a_dtd_matches_as_a_naive_matcher_does_even_if_it_is_not_deterministic(seed, tmp_path):
    rng = random.Random(seed)
    for _ in range(40):
        text = f"({model(rng, 3)})"
        empty = "".join(f"<!ELEMENT {letter} EMPTY>" for letter in "abc")
        (tmp_path / "r.dtd").write_text(f"<!ELEMENT r {text}>{empty}")
        pattern = parsed(list(text), count())
        stage = Validate(file=tmp_path / "r.dtd").compile(Context())
        assert accepted(stage) == {word for word in WORDS if "" in ends(pattern, word)}, text
