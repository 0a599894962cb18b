"""A job for test_faults.py: methods on a cluster whose executors die, with settings that are tight or unusual."""

import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

import gsum_spark as gs
from gsum_spark.engine.rdd import RddPieces
from gsum_spark.engine.session import engine_for
from gsum_spark.engine.threads import thread_count

MARKS = Path(sys.argv[1])
METHODS = {
    "sweep": gs.Blocks(sample_edges=900, sweeps=2),
    "regroup": gs.Lossless(bands=2),
}


def kill_my_executor(mark):
    try:
        (MARKS / mark).touch(exist_ok=False)
    except FileExistsError:  # a task has done so
        return
    daemon = Path(f"/proc/{os.getppid()}/stat").read_text()
    os.kill(int(daemon.rpartition(")")[2].split()[1]), signal.SIGKILL)
    os._exit(1)


def fatally(mark, function):
    def fatal(*arguments):
        kill_my_executor(mark)
        return function(*arguments)

    return fatal


def summary_despite(mark, graph):
    """The third pass of this kind loses an executor, with its cached shards and its shuffle files."""
    original, calls = getattr(RddPieces, mark), iter(range(10**6))

    def troubled(pieces, function, *rest):
        return original(pieces, fatally(mark, function) if next(calls) == 2 else function, *rest)

    setattr(RddPieces, mark, troubled)
    try:
        return gs.summarize(graph, METHODS[mark])
    finally:
        setattr(RddPieces, mark, original)


def main():
    spark = SparkSession.builder.getOrCreate()
    graph, engine = gs.read_graph("faults.tsv", spark=spark, shard_edges=1300), engine_for(spark)
    for mark in METHODS:
        summary_despite(mark, graph).save(f"despite-{mark}", report=False)
    large = np.random.default_rng(0).bytes(3 * 2**20)
    found = {
        "threads": engine.pieces([0, 1]).map(lambda _: [thread_count(), pa.cpu_count()]).gather(),
        "sent": engine.pieces([large, b""]).map(len).gather(),
        "gathered": list(map(len, engine.pieces(list(range(6))).map(lambda _: os.urandom(2**19)).gather())),
        "cached": spark.sparkContext._jsc.getPersistentRDDs().size(),
        "code": engine.pieces([0]).map(lambda _: os.path.realpath(gs.__file__)).gather(),
    }
    (MARKS / "found.json").write_text(json.dumps(found))
    spark.stop()


if __name__ == "__main__":
    main()
