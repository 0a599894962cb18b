"""The cheapest way to send each bundle, at its exact cost, from a histogram of its multiplicities."""

from typing import NamedTuple

import numpy as np

from gsum_spark.methods.lossless.kernels.costs import Prices, members_bits, number_bits, star_cost, subset_bits
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel

DISCONNECTED, CLIQUE, STAR = range(3)
_MAX_TRIED = 64  # multiplicities tried as a bundle's usual one, besides the commonest


class Histograms(NamedTuple):
    """Sorted. With k supernodes, the target k stands for loops, and k + 1 for the inside's spokes over again."""

    keys: Ints  # supernode << 31 | target
    times: Ints
    counts: Ints


class Choices(NamedTuple):
    superedges: Ints  # by row of the histograms: at a bundle's first row, its usual multiplicity if it is sent full
    glyphs: Ints  # by supernode of the range
    multiplicities: Ints
    bits: float  # without `Census.shared_bits`
    corrections: int
    bundles: int


class _Usual(NamedTuple):
    edges: int
    times: int
    alike: int
    plain_bits: float  # for all multiplicities as they are
    full_bits: float  # for the usual one, and how each differs from it


@inner
def _difference_bits(prices: Prices, found: Histograms, start: int, end: int, usual: int) -> float:
    bits = number_bits(prices, usual)
    for row in range(start, end):
        apart = abs(found.times[row] - usual)
        bits += found.counts[row] * (number_bits(prices, apart) + 2 if apart else 1)
    return bits


@inner
def _usual(prices: Prices, found: Histograms, start: int, end: int) -> _Usual:
    if start == end:
        return _Usual(0, 0, 0, 0.0, 0.0)
    edges, plain, best = 0, 0.0, start
    for row in range(start, end):
        edges, plain = edges + found.counts[row], plain + found.counts[row] * number_bits(prices, found.times[row])
        best = row if found.counts[row] > found.counts[best] else best
    least = _difference_bits(prices, found, start, end, found.times[best])
    for row in range(start, end if prices.bits else start, 1 + (end - start) // _MAX_TRIED):
        bits = _difference_bits(prices, found, start, end, found.times[row])
        best, least = (row, bits) if bits < least else (best, least)
    return _Usual(edges, found.times[best], found.counts[best], plain * prices.repeats, least * prices.repeats)


@inner
def _send(prices: Prices, pairs: int, usual: _Usual, inside: bool) -> tuple[bool, float, int]:
    """Whether a bundle is sent full; its bits; and its corrections. One at most half linked never is."""
    which = subset_bits(prices, pairs, usual.edges)
    plain = number_bits(prices, usual.edges + inside) + which + usual.plain_bits
    full = number_bits(prices, pairs - usual.edges + 1) + which + usual.full_bits
    if 2 * usual.edges > pairs and (full < plain - 1e-9 if prices.bits else 1 + pairs - usual.alike < usual.edges):
        return True, full, pairs - usual.alike
    return False, plain, usual.edges


@inner
def _glyph(
    prices: Prices, in_bits: Prices, size: int, pairs: int, inside: _Usual, spokes: _Usual
) -> tuple[int, int, float, int]:
    """The glyph, its multiplicity, its bits and its corrections."""
    clique, bits, corrections = _send(prices, pairs, inside, True)
    if size > 2 and 2 * spokes.edges > size - 1:
        star_bits = star_cost(in_bits, size, pairs, inside.edges, spokes.edges)
        star_bits += spokes.full_bits + inside.plain_bits - spokes.plain_bits
        star_corrections = size - 1 - spokes.alike + inside.edges - spokes.edges
        if star_bits < bits if prices.bits else 1 + star_corrections < clique + corrections:
            return STAR, spokes.times, star_bits, star_corrections
    return CLIQUE if clique else DISCONNECTED, inside.times * clique, bits, corrections


@kernel
def choose(
    prices: Prices, in_bits: Prices, found: Histograms, sizes: Ints, first: int, end: int, layers: int
) -> Choices:
    """For the supernodes from `first` up to `end`, and the bundles that start at them."""
    superedges = np.zeros(len(found.keys), np.int64)
    glyphs, multiplicities = np.zeros(end - first, np.int64), np.zeros(end - first, np.int64)
    bits, corrections, bundles, row = 0.0, 0, 0, 0
    for supernode in range(first, end):
        size, inside = sizes[supernode], _usual(prices, found, row, row)
        spokes = inside
        while row < len(found.keys) and found.keys[row] >> 31 == supernode:
            start, target = row, found.keys[row] & (2**31 - 1)
            while row < len(found.keys) and found.keys[row] == found.keys[start]:
                row += 1
            usual = _usual(prices, found, start, row)
            if target == supernode:
                inside = usual
            elif target > len(sizes):
                spokes = usual
            else:
                full, more_bits, more = _send(
                    prices, size * (sizes[target] if target < len(sizes) else 1), usual, False
                )
                superedges[start] = usual.times * full
                bits, corrections, bundles = bits + more_bits, corrections + more, bundles + 1
        glyph, times, more_bits, more = _glyph(prices, in_bits, size, size * (size - 1) * layers // 2, inside, spokes)
        glyphs[supernode - first], multiplicities[supernode - first] = glyph, times
        bits, corrections = bits + more_bits + members_bits(prices, size), corrections + more
    return Choices(superedges, glyphs, multiplicities, bits, corrections, bundles)
