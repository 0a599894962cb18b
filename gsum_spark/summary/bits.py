"""Sizes in bits, by the plain codes of the k-summary and SSumM papers."""

import math

GLYPH_BITS = 2  # which glyph a supernode of a lossless summary has


def graph_bits(nodes: int, edges: int) -> float:
    """Both ends of every edge."""
    return 2 * edges * math.log2(nodes)


def partition_bits(nodes: int, k: int) -> float:
    return nodes * math.log2(k)


def superedge_bits(k: int, most_edges: int) -> float:
    """Of one superedge: its ends, and its edges, of which none has more than `most_edges`."""
    return 2 * math.log2(k) + math.log2(max(most_edges, 1))
