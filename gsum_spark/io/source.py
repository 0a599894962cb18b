"""`Source`, the table that every format opens, what it declares, and how its bad rows are reported."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.io.hints import SKIPPED_ROWS, Hints
from gsum_spark.io.partitions import FolderColumns
from gsum_spark.io.rows import (
    FILTERED,
    SKIPPED,
    BadRow,
    BatchConvert,
    Convert,
    NumberedRows,
    ParsedBatch,
    RowFilter,
    RowNotes,
    T,
    U,
)
from gsum_spark.io.samples import SAMPLE_ROWS, ColumnSample
from gsum_spark.storage.batches import Place, TimeBounds
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import most_numbered_nodes
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted

UNDIRECTED = "^(?i:undirected|mutual)$"  # in a column of `directions`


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
    bounds: tuple[int, TimeBounds] | None = None  # a column of times, outside whose bounds a scan may skip rows
    folders = FolderColumns()  # the last columns, whose values are in the paths of its files
    splits = False  # whether tasks read its files, which may then lie in such folders
    has_types = True  # whether a column of text is known to be text, even if it spells numbers
    peeks_cheaply = True  # whether its first rows come without computing much of it

    def __init__(self, name: str, header: Sequence[str], hints: Hints, width: int | None = None) -> None:
        self.name, self.hints = name, hints
        self.header = list(header)  # empty if the columns have no names
        self.width = width or len(header)
        self.remarks: list[str] = []  # doubts and decisions, which `read` reports as notices
        self._reported = 0
        self._samples: dict[int, list[ColumnSample]] = {}  # by count, since a look may take a job on Spark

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
        if count not in self._samples:
            rows = self.first_rows(count)
            stored = ([row[at] if at < len(row) else None for row in rows] for at in range(self.stored_width))
            self._samples[count] = list(map(ColumnSample, [*stored, *map(self.folders.all_values, self.folders.names)]))
        return self._samples[count]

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
    def _checked(
        self, columns: list[int], convert: Convert[T], profile: Callable[[T], U]
    ) -> Iterator[tuple[Pieces[ParsedBatch[T]], list[ParsedBatch[U]]]]:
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
            yield batches, profiles

    @contextmanager
    def read(
        self, columns: list[int], convert: Convert[T], profile: Callable[[T], U]
    ) -> Iterator[tuple[Pieces[T], list[U]]]:
        """Scan the columns, and yield the cached batches and a small `profile` of each. Refuse the first bad row."""
        with self._checked(columns, convert, profile) as (batches, profiles):
            yield batches.map(ParsedBatch.unwrap), [batch.unwrap() for batch in profiles]

    @contextmanager
    def read_numbered(
        self, columns: list[int], convert: Convert[NumberedRows]
    ) -> Iterator[tuple[Pieces[pa.Table], int, list[Any]]]:
        """Do as `read`, for rows that may turn out bad only later: each gets its `file` and its `line`, from 1.

        This yields the tables, their number of rows, and their profiles.
        """
        if self.row_filter:
            raise InputError(f"{self.name} is {self.format}, whose rows are of several kinds. Save one kind apart.")
        with self._checked(columns, convert, lambda own: (len(own.table), own.profile)) as (batches, profiles):
            paths, before = self.paths([batch.place for batch in profiles]), rows_before(profiles)
            starts = batches.engine.share({place: (paths[place.file], rows + 1) for place, rows in before.items()})

            def numbered(batch: ParsedBatch[NumberedRows]) -> pa.Table:
                (table, _, numbers), (path, first) = batch.unwrap(), starts.value[batch.place]
                table = table.append_column("file", pa.repeat(path, len(table)))
                return table.append_column("line", [pa.array(numbers + first, pa.int64())])

            found = [batch.unwrap() for batch in profiles]
            yield batches.map(numbered), sum(rows for rows, _ in found), [profile for _, profile in found]

    def scan_all(self, columns: list[int], convert: BatchConvert[T]) -> Pieces[ParsedBatch[T]]:
        """Scan any columns, also those in folder names, in the rows that count."""
        first, chosen = self.stored_width, self.row_filter
        stored = [at for at in dict.fromkeys(columns) if at < first]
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
        if self.row_filter and self.row_filter.remark and (left := totals.get(FILTERED)):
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
            before[batch.place], rows = rows + batch.place.passed, rows + batch.length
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
