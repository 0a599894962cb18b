"""The passes that lower a summary's cost: merging groups, merging pairs, moving nodes, and forming stars."""

from typing import NamedTuple

import numpy as np

from gsum_spark.methods.lossless.kernels.bundles import (
    Comparison,
    MergeCosts,
    bundle_at,
    ends_at,
    load_supernode,
    merge_costs,
)
from gsum_spark.methods.lossless.kernels.candidates import PartnerIndex, find_partners, volume_limit
from gsum_spark.methods.lossless.kernels.costs import repeat_cost, star_cost
from gsum_spark.methods.lossless.kernels.membership import Membership, TaskLists, isolate, merge
from gsum_spark.support.arrays import Floats, Ints, Singles
from gsum_spark.support.compiled import inner, kernel, wide
from gsum_spark.support.hashing import mix, uniform

_TIE = 1e-6  # a gain below this is a rounding error
# A pass has credit for each entry of the task. Only the leaves of a hub, which all look alike, use it up.
_READ_PER_ENTRY, _READ_ON_CREDIT, _CREDIT_PER_ENTRY = 8, 200, 40
# A node is visited in this share of the passes for each unit of its margin. A neighbour's move takes a little off that.
_VISITS_PER_MARGIN, _MARGIN_PER_MOVE, _MAX_MARGIN = 0.3, 0.2, 9.0


@inner
def _saving(task: Comparison, costs: MergeCosts) -> float:
    """Return the share of their cost that two supernodes save by merging, or 0 if they may not merge."""
    if costs.after > costs.before - _TIE or costs.similarity < task.least_similarity - _TIE:
        return 0.0
    return 1 - costs.after / costs.before


@kernel
def merge_groups(task: Comparison, offsets: Ints, nodes: Ints, least_saving: float) -> None:
    """In each group of nodes, merge the others' supernodes into the first one's, if that saves over `least_saving`."""
    members = task.members
    for group in range(len(offsets) - 1):
        supernode = wide(members.of_node[nodes[offsets[group]]])
        cost = load_supernode(task, supernode)
        for position in range(offsets[group] + 1, offsets[group + 1]):
            other = wide(members.of_node[nodes[position]])
            if other == supernode:
                continue
            costs = merge_costs(task, supernode, cost, other)
            if _saving(task, costs) > least_saving:
                supernode = merge(task.lists, members, supernode, other)
                cost = load_supernode(task, supernode)


@kernel
def merge_pairs(task: Comparison, index: PartnerIndex, best_saving: Floats, least_saving: float, seed: int) -> None:
    """Merge each supernode with its best partner, repeatedly, while that saves more than `least_saving`.

    `best_saving` lasts between calls, so that a supernode is skipped until `least_saving` falls below its best saving.
    """
    members = task.members
    for number in range(len(best_saving)):
        supernode = number
        while members.sizes[supernode] and best_saving[supernode] > least_saving:
            node = members.first[supernode] = members.after[members.first[supernode]]  # another member each time
            found = find_partners(task.lists, members, index, wide(node), -1, mix(seed, number))
            cost, best, best_saving[supernode] = load_supernode(task, supernode) if found else 0.0, -1, 0.0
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


class Visits(NamedTuple):
    """Which nodes a pass of moves looks at: those that may well move, and a share of the others."""

    margins: Singles  # by node, how much more its best other place cost, less what its neighbours' moves may have done
    least_share: float


@inner
def _is_read(members: Membership, supernode: int, length: int, credit: int, seed: int) -> bool:
    """Decide by chance whether to read a supernode for a node with a list of this length.

    On average that reads a few times the list, however large the supernode is, and some more while there is `credit`.
    """
    allowed = _READ_PER_ENTRY * length + _READ_ON_CREDIT * (credit > 0)
    return uniform(seed, -1) * members.volumes[supernode] <= allowed  # type: ignore[no-any-return]


@inner
def _unsettle(lists: TaskLists, visits: Visits, node: int) -> None:
    for entry in range(lists.offsets[node], lists.offsets[node + 1]):
        neighbour = lists.keys[entry] >> lists.layers - 1
        if neighbour < len(visits.margins):
            visits.margins[neighbour] -= _MARGIN_PER_MOVE


@kernel
def move_nodes(task: Comparison, index: PartnerIndex, visits: Visits, temperature: float, seed: int) -> None:
    """Take each node out of its supernode, and put it where it costs least: back there, elsewhere or alone.

    Above temperature 0, the place is drawn with odds exp(-cost / temperature) instead.
    """
    lists, members, credit = task.lists, task.members, _CREDIT_PER_ENTRY * len(task.lists.keys)
    for node in range(len(members.first)):
        origin, node_seed = wide(members.of_node[node]), mix(seed, node)
        chance = uniform(node_seed, -3)
        if chance > visits.least_share and chance > _VISITS_PER_MARGIN ** visits.margins[node]:
            continue
        length = lists.offsets[node + 1] - lists.offsets[node]
        if not _is_read(members, origin, length, credit, node_seed):
            continue
        credit -= members.volumes[origin]
        if members.sizes[origin] == lists.twins[node]:
            own, origin = origin, -1
        else:
            own = isolate(lists, members, node)
        cost = load_supernode(task, own)
        best, least, misfit = own, _noise(temperature, node_seed, own) - _TIE, 1.0
        staying, leaving = 0.0, _MAX_MARGIN  # the change in cost at the origin, and at the best other place
        if origin >= 0:
            costs = merge_costs(task, own, cost, origin)
            staying, leaving, misfit = costs.after - costs.before, 0.0, 1 - costs.similarity
            change = staying + _noise(temperature, node_seed, origin)
            best, least = (origin, change) if change < least + 2 * _TIE else (best, least)
        searches = uniform(node_seed, -2) < 0.05 + 2 * misfit  # a node that fits well seldom looks elsewhere
        for place in range(find_partners(lists, members, index, node, origin, node_seed) if searches else 0):
            other = index.partners[place]
            if _is_read(members, other, length, credit, node_seed + other + 1):
                costs, credit = merge_costs(task, own, cost, other), credit - members.volumes[other]
                leaving = min(leaving, costs.after - costs.before)
                change = costs.after - costs.before + _noise(temperature, node_seed, other)
                if change < least - _TIE / 2 and costs.similarity >= task.least_similarity - _TIE:
                    best, least = other, change
        visits.margins[node] = leaving - staying
        if best != (origin if origin >= 0 else own):
            _unsettle(lists, visits, node)
            visits.margins[node] = visits.margins[members.first[origin] if origin >= 0 else node] = 0.0
        if best != own:
            merge(lists, members, best, own)


@inner
def _noise(temperature: float, seed: int, supernode: int) -> float:
    return temperature * np.log(-np.log(uniform(seed, supernode) + 2.0**-54)) if temperature else 0.0


@kernel
def form_stars(task: Comparison) -> None:
    """Merge a supernode with a single node that most of its members link to, or from, if a star costs less."""
    members, layers = task.members, task.lists.layers
    is_star = np.zeros(len(members.first), np.bool_)
    for supernode in range(len(is_star)):
        size = wide(members.sizes[supernode])
        if size < 2 or is_star[supernode]:
            continue
        cost, best, most = load_supernode(task, supernode), -1, _TIE
        budget = volume_limit(members.volumes[supernode])
        for at in range(task.ours.totals[0]):
            key = wide(task.ours.keys[at])
            (spokes, usual, alike), hub = bundle_at(task.ours, key), key >> layers - 1
            if hub >= len(is_star) or members.sizes[hub] != 1 or members.labels[hub] != members.labels[supernode]:
                continue
            budget -= members.volumes[hub] + task.ours.totals[0]
            if 2 * spokes <= size or budget < 0:
                continue
            costs = merge_costs(task, supernode, cost, hub)
            edges = ends_at(task.ours, layers, supernode)[0] // 2 + ends_at(task.ours, layers, hub)[0]
            star = star_cost(task.prices, size + 1, (size + 1) * size * layers // 2, edges, spokes)
            star += repeat_cost(task.prices, spokes, usual, alike)
            gain = costs.before - (costs.after - costs.inside + star)
            if gain > most and star < costs.inside:
                best, most = hub, gain
        if best >= 0:
            is_star[merge(task.lists, members, supernode, best)] = True
