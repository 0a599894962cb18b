"""The ways in and out of pieces: files to batches, and batches to Parquet."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeVar

from gsum_spark.errors import InputError
from gsum_spark.execution.pieces import Pieces
from gsum_spark.execution.storage import File, Storage

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame, SparkSession

T = TypeVar("T")

# A batch ends at whichever comes first, give or take one read. No result depends on where.
BATCH_ROWS = 1_000_000
BATCH_BYTES = 32 * 2**20


class Place(NamedTuple):
    """Where a batch of rows or lines lies."""

    file: int
    split: int  # the byte or row group at which a task began to read the file
    skipped: int  # how many rows of that split come before the batch
    path: str = ""  # if the task knows it; see Backend.paths_of


class Packing(NamedTuple):
    """What is known of text files before they are opened."""

    encoding: str | None = None
    of_nodes: bool = False  # which table of an archive is wanted


ANY_PACKING = Packing()
Columnar = Literal["parquet", "orc"]


class Backend(ABC):
    """This process, or a Spark session. Scans raise InputError for a damaged file, at the latest when they run."""

    @property
    @abstractmethod
    def spark_version(self) -> str | None: ...

    @property
    def heap_bytes(self) -> int | None:
        """Of Spark's driver."""
        return None

    def cancel(self) -> None:  # noqa: B027 (in this process, nothing runs on)
        """After an interrupt: end all jobs, as PySpark's own handler does, and wait a little for their tasks."""

    @abstractmethod
    def storage(self, *paths: str) -> Storage:
        """The storage that reaches all of `paths`."""

    @abstractmethod
    def pieces(self, values: list[T]) -> Pieces[T]: ...

    @abstractmethod
    def scan_lines(
        self, files: list[File], parse: Callable[[Place, pa.Array], T], packing: Packing = ANY_PACKING
    ) -> Pieces[T]:
        """`parse` of each batch of lines, unpacked, and without their ends (LF, CRLF or CR) or a byte order mark.

        Lines are bytes. UTF-16 and the like come as UTF-8.
        """

    @abstractmethod
    def columns_of(self, file: File, format: Columnar = "parquet") -> list[str]: ...

    @abstractmethod
    def first_rows(self, file: File, count: int, format: Columnar) -> list[list[object]]: ...

    @abstractmethod
    def scan_parquet(
        self, files: list[File], columns: list[str], parse: Callable[[Place, pa.Table], T], format: Columnar = "parquet"
    ) -> Pieces[T]:
        """`parse` of each batch of rows."""

    def table(self, name: str) -> DataFrame:
        """Of Spark's catalog."""
        raise InputError(f"The table {name} needs Spark: pass spark=.")

    def has_table(self, name: str) -> bool:
        try:
            return self.table(name) is not None
        except InputError:
            return False

    @abstractmethod
    def scan_files(self, files: list[File], parse: Callable[[list[tuple[str, bytes]]], T]) -> Pieces[T]:
        """`parse` of the paths and stored bytes of some whole files at a time. Each must be under 2 GiB."""

    def paths_of(self, files: list[File], places: Iterable[Place]) -> dict[int, str]:
        """The path that each `Place.file` stands for. This may take a job."""
        return {place.file: place.path for place in places}

    @abstractmethod
    def write_parquet(self, tables: Pieces[pa.Table], schema: pa.Schema, folder: str) -> None:
        """Write a new folder of part files, whose names keep the order of the pieces."""


def backend_of(spark: SparkSession | None) -> Backend:
    if spark is None:
        from gsum_spark.execution.local import LocalBackend

        return LocalBackend()
    from gsum_spark.execution.spark import SparkBackend

    return SparkBackend(spark)
