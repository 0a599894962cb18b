"""Three ways to find nodes that are worth merging: twins, the paper's minhash groups, and shared neighbours."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.minhash import band, band_threshold, jaccards
from gsum_spark.graph.kernels.shard import Shard, offsets_of, ranges, row_count, span, weight_at
from gsum_spark.methods.lossless.kernels.membership import Membership, TaskLists
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, kernel, routine, unsigned
from gsum_spark.support.hashing import below, derive, mix

_READS_PER_NEIGHBOUR, _READS_PER_NODE = 64, 300  # so that a hub's list is not read whole for each of its leaves
_TIMES_LARGER, _SMALL_VOLUME = 16, 2000  # the same for a large supernode, which may still choose a smaller one
_MAX_MEMBERS = 64  # a larger bucket is split, and later bands bring its parts together again


@kernel
def twin_hashes(shard: Shard, labels: Ints) -> Ints:
    """Hash each row's label, loops and lists twice: as they are, and with the node in its own lists, as in a clique."""
    hashes = np.empty((row_count(shard), 2), np.int64)
    for row in range(len(hashes)):
        node = shard.first + row
        total, itself = mix(mix(-1, labels[node]), int(shard.loops[row]) if len(shard.loops) else 0), 0
        for layer in range(shard.layers):
            start, end = span(shard, row, layer, layer + 1)
            heaviest = 1.0
            for entry in range(start, end):
                heaviest = max(heaviest, weight_at(shard, entry))
                total += mix(mix(layer, int(weight_at(shard, entry))), shard.neighbours[entry])
            itself += mix(mix(layer, int(heaviest)), node)
        hashes[row, 0], hashes[row, 1] = total, total + itself
    return hashes


class PartnerIndex(NamedTuple):
    """An inverted index from each key to the task's nodes whose lists hold it, with scratch space for a search."""

    offsets: Ints
    holders: Ints
    shared: Ints  # by node, the neighbours that it shares; all 0 between calls
    touched: Ints
    partners: Ints  # the answer, best first
    scores: Floats  # the shared neighbours, divided by the sum of the two degrees
    least_score: float  # a node with one shared neighbour is skipped if it cannot reach this score


@kernel
def _holders(lists: TaskLists, ends: Ints) -> Ints:
    holders = np.empty(len(lists.keys), np.int32)
    for node in range(len(lists.offsets) - 1):
        for entry in range(lists.offsets[node], lists.offsets[node + 1]):
            holders[ends[lists.keys[entry]]] = node
            ends[lists.keys[entry]] += 1
    return holders


def partner_index(lists: TaskLists, targets: int, partners: int, least_similarity: float) -> PartnerIndex:
    """Index the lists, for searches that each return at most `partners` supernodes."""
    offsets = np.append(0, np.cumsum(np.bincount(lists.keys, minlength=targets * lists.layers)))
    shared = np.zeros(len(lists.offsets) - 1, np.int32)
    answer = np.empty(partners, np.int64), np.empty(partners), least_similarity / 2
    return PartnerIndex(offsets, _holders(lists, offsets.copy()), shared, np.empty(len(shared) + 1, np.int32), *answer)


@inner
def volume_limit(volume: int) -> int:
    """Return the largest volume whose lists are worth reading for a supernode of this volume."""
    return _TIMES_LARGER * volume + _SMALL_VOLUME


@inner
def _insert(index: PartnerIndex, found: int, partner: int, score: float) -> int:
    """Insert a partner among the best so far, in order of score, and return their new number."""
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
def find_partners(
    lists: TaskLists, members: Membership, index: PartnerIndex, node: int, skipped: int, seed: int
) -> int:
    """Find the supernodes whose members share the most neighbours with a node, and return how many were found.

    They are written to `index.partners`. The node's own supernode and `skipped` are left out.
    """
    own, start, end = members.of_node[node], lists.offsets[node], lists.offsets[node + 1]
    touched, reads = 0, _READS_PER_NEIGHBOUR + _READS_PER_NODE // max(end - start, 1)
    for entry in range(start, end):
        first, last = index.offsets[lists.keys[entry]], index.offsets[lists.keys[entry] + 1]
        if last - first > reads:  # read only a window around a random position
            first = min(max(first + below(seed, entry, last - first + reads) - reads, first), last - reads)
        for position in range(unsigned(first), unsigned(min(first + reads, last))):
            holder = unsigned(index.holders[position])
            index.touched[unsigned(touched)], shared = holder, index.shared[holder]
            index.shared[holder], touched = shared + 1, touched + (shared == 0)
    found, most, least = 0, volume_limit(members.volumes[own]), 0.0
    fewest = 2 if (end - start + 1) * index.least_score > 1 else 1
    for position in range(unsigned(touched)):
        holder = unsigned(index.touched[position])
        shared, index.shared[holder] = index.shared[holder], 0
        if shared < fewest or shared <= least * (end - start + shared):  # skip most holders without reading them
            continue
        lengths = end - start + lists.offsets[holder + unsigned(1)] - lists.offsets[holder]
        if shared > least * lengths:
            partner = members.of_node[holder]
            allowed = partner != own and partner != skipped and members.labels[partner] == members.labels[own]
            if allowed and members.volumes[partner] <= most:
                found = _insert(index, found, partner, shared / lengths)
                least = index.scores[found - 1] if found == len(index.partners) else 0.0
    return found


def _bucket_pairs(buckets: Ints, nodes: Ints, degrees: Ints) -> tuple[Ints, Ints]:
    """Pair each node with the leader of its bucket, the node with the fewest neighbours. Return leaders and nodes."""
    order = np.lexsort((degrees[nodes], buckets))
    buckets, nodes, places = buckets[order], nodes[order], np.arange(len(nodes))
    starts = np.maximum.accumulate(np.where(np.append(True, buckets[1:] != buckets[:-1]), places, 0))
    leaders = places - (places - starts) % _MAX_MEMBERS
    return nodes[leaders[leaders < places]], nodes[leaders < places]


def _ranked(leaders: Ints, others: Ints, similarities: Floats) -> tuple[Ints, Ints]:
    """Return groups as offsets and nodes, by falling size times least similarity. A group starts with its leader."""
    order = np.lexsort((-similarities, leaders))  # within a group, the most similar node comes first
    heads, starts, counts = np.unique(leaders[order], return_index=True, return_counts=True)
    best_first = np.argsort(-(counts + 1) * similarities[order][starts + counts - 1], kind="stable")
    heads, starts, counts = heads[best_first], starts[best_first], counts[best_first]
    nodes = np.insert(others[order][ranges(starts, counts)], offsets_of(counts)[:-1], heads)
    return offsets_of(counts + 1), nodes


def candidate_groups(
    shard: Shard, labels: Ints, representatives: Callable[[], Ints], bands: range, rows: int, seed: int
) -> Iterator[tuple[float, Ints, Ints]]:
    """Yield each band's threshold, and the groups of one label whose exact similarity to their leader reaches it.

    `representatives` returns one row for each current supernode. A pair that falls short waits for a lower threshold.
    """
    degrees, lowest = shard.lengths().sum(axis=1), band_threshold(bands[-1], rows)
    leaders, others, similarities = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    for number in bands:
        nodes = representatives()
        nodes = nodes[degrees[nodes] > 0]
        if len(nodes) < 2:
            return
        fresh = _bucket_pairs(band(shard, nodes, rows, derive(seed, "band", number)) + labels[nodes], nodes, degrees)
        checked = jaccards(shard, fresh[0], shard, fresh[1], lowest) * (labels[fresh[0]] == labels[fresh[1]])
        leaders, others = np.append(leaders, fresh[0]), np.append(others, fresh[1])
        similarities, threshold = np.append(similarities, checked), band_threshold(number, rows)
        ready = similarities >= threshold
        yield threshold, *_ranked(leaders[ready], others[ready], similarities[ready])
        waiting = ~ready & (similarities >= lowest)
        leaders, others, similarities = leaders[waiting], others[waiting], similarities[waiting]
