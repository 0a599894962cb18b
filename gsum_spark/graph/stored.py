"""Shards as a stored folder, so that a graph is read only once."""

import zlib
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from gsum_spark.arrays import Ints
from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Backend, Place
from gsum_spark.execution.folder import SHARDS, Manifest, new_manifest, read_manifest, write_folder
from gsum_spark.execution.output import Output
from gsum_spark.execution.table import ComputedTable
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.named import NamedGraph, join_ids, route_ids
from gsum_spark.graph.sharded import ShardedGraph

_ARRAYS = {"offsets": "<i8", "neighbours": "<i4", "weights": "<f8", "loops": "<f8"}
_SCHEMA = pa.schema([("shard", pa.int32()), *((name, pa.binary()) for name in _ARRAYS), ("crc32", pa.int64())])


def _shard_row(piece: tuple[int, Shard]) -> pa.Table:
    number, shard = piece
    packed = {name: getattr(shard, name).astype(stored).tobytes() for name, stored in _ARRAYS.items()}
    return pa.Table.from_pylist([{"shard": number, **packed, "crc32": zlib.crc32(b"".join(packed.values()))}], _SCHEMA)


def _id_rows(bounds: Ints, piece: tuple[int, pa.Array]) -> pa.Table:
    number, ids = piece
    return pa.table({"node": np.arange(bounds[number], bounds[number + 1]), "id": ids})


def shards_manifest(graph: NamedGraph) -> Manifest:
    bounds = graph.sharded.bounds.tolist()
    keys = graph.facts() | {"integer_ids": graph.integer_ids, "options": graph.options, "bounds": bounds}
    return new_manifest(SHARDS, keys, {"shards": len(bounds) - 1, "ids": bounds[-1]}, graph.backend)


def save_shards(graph: NamedGraph, output: Output) -> None:
    shards, bounds = graph.sharded.shards, graph.sharded.bounds
    id_schema = pa.schema([("node", pa.int32()), ("id", graph.id_type)])
    tables = {
        "shards": ComputedTable(shards.numbered().map(_shard_row), _SCHEMA, len(shards)),
        "ids": ComputedTable(graph.ids.numbered().map(partial(_id_rows, bounds)), id_schema, graph.sharded.nodes),
    }
    write_folder(output, shards_manifest(graph), tables, graph.backend)


def _damaged(path: str, shard: int) -> InputError:
    return InputError(f"{path} is damaged: shard {shard} is missing or altered. Run gsum shard again.")


def _unpack(path: str, bounds: Ints, layers: int, number: int, rows: list[dict[str, bytes]]) -> Shard:
    if len(rows) != 1 or zlib.crc32(b"".join(rows[0][name] for name in _ARRAYS)) != rows[0]["crc32"]:  # type: ignore[comparison-overlap]
        raise _damaged(path, number)
    # Copies, since numba would compile every kernel a second time for read-only arrays.
    arrays = (np.frombuffer(rows[0][name], stored).copy() for name, stored in _ARRAYS.items())
    shard = Shard(int(bounds[number]), layers, *arrays)
    if shard.rows != bounds[number + 1] - bounds[number] or shard.neighbours.max(initial=0) >= bounds[-1]:
        raise _damaged(path, number)
    return shard


def _id_parcels(bounds: Ints, table: pa.Table) -> Iterator[tuple[int, tuple[int, pa.Array]]]:
    nodes, ids = table["node"].to_numpy(), table["id"].combine_chunks()
    ids = ids if pa.types.is_integer(ids.type) else ids.cast(pa.large_string())
    return route_ids(int(nodes[0]), ids, bounds)  # a batch comes from one file, whose nodes are consecutive


def _checked_ids(path: str, bounds: Ints, number: int, parcels: list[tuple[int, pa.Array]]) -> pa.Array:
    if sum(len(ids) for _, ids in parcels) != bounds[number + 1] - bounds[number]:
        raise _damaged(path, number)
    return join_ids(number, parcels)


def _rows(_place: Place, table: pa.Table) -> pa.Table:
    return table


def load_shards(backend: Backend, path: str) -> NamedGraph:
    storage = backend.storage(path)
    manifest, folder = read_manifest(storage, path, SHARDS), storage.resolve(path)
    bounds, directed = np.array(manifest["bounds"]), manifest["directed"]
    files = {name: storage.find(f"{folder}/{name}") for name in ("shards", "ids")}
    if not all(files.values()):
        raise _damaged(path, 0)
    shards = backend.scan_parquet(files["shards"], _SCHEMA.names, _rows).regroup(
        lambda table: [(row["shard"], row) for row in table.to_pylist()],
        len(bounds) - 1,
        partial(_unpack, path, bounds, 2 if directed else 1),
    )
    ids = backend.scan_parquet(files["ids"], ["node", "id"], _rows).regroup(
        partial(_id_parcels, bounds), len(bounds) - 1, partial(_checked_ids, path, bounds)
    )
    facts = {key: manifest[key] for key in ("integer_ids", "mirrored", "weighted", "rows", "options")}
    return NamedGraph(ShardedGraph(shards, bounds, directed), ids, **facts, backend=backend, paths=(path,))
