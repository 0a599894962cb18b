"""Twins: nodes with the same label, loops and neighbours. They merge by a hash, however many they are."""

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import kernel
from gsum_spark.support.hashing import mix


@kernel
def _fingerprints(shard: Shard, labels: Ints) -> Ints:
    """For each row, a hash of its lists; and one as if it were in them itself, which the members of a clique share."""
    prints = np.empty((row_count(shard), 2), np.int64)
    for row in range(len(prints)):
        node = shard.first + row
        total, itself = mix(mix(-1, labels[node]), int(shard.loops[row]) if len(shard.loops) else 0), 0
        for layer in range(shard.layers):
            start, end = span(shard, row, layer, layer + 1)
            heaviest = 1.0
            for entry in range(start, end):
                heaviest = max(heaviest, weight_at(shard, entry))
                total += mix(mix(layer, int(weight_at(shard, entry))), shard.neighbours[entry])
            itself += mix(mix(layer, int(heaviest)), node)
        prints[row, 0], prints[row, 1] = total, total + itself
    return prints


def find_twins(graph: ShardedGraph, labels: Ints) -> Ints:
    """For each node, the first of its twins. A node cannot have both twins that it links with and others."""
    prints = graph.per_node(_fingerprints, labels)
    firsts = []
    for column in prints.T:
        _, first, position = np.unique(column, return_index=True, return_inverse=True)
        firsts.append(first[position])
    homes = np.minimum(*firsts)
    sound = (homes[homes] == homes) & (labels[homes] == labels)  # it is, unless hashes collide
    return np.where(sound, homes, np.arange(graph.nodes)).astype(np.int32)
