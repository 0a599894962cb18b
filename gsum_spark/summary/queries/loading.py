"""From a summary's tables to its matrix: the whole of it, or only the rows and columns of some nodes."""

import math
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from gsum_spark.graph.ids import plain_ids
from gsum_spark.graph.kernels.shard import Rows
from gsum_spark.summary.checks import damaged, numbers
from gsum_spark.summary.contents import Contents, superedge_rows
from gsum_spark.summary.exact import read_supernodes
from gsum_spark.summary.expected import Scaling
from gsum_spark.summary.kernels.expansion import CLIQUE, IN_STAR, OUT_STAR
from gsum_spark.summary.queries.matrix import Matrix, diagonal, sparse
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

MAX_HELD = 50_000_000  # superedges, corrections or restored links: 5 GB at the peak of building a matrix
SMALL = 2_000_000  # rows, up to which reading all once is as quick as picking some


def require_room(count: int, what: str) -> None:
    if count > MAX_HELD:
        raise InputError(
            f"This question needs {count:,} {what} in one process, and the limit is {MAX_HELD:,}. "
            "Ask about single nodes, or ask a summary with fewer supernodes."
        )


class Loader:
    def __init__(self, contents: Contents, weighted: bool) -> None:
        self._contents, self._weighted = contents, weighted
        self._pairs = sum(len(contents.tables.get(name, ())) for name in ("superedges", "corrections"))

    @cached_property
    def ids(self) -> pa.Array:
        """By node."""
        ids = pa.concat_arrays(self._contents.scan("nodes", "id").map(lambda rows: plain_ids(rows["id"])).gather())
        return ids.take(np.argsort(self._contents.members.numbering.find(ids)))

    @cached_property
    def whole(self) -> Matrix:
        require_room(self._pairs, "superedges and corrections" if self._contents.lossless else "superedges")
        return self._matrix(None)

    def around(self, nodes: Ints) -> Matrix:
        """A matrix that is right in the rows and columns of these nodes."""
        whole = self._pairs <= SMALL or "whole" in vars(self) or len(nodes) == len(self._contents.members.labels)
        return self.whole if whole else self._matrix(np.unique(nodes))

    def total(self) -> float:
        """The weight of all edges, from one pass that holds none."""
        contents, labels = self._contents, self._contents.members.labels
        sizes = np.bincount(labels) * 1.0 if contents.lossless else np.ones(contents.k)
        sums = contents.superedges(self._weighted).sweep(
            lambda pairs, sizes: float((pairs.weights * sizes[pairs.src] * sizes[pairs.dst]).sum()), sizes
        )
        if contents.lossless:
            (cliques, stars_and_loops), share = self._glyphs, 1 if contents.directed else 0.5
            sums.append(share * (cliques.diagonal() @ (sizes * (sizes - 1)) + stars_and_loops.sum()))
            sums.append((1 - share) * stars_and_loops.diagonal().sum())
            sums += (
                contents.scan("corrections", "delta")
                .map(lambda rows: rows["delta"].to_numpy().sum(dtype=float))
                .gather()
            )
        return math.fsum(sums)

    @cached_property
    def _scaling(self) -> Scaling:
        return self._contents.scaling(self._weighted)

    def _read(self, table: str, column: str, ends: pa.Array | None) -> pa.Table:
        wanted = None if ends is None else pc.field("src").isin(ends) | pc.field("dst").isin(ends)
        return self._contents.tables[table].select(self._contents.engine, ["src", "dst", column], wanted)

    def _matrix(self, nodes: Ints | None) -> Matrix:
        contents, column = self._contents, self._contents.amount_column(self._weighted)
        labels, k, directed = contents.members.labels, contents.k, contents.directed
        listed = self._read("superedges", column, None if nodes is None else pa.array(np.unique(labels[nodes])))
        pairs, count = superedge_rows(k, column, contents.source, listed), len(labels)
        if not contents.lossless:
            rates = sparse(pairs._replace(weights=self._scaling.rates(*pairs)), k, directed)
            return Matrix(labels, self._scaling.scales, rates, csr_array((count, count)))
        cliques, stars_and_loops = self._glyphs
        extra = stars_and_loops + sparse(self._corrections(nodes), count, directed)
        return Matrix(labels, np.broadcast_to(1.0, (2, count)), sparse(pairs, k, directed) + cliques, extra)

    def _corrections(self, nodes: Ints | None) -> Rows:
        listed = self._read("corrections", "delta", None if nodes is None else self.ids.take(nodes))
        src, dst = (self._contents.members.numbering.find(plain_ids(listed[end])) for end in ("src", "dst"))
        if (src < 0).any() or (dst < 0).any():
            raise damaged(self._contents.source, "corrections")
        deltas = numbers(listed, "delta", -(2**53), 2**53, self._contents.source, "corrections")
        return Rows(src, dst, deltas.astype(float))

    @cached_property
    def _glyphs(self) -> tuple[csr_array, csr_array]:
        """Cliques between supernodes, and stars and loops between nodes."""
        contents, (numbering, labels) = self._contents, self._contents.members
        listed = contents.scan("supernodes", "id", "glyph", "hub", "multiplicity", "loops")
        with listed.engine.share(numbering) as shared:
            found = read_supernodes(listed, labels, shared, contents.manifest, contents.source)
        nodes, glyphs, hubs = np.arange(len(labels)), found.glyphs[labels], found.hubs[labels]
        spokes, inward = ((glyphs == IN_STAR) | (glyphs == OUT_STAR)) & (nodes != hubs), glyphs == IN_STAR
        src, dst = np.where(inward, nodes, hubs)[spokes], np.where(inward, hubs, nodes)[spokes]
        stars = sparse(Rows(src, dst, found.multiplicities[labels][spokes] * 1.0), len(labels), contents.directed)
        cliques = diagonal(np.where(found.glyphs == CLIQUE, found.multiplicities, 0.0))
        return cliques, stars + diagonal(found.loops[labels].astype(float))
