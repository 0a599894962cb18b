"""The sweeps of the regularity method: moving nodes between classes, and searching for witnesses of irregularity.

In that search, a pair of classes has two *ends*, one in each class. For each end of its class a node has a mark,
whose bits say which candidate sets hold it. A step, for all pairs at once, marks the nodes whose density to the set at
the other end passes a level.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.support.arrays import Floats, Ints, Singles
from gsum_spark.support.compiled import inner, kernel, routine, wide

CANDIDATES = 4  # the even ones look for a denser part, and the odd ones for a sparser
SIZE, OVERLAP, X_TO_Y, X_TO_B, A_TO_Y = range(5)


@kernel
def best_moves(shard: Shard, labels: Ints, densities: Floats, squares: Floats) -> Singles:
    """Return, by row, the best other class, and by how much the row's squared error would fall there.

    `densities[layer, b, a]` is what a node of class a expects of class b, and `squares[a]` the sum of its squares.
    """
    k = len(squares)
    moves, costs = np.empty((row_count(shard), 2), np.float32), np.empty(k)
    counts, touched = np.zeros(k), np.empty(k, np.int64)
    for row in range(len(moves)):
        own = labels[shard.first + row]
        for option in range(k):
            costs[option] = squares[option]
        for layer in range(shard.layers):
            (start, end), used = span(shard, row, layer, layer + 1), 0
            for entry in range(start, end):
                other, weight = np.uint32(labels[np.uint32(shard.neighbours[entry])]), weight_at(shard, entry)
                if counts[other] == 0 and weight > 0:
                    touched[used], used = other, used + 1
                counts[other] += weight
            for option in range(k):
                costs[option] -= densities[layer, own, option] ** 2  # a node cannot link to itself
            for other in touched[:used]:
                twice, counts[other] = 2 * counts[other], 0
                for option in range(k):
                    costs[option] -= twice * densities[layer, other, option]
        best = 1 if own == 0 else 0
        for option in range(k):
            if option != own and costs[option] < costs[best]:
                best = option
        moves[row, 0], moves[row, 1] = best, costs[own] - costs[best]
    return moves


# Totals, for the new set X in class A and the old set Y in class B: |X|, the nodes in both, and three sums of weights.


class PairEnds(NamedTuple):
    """The index from pairs of classes to their ends, and from nodes to their marks."""

    labels: Ints
    slots: Ints  # by layer, class and other class: the end's place among those of its class, or -1 if it has none
    firsts: Ints  # each class's first end, then their count
    within: Ints  # by end: the slot of the opposite end if that is in the same class, else -1
    starts: Ints  # each node's first mark, then their count


@inner
def _score(shard: Shard, row: int, ends: PairEnds, marks: Ints, scores: Floats) -> None:
    """Add to `scores`, by slot, a node's weight to each candidate at the other end, and then to that whole class."""
    own = ends.labels[shard.first + row]
    for layer in range(shard.layers):
        start, stop = span(shard, row, layer, layer + 1)
        for entry in range(start, stop):
            neighbour, weight = np.uint32(shard.neighbours[entry]), weight_at(shard, entry)
            other = np.uint32(ends.labels[neighbour])
            slot = ends.slots[layer, own, other]
            if slot >= 0:
                mark = wide(marks[ends.starts[neighbour] + ends.slots[shard.layers - 1 - layer, other, own]])
                for candidate in range(CANDIDATES):
                    scores[np.uint32(slot), candidate] += weight * (mark >> candidate & 1)
                scores[np.uint32(slot), CANDIDATES] += weight


@inner
def _mark(scores: Floats, inside: int, levels: Floats, sizes: Floats, totals: Floats) -> int:
    """Return a node's mark at one end, and clear its `scores`. `inside` is its mark at the other end, if any."""
    mark = 0
    for candidate in range(CANDIDATES):
        itself, score = inside >> candidate & 1, scores[candidate]
        cells, scores[candidate] = sizes[candidate] - itself, 0
        totals[candidate, A_TO_Y] += score
        if cells > 0 and (score - levels[candidate] * cells) * (1 - 2 * (candidate & 1)) >= 0:
            mark |= 1 << candidate
            totals[candidate, SIZE] += 1
            totals[candidate, OVERLAP] += itself
            totals[candidate, X_TO_Y] += score
            totals[candidate, X_TO_B] += scores[CANDIDATES]
    scores[CANDIDATES] = 0
    return mark


@routine
def _step(
    shard: Shard, ends: PairEnds, marks: Ints, levels: Floats, sizes: Floats, scores: Floats, new: Ints, totals: Floats
) -> None:
    for row in range(row_count(shard)):
        own, first_mark = ends.labels[shard.first + row], ends.starts[shard.first + row]
        if ends.firsts[own + 1] > ends.firsts[own]:
            _score(shard, row, ends, marks, scores)
        for slot in range(ends.firsts[own + 1] - ends.firsts[own]):
            end, at = ends.firsts[own] + slot, first_mark - ends.starts[shard.first] + slot
            inside = wide(marks[first_mark + ends.within[end]]) if ends.within[end] >= 0 else wide(0)
            new[at] = _mark(scores[slot], inside, levels[end], sizes[end], totals[end])


@kernel
def step(shard: Shard, ends: PairEnds, marks: Ints, levels: Floats, sizes: Floats) -> tuple[Ints, Floats]:
    """Return the new marks of the shard's nodes, and totals. `levels` and Y's `sizes` go by end and candidate."""
    new = np.empty(ends.starts[shard.first + row_count(shard)] - ends.starts[shard.first], np.uint8)
    totals, scores = np.zeros((len(levels), CANDIDATES, 5)), np.zeros((2 * ends.slots.shape[1], CANDIDATES + 1))
    _step(shard, ends, marks, levels, sizes, scores, new, totals)
    return new, totals
