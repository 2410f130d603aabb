"""What an output format must provide, and how one is found by name.

A format encodes each batch with no knowledge of the file, so any worker can do that. An `Assembler` then
puts the chunks together into one file. To add a format, subclass `Format` in a module of its own, and add
one line to `reactag.component.registry`.
"""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from typing import Any, ClassVar, Protocol, Self

from reactag.component.items import Column, Kind, Records
from reactag.component.options import OptionError
from reactag.component.registry import FORMATS
from reactag.component.stage import Explanation, Stateless, Transform
from reactag.errors import InputError
from reactag.formats.faults import located
from reactag.formats.schema import Shape, declared
from reactag.formats.spool import Spool, explain_spool
from reactag.structs import dataclass, field

_ARCHIVES = ("zip", "tar", "tgz")


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


@dataclass(frozen=True)
class Chunk:
    """A batch as the bytes that it becomes in a file."""

    data: bytes
    records: int = 0
    tally: int = 0
    """One more count of the format's own: root elements in XML, escaped formulas in CSV."""

    @classmethod
    def joined(cls, chunks: "list[Chunk]") -> "Chunk":
        data = b"".join(each.data for each in chunks)
        return cls(data, sum(each.records for each in chunks), sum(each.tally for each in chunks))

    def __len__(self) -> int:
        return self.records

    def __bool__(self) -> bool:
        return bool(self.data or self.records)

    @property
    def nbytes(self) -> int:
        return len(self.data)


@dataclass(frozen=True, kw_only=True)
class FormatOptions:
    """What a format is told of the flow, and the options of `write` that are meant for formats."""

    kind: Kind | None = "records"
    columns: tuple[Column, ...] | None = None
    overrides_columns: bool = False
    """The columns are the user's own choice, and not those that the records were made with."""
    namespaces: Mapping[str, str] = field(default_factory=dict)
    label: str = "write"
    """The step's name in messages."""
    is_stream: bool = False
    """The output is read as it comes, so it need not be one document."""
    per_input: bool = False
    """Each input has a file of its own."""

    encoding: str | None = None
    root: str | None = None
    element: str | None = None
    indent: int | None = None
    declaration: bool | str = False
    cdata: bool = False
    delimiter: str | None = None
    decimal_mark: str = "."
    escape_formulas: bool = True


class Format:
    """An output format with its options. It can be pickled, and holds no state of any file.

    It is made when the flow is compiled, and raises `SpecError` then for what it cannot do.
    """

    takes: ClassVar[tuple[Kind, ...]] = ("records",)
    heeds: ClassVar[frozenset[str]] = frozenset()
    """The options of `write` that have an effect on it."""
    media_type: ClassVar[str] = "application/octet-stream"
    tabular: ClassVar[bool] = False
    """Whether it must know every column before it writes. It is then given only dicts that fit `shape`."""
    typed: ClassVar[bool] = False
    """Whether it must also know the type of each column, down to whether times have offsets."""
    appendable: bool = False
    """Whether a file is its header and then whole lines, so that more lines can be added at any time."""
    joins: bool = True
    """Whether one file can hold the output of several messages."""
    streams: ClassVar[bool] = False
    """Whether whole files of it can follow one another in a stream, and still be read."""
    quoted: ClassVar[bool] = False
    """Whether a line break between double quotes is part of a line."""

    def __init__(self, options: FormatOptions) -> None:
        self.options = options
        self.shape = None if options.columns is None else declared(options.columns)

    @property
    def is_settled(self) -> bool:
        """Whether it knows enough of the columns to start a file before it has seen all the records."""
        return not self.tabular or (self.shape is not None and not (self.typed and self.shape.lacks_zones()))

    def with_shape(self, shape: Shape) -> Self:
        """Return the same format for columns that have been found from the records."""
        twin = copy(self)
        twin.shape = shape
        return twin

    def stored_shape(self, file: io.BufferedReader, /) -> Shape | None:
        """Return the columns of a file that was written earlier, so that later output can keep to them."""
        return None

    def header(self) -> Chunk:
        return Chunk(b"")

    def encode(self, batch: Any, /) -> Chunk:
        """Return the bytes of a batch. If it raises `InputError`, the record at fault is found by halving."""
        raise NotImplementedError

    def encoder(self) -> Transform | None:
        """Return the stage by which workers run `encode`, or None if they must send the records."""
        return None if self.tabular else Encoder(self)

    def assemble(self, file: Writable, /) -> "Assembler":
        return Assembler(self, file)

    def report(self, tally: int, /) -> None:
        """Warn of whatever the chunks' tallies have counted, if that is worth a warning."""

    def explain(self) -> Explanation:
        return explain_spool(self.options.columns) if self.tabular else Explanation()

    @property
    def takes_rows(self) -> bool:
        """Whether a `RowBatch` that comes in is sure to have the columns of `shape`."""
        return self.options.columns is not None and not self.options.overrides_columns


class Encoder(Stateless):
    """Runs a format's `encode` in a worker, on the batches that `wanted` accepts."""

    def __init__(self, format: Format, wanted: type = object) -> None:
        self._format, self._wanted = format, wanted

    def feed(self, batch: Records) -> Iterator[Any]:
        try:
            yield self._format.encode(batch) if isinstance(batch, self._wanted) else batch
        except (InputError, UnicodeEncodeError):  # it is left to the assembler, which can number the record
            yield batch


class Writer(Protocol):
    """Takes a run of chunks and batches, and makes one or more files of them."""

    def write(self, batch: Any, /) -> None: ...

    def finish(self) -> None:
        """Write whatever ends the output. It is not called if the run fails."""

    def release(self) -> None:
        """Free what it holds, whether it finished or not. It never raises."""


class Assembler:
    """Writes one file, which it does not close. The bytes must not depend on how batches were cut."""

    def __init__(self, format: Format, file: Writable) -> None:
        self.format, self.file = format, file
        self.count = self.tally = 0
        """The records and the tallies so far."""
        self.before = 0
        """The records that went to earlier files, from which an error counts."""
        if header := format.header():
            file.write(header.data)
            self.tally = header.tally

    def write(self, batch: Any, /) -> None:
        is_encoded = isinstance(batch, Chunk)
        chunk = batch if is_encoded else located(self.format.encode, batch, self.before + self.count)
        self.add(chunk)
        self.count += chunk.records
        self.tally += chunk.tally

    def add(self, chunk: Chunk, /) -> None:
        self.file.write(chunk.data)

    def finish(self) -> None:
        """Write whatever ends the file."""

    def release(self) -> None:
        """Free what it holds."""


class Spooled:
    """Makes a writer as soon as the format's columns are known, and holds the records back until then."""

    def __init__(self, format: Format, make: Callable[[Format], Writer]) -> None:
        self._format, self._make = format, make
        self._spool = Spool(format.shape, needs_zones=format.typed, takes_rows=format.takes_rows)
        self._writer = make(format) if format.is_settled else None

    def write(self, batch: Any, /) -> None:
        is_ready = isinstance(batch, Chunk) or not self._format.tabular
        for each in (batch,) if is_ready else self._spool.take(batch):
            self._started().write(each)

    def finish(self) -> None:
        for batch in self._spool.rest():
            self._started().write(batch)
        self._started().finish()

    def release(self) -> None:
        self._spool.release()
        if self._writer is not None:
            self._writer.release()

    def _started(self) -> Writer:
        if self._writer is None:
            self._writer = self._make(self._format.with_shape(self._spool.shape))
        return self._writer


def choose_format(name: str, options: FormatOptions, option: str = "format") -> Format:
    """Return the format of that name. An error is shown at `option`."""
    if name in _ARCHIVES:
        raise OptionError(option, "archives cannot be written", "compress with .gz, .bz2, .xz, .zst")
    if name in ("db", "sqlite", "sqlite3") and name not in FORMATS:
        raise OptionError(option, "a database is named by a URL", "write sqlite:///PATH, and give `table`")
    if name not in FORMATS:
        hint = f"set `format:` to {', '.join(FORMATS.names())}"
        raise OptionError(option, f"`{name}` is not a known format", hint)
    chosen: type[Format] = FORMATS.load(name)
    if options.kind and options.kind not in chosen.takes:
        hint = "make records first, with `extract`, or write to .xml" * (options.kind == "events")
        raise OptionError(
            option, f"{name} is written from {chosen.takes[0]}, but {options.kind} come in", hint
        )
    return chosen(options)


def render(format: Format, batches: Iterable[Any]) -> bytes:
    """Return one whole file that holds these batches, which are few enough to keep in memory."""
    file, assemblers = io.BytesIO(), list[Assembler]()

    def assemble(settled: Format) -> Assembler:
        assemblers.append(settled.assemble(file))
        return assemblers[0]

    write_all(Spooled(format, assemble), batches)
    format.report(assemblers[0].tally)
    return file.getvalue()


def write_all(writer: Writer, batches: Iterable[Any]) -> None:
    """Give a writer all its batches, finish it and release it."""
    try:
        for batch in batches:
            writer.write(batch)
        writer.finish()
    finally:
        writer.release()
