"""Draws a graph with planted blocks in pieces that share no pair of nodes, so edges are distinct without a shuffle.

Nodes are ordered block by block. A node's id is a random permutation of its position in that order.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.engine.table import ComputedTable
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import kernel
from gsum_spark.support.hashing import derive, mix

EDGES = pa.schema([("src", pa.int64()), ("dst", pa.int64())])
_TRUTH = pa.schema([("id", pa.int64()), ("block", pa.int32())])


class PairRange(NamedTuple):
    """The pairs of nodes between two ranges of positions, or inside one."""

    sources: range
    targets: range

    def pairs(self, directed: bool) -> int:
        size = len(self.sources)
        return size * len(self.targets) if self.sources != self.targets else size * (size - 1) // (2 - directed)

    def ends(self, pairs: Ints) -> tuple[Ints, Ints]:
        """Return the positions of both ends of numbered pairs. Pairs inside a range are numbered by cyclic distance."""
        step, source = np.divmod(pairs, len(self.sources))
        target = step if self.sources != self.targets else (source + step + 1) % len(self.sources)
        return self.sources.start + source, self.targets.start + target


class GraphPlan(NamedTuple):
    """The block sizes and edge counts of a graph that is still to be drawn."""

    sizes: Ints  # of the blocks
    quotas: list[tuple[PairRange, int]]  # how many edges each area gets
    directed: bool
    seed: int

    @property
    def nodes(self) -> int:
        return int(self.sizes.sum())

    @property
    def edges(self) -> int:
        return sum(edges for _, edges in self.quotas)


class _EdgeBatch(NamedTuple):
    """A number of distinct edges to draw from a range of an area's pairs."""

    area: PairRange
    pairs: range
    edges: int


@kernel
def shuffled(places: Ints, nodes: int, seed: int) -> Ints:
    """Permute positions below `nodes` without a table: a Feistel network is applied until the result is in range."""
    half = 1
    while 1 << 2 * half < nodes:
        half += 1
    mask, ids = (1 << half) - 1, places.copy()
    for i in range(len(ids)):
        while True:
            left, right = ids[i] >> half, ids[i] & mask
            for turn in range(4):
                left, right = right, left ^ (mix(seed + turn, right) & mask)
            ids[i] = left << half | right
            if ids[i] < nodes:
                break
    return ids


def _draws(area: PairRange, edges: int, directed: bool) -> Iterator[_EdgeBatch]:
    """Cut an area into parts of at most one batch of edges."""
    pairs, parts = area.pairs(directed), -(-edges // BATCH_ROWS)
    cuts = [edges * part // parts for part in range(parts + 1)] if edges else []
    for before, after in pairwise(cuts):
        yield _EdgeBatch(area, range(pairs * before // edges, pairs * after // edges), after - before)


def _pieces(plan: GraphPlan) -> list[list[_EdgeBatch]]:
    pieces, room = [list[_EdgeBatch]()], BATCH_ROWS
    for area, edges in plan.quotas:
        for draw in _draws(area, edges, plan.directed):
            if draw.edges > room:
                pieces.append([])
                room = BATCH_ROWS
            pieces[-1].append(draw)
            room -= draw.edges
    return pieces


def _edge_rows(nodes: int, directed: bool, seed: int, piece: tuple[int, list[_EdgeBatch]]) -> pa.Table:
    random = np.random.default_rng([seed, piece[0]])
    places = [np.empty((2, 0), np.int64)]
    for area, pairs, edges in piece[1]:
        places.append(np.array(area.ends(pairs.start + random.choice(len(pairs), edges, replace=False, shuffle=False))))
    ends = shuffled(np.concatenate(places, axis=1).ravel(), nodes, derive(seed, "ids")).reshape(2, -1)
    src, dst = ends if directed else (ends.min(axis=0), ends.max(axis=0))
    keys = np.sort(src << 31 | dst)
    return pa.table([keys >> 31, keys & (2**31 - 1)], schema=EDGES)


def _truth_rows(sizes: Ints, seed: int, places: range) -> pa.Table:
    positions, ends = np.arange(places.start, places.stop), np.cumsum(sizes)
    ids = shuffled(positions, int(ends[-1]), derive(seed, "ids"))
    order = np.argsort(ids)
    return pa.table([ids[order], np.searchsorted(ends, positions[order], "right").astype(np.int32)], schema=_TRUTH)


def edge_table(plan: GraphPlan, engine: Engine) -> ComputedTable:
    """Draw the planned edges, which are distinct and no loops. An undirected one has its lower id first."""
    rows = engine.pieces(list(enumerate(_pieces(plan)))).map(partial(_edge_rows, plan.nodes, plan.directed, plan.seed))
    return ComputedTable(rows, EDGES, plan.edges)


def truth_table(plan: GraphPlan, engine: Engine) -> ComputedTable:
    """Return a table of each node's id and planted block."""
    batches = [range(plan.nodes)[start : start + BATCH_ROWS] for start in range(0, plan.nodes, BATCH_ROWS)]
    return ComputedTable(engine.pieces(batches).map(partial(_truth_rows, plan.sizes, plan.seed)), _TRUTH, plan.nodes)
