"""Batches of rows: how large they get, and where in its file each begins."""

from collections.abc import Iterable, Iterator, Sized
from typing import NamedTuple, TypeVar

import pyarrow as pa

Rows = TypeVar("Rows", bound=Sized)

# A batch ends at whichever comes first, give or take one read. No result depends on where.
BATCH_ROWS = 1_000_000
BATCH_BYTES = 32 * 2**20


class Place(NamedTuple):
    """Where a batch of rows or lines lies."""

    file: int
    split: int  # the byte or row group at which a task began to read the file
    skipped: int  # how many rows of that split come before the batch
    path: str = ""  # empty if the task does not know it; see Engine.paths_of


def join_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Join small batches into tables, each of which ends once it has `BATCH_ROWS` or `BATCH_BYTES`."""
    held, rows, size = [], 0, 0
    for batch in batches:
        held.append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
        if rows >= BATCH_ROWS or size >= BATCH_BYTES:
            yield pa.Table.from_batches(held)
            held, rows, size = [], 0, 0
    if held:
        yield pa.Table.from_batches(held)


def with_places(start: Place, batches: Iterable[Rows]) -> Iterator[tuple[Place, Rows]]:
    """Pair each batch with its place, given that of the first."""
    for batch in batches:
        yield start, batch
        start = start._replace(skipped=start.skipped + len(batch))
