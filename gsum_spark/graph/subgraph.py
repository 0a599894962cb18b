"""Brings the subgraph that some nodes induce to the driver."""

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, join_shards, offsets_of
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Flags, Ints


def _among(shard: Shard, chosen: Flags) -> Shard:
    """Return the shard's chosen rows, with only their chosen neighbours."""
    own = np.repeat(chosen[shard.first : shard.first + shard.rows], shard.layers)
    kept = chosen[shard.neighbours] & np.repeat(own, np.diff(shard.offsets))
    lengths = np.diff(offsets_of(kept)[shard.offsets])
    weights = shard.weights[kept] if len(shard.weights) else shard.weights
    return Shard(0, shard.layers, offsets_of(lengths[own]), shard.neighbours[kept], weights, np.empty(0))


def induce(graph: ShardedGraph, chosen: Flags) -> Shard:
    """Gather the subgraph of the chosen nodes as one shard, renumbered in order. The caller must bound its edges."""
    shard = join_shards(graph.shards.sweep(_among, chosen))
    numbers: Ints = np.cumsum(chosen, dtype=np.int32) - 1
    return shard._replace(neighbours=numbers[shard.neighbours])


def subgraph(graph: ShardedGraph, chosen: Flags) -> ShardedGraph:
    """Return the subgraph that `induce` gathers, as a graph in this process."""
    return ShardedGraph.of_shard(induce(graph, chosen), graph.directed, int(chosen[: graph.boundary].sum()))
