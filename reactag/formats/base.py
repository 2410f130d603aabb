"""The formats that `write` knows. Each is imported only when it is used."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from reactag.component.items import Kind
from reactag.component.options import Context
from reactag.component.stage import Explanation, Transform

if TYPE_CHECKING:
    from reactag.connectors.write import Write

FORMATS = {
    "xml": "reactag.formats.xml:Xml",
    "jsonl": "reactag.formats.jsonl:JsonLines",
    "json": "reactag.formats.json:Json",
    "csv": "reactag.formats.csv:Csv",
    "tsv": "reactag.formats.csv:Tsv",
    "parquet": "reactag.formats.parquet:Parquet",
}
"""A format's name is also its suffix."""


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


@dataclass(frozen=True)
class Encoded:
    """A batch that a format has turned into bytes ahead of its `Encoder`."""

    data: bytes
    records: int = 0
    tally: int = 0
    """Whatever else the encoder counts."""

    @classmethod
    def joined(cls, batches: "list[Encoded]") -> "Encoded":
        data = b"".join(each.data for each in batches)
        return cls(data, sum(each.records for each in batches), sum(each.tally for each in batches))

    def __len__(self) -> int:
        return self.records

    def __bool__(self) -> bool:
        return bool(self.data or self.records)

    @property
    def nbytes(self) -> int:
        return len(self.data)


class Encoder(ABC):
    """Writes one file, which it does not close. The bytes must not depend on how batches were cut."""

    @abstractmethod
    def write(self, batch: Any, /) -> None: ...

    def finish(self) -> None:  # noqa: B027
        """Writes whatever ends the file. It is not called if the run fails."""

    def release(self) -> None:  # noqa: B027
        """Frees what it holds, whether it finished or not. It never raises."""


class Format(ABC):
    """It is made when the flow is compiled, and raises `SpecError` then for what it cannot do."""

    takes: ClassVar[Kind]
    options: ClassVar[frozenset[str]] = frozenset()
    """The options of `write` that it heeds, beside `format`."""

    def __init__(self, step: "Write", context: Context) -> None:
        self.step, self.context = step, context

    @abstractmethod
    def open(self, file: Writable, /) -> Encoder: ...

    def ahead(self) -> Transform | None:
        """See `Sink.ahead`. The encoder is given what it gives."""
        return None

    def explain(self) -> Explanation:
        return Explanation()
