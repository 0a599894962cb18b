"""Answers about numbered nodes. What one question loads stays for the next."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gsum_spark.summary.contents import Contents
from gsum_spark.summary.queries.loading import Loader, require_room
from gsum_spark.summary.queries.matrix import Matrix, without_diagonal
from gsum_spark.summary.queries.maxcut import large_cut
from gsum_spark.summary.queries.oriented import OrientedShapes
from gsum_spark.summary.queries.shapes import Shapes
from gsum_spark.support.arrays import Flags, Floats, Ints


def graph_shapes(links: csr_array, directed: bool, weighted: bool) -> Shapes:
    """Of a graph itself, without loops. Unless it is weighted, a pair is linked or not."""
    links, nodes = without_diagonal(links + links.T if directed else links), links.shape[0]
    return Shapes(np.arange(nodes), np.ones(nodes), links if weighted else links.sign())


class Answers:
    def __init__(self, contents: Contents, weighted: bool) -> None:
        """Unless `weighted`, a pair counts once, whatever its weight or multiplicity."""
        self.contents, self._weighted = contents, weighted and contents.manifest["weighted"]
        self._simplified = contents.lossless and not weighted
        self.loader, self.nodes = Loader(contents, self._weighted), len(contents.members.labels)
        self._counts: dict[str, float] = {}
        self._summed: tuple[Matrix | None, Floats] = None, np.empty(0)  # the last matrix, and its degrees by side

    def _restored(self) -> csr_array:
        require_room(self.contents.manifest["links"], "restored edges")
        return self.loader.whole.rows(np.arange(self.nodes))

    @cached_property
    def whole(self) -> Matrix:
        return Matrix.of_graph(self._restored().sign()) if self._simplified else self.loader.whole

    def _around(self, nodes: Ints) -> Matrix:
        return self.whole if self._simplified else self.loader.around(nodes)

    def adjacency(self, src: Ints, dst: Ints) -> Floats:
        return self._around(src).entries(src, dst)

    def degrees(self, nodes: Ints, direction: str = "all") -> Floats:
        if (matrix := self._around(nodes)) is not self._summed[0]:
            ones = np.ones(self.nodes)
            if self.contents.directed:
                self._summed = matrix, np.array([matrix.times(ones), matrix.transposed().times(ones)])
            else:  # a loop has two ends
                self._summed = matrix, (matrix.times(ones) + matrix.extra.diagonal())[None]
        return np.asarray(self._summed[1][:, nodes][self._sides(direction)].sum(axis=0))

    def _sides(self, direction: str) -> list[int]:
        return {"out": [0], "in": [1], "all": [0, 1]}[direction] if self.contents.directed else [0]

    @cached_property
    def all_degrees(self) -> float:
        return float(self.degrees(np.arange(self.nodes)).sum()) if self._simplified else 2 * self.loader.total()

    def centrality(self, nodes: Ints) -> Floats:
        return self.degrees(nodes) / (self.all_degrees or 1)

    def neighbours(self, node: Ints, direction: str) -> Ints:
        matrix = self.loader.around(node)
        sides = (matrix.transposed() if side else matrix for side in self._sides(direction))
        return np.unique(np.concatenate([side.rows(node).indices for side in sides]))

    def between(self, src: Ints, dst: Ints) -> float:
        """The sum of the matrix over those rows and columns."""
        chosen = np.zeros(self.nodes)
        chosen[dst] = 1
        return float(self._around(src).times(chosen)[np.unique(src)].sum())

    @cached_property
    def _shapes(self) -> Shapes | OrientedShapes:
        """Shapes take no heed of direction."""
        contents = self.contents
        if contents.lossless:
            return graph_shapes(self._restored(), contents.directed, self._weighted)
        labels, scales, rates, _ = self.whole
        if contents.directed and contents.degree_corrected:
            return OrientedShapes(self.whole)
        if contents.directed:
            rates = rates + rates.T - (0 if self._weighted else rates.multiply(rates.T))
        return Shapes(labels, scales[0], rates)

    def triangles_at(self, nodes: Ints) -> Floats:
        return self._shapes.triangles_at(nodes)

    def count(self, shape: str) -> float:
        if shape not in self._counts:
            self._counts[shape] = self._shapes.count(shape)
        return self._counts[shape]

    def cut(self, seed: int) -> tuple[float, Flags]:
        """The weight across, both ways, and each node's side."""
        sides = large_cut(self.whole, seed)
        one, other = np.flatnonzero(sides), np.flatnonzero(~sides)
        return self.between(one, other) + (self.between(other, one) if self.contents.directed else 0), sides
