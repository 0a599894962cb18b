"""What every format gives: a table that can be scanned by columns, and that can say where a bad row lies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.io.faults import SKIPPED, BadRow, Parsed
from gsum_spark.io.hints import SKIPPED_ROWS, Hints
from gsum_spark.storage.batches import Place
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted

T = TypeVar("T")
U = TypeVar("U")
Convert = Callable[[list[pa.Array]], T]


class Shape(NamedTuple):
    """Of a matrix, whose rows and columns are nodes that go by their numbers."""

    rows: int
    columns: int
    first: int


@dataclass(frozen=True)
class Declared:
    """What a file says of its graph, beside the rows."""

    ends: bool = False  # its first two columns are the source and the target
    directed: bool | None = None
    matrix: bool = False  # so it is undirected only if it is symmetric
    half: bool = False  # of a symmetric matrix: each row stands for its mirror too
    ways: int | None = None  # the column that says of each row whether it is "undirected"
    bipartite: bool = False
    shape: Shape | None = None
    entries: int | None = None
    nodes: tuple[Source, ...] = ()  # lists of all its nodes, with their attributes


class Finding(NamedTuple):
    """The notes of one kind, from all batches."""

    rows: int
    where: str  # the first of them
    example: str


class Source(ABC):
    declared = Declared()
    format = "table"  # in words
    unit = "row"  # what a message counts in
    aliases: Mapping[str, int] = {}  # further names of columns
    idle: frozenset[int] = frozenset()  # columns that hold no ids, as their first values show

    def __init__(self, name: str, header: Sequence[str], hints: Hints, width: int | None = None) -> None:
        self.name, self.hints = name, hints
        self.header = list(header)  # empty if the columns have no names
        self.width = width or len(header)
        self.remarks: list[str] = []  # doubts and decisions, which `read` tells
        self._told = 0

    @abstractmethod
    def scan(self, columns: list[int], convert: Convert[T]) -> Pieces[Parsed[T]]:
        """`convert` of each batch of the columns at these positions. Missing values are null."""

    @abstractmethod
    def first_rows(self, count: int) -> list[list[Any]]: ...

    @abstractmethod
    def estimated_rows(self) -> float:
        """Roughly, for local files."""

    def paths(self, places: Iterable[Place]) -> dict[int, str]:
        """For each `Place.file`."""
        return {place.file: self.name for place in places}

    def locate(self, path: str, row: int) -> str:
        """Words for a row, counted from 1: "edges.csv: line 3"."""
        return f"{path}: {self.unit} {row}"

    def layout(self) -> str | None:
        """What had to be guessed, for a notice."""
        return None

    def amend(self, surveys: Sequence[Parsed[Any]]) -> bool:
        """Learn from a whole scan, in order of places. Returns whether it must be made again."""
        return False

    def review(self, findings: Mapping[str, Finding], entries: int) -> None:  # noqa: B027 (most have no notes)
        """Remark on the notes of the last scan, or refuse the table."""

    def remark(self, message: str) -> None:
        if message not in self.remarks:
            self.remarks.append(message)

    def tell(self) -> None:
        for message in self.remarks[self._told :]:
            notice(message)
        self._told = len(self.remarks)

    @contextmanager
    def read(
        self, columns: list[int], convert: Convert[T], survey: Callable[[T], U]
    ) -> Iterator[tuple[Pieces[T], list[U]]]:
        """The batches, cached while the context lasts, and a small `survey` of each. Refuses the first bad row."""
        with ExitStack() as kept:
            while True:
                batches = self.scan(columns, convert)
                kept.enter_context(batches.cached(on_disk=True))
                surveys = batches.map(lambda batch: batch.surveyed(survey)).gather()
                surveys.sort(key=lambda batch: batch.place)
                if not self.amend(surveys):
                    break
                kept.close()
            self._judge(batches, surveys)
            yield batches.map(Parsed.unwrap), [batch.unwrap() for batch in surveys]

    def _judge(self, batches: Pieces[Parsed[T]], surveys: list[Parsed[U]]) -> None:
        odd = [batch for batch in surveys if batch.notes or isinstance(batch.value, BadRow)]
        paths, before = self.paths([batch.place for batch in odd]) if odd else {}, rows_before(surveys)
        findings = dict[str, Finding]()
        for batch in sorted(odd, key=lambda batch: (paths[batch.place.file], batch.place)):
            path, first = paths[batch.place.file], before[batch.place] + 1
            if isinstance(batch.value, BadRow):
                raise InputError(f"{self.locate(path, first + batch.value.row)} {batch.value.problem}")
            for kind, note in batch.notes.items():
                found = findings.get(kind) or Finding(0, self.locate(path, first + note.first), note.example)
                findings[kind] = found._replace(rows=found.rows + note.rows)
        entries = sum(batch.entries for batch in surveys)
        if (claimed := self.declared.entries) not in (None, entries):
            raise miscounted(self.name, claimed, entries, "entry", "entries")
        self.review(findings, entries)
        if self.hints.skipped and (bad := findings.get(SKIPPED)):
            starts = {batch.place: (paths[batch.place.file], before[batch.place] + 1) for batch in odd}
            self.hints.skipped.add(self, batches.map(partial(_skipped_rows, starts)), bad.rows)
            self.remark(f"Skipped {counted(bad.rows, 'bad row')} of {entries:,}. {bad.where} {bad.example}.")
        self.tell()


def miscounted(name: str, claimed: int, found: int, noun: str, plural: str | None = None) -> InputError:
    cure = "It may be cut short. " * (found < claimed) + "Copy or export it again, or mend the count."
    return InputError(f"{name} declares {counted(claimed, noun, plural)}, but holds {found:,}. {cure}")


def rows_before(surveys: Sequence[Parsed[Any]]) -> dict[Place, int]:
    """Within their files, for batches in order of places."""
    before = {}
    for _, batches in groupby(surveys, key=lambda batch: batch.place.file):
        rows = 0
        for batch in batches:
            before[batch.place], rows = rows, rows + batch.length
    return before


def _skipped_rows(starts: dict[Place, tuple[str, int]], batch: Parsed[Any]) -> pa.Table:
    if (rows := batch.skipped) is None:
        return SKIPPED_ROWS.empty_table()
    path, first = starts[batch.place]
    columns = [pa.repeat(path, len(rows)), rows["row"].to_numpy() + first, rows["problem"], rows["text"]]
    return pa.table(columns, SKIPPED_ROWS.names).cast(SKIPPED_ROWS)
