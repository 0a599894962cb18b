"""The paper's candidates: groups of similar nodes, from minhash bands that are added one by one."""

from collections.abc import Callable, Iterator

import numpy as np

from gsum_spark.graph.kernels.minhash import band, band_threshold, jaccards
from gsum_spark.graph.kernels.rows import ranges
from gsum_spark.graph.kernels.shard import Shard, offsets_of
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.hashing import derive

_MAX_MEMBERS = 64  # a larger bucket is cut up, and its parts meet again in later bands


def _bucket_pairs(buckets: Ints, nodes: Ints, degrees: Ints) -> tuple[Ints, Ints]:
    """Each node of a bucket with the bucket's leader, the one with the fewest neighbours."""
    order = np.lexsort((degrees[nodes], buckets))
    buckets, nodes, places = buckets[order], nodes[order], np.arange(len(nodes))
    starts = np.maximum.accumulate(np.where(np.append(True, buckets[1:] != buckets[:-1]), places, 0))
    leaders = places - (places - starts) % _MAX_MEMBERS
    return nodes[leaders[leaders < places]], nodes[leaders < places]


def _ranked(leaders: Ints, members: Ints, similarities: Floats) -> tuple[Ints, Ints]:
    """Offsets and nodes of groups, by size times least similarity. In each, the leader and then the most like it."""
    order = np.lexsort((-similarities, leaders))
    heads, starts, counts = np.unique(leaders[order], return_index=True, return_counts=True)
    best_first = np.argsort(-(counts + 1) * similarities[order][starts + counts - 1], kind="stable")
    heads, starts, counts = heads[best_first], starts[best_first], counts[best_first]
    nodes = np.insert(members[order][ranges(starts, counts)], offsets_of(counts)[:-1], heads)
    return offsets_of(counts + 1), nodes


def candidate_groups(
    shard: Shard, labels: Ints, speakers: Callable[[], Ints], bands: range, rows: int, seed: int
) -> Iterator[tuple[float, Ints, Ints]]:
    """For each band: its threshold, and the groups of one label whose exact similarity to their leader reaches it.

    `speakers` gives one row for each present supernode. A pair that falls short waits for a lower threshold.
    """
    degrees, lowest = shard.lengths().sum(axis=1), band_threshold(bands[-1], rows)
    leaders, members, similarities = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    for number in bands:
        nodes = speakers()
        nodes = nodes[degrees[nodes] > 0]
        if len(nodes) < 2:
            return
        fresh = _bucket_pairs(band(shard, nodes, rows, derive(seed, "band", number)) + labels[nodes], nodes, degrees)
        checked = jaccards(shard, fresh[0], shard, fresh[1], lowest) * (labels[fresh[0]] == labels[fresh[1]])
        leaders, members = np.append(leaders, fresh[0]), np.append(members, fresh[1])
        similarities, threshold = np.append(similarities, checked), band_threshold(number, rows)
        ripe = similarities >= threshold
        yield threshold, *_ranked(leaders[ripe], members[ripe], similarities[ripe])
        waiting = ~ripe & (similarities >= lowest)
        leaders, members, similarities = leaders[waiting], members[waiting], similarities[waiting]
