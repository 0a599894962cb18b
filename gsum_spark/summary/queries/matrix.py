"""The adjacency matrix that a summary stands for, in factors no larger than the summary."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gsum_spark.graph.kernels.shard import Rows
from gsum_spark.support.arrays import Floats, Ints


def sparse(rows: Rows, size: int, directed: bool = True) -> csr_array:
    """Repeats add up. An undirected pair is listed once, and is entered both ways."""
    src, dst, weights = rows
    if not directed:
        proper = src != dst
        src, dst, weights = (
            np.append(src, dst[proper]),
            np.append(dst, src[proper]),
            np.append(weights, weights[proper]),
        )
    return csr_array((weights.astype(float), (src.astype(np.int32), dst.astype(np.int32))), (size, size))


def diagonal(values: Floats) -> csr_array:
    places = np.flatnonzero(values)
    return sparse(Rows(places, places, values[places]), len(values))


def without_diagonal(matrix: csr_array) -> csr_array:
    return matrix - diagonal(matrix.diagonal())


def _entries(matrix: csr_array, rows: Ints, columns: Ints) -> Floats:
    return np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.empty(0)


class Matrix(NamedTuple):
    """Off the diagonal, entry (u, v) is out-scale of u * rate of their supernodes * in-scale of v + extra (u, v)."""

    labels: Ints
    scales: Floats  # out and in, by node
    rates: csr_array
    extra: csr_array  # of a lossless summary: its stars and corrections, and on the diagonal its loops

    @classmethod
    def of_graph(cls, links: csr_array) -> "Matrix":
        """Every node is a supernode."""
        nodes = links.shape[0]
        return cls(np.arange(nodes), np.ones((2, nodes)), without_diagonal(links), diagonal(links.diagonal()))

    @property
    def size(self) -> int:
        """The steps of one product."""
        return int(len(self.labels) + self.rates.nnz + self.extra.nnz)

    def transposed(self) -> "Matrix":
        return Matrix(self.labels, self.scales[::-1], self.rates.T, self.extra.T)

    def _membership(self, side: int) -> csr_array:
        nodes = len(self.labels)
        return csr_array((self.scales[side].copy(), self.labels, np.arange(nodes + 1)), (nodes, self.rates.shape[0]))

    def entries(self, src: Ints, dst: Ints) -> Floats:
        rates = _entries(self.rates, self.labels[src], self.labels[dst]) * (src != dst)
        return np.asarray(self.scales[0, src] * rates * self.scales[1, dst] + _entries(self.extra, src, dst))

    def factors(self) -> tuple[csr_array, csr_array, csr_array]:
        """Left, right and rest, of which the matrix is left @ rates @ right + rest."""
        surplus = self.scales[0] * self.rates.diagonal()[self.labels] * self.scales[1]
        return self._membership(0), self._membership(1).T, self.extra - diagonal(surplus)

    def times(self, vectors: Floats) -> Floats:
        left, right, rest = self.factors()
        return np.asarray(left @ (self.rates @ (right @ vectors)) + rest @ vectors)

    def rows(self, nodes: Ints) -> csr_array:
        """Written out: for a lossless summary, whose rows are as sparse as the graph's."""
        left, right, rest = self.factors()
        return left[nodes] @ self.rates @ right + csr_array(rest)[nodes]
