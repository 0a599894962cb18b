"""What it costs a node or a supernode to join a supernode, and which one costs least.

The squared error is the sum of squared weights, less the *index*: the sum of W_ab^2 / (n_a n_b) over ordered pairs of
supernodes. A *loss* is a fall of the index, against the joiner standing alone.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import span
from gsum_spark.methods.ksummary.kernels.centres import Centres, level
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, routine, wide

_REACH = 8  # holders that a search looks at for each link; a joiner with few links gets 32 links' worth more
_SHORTLIST = 3  # candidates that are weighed exactly


class Joiner(NamedTuple):
    size: float
    inside: float  # the weight among its own members
    home: int  # the supernode that it is, or is in
    keys: int  # how many of the tally's keys are its links


class Tally(NamedTuple):
    """Scratch for one joiner. A key is `column * layers + layer`."""

    weights: Floats  # by key
    keys: Ints
    dots: Floats  # by row of the centres
    touched: Ints
    shortlist: Ints
    scores: Floats


def empty_tally(centres: Centres) -> Tally:
    keys, rows = len(centres.sizes) * centres.rows.layers, len(centres.norms)
    lists = (np.empty(keys, np.int64), np.zeros(rows), np.empty(rows + 1, np.int64))
    return Tally(np.zeros(keys), *lists, np.empty(_SHORTLIST, np.int64), np.empty(_SHORTLIST))


@inner
def add_link(tally: Tally, keys: int, key: int, weight: float) -> int:
    """Returns the new number of keys."""
    if tally.weights[key] == 0 and weight > 0:
        tally.keys[keys] = key
        keys += 1
    tally.weights[key] += weight
    return keys


@inner
def clear(tally: Tally, keys: int) -> None:
    for place in range(keys):
        tally.weights[tally.keys[place]] = 0


@inner
def _split(key: int, layers: int) -> tuple[int, int]:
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
def _overlap(centres: Centres, tally: Tally, joiner: Joiner, row: int) -> tuple[float, float]:
    """Over the row's columns but the joiner's home: the sums of w W / n and of w^2 / n, where w is the joiner's."""
    rows, dot, held = centres.rows, 0.0, 0.0
    start, end = span(rows, row, 0, rows.layers)
    if end - start < 6 * joiner.keys:
        for layer in range(rows.layers):
            start, end = span(rows, row, layer, layer + 1)
            for entry in range(start, end):
                column = rows.neighbours[entry]
                share = tally.weights[column * rows.layers + layer] * (column != joiner.home) / centres.sizes[column]
                dot += share * rows.weights[entry]
                held += share * tally.weights[column * rows.layers + layer]
        return dot, held
    for place in range(joiner.keys):
        column, layer = _split(tally.keys[place], rows.layers)
        theirs, ours = _weight(centres, row, layer, column), tally.weights[tally.keys[place]]
        share = ours * (theirs > 0 and column != joiner.home) / centres.sizes[column]
        dot, held = dot + share * theirs, held + share * ours
    return dot, held


@routine
def loss(centres: Centres, tally: Tally, joiner: Joiner, norm: float, row: int, overlaps: bool) -> float:
    """Ward's cost of the two rows, and of the two columns, plus the loss on the four blocks between the two.

    `norm` is the joiner's sum of w^2 / n without its home. With `row` its home, it joins the rest of that again.
    Unless it `overlaps`, the row is taken to share no column with the joiner, which can only raise the loss.
    """
    layers, home, size = centres.rows.layers, joiner.home, joiner.size
    both, rest = 3 - layers, centres.sizes[home] - size  # an undirected row stands for its column too
    their_size, their_norm, inside = centres.sizes[row], centres.norms[row], centres.rows.loops[row]
    dot, held = _overlap(centres, tally, joiner, row) if overlaps else (0.0, 0.0)
    between, squares = 0.0, 0.0
    for layer in range(layers):
        between += tally.weights[row * layers + layer]
        squares += tally.weights[row * layers + layer] ** 2
    if row == home:
        their_size, their_norm, dot = rest, their_norm - 2 * dot + held, dot - held
        inside = max(inside - both * between, 0.0)
    else:
        norm -= squares / their_size
        for layer in range(layers):
            whole = _weight(centres, row, layer, home)
            their_norm -= whole**2 / centres.sizes[home]
            if rest > 0:
                ours = tally.weights[home * layers + layer]
                theirs = max(whole - tally.weights[row * layers + layers - 1 - layer], 0.0)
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
def _relief(centres: Centres, tally: Tally, joiner: Joiner, row: int, price: float) -> float:
    """What a merge saves if every superedge costs `price`, or is dropped at the cost of its part of the index.

    Left at 0 for a row far longer than the joiner's: it hardly changes, and would take long to walk.
    """
    rows, size, their_size = centres.rows, joiner.size, centres.sizes[row]
    start, end = span(rows, row, 0, rows.layers)
    if end - start > 20 * joiner.keys + 100:
        return 0.0
    both, saved, between = 3 - rows.layers, 0.0, 0.0
    for place in range(joiner.keys):
        column, ours = _split(tally.keys[place], rows.layers)[0], tally.weights[tally.keys[place]]
        if column == row:
            saved, between = saved + min(both * ours**2 / (size * their_size), price), between + both * ours
        else:
            saved += _saved(price, ours, 0.0, size, their_size, both / centres.sizes[column])
    for layer in range(rows.layers):
        start, end = span(rows, row, layer, layer + 1)
        for entry in range(start, end):
            column = rows.neighbours[entry]
            if column != joiner.home:
                ours, scale = tally.weights[column * rows.layers + layer], both / centres.sizes[column]
                saved += _saved(price, ours, rows.weights[entry], size, their_size, scale)
                saved -= _saved(price, ours, 0.0, size, their_size, scale)
    saved += min((joiner.inside / size) ** 2, price) + min((rows.loops[row] / their_size) ** 2, price)
    return saved - min(((joiner.inside + rows.loops[row] + between) / (size + their_size)) ** 2, price)


@inner
def _window(centres: Centres, joiner: Joiner, key: int, weight: float, most: int) -> tuple[int, int]:
    """At most that many holders of a key: those most like the joiner in density to it, and in rank."""
    holders = centres.holders
    start, end = holders.offsets[key], holders.offsets[key + 1]
    if end - start <= most:
        return start, end
    size = centres.sizes[_split(key, holders.layers)[0]]
    wanted, low, high = level(weight / (joiner.size * size)) << 32 | centres.ranks[joiner.home], start, end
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
def _touch(tally: Tally, touched: int, row: int, dot: float) -> int:
    tally.touched[touched] = row
    fresh: bool = (tally.dots[row] == 0) & (dot > 0)
    tally.dots[row] += dot
    return touched + fresh


@routine
def _shortlist(centres: Centres, tally: Tally, joiner: Joiner, norm: float) -> None:
    """The centres nearest to the joiner's row, among those that share a column with it or that it links to."""
    holders, touched, size = centres.holders, 0, joiner.size
    most = _REACH + 32 * _REACH // max(joiner.keys, 1)
    for place in range(joiner.keys):
        key = tally.keys[place]
        column, weight = _split(key, holders.layers)[0], tally.weights[key]
        share = weight / centres.sizes[column]
        start, end = _window(centres, joiner, key, weight, most)
        for entry in range(start, end):
            touched = _touch(tally, touched, wide(holders.neighbours[entry]), share * holders.weights[entry])
        if column < len(centres.norms):
            # As if the joiner were linked with itself: else two members of a clique would seem to differ.
            dot = share * centres.rows.loops[column] + weight * max(joiner.inside / size, share / size)
            touched = _touch(tally, touched, column, dot)
    for slot in range(_SHORTLIST):
        tally.shortlist[slot], tally.scores[slot] = -1, np.inf
    for place in range(touched):
        row = tally.touched[place]
        their_size, dot = centres.sizes[row], tally.dots[row]
        tally.dots[row] = 0
        theirs = (centres.norms[row] + holders.layers * centres.rows.loops[row] ** 2 / their_size) / their_size
        score, slot = (norm * their_size + theirs * size - 2 * dot) / (size + their_size), _SHORTLIST - 1
        alike = (centres.ranks[row] < centres.left) == (centres.ranks[joiner.home] < centres.left)
        if score < tally.scores[slot] and row != joiner.home and alike:
            while slot and score < tally.scores[slot - 1]:
                tally.shortlist[slot], tally.scores[slot] = tally.shortlist[slot - 1], tally.scores[slot - 1]
                slot -= 1
            tally.shortlist[slot], tally.scores[slot] = row, score


@inner
def norm_of(centres: Centres, tally: Tally, joiner: Joiner) -> float:
    norm = 0.0
    for place in range(joiner.keys):
        column = _split(tally.keys[place], centres.rows.layers)[0]
        norm += tally.weights[tally.keys[place]] ** 2 * (column != joiner.home) / centres.sizes[column]
    return norm


@routine
def cheapest(centres: Centres, tally: Tally, joiner: Joiner, norm: float, price: float) -> tuple[int, float]:
    """The other supernode with the least loss, and that loss; -1 if its side has no other.

    Of those that share nothing with the joiner, the shortest row and the next shorter than its own are tried.
    A `price` of superedges is for merges alone.
    """
    whole_norm = (norm + centres.rows.layers * joiner.inside**2 / joiner.size) / joiner.size
    _shortlist(centres, tally, joiner, whole_norm)
    best, least, rank = -1, np.inf, centres.ranks[joiner.home]
    first, end = (0, centres.left) if rank < centres.left else (centres.left, len(centres.order))  # of its side
    for slot in range(_SHORTLIST + 2):
        if slot < _SHORTLIST:
            row = tally.shortlist[slot]
        else:
            place = (
                (rank - 1 if rank > first else rank + 1) if slot == _SHORTLIST else (first if rank > first + 1 else -1)
            )
            row = centres.order[place] if 0 <= place < end else -1
        if row < 0:
            continue
        cost = loss(centres, tally, joiner, norm, row, slot < _SHORTLIST)
        if price:
            cost -= _relief(centres, tally, joiner, row, price)
        if cost < least:
            best, least = row, cost
    return best, least
