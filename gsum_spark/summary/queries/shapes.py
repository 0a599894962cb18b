"""Expected copies of small shapes, where pairs are linked independently and the matrix is symmetric.

A copy needs its own edges, and may have more. Sums over distinct nodes are split by which share a supernode.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gsum_spark.summary.queries.matrix import Matrix, diagonal, without_diagonal
from gsum_spark.summary.queries.motifs import corners, four_cliques, four_cycles
from gsum_spark.support.arrays import Floats, Ints, sums_by
from gsum_spark.support.errors import InputError


def _symmetric_sums(powers: list[Floats]) -> list[Floats]:
    """From the sums of first, second, ... powers, those of products of 0, 1, 2, ... distinct terms (Newton)."""
    sums = [np.ones(len(powers[0]))]
    for size in range(1, len(powers) + 1):
        sums.append(
            np.sum([(-1) ** step * sums[size - 1 - step] * powers[step] for step in range(size)], axis=0) / size
        )
    return sums


class Shapes:
    def __init__(self, labels: Ints, scales: Floats, rates: csr_array) -> None:
        self._labels, self._scales, self._rates = labels, scales, rates
        self._inner, self._between = rates.diagonal(), without_diagonal(rates)

    def _times(self, power: int, vector: Floats) -> Floats:
        """The matrix with each entry raised to a power, times a vector."""
        nothing, scales = csr_array((len(vector), len(vector))), np.array([self._scales**power] * 2)
        return Matrix(self._labels, scales, self._rates.power(power), nothing).times(vector)

    def _row_sums(self, most: int) -> list[Floats]:
        return [self._times(power + 1, np.ones(len(self._labels))) for power in range(most)]

    def _picks(self, degree: int) -> list[Floats]:
        """By supernode, the ways to pick 0 to 4 members for corners of that degree, weighted by their scales."""
        powers = [sums_by(self._labels, self._scales ** (degree * power)) for power in range(1, 5)]
        sizes = np.bincount(self._labels)
        return [ways * (sizes >= count) for count, ways in enumerate(_symmetric_sums(powers))]

    @cached_property
    def _corners(self) -> Floats:
        return corners(self._between @ diagonal(self._picks(2)[1]), self._between)

    def triangles_at(self, nodes: Ints) -> Floats:
        homes, places = np.unique(self._labels[nodes], return_inverse=True)
        _, one, two, _, _ = self._picks(2)
        rows, own, inner = self._between[homes], self._scales[nodes] ** 2, self._inner[homes][places]
        apart = corners(rows @ diagonal(one), self._between) + rows.power(2) @ (self._inner * two)
        mates = one[homes][places] - own
        with_mates = inner * mates * (rows.power(2) @ one)[places] + inner**3 * (two[homes][places] - own * mates)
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
        return float(
            (degrees @ self._times(1, degrees) - 2 * degrees @ squares + cubes.sum()) / 2 - 3 * self._triangles()
        )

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
        homes = np.flatnonzero(linked)
        one_pair = linked[homes] @ corners(between[homes].power(2) @ diagonal(one), between)
        more = (inner**3 * three) @ (between.power(3) @ one) + inner**6 @ four
        return float(apart + one_pair + linked @ (between.power(4) @ linked) / 2 + more)


SHAPES = ("wedges", "triangles", "stars", "paths", "4-cycles", "4-cliques")


def shape_name(shape: str) -> str:
    """Return the name in SHAPES that the user means, in the singular or the plural."""
    if (name := f"{str(shape).lower().removesuffix('s')}s") not in SHAPES:
        raise InputError(f"The shape must be one of {', '.join(SHAPES)}, not {shape!r}.")
    return name
