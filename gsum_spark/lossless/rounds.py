"""The search for supernodes: twins first, then a few regroups that each bring like supernodes into one task."""

from collections.abc import Iterator

import numpy as np

from gsum_spark.arrays import Ints
from gsum_spark.execution.pieces import Pieces, Shared
from gsum_spark.graph.kernels.minhash import band, band_threshold
from gsum_spark.graph.kernels.rows import Picked, join_picked, pick, split_by
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.hashing import derive
from gsum_spark.lossless.encoding import take_census
from gsum_spark.lossless.kernels.costs import Census
from gsum_spark.lossless.options import BANDS, Lossless
from gsum_spark.lossless.task import Rules, State, Steps, improve
from gsum_spark.lossless.twins import find_twins
from gsum_spark.progress import counted, status

_BARS = (0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.16, 0.12, 0.09, 0.06, 0.03, 0.0)
_COOLING = (0.3, 0.3, 0.25, 0.25, 0.2, 0.2, 0.15, 0.15, 0.1, 0.1, 0.0, 0.0)


def _schedule(bands: int, stars: bool, tasks: int) -> list[Steps]:
    every_band = range(1, bands + 1)
    if tasks == 1:
        return [Steps(every_band, _BARS, _COOLING, stars)]
    merging = [Steps(every_band, _BARS[:2]), *(Steps(bars=_BARS[at : at + 3]) for at in (2, 5)), Steps(bars=_BARS[8:])]
    moving = [Steps(bars=(0.0,), temperatures=_COOLING[at : at + 2]) for at in range(0, len(_COOLING), 2)]
    return merging + moving + [Steps(stars=True)] * stars


def _minhashes(shard: Shard, seed: int) -> Ints:
    """Two in one number, so that sorting brings together the nodes that share the first, and those that share both."""
    first, second = (band(shard, np.arange(shard.rows), 1, derive(seed, turn)) for turn in range(2))
    return first << 32 | second & (2**32 - 1)


def _hubs(shard: Shard, degrees: Ints) -> Ints:
    """Of each node and its neighbours, the one with the most neighbours."""
    nodes = np.arange(shard.first, shard.first + shard.rows)
    heaviest = degrees[nodes].astype(np.int64) << 31 | nodes
    np.maximum.at(
        heaviest, shard.owners() // shard.layers, degrees[shard.neighbours].astype(np.int64) << 31 | shard.neighbours
    )
    return heaviest & (2**31 - 1)


def _assign(graph: ShardedGraph, homes: Ints, keys: Ints) -> Ints:
    """By node, its task: supernodes in order of their keys, cut into equal volumes. One too large for any gets -1."""
    tasks, volumes = len(graph.shards), np.bincount(homes, np.maximum(graph.degrees, 1), graph.nodes).astype(np.int64)
    movable = np.flatnonzero((volumes > 0) & (volumes <= 2 * volumes.sum() // tasks))
    order = movable[np.argsort(keys[movable], kind="stable")]
    of_supernode = np.full(graph.nodes, -1, np.int32)
    of_supernode[order] = (np.cumsum(volumes[order]) - volumes[order]) * tasks // max(volumes[order].sum(), 1)
    return of_supernode[homes]


def _regrouped(graph: ShardedGraph, tasks: Shared[Ints]) -> Pieces[Picked]:
    layers = graph.sides

    def route(shard: Shard) -> Iterator[tuple[int, Picked]]:
        own = tasks.value[shard.first : shard.first + shard.rows]
        return ((task, pick(shard, rows)) for task, rows in split_by(own))

    return graph.shards.regroup(route, len(graph.shards), lambda _, parts: join_picked(parts, layers))


def _round(graph: ShardedGraph, state: State, rules: Rules, steps: Steps, seed: int) -> State:
    tasks = len(graph.shards)

    def work(picked: Picked, state: State) -> tuple[Ints, Ints, float]:
        return improve(picked, state, rules, steps, tasks, seed)

    if tasks == 1:
        outcomes = graph.shards.map(lambda shard: Picked(np.arange(shard.rows), shard)).sweep(work, state)
    else:
        keys = (
            graph.per_node(_hubs, graph.degrees.astype(np.int32)) if steps.stars else graph.per_node(_minhashes, seed)
        )
        with graph.shards.share(_assign(graph, state.homes, keys)) as assigned:
            outcomes = _regrouped(graph, assigned).sweep(work, state)
    homes = state.homes.copy()
    for nodes, found, _ in outcomes:
        homes[nodes] = found
    return _state(homes, state.labels, state.census, sum(outcome[2] for outcome in outcomes))


def _state(homes: Ints, labels: Ints, census: Census, fewer_bundles: float = 0) -> State:
    sizes = np.bincount(homes, minlength=len(homes)).astype(np.int32)
    bundles = max(round(census.bundles - fewer_bundles), 0)
    return State(homes, sizes, labels, census._replace(supernodes=int(np.count_nonzero(sizes)), bundles=bundles))


def find_supernodes(graph: ShardedGraph, labels: Ints, alone: Census, options: Lossless, seed: int) -> Ints:
    """For each node, the first member of its supernode. `alone` is the census with every node by itself."""
    bands, bits = int(options.bands or BANDS), options.cost == "bits"
    rules = Rules(bits, int(options.rows), band_threshold(bands, options.rows) if bits or options.bands else 0.0)
    homes = find_twins(graph, labels)
    state = _state(homes, labels, take_census(graph, homes, alone) if bits else alone)
    schedule = _schedule(bands, rules.least_similarity < 1, len(graph.shards))
    for number, steps in enumerate(schedule, 1):
        status(f"round {number} of {len(schedule)}: {counted(state.census.supernodes, 'supernode')}")
        state = _round(graph, state, rules, steps, derive(seed, "round", number))
    return state.homes
