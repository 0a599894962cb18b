"""Expected copies of small shapes under the directed degree-corrected model, where a pair's two directions add up.

Each way to orient a shape's edges is counted apart. A sum over distinct nodes is a signed sum over the ways in which
corners may coincide (Möbius inversion), and each of those is a product of dense matrices between blocks.
"""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import permutations, product
from typing import Any

import numpy as np

from gsum_spark.summary.queries.matrix import Matrix
from gsum_spark.summary.queries.motifs import require_cheap
from gsum_spark.support.arrays import Floats, Ints, sums_by

Edges = tuple[tuple[int, int], ...]

_EDGES: dict[str, Edges] = {
    "wedges": ((0, 1), (0, 2)),
    "triangles": ((0, 1), (0, 2), (1, 2)),
    "stars": ((0, 1), (0, 2), (0, 3)),
    "paths": ((0, 1), (1, 2), (2, 3)),
    "4-cycles": ((0, 1), (1, 2), (2, 3), (0, 3)),
    "4-cliques": ((0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)),
}


def _coincidences(corners: int) -> Iterator[tuple[tuple[int, ...], int]]:
    """Each partition of the corners, as their groups, with its weight."""
    for groups in product(range(corners), repeat=corners):
        if list(dict.fromkeys(groups)) == list(range(max(groups) + 1)):
            sizes = Counter(groups).values()
            yield groups, math.prod((-1) ** (size - 1) * math.factorial(size - 1) for size in sizes)


def _orientations(edges: Edges) -> Iterator[Edges]:
    return product(*((edge, edge[::-1]) for edge in edges))


def _renamings(edges: Edges) -> list[Edges]:
    corners = max(map(max, edges)) + 1
    return [tuple(sorted((new[one], new[other]) for one, other in edges)) for new in permutations(range(corners))]


def _contracted(factors: list[tuple[Floats, list[int]]], kept: list[int]) -> Floats:
    """The product of arrays whose axes are corners, summed over all corners but the kept ones."""
    operands: list[Any] = [part for factor in factors for part in factor]
    return np.asarray(np.einsum(*operands, kept, optimize=True))


class OrientedShapes:
    def __init__(self, matrix: Matrix) -> None:
        self._labels, self._scales, self._rates = matrix.labels, matrix.scales, matrix.rates.toarray()

    def _scale(self, edges: Edges, corner: int) -> Floats:
        """By node, its scales for that corner's edges."""
        leaving, entering = (sum(edge[side] == corner for edge in edges) for side in (0, 1))
        return np.asarray(self._scales[0] ** leaving * self._scales[1] ** entering)

    def _placed(self, edges: Edges) -> Floats:
        """By the node at corner 0, the sum over any nodes at the others, which are summed out one by one."""
        factors = [(self._rates, list(edge)) for edge in edges]
        for corner in range(max(map(max, edges)), 0, -1):
            taken = [factor for factor in factors if corner in factor[1]]
            left = sorted({other for _, own in taken for other in own} - {corner})
            masses = sums_by(self._labels, self._scale(edges, corner))
            summed = _contracted([(masses, [corner]), *taken], left)
            factors = [*(factor for factor in factors if corner not in factor[1]), (summed, left)]
        return np.asarray(_contracted(factors, [0])[self._labels] * self._scale(edges, 0))

    def _distinct(self, edges: Edges) -> Floats:
        total = np.zeros(len(self._labels))
        for groups, weight in _coincidences(max(map(max, edges)) + 1):
            total += weight * self._placed(tuple((groups[one], groups[other]) for one, other in edges))
        return total

    def triangles_at(self, nodes: Ints) -> Floats:
        return np.asarray(sum(self._distinct(edges)[nodes] for edges in _orientations(_EDGES["triangles"])) / 2)

    def count(self, shape: str) -> float:
        k, edges = len(self._rates), _EDGES[shape]
        if shape == "4-cliques":  # which also bounds the k^3 numbers that are held
            require_cheap(float(k) ** 4, k)
        kinds = Counter(min(_renamings(oriented)) for oriented in _orientations(edges))
        symmetries = sum(set(map(frozenset, renamed)) == set(map(frozenset, edges)) for renamed in _renamings(edges))
        return float(sum(times * self._distinct(kind).sum() for kind, times in kinds.items()) / symmetries)
