"""A table as the user names it: one `.tsv` or `.csv` file with a header, or a `.parquet` folder."""

from collections.abc import Iterator
from itertools import chain

import pyarrow as pa

from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Backend
from gsum_spark.execution.output import Output
from gsum_spark.execution.storage import Storage, is_marker
from gsum_spark.execution.table import ComputedTable

_SEPARATORS = {"tsv": "\t", "csv": ","}


def _replaceable(storage: Storage, path: str) -> set[str] | None:
    """The `Ownership` of tables: any file, or a folder of nothing but Parquet parts."""
    names = storage.children(path) if storage.is_folder(path) else []
    parts = all(is_marker(name) or (name.startswith("part-") and name.endswith(".parquet")) for name in names)
    return set(names) if parts else None


def _text(table: ComputedTable, separator: str) -> Iterator[bytes]:
    from pyarrow import csv

    for part in table.stream():
        sink = pa.BufferOutputStream()
        csv.write_csv(part, sink, csv.WriteOptions(include_header=False, delimiter=separator))
        yield sink.getvalue().to_pybytes()


def extension_of(path: str) -> str:
    extension = path.rstrip("/").rpartition(".")[2]
    if extension.lower() not in (*_SEPARATORS, "parquet"):
        raise InputError(f"{path} must end in .tsv, .csv or .parquet, which picks its format.")
    return extension


class TableFile:
    def __init__(self, backend: Backend, path: str, *, overwrite: bool, work_dir: str | None = None) -> None:
        self._backend, self._separator = backend, _SEPARATORS.get(extension_of(path).lower())
        self._output = Output(backend, path, _replaceable, overwrite=overwrite, work_dir=work_dir)
        self.path = self._output.path

    def write(self, table: ComputedTable) -> None:
        """Executors write Parquet. Text passes through the driver, a piece at a time."""
        with self._output.staged() as path:
            if self._separator is None:
                table._write(path, self._backend)
            else:
                header = f"{self._separator.join(table.schema.names)}\n".encode()
                storage = self._backend.storage(path)
                storage.write(storage.resolve(path), chain([header], _text(table, self._separator)))
