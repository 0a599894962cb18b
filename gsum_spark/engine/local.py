"""The engine that runs in this process, on threads and without a JVM."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, TypeVar

import pyarrow as pa

from gsum_spark.engine.base import Decoder, Engine, Pieces
from gsum_spark.engine.threads import lazily_on_all_cores, on_all_cores
from gsum_spark.storage.batches import (
    BATCH_BYTES,
    Columnar,
    Place,
    Split,
    column_names,
    first_rows,
    with_places,
    write_part,
)
from gsum_spark.storage.damage import explain_damage
from gsum_spark.storage.filesystem import File, LocalStorage, Storage

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")

_MEMBER_BITS = 24  # the low bits of `Place.file` number the files of an archive


class LocalPieces(Pieces[T]):
    """Pieces in a list, computed at once. A piece's key is its index."""

    def __init__(self, values: Iterable[T], keyed: bool = True) -> None:
        super().__init__(LocalEngine(), keyed)
        self._values = list(values)

    def __len__(self) -> int:
        return len(self._values)

    def _map_with_keys(self, function: Callable[[Any, T], U]) -> Pieces[U]:
        return LocalPieces(on_all_cores(lambda key: function(key, self._values[key]), range(len(self))), self.keyed)

    def _join(self, other: Pieces[U]) -> Pieces[tuple[T, U]]:
        return LocalPieces((self._values[key], piece) for key, piece in enumerate(other.gather()))

    def union(self, other: Pieces[T]) -> Pieces[T]:
        return LocalPieces(self._values + other.gather(), keyed=False)

    def regroup(
        self, route: Callable[[T], Iterable[tuple[int, U]]], keys: int, build: Callable[[int, list[U]], V]
    ) -> Pieces[V]:
        received: list[list[U]] = [[] for _ in range(keys)]
        for sent in on_all_cores(lambda piece: list(route(piece)), self._values):
            for key, message in sent:
                received[key].append(message)
        return LocalPieces(on_all_cores(lambda key: build(key, received[key]), range(keys)))

    def gather(self) -> list[T]:
        return list(self._values)

    def stream(self) -> Iterator[T]:
        return iter(self._values)


def placed_lines(
    number: int, path: str, decoder: Decoder, stored: IO[bytes] | None = None
) -> Iterator[tuple[Place, pa.Array]]:
    """Yield the batches of lines of a scan's file number `number`, which is local unless `stored` holds its bytes."""
    with explain_damage(path), stored or Path(path).open("rb") as raw:
        for member, (name, batches) in enumerate(decoder.lines(path, raw)):
            yield from with_places(Place(number << _MEMBER_BITS | member, 0, 0, name), batches)


def _file_batches(files: list[File]) -> Iterator[list[tuple[str, bytes]]]:
    batch, size = [], 0
    for number, file in enumerate(files, 1):
        with explain_damage(file.path):
            batch.append((file.path, Path(file.path).read_bytes()))
        if (size := size + file.size) >= BATCH_BYTES or number == len(files):
            yield batch
            batch, size = [], 0


class LocalEngine(Engine):
    """Runs in this process, and reads and writes local files."""

    def pieces(self, values: list[T]) -> Pieces[T]:
        return LocalPieces(values)

    def storage(self, *paths: str) -> Storage:
        return LocalStorage()

    def _scan(self, parse: Callable[[U], T], batches: Iterable[U]) -> Pieces[T]:
        return LocalPieces(lazily_on_all_cores(parse, batches), keyed=False)

    def scan_lines(self, files: list[File], parse: Callable[[Place, pa.Array], T], decoder: Decoder) -> Pieces[T]:
        batches = (batch for number, file in enumerate(files) for batch in placed_lines(number, file.path, decoder))
        return self._scan(lambda batch: parse(*batch), batches)

    def scan_columns(
        self, files: list[File], columns: list[str], parse: Callable[[Place, pa.Table], T], format: Columnar = "parquet"
    ) -> Pieces[T]:
        splits = (Split(number, file.path) for number, file in enumerate(files))
        return self._scan(lambda batch: parse(*batch), (one for at in splits for one in at.batches(columns, format)))

    def scan_files(self, files: list[File], parse: Callable[[list[tuple[str, bytes]]], T]) -> Pieces[T]:
        return self._scan(parse, _file_batches(files))

    def columns_of(self, file: File, format: Columnar = "parquet") -> list[str]:
        return column_names(file.path, format)

    def first_rows(self, file: File, count: int, format: Columnar) -> list[dict[str, Any]]:
        return first_rows(file.path, count, format)

    def write_parquet(self, tables: Pieces[pa.Table], schema: pa.Schema, folder: str) -> None:
        Path(folder).mkdir(parents=True)
        for number, table in enumerate(tables.stream()):
            write_part(schema, folder, number, [table])
