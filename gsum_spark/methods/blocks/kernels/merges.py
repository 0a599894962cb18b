"""Merging blocks, on the block matrix alone."""

from typing import NamedTuple

import numpy as np

from gsum_spark.methods.blocks.kernels.code_length import (
    both_ends,
    ends_cost,
    inside_cost,
    known_pairs,
    price_of_blocks,
    spread_cost,
)
from gsum_spark.methods.blocks.kernels.counts import (
    BERNOULLI,
    DEGREE_CORRECTED,
    Counts,
    Ties,
    add_tie,
    clear_ties,
    opposite,
)
from gsum_spark.methods.blocks.kernels.joining import shared_links_gain, ties_both_ways
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.combinatorics import log_binomial, log_factorial
from gsum_spark.support.compiled import inner, kernel, unsigned
from gsum_spark.support.hashing import below, mix

_CANDIDATES = 48  # partners weighed for a block; with fewer blocks than this, all are
# The cost of a merge across the sides of a bipartite graph. It grows, so that all other blocks are weighed again first.
_ACROSS = 1e200


class Offers(NamedTuple):
    """By block, its best partner so far and the cost of that merge."""

    partners: Ints
    costs: Floats

    @classmethod
    def none(cls, k: int) -> "Offers":
        return cls(np.arange(k), np.full(k, np.inf))


class _Held(NamedTuple):
    classes: int  # how many are listed
    ties: float  # sum ln e_ab! over other blocks b


@inner
def _tally(counts: Counts, block: int, ties: Ties, classes: Ints) -> _Held:
    """List the block's ties and the degree classes that it holds."""
    clear_ties(ties)
    factorials = 0.0
    for side in range(counts.sides):
        links = counts.links[side, block]
        for other in range(len(links)):
            if links[unsigned(other)]:
                add_tie(ties, side, other, links[other])
                factorials += log_factorial(counts.table, links[other]) if other != block else 0.0
    held = 0
    for degree_class in range(len(counts.alike)):
        if counts.alike[degree_class, block]:
            classes[held] = degree_class
            held += 1
    return _Held(held, factorials)


@inner
def _pooling(counts: Counts, pairs: int, links: int, more_pairs: int, more_links: int) -> float:
    """The rise of sum ln C(N, e) when two sets of pairs get one density."""
    apart = log_binomial(counts.table, pairs, links) + log_binomial(counts.table, more_pairs, more_links)
    return log_binomial(counts.table, pairs + more_pairs, links + more_links) - apart


@inner
def _bernoulli_cost(counts: Counts, block: int, partner: int) -> float:
    cost = 0.0
    pairs, links = known_pairs(counts, 0, block, block), counts.links[0, block, block]
    for side in range(counts.sides + 1):  # the new inside gains the pairs between the two, then the partner's inside
        layer, source = (side, block) if side < counts.sides else (0, partner)
        more_pairs, more_links = known_pairs(counts, layer, source, partner), counts.links[layer, source, partner]
        cost += _pooling(counts, pairs, links, more_pairs, more_links)
        pairs, links = pairs + more_pairs, links + more_links
    for side in range(counts.sides):
        for other in range(len(counts.sizes)):
            links, more_links = counts.links[side, block, other], counts.links[side, partner, other]
            if (links or more_links) and other != block and other != partner:
                pairs = known_pairs(counts, side, block, other)
                cost += _pooling(counts, pairs, links, known_pairs(counts, side, partner, other), more_links)
    return cost


@inner
def merging_cost(counts: Counts, ties: Ties, classes: Ints, held: _Held, block: int, partner: int) -> float:
    """The change in code length if two blocks merge, less the price of a block. The tally is `block`'s."""
    table, size, partner_size = counts.table, counts.sizes[block], counts.sizes[partner]
    if counts.kind == BERNOULLI:
        return _bernoulli_cost(counts, block, partner) - log_binomial(table, size + partner_size, size)

    inside, partner_inside = counts.links[0, block, block], counts.links[0, partner, partner]
    joined_inside = inside + partner_inside + ties_both_ways(counts, ties, 0, partner)
    cost = inside_cost(counts, joined_inside) - inside_cost(counts, inside) - inside_cost(counts, partner_inside)
    cost -= shared_links_gain(counts, ties, partner, block)
    cost -= (counts.dispersion - 1) * log_binomial(table, size + partner_size, size)
    cost += held.ties

    if counts.kind == DEGREE_CORRECTED:
        for side in range(counts.sides):
            ends, partner_ends = counts.ends[side, block], counts.ends[side, partner]
            cost += ends_cost(table, ends + partner_ends, size + partner_size)
            cost -= ends_cost(table, ends, size) + ends_cost(table, partner_ends, partner_size)
        for degree_class in classes[: held.classes]:
            alike = counts.alike[degree_class, block]
            cost -= log_binomial(table, alike + counts.alike[degree_class, partner], alike)
        return cost
    ends, partner_ends = both_ends(counts, block), both_ends(counts, partner)
    cost += spread_cost(size + partner_size, ends + partner_ends, joined_inside)
    cost -= spread_cost(size, ends, inside) + spread_cost(partner_size, partner_ends, partner_inside)
    return cost - log_binomial(table, size + partner_size, size)


@inner
def _absorb(counts: Counts, block: int, partner: int) -> None:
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
    for degree_class in range(len(counts.alike)):
        counts.alike[degree_class, partner] += counts.alike[degree_class, block]
        counts.alike[degree_class, block] = 0
    counts.sizes[partner] += counts.sizes[block]
    counts.sizes[block] = 0


@inner
def _candidate(partners: Ints, block: int, turn: int, seed: int) -> int:
    """In turn: a block that `block` links with, two that link with the same blocks as it does, and any block."""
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
    counts: Counts, ties: Ties, partners: Ints, offers: Offers, start: int, end: int, merges: int, seed: int
) -> tuple[Ints, Floats]:
    """Find the offers of the blocks from `start` up to `end`. Then, given all offers, make `merges`, cheapest first.

    Returns the pairs in order, and each one's change in length. The cheapest offer is weighed again before it is
    taken, since earlier merges may have changed its cost. Without merges, `counts` is only read.
    """
    k, (best, costs) = len(counts.sizes), offers
    nodes, links = 0, 0
    heir, weighed_at = np.empty(k, np.int64), np.empty(k, np.int64)
    for block in range(k):
        nodes, links = nodes + counts.sizes[block], links + both_ends(counts, block)
        heir[block], weighed_at[block] = block, -1 if start <= block < end else 0
    tried_in, classes = np.zeros(k, np.int64), np.empty(len(counts.alike), np.int64)
    pairs, changes = np.empty((merges, 2), np.int64), np.empty(merges)
    done, visit = 0, start
    while visit < end or done < merges:
        block = visit if visit < end else _cheapest(costs)
        if weighed_at[block] == done:
            _absorb(counts, block, best[block])
            heir[block] = pairs[done, 1] = best[block]
            pairs[done, 0] = block
            changes[done] = costs[block] - price_of_blocks(counts, k - done, nodes, links // 2)
            changes[done] += price_of_blocks(counts, k - done - 1, nodes, links // 2)
            costs[block] = np.inf
            done += 1
            continue
        visit += 1
        held = _tally(counts, block, ties, classes)
        former, costs[block], weighed_at[block], tried_in[block] = best[block], np.inf, done, visit
        everyone, turn = k - done <= _CANDIDATES, -1
        while turn < (k if everyone else _CANDIDATES) or costs[block] == np.inf:
            partner = former if turn < 0 else turn if everyone else _candidate(partners, block, turn, mix(seed, visit))
            turn += 1
            while heir[partner] != partner:
                partner = heir[partner]
            if tried_in[partner] != visit:
                tried_in[partner] = visit
                cost = _ACROSS * (1 + done)
                if counts.right[block] == counts.right[partner]:
                    cost = merging_cost(counts, ties, classes, held, block, partner)
                if cost < costs[block]:
                    best[block], costs[block] = partner, cost
    return pairs, changes


@kernel
def merge_changes(counts: Counts, ties: Ties, pairs: Ints, nodes: int, links: int) -> Floats:
    """For each pair of blocks, the change in length if it alone were merged."""
    k, classes, changes = len(counts.sizes), np.empty(len(counts.alike), np.int64), np.empty(len(pairs))
    price = price_of_blocks(counts, k, nodes, links) - price_of_blocks(counts, k - 1, nodes, links)
    for at in range(len(pairs)):
        held = _tally(counts, pairs[at, 0], ties, classes)
        changes[at] = merging_cost(counts, ties, classes, held, pairs[at, 0], pairs[at, 1]) - price
    return changes


@inner
def _cheapest(costs: Floats) -> int:
    cheapest, least = 0, costs[0]
    for block in range(len(costs)):
        if costs[unsigned(block)] < least:
            cheapest, least = block, costs[block]
    return cheapest
