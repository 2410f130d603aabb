"""Tree transformations as one-pass state machines, after Nakano and Nishimura.

    rules, paths, extract, a TreeGrammar
        -> an attribute grammar over trees      templates/, xpath/, frontends/
        -> one over streams of events           core/streams, single_use, composition
        -> states and transitions               core/disentangling, states, emitting; lowering

What is public here is the tree grammar, which `reactag.rules` runs.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reactag.fstm.frontends.tree_grammar import (
        EMPTY,
        Element,
        Same,
        Text,
        TreeGrammar,
        children,
        siblings,
        this,
    )

__all__ = ["EMPTY", "Element", "Same", "Text", "TreeGrammar", "children", "siblings", "this"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from reactag.fstm.frontends import tree_grammar as trees

    return getattr(trees, name)
