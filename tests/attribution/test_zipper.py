import random
from itertools import count, islice

import pytest

import reactag as rt
from pipelines.primes import primes
from reactag import attribution
from reactag.attribution import attribute, stream, tree
from reactag.errors import Error


def test_the_package_exports_just_these():
    assert attribution.__all__ == ["DataDriven", "DemandDriven", "Node", "attribute", "stream", "tree"]


def test_walking_the_endless_stream_of_primes_gives_the_result_of_the_paper():
    node = stream(primes()).next.next.next.next.previous.next.next.previous
    assert [each.value for each in islice(node.onwards(), 5)] == [11, 13, 17, 19, 23]


def test_an_endless_tree_is_unfolded_only_where_it_is_walked():
    unfolded = []
    root = tree(1, lambda number: unfolded.append(number) or count(10 * number))
    node = root.first_child.next.first_child
    assert (node.value, node.parent.previous.value, node.parent.index, unfolded) == (110, 10, 1, [1, 11])


def test_attributes_reach_all_ways_on_the_elements_that_split_gives():
    @attribute
    def total(node):
        return int(node.value.get("v", 0)) + sum(map(total, node.children))

    @attribute
    def share(node):
        return share(node.parent) * total(node) / total(node.parent) if node.parent else 1

    (element,) = rt.read(b'<r><g><!--c--><a v="1"/><g><a v="3"/></g></g></r>') | rt.split("g")
    assert [share(child) for child in tree(element).children] == [0.25, 0.75]


@pytest.mark.parametrize("way", ["previous", "next"])
def test_a_long_chain_needs_no_stack_and_takes_linear_work(way):
    started = []

    @attribute
    def length(node, step):
        started.append(0)
        return step + (length(getattr(node, way), step) if getattr(node, way) else 0)

    nodes = list(stream(range(20_000)).onwards())
    assert length(nodes[0 if way == "next" else -1], 2) == 40_000
    assert len(started) <= 2 * 20_000


def test_an_exception_from_far_down_a_chain_can_be_caught_on_the_way_up():
    @attribute
    def first_bad(node):
        try:
            return first_bad(node.next) if node.next else 1 / 0
        except ZeroDivisionError:
            if node.index > 5:
                raise
            return node.index

    assert first_bad(stream(range(1000))) == 5


def test_a_cycle_is_reported_with_its_path_and_leaves_nothing_cached():
    @attribute
    def up(node):
        return down(node.first_child)

    @attribute
    def down(node):
        return up(node.parent)

    root = tree([1])
    for _ in range(2):
        with pytest.raises(Error, match=r"cycle: `up` of <node 0: \[1\]> needs `down` .* needs `up`"):
            up(root)


@pytest.mark.parametrize("seed", range(20))
def test_circular_attributes_reach_the_least_fixed_point(seed):
    rng = random.Random(seed)
    size = rng.choice([5, 12, 150])
    edges = [rng.sample(range(size), rng.randrange(3)) for _ in range(size)]
    nodes = tree(edges).children

    @attribute
    def onward(node):
        return frozenset().union(*(reach(nodes[target]) for target in node.value))

    @attribute(circular=frozenset())
    def reach(node):
        return onward(node) | set(node.value)

    for start in rng.sample(range(size), 5):
        expected, todo = set(), list(edges[start])
        while todo:
            todo += set(edges[target := todo.pop()]) - expected
            expected.add(target)
        assert onward(nodes[start]) | set(edges[start]) == reach(nodes[start]) == expected


def test_an_attribute_with_no_fixed_point_is_reported():
    @attribute(circular=0)
    def more(node):
        return more(node) + 1

    with pytest.raises(Error, match="no fixed point"):
        more(tree(None))
