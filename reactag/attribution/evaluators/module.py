"""One run's copy of a grammar's Python, and the errors that come out of it.

An error names the input's line and the grammar's. It travels as a `Failed` until something uses it.
"""

import traceback
from collections.abc import Callable, Mapping
from typing import Any

from reactag.attribution.evaluators.values import BUILT_IN
from reactag.attribution.operations import CAUGHT, Failed, cause_of
from reactag.errors import InputError
from reactag.grammars.compiler import Compiled
from reactag.grammars.resolve import equations as eq
from reactag.grammars.resolve.code import at_line, filename

Formula = eq.Compute | eq.Effect | eq.Guard


class Module:
    def __init__(self, grammar: Compiled, given: Mapping[str, object]) -> None:
        self._source = grammar.syntax.source
        self._sites: list[eq.Site] = []
        self._functions: dict[Formula, Callable[..., Any]] = {}
        self.names: dict[str, Any] = {**BUILT_IN, **given}
        self.names["__name__"] = "builtins"  # a dataclass looks its module up, so it must be a real one
        self.names |= {"_rt_fail": self._fail, "_rt_Exception": CAUGHT}
        try:
            exec(grammar.module, self.names)
        except CAUGHT as error:
            raise at_line(self._source, self._line(error) or 1, cause_of(error)) from error

    def define(self, parameters: list[str], lines: list[str]) -> Callable[..., Any]:
        text = "\n    ".join([f"def _rt_defined({', '.join(parameters)}):", *lines])
        exec(compile(text, "<steps>", "exec", dont_inherit=True), self.names)
        return self.names.pop("_rt_defined")  # type: ignore[no-any-return]

    def guarded(self, step: Formula, target: str, inputs: list[str], line: str) -> list[str]:
        """Returns lines of Python that give the target the step's value, or its failure.

        An effect's failure is raised instead.
        """
        expression = step.expression.format(*inputs)
        if "_rt_" not in step.expression:
            return [f"{target}{expression}"]
        self._sites.append(step.site)
        handler = "raise " if isinstance(step, eq.Effect) else target
        failure = f"_rt_fail(_rt_error, {len(self._sites) - 1}, {line})"
        return [f"try: {target}{expression}", f"except _rt_Exception as _rt_error: {handler}{failure}"]

    def function(self, step: Formula) -> Callable[..., Any]:
        """Returns the step as a function of the input's line number and of the step's own inputs."""
        if step not in self._functions:
            inputs = [f"_rt_input{index}" for index in range(len(step.inputs))]
            lines = self.guarded(step, "return ", inputs, "_rt_line")
            self._functions[step] = self.define(["_rt_line", *inputs], lines)
        return self._functions[step]

    def _fail(self, error: BaseException, site: int, line: int) -> Failed:
        if isinstance(error, Failed):
            return error
        at, element, _ = self._sites[site]
        own = self._line(error) or self._source.line(at)
        code = self._source.text.split("\n")[own - 1].strip()
        located = InputError(cause_of(error), line=line or None, element=element)
        located.text = f"{filename(self._source)}, line {own}: {code}"
        located.hint, located.__cause__ = getattr(error, "hint", None), error
        traceback.clear_frames(error.__traceback__)  # a failure that nobody uses must not pin its inputs
        return Failed(located)

    def _line(self, error: BaseException) -> int | None:
        frames = traceback.walk_tb(error.__traceback__)
        lines = [line for frame, line in frames if frame.f_code.co_filename == filename(self._source)]
        return lines[-1] if lines else None


def undecidable() -> InputError:
    message = "a guard needs a value that is bound only once the guard's own alternative has been chosen"
    return InputError(message, hint="bind that value before the choice")
