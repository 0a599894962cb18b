"""The bundles of a supernode, and what merging two supernodes would change.

Bundles are counted from the members' lists whenever they are needed, so only the membership has to be kept up to date.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.methods.lossless.kernels.costs import Prices, bundle_cost, supernode_cost
from gsum_spark.methods.lossless.kernels.membership import Membership, TaskLists
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, unsigned, wide

Bundle = tuple[int, int, int]  # its edges, a common multiplicity, and a lower bound on the edges that have it


class BundleTable(NamedTuple):
    """Scratch space that holds the bundles of one supernode, by their key: supernode * layers + layer.

    The edges inside the supernode are under its own keys, counted at both ends.
    """

    edges: Ints  # by key; 0 where there is no bundle
    usual: Ints  # these two are empty if all multiplicities are 1
    alike: Ints
    keys: Ints  # of the bundles
    totals: Ints  # the number of those keys, and the sum of their edges


class Comparison(NamedTuple):
    """A task's graph and supernodes, its prices, and tables for the two supernodes that are compared."""

    lists: TaskLists
    members: Membership
    prices: Prices
    least_similarity: float  # of two supernodes that may merge
    ours: BundleTable
    theirs: BundleTable


def empty_table(lists: TaskLists, members: Membership) -> BundleTable:
    keys = len(members.of_node) * lists.layers
    usual, alike = (np.zeros(keys if len(lists.multiplicities) else 0, np.int64) for _ in range(2))
    return BundleTable(np.zeros(keys, np.int64), usual, alike, np.zeros(keys + 1, np.uint32), np.zeros(2, np.int64))


@inner
def _count_multiplicity(table: BundleTable, key: int, edges: int, times: int, first: bool) -> None:
    if times == table.usual[key] and not first:
        table.alike[key] += edges
    elif first or edges + (times < table.usual[key]) > table.alike[key]:
        table.usual[key], table.alike[key] = times, edges


@inner
def fill_table(lists: TaskLists, members: Membership, supernode: int, table: BundleTable) -> None:
    """Replace the table's contents by the bundles of this supernode."""
    for at in range(unsigned(table.totals[0])):
        table.edges[table.keys[at]] = 0
    shift, count, total = unsigned(lists.layers - 1), 0, 0
    node, left = unsigned(members.first[supernode]), members.sizes[supernode]
    while left:
        for entry in range(unsigned(lists.offsets[node]), unsigned(lists.offsets[node + unsigned(1)])):
            listed, edges = unsigned(lists.keys[entry]), lists.edges[entry]
            key = unsigned(members.of_node[listed >> shift]) << shift | listed & shift
            before = table.edges[key]
            table.edges[key], table.keys[unsigned(count)] = before + edges, key
            count, total = count + (before == 0), total + edges
            if len(lists.multiplicities):
                _count_multiplicity(table, key, edges, lists.multiplicities[entry], before == 0)
        node, left = unsigned(members.after[node]), left - lists.twins[node]
    table.totals[0], table.totals[1] = count, total


@inner
def bundle_at(table: BundleTable, key: int) -> Bundle:
    edges = wide(table.edges[unsigned(key)])
    if len(table.usual) and edges:
        return edges, wide(table.usual[unsigned(key)]), wide(table.alike[unsigned(key)])
    return edges, wide(1), edges


@inner
def _pooled(one: Bundle, other: Bundle) -> Bundle:
    if one[1] == other[1]:
        return one[0] + other[0], one[1], one[2] + other[2]
    return one[0] + other[0], one[1] if one[2] >= other[2] else other[1], max(one[2], other[2])


@inner
def ends_at(table: BundleTable, layers: int, supernode: int) -> Bundle:
    """Return the bundles to and from a supernode as one."""
    ends = bundle_at(table, supernode * layers)
    return _pooled(ends, bundle_at(table, supernode * layers + 1)) if layers == 2 else ends


@inner
def _between_cost(prices: Prices, pairs: int, bundle: Bundle) -> float:
    return bundle_cost(prices, pairs, bundle[0], bundle[1], bundle[2], False) if bundle[0] else 0.0


@inner
def _inside_cost(prices: Prices, layers: int, size: int, ends: Bundle) -> float:
    return bundle_cost(prices, size * (size - 1) * layers // 2, ends[0] // 2, ends[1], ends[2] // 2, True)


@inner
def _outward_cost(task: Comparison, table: BundleTable, size: int, own: int, other: int) -> float:
    """Return the cost of a table's bundles if the supernode had this size, without those to two supernodes."""
    cost, shift = 0.0, unsigned(task.lists.layers - 1)
    for at in range(unsigned(table.totals[0])):
        target = wide(unsigned(table.keys[at]) >> shift)
        if target != own and target != other:
            cost += _between_cost(task.prices, size * task.members.sizes[target], bundle_at(table, table.keys[at]))
    return cost


@routine
def load_supernode(task: Comparison, supernode: int) -> float:
    """Fill `task.ours` with a supernode's bundles, and return the cost of the supernode and of those."""
    prices, layers, size = task.prices, task.lists.layers, wide(task.members.sizes[supernode])
    fill_table(task.lists, task.members, supernode, task.ours)
    own = supernode_cost(prices, size) + _inside_cost(prices, layers, size, ends_at(task.ours, layers, supernode))
    return own + _outward_cost(task, task.ours, size, supernode, supernode)


class MergeCosts(NamedTuple):
    """What merging two supernodes would change."""

    before: float  # the cost of two supernodes and their bundles
    after: float  # their cost once merged, with any glyph but a star
    inside: float  # the part of `after` that is for the edges inside
    similarity: float  # the Jaccard similarity of their mean rows


@inner
def _count_parts(task: Comparison, our_size: int, their_size: int) -> tuple[int, int, int]:
    """Do as `_price_theirs` where each part costs 1 and no edge repeats. This takes most of a search's time."""
    before, after, shared, size = 0, 0, 0, our_size + their_size
    for at in range(unsigned(task.theirs.totals[0])):
        key = unsigned(task.theirs.keys[at])
        edges, ours = task.theirs.edges[key], task.ours.edges[key]
        targets = task.members.sizes[key >> unsigned(task.lists.layers - 1)]
        ours *= edges > 0
        before += min(edges, 1 + their_size * targets - edges)
        after += min(edges + ours, 1 + size * targets - edges - ours) - min(ours, 1 + size * targets - ours)
        shared += min(ours * their_size, edges * our_size)
    return before, after, shared


@inner
def _price_theirs(task: Comparison, our_size: int, their_size: int) -> tuple[float, float, int]:
    """Return what their bundles cost now, what they would add to ours, and the overlap of the two mean rows."""
    prices, before, after, shared = task.prices, 0.0, 0.0, 0
    for at in range(unsigned(task.theirs.totals[0])):
        key = unsigned(task.theirs.keys[at])
        theirs, ours = bundle_at(task.theirs, key), bundle_at(task.ours, key)
        if theirs[0]:
            targets = task.members.sizes[key >> unsigned(task.lists.layers - 1)]
            pairs = (our_size + their_size) * targets
            before += _between_cost(prices, their_size * targets, theirs)
            after += _between_cost(prices, pairs, _pooled(ours, theirs)) - _between_cost(prices, pairs, ours)
            shared += min(ours[0] * their_size, theirs[0] * our_size)
    return before, after, shared


@routine
def merge_costs(task: Comparison, one: int, our_cost: float, other: int) -> MergeCosts:
    """Compare two supernodes apart and merged. `one` must be loaded in `task.ours`, which gave `our_cost`."""
    lists, members, prices, _, ours, theirs = task
    our_size, their_size, layers = wide(members.sizes[one]), wide(members.sizes[other]), lists.layers
    fill_table(lists, members, other, theirs)
    our_inside, their_inside = ends_at(ours, layers, one), ends_at(theirs, layers, other)
    between, size = ends_at(ours, layers, other), our_size + their_size
    inside = _inside_cost(prices, layers, size, _pooled(_pooled(our_inside, their_inside), _pooled(between, between)))
    for key in range(layers):  # these are not among their bundles to other supernodes
        theirs.edges[one * layers + key] = theirs.edges[other * layers + key] = 0
    if prices.bits or prices.repeats:
        before, after, shared = _price_theirs(task, our_size, their_size)
    else:
        before, after, shared = _count_parts(task, our_size, their_size)
    if prices.bits or our_size > their_size:
        after += _outward_cost(task, ours, size, one, other)
    else:  # no bundle of ours alone would be over half full
        after += ours.totals[1] - our_inside[0] - between[0]
    before += our_cost + supernode_cost(prices, their_size) + _inside_cost(prices, layers, their_size, their_inside)
    shared += min((our_inside[0] + between[0]) * their_size, (their_inside[0] + between[0]) * our_size)
    either = ours.totals[1] * their_size + theirs.totals[1] * our_size - shared
    return MergeCosts(before, after + supernode_cost(prices, size) + inside, inside, shared / either if either else 1.0)


@kernel
def count_bundles(lists: TaskLists, members: Membership, table: BundleTable) -> float:
    """Count the bundles of the task's supernodes. Each end of a bundle counts half, and a bundle of loops counts 1."""
    ends, layers = 0, lists.layers
    for supernode in range(len(members.first)):
        if members.sizes[supernode]:
            fill_table(lists, members, supernode, table)
            ends += table.totals[0] + (table.edges[len(members.first) * layers] > 0)
            for layer in range(layers):
                ends -= table.edges[supernode * layers + layer] > 0
    return ends / 2
