"""A good mapping of two graphs in near-linear time, whose edits bound their distance from above.

Nodes whose surroundings are unique in both graphs are paired first. The mapping then grows along edges, always by the
surest rule that still pairs something.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.search.kernels.graphs import DEPTHS, NODE_MASK, Coloured, GraphSpan, LabelKeys, links, locate, sort_keys
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, wide
from gsum_spark.support.hashing import mix

_PARTNER, _OPEN, _ANCHORS, _KEYS = range(4)  # the rows of `_Aligned.state`
_LABEL, _NOTHING = -1, -2  # in place of a depth
# A rule pairs the unpaired neighbours of a pair. Its columns: the depth at which their colours must be equal, whether
# their paired neighbours must be too, whether ties may be broken, and whether the pair's own branches may differ.
_RULES = np.array(
    [
        (2, True, False, True),
        (0, True, False, False),
        (3, True, True, True),
        (_LABEL, True, False, False),
        (0, False, False, False),
        (_LABEL, False, False, False),
        (1, True, True, True),
        (0, True, True, True),
        (_LABEL, True, True, True),
        (0, False, True, True),
        (_NOTHING, True, False, True),
        (_LABEL, False, True, True),
        (_NOTHING, False, True, True),
    ],
    np.int64,
)
_FEW = 16  # With more unpaired neighbours than this, ties are paired all at once, or a hub would take quadratic time.


class _Aligned(NamedTuple):
    """One graph of a pair. `state` holds each node's partner, unpaired degree, hash of paired neighbours, and key."""

    of: Coloured
    graph: GraphSpan
    state: Ints
    keys: LabelKeys


@inner
def _reset(side: _Aligned) -> None:
    for node in range(side.graph.nodes):
        side.state[_PARTNER, node], side.state[_ANCHORS, node] = -1, 0
        side.state[_OPEN, node] = len(links(side.of.graphs, side.graph.first + node))


@routine
def _take(side: _Aligned, node: int, partner: int, number: int) -> None:
    graphs, side.state[_PARTNER, node] = side.of.graphs, partner
    for link in links(graphs, side.graph.first + node):
        side.state[_OPEN, graphs.neighbours[link]] -= 1
        side.state[_ANCHORS, graphs.neighbours[link]] += mix(number, side.keys.links[graphs.link_labels[link]])


@inner
def _pair(one: _Aligned, node: int, other: _Aligned, image: int, order: Ints, count: int) -> int:
    _take(one, node, image, count)
    _take(other, image, node, count)
    order[count] = node
    return count + 1


@routine
def _list_open(side: _Aligned, node: int, rule: int) -> None:
    """Write a node's unpaired neighbours to the row _KEYS, sorted by their keys under a rule."""
    graphs, depth, count = side.of.graphs, _RULES[rule, 0], 0
    for link in links(graphs, side.graph.first + node):
        neighbour = wide(graphs.neighbours[link])
        if side.state[_PARTNER, neighbour] < 0:
            key, at = side.state[_ANCHORS, neighbour] * _RULES[rule, 1], side.graph.first + neighbour
            if depth != _NOTHING:
                colour = side.of.colours[depth, at] if depth >= 0 else side.keys.nodes[graphs.labels[at]]
                key += mix(colour, side.keys.links[graphs.link_labels[link]])
            side.state[_KEYS, count], count = key & ~NODE_MASK | neighbour, count + 1
    sort_keys(side.state[_KEYS, :count])


@inner
def _is_unique(keys: Ints, at: int) -> bool:
    before = at > 0 and keys[at - 1] ^ keys[at] | NODE_MASK == NODE_MASK
    return not (before or (at + 1 < len(keys) and keys[at + 1] ^ keys[at] | NODE_MASK == NODE_MASK))


@routine
def _next_match(
    one: _Aligned, mine: Ints, at: int, other: _Aligned, theirs: Ints, to: int, ties: bool
) -> tuple[int, int]:
    """Return the places, from these on, of the next two unpaired nodes with equal keys; or the end of `mine`."""
    while at < len(mine) and to < len(theirs):
        key, other_key = mine[at] & ~NODE_MASK, theirs[to] & ~NODE_MASK
        if key < other_key or one.state[_PARTNER, mine[at] & NODE_MASK] >= 0:
            at += 1
        elif other_key < key or other.state[_PARTNER, theirs[to] & NODE_MASK] >= 0:
            to += 1
        elif ties or (_is_unique(mine, at) and _is_unique(theirs, to)):
            return at, to
        else:
            at += 1
    return len(mine), to


@routine
def _grow(one: _Aligned, other: _Aligned, order: Ints, count: int, done: Ints) -> int:
    """Grow the mapping along edges, and return its size. `done` counts the pairs that each rule has been tried on."""
    rule = wide(0)
    while rule < len(_RULES):
        if done[rule] == count:
            rule += 1
            continue
        node, before, ties = order[done[rule]], count, _RULES[rule, 2] > 0
        image, done[rule] = one.state[_PARTNER, node], done[rule] + 1
        if not (one.state[_OPEN, node] and other.state[_OPEN, image]):
            continue
        branch = one.of.colours[0, one.graph.first + node]
        if _RULES[rule, 3] or branch == other.of.colours[0, other.graph.first + image]:
            _list_open(one, node, rule)
            _list_open(other, image, rule)
            mine, theirs = one.state[_KEYS, : one.state[_OPEN, node]], other.state[_KEYS, : other.state[_OPEN, image]]
            at, to = _next_match(one, mine, wide(0), other, theirs, wide(0), ties)
            while at < len(mine):
                count = _pair(one, mine[at] & NODE_MASK, other, theirs[to] & NODE_MASK, order, count)
                if ties and max(len(mine), len(theirs)) <= _FEW:
                    done[rule] -= 1
                    break
                at, to = _next_match(one, mine, at, other, theirs, to, ties)
        rule = rule if count == before else 0
    return count


@routine
def _align(one: _Aligned, other: _Aligned, order: Ints, done: Ints) -> None:
    """Pair every node of `one`, which is not the larger."""
    count = spare = wide(0)
    for rule in range(len(done)):
        done[rule] = 0
    for step in range(2 * DEPTHS):  # unique colours from the deepest on, and then any
        depth, ties = DEPTHS - 1 - step % DEPTHS, step >= DEPTHS
        mine = one.of.sorted_keys[depth, one.graph.first : one.graph.first + one.graph.nodes]
        theirs = other.of.sorted_keys[depth, other.graph.first : other.graph.first + other.graph.nodes]
        at, to = _next_match(one, mine, wide(0), other, theirs, wide(0), ties)
        while at < len(mine):
            count = _pair(one, mine[at] & NODE_MASK, other, theirs[to] & NODE_MASK, order, count)
            if step >= DEPTHS - 1:  # a weak seed is trusted only while nothing else is left
                count = _grow(one, other, order, count, done)
            at, to = _next_match(one, mine, at, other, theirs, to, ties)
        if step == DEPTHS - 2:
            count = _grow(one, other, order, count, done)
    for node in range(one.graph.nodes):
        if one.state[_PARTNER, node] < 0:
            while other.state[_PARTNER, spare] >= 0:
                spare += 1
            count = _grow(one, other, order, _pair(one, node, other, spare, order, count), done)


@routine
def _cost(one: _Aligned, other: _Aligned) -> int:
    """Count the edits that the mapping implies."""
    small, large, marks, labels = one.of.graphs, other.of.graphs, other.state[_OPEN], other.state[_KEYS]
    cost = other.graph.nodes - one.graph.nodes + one.graph.edges + other.graph.edges
    directed = small.directed  # an edge into a node and one out of it then have a mark each
    for mark in range(other.graph.nodes << directed):
        marks[mark] = -1
    for node in range(one.graph.nodes):
        image = other.graph.first + one.state[_PARTNER, node]
        cost += small.labels[one.graph.first + node] != large.labels[image]
        for link in links(large, image):
            mark = large.neighbours[link] << directed | large.link_labels[link] & directed
            marks[mark], labels[mark] = node, large.link_labels[link]
        for link in links(small, one.graph.first + node):
            end = one.state[_PARTNER, small.neighbours[link]] << directed | small.link_labels[link] & directed
            if small.neighbours[link] > node and marks[end] == node:
                cost -= 1 + (labels[end] == small.link_labels[link])
    return cost


@routine
def _align_pair(one: _Aligned, other: _Aligned, order: Ints, done: Ints, images: Ints) -> int:
    _reset(one)
    _reset(other)
    _align(one, other, order, done)
    for node in range(one.graph.nodes):
        images[node] = one.state[_PARTNER, node]
    return _cost(one, other)


@kernel
def align(
    queries: Coloured, asked: Ints, graphs: Coloured, numbers: Ints, keys: LabelKeys, starts: Ints, images: Ints
) -> Ints:
    """Map each pair's smaller graph to its larger, and return the edits that each mapping takes.

    A pair's mapping goes to `images`, from its start on. Of two graphs of one size, the query counts as the smaller.
    """
    most = 0
    for pair in range(len(asked)):
        most = max(most, locate(queries.graphs, asked[pair]).nodes, locate(graphs.graphs, numbers[pair]).nodes)
    states = np.empty((2, 4, most << queries.graphs.directed), np.int64)
    order, done = np.empty(most, np.int64), np.empty(len(_RULES), np.int64)
    costs = np.empty(len(asked), np.int64)
    for pair in range(len(asked)):
        one = _Aligned(queries, locate(queries.graphs, asked[pair]), states[0], keys)
        other = _Aligned(graphs, locate(graphs.graphs, numbers[pair]), states[1], keys)
        if one.graph.nodes > other.graph.nodes:
            one, other = other, one
        costs[pair] = _align_pair(one, other, order, done, images[starts[pair] :])
    return costs
