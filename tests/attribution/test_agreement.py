"""Random grammars and documents: all evaluators that accept one give the same output, or the same error."""

import random
from copy import copy
from itertools import count

from reactag.errors import SpecError
from tests.grammars.running import EVERY, LOOKING_RIGHT, outcome, stage_of

RULES = 3


class Maker:
    """Makes a grammar, and with each item a function that makes input for it."""

    def __init__(self, rng):
        self.rng, self.numbers, self.inputs = rng, count(), {}
        self.echoes, self.rightwards = rng.random() < 0.3, rng.choice([0, 0.2, 0.4])
        # Guards and state must not rest on later values, so grammars that have many of each are refused.
        self.state = ["s", "len(log)"] if not self.rightwards or rng.random() < 0.3 else []

    def grammar(self):
        lines = ["state s = 0", "state log = []", "buffer b"]
        lines += [f"top ::= {'copy' * self.echoes} <top> t=r0(1) </top> {self.effect('t.a, t.b, s')}"]
        for rule in range(RULES):
            leaf = f"<leaf{rule} v/> {{ a = int(v); b = p + 1 }}"
            body, make = self.sequence(["p"], 2)
            result = f"{{ a = {self.expression(self.bound, [])}; b = {self.expression(self.bound, [])} }}"
            lines.append(f"r{rule}(p) ::= {leaf}\n    | <node{rule}> {body} </node{rule}> {result}")
            if recursive := self.rng.random() < 0.3:
                given = self.rng.choice(["p", "p + 1"])
                lines.append(f"    | l=r{rule}({given}) <more{rule}/> {{ a = l.a + 1; b = l.b + p }}")
            self.inputs[rule] = make, recursive
        return "\n".join(lines)

    def document(self, rule=0, depth=2):
        make, recursive = self.inputs[rule]
        more = f"<more{rule}/>" * self.rng.randrange(3 if recursive else 1)
        if depth == 0 or self.rng.random() < 0.2:
            return f'<leaf{rule} v="{self.rng.randrange(9)}"/>\n{more}'
        return f"<node{rule}>{make(depth - 1)}</node{rule}>{more}"

    def effect(self, values):
        return f"do {{ out.element('e', ({values})) }}" if self.echoes else f"do {{ emit(({values})) }}"

    def expression(self, left, right):
        def name():
            if right and self.rng.random() < self.rightwards:
                return self.rng.choice(right)
            return self.rng.choice([*left, *left, "2", *self.state])

        shape = self.rng.choice(["{} + {}", "{} + {}", "{} * 3 - {}", "{} % 7 + {}", "{} and 60 // ({} - 3)"])
        return f"({shape.format(name(), name())}) % 1000"

    def sequence(self, outer, depth, after=()):
        kinds = self.rng.choices(
            ["call", "value", "list", "effect", "choice", "guard"], k=self.rng.randint(2, 4)
        )
        kinds = [kind if depth or kind not in ("list", "choice") else "call" for kind in kinds]
        names = [f"x{next(self.numbers)}" for _ in kinds]
        uses = {"call": ["{}.a", "{}.b"], "list": ["sum({})"], "effect": []}
        gives = [
            [use.format(name) for use in uses.get(kind, ["{}"])]
            for kind, name in zip(kinds, names, strict=True)
        ]
        # A value uses only those of lower rank, on either side, so there is no cycle unless through state.
        ranks = self.rng.sample(range(len(kinds)), len(kinds)) if self.rightwards else range(len(kinds))
        texts, makers = [], []
        for index, kind in enumerate(kinds):
            lower = [at for at, rank in enumerate(ranks) if rank < ranks[index] or kind == "effect"]
            left = [*outer, *(use for at in lower if at < index for use in gives[at])]
            right = [*after, *(use for at in lower if at > index for use in gives[at])]
            text, make = self.item(kind, left, right, depth)
            texts.append(text if kind == "effect" else f"{names[index]}={text}")
            makers.append(make)
        self.bound = [*outer, *(use for each in gives for use in each)]
        return " ".join(texts), lambda depth: "".join(make(depth) for make in makers)

    def item(self, kind, left, right, depth):
        rng, tag, value = self.rng, f"t{next(self.numbers)}", self.expression(left, right)
        echo = rng.choice(["", "", "omit ", "copy(b) "]) * self.echoes
        if kind == "call":
            rule = rng.randrange(RULES)
            return (
                f"{echo}<{tag}> r{rule}({value}) </{tag}>",
                lambda depth: f"<{tag}>{self.document(rule, depth)}</{tag}>",
            )
        if kind == "value":
            return f"{{ {value} }}", lambda _: ""
        if kind == "effect":
            changes = [f"do {{ s = {value} }}", f"do {{ log.append({value}) }}", self.effect(value)]
            return rng.choice(
                changes + ["do { out.write(b); b.clear() }"] * (self.echoes and depth == 2)
            ), lambda _: ""
        if kind == "guard":
            test = f"(int(v) + {self.expression(left, []) if self.state else 1}) % 2"
            text = (
                f"(<{tag} v if {{ {test} }}/> {{ int(v) }} | <{tag}> t=TEXT </{tag}> {{ len(t) + {value} }})"
            )
            return text, lambda _: f'<{tag} v="{rng.randrange(9)}"/>'
        body, make = self.sequence(left, depth - 1, right)
        inner = f"{echo}<{tag}> {body} </{tag}> {{ {self.expression(self.bound, right)} }}"
        if kind == "choice":
            return (
                f"({inner} | {{ {value} }})",
                lambda depth: f"<{tag}>{make(depth)}</{tag}>" * rng.randrange(2),
            )
        return f"({inner})*", lambda depth: "".join(
            f"<{tag}>{make(depth)}</{tag}>" for _ in range(rng.randrange(3))
        )


def compare(seed):
    """Gives what the seed turned out to test."""
    maker = Maker(random.Random(seed))
    try:
        stage = stage_of(maker.grammar())
    except SpecError as error:
        assert maker.state, error
        assert "cycle" in error.message or "guard depends" in error.message
        return "refused"
    stages = {name: copy(stage) for name in (LOOKING_RIGHT if stage.grammar.later else EVERY)}
    for name, each in stages.items():
        each.wanted = name
    for _ in range(2):
        xml = f"<top>{maker.document()}</top>"
        results = {name: outcome(stage, xml) for name, stage in stages.items()}
        results["in pieces"] = outcome(stages["auto"], xml, size=7)
        for name, (output, error) in results.items():
            assert (output, str(error)) == (results["zipper"][0], str(results["zipper"][1])), (seed, name)
    return "left to right" if "stack" in stages else "right to left"


def test_all_evaluators_agree_on_values_effects_and_errors():
    tested = [compare(seed) for seed in range(50)]
    assert tested.count("left to right") >= 10
    assert tested.count("right to left") >= 15
