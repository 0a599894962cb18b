"""What it costs to put a node into a block: the change in code length, up to a term that all blocks share."""

import math

from gsum_spark.methods.blocks.kernels.code_length import both_ends, inside_cost, known_pairs, spread_cost
from gsum_spark.methods.blocks.kernels.counts import BERNOULLI, DEGREE_CORRECTED, Counts, Ties, tie_to
from gsum_spark.support.combinatorics import log_binomial, log_partitions, log_rising
from gsum_spark.support.compiled import inner, unsigned


@inner
def shared_links_gain(counts: Counts, ties: Ties, block: int, skipped: int) -> float:
    """The rise of sum ln e_ab! when `block` takes over the ties to blocks other than itself and `skipped`."""
    gain = 0.0
    for side in range(counts.sides):
        links, weights = counts.links[side, block], ties.weights[side]
        for slot in range(unsigned(ties.length[0])):
            other = ties.blocks[slot]
            if other != block and other != skipped:
                gain += log_rising(counts.table, links[unsigned(other)], weights[slot])
    return gain


@inner
def ties_both_ways(counts: Counts, ties: Ties, first_layer: int, block: int) -> int:
    if first_layer >= len(ties.totals):
        return 0
    return tie_to(ties, first_layer, block) + (tie_to(ties, first_layer + 1, block) if counts.sides == 2 else 0)


@inner
def _links_cost(counts: Counts, ties: Ties, block: int) -> float:
    inside, added = counts.links[0, block, block], ties_both_ways(counts, ties, 0, block)
    cost = inside_cost(counts, inside + added) - inside_cost(counts, inside)
    return cost - shared_links_gain(counts, ties, block, block)


@inner
def _degree_corrected(counts: Counts, ties: Ties, degree_class: int, block: int, limit: float) -> float:
    table, size = counts.table, counts.sizes[block]
    cost = _links_cost(counts, ties, block)
    if degree_class >= 0:
        cost -= log_rising(table, counts.alike[degree_class, block], 1)
    for side in range(counts.sides):
        cost += log_rising(table, counts.ends[side, block], ties.totals[side])
    if cost >= limit:  # the rest only adds, and is slow
        return cost
    for side in range(counts.sides):
        ends = counts.ends[side, block]
        cost += log_partitions(table, ends + ties.totals[side], size + 1) - log_partitions(table, ends, size)
    return cost


@inner
def _poisson(counts: Counts, ties: Ties, block: int) -> float:
    size, ends, inside = counts.sizes[block], both_ends(counts, block), counts.links[0, block, block]
    degree = ties.totals[0] + (ties.totals[1] if counts.sides == 2 else 0)
    after = spread_cost(size + 1, ends + degree, inside + ties_both_ways(counts, ties, 0, block))
    return _links_cost(counts, ties, block) + after - spread_cost(size, ends, inside) - math.log(size + 1)


@inner
def _more_pairs(counts: Counts, side: int, block: int, other: int, pairs: int, links: int) -> float:
    """The rise of ln C(N_ab, e_ab) with more known pairs, of which some are links."""
    had_pairs, had_links = known_pairs(counts, side, block, other), counts.links[side, block, other]
    after = log_binomial(counts.table, had_pairs + pairs, had_links + links)
    return after - log_binomial(counts.table, had_pairs, had_links)


@inner
def _bernoulli(counts: Counts, ties: Ties, block: int, limit: float) -> float:
    sides, size = counts.sides, counts.sizes[block]
    added = ties_both_ways(counts, ties, 0, block)
    pairs = size * sides - ties_both_ways(counts, ties, sides, block)
    cost = _more_pairs(counts, 0, block, block, pairs, added) - math.log(size + 1)
    elsewhere = both_ends(counts, block) - 2 * counts.links[0, block, block] - added
    for side in range(sides):
        for slot in range(ties.length[0]):
            other = ties.blocks[slot]
            if other != block:
                pairs = counts.sizes[other] - (ties.weights[sides + side, slot] if len(ties.totals) > sides else 0)
                cost += _more_pairs(counts, side, block, other, pairs, ties.weights[side, slot])
                elsewhere -= counts.links[side, block, other]
    # Each link to a block that the node has no tie to costs at least ln(1 + 1 / n_a).
    at_least: float = cost + elsewhere * math.log1p(1 / max(size, 1))
    if at_least >= limit:
        return at_least
    for side in range(sides):
        for other in range(len(counts.sizes)):
            if counts.links[side, block, other] and ties.slots[other] < 0 and other != block:
                cost += _more_pairs(counts, side, block, other, counts.sizes[other], 0)
    return cost


@inner
def joining_cost(counts: Counts, ties: Ties, degree_class: int, block: int, limit: float) -> float:
    """The cost for a node that `counts` leaves out. If it is `limit` or more, any such number may be returned."""
    if counts.kind == BERNOULLI:
        return _bernoulli(counts, ties, block, limit)
    rebate = (counts.dispersion - 1) * log_rising(counts.table, counts.sizes[block], 1)
    if counts.kind == DEGREE_CORRECTED:
        return _degree_corrected(counts, ties, degree_class, block, limit + rebate) - rebate
    return _poisson(counts, ties, block) - rebate
