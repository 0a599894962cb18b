"""One task's share of a round: improve the supernodes that it was given, while all others stand still."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.rows import Picked
from gsum_spark.methods.lossless.groups import candidate_groups
from gsum_spark.methods.lossless.kernels.costs import Census, prices_at
from gsum_spark.methods.lossless.kernels.improving import Bench, form_stars, merge_groups, merge_pairs, move_nodes
from gsum_spark.methods.lossless.kernels.ledger import Ledger, Lists, count_bundles, empty_tally, enrol
from gsum_spark.methods.lossless.kernels.partners import index_of
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.hashing import derive

_STALE = 0.05  # prices are worked out again once the count of supernodes has changed by this share
_PARTNERS = 5  # weighed exactly, for each merge or move


class Steps(NamedTuple):
    """What a round does, in this order."""

    bands: range = range(0)
    bars: tuple[float, ...] = ()  # for each pass of merges, the share of their cost that two supernodes must save
    temperatures: tuple[float, ...] = ()  # of the passes of moves
    stars: bool = False

    @property
    def passes(self) -> list[str]:
        merges, moves = ["merges"] * len(self.bars), ["moves"] * len(self.temperatures)
        return ["bands"] * bool(self.bands) + merges + moves + ["stars"] * self.stars


class Rules(NamedTuple):
    bits: bool
    rows: int
    least_similarity: float


class State(NamedTuple):
    """What a round broadcasts. A supernode goes by the number of its first member."""

    homes: Ints
    sizes: Ints  # by node: that of the supernode that goes by its number
    twins: Ints  # by node: how many it stands for, itself included; 0 if an earlier twin stands for it
    labels: Ints
    census: Census


class Outcome(NamedTuple):
    nodes: Ints
    homes: Ints
    fewer_bundles: float  # than before; one between two tasks counts half in each
    savings: Floats  # by each of the steps' passes


def _entries(picked: Picked, state: State) -> tuple[Ints, Ints, Ints, Floats]:
    """For each entry that stands for others: its list, its neighbour, its edges and its multiplicity.

    Loops lead to a node past all others. Edges among twins are entries from a node to itself.
    """
    (nodes, shard), lists = picked, picked.shard.owners()
    rows, weights = lists // shard.layers, shard.entry_weights()
    theirs, ours = state.twins[shard.neighbours], state.twins[nodes].astype(np.int64)
    kept = np.flatnonzero(theirs)
    # A node that links with its twins lists all of them, and nothing stands for those entries.
    unlisted = np.diff(shard.offsets) - np.bincount(lists, theirs, len(shard.offsets) - 1).astype(np.int64)
    among, looped = np.flatnonzero(unlisted), np.flatnonzero(shard.loops)
    heaviest = np.maximum.reduceat(np.append(weights, 0), shard.offsets)[among]  # as `find_twins` has it
    columns = [
        (lists[kept], shard.neighbours[kept], ours[rows[kept]] * theirs[kept], weights[kept]),
        (among, nodes[among // shard.layers], ours[among // shard.layers] * unlisted[among], heaviest),
        (looped * shard.layers, np.full(len(looped), len(state.homes)), ours[looped], shard.loops[looped]),
    ]
    lists, neighbours, edges, times = (np.concatenate(column) for column in zip(*columns, strict=True))
    order = np.argsort(lists, kind="stable")
    return lists[order], neighbours[order], edges[order], times[order]


def _open(picked: Picked, state: State) -> tuple[Lists, Ledger]:
    nodes, own, layers = picked.nodes, len(picked.nodes), picked.shard.layers
    owners, neighbours, edges, times = _entries(picked, state)
    known_as, numbers = np.append(state.homes, len(state.homes)), np.zeros(len(state.homes) + 1, np.int32)
    known_as[nodes] = nodes
    numbers[known_as[neighbours]] = 1
    numbers[nodes] = 0
    frozen = np.flatnonzero(numbers[:-1])
    numbers[np.concatenate([nodes, frozen, [-1]])] = np.arange(own + len(frozen) + 1)
    keys = (numbers[known_as[neighbours]] * layers + owners % layers).astype(np.int32)
    times = np.minimum(times if state.census.repeats else np.empty(0), 2**31 - 1)
    offsets = np.searchsorted(owners, np.arange(own + 1) * layers)
    lists = Lists(layers, offsets, keys, edges, times.astype(np.int32), state.twins[nodes].astype(np.int64))

    homes = np.append(numbers[state.homes[nodes]], own + np.arange(len(frozen) + 1)).astype(np.int32)
    sizes = np.concatenate([np.zeros(own, np.int64), state.sizes[frozen], [1]])
    first, after, before, unused = (np.zeros(size, np.int32) for size in (own, own, own, own + 1))
    ledger = Ledger(homes, sizes, np.zeros(own, np.int64), state.labels[nodes], first, after, before, unused)
    enrol(lists, ledger)
    return lists, ledger


def improve(picked: Picked, state: State, rules: Rules, steps: Steps, tasks: int, seed: int) -> Outcome:
    nodes = picked.nodes
    if not len(nodes):
        return Outcome(nodes, nodes, 0, np.zeros(len(steps.passes)))
    lists, ledger = _open(picked, state)
    ours, theirs = empty_tally(ledger, lists.layers), empty_tally(ledger, lists.layers)

    def speakers() -> Ints:
        return ledger.first[ledger.sizes[: len(nodes)] > 0].astype(np.int64)

    supernodes, bundles = len(speakers()), count_bundles(lists, ledger, ours)

    census, counted_at = state.census, supernodes

    def bench() -> Bench:
        """At the prices that hold if the other tasks have got as far."""
        nonlocal census, counted_at
        if rules.bits and abs((now := len(speakers())) - counted_at) > _STALE * counted_at:
            k, counted_at = max(state.census.supernodes - tasks * (supernodes - now), now), now
            linked = round(state.census.bundles - tasks * (bundles - count_bundles(lists, ledger, ours)))
            census = census._replace(supernodes=k, bundles=max(linked, 0))
        return Bench(lists, ledger, prices_at(census, rules.bits), rules.least_similarity, ours, theirs)

    savings = [0.0] * bool(steps.bands)
    if steps.bands:
        for threshold, offsets, members in candidate_groups(
            picked.shard, state.labels[nodes], speakers, steps.bands, rules.rows, seed
        ):
            savings[-1] += merge_groups(bench(), offsets, members, threshold / (1 + threshold))
    index, promise = index_of(lists, len(ledger.home), _PARTNERS, rules.least_similarity), np.ones(len(nodes))
    for turn, bar in enumerate(steps.bars):
        savings.append(merge_pairs(bench(), index, promise, bar, derive(seed, "merge", turn)))
    for turn, temperature in enumerate(steps.temperatures):
        savings.append(move_nodes(bench(), index, temperature, derive(seed, "move", turn)))
        if turn % 3 == 2:
            savings[-1] += merge_pairs(bench(), index, np.ones(len(nodes)), 0.0, derive(seed, "again", turn))
    if steps.stars:
        savings.append(form_stars(bench()))
    _, first, position = np.unique(ledger.home[: len(nodes)], return_index=True, return_inverse=True)
    homes, fewer = nodes[first[position]].astype(np.int32), bundles - count_bundles(lists, ledger, ours)
    return Outcome(nodes.astype(np.int32), homes, fewer, np.array(savings))
