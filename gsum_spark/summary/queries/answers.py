"""Loads a summary's matrix, whole or around some nodes, and answers queries by node numbers from it."""

import math
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from gsum_spark.graph.ids import plain_ids
from gsum_spark.graph.kernels.shard import EdgeArrays
from gsum_spark.summary.contents import SummaryContents, correction_columns, superedge_rows
from gsum_spark.summary.exact import read_supernodes
from gsum_spark.summary.expected import Scaling
from gsum_spark.summary.kernels.expansion import CLIQUE, IN_STAR, OUT_STAR
from gsum_spark.summary.queries.matrix import FactoredMatrix, diagonal, large_cut, sparse, without_diagonal
from gsum_spark.summary.queries.probability import LinkModel
from gsum_spark.summary.queries.shapes import ShapeCounter, Term, either_way
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.errors import InputError

MAX_HELD = 50_000_000  # superedges, corrections or restored links: 5 GB at the peak of building a matrix
SMALL = 2_000_000  # up to so many rows, reading all once is as quick as selecting some


def require_room(count: int, what: str) -> None:
    if count > MAX_HELD:
        raise InputError(
            f"This question needs {count:,} {what} in one process, and the limit is {MAX_HELD:,}. "
            "Ask about single nodes, or ask a summary with fewer supernodes."
        )


class MatrixLoader:
    """Builds a summary's matrix from its tables: the whole of it, or only the rows and columns of some nodes."""

    def __init__(self, contents: SummaryContents, weighted: bool) -> None:
        self._contents, self._weighted = contents, weighted
        self._pairs = sum(len(contents.tables.get(name, ())) for name in ("superedges", "corrections"))

    @cached_property
    def ids(self) -> pa.Array:
        """The id of each node, by node number."""
        ids = pa.concat_arrays(self._contents.scan("nodes", "id").map(lambda rows: plain_ids(rows["id"])).gather())
        return ids.take(np.argsort(self._contents.members.numbering.find(ids)))

    def ids_of(self, nodes: Ints) -> pa.Array:
        return self.ids.take(nodes)

    @cached_property
    def whole(self) -> FactoredMatrix:
        require_room(self._pairs, "superedges and corrections" if self._contents.lossless else "superedges")
        return self._matrix(None)

    def around(self, nodes: Ints) -> FactoredMatrix:
        """Return a matrix that is correct at least in the rows and columns of these nodes."""
        whole = self._pairs <= SMALL or "whole" in vars(self) or len(nodes) == len(self._contents.members.labels)
        return self.whole if whole else self._matrix(np.unique(nodes))

    def total(self) -> float:
        """Return the weight of all edges, from one pass that keeps none of them."""
        contents, labels = self._contents, self._contents.members.labels
        sizes = np.bincount(labels) * 1.0 if contents.lossless else np.ones(contents.k)
        sums = contents.superedges(self._weighted).sweep(
            lambda pairs, sizes: float((pairs.weights * sizes[pairs.src] * sizes[pairs.dst]).sum()), sizes
        )
        if contents.lossless:
            (cliques, stars_and_loops), share = self._glyphs, 1 if contents.directed else 0.5
            sums.append(share * (cliques.diagonal() @ (sizes * (sizes - 1)) + stars_and_loops.sum()))
            sums.append((1 - share) * stars_and_loops.diagonal().sum())
            corrections = contents.scan("corrections", "delta")
            sums += corrections.map(lambda rows: rows["delta"].to_numpy().sum(dtype=float)).gather()
        return math.fsum(sums)

    @cached_property
    def _scaling(self) -> Scaling:
        return self._contents.scaling(self._weighted)

    def _read(self, table: str, column: str, ends: pa.Array | None) -> pa.Table:
        wanted = None if ends is None else pc.field("src").isin(ends) | pc.field("dst").isin(ends)
        return self._contents.tables[table].select(self._contents.engine, ["src", "dst", column], wanted)

    def _matrix(self, nodes: Ints | None) -> FactoredMatrix:
        contents, column = self._contents, self._contents.amount_column(self._weighted)
        labels, k, directed = contents.members.labels, contents.k, contents.directed
        listed = self._read("superedges", column, None if nodes is None else pa.array(np.unique(labels[nodes])))
        pairs, count = superedge_rows(k, column, contents.source, listed), len(labels)
        if not contents.lossless:
            rates = sparse(pairs._replace(weights=self._scaling.rates(*pairs)), k, directed)
            return FactoredMatrix(labels, self._scaling.scales, rates, csr_array((count, count)))
        cliques, stars_and_loops = self._glyphs
        extra = stars_and_loops + sparse(self._corrections(nodes), count, directed)
        return FactoredMatrix(labels, np.broadcast_to(1.0, (2, count)), sparse(pairs, k, directed) + cliques, extra)

    def _corrections(self, nodes: Ints | None) -> EdgeArrays:
        listed = self._read("corrections", "delta", None if nodes is None else self.ids.take(nodes))
        src, dst, deltas = correction_columns(listed, self._contents.members.numbering, self._contents.source)
        return EdgeArrays(src, dst, deltas.astype(float))

    @cached_property
    def _glyphs(self) -> tuple[csr_array, csr_array]:
        """Two matrices: the cliques by supernode, and the stars and loops by node."""
        contents, (numbering, labels) = self._contents, self._contents.members
        listed = contents.scan("supernodes", "id", "glyph", "hub", "multiplicity", "loops")
        with listed.engine.share(numbering) as shared:
            found = read_supernodes(listed, labels, shared, contents.manifest, contents.source)
        nodes, glyphs, hubs = np.arange(len(labels)), found.glyphs[labels], found.hubs[labels]
        spokes, inward = ((glyphs == IN_STAR) | (glyphs == OUT_STAR)) & (nodes != hubs), glyphs == IN_STAR
        src, dst = np.where(inward, nodes, hubs)[spokes], np.where(inward, hubs, nodes)[spokes]
        stars = sparse(EdgeArrays(src, dst, found.multiplicities[labels][spokes] * 1.0), len(labels), contents.directed)
        cliques = diagonal(np.where(found.glyphs == CLIQUE, found.multiplicities, 0.0))
        return cliques, stars + diagonal(found.loops[labels].astype(float))


def graph_shapes(links: csr_array, directed: bool, weighted: bool) -> ShapeCounter:
    """Return the shape counter of a graph itself, without loops. Unless `weighted`, each linked pair counts as 1."""
    links, nodes = without_diagonal(links + links.T if directed else links), links.shape[0]
    return ShapeCounter(np.arange(nodes), [Term(np.ones(nodes), links if weighted else links.sign())])


class QueryRunner:
    """Answers queries, and keeps what it loads. Unless `weighted`, a pair counts once, whatever its multiplicity."""

    def __init__(self, contents: SummaryContents, weighted: bool) -> None:
        self.contents, self._weighted = contents, weighted and contents.manifest["weighted"]
        self._simplified = contents.lossless and not weighted
        self.loader, self.nodes = MatrixLoader(contents, self._weighted), int(contents.manifest["nodes"])
        self._counts: dict[str, float] = {}
        self._summed: tuple[FactoredMatrix | None, Floats] = (
            None,
            np.empty(0),
        )  # the last matrix, and its degrees by side

    def _restored(self) -> csr_array:
        require_room(self.contents.manifest["links"], "restored edges")
        return self.loader.whole.rows(np.arange(self.nodes))

    @cached_property
    def whole(self) -> FactoredMatrix:
        return FactoredMatrix.of_graph(self._restored().sign()) if self._simplified else self.loader.whole

    def _around(self, nodes: Ints) -> FactoredMatrix:
        return self.whole if self._simplified else self.loader.around(nodes)

    def adjacency(self, src: Ints, dst: Ints) -> Floats:
        return self._around(src).entries(src, dst)

    @cached_property
    def link_model(self) -> LinkModel:
        """Gives pairs of nodes their probability of an edge. The summary must be lossy."""
        contents = self.contents
        require_room(len(contents.tables["superedges"]), "superedges")
        rows = EdgeArrays(*map(np.concatenate, zip(*contents.superedges(False).gather(), strict=True)))
        nested = "levels" in contents.tables and not contents.manifest.get("two_sided")
        return LinkModel.of(contents, rows, contents.hierarchy.parents if nested else [])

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
        """Count the edges from the nodes `src` to the nodes `dst`. An undirected loop has two ends, as in a degree."""
        chosen, matrix = np.zeros(self.nodes), self._around(src)
        chosen[dst] = 1
        loops = 0 if self.contents.directed else matrix.extra.diagonal() * chosen
        return float((matrix.times(chosen) + loops)[np.unique(src)].sum())

    @cached_property
    def _shapes(self) -> ShapeCounter:
        """The counter of shapes, which ignores the direction of edges."""
        contents = self.contents
        if contents.lossless:
            return graph_shapes(self._restored(), contents.directed, self._weighted)
        labels, scales, rates, _ = self.whole
        if contents.directed and contents.degree_corrected:
            return ShapeCounter(labels, either_way(self.whole, self._weighted))
        if contents.directed:
            rates = rates + rates.T - (0 if self._weighted else rates.multiply(rates.T))
        return ShapeCounter(labels, [Term(scales[0], rates)])

    def triangles_at(self, nodes: Ints) -> Floats:
        return self._shapes.triangles_at(nodes)

    def count(self, shape: str) -> float:
        if shape not in self._counts:
            self._counts[shape] = self._shapes.count(shape)
        return self._counts[shape]

    def cut(self, seed: int) -> tuple[float, Flags]:
        """Find a large cut. Return the weight across it in both directions, and each node's side."""
        sides = large_cut(self.whole, seed)
        one, other = np.flatnonzero(sides), np.flatnonzero(~sides)
        return self.between(one, other) + (self.between(other, one) if self.contents.directed else 0), sides
