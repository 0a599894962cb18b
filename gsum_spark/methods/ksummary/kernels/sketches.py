"""Sketches of rows, whose distances estimate those of the rows (Indyk 2006), and the nearest centres."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, kernel
from gsum_spark.support.hashing import mix

Sketches = NDArray[np.float32]

WIDTH = 32  # at least log2 of the nodes, for any graph
_QUANTILES = 4096
_CHUNK = 256  # centres whose coordinates fit the fastest cache together


@cache
def stable_quantiles(l1: bool) -> Sketches:
    """Of the law whose sums keep a norm: Cauchy's for l1. For l2, random signs do as well as Gauss's."""
    places = (np.arange(_QUANTILES) + 0.5) / _QUANTILES - 0.5
    return (np.tan(np.pi * places) if l1 else np.sign(places)).astype(np.float32)


@kernel
def sketch(shard: Shard, quantiles: Sketches, seed: int) -> Sketches:
    """Each node's lists side by side, times a random matrix."""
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
def _compare(point: Sketches, centres: Sketches, l1: bool, squares: Sketches, products: Floats) -> None:
    """With centres in columns, so that the loops run over many of them at once in a fixed order of operations.

    The geometric mean of the differences estimates the l1 distance (Li, Hastie and Church 2007).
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


@inner
def _cost(compared: float, l1: bool) -> float:
    return math.sqrt(math.sqrt(math.sqrt(math.sqrt(math.sqrt(compared))))) if l1 else compared


@kernel
def nearest(points: Sketches, centres: Sketches, l1: bool) -> tuple[Ints, Floats]:
    """For each point, the nearest centre and its cost: the l1 distance, or the squared l2 distance."""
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
    for point in range(len(points)):
        costs[point] = _cost(costs[point], l1)
    return found, costs
