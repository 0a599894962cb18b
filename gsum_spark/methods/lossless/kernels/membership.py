"""A task's part of the graph: its adjacency lists, which nodes are in each supernode, and the changes to that.

Twins are never separated, so here a *node* stands for all its twins, and an entry of its list for all their edges. A
task owns some whole supernodes. The others are *frozen*: the task knows only their sizes.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, span, weight_at
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, wide


class TaskLists(NamedTuple):
    """The adjacency lists of a task's nodes. A *target* is such a node, a dummy for loops, or a frozen supernode."""

    layers: int
    offsets: Ints  # by node; its layers lie together
    keys: Ints  # target * layers + layer
    edges: Ints  # how many edges each entry stands for
    multiplicities: Ints  # empty if all are 1
    twins: Ints  # by node, how many nodes it stands for


class Membership(NamedTuple):
    """Which node is in which supernode. Supernodes are numbered like targets, and a free number has size 0."""

    of_node: Ints  # by target, its supernode
    sizes: Ints
    volumes: Ints  # the total length of the members' lists
    labels: Ints  # by supernode of the task
    first: Ints  # by supernode, one member; the members form a circular list through `after` and `before`
    after: Ints
    before: Ints
    unused: Ints  # a stack of free supernode numbers; its last element is its height


@kernel
def task_lists(shard: Shard, nodes: Ints, of_node: Ints, twins: Ints, repeats: bool) -> tuple[TaskLists, Ints]:
    """Return the lists of these nodes once twins are merged, and the frozen supernodes in the order of their numbers.

    Edges among twins are entries from a node to itself.
    """
    own, layers, room = len(nodes), shard.layers, len(shard.neighbours) + len(nodes) * (shard.layers + 1)
    offsets, keys, edges = np.zeros(own + 1, np.int64), np.empty(room, np.int32), np.empty(room, np.int64)
    times, frozen, count, found = np.empty(room, np.float64), np.empty(room, np.int32), 0, 0
    numbers = np.zeros(len(of_node), np.int32)  # from 1, of the task's nodes and of frozen supernodes
    for row in range(own):
        numbers[nodes[row]] = row + 1
    for row in range(own):
        ours = wide(twins[nodes[row]])
        for layer in range(layers):
            (start, end), listed, heaviest = span(shard, row, layer, layer + 1), 0, 1.0
            for entry in range(start, end):
                target, heaviest = shard.neighbours[entry], max(heaviest, weight_at(shard, entry))
                theirs = wide(twins[target])
                if theirs:
                    if not 0 < numbers[target] <= own:
                        target = of_node[target]
                        if not numbers[target]:
                            frozen[found], numbers[target], found = target, own + found + 2, found + 1
                    keys[count], edges[count] = (numbers[target] - 1) * layers + layer, ours * theirs
                    times[count], count, listed = weight_at(shard, entry), count + 1, listed + theirs
            if listed < end - start:  # it is linked with its twins, which no entry above stands for
                keys[count], edges[count] = row * layers + layer, ours * (end - start - listed)
                times[count], count = heaviest, count + 1  # as in `twin_hashes`
        if len(shard.loops) and shard.loops[row]:
            keys[count], edges[count], times[count], count = own * layers, ours, shard.loops[row], count + 1
        offsets[row + 1] = count
    multiplicities = np.minimum(times[: count if repeats else 0], 2**31 - 1).astype(np.int32)
    lists = TaskLists(layers, offsets, keys[:count], edges[:count], multiplicities, twins[nodes].astype(np.int64))
    return lists, frozen[:found]


@inner
def _detach(lists: TaskLists, members: Membership, node: int) -> None:
    old = members.of_node[node]
    members.after[members.before[node]], members.before[members.after[node]] = members.after[node], members.before[node]
    members.first[old] = members.after[node]
    members.sizes[old] -= lists.twins[node]
    members.volumes[old] -= lists.offsets[node + 1] - lists.offsets[node]
    if members.sizes[old] == 0:
        members.unused[members.unused[-1]] = old
        members.unused[-1] += 1


@inner
def _attach(lists: TaskLists, members: Membership, node: int, supernode: int) -> None:
    if members.sizes[supernode] == 0:
        members.first[supernode] = members.before[node] = members.after[node] = node
    else:
        head = members.first[supernode]
        members.before[node], members.after[node] = members.before[head], head
        members.after[members.before[head]] = node
        members.before[head] = node
    members.of_node[node] = supernode
    members.sizes[supernode] += lists.twins[node]
    members.volumes[supernode] += lists.offsets[node + 1] - lists.offsets[node]


@kernel
def attach_all(lists: TaskLists, members: Membership) -> None:
    """Fill in a `Membership` whose own supernodes are still empty, from its `of_node`."""
    for node in range(len(members.first)):
        _attach(lists, members, node, wide(members.of_node[node]))
    for number in range(len(members.first)):
        if members.sizes[number] == 0:
            members.unused[members.unused[-1]] = number
            members.unused[-1] += 1


@inner
def isolate(lists: TaskLists, members: Membership, node: int) -> int:
    """Move a node to a new supernode of its own, and return that supernode."""
    label = members.labels[members.of_node[node]]
    _detach(lists, members, node)
    members.unused[-1] -= 1
    supernode = wide(members.unused[members.unused[-1]])
    members.labels[supernode] = label
    _attach(lists, members, node, supernode)
    return supernode


@inner
def merge(lists: TaskLists, members: Membership, one: int, other: int) -> int:
    """Move the members of the supernode of smaller volume to the other, and return the other."""
    if members.volumes[one] < members.volumes[other]:
        one, other = other, one
    while members.sizes[other]:
        node = wide(members.first[other])
        _detach(lists, members, node)
        _attach(lists, members, node, one)
    return one
