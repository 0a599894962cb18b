"""From single nodes down to a supergraph: a few regroups, with many rounds of merges inside each task."""

from collections.abc import Iterator

import numpy as np

from gsum_spark.engine.base import Shared
from gsum_spark.graph.kernels.minhash import two_minhashes
from gsum_spark.graph.kernels.rows import Picked, pick, split_by
from gsum_spark.graph.kernels.shard import Shard, join_shards
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.sides import right_groups
from gsum_spark.methods.ksummary.kernels.contraction import contract
from gsum_spark.methods.ksummary.kernels.merges import Merges, merge_down
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.hashing import derive
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

_SHRINK = 3  # of the supernodes in one regroup; between regroups, those that were in different tasks get to meet
_MIN_BY_TASK = 16  # with fewer, a task has too little choice


def _tasks(graph: ShardedGraph, labels: Ints, count: int, seed: int) -> Ints:
    """By supernode, its task: in order of a member's minhashes, cut into equal volumes. -1 if it fits no task."""
    tasks, keys = len(graph.shards), np.empty(count, np.int64)
    keys[labels] = graph.per_node(two_minhashes, seed)
    volumes = np.bincount(labels, np.maximum(graph.degrees, 1), count).astype(np.int64)
    rows = np.minimum(volumes, count * graph.sides * tasks)  # no shard sends more than an entry for each column
    order = np.argsort(keys, kind="stable")
    order = order[rows[order] <= 2 * volumes.sum() // tasks]
    assigned = np.full(count, -1, np.int32)
    assigned[order] = (np.cumsum(volumes[order]) - volumes[order]) * tasks // max(volumes[order].sum(), 1)
    return assigned


def _route(shard: Shard, labels: Ints, tasks: Ints) -> Iterator[tuple[int, Picked]]:
    """The shard's share of the rows of supernodes."""
    names, groups = np.unique(labels[shard.first : shard.first + shard.rows], return_inverse=True)
    rows = contract(shard, groups.astype(np.int32), labels, names.astype(np.int64), len(tasks))
    for task, own in split_by(tasks[names]):
        yield task, Picked(names[own], pick(rows, own).shard)


def _merge(parts: list[Picked], sizes: Ints, right: Flags, share: float) -> Merges:
    """Merges down to that share of the task's supernodes, with losses made to rise so that any cut is a prefix."""
    if not parts:
        return Merges.chained([])
    names, groups = np.unique(np.concatenate([part.nodes for part in parts]), return_inverse=True)
    rows, columns = join_shards([part.shard for part in parts]), np.zeros(len(sizes), np.int32)
    columns[rows.neighbours] = 1
    columns[names] = 0
    known = np.append(names, np.flatnonzero(columns))
    columns[known] = np.arange(len(known))
    rows = contract(rows, groups.astype(np.int32), columns, np.arange(len(names)), len(known))
    made = merge_down(rows, sizes[known].astype(float), right[names], max(round(share * len(names)), 1))
    return Merges(names[made.joiners], names[made.joined], np.maximum.accumulate(made.losses))


def _round(graph: ShardedGraph, state: Shared[tuple[Ints, Ints, Ints, Flags]], share: float) -> Merges:
    merges = graph.shards.regroup_in_order(
        lambda shard: _route(shard, state.value[0], state.value[1]),
        len(graph.shards),
        lambda _, parts: _merge(parts, *state.value[2:], share),
    )
    return Merges.chained(merges.gather())


def coarsen(graph: ShardedGraph, target: int, seed: int) -> Ints:
    """Each node's supernode, of at least `target`. Tasks offer merges, and the cheapest are made."""
    labels: Ints = np.arange(graph.nodes, dtype=np.int32)
    count, tasks = graph.nodes, len(graph.shards)
    target = target if tasks == 1 else max(target, _MIN_BY_TASK * tasks)
    while count > target:
        status(counted(count, "supernode"))
        goal = target if tasks == 1 else max(target, count // _SHRINK)
        assigned = np.zeros(count, np.int32) if tasks == 1 else _tasks(graph, labels, count, derive(seed, count))
        sizes, right = np.bincount(labels).astype(np.int32), right_groups(labels, count, graph.boundary)
        with graph.shards.engine.share((labels, assigned, sizes, right)) as state:
            offered = _round(graph, state, goal / count / (1 if tasks == 1 else 2))
        chosen = np.argsort(offered.losses, kind="stable")[: count - goal]
        labels = Merges._make(column[chosen] for column in offered).applied(count)[labels]
        if 2 * len(chosen) < count - goal:  # most are too large for a task, so they are few
            break
        count -= len(chosen)
    return labels
