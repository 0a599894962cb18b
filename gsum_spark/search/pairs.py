"""Pairs of a query and a graph, and the bounds on their edit distance."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import offsets_of, ranges, split_by
from gsum_spark.search.index.graphs import PairBatch, size_gap, sizes_of
from gsum_spark.search.kernels.align import align
from gsum_spark.search.kernels.bounds import GRAPH, LOWER, QUERY, UNKNOWN
from gsum_spark.search.kernels.branch_and_bound import decide
from gsum_spark.search.kernels.graphs import Coloured, coloured
from gsum_spark.search.kernels.refine import MAX_IMAGES, MAX_REGION, refine
from gsum_spark.support.arrays import Flags, Ints

_BLOCK_PAIRS = 2**20
_STEPS_A_TURN, _MAX_TURNS = 50_000, 1024  # Refining a molecule then takes up to a quarter of the time of its search.
_ALIGN_FIRST = 100  # Above so many nodes, aligning costs little beside the search that it may spare.


def screen_pairs(batch: PairBatch, radii: Ints, assign: bool = True, split: int | None = None) -> Iterator[Ints]:
    """Yield the bounds of all pairs that may lie within their query's radius, for a block of queries at a time.

    If the queries are the graphs, `split` pairs those before that number with those from it on. With 0, it pairs each
    with all that follow it.
    """
    numbers, sizes = np.arange(split or 0, len(batch.graphs.starts) - 1), sizes_of(batch.graphs)
    if len(numbers):
        gaps = sum(map(size_gap, sizes_of(batch.queries), (own[numbers] for own in sizes)))
        asked, step = np.flatnonzero((gaps <= radii)[: split or None]), max(_BLOCK_PAIRS // len(numbers), 1)
        for block in (asked[start : start + step] for start in range(0, len(asked), step)):
            bounds = batch.candidates(block, numbers[block[0] :] if split == 0 else numbers, radii, assign)
            yield bounds[bounds[:, QUERY] < bounds[:, GRAPH]] if split == 0 else bounds


def pair_bounds(batch: PairBatch, asked: Ints, numbers: Ints) -> Ints:
    """Return the bounds of just these pairs, as `candidates` does, in their order and however far apart they are."""
    bounds, radii = np.empty((len(asked), 7), np.int32), np.full(len(batch.queries.starts) - 1, UNKNOWN)
    for query, own in split_by(asked):
        bounds[own] = batch.candidates(np.array([query]), numbers[own].astype(int), radii)
    return bounds


class GraphPairs(NamedTuple):
    """Pairs whose distance is being verified. The methods that take a batch change them in place."""

    table: Ints  # a row for each pair: its query, its graph, and its lower and upper bounds
    starts: Ints  # where each pair's `images` start
    images: Ints  # what each node of the smaller graph maps to, in the mapping that gave `upper`

    @classmethod
    def of(cls, batch: PairBatch, bounds: Ints) -> "GraphPairs":
        """Start from the rows of `candidates`, or their first three columns, with no upper bounds yet."""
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

    def colours(self, batch: PairBatch, which: Ints | slice) -> tuple[Coloured, Coloured]:
        """Colour the queries and the graphs of these pairs."""
        return coloured(batch.queries, self.queries[which]), coloured(batch.graphs, self.graphs[which])

    def align(self, batch: PairBatch, which: Flags, colours: tuple[Coloured, Coloured] | None = None) -> None:
        """Give these pairs a quick mapping, and so an upper bound, unless they have one."""
        if len(rows := np.flatnonzero(which & (self.upper == UNKNOWN))):
            queries, graphs = colours or self.colours(batch, rows)
            asked, numbers = self.queries[rows], self.graphs[rows]
            self.upper[rows] = align(queries, asked, graphs, numbers, batch.keys, self.starts[rows], self.images)

    def refine(
        self, batch: PairBatch, which: Flags, turns: range, colours: tuple[Coloured, Coloured] | None = None
    ) -> None:
        """Improve the mappings of these pairs, or give them their first. Another range of turns makes other tries.

        For graphs that are too large to be paired in one turn, the alignment takes the place of turn 0.
        """
        larger = np.maximum(np.diff(batch.queries.starts)[self.queries], np.diff(batch.graphs.starts)[self.graphs])
        large = (np.diff(self.starts) > MAX_REGION) | (larger > MAX_IMAGES)
        self.align(batch, which & large, colours)
        rows = np.flatnonzero(which & (self.lower < self.upper) & ~(large & (turns.stop == 1)))
        span = turns.start, turns.stop
        refine(batch.queries, batch.graphs, batch.keys, self.table, rows, span, self.starts, self.images)

    def decide(self, batch: PairBatch, radii: int | Ints, budgets: int | Ints) -> None:
        """Search each pair until its bounds meet or pass its radius, or until it has used its budget of steps."""
        radii, budgets = (np.full(len(self.table), limit, int) for limit in (radii, budgets))
        decide(batch.queries, batch.graphs, self.table, radii, budgets, self.starts, self.images)

    def narrow(self, batch: PairBatch, radii: int | Ints, budgets: int | Ints) -> None:
        """Decide the pairs that their budgets allow. Any other that may lie within its radius gets a good mapping."""
        self.align(batch, (np.diff(self.starts) > _ALIGN_FIRST) & (self.lower <= radii))
        self.decide(batch, radii, budgets)
        self.refine(batch, (self.lower <= radii) & (self.upper == UNKNOWN), range(1))
        turns = 1
        while (hopeful := (self.lower <= radii) & (budgets >= turns * _STEPS_A_TURN)).any() and turns < _MAX_TURNS:
            self.refine(batch, hopeful & (self.upper <= (1 + turns**-0.5) * radii + 1), range(turns, 4 * turns))
            turns *= 4
