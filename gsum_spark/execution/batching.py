"""Small batches of rows joined into large ones, and where in its file each begins."""

from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

import pyarrow as pa

from gsum_spark.execution.backend import BATCH_BYTES, BATCH_ROWS, Place

Rows = TypeVar("Rows", bound=Sized)


def joined(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Each table ends with the batch that takes it to `BATCH_ROWS` or `BATCH_BYTES`."""
    held, rows, size = [], 0, 0
    for batch in batches:
        held.append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
        if rows >= BATCH_ROWS or size >= BATCH_BYTES:
            yield pa.Table.from_batches(held)
            held, rows, size = [], 0, 0
    if held:
        yield pa.Table.from_batches(held)


def placed(start: Place, batches: Iterable[Rows]) -> Iterator[tuple[Place, Rows]]:
    for batch in batches:
        yield start, batch
        start = start._replace(skipped=start.skipped + len(batch))
