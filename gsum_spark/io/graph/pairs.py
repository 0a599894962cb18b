"""A second list of pairs over a graph's nodes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from gsum_spark.graph.kernels.shard import Rows
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.io.columns import edge_columns, has_column
from gsum_spark.io.formats.sources import open_source
from gsum_spark.io.graph.batches import BatchProfile, EdgeBatch, EdgeColumns, numbered_rows
from gsum_spark.io.graph.layout import EdgeLayout, stored_manifest
from gsum_spark.io.graph.node_tables import hints_beside
from gsum_spark.io.options import ReadOptions, is_position
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted


@contextmanager
def open_pairs(given: Any, graph: NamedGraph) -> Iterator[tuple[ShardedGraph, NamedGraph]]:
    """Yield a table of pairs, sharded like the graph, and the graph with any rows that were skipped here.

    If the table has the columns that were named as the graph's ends, those are its ends too.
    """
    if stored_manifest(given, graph.engine):
        raise InputError(f"{given} is a folder that gsum stored. Name a table of pairs.")
    names = [None if name is None or is_position(name) else name for name in map(graph.options.get, ("src", "dst"))]
    hints = hints_beside(graph, columns=tuple(filter(None, names)), bipartite=graph.bipartite)
    source, bipartite = open_source(given, graph.engine, hints), graph.bipartite
    src, dst = (name if name and has_column(source, name) else None for name in names)
    layout = EdgeLayout(source, edge_columns(source, src, dst, None), ReadOptions())
    layout.tell("pairs")
    mirrors = graph.sharded.directed and source.declared.half
    with source.read(layout.columns, EdgeColumns(shape=source.declared.shape), BatchProfile.of) as (batches, profiles):
        numbering = batches.engine.share(graph.numbering())

        def known_rows(batch: EdgeBatch) -> Rows:
            batch = batch.with_mirrors() if mirrors else batch
            rows = numbered_rows(numbering.value, batch.with_sides() if bipartite else batch)
            known = (rows.src >= 0) & (rows.dst >= 0)
            return rows._replace(src=rows.src[known], dst=rows.dst[known])

        rows, listed = batches.map(known_rows), sum(profile.rows for profile in profiles)
        matched = sum(rows.map(lambda batch: len(batch.src)).gather())
        if listed and not matched:
            raise InputError(f"No pair in {source.name} joins two nodes of the graph. Check that it has the same ids.")
        if matched < listed:
            notice(
                f"Skipped {counted(listed - matched, 'pair')} of {source.name} with a node that the graph lacks. "
                "--nodes adds nodes without edges."
            )
        skipped = hints.skipped.table() if hints.skipped else graph.skipped
        yield ShardedGraph.of_rows(rows, graph.sharded.bounds, graph.sharded.directed), replace(graph, skipped=skipped)
