"""Turns each piece of Python in a rule into a step, by resolving the names that it uses."""

import ast
from collections.abc import Mapping, Set
from difflib import get_close_matches

from reactag.errors import SpecError
from reactag.grammars.resolve import code as python
from reactag.grammars.resolve import equations as eq
from reactag.grammars.resolve.functions import Piece
from reactag.grammars.resolve.scope import WHOLE, Scope, Value
from reactag.grammars.resolve.slots import Slots
from reactag.structs import dataclass, field
from reactag.syntax import grammar_tree as tree

_RECORD_METHODS = frozenset({*dir(list), "keys"})
_OUTPUT_METHODS = ("start", "text", "end", "element", "write")


@dataclass
class Expressions:
    grammar: tree.Grammar
    known: python.Globals
    slots: Slots
    delayed: Set[int]
    """The places of code that reads state and also a later value. The state is copied first, on its own."""
    pieces: list[Piece] = field(default_factory=list)
    outputs: dict[str, int] = field(default_factory=dict)
    """Where `emit` and `out` are first used."""
    doubts: list[SpecError] = field(default_factory=list)
    """Errors that count only if the shapes have settled."""

    def value(
        self,
        code: tree.Code,
        scope: Scope,
        nodes: list[eq.Node],
        site: eq.Site,
        *,
        own: bool = False,
        beside: Mapping[str, Value] | None = None,
    ) -> Value:
        """Resolves the code of a value.

        `beside` holds the named attributes to its left, in the same braces.
        """
        if isinstance(code.tree, ast.Name):  # a mere name keeps its named attributes apart
            found = (beside or {}).get(code.tree.id) or self._find(code.tree.id, code, scope, own)
            if found:
                return found
        piece = self._resolve(code, scope, own, beside or {})
        if piece.state and site.at in self.delayed:
            for name in sorted(piece.state):
                nodes.append(step := eq.Compute(self.slots.new(), f"_rt_copy({name})", (), site, True))
                piece.inputs[name, None] = step.target
            piece.state = frozenset()
        target = self.slots.new()
        nodes.append(eq.Compute(target, *self._call(piece), site, bool(piece.state)))
        return Value({WHOLE: target})

    def guard(self, code: tree.Code, scope: Scope, site: eq.Site) -> eq.Guard:
        piece = self._resolve(code, scope, False, {})
        return eq.Guard(*self._call(piece), site, bool(piece.state), code.text)

    def effect(self, code: tree.Code, scope: Scope, site: eq.Site) -> eq.Effect:
        piece, own = self._resolve(code, scope, False, {}), python.assigned(code.tree)
        increased = {
            getattr(node.target, "id", "") for node in ast.walk(code.tree) if isinstance(node, ast.AugAssign)
        }
        names = (node for node in ast.walk(code.tree) if isinstance(node, ast.Name))
        stores = [node.id for node in names if isinstance(node.ctx, ast.Store)]
        for name in sorted(own - python.declared_global(code.tree)):
            bound = isinstance(scope.bound.get(name), Value)
            if name in self.grammar.buffers:
                raise self._error(name, code, f"`{name}` is a buffer", f"empty it with `{name}.clear()`")
            if name in self.known.state and bound:
                message = f"`{name}` is both a binding of this rule and a state variable"
                raise self._error(name, code, message, "give one of them another name")
            if name in increased and name not in self.known.state and stores.count(name) == 1:
                message = f"an effect cannot change `{name}`, which is not a state variable"
                raise self._error(name, code, message, f"declare it: `state {name} = 0`")
            if bound:
                piece.inputs[name, None] = scope.bound[name].whole  # type: ignore[union-attr]
        piece.state |= own & self.known.state
        return eq.Effect(*self._call(piece), site)

    def _call(self, piece: Piece) -> tuple[str, tuple[eq.Slot, ...]]:
        self.pieces.append(piece)
        holes = ", ".join(f"{{{index}}}" for index in range(len(piece.inputs)))
        return f"_rt_code{len(self.pieces) - 1}({holes})", tuple(piece.inputs.values())

    def _resolve(self, code: tree.Code, scope: Scope, own: bool, beside: Mapping[str, Value]) -> Piece:
        piece, local = Piece(code), python.assigned(code.tree)
        for name, attribute in dict.fromkeys(python.uses(code.tree).values()):
            if name in local:
                continue
            if value := beside.get(name) or self._find(name, code, scope, own):
                self._check_attribute(name, attribute, value, code)
                part = attribute if attribute in value.slots else None
                piece.inputs[name, part] = value.slots[part or WHOLE]
            elif name in self.known.state:
                self._check_method(name, attribute, code)
                piece.state |= {name}
            elif name in self.known.names:
                self._check_method(name, attribute, code)
                self._note_reach(name, code)
            else:
                near = get_close_matches(name, [*scope.bound, *self.known.state, *self.known.names], 1, 0.75)
                hint = f"did you mean `{near[0]}`?" if near else f"bind it (`{name}=item`), or pass it in"
                raise self._error(
                    name, code, f"`{name}` is not bound in this rule, nor known to Python", hint
                )
        return piece

    def _find(self, name: str, code: tree.Code, scope: Scope, own: bool) -> Value | None:
        if name not in scope.bound and name in self.known.state:
            return None
        at = python.place_of(name, code, self.grammar.source)
        found = scope.left(name, at) or scope.right(name, at, own=own)
        return found if found or name in self.known.names else scope.right(name, at, own=True)

    def _check_attribute(self, name: str, attribute: str | None, value: Value, code: tree.Code) -> None:
        named = [each for each in value.slots if each]
        if attribute and named and not value.plain and attribute not in {*named, *_RECORD_METHODS}:
            hint = "it has " + ", ".join(f"`{each}`" for each in named)
            self.doubts.append(self._error(name, code, f"`{name}` has no attribute `{attribute}`", hint))

    def _check_method(self, name: str, method: str | None, code: tree.Code) -> None:
        is_output = name == "out" and name in self.known.reaches.get(name, ())
        if method and (is_output or name in self.grammar.buffers):
            methods = _OUTPUT_METHODS if is_output else (*_OUTPUT_METHODS, "clear")
            if method not in methods:
                hint = "it has " + ", ".join(f"`{each}`" for each in methods)
                raise self._error(name, code, f"`{name}` has no method `{method}`", hint)

    def _note_reach(self, name: str, code: tree.Code) -> None:
        for reached in sorted(self.known.reaches.get(name, ())):
            if isinstance(code.tree, ast.expr):
                through = "" if reached == name else f", through `{name}`"
                hint = "use `do { }`" if reached in python.OUTPUTS else f"pass `{reached}` as an argument"
                raise self._error(name, code, f"only an effect may use `{reached}`{through}", hint)
            if reached in python.OUTPUTS:
                self.outputs.setdefault(reached, python.place_of(name, code, self.grammar.source))

    def _error(self, name: str, code: tree.Code, message: str, hint: str) -> SpecError:
        return self.grammar.source.error(python.place_of(name, code, self.grammar.source), message, hint)
