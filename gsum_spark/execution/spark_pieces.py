"""Pieces in an RDD. This is the only module that touches `sparkContext`."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar, cast

from py4j.protocol import Py4JJavaError
from pyspark import RDD, StorageLevel
from pyspark.errors import PySparkException

from gsum_spark.errors import InputError
from gsum_spark.execution.hadoop import HadoopStorage
from gsum_spark.execution.pieces import Pieces, Shared

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")

Guard = Callable[[], AbstractContextManager[object]]


def require_classic(spark: SparkSession) -> None:
    if ".connect." in type(spark).__module__:
        raise InputError("gsum needs RDDs, which Spark Connect does not have. Use a classic session or spark-submit.")


def hadoop_storage(spark: SparkSession) -> HadoopStorage:
    return HadoopStorage(spark.sparkContext._jvm, spark._jsparkSession.sessionState().newHadoopConf())


@contextmanager
def own_python(spark: SparkSession) -> Iterator[None]:
    """In local mode, let the functions that are handed to Spark meanwhile run in this interpreter.

    Spark's default is the `python3` on the PATH, which lacks gsum unless its environment is activated.
    """
    context = spark.sparkContext
    theirs = context.pythonExec
    if re.match(r"local($|\[)", context.master or ""):
        context.pythonExec = sys.executable
    try:
        yield
    finally:
        context.pythonExec = theirs


@contextmanager
def _input_errors() -> Iterator[None]:
    """Raise a task's InputError again on the driver, without Spark's wrapping."""
    try:
        yield
    except (Py4JJavaError, PySparkException) as error:
        if raised := re.search(rf"^{InputError.__module__}\.{InputError.__name__}: (.+)", str(error), re.MULTILINE):
            raise InputError(raised[1]) from error
        raise


class SparkPieces(Pieces[T]):
    """Numbered pieces are one to a partition. `guard` surrounds every job, to explain the failures of a source."""

    def __init__(self, spark: SparkSession, rdd: RDD[T], guard: Guard = nullcontext) -> None:
        self.spark, self.rdd, self._guard = spark, rdd, guard

    @classmethod
    def of(cls, spark: SparkSession, values: list[T]) -> SparkPieces[T]:
        return cls(spark, spark.sparkContext.parallelize(values, max(len(values), 1)))

    @classmethod
    def made(cls, spark: SparkSession, plans: list[U], tasks: int, make: Callable[[U], Iterable[T]]) -> SparkPieces[T]:
        """Any number of pieces from each plan, so they are not numbered."""
        return cls(spark, spark.sparkContext.parallelize(plans, tasks).flatMap(make))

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
        with own_python(self.spark), self._guard(), _input_errors():
            return self.rdd.collect()  # bounded by each caller: a few numbers for each node, or a small model

    def stream(self) -> Iterator[T]:
        with own_python(self.spark):
            pieces = self.rdd.toLocalIterator(prefetchPartitions=True)
        with self._guard(), _input_errors():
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
            if lasting:  # executors drop their copies; the driver's goes when nothing refers to it any more
                broadcast.unpersist()
            else:
                broadcast.destroy()
