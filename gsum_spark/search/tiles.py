"""The pairs of a search by edit distance, cut into tiles that one task each compares.

Given queries are broadcast, and meet every shard. An index that is its own queries is joined with itself instead, so
that none of its graphs passes the driver.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.io.database.graph_table import flat
from gsum_spark.search.answers import typed_ids
from gsum_spark.search.index.graphs import PairBatch, packed, pair_batch
from gsum_spark.search.index.shards import IndexShards, ShardEntry, regroup_by_size, size_ranges
from gsum_spark.search.kernels.bounds import GRAPH, QUERY, reachable
from gsum_spark.search.kernels.graphs import Graphs
from gsum_spark.search.pairs import screen_pairs
from gsum_spark.search.queries import NUMBER, Queries
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

T = TypeVar("T")
_SMALL_RADIUS = 2  # Beyond it, most molecules are near enough to some query of a hundred, and sifting gains nothing.
_MAX_TILES = 1_000_000


class Tile(NamedTuple):
    """Some queries and some graphs. In a tile of an index with itself, they are the same rows."""

    queries: pa.Table  # with their NUMBER
    graphs: pa.Table
    batch: PairBatch
    read: int  # the index's graphs that count as read here; each does in one tile
    screened: Callable[[Ints, bool], Iterator[Ints]]  # `screen_pairs` for just this tile's pairs


class Reach(NamedTuple):
    """What a search needs of the tiles."""

    radii: Ints  # for each NUMBER
    edges: bool = True  # whether the difference in edges counts towards a radius, or only that in nodes
    with_ids: bool = False  # whether the rows need the ids of their nodes
    sifted: bool = False  # whether a tile may lack the graphs whose branches put them beyond every radius


@dataclass(frozen=True)
class Tiling(ABC):
    """Which pairs a search compares, and where they meet."""

    shards: IndexShards

    @property
    @abstractmethod
    def numbers(self) -> int:
        """How many values of NUMBER the queries have."""

    @abstractmethod
    def scan(self, reach: Reach, work: Callable[[Tile], T]) -> tuple[list[ShardEntry], Pieces[T]]:
        """Return the shards that are read, and `work` of each tile whose sizes lie within reach."""


def _sifted(queries: Graphs, radii: Ints, rows: pa.Table) -> pa.Table:
    """Drop rows by their sizes and branches. At a small radius, unpacking them would take longer than the search."""
    starts = offsets_of(pc.list_value_length(rows["branches"]).fill_null(0).to_numpy())
    return rows.filter(reachable(queries, radii, starts, np.array(rows["edges"]), np.array(flat(rows, "branches"))))


@dataclass(frozen=True)
class AgainstQueries(Tiling):
    queries: Shared[Queries]

    @property
    def numbers(self) -> int:
        return len(self.queries.value.rows)

    def scan(self, reach: Reach, work: Callable[[Tile], T]) -> tuple[list[ShardEntry], Pieces[T]]:
        queries, directed = self.queries, self.shards.directed
        small = self.shards.engine.share(reach.radii) if reach.sifted and reach.radii.max() <= _SMALL_RADIUS else None

        def on_tile(rows: pa.Table) -> T:
            own = rows if small is None else _sifted(queries.value.packed.graphs, small.value, rows)
            batch = pair_batch(queries.value.packed, packed(own, directed))
            return work(Tile(queries.value.rows, own, batch, len(rows), lambda *how: screen_pairs(batch, *how)))

        entries = self.shards.within(queries.value.packed.graphs, reach.radii, edges_count=reach.edges)
        status(counted(len(entries), "shard"))
        return entries, self.shards.scan(entries, self.shards.columns(reach.with_ids), on_tile)


def _own_tile(parts: list[pa.Table], directed: bool, integer_ids: bool) -> Tile:
    """Make the tile of two shards, or of one with itself. In each pair, the graph with the lower id is the query."""
    rows = pa.concat_tables(parts)
    rows, alone = rows.append_column(NUMBER, [np.zeros(len(rows), int)]), len(parts) == 1
    batch = pair_batch(graphs := packed(rows, directed), graphs)
    places = pc.rank(typed_ids(rows["graph"], integer_ids)).to_numpy()

    def screened(radii: Ints, assign: bool) -> Iterator[Ints]:
        for bounds in screen_pairs(batch, radii, assign, split=0 if alone else len(parts[0])):
            turned = places[bounds[:, QUERY]] > places[bounds[:, GRAPH]]
            bounds[turned, QUERY], bounds[turned, GRAPH] = bounds[turned, GRAPH], bounds[turned, QUERY]
            yield bounds

    return Tile(rows, rows, batch, len(rows) * alone, screened)


def _near_shards(ranges: dict[int, ShardEntry], radius: int, edges: bool) -> Ints:
    """Return a row for every two shards, and each with itself, whose sizes lie within the radius of each other."""
    shards, near = np.array(list(ranges)), []
    lows, highs = np.array([[own["nodes"], own["edges"]] for own in ranges.values()]).transpose(2, 0, 1)
    for at, shard in enumerate(shards):
        gaps = np.maximum(lows[at:] - highs[at], lows[at] - highs[at:]).clip(min=0) @ (1, edges)
        near += [(shard, other) for other in shards[at:][gaps <= radius]]
        if len(near) > _MAX_TILES:
            raise InputError(f"Over {_MAX_TILES:,} pairs of shards lie near. Build with a higher --shard-edges.")
    return np.array(near)


@dataclass(frozen=True)
class WithinIndex(Tiling):
    """Every two graphs of an index, once. They all have the NUMBER 0, and so one radius."""

    shard_edges: int | None
    kept: ExitStack  # holds what must stay cached while the tiles are computed

    @property
    def numbers(self) -> int:
        return 1

    def scan(self, reach: Reach, work: Callable[[Tile], T]) -> tuple[list[ShardEntry], Pieces[T]]:
        """Shard the graphs anew first: each append has added shards of all sizes, which would all meet each other."""
        index, directed, integer_ids = self.shards, self.shards.directed, self.shards.integer_ids
        rows = index.scan(index.entries, index.columns(reach.with_ids), lambda own: own)
        shards = regroup_by_size(str(index), rows, self.shard_edges, lambda own: own)
        self.kept.enter_context(shards.cached(on_disk=True))
        ranges = {part: own for part, own in enumerate(shards.map(size_ranges).gather()) if own["graphs"]}
        index.require_all(index.entries, sum(own["graphs"] for own in ranges.values()))
        near = index.engine.share(_near_shards(ranges, int(reach.radii[0]), reach.edges))
        status(counted(len(near.value), "pair of shards", "pairs of shards"))

        def route(shard: tuple[int, pa.Table]) -> Iterator[tuple[int, tuple[int, pa.Table]]]:
            return ((tile, shard) for tile in np.flatnonzero((near.value == shard[0]).any(axis=1)).tolist())

        def on_tile(held: list[tuple[int, pa.Table]]) -> T:
            return work(_own_tile([rows for _, rows in sorted(held, key=itemgetter(0))], directed, integer_ids))

        return index.entries, shards.with_keys().regroup(route, len(near.value), lambda _, own: own).map(on_tile)
