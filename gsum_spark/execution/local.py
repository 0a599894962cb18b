"""Reading and writing in this process, with no JVM."""

import codecs
import gzip
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from gsum_spark.errors import InputError
from gsum_spark.execution.backend import BATCH_BYTES, BATCH_ROWS, Backend, Place
from gsum_spark.execution.pieces import LocalPieces, Pieces
from gsum_spark.execution.storage import File, LocalStorage, Storage

T = TypeVar("T")

GZIP_MAGIC = b"\x1f\x8b"


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        yield
    except EOFError as error:
        raise InputError(f"{path} ends early: it was cut short. Copy or export it again.") from error
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except (OSError, zlib.error, pa.ArrowInvalid) as error:
        raise InputError(f"{path} is damaged ({str(error).strip()}). Copy or export it again.") from error


def _line_blocks(path: str) -> Iterator[bytes]:
    """A file's text, some whole lines at a time, with LF between the lines of a block."""
    with _reading(path), Path(path).open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP_MAGIC) else raw
        rest = stream.read(len(codecs.BOM_UTF8)).removeprefix(codecs.BOM_UTF8)
        while fresh := stream.read(BATCH_BYTES // 2):
            text, held = rest + fresh.removesuffix(b"\r"), b"\r" * fresh.endswith(b"\r")  # an LF may follow that CR
            lines, ended, rest = _with_line_feeds(text).rpartition(b"\n")
            rest += held
            if ended:
                yield lines
        if rest:
            yield _with_line_feeds(rest).removesuffix(b"\n")


def _with_line_feeds(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _line_batches(path: str) -> Iterator[pa.Array]:
    import pyarrow.compute as pc

    for block in _line_blocks(path):
        yield pc.split_pattern(pa.array([block], pa.large_binary()), b"\n").flatten()


def _parquet_batches(path: str, columns: list[str]) -> Iterator[pa.Table]:
    with _reading(path), pq.ParquetFile(path, page_checksum_verification=True) as file:
        if missing := [name for name in columns if name not in file.schema_arrow.names]:
            raise InputError(f"{path} has no column {missing[0]!r}, unlike the files beside it. Read them apart.")
        for batch in file.iter_batches(BATCH_ROWS, columns=columns):
            yield pa.Table.from_batches([batch]).select(columns)


def _file_batches(files: list[File]) -> Iterator[list[tuple[str, bytes]]]:
    held, size = [], 0
    for number, file in enumerate(files, 1):
        with _reading(file.path):
            held.append((file.path, Path(file.path).read_bytes()))
        if (size := size + file.size) >= BATCH_BYTES or number == len(files):
            yield held
            held, size = [], 0


def unzipped(path: str, stored: bytes) -> bytes:
    with _reading(path):
        return gzip.decompress(stored) if stored.startswith(GZIP_MAGIC) else stored


def _scan(
    files: list[File], batches: Callable[[str], Iterator[pa.Array]], parse: Callable[[Place, pa.Array], T]
) -> Iterator[T]:
    for number, file in enumerate(files):
        skipped = 0
        for batch in batches(file.path):
            yield parse(Place(number, 0, skipped), batch)
            skipped += len(batch)


def parquet_rows(file: File) -> int:
    with _reading(file.path):
        return int(pq.read_metadata(file.path).num_rows)


class LocalBackend(Backend):
    @property
    def spark_version(self) -> None:
        return None

    def storage(self, *paths: str) -> Storage:
        return LocalStorage()

    def pieces(self, values: list[T]) -> Pieces[T]:
        return LocalPieces(values)

    def scan_lines(self, files: list[File], parse: Callable[[Place, pa.Array], T]) -> Pieces[T]:
        return LocalPieces(_scan(files, _line_batches, parse))

    def parquet_columns(self, file: File) -> list[str]:
        with _reading(file.path):
            return list(pq.read_schema(file.path).names)

    def scan_parquet(self, files: list[File], columns: list[str], parse: Callable[[Place, pa.Table], T]) -> Pieces[T]:
        return LocalPieces(_scan(files, lambda path: _parquet_batches(path, columns), parse))

    def spread_parquet(self, files: list[File], columns: list[str], work: Callable[[pa.Table], T]) -> Pieces[T]:
        done = LocalPieces(files).spread(lambda file: list(map(work, _parquet_batches(file.path, columns))))
        return LocalPieces(result for results in done.stream() for result in results)

    def scan_files(self, files: list[File], parse: Callable[[list[tuple[str, bytes]]], T]) -> Pieces[T]:
        return LocalPieces(map(parse, _file_batches(files)))

    def paths_of(self, files: list[File], numbers: set[int]) -> dict[int, str]:
        return {number: files[number].path for number in numbers}

    def write_parquet(self, tables: Pieces[pa.Table], schema: pa.Schema, folder: str) -> None:
        Path(folder).mkdir(parents=True)
        for number, table in enumerate(tables.stream()):
            path = f"{folder}/part-{number:05}.parquet"
            pq.write_table(table.cast(schema), path, compression="zstd", write_page_checksum=True)
