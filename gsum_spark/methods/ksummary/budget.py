"""A budget of bits: how many superedges it leaves room for, and which."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.kernels.supergraph import NO_SUPEREDGES, Superedges, explained
from gsum_spark.summary.bits import partition_bits, superedge_bits
from gsum_spark.support.arrays import Ints

_DIGIT = 16  # bits of the threshold that one pass settles


class Budget(NamedTuple):
    bits: float
    nodes: int

    def most_k(self, limit: int) -> int:
        """Beyond this, naming each node's supernode leaves no room for a superedge."""
        k = int(min(2 ** min(self.bits / self.nodes, 62), limit, self.nodes))
        return max(k - (self.room(k, self.nodes**2) < 1), 1)

    def room(self, k: int, most_edges: int) -> int:
        left = self.bits - partition_bits(self.nodes, k)
        return max(math.floor(left / max(superedge_bits(k, most_edges), 1e-9)), 0)


def _worths(pairs: Superedges, sizes: Ints, directed: bool) -> Ints:
    """Whole numbers that rise with the error that a superedge removes."""
    return explained(pairs, sizes, directed, lifted=False).view(np.int64)


def most_useful(pieces: Pieces[Superedges], sizes: Ints, directed: bool, room: int) -> Pieces[Superedges]:
    """The `room` superedges that remove the most error, of at least as many. Ties go to the earlier.

    The threshold is found digit by digit from counts, so the superedges stay where they are.
    """
    if not room:
        return pieces.map(lambda _: NO_SUPEREDGES)

    def digits(threshold: int, shift: int) -> Callable[[Superedges, None], Ints]:
        def count(pairs: Superedges, _: None) -> Ints:
            worths = _worths(pairs, sizes, directed) >> shift
            return np.bincount(worths[worths >> _DIGIT == threshold] % 2**_DIGIT, minlength=2**_DIGIT)

        return count

    threshold = 0
    for shift in range(64 - _DIGIT, -1, -_DIGIT):
        from_top = np.cumsum(pieces.total(digits(threshold, shift), None, lambda parts: np.sum(parts, axis=0))[::-1])
        above = int(np.searchsorted(from_top, room))
        threshold = threshold << _DIGIT | (2**_DIGIT - 1 - above)
        room -= int(from_top[above - 1]) if above else 0
    ties = pieces.map(lambda pairs: int((_worths(pairs, sizes, directed) == threshold).sum())).gather()
    left = room - (np.cumsum(ties) - ties)

    def kept(piece: tuple[int, Superedges]) -> Superedges:
        worths = _worths(piece[1], sizes, directed)
        tied = worths == threshold
        return piece[1].take((worths > threshold) | (tied & (np.cumsum(tied) <= left[piece[0]])))

    return pieces.with_keys().map(kept)
