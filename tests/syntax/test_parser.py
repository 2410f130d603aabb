"""Lark's own parser is the oracle for the one that runs its tables."""

import os
import random
from importlib.resources import files

import lark
import pytest

from reactag.errors import SpecError
from reactag.syntax import tables
from reactag.syntax.parser import Tree, parse
from reactag.syntax.source import Source

CASES = 1500 * int(os.environ.get("REACTAG_FUZZ", 1))
SAMPLES = {
    "xpath": [
        "a / b [ @ c = 'x' and not( d ) ] // * | .. / e:f",
        "count( ( a | b ) [ 1 ] / text( ) ) div 2 - - 1.5 * $v",
        "ancestor:: div [ or or mod < 3 ] in mode",
        "concat( / , \"é\" , . , processing-instruction( 'p' ) )",
    ],
    "rules": [
        'namespace p="u" \n a => <b  c="{@d}" {@*} > x {e} <f /> </b> \n',
        "a|b => () \n #note \n c => <!--c--> <?p?> \n\t <![CDATA[x]]> {{ \n",
    ],
}


def plain(tree):
    if isinstance(tree, Tree | lark.Tree):
        return str(tree.data), [plain(child) for child in tree.children]
    return tree.type, str(tree), tree.start_pos, tree.end_pos


def mutated(chance, samples):
    words, others = chance.choice(samples).split(" "), " ".join(samples).split(" ")
    for _ in range(chance.randrange(3)):
        at = chance.randrange(len(words))
        words[at : at + chance.randrange(3)] = chance.sample(others, chance.randrange(2))
    return "".join(word + chance.choice(["", " ", " "]) * ("\n" not in word) for word in words)


@pytest.mark.parametrize("language", SAMPLES)
def test_trees_and_the_places_of_errors_are_larks(language):
    oracle = lark.Lark(files("reactag.syntax").joinpath(f"{language}.lark").read_text(), parser="lalr")
    chance, accepted = random.Random(1), 0
    for _ in range(CASES):
        text = f"xx{mutated(chance, SAMPLES[language])}yy"
        end = len(text) - 2
        try:
            expected = plain(oracle.parse(lark.TextSlice(text, 2, end)))
            accepted += 1
        except lark.UnexpectedInput as error:
            is_cut_short = getattr(error, "token", None) is not None and error.token.type == "$END"
            expected = Source(text).error(end if is_cut_short else error.pos_in_stream, "")
            expected = expected.line, expected.column
        try:
            found = plain(parse(language, Source(text), 2, end, {}))
        except SpecError as error:
            found = error.line, error.column
        assert found == expected, text
    assert CASES / 10 < accepted < CASES * 9 / 10


def test_tables_are_built_again_when_their_grammar_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_FOLDER", str(tmp_path))
    for word in ("a", "b", "b"):
        (tmp_path / "tiny.lark").write_text(f'start: "{word}"')
        states, _, first, _, _ = tables.tables_of.__wrapped__("tiny")
        assert states[first][0] == ((word.upper(), word, False),)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["tiny.lark", "tiny.tables"]
