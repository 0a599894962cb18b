"""Sketch rows so that the sketches' distances estimate the rows' (Indyk 2006), and find the nearest centres."""

import math
from functools import cache

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.support.arrays import Floats, Ints, Singles
from gsum_spark.support.compiled import inner, kernel
from gsum_spark.support.hashing import mix

WIDTH = 32  # at least log2 of the nodes, for any graph
_QUANTILES = 4096
_CHUNK = 256  # centres whose coordinates fit the fastest cache together


@cache
def stable_quantiles(l1: bool) -> Singles:
    """Return quantiles of a stable distribution: Cauchy's for l1. For l2, random signs do as well as Gauss's."""
    places = (np.arange(_QUANTILES) + 0.5) / _QUANTILES - 0.5
    return (np.tan(np.pi * places) if l1 else np.sign(places)).astype(np.float32)


@kernel
def sketch(shard: Shard, quantiles: Singles, seed: int) -> Singles:
    """Return each node's sketch: its adjacency lists side by side, times a random matrix of `quantiles`."""
    sketches = np.zeros((row_count(shard), WIDTH), np.float32)
    for row in range(len(sketches)):
        for layer in range(shard.layers):
            start, end = span(shard, row, layer, layer + 1)
            for entry in range(start, end):
                salt, weight = mix(seed + layer, shard.neighbours[entry]), weight_at(shard, entry)
                for first in range(0, WIDTH, 4):
                    bits = mix(salt, first)
                    for step in range(4):
                        sketches[row, first + step] += weight * quantiles[bits >> 12 * step & (_QUANTILES - 1)]
    return sketches


@inner
def _compare(point: Singles, centres: Singles, l1: bool, squares: Singles, products: Floats) -> None:
    """Write to `products` the point's squared distance to each centre, or for l1 the product of the differences.

    Centres are in columns, so that the loops run over many at once in a fixed order of operations.
    """
    for centre in range(len(squares)):
        squares[centre], products[centre] = 0, 1
    for axis in range(WIDTH):
        if l1:
            for centre in range(len(squares)):
                products[centre] *= abs(point[axis] - centres[axis, centre])
        else:
            for centre in range(len(squares)):
                squares[centre] += (point[axis] - centres[axis, centre]) * (point[axis] - centres[axis, centre])
    if not l1:
        for centre in range(len(squares)):
            products[centre] = squares[centre]


@kernel
def nearest(points: Singles, centres: Singles, l1: bool) -> tuple[Ints, Floats]:
    """Return each point's nearest centre and its cost, which is the l1 distance or the squared l2 distance."""
    found, costs = np.zeros(len(points), np.int32), np.full(len(points), np.inf)
    for first in range(0, len(centres), _CHUNK):
        count = min(_CHUNK, len(centres) - first)
        chunk, squares, compared = np.empty((WIDTH, count), np.float32), np.empty(count, np.float32), np.empty(count)
        for centre in range(count):
            for axis in range(WIDTH):
                chunk[axis, centre] = centres[first + centre, axis]
        for point in range(len(points)):
            _compare(points[point], chunk, l1, squares, compared)
            least = costs[point]
            for centre in range(count):
                if compared[centre] < least:
                    found[point], least = first + centre, compared[centre]
            costs[point] = least
    if l1:  # the geometric mean of the 32 differences estimates the l1 distance (Li, Hastie and Church 2007)
        for point in range(len(points)):
            costs[point] = math.sqrt(math.sqrt(math.sqrt(math.sqrt(math.sqrt(costs[point])))))
    return found, costs
