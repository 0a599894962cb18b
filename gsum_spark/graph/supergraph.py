"""Superedges that stay in pieces, since between many groups there can be nearly as many as edges."""

from collections.abc import Callable, Iterator

import numpy as np

from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.graph.kernels.rows import shard_of, split_by
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.kernels.supergraph import Superedges, add_superedges, count_superedges
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Ints
from gsum_spark.support.hashing import uniforms


def _piece_count(graph: ShardedGraph, groups: int) -> int:
    """So that a piece adds up about as many partial counts as a shard has edges."""
    shards = len(graph.shards)
    return min(shards, -(-shards * shards * groups * groups // max(graph.edges, 1)))


def _routed(
    graph: ShardedGraph, labels: Shared[Ints], groups: int, pieces: int, piece_of: Callable[[Superedges], Ints]
) -> Pieces[Superedges]:
    directed = graph.directed

    def route(shard: Shard) -> Iterator[tuple[int, Superedges]]:
        pairs = count_superedges(shard, labels.value, groups, 0, directed)
        if pieces == 1:
            return iter([(0, pairs)])
        return ((piece, pairs.take(rows)) for piece, rows in split_by(piece_of(pairs)))

    return graph.shards.regroup_in_order(route, pieces, lambda _, parts: add_superedges(parts))


def scattered_superedges(graph: ShardedGraph, labels: Shared[Ints], groups: int) -> Pieces[Superedges]:
    """Each piece is a random share of the pairs."""
    pieces = _piece_count(graph, groups)
    return _routed(graph, labels, groups, pieces, lambda pairs: (uniforms(0, pairs.keys) * pieces).astype(np.int64))


def sorted_superedges(graph: ShardedGraph, labels: Ints, groups: int) -> Pieces[Superedges]:
    """Sorted by pair, within pieces and across them."""
    loads = np.cumsum(np.minimum(np.bincount(labels, graph.degrees, groups), groups * len(graph.shards)))
    cuts = np.searchsorted(loads, np.linspace(0, loads[-1], _piece_count(graph, groups) + 1)[1:-1])
    bounds = np.unique([0, *cuts, groups])
    shared = graph.shards.engine.share(labels)
    return _routed(graph, shared, groups, len(bounds) - 1, lambda pairs: shard_of(bounds, pairs.src))
