"""Draws the edges that a lossy summary's superedges stand for, in time linear in their number.

Sources are ordered by supernode and falling out-scale, and targets by supernode and falling in-scale. A superedge is
cut into rectangles: a range of sources by a range of targets. Pairs with a small chance are never visited one by one.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import EdgeArrays, offsets_of, ranges
from gsum_spark.graph.kernels.supergraph import Superedges
from gsum_spark.summary.expected import Scaling, ratio
from gsum_spark.support.arrays import Floats, Ints

_DENSE = 0.5  # the chance from which every pair of a rectangle is looked at
_RECTANGLES_AT_ONCE = 2_000_000


class NodeOrder(NamedTuple):
    """The order of sources (0) and of targets (1): a few numbers for each node, small enough to broadcast."""

    chances: Scaling
    weights: Scaling | None
    starts: Ints  # of each supernode in both orders, then the end
    nodes: Ints  # by order and place
    places: Ints  # by node, in the order of sources
    scales: Floats  # by order and place

    @classmethod
    def of(cls, chances: Scaling, weights: Scaling | None) -> "NodeOrder":
        nodes = np.array([np.lexsort((-scales, chances.labels)) for scales in chances.scales], np.int32)
        starts, places = offsets_of(np.bincount(chances.labels)), np.argsort(nodes[0]).astype(np.int32)
        return cls(chances, weights, starts, nodes, places, np.take_along_axis(chances.scales, nodes, axis=1))

    def shares(self) -> Floats:
        """Return each source's share of its supernode's edges, by place."""
        return ratio(self.scales[0], np.repeat(self.chances.masses[0], np.diff(self.starts)))


class _ScaleRuns(NamedTuple):
    """Ranges of places that each lie within one supernode."""

    groups: Ints
    starts: Ints
    lengths: Ints

    @classmethod
    def of(cls, order: NodeOrder, side: int, first: int, end: int, exact: bool) -> "_ScaleRuns":
        """Cut places `first` up to `end` into runs of equal scales if `exact`, and else within a factor of 2."""
        groups, scales = order.chances.labels[order.nodes[side, first:end]], order.scales[side, first:end]
        kinds = scales if exact else np.where(scales > 0, np.frexp(scales)[1], -np.inf)
        starts = np.flatnonzero(np.append(True, (groups[1:] != groups[:-1]) | (kinds[1:] != kinds[:-1])))
        return cls(groups[starts], first + starts, np.diff(starts, append=end - first))

    def of_groups(self, groups: Ints) -> tuple[Ints, Ints]:
        """Return the runs of each group in turn, and for each run the index of its group in `groups`."""
        low, high = (np.searchsorted(self.groups, groups, side) for side in ("left", "right"))
        return ranges(low, high - low), np.repeat(np.arange(len(groups)), high - low)


class _Rectangles(NamedTuple):
    """Blocks of the adjacency matrix, each a range of sources by a range of targets."""

    pairs: Ints  # the superedge that each is of
    sources: Ints  # the first place
    heights: Ints
    targets: Ints
    widths: Ints

    def cells(self, owners: Ints, numbers: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the superedge, source place and target place of cells numbered within their rectangles."""
        down, across = np.divmod(numbers, self.widths[owners])
        return self.pairs[owners], self.sources[owners] + down, self.targets[owners] + across


def _reach(scales: Floats, low: Ints, high: Ints, least: Floats) -> Ints:
    """Count the scales of at least `least` in each range from `low` up to `high`, within which scales fall."""
    start, low, high = low, low.copy(), high.copy()
    while len(open_rows := np.flatnonzero(low < high)):
        middle = (low[open_rows] + high[open_rows]) >> 1
        enough = scales[middle] >= least[open_rows]
        low[open_rows[enough]], high[open_rows[~enough]] = middle[enough] + 1, middle[~enough]
    return low - start


def _above(order: NodeOrder, pairs: Superedges, rates: Floats, first: int, end: int, threshold: float) -> _Rectangles:
    """Return rectangles that cover exactly the cells whose chance is at the threshold or above."""
    runs, least = _ScaleRuns.of(order, 0, first, end, exact=True), ratio(np.array(threshold * (1 - 1e-12)), rates)
    low, high = (np.searchsorted(runs.groups, pairs.src, side) for side in ("left", "right"))
    tops = order.scales[1, order.starts[pairs.dst]]
    counts = _reach(order.scales[0, runs.starts], low, high, ratio(least, tops)) * (rates * tops > 0)
    own, rows = ranges(low, counts), np.repeat(np.arange(len(counts)), counts)
    targets, ends = order.starts[pairs.dst[rows]], order.starts[pairs.dst[rows] + 1]
    widths = _reach(order.scales[1], targets, ends, least[rows] / order.scales[0, runs.starts[own]])
    return _Rectangles(rows, runs.starts[own], runs.lengths[own], targets, widths)


def loads_of(order: NodeOrder, pairs: Superedges, first: int, end: int, threshold: float) -> Floats:
    """Count the pairs at or above the threshold for sources `first` up to `end`. Undirected inner ones count half."""
    rates = order.chances.rates(pairs.src, pairs.dst, pairs.edges.astype(float))
    found = _above(order, pairs, rates, first, end, threshold)
    inner = (pairs.src == pairs.dst)[found.pairs]
    share, steps = np.where(inner & (not order.chances.directed), 0.5, 1), np.zeros(end - first + 1)
    np.add.at(steps, found.sources - first, found.widths * share)
    np.add.at(steps, found.sources + found.heights - first, -found.widths * share)
    loads, inner = np.cumsum(steps[:-1]), inner & (found.widths > 0)
    sources = ranges(found.sources[inner], found.heights[inner])
    owners = np.repeat(np.flatnonzero(inner), found.heights[inner])
    least_scales = order.scales[1, (found.targets + found.widths - 1)[owners]]
    loops = order.chances.scales[1, order.nodes[0, sources]] >= least_scales
    loads[sources - first] -= loops * share[owners]
    return loads


def _all_cells(found: _Rectangles, chosen: Ints) -> tuple[Ints, Ints]:
    areas = (found.heights * found.widths)[chosen]
    return np.repeat(chosen, areas), ranges(np.zeros(len(chosen), np.int64), areas)


def _drawn(order: NodeOrder, found: _Rectangles, rates: Floats, random: np.random.Generator) -> tuple[Ints, Ints, Ints]:
    """Draw cells by rejection: propose each at its rectangle's highest chance, and accept by its share of that."""
    bounds = rates[found.pairs] * order.scales[0, found.sources] * order.scales[1, found.targets]
    areas, dense = found.heights * found.widths, bounds >= _DENSE
    owners = np.repeat(np.arange(len(areas)), random.poisson(-np.log1p(-bounds * ~dense) * areas))
    numbers = random.integers(areas[owners])
    first_hits = np.unique(offsets_of(areas)[owners] + numbers, return_index=True)[1]
    every = _all_cells(found, np.flatnonzero(dense))
    owners, numbers = np.append(owners[first_hits], every[0]), np.append(numbers[first_hits], every[1])
    rows, src, dst = found.cells(owners, numbers)
    chances = rates[rows] * order.scales[0, src] * order.scales[1, dst]
    kept = random.random(len(rows)) * np.where(dense, 1, bounds)[owners] < chances
    return rows[kept], src[kept], dst[kept]


def _draws(
    order: NodeOrder, pairs: Superedges, rates: Floats, first: int, end: int, random: np.random.Generator
) -> tuple[Ints, ...]:
    sources, targets = _ScaleRuns.of(order, 0, first, end, False), _ScaleRuns.of(order, 1, 0, len(order.places), False)
    down, rows = sources.of_groups(pairs.src)
    step, parts = _RECTANGLES_AT_ONCE // int(np.bincount(targets.groups).max()), []
    for start in range(0, len(rows) + 1, step):
        across, own = targets.of_groups(pairs.dst[rows[start : start + step]])
        sides = (column[at] for runs, at in ((sources, down[start + own]), (targets, across)) for column in runs[1:])
        parts.append(_drawn(order, _Rectangles(rows[start + own], *sides), rates, random))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def edges_from(
    order: NodeOrder, pairs: Superedges, first: int, end: int, threshold: float | None, random: np.random.Generator
) -> EdgeArrays:
    """Make the edges of the sources at places `first` up to `end`. Both ends are places in the order of sources.

    An edge's weight is its expected weight over its chance, so that a draw has the expected weights on average.
    """
    rates = order.chances.rates(pairs.src, pairs.dst, pairs.edges.astype(float))
    if threshold is None:
        rows, src, dst = _draws(order, pairs, rates, first, end, random)
    else:
        found = _above(order, pairs, rates, first, end, threshold)
        rows, src, dst = found.cells(*_all_cells(found, np.arange(len(found.pairs))))
    dst = order.places[order.nodes[1, dst]]
    kept = src != dst if order.chances.directed else (src < dst) | (pairs.src != pairs.dst)[rows]
    rows, src, dst = rows[kept], src[kept], dst[kept]
    if order.weights is None:
        return EdgeArrays(src, dst, np.zeros(len(rows)))
    chances, weights = (
        scaling.rates(pairs.src, pairs.dst, amounts)[rows]
        * scaling.scales[0, order.nodes[0, src]]
        * scaling.scales[1, order.nodes[0, dst]]
        for scaling, amounts in ((order.chances, pairs.edges.astype(float)), (order.weights, pairs.weights))
    )
    return EdgeArrays(src, dst, weights / np.minimum(chances, 1))
