"""Fine communities, found in a few sweeps that share only labels and volumes. Finer searches start from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.leiden import NO_LIMIT, UNPLACED, MoveRules, Nodes, Partition, compact, move_nodes, summed
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.kernels.supergraph import contract
from gsum_spark.graph.modularity import Network, inner_edges, masses_of
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Flags, Floats, Ints, ranks_of

_SHARE_AMONG_SHARDS = 0.8  # of the nodes move in a sweep, since neighbours that all move at once only swap
_SETTLED = 0.01  # sweeps end once a smaller share of the nodes moves
_MAX_LEVELS = 24
_PASSES, _FALL = 3, 0.7  # on each level of agglomeration; and the factor on the masses, which halves the resolution


class FineCommunities(NamedTuple):
    labels: Ints  # by node, or -1
    sweeps: int


def _strengths(shard: Shard, sides: int) -> Floats:
    return np.asarray(shard.strengths()[:, :sides].sum(axis=1, keepdims=True))


def _nodes_in(task: tuple[int, float, float, Flags], shard: Shard) -> Nodes:
    sides, total, resolution, members = task
    sizes = np.where(members[shard.nodes], 1, NO_LIMIT).astype(np.int32)  # no community has room for the others
    return Nodes(masses_of(_strengths(shard, sides), total, resolution), sizes, np.empty(0))


def fine_communities(
    graph: ShardedGraph,
    members: Flags,
    total: float,
    next_seed: Callable[[], int],
    *,
    resolution: float,
    sweeps: int,
    max_size: int = NO_LIMIT,
) -> FineCommunities:
    """Start with each of the `members` alone, and move them in up to so many sweeps to raise the modularity.

    `total` is the weight of the edges.
    """
    network, labels = Network.of(graph, _nodes_in, (graph.sides, total, resolution, members)), ranks_of(members)
    labels[~members] = UNPLACED
    made, share, moves = 0, 1.0 if len(graph.shards) == 1 else _SHARE_AMONG_SHARDS, len(labels)
    while made < sweeps and moves > _SETTLED * len(labels):
        labels, moves = network.moved(labels, MoveRules(next_seed(), 1, max_size, share, may_found=False))
        made += 1
    return FineCommunities(labels, made)


def agglomerated(
    graph: ShardedGraph, members: Flags, total: float, next_seed: Callable[[], int], *, resolution: float, count: int
) -> Ints:
    """Return about `count` communities of a graph that is one shard, or more if it has more components.

    Nodes move to raise the modularity, and their communities are contracted, as in Louvain. The resolution falls from
    level to level, so that the densest groups form first. No edge may join a member to another node, which gets -1.
    """
    shard, nodes = Network.of(graph, _nodes_in, (graph.sides, total, resolution, members)).whole()
    labels, groups = np.arange(graph.nodes, dtype=np.int32), ranks_of(members)
    groups[~members] = UNPLACED
    for _ in range(_MAX_LEVELS):
        start = Partition(groups, *summed(nodes, groups, int(groups.max()) + 1)[:2])
        groups, found = compact(move_nodes(shard, nodes, start, MoveRules(next_seed(), _PASSES, may_found=False)))
        labels, names = np.append(groups, UNPLACED).astype(np.int32)[labels], np.arange(found, dtype=np.int32)
        shard, nodes = contract(shard, groups, np.maximum(groups, 0), names, found), summed(nodes, groups, found)
        if np.count_nonzero(np.diff(shard.offsets)) <= count:
            break
        nodes, groups = nodes._replace(masses=nodes.masses * _FALL), names
    return labels


def weights_by_community(graph: ShardedGraph, labels: Ints) -> Floats:
    """Return two rows: the weight of the edges inside each community, and the sum of its nodes' strengths."""
    sides = graph.sides

    def columns(shard: Shard, labels: Ints) -> Floats:
        return np.hstack([_strengths(inner_edges(shard, labels), sides) / 2, _strengths(shard, sides)])

    return graph.sums_by(labels, columns).T
