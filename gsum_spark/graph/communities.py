"""Fine communities, found in a few sweeps that share only labels and volumes. Finer searches start from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.modularity import Communities, move_to_communities
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Flags, Floats, Ints, sums_by

_SHARE_AMONG_SHARDS = 0.8  # of the nodes move in a sweep, since neighbours that all move at once only swap
_SETTLED = 0.01  # sweeps end once the weight inside communities grows by a smaller share


class FineCommunities(NamedTuple):
    labels: Ints  # by node, or -1
    inside: Floats  # by community, the weight of the edges inside it, as the last sweep saw them
    sweeps: int


def _move(shard: Shard, task: tuple[Communities, float, int]) -> tuple[Ints, Floats]:
    return move_to_communities(shard, *task)


def fine_communities(
    graph: ShardedGraph,
    members: Flags,
    strengths: Ints | Floats,
    next_seed: Callable[[], int],
    *,
    resolution: float,
    sweeps: int,
    max_size: int = 2**31,
) -> FineCommunities:
    """Start with each of the `members` alone, and move them in up to so many sweeps to raise the modularity."""
    labels: Ints = np.where(members, np.cumsum(members) - 1, -1).astype(np.int32)
    share, repulsion = (
        1.0 if len(graph.shards) == 1 else _SHARE_AMONG_SHARDS,
        resolution / max(float(strengths.sum()), 1),
    )
    made, before, inside = 0, -1.0, np.zeros(len(labels))
    while made < sweeps and inside.sum() > (1 + _SETTLED) * before:
        made, before = made + 1, inside.sum()
        volumes, sizes = sums_by(labels[members], strengths[members]), np.bincount(labels[members])
        communities = Communities(labels, volumes, sizes, repulsion, max_size, graph.sides)
        chosen, inside = map(
            np.concatenate, zip(*graph.shards.sweep(_move, (communities, share, next_seed())), strict=True)
        )
        labels = np.append(np.cumsum(np.bincount(chosen[members]) > 0) - 1, -1).astype(np.int32)[chosen]
    return FineCommunities(labels, sums_by(labels[members], inside[members]) / 2, made)
