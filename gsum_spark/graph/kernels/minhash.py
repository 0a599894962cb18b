"""Minhash bands over a node's targets and sources, and the exact similarity that they estimate."""

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, kernel, unsigned
from gsum_spark.support.hashing import derive, mix


def band_threshold(bands: int, rows: int) -> float:
    """Return the similarity above which two nodes are likely to share one of `bands` bands of `rows` hashes."""
    return float((1 / bands) ** (1 / rows))


@inner
def _minhash(shard: Shard, row: int, seed: int) -> int:
    least = 2**63 - 1
    for layer in range(shard.layers):
        start, end = span(shard, row, layer, layer + 1)
        for entry in range(start, end):
            least = min(least, mix(seed + layer, shard.neighbours[entry]))
    return least


@kernel
def band(shard: Shard, rows: Ints, hashes: int, seed: int) -> Ints:
    """Return each row's bucket in one band. Rows of Jaccard similarity J share it with probability J ** hashes."""
    buckets = np.zeros(len(rows), np.int64)
    for place in range(len(rows)):
        for turn in range(hashes):
            buckets[place] = mix(buckets[place], _minhash(shard, rows[place], mix(seed, turn)))
    return buckets


@kernel
def least_near(shard: Shard, values: Ints) -> Ints:
    """Return for each row the least of its neighbours' values, or its own if it has no neighbours."""
    least = values[shard.first : shard.first + row_count(shard)].copy()
    for row in range(len(least)):
        start, end = span(shard, row, 0, shard.layers)
        if start < end:
            least[row] = values[shard.neighbours[start]]
        for entry in range(start, end):
            least[row] = min(least[row], values[unsigned(shard.neighbours[entry])])
    return least


def two_minhashes(shard: Shard, seed: int) -> Ints:
    """Return two minhashes of each row in one integer, which sorts rows by the first and then by the second."""
    first, second = (band(shard, np.arange(shard.rows), 1, derive(seed, turn)) for turn in range(2))
    return first << 32 | second & (2**32 - 1)


@inner
def _shared(ours: Ints, start: int, end: int, theirs: Ints, their_start: int, their_end: int) -> int:
    shared = 0
    while start < end and their_start < their_end:
        one, other = ours[start], theirs[their_start]
        shared, start, their_start = shared + (one == other), start + (one <= other), their_start + (other <= one)
    return shared


@kernel
def jaccards(ours: Shard, our_rows: Ints, theirs: Shard, their_rows: Ints, least: float) -> Floats:
    """Return the Jaccard similarity of each pair of rows, or 0 where their lengths show that it is below `least`."""
    similarities = np.zeros(len(our_rows))
    for pair in range(len(our_rows)):
        start, end = span(ours, our_rows[pair], 0, ours.layers)
        their_start, their_end = span(theirs, their_rows[pair], 0, ours.layers)
        shorter, longer = min(end - start, their_end - their_start), max(end - start, their_end - their_start)
        if shorter == 0 or shorter / longer < least:
            continue
        shared = 0
        for layer in range(ours.layers):
            start, end = span(ours, our_rows[pair], layer, layer + 1)
            their_start, their_end = span(theirs, their_rows[pair], layer, layer + 1)
            shared += _shared(ours.neighbours, start, end, theirs.neighbours, their_start, their_end)
        similarities[pair] = shared / (shorter + longer - shared)
    return similarities
