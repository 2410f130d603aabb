from typing import Protocol

from reactag.kernel.tokenize.prescan import Parser
from reactag.kernel.tokenize.recorder import Recorder

AVAILABLE: bool
"""Whether libxml2's functions were found in lxml's library."""

class Policy(Protocol):
    def load(self, url: str) -> tuple[str, bytes]:
        """The address and the UTF-8 content of a DTD or external entity."""
    def complain(self, code: int, fatal: bool, message: str, line: int, before: bytes, after: bytes) -> None:
        """Hears of an error and the bytes around it. Raises to stop the parser, and must if it is fatal."""

class NativeParser(Parser):
    def __init__(self, recorder: Recorder, policy: Policy, preamble: bytes) -> None:
        """`preamble` is parsed and not recorded. It ends inside the element that never ends."""
