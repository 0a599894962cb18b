"""The kernels of a sweep: move a shard's nodes to cheaper blocks, or rank all blocks for each of them."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.graph.kernels.supergraph import Superedges
from gsum_spark.methods.blocks.kernels.code_length import insertion_cost
from gsum_spark.methods.blocks.kernels.counts import BlockCounts, Ties, add_tie, class_of, clear_ties, opposite
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.combinatorics import GUMBEL_QUANTILES
from gsum_spark.support.compiled import inner, kernel, unsigned
from gsum_spark.support.hashing import below, mix, uniform

_EDGES_FOLLOWED = 6  # each gives two candidates: the block at its other end, and a block that links there too
_PARTNERS = 64  # linked blocks that are drawn ahead for each block
_MIN_GAIN = 1e-7  # a gain below this is a rounding error
RowRange = tuple[int, int]  # the first row, and the one after the last


class ShardLabels(NamedTuple):
    """A task's view of the partition: the broadcast labels, overridden by the current ones of its own nodes."""

    broadcast: Ints
    own: Ints


class MoveLimits(NamedTuple):
    """For each block, the limits on the moves of its nodes."""

    penalties: Floats  # the nats that a node must gain to leave
    targets: Ints  # the only block that a node may move to, or -1 for any


class SweepState(NamedTuple):
    """What the kernels read and update during a sweep over one shard."""

    shard: Shard
    labels: ShardLabels
    counts: BlockCounts
    ties: Ties  # scratch space
    class_keys: Ints


@kernel
def draw_partners(counts: BlockCounts, linked: Superedges, seed: int) -> Ints:
    """Sample, by side and block, the blocks that it links with, each in proportion to its share of the links."""
    k = len(counts.sizes)
    partners = np.empty((counts.sides, k, _PARTNERS), np.int16)
    passed = np.zeros((counts.sides, k), np.int64)
    for block in range(k):
        partners[:, block] = block
    for pair in range(len(linked.src)):
        src, dst = linked.src[pair], linked.dst[pair]
        for side, block, other in ((0, src, dst), (counts.sides - 1, dst, src)):
            scale, shift = _PARTNERS / max(counts.ends[side, block], 1), uniform(seed, block)
            start = int(passed[side, block] * scale + shift)
            passed[side, block] += int(linked.weights[pair])
            partners[side, block, start : int(passed[side, block] * scale + shift)] = other
    return partners


@inner
def _label(shard: Shard, labels: ShardLabels, node: int) -> int:
    row = unsigned(node - shard.first)
    return labels.own[row] if row < unsigned(len(labels.own)) else labels.broadcast[unsigned(node)]  # type: ignore[no-any-return]


@inner
def _count_ties(shard: Shard, labels: ShardLabels, row: int, ties: Ties) -> None:
    clear_ties(ties)
    for layer in range(shard.layers):
        start, end = span(shard, row, layer, layer + 1)
        for entry in range(start, end):
            block = _label(shard, labels, shard.neighbours[unsigned(entry)])
            if block >= 0:
                add_tie(ties, layer, block, int(weight_at(shard, entry)))


@inner
def _degree_class(counts: BlockCounts, ties: Ties, class_keys: Ints) -> int:
    return class_of(class_keys, ties.totals[0], ties.totals[counts.sides - 1])


@inner
def _shift(counts: BlockCounts, ties: Ties, degree_class: int, block: int, sign: int) -> None:
    """Add a node to a block's counts (+1), or take it out (-1)."""
    counts.sizes[block] += sign
    if degree_class >= 0:
        counts.histogram[degree_class, block] += sign
    for side in range(counts.sides):
        counts.ends[side, block] += sign * ties.totals[side]
    for layer in range(len(ties.totals)):
        back, weights = opposite(counts, layer), ties.weights[layer]
        row, column = counts.links[layer, block], counts.links[back, :, block]
        for slot in range(unsigned(ties.length[0])):
            other, weight = ties.blocks[slot], sign * weights[slot]
            row[unsigned(other)] += weight
            if other != block or back != layer:
                column[unsigned(other)] += weight


@inner
def _shift_far_ends(counts: BlockCounts, ties: Ties, sign: int) -> None:
    """Add the far ends of a new node's edges to their blocks (+1), as any other node's are, or take them out (-1)."""
    for side in range(counts.sides):
        for slot in range(ties.length[0]):
            counts.ends[opposite(counts, side), ties.blocks[slot]] += sign * ties.weights[side, slot]


@inner
def _candidates(shard: Shard, labels: ShardLabels, row: int, partners: Ints, seed: int, found: Ints) -> int:
    """Fill `found` with blocks worth trying, which may repeat, and return how many there are."""
    sides, k, _ = partners.shape
    if k <= len(found):
        for block in range(k):
            found[block] = block
        return int(k)
    start, end = span(shard, row, 0, sides)
    if start == end:
        return 0
    first_inward = span(shard, row, 0, 1)[1]
    shift = uniform(seed, -1)
    count = 0
    for turn in range(_EDGES_FOLLOWED):
        entry = start + int((turn + shift) * (end - start) / _EDGES_FOLLOWED)
        block = _label(shard, labels, shard.neighbours[min(entry, end - 1)])
        if block >= 0:
            found[count] = block
            found[count + 1] = partners[sides - 1 if entry < first_inward else 0, block, below(seed, turn, _PARTNERS)]
            count += 2
    return count


@inner
def _noise(counts: BlockCounts, temperature: float, seed: int, block: int) -> float:
    if temperature == 0:
        return 0.0
    return temperature * counts.table.gumbel[mix(~seed, block) & (GUMBEL_QUANTILES - 1)]  # type: ignore[no-any-return]


@kernel
def move_nodes(
    state: SweepState, partners: Ints, limits: MoveLimits, temperature: float, share: float, seed: int, rows: RowRange
) -> None:
    """Move a random `share` of the `rows`, one by one, to the best of their candidate blocks.

    At a temperature above 0, a block is drawn with odds exp(-cost / temperature) instead. The last node of a block
    stays. The state follows the moves, so each cost is exact as far as this shard can know.
    """
    shard, labels, counts, ties, class_keys = state
    found, tried_by = np.empty(2 * _EDGES_FOLLOWED, np.int64), np.zeros(len(counts.sizes), np.int64)
    for row in range(rows[0], rows[1]):
        own, key = labels.own[row], mix(seed, shard.first + row)
        if own < 0 or counts.sizes[own] == 1 or limits.penalties[own] == np.inf or uniform(key, -2) >= share:
            continue
        _count_ties(shard, labels, row, ties)
        degree_class = _degree_class(counts, ties, class_keys)
        _shift(counts, ties, degree_class, own, -1)
        best, least, found[0] = own, np.inf, limits.targets[own]
        for turn in range(-1, 1 if found[0] >= 0 else _candidates(shard, labels, row, partners, key, found)):
            block = own if turn < 0 else found[turn]
            if tried_by[block] != row + 1 and counts.right[block] == counts.right[own]:
                tried_by[block] = row + 1
                noise = _noise(counts, temperature, key, block) + (limits.penalties[own] if turn < 0 else 0.0)
                cost = insertion_cost(counts, ties, degree_class, block, least + noise) - noise
                if cost < least - _MIN_GAIN:
                    best, least = block, cost
        _shift(counts, ties, degree_class, best, 1)
        labels.own[row] = best


@kernel
def apply_moves(state: SweepState, start: int, blocks: Ints) -> None:
    """Move the rows from `start` on into the `blocks` that another thread chose for them."""
    shard, labels, counts, ties, class_keys = state
    for row in range(start, start + len(blocks)):
        own, block = labels.own[row], blocks[row - start]
        if block != own:
            _count_ties(shard, labels, row, ties)
            degree_class = _degree_class(counts, ties, class_keys)
            for sign in (-1, 1):
                _shift(counts, ties, degree_class, own if sign < 0 else block, sign)
            labels.own[row] = block


@kernel
def rank_blocks(state: SweepState, skip_placed: bool, boundary: int) -> tuple[Ints, Floats]:
    """Return each node's block and its margin: how much more the cheapest of all other blocks would cost.

    A node in the model keeps its block. Any other node is classified by its links to the nodes in the model, and has
    margin 0 if there is none. The counts end as they began, so no node's answer depends on another's.
    """
    shard, labels, counts, ties, class_keys = state
    blocks, margins = labels.own.copy(), np.zeros(row_count(shard))
    for row in range(row_count(shard)):
        own = blocks[row]
        if skip_placed and own >= 0:
            continue
        _count_ties(shard, labels, row, ties)
        degree_class = _degree_class(counts, ties, class_keys)
        if own >= 0:
            _shift(counts, ties, degree_class, own, -1)
        else:
            _shift_far_ends(counts, ties, 1)
        best, least, runner_up = own, np.inf, np.inf
        for turn in range(-1 if own >= 0 else 0, len(counts.sizes)):
            if turn == own or (turn >= 0 and counts.right[turn] != (0 < boundary <= shard.first + row)):
                continue
            cost = insertion_cost(counts, ties, degree_class, own if turn < 0 else turn, runner_up)
            if turn < 0 or (own < 0 and cost < least):
                best, least, runner_up = own if turn < 0 else turn, cost, least
            else:
                runner_up = min(runner_up, cost)
        if own >= 0:
            _shift(counts, ties, degree_class, own, 1)
        else:
            _shift_far_ends(counts, ties, -1)
        blocks[row] = best
        if ties.totals[0] + ties.totals[counts.sides - 1] > 0:
            margins[row] = max(runner_up - least, 0.0)
    return blocks, margins
