"""The columns that every lossy summary has, and the tables that hold them."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.shard import Shard, ranges
from gsum_spark.graph.kernels.supergraph import NO_SUPEREDGES, Superedges, superedge_columns
from gsum_spark.graph.named import Labelling, NamedGraph, NodeColumn
from gsum_spark.graph.sharded import scaled, sorted_superedges
from gsum_spark.summary.flows import Flows
from gsum_spark.summary.two_sided import folded_columns
from gsum_spark.support.arrays import Flags, Ints, Singles, chunks, first_members, label_type, sizes_of

LEADERS = 5
_MAX_GATHERED = 2_000_000  # superedges


def _degree_names(graph: NamedGraph) -> list[tuple[str, str, int]]:
    """List the name, measure and side of each column of degrees and, if the graph is weighted, of strengths."""
    prefixes, measures = (
        ("out_", "in_") if graph.sharded.directed else ("",),
        ["degree", *["strength"] * graph.weighted],
    )
    return [(prefix + measure, measure, side) for measure in measures for side, prefix in enumerate(prefixes)]


def _degree_columns(names: list[tuple[str, str, int]], scale: float, shard: Shard) -> dict[str, Any]:
    measures: dict[str, Any] = {"degree": shard.lengths().astype(np.int32)}
    measures |= {"strength": scaled(shard, scale).strengths() / scale} if names[-1][1] == "strength" else {}
    return {name: np.ascontiguousarray(measures[measure][:, side]) for name, measure, side in names}


def largest_first(labels: Ints, sizes: Ints) -> Ints:
    """Return a new number for each supernode: the largest first, and equal ones in the order of their first nodes."""
    numbers = np.empty(len(sizes), np.int32)
    numbers[np.lexsort((first_members(labels, len(sizes)), -sizes))] = np.arange(len(sizes))
    return numbers


def leading_nodes(labels: Ints, degrees: Ints) -> Ints:
    """Return the members with the most neighbours, supernode by supernode."""
    leading, least = np.empty(0, np.int64), np.full(int(labels.max()) + 1, -1, np.int32)  # the degree to beat
    for part in chunks(len(labels), len(least)):
        nodes = np.append(leading, part.start + np.flatnonzero(degrees[part] > least[labels[part]]))
        nodes = nodes[np.argsort((labels[nodes].astype(np.int64) << 32) - degrees[nodes], kind="stable")]
        sizes = np.bincount(labels[nodes], minlength=len(least))
        starts, full = np.cumsum(sizes) - sizes, sizes >= LEADERS
        leading, least[full] = (
            nodes[ranges(starts, np.minimum(sizes, LEADERS))],
            degrees[nodes[starts[full] + LEADERS - 1]],
        )
    return leading


def lists_of_ids(ids: pa.Array, sizes: Ints) -> pa.Array:
    """Cut the ids of `leading_nodes` into a list for each supernode."""
    return pa.ListArray.from_arrays(np.append(0, np.cumsum(np.minimum(sizes, LEADERS))).astype(np.int32), ids)


def commonest_labels(graph: NamedGraph, labels: Ints, sizes: Ints) -> dict[str, Any]:
    """Return the columns of each supernode's commonest label and its share, if the graph has labels."""
    if (labelling := next(iter(graph.labellings.values()), None)) is None:
        return {}
    flows = Flows.of(labels, labelling.codes)
    most = flows.largest(flows.old)
    return {"label": labelling.names.take(flows.new[most]), "label_share": flows.nodes[most] / sizes}


def superedge_table(graph: NamedGraph, labels: Ints) -> ComputedTable:
    """Count the superedges of supernodes that may have both sides of a bipartite graph. Many stay in pieces."""
    sharded, sizes, weighted, directed = graph.sharded, sizes_of(labels), graph.weighted, graph.sharded.directed
    halves, k = graph.bipartite and not directed, len(sizes)

    def rows(pairs: Superedges) -> pa.Table:
        return pa.table(
            folded_columns(pairs, sizes, weighted) if halves else superedge_columns(pairs, sizes, directed, weighted)
        )

    if halves:
        labels, k = 2 * labels, 2 * k
        labels[sharded.boundary :] += 1
    if min(k * k, sharded.edges) <= _MAX_GATHERED:
        return ComputedTable.of(rows(sharded.superedges(labels.astype(label_type(k)), k)))
    pieces = sorted_superedges(sharded, labels.astype(label_type(k)), k, together=1 + halves).map(rows)
    return ComputedTable(pieces, rows(NO_SUPEREDGES).schema, sum(pieces.map(len).gather()))


def node_table(
    graph: NamedGraph,
    labels: Ints,
    stable_ids: Ints | None = None,
    margins: Pieces[Singles] | None = None,
    levels: dict[str, NodeColumn] | None = None,
) -> ComputedTable:
    """Return the table `nodes`. Margins and degrees go there from their shards, and only labels pass the driver."""
    names, columns = _degree_names(graph), dict[str, NodeColumn]()
    columns["supernode"] = Labelling(pa.array(np.arange(labels.max() + 1, dtype=np.int32)), labels)
    own = graph.sharded.shards.map(partial(_degree_columns, names, graph.sharded.scale))
    if stable_ids is not None:
        columns["stable_id"] = Labelling(pa.array(stable_ids), labels)
    if margins is not None:
        columns["margin"], own = pa.float32(), own.join(margins).map(lambda both: both[0] | {"margin": both[1]})
    columns |= {name: pa.int32() if measure == "degree" else pa.float64() for name, measure, _ in names}
    if labelling := next(iter(graph.labellings.values()), None):
        columns["label"] = labelling
    table = graph.node_table(columns | (levels or {}), own)
    return ComputedTable(table.parts.settled(), table.schema, len(table))


def doubtful_nodes(graph: NamedGraph, nodes: ComputedTable, counted: Flags) -> int:
    """Count the nodes with a margin under 1 bit, among those that are to be `counted`."""
    bounds = graph.sharded.bounds

    def count(piece: tuple[int, pa.Table], counted: Flags) -> int:
        return int((piece[1]["margin"].to_numpy() < 1)[counted[bounds[piece[0]] : bounds[piece[0] + 1]]].sum())

    return sum(nodes.parts.with_keys().sweep(count, counted))


def plain_tables(
    graph: NamedGraph, labels: Ints, sizes: Ints, superedges: ComputedTable, more: dict[str, Any] | None = None
) -> dict[str, ComputedTable]:
    """Return the three tables of a summary without levels and margins. `more` has further columns of `supernodes`."""
    leaders = lists_of_ids(graph.ids_of(leading_nodes(labels, graph.sharded.degrees)), sizes)
    supernodes = {"id": np.arange(len(sizes), dtype=np.int32), "size": sizes, "leaders": leaders} | (more or {})
    return {
        "nodes": node_table(graph, labels),
        "supernodes": ComputedTable.of(pa.table(supernodes | commonest_labels(graph, labels, sizes))),
        "superedges": superedges,
    }
