"""Rounds of the cheapest merges on a supergraph."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, span
from gsum_spark.methods.ksummary.kernels.centres import Centres, centres_of
from gsum_spark.methods.ksummary.kernels.contraction import contract
from gsum_spark.methods.ksummary.kernels.losses import Joiner, Tally, add_link, cheapest, clear, empty_tally
from gsum_spark.support.arrays import Flags, Floats, Ints, sums_by
from gsum_spark.support.compiled import kernel, wide

# A round merges at most these shares of the supernodes, and of those too many; at least this share of the target.
# Rounds half as large take twice the time for 0.1% less error.
_MAX_SHARE, _GAP_SHARE, _MIN_SHARE = 0.3, 0.5, 0.04
_DUE, _MIN_DUE = 2.5, 32  # how many rows are searched for each merge of a round, and in any round
_FADING = 0.1  # of a loss that was not looked at again, so that every row gets its turn


class Merges(NamedTuple):
    """In the order in which they were made. A supernode keeps the number of the one that was joined."""

    joiners: Ints
    joined: Ints
    losses: Floats

    def applied(self, count: int) -> Ints:
        """For each of `count` supernodes, a new number from 0."""
        roots = np.arange(count)
        roots[self.joiners] = self.joined
        while not np.array_equal(further := roots[roots], roots):
            roots = further
        return (np.cumsum(roots == np.arange(count), dtype=np.int32) - 1)[roots]

    @classmethod
    def chained(cls, parts: list["Merges"]) -> "Merges":
        nothing = cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return cls(*(np.concatenate(column) for column in zip(nothing, *parts, strict=True)))


@kernel
def partners(centres: Centres, due: Ints, tally: Tally, price: float) -> tuple[Ints, Floats]:
    """For each supernode that is due, the cheapest one to merge with, and the loss."""
    rows = centres.rows
    found, losses = np.zeros(len(centres.norms), np.int64), np.zeros(len(centres.norms))
    for row in due:
        keys = wide(0)
        for layer in range(rows.layers):
            start, end = span(rows, row, layer, layer + 1)
            for entry in range(start, end):
                keys = add_link(tally, keys, rows.neighbours[entry] * rows.layers + layer, rows.weights[entry])
        joiner = Joiner(centres.sizes[row], rows.loops[row], row, keys)
        found[row], losses[row] = cheapest(centres, tally, joiner, centres.norms[row], price)
        clear(tally, keys)
    return found, losses


@kernel
def _choose(order: Ints, found: Ints, losses: Floats, sizes: Floats, most: int) -> tuple[Ints, Ints]:
    """Up to `most` merges of one round, cheapest first.

    A supernode that was joined already may take another joiner, whose loss is then at most its size times its squared
    distance. That bound must pass too, unless too few merges would be made.
    """
    roots, busy = np.arange(len(found)), np.zeros(len(found), np.int64)
    joiners, made = np.empty(most, np.int64), 0
    bar = losses[order[min(most + most // 2, len(order) - 1)]]
    for lenient in range(2):
        for row in order:
            if made == most or losses[row] > bar or (lenient and 4 * made >= most):
                break
            other = found[row]
            if other < 0:
                continue
            bound = losses[row] * (1 + sizes[row] / sizes[other])
            if not busy[row] and (not busy[other] or bound <= bar or lenient):
                roots[row], busy[row], busy[other], joiners[made] = roots[other], 1, 1, row
                made += 1
    return joiners[:made], roots


def merge_down(rows: Shard, sizes: Floats, right: Flags, target: int, price: float = 0.0) -> Merges:
    """Merge until `target` rows are left. Rounds get smaller toward the end, where a hasty merge stays."""
    names, known, made = np.arange(rows.rows), np.full(rows.rows, -np.inf), []
    target = max(target, int(right.any()) + int(not right.all()))
    while (count := rows.rows) > target:
        step = min(_MAX_SHARE * count, max(_GAP_SHARE * (count - target), _MIN_SHARE * target))
        step = min(max(int(step), 1), count - target)
        # Long rows cost most to search and merge last, so only those that were cheap lately are searched again.
        last = min(int(_DUE * step) + _MIN_DUE, count - 1)
        due = np.flatnonzero(known <= np.partition(known, last)[last])
        centres = centres_of(rows, sizes, right[names])
        found, losses = partners(centres, due, empty_tally(centres), price)
        joiners, roots = _choose(due[np.argsort(losses[due], kind="stable")], found, losses, sizes, step)
        made.append(Merges(names[joiners], names[roots[joiners]], losses[joiners]))
        columns = Merges(joiners, roots[joiners], losses[joiners]).applied(len(sizes))
        known -= _FADING * np.abs(known)
        known[due] = np.minimum(losses[due], np.finfo(float).max / 2)
        names, known, sizes = np.delete(names, joiners), np.delete(known, joiners), sums_by(columns, sizes)
        rows = contract(rows, columns[:count], columns, np.arange(len(names)), len(sizes))
    return Merges.chained(made)
