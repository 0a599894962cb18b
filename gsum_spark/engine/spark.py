"""What every engine on Spark shares: scans and writes through DataFrames. Rows cross as Arrow batches."""

from __future__ import annotations

import io
import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from itertools import starmap
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import functions
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import DoubleType, StructField, StructType

from gsum_spark.engine import arrow_batches, workers
from gsum_spark.engine.base import Decoder, Engine, Pieces
from gsum_spark.engine.local import placed_lines
from gsum_spark.engine.spark_errors import (
    NO_CONNECTOR,
    SPARK_ERRORS,
    Guard,
    by_reader,
    explain_read_errors,
    explain_task_errors,
    literal_paths,
    objection,
    require_fetchable,
    require_mounted,
    uri,
)
from gsum_spark.storage.batches import Columnar, Place, Split, column_names, first_rows, parquet_splits
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession

U = TypeVar("U")
T = TypeVar("T")

_VERIFY = "parquet.page.verify-checksum.enabled"
_TASK_BYTES, _FEW_TASKS = 2**24, 16  # for files that tasks open themselves


def _column(name: str) -> Column:
    return functions.col("`" + name.replace("`", "``") + "`")


def _file_columns() -> list[Column]:
    """Return columns with a hash of each row's file, and the start of its split. The path would outweigh the row."""
    return [functions.xxhash64("_metadata.file_path"), functions.col("_metadata.file_block_start")]


def _tasks(files: list[File], plans: int) -> int:
    return min(plans, max(sum(file.size for file in files) // _TASK_BYTES, _FEW_TASKS))


def _tasks_open(file: File, format: Columnar) -> bool:
    """Tell whether tasks read the file with Arrow, which takes a third of the time of going through Spark's rows."""
    return format == "parquet" and file.path.startswith("/")


def _plain_path() -> Column:
    return functions.regexp_replace("path", "^file:", "")


class SparkEngine(Engine):
    """An engine on a Spark session. A subclass decides how pieces are held, and converts them from and to frames."""

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark

    @abstractmethod
    def _expand(self, plans: list[U], tasks: int, make: Callable[[U], Iterable[T]]) -> Pieces[T]:
        """Spread small plans over `tasks` tasks, and make any number of pieces from each, without keys."""

    @abstractmethod
    def _pieces_of(self, serialized: DataFrame, guard: Guard) -> Pieces[Any]:
        """Turn a frame whose rows are serialized pieces into pieces without keys. `guard` surrounds their jobs."""

    @abstractmethod
    def _frame_of(self, pieces: Pieces[T], serialize: Callable[[T], Iterable[bytes]]) -> DataFrame:
        """Return a frame of one binary column with what `serialize` yields. The pieces may be another engine's."""

    def own_python(self) -> AbstractContextManager[object]:
        """Let the functions that are handed to Spark within this context run in a Python that has gsum."""
        return nullcontext()

    @property
    def spark_version(self) -> str:
        return self.spark.version

    @property
    def on_spark(self) -> bool:
        return True

    @cached_property
    def _tunes_workers(self) -> bool:
        return str(self.spark.conf.get(workers.SETTING, "true")).strip().lower() != "false"

    def task(self, function: Callable[[Iterable[Any]], Iterator[T]]) -> Callable[[Iterable[Any]], Iterator[T]]:
        """Return the function of a partition as Spark should run it: followed by the tuning of its worker."""
        return partial(workers.then_tune_worker, function) if self._tunes_workers else function

    @property
    def _reader(self) -> DataFrameReader:
        """A session may be set to skip the files that it cannot read, and a graph would lose their edges in silence."""
        return self.spark.read.options(ignoreCorruptFiles=False, ignoreMissingFiles=False)

    def _scan(
        self,
        frame: DataFrame,
        columns: dict[str, Column],
        origin: list[Column],
        parse: Callable[[Place, pa.Table], Iterable[T]],
        guard: Guard,
    ) -> Pieces[T]:
        chosen = (column.alias(f"c{number}") for number, column in enumerate([*columns.values(), *origin]))
        task = self.task(partial(arrow_batches.parse_batches, parse, list(columns)))
        with self.own_python(), guard():
            return self._pieces_of(frame.select(*chosen).mapInArrow(task, "piece binary"), guard)

    def scan_lines(self, files: list[File], parse: Callable[[Place, pa.Array], T], decoder: Decoder) -> Pieces[T]:
        """Spark reads plain text, which it splits, and gzip. Any other file is decoded by one task."""
        plain, others = by_reader(self.storage(files[0].path), files, decoder)
        scans = [self._scan_decoded(others, parse, decoder)] if others else []
        if plain:
            scan = self._scan(
                self._reader.text(literal_paths(plain)),
                {"line": functions.col("value").cast("binary")},
                _file_columns(),
                lambda place, table: [parse(place, table["line"].cast(pa.large_binary()).combine_chunks())],
                partial(explain_read_errors, plain),
            )
            scans.insert(0, scan)
        return scans[0].union(scans[1]) if scans[1:] else scans[0]

    def _scan_decoded(self, files: list[File], parse: Callable[[Place, pa.Array], T], decoder: Decoder) -> Pieces[T]:
        """Decode each file in one task, which streams it if it can open it, and else gets it from Spark whole."""

        def parsed(number: int, path: str, content: bytes | None = None) -> Iterator[T]:
            if content is None:
                require_mounted(path)
            stored = None if content is None else io.BytesIO(content)
            return (parse(*batch) for batch in placed_lines(number, path, decoder, stored))

        if files[0].path.startswith("/"):
            tasks = _tasks(files, len(files))
            return self._expand(list(enumerate(files)), tasks, lambda at: parsed(at[0], at[1].path))
        require_fetchable(files)
        numbers = {file.path.removeprefix("file:"): number for number, file in enumerate(files)}
        return self._scan_whole(
            files, lambda held: (piece for path, data in held for piece in parsed(numbers[path], path, data))
        )

    def parquet_frame(self, files: list[File], format: Columnar = "parquet") -> DataFrame:
        with explain_read_errors(files):
            return self._reader.option(_VERIFY, True).format(format).load(literal_paths(files))

    def columns_of(self, file: File, format: Columnar = "parquet") -> list[str]:
        return (
            column_names(file.path, format) if _tasks_open(file, format) else self.parquet_frame([file], format).columns
        )

    def first_rows(self, file: File, count: int, format: Columnar) -> list[dict[str, Any]]:
        if _tasks_open(file, format):
            return first_rows(file.path, count, format)
        with explain_read_errors([file]):
            return [row.asDict() for row in self.parquet_frame([file], format).take(count)]

    def table(self, name: str) -> DataFrame:
        try:
            frame = self.spark.table(name)
            frame.schema  # noqa: B018 (resolves the name)
        except AnalysisException as error:
            told = str(error).splitlines()[0].partition(". ")[0]
            raise InputError(f"Spark has no table {name!r} ({told}). Check the name and the catalog.") from error
        return frame

    def delta_table(self, path: str, partition: Mapping[str, str | None]) -> DataFrame | None:
        try:
            frame = self._reader.format("delta").load(uri(path))
            for name, value in partition.items():
                frame = frame.where(_column(name).isNull() if value is None else _column(name) == value)
            frame.schema  # noqa: B018 (resolves the path)
        except SPARK_ERRORS as error:
            if NO_CONNECTOR.search(str(error)):
                return None
            told = re.sub(r"^An error occurred.*\n: ", "", str(error)).splitlines()[0].rstrip(".")
            raise InputError(f"Spark cannot read the Delta table {path} ({told}). Mend it.") from error
        return frame

    def scan_columns(
        self, files: list[File], columns: list[str], parse: Callable[[Place, pa.Table], T], format: Columnar = "parquet"
    ) -> Pieces[T]:
        def parsed(split: Split) -> Iterator[T]:
            require_mounted(split.path)
            return starmap(parse, split.batches(columns))

        if _tasks_open(files[0], format):
            splits = list(parquet_splits(files, _TASK_BYTES))
            return self._expand(splits, _tasks(files, len(splits)), parsed)
        frame, chosen = self.parquet_frame(files, format), {name: _column(name) for name in columns}
        return self._scan(
            frame, chosen, _file_columns(), lambda *batch: [parse(*batch)], partial(explain_read_errors, files)
        )

    def scan_frame(self, frame: DataFrame, columns: list[int], parse: Callable[[Place, pa.Table], T]) -> Pieces[T]:
        """Apply `parse` to each batch of a DataFrame's columns. They are given by position, as names may repeat."""
        frame = frame.toDF(*(f"given{position}" for position in range(len(frame.columns))))
        chosen = {str(position): functions.col(f"given{position}") for position in columns}
        origin = [functions.lit(0), functions.spark_partition_id()]
        return self._scan(frame, chosen, origin, lambda *batch: [parse(*batch)], nullcontext)

    def with_floats(
        self, frame: DataFrame, name: str, compute: Callable[[pa.RecordBatch, T], pa.Array], value: T
    ) -> DataFrame:
        """Add a column of floats to the frame, computed from each batch and a shared value."""
        plain = frame.toDF(*(f"given{position}" for position in range(len(frame.columns))))  # dots would be parsed
        shared = self.share(value)
        with self.own_python():
            return plain.mapInArrow(
                lambda batches: (rows.append_column("more", compute(rows, shared.value)) for rows in batches),
                StructType([*plain.schema.fields, StructField("more", DoubleType())]),
            ).toDF(*frame.columns, name)

    def _whole_files(self, files: list[File]) -> DataFrame:
        return self._reader.format("binaryFile").load(literal_paths(files))

    def _scan_whole(self, files: list[File], parse: Callable[[list[tuple[str, bytes]]], Iterable[T]]) -> Pieces[T]:
        return self._scan(
            self._whole_files(files),
            {"path": _plain_path(), "content": functions.col("content")},
            [functions.lit(0), functions.lit(0)],
            lambda _, rows: parse(list(zip(rows["path"].to_pylist(), rows["content"].to_pylist(), strict=True))),
            partial(explain_read_errors, files),
        )

    def scan_files(self, files: list[File], parse: Callable[[list[tuple[str, bytes]]], T]) -> Pieces[T]:
        return self._scan_whole(files, lambda contents: [parse(contents)])

    def numbered_paths(self, files: list[File]) -> dict[int, str]:
        if not (files := [file for file in files if not objection(file.path)]):
            return {}
        listed = self._whole_files(files).select(_file_columns()[0], _plain_path())  # no content is read
        return {row[0]: row[1] for row in listed.limit(len(files)).collect()}  # bounded by the files, as listed here

    def paths_of(self, files: list[File], places: Iterable[Place]) -> dict[int, str]:
        paths = super().paths_of(files, places)
        if len(files) == 1 or all(paths.values()):
            return {number: path or files[0].path for number, path in paths.items()}
        found = self.numbered_paths(files)
        return {at: path or found.get(at, f"a file beside {files[0].path}") for at, path in paths.items()}

    def to_frame(self, tables: Pieces[pa.Table], schema: pa.Schema) -> DataFrame:
        with self.own_python():
            frame = self._frame_of(tables, partial(arrow_batches.serialize_batches, schema))
            return frame.mapInArrow(partial(arrow_batches.load_batches, schema), from_arrow_schema(schema))

    def write_parquet(self, tables: Pieces[pa.Table], schema: pa.Schema, folder: str) -> None:
        writer = self.to_frame(tables, schema).write.option("maxRecordsPerFile", 0)  # so that a piece is one file
        with explain_task_errors():
            writer.parquet(uri(folder), compression="zstd")
