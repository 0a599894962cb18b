"""Groups of any size whose members link alike. Equal classes are then cut from them.

Groups are split along what their members link to, members move to the group that fits them, and groups that differ
by no more than chance are merged again.
"""

import numpy as np

from gsum_spark.graph.kernels.neighbours import pulled
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.regularity.tally import Tally, densities_of
from gsum_spark.support.arrays import Floats, Ints, sums_by
from gsum_spark.support.hashing import derive, uniforms
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

_POWER_STEPS, _MOVE_SWEEPS, _MAX_ROUNDS = 4, 6, 6
_BLINDLY = 32  # groups are made before any is judged: twenty faint clusters may not show in two groups
_MAX_GROUPS = 128
_SETTLED = 1e-3  # of the nodes move, or of the code's gain is added


def _split(graph: ShardedGraph, tally: Tally, seed: int) -> Ints:
    """Each group by the sign of the main direction in which its members' rows differ, from a power iteration."""

    def within_groups(vector: Floats) -> Floats:
        centred = vector - (sums_by(tally.labels, vector) / tally.sizes)[tally.labels]
        spreads = np.sqrt(sums_by(tally.labels, centred**2) / tally.sizes)
        return np.asarray(centred / spreads.clip(min=1e-30)[tally.labels])

    vector = within_groups(uniforms(seed, np.arange(graph.nodes)))
    for _ in range(_POWER_STEPS):
        columns = graph.per_node(pulled, np.tile(vector.astype(np.float32), (graph.sides, 1)))
        vector = within_groups(graph.per_node(pulled, columns.T[::-1].copy()).sum(axis=1, dtype=float))
    return np.asarray(2 * tally.labels + (vector > 0))


def _moved(graph: ShardedGraph, tally: Tally, seed: int) -> Tally:
    """All nodes move at once. Where that does harm, as it may between two sides, half of them do."""
    share = 1.0
    for sweep in range(_MOVE_SWEEPS):
        if tally.k < 2:
            break
        targets, gains = tally.moves(graph)
        moving = (gains > 1e-9) & (uniforms(derive(seed, sweep), np.arange(graph.nodes)) < share)
        if not moving.any():
            break
        moved = Tally.of(graph, np.where(moving, targets, tally.labels))
        tally, share = (moved, share) if moved.energy > tally.energy else (tally, share / 2)
        if moving.mean() <= _SETTLED:
            break
    return tally


def _code_length(graph: ShardedGraph, weights: Floats, sizes: Ints) -> float:
    """In nats and up to a constant, with Gaussian residuals: for the graph, the labels, and the densities."""
    cells, squares, twice = graph.nodes * (graph.nodes - 1.0), graph.weight_sums.squares, 3 - graph.sides
    residual = max(squares - (weights * densities_of(weights, sizes)).sum(), 1e-9 * squares)
    densities = len(sizes) ** 2 * np.log(2 + cells / len(sizes) ** 2)
    return float((cells * np.log(residual) + densities) / (2 * twice) - (sizes * np.log(sizes)).sum())


def _merged(graph: ShardedGraph, tally: Tally, most: int) -> Tally:
    """Ward's merges, down to one group. The best partition on the way, with like groups numbered side by side."""
    weights, sizes, members = tally.weights, tally.sizes, [[group] for group in range(tally.k)]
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
    numbers = np.empty(tally.k, np.int16)
    for number, own in enumerate(sorted(best, key=lambda own: members[0].index(own[0]))):
        numbers[own] = number
    return Tally.of(graph, numbers[tally.labels])


def find_groups(graph: ShardedGraph, most_classes: int, seed: int) -> Tally:
    most, tally = min(max(most_classes, _BLINDLY), _MAX_GROUPS), Tally.of(graph, np.zeros(graph.nodes, np.int16))
    best, start = tally, _code_length(graph, tally.weights, tally.sizes)
    blind_rounds, gained = int(np.log2(min(_BLINDLY, max(graph.nodes // 8, 2)))), 0.0
    for number in range(1, blind_rounds + _MAX_ROUNDS):
        status(counted(tally.k, "group"))
        tally = _moved(graph, Tally.of(graph, _split(graph, tally, derive(seed, number))), derive(seed, number, "move"))
        if number >= blind_rounds:
            tally = _moved(graph, _merged(graph, tally, most), derive(seed, number, "settle"))
            before, gain = gained, start - _code_length(graph, tally.weights, tally.sizes)
            best, gained = (tally, gain) if gain > gained else (best, gained)
            if gained <= before * (1 + 10 * _SETTLED):
                break
    return best
