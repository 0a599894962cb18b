"""Counts the expected copies of small shapes (motifs), where pairs are linked independently.

A copy needs its own edges, and may have more. Sparse products point edges to the end of higher degree, so that no work
passes through a hub from both sides (Chiba and Nishizeki 1985). Each count knows its cost before it starts.
"""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise, permutations, product
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gsum_spark.summary.queries.matrix import FactoredMatrix, diagonal, without_diagonal
from gsum_spark.support.arrays import Floats, Ints, sums_by
from gsum_spark.support.errors import InputError

MAX_STEPS = 10**10  # about a minute
_STEPS_AT_ONCE = 10**7


def require_cheap(steps: float, k: int) -> None:
    if steps > MAX_STEPS:
        raise InputError(
            f"This count is too costly here: among {k:,} supernodes it takes about {steps:.0e} steps, and the limit "
            f"is {MAX_STEPS:.0e}. Ask a summary with fewer supernodes."
        )


def _lengths(matrix: csr_array) -> Ints:
    return np.asarray(np.diff(matrix.indptr))


def _steps(left: csr_array, right: csr_array) -> Floats:
    """Return for each row the number of steps that the product of two matrices takes."""
    costs = csr_array((_lengths(right)[left.indices] * 1.0, left.indices, left.indptr), left.shape)
    return np.asarray(costs.sum(axis=1))


def _slices(steps: Floats | Ints, k: int) -> Iterator[slice]:
    """Cut rows into slices whose products fit in memory. Raise InputError if all together take too long."""
    reached = np.cumsum(steps, dtype=float)
    require_cheap(total := reached[-1] if len(steps) else 0, k)
    cuts = np.unique([0, *np.searchsorted(reached, np.arange(_STEPS_AT_ONCE, total, _STEPS_AT_ONCE)), len(steps)])
    return (slice(start, end) for start, end in pairwise(cuts))


def _ranks(links: csr_array) -> Ints:
    return np.argsort(np.argsort(_lengths(links), kind="stable"))


def _rising(matrix: csr_array, row_ranks: Ints, column_ranks: Ints) -> csr_array:
    """Keep the entries whose column ranks above their row."""
    kept = np.repeat(row_ranks, _lengths(matrix)) < column_ranks[matrix.indices]
    starts = np.append(0, np.cumsum(kept))[matrix.indptr]
    return csr_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def corners(spokes: csr_array, rims: csr_array) -> Floats:
    """Return for each row a the sum over b < c of spokes[a, b] spokes[a, c] rims[b, c]. `rims` is symmetric."""
    ranks, sums = _ranks(rims), np.zeros(spokes.shape[0])
    upward = _rising(rims, ranks, ranks)
    for rows in _slices(_steps(spokes, upward), len(ranks)):
        sums[rows] = (spokes[rows] @ upward).multiply(spokes[rows]).sum(axis=1)
    return sums


def four_cycles(links: csr_array, weights: Floats) -> float:
    """Sum over 4-cycles the product of node and link weights, as two paths from the top node to the opposite one."""
    ranks, total = _ranks(links), 0.0
    downward, squares = _rising(links, -ranks, -ranks) @ diagonal(weights), links.power(2)
    for rows in _slices(2 * _steps(downward, links), len(ranks)):
        ways = _rising(downward[rows] @ links, -ranks[rows], -ranks)
        same_twice = _rising(downward[rows].power(2) @ squares, -ranks[rows], -ranks)
        total += weights[rows] @ ((ways.power(2) - same_twice) @ weights) / 2
    return total


def four_cliques(links: csr_array, weights: Floats) -> float:
    """Sum over 4-cliques the product of node and link weights, as links among a link's common higher neighbours."""
    ranks, total = _ranks(links), 0.0
    upward = _rising(links, ranks, ranks)
    lengths, weighted = _lengths(upward), upward @ diagonal(weights)
    low, high = np.repeat(np.arange(len(ranks)), lengths), upward.indices
    runs = list(_slices(lengths[low] + lengths[high], len(ranks)))

    def common(run: slice) -> csr_array:
        return csr_array(upward[low[run]].multiply(weighted[high[run]]))

    steps = 0.0
    for run in runs:
        steps += _steps(common(run), upward).sum()
    require_cheap(steps, len(ranks))
    for run in runs:
        both, bases = common(run), upward.data[run] * weights[low[run]] * weights[high[run]]
        for rows in _slices(_steps(both, upward), len(ranks)):
            total += bases[rows] @ (both[rows] @ upward).multiply(both[rows]).sum(axis=1)
    return total


ShapeEdges = tuple[tuple[int, int], ...]

SHAPES: dict[str, ShapeEdges] = {
    "wedges": ((0, 1), (0, 2)),
    "triangles": ((0, 1), (0, 2), (1, 2)),
    "stars": ((0, 1), (0, 2), (0, 3)),
    "paths": ((0, 1), (1, 2), (2, 3)),
    "4-cycles": ((0, 1), (1, 2), (2, 3), (0, 3)),
    "4-cliques": ((0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)),
}


def _coincidences(corners: int) -> Iterator[tuple[tuple[int, ...], int]]:
    """Yield each set partition of the corners, as each corner's group, with its Möbius coefficient."""
    for groups in product(range(corners), repeat=corners):
        if list(dict.fromkeys(groups)) == list(range(max(groups) + 1)):
            sizes = Counter(groups).values()
            yield groups, math.prod((-1) ** (size - 1) * math.factorial(size - 1) for size in sizes)


def _orientations(edges: ShapeEdges) -> Iterator[ShapeEdges]:
    return product(*((edge, edge[::-1]) for edge in edges))


def _renamings(edges: ShapeEdges) -> list[ShapeEdges]:
    corners = max(map(max, edges)) + 1
    return [tuple(sorted((new[one], new[other]) for one, other in edges)) for new in permutations(range(corners))]


def _contracted(factors: list[tuple[Floats, list[int]]], kept: list[int]) -> Floats:
    """Multiply arrays whose axes are corners, and sum over all corners but the `kept` ones."""
    operands: list[Any] = [part for factor in factors for part in factor]
    return np.asarray(np.einsum(*operands, kept, optimize=True))


class DirectedShapeCounter:
    """Counts expected shapes under the directed degree-corrected model, where a pair's two directions add up.

    Each way to orient a shape's edges is counted apart. A sum over distinct nodes is a signed sum over the ways in
    which corners may coincide (Möbius inversion), and each of those is a product of dense matrices between blocks.
    """

    def __init__(self, matrix: FactoredMatrix) -> None:
        self._labels, self._scales, self._rates = matrix.labels, matrix.scales, matrix.rates.toarray()

    def _scale(self, edges: ShapeEdges, corner: int) -> Floats:
        """Return for each node the product of its scales for that corner's edges."""
        leaving, entering = (sum(edge[side] == corner for edge in edges) for side in (0, 1))
        return np.asarray(self._scales[0] ** leaving * self._scales[1] ** entering)

    def _placed(self, edges: ShapeEdges) -> Floats:
        """Return for each node at corner 0 the sum over any nodes at the other corners, taken one by one."""
        factors = [(self._rates, list(edge)) for edge in edges]
        for corner in range(max(map(max, edges)), 0, -1):
            taken = [factor for factor in factors if corner in factor[1]]
            left = sorted({other for _, own in taken for other in own} - {corner})
            masses = sums_by(self._labels, self._scale(edges, corner))
            summed = _contracted([(masses, [corner]), *taken], left)
            factors = [*(factor for factor in factors if corner not in factor[1]), (summed, left)]
        return np.asarray(_contracted(factors, [0])[self._labels] * self._scale(edges, 0))

    def _over_distinct_nodes(self, edges: ShapeEdges) -> Floats:
        total = np.zeros(len(self._labels))
        for groups, weight in _coincidences(max(map(max, edges)) + 1):
            total += weight * self._placed(tuple((groups[one], groups[other]) for one, other in edges))
        return total

    def triangles_at(self, nodes: Ints) -> Floats:
        orientations = _orientations(SHAPES["triangles"])
        return np.asarray(sum(self._over_distinct_nodes(edges)[nodes] for edges in orientations) / 2)

    def count(self, shape: str) -> float:
        k, edges = len(self._rates), SHAPES[shape]
        if shape == "4-cliques":  # which also bounds the k^3 numbers that are held
            require_cheap(float(k) ** 4, k)
        kinds = Counter(min(_renamings(oriented)) for oriented in _orientations(edges))
        symmetries = sum(set(map(frozenset, renamed)) == set(map(frozenset, edges)) for renamed in _renamings(edges))
        return float(sum(times * self._over_distinct_nodes(kind).sum() for kind, times in kinds.items()) / symmetries)


def _symmetric_sums(powers: list[Floats]) -> list[Floats]:
    """Turn sums of first, second, ... powers into sums of products of 0, 1, 2, ... distinct terms (Newton)."""
    sums = [np.ones(len(powers[0]))]
    for size in range(1, len(powers) + 1):
        terms = [(-1) ** step * sums[size - 1 - step] * powers[step] for step in range(size)]
        sums.append(np.sum(terms, axis=0) / size)
    return sums


class ShapeCounter:
    """Counts shapes in a symmetric matrix. Sums over distinct nodes are split by which of them share a supernode."""

    def __init__(self, labels: Ints, scales: Floats, rates: csr_array) -> None:
        self._labels, self._scales, self._rates = labels, scales, rates
        self._inner, self._between = rates.diagonal(), without_diagonal(rates)

    def _times(self, power: int, vector: Floats) -> Floats:
        """Multiply the matrix, with each entry raised to `power`, by a vector."""
        nothing, scales = csr_array((len(vector), len(vector))), np.array([self._scales**power] * 2)
        return FactoredMatrix(self._labels, scales, self._rates.power(power), nothing).times(vector)

    def _row_sums(self, most: int) -> list[Floats]:
        return [self._times(power + 1, np.ones(len(self._labels))) for power in range(most)]

    def _picks(self, degree: int) -> list[Floats]:
        """Count each supernode's ways to pick 0 to 4 members for corners of that degree, weighted by their scales."""
        powers = [sums_by(self._labels, self._scales ** (degree * power)) for power in range(1, 5)]
        sizes = np.bincount(self._labels)
        return [ways * (sizes >= count) for count, ways in enumerate(_symmetric_sums(powers))]

    @cached_property
    def _corners(self) -> Floats:
        return corners(self._between @ diagonal(self._picks(2)[1]), self._between)

    def triangles_at(self, nodes: Ints) -> Floats:
        groups, places = np.unique(self._labels[nodes], return_inverse=True)
        _, one, two, _, _ = self._picks(2)
        rows, own, inner = self._between[groups], self._scales[nodes] ** 2, self._inner[groups][places]
        apart = corners(rows @ diagonal(one), self._between) + rows.power(2) @ (self._inner * two)
        mates = one[groups][places] - own
        with_mates = inner * mates * (rows.power(2) @ one)[places] + inner**3 * (two[groups][places] - own * mates)
        return np.asarray(own * (apart[places] + with_mates))

    def count(self, shape: str) -> float:
        if shape in ("wedges", "stars"):
            return float(_symmetric_sums(self._row_sums(2 if shape == "wedges" else 3))[-1].sum())
        counts = {"triangles": self._triangles, "paths": self._paths, "4-cycles": self._cycles}
        return float(counts.get(shape, self._cliques)())

    def _triangles(self) -> float:
        _, one, two, three, _ = self._picks(2)
        pairs = (self._inner * two) @ (self._between.power(2) @ one)
        return float(one @ self._corners / 3 + pairs + self._inner**3 @ three)

    def _paths(self) -> float:
        degrees, squares, cubes = self._row_sums(3)
        walks = degrees @ self._times(1, degrees) - 2 * degrees @ squares + cubes.sum()
        return float(walks / 2 - 3 * self._triangles())

    def _cycles(self) -> float:
        _, one, two, three, four = self._picks(2)
        inner, squares, fourths = self._inner, self._between.power(2), self._between.power(4)
        reach, linked = squares @ one, inner * two
        one_pair = two @ (reach**2 - fourths @ one**2) / 2 + 2 * linked @ self._corners
        two_pairs = two @ (fourths @ two) / 2 + linked @ (squares @ linked)
        more = 3 * (inner**2 * three) @ reach + 3 * inner**4 @ four
        return float(four_cycles(self._between, one) + one_pair + two_pairs + more)

    def _cliques(self) -> float:
        _, one, two, three, four = self._picks(3)
        inner, between = self._inner, self._between
        apart, linked = four_cliques(between, one), inner * two
        groups = np.flatnonzero(linked)
        one_pair = linked[groups] @ corners(between[groups].power(2) @ diagonal(one), between)
        more = (inner**3 * three) @ (between.power(3) @ one) + inner**6 @ four
        return float(apart + one_pair + linked @ (between.power(4) @ linked) / 2 + more)


def shape_name(shape: str) -> str:
    """Return the name in SHAPES that the user means, in the singular or the plural."""
    if (name := f"{str(shape).lower().removesuffix('s')}s") not in SHAPES:
        raise InputError(f"The shape must be one of {', '.join(SHAPES)}, not {shape!r}.")
    return name
