"""The `rules` step, and the one-line rules `drop`, `keep`, `unwrap` and `rename`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

from reactag import log
from reactag.component.declaration import Field, WithJsonSchema
from reactag.component.options import Context, Step, checked_by
from reactag.component.stage import Explanation, Processor, Stage, Transform
from reactag.fstm.core.terms import Transformation
from reactag.fstm.frontends import one_liners as sugar
from reactag.fstm.lowering import Transducer
from reactag.fstm.templates.compile import compile_rules, modes_in
from reactag.fstm.templates.fusion import can_follow, can_lead, fused
from reactag.kernel.batch.batch import Batch, Gap
from reactag.limits import Limits
from reactag.steps.shared.machine import MachineProcessor
from reactag.structs import dataclass, field
from reactag.syntax.rules import Rule, parse_rules

_MOST_FUSED = 12
"""The time to build a fused transition grows with the square of the number of steps."""


def _specification(value: object) -> object:
    if not isinstance(value, str | Path):
        from reactag.fstm.frontends.tree_grammar import TreeGrammar

        if not isinstance(value, TreeGrammar):
            raise ValueError("should be a path")
    return value


class Rules(Step):
    """Transforms events by rules, compiled to a one-pass machine."""

    name = "rules"
    takes = "events"
    gives = "events"

    file: Annotated[Any, checked_by(_specification), WithJsonSchema({"type": "string"})] = Field(
        default=None,
        kw_only=False,
        description="A `.rules` file; in Python, also a `reactag.fstm.TreeGrammar`.",
    )
    text: str | None = Field(default=None, description="The rules themselves, in place of a file.")

    def compile(self, context: Context) -> Stage:
        if self.text is None and not isinstance(self.file, str | Path | None):
            from reactag.fstm.frontends.tree_compiler import compile_tree_grammar

            return Transformer(compile_tree_grammar(self.file, context.namespaces), None, context.limits)
        rules = parse_rules(context.source(self.file, self.text), context.namespaces)
        for mode in sorted(set(modes_in(rules)) - {rule.mode for rule in rules if rule.mode}):
            log.warning(f"no rule is `in {mode}`, so that mode only copies")
        return Transformer.of(rules, context)


class Drop(Step):
    """Leaves out what matches, with all that is in it."""

    name = "drop"
    takes = "events"
    gives = "events"
    is_pure = True

    pattern: str | list[str] = Field(kw_only=False, description="A pattern, or a list of them.")

    def compile(self, context: Context) -> Stage:
        return Transformer.of(sugar.drop(_each(self.pattern), context.namespaces), context)


class Keep(Step):
    """Keeps what matches, whole, inside its ancestors, and leaves out all else. The root always stays."""

    name = "keep"
    takes = "events"
    gives = "events"
    is_pure = True

    pattern: str | list[str] = Field(kw_only=False, description="A pattern, or a list of them.")

    def compile(self, context: Context) -> Stage:
        return Transformer.of(sugar.keep(_each(self.pattern), context.namespaces), context)


class Unwrap(Step):
    """Replaces each element that matches by its content."""

    name = "unwrap"
    takes = "events"
    gives = "events"
    is_pure = True

    pattern: str | list[str] = Field(kw_only=False, description="A pattern, or a list of them.")

    def compile(self, context: Context) -> Stage:
        return Transformer.of(sugar.unwrap(_each(self.pattern), context.namespaces), context)


class Rename(Step):
    """Renames elements or attributes. They keep their namespace, unless either side has a prefix."""

    name = "rename"
    takes = "events"
    gives = "events"
    is_pure = True

    names: dict[str, str] = Field(kw_only=False, description="The new name for each pattern.")

    def compile(self, context: Context) -> Stage:
        return Transformer.of(sugar.rename(self.names, context.namespaces), context)


def _each(patterns: str | list[str]) -> list[str]:
    return [patterns] if isinstance(patterns, str) else patterns


@dataclass
class Transformer(Transform):
    transformation: Transformation
    stages: tuple[Sequence[Rule], ...] | None
    """The sets of rules that are fused in it; None for a tree grammar."""
    limits: Limits

    _fused: "tuple[Transformer, Transformer] | None" = field(default=None, init=False, repr=False)
    """The last stage that it was fused with, and the result, whose states a repeated run can use again."""

    is_native = is_brief = True

    def __post_init__(self) -> None:
        self.reads_offsets = self.transformation.identifies

    @classmethod
    def of(cls, rules: Sequence[Rule], context: Context) -> "Transformer":
        return cls(compile_rules(rules), (rules,), context.limits)

    def explain(self) -> Explanation:
        if self.stages is None:
            holds = "its inherited attributes, and what comes after them, at the latest until the root ends"
            return Explanation(memory="document", holds=holds, state="its attributes")
        from reactag.fstm.templates.memory import holds_of, if_root, state_of, summary

        on_trees = self.transformation.on_trees
        memory, holds = summary([hold for rules in self.stages for hold in holds_of(rules, on_trees)])
        state = next(filter(None, (state_of(rules, on_trees) for rules in self.stages)), None)
        note = next(filter(None, (if_root(rules, on_trees) for rules in self.stages)), None)
        return Explanation(memory=memory, holds=holds, state=state, details={"note": note} if note else {})

    def diagram(self) -> str | None:
        from reactag.fstm.diagram import diagram

        return None if self.stages is None else diagram(Transducer(self.transformation))

    def fuse(self, following: Transform, /) -> Transform | None:
        if not isinstance(following, Transformer) or self.stages is None or following.stages is None:
            return None
        if (known := self._fused) is not None and known[0] is following:
            return known[1]
        if len(self.stages) + len(following.stages) > _MOST_FUSED:
            return None
        if not all(map(can_lead, self.stages)) or not all(map(can_follow, following.stages)):
            return None
        transformation = fused(self.transformation, following.transformation)
        self._fused = known = (
            following,
            Transformer(transformation, self.stages + following.stages, self.limits),
        )
        return known[1]

    def start(self) -> Processor:
        return _Transforming(
            self.transformation, [rule for rules in self.stages or () for rule in rules], self.limits
        )


class _Transforming(MachineProcessor):
    def __init__(self, transformation: Transformation, rules: Sequence[Rule], limits: Limits) -> None:
        super().__init__(transformation, limits)
        self._rules = rules

    def feed(self, batch: Batch, /) -> Iterator[Batch]:
        return iter([batch]) if isinstance(batch, Gap) else self.run(batch)

    def matched(self) -> set[int]:
        here = self.matched_rules
        return super().matched() | {number for number, rule in enumerate(self._rules) if rule in here}

    def warnings(self) -> Iterator[str]:
        matched = self.matched()
        for number, rule in enumerate(self._rules):
            if rule.text and number not in matched:
                check = "its steps and predicates, and that no other rule takes or skips those nodes"
                yield from self.unmatched(f"the pattern `{rule.text}`", rule.pattern.paths, check)
