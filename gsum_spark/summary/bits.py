"""Sizes in bits, by the plain codes of the k-summary and SSumM papers."""

import math

GLYPH_BITS = 2  # which glyph a supernode of a lossless summary has


def graph_bits(nodes: int, edges: int) -> float:
    """Return the bits of an edge list that names both ends of every edge."""
    return 2 * edges * math.log2(nodes)


def partition_bits(nodes: int, k: int) -> float:
    return nodes * math.log2(k)


def superedge_bits(k: int, most_edges: int) -> float:
    """Return the bits of one superedge: its two ends, and an edge count of at most `most_edges`."""
    return 2 * math.log2(k) + math.log2(max(most_edges, 1))
