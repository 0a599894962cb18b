"""Fine communities, found in a few sweeps that share only labels and volumes. Finer searches start from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.leiden import NO_LIMIT, UNPLACED, MoveRules, compact
from gsum_spark.graph.modularity import Network, masses_of
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Flags, Floats, Ints, sums_by

_SHARE_AMONG_SHARDS = 0.8  # of the nodes move in a sweep, since neighbours that all move at once only swap
_SETTLED = 0.01  # sweeps end once a smaller share of the nodes moves


class FineCommunities(NamedTuple):
    labels: Ints  # by node, or -1
    inside: Floats  # by community, the weight of the edges inside it
    sweeps: int


def fine_communities(
    graph: ShardedGraph,
    members: Flags,
    strengths: Ints | Floats,
    next_seed: Callable[[], int],
    *,
    resolution: float,
    sweeps: int,
    max_size: int = NO_LIMIT,
) -> FineCommunities:
    """Start with each of the `members` alone, and move them in up to so many sweeps to raise the modularity."""
    network = Network.of(graph, masses_of(strengths[:, None].astype(float), float(strengths.sum()) / 2, resolution))
    network.nodes.sizes[~members] = NO_LIMIT  # so that no community has room for them
    labels: Ints = np.where(members, np.cumsum(members) - 1, UNPLACED).astype(np.int32)
    made, share, moves = 0, 1.0 if len(graph.shards) == 1 else _SHARE_AMONG_SHARDS, len(labels)
    while made < sweeps and moves > _SETTLED * len(labels):
        wanted = network.moved(network.partition(labels), MoveRules(next_seed(), 1, max_size, share, may_found=False))
        made, moves, labels = made + 1, int((wanted != labels).sum()), compact(wanted)[0]
    return FineCommunities(labels, sums_by(labels[members], network.ties(labels).inside[members]) / 2, made + 1)
