"""Regions that grow from seed nodes: a fine partition for a search to start from."""

from collections.abc import Callable

import numpy as np

from gsum_spark.graph.kernels.neighbours import spread
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.hashing import uniforms


def grow_regions(graph: ShardedGraph, members: Flags, count: int, steps: int, next_seed: Callable[[], int]) -> Ints:
    """By node its region, or -1 if none reached it in that many sweeps. Seeds are drawn in proportion to degree."""
    sides, luck = graph.sides, uniforms(next_seed(), np.arange(graph.nodes))
    turns = np.where(members, luck / np.maximum(graph.degrees, 1), np.inf)
    labels: Ints = np.full(graph.nodes, -1, np.int16)
    labels[np.argsort(turns, kind="stable")[:count]] = np.arange(count)
    for _ in range(steps):
        reached = int((labels >= 0).sum())
        labels = graph.per_node(lambda shard, task: spread(shard, task[0], sides, task[1]), (labels, next_seed()))
        if (labels >= 0).sum() in (reached, members.sum()):
            break
    return labels
