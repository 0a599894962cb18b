"""Compute what it costs a node or a supernode to join a supernode, and find the supernode that costs least.

The squared error is the sum of squared weights, less the *explained* weight: the sum of W_ab^2 / (n_a n_b) over ordered
pairs of supernodes. A *loss* is the fall in explained weight, compared with the joiner standing alone.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import span
from gsum_spark.methods.ksummary.kernels.centres import Centres, level
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, routine, wide

_REACH = 8  # holders that a search looks at for each link; a joiner with few links gets 32 links' worth more
_SHORTLIST = 3  # candidates whose loss is computed exactly


class Joiner(NamedTuple):
    """A node or a supernode that looks for a supernode to join. Its links are in a `JoinerScratch`."""

    size: float  # 1 for a node that moves, and more for a supernode that merges
    inside: float  # the weight among its own members
    own: int  # the supernode that it is, or is in
    keys: int  # how many of `JoinerScratch.keys` are its links


class JoinerScratch(NamedTuple):
    """Holds one joiner's links, and the state of its search. A key is `column * layers + layer`."""

    weights: Floats  # by key
    keys: Ints
    dots: Floats  # by row of the centres
    touched: Ints
    shortlist: Ints
    scores: Floats


def scratch_for(centres: Centres) -> JoinerScratch:
    keys, rows = len(centres.sizes) * centres.rows.layers, len(centres.norms)
    lists = (np.empty(keys, np.int64), np.zeros(rows), np.empty(rows + 1, np.int64))
    return JoinerScratch(np.zeros(keys), *lists, np.empty(_SHORTLIST, np.int64), np.empty(_SHORTLIST))


@inner
def add_link(scratch: JoinerScratch, keys: int, key: int, weight: float) -> int:
    """Add weight to the joiner's link with this key. Take and return the number of keys in use."""
    if scratch.weights[key] == 0 and weight > 0:
        scratch.keys[keys] = key
        keys += 1
    scratch.weights[key] += weight
    return keys


@inner
def clear(scratch: JoinerScratch, keys: int) -> None:
    for place in range(keys):
        scratch.weights[scratch.keys[place]] = 0


@inner
def _unpack(key: int, layers: int) -> tuple[int, int]:
    return key >> (layers - 1), key & (layers - 1)


@inner
def _weight(centres: Centres, row: int, layer: int, column: int) -> float:
    low, end = span(centres.rows, row, layer, layer + 1)
    if low == end:
        return 0.0
    length = end - low
    while length > 1:
        half = length >> 1
        low += half * (centres.rows.neighbours[low + half] <= column)
        length -= half
    return centres.rows.weights[low] if centres.rows.neighbours[low] == column else 0.0


@inner
def _overlap(centres: Centres, scratch: JoinerScratch, joiner: Joiner, row: int) -> tuple[float, float]:
    """Return the sums of w W / n and w^2 / n over the row's columns, except the joiner's own. w is the joiner's."""
    rows, dot, held = centres.rows, 0.0, 0.0
    start, end = span(rows, row, 0, rows.layers)
    if end - start < 6 * joiner.keys:
        for layer in range(rows.layers):
            start, end = span(rows, row, layer, layer + 1)
            for entry in range(start, end):
                column = rows.neighbours[entry]
                share = scratch.weights[column * rows.layers + layer] * (column != joiner.own) / centres.sizes[column]
                dot += share * rows.weights[entry]
                held += share * scratch.weights[column * rows.layers + layer]
        return dot, held
    for place in range(joiner.keys):
        column, layer = _unpack(scratch.keys[place], rows.layers)
        theirs, ours = _weight(centres, row, layer, column), scratch.weights[scratch.keys[place]]
        share = ours * (theirs > 0 and column != joiner.own) / centres.sizes[column]
        dot, held = dot + share * theirs, held + share * ours
    return dot, held


@routine
def loss(centres: Centres, scratch: JoinerScratch, joiner: Joiner, norm: float, row: int, overlaps: bool) -> float:
    """Return the loss of joining `row`: Ward's cost of the two rows and columns, plus that of the four shared blocks.

    `norm` comes from `norm_of`. If `row` is the joiner's own supernode, the joiner rejoins the rest of it. Without
    `overlaps`, the row is taken to share no column with the joiner, which can only raise the loss.
    """
    layers, own, size = centres.rows.layers, joiner.own, joiner.size
    both, rest = 3 - layers, centres.sizes[own] - size  # an undirected row stands for its column too
    their_size, their_norm, inside = centres.sizes[row], centres.norms[row], centres.rows.loops[row]
    dot, held = _overlap(centres, scratch, joiner, row) if overlaps else (0.0, 0.0)
    between, squares = 0.0, 0.0
    for layer in range(layers):
        between += scratch.weights[row * layers + layer]
        squares += scratch.weights[row * layers + layer] ** 2
    if row == own:
        their_size, their_norm, dot = rest, their_norm - 2 * dot + held, dot - held
        inside = max(inside - both * between, 0.0)
    else:
        norm -= squares / their_size
        for layer in range(layers):
            whole = _weight(centres, row, layer, own)
            their_norm -= whole**2 / centres.sizes[own]
            if rest > 0:
                ours = scratch.weights[own * layers + layer]
                theirs = max(whole - scratch.weights[row * layers + layers - 1 - layer], 0.0)
                norm, their_norm, dot = norm + ours**2 / rest, their_norm + theirs**2 / rest, dot + ours * theirs / rest
    joint = size + their_size
    outside = norm / size + their_norm / their_size - (norm + their_norm + 2 * dot) / joint
    apart = (joiner.inside / size) ** 2 + (inside / their_size) ** 2 + both * squares / (size * their_size)
    return both * outside + apart - ((joiner.inside + inside + both * between) / joint) ** 2  # type: ignore[no-any-return]


@inner
def _saved(price: float, ours: float, theirs: float, size: float, their_size: float, scale: float) -> float:
    apart = min(scale * ours**2 / size, price) + min(scale * theirs**2 / their_size, price)
    return apart - min(scale * (ours + theirs) ** 2 / (size + their_size), price)


@routine
def _price_saved(centres: Centres, scratch: JoinerScratch, joiner: Joiner, row: int, price: float) -> float:
    """Return what a merge saves if each superedge costs `price`, or is dropped at the cost of what it explains.

    The result is 0 for a row far longer than the joiner's, which hardly changes and would take long to read.
    """
    rows, size, their_size = centres.rows, joiner.size, centres.sizes[row]
    start, end = span(rows, row, 0, rows.layers)
    if end - start > 20 * joiner.keys + 100:
        return 0.0
    both, saved, between = 3 - rows.layers, 0.0, 0.0
    for place in range(joiner.keys):
        column, ours = _unpack(scratch.keys[place], rows.layers)[0], scratch.weights[scratch.keys[place]]
        if column == row:
            saved, between = saved + min(both * ours**2 / (size * their_size), price), between + both * ours
        else:
            saved += _saved(price, ours, 0.0, size, their_size, both / centres.sizes[column])
    for layer in range(rows.layers):
        start, end = span(rows, row, layer, layer + 1)
        for entry in range(start, end):
            column = rows.neighbours[entry]
            if column != joiner.own:
                ours, scale = scratch.weights[column * rows.layers + layer], both / centres.sizes[column]
                saved += _saved(price, ours, rows.weights[entry], size, their_size, scale)
                saved -= _saved(price, ours, 0.0, size, their_size, scale)
    saved += min((joiner.inside / size) ** 2, price) + min((rows.loops[row] / their_size) ** 2, price)
    return saved - min(((joiner.inside + rows.loops[row] + between) / (size + their_size)) ** 2, price)


@inner
def _holder_window(centres: Centres, joiner: Joiner, key: int, weight: float, most: int) -> tuple[int, int]:
    """Return the range of at most `most` holders of a key that are closest to the joiner in density and in rank."""
    holders = centres.holders
    start, end = holders.offsets[key], holders.offsets[key + 1]
    if end - start <= most:
        return start, end
    size = centres.sizes[_unpack(key, holders.layers)[0]]
    wanted, low, high = level(weight / (joiner.size * size)) << 32 | centres.ranks[joiner.own], start, end
    while low < high:
        middle = (low + high) >> 1
        row = holders.neighbours[middle]
        if level(holders.weights[middle] / (centres.sizes[row] * size)) << 32 | centres.ranks[row] < wanted:
            low = middle + 1
        else:
            high = middle
    start = max(start, min(low - most // 2, end - most))
    return start, start + most


@inner
def _touch(scratch: JoinerScratch, touched: int, row: int, dot: float) -> int:
    scratch.touched[touched] = row
    fresh: bool = (scratch.dots[row] == 0) & (dot > 0)
    scratch.dots[row] += dot
    return touched + fresh


@routine
def _shortlist(centres: Centres, scratch: JoinerScratch, joiner: Joiner, norm: float) -> None:
    """Fill `scratch.shortlist` with the nearest centres among those that the joiner shares a column or a link with."""
    holders, touched, size = centres.holders, 0, joiner.size
    most = _REACH + 32 * _REACH // max(joiner.keys, 1)
    for place in range(joiner.keys):
        key = scratch.keys[place]
        column, weight = _unpack(key, holders.layers)[0], scratch.weights[key]
        share = weight / centres.sizes[column]
        start, end = _holder_window(centres, joiner, key, weight, most)
        for entry in range(start, end):
            touched = _touch(scratch, touched, wide(holders.neighbours[entry]), share * holders.weights[entry])
        if column < len(centres.norms):
            # Treat the joiner as linked with itself, or else two members of a clique would seem to differ.
            dot = share * centres.rows.loops[column] + weight * max(joiner.inside / size, share / size)
            touched = _touch(scratch, touched, column, dot)
    for slot in range(_SHORTLIST):
        scratch.shortlist[slot], scratch.scores[slot] = -1, np.inf
    for place in range(touched):
        row = scratch.touched[place]
        their_size, dot = centres.sizes[row], scratch.dots[row]
        scratch.dots[row] = 0
        theirs = (centres.norms[row] + holders.layers * centres.rows.loops[row] ** 2 / their_size) / their_size
        score, slot = (norm * their_size + theirs * size - 2 * dot) / (size + their_size), _SHORTLIST - 1
        alike = (centres.ranks[row] < centres.left) == (centres.ranks[joiner.own] < centres.left)
        if score < scratch.scores[slot] and row != joiner.own and alike:
            while slot and score < scratch.scores[slot - 1]:
                scratch.shortlist[slot], scratch.scores[slot] = scratch.shortlist[slot - 1], scratch.scores[slot - 1]
                slot -= 1
            scratch.shortlist[slot], scratch.scores[slot] = row, score


@inner
def norm_of(centres: Centres, scratch: JoinerScratch, joiner: Joiner) -> float:
    """Return the joiner's sum of w^2 / n over all columns but its own supernode's."""
    norm = 0.0
    for place in range(joiner.keys):
        column = _unpack(scratch.keys[place], centres.rows.layers)[0]
        norm += scratch.weights[scratch.keys[place]] ** 2 * (column != joiner.own) / centres.sizes[column]
    return norm


@routine
def cheapest(centres: Centres, scratch: JoinerScratch, joiner: Joiner, norm: float, price: float) -> tuple[int, float]:
    """Return the other supernode with the least loss, and that loss. The supernode is -1 if its side has no other.

    Of the rows that share nothing with the joiner, only the shortest and the next shorter than its own are tried.
    `price` is the cost of a superedge, and must be 0 for a move.
    """
    whole_norm = (norm + centres.rows.layers * joiner.inside**2 / joiner.size) / joiner.size
    _shortlist(centres, scratch, joiner, whole_norm)
    best, least, rank = -1, np.inf, centres.ranks[joiner.own]
    first, end = (0, centres.left) if rank < centres.left else (centres.left, len(centres.order))  # of its side
    next_shorter, shortest = rank - 1 if rank > first else rank + 1, first if rank > first + 1 else -1
    for slot in range(_SHORTLIST + 2):
        if slot < _SHORTLIST:
            row = scratch.shortlist[slot]
        else:
            place = next_shorter if slot == _SHORTLIST else shortest
            row = centres.order[place] if 0 <= place < end else -1
        if row < 0:
            continue
        cost = loss(centres, scratch, joiner, norm, row, slot < _SHORTLIST)
        if price:
            cost -= _price_saved(centres, scratch, joiner, row, price)
        if cost < least:
            best, least = row, cost
    return best, least
