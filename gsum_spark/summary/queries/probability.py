"""The probability that two nodes are linked, by a lossy summary.

An expected number of edges may be above 1 between hubs, and is 0 between supernodes that happen to have no edge. So a
probability differs from it in two ways. Each pair of supernodes gets a few edges more, in proportion to what the level
above expects of it. And expectations saturate, while each pair of supernodes still expects its own number of edges.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gsum_spark.graph.kernels.shard import EdgeArrays
from gsum_spark.summary.contents import SummaryContents, by_direction
from gsum_spark.summary.expected import ratio
from gsum_spark.summary.queries.matrix import entries_of, sparse
from gsum_spark.support.arrays import Floats, Ints, sums_by

_PRIOR_EDGES = 0.5  # the shape of the gamma prior on a pair's rate, as Jeffreys has it
_PRIOR_DEGREE = 0.75  # is added to every degree. With less, held-out edges of sparse graphs are ranked worse
_CLASSES = 8  # of nodes with like scales in a supernode, which stand for all when a rate is solved for
_STEPS, _PAIRS_AT_ONCE = 12, 2**14
_SHARPNESS = 2  # with 1, hubs' pairs on real graphs get too little and middling ones too much; with 4 the reverse
_NEVER = 1e-12  # the least distance from 0 and 1


def _saturated(expected: Floats) -> Floats:
    """Bend expected numbers of edges so that they stay under 1. Small ones hardly change."""
    return np.asarray(expected / (1 + expected**_SHARPNESS) ** (1 / _SHARPNESS))


class _Level(NamedTuple):
    """The edges between the groups of one level. An undirected edge inside a group counts in both directions."""

    groups: Ints  # by supernode
    edges: csr_array
    cells: Floats  # out and in, by group: the sum of its nodes' scales
    diagonals: Floats  # by group: the sum of out-scale times in-scale


class Affinities(NamedTuple):
    """How much more often than by chance two supernodes are linked."""

    edges: csr_array  # an undirected edge counts in both directions
    shares: Floats  # out and in, by supernode: its ends, scaled so that products are the edges that chance gives

    @classmethod
    def of_superedges(cls, contents: SummaryContents) -> "Affinities":
        rows = EdgeArrays(*map(np.concatenate, zip(*contents.superedges(False).gather(), strict=True)))
        edges = sparse(rows, contents.k)
        edges = edges if contents.directed else edges + edges.T
        return cls(edges, np.array([edges.sum(axis=1), edges.sum(axis=0)]) / max(edges.sum(), 1) ** 0.5)

    def lifts(self, src: Ints, dst: Ints) -> Floats:
        k = self.shares.shape[1]
        if k * k < len(src):
            return np.asarray(self.lifts(*np.divmod(np.arange(k * k), k))[src.astype(np.int64) * k + dst])
        by_chance = self.shares[0, src] * self.shares[1, dst]
        return np.asarray((entries_of(self.edges, src, dst) + _PRIOR_EDGES) / (by_chance + _PRIOR_EDGES))


class LinkModel(NamedTuple):
    """All that is needed to give any pair of nodes its probability."""

    labels: Ints
    scales: Floats  # out and in, by node
    levels: list[_Level]  # from the supernodes up to one group of all
    class_scales: Floats  # by side, supernode and class
    class_sizes: Floats
    directed: bool
    right: Ints | None  # by supernode, its side in a bipartite graph

    @classmethod
    def of(cls, contents: SummaryContents, rows: EdgeArrays, parents: list[Ints]) -> "LinkModel":
        """Build it from the superedges' numbers of edges, and the parents on each level."""
        labels, k, directed = contents.members.labels, contents.k, contents.directed
        scales, right = np.ones((2, len(labels))), None
        if contents.degree_corrected:
            scales = cls.scales_of(contents.by_node(*by_direction("degree", directed)))
        if contents.bipartite:
            right = (sums_by(labels, contents.is_right, k) > 0).astype(np.int64)
        groups: Ints = np.arange(k)
        levels = list[_Level]()
        cells, diagonals = np.array([sums_by(labels, side, k) for side in scales]), sums_by(labels, scales.prod(0), k)
        for above in (groups, *parents, None):
            groups = (0 * groups if right is None else right) if above is None else above[groups]
            src, dst, count = groups[rows.src], groups[rows.dst], int(groups.max()) + 1
            edges = sparse(EdgeArrays(src, dst, rows.weights), count)
            sums = np.array([sums_by(groups, side, count) for side in cells]), sums_by(groups, diagonals, count)
            levels.append(_Level(groups, edges if directed else edges + edges.T, *sums))
        class_scales, class_sizes = np.stack([_classes(labels, side, k) for side in scales], axis=1)
        return cls(labels, scales, levels, class_scales, class_sizes, directed, right)

    @staticmethod
    def scales_of(degrees: Floats) -> Floats:
        """Return the scales of nodes with these degrees: out and in, or only one row of them."""
        return np.asarray(degrees[[0, -1]] + _PRIOR_DEGREE)

    def by_chance(self, src: Ints, dst: Ints) -> Floats:
        """Return the probabilities that there would be without supernodes."""
        top = self.levels[-1]
        rate = top.edges.sum() / (top.cells[0].sum() * top.cells[1].sum())
        return np.asarray(np.clip(_saturated(self.scales[0, src] * self.scales[1, dst] * rate), _NEVER, 1 - _NEVER))

    def _rates(self, src: Ints, dst: Ints) -> Floats:
        """Return the mean rate of pairs of supernodes, each level's being the prior of the level below."""
        rates = None
        for groups, edges, cells, diagonals in reversed(self.levels):
            one, other = groups[src], groups[dst]
            times = np.where(one == other, 2 - self.directed, 1)
            pairs = (cells[0, one] * cells[1, other] - (one == other) * diagonals[one]) / times
            seen = entries_of(edges, one, other) / times + _PRIOR_EDGES
            rates = seen / (np.maximum(pairs, 0) + (1 if rates is None else _PRIOR_EDGES / rates))
        return np.asarray(rates)

    def _saturating_rates(self, src: Ints, dst: Ints) -> Floats:
        """Raise each pair's rate r, by Newton's method, until the sum of its chances is what that of r x was."""
        products = self.class_scales[0, src, :, None] * self.class_scales[1, dst, None, :]
        pairs, rates = self.class_sizes[0, src, :, None] * self.class_sizes[1, dst, None, :], self._rates(src, dst)
        room = pairs.sum(axis=(1, 2))
        wanted = np.minimum(rates * (pairs * products).sum(axis=(1, 2)), room * (room + 0.5) / (room + 1))
        rates = wanted / (pairs * products).sum(axis=(1, 2))
        for _ in range(_STEPS):
            chances = _saturated(rates[:, None, None] * products)
            slopes = (pairs * chances * (1 - chances**_SHARPNESS)).sum(axis=(1, 2))
            rates *= 1 + ratio(wanted - (pairs * chances).sum(axis=(1, 2)), slopes)
        return np.asarray(rates)

    def probabilities(self, src: Ints, dst: Ints) -> Floats:
        """Return the probability of an edge from each `src` to its `dst`."""
        one, other = self.labels[src].astype(np.int64), self.labels[dst]
        if not self.directed:
            one, other = np.minimum(one, other), np.maximum(one, other)
        keys, places = np.unique(one << 31 | other, return_inverse=True)
        rates = np.empty(len(keys))
        for start in range(0, len(keys), _PAIRS_AT_ONCE):
            own = keys[start : start + _PAIRS_AT_ONCE]
            rates[start : start + _PAIRS_AT_ONCE] = self._saturating_rates(own >> 31, own & (2**31 - 1))
        chances = _saturated(self.scales[0, src] * self.scales[1, dst] * rates[places])
        possible = src != dst if self.right is None else self.right[one] != self.right[other]
        return np.asarray(np.clip(possible * chances, _NEVER, 1 - _NEVER))


def _classes(labels: Ints, scales: Floats, k: int) -> tuple[Floats, Floats]:
    """Return the mean scale and the size of each supernode's classes. Each class spans a like ratio of scales."""
    logs, least, most = np.log(scales), np.full(k, np.inf), np.full(k, -np.inf)
    np.minimum.at(least, labels, logs)
    np.maximum.at(most, labels, logs)
    steps = (ratio(logs - least[labels], (most - least)[labels]) * _CLASSES).astype(np.int64)
    classes = labels.astype(np.int64) * _CLASSES + np.minimum(steps, _CLASSES - 1)
    sizes = np.bincount(classes, minlength=k * _CLASSES).astype(float)
    return ratio(sums_by(classes, scales, len(sizes)), sizes).reshape(k, -1), sizes.reshape(k, -1)
