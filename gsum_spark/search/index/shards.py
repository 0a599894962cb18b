"""Split a database into the shards of an index, and scan those shards, whether they are stored or not."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.ids import TEXT, canonical_integers
from gsum_spark.graph.kernels.shard import split_by
from gsum_spark.io.database.graph_table import GRAPH_SCHEMA, KEPT, Database, by_name, flat, name_keys, with_kept
from gsum_spark.io.database.kept import STRING
from gsum_spark.search.index.graphs import ROWS, SEARCHED, count_labels, size_gap, sizes_of, with_branches
from gsum_spark.search.index.manifest import EDIT
from gsum_spark.search.index.spectra import SPECTRA
from gsum_spark.search.kernels.graphs import Graphs
from gsum_spark.search.options import SHARD_EDGES
from gsum_spark.storage.filesystem import File
from gsum_spark.storage.manifest_rules import part_number
from gsum_spark.support.arrays import Floats, Ints, sums_by
from gsum_spark.support.errors import InputError

T = TypeVar("T")
# A shard in the manifest: its `table` and `part`, its count of `graphs`, and the ranges of their `nodes` and `edges`.
ShardEntry = dict[str, Any]
_MAX_SHARDS = 40_000  # A manifest lists them all.
_SPECTRA_LOAD = 1_000_000  # graphs, supernodes and superedges in a shard


@dataclass(frozen=True)
class IndexShards(ABC):
    """The shards of an index, as a search reads them. As text, they say where they are."""

    engine: Engine
    entries: list[ShardEntry]
    directed: bool
    integer_ids: bool
    keeps: bool  # whether the rows have kept values

    @property
    def graphs(self) -> int:
        return sum(entry["graphs"] for entry in self.entries)

    def columns(self, with_ids: bool) -> list[str]:
        """Return the columns that a search by edit distance reads, with the ids of the nodes or without."""
        return [*(ROWS.names if with_ids else SEARCHED), *[KEPT] * self.keeps]

    @abstractmethod
    def scan(self, entries: list[ShardEntry], columns: list[str], work: Callable[[pa.Table], T]) -> Pieces[T]:
        """Apply `work` to batches of the rows of these shards, and of no others. A batch may be empty."""

    def within(self, queries: Graphs, radii: Ints, *, edges_count: bool = True) -> list[ShardEntry]:
        """Return the shards whose graphs, going by their sizes, may lie within the radius of some query."""
        nodes, edges, radii = np.unique(np.stack([*sizes_of(queries), radii]), axis=1)

        def near(entry: ShardEntry) -> bool:
            gaps = size_gap(nodes, entry["nodes"]) + edges_count * size_gap(edges, entry["edges"])
            return bool((gaps <= radii).any())

        return list(filter(near, self.entries))

    def require_all(self, entries: list[ShardEntry], scanned: int) -> None:
        """Raise InputError unless a scan of these shards saw as many graphs as the manifest lists."""
        if scanned != (listed := sum(entry["graphs"] for entry in entries)):
            cure = "Restore it, or build anew."
            raise InputError(f"{self} has {scanned:,} graphs where its manifest lists {listed:,}. {cure}")


@dataclass(frozen=True)
class StoredShards(IndexShards):
    folder: str

    def __str__(self) -> str:
        return self.folder

    def scan(self, entries: list[ShardEntry], columns: list[str], work: Callable[[pa.Table], T]) -> Pieces[T]:
        if not entries:
            return self.engine.pieces([])
        files = shard_files(self.engine, self.folder, entries)
        return self.engine.scan_columns(files, columns, lambda _, rows: work(rows))


@dataclass(frozen=True)
class UnsavedShards(IndexShards):
    rows: ComputedTable  # a piece for each shard, whose key is the entry's `part`

    def __str__(self) -> str:
        return "The unsaved index"

    def scan(self, entries: list[ShardEntry], columns: list[str], work: Callable[[pa.Table], T]) -> Pieces[T]:
        if not entries:
            return self.engine.pieces([])
        parts, shards = {entry["part"] for entry in entries}, self.rows.parts.with_keys()
        return shards.map(lambda shard: work(shard[1].select(columns)[: None if shard[0] in parts else 0]))


def shard_files(engine: Engine, folder: str, entries: list[ShardEntry]) -> list[File]:
    """Find each shard's part file by its number, as Spark and this process both name it, or raise InputError."""
    storage, parts = engine.storage(folder), dict[tuple[str, int], list[File]]()
    for table in {entry["table"] for entry in entries}:
        for file in storage.find(f"{folder}/{table}") if storage.exists(f"{folder}/{table}") else ():
            parts.setdefault((table, part_number(file)), []).append(file)
    for table, part in (wanted := [(entry["table"], entry["part"]) for entry in entries]):
        if (table, part) not in parts:
            raise InputError(f"{folder}/{table} lacks part {part}. Restore it, or build the index again.")
    return [file for shard in wanted for file in parts[shard]]


class _SizeIntervals(NamedTuple):
    """Each size of graph has an interval of a line on which a shard is 1 long. A hash places a graph within it."""

    sizes: Ints
    starts: Floats


def _size_keys(table: pa.Table) -> Ints:
    return np.asarray(table["nodes"].to_numpy().astype(int) << 32 | table["edges"].to_numpy())


def _route_by_size(intervals: _SizeIntervals, table: pa.Table) -> Iterator[tuple[int, pa.Table]]:
    at = np.searchsorted(intervals.sizes, _size_keys(table))
    places = intervals.starts[at] + np.diff(intervals.starts)[at] * (name_keys(table, 1) % 2**20 / 2**20)
    return ((shard, table.take(rows)) for shard, rows in split_by(places.astype(int)))


def regroup_by_size(
    name: str, tables: Pieces[pa.Table], shard_edges: int | None, finish: Callable[[pa.Table], pa.Table]
) -> Pieces[pa.Table]:
    """Shard graphs by size, so that a search need not read those that are too large or too small, and `finish` each.

    A graph that is larger than `shard_edges` gets about a shard to itself, so some shards are empty.
    """
    counted = tables.map(lambda own: (np.stack(np.unique(_size_keys(own), return_counts=True)), own.schema)).gather()
    (keys, counts), schema = np.concatenate([own for own, _ in counted], axis=1), counted[0][1]
    sizes, places = np.unique(keys, return_inverse=True)
    (nodes, edges), amounts = np.divmod(sizes, 2**32), sums_by(places, counts)
    capacity = shard_edges or max(SHARD_EDGES, 2 * int((nodes + edges) @ amounts) // _MAX_SHARDS)
    lengths = np.minimum(np.maximum(nodes, edges).clip(min=1) / capacity, 1) * amounts
    intervals = _SizeIntervals(sizes, np.append(0, np.cumsum(lengths)))
    if (shards := int(np.ceil(intervals.starts[-1]))) > _MAX_SHARDS:
        raise InputError(f"{name} would make over {_MAX_SHARDS:,} shards. Raise --shard-edges.")

    def build(_shard: int, parts: list[pa.Table]) -> pa.Table:
        members = pa.concat_tables(parts) if parts else schema.empty_table()
        return finish(members.sort_by([(name, "ascending") for name in ("nodes", "edges", "graph")]))

    shared = tables.engine.share(intervals)
    return tables.regroup(lambda table: _route_by_size(shared.value, table), shards, build)


def _shard_by_id(database: Database, schema: pa.Schema) -> Pieces[pa.Table]:
    """Shard the rows of a spectral index by a hash of their ids, since no size rules a graph out."""

    def build(_shard: int, parts: list[pa.Table]) -> pa.Table:
        rows = pa.concat_tables([schema.empty_table(), *(part.select(schema.names) for part in parts)])
        return rows.sort_by("graph")

    def load(table: pa.Table) -> int:
        return len(table) + len(flat(table, "sizes")) + len(flat(table, "src"))

    shards = min(sum(database.tables.map(load).gather()) // _SPECTRA_LOAD + 1, database.graphs, _MAX_SHARDS)
    return database.tables.regroup(partial(by_name, shards), shards, build)


def size_ranges(rows: pa.Table) -> ShardEntry:
    """Return a shard's number of `graphs`, and the fewest and most `nodes` and `edges` that they have."""
    return {"graphs": len(rows)} | {name: list(pc.min_max(rows[name]).as_py().values()) for name in ("nodes", "edges")}


def _entry(table: str, shard: tuple[int, pa.Table]) -> ShardEntry:
    """Return a shard's entry for the manifest, with one more key that says whether all its ids are integers."""
    part, rows = shard
    integers = bool(canonical_integers(rows["graph"].cast(TEXT).combine_chunks()).all())
    return {"table": table, "part": part, **size_ranges(rows), "integer_ids": integers}


def make_shards(
    database: Database, purpose: str, table: str, shard_edges: int | None, engine: Engine, kept: ExitStack
) -> tuple[UnsavedShards, dict[str, Any]]:
    """Return the shards of a database, cached in `kept`, and the manifest's keys that describe its graphs."""
    directed, keeps = bool(database.options.get("directed")), bool(database.kept)
    schema, read = with_kept(ROWS if purpose == EDIT else SPECTRA, keeps), with_kept(GRAPH_SCHEMA, keeps).names
    if purpose == EDIT:
        members = database.tables.map(lambda own: own.select(read))
        tables = regroup_by_size(database.name, members, shard_edges, partial(with_branches, directed=directed))
    else:
        tables = _shard_by_id(database, schema)
    kept.enter_context(tables.cached(on_disk=True))
    described = tables.with_keys().map(partial(_entry, table)).gather()
    integers = [entry.pop("integer_ids") for entry in described]
    entries = [entry for entry in described if entry["graphs"]]
    sizes = {"graphs": database.graphs, "nodes": database.nodes, "edges": database.edges}
    facts: dict[str, Any] = sizes | {
        "integer_ids": all(integers),
        "kept": {name: kind or STRING for name, kind in database.kept.items()},
    }
    if purpose == EDIT:
        facts["labels"] = count_labels(database.name, tables)
    rows = ComputedTable(tables, schema, sum(entry["graphs"] for entry in entries))
    return UnsavedShards(engine, entries, directed, all(integers), keeps, rows), facts
