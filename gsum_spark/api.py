"""The Python interface: read a graph, and run a method on it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from gsum_spark.engine.session import engine_for
from gsum_spark.engine.table import ComputedTable, EngineTable
from gsum_spark.graph.named import NamedGraph
from gsum_spark.io.graph.node_tables import read_truth
from gsum_spark.io.graph.reader import open_graph
from gsum_spark.io.graph.stored_shards import save_shards
from gsum_spark.io.options import Column, ReadOptions, kind_of, path_or_frame
from gsum_spark.methods.blocks.classify import classify_nodes
from gsum_spark.methods.blocks.options import Blocks
from gsum_spark.methods.lossless.label_scores import label_scores
from gsum_spark.methods.lossless.options import SHUFFLES, Lossless
from gsum_spark.methods.registry import Method, run
from gsum_spark.search.similar_nodes.options import MAX_PAIRS, Similarity
from gsum_spark.search.similar_nodes.pairs import similar_pairs
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.storage.output import folder_output
from gsum_spark.summary.archive.file import open_packed
from gsum_spark.summary.stored import Summary
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted
from gsum_spark.workflows.comparison.diff import Diff

if TYPE_CHECKING:
    from graphframes import GraphFrame
    from pyspark.sql import SparkSession


class Graph:
    """A graph that has been read, checked and sharded. Make one with `read_graph`, `from_edges` or `from_graphframe`.

    On Spark it holds no cache between calls: each call packs the shards again from Spark's shuffle files.
    """

    def __init__(self, named: NamedGraph, seconds: dict[str, float]) -> None:
        self._named, self._seconds = named, seconds

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        return f"<Graph of {counted(self.node_count, 'node')} and {counted(self.edge_count, f'{kind} edge')}>"

    @classmethod
    def from_edges(cls, edges: Any, *, spark: SparkSession | None = None, **reading: Any) -> Graph:
        """The graph of a Spark, pandas or Arrow table with one row an edge. The arguments are those of `read_graph`."""
        if isinstance(edges, str | os.PathLike):
            raise InputError("from_edges takes a table, not a path. For a file: read_graph.")
        return read_graph(edges, spark=spark, **reading)

    @classmethod
    def from_graphframe(cls, graph: GraphFrame, **reading: Any) -> Graph:
        """The graph of a GraphFrame, with its vertices that have no edges. `label` names columns of the vertices."""
        return read_graph(graph.edges, src="src", dst="dst", nodes=graph.vertices, **reading)

    @property
    def node_count(self) -> int:
        return self._named.sharded.nodes

    @property
    def edge_count(self) -> int:
        """How many distinct pairs of distinct nodes are linked."""
        return self._named.sharded.edges

    @property
    def directed(self) -> bool:
        return self._named.sharded.directed

    @property
    def bipartite(self) -> bool:
        return self._named.bipartite

    @property
    def skipped_rows(self) -> EngineTable | None:
        """The `file`, `line`, `problem` and `text` of the rows that `skip_bad_rows` left out, if there are any."""
        return self._named.skipped

    @property
    def weighted(self) -> bool:
        return self._named.weighted

    def save(self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None) -> None:
        """Store the shards, for `read_graph` to open. The arguments are those of `Summary.save`."""
        save_shards(self._named, folder_output(self._named.engine, path, overwrite, work_dir, self._named.paths))


@contextmanager
def cached_graph(given: Any, options: ReadOptions, spark: SparkSession | None) -> Iterator[Graph]:
    """A graph that stays cached while the context lasts, which spares a command packing it twice."""
    seconds: dict[str, float] = {}
    with ExitStack() as kept:
        with stage("read", seconds):
            named = kept.enter_context(open_graph(given, options, engine_for(spark)))
        yield Graph(named, seconds)


def read_graph(
    source: Any,
    *,
    spark: SparkSession | None = None,
    directed: bool | None = None,
    bipartite: bool | None = None,
    format: str | None = None,
    src: Column | None = None,
    dst: Column | None = None,
    weight: Column | None = None,
    nodes: Any = None,
    node_id: Column | None = None,
    label: Column | Sequence[Column] | None = None,
    header: bool | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    quotes: bool | None = None,
    sheet: str | None = None,
    skip_bad_rows: bool | None = None,
    shard_edges: int | None = None,
) -> Graph:
    """Read a graph, or stored shards. docs/input-formats.md lists the formats. None leaves it to gsum.

    Args:
        source: A file, a folder or a glob; "table:NAME"; a Spark, pandas or Arrow table of edges; a NetworkX graph; or
            a SciPy sparse matrix.
        spark: The session to work on; by default a DataFrame's own. Without one, all work stays in this process.
        directed: By default as the format says; else undirected if all rows are mirrored, or none has its source above
            its target.
        bipartite: Whether sources and targets are two kinds of node, so that one id may name a node of each.
        format: Such as "csv", "parquet" or "gml". By default, told from the content.
        src: The column of sources: a name, or a position from 1.
        dst: The column of targets.
        weight: The column, or the attribute, of weights. Without it, further columns are left out.
        nodes: A file or a table of node ids, which adds those that have no edges.
        node_id: The column of `nodes` that holds the ids, or the attribute that names the nodes of a graph file.
        label: The column of `nodes`, or the attribute, that labels nodes; for `score_labels`, any number of them.
        header: Whether the first row of text names the columns.
        separator: What separates the fields of text: a character, "tab" or "blanks".
        encoding: Of text, such as "cp1251".
        decimal: The decimal mark of weights: "comma" or "point".
        quotes: With False, a quote in text is a character like any other.
        sheet: Of a workbook.
        skip_bad_rows: Leave out rows that cannot be read, and keep them in `Graph.skipped_rows`.
        shard_edges: How many edges one task holds; by default a million.

    Raises:
        InputError: If the input is missing, empty or faulty.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("source", "spark")}
    given = os.fspath(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(given, str) and kind_of(given) == "DataFrame":
        spark = given.sparkSession
    with cached_graph(given, ReadOptions(**arguments), spark) as graph:
        return graph


def summarize(graph: Graph, method: Method | None = None, *, seed: int = 0) -> Summary:
    """Summarize a graph where it was read: on its Spark session, or in this process.

    Args:
        graph: What `read_graph` or a `Graph.from_` method returned.
        method: The method with its options; by default `Blocks()`.
        seed: The same graph, method and seed give the same summary.

    Example:
        summary = gs.summarize(gs.read_graph("edges.parquet", spark=spark), gs.Blocks(max_k=30))
    """
    return run(_named(graph, seed), Blocks() if method is None else method, int(seed), dict(graph._seconds))


def _summary(summary: Summary) -> Summary:
    if not isinstance(summary, Summary):
        raise InputError(f"This takes a Summary first, not {type(summary).__name__}. Use summarize or load_summary.")
    return summary


def _named(graph: Graph, seed: int = 0) -> NamedGraph:
    if not isinstance(graph, Graph):
        raise InputError(f"This takes a Graph, not {type(graph).__name__}. Use read_graph or Graph.from_edges.")
    require_whole("--seed", seed, 0)
    return graph._named


def similar(graph: Graph, jaccard: float = 0.5, *, max_pairs: int = MAX_PAIRS, seed: int = 0) -> EngineTable:
    """The pairs of nodes, `src` and `dst`, whose neighbours are at least that similar, with their exact `jaccard`.

    Minhash bands miss about 2% of the pairs just at the threshold, and fewer above it.

    Raises:
        InputError: If there are more than `max_pairs`.
    """
    options, named = Similarity(jaccard, max_pairs), _named(graph, seed)
    with named.cached():
        return similar_pairs(named, options, int(seed))


def score_labels(
    graph: Graph, method: Lossless | None = None, *, shuffles: int = SHUFFLES, seed: int = 0
) -> EngineTable:
    """For each `label` that the graph was read with: its `gain` in compression over shuffles, and their `spread`."""
    require_whole("--shuffles", shuffles, 2)
    with (named := _named(graph, seed)).cached():
        return ComputedTable.of(label_scores(named, method or Lossless(), shuffles, int(seed)))


def evaluate(
    summary: Summary,
    graph: Graph,
    *,
    truth: Any = None,
    truth_label: Column | None = None,
    triangles: bool = True,
    seed: int = 0,
) -> dict[str, Any]:
    """How far a summary is from a graph, and how large it is. docs/evaluate.md lists the keys.

    Args:
        summary: Made or loaded with the Spark session that the graph was read with, or both without one.
        graph: The graph that it was made from, or another on the same nodes.
        truth: A table of node ids and their true labels, for `nmi` and `ari`.
        truth_label: Its column of labels; by default the first that is not the ids.
        triangles: Whether to count the graph's triangles, which on Spark needs the GraphFrames jar.
        seed: Of the search for the cut norm.
    """
    from gsum_spark.summary.evaluation.metrics import measure

    summary, named = _summary(summary), _named(graph, seed)
    if summary._engine.spark_version != named.engine.spark_version:
        raise InputError("Only one of the summary and the graph is on Spark. Pass the same spark= for both.")
    if truth is None and truth_label is not None:
        raise InputError("--truth-label names a column of the true labels. Give those with --truth.")
    with named.cached():
        labels = None if truth is None else read_truth(path_or_frame(truth), truth_label, named)
        return measure(summary, named, labels, triangles, int(seed))


def classify(summary: Summary, graph: Graph) -> EngineTable:
    """Place the graph's new nodes into the blocks of a summary, without fitting them again.

    The table has a row for each node of the graph: `id`, `supernode`, `stable_id`, `margin`, and whether it is `new`.
    The graph needs only the new nodes' edges. It must have the summary's direction, and weights if those were fitted.
    """
    with (named := _named(graph)).cached():
        return classify_nodes(_summary(summary), named)[0]


def diff(old: Summary, new: Summary) -> Diff:
    """What changed from one lossy summary to another. Blocks are matched by the nodes that they share."""
    return Diff(_summary(old), _summary(new))


def unpack(path: PathLike, *, spark: SparkSession | None = None) -> tuple[EngineTable, EngineTable]:
    """The edge rows and the nodes of a `.gsum` file, checked against its checksums."""
    with open_packed(engine_for(spark), os.fspath(path)) as graph:
        return graph.edge_table(), graph.node_table()
