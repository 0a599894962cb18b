"""Reading and writing in this process, with no JVM."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from gsum_spark.errors import InputError
from gsum_spark.execution.backend import ANY_PACKING, BATCH_BYTES, BATCH_ROWS, Backend, Columnar, Packing, Place
from gsum_spark.execution.batching import joined, placed
from gsum_spark.execution.pieces import LocalPieces, Pieces
from gsum_spark.execution.storage import File, LocalStorage, Storage
from gsum_spark.execution.threads import as_they_come
from gsum_spark.execution.unpacking import line_batches, members, reading

T = TypeVar("T")

_MEMBER_BITS = 24  # of `Place.file`, for the files of an archive
_READS_A_BATCH = 40  # so that wide rows can end a batch early


def placed_lines(
    number: int, path: str, packing: Packing, stored: IO[bytes] | None = None
) -> Iterator[tuple[Place, pa.Array]]:
    """The batches of lines of a scan's file with that `number`: a local one, unless it is `stored` in memory."""
    with reading(path), stored or Path(path).open("rb") as raw:
        for own, member in enumerate(members(path, raw, of_nodes=packing.of_nodes)):
            batches = line_batches(member, BATCH_BYTES // 2, packing.encoding)
            yield from placed(Place(number << _MEMBER_BITS | own, 0, 0, member.name), batches)


def _opened(path: str, format: Columnar) -> Any:
    if format == "parquet":
        return pq.ParquetFile(path, page_checksum_verification=True)
    from pyarrow import orc

    return orc.ORCFile(path)


def _names(file: Any) -> list[str]:
    return list((file.schema_arrow if isinstance(file, pq.ParquetFile) else file.schema).names)


def _row_batches(
    path: str, columns: list[str], format: Columnar = "parquet", rows: int = 0, groups: range | None = None
) -> Iterator[pa.Table]:
    with reading(path):
        file = _opened(path, format)
        if missing := [name for name in columns if name not in _names(file)]:
            raise InputError(f"{path} has no column {missing[0]!r}, unlike the files beside it. Read them apart.")
        if format == "parquet":
            batches = file.iter_batches(rows or BATCH_ROWS // _READS_A_BATCH, groups, columns)
        else:  # a dot in a name would be taken for a nested column
            wanted = None if any("." in name for name in columns) else columns
            batches = (file.read_stripe(stripe, wanted) for stripe in range(file.nstripes))
        for table in (pa.Table.from_batches([batch]) for batch in batches) if rows else joined(batches):
            table.validate()
            yield table.select(columns)


class Split(NamedTuple):
    """Row groups of a scan's Parquet file; by default all."""

    number: int
    path: str
    groups: range | None = None

    def batches(self, columns: list[str]) -> Iterator[tuple[Place, pa.Table]]:
        tables = _row_batches(self.path, columns, groups=self.groups)
        return placed(Place(self.number, self.groups.start if self.groups else 0, 0, self.path), tables)


def parquet_splits(files: list[File], size: int) -> Iterator[Split]:
    """Of about `size` bytes each. Only larger files are opened."""
    for number, file in enumerate(files):
        with reading(file.path):
            groups = _opened(file.path, "parquet").num_row_groups if file.size > size else 0
        if groups:
            step = max(groups * size // file.size, 1)
            yield from (Split(number, file.path, range(at, min(at + step, groups))) for at in range(0, groups, step))
        else:
            yield Split(number, file.path)


def _file_batches(files: list[File]) -> Iterator[list[tuple[str, bytes]]]:
    held, size = [], 0
    for number, file in enumerate(files, 1):
        with reading(file.path):
            held.append((file.path, Path(file.path).read_bytes()))
        if (size := size + file.size) >= BATCH_BYTES or number == len(files):
            yield held
            held, size = [], 0


def stored_rows(file: File, format: Columnar) -> int:
    with reading(file.path):
        opened = _opened(file.path, format)
        return int(opened.metadata.num_rows if format == "parquet" else opened.nrows)


def write_part(schema: pa.Schema, folder: str, number: int, tables: Iterable[pa.Table]) -> None:
    path = f"{folder}/part-{number:05}.parquet"
    with pq.ParquetWriter(path, schema, compression="zstd", write_page_checksum=True) as file:
        for table in tables:
            file.write_table(table.cast(schema))


class LocalBackend(Backend):
    @property
    def spark_version(self) -> None:
        return None

    def storage(self, *paths: str) -> Storage:
        return LocalStorage()

    def pieces(self, values: list[T]) -> Pieces[T]:
        return LocalPieces(values)

    def scan_lines(
        self, files: list[File], parse: Callable[[Place, pa.Array], T], packing: Packing = ANY_PACKING
    ) -> Pieces[T]:
        batches = (batch for number, file in enumerate(files) for batch in placed_lines(number, file.path, packing))
        return LocalPieces(as_they_come(lambda batch: parse(*batch), batches))

    def columns_of(self, file: File, format: Columnar = "parquet") -> list[str]:
        with reading(file.path):
            return _names(_opened(file.path, format))

    def first_rows(self, file: File, count: int, format: Columnar) -> list[list[object]]:
        table = next(_row_batches(file.path, self.columns_of(file, format), format, count), None)
        with reading(file.path):
            return [] if table is None else [list(row.values()) for row in table[:count].to_pylist()]

    def scan_parquet(
        self, files: list[File], columns: list[str], parse: Callable[[Place, pa.Table], T], format: Columnar = "parquet"
    ) -> Pieces[T]:
        batches = (
            batch
            for number, file in enumerate(files)
            for batch in placed(Place(number, 0, 0, file.path), _row_batches(file.path, columns, format))
        )
        return LocalPieces(as_they_come(lambda batch: parse(*batch), batches))

    def scan_files(self, files: list[File], parse: Callable[[list[tuple[str, bytes]]], T]) -> Pieces[T]:
        return LocalPieces(as_they_come(parse, _file_batches(files)))

    def write_parquet(self, tables: Pieces[pa.Table], schema: pa.Schema, folder: str) -> None:
        Path(folder).mkdir(parents=True)
        for number, table in enumerate(tables.stream()):
            write_part(schema, folder, number, [table])
