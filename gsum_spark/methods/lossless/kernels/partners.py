"""Likely partners for a supernode: those that share the most neighbours with one of its members."""

from typing import NamedTuple

import numpy as np

from gsum_spark.methods.lossless.kernels.ledger import Ledger, Lists
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, kernel, routine
from gsum_spark.support.hashing import below

_LOOKS_PER_NEIGHBOUR, _LOOKS_PER_NODE = 16, 200  # so that a hub's list is never walked whole for each of its leaves
_TIMES_LARGER, _SMALL_VOLUME = 16, 2000  # likewise; a larger supernode may still choose the smaller


class Index(NamedTuple):
    """For each key, the task's nodes that have it; and room to work in."""

    offsets: Ints
    holders: Ints
    shared: Ints  # by node; all 0 between calls
    touched: Ints
    partners: Ints  # the answer, best first
    scores: Floats  # shared neighbours over the two degrees
    least_score: float  # that one shared neighbour must be able to reach


@kernel
def _holders(lists: Lists, ends: Ints) -> Ints:
    holders = np.empty(len(lists.keys), np.int32)
    for node in range(len(lists.offsets) - 1):
        for entry in range(lists.offsets[node], lists.offsets[node + 1]):
            holders[ends[lists.keys[entry]]] = node
            ends[lists.keys[entry]] += 1
    return holders


def index_of(lists: Lists, targets: int, partners: int, least_similarity: float) -> Index:
    offsets = np.append(0, np.cumsum(np.bincount(lists.keys, minlength=targets * lists.layers)))
    shared = np.zeros(len(lists.offsets) - 1, np.int32)
    answer = np.empty(partners, np.int64), np.empty(partners), least_similarity / 2
    return Index(offsets, _holders(lists, offsets.copy()), shared, shared.copy(), *answer)


@inner
def affordable(volume: int) -> int:
    """The largest volume that is tallied for the sake of a supernode with this one."""
    return _TIMES_LARGER * volume + _SMALL_VOLUME


@inner
def _offer(index: Index, found: int, partner: int, score: float) -> int:
    """Put a partner in its place among the best so far, and return how many those are."""
    place = 0
    while place < found and index.partners[place] != partner:
        place += 1
    if place < found and index.scores[place] >= score:
        return found
    found = min(max(found, place + 1), len(index.partners))
    place = min(place, found - 1)
    while place and index.scores[place - 1] < score:
        index.partners[place], index.scores[place] = index.partners[place - 1], index.scores[place - 1]
        place -= 1
    index.partners[place], index.scores[place] = partner, score
    return found


@routine
def find_partners(lists: Lists, ledger: Ledger, index: Index, node: int, skipped: int, seed: int) -> int:
    """Fill `index.partners` for the node's supernode, leaving out `skipped`, and return how many there are."""
    own, start, end = ledger.home[node], lists.offsets[node], lists.offsets[node + 1]
    touched, looks = 0, _LOOKS_PER_NEIGHBOUR + _LOOKS_PER_NODE // max(end - start, 1)
    for entry in range(start, end):
        first, last = index.offsets[lists.keys[entry]], index.offsets[lists.keys[entry] + 1]
        if last - first > looks:  # a stretch around a random place
            first = min(max(first + below(seed, entry, last - first + looks) - looks, first), last - looks)
        for position in range(first, min(first + looks, last)):
            holder = index.holders[position]
            if index.shared[holder] == 0:
                index.touched[touched] = holder
                touched += 1
            index.shared[holder] += 1
    found, most = 0, affordable(ledger.volumes[own])
    for position in range(touched):
        holder = index.touched[position]
        shared, index.shared[holder] = index.shared[holder], 0
        if shared == 1 and (end - start + 1) * index.least_score > 1:  # most are, so spare them a look at the holder
            continue
        score = shared / (end - start + lists.offsets[holder + 1] - lists.offsets[holder])
        if found < len(index.partners) or score > index.scores[found - 1]:
            partner = ledger.home[holder]
            allowed = partner != own and partner != skipped and ledger.labels[partner] == ledger.labels[own]
            if allowed and ledger.volumes[partner] <= most:
                found = _offer(index, found, partner, score)
    return found
