"""What communities are worth: their modularity, the bits that they save, and each node's margin."""

import math
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.modularity import by_side, inside_by_chance
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Floats, Ints, Singles, sums_by
from gsum_spark.support.combinatorics import log_factorials

_CLASS_BITS = 13  # a weight's class is its exponent and two more bits, which makes four classes for each doubling


def _log_pairings(edges: Floats) -> float:
    """ln (2e - 1)!!, summed: the ways to pair up the 2e ends of e edges."""
    return log_factorials(2 * edges) - log_factorials(edges) - float(edges.sum()) * math.log(2)


class Counts(NamedTuple):
    """The weights of a partition, in units that are each worth one plain edge."""

    inside: Floats  # by community
    volumes: Floats  # by community, the sums of its nodes' strengths: one column, or out and in
    sizes: Ints  # by community, its nodes that have an edge

    @classmethod
    def of(cls, labels: Ints, inside: Floats, strengths: Floats, unit: float) -> "Counts":
        """Count from each node's weight into its own community, and its strengths."""
        volumes = np.column_stack([sums_by(labels, column) for column in strengths.T]) / unit
        sizes = np.bincount(labels[strengths.any(axis=1)], minlength=len(volumes))
        return cls(sums_by(labels, inside) / 2 / unit, volumes, sizes)

    @property
    def total(self) -> float:
        return float(self.volumes.sum() / 2)

    @property
    def expected(self) -> Floats:
        """By community, the weight that chance puts inside it."""
        return np.asarray(inside_by_chance(self.volumes) * self.volumes.shape[1] / 2 / self.total)

    def modularity(self, resolution: float = 1) -> float:
        """Newman's; Leicht and Newman's for a directed graph, and Barber's for a bipartite one."""
        return float((self.inside.sum() - resolution * self.expected.sum()) / self.total)

    def bits_per_edge(self) -> float:
        """Return the evidence of one edge: log2 of how many times likelier it is inside a community than between."""
        inside, expected = float(self.inside.sum()), float(self.expected.sum())
        within, between = (inside + 1) / (expected + 1), (self.total - inside + 1) / (self.total - expected + 1)
        return max(math.log2(within / between), 0.0)


def _links_saved(counts: Counts) -> float:
    """Return the nats by which a partition shortens the code of the links, given their degrees, less its own cost.

    Without it, the code names one of all pairings of the edges' ends. With it, the code names the partition, the number
    of edges inside each community, which of its ends those use, and the pairings inside and between communities.
    """
    (inside, volumes, sizes), columns = counts, int(counts.volumes.shape[1])
    used, pairings = inside[:, None] * (3 - columns), _log_pairings if columns == 1 else log_factorials
    leaving, between = volumes - used, counts.total - float(inside.sum())
    ends = log_factorials(volumes) - columns * log_factorials(used) - log_factorials(leaving)
    # Only this share of the pairs of leaving ends joins two communities.
    crossing = 1 - float(inside_by_chance(leaving).sum()) * columns / 2 / max(between, 1) ** 2
    edges = ends + pairings(inside) + pairings(np.array([between])) + between * math.log(crossing)
    nodes, k = int(sizes.sum()), int(np.count_nonzero(sizes))
    partition = math.lgamma(nodes + 1) - log_factorials(sizes) - math.lgamma(k + 1)
    partition += math.lgamma(nodes + 1) - math.lgamma(k) - math.lgamma(nodes - k + 1)  # k, and the sizes
    return pairings(np.array([counts.total])) - edges - partition - float(np.log1p(volumes.sum(axis=1) / 2).sum())


def _links_and_weights(shard: Shard, labels: Ints) -> tuple[Floats, Floats, Ints]:
    """Return each row's links inside its community and in all, and the links by class of weight: between, and inside.

    Two arcs between the same nodes are one link, with the larger weight.
    """
    rows, others, weights = shard.owners() // shard.layers, shard.neighbours, shard.entry_weights()
    if shard.layers > 1 and len(rows):
        order = np.argsort(keys := rows << 31 | others, kind="stable")
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        rows, others, weights = rows[order[firsts]], others[order[firsts]], np.maximum.reduceat(weights[order], firsts)
    inside = labels[shard.first + rows] == labels[others]
    classes = weights.view(np.int64) >> 63 - _CLASS_BITS & 2**_CLASS_BITS - 1
    by_class = np.bincount(2 * classes + inside, minlength=2 * 2**_CLASS_BITS)
    return sums_by(rows, inside, shard.rows), np.bincount(rows, minlength=shard.rows).astype(float), by_class


def bits_saved(graph: ShardedGraph, labels: Ints, counts: Counts, weighted: bool) -> float:
    """Return by how much communities shorten a code of the graph. Those of a random graph lengthen it.

    Direction is left out, or else mutual arcs alone would pass for communities. Weights add what it saves to know which
    of them lie inside communities, when they are dealt out to the links.
    """
    if not weighted and (graph.boundary or not graph.directed):
        return _links_saved(counts) / math.log(2)
    inside, degrees, by_class = zip(*graph.shards.sweep(_links_and_weights, labels), strict=True)
    edges = np.sum(by_class, axis=0).reshape(-1, 2) // 2
    dealt = log_factorials(edges.sum(keepdims=True)) - log_factorials(edges.sum(axis=0))
    dealt -= log_factorials(edges.sum(axis=1) + 1) - log_factorials(edges)
    plain = Counts.of(labels, np.concatenate(inside), by_side(np.concatenate(degrees)[:, None], graph.boundary), 1)
    return (_links_saved(plain) + max(dealt, 0)) / math.log(2)


def margins_of(lead: Floats, bits_per_weight: float) -> Singles:
    """Turn each node's lead in modularity into bits. A node that a size bound keeps from a better place has 0."""
    return np.minimum(np.maximum(lead, 0) * bits_per_weight, np.finfo(np.float32).max).astype(np.float32)
