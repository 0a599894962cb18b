"""One task's share of a round: improve the supernodes that it was given, while all others stand still."""

from typing import NamedTuple

import numpy as np

from gsum_spark.arrays import Ints
from gsum_spark.graph.kernels.rows import Picked
from gsum_spark.hashing import derive
from gsum_spark.lossless.groups import candidate_groups
from gsum_spark.lossless.kernels.costs import Census, prices_at
from gsum_spark.lossless.kernels.improving import Bench, form_stars, merge_groups, merge_pairs, move_nodes
from gsum_spark.lossless.kernels.ledger import Ledger, Lists, count_bundles, empty_tally, enrol
from gsum_spark.lossless.kernels.partners import index_of

_PARTNERS = 6  # weighed exactly, for each merge or move


class Steps(NamedTuple):
    """What a round does, in this order."""

    bands: range = range(0)
    bars: tuple[float, ...] = ()  # for each pass of merges, the share of their cost that two supernodes must save
    temperatures: tuple[float, ...] = ()  # of the passes of moves
    stars: bool = False


class Rules(NamedTuple):
    bits: bool
    rows: int
    least_similarity: float


class State(NamedTuple):
    """What a round broadcasts. A supernode goes by the number of its first member."""

    homes: Ints
    sizes: Ints  # by node: that of the supernode that goes by its number
    labels: Ints
    census: Census


class Outcome(NamedTuple):
    nodes: Ints
    homes: Ints
    fewer_bundles: float  # than before; one between two tasks counts half in each


def _open(picked: Picked, state: State) -> tuple[Lists, Ledger]:
    nodes, shard = picked
    own, layers = len(nodes), shard.layers
    targets = np.minimum(np.searchsorted(nodes, shard.neighbours), own - 1)
    foreign = nodes[targets] != shard.neighbours
    frozen, position = np.unique(state.homes[shard.neighbours[foreign]], return_inverse=True)
    targets[foreign] = own + position
    keys, offsets, weights = targets * layers + shard.owners() % layers, shard.offsets[::layers].copy(), shard.weights
    if len(looped := np.flatnonzero(shard.loops)):
        weights = np.insert(weights if len(weights) else np.ones(len(keys)), offsets[looped], shard.loops[looped])
        keys = np.insert(keys, offsets[looped], (own + len(frozen)) * layers)
        offsets[1:] += np.cumsum(shard.loops > 0)
    times = np.minimum(weights if state.census.repeats else np.empty(0), 2**31 - 1).astype(np.int32)
    lists = Lists(layers, offsets, keys.astype(np.int32), times)

    homes = np.append(np.searchsorted(nodes, state.homes[nodes]), own + np.arange(len(frozen) + 1)).astype(np.int32)
    sizes = np.concatenate([np.zeros(own, np.int64), state.sizes[frozen], [1]])
    first, after, before, unused = (np.zeros(size, np.int32) for size in (own, own, own, own + 1))
    ledger = Ledger(homes, sizes, np.zeros(own, np.int64), state.labels[nodes], first, after, before, unused)
    enrol(lists, ledger)
    return lists, ledger


def improve(picked: Picked, state: State, rules: Rules, steps: Steps, tasks: int, seed: int) -> Outcome:
    nodes = picked.nodes
    if not len(nodes):
        return Outcome(nodes, nodes, 0)
    lists, ledger = _open(picked, state)
    ours, theirs = empty_tally(ledger, lists.layers), empty_tally(ledger, lists.layers)

    def speakers() -> Ints:
        return ledger.first[ledger.sizes[: len(nodes)] > 0].astype(np.int64)

    supernodes, bundles = len(speakers()), count_bundles(lists, ledger, ours)

    def bench() -> Bench:
        """At the prices that hold if the other tasks have got as far."""
        census = state.census
        if rules.bits:
            k = max(census.supernodes - tasks * (supernodes - len(speakers())), len(speakers()))
            linked = max(round(census.bundles - tasks * (bundles - count_bundles(lists, ledger, ours))), 0)
            census = census._replace(supernodes=k, bundles=linked)
        return Bench(lists, ledger, prices_at(census, rules.bits), rules.least_similarity, ours, theirs)

    if steps.bands:
        for threshold, offsets, members in candidate_groups(
            picked.shard, state.labels[nodes], speakers, steps.bands, rules.rows, seed
        ):
            merge_groups(bench(), offsets, members, threshold / (1 + threshold))
    index, promise = index_of(lists, len(ledger.home), _PARTNERS), np.ones(len(nodes))
    for turn, bar in enumerate(steps.bars):
        merge_pairs(bench(), index, promise, bar, derive(seed, "merge", turn))
    for turn, temperature in enumerate(steps.temperatures):
        move_nodes(bench(), index, temperature, derive(seed, "move", turn))
        if turn % 3 == 2:
            merge_pairs(bench(), index, np.ones(len(nodes)), 0.0, derive(seed, "again", turn))
    if steps.stars:
        form_stars(bench())
    _, first, position = np.unique(ledger.home[: len(nodes)], return_index=True, return_inverse=True)
    return Outcome(
        nodes.astype(np.int32), nodes[first[position]].astype(np.int32), bundles - count_bundles(lists, ledger, ours)
    )
