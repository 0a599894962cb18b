"""Turn a partition into the summary that would be stored: keep the superedges that fit a budget, and measure errors."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.kernels.shard import EdgeArrays
from gsum_spark.graph.kernels.supergraph import NO_SUPEREDGES, Superedges, explained_squares
from gsum_spark.graph.sharded import ShardedGraph, sorted_superedges
from gsum_spark.methods.lossy import largest_first
from gsum_spark.summary.bits import partition_bits, superedge_bits
from gsum_spark.summary.expected import Scaling
from gsum_spark.summary.residual import open_residual
from gsum_spark.support.arrays import Ints, sizes_of

_DIGIT = 16  # bits of the threshold that one pass settles


class BitBudget(NamedTuple):
    """The bits that a summary of a graph with so many nodes may take."""

    bits: float
    nodes: int

    def most_k(self, limit: int) -> int:
        """Return the largest k, up to `limit`, at which the partition leaves bits for a superedge."""
        k = int(min(2 ** min(self.bits / self.nodes, 62), limit, self.nodes))
        return max(k - (self.room(k, self.nodes**2) < 1), 1)

    def room(self, k: int, most_edges: int) -> int:
        """Return how many superedges fit beside k supernodes, if the largest stands for `most_edges` edges."""
        left = self.bits - partition_bits(self.nodes, k)
        return max(math.floor(left / max(superedge_bits(k, most_edges), 1e-9)), 0)


def _gains(pairs: Superedges, sizes: Ints, directed: bool) -> Ints:
    """Return integers that sort like the error that each superedge removes."""
    return explained_squares(pairs, sizes, directed, lifted=False).view(np.int64)


def most_useful(pieces: Pieces[Superedges], sizes: Ints, directed: bool, room: int) -> Pieces[Superedges]:
    """Keep the `room` superedges that remove the most error. There must be as many. Ties go to the earlier one.

    The threshold is found digit by digit from counts (a radix select), so the superedges stay on the executors.
    """
    if not room:
        return pieces.map(lambda _: NO_SUPEREDGES)

    def count_digits(threshold: int, shift: int, pairs: Superedges, _: None) -> Ints:
        gains = _gains(pairs, sizes, directed) >> shift
        return np.bincount(gains[gains >> _DIGIT == threshold] % 2**_DIGIT, minlength=2**_DIGIT)

    threshold = 0
    for shift in range(64 - _DIGIT, -1, -_DIGIT):
        counts = pieces.total(partial(count_digits, threshold, shift), None, lambda parts: np.sum(parts, axis=0))
        from_top = np.cumsum(counts[::-1])
        above = int(np.searchsorted(from_top, room))
        threshold = threshold << _DIGIT | (2**_DIGIT - 1 - above)
        room -= int(from_top[above - 1]) if above else 0
    ties = pieces.map(lambda pairs: int((_gains(pairs, sizes, directed) == threshold).sum())).gather()
    left = room - (np.cumsum(ties) - ties)

    def kept(piece: tuple[int, Superedges]) -> Superedges:
        gains = _gains(piece[1], sizes, directed)
        tied = gains == threshold
        return piece[1].take((gains > threshold) | (tied & (np.cumsum(tied) <= left[piece[0]])))

    return pieces.with_keys().map(kept)


def _totals(pieces: Pieces[Superedges], sizes: Ints, directed: bool) -> tuple[int, int, float, float]:
    """Return the superedges' number, their most edges, and what they explain of the lifted and the stored matrix."""

    def of_piece(pairs: Superedges) -> tuple[int, int, float, float]:
        lifted, stored = (
            float(explained_squares(pairs, sizes, directed, lifted=lifted).sum()) for lifted in (True, False)
        )
        return len(pairs.src), int(pairs.edges.max(initial=0)), lifted, stored

    counts, most, lifted, stored = zip(*pieces.map(of_piece).gather(), strict=True)
    return sum(counts), max(most), math.fsum(lifted), math.fsum(stored)


class RouteSummary:
    """A route's partition as it would be stored: supernodes from the largest down, and sorted superedges that fit."""

    def __init__(self, graph: ShardedGraph, labels: Ints, budget: BitBudget | None) -> None:
        self.graph, self.budget = graph, budget
        self.labels = largest_first(labels, sizes_of(labels))[labels]
        self.sizes = sizes = sizes_of(self.labels)
        self.superedges = self.all_superedges = sorted_superedges(graph, self.labels, len(sizes))
        with self.superedges.cached():
            pairs, self.most_edges, lifted, stored = _totals(self.superedges, sizes, graph.directed)
            self.kept = pairs
            if budget is not None and (room := budget.room(len(sizes), self.most_edges)) < pairs:
                self.superedges = most_useful(self.superedges, sizes, graph.directed, room)
                self.kept, self.most_edges, _, stored = _totals(self.superedges, sizes, graph.directed)
        self.dropped = pairs - self.kept
        self.lifted_l2 = math.sqrt(max(graph.weight_sums.squares - lifted, 0))  # dropped superedges count as kept
        self.stored_l2 = math.sqrt(max(graph.weight_sums.squares - stored, 0))

    def error(self, norm: str, seed: int, cut_steps: int | None) -> float:
        """Return the error in this norm, by which routes are compared. The cut norm is a lower bound."""
        if norm == "l2":
            return self.stored_l2 if self.budget else self.lifted_l2
        scaling = Scaling.of(self.labels, len(self.sizes), self.graph.directed)
        rows = self.superedges.map(lambda pairs: EdgeArrays(pairs.src, pairs.dst, pairs.weights))
        with open_residual(self.graph, scaling, rows) as residual:
            return residual.norms().l1 if norm == "l1" else residual.cut_norm(seed, cut_steps)
