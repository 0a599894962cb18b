"""Pairs of a query and a graph: the bounds on their edit distance, and the features that estimate it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import offsets_of, ranges, split_by
from gsum_spark.search.index.graphs import PairBatch, size_gap, sizes_of
from gsum_spark.search.kernels.align import align
from gsum_spark.search.kernels.bounds import ASSIGNED, EDGE_LABELS, GBD, GRAPH, LOWER, NODE_LABELS, QUERY
from gsum_spark.search.kernels.branch_and_bound import decide
from gsum_spark.search.kernels.graphs import colour_distances, coloured
from gsum_spark.support.arrays import Flags, Floats, Ints

UNKNOWN = 2**30  # stands for no upper bound, or no radius
_BLOCK_PAIRS = 2**20
_ALIGN_FIRST = 100  # Above so many nodes, aligning costs little beside the search that it may spare.


def screen_pairs(batch: PairBatch, radii: Ints, assign: bool = True) -> Iterator[Ints]:
    """Yield the bounds of all pairs that may lie within their query's radius, for a block of queries at a time."""
    nodes, edges = sizes_of(batch.graphs)
    if len(nodes):
        gaps = sum(map(size_gap, sizes_of(batch.queries), (nodes, edges)))
        asked, step = np.flatnonzero(gaps <= radii), max(_BLOCK_PAIRS // len(nodes), 1)
        for start in range(0, len(asked), step):
            yield batch.candidates(asked[start : start + step], np.arange(len(nodes)), radii, assign)


def pair_bounds(batch: PairBatch, asked: Ints, numbers: Ints) -> Ints:
    """Return the bounds of just these pairs, as `candidates` does, in their order and however far apart they are."""
    bounds, radii = np.empty((len(asked), 7), np.int32), np.full(len(batch.queries.starts) - 1, UNKNOWN)
    for query, own in split_by(asked):
        bounds[own] = batch.candidates(np.array([query]), numbers[own].astype(int), radii)
    return bounds


class GraphPairs(NamedTuple):
    """Pairs whose distance is being verified. `align` and `narrow` change their bounds and mappings in place."""

    table: Ints  # a row for each pair: its query, its graph, and its lower and upper bounds
    starts: Ints  # where each pair's `images` start
    images: Ints  # what each node of the smaller graph maps to, in the mapping that gave `upper`

    @classmethod
    def of(cls, batch: PairBatch, bounds: Ints) -> "GraphPairs":
        """Start from the rows of `candidates`, with no upper bounds yet."""
        table = np.full((len(bounds), 4), UNKNOWN)
        table[:, :3] = bounds[:, [QUERY, GRAPH, LOWER]]
        sizes = np.minimum(np.diff(batch.queries.starts)[table[:, 0]], np.diff(batch.graphs.starts)[table[:, 1]])
        return cls(table, offsets_of(sizes), np.zeros(sizes.sum(), np.int32))

    @classmethod
    def joined(cls, parts: list["GraphPairs"]) -> "GraphPairs":
        parts = [cls(np.empty((0, 4), int), np.zeros(1, int), np.empty(0, np.int32)), *parts]
        table, sizes, images = zip(*((part.table, np.diff(part.starts), part.images) for part in parts), strict=True)
        return cls(np.concatenate(table), offsets_of(np.concatenate(sizes)), np.concatenate(images))

    @property
    def queries(self) -> Ints:
        return self.table[:, 0]

    @property
    def graphs(self) -> Ints:
        return self.table[:, 1]

    @property
    def lower(self) -> Ints:
        return self.table[:, 2]

    @property
    def upper(self) -> Ints:
        return self.table[:, 3]

    def take(self, which: Flags | Ints) -> "GraphPairs":
        sizes = np.diff(self.starts)[which]
        return GraphPairs(self.table[which], offsets_of(sizes), self.images[ranges(self.starts[:-1][which], sizes)])

    def align(self, batch: PairBatch, which: Flags) -> None:
        """Give these pairs a quick mapping, and so an upper bound, unless they have one."""
        if len(rows := np.flatnonzero(which & (self.upper == UNKNOWN))):
            asked, numbers = self.queries[rows], self.graphs[rows]
            queries, graphs = coloured(batch.queries, asked), coloured(batch.graphs, numbers)
            self.upper[rows] = align(queries, asked, graphs, numbers, self.starts[rows], self.images)

    def narrow(self, batch: PairBatch, radii: Ints, budget: int | Ints) -> None:
        """Search each pair for `budget` steps, which may be by query. Any that may be in its radius gets a mapping."""
        self.align(batch, np.diff(self.starts) > _ALIGN_FIRST)
        decide(batch.queries, batch.graphs, self.table, radii, np.zeros_like(radii) + budget, self.starts, self.images)
        self.align(batch, self.lower <= radii[self.queries])


class PairFeatures(NamedTuple):
    """The bounds of pairs, and the features from which GBDA estimates their distance. All take near-linear time."""

    lower: Ints
    upper: Ints
    values: Floats  # a row for each pair

    @classmethod
    def of(cls, batch: PairBatch, bounds: Ints) -> "PairFeatures":
        """Compute the features of the pairs in the rows of `candidates`."""
        asked, numbers = bounds[:, QUERY].astype(int), bounds[:, GRAPH].astype(int)
        queries, graphs = coloured(batch.queries, asked), coloured(batch.graphs, numbers)
        (nodes, edges), (other_nodes, other_edges) = sizes_of(batch.queries), sizes_of(batch.graphs)
        scratch = np.empty(nodes.max(initial=0), np.int32)
        upper = align(queries, asked, graphs, numbers, np.zeros(len(bounds), int), scratch)
        values = [
            bounds[:, ASSIGNED] / 2,
            upper,
            bounds[:, [GBD, NODE_LABELS, EDGE_LABELS]],
            colour_distances(queries, asked, graphs, numbers),
            np.abs(nodes[asked] - other_nodes[numbers]),
            np.abs(edges[asked] - other_edges[numbers]),
            np.maximum(nodes[asked], other_nodes[numbers]),
            np.maximum(edges[asked], other_edges[numbers]),
        ]
        return cls(bounds[:, LOWER], upper, np.column_stack(values))

    def nearness(self) -> Floats:
        """Return keys that sort nearer pairs first, from the bounds and the distance of the colours at depth 1."""
        return np.asarray(self.values[:, 0] + 0.25 * (self.upper + self.values[:, 5]))
