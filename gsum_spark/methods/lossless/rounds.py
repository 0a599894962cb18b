"""The search for supernodes: twins first, then a few regroups that each bring like supernodes into one task."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.graph.kernels.minhash import band_threshold, two_minhashes
from gsum_spark.graph.kernels.rows import Picked, join_picked, pick, split_by
from gsum_spark.graph.kernels.shard import Shard, offsets_of
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.lossless.encoding import encode
from gsum_spark.methods.lossless.kernels.costs import Census
from gsum_spark.methods.lossless.options import BANDS, CostName, Lossless
from gsum_spark.methods.lossless.task import Outcome, Rules, State, Steps, improve
from gsum_spark.methods.lossless.twins import find_twins
from gsum_spark.storage.checkpoints import Arrays, resumable
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.hashing import derive
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

_BARS = (0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.16, 0.12, 0.09, 0.06, 0.03, 0.0)
# Counts of parts tie often, and moves that cost a little lead off those plateaus. Bits seldom tie.
_COOLING = {"edges": (0.25,) * 6 + (0.2,) * 8 + (0.15,) * 6 + (0.1, 0.1, 0.0, 0.0), "bits": (0.0,) * 4}


class Found(NamedTuple):
    homes: Ints  # by node, the first member of its supernode
    twins_cost: float  # with only twins merged
    passes: list[str]
    savings: Floats  # by pass, as tasks reckoned them, each without the others' changes

    def costs(self, final: float) -> Floats:
        """After the twins and after each pass. The ends are exact, and the rest is shared out by the savings."""
        saved = np.cumsum(np.append(0, self.savings))
        return np.asarray(self.twins_cost + (final - self.twins_cost) * saved / (saved[-1] or 1))


def _schedule(cost: CostName, bands: int, stars: bool, tasks: int) -> list[Steps]:
    """Parts are saved by pairs of low similarity too, which take more rounds to meet in one task."""
    every_band, cooling = range(1, bands + 1), _COOLING[cost]
    if tasks == 1:
        return [Steps(every_band, _BARS, cooling, stars)]
    if cost == "bits":
        later = [Steps(bars=_BARS[2:7]), Steps(bars=_BARS[7:]), *[Steps(bars=(0.0,), temperatures=cooling[:2])] * 2]
    else:
        later = [Steps(bars=bars) for bars in (_BARS[2:5], _BARS[5:8], _BARS[8:])]
        later += [Steps(bars=(0.0,), temperatures=cooling[at : at + 4]) for at in range(0, len(cooling), 4)]
    return [Steps(every_band, _BARS[:2]), *later, *[Steps(stars=True)] * stars]


def _hubs(shard: Shard, degrees: Ints) -> Ints:
    """Of each node and its neighbours, the one with the most neighbours."""
    nodes = np.arange(shard.first, shard.first + shard.rows)
    heaviest = degrees[nodes].astype(np.int64) << 31 | nodes
    np.maximum.at(
        heaviest, shard.owners() // shard.layers, degrees[shard.neighbours].astype(np.int64) << 31 | shard.neighbours
    )
    return heaviest & (2**31 - 1)


def _assign(graph: ShardedGraph, state: State, keys: Ints) -> Ints:
    """By node, its task: supernodes in order of their keys, cut into about equal volumes.

    Those of one key stay together if they fit a task. One that is too large for any task gets -1, and stays as it is.
    """
    tasks, lengths = len(graph.shards), np.maximum(graph.degrees, 1)
    volumes = np.bincount(state.homes, lengths * (state.twins > 0), graph.nodes).astype(np.int64)
    room = lengths.sum() // tasks
    movable = np.flatnonzero((volumes > 0) & (volumes <= 2 * room))
    order = movable[np.argsort(keys[movable], kind="stable")]
    before, total = offsets_of(volumes[order]), max(volumes[order].sum(), 1)
    starts, ends = (before[np.searchsorted(keys[order], keys[order], side)] for side in ("left", "right"))
    of_supernode = np.full(graph.nodes, -1, np.int32)
    of_supernode[order] = np.where(ends - starts <= room, starts, before[:-1]) * tasks // total
    return np.where(state.twins > 0, of_supernode[state.homes], -1)


def _regrouped(graph: ShardedGraph, tasks: Shared[Ints]) -> Pieces[Picked]:
    layers = graph.sides

    def route(shard: Shard) -> Iterator[tuple[int, Picked]]:
        own = tasks.value[shard.first : shard.first + shard.rows]
        return ((task, pick(shard, rows)) for task, rows in split_by(own))

    return graph.shards.regroup(route, len(graph.shards), lambda _, parts: join_picked(parts, layers))


def _round(graph: ShardedGraph, state: State, rules: Rules, steps: Steps, seed: int) -> Arrays:
    """Each node's new home, how many bundles are left, and what each pass saved."""
    tasks = len(graph.shards)

    def work(picked: Picked, state: State) -> Outcome:
        return improve(picked, state, rules, steps, tasks, seed)

    if tasks == 1:
        outcomes = graph.shards.sweep(lambda shard, state: work(pick(shard, np.flatnonzero(state.twins)), state), state)
    else:
        keys = (
            graph.per_node(_hubs, graph.degrees.astype(np.int32))
            if steps.stars
            else graph.per_node(two_minhashes, seed)
        )
        with graph.shards.engine.share(_assign(graph, state, keys)) as assigned:
            outcomes = _regrouped(graph, assigned).sweep(work, state)
    homes = state.homes.copy()
    for outcome in outcomes:
        homes[outcome.nodes] = outcome.homes
    bundles = max(round(state.census.bundles - sum(outcome.fewer_bundles for outcome in outcomes)), 0)
    return {"homes": homes, "bundles": np.array(bundles), "savings": np.sum([own.savings for own in outcomes], axis=0)}


def find_supernodes(graph: ShardedGraph, labels: Ints, alone: Census, options: Lossless, seed: int) -> Found:
    """`alone` is the census with every node by itself."""
    bands, bits = int(options.bands or BANDS[options.cost]), options.cost == "bits"
    rules = Rules(bits, int(options.rows), band_threshold(bands, options.rows) if bits or options.bands else 0.0)
    first_twins = find_twins(graph, labels)
    twins = np.bincount(first_twins, minlength=graph.nodes).astype(np.int32)
    start = encode(graph, first_twins, alone, bits)
    state, savings = State(first_twins, twins, twins, labels, start.census), []
    schedule = _schedule(options.cost, bands, rules.least_similarity < 1, len(graph.shards))
    for number, steps in enumerate(schedule, 1):
        status(f"round {number} of {len(schedule)}: {counted(state.census.supernodes, 'supernode')}")
        done = resumable(f"round {number}", partial(_round, graph, state, rules, steps, derive(seed, "round", number)))
        sizes = np.bincount(done["homes"], twins, graph.nodes).astype(np.int32)
        census = state.census._replace(supernodes=int(np.count_nonzero(sizes)), bundles=int(done["bundles"]))
        state = state._replace(homes=done["homes"], sizes=sizes, census=census)
        savings.append(done["savings"])
    passes = [name for steps in schedule for name in steps.passes]
    return Found(state.homes[first_twins], start.bits if bits else start.parts, passes, np.concatenate(savings))
