"""GraphFrames, whose Python package comes without its jar."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, cast

from gsum_spark.support.errors import GsumError

if TYPE_CHECKING:
    import pyarrow as pa
    from graphframes import GraphFrame
    from pyspark.sql import DataFrame

    from gsum_spark.engine.base import Engine, Pieces
    from gsum_spark.engine.spark import SparkEngine

_JARS = {"3": "graphframes-spark3_2.12:0.11.0", "4": "graphframes-spark4_2.13:0.12.3"}  # by Spark's major version


def jar_coordinates(spark_version: str) -> str:
    """Return the Maven coordinates of the jar for this Spark."""
    return f"io.graphframes:{_JARS[spark_version.partition('.')[0]]}"


def fetched_jars(spark_version: str) -> list[str]:
    """Return the jars for this Spark that `make` put into this Python environment."""
    kind = f"*-spark{spark_version.partition('.')[0]}_*.jar"
    return sorted(map(str, Path(sys.prefix, "share", "gsum", "jars").glob(kind)))


def graph_frame(vertices: DataFrame, edges: DataFrame) -> GraphFrame:
    from graphframes import GraphFrame
    from py4j.protocol import Py4JError

    try:
        return GraphFrame(vertices, edges)
    except Py4JError as error:
        if "ClassNotFoundException" not in str(error):
            raise
        coordinates = jar_coordinates(vertices.sparkSession.version)
        raise GsumError(
            f"This Spark session lacks the GraphFrames jar. Start spark-submit with --packages {coordinates}, "
            f"or gsum with --conf spark.jars.packages={coordinates}"
        ) from None


def count_triangles(engine: Engine, pairs: Pieces[pa.Table], schema: pa.Schema, nodes: int) -> int:
    """Count the triangles of the edges from `src` to `dst`, between nodes that are numbered from 0."""
    from pyspark import StorageLevel
    from pyspark.sql import functions

    on_spark = cast("SparkEngine", engine)
    edges = on_spark.to_frame(pairs, schema)
    graph = graph_frame(on_spark.spark.range(nodes), edges)
    edges.persist(StorageLevel.MEMORY_AND_DISK)
    try:
        by_node = graph.triangleCount(StorageLevel.MEMORY_AND_DISK)
        try:
            return int(by_node.agg(functions.sum("count")).first()[0] or 0) // 3
        finally:
            by_node.unpersist()
    finally:
        edges.unpersist()
