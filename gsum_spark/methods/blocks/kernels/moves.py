"""The kernels of a sweep: move a shard's nodes to cheaper blocks, or rank all blocks for each of them."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.graph.kernels.supergraph import Superedges
from gsum_spark.methods.blocks.kernels.counts import Counts, Ties, add_tie, clear_ties, opposite
from gsum_spark.methods.blocks.kernels.degree_classes import class_of
from gsum_spark.methods.blocks.kernels.joining import joining_cost
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.combinatorics import GUMBEL_QUANTILES
from gsum_spark.support.compiled import inner, kernel, unsigned
from gsum_spark.support.hashing import below, mix, uniform

_EDGES_FOLLOWED = 6  # each gives two candidates: the block at its other end, and a block that links there too
_PARTNERS = 64  # drawn ahead for each block
_TIE = 1e-7  # a gain below this is rounding


class Labels(NamedTuple):
    """A task's view of the partition: the broadcast, with its own nodes' moves on top."""

    everyone: Ints
    own: Ints


class Rules(NamedTuple):
    """By block, what holds its nodes back."""

    loyalties: Floats  # the nats that a node must gain to leave
    siblings: Ints  # the only block that it may go to, or -1

    @classmethod
    def none(cls, k: int) -> "Rules":
        return cls(np.zeros(k), np.full(k, -1))


@kernel
def draw_partners(counts: Counts, linked: Superedges, seed: int) -> Ints:
    """By side and block, a sample of the blocks that it links with, each as often as its share of the links."""
    k = len(counts.sizes)
    partners = np.empty((counts.sides, k, _PARTNERS), np.int16)
    passed = np.zeros((counts.sides, k), np.int64)
    for block in range(k):
        partners[:, block] = block
    for pair in range(len(linked.src)):
        for side, block, other in (
            (0, linked.src[pair], linked.dst[pair]),
            (counts.sides - 1, linked.dst[pair], linked.src[pair]),
        ):
            scale, shift = _PARTNERS / max(counts.ends[side, block], 1), uniform(seed, block)
            start = int(passed[side, block] * scale + shift)
            passed[side, block] += int(linked.weights[pair])
            partners[side, block, start : int(passed[side, block] * scale + shift)] = other
    return partners


@inner
def _label(shard: Shard, labels: Labels, node: int) -> int:
    row = unsigned(node - shard.first)
    return labels.own[row] if row < unsigned(len(labels.own)) else labels.everyone[unsigned(node)]  # type: ignore[no-any-return]


@inner
def _tally(shard: Shard, labels: Labels, row: int, ties: Ties) -> None:
    clear_ties(ties)
    for layer in range(shard.layers):
        start, end = span(shard, row, layer, layer + 1)
        for entry in range(start, end):
            block = _label(shard, labels, shard.neighbours[unsigned(entry)])
            if block >= 0:
                add_tie(ties, layer, block, int(weight_at(shard, entry)))


@inner
def _degree_class(counts: Counts, ties: Ties, class_keys: Ints) -> int:
    return class_of(class_keys, ties.totals[0], ties.totals[counts.sides - 1])


@inner
def _shift(counts: Counts, ties: Ties, degree_class: int, block: int, sign: int) -> None:
    """Count a node into a block (+1) or out of it (-1)."""
    counts.sizes[block] += sign
    if degree_class >= 0:
        counts.alike[degree_class, block] += sign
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
def _shift_far_ends(counts: Counts, ties: Ties, sign: int) -> None:
    """Count the other ends of a new node's edges into their blocks (+1), as any other node's are, or out again (-1)."""
    for side in range(counts.sides):
        for slot in range(ties.length[0]):
            counts.ends[opposite(counts, side), ties.blocks[slot]] += sign * ties.weights[side, slot]


@inner
def _candidates(shard: Shard, labels: Labels, row: int, partners: Ints, seed: int, found: Ints) -> int:
    """Fill `found` with blocks worth trying, repeats among them, and return how many."""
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
def _noise(counts: Counts, temperature: float, seed: int, block: int) -> float:
    if temperature == 0:
        return 0.0
    return temperature * counts.table.gumbel[mix(~seed, block) & (GUMBEL_QUANTILES - 1)]  # type: ignore[no-any-return]


@kernel
def move_nodes(
    shard: Shard,
    labels: Labels,
    counts: Counts,
    ties: Ties,
    class_keys: Ints,
    partners: Ints,
    rules: Rules,
    temperature: float,
    share: float,
    seed: int,
    start: int,
    end: int,
) -> None:
    """Give a random `share` of the rows from `start` up to `end`, one by one, the best of their candidate blocks.

    At a temperature above 0, a block is drawn with odds exp(-cost / temperature) instead. The last node of a block
    stays. `labels.own` and `counts` follow the moves, so each cost is exact as far as this shard can know.
    """
    found = np.empty(2 * _EDGES_FOLLOWED, np.int64)
    tried_by = np.zeros(len(counts.sizes), np.int64)
    for row in range(start, end):
        home, luck = labels.own[row], mix(seed, shard.first + row)
        if home < 0 or counts.sizes[home] == 1 or rules.loyalties[home] == np.inf or uniform(luck, -2) >= share:
            continue
        _tally(shard, labels, row, ties)
        degree_class = _degree_class(counts, ties, class_keys)
        _shift(counts, ties, degree_class, home, -1)
        best, least, found[0] = home, np.inf, rules.siblings[home]
        for turn in range(-1, 1 if found[0] >= 0 else _candidates(shard, labels, row, partners, luck, found)):
            block = home if turn < 0 else found[turn]
            if tried_by[block] != row + 1 and counts.right[block] == counts.right[home]:
                tried_by[block] = row + 1
                noise = _noise(counts, temperature, luck, block) + (rules.loyalties[home] if turn < 0 else 0.0)
                cost = joining_cost(counts, ties, degree_class, block, least + noise) - noise
                if cost < least - _TIE:
                    best, least = block, cost
        _shift(counts, ties, degree_class, best, 1)
        labels.own[row] = best


@kernel
def follow_moves(
    shard: Shard, labels: Labels, counts: Counts, ties: Ties, class_keys: Ints, start: int, blocks: Ints
) -> None:
    """Put the rows from `start` on into the `blocks` that were chosen for them elsewhere."""
    for row in range(start, start + len(blocks)):
        home, block = labels.own[row], blocks[row - start]
        if block != home:
            _tally(shard, labels, row, ties)
            degree_class = _degree_class(counts, ties, class_keys)
            for sign in (-1, 1):
                _shift(counts, ties, degree_class, home if sign < 0 else block, sign)
            labels.own[row] = block


@kernel
def rank_blocks(
    shard: Shard, labels: Labels, counts: Counts, ties: Ties, class_keys: Ints, skip_placed: bool, boundary: int
) -> tuple[Ints, Floats]:
    """Each node's block and its margin: how much more the cheapest of all other blocks would cost.

    A node in the model keeps its block. Any other node is classified by its links to the nodes in the model, and has
    margin 0 if there is none. The counts end as they began, so no node's answer depends on another's.
    """
    blocks, margins = labels.own.copy(), np.zeros(row_count(shard))
    for row in range(row_count(shard)):
        home = blocks[row]
        if skip_placed and home >= 0:
            continue
        _tally(shard, labels, row, ties)
        degree_class = _degree_class(counts, ties, class_keys)
        if home >= 0:
            _shift(counts, ties, degree_class, home, -1)
        else:
            _shift_far_ends(counts, ties, 1)
        best, least, runner_up = home, np.inf, np.inf
        for turn in range(-1 if home >= 0 else 0, len(counts.sizes)):
            if turn == home or (turn >= 0 and counts.right[turn] != (0 < boundary <= shard.first + row)):
                continue
            cost = joining_cost(counts, ties, degree_class, home if turn < 0 else turn, runner_up)
            if turn < 0 or (home < 0 and cost < least):
                best, least, runner_up = home if turn < 0 else turn, cost, least
            else:
                runner_up = min(runner_up, cost)
        if home >= 0:
            _shift(counts, ties, degree_class, home, 1)
        else:
            _shift_far_ends(counts, ties, -1)
        blocks[row] = best
        if ties.totals[0] + ties.totals[counts.sides - 1] > 0:
            margins[row] = max(runner_up - least, 0.0)
    return blocks, margins
