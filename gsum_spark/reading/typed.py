"""Tables whose columns have names and types of their own: Parquet files, DataFrames and Arrow tables."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import pyarrow as pa

from gsum_spark.execution.backend import Backend, Place
from gsum_spark.execution.local import parquet_rows
from gsum_spark.execution.pieces import Pieces
from gsum_spark.execution.storage import File
from gsum_spark.reading.dialect import Hints
from gsum_spark.reading.source import Parsed, Source

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

T = TypeVar("T")


def _parse(convert: Callable[[list[pa.Array]], T], place: Place, table: pa.Table) -> Parsed[T]:
    return Parsed.of(place, len(table), lambda: convert([column.combine_chunks() for column in table.columns]))


class ParquetSource(Source):
    def __init__(self, name: str, files: list[File], backend: Backend, hints: Hints) -> None:
        self.name, self._files, self._backend = name, files, backend
        self.header = backend.parquet_columns(files[0])
        self.width = len(self.header)

    def scan(self, columns: list[int], convert: Callable[[list[pa.Array]], T]) -> Pieces[Parsed[T]]:
        names = [self.header[position] for position in columns]
        return self._backend.scan_parquet(self._files, names, partial(_parse, convert))

    def locate(self, place: Place, row: int) -> str:
        return f"{self._backend.path_of(self._files, place)}: row {row}"

    def estimated_rows(self) -> float:
        largest = max(self._files, key=lambda file: file.size)
        return parquet_rows(largest) / largest.size * sum(file.size for file in self._files)


class FrameSource(Source):
    def __init__(self, name: str, frame: DataFrame) -> None:
        self.name, self._frame = name, frame
        self.header, self.width = frame.columns, len(frame.columns)

    def scan(self, columns: list[int], convert: Callable[[list[pa.Array]], T]) -> Pieces[Parsed[T]]:
        from gsum_spark.execution.spark import SparkBackend

        return SparkBackend(self._frame.sparkSession).scan_frame(self._frame, columns, partial(_parse, convert))

    def locate(self, place: Place, row: int) -> str:
        return f"A row of {self.name}"

    def estimated_rows(self) -> float:
        return float("inf")  # it is on Spark already


class PiecesSource(Source):
    """Tables that another reader has made."""

    def __init__(self, name: str, tables: Pieces[pa.Table], header: list[str]) -> None:
        self.name, self._tables, self.header, self.width = name, tables, header, len(header)

    def scan(self, columns: list[int], convert: Callable[[list[pa.Array]], T]) -> Pieces[Parsed[T]]:
        return self._tables.map(lambda table: _parse(convert, Place(0, 0, 0), table.select(columns)))

    def locate(self, place: Place, row: int) -> str:
        return f"A row of {self.name}"

    def estimated_rows(self) -> float:
        return float("inf")
