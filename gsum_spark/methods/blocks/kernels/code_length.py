"""The length of the code that describes a graph by a block model, and how a move or a merge changes it.

With k blocks of n_a nodes, e_ab links between two blocks, N_ab pairs that could be linked and e_a edge ends in a
block, every model first sends the partition and the e_ab, then picks the graph from those that fit:

    degree-corrected   sum ln e_a! - sum ln e_ab! - sum ln d_v!, and the degrees d_v (Peixoto 2017)
    Bernoulli          sum ln C(N_ab, e_ab), over the known pairs
    Poisson            sum (e_ab ln N_ab - ln e_ab!)
    multigraph         sum ln multiset(N_ab, e_ab)

A flat model sends the e_ab as one multiset. A nested one sends them as a multigraph, by a block model of its own.
Weights add sum ln w! over the edges. `level_length` leaves out the terms that no partition changes.

Weights that vary `dispersion` times as much as Poisson counts hold that much less evidence than the code credits them
with, and blocks would fit their noise. So, as in quasi-likelihood, the partition and e_ab cost that many times more.
"""

import math
from typing import NamedTuple

from gsum_spark.graph.kernels.supergraph import Superedges
from gsum_spark.methods.blocks.kernels.counts import (
    BERNOULLI,
    DEGREE_CORRECTED,
    LOOPLESS_MULTIGRAPH,
    MULTIGRAPH,
    NO_BLOCK,
    POISSON,
    BlockCounts,
    Ties,
    add_tie,
    clear_ties,
    is_nested,
    items_share,
    links_without,
    opposite,
    tie_to,
    ties_inside,
)
from gsum_spark.methods.blocks.kernels.sparse_counts import count_at, count_in, entry_in, row_head, slot_count
from gsum_spark.methods.blocks.kernels.upper_levels import multisets_cost, pairs_with_loops
from gsum_spark.support.arrays import Ints
from gsum_spark.support.combinatorics import Tables, log_binomial, log_factorial, log_partitions, log_rising
from gsum_spark.support.compiled import inner, kernel, routine, unsigned, wide

LOG_2 = math.log(2)
_SHAPE = 3


class Code(NamedTuple):
    """What the costs of blocks and of their pairs depend on, apart from the counts."""

    kind: int
    dispersion: float
    sides: int
    table: Tables


@routine
def _flat_cost(code: Code, k: int, links: int) -> float:
    """Return the cost of sending the counts between k blocks as one multiset."""
    events = int(links / code.dispersion)
    return code.dispersion * log_binomial(code.table, pairs_with_loops(code.sides, k) + events - 1, events)


@routine
def block_count_cost(counts: BlockCounts, k: int, nodes: int, links: int) -> float:
    """Return the cost that depends on k alone: of the block sizes, and of the level above or else of the counts."""
    table, cost = counts.table, counts.dispersion * log_binomial(counts.table, nodes - 1, k - 1)
    if not is_nested(counts):
        return cost + _flat_cost(code_of(counts), k, links)
    groups = min(counts.level_ends[1] - counts.level_ends[0], k)
    return cost + counts.dispersion * (log_binomial(table, k - 1, groups - 1) + log_factorial(table, k)) + math.log(k)


@inner
def code_of(counts: BlockCounts) -> Code:
    return Code(counts.kind, counts.dispersion, counts.sides, counts.table)


@inner
def inside_cost(code: Code, links: int) -> float:
    """Return -ln e_aa!, less ln 2 for each undirected link, whose two ends can swap."""
    return -log_factorial(code.table, links) - (links * LOG_2 if code.sides == 1 else 0.0)


@routine
def ends_cost(table: Tables, ends: int, size: int) -> float:
    """Return ln e_a!, plus the cost of the block's histogram of degrees."""
    return log_factorial(table, ends) + log_partitions(table, ends, size)


@inner
def poisson_cost(size: int, ends: int, inside: int) -> float:
    """Return a block's share of the Poisson model's sum of e_ab ln N_ab."""
    return ends * math.log(size) + inside * math.log1p(-1 / size) if size > 1 else 0.0


@inner
def counts_pairs(kind: int) -> bool:
    """Tell whether a model pays for each pair of blocks by the pairs of nodes that it has."""
    return kind >= BERNOULLI


@inner
def pairs_inside(code: Code, size: int) -> int:
    return pairs_with_loops(code.sides, size) - (0 if code.kind == MULTIGRAPH else size)


@inner
def pairs_cost(code: Code, pairs: int, links: int) -> float:
    """Return the cost of saying which pairs have the links. In a multigraph, a pair may have several."""
    pairs *= _SHAPE if code.kind == LOOPLESS_MULTIGRAPH else 1
    choices, logs = pairs if code.kind == BERNOULLI else pairs + links - 1, code.table.log_factorials
    if code.dispersion == 1 and links <= choices < len(logs):
        return logs[unsigned(choices)] - logs[unsigned(choices - links)] - logs[unsigned(links)]  # type: ignore[no-any-return]
    return _large_pairs_cost(code, pairs, links)


@routine
def _large_pairs_cost(code: Code, pairs: int, links: int) -> float:
    if code.kind == BERNOULLI:
        return log_binomial(code.table, pairs, links)
    return multisets_cost(code.table, code.dispersion, pairs, links)


@inner
def both_ends(ends: Ints, block: int) -> int:
    return ends[0, block] + (ends[1, block] if len(ends) == 2 else 0)  # type: ignore[no-any-return]


@kernel
def level_length(
    code: Code, linked: Superedges, unknown: Ints, ends: Ints, sizes: Ints, histogram: Ints, flat: bool
) -> float:
    """Return the length of one level's partition and of what it describes, and if it is `flat`, of its counts.

    `linked` lists the pairs of blocks that have links, and `unknown` is empty or has their unknown pairs.
    `histogram` has the nonzero numbers of nodes by block and degree class.
    """
    table, length, nodes, links = code.table, 0.0, 0, 0
    for pair in range(len(linked.src)):
        block, other, between = linked.src[pair], linked.dst[pair], int(linked.weights[pair])
        links += between
        if counts_pairs(code.kind):
            pairs = pairs_inside(code, sizes[block]) if block == other else sizes[block] * sizes[other]
            length += pairs_cost(code, pairs - (unknown[pair] if len(unknown) else 0), between)
        elif block == other:
            length += inside_cost(code, between) + (
                poisson_cost(sizes[block], 0, between) if code.kind == POISSON else 0
            )
        else:
            length -= log_factorial(table, between)
    for block in range(len(sizes)):
        nodes += sizes[block]
        length -= code.dispersion * log_factorial(table, sizes[block])
        if code.kind == POISSON:
            length += poisson_cost(sizes[block], both_ends(ends, block), 0)
        elif code.kind == DEGREE_CORRECTED:
            length += log_factorial(table, sizes[block])
            for side in range(code.sides):
                length += ends_cost(table, ends[side, block], sizes[block])
    for count in histogram:
        length -= log_factorial(table, count)
    length += code.dispersion * (log_factorial(table, nodes) + log_binomial(table, nodes - 1, len(sizes) - 1))
    return length + math.log(nodes) + (_flat_cost(code, len(sizes), links) if flat else 0.0)


@inner
def _rise_at_ties(counts: BlockCounts, ties: Ties, side: int, block: int, held: int) -> float:
    """Return the rise of sum ln e_ab! when all ties join a block's row. `held` has all bits set if they are in it."""
    rise, table, weights = 0.0, counts.table, ties.weights[side]
    start, mask = row_head(counts.links, side, block)
    if not mask and counts.ends[side, block] + 2 * ties.totals[side] < len(table.log_factorials):
        row, logs = counts.links.cells[start:], table.log_factorials  # the usual case, in a loop without branches
        for slot in range(unsigned(ties.level_ends[0])):
            links = row[unsigned(ties.blocks[slot])] - (weights[slot] & held)
            rise += logs[unsigned(links + weights[slot])] - logs[unsigned(links)]
        return rise
    for slot in range(unsigned(ties.level_ends[0])):
        links = count_in(counts.links, start, mask, ties.blocks[slot]) - (weights[slot] & held)
        rise += log_rising(table, links, weights[slot])
    return rise


@inner
def _links_cost(counts: BlockCounts, ties: Ties, own: int, block: int, inside: int) -> float:
    """Return the change of -sum ln e_ab! when the item's links join a block that has so many `inside`."""
    code, table, held = code_of(counts), counts.table, -1 if block == own else 0
    cost = inside_cost(code, inside + ties_inside(counts, ties, 0, block)) - inside_cost(code, inside)
    for side in range(counts.sides):
        cost -= _rise_at_ties(counts, ties, side, block, held)
        weight = tie_to(ties, side, block)  # this tie was priced above
        if weight:
            cost += log_rising(table, count_at(counts.links, side, block, block) - (weight & held), weight)
        weight = tie_to(ties, side, own) if 0 <= own != block else 0
        shared = tie_to(ties, opposite(counts, side), block)  # the item's own part of the count between the two
        if weight and shared:
            links = count_at(counts.links, side, block, own)
            cost += log_rising(table, links, weight) - log_rising(table, links - shared, weight)
    return cost


@inner
def _degrees_cost(counts: BlockCounts, ties: Ties, block: int) -> float:
    """Return the rise in the cost of a block's histogram of degrees, which is never negative."""
    cost, table, size = 0.0, counts.table, counts.sizes[block]
    for side in range(counts.sides):
        ends = counts.ends[side, block]
        cost += log_partitions(table, ends + ties.totals[side], size + 1) - log_partitions(table, ends, size)
    return cost


@inner
def _poisson_insertion(counts: BlockCounts, ties: Ties, block: int, inside: int) -> float:
    size, ends = counts.sizes[block], both_ends(counts.ends, block)
    degree = ties.totals[0] + (ties.totals[1] if counts.sides == 2 else 0)
    after = poisson_cost(size + 1, ends + degree, inside + ties_inside(counts, ties, 0, block))
    return after - poisson_cost(size, ends, inside) - math.log(size + 1)


@routine
def _unknown_pairs(counts: BlockCounts, ties: Ties, own: int, side: int, block: int, other: int) -> int:
    return links_without(counts, ties, own, counts.sides + side, block, other)


@inner
def _known_pairs(counts: BlockCounts, ties: Ties, own: int, side: int, block: int, other: int) -> int:
    size = counts.sizes[block]
    pairs = pairs_inside(code_of(counts), size) if block == other else size * counts.sizes[other]
    return pairs - _unknown_pairs(counts, ties, own, side, block, other) if len(ties.totals) > counts.sides else pairs


@routine
def _pairwise_insertion(counts: BlockCounts, ties: Ties, own: int, block: int, inside: int, limit: float) -> float:
    code, sides, size = code_of(counts), counts.sides, counts.sizes[block]
    added, pairs = ties_inside(counts, ties, 0, block), _known_pairs(counts, ties, own, 0, block, block)
    more = pairs_inside(code, size + 1) - pairs_inside(code, size) - ties_inside(counts, ties, sides, block)
    cost = pairs_cost(code, pairs + more, inside + added) - pairs_cost(code, pairs, inside) - math.log(size + 1)
    elsewhere = both_ends(counts.ends, block) - 2 * inside - (ties_inside(counts, ties, 0, block) - ties.loops[0])
    for side in range(sides):
        start, mask = row_head(counts.links, side, block)
        for slot in range(ties.level_ends[0]):
            other = wide(ties.blocks[slot])
            if other != block:
                links = count_in(counts.links, start, mask, other) - items_share(counts, ties, own, side, block, other)
                pairs = _known_pairs(counts, ties, own, side, block, other)
                more = counts.sizes[other] - (ties.weights[sides + side, slot] if len(ties.totals) > sides else 0)
                cost += pairs_cost(code, pairs + more, links + ties.weights[side, slot]) - pairs_cost(
                    code, pairs, links
                )
                elsewhere -= links
    # Blocks that the item has no tie to can only add to the cost: in the Bernoulli model, ln(1 + 1 / n_a) a link.
    at_least: float = cost + (elsewhere * math.log1p(1 / max(size, 1)) if code.kind == BERNOULLI else 0.0)
    if at_least >= limit:
        return at_least
    for side in range(sides):
        start, mask = row_head(counts.links, side, block)
        for slot in range(slot_count(counts.links, mask)):
            other, links = entry_in(counts.links, start, mask, slot)
            if links and ties.slots[other] < 0 and other != block:
                links -= items_share(counts, ties, own, side, block, other)
                pairs = _known_pairs(counts, ties, own, side, block, other)
                cost += pairs_cost(code, pairs + counts.sizes[other], links) - pairs_cost(code, pairs, links)
    return cost


@inner
def insertion_cost(counts: BlockCounts, ties: Ties, degree_class: int, own: int, block: int, limit: float) -> float:
    """Return the change in this level's length when an item joins `block`, up to a term that is the same for all.

    The item is in `own`, or NO_BLOCK. The sizes and ends must leave it out, while the links and the histogram hold it.
    If the cost is `limit` or more, any such number may be returned.
    """
    table, inside = counts.table, links_without(counts, ties, own, 0, block, block)
    rebate = (counts.dispersion - 1) * log_rising(table, counts.sizes[block], 1)
    if counts_pairs(counts.kind):
        return _pairwise_insertion(counts, ties, own, block, inside, limit + rebate) - rebate
    cost = _links_cost(counts, ties, own, block, inside) - rebate
    if counts.kind == POISSON:
        return cost + _poisson_insertion(counts, ties, block, inside)
    if degree_class >= 0:
        cost -= log_rising(table, count_at(counts.histogram, 0, block, degree_class) - (block == own), 1)
    for side in range(counts.sides):
        cost += log_rising(table, counts.ends[side, block], ties.totals[side])
    return cost if cost >= limit else cost + _degrees_cost(counts, ties, block)  # which is slow to compute


@routine
def list_block(counts: BlockCounts, block: int, ties: Ties) -> float:
    """Fill `ties` with the block's links. Return sum ln e_ab! over the other blocks b."""
    clear_ties(ties)
    factorials, ties.loops[0] = 0.0, count_at(counts.links, 0, block, block)
    for layer in range(len(ties.totals)):
        start, mask = row_head(counts.links, layer, block)
        for slot in range(slot_count(counts.links, mask)):
            other, links = entry_in(counts.links, start, mask, slot)
            if links and other != block:
                add_tie(ties, layer, other, links)
                factorials += log_factorial(counts.table, links) if layer < counts.sides else 0.0
    return factorials


@inner
def _pooling_cost(code: Code, pairs: int, links: int, more_pairs: int, more_links: int) -> float:
    """Return the rise in cost when two sets of pairs get one density."""
    apart = pairs_cost(code, pairs, links) + pairs_cost(code, more_pairs, more_links)
    return pairs_cost(code, pairs + more_pairs, links + more_links) - apart


@routine
def _pairwise_merge(counts: BlockCounts, ties: Ties, block: int, partner: int) -> float:
    code, cost = code_of(counts), 0.0
    pairs, links = _known_pairs(counts, ties, NO_BLOCK, 0, block, block), ties.loops[0]
    for side in range(counts.sides + 1):  # the new inside gains the pairs between the two, then the partner's inside
        layer, source = (side, block) if side < counts.sides else (0, partner)
        more_pairs = _known_pairs(counts, ties, NO_BLOCK, layer, source, partner)
        more_links = count_at(counts.links, layer, source, partner)
        cost += _pooling_cost(code, pairs, links, more_pairs, more_links)
        pairs, links = pairs + more_pairs, links + more_links
    for side in range(counts.sides):
        (start, mask), listed = row_head(counts.links, side, partner), ties.level_ends[0]
        for slot in range(listed + slot_count(counts.links, mask)):  # the block's ties, then the partner's others
            if slot < listed:
                other, links = wide(ties.blocks[slot]), ties.weights[side, slot]
                more_links = count_in(counts.links, start, mask, other)
            else:
                (other, more_links), links = entry_in(counts.links, start, mask, slot - listed), 0
                more_links = 0 if more_links and ties.slots[other] >= 0 else more_links
            if (links or more_links) and other != block and other != partner:
                pairs = _known_pairs(counts, ties, NO_BLOCK, side, block, other)
                more_pairs = _known_pairs(counts, ties, NO_BLOCK, side, partner, other)
                cost += _pooling_cost(code, pairs, links, more_pairs, more_links)
    return cost


@routine
def merging_cost(counts: BlockCounts, ties: Ties, classes: Ints, factorials: float, block: int, partner: int) -> float:
    """Return a merge's change in this level's length, without `block_count_cost`.

    `list_block` must have run for `block`, and given `factorials`. `classes` has a row for each of the block's degree
    classes, with its count.
    """
    code, table, size, partner_size = code_of(counts), counts.table, counts.sizes[block], counts.sizes[partner]
    names = log_binomial(table, size + partner_size, size)  # what it costs to tell the nodes of the two apart
    if counts_pairs(counts.kind):
        return _pairwise_merge(counts, ties, block, partner) - counts.dispersion * names

    inside, partner_inside = ties.loops[0], count_at(counts.links, 0, partner, partner)
    joined_inside = partner_inside + ties_inside(counts, ties, 0, partner)
    cost = _links_cost(counts, ties, NO_BLOCK, partner, partner_inside) - inside_cost(code, inside)
    cost += factorials - (counts.dispersion - 1) * names

    if counts.kind == DEGREE_CORRECTED:
        for side in range(counts.sides):
            ends, partner_ends = counts.ends[side, block], counts.ends[side, partner]
            cost += ends_cost(table, ends + partner_ends, size + partner_size)
            cost -= ends_cost(table, ends, size) + ends_cost(table, partner_ends, partner_size)
        start, mask = row_head(counts.histogram, 0, partner)
        for at in range(len(classes)):
            held = classes[at, 1]
            cost -= log_binomial(table, held + count_in(counts.histogram, start, mask, classes[at, 0]), held)
        return cost
    ends, partner_ends = both_ends(counts.ends, block), both_ends(counts.ends, partner)
    cost += poisson_cost(size + partner_size, ends + partner_ends, joined_inside)
    return cost - poisson_cost(size, ends, inside) - poisson_cost(partner_size, partner_ends, partner_inside) - names
