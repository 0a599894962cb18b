"""What every engine on Spark shares: scans and writes through DataFrames. Rows cross as Arrow batches."""

from __future__ import annotations

import io
import os
import secrets
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from enum import Enum, auto
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

import pyarrow as pa
from pyspark.sql import functions
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import DoubleType, StructField, StructType
from pyspark.taskcontext import TaskContext

from gsum_spark.engine import arrow_batches, catalog, workers
from gsum_spark.engine.arrow_batches import spark_type
from gsum_spark.engine.base import Decoder, Engine, Pieces
from gsum_spark.engine.file_batches import file_groups, placed_lines, stored_lines, whole_files
from gsum_spark.engine.local import LocalPieces
from gsum_spark.engine.pushdown import within
from gsum_spark.engine.spark_errors import (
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
from gsum_spark.storage.batches import (
    BoundedColumn,
    Columnar,
    Place,
    Split,
    TimeBounds,
    column_names,
    first_rows,
    parquet_splits,
    stored_schema,
    write_partition,
    write_parts,
)
from gsum_spark.storage.filesystem import File, LocalStorage, Storage
from gsum_spark.storage.objects import ArrowStorage, S3Access
from gsum_spark.support.errors import GsumError
from gsum_spark.support.progress import notice

if TYPE_CHECKING:
    from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession

U = TypeVar("U")
T = TypeVar("T")
B = TypeVar("B")
FromBatches = Callable[[Iterable[pa.RecordBatch]], Iterator[T]]  # what a task makes of a DataFrame's partition

_VERIFY = "parquet.page.verify-checksum.enabled"
_TASK_BYTES, _FEW_TASKS = 2**24, 16  # for files that tasks open themselves
_MAX_RESULT_SIZE = "spark.driver.maxResultSize"
# By session and number of tasks: how many to collect at once, after all at once exceeded _MAX_RESULT_SIZE.
_COLLECT_AT_ONCE: WeakKeyDictionary[SparkSession, dict[int, int]] = WeakKeyDictionary()
_PROCESS, _TAGGED = secrets.token_hex(4), threading.local()


class Opener(Enum):
    """Who reads and writes the files at a path."""

    SPARK = auto()
    TASKS = auto()  # with Python, since Spark lacks the connector for their store
    DRIVER = auto()  # a client of Spark Connect, whose files the cluster does not see


def job_tag() -> str:
    """Return the tag of the jobs that gsum starts from this thread. No other job has it."""
    return f"gsum-{_PROCESS}-{os.getpid()}-{threading.get_ident()}"


@contextmanager
def tagged(add: Callable[[str], None], remove: Callable[[str], None]) -> Iterator[None]:
    """Give `job_tag` to the jobs within the context, by a session's functions for that. Contexts may nest."""
    if (owner := getattr(add, "__self__", add)) in (owners := vars(_TAGGED).setdefault("owners", [])):
        yield
        return
    add(job_tag())
    owners.append(owner)
    try:
        yield
    finally:
        owners.remove(owner)
        with suppress(Exception):  # Spark may be what failed
            remove(job_tag())


def partition_number() -> int:
    return TaskContext.get().partitionId()  # type: ignore[union-attr]


def _file_columns() -> list[Column]:
    """Return columns with a hash of each row's file, and the start of its split. The path would outweigh the row."""
    return [functions.xxhash64("_metadata.file_path"), functions.col("_metadata.file_block_start")]


def _tasks(files: list[File], plans: int) -> int:
    return min(plans, max(sum(file.size for file in files) // _TASK_BYTES, _FEW_TASKS))


def _plain_path() -> Column:
    return functions.regexp_replace("path", "^file:", "")


class SparkPieces(Pieces[T]):
    """Pieces on a Spark session. `guard` surrounds every job, to explain the failures of their source."""

    engine: SparkEngine

    def __init__(self, engine: SparkEngine, keyed: bool, guard: Guard) -> None:
        super().__init__(engine, keyed)
        self._guard = guard

    @abstractmethod
    def _parts(self) -> int:
        """Return the number of parts that can be collected apart: the keys, or else the tasks or pieces."""

    @abstractmethod
    def _collect(self, parts: range | None) -> list[T]:
        """Bring some of those parts, or all, to the driver in one job."""

    def _within_limit(self, parts: range | None) -> list[T] | None:
        """Collect, or return None if Spark refuses that much at once."""
        try:
            with self.engine.running(), self._guard(), explain_task_errors():
                return self._collect(parts)
        except SPARK_ERRORS as error:
            if f"is bigger than {_MAX_RESULT_SIZE}" not in str(error):  # Spark has no type for this error
                raise
        return None

    def gather(self) -> list[T]:
        return list(self.in_portions(1))

    def in_portions(self, portions: int) -> Iterator[T]:
        limits, done = _COLLECT_AT_ONCE.setdefault(self.engine.spark, {}), 0
        if portions == 1 and not (limits and self.keyed and len(self) in limits):
            if (found := self._within_limit(None)) is not None:
                yield from _handed_over(found)
                return
            portions = 2
            limits[self._parts()] = max(self._parts() // 2, 1)
        count = self._parts()
        while done < count:
            wanted = range(done, min(done + min(-(-count // portions), limits.get(count, count)), count))
            if (found := self._within_limit(wanted)) is not None:
                yield from _handed_over(found)
                done = wanted.stop
            elif len(wanted) > 1:
                limits[count] = len(wanted) // 2
            else:
                raise GsumError(f"One task's result is over {_MAX_RESULT_SIZE}. Raise that setting.")


def _handed_over(values: list[T]) -> Iterator[T]:
    """Empty a list value by value, so that each is freed when its reader is done with it."""
    values.reverse()
    while values:
        yield values.pop()


class SparkEngine(Engine):
    """An engine on a Spark session. A subclass decides how pieces are held, and converts them from and to frames."""

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark

    @abstractmethod
    def _expand(self, plans: list[U], tasks: int, make: Callable[[U], Iterable[T]]) -> Pieces[T]:
        """Spread small plans over `tasks` tasks, and make any number of pieces from each, without keys."""

    @abstractmethod
    def _pieces_of(self, frame: DataFrame, make: FromBatches[T], guard: Guard) -> Pieces[T]:
        """Make pieces without keys of a frame's rows. `guard` surrounds their jobs."""

    @abstractmethod
    def _frame_of(self, pieces: Pieces[T], serialize: Callable[[T], Iterable[bytes]]) -> DataFrame:
        """Return a frame of one binary column with what `serialize` yields. Partition i has the piece with key i.

        The pieces may be another engine's.
        """

    @abstractmethod
    def _opener(self, path: str) -> Opener: ...

    @abstractmethod
    def running(self) -> AbstractContextManager[object]:
        """Surround the making and the running of jobs, which then have `job_tag` and a Python with gsum."""

    def _sent(self, values: Iterable[T]) -> Pieces[T]:
        """Distribute values that the driver makes one after the other."""
        return self.pieces(list(values))

    def for_user(self, frame: DataFrame, *sources: object) -> DataFrame:
        """Return a frame that may be computed at any later time, from pieces or shared values among its `sources`."""
        return frame

    @cached_property
    def _arrow_storage(self) -> Storage:
        return ArrowStorage(S3Access.of(partial(catalog.setting, self.spark)))

    def _direct_storage(self, path: str) -> Storage:
        """Return the storage through which Python opens a resolved path, on a machine that reaches it."""
        return LocalStorage() if path.startswith("/") else self._arrow_storage

    def _python_opens(self, file: File, format: Columnar) -> bool:
        """Tell whether a file is read with Arrow, which takes a third of the time of going through Spark's rows."""
        return (format == "parquet" and file.path.startswith("/")) or self._opener(file.path) is not Opener.SPARK

    @cached_property
    def spark_version(self) -> str:
        return self.spark.version

    @property
    def on_spark(self) -> bool:
        return True

    @cached_property
    def _tunes_workers(self) -> bool:
        return str(catalog.setting(self.spark, workers.SETTING)).strip().lower() != "false"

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
        make = partial(arrow_batches.parse_batches, parse, list(columns))
        with self.running(), guard():
            return self._pieces_of(frame.select(*chosen), make, guard)

    def _scan_in_python(
        self, files: list[File], plans: list[U], read: Callable[[Storage, U], Iterable[B]], parse: Callable[[B], T]
    ) -> Pieces[T]:
        """Read batches by each plan, in tasks if those reach the files, and parse them in tasks."""
        storage = self._direct_storage(files[0].path)
        if self._opener(files[0].path) is Opener.DRIVER:
            return self._sent(batch for plan in plans for batch in read(storage, plan)).map(parse)
        return self._expand(plans, _tasks(files, len(plans)), lambda plan: map(parse, read(storage, plan)))

    def scan_lines(self, files: list[File], parse: Callable[[Place, pa.Array], T], decoder: Decoder) -> Pieces[T]:
        """Spark reads plain text, which it splits, and gzip. Any other file is decoded by one task."""
        if self._opener(files[0].path) is not Opener.SPARK:
            return self._scan_decoded(files, parse, decoder)
        plain, others = self.storage(files[0].path).run(lambda storage: by_reader(storage, files, decoder))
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

        def lines(storage: Storage, plan: tuple[int, File]) -> Iterator[tuple[Place, pa.Array]]:
            require_mounted(storage, plan[1].path)
            return stored_lines(storage, plan[0], plan[1].path, decoder)

        def parsed(contents: list[tuple[str, bytes]]) -> Iterator[T]:
            for path, content in contents:
                yield from (parse(*own) for own in placed_lines(numbers[path], path, decoder, io.BytesIO(content)))

        if self._python_opens(files[0], "parquet"):
            return self._scan_in_python(files, list(enumerate(files)), lines, lambda batch: parse(*batch))
        require_fetchable(files)
        numbers = {file.path.removeprefix("file:"): number for number, file in enumerate(files)}
        return self._scan_whole(files, parsed)

    def _frame_of_files(self, files: list[File], format: Columnar) -> DataFrame:
        with explain_read_errors(files):
            frame = self._reader.option(_VERIFY, True).format(format).load(literal_paths(files))
            frame.schema  # noqa: B018 (Spark Connect opens a file only now)
        return frame

    def parquet_frame(self, files: list[File]) -> DataFrame:
        """Return the rows of Parquet files as a frame."""
        if self._opener(path := files[0].path) is Opener.SPARK:
            return self._frame_of_files(files, "parquet")
        schema = self.storage(path).run(lambda storage: stored_schema(storage, path))
        return self.to_frame(self.scan_columns(files, schema.names, lambda _, rows: rows), schema)

    def columns_of(self, file: File, format: Columnar = "parquet") -> list[str]:
        if self._python_opens(file, format):
            return self.storage(file.path).run(lambda storage: column_names(storage, file.path, format))
        return self._frame_of_files([file], format).columns

    def first_rows(self, file: File, count: int, format: Columnar) -> list[dict[str, Any]]:
        if self._python_opens(file, format):
            return self.storage(file.path).run(lambda storage: first_rows(storage, file.path, count, format))
        with self.running(), explain_read_errors([file]):
            return [row.asDict() for row in self._frame_of_files([file], format).take(count)]

    def table(self, name: str) -> DataFrame:
        return catalog.table(self.spark, name)

    def delta_table(self, path: str, partition: Mapping[str, str | None]) -> DataFrame | None:
        return catalog.delta_table(self._reader, path, partition) if self._opener(path) is Opener.SPARK else None

    def write_table(self, frame: Callable[[SparkSession], DataFrame], name: str, *, replace: bool) -> None:
        with self.running():
            catalog.write_table(frame(self.spark), name, replace=replace)

    def scan_columns(
        self,
        files: list[File],
        columns: list[str],
        parse: Callable[[Place, pa.Table], T],
        format: Columnar = "parquet",
        bounded: BoundedColumn | None = None,
    ) -> Pieces[T]:
        def batches(storage: Storage, split: Split) -> Iterator[tuple[Place, pa.Table]]:
            require_mounted(storage, split.path)
            return split.batches(storage, columns, format, bounded)

        # Spark would read the timestamps of an ORC file in the zone of its own machine.
        if self._python_opens(files[0], "parquet" if bounded else format):
            splits = [Split(number, file.path) for number, file in enumerate(files)]
            if format == "parquet":
                splits = self.storage(files[0].path).run(lambda own: list(parquet_splits(own, files, _TASK_BYTES)))
            return self._scan_in_python(files, splits, batches, lambda batch: parse(*batch))
        frame, chosen = self._frame_of_files(files, format), {name: catalog.column(name) for name in columns}
        frame = within(frame, *bounded) if bounded else frame
        return self._scan(
            frame, chosen, _file_columns(), lambda *batch: [parse(*batch)], partial(explain_read_errors, files)
        )

    def scan_frame(
        self,
        frame: DataFrame,
        columns: list[int],
        parse: Callable[[Place, pa.Table], T],
        bounded: tuple[int, TimeBounds] | None = None,
    ) -> Pieces[T]:
        """Apply `parse` to each batch of a DataFrame's columns. They are given by position, as names may repeat."""
        frame = frame.toDF(*(f"given{position}" for position in range(len(frame.columns))))
        frame = within(frame, f"given{bounded[0]}", bounded[1]) if bounded else frame
        chosen = {str(position): functions.col(f"given{position}") for position in columns}
        origin = [functions.lit(0), functions.spark_partition_id()]
        return self._scan(frame, chosen, origin, lambda *batch: [parse(*batch)], nullcontext)

    def with_floats(
        self, frame: DataFrame, names: list[str], compute: Callable[[pa.RecordBatch, T], list[pa.Array]], value: T
    ) -> DataFrame:
        """Add columns of floats to the frame, computed from each batch and a shared value."""
        plain = frame.toDF(*(f"given{position}" for position in range(len(frame.columns))))  # dots would be parsed
        schema = StructType([*plain.schema.fields, *(StructField(name, DoubleType()) for name in names)])
        shared, columns = self.share(value), schema.names

        def extended(rows: pa.RecordBatch) -> pa.RecordBatch:
            return pa.record_batch([*rows.columns, *compute(rows, shared.value)], columns)

        with self.running():
            answered = plain.mapInArrow(lambda batches: map(extended, batches), schema)
        return self.for_user(answered.toDF(*frame.columns, *names), shared)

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
        if self._opener(files[0].path) is Opener.SPARK:
            return self._scan_whole(files, lambda contents: [parse(contents)])
        groups = list(file_groups(files))
        return self._scan_in_python(files, groups, lambda storage, group: [whole_files(storage, group)], parse)

    def scan_ranges(self, file: File, ranges: list[range]) -> Pieces[bytes]:
        if self._opener(file.path) is Opener.DRIVER or not self._python_opens(file, "parquet"):
            storage = self.storage(file.path)
            return self._sent(storage.read_range(file.path, own) for own in ranges)
        direct = self._direct_storage(file.path)

        def read(wanted: range) -> bytes:
            require_mounted(direct, file.path)
            return direct.read_range(file.path, wanted)

        return self.pieces(ranges).map(read)

    def numbered_paths(self, files: list[File]) -> dict[int, str]:
        files = [file for file in files if not objection(file.path)]
        if not files or self._opener(files[0].path) is not Opener.SPARK:
            return {}
        listed = self._whole_files(files).select(_file_columns()[0], _plain_path())  # no content is read
        with self.running():
            return {row[0]: row[1] for row in listed.limit(len(files)).collect()}  # a row a file

    def paths_of(self, files: list[File], places: Iterable[Place]) -> dict[int, str]:
        paths = super().paths_of(files, places)
        if len(files) == 1 or all(paths.values()):
            return {number: path or files[0].path for number, path in paths.items()}
        found = self.numbered_paths(files)
        return {at: path or found.get(at, f"a file beside {files[0].path}") for at, path in paths.items()}

    def to_frame(self, tables: Pieces[pa.Table], schema: pa.Schema) -> DataFrame:
        """Return the rows as a frame, in the nearest types that Spark has. A value that does not fit is refused."""
        schema = pa.schema([own.with_type(spark_type(own.type)) for own in schema])
        with self.running():
            frame = self._frame_of(tables, partial(arrow_batches.serialize_batches, schema))
            return frame.mapInArrow(
                partial(arrow_batches.load_batches, schema), from_arrow_schema(schema, prefer_timestamp_ntz=True)
            )

    def write_parquet(self, tables: Pieces[pa.Table], schema: pa.Schema, folder: str) -> None:
        opener, storage = self._opener(folder), self._direct_storage(folder)
        if opener is Opener.DRIVER or (isinstance(tables, LocalPieces) and folder.startswith("/")):
            write_parts(storage, schema, folder, tables.stream())
            return
        if opener is Opener.SPARK and any(spark_type(kind) != kind or getattr(kind, "tz", 0) for kind in schema.types):
            notice("Spark's writer would change the type of a column, so the driver writes the table, piece by piece.")
            write_parts(self.storage(folder), schema, folder, tables.stream())
            return

        def write(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            rows = map(pa.table, arrow_batches.load_batches(schema, batches))
            write_partition(storage, schema, folder, partition_number(), rows)
            yield from ()

        with self.running(), explain_task_errors():
            if opener is Opener.TASKS:  # an object appears whole, so no committer is needed
                frame = self._frame_of(tables, partial(arrow_batches.serialize_batches, schema))
                frame.mapInArrow(write, "written boolean").collect()
            else:
                writer = self.to_frame(tables, schema).write.option("maxRecordsPerFile", 0)  # a piece is one file
                # An object store may still list a folder that was emptied, and Spark's default mode would refuse it.
                mode = "append" if self.storage(folder).is_hollow(folder) else "error"
                writer.parquet(uri(folder), mode, compression="zstd")
