"""Improve a mapping by large neighbourhood search: unpair a region, pair it anew, and keep the better of the two.

A mapping's *gain* is the edits that it spares: one for each pair of equal node labels, one for each edge that maps to
an edge, and one more if those two have equal labels. A region is paired greedily, by what a pair gains and by how alike
its nodes' surroundings are, with some noise. Every other turn, the region of a small graph is all of it.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.search.kernels.graphs import Graphs, GraphSpan, LabelKeys, locate
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, unsigned, wide
from gsum_spark.support.hashing import below, mix

MAX_REGION = 64  # nodes of the smaller graph. Pairing takes cubic time, and a score of 16 bits holds so many gains.
MAX_IMAGES = 128  # the nodes of the larger graph that a region chooses from
_MAX_DEGREE = 128  # A node with more links keeps its partner.
_PARTNER, _PLACE, _SAVED = range(3)  # the rows of `_Side.state`. A node's place is that in the region, or else -1.
_LABEL, _BRANCH, _NEAR, _FAR, _FARTHER, _TRAITS = range(6)  # The last three are the labels within 1, 2 and 3 steps.
# What a unit of gain adds to a pair's score, and what an equal trait adds. Noise adds up to 16, 32 or 64. Halving or
# doubling any of these gave worse mappings of molecules.
_GAIN, _ALIKE = 64, 16
# Below the scores of a region's rows lie the traits of its columns, and then these. _WAITING lists the unpaired rows,
# and _HIGHEST has each row's best score.
_NOISE, _PADDING, _WAITING, _HIGHEST = range(MAX_REGION + _TRAITS, MAX_REGION + _TRAITS + 4)
_LANES = 16
_SELF = 1_000_003  # what a node's own hash is multiplied by, so that it cannot pass for a neighbour's


class _Side(NamedTuple):
    """One graph of a pair."""

    graphs: Graphs
    graph: GraphSpan
    state: Ints
    traits: Ints  # by trait and node
    region: Ints  # the unpaired nodes, by place


@routine
def _find_traits(side: _Side, keys: Ints) -> None:
    graphs, first, traits = side.graphs, side.graph.first, side.traits
    for node in range(side.graph.nodes):
        traits[_LABEL, node], traits[_BRANCH, node] = keys[graphs.labels[first + node]], graphs.branches[first + node]
    for trait in range(_NEAR, _TRAITS):
        narrower = traits[_LABEL if trait == _NEAR else trait - 1]
        for node in range(side.graph.nodes):
            colour = _SELF * narrower[node]
            for link in _own_links(side, node):
                turned = 1 + 2 * (graphs.link_labels[link] & graphs.directed)
                colour += turned * narrower[unsigned(graphs.neighbours[link])]
            traits[trait, node] = mix(1, colour)


@inner
def _own_links(side: _Side, node: int) -> range:
    starts, at = side.graphs.link_starts, side.graph.first + node
    return range(unsigned(starts[unsigned(at)]), unsigned(starts[unsigned(at + 1)]))


@inner
def _edge_gain(one: _Side, link: int, other: _Side, its: int) -> int:
    differences = one.graphs.link_labels[link] ^ other.graphs.link_labels[its]
    return 0 if differences & one.graphs.directed else 1 + (differences == 0)


@inner
def _gain(one: _Side, node: int, other: _Side, image: int) -> int:
    """Return what a pair adds to the gain of the other pairs."""
    gain = wide(one.graphs.labels[one.graph.first + node] == other.graphs.labels[other.graph.first + image])
    for link in _own_links(one, node):
        end = one.state[_PARTNER, unsigned(one.graphs.neighbours[link])]
        for its in _own_links(other, image):
            if other.graphs.neighbours[its] == end:
                gain += _edge_gain(one, link, other, its)
    return gain


@inner
def _degree(one: _Side, node: int, other: _Side) -> int:
    """Return the degree of a node or of its partner, whichever is greater."""
    return wide(max(len(_own_links(one, node)), len(_own_links(other, one.state[_PARTNER, node]))))


@inner
def _enter(side: _Side, node: int, count: int) -> int:
    side.state[_PLACE, node], side.region[count] = count, node
    return count + 1


@routine
def _around_edits(one: _Side, other: _Side, size: int, seed: int) -> int:
    """List two edited nodes and those nearest to them as the region, up to `size` in all. Return their number."""
    count = done = wide(0)
    for draw in range(2):
        start = below(seed, draw, one.graph.nodes)
        for step in range(one.graph.nodes):
            node = (start + step) % one.graph.nodes
            degree = _degree(one, node, other)
            if degree <= _MAX_DEGREE and _gain(one, node, other, one.state[_PARTNER, node]) <= 2 * degree:
                count = count if one.state[_PLACE, node] >= 0 else _enter(one, node, count)
                break
    while done < count < size:
        node, done = one.region[done], done + 1
        for link in _own_links(one, node):
            near = wide(one.graphs.neighbours[link])
            if count < size and one.state[_PLACE, near] < 0 and _degree(one, near, other) <= _MAX_DEGREE:
                count = _enter(one, near, count)
    return count


@inner
def _highest(scores: Ints, row: int, columns: int) -> None:
    most = np.int16(-1)
    for column in range(columns):
        most = max(most, scores[row, column])
    scores[_HIGHEST, row] = most


@inner
def _offer(label: int, other: _Side, image: int, scores: Ints, row: int) -> None:
    """Add to a row's scores the gain of mapping a link with this label to each link of `image`."""
    for its in _own_links(other, image):
        column, differences = (
            other.state[_PLACE, unsigned(other.graphs.neighbours[its])],
            label ^ other.graphs.link_labels[its],
        )
        if column >= 0 and not differences & other.graphs.directed:
            scores[row, column] += _GAIN * (1 + (differences == 0))
            scores[_HIGHEST, row] = max(scores[_HIGHEST, row], scores[row, column])


@routine
def _score(one: _Side, rows: int, other: _Side, columns: int, scores: Ints, seed: int) -> None:
    """Score each pair of the region. The loops run over whole vectors, and the columns beyond the last score -1."""
    theirs, quiet, padded = scores[MAX_REGION:], np.uint16(10 + below(seed, -2, 3)), -(-columns // _LANES) * _LANES
    for column in range(padded):
        for trait in range(_TRAITS):
            theirs[trait, column] = other.traits[trait, other.region[min(column, columns - 1)]]
        scores[_NOISE, column], scores[_PADDING, column] = mix(seed, -8 - column), -wide(column >= columns)
    for row in range(rows):
        node, noise, most = one.region[row], np.int16(mix(seed, 8 + row) | 1), np.int16(-1)
        label, branch = np.int16(one.traits[_LABEL, node]), np.int16(one.traits[_BRANCH, node])
        near, far = np.int16(one.traits[_NEAR, node]), np.int16(one.traits[_FAR, node])
        farther = np.int16(one.traits[_FARTHER, node])
        for column in range(padded):
            own = np.int16(np.uint16(np.uint16(noise * scores[_NOISE, column]) >> quiet))
            own = np.int16(own + _GAIN) if label == theirs[_LABEL, column] else own
            own = np.int16(own + _ALIKE) if branch == theirs[_BRANCH, column] else own
            own = np.int16(own + _ALIKE) if near == theirs[_NEAR, column] else own
            own = np.int16(own + _ALIKE) if far == theirs[_FAR, column] else own
            own = np.int16(own + _ALIKE) if farther == theirs[_FARTHER, column] else own
            scores[row, column] = own = np.int16(own | scores[_PADDING, column])
            most = max(most, own)
        scores[_HIGHEST, row] = most
        for link in _own_links(one, node):
            end = one.state[_PARTNER, unsigned(one.graphs.neighbours[link])]
            if end >= 0:
                _offer(one.graphs.link_labels[link] ^ one.graphs.directed, other, end, scores, row)


@routine
def _regrow(one: _Side, rows: int, other: _Side, columns: int, scores: Ints, first: int) -> int:
    """Pair the region's rows, the best scored pair first, but the row `first` before all. Return the gain."""
    gain, padded, waiting = 0, -(-columns // _LANES) * _LANES, scores[_WAITING]
    for row in range(rows):
        waiting[row] = row
    for left in range(rows, 0, -1):
        key = 0
        for at in range(left):
            key = max(key, scores[_HIGHEST, unsigned(waiting[at])] * MAX_REGION + at)
        place, column, first = key % MAX_REGION if first < 0 else first, 0, -1
        row, waiting[place] = wide(waiting[place]), waiting[left - 1]
        while scores[row, column] != scores[_HIGHEST, row]:
            column += 1
        for at in range(left - 1):
            rival = unsigned(waiting[at])
            score, scores[rival, unsigned(column)] = scores[rival, unsigned(column)], -1
            if score == scores[_HIGHEST, rival]:
                _highest(scores, rival, padded)
        node, image = one.region[row], other.region[column]
        gain += _gain(one, node, other, image)
        one.state[_PARTNER, node], other.state[_PARTNER, image] = image, node
        one.state[_PLACE, node] = other.state[_PLACE, image] = -1
        for link in _own_links(one, node):
            near = one.state[_PLACE, unsigned(one.graphs.neighbours[link])]
            if near >= 0:
                _offer(one.graphs.link_labels[link], other, image, scores, near)
    return gain


@inner
def _pair_anew(one: _Side, rows: int, other: _Side, columns: int, scores: Ints, seed: int, first: int) -> int:
    """Offer the region's rows its `columns` and the larger graph's other free nodes. Return the gain."""
    start = below(seed, -3, other.graph.nodes)
    for step in range(other.graph.nodes):
        image = start + step - other.graph.nodes * (start + step >= other.graph.nodes)
        if other.state[_PARTNER, image] < 0 and other.state[_PLACE, image] < 0 and columns < MAX_IMAGES:
            columns = _enter(other, image, columns)
    _score(one, rows, other, columns, scores, seed)
    gain = _regrow(one, rows, other, columns, scores, first)
    for image in other.region[:columns]:
        other.state[_PLACE, image] = -1
    return gain


@routine
def _turn(one: _Side, other: _Side, scores: Ints, turn: int, gain: int) -> int:
    """Pair a region anew, unless that is worse. Return the new gain. The old `gain` is -1 without a mapping."""
    seed, nodes, first = mix(0, turn), one.graph.nodes, -1
    lost = rows = columns = wide(0)
    whole = gain < 0 or (turn % 2 == 0 and nodes <= MAX_REGION and other.graph.nodes <= MAX_IMAGES)
    if whole:
        for node in range(nodes):
            rows = _enter(one, node, rows)
        first = below(seed, -1, rows) if turn else -1
    else:
        rows = _around_edits(one, other, 8 + below(seed, -1, min(nodes // 2, MAX_REGION - 8)), seed)
    for node in one.region[: rows * (gain >= 0)]:
        image = one.state[_SAVED, node] = one.state[_PARTNER, node]
        lost += 0 if whole else _gain(one, node, other, image)
        one.state[_PARTNER, node] = other.state[_PARTNER, image] = -1
        columns = _enter(other, image, columns)
    after = (0 if whole else gain - lost) + _pair_anew(one, rows, other, columns, scores, seed, first)
    if after < gain:
        for node in one.region[:rows]:
            other.state[_PARTNER, one.state[_PARTNER, node]] = -1
        for node in one.region[:rows]:
            one.state[_PARTNER, node], other.state[_PARTNER, one.state[_SAVED, node]] = one.state[_SAVED, node], node
    return max(after, gain)


@routine
def _refine_pair(
    one: _Side, other: _Side, scores: Ints, lower: int, upper: int, turns: tuple[int, int], images: Ints
) -> int:
    """Return the new upper bound."""
    most = other.graph.nodes + one.graph.edges + other.graph.edges  # the cost of a mapping without any gain
    gain = max(most - upper, -1)
    for image in range(other.graph.nodes):
        other.state[_PARTNER, image] = other.state[_PLACE, image] = -1
    for node in range(one.graph.nodes):
        one.state[_PARTNER, node] = one.state[_PLACE, node] = -1
        if gain >= 0:
            one.state[_PARTNER, node], other.state[_PARTNER, images[node]] = images[node], node
    for turn in range(turns[0], turns[1]):
        if most - gain > lower:
            gain = _turn(one, other, scores, turn, gain) if one.graph.nodes else 0
    for node in range(one.graph.nodes):
        images[node] = one.state[_PARTNER, node]
    return most - gain


@kernel
def refine(
    queries: Graphs,
    graphs: Graphs,
    keys: LabelKeys,
    pairs: Ints,
    chosen: Ints,
    turns: tuple[int, int],
    starts: Ints,
    images: Ints,
) -> None:
    """Take a range of turns on the chosen rows of `pairs`, which are as for `decide`.

    A row's `images` and its upper bound are changed in place. It may lack them if its smaller graph has at most
    MAX_REGION nodes. There must be a turn.
    """
    most = 0
    for pair in chosen:
        most = max(most, locate(queries, pairs[pair, 0]).nodes, locate(graphs, pairs[pair, 1]).nodes)
    states, traits = np.empty((2, 3, most), np.int32), np.empty((2, _TRAITS, most), np.int32)
    regions, scores = np.empty((2, MAX_IMAGES), np.int32), np.empty((_HIGHEST + 1, MAX_IMAGES), np.int16)
    asked = wide(-1)
    for pair in chosen:
        one = _Side(queries, locate(queries, pairs[pair, 0]), states[0], traits[0], regions[0])
        other = _Side(graphs, locate(graphs, pairs[pair, 1]), states[1], traits[1], regions[1])
        if asked != pairs[pair, 0]:
            _find_traits(one, keys.nodes)
        _find_traits(other, keys.nodes)
        asked = pairs[pair, 0]
        if one.graph.nodes > other.graph.nodes:
            one, other = other, one
        pairs[pair, 3] = _refine_pair(one, other, scores, pairs[pair, 2], pairs[pair, 3], turns, images[starts[pair] :])
