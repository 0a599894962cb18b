"""Parsing a batch of rows: its faults, its notes, and which rows count.

A task does not know its line numbers. So it returns faults and notes as values, and the driver locates them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.storage.batches import Place
from gsum_spark.support.arrays import Flags, Ints

T = TypeVar("T")
U = TypeVar("U")

SKIPPED, FILTERED = "skipped", "filtered"  # kinds of note: for bad rows, and for those that do not count
_SHOWN_BYTES = 60


class BadRow(Exception):
    """A row of a batch cannot be read. `problem` continues a message that starts with "line 3".

    If skipping would help, `alike` marks all rows that have this fault, and `reason` describes it for all of them.
    """

    def __init__(self, row: int, problem: str, alike: Flags | None = None, reason: str = "") -> None:
        super().__init__(row, problem)
        self.row, self.problem, self.alike, self.reason = int(row), problem, alike, reason


def shown(values: pa.Array | Ints, row: int) -> str:
    """Format one value for a message, cut short if it is long."""
    if isinstance(values, np.ndarray):
        return f"{values[row]:,}"
    if values.type not in (pa.large_string(), pa.string()):
        return repr(values[row].as_py())
    raw = values.slice(row, 1).cast(pa.large_binary())[0].as_py() or b""
    return repr(raw[:_SHOWN_BYTES].decode(errors="replace") + "..." * (len(raw) > _SHOWN_BYTES))


def refuse(bad: Flags, problem: str, values: pa.Array | Ints | None = None) -> None:
    """Raise `BadRow` if any row is `bad`. A {} in `problem` stands for that row's entry of `values`."""
    if bad.any():
        row, reason = int(bad.argmax()), problem.partition(". ")[0].rstrip(".").replace("{}", "...")
        raise BadRow(row, problem if values is None else problem.replace("{}", shown(values, row), 1), bad, reason)


class RowNote(NamedTuple):
    """Rows of a batch that were read, but that the user should hear of, or that decide how others are read."""

    rows: int
    first: int
    example: str


class RowNotes(dict[str, RowNote]):
    """The notes on a batch, by kind."""

    def add(self, kind: str, chosen: Flags, values: pa.Array | None = None) -> None:
        if chosen.any():
            first = int(chosen.argmax())
            note = RowNote(int(chosen.sum()), first, "" if values is None else shown(values, first))
            self[kind] = min(note, self.get(kind, note), key=lambda note: note.first)

    def at(self, rows: Ints) -> RowNotes:
        """Return the notes with each position among `rows` replaced by that row's number."""
        return RowNotes({kind: note._replace(first=int(rows[note.first])) for kind, note in self.items()})


class NumberedRows(NamedTuple):
    """A converted batch with a row for each that came in. `parse_rows` fills in their numbers within the batch."""

    table: pa.Table
    profile: Any  # something small, for the driver
    numbers: Ints = np.empty(0, int)


@dataclass(frozen=True)
class ParsedBatch(Generic[T]):
    """A parsed batch, or the fault that stopped its parsing. Rows count from the batch's first."""

    place: Place
    length: int  # in lines or rows, counting those that hold no data
    entries: int  # the rows of data, bad ones too
    value: T | BadRow
    notes: RowNotes = field(default_factory=RowNotes)
    skipped: pa.Table | None = None  # `row`, `problem` and `text`
    tail: tuple[bytes, ...] = ()  # the last lines, if they leave a quote open

    def profiled(self, function: Callable[[T], U]) -> ParsedBatch[U]:
        value = self.value if isinstance(self.value, BadRow) else function(self.value)
        return replace(cast(ParsedBatch[U], self), value=value, skipped=None)

    def unwrap(self) -> T:
        if isinstance(self.value, BadRow):
            raise self.value
        return self.value


def parse_rows(
    place: Place,
    length: int,
    numbers: Ints,
    attempt: Callable[[Ints, RowNotes], T],
    row_text: Callable[[Ints], pa.Array] | None = None,
) -> ParsedBatch[T]:
    """Parse a batch by calling `attempt` on the positions of its data rows, which have these `numbers` in it.

    If `row_text` is given, bad rows are set aside with their text and the rest are tried again, once for each kind of
    fault. Otherwise the result holds the earliest fault, whichever check finds it.
    """
    kept: Ints = np.arange(len(numbers))
    aside, fault, skips = list[pa.Table](), None, list[RowNote]()
    while True:
        try:
            value: T | BadRow = attempt(kept, notes := RowNotes())
            break
        except BadRow as found:
            if row_text and found.alike is not None:
                bad, kept = kept[found.alike], kept[~found.alike]
                columns = {"row": numbers[bad], "problem": pa.repeat(found.reason, len(bad)), "text": row_text(bad)}
                aside.append(pa.table(columns))
                skips.append(RowNote(len(bad), int(numbers[bad[0]]), found.problem.partition(". ")[0].rstrip(".")))
                continue
            value = fault = BadRow(numbers[kept[found.row]] if len(kept) else 0, found.problem)
            if not len(kept := kept[: found.row]):
                break
    if fault:
        return ParsedBatch(place, length, len(numbers), fault)
    notes = notes.at(numbers[kept])
    value = cast(T, value._replace(numbers=numbers[kept])) if isinstance(value, NumberedRows) else value
    if skips:
        notes[SKIPPED] = min(skips, key=lambda note: note.first)._replace(rows=len(numbers) - len(kept))
    return ParsedBatch(
        place, length, len(numbers), value, notes, pa.concat_tables(aside).sort_by("row") if aside else None
    )


Convert = Callable[[list[pa.Array]], T]
BatchConvert = Callable[[list[pa.Array], Place, RowNotes], T]  # also gets where the batch lies, and may add notes


class RowFilter(NamedTuple):
    """Which rows of a table count: those whose text in a `column` matches a pattern, or those where it does not."""

    column: int
    pattern: str
    wanted: bool  # whether it is the matching rows that count
    remark: str = ""  # on the rows that are left out, with {rows} and {where}

    def apply(self, convert: Convert[T], columns: list[pa.Array], tested: pa.Array, notes: RowNotes) -> T:
        """Convert the rows that count, and note the others."""
        found = pc.match_substring_regex(tested.cast(pa.large_string()), self.pattern).fill_null(False)
        kept = np.asarray(found) == self.wanted
        notes.add(FILTERED, ~kept)
        return convert_kept(convert, columns, kept)


def convert_kept(convert: Convert[T], columns: list[pa.Array], kept: Flags) -> T:
    """Convert only the `kept` rows. A fault's row is its position among all rows."""
    if kept.all():
        return convert(columns)
    try:
        return convert([column.filter(kept) for column in columns])
    except BadRow as fault:
        rows, alike = np.flatnonzero(kept), np.zeros(len(kept), bool)
        if fault.alike is not None:
            alike[rows] = fault.alike
        row = rows[fault.row] if len(rows) else 0
        raise BadRow(row, fault.problem, None if fault.alike is None else alike, fault.reason) from None
