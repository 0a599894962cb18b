"""The paper's route: sketch the rows, sample centres, broadcast them, and assign every node in sweeps."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.ksummary.kernels.sketches import WIDTH, Sketches, nearest, sketch, stable_quantiles
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.hashing import derive, uniforms
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

_ROUNDS = (0.1, 0.3, 0.6, 1.0)  # candidates that each sweep samples, for each centre; k-means|| needs about five
_MAX_TRIES = 128


def row_sketches(graph: ShardedGraph, l1: bool, seed: int) -> Pieces[Sketches]:
    return graph.shards.map(lambda shard: sketch(shard, stable_quantiles(l1), seed))


def _passed_on(bounds: Ints, l1: bool, seed: int, shard: Shard) -> Iterator[tuple[int, tuple[Ints, Sketches]]]:
    """For each neighbour of the shard's nodes, the sum of their sketches by the weights of its links with them."""
    from scipy.sparse import csr_array

    reached, rows = np.unique(shard.neighbours, return_inverse=True)
    weights = shard.entry_weights()
    links = csr_array((weights.astype(np.float32), (rows, shard.owners())), (len(reached), shard.rows * shard.layers))
    sides = [sketch(shard, stable_quantiles(l1), derive(seed, layer)) for layer in range(shard.layers)]
    sums, cuts = links @ np.stack(sides, axis=1).reshape(-1, WIDTH), np.searchsorted(reached, bounds)
    for target in np.flatnonzero(np.diff(cuts)).tolist():
        own = slice(cuts[target], cuts[target + 1])
        yield target, (reached[own] - bounds[target], sums[own])


def squared_sketches(graph: ShardedGraph, l1: bool, seed: int) -> Pieces[Sketches]:
    """Of the rows of A^2, as A (A R): the square is never formed. If directed, steps may go either way."""
    bounds = graph.bounds

    def add(shard: int, messages: list[tuple[Ints, Sketches]]) -> Sketches:
        sums = np.zeros((bounds[shard + 1] - bounds[shard], WIDTH), np.float32)
        for rows, part in messages:
            sums[rows] += part
        return sums

    return graph.shards.regroup_in_order(partial(_passed_on, bounds, l1, seed), len(bounds) - 1, add)


def _rows(bounds: Ints, piece: tuple[int, Sketches], nodes: Ints) -> Sketches:
    first, end = bounds[piece[0]], bounds[piece[0] + 1]
    return np.asarray(piece[1][nodes[(first <= nodes) & (nodes < end)] - first])


def _assign(sketches: Pieces[Sketches], centres: Sketches, l1: bool) -> tuple[Ints, Floats]:
    found, costs = zip(*sketches.sweep(lambda points, centres: nearest(points, centres, l1), centres), strict=True)
    return np.concatenate(found), np.concatenate(costs)


def _filled(labels: Ints, costs: Floats, k: int) -> Ints:
    """Where centres got no node, the costliest nodes stand alone instead. Each supernode keeps its cheapest."""
    used = np.bincount(labels, minlength=k) > 0
    if not used.all():
        order = np.argsort(costs, kind="stable")
        spare = np.delete(order, np.unique(labels[order], return_index=True)[1])
        labels[spare[::-1][: k - used.sum()]] = np.flatnonzero(~used)
    return labels


def _seeded(points: Sketches, weights: Floats, k: int, l1: bool, seed: int) -> Ints:
    """k-means++ on weighted points: the centre of each, of k or of as many as are distinct.

    Costs are brought up to date once for many draws, which is faster. Refusing a draw as often as its cost has fallen
    since then keeps the chances exact.
    """
    found, costs, made, turn = np.zeros(len(points), np.int32), np.ones(len(points)), 0, 0
    while made < k and (chances := np.cumsum(weights * costs))[-1] > 0:
        tries, turn = min(made // 2 + 1, k - made, _MAX_TRIES), turn + 1
        draws, tests = uniforms(derive(seed, turn), np.arange(2 * tries)).reshape(2, -1)
        drawn = np.searchsorted(chances / chances[-1], draws, side="right")
        fresh = [drawn[0]]
        for place, test in zip(drawn[1:], tests[1:], strict=True):
            if test * costs[place] < nearest(points[place : place + 1], points[fresh], l1)[1][0]:
                fresh.append(place)
        places, distances = nearest(points, points[fresh], l1)
        nearer = (distances < costs) | (made == 0)
        found, costs, made = (
            np.where(nearer, places + made, found),
            np.where(nearer, distances, costs),
            made + len(fresh),
        )
    return found


def cluster(sketches: Pieces[Sketches], bounds: Ints, k: int, l1: bool, seed: int) -> Ints:
    """Each node's supernode, of exactly k, by k-means|| (Bahmani et al. 2012).

    Sweeps sample about 2k candidates by their cost so far. The driver picks k among them, weighted by their nodes.
    """
    nodes, candidates = np.arange(bounds[-1]), np.empty((0, WIDTH), np.float32)
    found, costs = np.zeros(len(nodes), np.int32), np.full(len(nodes), np.inf)
    with sketches.cached():
        for turn, count in enumerate([1, *(int(share * k) + 4 for share in _ROUNDS)]):
            status(f"{len(candidates):,} candidates for {counted(k, 'centre')}")
            if not len(apart := np.flatnonzero(costs)):
                break
            tickets = uniforms(derive(seed, "sample", turn), apart) / (costs[apart] if turn else 1)
            sampled = np.sort(apart[np.argsort(tickets, kind="stable")[:count]])
            fresh = np.concatenate(sketches.with_keys().sweep(partial(_rows, bounds), sampled))
            places, distances = _assign(sketches, fresh, l1)
            found, costs = np.where(distances < costs, places + len(candidates), found), np.minimum(costs, distances)
            candidates = np.concatenate([candidates, fresh])
    weights = np.bincount(found, minlength=len(candidates)).astype(float)
    return _filled(_seeded(candidates, weights, k, l1, derive(seed, "centres"))[found], costs, k)


def _sums(bounds: Ints, piece: tuple[int, Sketches], labels: Ints) -> tuple[Ints, Floats]:
    groups, places = np.unique(labels[bounds[piece[0]] : bounds[piece[0] + 1]], return_inverse=True)
    return groups, np.column_stack([np.bincount(places, axis) for axis in piece[1].T])


def _add_sums(parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    groups = np.unique(np.concatenate([part[0] for part in parts]))
    sums = np.zeros((len(groups), WIDTH))
    for own, part in parts:
        sums[np.searchsorted(groups, own)] += part
    return groups, sums


def recentred(sketches: Pieces[Sketches], bounds: Ints, labels: Ints, rounds: int) -> Ints:
    """Lloyd's rounds: every node goes to the nearest mean of sketches for l2."""
    k = int(labels.max()) + 1
    with sketches.cached():
        for turn in range(rounds):
            status(f"Lloyd's round {turn + 1}")
            sums = sketches.with_keys().total(partial(_sums, bounds), labels, _add_sums)[1]
            means = (sums / np.bincount(labels)[:, None]).astype(np.float32)
            before, labels = labels, _filled(*_assign(sketches, means, False), k)
            if np.array_equal(before, labels):
                break
    return labels
