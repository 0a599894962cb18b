"""The search for supernodes: merge twins, then run a few rounds that each shuffle similar supernodes into one task."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.base import Shared
from gsum_spark.graph.kernels.minhash import band, band_threshold, least_near
from gsum_spark.graph.kernels.shard import PickedRows, Shard, join_picked, offsets_of, pick, split_by
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.lossless.encoding import encode
from gsum_spark.methods.lossless.kernels import passes
from gsum_spark.methods.lossless.kernels.bundles import Comparison, count_bundles, empty_table
from gsum_spark.methods.lossless.kernels.candidates import candidate_groups, partner_index, twin_hashes
from gsum_spark.methods.lossless.kernels.costs import LosslessCounts, prices_at
from gsum_spark.methods.lossless.kernels.membership import Membership, TaskLists, attach_all, task_lists
from gsum_spark.methods.lossless.options import BANDS, CostName, Lossless
from gsum_spark.storage.checkpoints import Arrays, resumable
from gsum_spark.support.arrays import Ints, chunks, first_members, sizes_of, sums_by
from gsum_spark.support.hashing import derive
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

_REPRICE_AFTER = 0.05  # prices are computed again once the count of supernodes has changed by this share
_PARTNERS = 5  # candidates whose cost is computed for each merge or move
_MIN_SAVINGS = (*(round(0.45 * 0.86**step, 4) for step in range(27)), 0.0)
_MOVES_BETWEEN_MERGES = 6
_HOPS = 3  # more made no summary smaller
_FEW_TASKS = 4  # among no more, most similar supernodes meet in any round
_EDGES_OF_FULL_EFFORT, _LEAST_SHARE = 100_000, 0.08  # well placed nodes get a second's visits, or this share
# Counts of parts often tie, and moves that cost a little lead off those plateaus. Bits seldom tie.
_TEMPERATURES = {"edges": (0.25,) * 6 + (0.2,) * 8 + (0.15,) * 6 + (0.1, 0.1, 0.0, 0.0), "bits": (0.0,) * 4}


class RoundPasses(NamedTuple):
    """The passes of one round, in the order in which they run."""

    bands: range = range(0)
    merges: tuple[float, ...] = ()  # for each pass of merges, the share of their cost that two supernodes must save
    temperatures: tuple[float, ...] = ()  # one for each pass of moves
    least_share: float = 1.0  # of the passes of moves that visit a node which is well placed
    stars: bool = False


class RoundState(NamedTuple):
    """What a round broadcasts. A supernode has the number of its first member."""

    of_node: Ints
    sizes: Ints  # by node: the size of the supernode that has its number
    twins: Ints  # by node: how many it stands for, itself included; 0 if an earlier twin stands for it
    labels: Ints
    counts: LosslessCounts
    bits: bool  # whether the cost is in bits
    rows: int  # of a minhash band
    least_similarity: float


class TaskResult(NamedTuple):
    """The nodes that a task was given, and their new supernodes."""

    nodes: Ints
    of_node: Ints
    fewer_bundles: float  # the fall in their number; a bundle between two tasks counts half in each


def open_task(picked: PickedRows, state: RoundState) -> tuple[TaskLists, Membership]:
    """Renumber a task's nodes from 0, then the frozen supernodes that they link to. Return their lists and members."""
    nodes, own = picked.nodes, len(picked.nodes)
    lists, frozen = task_lists(picked.shard, nodes, state.of_node, state.twins, state.counts.repeats)
    of_node = np.append(np.searchsorted(nodes, state.of_node[nodes]), own + np.arange(len(frozen) + 1)).astype(np.int32)
    sizes = np.concatenate([np.zeros(own, np.int64), [1], state.sizes[frozen]])
    first, after, before, unused = (np.zeros(size, np.int32) for size in (own, own, own, own + 1))
    members = Membership(of_node, sizes, np.zeros(own, np.int64), state.labels[nodes], first, after, before, unused)
    attach_all(lists, members)
    return lists, members


def improve_task(picked: PickedRows, state: RoundState, steps: RoundPasses, tasks: int, seed: int) -> TaskResult:
    """Run a round's passes on one task's supernodes, while those of the other tasks stay as they are."""
    nodes = picked.nodes
    if not len(nodes):
        return TaskResult(nodes, nodes, 0)
    lists, members = open_task(picked, state)
    ours, theirs = empty_table(lists, members), empty_table(lists, members)

    def representatives() -> Ints:
        return members.first[members.sizes[: len(nodes)] > 0].astype(np.int64)

    def count() -> float:
        return count_bundles(lists, members, ours) if state.bits else 0.0  # no other price depends on it

    supernodes, bundles = len(representatives()), count()
    counts, counted_at = state.counts, supernodes

    def context() -> Comparison:
        """Return what a pass needs, at the prices that hold if the other tasks have merged as much as this one."""
        nonlocal counts, counted_at
        if state.bits and abs((now := len(representatives())) - counted_at) > _REPRICE_AFTER * counted_at:
            k, counted_at = max(state.counts.supernodes - tasks * (supernodes - now), now), now
            linked = round(state.counts.bundles - tasks * (bundles - count()))
            counts = counts._replace(supernodes=k, bundles=max(linked, 0))
        return Comparison(lists, members, prices_at(counts, state.bits), state.least_similarity, ours, theirs)

    if steps.bands:
        groups = candidate_groups(picked.shard, state.labels[nodes], representatives, steps.bands, state.rows, seed)
        for threshold, offsets, grouped in groups:
            passes.merge_groups(context(), offsets, grouped, threshold / (1 + threshold))
    index = partner_index(lists, len(members.of_node), _PARTNERS, state.least_similarity)
    best_saving = np.ones(len(nodes))
    for turn, least_saving in enumerate(steps.merges):
        passes.merge_pairs(context(), index, best_saving, least_saving, derive(seed, "merge", turn))
    visits = passes.Visits(np.zeros(len(nodes), np.float32), steps.least_share)
    for turn, temperature in enumerate(steps.temperatures):
        passes.move_nodes(context(), index, visits, temperature, derive(seed, "move", turn))
        if turn % _MOVES_BETWEEN_MERGES == _MOVES_BETWEEN_MERGES // 2 - 1:  # single nodes have just had their turn
            several = (members.sizes[: len(nodes)] > 1).astype(float)
            passes.merge_pairs(context(), index, several, 0.0, derive(seed, "again", turn))
    if steps.stars:
        passes.form_stars(context())
    firsts = first_members(members.of_node[: len(nodes)], len(nodes))[members.of_node[: len(nodes)]]
    return TaskResult(nodes.astype(np.int32), nodes[firsts].astype(np.int32), bundles - count())


class Merged(NamedTuple):
    """The supernodes that the search ended with, and the cost that it started from."""

    of_node: Ints  # by node, the first member of its supernode
    twins_cost: float  # with only twins merged


def _task_count(graph: ShardedGraph) -> int:
    """Return about as many tasks as there are shards: an even number, as that of cores usually is, or 1."""
    return max(len(graph.shards) // 2 * 2, 1)


def _in_turns(values: tuple[float, ...], turns: int) -> list[tuple[float, ...]]:
    return [tuple(own.tolist()) for own in np.array_split(np.array(values), turns)]


def _schedule(cost: CostName, bands: range, graph: ShardedGraph) -> list[RoundPasses]:
    """Plan the rounds. The cost `edges` gains from dissimilar pairs too, which take more rounds to meet in a task."""
    cooling, tasks = _TEMPERATURES[cost], _task_count(graph)
    share = 1.0 if cost == "bits" else max(_EDGES_OF_FULL_EFFORT / max(graph.edges, 1), _LEAST_SHARE)
    if tasks == 1:
        return [RoundPasses(bands, _MIN_SAVINGS, cooling, share)]
    merging, moving = (2, 2) if cost == "bits" else (2, 4) if tasks <= _FEW_TASKS else (3, 6)
    later = [RoundPasses(merges=merges) for merges in _in_turns(_MIN_SAVINGS[2:], merging)]
    again = (0.0,) * (cost == "bits")
    later += [RoundPasses(merges=again, temperatures=own, least_share=share) for own in _in_turns(cooling, moving)]
    return [RoundPasses(bands, _MIN_SAVINGS[:2]), *later]


def find_twins(graph: ShardedGraph, labels: Ints) -> Ints:
    """Return the first twin of each node. Twins have the same label, loops and neighbours, and may all be linked."""
    hashes, of_node = graph.per_node(twin_hashes, labels, node_bytes=16), np.arange(graph.nodes, dtype=np.int32)
    for column in hashes.T:  # no node has both linked and unlinked twins, so at most one of its hashes finds any
        order = np.argsort(column, kind="stable").astype(np.int32)
        ordered = column[order]
        for part in chunks(graph.nodes):
            nodes = order[part]
            of_node[nodes] = np.minimum(of_node[nodes], order[np.searchsorted(ordered, ordered[part])])
        del order, ordered
    unsound = np.flatnonzero((of_node[of_node] != of_node) | (labels[of_node] != labels))  # where hashes collide
    of_node[unsound] = unsound
    return of_node


def _hub_keys(graph: ShardedGraph) -> Ints:
    """For each node, return the node of highest degree among it and its neighbours."""
    ranks = -(graph.degrees.astype(np.int64) << 31 | np.arange(graph.nodes))
    return np.asarray(-np.minimum(ranks, graph.per_node(least_near, ranks, node_bytes=8), out=ranks) & (2**31 - 1))


def _minhash_keys(graph: ShardedGraph, seed: int) -> Ints:
    """Return keys that sort nodes by the minhash of all that lies a few links away, and then by their own.

    Similar nodes far more often share the first. It keeps the regions of a graph together, if there are any.
    """
    own = graph.per_node(lambda shard, seed: band(shard, np.arange(shard.rows), 1, seed).astype(np.int32), seed)
    near = own
    for _ in range(_HOPS):
        near = graph.per_node(least_near, near)
    return np.asarray(near.astype(np.int64) << 32 | own.view(np.uint32))


def _assign_tasks(graph: ShardedGraph, state: RoundState, keys: Ints) -> Ints:
    """Return each node's task. Supernodes are sorted by key, and cut into tasks of about equal volume.

    Those of one key stay together if they fit a task. One that is too large for any task gets -1, and stays as it is.
    The `keys` are overwritten.
    """
    tasks, lengths = _task_count(graph), np.maximum(graph.degrees, 1)
    room, lengths[state.twins == 0] = int(lengths.sum()) // tasks, 0
    volumes = sums_by(state.of_node, lengths, graph.nodes)
    movable = (volumes > 0) & (volumes <= 2 * room)
    lengths[movable], keys[~movable] = volumes[movable], np.iinfo(np.int64).max
    del volumes
    order = np.argsort(keys, kind="stable")[: np.count_nonzero(movable)].astype(np.int32)
    keys.sort()
    before, keys, of_supernode = offsets_of(lengths[order]), keys[: len(order)], lengths
    of_supernode[:] = -1
    for part in chunks(len(order)):
        starts, ends = (before[np.searchsorted(keys, keys[part], side)] for side in ("left", "right"))
        of_supernode[order[part]] = np.where(ends - starts <= room, starts, before[part]) * tasks // max(before[-1], 1)
    del before, order
    return np.where(state.twins > 0, of_supernode[state.of_node], -1)


def _rows_by_task(tasks: Shared[Ints], shard: Shard) -> Iterator[tuple[int, PickedRows]]:
    return ((task, pick(shard, rows)) for task, rows in split_by(tasks.value[shard.first : shard.first + shard.rows]))


def _round(graph: ShardedGraph, state: RoundState, steps: RoundPasses, seed: int) -> Arrays:
    """Run one round. Return each node's new supernode, and the number of bundles left."""
    tasks, layers = _task_count(graph), graph.sides

    def work(picked: PickedRows, state: RoundState) -> TaskResult:
        return improve_task(picked, state, steps, tasks, seed)

    if tasks == 1:
        results = graph.shards.sweep(lambda shard, state: work(pick(shard, np.flatnonzero(state.twins)), state), state)
    else:
        keys = _hub_keys(graph) if steps.stars else _minhash_keys(graph, seed)
        with graph.shards.engine.share(_assign_tasks(graph, state, keys)) as assigned:
            del keys
            route = partial(_rows_by_task, assigned)
            results = graph.shards.regroup(route, tasks, lambda _, parts: join_picked(parts, layers)).sweep(work, state)
    of_node = state.of_node.copy()
    for result in results:
        of_node[result.nodes] = result.of_node
    bundles = max(round(state.counts.bundles - sum(result.fewer_bundles for result in results)), 0)
    return {"homes": of_node, "bundles": np.array(bundles)}


def _after(graph: ShardedGraph, state: RoundState, rounds: list[RoundPasses], name: str, seed: int) -> RoundState:
    for number, steps in enumerate(rounds, 1):
        status(f"{name}, round {number} of {len(rounds)}: {counted(state.counts.supernodes, 'supernode')}")
        done = resumable(f"{name} {number}", partial(_round, graph, state, steps, derive(seed, name, number)))
        sizes = sums_by(done["homes"], state.twins, graph.nodes).astype(np.int32)
        counts = state.counts._replace(supernodes=int(np.count_nonzero(sizes)), bundles=int(done["bundles"]))
        state = state._replace(of_node=done["homes"], sizes=sizes, counts=counts)
    return state


def merge_nodes(
    graph: ShardedGraph, labels: Ints, counts: LosslessCounts, options: Lossless, seed: int
) -> Iterator[Merged]:
    """Group nodes of equal labels into supernodes of low cost. `counts` comes from `singleton_cost`.

    This yields the groups at each resolution. Each goes on from the one before, as that was before it formed stars.
    """
    bits, first_twins, done = options.cost == "bits", find_twins(graph, labels), 0
    twins = sizes_of(first_twins, graph.nodes, np.int32)
    start = encode(graph, first_twins, counts, bits)
    state = RoundState(first_twins, twins, twins, labels, start.counts, bits, int(options.rows), 1.0)
    twins_cost = start.bits if bits else start.parts
    del start
    for given in options.each_bands:
        bands = given or BANDS[options.cost]
        state = state._replace(least_similarity=band_threshold(bands, options.rows) if bits or given else 0.0)
        state = _after(
            graph, state, _schedule(options.cost, range(done + 1, bands + 1), graph), counted(bands, "band"), seed
        )
        stars, done = [RoundPasses(stars=True)] * (bands > 1), bands
        yield Merged(_after(graph, state, stars, f"stars at {bands}", seed).of_node[first_twins], twins_cost)
