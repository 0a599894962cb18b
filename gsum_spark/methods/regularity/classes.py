"""Equal classes. Nodes stand in a line, group after group, which is cut at equal steps; then members are swapped."""

from collections.abc import Iterator

import numpy as np

from gsum_spark.graph.kernels.rows import ranges
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.sides import right_groups
from gsum_spark.methods.regularity.tally import Tally
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.hashing import uniforms

_TRIED = 64  # numbers of classes, from one power of two to the next
_SWAP_SWEEPS = 3


def line_of(graph: ShardedGraph, groups: Tally, seed: int) -> Ints:
    """By node, its place. Those that nearly belong to the group before or after stand at that end of their own."""
    keys = uniforms(seed, np.arange(graph.nodes)) * 2 - 1
    if groups.k > 1:
        targets, gains = groups.moves(graph)
        sides = targets - groups.labels
        keys = np.where(np.abs(sides) == 1, sides * (1 + 1 / (1 + np.abs(gains))), keys)
    return np.argsort(np.lexsort((keys, groups.labels, np.arange(graph.nodes) >= graph.boundary)))


def _cuts(groups: Tally, k: int) -> Ints:
    """The first place of each class, then the end. Cuts fall on all borders of groups where equal sizes allow it."""
    counts = np.rint(groups.sizes * k / groups.sizes.sum()).astype(int).clip(min=1)
    sizes = (np.repeat(groups.sizes, counts) + ranges(0 * counts, counts)) // np.repeat(counts, counts)
    return offsets_of(sizes) if len(sizes) == k and np.ptp(sizes) <= 1 else np.arange(k + 1) * sizes.sum() // k


def _cuts_by_side(graph: ShardedGraph, k: int) -> Ints:
    """The classes of a bipartite graph are equal within each side."""
    left, right = graph.boundary, graph.nodes - graph.boundary
    on_left = int(np.clip(round(k * left / graph.nodes), max(k - right, 1), min(k - 1, left)))
    return np.append(np.arange(on_left) * left // on_left, left + np.arange(k - on_left + 1) * right // (k - on_left))


def _foreseen_energy(groups: Tally, k: int) -> float:
    """Of k classes, if all members of a group link alike."""
    cuts, bounds = _cuts(groups, k), offsets_of(groups.sizes)
    shared = np.diff(cuts[:, None].clip(bounds[:-1], bounds[1:]), axis=0) / np.sqrt(np.diff(cuts))[:, None]
    weighted = groups.densities @ (overlaps := shared.T @ shared)
    return float(np.float32((weighted * (overlaps @ groups.densities)).sum()))


def class_counts(groups: Tally, most: int) -> Iterator[int]:
    """About twice as many each time: the number whose cuts come nearest to the borders of the groups."""
    for least in (2**power for power in range(1, most.bit_length())):
        tried = np.unique(np.linspace(least, min(2 * least - 1, most), _TRIED).astype(int)).tolist()
        yield max(tried, key=lambda k: _foreseen_energy(groups, k))


def _swapped(tally: Tally, targets: Ints, gains: Floats, margin: float) -> Ints:
    """Those that would go from a to b meet those that would go from b to a, the keenest first."""
    ways = tally.labels.astype(np.int64) * tally.k + targets
    order = np.lexsort((-gains, ways))
    starts = np.searchsorted(ways[order], np.arange(tally.k**2 + 1))
    back = (targets.astype(np.int64) * tally.k + tally.labels)[order]
    places = starts[back] + np.arange(len(order)) - starts[ways[order]]
    nodes, partners = order[places < starts[back + 1]], order[places[places < starts[back + 1]]]
    nodes, labels = nodes[gains[nodes] + gains[partners] > margin], tally.labels.copy()
    labels[nodes] = targets[nodes]
    return labels


def cut(graph: ShardedGraph, groups: Tally, line: Ints, k: int, variance: float) -> Tally:
    """A swap must gain more than the best of k classes would by chance, with that `variance` of a pair's weight."""
    cuts = _cuts_by_side(graph, k) if graph.boundary else _cuts(groups, k)
    tally = Tally.of(graph, np.repeat(np.arange(k), np.diff(cuts))[line])
    for _ in range(_SWAP_SWEEPS):
        (targets, gains), right = tally.moves(graph), right_groups(tally.labels, k, graph.boundary)
        gains[right[targets] != right[tally.labels]] = -np.inf
        labels = _swapped(tally, targets, gains, 8 * variance * np.log(2 * k) + 1e-9)
        if np.array_equal(labels, tally.labels) or (swapped := Tally.of(graph, labels)).energy <= tally.energy:
            break
        tally = swapped
    return tally
