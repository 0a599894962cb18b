"""A partition with the weights between its parts, as dense matrices: there are at most a few hundred."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.regularity.kernels.profiles import best_moves
from gsum_spark.support.arrays import Floats, Ints


def cells_of(sizes: Ints) -> Floats:
    """The ordered pairs of distinct nodes between each two parts."""
    return np.asarray(np.outer(sizes, sizes.astype(float)) - np.diag(sizes))


def densities_of(weights: Floats, sizes: Ints) -> Floats:
    return np.asarray(weights / cells_of(sizes).clip(min=1))


class Tally(NamedTuple):
    labels: Ints
    sizes: Ints
    weights: Floats  # over ordered pairs, so an undirected edge counts both ways

    @classmethod
    def of(cls, graph: ShardedGraph, labels: Ints) -> "Tally":
        """Parts that are empty are dropped."""
        sizes = np.bincount(labels)
        labels, sizes = (np.cumsum(sizes > 0) - 1).astype(np.int16)[labels], sizes[sizes > 0]
        pairs, weights = graph.superedges(labels, len(sizes)), np.zeros((len(sizes), len(sizes)))
        weights[pairs.src, pairs.dst] = pairs.weights
        return cls(labels, sizes, weights if graph.directed else weights + weights.T)

    @property
    def k(self) -> int:
        return len(self.sizes)

    @property
    def densities(self) -> Floats:
        return densities_of(self.weights, self.sizes)

    @property
    def energy(self) -> float:
        """The squared weight that the densities explain: the index, times the number of ordered pairs."""
        return float((self.weights * self.densities).sum())

    def moves(self, graph: ShardedGraph) -> tuple[Ints, Floats]:
        """By node, the best other part and the gain there. There must be two parts."""
        densities = np.ascontiguousarray([self.densities.T, self.densities][: graph.sides])
        squares = (densities**2 * self.sizes[:, None]).sum(axis=(0, 1))
        moves = graph.per_node(lambda shard, task: best_moves(shard, *task), (self.labels, densities, squares))
        return moves[:, 0].astype(np.int16), moves[:, 1].astype(float)
