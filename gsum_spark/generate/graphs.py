"""Draws graphs with planted blocks in independent pieces, so that their edges are distinct without a shuffle.

Nodes are ordered by block, their ids permute that order, and pieces share no pair of nodes.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, combinations_with_replacement, pairwise, product
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.engine.table import ComputedTable
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import kernel
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.hashing import derive, mix
from gsum_spark.support.text import counted

EDGES = pa.schema([("src", pa.int64()), ("dst", pa.int64())])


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
    groups: Sequence[int] = ()  # how many each level above the blocks has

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


def _first_members(members: int, groups: int) -> Ints:
    """Deal blocks or groups evenly into the groups one level up. Return each one's first member, and then the count."""
    return np.arange(groups + 1) * members // groups


def _level_bounds(sizes: Ints, groups: Sequence[int]) -> list[Ints]:
    """Return for the blocks, and for each level above, the first position of each group and then the node count."""
    bounds = [np.append(0, np.cumsum(sizes))]
    for count in groups:
        bounds.append(bounds[-1][_first_members(len(bounds[-1]) - 1, count)])
    return bounds


def _truth_rows(bounds: list[Ints], seed: int, places: range) -> pa.Table:
    positions = np.arange(places.start, places.stop)
    ids = shuffled(positions, int(bounds[0][-1]), derive(seed, "ids"))
    order = np.argsort(ids)
    groups = [np.searchsorted(own[1:], positions[order], "right").astype(np.int32) for own in bounds]
    return pa.table(
        [ids[order], *groups], names=["id", "block", *(f"level_{level}" for level in range(1, len(bounds)))]
    )


def edge_table(plan: GraphPlan, engine: Engine) -> ComputedTable:
    """Draw the planned edges, which are distinct and no loops. An undirected one has its lower id first."""
    rows = engine.pieces(list(enumerate(_pieces(plan)))).map(partial(_edge_rows, plan.nodes, plan.directed, plan.seed))
    return ComputedTable(rows, EDGES, plan.edges)


def truth_table(plan: GraphPlan, engine: Engine) -> ComputedTable:
    """Return a table of each node's id and planted block, and of its group on each level above."""
    batches = [range(plan.nodes)[start : start + BATCH_ROWS] for start in range(0, plan.nodes, BATCH_ROWS)]
    rows = partial(_truth_rows, _level_bounds(plan.sizes, plan.groups), plan.seed)
    return ComputedTable(engine.pieces(batches).map(rows), rows(range(0)).schema, plan.nodes)


_MAX_BLOCKS, _MAX_DENSE_BLOCKS = 2_000_000, 500  # the driver lists an area for each block, or each pair of blocks
_EDGES_PER_NODE = 10
_MAX_EDGES = 10**11  # a hundred thousand tasks


def _apportion(total: int, weights: list[int]) -> list[int]:
    """Split `total` into whole shares, each within 1 of its proportional share."""
    whole = sum(weights)
    return [after - before for before, after in pairwise(total * part // whole for part in accumulate([0, *weights]))]


def _sizes(nodes: int, blocks: int, unevenness: float, seed: int, most_blocks: int) -> Ints:
    require_whole("--nodes", nodes, 2, 2**31 - 1)
    require_whole("--blocks", blocks, 1, min(nodes, most_blocks))
    require_whole("--seed", seed, 0)
    if not 1 <= unevenness < math.inf:
        raise InputError(f"--unevenness must be 1 or more, not {unevenness}.")
    shares = np.geomspace(2**40, 2**40 / unevenness, blocks).astype(np.int64).tolist()
    sizes = np.array(_apportion(nodes, shares))
    if not sizes.all():
        raise InputError("The smallest block would be empty. Raise --nodes, or lower --blocks or --unevenness.")
    return sizes


def _block_ranges(sizes: Ints) -> list[range]:
    return [range(start, end) for start, end in pairwise(accumulate([0, *sizes.tolist()]))]


def _between_siblings(members: Ints, parents: Ints, directed: bool) -> list[PairRange]:
    """Return the pairs of nodes that are in different members of the same parent. Both are given by their bounds."""
    ends = parents[np.searchsorted(parents, members[1:])].tolist()
    areas = [
        PairRange(range(start, stop), range(stop, end))
        for (start, stop), end in zip(pairwise(members.tolist()), ends, strict=True)
        if stop < end
    ]
    return areas + [PairRange(area.targets, area.sources) for area in areas if directed]


def sparse_plan(
    nodes: int,
    edges: int | None,
    blocks: int,
    mixing: float,
    unevenness: float,
    directed: bool,
    seed: int,
    groups: Sequence[int] = (),
) -> GraphPlan:
    """Plan a graph in which a share `mixing` of the edges falls evenly between blocks, and the rest inside, by size.

    With levels of `groups`, the same share of the edges that leave a block also leaves its group, and so on upwards.
    """
    sizes = _sizes(nodes, blocks, unevenness, seed, _MAX_BLOCKS)
    if edges is None:
        edges = max(min(_EDGES_PER_NODE * nodes, nodes * (int(sizes.min()) - 1) // 3), 1)
    require_whole("--edges", edges, 1, _MAX_EDGES)
    if not 0 <= mixing <= 1:
        raise InputError(f"--mixing must be from 0 to 1, not {mixing}.")
    inside = [PairRange(block, block) for block in _block_ranges(sizes)]
    for members, count in pairwise([blocks, *groups]):
        require_whole("--groups", count, 1)
        if count >= members:
            raise InputError(
                f"--groups must fall from level to level, and {count:,} is not below {members:,}. "
                "List the finest first."
            )
    levels = [
        _between_siblings(*both, directed) for both in pairwise([*_level_bounds(sizes, groups), np.array([0, nodes])])
    ]
    leaving = [round(edges * mixing**level) for level in range(1, sum(map(bool, levels)) + 1)] + [0]
    quotas = list(zip(inside, _apportion(edges - leaving[0], sizes.tolist()), strict=True))
    for areas, (here, above) in zip(filter(None, levels), pairwise(leaving), strict=True):
        quotas += zip(areas, _apportion(here - above, [area.pairs(directed) for area in areas]), strict=True)
    for area, quota in quotas:
        if quota > area.pairs(directed):
            raise InputError(
                f"{counted(edges, 'edge')} do not fit: a block of {counted(len(area.sources), 'node')} would need "
                f"{quota:,} among {counted(area.pairs(directed), 'pair')}. Lower --edges, or raise --nodes."
            )
    return GraphPlan(sizes, quotas, directed, seed, tuple(groups))


def dense_plan(nodes: int, blocks: int, unevenness: float, directed: bool, seed: int) -> GraphPlan:
    """Plan a graph with a uniform random density for each pair of blocks, as in the regular decomposition paper."""
    sizes, random = _sizes(nodes, blocks, unevenness, seed, _MAX_DENSE_BLOCKS), np.random.default_rng(seed)
    ranges = _block_ranges(sizes)
    pairs = product(ranges, repeat=2) if directed else combinations_with_replacement(ranges, 2)
    areas = [PairRange(*pair) for pair in pairs]
    edges = random.binomial([area.pairs(directed) for area in areas], random.random(len(areas))).tolist()
    if sum(edges) > _MAX_EDGES:
        raise InputError(f"That would be {sum(edges):,} edges, and gsum draws at most {_MAX_EDGES:,}. Lower --nodes.")
    return GraphPlan(sizes, list(zip(areas, edges, strict=True)), directed, seed)


def noisy_plans(nodes: int, clusters: int, added: float, dropped: float, seed: int) -> tuple[GraphPlan, GraphPlan]:
    """Plan cliques with edges `added` between them and `dropped` inside them by chance, and the clean cliques too."""
    for flag, chance in (("--inter-noise", added), ("--intra-noise", dropped)):
        if not 0 <= chance <= 1:
            raise InputError(f"{flag} is a probability, from 0 to 1, not {chance}.")
    require_whole("--nodes", nodes, 2, math.isqrt(2 * _MAX_EDGES))
    require_whole("--clusters", clusters, 1, min(nodes // 2, _MAX_BLOCKS))
    sizes, random = _sizes(nodes, clusters, 1, seed, _MAX_BLOCKS), np.random.default_rng(seed)
    cliques = [PairRange(block, block) for block in _block_ranges(sizes)]
    chances = [(area, 1 - dropped) for area in cliques]
    chances += [(PairRange(area.sources, range(area.sources.stop, nodes)), added) for area in cliques[:-1]]
    quotas = [(area, int(random.binomial(area.pairs(False), chance))) for area, chance in chances]
    clean = [(area, area.pairs(False)) for area in cliques]
    return GraphPlan(sizes, quotas, False, seed), GraphPlan(sizes, clean, False, seed)
