"""Traversals by sweeps: finding small connected components, and growing regions for a search to start from."""

from collections.abc import Callable

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span, spread_regions
from gsum_spark.graph.sharded import ShardedGraph, induce
from gsum_spark.support.arrays import Flags, Ints, label_type
from gsum_spark.support.compiled import kernel
from gsum_spark.support.hashing import uniforms

_MAX_ENTRIES = 4_000_000  # in the lists of the undecided nodes, which the driver then holds
_MAX_SWEEPS = 10


@kernel
def _still_undecided(shard: Shard, undecided: Flags, sides: int) -> Flags:
    """Keep a node of the shard undecided only if all its neighbours are undecided too."""
    own = undecided[shard.first : shard.first + row_count(shard)].copy()
    for row in range(len(own)):
        start, end = span(shard, row, 0, sides)
        while own[row] and start < end:
            own[row] = undecided[shard.neighbours[start]]
            start += 1
    return own


@kernel
def _component_sizes(shard: Shard, sides: int, degrees: Ints) -> Ints:
    """Return the size of each node's component in a subgraph, or 0 if `degrees` show that it has edges outside."""
    sizes, queue = np.full(row_count(shard), -1, np.int32), np.empty(row_count(shard), np.int32)
    for root in range(len(sizes)):
        if sizes[root] >= 0:
            continue
        queue[0], sizes[root], found, visited, closed = root, 0, 1, 0, True
        while visited < found:
            start, end = span(shard, queue[visited], 0, sides)
            closed = closed and end - start == degrees[queue[visited]]
            visited += 1
            for neighbour in shard.neighbours[start:end]:
                if sizes[neighbour] < 0:
                    queue[found], sizes[neighbour] = neighbour, 0
                    found += 1
        for position in range(found):
            sizes[queue[position]] = found if closed else 0
    return sizes


def small_component_sizes(graph: ShardedGraph, most: int) -> Ints:
    """Return for each node the size of its weakly connected component, or 0 if that is above `most`.

    In a huge graph of long paths, such as a road map, a few sweeps rule out too little. Then only the isolated nodes
    get a size.
    """
    sides, degrees = graph.sides, graph.degrees
    entries, undecided = graph.lengths.sum(axis=1), degrees < most * sides
    if entries[undecided].sum() > _MAX_ENTRIES:  # some node must be taken to be in a large component
        undecided &= degrees < degrees.max()
    for _ in range(_MAX_SWEEPS):
        if entries[undecided].sum() <= _MAX_ENTRIES:
            sizes = np.zeros(graph.nodes, np.int32)
            sizes[undecided] = _component_sizes(induce(graph, undecided), sides, degrees[undecided])
            return np.where(sizes <= most, sizes, 0)
        undecided = graph.per_node(lambda shard, flags: _still_undecided(shard, flags, sides), undecided)
    return np.where(degrees == 0, 1, 0)


def grow_regions(graph: ShardedGraph, members: Flags, count: int, steps: int, next_seed: Callable[[], int]) -> Ints:
    """Return each node's region, or -1 if `steps` sweeps do not reach it. Seeds are `members`, drawn by degree."""
    sides, draws = graph.sides, uniforms(next_seed(), np.arange(graph.nodes))
    priorities = np.where(members, draws / np.maximum(graph.degrees, 1), np.inf)
    labels: Ints = np.full(graph.nodes, -1, label_type(count))
    labels[np.argsort(priorities, kind="stable")[:count]] = np.arange(count)
    for _ in range(steps):
        reached = int((labels >= 0).sum())
        labels = graph.per_node(lambda shard, own: spread_regions(shard, own[0], sides, own[1]), (labels, next_seed()))
        if (labels >= 0).sum() in (reached, members.sum()):
            break
    return labels
