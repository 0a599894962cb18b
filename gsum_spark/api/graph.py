"""Reading a graph."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gsum_spark.api.facade import Facade, unwrap
from gsum_spark.engine.session import engine_for
from gsum_spark.engine.table import Table
from gsum_spark.graph.named import NamedGraph
from gsum_spark.io.graph.reader import open_graph
from gsum_spark.io.graph.stored_shards import save_shards
from gsum_spark.io.options import Columns, ReadOptions, columns_in, session_of
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.storage.output import folder_output
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import takes_options
from gsum_spark.support.text import counted

if TYPE_CHECKING:
    from graphframes import GraphFrame
    from pyspark.sql import SparkSession


class Graph(Facade[NamedGraph]):
    """A graph that has been read, checked and sharded. Make one with `read_graph`, `from_edges` or `from_graphframe`.

    On Spark it holds no cache between calls: each call packs the shards again from Spark's shuffle files.
    """

    _made_by = "read_graph or Graph.from_edges"

    def __init__(self, inner: NamedGraph, origin: tuple[Any, ReadOptions] | None = None) -> None:
        super().__init__(inner)
        self._origin = origin  # to read it again: with further columns, or with the rows of an earlier timeline

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        return f"<Graph of {counted(self.node_count, 'node')} and {counted(self.edge_count, f'{kind} edge')}>"

    @classmethod
    def from_edges(cls, edges: Any, *, spark: SparkSession | None = None, **reading: Any) -> Graph:
        """Read a Spark, pandas or Arrow table with a row for each edge. The arguments are those of `read_graph`."""
        if isinstance(edges, str | os.PathLike):
            raise InputError("from_edges takes a table, not a path. For a file: read_graph.")
        return read_graph(edges, spark=spark, **reading)

    @classmethod
    def from_graphframe(cls, graph: GraphFrame, **reading: Any) -> Graph:
        """Read a GraphFrame, including vertices without edges.

        `label`, `name` and `describe` name columns of the vertices, and `weight` and `edge_type` those of the edges.
        """
        return read_graph(graph.edges, src="src", dst="dst", nodes=graph.vertices, **reading)

    @property
    def node_count(self) -> int:
        return self._inner.sharded.nodes

    @property
    def edge_count(self) -> int:
        """How many distinct pairs of distinct nodes are linked."""
        return self._inner.sharded.edges

    @property
    def directed(self) -> bool:
        return self._inner.sharded.directed

    @property
    def bipartite(self) -> bool:
        return self._inner.bipartite

    @property
    def skipped_rows(self) -> Table | None:
        """The `file`, `line`, `problem` and `text` of the rows that `skip_bad_rows` left out, if there are any."""
        return self._inner.skipped

    @property
    def weighted(self) -> bool:
        return self._inner.weighted

    @property
    def edge_types(self) -> tuple[str, ...]:
        """The values of the column `edge_type`, sorted."""
        return self._inner.edge_types

    def save(self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None) -> None:
        """Store the shards, for `read_graph` to open. The arguments are those of `Summary.save`."""
        save_shards(self._inner, folder_output(self._inner.engine, path, overwrite, work_dir, self._inner.paths))

    def pack(
        self,
        path: PathLike,
        *,
        keep: Columns = None,
        fast: bool = False,
        overwrite: bool = False,
        work_dir: PathLike | None = None,
    ) -> int:
        """Write the graph as one `.gsum` file, and return its size. The other arguments are those of `Summary.pack`.

        Args:
            keep: Columns of the edges to keep exactly; by default those that the graph was read with.
        """
        from gsum_spark.summary.archive.writing import pack_graph, packed_output

        output = packed_output(self._inner.engine, path, overwrite, work_dir, self._inner.paths)
        return pack_graph(keeping(self, keep), output, fast).bytes


def keeping(graph: Graph, keep: Columns) -> NamedGraph:
    """Return the graph with these kept columns. If it was read with others, it is read again."""
    named, origin = unwrap(graph, Graph), graph._origin  # noqa: SLF001
    if keep is None or origin is None or list(map(str, columns_in(keep))) == named.options.get("keep", []):
        return named

    def facts(read: NamedGraph) -> tuple[object, ...]:
        return read.sharded.nodes, read.sharded.directed, read.rows, read.checksum

    with open_graph(origin[0], replace(origin[1], keep=columns_in(keep)), named.engine) as again:
        if facts(again) != facts(named):
            raise InputError(
                "Read again for its columns, the input gives another graph. Give keep= to read_graph instead."
            )
        return again


@takes_options(ReadOptions)
def read_graph(source: Any, *, spark: SparkSession | None = None, keep: Columns = None, **reading: Any) -> Graph:
    """Read a graph, or stored shards. docs/input-formats.md lists the formats. None leaves a choice to gsum.

    Args:
        source: A file, a folder or a glob; "table:NAME"; a Spark, pandas or Arrow table of edges; a NetworkX graph; or
            a SciPy sparse matrix.
        spark: The session to work on; by default a DataFrame's own. Without one, all work stays in this process.
        keep: Columns of the edges for a lossless summary or a packed file to keep, which saves reading them later.

    Raises:
        InputError: If the input is missing, empty or faulty.
    """
    given = os.fspath(source) if isinstance(source, str | os.PathLike) else source
    options = ReadOptions(**reading, keep=columns_in(keep), keeps_times=True)
    with open_graph(given, options, engine_for(session_of(given) or spark)) as graph:
        return Graph(graph, (given, options))
