"""The engine of a classic Spark session, which holds pieces in RDDs. Only this module touches `sparkContext`."""

from __future__ import annotations

import pickle
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast
from weakref import WeakKeyDictionary

from pyspark import RDD, Broadcast, StorageLevel, TaskContext

from gsum_spark.engine import arrow_batches
from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.engine.spark import SparkEngine
from gsum_spark.engine.spark_errors import SPARK_ERRORS, Guard, explain_task_errors
from gsum_spark.storage.batches import write_part
from gsum_spark.storage.filesystem import LocalStorage, Storage
from gsum_spark.storage.hadoop import HadoopStorage
from gsum_spark.support.errors import GsumError

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame, SparkSession

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")

_MAX_CANCEL_SECONDS = 10
_MAX_RESULT_SIZE = "spark.driver.maxResultSize"
# By session and number of partitions: how many to collect at once, after all at once exceeded _MAX_RESULT_SIZE.
_COLLECT_AT_ONCE: WeakKeyDictionary[SparkSession, dict[int, int]] = WeakKeyDictionary()


def _partition_id() -> int:
    return cast(TaskContext, TaskContext.get()).partitionId()


def _joined(pair: tuple[tuple[int, T], tuple[int, U]]) -> tuple[int, tuple[T, U]]:
    (key, piece), (other_key, other_piece) = pair
    if key != other_key:
        raise ValueError(f"The pieces with keys {key} and {other_key} share a partition.")
    return key, (piece, other_piece)


class RddPieces(Pieces[T]):
    """An RDD of (key, piece) pairs. Partition i holds the piece with key i, so a join needs no shuffle.

    `guard` surrounds every job, to explain the failures of the source.
    """

    engine: RddEngine

    def __init__(self, engine: RddEngine, rdd: RDD[tuple[Any, T]], keyed: bool, guard: Guard = nullcontext) -> None:
        super().__init__(engine, keyed)
        self.rdd, self._guard = rdd, guard

    def __len__(self) -> int:
        return self.rdd.getNumPartitions()

    def _map_with_keys(self, function: Callable[[Any, T], U]) -> Pieces[U]:
        task = self.engine.task(lambda pairs: ((key, function(key, piece)) for key, piece in pairs))
        return RddPieces(self.engine, self.rdd.mapPartitions(task), self.keyed, self._guard)

    def _join(self, other: Pieces[U]) -> Pieces[tuple[T, U]]:
        with self.engine.own_python():
            return RddPieces(self.engine, self.rdd.zip(cast(RddPieces[U], other).rdd).map(_joined), True, self._guard)

    def union(self, other: Pieces[T]) -> Pieces[T]:
        with self.engine.own_python():
            return RddPieces(self.engine, self.rdd.union(cast(RddPieces[T], other).rdd), False, self._guard)

    def regroup(
        self, route: Callable[[T], Iterable[tuple[int, U]]], keys: int, build: Callable[[int, list[U]], V]
    ) -> Pieces[V]:
        send = self.engine.task(lambda pairs: (message for _, piece in pairs for message in route(piece)))
        with self.engine.own_python():
            shuffled = self.rdd.mapPartitions(send).partitionBy(keys, int)
        built = shuffled.mapPartitionsWithIndex(lambda key, pairs: [(key, build(key, [sent for _, sent in pairs]))])
        return RddPieces(self.engine, built, True, self._guard)

    def gather(self) -> list[T]:
        """Collect in one job, or in several if Spark refuses that much at once."""
        pairs: list[tuple[Any, T]] = []
        with self.engine.own_python(), self._guard(), explain_task_errors():
            count, done, at_once = len(self), 0, _COLLECT_AT_ONCE.setdefault(self.engine.spark, {})
            while done < count:
                wanted = list(range(done, min(done + at_once.get(count, count), count)))
                try:
                    whole = len(wanted) == count
                    pairs += self.rdd.collect() if whole else self.rdd.context.runJob(self.rdd, iter, wanted)
                    done += len(wanted)
                except SPARK_ERRORS as error:
                    if f"is bigger than {_MAX_RESULT_SIZE}" not in str(error):  # Spark has no type for this error
                        raise
                    if len(wanted) == 1:
                        raise GsumError(f"One task's result is over {_MAX_RESULT_SIZE}. Raise that setting.") from error
                    at_once[count] = len(wanted) // 2
        return [piece for _, piece in pairs]

    def stream(self) -> Iterator[T]:
        with self.engine.own_python():
            pairs = self.rdd.toLocalIterator(prefetchPartitions=True)
        with self._guard(), explain_task_errors():
            yield from (piece for _, piece in pairs)


class _Broadcast(Shared[T]):
    """Unless `with` destroys it, Spark removes it once no RDD refers to it.

    `unpersist` will not do: it deletes an executor's file of the value, yet a later task may be handed the same path.
    """

    def __init__(self, broadcast: Broadcast[T]) -> None:
        self._broadcast = broadcast

    @property
    def value(self) -> T:
        return self._broadcast.value

    def __exit__(self, *_: object) -> None:
        self._broadcast.destroy()


def _write_partition(schema: pa.Schema, folder: str, pairs: Iterable[tuple[Any, pa.Table]]) -> list[tuple[None, None]]:
    """Write a task's tables as one file. As with Spark's writer, a task without rows leaves one only if it is first."""
    filled, number = (table for _, table in pairs if len(table)), _partition_id()
    if (first := list(islice(filled, 1))) or not number:
        write_part(schema, folder, number, chain(first, filled))
    return []


class RddEngine(SparkEngine):
    """Runs on a classic session. A job on RDDs costs a fifth of the time of one on DataFrames."""

    @property
    def heap_bytes(self) -> int:
        jvm: Any = self.spark.sparkContext._jvm
        return int(jvm.java.lang.Runtime.getRuntime().maxMemory())

    @property
    def _local_mode(self) -> bool:
        return bool(re.match(r"local($|\[)", self.spark.sparkContext.master or ""))

    def cancel(self) -> None:
        context: Any = self.spark.sparkContext._jsc
        context.cancelAllJobs()
        for _ in range(10 * _MAX_CANCEL_SECONDS):
            time.sleep(0.1)
            if not any(executor.numRunningTasks() for executor in context.sc().statusTracker().getExecutorInfos()):
                return

    def hadoop_storage(self) -> HadoopStorage:
        session: Any = self.spark
        return HadoopStorage(session._jvm, session._jsparkSession.sessionState().newHadoopConf())

    def storage(self, *paths: str) -> Storage:
        """A path without a scheme is on Hadoop's default file system, as it is everywhere in Spark."""
        hadoop = self.hadoop_storage()
        return LocalStorage() if all(hadoop.resolve(path).startswith("file:") for path in paths) else hadoop

    @contextmanager
    def own_python(self) -> Iterator[None]:
        """In local mode, Spark's default is the `python3` on the PATH, which may lack gsum."""
        context = self.spark.sparkContext
        theirs = context.pythonExec
        if self._local_mode:
            context.pythonExec = sys.executable
        try:
            yield
        finally:
            context.pythonExec = theirs

    def pieces(self, values: list[T]) -> Pieces[T]:
        """A value travels inside its task's message, so one that is too large for that goes in parts."""
        context, pickled = self.spark.sparkContext, [pickle.dumps(value, pickle.HIGHEST_PROTOCOL) for value in values]
        most = int(self.spark.conf.get("spark.rpc.message.maxSize", None) or 128) * 2**20 // 4
        if all(len(value) <= most for value in pickled):
            return RddPieces(self, context.parallelize(enumerate(pickled), len(pickled) or 1), True).map(pickle.loads)
        parts = [(key, (at, own[at : at + most])) for key, own in enumerate(pickled) for at in range(0, len(own), most)]
        return self._expand(parts, len(parts), lambda part: [part]).regroup(
            lambda part: [part], len(pickled), lambda _, own: pickle.loads(b"".join(data for _, data in sorted(own)))
        )

    def share(self, value: T) -> Shared[T]:
        return _Broadcast(self.spark.sparkContext.broadcast(value))

    @contextmanager
    def cache(self, pieces: Pieces[T], *, on_disk: bool = False) -> Iterator[None]:
        if (rdd := cast(RddPieces[T], pieces).rdd).is_cached:
            yield
            return
        with self.own_python():
            rdd.persist(StorageLevel.DISK_ONLY if on_disk else StorageLevel.MEMORY_AND_DISK)
        try:
            yield
        finally:
            rdd.unpersist()

    def _expand(self, plans: list[U], tasks: int, make: Callable[[U], Iterable[T]]) -> Pieces[T]:
        task = self.task(lambda own: ((None, piece) for plan in own for piece in make(plan)))
        return RddPieces(self, self.spark.sparkContext.parallelize(plans, tasks).mapPartitions(task), False)

    def _pieces_of(self, serialized: DataFrame, guard: Guard) -> Pieces[Any]:
        return RddPieces(self, serialized.rdd.map(lambda row: (None, arrow_batches.load_piece(row[0]))), False, guard)

    def _rdd_of(self, pieces: Pieces[T]) -> RDD[tuple[Any, T]] | None:
        """Sessions of one application, such as those of `newSession` or of a streaming batch, share their RDDs."""
        return pieces.rdd if isinstance(pieces, RddPieces) and pieces.rdd.context is self.spark.sparkContext else None

    def _frame_of(self, pieces: Pieces[T], serialize: Callable[[T], Iterable[bytes]]) -> DataFrame:
        if (rdd := self._rdd_of(pieces)) is None:
            return self._frame_of(self.pieces(list(pieces.stream())), serialize)
        rows = rdd.flatMap(lambda pair: ((value,) for value in serialize(pair[1])))
        return self.spark.createDataFrame(rows, "batch binary", verifySchema=False)

    def write_parquet(self, tables: Pieces[pa.Table], schema: pa.Schema, folder: str) -> None:
        """Local mode never runs a task twice at once, so it needs no committer, and skips Spark's slower writer."""
        if folder.startswith("/") and self._local_mode and (rdd := self._rdd_of(tables)) is not None:
            Path(folder).mkdir(parents=True)
            RddPieces(self, rdd.mapPartitions(partial(_write_partition, schema, folder)), False).gather()
        else:
            super().write_parquet(tables, schema, folder)
