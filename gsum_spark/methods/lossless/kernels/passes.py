"""The passes that lower a summary's cost: merging groups, merging pairs, moving nodes, and forming stars.

A supernode's bundles are counted from its members' lists whenever they are needed, so only the membership has to be
kept up to date.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.methods.lossless.kernels.candidates import PartnerIndex, find_partners, volume_limit
from gsum_spark.methods.lossless.kernels.costs import Prices, bundle_cost, repeat_cost, star_cost, supernode_cost
from gsum_spark.methods.lossless.kernels.membership import Membership, TaskLists, isolate, merge
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, kernel, routine, wide
from gsum_spark.support.hashing import mix, uniform

_TIE = 1e-6  # a gain below this is a rounding error
KEY, EDGES, USUAL, ALIKE = range(4)  # the columns of a `BundleTable`
INSIDE = 0  # its row for the edges inside the supernode, which are counted at both ends


class BundleTable(NamedTuple):
    """Scratch space that holds the bundles of one supernode, one to a row."""

    rows: Ints  # by key (supernode * layers + layer), the row of that bundle in `cells`, or 0 if there is none
    cells: Ints
    length: Ints  # one number: the rows in use


class PassContext(NamedTuple):
    """A task's graph and supernodes, its prices, and tables for the two supernodes that a pass compares."""

    lists: TaskLists
    members: Membership
    prices: Prices
    least_similarity: float
    ours: BundleTable
    theirs: BundleTable


def empty_table(members: Membership, layers: int) -> BundleTable:
    keys = len(members.of_node) * layers
    return BundleTable(np.zeros(keys, np.int32), np.zeros((keys + 1, 4), np.int64), np.ones(1, np.int64))


@routine
def _fill_table(lists: TaskLists, members: Membership, supernode: int, table: BundleTable) -> None:
    """Replace the table's contents by the bundles of this supernode."""
    rows, cells, shift = table.rows, table.cells, lists.layers - 1
    for row in range(1, table.length[0]):
        rows[cells[row, KEY]] = 0
    cells[INSIDE, EDGES] = cells[INSIDE, ALIKE] = 0
    length, node, left = 1, members.first[supernode], members.sizes[supernode]
    while left:
        for entry in range(lists.offsets[node], lists.offsets[node + 1]):
            other = members.of_node[lists.keys[entry] >> shift]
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
        node, left = members.after[node], left - lists.twins[node]
    table.length[0] = length


Bundle = tuple[int, int, int]  # its edges, a common multiplicity, and a lower bound on the edges that have it


@inner
def _bundle_at(table: BundleTable, row: int) -> Bundle:
    return wide(table.cells[row, EDGES]), wide(table.cells[row, USUAL]), wide(table.cells[row, ALIKE])


@inner
def _pooled(one: Bundle, other: Bundle) -> Bundle:
    if one[1] == other[1]:
        return one[0] + other[0], one[1], one[2] + other[2]
    return one[0] + other[0], one[1] if one[2] >= other[2] else other[1], max(one[2], other[2])


@inner
def _between_cost(prices: Prices, pairs: int, bundle: Bundle) -> float:
    return bundle_cost(prices, pairs, bundle[0], bundle[1], bundle[2], False)


@inner
def _inside_cost(prices: Prices, layers: int, size: int, ends: Bundle) -> float:
    return bundle_cost(prices, size * (size - 1) * layers // 2, ends[0] // 2, ends[1], ends[2] // 2, True)


@inner
def load_supernode(task: PassContext, supernode: int, table: BundleTable) -> float:
    """Fill the table with a supernode's bundles, and return the cost of the supernode and of those."""
    prices, layers, members = task.prices, task.lists.layers, task.members
    _fill_table(task.lists, members, supernode, table)
    size = wide(members.sizes[supernode])
    cost = supernode_cost(prices, size) + _inside_cost(prices, layers, size, _bundle_at(table, INSIDE))
    for row in range(1, table.length[0]):
        cost += _between_cost(prices, size * members.sizes[table.cells[row, KEY] >> layers - 1], _bundle_at(table, row))
    return cost


class MergeCosts(NamedTuple):
    """What merging two supernodes would change."""

    before: float  # the cost of two supernodes and their bundles
    after: float  # their cost once merged, with any glyph but a star
    inside: float  # the part of `after` that is for the edges inside
    similarity: float  # the Jaccard similarity of their mean rows


@routine
def merge_costs(task: PassContext, one: int, our_cost: float, other: int) -> MergeCosts:
    """Compare two supernodes apart and merged. `one` must be loaded in `task.ours`, which gave `our_cost`."""
    prices, layers, members, ours, theirs = task.prices, task.lists.layers, task.members, task.ours, task.theirs
    our_size, their_size = wide(members.sizes[one]), wide(members.sizes[other])
    size, shift = our_size + their_size, layers - 1
    before, after = our_cost + load_supernode(task, other, theirs), supernode_cost(prices, size)
    inside = _pooled(_bundle_at(ours, INSIDE), _bundle_at(theirs, INSIDE))
    our_ends, their_ends, shared = wide(ours.cells[INSIDE, EDGES]), wide(theirs.cells[INSIDE, EDGES]), 0
    our_volume, their_volume = our_ends, their_ends
    for row in range(1, ours.length[0]):
        key, bundle = ours.cells[row, KEY], _bundle_at(ours, row)
        our_volume += bundle[0]
        if key >> shift == other:
            before -= _between_cost(prices, our_size * their_size, bundle)  # it was counted from both sides
            inside = _pooled(inside, _pooled(bundle, bundle))
            our_ends, their_ends = our_ends + bundle[0], their_ends + bundle[0]
            continue
        if theirs.rows[key]:
            shared += min(bundle[0] * their_size, theirs.cells[theirs.rows[key], EDGES] * our_size)
            bundle = _pooled(bundle, _bundle_at(theirs, theirs.rows[key]))
        after += _between_cost(prices, size * members.sizes[key >> shift], bundle)
    for row in range(1, theirs.length[0]):
        key, their_volume = theirs.cells[row, KEY], their_volume + theirs.cells[row, EDGES]
        if key >> shift != one and not ours.rows[key]:
            after += _between_cost(prices, size * members.sizes[key >> shift], _bundle_at(theirs, row))
    shared += min(our_ends * their_size, their_ends * our_size)
    either = our_volume * their_size + their_volume * our_size - shared
    own = _inside_cost(prices, layers, size, inside)
    return MergeCosts(before, after + own, own, shared / either if either else 1.0)


@kernel
def count_bundles(lists: TaskLists, members: Membership, table: BundleTable) -> float:
    """Count the bundles of the task's supernodes. Each end of a bundle counts half, and a bundle of loops counts 1."""
    bundles = 0.0
    for supernode in range(len(members.first)):
        if members.sizes[supernode]:
            _fill_table(lists, members, supernode, table)
            bundles += (table.length[0] - 1 + (table.rows[(len(members.of_node) - 1) * lists.layers] > 0)) / 2
    return bundles


@inner
def _saving(task: PassContext, costs: MergeCosts) -> float:
    """Return the share of their cost that two supernodes save by merging, or 0 if they may not merge."""
    if costs.after > costs.before - _TIE or costs.similarity < task.least_similarity - _TIE:
        return 0.0
    return 1 - costs.after / costs.before


@kernel
def merge_groups(task: PassContext, offsets: Ints, nodes: Ints, least_saving: float) -> None:
    """In each group of nodes, merge the others' supernodes into the first one's, if that saves over `least_saving`."""
    members = task.members
    for group in range(len(offsets) - 1):
        supernode = wide(members.of_node[nodes[offsets[group]]])
        cost = load_supernode(task, supernode, task.ours)
        for position in range(offsets[group] + 1, offsets[group + 1]):
            other = wide(members.of_node[nodes[position]])
            if other == supernode:
                continue
            costs = merge_costs(task, supernode, cost, other)
            if _saving(task, costs) > least_saving:
                supernode = merge(task.lists, members, supernode, other)
                cost = load_supernode(task, supernode, task.ours)


@kernel
def merge_pairs(task: PassContext, index: PartnerIndex, best_saving: Floats, least_saving: float, seed: int) -> None:
    """Merge each supernode with its best partner, repeatedly, while that saves more than `least_saving`.

    `best_saving` lasts between calls, so that a supernode is skipped until `least_saving` falls below its best saving.
    """
    members = task.members
    for number in range(len(best_saving)):
        supernode = number
        while members.sizes[supernode] and best_saving[supernode] > least_saving:
            node = members.first[supernode] = members.after[members.first[supernode]]  # another member each time
            found = find_partners(task.lists, members, index, wide(node), -1, mix(seed, number))
            cost, best, best_saving[supernode] = load_supernode(task, supernode, task.ours) if found else 0.0, -1, 0.0
            for place in range(found):
                costs = merge_costs(task, supernode, cost, index.partners[place])
                saving = _saving(task, costs)
                if saving > best_saving[supernode]:
                    best, best_saving[supernode] = index.partners[place], saving
            if best_saving[supernode] > least_saving:
                doubled = members.volumes[supernode] <= volume_limit(members.volumes[best])
                supernode = merge(task.lists, members, supernode, best)
                best_saving[supernode] = 1.0
                if not doubled:  # or else a large supernode's lists could be read once for each small one
                    break


@kernel
def move_nodes(task: PassContext, index: PartnerIndex, temperature: float, seed: int) -> None:
    """Take each node out of its supernode, and put it where it costs least: back there, elsewhere or alone.

    Above temperature 0, the place is drawn with odds exp(-cost / temperature) instead.
    """
    lists, members = task.lists, task.members
    for node in range(len(members.first)):
        origin, node_seed = wide(members.of_node[node]), mix(seed, node)
        limit = volume_limit(lists.offsets[node + 1] - lists.offsets[node]) // 4
        if uniform(node_seed, -1) * members.volumes[origin] > limit:  # a large supernode is slow to load, so sample
            continue
        if members.sizes[origin] == lists.twins[node]:
            own, origin = origin, -1
        else:
            own = isolate(lists, members, node)
        cost = load_supernode(task, own, task.ours)
        best, least, misfit = own, _noise(temperature, node_seed, own) - _TIE, 1.0
        if origin >= 0:
            costs = merge_costs(task, own, cost, origin)
            change, misfit = costs.after - costs.before + _noise(temperature, node_seed, origin), 1 - costs.similarity
            best, least = (origin, change) if change < least + 2 * _TIE else (best, least)
        searches = uniform(node_seed, -2) < 0.05 + 2 * misfit  # a node that fits well seldom looks elsewhere
        for place in range(find_partners(lists, members, index, node, origin, node_seed) if searches else 0):
            other = index.partners[place]
            costs = merge_costs(task, own, cost, other)
            change = costs.after - costs.before + _noise(temperature, node_seed, other)
            if change < least - _TIE / 2 and costs.similarity >= task.least_similarity - _TIE:
                best, least = other, change
        if best != own:
            merge(lists, members, best, own)


@inner
def _noise(temperature: float, seed: int, supernode: int) -> float:
    return temperature * np.log(-np.log(uniform(seed, supernode) + 2.0**-54)) if temperature else 0.0


@kernel
def form_stars(task: PassContext) -> None:
    """Merge a supernode with a single node that most of its members link to, or from, if a star costs less."""
    members, layers = task.members, task.lists.layers
    is_star = np.zeros(len(members.first), np.bool_)
    for supernode in range(len(is_star)):
        size = wide(members.sizes[supernode])
        if size < 2 or is_star[supernode]:
            continue
        cost, best, most = load_supernode(task, supernode, task.ours), -1, _TIE
        budget = volume_limit(members.volumes[supernode])
        for row in range(1, task.ours.length[0]):
            key, spokes = task.ours.cells[row, KEY], wide(task.ours.cells[row, EDGES])
            hub = wide(key >> layers - 1)
            if hub >= len(is_star) or members.sizes[hub] != 1 or members.labels[hub] != members.labels[supernode]:
                continue
            budget -= members.volumes[hub] + task.ours.length[0]
            if 2 * spokes <= size or budget < 0:
                continue
            costs = merge_costs(task, supernode, cost, hub)
            back = task.ours.rows[key ^ 1] if layers == 2 else 0
            edges = task.ours.cells[INSIDE, EDGES] // 2 + spokes + (task.ours.cells[back, EDGES] if back else 0)
            star = star_cost(task.prices, size + 1, (size + 1) * size * layers // 2, edges, spokes)
            _, usual, alike = _bundle_at(task.ours, row)
            star += repeat_cost(task.prices, spokes, usual, alike)
            gain = costs.before - (costs.after - costs.inside + star)
            if gain > most and star < costs.inside:
                best, most = hub, gain
        if best >= 0:
            is_star[merge(task.lists, members, supernode, best)] = True
