"""Paths that pick by a key from what has gone by: look-ups with `current()`, and `preceding-sibling::h[1]`.

Both have the ancestor keep entries. An entry has keys, and what the rest of the path selects from its node.
For a look-up the keys are the node's side of the comparison, and all entries are kept. For a preceding
sibling the key is its position, and only the latest is kept.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import product, takewhile

from reactag.fstm.core.labels import Computed, Constant
from reactag.fstm.core.terms import Term, cat, tree
from reactag.fstm.xpath.analysis import mentions, ordinal
from reactag.fstm.xpath.calls import type_of
from reactag.fstm.xpath.functions import Function
from reactag.fstm.xpath.ir import Compute, Here, Plan, Selection
from reactag.fstm.xpath.production import Focus, Visit
from reactag.fstm.xpath.rewrite import from_context, is_same_everywhere
from reactag.fstm.xpath.upward_paths import unsupported
from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.numerals import number_text, text_number
from reactag.kernel.machine.program import Control, Op, Sort
from reactag.structs import dataclass, replace
from reactag.syntax.paths import Call, Expression, Literal, Path, Step, Union, is_positional
from reactag.syntax.source import Source

_FURTHEST_SIBLING = 8
_POSITION = Here((Op.POSITION,), is_text=False)
_AS_NUMBERS = Function(lambda texts: [number_text(n) for n in map(text_number, texts) if n == n], "l:l")
_PAIRS = Function(lambda lefts, rights: map("\1".join, product(lefts, rights)), "ll:l")


@dataclass(frozen=True)
class Keyed:
    """The part of a path after its ancestor, taken apart at the step that has the key."""

    sort: Sort
    way: tuple[Step, ...]
    """From the ancestor to the entries' nodes."""
    rest: tuple[Step, ...]
    own_keys: Callable[[], Plan]
    """Compiles the keys of an entry."""
    wanted_keys: Callable[[], Plan]
    first_entry: bool = False


@dataclass(frozen=True, eq=False)
class Entry:
    """The form that makes a node an entry."""

    keys: Plan
    rest: Selection
    attributes = None

    def term(self, visit: Visit, focus: Focus) -> Term:
        return cat(
            tree(Computed(Kind.TEXT, 0, visit.formula(self.keys, focus))),
            tree(Constant(Control.KEYS)),
            visit.select(visit, self.rest, focus),
            tree(Constant(Control.END_ENTRY)),
        )


def latest_sibling(steps: Sequence[Step], source: Source) -> Keyed:
    """Take apart a path that starts with `preceding-sibling::name[conditions][n]`."""
    step, *rest = steps
    conditions = tuple(takewhile(lambda each: not is_positional(each), step.predicates))
    position, *after = step.predicates[len(conditions) :] or (Literal(0.0),)
    place = ordinal(position)
    if place is None or place > _FURTHEST_SIBLING or any(map(is_positional, after)):
        raise unsupported(step, source)
    if place > 1:
        rest.insert(0, replace(step, predicates=(*conditions, Literal(place - 1.0), *after)))
    elif after:
        rest.insert(0, Step("self", "node", None, tuple(after), step.at))
    way = replace(step, axis="child", predicates=conditions)
    return Keyed(
        Sort.LATEST, (way,), tuple(rest), lambda: Compute(((Op.TO_STRING,),), (_POSITION,)), lambda: _POSITION
    )


def look_up(steps: Sequence[Step], source: Source, plan: Callable[[Expression, str], Plan]) -> Keyed | None:
    """Take apart a path that compares a key with `current()`. Return None if no step calls that."""
    index = next((at for at, step in enumerate(steps) if mentions(Union((Path((step,)),)), "current")), None)
    if index is None:
        return None
    step = steps[index]
    first_entry = index == 0 and step.axis == "child" and ordinal(step.predicates[-1]) == 1
    kept: list[Expression] = []
    pairs: list[tuple[Expression, Expression]] = []
    for predicate in step.predicates[: -1 if first_entry else None]:
        is_keyed = mentions(predicate, "current")
        for condition in _conjuncts(predicate) if is_keyed else (predicate,):
            pair = _key_and_value(condition, source)
            is_loose = mentions(condition, "current") and not pair
            if is_loose or (is_positional(predicate) and (pairs or is_keyed)) or step.axis.endswith("self"):
                message = "outside the record, `current()` can only be compared with a key, by `=`"
                hint = (
                    "write it as in `/feed/unit[@id = current()/@unit]/name`; the `sql` step does other joins"
                )
                raise source.error(condition.at, message, hint)
            pairs += [pair] if pair else []
            kept += [] if pair else [Call("boolean", (condition,)) if is_keyed else condition]

    def keys(side: int) -> Plan:
        plans = []
        for pair in pairs:
            texts = plan(pair[side], "l")
            is_numeric = any(type_of(each, source) == "n" for each in pair)
            plans.append(Compute(_AS_NUMBERS.code, (texts,)) if is_numeric else texts)
        return reduce(lambda left, right: Compute(_PAIRS.code, (left, right)), plans)

    way = (*steps[:index], replace(step, predicates=tuple(kept)))
    return Keyed(Sort.INDEX, way, tuple(steps[index + 1 :]), lambda: keys(0), lambda: keys(1), first_entry)


def _conjuncts(condition: Expression) -> Iterator[Expression]:
    if isinstance(condition, Call) and condition.name == "and":
        for each in condition.arguments:
            yield from _conjuncts(each)
    else:
        yield condition


def _key_and_value(condition: Expression, source: Source) -> tuple[Expression, Expression] | None:
    """Return the sides of `key = value`, if only the value calls `current()`, and needs no other context."""
    if isinstance(condition, Call) and condition.name == "=":
        for key, value in condition.arguments, condition.arguments[::-1]:
            is_value = mentions(value, "current") and is_same_everywhere(value)
            if (
                is_value
                and not mentions(key, "current")
                and "b" not in type_of(key, source) + type_of(value, source)
            ):
                return key, from_context(value)
    return None
