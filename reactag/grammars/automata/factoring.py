"""Left factoring (Sarasa and Sierra, 5.3): alternatives that begin with identical items share them.

`a=x p | b=x q` becomes `t=x (a={t} p | b={t} q)`, so every binding and value keeps its meaning.
"""

import ast

from reactag.structs import replace
from reactag.syntax import grammar_tree as tree
from reactag.syntax.source import Source


def factor(item: tree.Item, source: Source) -> tree.Item:
    match item:
        case tree.Choice(alternatives):
            return _factor_choice([_items(each) for each in alternatives], item.at, source)
        case tree.Sequence(items):
            return replace(item, items=tuple(factor(each, source) for each in items))
        case tree.Element():
            return replace(item, content=factor(item.content, source))
        case tree.Repeat() | tree.Binding() | tree.Echo():
            return replace(item, item=factor(item.item, source))
    return item


def _factor_choice(alternatives: list[tuple[tree.Item, ...]], at: int, source: Source) -> tree.Item:
    groups: dict[tree.Item | None, list[tuple[tree.Item, ...]]] = {}
    for items in alternatives:
        head = next((each for each in items if not _is_alias(each)), None)
        groups.setdefault(head and _unbound(head), []).append(items)
    merged: list[tree.Item] = []
    for head, group in groups.items():
        if head is None or len(group) == 1:
            merged += (
                factor(tree.Sequence(items, at=items[0].at if items else at), source) for items in group
            )
        else:
            merged.append(_share(head, group, source))
    return merged[0] if len(merged) == 1 else tree.Choice(tuple(merged), at=at)


def _share(head: tree.Item, group: list[tuple[tree.Item, ...]], source: Source) -> tree.Item:
    name = f"{head.at}"  # no user can write a name that starts with a digit
    shared = tree.Value(tree.Code(name, ast.Name(name, ast.Load(), lineno=0), at=head.at), at=head.at)
    rests, bare = [], []
    for items in group:
        index = next(index for index, each in enumerate(items) if not _is_alias(each))
        alias = () if isinstance(head, tree.Effect) else (_rebound(items[index], shared),)
        rests.append((*items[:index], *alias, *items[index + 1 :]))
        if not any(map(tree.reads_input, items[index + 1 :])):
            bare.append(items[index])
    if len(bare) > 1 and getattr(head, "guard", None) is None:
        message = f"this alternative takes the same input as the one on line {source.line(bare[0].at)}"
        raise source.error(bare[1].at, message, "remove one, or tell them apart with a guard in a start tag")
    # A binding that the head's own code uses must come before it; it is then the same in each alternative.
    aliases = _leading_aliases(group)
    first = factor(head, source)
    first = first if isinstance(head, tree.Effect) else tree.Binding((name,), False, first, at=head.at)
    return tree.Sequence((*aliases, first, _factor_choice(rests, head.at, source)), at=head.at)


def _leading_aliases(group: list[tuple[tree.Item, ...]]) -> list[tree.Item]:
    aliases = []
    for each in group[0]:
        if not _is_alias(each):
            break
        if all(each in items for items in group):
            aliases.append(each)
    return aliases


def _items(item: tree.Item) -> tuple[tree.Item, ...]:
    if isinstance(item, tree.Sequence):
        return tuple(each for part in item.items for each in _items(part))
    return (item,)


def _unbound(item: tree.Item) -> tree.Item:
    return _unbound(item.item) if isinstance(item, tree.Binding) else item


def _rebound(item: tree.Item, value: tree.Item) -> tree.Item:
    return replace(item, item=_rebound(item.item, value)) if isinstance(item, tree.Binding) else value


def _is_alias(item: tree.Item) -> bool:
    core = _unbound(item)
    return isinstance(core, tree.Value) and core.code.text.isdigit() and isinstance(core.code.tree, ast.Name)
