"""Delimited text, plain or gzip'd. One parser serves this process and Spark's tasks."""

import codecs
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.arrays import Flags, Ints
from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Backend, Place
from gsum_spark.execution.local import GZIP_MAGIC
from gsum_spark.execution.pieces import Pieces
from gsum_spark.execution.storage import File, Storage
from gsum_spark.progress import counted
from gsum_spark.reading.dialect import INTEGER, MARKED, NO_DATA, SEPARATORS, Dialect, Hints, is_matrix, sniff
from gsum_spark.reading.fields import WHOLE_LINE, Fields, as_text, matches
from gsum_spark.reading.source import BadRow, Parsed, Source

T = TypeVar("T")

_HEAD_BYTES = 2**18
_HEAD_LINES = 2000
_MOST_HEADS = 20  # files looked into, while they hold too few lines to judge by


class Head(NamedTuple):
    text: bytes  # the file's first whole lines
    stored_bytes: float  # how much of the file they take


def read_head(storage: Storage, file: File) -> Head:
    text = raw = storage.read(file.path, _HEAD_BYTES)
    used, whole = len(raw), len(raw) == file.size
    if raw.startswith(GZIP_MAGIC):
        text, rest = b"", raw
        try:
            while rest.startswith(GZIP_MAGIC) and len(text) < _HEAD_BYTES:  # a file may have many members
                member = zlib.decompressobj(31)
                text += member.decompress(rest, _HEAD_BYTES)
                rest = member.unused_data if member.eof else member.unconsumed_tail
        except zlib.error as error:
            raise InputError(f"{file.path} is damaged ({error}). Copy or export it again.") from error
        if whole and not rest and not member.eof and len(text) < _HEAD_BYTES:
            raise InputError(f"{file.path} ends early: it was cut short. Copy or export it again.")
        used, whole = len(raw) - len(rest), whole and not rest and member.eof
    if not whole:
        text = text[: max(text.rfind(b"\n"), text.rfind(b"\r")) + 1] or text
    return Head(text.removeprefix(codecs.BOM_UTF8), used)


def scan_text(backend: Backend, files: list[File], parse: Callable[[Place, pa.Array], T]) -> Pieces[T]:
    """`Backend.scan_lines`, for files that Spark would not take for what they are not."""
    storage = backend.storage(files[0].path)
    for file in files[:_MOST_HEADS] if backend.spark_version else ():
        if (storage.read(file.path, 2) == GZIP_MAGIC) != file.path.endswith(".gz"):
            raise InputError(f"Spark takes a file for gzip if, and only if, it ends in .gz. Rename {file.path}.")
    return backend.scan_lines(files, parse)


def _data_lines(lines: pa.Array, dialect: Dialect) -> Flags:
    """Which lines are rows, and not empty, comments or a repeated header."""
    data = ~matches(lines, f"{NO_DATA}|{MARKED}" if dialect.numeric else NO_DATA)
    if dialect.not_data:
        data &= ~np.asarray(pc.is_in(lines, as_text(pa.array(dialect.not_data, pa.large_binary()))))
    if not dialect.numeric and len(marked := np.flatnonzero(data & matches(lines, MARKED))):
        data[marked] = Fields(lines.take(marked), dialect.separator).widths == dialect.width
    return data


def _drop_header(lines: pa.Array, rows: Ints, dialect: Dialect) -> Ints:
    """The rows at the start of a file, without its header, unless `not_data` has taken that already."""
    if not len(rows) or not dialect.header:
        return rows
    if any(
        tuple(Fields(lines[line : line + 1], dialect.separator).row(0)) == dialect.header for line in range(rows[0])
    ):
        return rows
    first = Fields(lines.take(rows[:1]), dialect.separator).row(0)
    if tuple(first) == dialect.header:
        return rows[1:]
    if dialect.names_columns(first):
        raise BadRow(rows[0], f"is another header than {', '.join(dialect.header)}. Give all files the same columns.")
    return rows


def _columns(lines: pa.Array, dialect: Dialect, positions: list[int]) -> list[pa.Array]:
    fields = Fields(lines, dialect.separator)
    if len(unclosed := np.flatnonzero(fields.unclosed())):
        raise BadRow(unclosed[0], "opens a quote and does not close it. A field cannot span lines.")
    columns = [fields.column(position) for position in positions]
    odd = np.flatnonzero((fields.widths != dialect.width) & (fields.widths > max(positions)))
    # A stray separator inside a text id would shift the fields unseen. Leading integers cannot be such halves.
    safe = np.all([matches(fields.column(position).take(odd), INTEGER) for position in positions[:2]], axis=0)
    if len(positions) > 2 and dialect.separator == ",":  # a weight such as 1,500 would lose its tail
        safe &= fields.widths[odd] < dialect.width
    if len(odd := odd[~safe]):
        raise BadRow(
            odd[0],
            f"has {counted(fields.widths[odd[0]], 'field')}, where other lines have {dialect.width}. "
            "Quote fields that hold the separator, or name the right one with --separator.",
        )
    return columns


def _parse(
    dialect: Dialect, positions: list[int], convert: Callable[[list[pa.Array]], T], place: Place, raw: pa.Array
) -> Parsed[T]:
    def parse() -> T:
        lines = as_text(raw)
        rows: Ints = np.flatnonzero(_data_lines(lines, dialect))
        if place.split == place.skipped == 0:
            rows = _drop_header(lines, rows, dialect)
        try:
            return convert(_columns(lines if len(rows) == len(lines) else lines.take(rows), dialect, positions))
        except BadRow as fault:
            raise BadRow(rows[fault.row], fault.problem) from None

    return Parsed.of(place, len(raw), parse)


class TextSource(Source):
    def __init__(self, name: str, files: list[File], backend: Backend, hints: Hints) -> None:
        self.name, self._files, self._backend = name, files, backend
        storage, lines, stored_bytes = backend.storage(name), list[bytes](), 0.0
        for file in files[:_MOST_HEADS]:
            head = read_head(storage, file)
            more = head.text.splitlines()
            lines += more[1:] if more[:1] == lines[:1] else more
            stored_bytes += head.stored_bytes
            if len(lines) >= _HEAD_LINES:
                break
        self._rows_per_byte = len(lines) / stored_bytes
        sure = (line for line in lines if not line.startswith((b"# ", b"% ")))  # a licence must not fill the sample
        sample = list(sure)[:_HEAD_LINES]
        dialect = sniff(sample, hints)
        if dialect is None:
            raise InputError(f"There are no {hints.content} in {name}: it holds no rows.")
        if hints.ids == 2 and is_matrix(sample, dialect):
            raise InputError(f"{name} looks like an adjacency matrix, which gsum cannot read. Save one edge a row.")
        self._dialect = dialect
        self.header, self.width = list(dialect.header), dialect.width

    def scan(self, columns: list[int], convert: Callable[[list[pa.Array]], T]) -> Pieces[Parsed[T]]:
        return scan_text(self._backend, self._files, partial(_parse, self._dialect, columns, convert))

    def locate(self, place: Place, row: int) -> str:
        return f"{self._backend.path_of(self._files, place)}: line {row}"

    def estimated_rows(self) -> float:
        return self._rows_per_byte * sum(file.size for file in self._files)

    def layout(self) -> str:
        separator = self._dialect.separator
        cut = "one column" if separator == WHOLE_LINE else f"text with {SEPARATORS.get(separator, repr(separator))}"
        return f"{cut} and {'a' if self.header else 'no'} header"
