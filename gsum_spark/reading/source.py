"""What every format gives: a table that can be scanned by columns, and that can say where a bad row lies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, TypeVar

import pyarrow as pa

from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Place
from gsum_spark.execution.pieces import Pieces

T = TypeVar("T")
U = TypeVar("U")


class BadRow(Exception):
    """A row of a batch cannot be read. `problem` goes on from "line 3 ..."."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(row, problem)
        self.row, self.problem = int(row), problem


@dataclass(frozen=True)
class Parsed(Generic[T]):
    """A batch, or why it is none. Faults travel as values, since no task knows its line numbers."""

    place: Place
    length: int  # in lines or rows, counting those that hold no data
    value: T | BadRow

    @classmethod
    def of(cls, place: Place, length: int, parse: Callable[[], T]) -> "Parsed[T]":
        try:
            return cls(place, length, parse())
        except BadRow as fault:
            return cls(place, length, fault)

    def map(self, function: Callable[[T], U]) -> "Parsed[U]":
        return Parsed(self.place, self.length, self.value if isinstance(self.value, BadRow) else function(self.value))

    def unwrap(self) -> T:
        if isinstance(self.value, BadRow):
            raise self.value
        return self.value


class Source(ABC):
    name: str  # as the user gave it
    header: list[str]  # empty if the columns have no names
    width: int

    @abstractmethod
    def scan(self, columns: list[int], convert: Callable[[list[pa.Array]], T]) -> Pieces[Parsed[T]]:
        """`convert` of each batch of the columns at these positions. Missing values are null."""

    @abstractmethod
    def locate(self, place: Place, row: int) -> str:
        """Words for a row, counted from 1 in the file at `place`: "edges.csv: line 3"."""

    @abstractmethod
    def estimated_rows(self) -> float:
        """Roughly, for local files."""

    def layout(self) -> str | None:
        """What had to be guessed, for a notice."""
        return None

    @contextmanager
    def read(
        self, columns: list[int], convert: Callable[[list[pa.Array]], T], survey: Callable[[T], U]
    ) -> Iterator[tuple[Pieces[T], list[U]]]:
        """The batches, cached while the context lasts, and a small `survey` of each. Refuses the first bad row."""
        batches = self.scan(columns, convert)
        with batches.cached(on_disk=True):
            surveys = batches.map(lambda batch: batch.map(survey)).gather()
            for batch in sorted(surveys, key=lambda batch: batch.place):
                if isinstance(batch.value, BadRow):
                    file = batch.place.file
                    before = sum(one.length for one in surveys if one.place.file == file and one.place < batch.place)
                    raise InputError(f"{self.locate(batch.place, before + batch.value.row + 1)} {batch.value.problem}")
            yield batches.map(Parsed.unwrap), [batch.unwrap() for batch in surveys]
