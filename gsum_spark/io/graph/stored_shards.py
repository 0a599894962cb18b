"""Shards as a stored folder, so that a graph is read only once."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.engine.memory import READING_BYTES, require_memory
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.exact import column_facts
from gsum_spark.graph.ids import TEXT, plain_ids
from gsum_spark.graph.kept import KeptColumns, KeptRows
from gsum_spark.graph.kernels.shard import Loops, Shard, Tally, shard_of, split_by
from gsum_spark.graph.log import TimedRows, TimeSpan
from gsum_spark.graph.named import Labelling, NamedGraph, NodeAttributes
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.io.stored_folder import new_manifest, skipped_text, write_folder
from gsum_spark.storage.manifest import SHARDS, Manifest, read_manifest, weight_scale
from gsum_spark.storage.output import Output
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.times import parse_moment

T = TypeVar("T")

_ARRAYS = {"offsets": "<i8", "neighbours": "<i4", "weights": "<f8", "loops": "<f8"}
_TYPED = {"offsets": "<i8", "neighbours": "<i4", "weights": "<f8", "types": "<i2"}
_TALLIED = _TYPED | {"rows": "<i8", "loop_nodes": "<i4", "loop_types": "<i2", "loop_weights": "<f8", "loop_rows": "<i8"}
_TIMED = {"src": "<i4", "dst": "<i4", "times": "<i8"}


def _schema(arrays: Iterable[str]) -> pa.Schema:
    return pa.schema([("shard", pa.int32()), *((name, pa.binary()) for name in arrays), ("crc32", pa.int64())])


def _row(shard: int, packed: dict[str, bytes]) -> pa.Table:
    row = {"shard": shard, **packed, "crc32": zlib.crc32(b"".join(packed.values()))}
    return pa.Table.from_pylist([row], _schema(packed))


def _shard_row(piece: tuple[int, Shard]) -> pa.Table:
    number, shard = piece
    return _row(number, {name: getattr(shard, name).astype(stored).tobytes() for name, stored in _ARRAYS.items()})


def _tally_row(piece: tuple[int, Tally]) -> pa.Table:
    """Store what a tally has beyond its shard. Its lists differ from the shard's only if they have types."""
    number, (lists, rows, loops) = piece
    own = [getattr(lists, name)[: None if len(lists.types) else 0] for name in _TYPED]
    arrays = zip(_TALLIED.items(), (*own, rows, *loops), strict=True)
    return _row(number, {name: values.astype(stored).tobytes() for (name, stored), values in arrays})


def _log_row(piece: tuple[int, TimedRows]) -> pa.Table:
    number, rows = piece
    order = np.lexsort(rows[::-1])  # they came in no certain order
    return _row(number, {name: getattr(rows, name)[order].astype(stored).tobytes() for name, stored in _TIMED.items()})


def shards_manifest(graph: NamedGraph) -> Manifest:
    bounds = graph.sharded.bounds.tolist()
    keys = graph.facts() | {"integer_ids": graph.integer_ids, "options": graph.options, "bounds": bounds}
    keys["checksum"] = None if graph.checksum is None else f"{graph.checksum:016x}"
    keys["labels"] = {column: labelling.names.to_pylist() for column, labelling in graph.labellings.items()}
    keys["label_columns"] = list(graph.labellings)  # a tool that sorts the keys would lose their order
    keys |= {"attributes": sorted(map(list, graph.attributes.titles.items()))} if graph.attributes else {}
    rows = {"shards": len(bounds) - 1, "ids": bounds[-1]}
    rows |= {name: rows["shards"] for name, own in (("tallies", graph.tallies), ("log", graph.log)) if own}
    rows |= {"kept": graph.kept.columns.rows} if graph.kept else {}
    keys |= column_facts(graph.kept and graph.kept.columns, graph.left_out)
    return new_manifest(SHARDS, keys | ({"time_grain": graph.span.grain} if graph.span else {}), rows, graph.engine)


def _attribute_columns(titles: dict[str, str]) -> dict[str, str]:
    """Return the title of each column of attributes in `ids`. A title may hold what Parquet's names must not."""
    return {f"attribute{number}": title for number, title in enumerate(sorted(set(titles.values())))}


def save_shards(graph: NamedGraph, output: Output) -> None:
    shards = graph.sharded.shards
    codes = {f"label{number}": labelling.codes for number, labelling in enumerate(graph.labellings.values())}
    titles = _attribute_columns(graph.attributes.titles if graph.attributes else {})
    own = graph.attributes and graph.attributes.tables.map(lambda table: {name: table[titles[name]] for name in titles})
    columns = {"node": range(graph.sharded.nodes), **codes, **dict.fromkeys(titles, TEXT)}
    tables = {
        "shards": ComputedTable(shards.with_keys().map(_shard_row), _schema(_ARRAYS), len(shards)),
        "ids": graph.node_table(columns, own),
    }
    if graph.tallies:
        tables["tallies"] = ComputedTable(graph.tallies.with_keys().map(_tally_row), _schema(_TALLIED), len(shards))
    if graph.log:
        tables["log"] = ComputedTable(graph.log.with_keys().map(_log_row), _schema(_TIMED), len(shards))
    if kept := graph.kept:
        tables["kept"] = kept.columns.stored(kept.table(graph.weighted))
    write_folder(output, shards_manifest(graph), tables, graph.engine, skipped=skipped_text(graph.skipped))


def _damaged(path: str, shard: int) -> InputError:
    return InputError(f"{path} is damaged: shard {shard} is missing or altered. Run gsum shard again.")


def _arrays(path: str, arrays: dict[str, str], number: int, rows: list[dict[str, Any]]) -> list[Any]:
    if len(rows) != 1 or zlib.crc32(b"".join(rows[0][name] for name in arrays)) != rows[0]["crc32"]:
        raise _damaged(path, number)
    # Copies, since numba would compile every kernel a second time for read-only arrays.
    return [np.frombuffer(rows[0][name], stored).copy() for name, stored in arrays.items()]


def _unpacked_tally(both: tuple[Shard, list[Any]]) -> Tally:
    shard, (offsets, neighbours, weights, types, rows, *loops) = both
    lists = Shard(shard.first, shard.layers, offsets, neighbours, weights, shard.loops, types) if len(types) else shard
    return Tally(lists, rows, Loops(*loops))


def _unpack(path: str, bounds: Ints, layers: int, number: int, rows: list[dict[str, Any]]) -> Shard:
    shard = Shard(int(bounds[number]), layers, *_arrays(path, _ARRAYS, number, rows))
    if shard.rows != bounds[number + 1] - bounds[number] or shard.neighbours.max(initial=0) >= bounds[-1]:
        raise _damaged(path, number)
    return shard


def rows_by_shard(tables: Pieces[pa.Table], bounds: Ints, damaged: Callable[[int], InputError]) -> Pieces[pa.Table]:
    """Regroup tables that have one row for each `node`, in any order, into one sorted table a shard."""

    def route(table: pa.Table) -> Iterator[tuple[int, pa.Table]]:
        return ((shard, table.take(rows)) for shard, rows in split_by(shard_of(bounds, table["node"].to_numpy())))

    def build(shard: int, messages: list[pa.Table]) -> pa.Table:
        table = pa.concat_tables(messages).sort_by("node") if messages else None
        if table is None or not np.array_equal(table["node"].to_numpy(), np.arange(bounds[shard], bounds[shard + 1])):
            raise damaged(shard)
        return table

    return tables.regroup(route, len(bounds) - 1, build)


def load_shards(engine: Engine, path: str) -> NamedGraph:
    storage = engine.storage(path)
    manifest, folder = read_manifest(storage, path, SHARDS), storage.resolve(path)
    bounds, directed = np.array(manifest["bounds"]), manifest["directed"]
    require_memory(engine, int(bounds[-1]), READING_BYTES)
    files = {name: storage.find(f"{folder}/{name}") for name in manifest["tables"]}
    if not all(files.values()):
        raise _damaged(path, 0)

    def by_shard(table: str, arrays: dict[str, str], build: Callable[[int, list[Any]], T]) -> Pieces[T]:
        rows = engine.scan_columns(files[table], _schema(arrays).names, lambda _, rows: rows)
        return rows.regroup(lambda own: [(row["shard"], row) for row in own.to_pylist()], len(bounds) - 1, build)

    shards, tallies = by_shard("shards", _ARRAYS, partial(_unpack, path, bounds, 2 if directed else 1)), None
    if "tallies" in files:
        tallies = shards.join(by_shard("tallies", _TALLIED, partial(_arrays, path, _TALLIED))).map(_unpacked_tally)
    log, span = None, None
    if "log" in files:
        log = by_shard("log", _TIMED, partial(_arrays, path, _TIMED)).map(TimedRows._make)
    if "time_grain" in manifest:
        first, last = (parse_moment(key, manifest[key]) for key in ("first_time", "last_time"))
        span = TimeSpan(first, last, manifest["time_grain"])
    kept = None
    if "kept" in files:
        columns, weighted = KeptColumns.of(manifest["kept"]), manifest["weighted"]
        rows = engine.scan_columns(
            files["kept"], columns.row_schema(weighted).names, lambda _, own: columns.loaded(own)
        )
        kept = KeptRows.of(rows, columns, bounds, directed, weighted)
    texts = _attribute_columns(titles := dict(manifest.get("attributes", ())))
    names = {
        f"label{number}": column for number, column in enumerate(manifest.get("label_columns") or manifest["labels"])
    }
    nodes = rows_by_shard(
        engine.scan_columns(files["ids"], ["node", "id", *names, *texts], lambda _, table: table),
        bounds,
        partial(_damaged, path),
    )
    labellings = {
        column: Labelling(_label_names(manifest["labels"][column]), whole_column(nodes, name))
        for name, column in names.items()
    }
    return NamedGraph(
        ShardedGraph(shards, bounds, directed, manifest.get("left_nodes", 0), scale=weight_scale(manifest)),
        nodes.map(lambda table: plain_ids(table["id"])),
        **{key: manifest[key] for key in ("integer_ids", "mirrored", "weighted", "rows", "options")},
        checksum=None if manifest["checksum"] is None else int(manifest["checksum"], 16),
        loop_rows=manifest.get("loop_rows"),
        engine=engine,
        paths=(path,),
        labellings=labellings,
        attributes=NodeAttributes(titles, nodes.map(partial(_titled, texts))) if titles else None,
        edge_types=tuple(manifest.get("edge_types", ())),
        tallies=tallies,
        signed=bool(manifest.get("signed")),
        span=span,
        log=log,
        kept=kept,
        left_out=tuple(manifest.get("left_out_columns", ())),
    )


def _titled(titles: dict[str, str], table: pa.Table) -> pa.Table:
    return pa.table({title: table[name].cast(TEXT) for name, title in titles.items()})


def _label_names(names: list[str | int | None]) -> pa.Array:
    return pa.array(names, pa.string() if any(isinstance(name, str) for name in names) else pa.int64())


def whole_column(tables: Pieces[pa.Table], name: str) -> Ints:
    """Collect one column of all pieces on the driver."""
    return np.concatenate(tables.map(lambda table: table[name].to_numpy()).gather())
