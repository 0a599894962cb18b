"""Between DataFrames and pieces. Rows cross as Arrow batches, never one by one."""

from __future__ import annotations

import pickle
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import functions
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import DoubleType, StructField, StructType

from gsum_spark.errors import InputError
from gsum_spark.execution.backend import BATCH_BYTES, BATCH_ROWS, Backend, Place
from gsum_spark.execution.pieces import Pieces
from gsum_spark.execution.spark_pieces import Guard, SparkPieces, hadoop_storage, own_python, require_classic
from gsum_spark.execution.storage import File, LocalStorage, Storage, is_marker

if TYPE_CHECKING:
    from pyspark.sql import Column, DataFrame, SparkSession

T = TypeVar("T")

_VERIFY = "parquet.page.verify-checksum.enabled"
_ENDS_EARLY = re.compile(r"Unexpected end of input stream")
_DAMAGED = re.compile(
    r"not a gzip file|stored gzip size|gzip stream CRC|ZipException|invalid (distance|code|block|stored|literal|bit)"
    r"|is not a Parquet file|CANNOT_READ_FILE_FOOTER|Could not read footer|ParquetDecodingException"
    r"|can not read class org.apache.parquet|could not verify (dictionary )?page integrity|ChecksumException"
)
_OTHER_TYPES = re.compile(r"PARQUET_COLUMN_DATA_TYPE_MISMATCH|Parquet column cannot be converted")


@contextmanager
def _reading(files: list[File]) -> Iterator[None]:
    """Turn Spark's failure to read a damaged file into a message."""
    try:
        yield
    except (Py4JJavaError, PySparkException) as error:
        trace = unquote(str(error))
        named = [file.path for file in files if file.path in trace or len(files) == 1]
        path = max(named, key=len) if named else f"A file beside {files[0].path}"
        if _ENDS_EARLY.search(trace):
            raise InputError(f"{path} ends early: it was cut short. Copy or export it again.") from error
        if _OTHER_TYPES.search(trace):
            raise InputError(f"{path} has other column types than the files beside it. Write them alike.") from error
        if _DAMAGED.search(trace):
            raise InputError(f"{path} is damaged. Copy or export it again.") from error
        raise


def _literal_paths(files: list[File]) -> list[str]:
    """Paths as Spark must get them: it takes each for a glob."""
    if hidden := [file.path for file in files if is_marker(file.path.rpartition("/")[2])]:
        raise InputError(f"Spark skips files whose names start with _ or a dot. Rename {hidden[0]}.")
    if odd := [file.path for file in files if file.path.startswith("/") and ":" in file.path.rpartition("/")[2]]:
        raise InputError(f"Spark cannot read a local file with a colon in its name. Rename {odd[0]}.")
    return [re.sub(r"([\\*?\[\]{}])", r"\\\1", _uri(file.path)) for file in files]


def _uri(path: str) -> str:
    return f"file:{path}" if path.startswith("/") else path


def _column(name: str) -> Column:
    return functions.col("`" + name.replace("`", "``") + "`")


def _file_columns() -> list[Column]:
    """For each row, a number for its file and the start of its split. The path itself would outweigh the row."""
    return [functions.xxhash64("_metadata.file_path"), functions.col("_metadata.file_block_start")]


def _plain_path() -> Column:
    return functions.regexp_replace("path", "^file:", "")


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[tuple[int, int], pa.RecordBatch]]:
    """Cut batches wherever their last two columns, the file and the split, change; and drop those columns."""
    for batch in batches:
        file, split = batch.columns[-2].to_numpy(), batch.columns[-1].to_numpy()
        cuts = (np.flatnonzero((file[1:] != file[:-1]) | (split[1:] != split[:-1])) + 1).tolist()
        rows = batch.select(range(batch.num_columns - 2))
        for start, end in zip([0, *cuts], [*cuts, len(batch)], strict=True):
            if end > start:
                yield (int(file[start]), int(split[start])), rows.slice(start, end - start)


def _placed_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[Place, pa.Table]]:
    """Spark's small batches, joined into large ones within each split."""
    place, held, rows, size = Place(0, -1, 0), list[pa.RecordBatch](), 0, 0
    for origin, batch in _runs(batches):
        if origin != place[:2] or rows >= BATCH_ROWS or size >= BATCH_BYTES:
            if held:
                yield place, pa.Table.from_batches(held)
            place, held, rows, size = Place(*origin, place.skipped + rows if origin == place[:2] else 0), [], 0, 0
        held.append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
    if held:
        yield place, pa.Table.from_batches(held)


class _Compressed(NamedTuple):
    content: bytes
    size: int


def _frozen(piece: object) -> bytes:
    """A large piece is compressed: on its way from a DataFrame to an RDD, the JVM holds it some eight times."""
    plain = pickle.dumps(piece, pickle.HIGHEST_PROTOCOL)
    if len(plain) <= BATCH_BYTES // 2:
        return plain
    return pickle.dumps(_Compressed(pa.compress(plain, "zstd", asbytes=True), len(plain)), pickle.HIGHEST_PROTOCOL)


def _thawed(frozen: bytes) -> Any:
    piece = pickle.loads(frozen)
    return pickle.loads(pa.decompress(*piece, "zstd")) if isinstance(piece, _Compressed) else piece


def _parse_batches(
    parse: Callable[[Place, pa.Table], Any], names: list[str], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for place, table in _placed_batches(batches):
        piece = _frozen(parse(place, table.rename_columns(names)))
        yield pa.RecordBatch.from_arrays([pa.array([piece], pa.binary())], ["piece"])


def _packed(schema: pa.Schema, table: pa.Table) -> Iterator[tuple[bytes]]:
    for batch in table.cast(schema).to_batches(BATCH_ROWS):
        yield (batch.serialize().to_pybytes(),)


def _unpacked(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for packed in batch.column(0):
            yield pa.ipc.read_record_batch(pa.py_buffer(packed.as_py()), schema)


class SparkBackend(Backend):
    def __init__(self, spark: SparkSession) -> None:
        require_classic(spark)
        self.spark = spark

    @property
    def spark_version(self) -> str:
        return self.spark.version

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
        parse: Callable[[Place, pa.Table], T],
        guard: Guard,
    ) -> Pieces[T]:
        chosen = (column.alias(f"c{number}") for number, column in enumerate([*columns.values(), *origin]))
        with own_python(self.spark), guard():
            parsed = frame.select(*chosen).mapInArrow(partial(_parse_batches, parse, list(columns)), "piece binary")
            return SparkPieces(self.spark, parsed.rdd.map(lambda row: _thawed(row[0])), guard)

    def scan_lines(self, files: list[File], parse: Callable[[Place, pa.Array], T]) -> Pieces[T]:
        return self._scan(
            self.spark.read.text(_literal_paths(files)),
            {"line": functions.col("value").cast("binary")},
            _file_columns(),
            lambda place, table: parse(place, table["line"].cast(pa.large_binary()).combine_chunks()),
            partial(_reading, files),
        )

    def parquet_frame(self, files: list[File]) -> DataFrame:
        with _reading(files):
            return self.spark.read.option(_VERIFY, True).parquet(*_literal_paths(files))

    def parquet_columns(self, file: File) -> list[str]:
        return self.parquet_frame([file]).columns

    def scan_parquet(self, files: list[File], columns: list[str], parse: Callable[[Place, pa.Table], T]) -> Pieces[T]:
        chosen = {name: _column(name) for name in columns}
        return self._scan(self.parquet_frame(files), chosen, _file_columns(), parse, partial(_reading, files))

    def scan_frame(self, frame: DataFrame, columns: list[int], parse: Callable[[Place, pa.Table], T]) -> Pieces[T]:
        """`parse` of each batch of a DataFrame's columns, given by position, as names may repeat."""
        frame = frame.toDF(*(f"given{position}" for position in range(len(frame.columns))))
        chosen = {str(position): functions.col(f"given{position}") for position in columns}
        return self._scan(frame, chosen, [functions.lit(0), functions.lit(0)], parse, nullcontext)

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
        return self.spark.read.format("binaryFile").load(_literal_paths(files))

    def scan_files(self, files: list[File], parse: Callable[[list[tuple[str, bytes]]], T]) -> Pieces[T]:
        return self._scan(
            self._whole_files(files),
            {"path": _plain_path(), "content": functions.col("content")},
            [functions.lit(0), functions.lit(0)],
            lambda _, rows: parse(list(zip(rows["path"].to_pylist(), rows["content"].to_pylist(), strict=True))),
            partial(_reading, files),
        )

    def paths_of(self, files: list[File], numbers: set[int]) -> dict[int, str]:
        if len(files) == 1:
            return dict.fromkeys(numbers, files[0].path)
        listed = self._whole_files(files).select(_file_columns()[0], _plain_path())  # no content is read
        paths = {row[0]: row[1] for row in listed.limit(len(files)).collect()}  # bounded by the files, as listed here
        return {number: paths.get(number, f"a file beside {files[0].path}") for number in numbers}

    def to_frame(self, tables: Pieces[pa.Table], schema: pa.Schema) -> DataFrame:
        if not isinstance(tables, SparkPieces) or tables.spark is not self.spark:
            tables = self.pieces(list(tables.stream()))
        packed = cast(SparkPieces[pa.Table], tables).rdd.flatMap(partial(_packed, schema))
        with own_python(self.spark):
            frame = self.spark.createDataFrame(packed, "batch binary", verifySchema=False)
            return frame.mapInArrow(partial(_unpacked, schema), from_arrow_schema(schema))

    def write_parquet(self, tables: Pieces[pa.Table], schema: pa.Schema, folder: str) -> None:
        self.to_frame(tables, schema).write.parquet(_uri(folder), compression="zstd")
