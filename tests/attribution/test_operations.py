import weakref

import pytest

from pipelines.expressions import evaluate
from reactag.attribution import DataDriven, DemandDriven
from reactag.errors import Error

either = pytest.mark.parametrize("strategy", [DataDriven, DemandDriven])


def derived(operations, function, *inputs):
    instance = operations.context("x").x
    operations.dependency(instance, *inputs)
    operations.instrument(instance, function)
    return instance


@either
def test_the_sentence_of_the_paper_is_sixteen_from_the_bottom_up(strategy):
    assert evaluate("x+y+5 where x=5,y=6", strategy()) == 16


@pytest.mark.parametrize(("strategy", "early"), [(DataDriven, [1, 1]), (DemandDriven, [])])
def test_one_strategy_computes_as_soon_as_it_can_and_the_other_only_when_asked(strategy, early):
    operations, seen = strategy(), []
    source = operations.context("x").x
    asked, _ = (derived(operations, seen.append, source) for _ in range(2))
    assert seen == []
    operations.set(source, 1)
    assert seen == early
    operations.value(asked), operations.value(asked)
    assert seen == (early or [1])


@either
def test_a_long_chain_needs_no_stack_and_each_link_is_computed_once(strategy):
    operations, calls = strategy(), []
    last = first = operations.context("x").x
    for _ in range(50_000):
        last = derived(operations, lambda a, b: calls.append(0) or max(a, b) + 1, last, last)
    operations.set(first, 0)
    assert operations.value(last) == len(calls) == 50_000


@either
def test_a_value_lets_go_of_what_it_was_computed_from(strategy):
    operations = strategy()
    source = derived(operations, set)
    result, spent = derived(operations, len, source), weakref.ref(operations.value(source))
    del source
    assert (operations.value(result), spent()) == (0, None)


@either
def test_an_exception_is_raised_only_where_its_value_is_asked_for(strategy):
    operations = strategy()
    spoiled = derived(operations, str, derived(operations, lambda: 1 / 0))
    with pytest.raises(ZeroDivisionError):
        operations.value(spoiled)


@either
def test_a_cycle_or_a_missing_value_is_reported(strategy):
    operations = strategy()
    node = operations.context("a", "unset")
    operations.dependency(node.a, derived(operations, abs, node.a))
    operations.instrument(node.a, abs)
    for instance in node.a, node.unset:
        with pytest.raises(Error, match="depends on itself, or on an instance that has no function"):
            operations.value(instance)
    with pytest.raises(Error, match="already"):
        operations.set(node.a, 1)
