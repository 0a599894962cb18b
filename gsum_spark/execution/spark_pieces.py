"""Pieces in an RDD. This is the only module that touches `sparkContext`."""

from __future__ import annotations

import pickle
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar, cast
from weakref import WeakKeyDictionary

from py4j.protocol import Py4JJavaError
from pyspark import RDD, StorageLevel
from pyspark.errors import PySparkException

from gsum_spark.errors import GsumError, InputError
from gsum_spark.execution.hadoop import HadoopStorage
from gsum_spark.execution.pieces import Pieces, Shared

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")

Guard = Callable[[], AbstractContextManager[object]]

_MOST_CANCEL_SECONDS = 10
_MOST_RESULT = "spark.driver.maxResultSize"
# As PySpark's two serializers say it, and Arrow.
_TOO_LARGE = "struct.error: 'i' format requires|object larger than 2G|to string: input array too large"
# By session and count of partitions: how many may be collected at once, where all were too many for _MOST_RESULT.
_AT_ONCE: WeakKeyDictionary[SparkSession, dict[int, int]] = WeakKeyDictionary()


def require_classic(spark: SparkSession) -> None:
    if ".connect." in type(spark).__module__:
        raise InputError("gsum needs RDDs, which Spark Connect does not have. Use a classic session or spark-submit.")


def on_one_machine(spark: SparkSession) -> bool:
    return bool(re.match(r"local($|\[)", spark.sparkContext.master or ""))


def hadoop_storage(spark: SparkSession) -> HadoopStorage:
    return HadoopStorage(spark.sparkContext._jvm, spark._jsparkSession.sessionState().newHadoopConf())


def heap_bytes(spark: SparkSession) -> int:
    jvm: Any = spark.sparkContext._jvm
    return int(jvm.java.lang.Runtime.getRuntime().maxMemory())


def cancel_jobs(spark: SparkSession) -> None:
    context: Any = spark.sparkContext._jsc
    context.cancelAllJobs()
    for _ in range(10 * _MOST_CANCEL_SECONDS):
        time.sleep(0.1)
        if not any(executor.numRunningTasks() for executor in context.sc().statusTracker().getExecutorInfos()):
            return


@contextmanager
def own_python(spark: SparkSession) -> Iterator[None]:
    """In local mode, let the functions that are handed to Spark meanwhile run in this interpreter.

    Spark's default is the `python3` on the PATH, which lacks gsum unless its environment is activated.
    """
    context = spark.sparkContext
    theirs = context.pythonExec
    if on_one_machine(spark):
        context.pythonExec = sys.executable
    try:
        yield
    finally:
        context.pythonExec = theirs


@contextmanager
def own_input_errors() -> Iterator[None]:
    """Raise a task's InputError again on the driver, and explain common failures, without Spark's wrapping."""
    try:
        yield
    except (Py4JJavaError, PySparkException) as error:
        if raised := re.search(rf"^{InputError.__module__}\.{InputError.__name__}: (.+)", str(error), re.MULTILINE):
            raise InputError(raised[1]) from error
        if lacked := re.search(r"^ModuleNotFoundError: No module named (\S+)", str(error), re.MULTILINE):
            raise GsumError(
                f"The executors' Python lacks {lacked[1]}. Install gsum-spark there, or ship the environment of "
                "`make dist` with --archives and spark.pyspark.python."
            ) from error
        if re.search(_TOO_LARGE, str(error)):
            raise InputError(
                "A shard or its ids take over 2 GiB, the most that Spark holds as one value. Lower --shard-edges, "
                "or leave out any node with over 170 million neighbours."
            ) from error
        raise


class SparkPieces(Pieces[T]):
    """Numbered pieces are one to a partition. `guard` surrounds every job, to explain the failures of a source."""

    def __init__(self, spark: SparkSession, rdd: RDD[T], guard: Guard = nullcontext) -> None:
        self.spark, self.rdd, self._guard = spark, rdd, guard

    @classmethod
    def of(cls, spark: SparkSession, values: list[T]) -> SparkPieces[T]:
        """A value travels inside its task's message, so one that is too large for that goes in parts."""
        context, frozen = spark.sparkContext, [pickle.dumps(value, pickle.HIGHEST_PROTOCOL) for value in values]
        most = int(spark.conf.get("spark.rpc.message.maxSize", None) or 128) * 2**20 // 4
        if all(len(value) <= most for value in frozen):
            return cls(spark, context.parallelize(frozen, max(len(frozen), 1)).map(pickle.loads))
        parts = [
            (piece, (at, own[at : at + most])) for piece, own in enumerate(frozen) for at in range(0, len(own), most)
        ]
        joined = SparkPieces(spark, context.parallelize(parts, len(parts))).regroup(
            lambda part: [part], len(frozen), lambda _, held: pickle.loads(b"".join(own for _, own in sorted(held)))
        )
        return cast(SparkPieces[T], joined)

    @classmethod
    def made(cls, spark: SparkSession, plans: list[U], tasks: int, make: Callable[[U], Iterable[T]]) -> SparkPieces[T]:
        """Any number of pieces from each plan, so they are not numbered."""
        return cls(spark, spark.sparkContext.parallelize(plans, tasks).flatMap(make))

    def runs_on(self, spark: SparkSession) -> bool:
        """Sessions of one application, such as those of `newSession` or of a streaming batch, share their RDDs."""
        return self.spark.sparkContext is spark.sparkContext

    def _derived(self, rdd: RDD[U]) -> SparkPieces[U]:
        return SparkPieces(self.spark, rdd, self._guard)

    def __len__(self) -> int:
        return self.rdd.getNumPartitions()

    def map(self, function: Callable[[T], U]) -> Pieces[U]:
        return self._derived(self.rdd.map(function))

    def numbered(self) -> Pieces[tuple[int, T]]:
        return self._derived(self.rdd.mapPartitionsWithIndex(lambda number, held: ((number, one) for one in held)))

    def zip(self, other: Pieces[U]) -> Pieces[tuple[T, U]]:
        with own_python(self.spark):
            return self._derived(self.rdd.zip(cast(SparkPieces[U], other).rdd))

    def chain(self, other: Pieces[T]) -> Pieces[T]:
        with own_python(self.spark):
            return self._derived(self.rdd.union(cast(SparkPieces[T], other).rdd))

    def regroup(
        self, route: Callable[[T], Iterable[tuple[int, U]]], groups: int, build: Callable[[int, list[U]], V]
    ) -> Pieces[V]:
        with own_python(self.spark):
            sorted_out = self.rdd.flatMap(route).partitionBy(groups, int)
        return self._derived(
            sorted_out.mapPartitionsWithIndex(lambda group, held: [build(group, [parcel for _, parcel in held])])
        )

    def gather(self) -> list[T]:
        """Bounded by each caller: a few numbers for each node, or a small model. That may take several jobs."""
        found: list[T] = []
        with own_python(self.spark), self._guard(), own_input_errors():
            count, done, at_once = len(self), 0, _AT_ONCE.setdefault(self.spark, {})
            while done < count:
                wanted = list(range(done, min(done + at_once.get(count, count), count)))
                try:
                    found += (
                        self.rdd.collect()
                        if len(wanted) == count
                        else self.spark.sparkContext.runJob(self.rdd, iter, wanted)
                    )
                    done += len(wanted)
                except (Py4JJavaError, PySparkException) as error:
                    if f"is bigger than {_MOST_RESULT}" not in str(error):
                        raise
                    if len(wanted) == 1:
                        raise GsumError(f"One task's result is over {_MOST_RESULT}. Raise that setting.") from error
                    at_once[count] = len(wanted) // 2
        return found

    def stream(self) -> Iterator[T]:
        with own_python(self.spark):
            pieces = self.rdd.toLocalIterator(prefetchPartitions=True)
        with self._guard(), own_input_errors():
            yield from pieces

    @contextmanager
    def cached(self, *, on_disk: bool = False) -> Iterator[None]:
        if self.rdd.is_cached:
            yield
            return
        with own_python(self.spark):
            self.rdd.persist(StorageLevel.DISK_ONLY if on_disk else StorageLevel.MEMORY_AND_DISK)
        try:
            yield
        finally:
            self.rdd.unpersist()

    @contextmanager
    def share(self, value: U, *, lasting: bool = False) -> Iterator[Shared[U]]:
        broadcast: Any = self.spark.sparkContext.broadcast(value)
        try:
            yield broadcast
        finally:
            # Spark removes a lasting one when no RDD refers to it. `unpersist` will not do: it deletes an executor's
            # file of the value, yet that executor may hand the same path to a later task.
            if not lasting:
                broadcast.destroy()
