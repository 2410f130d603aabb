"""Compares random programs with their oracles: `python -m tests.differential.campaign [--cases N]`.

A seed gives one program, a choice of the compiler's shortcuts, and many documents. A case is one program on
one document, and is counted only if its result was compared. To add a kind of program, add its class to
`KINDS`. It is made from `(random, has_namespaces, leaves)`, and has a `flow` with no source or sink,
`expected(document)`, `understood(output)`, and a `__str__` to repeat it by.
"""

import argparse
import json
import random
import sys
from collections import Counter
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import reactag as rt
from reactag import log
from reactag.fstm.core.peephole import Shortcuts
from reactag.kernel.machine.program import Op
from reactag.parallel.options import Scaling
from tests.differential.chains import Chain
from tests.differential.documents import NAMESPACES, document
from tests.differential.records import Records

KINDS = {"extract": Records, "rules": Chain}

_NEVER = 1_000_000
SWITCHES = {
    "no runs or leaves": lambda: patch.object(
        Shortcuts, "opening", lambda self, state, symbol, code, has_answers: code
    ),
    "every attribute": lambda: patch.object(Shortcuts, "ending", _plain_ending),
    "every name": lambda: patch("reactag.fstm.lowering.Transducer._heeded", _all_tests),
    "no projection": lambda: patch("reactag.fstm.frontends.records.projection_of", lambda *_: None),
    "no fusion": lambda: patch("reactag.steps.transform.rules.can_lead", lambda rules: False),
    "no groups": lambda: patch("reactag.fstm.xpath.grammar._FEWEST_IN_GROUP", _NEVER),
    "small groups": lambda: patch("reactag.fstm.xpath.grammar._FEWEST_IN_GROUP", 2),
    "no switches": lambda: patch("reactag.fstm.xpath.grammar._FEWEST_IN_SWITCH", _NEVER),
    "guards": lambda: patch("reactag.fstm.templates.compile._MOST_WITHOUT_GUARDS", 0),
    "no early endings": lambda: patch("reactag.fstm.templates.compile._EARLY_ENDINGS", 0),
    "siblings on trees": lambda: patch("reactag.fstm.xpath.routing.Router._streams", lambda *_: False),
}


def _all_tests(self, state, kind):
    return frozenset(self.tests)


def _plain_ending(self, kind, target):
    return Op.NEXT_IN_TAG if kind.name in ("OPEN", "ATTRIBUTE") and target else Op.NEXT, target


class Difference(AssertionError):
    pass


def try_seed(seed, kind, documents, tally, *, workers_in=25):
    """Raise `Difference` at the first wrong result, or at a refusal of what stays inside its record."""
    chance = random.Random(f"{kind} {seed}")
    has_namespaces, leaves = chance.random() < 0.3, chance.random() < 0.2
    switches = [name for name in SWITCHES if chance.random() < 0.15]
    program = KINDS[kind](chance, has_namespaces, leaves)

    def fail(what, text=""):
        raise Difference(f"--kind {kind} --seed {seed} {switches}\n{program}\n{text}\n{what}") from None

    def compare(text, run, way):
        if (expected := program.expected(text)) is None:
            tally["not compared: no document between steps"] += 1
            return
        try:
            found = program.understood(run(text.encode()))
        except rt.Error as error:
            if way == "with workers" and "`root:`" in str(error):
                tally["not compared: a file needs one root"] += 1
                return
            if leaves and "turns up only after" in str(error):
                tally["not compared: a value came late"] += 1
                return
            fail(error, text)
        if found != expected:
            fail(f"found    {found}\nexpected {expected}", text)
        tally.update(["cases", f"of {kind}", way, *(f"with {name}" for name in switches)])

    with ExitStack() as stack:
        stack.enter_context(log.captured())
        for name in switches:
            stack.enter_context(SWITCHES[name]())
        flow = program.flow.with_options(namespaces=NAMESPACES)
        try:
            compiled = flow.compile()
        except rt.SpecError as error:
            if not leaves:
                fail(error)
            tally["programs refused, which leave their record"] += 1
            return
        tally["programs"] += 1
        for number in range(documents):
            text = document(chance, has_namespaces)
            if number % 5:
                compare(text, compiled, "whole")
            else:
                compare(text, lambda data: _in_pieces(compiled, data, chance), "in pieces")
        if seed % workers_in == 0:
            compare(
                document(chance, has_namespaces, 40),
                lambda data: _with_workers(flow, kind, data),
                "with workers",
            )


def _in_pieces(compiled, data, chance):
    parser, at = compiled.parser(), 0
    result = parser.feed(b"")
    while at < len(data):
        size = chance.randint(1, 30)
        result, at = result + parser.feed(data[at : at + size]), at + size
    return result + parser.close()


def _with_workers(flow, kind, data):
    with (
        TemporaryDirectory() as folder,
        patch("reactag.api.flow.Scaling", lambda **_: Scaling(workers=2, block_size=256)),
    ):
        source, target = Path(folder, "in.xml"), Path(folder, "out.jsonl" if kind == "extract" else "out.xml")
        source.write_bytes(data)
        (rt.read(source) | flow | rt.write(target)).run_sync()
        written = target.read_bytes()
    return list(map(json.loads, written.splitlines())) if kind == "extract" else written


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200_000)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--kind", choices=KINDS, action="append")
    parser.add_argument("--documents", type=int, default=100, help="for each program")
    parser.add_argument("--differences", type=int, default=1, help="how many to show before it stops")
    options, tally = parser.parse_args(), Counter()
    for seed in count(options.seed):
        for kind in options.kind or KINDS:
            try:
                try_seed(seed, kind, options.documents, tally)
            except Difference as difference:
                tally["differences"] += 1
                print(difference, end="\n\n", flush=True)
        if tally["cases"] >= options.cases or tally["differences"] >= options.differences:
            break
    print(f"seeds {options.seed} to {seed}, differences: {tally['differences']}")
    print("\n".join(f"{number:>9,}  {name}" for name, number in sorted(tally.items())))
    return 1 if tally["differences"] else 0


if __name__ == "__main__":
    sys.exit(main())
