"""Random samples of nodes among which there are few enough edges for the driver."""

from collections.abc import Callable

import numpy as np

from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Flags, Floats, Ints, by_chunks

_TURNS = 2**16 - 1  # nodes join the sample in this many turns, so that a node's turn fits two bytes


def _entries_by_turn(shard: Shard, turns: Ints) -> Ints:
    own = np.repeat(turns[shard.first : shard.first + shard.rows], shard.lengths().sum(axis=1))
    return np.bincount(np.maximum(own, turns[shard.neighbours]), minlength=_TURNS + 1)


def nodes_within(graph: ShardedGraph, keys: Callable[[slice], Floats], edges: int) -> Flags:
    """Mark the nodes with the lowest `keys`, as many as have at most so many `edges` among them. It takes one sweep.

    Keys run from 0 to 1, and a node whose key is 1 is never taken. Unknown pairs count like edges.
    """
    turns = by_chunks(graph.nodes, np.uint16, lambda nodes: keys(nodes) * _TURNS)
    entries = graph.shards.total(_entries_by_turn, turns, lambda parts: np.sum(parts, axis=0))
    return turns < int((np.cumsum(entries[:_TURNS]) // 2 <= edges).sum())
