"""The passes that lower a summary's cost: merging groups, merging pairs, moving nodes, and giving stars their hubs.

Each returns what it saved, at the prices of its bench.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.methods.lossless.kernels.costs import Prices, star_cost, unlike_cost
from gsum_spark.methods.lossless.kernels.ledger import (
    EDGES,
    INSIDE,
    KEY,
    Ledger,
    Lists,
    Tally,
    Verdict,
    bundle_at,
    merge,
    single_out,
    take_tally,
    total_cost,
    weigh_merge,
)
from gsum_spark.methods.lossless.kernels.partners import Index, affordable, find_partners
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, kernel, wide
from gsum_spark.support.hashing import mix, uniform

_TIE = 1e-6  # a gain below this is rounding


class Bench(NamedTuple):
    """All that a pass works with."""

    lists: Lists
    ledger: Ledger
    prices: Prices
    least_similarity: float
    ours: Tally
    theirs: Tally


@inner
def _take_up(bench: Bench, supernode: int) -> float:
    """Tally the supernode that others will be weighed against, and return its cost."""
    take_tally(bench.lists, bench.ledger, supernode, bench.ours)
    return total_cost(bench.prices, bench.lists.layers, bench.ledger, supernode, bench.ours)


@inner
def _weigh(bench: Bench, supernode: int, cost: float, other: int) -> Verdict:
    take_tally(bench.lists, bench.ledger, other, bench.theirs)
    return weigh_merge(bench.prices, bench.lists.layers, bench.ledger, supernode, bench.ours, cost, other, bench.theirs)


@inner
def _saving(bench: Bench, verdict: Verdict) -> float:
    """The share of their cost that two supernodes save by merging; 0 if they may not."""
    if verdict.after > verdict.before - _TIE or verdict.similarity < bench.least_similarity - _TIE:
        return 0.0
    return 1 - verdict.after / verdict.before


@kernel
def merge_groups(bench: Bench, offsets: Ints, nodes: Ints, least_saving: float) -> float:
    """In each group of nodes, let the first one's supernode take in the others' in turn, wherever that pays."""
    ledger, saved = bench.ledger, 0.0
    for group in range(len(offsets) - 1):
        supernode = wide(ledger.home[nodes[offsets[group]]])
        cost = _take_up(bench, supernode)
        for position in range(offsets[group] + 1, offsets[group + 1]):
            other = wide(ledger.home[nodes[position]])
            if other == supernode:
                continue
            verdict = _weigh(bench, supernode, cost, other)
            if _saving(bench, verdict) > least_saving:
                supernode = merge(bench.lists, ledger, supernode, other)
                cost, saved = _take_up(bench, supernode), saved + verdict.before - verdict.after
    return saved


@kernel
def merge_pairs(bench: Bench, index: Index, promise: Floats, least_saving: float, seed: int) -> float:
    """Merge each supernode with its best partner, again and again while that saves more than `least_saving`.

    `promise` remembers each one's best saving, so that it is not looked at again until the bar has sunk that far.
    """
    ledger, saved, gain = bench.ledger, 0.0, 0.0
    for number in range(len(promise)):
        supernode = number
        while ledger.sizes[supernode] and promise[supernode] > least_saving:
            node = ledger.first[supernode] = ledger.after[ledger.first[supernode]]  # another member each time
            found = find_partners(bench.lists, ledger, index, wide(node), -1, mix(seed, number))
            cost, best, promise[supernode] = _take_up(bench, supernode) if found else 0.0, -1, 0.0
            for place in range(found):
                verdict = _weigh(bench, supernode, cost, index.partners[place])
                saving = _saving(bench, verdict)
                if saving > promise[supernode]:
                    best, promise[supernode], gain = index.partners[place], saving, verdict.before - verdict.after
            if promise[supernode] > least_saving:
                doubled = ledger.volumes[supernode] <= affordable(ledger.volumes[best])
                supernode = merge(bench.lists, ledger, supernode, best)
                promise[supernode], saved = 1.0, saved + gain
                if not doubled:  # else one large supernode could be tallied once for each small one
                    break
    return saved


@kernel
def move_nodes(bench: Bench, index: Index, temperature: float, seed: int) -> float:
    """Take each node out of its supernode, and put it where it costs least: there, elsewhere or alone.

    Above temperature 0, a place is drawn with odds exp(-cost / temperature) instead.
    """
    lists, ledger, saved = bench.lists, bench.ledger, 0.0
    for node in range(len(ledger.first)):
        home, luck = wide(ledger.home[node]), mix(seed, node)
        if uniform(luck, -1) * ledger.volumes[home] > affordable(lists.offsets[node + 1] - lists.offsets[node]) // 4:
            continue
        if ledger.sizes[home] == lists.twins[node]:
            own, home = home, -1
        else:
            own = single_out(lists, ledger, node)
        cost, best, least, misfit = _take_up(bench, own), own, _noise(temperature, luck, own) - _TIE, 1.0
        if home >= 0:
            verdict = _weigh(bench, own, cost, home)
            change, misfit = verdict.after - verdict.before + _noise(temperature, luck, home), 1 - verdict.similarity
            best, least = (home, change) if change < least + 2 * _TIE else (best, least)
            saved += verdict.after - verdict.before
        restless = uniform(luck, -2) < 0.05 + 2 * misfit  # a node that is much like its fellows seldom looks elsewhere
        for place in range(find_partners(lists, ledger, index, node, home, luck) if restless else 0):
            other = index.partners[place]
            verdict = _weigh(bench, own, cost, other)
            change = verdict.after - verdict.before + _noise(temperature, luck, other)
            if change < least - _TIE / 2 and verdict.similarity >= bench.least_similarity - _TIE:
                best, least = other, change
        if best != own:
            merge(lists, ledger, best, own)
            saved -= least - _noise(temperature, luck, best)
    return saved


@inner
def _noise(temperature: float, seed: int, supernode: int) -> float:
    return temperature * np.log(-np.log(uniform(seed, supernode) + 2.0**-54)) if temperature else 0.0


@kernel
def form_stars(bench: Bench) -> float:
    """Merge a supernode with a single node that most of its members link to, or from, if they pay as a star."""
    ledger, layers, saved = bench.ledger, bench.lists.layers, 0.0
    is_star = np.zeros(len(ledger.first), np.bool_)
    for supernode in range(len(is_star)):
        size = wide(ledger.sizes[supernode])
        if size < 2 or is_star[supernode]:
            continue
        cost, best, most = _take_up(bench, supernode), -1, _TIE
        budget = affordable(ledger.volumes[supernode])
        for row in range(1, bench.ours.length[0]):
            key, spokes = bench.ours.cells[row, KEY], wide(bench.ours.cells[row, EDGES])
            hub = wide(key >> layers - 1)
            if hub >= len(is_star) or ledger.sizes[hub] != 1 or ledger.labels[hub] != ledger.labels[supernode]:
                continue
            budget -= ledger.volumes[hub] + bench.ours.length[0]
            if 2 * spokes <= size or budget < 0:
                continue
            verdict = _weigh(bench, supernode, cost, hub)
            back = bench.ours.rows[key ^ 1] if layers == 2 else 0
            edges = bench.ours.cells[INSIDE, EDGES] // 2 + spokes + (bench.ours.cells[back, EDGES] if back else 0)
            star = star_cost(bench.prices, size + 1, (size + 1) * size * layers // 2, edges, spokes)
            _, usual, alike = bundle_at(bench.ours, row)
            star += unlike_cost(bench.prices, spokes, usual, alike)
            gain = verdict.before - (verdict.after - verdict.inside + star)
            if gain > most and star < verdict.inside:
                best, most = hub, gain
        if best >= 0:
            is_star[merge(bench.lists, ledger, supernode, best)] = True
            saved += most
    return saved
