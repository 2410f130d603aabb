"""Writes a transition that branches as plain straight-line code, and words the errors of recognising."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from reactag.errors import InputError
from reactag.kernel.batch.naming import Name
from reactag.kernel.machine.program import Instruction, Op

_LISTED = 12


class _UnansweredError(Exception):
    pass


class Script:
    """Collects the instructions of one transition.

    The machine asks again with each new answer, so the code that writes them is run again, up to its next
    question.
    """

    def __init__(self, answers: tuple[bool, ...]) -> None:
        self._answers = iter(answers)
        self._instructions: list[Instruction] = []

    def run(self, write: Callable[[], None]) -> list[Instruction]:
        with suppress(_UnansweredError):
            write()
        return self._instructions

    def add(self, *instructions: Instruction) -> None:
        self._instructions += instructions

    def ask(self, *instructions: Instruction, ending: Instruction = (Op.BRANCH,)) -> bool:
        answer = next(self._answers, None)
        if answer is None:
            self.add(*instructions, ending)
            raise _UnansweredError
        self._instructions.clear()
        return answer

    def is_blank(self) -> bool:
        return self.ask((Op.WHOLE,), (Op.PAYLOAD,), (Op.IS_BLANK,))

    def fail(self, message: str, hint: str | None = None) -> None:
        """Adds a fault, in whose message `{name}` is the event's name and `{text}` the start of its text."""

        def error(name: Name, text: str) -> InputError:
            words = message.replace("{name}", name.written).replace("{text}", excerpt(text))
            return InputError(words, hint=hint)

        self.add((Op.FAIL, error))


def excerpt(text: str) -> str:
    text = " ".join(text.split())
    return f'"{text[:40]}..."' if len(text) > 40 else f'"{text}"'


def alternatives(choices: Iterable[str]) -> str:
    """Joins choices with commas and "or", in the order given but with end tags last."""
    *most, last = sorted(dict.fromkeys(choices), key=lambda each: each.startswith("</")) or ["nothing"]
    if len(most) > _LISTED:
        most[_LISTED:] = [f"one of {len(most) - _LISTED} more"]
    return f"{', '.join(most)} or {last}" if most else last
