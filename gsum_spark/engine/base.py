"""The contract between methods and engines: keyed pieces, shared values, and scans of files.

Code above this layer knows nothing of RDDs or DataFrames. An engine may leave out caching and broadcasts: the defaults
here compute a piece again, and send a shared value along with the function that reads it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import reduce
from operator import itemgetter
from typing import IO, TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from gsum_spark.storage.filesystem import File, Storage
from gsum_spark.support.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame as DataFrame  # for the annotations of layers that do not import Spark
    from pyspark.sql import SparkSession

    from gsum_spark.storage.batches import BoundedColumn, Columnar, Place

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")
T_co = TypeVar("T_co", covariant=True)

# How many partial results one task, or the driver, adds up at a time.
FAN_IN = 24
RECORD_BYTES = 2**16  # see `Engine.scan_ranges`. Packed files are padded to it, so it must not change


class Shared(Generic[T_co]):
    """A value that every task can read. It lasts while a function refers to it; a `with` block frees it sooner."""

    def __init__(self, value: T_co) -> None:
        self._value = value

    @property
    def value(self) -> T_co:
        return self._value

    def __enter__(self) -> Shared[T_co]:
        return self

    def __exit__(self, *_: object) -> None:
        """Free the value. Pieces that were made from it can no longer be computed."""


class Pieces(ABC, Generic[T]):
    """A distributed collection of large values: batches of rows or shards, never single edges.

    Pieces that come from a list or from `regroup`, and maps and joins of them, are *keyed*: their keys run from 0, and
    follow from the data alone. A shard's key is its number. Scans and unions have no keys, because the cluster decides
    where it cuts them. A function of a piece may run late, twice or never, and must not change the piece.
    """

    def __init__(self, engine: Engine, keyed: bool) -> None:
        self.engine, self.keyed = engine, keyed

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of keys."""

    @abstractmethod
    def _map_with_keys(self, function: Callable[[Any, T], U]) -> Pieces[U]:
        """Apply `function` to each key and piece. Pieces without keys may pass any value as one."""

    @abstractmethod
    def _join(self, other: Pieces[U]) -> Pieces[tuple[T, U]]:
        """Do the work of `join`, which has checked that both sides have the same keys."""

    @abstractmethod
    def union(self, other: Pieces[T]) -> Pieces[T]:
        """Return these pieces and then the others, without keys."""

    @abstractmethod
    def regroup(
        self, route: Callable[[T], Iterable[tuple[int, U]]], keys: int, build: Callable[[int, list[U]], V]
    ) -> Pieces[V]:
        """Shuffle: `route` yields (key, message) pairs, and `build` makes each key's piece from its messages.

        Every key below `keys` gets a piece, also one without messages. Messages arrive in no certain order.
        """

    @abstractmethod
    def gather(self) -> list[T]:
        """Bring all pieces to the driver, in the order of their keys or source. The caller must bound their size."""

    @abstractmethod
    def stream(self) -> Iterator[T]:
        """Yield the pieces in the order of `gather`, with only a few tasks' worth on the driver at a time."""

    def in_portions(self, portions: int) -> Iterator[T]:
        """Yield the pieces in the order of `gather`, from so many jobs that each bring the driver their share."""
        return iter(self.gather())

    def map(self, function: Callable[[T], U]) -> Pieces[U]:
        """Apply `function` to each piece. The result has the same keys."""
        return self._map_with_keys(lambda _, piece: function(piece))

    def with_keys(self) -> Pieces[tuple[int, T]]:
        """Turn each piece into a (key, piece) pair."""
        if not self.keyed:
            raise ValueError("These pieces have no keys. Regroup them first.")
        return self._map_with_keys(lambda key, piece: (key, piece))

    def join(self, other: Pieces[U]) -> Pieces[tuple[T, U]]:
        """Pair each piece with the other's piece of the same key."""
        if not (self.keyed and other.keyed and len(self) == len(other)):
            raise ValueError("Only pieces with the same keys can be joined.")
        return self._join(other)

    def cached(self, *, on_disk: bool = False) -> AbstractContextManager[object]:
        """Ask the engine to keep these pieces: see `Engine.cache`."""
        return self.engine.cache(self, on_disk=on_disk)

    def regroup_in_order(
        self, route: Callable[[T], Iterable[tuple[int, U]]], keys: int, build: Callable[[int, list[U]], V]
    ) -> Pieces[V]:
        """Regroup, with messages in the order of their senders' keys. Sums of floats depend on that."""
        return self.with_keys().regroup(
            lambda sender: ((key, (sender[0], message)) for key, message in route(sender[1])),
            keys,
            lambda key, received: build(key, [message for _, message in sorted(received, key=itemgetter(0))]),
        )

    def settled(self) -> Pieces[T]:
        """Return keyed pieces that are computed once, and then cheap to read for as long as they are referred to."""
        return self.with_keys().regroup(lambda pair: [pair], len(self), lambda _, messages: messages[0])

    def sweep(self, function: Callable[[T, U], V], value: U) -> list[V]:
        """Share `value`, and gather `function(piece, value)` of every piece."""
        with self.engine.share(value) as shared:
            return self.map(lambda piece: function(piece, shared.value)).gather()

    def total(self, function: Callable[[T, U], V], value: U, add: Callable[[list[V]], V], most: int | None = None) -> V:
        """Sweep, and add up the results in a tree on the executors, until the driver gets FAN_IN, or at `most` fewer.

        The order of the sum follows the keys.
        """
        with self.engine.share(value) as shared:
            partial = self.map(lambda piece: function(piece, shared.value))
            while len(partial) > min(FAN_IN, most or FAN_IN):
                partial = partial.with_keys().regroup(
                    lambda entry: [(entry[0] // FAN_IN, entry)],
                    -(-len(partial) // FAN_IN),
                    lambda _, entries: add([result for _, result in sorted(entries, key=itemgetter(0))]),
                )
            return add(partial.gather())


def union_of(parts: Iterable[Pieces[T]]) -> Pieces[T]:
    """Return the pieces of one or more parts, in their order."""
    return reduce(lambda earlier, later: earlier.union(later), parts)


class Decoder(Protocol):
    """Turns the stored bytes of a text file into lines. An engine knows nothing else of archives and encodings."""

    def lines(self, path: str, stored: IO[bytes]) -> Iterator[tuple[str, Iterator[pa.Array]]]:
        """Yield the name and the batches of lines of the file, or of each file in an archive."""

    def compression(self, path: str, stored: IO[bytes]) -> tuple[str, ...] | None:
        """Return the file's layers of compression, outermost first, or None if only `lines` can find its lines."""


class Engine(ABC):
    """Where pieces are computed: in this process or on Spark.

    A scan raises InputError for a damaged file, at the latest when its pieces are computed.
    """

    @property
    def spark_version(self) -> str | None:
        return None

    @property
    def on_spark(self) -> bool:
        return self.spark_version is not None

    @property
    def heap_bytes(self) -> int | None:
        """The Java heap of Spark's driver in bytes, or None if this process is not such a driver."""
        return None

    @abstractmethod
    def pieces(self, values: list[T]) -> Pieces[T]:
        """Distribute a list. Each value's key is its index."""

    def share(self, value: T) -> Shared[T]:
        """Make a value readable in every task. On Spark, an executor holds the arrays of a large one only once."""
        return Shared(value)

    def cache(self, pieces: Pieces[T], *, on_disk: bool = False) -> AbstractContextManager[object]:
        """Keep computed pieces while the context lasts. Contexts may nest, and no result depends on them.

        `on_disk` keeps pieces that are read only a few times out of Spark's heap. It also suits a task with many large
        pieces, because Spark measures a task's memory only after every sixteenth value.
        """
        return nullcontext()

    def working_in(self, folder: str) -> AbstractContextManager[object]:
        """Offer a folder for the engine's own files. It is removed after the context, and no pieces may outlast it."""
        return nullcontext()

    def cancel(self) -> None:  # noqa: B027 (in this process, nothing runs on after an interrupt)
        """End this thread's running jobs after an interrupt, and wait briefly for their tasks."""

    @abstractmethod
    def storage(self, *paths: str) -> Storage:
        """Return the storage through which the driver reaches all of `paths`."""

    @abstractmethod
    def scan_lines(self, files: list[File], parse: Callable[[Place, pa.Array], T], decoder: Decoder) -> Pieces[T]:
        """Apply `parse` to each batch of lines. Lines are bytes, without their ends or a byte order mark."""

    @abstractmethod
    def scan_columns(
        self,
        files: list[File],
        columns: list[str],
        parse: Callable[[Place, pa.Table], T],
        format: Columnar = "parquet",
        bounded: BoundedColumn | None = None,
    ) -> Pieces[T]:
        """Apply `parse` to each batch of rows of Parquet or ORC files. Those outside any bounds may be skipped."""

    @abstractmethod
    def scan_files(self, files: list[File], parse: Callable[[list[tuple[str, bytes]]], T]) -> Pieces[T]:
        """Apply `parse` to the paths and bytes of a few whole files at a time. Each file must be under 2 GiB."""

    def scan_ranges(self, file: File, ranges: list[range]) -> Pieces[bytes]:
        """Return the bytes of each of a file's rising ranges, with its index as the key.

        The driver does not hold them together, unless only Hadoop reads the file and it is no whole number of records.
        """
        storage = self.storage(file.path)
        return self.pieces(ranges).map(lambda own: storage.read_range(file.path, own))

    @abstractmethod
    def columns_of(self, file: File, format: Columnar = "parquet") -> list[str]:
        """Return the column names of a Parquet or ORC file."""

    @abstractmethod
    def first_rows(self, file: File, count: int, format: Columnar) -> list[dict[str, Any]]:
        """Return up to `count` rows of a Parquet or ORC file."""

    def numbered_paths(self, files: list[File]) -> dict[int, str]:
        """Return the path for each `Place.file` that a scan of these files gives without one. This may take a job."""
        return {}

    def paths_of(self, files: list[File], places: Iterable[Place]) -> dict[int, str]:
        """Return the path that each `Place.file` of a scan stands for. This may take a job."""
        return {place.file: place.path for place in places}

    def table(self, name: str) -> DataFrame:
        """Return a table or a view of Spark's catalog."""
        raise InputError(f"The table {name} needs Spark: pass spark=.")

    def delta_table(self, path: str, partition: Mapping[str, str | None]) -> DataFrame | None:
        """Return the rows of a Delta table that have these values, or None unless Spark has Delta's connector."""
        return None

    def has_table(self, name: str) -> bool:
        try:
            return self.table(name) is not None
        except InputError:
            return False

    def write_table(self, frame: Callable[[SparkSession], DataFrame], name: str, *, replace: bool) -> None:
        """Make a table of Spark's catalog, or `replace` its rows, with what `frame` makes on the session."""
        raise InputError(f"The table {name} needs Spark: pass spark=.")

    @abstractmethod
    def write_parquet(self, tables: Pieces[pa.Table], schema: pa.Schema, folder: str) -> None:
        """Write a new folder of part files, whose names keep the order of the pieces."""
