"""Pairs of a query and a graph, with what is known of their distance."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.rows import ranges, split_by
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.search.kernels.aligning import align
from gsum_spark.search.kernels.bounds import GRAPH, LOWER, QUERY, candidates
from gsum_spark.search.kernels.colours import coloured
from gsum_spark.search.kernels.deciding import decide
from gsum_spark.search.packing import Meeting, sizes_of
from gsum_spark.support.arrays import Flags, Ints

UNKNOWN = 2**30  # as an upper bound, or a radius
_BLOCK_PAIRS = 2**20
_ALIGN_FIRST = 100  # nodes, from which aligning costs little beside the search that it may spare


def size_gap(sizes: Ints, others: Ints) -> Ints:
    """How far each size lies outside the range of the others."""
    return np.asarray(np.abs(sizes - sizes.clip(np.min(others), np.max(others))))


def screened(met: Meeting, radii: Ints, assign: bool = True) -> Iterator[Ints]:
    """The `candidates`, for a block of queries at a time."""
    nodes, edges = sizes_of(met.graphs)
    if len(nodes):
        gaps = sum(map(size_gap, sizes_of(met.queries), (nodes, edges)))
        asked, step = np.flatnonzero(gaps <= radii), max(_BLOCK_PAIRS // len(nodes), 1)
        for start in range(0, len(asked), step):
            block, numbers = asked[start : start + step], np.arange(len(nodes))
            yield candidates(met.queries, met.census, block, radii, met.graphs, numbers, assign)


def bounded(met: Meeting, asked: Ints, numbers: Ints) -> Ints:
    """The rows of `candidates` for just these pairs, in their order, however far apart they are."""
    found, radii = np.empty((len(asked), 7), np.int32), np.full(len(met.queries.starts) - 1, UNKNOWN)
    for query, own in split_by(asked):
        found[own] = candidates(
            met.queries, met.census, np.array([query]), radii, met.graphs, numbers[own].astype(int), True
        )
    return found


class Pairs(NamedTuple):
    facts: Ints  # a row each: query, graph, lower, upper
    starts: Ints
    images: Ints  # in the mapping that gave `upper`, those of the smaller graph's nodes

    @classmethod
    def of(cls, met: Meeting, found: Ints) -> "Pairs":
        """From `candidates`."""
        facts = np.column_stack([found[:, [QUERY, GRAPH, LOWER]], np.full(len(found), UNKNOWN)]).astype(int, order="C")
        sizes = np.minimum(np.diff(met.queries.starts)[facts[:, 0]], np.diff(met.graphs.starts)[facts[:, 1]])
        return cls(facts, offsets_of(sizes), np.zeros(sizes.sum(), np.int32))

    @classmethod
    def joined(cls, parts: list["Pairs"]) -> "Pairs":
        parts = [cls(np.empty((0, 4), int), np.zeros(1, int), np.empty(0, np.int32)), *parts]
        facts, sizes, images = zip(*((part.facts, np.diff(part.starts), part.images) for part in parts), strict=True)
        return cls(np.concatenate(facts), offsets_of(np.concatenate(sizes)), np.concatenate(images))

    @property
    def queries(self) -> Ints:
        return self.facts[:, 0]

    @property
    def graphs(self) -> Ints:
        return self.facts[:, 1]

    @property
    def lower(self) -> Ints:
        return self.facts[:, 2]

    @property
    def upper(self) -> Ints:
        return self.facts[:, 3]

    def take(self, which: Flags | Ints) -> "Pairs":
        sizes = np.diff(self.starts)[which]
        return Pairs(self.facts[which], offsets_of(sizes), self.images[ranges(self.starts[:-1][which], sizes)])

    def align(self, met: Meeting, which: Flags) -> None:
        """Give these pairs a mapping, unless they have one."""
        if len(rows := np.flatnonzero(which & (self.upper == UNKNOWN))):
            asked, numbers = self.queries[rows], self.graphs[rows]
            queries, graphs = coloured(met.queries, asked), coloured(met.graphs, numbers)
            self.upper[rows] = align(queries, asked, graphs, numbers, self.starts[rows], self.images)

    def narrow(self, met: Meeting, radii: Ints, budget: int | Ints) -> None:
        """Afterwards, each pair that may lie within its query's radius has a mapping. A budget may be by query."""
        self.align(met, np.diff(self.starts) > _ALIGN_FIRST)
        decide(met.queries, met.graphs, self.facts, radii, np.zeros_like(radii) + budget, self.starts, self.images)
        self.align(met, self.lower <= radii[self.queries])
