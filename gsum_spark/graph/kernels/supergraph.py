"""The edges between groups of nodes, counted sparsely."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.compiled import kernel

_BATCH = 256  # labels are fetched ahead of counting, so that the fetches overlap


class Superedges(NamedTuple):
    """The edge count and weight of each linked pair of groups. An undirected pair is listed once, as `src <= dst`."""

    src: Ints
    dst: Ints
    edges: Ints
    weights: Floats

    @property
    def keys(self) -> Ints:
        return self.src.astype(np.int64) << 31 | self.dst

    def take(self, chosen: Ints | Flags) -> "Superedges":
        return Superedges._make(column[chosen] for column in self)


NO_SUPEREDGES = Superedges(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0))


@kernel
def rows_by_group(labels: Ints, groups: int) -> tuple[Ints, Ints]:
    """Chain each group's rows in rising order. Return each group's first row and each row's next, or -1."""
    head, following = np.empty(groups, np.int32), np.empty(len(labels), np.int32)
    head[:] = -1
    for row in range(len(labels) - 1, -1, -1):
        if labels[row] >= 0:
            following[row] = head[labels[row]]
            head[labels[row]] = row
    return head, following


@kernel
def count_superedges(shard: Shard, labels: Ints, groups: int, layer: int, directed: bool) -> Superedges:
    """Count the shard's share of the superedges in one layer of lists. Nodes with a negative label are left out."""
    head, following = rows_by_group(labels[shard.first : shard.first + row_count(shard)], groups)
    room = min(len(shard.neighbours), groups * groups)
    src, dst = np.empty(room, np.int32), np.empty(room, np.int32)
    edges, weights = np.empty(room, np.int64), np.empty(room, np.float64)
    counts, sums, touched = np.zeros(groups + 1, np.int64), np.zeros(groups + 1), np.empty(groups, np.uint32)
    counts[groups] = 1  # this spare slot takes the skipped entries, since a branch would often be mispredicted
    used, others = 0, np.empty(_BATCH, np.uint32)
    for group in range(groups):
        met, row = 0, head[group]
        while row >= 0:
            start, end = span(shard, row, layer, layer + 1)
            least = 0 if directed else group << 32 | shard.first + row  # an undirected edge counts at its lower end
            for first in range(start, end, _BATCH):
                size = min(end - first, _BATCH)
                for at in range(size):
                    neighbour = np.uint32(shard.neighbours[np.uint64(first + at)])
                    label = np.int64(labels[neighbour])
                    others[at] = label if label << 32 | neighbour >= least else groups
                for at in range(size):
                    other = others[at]
                    if not counts[other]:
                        touched[met], met = other, met + 1
                    counts[other] += 1
                    sums[other] += weight_at(shard, first + at)
            row = following[row]
        for other in touched[:met]:
            src[used], dst[used], edges[used], weights[used] = group, other, counts[other], sums[other]
            counts[other], sums[other], used = 0, 0.0, used + 1
    return Superedges(src[:used], dst[:used], edges[:used], weights[:used])


def add_superedges(parts: list[Superedges]) -> Superedges:
    """Add up partial counts, and return them sorted by pair."""
    src, dst, edges, weights = (np.concatenate(column) for column in zip(NO_SUPEREDGES, *parts, strict=True))
    pairs, position = np.unique(src.astype(np.int64) << 31 | dst, return_inverse=True)
    src, dst = (pairs >> 31).astype(np.int32), (pairs & (2**31 - 1)).astype(np.int32)
    edges, weights = np.bincount(position, edges, len(pairs)), np.bincount(position, weights, len(pairs))
    return Superedges(src, dst, edges.astype(np.int64), weights.astype(np.float64))


def possible_pairs(sizes: Ints, src: Ints, dst: Ints, directed: bool) -> Ints:
    """Return how many pairs of distinct nodes could be linked between groups `src` and `dst`."""
    inside = sizes[src] * (sizes[src] - 1) // (1 if directed else 2)
    return np.where(src == dst, inside, sizes[src] * sizes[dst])


def explained_squares(pairs: Superedges, sizes: Ints, directed: bool, *, lifted: bool) -> Floats:
    """Return by how much each superedge lowers the squared l2 error of an empty matrix: W^2 / N, for N cells.

    The `lifted` matrix (Riondato et al.) spreads the weight inside a group over its diagonal too.
    """
    inside = pairs.src == pairs.dst
    cells = sizes[pairs.src].astype(float) * (sizes[pairs.dst] - (0 if lifted else inside))
    return np.asarray(pairs.weights**2 / cells * (1 if directed else np.where(inside, 4, 2)))
