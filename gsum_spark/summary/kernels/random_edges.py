"""The edges that a lossy summary's superedges stand for, in time linear in their number.

Sources stand in a line by supernode and falling out-scale, and targets in another by falling in-scale. A superedge is
cut into rectangles of stretches of the two. No pair is looked at that has no fair chance to be an edge.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.rows import ranges
from gsum_spark.graph.kernels.shard import Rows, offsets_of
from gsum_spark.graph.kernels.supergraph import Superedges
from gsum_spark.summary.expected import Scaling, ratio
from gsum_spark.support.arrays import Floats, Ints

_DENSE = 0.5  # the chance from which every pair of a rectangle is looked at
_RECTANGLES_AT_ONCE = 2_000_000


class Lines(NamedTuple):
    """A few numbers for each node, small enough to broadcast."""

    chances: Scaling
    weights: Scaling | None
    starts: Ints  # of each supernode in both lines, then the end
    nodes: Ints  # by line and place
    places: Ints  # by node, in the line of sources
    scales: Floats  # by line and place

    @classmethod
    def of(cls, chances: Scaling, weights: Scaling | None) -> "Lines":
        nodes = np.array([np.lexsort((-scales, chances.labels)) for scales in chances.scales], np.int32)
        starts, places = offsets_of(np.bincount(chances.labels)), np.argsort(nodes[0]).astype(np.int32)
        return cls(chances, weights, starts, nodes, places, np.take_along_axis(chances.scales, nodes, axis=1))

    def shares(self) -> Floats:
        """By place, a source's share of its supernode's edges."""
        return ratio(self.scales[0], np.repeat(self.chances.masses[0], np.diff(self.starts)))


class _Runs(NamedTuple):
    """Stretches of a line that lie within one supernode."""

    groups: Ints
    starts: Ints
    lengths: Ints

    @classmethod
    def of(cls, lines: Lines, line: int, first: int, end: int, exact: bool) -> "_Runs":
        """Of equal scales, or else of scales within a factor of 2."""
        groups, scales = lines.chances.labels[lines.nodes[line, first:end]], lines.scales[line, first:end]
        kinds = scales if exact else np.where(scales > 0, np.frexp(scales)[1], -np.inf)
        starts = np.flatnonzero(np.append(True, (groups[1:] != groups[:-1]) | (kinds[1:] != kinds[:-1])))
        return cls(groups[starts], first + starts, np.diff(starts, append=end - first))

    def of_groups(self, groups: Ints) -> tuple[Ints, Ints]:
        """The runs of each group in turn, and the position of the group that each is of."""
        low, high = (np.searchsorted(self.groups, groups, side) for side in ("left", "right"))
        return ranges(low, high - low), np.repeat(np.arange(len(groups)), high - low)


class _Rectangles(NamedTuple):
    pairs: Ints  # the superedge that each is of
    sources: Ints  # the first place
    heights: Ints
    targets: Ints
    widths: Ints

    def cells(self, owners: Ints, numbers: Ints) -> tuple[Ints, Ints, Ints]:
        """For cells numbered within their rectangles: the superedge, and the places of source and target."""
        down, across = np.divmod(numbers, self.widths[owners])
        return self.pairs[owners], self.sources[owners] + down, self.targets[owners] + across


def _reach(scales: Floats, low: Ints, high: Ints, least: Floats) -> Ints:
    """How many scales are at least `least`, in stretches where they fall."""
    start, low, high = low, low.copy(), high.copy()
    while len(open_rows := np.flatnonzero(low < high)):
        middle = (low[open_rows] + high[open_rows]) >> 1
        enough = scales[middle] >= least[open_rows]
        low[open_rows[enough]], high[open_rows[~enough]] = middle[enough] + 1, middle[~enough]
    return low - start


def _above(lines: Lines, pairs: Superedges, rates: Floats, first: int, end: int, threshold: float) -> _Rectangles:
    """Just the cells at the threshold or above."""
    runs, least = _Runs.of(lines, 0, first, end, exact=True), ratio(np.array(threshold * (1 - 1e-12)), rates)
    low, high = (np.searchsorted(runs.groups, pairs.src, side) for side in ("left", "right"))
    tops = lines.scales[1, lines.starts[pairs.dst]]
    counts = _reach(lines.scales[0, runs.starts], low, high, ratio(least, tops)) * (rates * tops > 0)
    own, rows = ranges(low, counts), np.repeat(np.arange(len(counts)), counts)
    targets, ends = lines.starts[pairs.dst[rows]], lines.starts[pairs.dst[rows] + 1]
    widths = _reach(lines.scales[1], targets, ends, least[rows] / lines.scales[0, runs.starts[own]])
    return _Rectangles(rows, runs.starts[own], runs.lengths[own], targets, widths)


def loads_of(lines: Lines, pairs: Superedges, first: int, end: int, threshold: float) -> Floats:
    """By source from `first` up to `end`, its pairs at the threshold or above. Undirected inner ones count half."""
    found = _above(
        lines, pairs, lines.chances.rates(pairs.src, pairs.dst, pairs.edges.astype(float)), first, end, threshold
    )
    inner = (pairs.src == pairs.dst)[found.pairs]
    share, steps = np.where(inner & (not lines.chances.directed), 0.5, 1), np.zeros(end - first + 1)
    np.add.at(steps, found.sources - first, found.widths * share)
    np.add.at(steps, found.sources + found.heights - first, -found.widths * share)
    loads, inner = np.cumsum(steps[:-1]), inner & (found.widths > 0)
    sources, owners = (
        ranges(found.sources[inner], found.heights[inner]),
        np.repeat(np.flatnonzero(inner), found.heights[inner]),
    )
    loops = (
        lines.chances.scales[1, lines.nodes[0, sources]] >= lines.scales[1, (found.targets + found.widths - 1)[owners]]
    )
    loads[sources - first] -= loops * share[owners]
    return loads


def _all_cells(found: _Rectangles, chosen: Ints) -> tuple[Ints, Ints]:
    areas = (found.heights * found.widths)[chosen]
    return np.repeat(chosen, areas), ranges(np.zeros(len(chosen), np.int64), areas)


def _drawn(lines: Lines, found: _Rectangles, rates: Floats, random: np.random.Generator) -> tuple[Ints, Ints, Ints]:
    """Darts hit each cell with the chance of its rectangle's best corner. A hit stays as often as its own is less."""
    bounds = rates[found.pairs] * lines.scales[0, found.sources] * lines.scales[1, found.targets]
    areas, dense = found.heights * found.widths, bounds >= _DENSE
    owners = np.repeat(np.arange(len(areas)), random.poisson(-np.log1p(-bounds * ~dense) * areas))
    numbers = random.integers(areas[owners])
    first_hits = np.unique(offsets_of(areas)[owners] + numbers, return_index=True)[1]
    every = _all_cells(found, np.flatnonzero(dense))
    owners, numbers = np.append(owners[first_hits], every[0]), np.append(numbers[first_hits], every[1])
    rows, src, dst = found.cells(owners, numbers)
    chances = rates[rows] * lines.scales[0, src] * lines.scales[1, dst]
    kept = random.random(len(rows)) * np.where(dense, 1, bounds)[owners] < chances
    return rows[kept], src[kept], dst[kept]


def _draws(
    lines: Lines, pairs: Superedges, rates: Floats, first: int, end: int, random: np.random.Generator
) -> tuple[Ints, ...]:
    sources, targets = _Runs.of(lines, 0, first, end, False), _Runs.of(lines, 1, 0, len(lines.places), False)
    down, rows = sources.of_groups(pairs.src)
    step, parts = _RECTANGLES_AT_ONCE // int(np.bincount(targets.groups).max()), []
    for start in range(0, len(rows) + 1, step):
        across, own = targets.of_groups(pairs.dst[rows[start : start + step]])
        sides = (
            column[runs] for line, runs in ((sources, down[start + own]), (targets, across)) for column in line[1:]
        )
        parts.append(_drawn(lines, _Rectangles(rows[start + own], *sides), rates, random))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def edges_from(
    lines: Lines, pairs: Superedges, first: int, end: int, threshold: float | None, random: np.random.Generator
) -> Rows:
    """The edges whose sources stand from `first` up to `end`, with both ends as places in the line of sources.

    An edge's weight is its expected weight over its chance, so that a draw has the expected weights on average.
    """
    rates = lines.chances.rates(pairs.src, pairs.dst, pairs.edges.astype(float))
    if threshold is None:
        rows, src, dst = _draws(lines, pairs, rates, first, end, random)
    else:
        found = _above(lines, pairs, rates, first, end, threshold)
        rows, src, dst = found.cells(*_all_cells(found, np.arange(len(found.pairs))))
    dst = lines.places[lines.nodes[1, dst]]
    kept = src != dst if lines.chances.directed else (src < dst) | (pairs.src != pairs.dst)[rows]
    rows, src, dst = rows[kept], src[kept], dst[kept]
    if lines.weights is None:
        return Rows(src, dst, np.zeros(len(rows)))
    chances, weights = (
        scaling.rates(pairs.src, pairs.dst, amounts)[rows]
        * scaling.scales[0, lines.nodes[0, src]]
        * scaling.scales[1, lines.nodes[0, dst]]
        for scaling, amounts in ((lines.chances, pairs.edges.astype(float)), (lines.weights, pairs.weights))
    )
    return Rows(src, dst, weights / np.minimum(chances, 1))
