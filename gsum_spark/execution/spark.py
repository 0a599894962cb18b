"""Between DataFrames and pieces. Rows cross as Arrow batches, never one by one."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from itertools import chain, islice, starmap
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import functions
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import DoubleType, StructField, StructType

from gsum_spark.errors import InputError
from gsum_spark.execution import crossing
from gsum_spark.execution.backend import ANY_PACKING, Backend, Columnar, Packing, Place
from gsum_spark.execution.local import LocalBackend, Split, parquet_splits, placed_lines, write_part
from gsum_spark.execution.pieces import Pieces
from gsum_spark.execution.spark_files import (
    by_reader,
    explained,
    literal_paths,
    require_fetchable,
    require_mounted,
    uri,
)
from gsum_spark.execution.spark_pieces import (
    Guard,
    SparkPieces,
    cancel_jobs,
    hadoop_storage,
    heap_bytes,
    on_one_machine,
    own_input_errors,
    own_python,
    require_classic,
)
from gsum_spark.execution.storage import File, LocalStorage, Storage

if TYPE_CHECKING:
    from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession

T = TypeVar("T")

_VERIFY = "parquet.page.verify-checksum.enabled"
_TASK_BYTES, _FEW_TASKS = 2**24, 16  # for files that tasks open themselves


def _column(name: str) -> Column:
    return functions.col("`" + name.replace("`", "``") + "`")


def _file_columns() -> list[Column]:
    """For each row, a number for its file and the start of its split. The path itself would outweigh the row."""
    return [functions.xxhash64("_metadata.file_path"), functions.col("_metadata.file_block_start")]


def _tasks(files: list[File], plans: int) -> int:
    return min(plans, max(sum(file.size for file in files) // _TASK_BYTES, _FEW_TASKS))


def _tasks_open(file: File, format: Columnar) -> bool:
    """Whether tasks read it with Arrow. That takes a third of the time of passing Spark's rows to Python."""
    return format == "parquet" and file.path.startswith("/")


def _written(schema: pa.Schema, folder: str, number: int, tables: Iterable[pa.Table]) -> list[None]:
    """As with Spark's writer, a task without rows leaves a file only if it is the first."""
    filled = filter(len, tables)
    if (first := list(islice(filled, 1))) or not number:
        write_part(schema, folder, number, chain(first, filled))
    return []


def _plain_path() -> Column:
    return functions.regexp_replace("path", "^file:", "")


class SparkBackend(Backend):
    def __init__(self, spark: SparkSession) -> None:
        require_classic(spark)
        self.spark = spark

    @property
    def spark_version(self) -> str:
        return self.spark.version

    @property
    def heap_bytes(self) -> int:
        return heap_bytes(self.spark)

    def cancel(self) -> None:
        cancel_jobs(self.spark)

    @property
    def _reader(self) -> DataFrameReader:
        """A session may be set to skip the files that it cannot read, and a graph would lose their edges in silence."""
        return self.spark.read.options(ignoreCorruptFiles=False, ignoreMissingFiles=False)

    def storage(self, *paths: str) -> Storage:
        """A path without a scheme is on Hadoop's default file system, as it is everywhere in Spark."""
        hadoop = hadoop_storage(self.spark)
        return LocalStorage() if all(hadoop.resolve(path).startswith("file:") for path in paths) else hadoop

    def pieces(self, values: list[T]) -> Pieces[T]:
        return SparkPieces.of(self.spark, values)

    def _scan(
        self,
        frame: DataFrame,
        columns: dict[str, Column],
        origin: list[Column],
        parse: Callable[[Place, pa.Table], Iterable[T]],
        guard: Guard,
    ) -> Pieces[T]:
        chosen = (column.alias(f"c{number}") for number, column in enumerate([*columns.values(), *origin]))
        with own_python(self.spark), guard():
            parsed = frame.select(*chosen).mapInArrow(
                partial(crossing.parse_batches, parse, list(columns)), "piece binary"
            )
            return SparkPieces(self.spark, parsed.rdd.map(lambda row: crossing.thawed(row[0])), guard)

    def scan_lines(
        self, files: list[File], parse: Callable[[Place, pa.Array], T], packing: Packing = ANY_PACKING
    ) -> Pieces[T]:
        """Spark reads plain text, which it splits, and gzip. Any other file is unpacked by one task."""
        plain, packed = by_reader(self.storage(files[0].path), files, packing)
        scans = [self._scan_packed(packed, parse, packing)] if packed else []
        if plain:
            scan = self._scan(
                self._reader.text(literal_paths(plain)),
                {"line": functions.col("value").cast("binary")},
                _file_columns(),
                lambda place, table: [parse(place, table["line"].cast(pa.large_binary()).combine_chunks())],
                partial(explained, plain),
            )
            scans.insert(0, scan)
        return scans[0].chain(scans[1]) if scans[1:] else scans[0]

    def _scan_packed(self, files: list[File], parse: Callable[[Place, pa.Array], T], packing: Packing) -> Pieces[T]:
        """A task streams a file that it can open, and gets any other from Spark as one value."""

        def parsed(number: int, path: str, content: bytes | None = None) -> Iterator[T]:
            if content is None:
                require_mounted(path)
            stored = None if content is None else io.BytesIO(content)
            return (parse(*batch) for batch in placed_lines(number, path, packing, stored))

        if files[0].path.startswith("/"):
            tasks = _tasks(files, len(files))
            return SparkPieces.made(self.spark, list(enumerate(files)), tasks, lambda at: parsed(at[0], at[1].path))
        require_fetchable(files)
        numbers = {file.path.removeprefix("file:"): number for number, file in enumerate(files)}
        return self._scan_whole(
            files, lambda held: (piece for path, data in held for piece in parsed(numbers[path], path, data))
        )

    def parquet_frame(self, files: list[File], format: Columnar = "parquet") -> DataFrame:
        with explained(files):
            return self._reader.option(_VERIFY, True).format(format).load(literal_paths(files))

    def columns_of(self, file: File, format: Columnar = "parquet") -> list[str]:
        return (
            LocalBackend().columns_of(file) if _tasks_open(file, format) else self.parquet_frame([file], format).columns
        )

    def first_rows(self, file: File, count: int, format: Columnar) -> list[list[object]]:
        with explained([file]):
            return list(map(list, self.parquet_frame([file], format).take(count)))

    def table(self, name: str) -> DataFrame:
        try:
            frame = self.spark.table(name)
            frame.schema  # noqa: B018 (resolves the name)
        except AnalysisException as error:
            told = str(error).splitlines()[0].partition(". ")[0]
            raise InputError(f"Spark has no table {name!r} ({told}). Check the name and the catalog.") from error
        return frame

    def scan_parquet(
        self, files: list[File], columns: list[str], parse: Callable[[Place, pa.Table], T], format: Columnar = "parquet"
    ) -> Pieces[T]:
        def parsed(split: Split) -> Iterator[T]:
            require_mounted(split.path)
            return starmap(parse, split.batches(columns))

        if _tasks_open(files[0], format):
            splits = list(parquet_splits(files, _TASK_BYTES))
            return SparkPieces.made(self.spark, splits, _tasks(files, len(splits)), parsed)
        frame, chosen = self.parquet_frame(files, format), {name: _column(name) for name in columns}
        return self._scan(frame, chosen, _file_columns(), lambda *batch: [parse(*batch)], partial(explained, files))

    def scan_frame(self, frame: DataFrame, columns: list[int], parse: Callable[[Place, pa.Table], T]) -> Pieces[T]:
        """`parse` of each batch of a DataFrame's columns, given by position, as names may repeat."""
        frame = frame.toDF(*(f"given{position}" for position in range(len(frame.columns))))
        chosen = {str(position): functions.col(f"given{position}") for position in columns}
        origin = [functions.lit(0), functions.spark_partition_id()]
        return self._scan(frame, chosen, origin, lambda *batch: [parse(*batch)], nullcontext)

    def with_floats(
        self, frame: DataFrame, name: str, compute: Callable[[pa.RecordBatch, T], pa.Array], value: T
    ) -> DataFrame:
        """The frame with one more column, which is computed from each batch and a broadcast value."""
        plain = frame.toDF(*(f"given{position}" for position in range(len(frame.columns))))  # dots would be parsed
        with self.pieces([]).share(value, lasting=True) as shared, own_python(self.spark):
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
            partial(explained, files),
        )

    def scan_files(self, files: list[File], parse: Callable[[list[tuple[str, bytes]]], T]) -> Pieces[T]:
        return self._scan_whole(files, lambda contents: [parse(contents)])

    def paths_of(self, files: list[File], places: Iterable[Place]) -> dict[int, str]:
        paths = super().paths_of(files, places)
        if len(files) == 1 or all(paths.values()):
            return {number: path or files[0].path for number, path in paths.items()}
        listed = self._whole_files(files).select(_file_columns()[0], _plain_path())  # no content is read
        found = {row[0]: row[1] for row in listed.limit(len(files)).collect()}  # bounded by the files, as listed here
        return {at: path or found.get(at, f"a file beside {files[0].path}") for at, path in paths.items()}

    def _holds(self, tables: Pieces[pa.Table]) -> bool:
        return isinstance(tables, SparkPieces) and tables.runs_on(self.spark)

    def to_frame(self, tables: Pieces[pa.Table], schema: pa.Schema) -> DataFrame:
        if not self._holds(tables):
            tables = self.pieces(list(tables.stream()))
        packed = cast(SparkPieces[pa.Table], tables).rdd.flatMap(partial(crossing.packed, schema))
        with own_python(self.spark):
            frame = self.spark.createDataFrame(packed, "batch binary", verifySchema=False)
            return frame.mapInArrow(partial(crossing.unpacked, schema), from_arrow_schema(schema))

    def write_parquet(self, tables: Pieces[pa.Table], schema: pa.Schema, folder: str) -> None:
        """Local mode runs no task twice at once, so it needs no committer, and spares the start of Spark's writer."""
        if folder.startswith("/") and on_one_machine(self.spark) and self._holds(tables):
            Path(folder).mkdir(parents=True)
            written = cast(SparkPieces[pa.Table], tables).rdd.mapPartitionsWithIndex(partial(_written, schema, folder))
            SparkPieces(self.spark, written).gather()
            return
        writer = self.to_frame(tables, schema).write.option("maxRecordsPerFile", 0)  # so that a piece is one file
        with own_input_errors():
            writer.parquet(uri(folder), compression="zstd")
