"""Turns a Program's instructions into the 64-bit words that the machine reads.

An instruction is its Op and then its operands, each laid out as `_OPERANDS` says. The words hold the
numbers of one table of names, so another table needs another Assembler.
"""

import struct
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain
from typing import Any

from reactag.kernel.batch.batch import Kind
from reactag.kernel.batch.names import Names
from reactag.kernel.batch.naming import XSI_NAMESPACE, Name, NameTest
from reactag.kernel.machine.program import Instruction, Op, Sort

OWN_NAME = -1

# i: an integer          s: a slot           S: a count, then slots     f: a float's bits
# o: an object's index   n: a name's number  t: a size, then bytes      c: a count, then words and a 0
# a: name tests, as an object's index; or for one attribute with no prefix, minus its `local_number`
# T: a count of words, then a count of texts, the place and size of each, and their bytes
_OPERANDS = {
    Op.NEXT: "i",
    Op.NEXT_IN_TAG: "i",
    Op.NEXT_BY_TAG: "ii",
    Op.NEXT_PAST_TAG: "i",
    Op.NEXT_PAST_LEAF: "i",
    Op.AGAIN: "i",
    Op.PROBE: "iS",
    Op.SWITCH: "T",
    Op.FAIL: "o",
    Op.PUSH: "is",
    Op.ARRANGE: "S",
    Op.NEW: "sio",
    Op.JOIN: "ss",
    Op.SEAL: "s",
    Op.RELEASE: "s",
    Op.LISTEN: "ss",
    Op.RECALL: "ss",
    Op.LINK: "ss",
    Op.ATTACH: "ssi",
    Op.SETTLE: "s",
    Op.REMEMBER: "s",
    Op.COPY: "s",
    Op.COPY_SCOPED: "s",
    Op.RENAME: "sn",
    Op.EMIT: "sint",
    Op.WRITE: "sin",
    Op.DEFER: "sinSc",
    Op.ATTRIBUTES: "saii",
    Op.RUN: "ioiisiis",
    Op.LEAF: "ic",
    Op.TAKE_LEAF: "isii",
    Op.AWAIT: "i",
    Op.MEASURE: "iiiS",
    Op.FITS: "i",
    Op.AMONG: "s",
    Op.STRING: "t",
    Op.NUMBER: "f",
    Op.NAME: "i",
    Op.ATTRIBUTE: "a",
    Op.HAS_ATTRIBUTE: "a",
    Op.TEXT_OF: "s",
    Op.NUMBER_OF: "s",
    Op.REMEMBERED: "s",
    Op.LOOK_UP: "s",
    Op.CALL: "oo",
}


class Assembler:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._indexes: dict[object, int] = {}
        self._blocks: list[bytearray] = []  # the machine points into these
        self._locals = {"": 1}
        self.objects: list[Any] = []
        self._index((NameTest("xsi:type", XSI_NAMESPACE),))
        self.width = 2
        """More than any slot's number."""
        self.marks_tags = False

    def assemble(self, instructions: Sequence[Instruction], question: object) -> bytearray:
        """A final question is followed by `question`, and by room for the address of each continuation."""
        ending = instructions[-1]
        if ending[0] > Op.FAIL:
            raise ValueError("a transition has no ending")
        answers = len(ending[1]) + 1 if ending[0] is Op.SWITCH else 2
        words = [*self._words(instructions), self._index(question), *[0] * answers]
        self._blocks.append(bytearray(struct.pack(f"{len(words)}q", *words)))
        return self._blocks[-1]

    def local_number(self, local: str) -> int:
        """Number a name with no prefix, without adding it to the names that the input is known to have."""
        return self._locals.setdefault(local, len(self._locals) + 1)

    def _words(self, instructions: Sequence[Instruction]) -> Iterator[int]:
        for op, *operands in instructions:
            yield op
            self.marks_tags |= op is Op.EMIT and operands[1] == Kind.TAG_END
            for layout, operand in zip(_OPERANDS.get(op, ""), operands, strict=True):
                yield from self._operand(layout, operand)
            if op is Op.NEW:
                yield _setting(*operands[1:])

    def _operand(self, layout: str, operand: Any) -> Sequence[int]:
        match layout:
            case "i":
                return [operand]
            case "s":
                self.width = max(self.width, operand + 1)
                return [operand]
            case "S":
                self.width = max(self.width, len(operand) + 1, *(slot + 1 for slot in operand))
                return [len(operand), *operand]
            case "f":
                return struct.unpack("q", struct.pack("d", operand))
            case "a" if len(operand) == 1 and not {":", "*"} & set(operand[0].written):
                return [-self.local_number(operand[0].written)]
            case "o" | "a":
                return [self._index(operand)]
            case "n":
                return [self._name(operand)]
            case "t":
                data = operand.encode() if isinstance(operand, str) else self._declarations(operand)
                return [len(data), *_as_words(data)]
            case "T":
                texts = [text.encode() for text in operand]
                places = zip(accumulate(map(len, texts), initial=0), map(len, texts), strict=False)
                words = [len(texts), *chain.from_iterable(places), *_as_words(b"".join(texts))]
                return [len(words), *words]
            case _:
                words = [*self._words(operand), 0]
                return [len(words), *words]

    def _name(self, name: Name | int | None) -> int:
        if isinstance(name, Name):
            return self._names.intern(*name)
        return OWN_NAME if name is None else name

    def _declarations(self, declared: Sequence[Name]) -> bytes:
        return struct.pack(f"{len(declared)}I", *map(self._name, declared))

    def _index(self, value: object) -> int:
        index = self._indexes.setdefault(value, len(self.objects))
        if index == len(self.objects):
            self.objects.append(value)
        return index


def _as_words(data: bytes) -> Sequence[int]:
    count = (len(data) + 7) // 8
    return struct.unpack(f"{count}q", data.ljust(8 * count, b"\0"))


def _setting(sort: Sort, operand: Any) -> int:
    """Return what the machine must know of a register's operand without the GIL."""
    if sort is Sort.INDEX:  # the bits are named in indexes.pxi
        return int(operand.first_only | operand.waits << 1 | operand.first_entry << 2)
    return int(getattr(operand, "first_only", operand or 0))
