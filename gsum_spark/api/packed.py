"""A `.gsum` file: asking it questions, and getting its graph back."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from gsum_spark.api.questions import Questions
from gsum_spark.engine.session import engine_for
from gsum_spark.engine.table import Table
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.summary.archive.answers import PackedSummary
from gsum_spark.summary.archive.reading import open_packed
from gsum_spark.support.text import counted

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class PackedGraph(Questions):
    """What `load_packed` returns. It answers the questions of a lossless summary.

    Neighbours, degrees, adjacency and the edges between sets decode only the pages that hold those nodes' links.
    """

    _made_by = "load_packed"

    def __repr__(self) -> str:
        manifest = self._inner.manifest
        return f"<PackedGraph of {counted(manifest['nodes'], 'node')} and {counted(manifest['links'], 'edge')}>"


def load_packed(path: PathLike, *, spark: SparkSession | None = None) -> PackedGraph:
    """Open a `.gsum` file for questions, which are answered in this process. A disk or S3 needs no `spark`.

    Example:
        gs.load_packed("graph.gsum").neighbours("Valjean")
    """
    return PackedGraph(PackedSummary.at(os.fspath(path), engine_for(spark)))


def unpack(path: PathLike, *, spark: SparkSession | None = None) -> tuple[Table, Table]:
    """Return the edge rows and the nodes of a `.gsum` file, checked against its checksums."""
    with open_packed(engine_for(spark), os.fspath(path)) as graph:
        return graph.edge_table(), graph.node_table()
