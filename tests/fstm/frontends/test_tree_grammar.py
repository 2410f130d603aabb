import pickle
import random
from dataclasses import replace

import pytest

import reactag as rt
from reactag.errors import InputError, SpecError
from reactag.fstm import EMPTY, Element, Same, Text, TreeGrammar, children, siblings, this
from tests.fstm import random_rules
from tests.fstm.harness import stages, transform

REVERSAL = TreeGrammar(
    result=children.reversed,
    start={children.before: EMPTY},
    nodes={
        "node()": {
            this.reversed: siblings.reversed,
            children.before: EMPTY,
            siblings.before: Same(children.reversed, this.before),
        }
    },
    empty={this.reversed: this.before},
)
DROP_B_UNDER_A = TreeGrammar(
    result=children.val,
    nodes={
        "a": {this.val: Same(children.elim, siblings.val), this.elim: Same(children.elim, siblings.elim)},
        "b": {this.val: Same(children.val, siblings.val), this.elim: siblings.elim},
        "node()": {this.val: Same(children.val, siblings.val), this.elim: Same(children.val, siblings.elim)},
    },
    empty={this.val: EMPTY, this.elim: EMPTY},
)
FLATTENING = TreeGrammar(
    result=Element("all", children.flat),
    start={children.after: EMPTY},
    nodes={
        "node()": {
            this.flat: Same(EMPTY, children.flat),
            children.after: siblings.flat,
            siblings.after: this.after,
        }
    },
    empty={this.flat: this.after},
)
BREADCRUMBS = TreeGrammar(
    result=children.out,
    start={children.path: EMPTY},
    nodes={
        "*": {
            this.out: Same(Element("at", this.path, children.out), siblings.out),
            children.path: Text("/", this.path),
            siblings.path: this.path,
        },
        "node()": {this.out: siblings.out, children.path: EMPTY, siblings.path: this.path},
    },
    empty={this.out: EMPTY},
)


@pytest.mark.parametrize(
    ("grammar", "rules"),
    [
        (REVERSAL, "* => <*>{reverse(node())}</*>"),
        (DROP_B_UNDER_A, "a/b => ()"),
        (FLATTENING, "/ => <all>{.//node()}</all>\n* => <*/>"),
        (BREADCRUMBS, "* => <*><at>{substring('/////', 1, count(ancestor::*))}</at>{*}</*>"),
    ],
    ids=[
        "reversal",
        "drop b under a",
        "a value passed from siblings to children",
        "an inherited value used often",
    ],
)
def test_a_tree_grammar_gives_what_the_rules_for_it_give(grammar, rules):
    chance = random.Random(3)
    for _ in range(25):
        document = random_rules.document(chance)
        assert transform(rt.rules(grammar), document, chance) == transform(rules, document)


def test_a_production_may_be_chosen_by_content_and_an_unused_value_is_dropped():
    last_with_k = TreeGrammar(
        result=children.out,
        start={children.best: EMPTY},
        nodes={
            "r": {this.out: Same(children.out), children.best: Text("none"), siblings.best: EMPTY},
            "*[k]": {this.out: siblings.out, children.best: EMPTY, siblings.best: Same(children.out)},
            "*": {this.out: siblings.out, children.best: EMPTY, siblings.best: this.best},
        },
        empty={this.out: this.best},
    )
    assert transform(rt.rules(last_with_k), '<r><a><k/></a><b n="1"><k/></b><c/></r>') == '<r><b n="1"/></r>'
    assert transform(rt.rules(last_with_k), "<r><c/></r>") == "<r>none</r>"
    with pytest.raises(InputError, match=r"line 2.*no production for this text"):
        transform(rt.rules(last_with_k), "<r><c\n/>x</r>")


def changed(**rules):
    targets = {"out": this.reversed, "down": children.before, "on": siblings.before}
    return replace(
        REVERSAL, nodes={"*": REVERSAL.nodes["node()"] | {targets[key]: rules[key] for key in rules}}
    )


@pytest.mark.parametrize(
    ("grammar", "words"),
    [
        (changed(down=children.reversed), "circular: children"),
        (changed(down=siblings.reversed), "circular"),
        (changed(out=siblings.revesed), "cannot use siblings.revesed"),
        (changed(out="x"), "'x' is not a value"),
        (changed(out=Element("a b")), "not a name"),
        (changed(out=Text("\0")), "U\\+0000"),
        (replace(REVERSAL, nodes={"*": {this.reversed: EMPTY}}), "does not define children.before"),
        (replace(REVERSAL, nodes={"a/b": REVERSAL.nodes["node()"]}), "by one step"),
        (replace(REVERSAL, empty={this.reversed: Same()}), "no node for Same"),
    ],
)
def test_a_faulty_tree_grammar_is_refused(grammar, words):
    with pytest.raises(SpecError, match=words):
        stages(rt.rules(grammar))


def test_a_tree_grammar_can_be_sent_to_another_process():
    assert transform(pickle.loads(pickle.dumps(rt.rules(REVERSAL))), "<a><b/><c/></a>") == "<a><c/><b/></a>"
