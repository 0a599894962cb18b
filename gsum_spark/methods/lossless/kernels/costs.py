"""What the parts of a summary cost: one each, or their bits in TG-SUM's code. docs/lossless.md gives the whole code.

A *bundle* is the edges between two supernodes, or inside one, or a supernode's loops. It is sent either *plain*, as
the edges that are there, or *full*, as a superedge or glyph less the edges that are missing.
"""

import math
from typing import NamedTuple

from gsum_spark.summary.bits import GLYPH_BITS
from gsum_spark.support.combinatorics import Tables, log_binomial, log_rising, tables
from gsum_spark.support.compiled import inner

_BITS_PER_NAT = 1 / math.log(2)


class Census(NamedTuple):
    """The counts on which the cost of everything else depends."""

    nodes: int
    labels: int
    directed: bool
    repeats: bool  # whether any multiplicity is above 1; if not, none is sent
    supernodes: int
    bundles: int  # between two supernodes, or of loops

    def shared_bits(self) -> float:
        """The counts, each supernode's label and glyph, and which pairs of supernodes have a bundle, of which kind."""
        k, linked = self.supernodes, self.bundles
        pairs = k * k if self.directed else k * (k + 1) // 2  # a supernode's loops stand on the diagonal
        counts = sum(2 * math.log2(count) + 1 for count in (k, self.labels, linked + 1)) + 1
        which = log_binomial(tables(), pairs, min(linked, pairs)) * _BITS_PER_NAT
        return counts + k * (math.log2(self.labels) + GLYPH_BITS) + which + linked


class Prices(NamedTuple):
    bits: bool  # else parts are counted
    repeats: bool
    nodes: int
    supernode: float  # what one more adds to `Census.shared_bits`
    bundle: float  # likewise
    table: Tables


def prices_at(census: Census, bits: bool) -> Prices:
    """Prices that hold while the census changes little."""
    shared = census.shared_bits()
    supernode = census._replace(supernodes=census.supernodes + 1).shared_bits() - shared
    bundle = max(census._replace(bundles=census.bundles + 1).shared_bits() - shared, 1.0)
    return Prices(bits, census.repeats, census.nodes, supernode, bundle, tables())


@inner
def number_bits(prices: Prices, number: int) -> float:
    """The paper's code for a number from 1: 2 log2 k + 1."""
    return 2 * _BITS_PER_NAT * log_rising(prices.table, number - 1, 1) + 1


@inner
def subset_bits(prices: Prices, total: int, chosen: int) -> float:
    return _BITS_PER_NAT * log_binomial(prices.table, total, min(chosen, total - chosen))


@inner
def members_bits(prices: Prices, size: int) -> float:
    """A supernode's size, and which nodes are in it."""
    return number_bits(prices, size) + subset_bits(prices, prices.nodes, size)


@inner
def supernode_cost(prices: Prices, size: int) -> float:
    return prices.supernode + members_bits(prices, size) if prices.bits else 0.0


@inner
def unlike_cost(prices: Prices, edges: int, usual: int, alike: int) -> float:
    """What multiplicities add to a full bundle, over sending them plainly. `alike` of its edges have the `usual` one.

    In bits this is an estimate: each other multiplicity is taken to cost two bits more than plainly.
    """
    if not prices.bits:
        return edges - alike
    return (1 - alike) * number_bits(prices, usual) + alike + 2 * (edges - alike) if prices.repeats else 0.0


@inner
def estimated_cost(prices: Prices, pairs: int, edges: int, usual: int, alike: int, inside: bool) -> float:
    """A bundle's cost, less that of sending its multiplicities plainly. It is exact without repeats."""
    if not prices.bits:
        return min(edges, 1 + pairs - alike)
    if edges == 1 and not inside:  # most bundles: a short way to the same answer
        return 1 + _BITS_PER_NAT * log_rising(prices.table, pairs - 1, 1) + prices.bundle
    count = number_bits(prices, edges + inside)  # only the inside is sent even if it is empty
    if 2 * edges > pairs:
        count = min(count, number_bits(prices, pairs - edges + 1) + unlike_cost(prices, edges, usual, alike))
    return count + subset_bits(prices, pairs, edges) + (0.0 if inside else prices.bundle)


@inner
def star_cost(prices: Prices, size: int, pairs: int, edges: int, spokes: int) -> float:
    """The inside of a supernode as a star, without multiplicities: its hub, missing spokes, and further edges."""
    missing, further = size - 1 - spokes, edges - spokes
    if not prices.bits:
        return 1 + missing + further
    hub = _BITS_PER_NAT * log_rising(prices.table, size - 1, 1)
    cost = hub + number_bits(prices, missing + 1) + subset_bits(prices, size - 1, missing)
    return cost + number_bits(prices, further + 1) + subset_bits(prices, pairs - size + 1, further)
