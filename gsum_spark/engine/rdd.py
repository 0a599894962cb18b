"""The engine of a classic Spark session, which holds pieces in RDDs. Only this module touches `sparkContext`."""

from __future__ import annotations

import pickle
import re
import struct
import sys
import time
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO, TypeVar, cast

from pyspark import RDD, Broadcast, StorageLevel

from gsum_spark.engine import arrow_batches, packing
from gsum_spark.engine.base import RECORD_BYTES, Pieces, Shared
from gsum_spark.engine.spark import FromBatches, Opener, SparkEngine, SparkPieces, job_tag, partition_number, tagged
from gsum_spark.engine.spark_errors import Guard, explain_task_errors, literal_paths
from gsum_spark.storage.batches import write_partition
from gsum_spark.storage.filesystem import File, LocalStorage, Storage
from gsum_spark.storage.hadoop import HadoopStorage
from gsum_spark.storage.objects import is_object_store

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")

_MAX_CANCEL_SECONDS = 10
_RECORDS = (  # the input format, and the types of its keys and values
    "org.apache.hadoop.mapreduce.lib.input.FixedLengthInputFormat",
    "org.apache.hadoop.io.LongWritable",
    "org.apache.hadoop.io.BytesWritable",
)
# A broadcast's file is the pickle of a bytes object, which ends in STOP. Its content starts with padding.
_BYTES_FOLLOW = pickle.PROTO + b"\x04" + pickle.BINBYTES8
_PADDING = packing.ALIGNMENT - len(_BYTES_FOLLOW) - 8


def _joined(pair: tuple[tuple[int, T], tuple[int, U]]) -> tuple[int, tuple[T, U]]:
    (key, piece), (other_key, other_piece) = pair
    if key != other_key:
        raise ValueError(f"The pieces with keys {key} and {other_key} share a partition.")
    return key, (piece, other_piece)


class RddPieces(SparkPieces[T]):
    """An RDD of (key, piece) pairs. Partition i holds the piece with key i, so a join needs no shuffle."""

    engine: RddEngine

    def __init__(self, engine: RddEngine, rdd: RDD[tuple[Any, T]], keyed: bool, guard: Guard = nullcontext) -> None:
        super().__init__(engine, keyed, guard)
        self.rdd = rdd

    def __len__(self) -> int:
        return self.rdd.getNumPartitions()

    def _map_with_keys(self, function: Callable[[Any, T], U]) -> Pieces[U]:
        task = self.engine.task(lambda pairs: ((key, function(key, piece)) for key, piece in pairs))
        return RddPieces(self.engine, self.rdd.mapPartitions(task), self.keyed, self._guard)

    def _join(self, other: Pieces[U]) -> Pieces[tuple[T, U]]:
        with self.engine.running():
            return RddPieces(self.engine, self.rdd.zip(cast(RddPieces[U], other).rdd).map(_joined), True, self._guard)

    def union(self, other: Pieces[T]) -> Pieces[T]:
        with self.engine.running():
            return RddPieces(self.engine, self.rdd.union(cast(RddPieces[T], other).rdd), False, self._guard)

    def regroup(
        self, route: Callable[[T], Iterable[tuple[int, U]]], keys: int, build: Callable[[int, list[U]], V]
    ) -> Pieces[V]:
        send = self.engine.task(lambda pairs: (message for _, piece in pairs for message in route(piece)))
        with self.engine.running():
            shuffled = self.rdd.mapPartitions(send).partitionBy(keys, int)
        built = shuffled.mapPartitionsWithIndex(lambda key, pairs: [(key, build(key, [sent for _, sent in pairs]))])
        return RddPieces(self.engine, built, True, self._guard)

    def _parts(self) -> int:
        return len(self)

    def _collect(self, parts: range | None) -> list[T]:
        pairs = self.rdd.collect() if parts is None else self.rdd.context.runJob(self.rdd, iter, list(parts))
        return [piece for _, piece in pairs]

    def stream(self) -> Iterator[T]:
        with self.engine.running():  # the thread that runs the jobs inherits the tag
            pairs = self.rdd.toLocalIterator(prefetchPartitions=True)
        with self._guard(), explain_task_errors():
            yield from (piece for _, piece in pairs)


class _PackedBroadcast(Broadcast[Any]):
    """A broadcast that is written as `packing` has it. To Spark, it is one of plain bytes."""

    def dump(self, value: Any, f: BinaryIO) -> None:
        blocks = packing.pack(value)
        f.write(_BYTES_FOLLOW + struct.pack("<Q", _PADDING + sum(map(len, blocks))) + bytes(_PADDING))
        for block in blocks:
            f.write(block)
        f.write(pickle.STOP)
        f.close()


class _Broadcast(Shared[T]):
    """Each worker maps the file in which its executor keeps the broadcast.

    Unless `with` destroys it, Spark removes it once no RDD refers to it. `unpersist` will not do: it deletes an
    executor's file of the value, yet a later task may be handed the same path.
    """

    def __init__(self, broadcast: Broadcast[Any]) -> None:
        self._broadcast = broadcast

    def _packed(self) -> memoryview:
        with suppress(AttributeError, TypeError, ValueError):  # with encryption, there is no such file
            if (file := packing.mapped(self._broadcast._path))[: len(_BYTES_FOLLOW)] == _BYTES_FOLLOW:
                return file[packing.ALIGNMENT :]
        return memoryview(bytearray(memoryview(self._broadcast.value)[_PADDING:]))

    @property
    def value(self) -> T:
        held = vars(self._broadcast)  # a worker keeps that object from task to task
        if "unpacked" not in held:
            held["unpacked"] = packing.unpack(self._packed())
        return cast(T, held["unpacked"])

    def __exit__(self, *_: object) -> None:
        self._broadcast.destroy()


def _cut_record(ranges: list[range], record: tuple[int, bytes]) -> Iterator[tuple[int, tuple[int, bytes]]]:
    """Yield the bytes that a record has of each range, with the record's position."""
    start, data = record
    for key in range(bisect_right(ranges, start, key=lambda own: own.stop), len(ranges)):
        if ranges[key].start >= start + len(data):
            return
        yield key, (start, bytes(data[max(ranges[key].start - start, 0) : ranges[key].stop - start]))


def _joined_cuts(_key: int, cuts: list[tuple[int, bytes]]) -> bytes:
    return b"".join(data for _, data in sorted(cuts))


def _write_partition(schema: pa.Schema, folder: str, pairs: Iterable[tuple[Any, pa.Table]]) -> list[tuple[None, None]]:
    write_partition(LocalStorage(), schema, folder, partition_number(), (table for _, table in pairs))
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
        context.cancelJobsWithTag(job_tag())
        tracker = context.sc().statusTracker()
        stages = [stage for job in tracker.getJobIdsForTag(job_tag()) for stage in self._stages_of(tracker, job)]
        for _ in range(10 * _MAX_CANCEL_SECONDS):
            time.sleep(0.1)
            found = (tracker.getStageInfo(stage) for stage in stages)
            if not (stages := [own.get().stageId() for own in found if own.isDefined() and own.get().numActiveTasks()]):
                return

    @staticmethod
    def _stages_of(tracker: Any, job: int) -> list[int]:
        """Return the stages of a job, unless it has succeeded."""
        found = tracker.getJobInfo(job)
        return list(found.get().stageIds()) if found.isDefined() and found.get().status().name() != "SUCCEEDED" else []

    def hadoop_storage(self) -> HadoopStorage:
        session: Any = self.spark
        return HadoopStorage(session._jvm, session._jsparkSession.sessionState().newHadoopConf())

    def _opener(self, path: str) -> Opener:
        return Opener.TASKS if is_object_store(path) and not self.hadoop_storage().has_connector(path) else Opener.SPARK

    def storage(self, *paths: str) -> Storage:
        """A path without a scheme is on Hadoop's default file system, as it is everywhere in Spark."""
        if Opener.TASKS in map(self._opener, paths):
            return self._arrow_storage
        hadoop = self.hadoop_storage()
        return LocalStorage() if all(hadoop.resolve(path).startswith("file:") for path in paths) else hadoop

    @contextmanager
    def running(self) -> Iterator[None]:
        """In local mode, Spark's default is the `python3` on the PATH, which may lack gsum."""
        context = self.spark.sparkContext
        theirs = context.pythonExec
        if self._local_mode:
            context.pythonExec = sys.executable
        try:
            with tagged(context.addJobTag, context.removeJobTag):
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
            lambda part: [part], len(pickled), lambda key, own: pickle.loads(_joined_cuts(key, own))
        )

    def share(self, value: T) -> Shared[T]:
        context = self.spark.sparkContext
        return _Broadcast(_PackedBroadcast(context, value, context._pickled_broadcast_vars))

    @contextmanager
    def cache(self, pieces: Pieces[T], *, on_disk: bool = False) -> Iterator[None]:
        if (rdd := cast(RddPieces[T], pieces).rdd).is_cached:
            yield
            return
        with self.running():
            rdd.persist(StorageLevel.DISK_ONLY if on_disk else StorageLevel.MEMORY_AND_DISK)
        try:
            yield
        finally:
            rdd.unpersist()

    def scan_ranges(self, file: File, ranges: list[range]) -> Pieces[bytes]:
        """Where only Hadoop reads the file, tasks read it as records of a fixed size, and shuffle those."""
        if self._python_opens(file, "parquet") or file.size % RECORD_BYTES:
            return super().scan_ranges(file, ranges)
        settings = {"fixedlengthinputformat.record.length": str(RECORD_BYTES)}
        with self.running():
            records: RDD[Any] = self.spark.sparkContext.newAPIHadoopFile(
                literal_paths([file])[0], *_RECORDS, conf=settings
            )
        pairs = RddPieces(self, records.map(lambda record: (None, record)), False)
        return pairs.regroup(partial(_cut_record, ranges), len(ranges), _joined_cuts)

    def _expand(self, plans: list[U], tasks: int, make: Callable[[U], Iterable[T]]) -> Pieces[T]:
        task = self.task(lambda own: ((None, piece) for plan in own for piece in make(plan)))
        return RddPieces(self, self.spark.sparkContext.parallelize(plans, tasks).mapPartitions(task), False)

    def _pieces_of(self, frame: DataFrame, make: FromBatches[T], guard: Guard) -> Pieces[T]:
        serialized = frame.mapInArrow(self.task(partial(arrow_batches.serialize_pieces, make)), "piece binary")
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
            LocalStorage().make_folder(folder)
            RddPieces(self, rdd.mapPartitions(partial(_write_partition, schema, folder)), False).gather()
        else:
            super().write_parquet(tables, schema, folder)
