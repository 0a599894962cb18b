"""The columns that every lossy summary has, and the tables that hold them."""

from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.shard import ranges
from gsum_spark.graph.kernels.supergraph import Superedges, possible_pairs
from gsum_spark.graph.named import Labelling, NamedGraph
from gsum_spark.summary.flows import Flows
from gsum_spark.support.arrays import Ints

LEADERS = 5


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


def leaders(graph: NamedGraph, labels: Ints, sizes: Ints) -> pa.Array:
    """List for each supernode the ids of the members with the most neighbours."""
    ranked = np.argsort(labels.astype(np.int64) << 33 | (2**32 - graph.sharded.degrees), kind="stable")
    shown = np.minimum(sizes, LEADERS)
    offsets = np.append(0, np.cumsum(shown))
    places = ranges(np.cumsum(sizes) - sizes, shown)
    return pa.ListArray.from_arrays(offsets.astype(np.int32), graph.ids_of(ranked[places]))


def superedge_columns(pairs: Superedges, sizes: Ints, directed: bool, weighted: bool) -> dict[str, Any]:
    return {
        "src": pairs.src,
        "dst": pairs.dst,
        "edges": pairs.edges,
        "weight": pairs.weights if weighted else pairs.edges.astype(float),
        "density": pairs.edges / possible_pairs(sizes, pairs.src, pairs.dst, directed),
    }


def _commonest_labels(labelling: Labelling, labels: Ints, sizes: Ints) -> dict[str, Any]:
    flows = Flows.of(labels, labelling.codes)
    most = flows.largest(flows.old)
    return {"label": labelling.names.take(flows.new[most]), "label_share": flows.nodes[most] / sizes}


def lossy_tables(
    graph: NamedGraph, nodes: dict[str, Any], supernodes: dict[str, Any], superedges: ComputedTable
) -> dict[str, ComputedTable]:
    """Return the three tables, given the columns of the first two. The graph's labels are added to those."""
    if labelling := next(iter(graph.labellings.values()), None):
        nodes = nodes | {"label": labelling.column()}
        supernodes = supernodes | _commonest_labels(labelling, nodes["supernode"], supernodes["size"])
    return {
        "nodes": graph.node_table(nodes),
        "supernodes": ComputedTable.of(pa.table(supernodes)),
        "superedges": superedges,
    }
