"""Supergraphs as shards: a row for each supernode, the weight to each other one, and the weight inside as its loop.

The weight inside counts ordered pairs, so an undirected edge counts twice. Lists are in no order.
"""

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, span, weight_at
from gsum_spark.graph.kernels.supergraph import Superedges, rows_by_group
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import kernel


@kernel
def contract(shard: Shard, groups: Ints, columns: Ints, names: Ints, width: int) -> Shard:
    """Add up the rows of each group, and the entries of each column.

    `groups` has each row's group, or -1. `columns` has each neighbour's column, below `width`. `names` has the column
    that is each group itself.
    """
    head, following = rows_by_group(groups, len(names))
    offsets, loops = np.zeros(len(names) * shard.layers + 1, np.int64), np.zeros(len(names))
    neighbours, weights = np.empty(len(shard.neighbours), np.int32), np.zeros(len(shard.neighbours))
    slots, used = np.zeros(width, np.int64), 0  # a column's place in `neighbours`, plus one
    for group in range(len(names)):
        for layer in range(shard.layers):
            list_start, row = used, head[group]
            while row >= 0:
                if layer == 0 and len(shard.loops):
                    loops[group] += shard.loops[row]
                start, end = span(shard, row, layer, layer + 1)
                for entry in range(start, end):
                    column = columns[shard.neighbours[entry]]
                    if column == names[group]:
                        loops[group] += weight_at(shard, entry) * (layer == 0)
                        continue
                    if slots[column] <= list_start:
                        neighbours[used] = column
                        slots[column] = used = used + 1
                    weights[slots[column] - 1] += weight_at(shard, entry)
                row = following[row]
            offsets[group * shard.layers + layer + 1] = used
    return Shard(0, shard.layers, offsets, neighbours[:used], weights[:used], loops)


@kernel
def as_rows(pairs: Superedges, groups: int, layers: int) -> Shard:
    """Each pair at both its ends."""
    offsets, loops = np.zeros(groups * layers + 2, np.int64), np.zeros(groups)
    for pair in range(len(pairs.src)):
        if pairs.src[pair] != pairs.dst[pair]:
            offsets[pairs.src[pair] * layers + 2] += 1
            offsets[pairs.dst[pair] * layers + layers + 1] += 1
    for place in range(1, len(offsets)):
        offsets[place] += offsets[place - 1]
    neighbours, weights = np.empty(offsets[-1], np.int32), np.empty(offsets[-1])
    for pair in range(len(pairs.src)):
        src, dst, weight = pairs.src[pair], pairs.dst[pair], pairs.weights[pair]
        if src == dst:
            loops[src] = weight * (3 - layers)
            continue
        for place, other in ((src * layers + 1, dst), (dst * layers + layers, src)):
            neighbours[offsets[place]], weights[offsets[place]] = other, weight
            offsets[place] += 1
    return Shard(0, layers, offsets[:-1], neighbours, weights, loops)
