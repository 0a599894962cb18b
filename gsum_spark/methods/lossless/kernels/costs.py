"""The cost of a summary's parts, and the cheapest way to encode each. docs/lossless.md gives the whole code.

A part costs either 1, or its bits in TG-SUM's code. A *bundle* is the edges between two supernodes, or inside one, or a
supernode's loops. It is encoded either *plain*, as the edges that are there, or *full*, as a superedge or glyph less
the edges that are missing. The search uses estimated costs, and `choose_bundles` uses exact ones.
"""

import math
from typing import NamedTuple

import numpy as np

from gsum_spark.summary.bits import GLYPH_BITS
from gsum_spark.support.arrays import Ints
from gsum_spark.support.combinatorics import Tables, log_binomial, log_rising, tables
from gsum_spark.support.compiled import inner, kernel

_BITS_PER_NAT = 1 / math.log(2)
DISCONNECTED, CLIQUE, STAR = range(3)
_MAX_TRIED = 64  # multiplicities tried as a bundle's usual one, besides the commonest


class LosslessCounts(NamedTuple):
    """The counts of a graph and its summary that all costs depend on."""

    nodes: int
    labels: int
    directed: bool
    repeats: bool  # whether any multiplicity is above 1; if not, none is encoded
    supernodes: int
    bundles: int  # between two supernodes, or of loops

    def shared_bits(self) -> float:
        """Return the bits of the counts, of all labels and glyphs, and of the places and forms of the bundles."""
        k, linked = self.supernodes, self.bundles
        pairs = k * k if self.directed else k * (k + 1) // 2  # a supernode's loops stand on the diagonal
        header = sum(2 * math.log2(count) + 1 for count in (k, self.labels, linked + 1)) + 1
        which = log_binomial(tables(), pairs, min(linked, pairs)) * _BITS_PER_NAT
        return header + k * (math.log2(self.labels) + GLYPH_BITS) + which + linked


class Prices(NamedTuple):
    """What the kernels need to compute a cost."""

    bits: bool  # whether costs are in bits; if not, each part costs 1
    repeats: bool
    nodes: int
    supernode: float  # what one more adds to `LosslessCounts.shared_bits`
    bundle: float  # the same for one more bundle
    table: Tables


def prices_at(counts: LosslessCounts, bits: bool) -> Prices:
    """Return the prices at these counts. They hold while the counts change little."""
    shared = counts.shared_bits()
    supernode = counts._replace(supernodes=counts.supernodes + 1).shared_bits() - shared
    bundle = max(counts._replace(bundles=counts.bundles + 1).shared_bits() - shared, 1.0)
    return Prices(bits, counts.repeats, counts.nodes, supernode, bundle, tables())


@inner
def number_bits(prices: Prices, number: int) -> float:
    """Return the length of the paper's code for a number k from 1, which is 2 log2 k + 1."""
    return 2 * _BITS_PER_NAT * log_rising(prices.table, number - 1, 1) + 1


@inner
def subset_bits(prices: Prices, total: int, chosen: int) -> float:
    return _BITS_PER_NAT * log_binomial(prices.table, total, min(chosen, total - chosen))


@inner
def members_bits(prices: Prices, size: int) -> float:
    """Return the bits that encode a supernode's size and which nodes are in it."""
    return number_bits(prices, size) + subset_bits(prices, prices.nodes, size)


@inner
def supernode_cost(prices: Prices, size: int) -> float:
    return prices.supernode + members_bits(prices, size) if prices.bits else 0.0


@inner
def repeat_cost(prices: Prices, edges: int, usual: int, alike: int) -> float:
    """Return what multiplicities cost in a full bundle beyond what they cost in a plain one.

    `alike` edges have the `usual` one. In bits this is an estimate: each other one is taken to cost two bits more.
    """
    if not prices.bits:
        return edges - alike
    return (1 - alike) * number_bits(prices, usual) + alike + 2 * (edges - alike) if prices.repeats else 0.0


@inner
def bundle_cost(prices: Prices, pairs: int, edges: int, usual: int, alike: int, inside: bool) -> float:
    """Return a bundle's cost, less that of its multiplicities in plain form. It is exact without repeated edges."""
    if not prices.bits:
        return min(edges, 1 + pairs - alike)
    if edges == 1 and not inside:  # a shortcut for the commonest case, with the same result
        return 1 + _BITS_PER_NAT * log_rising(prices.table, pairs - 1, 1) + prices.bundle
    count = number_bits(prices, edges + inside)  # only the inside is encoded even if it is empty
    if 2 * edges > pairs:
        count = min(count, number_bits(prices, pairs - edges + 1) + repeat_cost(prices, edges, usual, alike))
    return count + subset_bits(prices, pairs, edges) + (0.0 if inside else prices.bundle)


@inner
def star_cost(prices: Prices, size: int, pairs: int, edges: int, spokes: int) -> float:
    """Return the cost of a star's hub, missing spokes and further edges, without their multiplicities."""
    missing, further = size - 1 - spokes, edges - spokes
    if not prices.bits:
        return 1 + missing + further
    hub = _BITS_PER_NAT * log_rising(prices.table, size - 1, 1)
    cost = hub + number_bits(prices, missing + 1) + subset_bits(prices, size - 1, missing)
    return cost + number_bits(prices, further + 1) + subset_bits(prices, pairs - size + 1, further)


class BundleHistograms(NamedTuple):
    """For each bundle, how many of its edges have each multiplicity. The rows are sorted."""

    keys: Ints  # supernode << 31 | target; with k supernodes, target k is the loops, and k + 1 repeats the spokes
    times: Ints  # the multiplicity
    counts: Ints


class BundleChoices(NamedTuple):
    """The cheapest encoding of a range of supernodes, and its totals."""

    superedges: Ints  # by row of the histograms: at a bundle's first row, its multiplicity if it is full, or else 0
    glyphs: Ints  # by supernode of the range
    multiplicities: Ints
    bits: float  # without `LosslessCounts.shared_bits`
    corrections: int
    bundles: int


class _BundleStats(NamedTuple):
    edges: int
    times: int  # the usual multiplicity
    alike: int  # how many edges have it
    plain_bits: float  # for all multiplicities as they are
    full_bits: float  # for the usual one, and how each differs from it


@inner
def _difference_bits(prices: Prices, rows: BundleHistograms, start: int, end: int, usual: int) -> float:
    bits = number_bits(prices, usual)
    for row in range(start, end):
        apart = abs(rows.times[row] - usual)
        bits += rows.counts[row] * (number_bits(prices, apart) + 2 if apart else 1)
    return bits


@inner
def _stats(prices: Prices, rows: BundleHistograms, start: int, end: int) -> _BundleStats:
    if start == end:
        return _BundleStats(0, 0, 0, 0.0, 0.0)
    edges, plain, best = 0, 0.0, start
    for row in range(start, end):
        edges, plain = edges + rows.counts[row], plain + rows.counts[row] * number_bits(prices, rows.times[row])
        best = row if rows.counts[row] > rows.counts[best] else best
    least = _difference_bits(prices, rows, start, end, rows.times[best])
    for row in range(start, end if prices.bits else start, 1 + (end - start) // _MAX_TRIED):
        bits = _difference_bits(prices, rows, start, end, rows.times[row])
        best, least = (row, bits) if bits < least else (best, least)
    return _BundleStats(edges, rows.times[best], rows.counts[best], plain * prices.repeats, least * prices.repeats)


@inner
def _cheaper_form(prices: Prices, pairs: int, stats: _BundleStats, inside: bool) -> tuple[bool, float, int]:
    """Return whether a bundle is encoded full, its bits and its corrections. A full one links over half its pairs."""
    which = subset_bits(prices, pairs, stats.edges)
    plain = number_bits(prices, stats.edges + inside) + which + stats.plain_bits
    full = number_bits(prices, pairs - stats.edges + 1) + which + stats.full_bits
    if 2 * stats.edges > pairs and (full < plain - 1e-9 if prices.bits else 1 + pairs - stats.alike < stats.edges):
        return True, full, pairs - stats.alike
    return False, plain, stats.edges


@inner
def _cheapest_glyph(
    prices: Prices, in_bits: Prices, size: int, pairs: int, inside: _BundleStats, spokes: _BundleStats
) -> tuple[int, int, float, int]:
    """Return a supernode's cheapest glyph, and the glyph's multiplicity, bits and corrections."""
    clique, bits, corrections = _cheaper_form(prices, pairs, inside, True)
    if size > 2 and 2 * spokes.edges > size - 1:
        star_bits = star_cost(in_bits, size, pairs, inside.edges, spokes.edges)
        star_bits += spokes.full_bits + inside.plain_bits - spokes.plain_bits
        star_corrections = size - 1 - spokes.alike + inside.edges - spokes.edges
        if star_bits < bits if prices.bits else 1 + star_corrections < clique + corrections:
            return STAR, spokes.times, star_bits, star_corrections
    return CLIQUE if clique else DISCONNECTED, inside.times * clique, bits, corrections


@kernel
def choose_bundles(
    prices: Prices, in_bits: Prices, rows: BundleHistograms, sizes: Ints, first: int, end: int, layers: int
) -> BundleChoices:
    """Choose the glyphs of the supernodes from `first` up to `end`, and the form of each bundle that starts at them."""
    superedges = np.zeros(len(rows.keys), np.int64)
    glyphs, multiplicities = np.zeros(end - first, np.int64), np.zeros(end - first, np.int64)
    bits, corrections, bundles, row = 0.0, 0, 0, 0
    for supernode in range(first, end):
        size, inside = sizes[supernode], _stats(prices, rows, row, row)
        spokes = inside
        while row < len(rows.keys) and rows.keys[row] >> 31 == supernode:
            start, target = row, rows.keys[row] & (2**31 - 1)
            while row < len(rows.keys) and rows.keys[row] == rows.keys[start]:
                row += 1
            stats = _stats(prices, rows, start, row)
            if target == supernode:
                inside = stats
            elif target > len(sizes):
                spokes = stats
            else:
                pairs = size * (sizes[target] if target < len(sizes) else 1)
                full, more_bits, more = _cheaper_form(prices, pairs, stats, False)
                superedges[start] = stats.times * full
                bits, corrections, bundles = bits + more_bits, corrections + more, bundles + 1
        pairs = size * (size - 1) * layers // 2
        glyph, times, more_bits, more = _cheapest_glyph(prices, in_bits, size, pairs, inside, spokes)
        glyphs[supernode - first], multiplicities[supernode - first] = glyph, times
        bits, corrections = bits + more_bits + members_bits(prices, size), corrections + more
    return BundleChoices(superedges, glyphs, multiplicities, bits, corrections, bundles)
