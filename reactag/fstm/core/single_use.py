"""Brings a tree grammar within the single-use requirement, which composition needs.

A value that is used more than once is computed once, into a register that passes it to each use.
"""

from collections import Counter
from collections.abc import Collection

from reactag.fstm.core.labels import Replay
from reactag.fstm.core.registers import Fresh
from reactag.fstm.core.terms import Attribute, Equations, Grammar, Make, Node, Root, Term, refs_in, tree
from reactag.kernel.machine.program import Sort
from reactag.structs import dataclass


@dataclass(frozen=True)
class SingleUse:
    grammar: Grammar

    @property
    def inherited(self) -> Collection[Attribute]:
        return self.grammar.inherited

    @property
    def synthesized(self) -> Collection[Attribute]:
        return self.grammar.synthesized

    def start(self) -> Equations:
        return self.grammar.start()

    def production(self, node: Node, wanted: Collection[Attribute]) -> Equations:
        rules = self.grammar.production(node, wanted)
        uses = Counter(ref for term in rules.values() for ref in refs_in(term))
        tees = {ref: Fresh(Sort.TEE) for ref, count in uses.items() if count > 1}
        if not tees:
            return rules

        def shared(term: Term) -> Term:
            if isinstance(term, Make):
                return Make(term.label, tuple(map(shared, term.parts)))
            return tree(Replay(tees[term], waits=True)) if term in tees else term

        equations: Equations = {target: shared(term) for target, term in rules.items()}
        return equations | {Root(tee): ref for ref, tee in tees.items()}
