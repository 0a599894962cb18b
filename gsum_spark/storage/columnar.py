"""Local Parquet and ORC files, read and written with Arrow."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

import pyarrow as pa

from gsum_spark.storage.batches import BATCH_ROWS, Place, join_batches, with_places
from gsum_spark.storage.damage import explain_damage
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError

Columnar = Literal["parquet", "orc"]

_READS_PER_BATCH = 40  # so that wide rows can end a batch early


def _open(path: str, format: Columnar) -> Any:
    if format == "parquet":
        import pyarrow.parquet as pq

        return pq.ParquetFile(path, page_checksum_verification=True)
    from pyarrow import orc

    return orc.ORCFile(path)


def _names(file: Any, format: Columnar) -> list[str]:
    return list((file.schema_arrow if format == "parquet" else file.schema).names)


def column_names(path: str, format: Columnar) -> list[str]:
    with explain_damage(path):
        return _names(_open(path, format), format)


def stored_rows(file: File, format: Columnar) -> int:
    """Return the number of rows that the file's footer states."""
    with explain_damage(file.path):
        opened = _open(file.path, format)
        return int(opened.metadata.num_rows if format == "parquet" else opened.nrows)


def row_batches(
    path: str, columns: list[str], format: Columnar = "parquet", rows: int = 0, row_groups: range | None = None
) -> Iterator[pa.Table]:
    """Yield the file's columns in full-sized batches, or with `rows` in small ones of about that many rows."""
    with explain_damage(path):
        file = _open(path, format)
        if missing := [name for name in columns if name not in _names(file, format)]:
            raise InputError(f"{path} has no column {missing[0]!r}, unlike the files beside it. Read them apart.")
        if format == "parquet":
            batches = file.iter_batches(rows or BATCH_ROWS // _READS_PER_BATCH, row_groups, columns)
        else:  # a dot in a name would be taken for a nested column
            wanted = None if any("." in name for name in columns) else columns
            batches = (file.read_stripe(stripe, wanted) for stripe in range(file.nstripes))
        for table in (pa.Table.from_batches([batch]) for batch in batches) if rows else join_batches(batches):
            table.validate()
            yield table.select(columns)


class Split(NamedTuple):
    """The part of a file that one task reads: some row groups, or by default all."""

    number: int  # of the file within its scan
    path: str
    row_groups: range | None = None

    def batches(self, columns: list[str], format: Columnar = "parquet") -> Iterator[tuple[Place, pa.Table]]:
        start = Place(self.number, self.row_groups.start if self.row_groups else 0, 0, self.path)
        return with_places(start, row_batches(self.path, columns, format, row_groups=self.row_groups))


def parquet_splits(files: list[File], size: int) -> Iterator[Split]:
    """Cut files into splits of about `size` bytes. Only files that are larger than that are opened."""
    for number, file in enumerate(files):
        with explain_damage(file.path):
            groups = _open(file.path, "parquet").num_row_groups if file.size > size else 0
        if groups:
            step = max(groups * size // file.size, 1)
            yield from (Split(number, file.path, range(at, min(at + step, groups))) for at in range(0, groups, step))
        else:
            yield Split(number, file.path)


def write_part(schema: pa.Schema, folder: str, number: int, tables: Iterable[pa.Table]) -> None:
    """Write the tables as one part file of a Parquet folder."""
    import pyarrow.parquet as pq

    path = f"{folder}/part-{number:05}.parquet"
    with pq.ParquetWriter(path, schema, compression="zstd", write_page_checksum=True) as file:
        for table in tables:
            file.write_table(table.cast(schema))
