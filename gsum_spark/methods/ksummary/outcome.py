"""A partition as it would be stored, with its errors."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.kernels.shard import Rows
from gsum_spark.graph.kernels.supergraph import Superedges, explained
from gsum_spark.graph.sharded import ShardedGraph, sorted_superedges
from gsum_spark.methods.ksummary.budget import Budget, most_useful
from gsum_spark.methods.lossy import largest_first
from gsum_spark.summary.expected import Scaling
from gsum_spark.summary.residual import open_residual
from gsum_spark.support.arrays import Ints


class _Sums(NamedTuple):
    pairs: int
    most_edges: int
    lifted: float
    stored: float

    @classmethod
    def of(cls, pieces: Pieces[Superedges], sizes: Ints, directed: bool) -> "_Sums":
        counts, most, lifted, stored = zip(*pieces.map(partial(_sums, sizes, directed)).gather(), strict=True)
        return cls(sum(counts), max(most), math.fsum(lifted), math.fsum(stored))


def _sums(sizes: Ints, directed: bool, pairs: Superedges) -> tuple[int, int, float, float]:
    lifted, stored = (float(explained(pairs, sizes, directed, lifted=lifted).sum()) for lifted in (True, False))
    return len(pairs.src), int(pairs.edges.max(initial=0)), lifted, stored


@dataclass(frozen=True)
class Outcome:
    graph: ShardedGraph
    labels: Ints  # supernodes are numbered from the largest down
    sizes: Ints
    superedges: Pieces[Superedges]  # the kept ones, sorted
    kept: int
    dropped: int
    most_edges: int  # of a kept superedge
    lifted_l2: float  # of the partition, whatever was dropped
    stored_l2: float
    budgeted: bool

    @classmethod
    def of(cls, graph: ShardedGraph, labels: Ints, budget: Budget | None) -> "Outcome":
        labels = largest_first(labels, np.bincount(labels))[labels]
        sizes = np.bincount(labels)
        pieces = sorted_superedges(graph, labels, len(sizes))
        with pieces.cached():
            whole = kept = _Sums.of(pieces, sizes, graph.directed)
            if budget is not None and (room := budget.room(len(sizes), whole.most_edges)) < whole.pairs:
                pieces = most_useful(pieces, sizes, graph.directed, room)
                kept = _Sums.of(pieces, sizes, graph.directed)
        errors = (math.sqrt(max(graph.weight_sums.squares - index, 0)) for index in (whole.lifted, kept.stored))
        counts = (kept.pairs, whole.pairs - kept.pairs, kept.most_edges)
        return cls(graph, labels, sizes, pieces, *counts, next(errors), next(errors), budget is not None)

    def error(self, norm: str, seed: int) -> float:
        if norm == "l2":
            return self.stored_l2 if self.budgeted else self.lifted_l2
        scaling = Scaling.of(self.labels, len(self.sizes), self.graph.directed)
        rows = self.superedges.map(lambda pairs: Rows(pairs.src, pairs.dst, pairs.weights))
        with open_residual(self.graph, scaling, rows) as residual:
            return residual.norms().l1 if norm == "l1" else residual.cut_norm(seed)
