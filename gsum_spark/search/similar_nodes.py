"""Find candidate pairs by minhash bands, and check each one exactly in the shard of its first node."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.exact import name_links
from gsum_spark.graph.ids import with_user_ids
from gsum_spark.graph.kernels.links import Links
from gsum_spark.graph.kernels.minhash import band, jaccards
from gsum_spark.graph.kernels.shard import PickedRows, Shard, join_picked, pick, ranges, shard_of, split_by
from gsum_spark.graph.named import NamedGraph
from gsum_spark.search.options import Similarity
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import derive
from gsum_spark.support.progress import stage

_CANDIDATES_PER_PAIR = 20  # allowed for each of --max-pairs; a pair counts once for each band that it shares
_MIN_CANDIDATES = 50_000_000  # allowed whatever --max-pairs says
_PAIRS_AT_ONCE = 2_000_000


class _Buckets(NamedTuple):
    """Buckets of two or more nodes, one after another, each in rising order."""

    nodes: Ints
    later: Ints  # how many follow each in its bucket


def _route_bands(options: Similarity, groups: int, seed: int, shard: Shard) -> Iterator[tuple[int, Ints]]:
    rows = np.flatnonzero(shard.lengths().any(axis=1))
    hashes = [band(shard, rows, options.rows, derive(seed, "band", number)) for number in range(options.bands)]
    entries = np.array([np.concatenate(hashes), np.tile(shard.first + rows, options.bands)])
    return ((group, entries[:, own]) for group, own in split_by(entries[0] % groups))


def _buckets(_: int, messages: list[Ints]) -> _Buckets:
    hashes, nodes = np.concatenate([np.empty((2, 0), np.int64), *messages], axis=1)
    order = np.lexsort((nodes, hashes))
    sizes = np.unique(hashes[order], return_counts=True)[1]
    later, shared = np.repeat(np.cumsum(sizes), sizes) - np.arange(len(nodes)) - 1, np.repeat(sizes > 1, sizes)
    return _Buckets(nodes[order][shared], later[shared])


def _route_pairs(bounds: Ints, buckets: _Buckets) -> Iterator[tuple[int, Ints]]:
    """Send each pair of nodes in a bucket to the shard of its second node."""
    for _, places in split_by(np.cumsum(buckets.later) // _PAIRS_AT_ONCE):
        later = buckets.later[places]
        keys = np.unique(np.repeat(buckets.nodes[places], later) << 31 | buckets.nodes[ranges(places + 1, later)])
        for shard, own in split_by(shard_of(bounds, keys & (2**31 - 1))):
            yield shard, keys[own]


def _distinct(_: int, messages: list[Ints]) -> Ints:
    return np.unique(np.concatenate([np.empty(0, np.int64), *messages]))


def _route_lists(bounds: Ints, piece: tuple[Ints, Shard]) -> Iterator[tuple[int, tuple[Ints, PickedRows]]]:
    """Send pairs on to the shard of their first node, with their second nodes' adjacency lists, each list once."""
    keys, shard = piece
    for target, own in split_by(shard_of(bounds, keys >> 31)):
        yield target, (keys[own], pick(shard, np.unique(keys[own] & (2**31 - 1)) - shard.first))


def _checked(least: float, piece: tuple[list[tuple[Ints, PickedRows]], Shard]) -> Links:
    """Return the pairs that are similar enough. `times` carries the bits of their similarity, a float."""
    messages, shard = piece
    keys = _distinct(0, [keys for keys, _ in messages])
    others = join_picked([lists for _, lists in messages], shard.layers)
    rows, other_rows = (keys >> 31) - shard.first, np.searchsorted(others.nodes, keys & (2**31 - 1))
    similarities = jaccards(shard, rows, others.shard, other_rows, least)
    return Links(keys[similarities >= least], similarities[similarities >= least].view(np.int64))


def _with_similarities(rows: pa.Table) -> pa.Table:
    return rows.set_column(2, "jaccard", pa.array(rows["times"].to_numpy().view(np.float64)))


def similar_pairs(graph: NamedGraph, options: Similarity, seed: int) -> ComputedTable:
    """Return the table of similar nodes: `src`, `dst` and `jaccard`. The graph must be cached."""
    shards, bounds, cure = graph.sharded.shards, graph.sharded.bounds, "Raise --jaccard, or --max-pairs."
    with stage("bands", {}):
        groups = max(len(shards), graph.sharded.nodes * options.bands // _PAIRS_AT_ONCE)
        buckets = shards.regroup(partial(_route_bands, options, groups, seed), groups, _buckets)
        candidates = sum(buckets.map(lambda held: int(held.later.sum())).gather())
    if candidates > (most := max(_CANDIDATES_PER_PAIR * options.max_pairs, _MIN_CANDIDATES)):
        raise InputError(f"The bands hold {candidates:,} pairs to check, and --max-pairs allows {most:,}. {cure}")
    with stage("pairs", {}):
        by_second = buckets.regroup(partial(_route_pairs, bounds), len(shards), _distinct)
        by_first = by_second.join(shards).regroup(partial(_route_lists, bounds), len(shards), lambda _, parts: parts)
        pairs = by_first.join(shards).map(partial(_checked, float(options.jaccard)))
        count = sum(pairs.map(lambda found: len(found.keys)).gather())
    if count > options.max_pairs:
        raise InputError(f"{count:,} pairs are that similar, more than --max-pairs {options.max_pairs:,}. {cure}")
    schema = pa.schema({"src": graph.id_type, "dst": graph.id_type, "jaccard": pa.float64()})
    named = name_links(pairs, graph.ids, bounds, graph.holds_integers)
    table = ComputedTable(named.map(_with_similarities), schema, count)
    return with_user_ids(table, graph.integer_ids, ("src", "dst"), "src") if graph.bipartite else table
