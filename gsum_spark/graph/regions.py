"""Grows regions from seed nodes, which gives a search a fine partition to start from."""

from collections.abc import Callable

import numpy as np

from gsum_spark.graph.kernels.neighbours import spread_regions
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.hashing import uniforms


def grow_regions(graph: ShardedGraph, members: Flags, count: int, steps: int, next_seed: Callable[[], int]) -> Ints:
    """Return each node's region, or -1 if `steps` sweeps do not reach it. Seeds are `members`, drawn by degree."""
    sides, draws = graph.sides, uniforms(next_seed(), np.arange(graph.nodes))
    priorities = np.where(members, draws / np.maximum(graph.degrees, 1), np.inf)
    labels: Ints = np.full(graph.nodes, -1, np.int16)
    labels[np.argsort(priorities, kind="stable")[:count]] = np.arange(count)
    for _ in range(steps):
        reached = int((labels >= 0).sum())
        labels = graph.per_node(lambda shard, own: spread_regions(shard, own[0], sides, own[1]), (labels, next_seed()))
        if (labels >= 0).sum() in (reached, members.sum()):
            break
    return labels
