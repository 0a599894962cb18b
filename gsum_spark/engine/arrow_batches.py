"""What runs in a task where rows cross between a DataFrame and pieces."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.storage.batches import BATCH_BYTES, BATCH_ROWS, Place, join_batches, with_places
from gsum_spark.support.errors import InputError


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[tuple[int, int], pa.RecordBatch]]:
    """Cut batches wherever their last two columns, the file and the split, change; and drop those columns."""
    for batch in batches:
        file, split = batch.columns[-2].to_numpy(), batch.columns[-1].to_numpy()
        cuts = (np.flatnonzero((file[1:] != file[:-1]) | (split[1:] != split[:-1])) + 1).tolist()
        rows = batch.select(range(batch.num_columns - 2))
        for start, end in zip([0, *cuts], [*cuts, len(batch)], strict=True):
            if end > start:
                yield (int(file[start]), int(split[start])), rows.slice(start, end - start)


def _placed_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[Place, pa.Table]]:
    """Join Spark's small batches into large ones within each split."""
    for (file, split), runs in groupby(_runs(batches), itemgetter(0)):
        yield from with_places(Place(file, split, 0), join_batches(batch for _, batch in runs))


class _Compressed(NamedTuple):
    content: bytes
    size: int


def _serialize_piece(piece: object) -> bytes:
    """Pickle a piece, and compress a large one: on its way to an RDD, the JVM holds it some eight times."""
    plain = pickle.dumps(piece, pickle.HIGHEST_PROTOCOL)
    if len(plain) <= BATCH_BYTES // 2:
        return plain
    return pickle.dumps(_Compressed(pa.compress(plain, "zstd", asbytes=True), len(plain)), pickle.HIGHEST_PROTOCOL)


def load_piece(serialized: bytes) -> Any:
    piece = pickle.loads(serialized)
    return pickle.loads(pa.decompress(*piece, "zstd")) if isinstance(piece, _Compressed) else piece


def parse_batches(
    parse: Callable[[Place, pa.Table], Iterable[Any]], names: list[str], batches: Iterable[pa.RecordBatch]
) -> Iterator[Any]:
    for place, table in _placed_batches(batches):
        yield from parse(place, table.rename_columns(names))


def serialize_pieces(
    make: Callable[[Iterable[pa.RecordBatch]], Iterable[Any]], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for piece in make(batches):
        yield pa.RecordBatch.from_arrays([pa.array([_serialize_piece(piece)], pa.binary())], ["piece"])


def spark_type(kind: pa.DataType) -> pa.DataType:
    """Return the type itself if Spark has it, and else the nearest that it has."""
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    if pa.types.is_unsigned_integer(kind):
        return pa.decimal128(20, 0) if kind == pa.uint64() else pa.int64()
    if pa.types.is_time(kind) or pa.types.is_decimal256(kind):
        return pa.string()
    if pa.types.is_fixed_size_binary(kind):
        return pa.binary()
    if pa.types.is_duration(kind):
        return pa.duration("us")
    return {pa.float16(): pa.float32(), pa.date64(): pa.date32()}.get(kind, kind)


def serialize_batches(schema: pa.Schema, table: pa.Table) -> Iterator[bytes]:
    try:
        table = table.cast(schema)
    except pa.ArrowInvalid as error:
        raise InputError(f"A value does not fit a Spark table: {error}. Write a .parquet folder instead.") from error
    for batch in table.to_batches(BATCH_ROWS):
        yield batch.serialize().to_pybytes()


def load_batches(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for value in batch.column(0):
            yield pa.ipc.read_record_batch(pa.py_buffer(value.as_py()), schema)
