"""The columns that every lossy summary has, and the tables that hold them."""

from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.shard import ranges
from gsum_spark.graph.kernels.supergraph import NO_SUPEREDGES, Superedges, superedge_columns
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sharded import sorted_superedges
from gsum_spark.summary.flows import Flows
from gsum_spark.summary.two_sided import folded_columns
from gsum_spark.support.arrays import Ints, label_type

LEADERS = 5
_MAX_GATHERED = 2_000_000  # superedges


def degree_columns(graph: NamedGraph) -> dict[str, Any]:
    """Return the columns of each node's degree and, if the graph is weighted, its strength (weighted degree)."""
    prefixes = ("out_", "in_") if graph.sharded.directed else ("",)
    measures = {"degree": graph.sharded.lengths}
    if graph.weighted:
        measures["strength"] = graph.sharded.per_node(lambda shard, _: shard.strengths(), None)
    return {
        prefix + name: np.ascontiguousarray(values[:, side])
        for name, values in measures.items()
        for side, prefix in enumerate(prefixes)
    }


def largest_first(labels: Ints, sizes: Ints) -> Ints:
    """Return a new number for each supernode: the largest first, and equal ones in the order of their first nodes."""
    numbers = np.empty(len(sizes), np.int32)
    numbers[np.lexsort((np.unique(labels, return_index=True)[1], -sizes))] = np.arange(len(sizes))
    return numbers


def leading_nodes(labels: Ints, degrees: Ints) -> Ints:
    """Return the members with the most neighbours, supernode by supernode."""
    ranked, sizes = np.argsort(labels.astype(np.int64) << 33 | (2**32 - degrees), kind="stable"), np.bincount(labels)
    return ranked[ranges(np.cumsum(sizes) - sizes, np.minimum(sizes, LEADERS))]


def lists_of_ids(ids: pa.Array, sizes: Ints) -> pa.Array:
    """Cut the ids of `leading_nodes` into a list for each supernode."""
    return pa.ListArray.from_arrays(np.append(0, np.cumsum(np.minimum(sizes, LEADERS))).astype(np.int32), ids)


def leaders(graph: NamedGraph, labels: Ints, sizes: Ints) -> pa.Array:
    """List for each supernode the ids of the members with the most neighbours."""
    return lists_of_ids(graph.ids_of(leading_nodes(labels, graph.sharded.degrees)), sizes)


def commonest_labels(graph: NamedGraph, labels: Ints, sizes: Ints) -> dict[str, Any]:
    """Return the columns of each supernode's commonest label and its share, if the graph has labels."""
    if (labelling := next(iter(graph.labellings.values()), None)) is None:
        return {}
    flows = Flows.of(labels, labelling.codes)
    most = flows.largest(flows.old)
    return {"label": labelling.names.take(flows.new[most]), "label_share": flows.nodes[most] / sizes}


def superedge_table(graph: NamedGraph, labels: Ints) -> ComputedTable:
    """Count the superedges of supernodes that may have both sides of a bipartite graph. Many stay in pieces."""
    sharded, sizes, weighted, directed = graph.sharded, np.bincount(labels), graph.weighted, graph.sharded.directed
    halves, k = graph.bipartite and not directed, len(sizes)

    def rows(pairs: Superedges) -> pa.Table:
        return pa.table(
            folded_columns(pairs, sizes, weighted) if halves else superedge_columns(pairs, sizes, directed, weighted)
        )

    if halves:
        labels, k = 2 * labels + (np.arange(len(labels)) >= sharded.boundary), 2 * k
    if min(k * k, sharded.edges) <= _MAX_GATHERED:
        return ComputedTable.of(rows(sharded.superedges(labels.astype(label_type(k)), k)))
    pieces = sorted_superedges(sharded, labels.astype(label_type(k)), k, together=1 + halves).map(rows)
    return ComputedTable(pieces, rows(NO_SUPEREDGES).schema, sum(pieces.map(len).gather()))


def lossy_tables(
    graph: NamedGraph,
    nodes: dict[str, Any],
    supernodes: dict[str, Any],
    superedges: ComputedTable,
    last: dict[str, Any] | None = None,
) -> dict[str, ComputedTable]:
    """Return the three tables, given the columns of the first two. The graph's labels are added to those.

    The columns `last` of the nodes go after the labels, so that a column's position does not depend on them.
    """
    if labelling := next(iter(graph.labellings.values()), None):
        nodes = nodes | {"label": labelling.column()}
    if "label" not in supernodes:
        supernodes = supernodes | commonest_labels(graph, nodes["supernode"], supernodes["size"])
    return {
        "nodes": graph.node_table(nodes | (last or {})),
        "supernodes": ComputedTable.of(pa.table(supernodes)),
        "superedges": superedges,
    }
