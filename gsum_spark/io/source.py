"""`Source`, the table that every format opens, and how its bad rows are found and reported.

A task does not know its line numbers. So it returns faults and notes as values, and the driver locates them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.io.hints import SKIPPED_ROWS, Hints
from gsum_spark.io.partitions import FolderColumns
from gsum_spark.io.samples import SAMPLE_ROWS, ColumnSample
from gsum_spark.storage.batches import Place
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import most_numbered_nodes
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted

T = TypeVar("T")
U = TypeVar("U")

SKIPPED, _FILTERED = "skipped", "filtered"  # kinds of note: for bad rows, and for those that do not count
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
        """Convert the rows that count. A fault's row is its position among all rows."""
        found = pc.match_substring_regex(tested.cast(pa.large_string()), self.pattern).fill_null(False)
        kept = np.asarray(found) == self.wanted
        if kept.all():
            return convert(columns)
        notes.add(_FILTERED, ~kept)
        try:
            return convert([column.filter(kept) for column in columns])
        except BadRow as fault:
            rows, alike = np.flatnonzero(kept), np.zeros(len(kept), bool)
            if fault.alike is not None:
                alike[rows] = fault.alike
            row = rows[fault.row] if len(rows) else 0
            raise BadRow(row, fault.problem, None if fault.alike is None else alike, fault.reason) from None


class MatrixShape(NamedTuple):
    """The size of a matrix whose rows and columns are nodes, numbered from `first`."""

    rows: int
    columns: int
    first: int


@dataclass(frozen=True)
class GraphMetadata:
    """What a file declares about its graph, apart from the rows."""

    ends: bool = False  # its first two columns are the source and the target
    usual_ends: tuple[int, int] | None = None  # else the columns that are, unless the user names others
    directed: bool | None = None
    matrix: bool = False  # an adjacency matrix, which is undirected only if it is symmetric
    half: bool = False  # half of a symmetric matrix, so each row stands for its mirror too
    directions: int | None = None  # the column that says of each row whether it is "undirected"
    bipartite: bool = False
    shape: MatrixShape | None = None
    named_axes: bool = False  # whether it is a matrix whose rows and columns each have their own list of ids
    entries: int | None = None
    nodes: tuple[Source, ...] = ()  # lists of all its nodes, with their attributes

    @property
    def end_columns(self) -> tuple[int, int] | None:
        return (0, 1) if self.ends else self.usual_ends


class NodeIdAdvice(str):
    """A remark that suggests --node-id. Databases have no such flag, and drop it."""


class NoteTotal(NamedTuple):
    """The notes of one kind, summed over all batches."""

    rows: int
    where: str  # the first of them
    example: str


class Source(ABC):
    """A table that tasks can scan by columns, and that can say where a bad row lies."""

    declared = GraphMetadata()
    format = "table"  # what messages call it
    unit = "row"  # what a message counts in
    aliases: Mapping[str, int] = {}  # further names of columns
    fillers: frozenset[int] = frozenset()  # columns that hold no ids, as their first values show
    row_filter: RowFilter | None = None
    folders = FolderColumns()  # the last columns, whose values are in the paths of its files
    splits = False  # whether tasks read its files, which may then lie in such folders
    peeks_cheaply = True  # whether its first rows come without computing much of it

    def __init__(self, name: str, header: Sequence[str], hints: Hints, width: int | None = None) -> None:
        self.name, self.hints = name, hints
        self.header = list(header)  # empty if the columns have no names
        self.width = width or len(header)
        self.remarks: list[str] = []  # doubts and decisions, which `read` reports as notices
        self._reported = 0

    @property
    def stored_width(self) -> int:
        """The number of columns that its files hold."""
        return self.width - len(self.folders.names)

    @property
    def has_names(self) -> bool:
        return any(self.header[: self.stored_width])

    def name_of(self, position: int) -> str:
        return self.header[position] if self.header else ""

    def add_folder_columns(self, folders: FolderColumns) -> None:
        """Append the columns in folder names, apart from those that the files hold too."""
        stored = set(map(str.casefold, self.header))
        if names := tuple(name for name in folders.names if name.casefold() not in stored):
            self.header = [*(self.header or [""] * self.width), *names]
            self.folders, self.width = replace(folders, names=names), self.width + len(names)

    @abstractmethod
    def scan(self, columns: list[int], convert: BatchConvert[T]) -> Pieces[ParsedBatch[T]]:
        """Apply `convert` to each batch of the stored columns at these positions. Missing values are null."""

    @abstractmethod
    def first_rows(self, count: int) -> list[list[Any]]:
        """Return up to `count` rows, with their folders' columns. Missing values are None."""

    def samples(self, count: int = SAMPLE_ROWS) -> list[ColumnSample]:
        """Return the first values of each column. For a column in folder names, they are those of all files."""
        rows = self.first_rows(count)
        stored = ([row[at] if at < len(row) else None for row in rows] for at in range(self.stored_width))
        return list(map(ColumnSample, [*stored, *map(self.folders.all_values, self.folders.names)]))

    @abstractmethod
    def estimated_rows(self) -> float:
        """Estimate the number of rows without a scan. It may be infinite for a table on Spark."""

    def paths(self, places: Iterable[Place]) -> dict[int, str]:
        """Return the path for each `Place.file`."""
        return {place.file: self.name for place in places}

    def locate(self, path: str, row: int) -> str:
        """Describe a row, counted from 1, as in "edges.csv: line 3"."""
        return f"{path}: {self.unit} {row}"

    def layout(self) -> str | None:
        """Describe what had to be guessed, for a notice, or return None."""
        return None

    def doubt_on_ends(self) -> str:
        """Return a further sentence for the refusal of a table whose ends are unclear, or ""."""
        return ""

    def revise(self, profiles: Sequence[ParsedBatch[Any]]) -> bool:
        """Adjust the parsing to a whole scan, in order of places, and return whether it must be repeated."""
        return False

    def review(self, totals: Mapping[str, NoteTotal], entries: int) -> None:  # noqa: B027 (most have no notes)
        """Remark on the notes of the last scan, or refuse the table."""

    def remark(self, message: str) -> None:
        if message not in self.remarks:
            self.remarks.append(message)

    def tell(self) -> None:
        for message in self.remarks[self._reported :]:
            notice(message)
        self._reported = len(self.remarks)

    @contextmanager
    def read(
        self, columns: list[int], convert: Convert[T], profile: Callable[[T], U]
    ) -> Iterator[tuple[Pieces[T], list[U]]]:
        """Scan the columns, and yield the cached batches and a small `profile` of each. Refuse the first bad row."""
        with ExitStack() as kept:
            while True:
                batches = self.scan_all(columns, lambda values, _place, _notes: convert(values))
                kept.enter_context(batches.cached(on_disk=True))
                profiles = batches.map(lambda batch: batch.profiled(profile)).gather()
                profiles.sort(key=lambda batch: batch.place)
                if not self.revise(profiles):
                    break
                kept.close()
            self._report(batches, profiles)
            yield batches.map(ParsedBatch.unwrap), [batch.unwrap() for batch in profiles]

    def scan_all(self, columns: list[int], convert: BatchConvert[T]) -> Pieces[ParsedBatch[T]]:
        """Scan any columns, also those in folder names, in the rows that count."""
        first, chosen = self.stored_width, self.row_filter
        stored = [at for at in columns if at < first]
        if not stored or (chosen and chosen.column not in stored):
            stored.append(chosen.column if chosen else 0)
        folders = self.folders.for_tasks() if max(columns) >= first else FolderColumns()

        def converted(values: list[pa.Array], place: Place, notes: RowNotes) -> T:
            held, rows = dict(zip(stored, values, strict=True)), len(values[0])
            wanted = [held[at] if at < first else folders.column(at - first, place, rows) for at in columns]
            if chosen is None:
                return convert(wanted, place, notes)
            return chosen.apply(lambda kept: convert(kept, place, notes), wanted, held[chosen.column], notes)

        return self.scan(stored, converted)

    def _report(self, batches: Pieces[ParsedBatch[T]], profiles: list[ParsedBatch[U]]) -> None:
        odd = [batch for batch in profiles if batch.notes or isinstance(batch.value, BadRow)]
        paths, before = self.paths([batch.place for batch in odd]) if odd else {}, rows_before(profiles)
        totals = dict[str, NoteTotal]()
        for batch in sorted(odd, key=lambda batch: (paths[batch.place.file], batch.place)):
            path, first = paths[batch.place.file], before[batch.place] + 1
            if isinstance(batch.value, BadRow):
                raise InputError(f"{self.locate(path, first + batch.value.row)} {batch.value.problem}")
            for kind, note in batch.notes.items():
                found = totals.get(kind) or NoteTotal(0, self.locate(path, first + note.first), note.example)
                totals[kind] = found._replace(rows=found.rows + note.rows)
        entries = sum(batch.entries for batch in profiles)
        if (claimed := self.declared.entries) not in (None, entries):
            raise miscounted(self.name, claimed, entries, "entry", "entries")
        self.review(totals, entries)
        if self.row_filter and self.row_filter.remark and (left := totals.get(_FILTERED)):
            self.remark(self.row_filter.remark.format(rows=counted(left.rows, self.unit), where=left.where))
        if self.hints.skipped and (bad := totals.get(SKIPPED)):
            starts = {batch.place: (paths[batch.place.file], before[batch.place] + 1) for batch in odd}
            self.hints.skipped.add(self, batches.map(partial(_skipped_rows, starts)), bad.rows)
            self.remark(f"Skipped {counted(bad.rows, 'bad row')} of {entries:,}. {bad.where} {bad.example}.")
        self.tell()


def miscounted(name: str, claimed: int, found: int, noun: str, plural: str | None = None) -> InputError:
    """Return the error for a file that holds more or fewer items than it declares."""
    advice = "It may be cut short. " * (found < claimed) + "Copy or export it again, or mend the count."
    return InputError(f"{name} declares {counted(claimed, noun, plural)}, but holds {found:,}. {advice}")


def rows_before(profiles: Sequence[ParsedBatch[Any]]) -> dict[Place, int]:
    """Return how many rows of its file come before each batch. The batches must be in order of places."""
    before = {}
    for _, batches in groupby(profiles, key=lambda batch: batch.place.file):
        rows = 0
        for batch in batches:
            before[batch.place], rows = rows, rows + batch.length
    return before


def _skipped_rows(starts: dict[Place, tuple[str, int]], batch: ParsedBatch[Any]) -> pa.Table:
    if (rows := batch.skipped) is None:
        return SKIPPED_ROWS.empty_table()
    path, first = starts[batch.place]
    columns = [pa.repeat(path, len(rows)), rows["row"].to_numpy() + first, rows["problem"], rows["text"]]
    return pa.table(columns, SKIPPED_ROWS.names).cast(SKIPPED_ROWS)


def require_plausible(name: str, nodes: int, entries: int) -> None:
    """Refuse a header that declares far more nodes than its entries justify, as they would all take memory."""
    if nodes > (most := most_numbered_nodes(entries)):
        raise InputError(
            f"{name} declares {nodes:,} nodes for {entries:,} edges, and gsum takes {most:,} on a header's word. "
            "Mend the count, or save the edges as a plain list."
        )
