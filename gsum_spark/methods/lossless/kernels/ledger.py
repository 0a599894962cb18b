"""A task's supernodes, and what merging two of them would change.

Twins are never parted, so here a *node* stands for all its twins, and an entry of its list for all their edges.
A task owns some whole supernodes. The others are frozen: it knows only their sizes. Bundles are tallied from the
members' lists whenever they are needed, so nothing has to be kept up to date but who is in which supernode.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.methods.lossless.kernels.costs import Prices, estimated_cost, supernode_cost
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, wide

KEY, EDGES, USUAL, ALIKE = range(4)  # the columns of a tally
INSIDE = 0  # the row of a tally for the supernode's own edges, each at both its ends


class Lists(NamedTuple):
    """The lists of the task's nodes. A target is one of them, a frozen supernode, or the stand-in for a loop."""

    layers: int
    offsets: Ints  # by node; its layers lie together
    keys: Ints  # target * layers + layer
    edges: Ints  # how many each entry stands for
    multiplicities: Ints  # empty if all are 1
    twins: Ints  # by node, how many it stands for


class Ledger(NamedTuple):
    """Supernodes are numbered like targets. An own number that is not in use has size 0."""

    home: Ints  # by target, its supernode
    sizes: Ints
    volumes: Ints  # the length of all members' lists
    labels: Ints  # by own supernode
    first: Ints  # members form a ring, by `after` and `before`
    after: Ints
    before: Ints
    unused: Ints  # a stack of numbers, whose height is in its last place


class Tally(NamedTuple):
    """One supernode's bundles."""

    rows: Ints  # by key of a supernode and layer; 0 if there is no bundle
    cells: Ints
    length: Ints  # one number: the rows in use


def empty_tally(ledger: Ledger, layers: int) -> Tally:
    keys = len(ledger.home) * layers
    return Tally(np.zeros(keys, np.int32), np.zeros((keys + 1, 4), np.int64), np.ones(1, np.int64))


@inner
def detach(lists: Lists, ledger: Ledger, node: int) -> None:
    old = ledger.home[node]
    ledger.after[ledger.before[node]], ledger.before[ledger.after[node]] = ledger.after[node], ledger.before[node]
    ledger.first[old] = ledger.after[node]
    ledger.sizes[old] -= lists.twins[node]
    ledger.volumes[old] -= lists.offsets[node + 1] - lists.offsets[node]
    if ledger.sizes[old] == 0:
        ledger.unused[ledger.unused[-1]] = old
        ledger.unused[-1] += 1


@inner
def attach(lists: Lists, ledger: Ledger, node: int, supernode: int) -> None:
    if ledger.sizes[supernode] == 0:
        ledger.first[supernode] = ledger.before[node] = ledger.after[node] = node
    else:
        head = ledger.first[supernode]
        ledger.before[node], ledger.after[node] = ledger.before[head], head
        ledger.after[ledger.before[head]] = node
        ledger.before[head] = node
    ledger.home[node] = supernode
    ledger.sizes[supernode] += lists.twins[node]
    ledger.volumes[supernode] += lists.offsets[node + 1] - lists.offsets[node]


@kernel
def enrol(lists: Lists, ledger: Ledger) -> None:
    """Fill an empty ledger in from `home`."""
    for node in range(len(ledger.first)):
        attach(lists, ledger, node, wide(ledger.home[node]))
    for number in range(len(ledger.first)):
        if ledger.sizes[number] == 0:
            ledger.unused[ledger.unused[-1]] = number
            ledger.unused[-1] += 1


@inner
def single_out(lists: Lists, ledger: Ledger, node: int) -> int:
    """Make a node a supernode of its own, and return that."""
    label = ledger.labels[ledger.home[node]]
    detach(lists, ledger, node)
    ledger.unused[-1] -= 1
    supernode = wide(ledger.unused[ledger.unused[-1]])
    ledger.labels[supernode] = label
    attach(lists, ledger, node, supernode)
    return supernode


@inner
def merge(lists: Lists, ledger: Ledger, one: int, other: int) -> int:
    """Move the smaller supernode's members to the larger, and return that."""
    if ledger.volumes[one] < ledger.volumes[other]:
        one, other = other, one
    while ledger.sizes[other]:
        node = wide(ledger.first[other])
        detach(lists, ledger, node)
        attach(lists, ledger, node, one)
    return one


@routine
def take_tally(lists: Lists, ledger: Ledger, supernode: int, tally: Tally) -> None:
    rows, cells, shift = tally.rows, tally.cells, lists.layers - 1
    for row in range(1, tally.length[0]):
        rows[cells[row, KEY]] = 0
    cells[INSIDE, EDGES] = cells[INSIDE, ALIKE] = 0
    length, node, left = 1, ledger.first[supernode], ledger.sizes[supernode]
    while left:
        for entry in range(lists.offsets[node], lists.offsets[node + 1]):
            other = ledger.home[lists.keys[entry] >> shift]
            key = other << shift | lists.keys[entry] & shift
            row = rows[key]
            if row == 0 and other != supernode:
                row = rows[key] = length
                cells[row, KEY], cells[row, EDGES], cells[row, ALIKE] = key, 0, 0
                length += 1
            edges, times = lists.edges[entry], lists.multiplicities[entry] if len(lists.multiplicities) else 1
            cells[row, EDGES] += edges
            if times == cells[row, USUAL]:
                cells[row, ALIKE] += edges
            elif edges + (times < cells[row, USUAL]) > cells[row, ALIKE]:
                cells[row, USUAL], cells[row, ALIKE] = times, edges
        node, left = ledger.after[node], left - lists.twins[node]
    tally.length[0] = length


Bundle = tuple[int, int, int]  # its edges, a usual multiplicity, and at least how many have that


@inner
def bundle_at(tally: Tally, row: int) -> Bundle:
    return wide(tally.cells[row, EDGES]), wide(tally.cells[row, USUAL]), wide(tally.cells[row, ALIKE])


@inner
def pooled(one: Bundle, other: Bundle) -> Bundle:
    if one[1] == other[1]:
        return one[0] + other[0], one[1], one[2] + other[2]
    return one[0] + other[0], one[1] if one[2] >= other[2] else other[1], max(one[2], other[2])


@inner
def between_cost(prices: Prices, pairs: int, bundle: Bundle) -> float:
    return estimated_cost(prices, pairs, bundle[0], bundle[1], bundle[2], False)


@inner
def inside_cost(prices: Prices, layers: int, size: int, ends: Bundle) -> float:
    return estimated_cost(prices, size * (size - 1) * layers // 2, ends[0] // 2, ends[1], ends[2] // 2, True)


@inner
def total_cost(prices: Prices, layers: int, ledger: Ledger, supernode: int, tally: Tally) -> float:
    """The cost of a supernode and of all its bundles."""
    size = wide(ledger.sizes[supernode])
    cost = supernode_cost(prices, size) + inside_cost(prices, layers, size, bundle_at(tally, INSIDE))
    for row in range(1, tally.length[0]):
        cost += between_cost(prices, size * ledger.sizes[tally.cells[row, KEY] >> layers - 1], bundle_at(tally, row))
    return cost


class Verdict(NamedTuple):
    before: float  # the cost of two supernodes and their bundles
    after: float  # the same once they are one, not as a star
    inside: float  # the share of `after` that is for its inside
    similarity: float  # the Jaccard similarity of their mean rows


@routine
def weigh_merge(
    prices: Prices, layers: int, ledger: Ledger, one: int, ours: Tally, our_cost: float, other: int, theirs: Tally
) -> Verdict:
    """From the tallies of two supernodes, and the first one's `total_cost`."""
    our_size, their_size = wide(ledger.sizes[one]), wide(ledger.sizes[other])
    size, shift = our_size + their_size, layers - 1
    before, after = our_cost + total_cost(prices, layers, ledger, other, theirs), supernode_cost(prices, size)
    inside = pooled(bundle_at(ours, INSIDE), bundle_at(theirs, INSIDE))
    our_ends, their_ends, shared = wide(ours.cells[INSIDE, EDGES]), wide(theirs.cells[INSIDE, EDGES]), 0
    our_volume, their_volume = our_ends, their_ends
    for row in range(1, ours.length[0]):
        key, bundle = ours.cells[row, KEY], bundle_at(ours, row)
        our_volume += bundle[0]
        if key >> shift == other:
            before -= between_cost(prices, our_size * their_size, bundle)  # it was counted from both sides
            inside = pooled(inside, pooled(bundle, bundle))
            our_ends, their_ends = our_ends + bundle[0], their_ends + bundle[0]
            continue
        if theirs.rows[key]:
            shared += min(bundle[0] * their_size, theirs.cells[theirs.rows[key], EDGES] * our_size)
            bundle = pooled(bundle, bundle_at(theirs, theirs.rows[key]))
        after += between_cost(prices, size * ledger.sizes[key >> shift], bundle)
    for row in range(1, theirs.length[0]):
        key, their_volume = theirs.cells[row, KEY], their_volume + theirs.cells[row, EDGES]
        if key >> shift != one and not ours.rows[key]:
            after += between_cost(prices, size * ledger.sizes[key >> shift], bundle_at(theirs, row))
    shared += min(our_ends * their_size, their_ends * our_size)
    either = our_volume * their_size + their_volume * our_size - shared
    own = inside_cost(prices, layers, size, inside)
    return Verdict(before, after + own, own, shared / either if either else 1.0)


@kernel
def count_bundles(lists: Lists, ledger: Ledger, tally: Tally) -> float:
    """How many bundles the task's supernodes have: half for each end, and a whole one for loops."""
    bundles = 0.0
    for supernode in range(len(ledger.first)):
        if ledger.sizes[supernode]:
            take_tally(lists, ledger, supernode, tally)
            bundles += (tally.length[0] - 1 + (tally.rows[(len(ledger.home) - 1) * lists.layers] > 0)) / 2
    return bundles
