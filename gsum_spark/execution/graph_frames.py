"""GraphFrames, whose Python package comes without its jar."""

from __future__ import annotations

from typing import TYPE_CHECKING

from py4j.protocol import Py4JError

from gsum_spark.errors import GsumError

if TYPE_CHECKING:
    from graphframes import GraphFrame
    from pyspark.sql import DataFrame

_JAR_VERSION = "0.11.0"  # the newest that gsum was tried with; the Python package may be newer


def jar_coordinates(spark_version: str) -> str:
    """The Maven coordinates of the jar for this Spark."""
    build = "spark3_2.12" if spark_version.startswith("3.") else "spark4_2.13"
    return f"io.graphframes:graphframes-{build}:{_JAR_VERSION}"


def graph_frame(vertices: DataFrame, edges: DataFrame) -> GraphFrame:
    from graphframes import GraphFrame

    try:
        return GraphFrame(vertices, edges)
    except Py4JError as error:
        if "ClassNotFoundException" not in str(error):
            raise
        raise GsumError(
            "This Spark session lacks the GraphFrames jar. "
            f"Start it with --packages {jar_coordinates(vertices.sparkSession.version)}"
        ) from None
