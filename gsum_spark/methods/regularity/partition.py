"""Partitioning a graph into groups of any size whose members link alike, and then into equal classes.

Groups are split by what their members link to, members move to the group that fits them, and groups that differ only by
chance merge again. The driver does that on a sample if the graph is large. The nodes are then ordered by group, that
order is cut into classes, and members are swapped. Several partitions share each sweep.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.ids import right_groups
from gsum_spark.graph.kernels.shard import Shard, layer_products, offsets_of, ranges
from gsum_spark.graph.kernels.supergraph import Superedges, add_superedges, count_superedges
from gsum_spark.graph.sampling import nodes_within
from gsum_spark.graph.sharded import ShardedGraph, scaled, subgraph
from gsum_spark.methods.regularity.kernels import best_moves
from gsum_spark.support.arrays import Flags, Floats, Ints, Singles, by_chunks, chunks, places_in, sizes_of, standardize
from gsum_spark.support.hashing import derive, uniforms_in
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

_POWER_STEPS, _MOVE_SWEEPS, _SWAP_SWEEPS, _MAX_ROUNDS, _MAX_GROUPS = 4, 6, 3, 6, 128
_FIRST_GROUPS = 32  # this many are made before any is merged, since twenty faint clusters may not show in two groups
_SETTLED = 1e-3  # moves end when this share of the nodes moves, and rounds when the gain grows by ten times this share
_SAMPLE_EDGES = 2_000_000
_MOVES_BEFORE_MERGES, _MOVES_AFTER_MERGES = 2, 1  # over the whole graph, after a sample
_COUNTS_TRIED = 64  # numbers of classes, from one power of two to the next


def node_pairs(sizes: Ints) -> Floats:
    """Count the ordered pairs of distinct nodes between each two parts."""
    return np.asarray(np.outer(sizes, sizes.astype(float)) - np.diag(sizes))


def densities_of(weights: Floats, sizes: Ints) -> Floats:
    return np.asarray(weights / node_pairs(sizes).clip(min=1))


class DensePartition(NamedTuple):
    """A partition with the weights between its parts as a dense matrix, since there are at most a few hundred."""

    labels: Ints
    sizes: Ints
    weights: Floats  # over ordered pairs, so an undirected edge counts both routes

    @classmethod
    def of(cls, graph: ShardedGraph, labels: Ints) -> "DensePartition":
        """Sum the weights between the parts that `labels` give. Empty parts are dropped."""
        return partitions_of(graph, [labels])[0]

    @property
    def k(self) -> int:
        return len(self.sizes)

    @property
    def densities(self) -> Floats:
        return densities_of(self.weights, self.sizes)

    @property
    def energy(self) -> float:
        """The squared weight that the densities explain: the index, times the number of ordered pairs."""
        return float((self.weights * self.densities).sum())

    def expectations(self, sides: int) -> tuple[Ints, Floats, Floats]:
        """Return the arguments of `best_moves`."""
        densities = np.ascontiguousarray([self.densities.T, self.densities][:sides])
        return self.labels, densities, (densities**2 * self.sizes[:, None]).sum(axis=(0, 1))


def partitions_of(graph: ShardedGraph, labellings: Sequence[Ints]) -> list[DensePartition]:
    """Do as `DensePartition.of` for several labellings, in one sweep."""
    directed, scale, found = graph.directed, graph.scale, list[tuple[Ints, Ints]]()
    for labels in labellings:
        sizes = sizes_of(labels)
        found.append(((np.cumsum(sizes > 0) - 1).astype(np.int16)[labels], sizes[sizes > 0]))

    def count(shard: Shard, found: list[tuple[Ints, Ints]]) -> list[Superedges]:
        return [count_superedges(scaled(shard, scale), labels, len(sizes), 0, directed) for labels, sizes in found]

    counted = graph.shards.total(
        count, found, lambda parts: [add_superedges(list(own)) for own in zip(*parts, strict=True)]
    )
    partitions = []
    for (labels, sizes), pairs in zip(found, counted, strict=True):
        weights = np.zeros((len(sizes), len(sizes)))
        weights[pairs.src, pairs.dst] = pairs.weights / scale
        partitions.append(DensePartition(labels, sizes, weights if directed else weights + weights.T))
    return partitions


def _moves(graph: ShardedGraph, expectations: list[tuple[Ints, Floats, Floats]]) -> list[tuple[Ints, Singles]]:
    """For each partition into two parts or more, return each node's best other part, and what it would gain there."""
    moves = graph.per_node(
        lambda shard, tasks: np.hstack([best_moves(shard, *task) for task in tasks]),
        expectations,
        node_bytes=8 * len(expectations),
    )
    return [(moves[:, at].astype(np.int16), moves[:, at + 1].copy()) for at in range(0, moves.shape[1], 2)]


def _split_groups(graph: ShardedGraph, partition: DensePartition, seed: int) -> Ints:
    """Return labels that split each group along the main direction in which its rows differ, by power iteration."""
    vector = standardize(by_chunks(graph.nodes, np.float32, partial(uniforms_in, seed)), partition.labels)
    for _ in range(_POWER_STEPS):
        columns = graph.per_node(layer_products, np.tile(vector, (graph.sides, 1)))
        vector = graph.per_node(lambda shard, own: layer_products(shard, own).sum(axis=1), columns.T[::-1].copy())
        vector = standardize(vector, partition.labels)
    return np.asarray(2 * partition.labels + (vector > 0))


def _move_nodes(
    graph: ShardedGraph, partition: DensePartition, seed: int, rounds: int = _MOVE_SWEEPS
) -> DensePartition:
    """Move all nodes at once to their best groups. If that does harm, as between two sides, move half as many."""
    share = 1.0
    for sweep in range(rounds):
        if partition.k < 2:
            break
        ((targets, gains),) = _moves(graph, [partition.expectations(graph.sides)])
        moving = (gains > 1e-9) & (by_chunks(graph.nodes, float, partial(uniforms_in, derive(seed, sweep))) < share)
        if not moving.any():
            break
        moved = DensePartition.of(graph, np.where(moving, targets, partition.labels))
        partition, share = (moved, share) if moved.energy > partition.energy else (partition, share / 2)
        if moving.mean() <= _SETTLED:
            break
    return partition


def _code_length(graph: ShardedGraph, weights: Floats, sizes: Ints) -> float:
    """Return the nats for the graph, the labels and the densities, with Gaussian residuals and up to a constant."""
    cells, squares, copies = graph.nodes * (graph.nodes - 1.0), graph.weight_sums.squares, 3 - graph.sides
    residual = max(squares - (weights * densities_of(weights, sizes)).sum(), 1e-9 * squares)
    densities = len(sizes) ** 2 * np.log(2 + cells / len(sizes) ** 2)
    return float((cells * np.log(residual) + densities) / (2 * copies) - (sizes * np.log(sizes)).sum())


def _merge_groups(graph: ShardedGraph, partition: DensePartition, most: int) -> DensePartition:
    """Merge by Ward's rule down to one group. Return the best partition on the way, with similar groups adjacent."""
    weights, sizes, members = partition.weights, partition.sizes, [[group] for group in range(partition.k)]
    best, shortest = members, np.inf
    while True:
        if len(sizes) <= most and (length := _code_length(graph, weights, sizes)) <= shortest:
            best, shortest = members, length
        if len(sizes) == 1:
            break
        densities = densities_of(weights, sizes)
        profiles = np.hstack([densities, densities.T][: graph.sides]) * np.tile(np.sqrt(sizes), graph.sides)
        products = profiles @ profiles.T
        losses = (np.add.outer(*[products.diagonal()] * 2) - 2 * products) / np.add.outer(1 / sizes, 1 / sizes)
        losses = losses.astype(np.float32)  # so that rounding, which differs between machines, breaks no tie
        losses[np.tril_indices(len(sizes))] = np.inf
        one, other = np.unravel_index(losses.argmin(), losses.shape)
        weights, sizes, rest = weights.copy(), sizes.copy(), np.arange(len(sizes)) != other
        weights[one] += weights[other]
        weights[:, one] += weights[:, other]
        sizes[one] += sizes[other]
        members = [own + members[other] * (at == int(one)) for at, own in enumerate(members) if rest[at]]
        weights, sizes = weights[np.ix_(rest, rest)], sizes[rest]
    numbers = np.empty(partition.k, np.int16)
    for number, own in enumerate(sorted(best, key=lambda own: members[0].index(own[0]))):
        numbers[own] = number
    weights = np.zeros((len(best), len(best)))
    np.add.at(weights, np.ix_(numbers, numbers), partition.weights)
    return DensePartition(labels := numbers[partition.labels], sizes_of(labels), weights)


def _search_groups(graph: ShardedGraph, most: int, seed: int) -> DensePartition:
    """Split, move and merge groups for as long as the code gets shorter, and return the best partition."""
    best = partition = DensePartition.of(graph, np.zeros(graph.nodes, np.int16))
    start = _code_length(graph, best.weights, best.sizes)
    first_rounds, gained = int(np.log2(min(_FIRST_GROUPS, max(graph.nodes // 8, 2)))), 0.0
    for number in range(1, first_rounds + _MAX_ROUNDS):
        status(counted(partition.k, "group"))
        split = DensePartition.of(graph, _split_groups(graph, partition, derive(seed, number)))
        partition = _move_nodes(graph, split, derive(seed, number, "move"))
        if number >= first_rounds:
            partition = _move_nodes(graph, _merge_groups(graph, partition, most), derive(seed, number, "settle"))
            before, gain = gained, start - _code_length(graph, partition.weights, partition.sizes)
            best, gained = (partition, gain) if gain > gained else (best, gained)
            if gained <= before * (1 + 10 * _SETTLED):
                break
    return best


def _classified(graph: ShardedGraph, sampled: Flags, groups: DensePartition) -> DensePartition:
    """Put every node into the group of a sample that its links to that sample fit best."""
    labels = np.full(graph.nodes, groups.k, np.int16)  # one more group, of which nothing is expected
    labels[sampled] = groups.labels
    _, densities, squares = groups.expectations(graph.sides)
    ((targets, _),) = _moves(graph, [(labels, np.pad(densities, [(0, 0), (0, 1), (0, 1)]), np.append(squares, np.inf))])
    return DensePartition.of(graph, np.where(sampled, labels, targets))


def find_groups(graph: ShardedGraph, most_classes: int, seed: int) -> DensePartition:
    """Find groups on the driver: of the whole graph, or of a sample that a few sweeps then extend to all nodes."""
    most = min(max(most_classes, _FIRST_GROUPS), _MAX_GROUPS)
    if graph.edges <= _SAMPLE_EDGES:
        return _search_groups(subgraph(graph, np.ones(graph.nodes, bool)), most, seed)
    sampled = nodes_within(graph, partial(uniforms_in, derive(seed, "sample")), _SAMPLE_EDGES)
    if not (sample := subgraph(graph, sampled)).weight_sums.largest:
        return _search_groups(graph, most, seed)
    groups = _search_groups(sample, most, seed)
    for number in range(max(int(np.log2(_FIRST_GROUPS / groups.k)), 1)):  # a surplus, for those that it missed
        split = DensePartition.of(sample, _split_groups(sample, groups, derive(seed, number, "surplus")))
        groups = _move_nodes(sample, split, derive(seed, number, "surplus moves"))
    groups = _move_nodes(graph, _classified(graph, sampled, groups), derive(seed, "whole"), _MOVES_BEFORE_MERGES)
    return _move_nodes(graph, _merge_groups(graph, groups, most), derive(seed, "merged"), _MOVES_AFTER_MERGES)


def order_nodes(graph: ShardedGraph, groups: DensePartition, seed: int) -> Ints:
    """Return each node's position, by group. One that nearly fits the group before or after is put at that end."""
    keys = by_chunks(graph.nodes, float, lambda nodes: uniforms_in(seed, nodes) * 2 - 1)
    if groups.k > 1:
        ((targets, gains),) = _moves(graph, [groups.expectations(graph.sides)])
        for nodes in chunks(graph.nodes):
            sides, nearness = targets[nodes] - groups.labels[nodes], 1 / (1 + np.abs(gains[nodes].astype(float)))
            keys[nodes] = np.where(np.abs(sides) == 1, sides * (1 + nearness), keys[nodes])
    sided = groups.labels.copy()
    sided[graph.boundary :] += groups.k
    positions = np.empty(graph.nodes, np.int32)
    positions[np.lexsort((keys, sided))] = np.arange(graph.nodes, dtype=np.int32)
    return positions


def _cuts(groups: DensePartition, k: int) -> Ints:
    """Return each class's first position, then the end. Cuts fall on all group borders if equal sizes allow it."""
    counts = np.rint(groups.sizes * k / groups.sizes.sum()).astype(int).clip(min=1)
    sizes = (np.repeat(groups.sizes, counts) + ranges(0 * counts, counts)) // np.repeat(counts, counts)
    return offsets_of(sizes) if len(sizes) == k and np.ptp(sizes) <= 1 else np.arange(k + 1) * sizes.sum() // k


def _cuts_by_side(graph: ShardedGraph, k: int) -> Ints:
    """Return the cuts for a bipartite graph, whose classes are equal within each side."""
    left, right = graph.boundary, graph.nodes - graph.boundary
    on_left = int(np.clip(round(k * left / graph.nodes), max(k - right, 1), min(k - 1, left)))
    return np.append(np.arange(on_left) * left // on_left, left + np.arange(k - on_left + 1) * right // (k - on_left))


def predicted_energy(groups: DensePartition, k: int) -> float:
    """Return the energy that k classes would have if all members of a group linked alike."""
    cuts, bounds = _cuts(groups, k), offsets_of(groups.sizes)
    shared = np.diff(cuts[:, None].clip(bounds[:-1], bounds[1:]), axis=0) / np.sqrt(np.diff(cuts))[:, None]
    weighted = groups.densities @ (overlaps := shared.T @ shared)
    return float(np.float32((weighted * (overlaps @ groups.densities)).sum()))


def class_counts(groups: DensePartition, most: int) -> Iterator[int]:
    """Yield numbers of classes that about double, each the one whose cuts come nearest to the group borders."""
    for least in (2**power for power in range(1, most.bit_length())):
        tried = np.unique(np.linspace(least, min(2 * least - 1, most), _COUNTS_TRIED).astype(int)).tolist()
        yield max(tried, key=lambda k: predicted_energy(groups, k))


def _swap_members(classes: DensePartition, targets: Ints, gains: Singles, margin: float) -> Ints:
    """Pair nodes that would move from a to b with those from b to a, largest gains first. Return the new labels."""
    k, labels = classes.k, classes.labels.copy()
    routes = classes.labels.astype(np.int32) * k + targets
    order, starts = np.lexsort((-gains, routes)), offsets_of(sizes_of(routes, k * k))
    for part in chunks(len(order)):
        nodes = order[part]
        back = targets[nodes].astype(np.int64) * k + classes.labels[nodes]
        places = starts[back] + places_in(part) - starts[routes[nodes]]
        nodes, partners = nodes[paired := places < starts[back + 1]], order[places[paired]]
        nodes = nodes[gains[nodes].astype(float) + gains[partners] > margin]
        labels[nodes] = targets[nodes]
    return labels


def cut_classes(
    graph: ShardedGraph, groups: DensePartition, positions: Ints, counts: Sequence[int], variance: float
) -> list[DensePartition]:
    """Cut the order of the nodes into each of these `counts` of equal classes, and improve them by swapping members.

    A swap must gain more than the best of k classes would by chance, given the `variance` of a pair's weight.
    """

    def cut(k: int) -> Ints:
        cuts = _cuts_by_side(graph, k) if graph.boundary else _cuts(groups, k)
        return np.asarray(np.repeat(np.arange(k, dtype=np.int16), np.diff(cuts))[positions])

    def swapped(classes: DensePartition, targets: Ints, gains: Singles) -> Ints:
        right = right_groups(classes.labels, classes.k, graph.boundary)
        gains[right[targets] != right[classes.labels]] = -np.inf
        return _swap_members(classes, targets, gains, 8 * variance * np.log(2 * classes.k) + 1e-9)

    best, improving = dict(zip(counts, partitions_of(graph, list(map(cut, counts))), strict=True)), list(counts)
    for _ in range(_SWAP_SWEEPS):
        moves = _moves(graph, [best[k].expectations(graph.sides) for k in improving])
        labels = {k: swapped(best[k], *moves.pop(0)) for k in improving}
        labels = {k: own for k, own in labels.items() if not np.array_equal(own, best[k].labels)}
        tried = zip(labels, partitions_of(graph, list(labels.values())) if labels else [], strict=True)
        best |= (better := {k: classes for k, classes in tried if classes.energy > best[k].energy})
        if not (improving := list(better)):
            break
    return list(best.values())
