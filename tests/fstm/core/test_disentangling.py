"""The paper's own bounded construction, from the code that compiles rules."""

import pytest

from reactag.fstm.core.disentangling import Link, disentangle
from reactag.fstm.core.labels import END, Shape
from reactag.fstm.core.labels import Same as Read
from reactag.fstm.core.terms import CHILDREN, RESULT, SIBLINGS, THIS, Event, Node, Ref, tree
from reactag.fstm.core.terms import EMPTY as NO_TREES
from reactag.fstm.lowering import over_streams
from reactag.kernel.batch.batch import Kind

BEGIN, FINISH = Read(Kind.OPEN), Read(Kind.CLOSE)


class Identity:
    synthesized, inherited = ("it",), ()

    def start(self):
        return {RESULT: Ref(1, "it")}

    def production(self, node, wanted):
        whole = tree(node.label, Ref(CHILDREN, "it"), Ref(SIBLINGS, "it"))
        return {Ref(THIS, "it"): NO_TREES if node.kind is Shape.EMPTY else whole}


def graph_of(chains):
    return frozenset(Link(chain.head, chain.tail) for chain in chains if chain.tail is not None)


def step(grammar, graph, label):
    return disentangle(list(graph), grammar.production(Node(label, Event()), grammar.synthesized))


@pytest.mark.parametrize(("depth", "states"), [(1, 4), (2, 6), (3, 8)])
def test_identity_has_as_many_states_as_in_the_paper(depth, states):
    grammar = over_streams(Identity(), depth)
    graphs = [graph_of(disentangle([], grammar.start()))]
    for graph in graphs:
        following = (graph_of(step(grammar, graph, label)) for label in (BEGIN, FINISH, Shape.NIL))
        graphs += [each for each in dict.fromkeys(following) if each not in graphs]
    assert len(graphs) == states


def test_the_bounded_identity_gives_each_event_as_it_is_read():
    grammar = over_streams(Identity(), 2)
    chains, registers = disentangle([], grammar.start()), {}
    for label in BEGIN, BEGIN, FINISH, BEGIN, FINISH, FINISH:
        chains = step(grammar, [Link(chain.head, chain.tail) for chain in chains], label)
        registers = {
            chain.head: [
                event
                for piece in chain.pieces
                for event in (registers.get(piece.head, []) if isinstance(piece, Link) else [piece])
            ]
            for chain in chains
        }
        assert registers.pop(RESULT) == [BEGIN if label is BEGIN else END]
