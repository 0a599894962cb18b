"""The pairs whose link is not known, as further lists of each node."""

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, offsets_of
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Ints


def _entry_keys(shard: Shard, first_layer: int) -> Ints:
    row, layer = np.divmod(shard.owners(), shard.layers)
    lists: Ints = row * 2 * shard.layers + first_layer + layer
    return lists << 31 | shard.neighbours


def _add_unknown_layers(shards: tuple[Shard, Shard]) -> Shard:
    links, unknown = shards
    known = np.setdiff1d(_entry_keys(links, 0), _entry_keys(unknown, 0), assume_unique=True)
    keys = np.sort(np.concatenate([known, _entry_keys(unknown, links.layers)]))
    offsets = offsets_of(np.bincount(keys >> 31, minlength=links.rows * 2 * links.layers))
    neighbours = (keys & (2**31 - 1)).astype(np.int32)
    return Shard(links.first, 2 * links.layers, offsets, neighbours, np.empty(0), np.empty(0))


def with_unknown(graph: ShardedGraph, unknown: ShardedGraph) -> ShardedGraph:
    """Return the graph with each node's unknown pairs listed after its links. A pair that is both is unknown."""
    return graph.with_shards(graph.shards.join(unknown.shards).map(_add_unknown_layers))
