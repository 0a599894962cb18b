"""The length of the code that describes a graph by a block model, and how a move or a merge changes it.

With k blocks of n_a nodes, e_ab links between two blocks, N_ab pairs that could be linked and e_a edge ends in a
block, every model first sends the partition and the e_ab, then picks the graph from those that fit:

    degree-corrected   sum ln e_a! - sum ln e_ab! - sum ln d_v!, and the degrees d_v (Peixoto 2017)
    Bernoulli          sum ln C(N_ab, e_ab), over the known pairs
    Poisson            sum (e_ab ln N_ab - ln e_ab!)

Weights add sum ln w! over the edges. `code_length` leaves out the terms that no partition changes.

Weights that vary `dispersion` times as much as Poisson counts hold that much less evidence than the code credits them
with, and blocks would fit their noise. So, as in quasi-likelihood, the partition and e_ab cost that many times more.
"""

import math
from typing import NamedTuple

from gsum_spark.graph.kernels.supergraph import Superedges
from gsum_spark.methods.blocks.kernels.counts import (
    BERNOULLI,
    DEGREE_CORRECTED,
    BlockCounts,
    Ties,
    add_tie,
    clear_ties,
    pairs_inside,
    tie_to,
    unknown_pairs,
)
from gsum_spark.support.arrays import Ints
from gsum_spark.support.combinatorics import Tables, log_binomial, log_factorial, log_partitions, log_rising
from gsum_spark.support.compiled import inner, kernel, unsigned

LOG_2 = math.log(2)


@inner
def block_count_cost(counts: BlockCounts, k: int, nodes: int, links: int) -> float:
    """Return the cost that depends on k alone: of the block sizes, and of sharing the links among pairs of blocks."""
    pairs, events = k * k if counts.sides == 2 else k * (k + 1) // 2, int(links / counts.dispersion)
    price = log_binomial(counts.table, nodes - 1, k - 1) + log_binomial(counts.table, pairs + events - 1, events)
    return counts.dispersion * price


@inner
def inside_cost(counts: BlockCounts, links: int) -> float:
    """Return -ln e_aa!, less ln 2 for each undirected link, whose two ends can swap."""
    return -log_factorial(counts.table, links) - (links * LOG_2 if counts.sides == 1 else 0.0)


@inner
def ends_cost(table: Tables, ends: int, size: int) -> float:
    """Return ln e_a!, plus the cost of the block's histogram of degrees."""
    return log_factorial(table, ends) + log_partitions(table, ends, size)


@inner
def poisson_cost(size: int, ends: int, inside: int) -> float:
    """Return a block's share of the Poisson model's sum of e_ab ln N_ab."""
    return ends * math.log(size) + inside * math.log1p(-1 / size) if size > 1 else 0.0


@inner
def both_ends(counts: BlockCounts, block: int) -> int:
    return counts.ends[0, block] + (counts.ends[1, block] if counts.sides == 2 else 0)  # type: ignore[no-any-return]


@inner
def known_pairs(counts: BlockCounts, side: int, block: int, other: int) -> int:
    size = counts.sizes[block]
    pairs = pairs_inside(counts, size) if block == other else size * counts.sizes[other]
    return pairs - unknown_pairs(counts, side, block, other)


@inner
def _block_cost(counts: BlockCounts, block: int) -> float:
    size = counts.sizes[block]
    if counts.kind == DEGREE_CORRECTED:  # the partition's -ln n_a! cancels against the degrees' +ln n_a!
        cost = 0.0
        for side in range(counts.sides):
            cost += ends_cost(counts.table, counts.ends[side, block], size)
        for degree_class in range(len(counts.histogram)):
            cost -= log_factorial(counts.table, counts.histogram[degree_class, block])
        return cost
    cost = -log_factorial(counts.table, size)
    if counts.kind != BERNOULLI:
        cost += poisson_cost(size, both_ends(counts, block), counts.links[0, block, block])
    return cost


@kernel
def code_length(counts: BlockCounts, linked: Superedges) -> float:
    """Return the code length. `linked` lists the pairs of blocks that have links."""
    length, nodes, links = 0.0, 0, 0
    for pair in range(len(linked.src)):
        block, other = linked.src[pair], linked.dst[pair]
        between = counts.links[0, block, other]
        links += between
        if counts.kind == BERNOULLI:
            length += log_binomial(counts.table, known_pairs(counts, 0, block, other), between)
        else:
            length += inside_cost(counts, between) if block == other else -log_factorial(counts.table, between)
    for block in range(len(counts.sizes)):
        nodes += counts.sizes[block]
        length += _block_cost(counts, block)
        length -= (counts.dispersion - 1) * log_factorial(counts.table, counts.sizes[block])
    length += counts.dispersion * log_factorial(counts.table, nodes) + math.log(nodes)
    return length + block_count_cost(counts, len(counts.sizes), nodes, links)


@inner
def shared_links_gain(counts: BlockCounts, ties: Ties, block: int, skipped: int) -> float:
    """Return the rise of sum ln e_ab! when `block` takes over the ties to blocks other than itself and `skipped`."""
    gain = 0.0
    for side in range(counts.sides):
        links, weights = counts.links[side, block], ties.weights[side]
        for slot in range(unsigned(ties.length[0])):
            other = ties.blocks[slot]
            if other != block and other != skipped:
                gain += log_rising(counts.table, links[unsigned(other)], weights[slot])
    return gain


@inner
def ties_both_ways(counts: BlockCounts, ties: Ties, first_layer: int, block: int) -> int:
    if first_layer >= len(ties.totals):
        return 0
    return tie_to(ties, first_layer, block) + (tie_to(ties, first_layer + 1, block) if counts.sides == 2 else 0)


@inner
def _links_cost(counts: BlockCounts, ties: Ties, block: int) -> float:
    inside, added = counts.links[0, block, block], ties_both_ways(counts, ties, 0, block)
    cost = inside_cost(counts, inside + added) - inside_cost(counts, inside)
    return cost - shared_links_gain(counts, ties, block, block)


@inner
def _corrected_insertion(counts: BlockCounts, ties: Ties, degree_class: int, block: int, limit: float) -> float:
    table, size = counts.table, counts.sizes[block]
    cost = _links_cost(counts, ties, block)
    if degree_class >= 0:
        cost -= log_rising(table, counts.histogram[degree_class, block], 1)
    for side in range(counts.sides):
        cost += log_rising(table, counts.ends[side, block], ties.totals[side])
    if cost >= limit:  # the remaining terms are slow to compute, and can only add to the cost
        return cost
    for side in range(counts.sides):
        ends = counts.ends[side, block]
        cost += log_partitions(table, ends + ties.totals[side], size + 1) - log_partitions(table, ends, size)
    return cost


@inner
def _poisson_insertion(counts: BlockCounts, ties: Ties, block: int) -> float:
    size, ends, inside = counts.sizes[block], both_ends(counts, block), counts.links[0, block, block]
    degree = ties.totals[0] + (ties.totals[1] if counts.sides == 2 else 0)
    after = poisson_cost(size + 1, ends + degree, inside + ties_both_ways(counts, ties, 0, block))
    return _links_cost(counts, ties, block) + after - poisson_cost(size, ends, inside) - math.log(size + 1)


@inner
def _added_pairs_cost(counts: BlockCounts, side: int, block: int, other: int, pairs: int, links: int) -> float:
    """Return the rise of ln C(N_ab, e_ab) when known `pairs` are added, of which some are `links`."""
    had_pairs, had_links = known_pairs(counts, side, block, other), counts.links[side, block, other]
    after = log_binomial(counts.table, had_pairs + pairs, had_links + links)
    return after - log_binomial(counts.table, had_pairs, had_links)


@inner
def _bernoulli_insertion(counts: BlockCounts, ties: Ties, block: int, limit: float) -> float:
    sides, size = counts.sides, counts.sizes[block]
    added = ties_both_ways(counts, ties, 0, block)
    pairs = size * sides - ties_both_ways(counts, ties, sides, block)
    cost = _added_pairs_cost(counts, 0, block, block, pairs, added) - math.log(size + 1)
    elsewhere = both_ends(counts, block) - 2 * counts.links[0, block, block] - added
    for side in range(sides):
        for slot in range(ties.length[0]):
            other = ties.blocks[slot]
            if other != block:
                pairs = counts.sizes[other] - (ties.weights[sides + side, slot] if len(ties.totals) > sides else 0)
                cost += _added_pairs_cost(counts, side, block, other, pairs, ties.weights[side, slot])
                elsewhere -= counts.links[side, block, other]
    # Each link to a block that the node has no tie to costs at least ln(1 + 1 / n_a).
    at_least: float = cost + elsewhere * math.log1p(1 / max(size, 1))
    if at_least >= limit:
        return at_least
    for side in range(sides):
        for other in range(len(counts.sizes)):
            if counts.links[side, block, other] and ties.slots[other] < 0 and other != block:
                cost += _added_pairs_cost(counts, side, block, other, counts.sizes[other], 0)
    return cost


@inner
def insertion_cost(counts: BlockCounts, ties: Ties, degree_class: int, block: int, limit: float) -> float:
    """Return the change in length when a node joins `block`, up to a term that is the same for all blocks.

    `counts` must leave the node out. If the cost is `limit` or more, any such number may be returned.
    """
    if counts.kind == BERNOULLI:
        return _bernoulli_insertion(counts, ties, block, limit)
    rebate = (counts.dispersion - 1) * log_rising(counts.table, counts.sizes[block], 1)
    if counts.kind == DEGREE_CORRECTED:
        return _corrected_insertion(counts, ties, degree_class, block, limit + rebate) - rebate
    return _poisson_insertion(counts, ties, block) - rebate


class _BlockTotals(NamedTuple):
    classes: int  # how many degree classes the block holds
    factorials: float  # sum ln e_ab! over other blocks b


@inner
def list_block(counts: BlockCounts, block: int, ties: Ties, classes: Ints) -> _BlockTotals:
    """Fill `ties` with the block's links, and `classes` with the degree classes that it holds."""
    clear_ties(ties)
    factorials = 0.0
    for side in range(counts.sides):
        links = counts.links[side, block]
        for other in range(len(links)):
            if links[unsigned(other)]:
                add_tie(ties, side, other, links[other])
                factorials += log_factorial(counts.table, links[other]) if other != block else 0.0
    held = 0
    for degree_class in range(len(counts.histogram)):
        if counts.histogram[degree_class, block]:
            classes[held] = degree_class
            held += 1
    return _BlockTotals(held, factorials)


@inner
def _pooling_cost(counts: BlockCounts, pairs: int, links: int, more_pairs: int, more_links: int) -> float:
    """Return the rise of sum ln C(N, e) when two sets of pairs get one density."""
    apart = log_binomial(counts.table, pairs, links) + log_binomial(counts.table, more_pairs, more_links)
    return log_binomial(counts.table, pairs + more_pairs, links + more_links) - apart


@inner
def _bernoulli_merge(counts: BlockCounts, block: int, partner: int) -> float:
    cost = 0.0
    pairs, links = known_pairs(counts, 0, block, block), counts.links[0, block, block]
    for side in range(counts.sides + 1):  # the new inside gains the pairs between the two, then the partner's inside
        layer, source = (side, block) if side < counts.sides else (0, partner)
        more_pairs, more_links = known_pairs(counts, layer, source, partner), counts.links[layer, source, partner]
        cost += _pooling_cost(counts, pairs, links, more_pairs, more_links)
        pairs, links = pairs + more_pairs, links + more_links
    for side in range(counts.sides):
        for other in range(len(counts.sizes)):
            links, more_links = counts.links[side, block, other], counts.links[side, partner, other]
            if (links or more_links) and other != block and other != partner:
                pairs = known_pairs(counts, side, block, other)
                cost += _pooling_cost(counts, pairs, links, known_pairs(counts, side, partner, other), more_links)
    return cost


@inner
def merging_cost(counts: BlockCounts, ties: Ties, classes: Ints, held: _BlockTotals, block: int, partner: int) -> float:
    """Return a merge's change in length, without `block_count_cost`. `list_block` must have run for `block`."""
    table, size, partner_size = counts.table, counts.sizes[block], counts.sizes[partner]
    if counts.kind == BERNOULLI:
        return _bernoulli_merge(counts, block, partner) - log_binomial(table, size + partner_size, size)

    inside, partner_inside = counts.links[0, block, block], counts.links[0, partner, partner]
    joined_inside = inside + partner_inside + ties_both_ways(counts, ties, 0, partner)
    cost = inside_cost(counts, joined_inside) - inside_cost(counts, inside) - inside_cost(counts, partner_inside)
    cost -= shared_links_gain(counts, ties, partner, block)
    cost -= (counts.dispersion - 1) * log_binomial(table, size + partner_size, size)
    cost += held.factorials

    if counts.kind == DEGREE_CORRECTED:
        for side in range(counts.sides):
            ends, partner_ends = counts.ends[side, block], counts.ends[side, partner]
            cost += ends_cost(table, ends + partner_ends, size + partner_size)
            cost -= ends_cost(table, ends, size) + ends_cost(table, partner_ends, partner_size)
        for degree_class in classes[: held.classes]:
            histogram = counts.histogram[degree_class, block]
            cost -= log_binomial(table, histogram + counts.histogram[degree_class, partner], histogram)
        return cost
    ends, partner_ends = both_ends(counts, block), both_ends(counts, partner)
    cost += poisson_cost(size + partner_size, ends + partner_ends, joined_inside)
    cost -= poisson_cost(size, ends, inside) + poisson_cost(partner_size, partner_ends, partner_inside)
    return cost - log_binomial(table, size + partner_size, size)
