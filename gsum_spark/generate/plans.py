"""Drawing a graph in pieces that share no pair of nodes, so that no shuffle is needed to keep its edges distinct.

Nodes stand in a line, block after block. A node's id is its place in that line, shuffled.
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


class Area(NamedTuple):
    """The pairs between two stretches of the line, or inside one."""

    sources: range
    targets: range

    def pairs(self, directed: bool) -> int:
        size = len(self.sources)
        return size * len(self.targets) if self.sources != self.targets else size * (size - 1) // (2 - directed)

    def ends(self, pairs: Ints) -> tuple[Ints, Ints]:
        """The places of pairs, given their numbers. Inside a stretch, pairs are numbered by distance round a circle."""
        step, source = np.divmod(pairs, len(self.sources))
        target = step if self.sources != self.targets else (source + step + 1) % len(self.sources)
        return self.sources.start + source, self.targets.start + target


class GraphPlan(NamedTuple):
    """A graph before it is drawn."""

    sizes: Ints  # of the blocks
    quotas: list[tuple[Area, int]]  # how many edges each area gets
    directed: bool
    seed: int

    @property
    def nodes(self) -> int:
        return int(self.sizes.sum())

    @property
    def edges(self) -> int:
        return sum(edges for _, edges in self.quotas)


class _Draw(NamedTuple):
    area: Area
    pairs: range
    edges: int


@kernel
def shuffled(places: Ints, nodes: int, seed: int) -> Ints:
    """A random permutation of 0 to `nodes` - 1 without a table: a Feistel network, applied until it lands inside."""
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


def _draws(area: Area, edges: int, directed: bool) -> Iterator[_Draw]:
    """An area in parts of at most a batch of edges."""
    pairs, parts = area.pairs(directed), -(-edges // BATCH_ROWS)
    cuts = [edges * part // parts for part in range(parts + 1)] if edges else []
    for before, after in pairwise(cuts):
        yield _Draw(area, range(pairs * before // edges, pairs * after // edges), after - before)


def _pieces(plan: GraphPlan) -> list[list[_Draw]]:
    pieces, room = [list[_Draw]()], BATCH_ROWS
    for area, edges in plan.quotas:
        for draw in _draws(area, edges, plan.directed):
            if draw.edges > room:
                pieces.append([])
                room = BATCH_ROWS
            pieces[-1].append(draw)
            room -= draw.edges
    return pieces


def _edge_rows(nodes: int, directed: bool, seed: int, piece: tuple[int, list[_Draw]]) -> pa.Table:
    random = np.random.default_rng([seed, piece[0]])
    places = [np.empty((2, 0), np.int64)]
    for area, pairs, edges in piece[1]:
        places.append(np.array(area.ends(pairs.start + random.choice(len(pairs), edges, replace=False, shuffle=False))))
    ends = shuffled(np.concatenate(places, axis=1).ravel(), nodes, derive(seed, "ids")).reshape(2, -1)
    src, dst = ends if directed else (ends.min(axis=0), ends.max(axis=0))
    keys = np.sort(src << 31 | dst)
    return pa.table([keys >> 31, keys & (2**31 - 1)], schema=EDGES)


def _truth_rows(sizes: Ints, seed: int, places: range) -> pa.Table:
    line, ends = np.arange(places.start, places.stop), np.cumsum(sizes)
    ids = shuffled(line, int(ends[-1]), derive(seed, "ids"))
    order = np.argsort(ids)
    return pa.table([ids[order], np.searchsorted(ends, line[order], side="right").astype(np.int32)], schema=_TRUTH)


def edge_table(plan: GraphPlan, engine: Engine) -> ComputedTable:
    """Distinct edges without loops. An undirected one has its lower id first."""
    rows = engine.pieces(list(enumerate(_pieces(plan)))).map(partial(_edge_rows, plan.nodes, plan.directed, plan.seed))
    return ComputedTable(rows, EDGES, plan.edges)


def truth_table(plan: GraphPlan, engine: Engine) -> ComputedTable:
    stretches = [range(plan.nodes)[start : start + BATCH_ROWS] for start in range(0, plan.nodes, BATCH_ROWS)]
    return ComputedTable(engine.pieces(stretches).map(partial(_truth_rows, plan.sizes, plan.seed)), _TRUTH, plan.nodes)
