"""A task's part of the graph: its adjacency lists, which nodes are in each supernode, and the changes to that.

Twins are never separated, so here a *node* stands for all its twins, and an entry of its list for all their edges. A
task owns some whole supernodes. The others are *frozen*: the task knows only their sizes.
"""

from typing import NamedTuple

from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, wide


class TaskLists(NamedTuple):
    """The adjacency lists of a task's nodes. A *target* is such a node, a frozen supernode, or a dummy for loops."""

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
