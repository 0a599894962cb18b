"""Supergraphs as shards, and their supernodes as cluster centres with an inverted index.

A supergraph has a row for each supernode, with its weight to each other one in no order, and the weight inside it as
its loop. The weight inside counts ordered pairs, so an undirected edge counts twice.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.graph.kernels.supergraph import Superedges, rows_by_group
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.compiled import inner, kernel

_LEVELS = 128  # buckets of density, two for each factor of 2


@kernel
def contract(shard: Shard, groups: Ints, columns: Ints, names: Ints, width: int) -> Shard:
    """Add up the rows of each group, and the entries of each column. Return a supergraph with a row for each group.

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


@inner
def _accumulate(counts: Ints) -> None:
    for place in range(1, len(counts)):
        counts[place] += counts[place - 1]


@kernel
def as_rows(pairs: Superedges, groups: int, layers: int) -> Shard:
    """Turn superedges into a supergraph, which lists each of them in the rows of both its ends."""
    offsets, loops = np.zeros(groups * layers + 2, np.int64), np.zeros(groups)
    for pair in range(len(pairs.src)):
        if pairs.src[pair] != pairs.dst[pair]:
            offsets[pairs.src[pair] * layers + 2] += 1
            offsets[pairs.dst[pair] * layers + layers + 1] += 1
    _accumulate(offsets)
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


class Centres(NamedTuple):
    """A supergraph, indexed to find similar rows. Columns beyond its rows are supernodes that another task holds."""

    rows: Shard  # with sorted lists
    sizes: Floats  # by column
    norms: Floats  # by row: the sum of weight^2 / the column's size, without the loop
    order: Ints  # the rows, by the length of their mean member's row in the lifted matrix
    ranks: Ints  # each row's place in that order
    holders: Shard  # by column and layer: the rows that hold it, by falling density and then by rank
    left: int  # how many rows are not on the right of a bipartite graph; they come first in `order`


@inner
def level(density: float) -> int:
    """Bucket a density by its exponent and the first bit of its fraction. Density 1 gives 0, and less gives more."""
    return min(max(2046 - (np.float64(density).view(np.int64) >> 51), 0), _LEVELS - 1)  # type: ignore[return-value]


@kernel
def _norms(rows: Shard, sizes: Floats) -> Floats:
    norms = np.zeros(row_count(rows))
    for row in range(len(norms)):
        start, end = span(rows, row, 0, rows.layers)
        for entry in range(start, end):
            norms[row] += rows.weights[entry] ** 2 / sizes[rows.neighbours[entry]]
    return norms


@kernel
def _holders(rows: Shard, sizes: Floats, order: Ints) -> Shard:
    """Build `Centres.holders` by two counting sorts of the entries, in order of rank: by level, then by column."""
    count, layers = len(rows.neighbours), rows.layers
    levels, by_level = np.empty(count, np.int32), np.zeros(_LEVELS + 1, np.int64)
    offsets = np.zeros(len(sizes) * layers + 2, np.int64)
    for own in range(len(rows.offsets) - 1):
        size, layer = sizes[own // layers], own % layers
        for entry in range(rows.offsets[own], rows.offsets[own + 1]):
            levels[entry] = level(rows.weights[entry] / (size * sizes[rows.neighbours[entry]]))
            by_level[levels[entry] + 1] += 1
            offsets[rows.neighbours[entry] * layers + layer + 2] += 1
    _accumulate(by_level)
    _accumulate(offsets)
    owners, lists, waiting = np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count)
    for row in order:
        for layer in range(layers):
            start, end = span(rows, row, layer, layer + 1)
            for entry in range(start, end):
                place = by_level[levels[entry]]
                by_level[levels[entry]] += 1
                owners[place], lists[place] = row, rows.neighbours[entry] * layers + layer
                waiting[place] = rows.weights[entry]
    holders, weights = levels, np.empty(count)
    for place in range(count):
        slot = offsets[lists[place] + 1]
        offsets[lists[place] + 1] += 1
        holders[slot], weights[slot] = owners[place], waiting[place]
    return Shard(0, layers, offsets[:-1], holders, weights, np.empty(0))


@kernel
def _sorted(rows: Shard, holders: Shard) -> Shard:
    neighbours, weights, ends = rows.neighbours.copy(), rows.weights.copy(), rows.offsets.copy()
    for column in range(row_count(holders)):
        for layer in range(rows.layers):
            start, end = span(holders, column, layer, layer + 1)
            for entry in range(start, end):
                own = holders.neighbours[entry] * rows.layers + layer
                neighbours[ends[own]], weights[ends[own]] = column, holders.weights[entry]
                ends[own] += 1
    return Shard(0, rows.layers, rows.offsets, neighbours, weights, rows.loops)


def centres_of(rows: Shard, sizes: Floats, right: Flags) -> Centres:
    """Index a supergraph. No edge may weigh over 1. `right` marks the rows on the right side of a bipartite graph."""
    norms, own = _norms(rows, sizes), sizes[: rows.rows]
    order = np.lexsort(((norms + rows.layers * rows.loops**2 / own) / own**2, right))
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    holders = _holders(rows, sizes, order)
    return Centres(_sorted(rows, holders), sizes, norms, order, ranks, holders, int((~right).sum()))
