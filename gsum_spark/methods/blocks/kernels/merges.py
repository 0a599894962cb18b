"""The kernels that merge blocks. They read only the counts between blocks, and never the graph."""

from typing import NamedTuple

import numpy as np

from gsum_spark.methods.blocks.kernels.code_length import block_count_cost, both_ends, list_block, merging_cost
from gsum_spark.methods.blocks.kernels.counts import BlockCounts, Ties, opposite
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, kernel, unsigned
from gsum_spark.support.hashing import below, mix

_CANDIDATES = 48  # partners that are tried for each block; with fewer blocks than this, all are tried
# The cost of a merge across the sides of a bipartite graph. It grows with each merge, so that other blocks go first.
_ACROSS = 1e200


class BestMerges(NamedTuple):
    """For each block, the best partner found so far and the cost of merging with it."""

    partners: Ints
    costs: Floats


@inner
def _absorb(counts: BlockCounts, block: int, partner: int) -> None:
    """Move all counts of `block` to `partner`."""
    links = counts.links
    for layer in range(len(links)):
        inside = links[layer, block, block] + links[layer, partner, partner] + links[layer, block, partner]
        links[layer, partner, partner] = inside + (links[layer, partner, block] if counts.sides == 2 else 0)
        links[layer, block, block] = links[layer, block, partner] = links[layer, partner, block] = 0
    for layer in range(len(links)):
        back = opposite(counts, layer)
        for other in range(len(counts.sizes)):
            if links[layer, block, other]:
                links[layer, partner, other] += links[layer, block, other]
                links[back, other, partner] = links[layer, partner, other]
                links[layer, block, other] = links[back, other, block] = 0
    for side in range(counts.sides):
        counts.ends[side, partner] += counts.ends[side, block]
        counts.ends[side, block] = 0
    for degree_class in range(len(counts.histogram)):
        counts.histogram[degree_class, partner] += counts.histogram[degree_class, block]
        counts.histogram[degree_class, block] = 0
    counts.sizes[partner] += counts.sizes[block]
    counts.sizes[block] = 0


@inner
def _candidate(partners: Ints, block: int, turn: int, seed: int) -> int:
    """Draw a partner. Of four turns, one gives a neighbour, two a neighbour's neighbour, and one any block."""
    sides, k, drawn = partners.shape
    if turn % 4 == 3:
        return below(seed, turn, k)
    side = below(seed, -1 - turn, sides)
    neighbour = partners[side, block, below(seed, turn, drawn)]
    if turn % 4 == 0:
        return int(neighbour)
    return int(partners[sides - 1 - side, neighbour, below(~seed, turn, drawn)])


@kernel
def merge_blocks(
    counts: BlockCounts, ties: Ties, partners: Ints, found: BestMerges, start: int, end: int, merges: int, seed: int
) -> tuple[Ints, Floats]:
    """Find the best partners of the blocks from `start` up to `end`. Then make `merges` merges, cheapest first.

    Return the merged pairs in order, and each one's change in length. Merging needs `found` for all blocks. A merge is
    scored again before it is made, since earlier ones may have changed its cost. Without merges, `counts` is only read.
    """
    k, (best, costs) = len(counts.sizes), found
    nodes, links = 0, 0
    merged_into, scored_at = np.empty(k, np.int64), np.empty(k, np.int64)
    for block in range(k):
        nodes, links = nodes + counts.sizes[block], links + both_ends(counts, block)
        merged_into[block], scored_at[block] = block, -1 if start <= block < end else 0
    tried_in, classes = np.zeros(k, np.int64), np.empty(len(counts.histogram), np.int64)
    pairs, changes = np.empty((merges, 2), np.int64), np.empty(merges)
    done, visit = 0, start
    while visit < end or done < merges:
        block = visit if visit < end else _cheapest(costs)
        if scored_at[block] == done:
            _absorb(counts, block, best[block])
            merged_into[block] = pairs[done, 1] = best[block]
            pairs[done, 0] = block
            changes[done] = costs[block] - block_count_cost(counts, k - done, nodes, links // 2)
            changes[done] += block_count_cost(counts, k - done - 1, nodes, links // 2)
            costs[block] = np.inf
            done += 1
            continue
        visit += 1
        held = list_block(counts, block, ties, classes)
        former, costs[block], scored_at[block], tried_in[block] = best[block], np.inf, done, visit
        try_all, turn = k - done <= _CANDIDATES, -1
        while turn < (k if try_all else _CANDIDATES) or costs[block] == np.inf:
            partner = former if turn < 0 else turn if try_all else _candidate(partners, block, turn, mix(seed, visit))
            turn += 1
            while merged_into[partner] != partner:
                partner = merged_into[partner]
            if tried_in[partner] != visit:
                tried_in[partner] = visit
                cost = _ACROSS * (1 + done)
                if counts.right[block] == counts.right[partner]:
                    cost = merging_cost(counts, ties, classes, held, block, partner)
                if cost < costs[block]:
                    best[block], costs[block] = partner, cost
    return pairs, changes


@kernel
def merge_changes(counts: BlockCounts, ties: Ties, pairs: Ints, nodes: int, links: int) -> Floats:
    """Return, for each pair of blocks, the change in length if that pair alone were merged."""
    k, classes, changes = len(counts.sizes), np.empty(len(counts.histogram), np.int64), np.empty(len(pairs))
    price = block_count_cost(counts, k, nodes, links) - block_count_cost(counts, k - 1, nodes, links)
    for at in range(len(pairs)):
        held = list_block(counts, pairs[at, 0], ties, classes)
        changes[at] = merging_cost(counts, ties, classes, held, pairs[at, 0], pairs[at, 1]) - price
    return changes


@inner
def _cheapest(costs: Floats) -> int:
    cheapest, least = 0, costs[0]
    for block in range(len(costs)):
        if costs[unsigned(block)] < least:
            cheapest, least = block, costs[block]
    return cheapest
