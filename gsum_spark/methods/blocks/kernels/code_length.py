"""The length of the code that describes a graph by a block model.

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

from gsum_spark.graph.kernels.supergraph import Superedges
from gsum_spark.methods.blocks.kernels.counts import BERNOULLI, DEGREE_CORRECTED, Counts, pairs_inside, unknown_pairs
from gsum_spark.support.combinatorics import Tables, log_binomial, log_factorial, log_partitions
from gsum_spark.support.compiled import inner, kernel

LOG_2 = math.log(2)


@inner
def price_of_blocks(counts: Counts, k: int, nodes: int, links: int) -> float:
    """What grows with k alone: the block sizes, and how the links are shared among pairs of blocks."""
    pairs, events = k * k if counts.sides == 2 else k * (k + 1) // 2, int(links / counts.dispersion)
    price = log_binomial(counts.table, nodes - 1, k - 1) + log_binomial(counts.table, pairs + events - 1, events)
    return counts.dispersion * price


@inner
def inside_cost(counts: Counts, links: int) -> float:
    """-ln e_aa!, less ln 2 for each undirected link, whose two ends can swap."""
    return -log_factorial(counts.table, links) - (links * LOG_2 if counts.sides == 1 else 0.0)


@inner
def ends_cost(table: Tables, ends: int, size: int) -> float:
    """ln e_a!, and the code for the block's histogram of degrees."""
    return log_factorial(table, ends) + log_partitions(table, ends, size)


@inner
def spread_cost(size: int, ends: int, inside: int) -> float:
    """A block's share of the Poisson model's sum of e_ab ln N_ab."""
    return ends * math.log(size) + inside * math.log1p(-1 / size) if size > 1 else 0.0


@inner
def both_ends(counts: Counts, block: int) -> int:
    return counts.ends[0, block] + (counts.ends[1, block] if counts.sides == 2 else 0)  # type: ignore[no-any-return]


@inner
def known_pairs(counts: Counts, side: int, block: int, other: int) -> int:
    size = counts.sizes[block]
    pairs = pairs_inside(counts, size) if block == other else size * counts.sizes[other]
    return pairs - unknown_pairs(counts, side, block, other)


@inner
def _block_cost(counts: Counts, block: int) -> float:
    size = counts.sizes[block]
    if counts.kind == DEGREE_CORRECTED:  # the partition's -ln n_a! cancels against the degrees' +ln n_a!
        cost = 0.0
        for side in range(counts.sides):
            cost += ends_cost(counts.table, counts.ends[side, block], size)
        for degree_class in range(len(counts.alike)):
            cost -= log_factorial(counts.table, counts.alike[degree_class, block])
        return cost
    cost = -log_factorial(counts.table, size)
    if counts.kind != BERNOULLI:
        cost += spread_cost(size, both_ends(counts, block), counts.links[0, block, block])
    return cost


@kernel
def code_length(counts: Counts, linked: Superedges) -> float:
    """The code length, given the list of the pairs of blocks that have links."""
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
    return length + price_of_blocks(counts, len(counts.sizes), nodes, links)
