"""Small connected components, found by ruling out the nodes that are plainly in a large one."""

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.subgraph import induce
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.compiled import kernel

_MAX_ENTRIES = 4_000_000  # of the undecided nodes' lists, which the driver then holds
_MAX_SWEEPS = 10


@kernel
def _still_undecided(shard: Shard, undecided: Flags, sides: int) -> Flags:
    own = undecided[shard.first : shard.first + row_count(shard)].copy()
    for row in range(len(own)):
        start, end = span(shard, row, 0, sides)
        while own[row] and start < end:
            own[row] = undecided[shard.neighbours[start]]
            start += 1
    return own


@kernel
def _component_sizes(shard: Shard, sides: int, degrees: Ints) -> Ints:
    """For each node of a subgraph, the size of its component; 0 if `degrees` show that it reaches outside."""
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
    """For each node, the size of its weak component if that is `most` or less; else 0.

    In a huge graph of long paths, such as a road map, a few sweeps rule out too little. Then only the nodes without
    edges are told.
    """
    sides, degrees = graph.sides, graph.degrees
    entries, undecided = graph.lengths.sum(axis=1), degrees < most * sides
    if entries[undecided].sum() > _MAX_ENTRIES:  # something must seed the large part
        undecided &= degrees < degrees.max()
    for _ in range(_MAX_SWEEPS):
        if entries[undecided].sum() <= _MAX_ENTRIES:
            sizes = np.zeros(graph.nodes, np.int32)
            sizes[undecided] = _component_sizes(induce(graph, undecided), sides, degrees[undecided])
            return np.where(sizes <= most, sizes, 0)
        undecided = graph.per_node(lambda shard, flags: _still_undecided(shard, flags, sides), undecided)
    return np.where(degrees == 0, 1, 0)
