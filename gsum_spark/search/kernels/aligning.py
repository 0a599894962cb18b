"""A good mapping of two graphs in near-linear time, whose edits bound their distance from above.

Nodes whose surroundings are unique in both graphs are paired first. The mapping then grows along edges, always by the
surest rule that still pairs something.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.search.kernels.colours import DEPTHS, NODE_MASK, Coloured, sort_keys
from gsum_spark.search.kernels.graphs import Member, links, member
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, wide
from gsum_spark.support.hashing import mix

_PARTNER, _OPEN, _ANCHORS, _KEYS = range(4)  # the lines of `_Half.state`
_LABEL, _NOTHING = -1, -2  # in place of a depth
# What two unpaired neighbours of a pair must share: their colour at a depth, and perhaps their paired neighbours.
# Then whether one of several alike may be taken, and whether the pair itself may have differing branches.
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
_FEW = 16  # of more open neighbours than this, ties are paired all at once, or a hub would take quadratic time


class _Half(NamedTuple):
    """One graph of the two. For each node: its partner, its unpaired neighbours, a hash of its paired ones; scratch."""

    of: Coloured
    graph: Member
    state: Ints


@inner
def _reset(half: _Half) -> None:
    for node in range(half.graph.nodes):
        half.state[_PARTNER, node], half.state[_ANCHORS, node] = -1, 0
        half.state[_OPEN, node] = len(links(half.of.graphs, half.graph.first + node))


@routine
def _take(half: _Half, node: int, partner: int, number: int) -> None:
    graphs, half.state[_PARTNER, node] = half.of.graphs, partner
    for link in links(graphs, half.graph.first + node):
        half.state[_OPEN, graphs.neighbours[link]] -= 1
        half.state[_ANCHORS, graphs.neighbours[link]] += mix(number, graphs.link_labels[link])


@inner
def _pair(one: _Half, node: int, other: _Half, image: int, order: Ints, count: int) -> int:
    _take(one, node, image, count)
    _take(other, image, node, count)
    order[count] = node
    return count + 1


@routine
def _list_open(half: _Half, node: int, rule: int) -> None:
    """Put a node's unpaired neighbours, each below its key under a rule, in order into the scratch line."""
    graphs, depth, count = half.of.graphs, _RULES[rule, 0], 0
    for link in links(graphs, half.graph.first + node):
        neighbour = wide(graphs.neighbours[link])
        if half.state[_PARTNER, neighbour] < 0:
            key, at = half.state[_ANCHORS, neighbour] * _RULES[rule, 1], half.graph.first + neighbour
            if depth != _NOTHING:
                key += mix(half.of.colours[depth, at] if depth >= 0 else graphs.labels[at], graphs.link_labels[link])
            half.state[_KEYS, count], count = key & ~NODE_MASK | neighbour, count + 1
    sort_keys(half.state[_KEYS, :count])


@inner
def _alone(keys: Ints, at: int) -> bool:
    before = at > 0 and keys[at - 1] ^ keys[at] | NODE_MASK == NODE_MASK
    return not (before or (at + 1 < len(keys) and keys[at + 1] ^ keys[at] | NODE_MASK == NODE_MASK))


@routine
def _next_match(one: _Half, mine: Ints, at: int, other: _Half, theirs: Ints, to: int, ties: bool) -> tuple[int, int]:
    """From these places on, the next two unpaired nodes with one key; or the end of `mine`."""
    while at < len(mine) and to < len(theirs):
        key, other_key = mine[at] & ~NODE_MASK, theirs[to] & ~NODE_MASK
        if key < other_key or one.state[_PARTNER, mine[at] & NODE_MASK] >= 0:
            at += 1
        elif other_key < key or other.state[_PARTNER, theirs[to] & NODE_MASK] >= 0:
            to += 1
        elif ties or (_alone(mine, at) and _alone(theirs, to)):
            return at, to
        else:
            at += 1
    return len(mine), to


@routine
def _grow(one: _Half, other: _Half, order: Ints, count: int, done: Ints) -> int:
    """Pair what can be reached. `done` counts, for each rule, the pairs that it has been tried on."""
    rule = wide(0)
    while rule < len(_RULES):
        if done[rule] == count:
            rule += 1
            continue
        node, before, ties = order[done[rule]], count, _RULES[rule, 2] > 0
        image, done[rule] = one.state[_PARTNER, node], done[rule] + 1
        if not (one.state[_OPEN, node] and other.state[_OPEN, image]):
            continue
        if (
            _RULES[rule, 3]
            or one.of.colours[0, one.graph.first + node] == other.of.colours[0, other.graph.first + image]
        ):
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
def _align(one: _Half, other: _Half, order: Ints, done: Ints) -> None:
    """Pair every node of `one`, which is not the larger."""
    count = spare = wide(0)
    for rule in range(len(done)):
        done[rule] = 0
    for step in range(2 * DEPTHS):  # unique colours from the deepest on, and then any
        depth, ties = DEPTHS - 1 - step % DEPTHS, step >= DEPTHS
        mine = one.of.in_order[depth, one.graph.first : one.graph.first + one.graph.nodes]
        theirs = other.of.in_order[depth, other.graph.first : other.graph.first + other.graph.nodes]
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
def _cost(one: _Half, other: _Half) -> int:
    """The edits of the mapping."""
    small, large, marks, labels = one.of.graphs, other.of.graphs, other.state[_OPEN], other.state[_KEYS]
    cost = other.graph.nodes - one.graph.nodes + one.graph.edges + other.graph.edges
    for image in range(other.graph.nodes):
        marks[image] = -1
    for node in range(one.graph.nodes):
        image = other.graph.first + one.state[_PARTNER, node]
        cost += small.labels[one.graph.first + node] != large.labels[image]
        for link in links(large, image):
            marks[large.neighbours[link]], labels[large.neighbours[link]] = node, large.link_labels[link]
        for link in links(small, one.graph.first + node):
            end = one.state[_PARTNER, small.neighbours[link]]
            if small.neighbours[link] > node and marks[end] == node:
                cost -= 1 + (labels[end] == small.link_labels[link])
    return cost


@routine
def _align_pair(one: _Half, other: _Half, order: Ints, done: Ints, images: Ints) -> int:
    _reset(one)
    _reset(other)
    _align(one, other, order, done)
    for node in range(one.graph.nodes):
        images[node] = one.state[_PARTNER, node]
    return _cost(one, other)


@kernel
def align(queries: Coloured, asked: Ints, graphs: Coloured, numbers: Ints, starts: Ints, images: Ints) -> Ints:
    """The edits of a mapping for each pair. From its start on, `images` gets those of the smaller graph's nodes.

    Of two graphs of one size, the query is the smaller.
    """
    most = 0
    for pair in range(len(asked)):
        most = max(most, member(queries.graphs, asked[pair]).nodes, member(graphs.graphs, numbers[pair]).nodes)
    states, order, done = np.empty((2, 4, most), np.int64), np.empty(most, np.int64), np.empty(len(_RULES), np.int64)
    costs = np.empty(len(asked), np.int64)
    for pair in range(len(asked)):
        one = _Half(queries, member(queries.graphs, asked[pair]), states[0])
        other = _Half(graphs, member(graphs.graphs, numbers[pair]), states[1])
        if one.graph.nodes > other.graph.nodes:
            one, other = other, one
        costs[pair] = _align_pair(one, other, order, done, images[starts[pair] :])
    return costs
