"""What runs in a task where rows cross between a DataFrame and pieces."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.execution.backend import BATCH_BYTES, BATCH_ROWS, Place
from gsum_spark.execution.batching import joined, placed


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
    """Spark's small batches, joined into large ones within each split."""
    for (file, split), runs in groupby(_runs(batches), itemgetter(0)):
        yield from placed(Place(file, split, 0), joined(batch for _, batch in runs))


class _Compressed(NamedTuple):
    content: bytes
    size: int


def _frozen(piece: object) -> bytes:
    """A large piece is compressed: on its way from a DataFrame to an RDD, the JVM holds it some eight times."""
    plain = pickle.dumps(piece, pickle.HIGHEST_PROTOCOL)
    if len(plain) <= BATCH_BYTES // 2:
        return plain
    return pickle.dumps(_Compressed(pa.compress(plain, "zstd", asbytes=True), len(plain)), pickle.HIGHEST_PROTOCOL)


def thawed(frozen: bytes) -> Any:
    piece = pickle.loads(frozen)
    return pickle.loads(pa.decompress(*piece, "zstd")) if isinstance(piece, _Compressed) else piece


def parse_batches(
    parse: Callable[[Place, pa.Table], Iterable[Any]], names: list[str], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for place, table in _placed_batches(batches):
        for piece in parse(place, table.rename_columns(names)):
            yield pa.RecordBatch.from_arrays([pa.array([_frozen(piece)], pa.binary())], ["piece"])


def packed(schema: pa.Schema, table: pa.Table) -> Iterator[tuple[bytes]]:
    for batch in table.cast(schema).to_batches(BATCH_ROWS):
        yield (batch.serialize().to_pybytes(),)


def unpacked(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for packed in batch.column(0):
            yield pa.ipc.read_record_batch(pa.py_buffer(packed.as_py()), schema)
