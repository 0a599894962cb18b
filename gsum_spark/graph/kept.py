"""The rows of a graph with the columns that --keep names, which lossless summaries and packed files hold exactly."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.ids import TEXT, keys_of
from gsum_spark.graph.kernels.links import Links, checksum
from gsum_spark.graph.kernels.shard import shard_of, split_by
from gsum_spark.support.arrays import Ints, narrowed
from gsum_spark.support.column_types import type_named
from gsum_spark.support.hashing import mix_in

BYTES = pa.large_binary()
_BY_WIDTH = {8: pa.int8(), 16: pa.int16(), 32: pa.int32(), 64: pa.int64()}
_TYPES_OF_SPARK = (*_BY_WIDTH.values(), pa.bool_(), pa.float32(), pa.float64(), pa.string(), pa.binary(), pa.date32())


def word_type(kind: pa.DataType) -> pa.DataType:
    """Return the type in which values are hashed, sorted and packed: their bits as int64, or else their bytes."""
    return pa.int64() if pa.types.is_primitive(kind) else BYTES


def as_words(values: pa.Array) -> pa.Array:
    """Return values in their `word_type`. Two are equal only if all their bits are. Decimals become text."""
    kind = values.type
    if word_type(kind) == BYTES:
        return (values.cast(TEXT) if pa.types.is_decimal(kind) else values).cast(BYTES)
    return (values if kind == pa.bool_() else values.view(_BY_WIDTH[kind.bit_width])).cast(pa.int64())


def from_words(words: pa.Array, kind: pa.DataType) -> pa.Array:
    if word_type(kind) == BYTES:
        return (words.cast(TEXT) if pa.types.is_decimal(kind) else words).cast(kind)
    return words.cast(kind) if kind == pa.bool_() else words.cast(_BY_WIDTH[kind.bit_width]).view(kind)


def _stored_type(kind: pa.DataType) -> pa.DataType:
    """Return the type of a column in Parquet: its own, or one that holds the same and that Spark leaves unchanged."""
    if kind in _TYPES_OF_SPARK or pa.types.is_decimal128(kind):
        return kind
    if pa.types.is_timestamp(kind) and kind.unit == "us":
        return pa.timestamp("us")
    return pa.int64() if word_type(kind) == pa.int64() else pa.binary()


def _as_stored(values: pa.Array) -> pa.Array:
    if (kind := _stored_type(values.type)) in (values.type, pa.timestamp("us")):
        return values.cast(kind)
    return (values if pa.types.is_integer(values.type) and values.type != pa.uint64() else as_words(values)).cast(kind)


def _from_stored(values: pa.Array, kind: pa.DataType) -> pa.Array:
    if _stored_type(kind) in (kind, pa.timestamp("us")) or (pa.types.is_integer(kind) and kind != pa.uint64()):
        return values.cast(kind)
    return from_words(values.cast(word_type(kind)), kind)


def link_keys(rows: pa.Table, directed: bool) -> Ints:
    """Return the key of each row's link, as `Links` has it."""
    src, dst = (rows[end].to_numpy().astype(np.int64) for end in ("src", "dst"))
    return np.asarray(src << 31 | dst if directed else np.minimum(src, dst) << 31 | np.maximum(src, dst))


def rows_checksum(rows: pa.Table) -> int:
    """Return the sum of a hash of each row, modulo 2^64."""
    hashes = np.zeros(len(rows), np.int64)
    for column in rows.columns:
        words = as_words(column.combine_chunks())
        filled = words.fill_null(0) if words.type == pa.int64() else words.fill_null(b"").view(TEXT)
        mix_in(hashes, np.array(keys_of(filled, 0)))
        mix_in(hashes, np.asarray(words.is_null()).astype(np.int64))
    return int(hashes.view(np.uint64).sum())


def links_checksum(rows: pa.Table, directed: bool, mirrored: bool, weighted: bool) -> int:
    """Return the checksum of the links that the rows add up to."""
    times = rows["weight"].to_numpy() if weighted else np.ones(len(rows), np.int64)
    counted = rows["src"].to_numpy() <= rows["dst"].to_numpy() if mirrored else np.ones(len(rows), bool)
    return checksum(Links(link_keys(rows, directed)[counted], times[counted]))


def _sorted(schema: pa.Schema, directed: bool, _shard: int, messages: list[pa.Table]) -> pa.Table:
    """Sort rows by their link, and then by all their values, so that the order in which they came leaves no trace."""
    rows = pa.concat_tables([schema.empty_table(), *messages]).combine_chunks()
    values = [as_words(rows[name].combine_chunks()) for name in [*schema.names[2:], "src"]]
    keys = pa.table([link_keys(rows, directed), *values], names=list(map(str, range(len(values) + 1))))
    return rows.take(pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]))


class KeptColumns(NamedTuple):
    """What is stored beside kept rows, so that they can be restored and verified."""

    schema: pa.Schema  # of the kept columns alone
    checksum: int  # of the rows, with their ends and any weight
    rows: int

    def described(self) -> dict[str, Any]:
        columns = [[column.name, str(column.type)] for column in self.schema]
        return {"columns": columns, "checksum": f"{self.checksum:016x}", "rows": self.rows}

    @classmethod
    def of(cls, described: dict[str, Any]) -> "KeptColumns":
        schema = pa.schema([(name, type_named(kind)) for name, kind in described["columns"]])
        return cls(schema, int(described["checksum"], 16), int(described["rows"]))

    def row_schema(self, weighted: bool, ends: pa.DataType | None = None) -> pa.Schema:
        """Return the schema of whole rows, whose ends are node numbers unless they have another type."""
        named = [(end, ends or pa.int32()) for end in ("src", "dst")]
        return pa.schema([*named, *[("weight", pa.int64())] * weighted, *self.schema])

    def stored(self, table: ComputedTable) -> ComputedTable:
        """Return a table of whole rows in the types that Parquet files get."""

        def changed(rows: pa.Table) -> pa.Table:
            own = {name: _as_stored(rows[name].combine_chunks()) for name in self.schema.names}
            return pa.table({name: own.get(name, rows[name]) for name in rows.column_names})

        return table.mapped(changed)

    def loaded(self, rows: pa.Table) -> pa.Table:
        """Undo `stored`."""
        own = {column.name: _from_stored(rows[column.name].combine_chunks(), column.type) for column in self.schema}
        return pa.table({name: own.get(name, rows[name]) for name in rows.column_names})


class KeptRows(NamedTuple):
    """Every row as it was read: `src` and `dst` as node numbers, any `weight`, and the kept columns."""

    tables: Pieces[pa.Table]  # by the shard of their link's `src`, and sorted by link
    columns: KeptColumns

    @classmethod
    def of(
        cls, rows: Pieces[pa.Table], columns: KeptColumns, bounds: Ints, directed: bool, weighted: bool
    ) -> "KeptRows":
        """Bring rows that come in any order to their shards."""
        schema = columns.row_schema(weighted)

        def route(batch: pa.Table) -> Iterator[tuple[int, pa.Table]]:
            shards = narrowed(shard_of(bounds, link_keys(batch := batch.cast(schema), directed) >> 31))
            return ((shard, batch.take(places)) for shard, places in split_by(shards))

        return cls(rows.regroup(route, len(bounds) - 1, partial(_sorted, schema, directed)), columns)

    def table(self, weighted: bool) -> ComputedTable:
        return ComputedTable(self.tables, self.columns.row_schema(weighted), self.columns.rows)
