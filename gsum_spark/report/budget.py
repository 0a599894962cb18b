"""Chooses the rows that a page has room for. Each has a rank, and those of the highest ranks are kept.

The choice is made twice: in the tasks, so that the driver gets a bounded number of rows, and then by their packed size.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.ids import keys_of, plain_ids
from gsum_spark.io.values import clipped
from gsum_spark.report.columns import MAX_CHARACTERS, Packed, is_text, packed, packed_bytes
from gsum_spark.support.arrays import Floats, Ints, run_starts, sums_by_key
from gsum_spark.support.hashing import uniforms

RANK = "rank"  # a column: a whole number, less a fraction that breaks ties in the same way on every engine
FIRST = 2**31  # a rank above any degree, size or count
_BYTES_A_ROW = 32  # a row counts once more for each so many bytes of text


def draws(rows: pa.Table, *keys: str) -> Floats:
    """Hash each row to a number from 0 to 1. `keys` are the columns that identify a row."""
    state = np.zeros(len(rows), np.int64)
    for key in keys:
        state = uniforms(0, state ^ keys_of(plain_ids(rows[key]), 0)).view(np.int64)
    return state.view(np.float64)


def with_ranks(rows: pa.Table, ranks: Ints, *keys: str) -> pa.Table:
    """Add the column of ranks, and clip any text that is too long for a page. `keys` are as for `draws`."""
    rows = rows.append_column(RANK, [ranks - draws(rows, *keys)])
    for at, column in enumerate(rows.columns):
        if is_text(column.type) and (pc.max(pc.binary_length(column)).as_py() or 0) > MAX_CHARACTERS:
            rows = rows.set_column(at, rows.column_names[at], clipped(column, MAX_CHARACTERS))
    return rows


def places_within(scores: Floats, *groups: Ints) -> Ints:
    """Return each row's place in its group, from 0 for the highest score."""
    order, places = np.lexsort((-scores, *groups)), np.empty(len(scores), np.int64)
    starts = run_starts(*(column[order] for column in groups))
    places[order] = np.arange(len(order)) - np.repeat(starts, np.diff(starts, append=len(order)))
    return places


def _histogram(rows: pa.Table) -> tuple[Floats, Floats]:
    lengths = (pc.binary_length(own).fill_null(0).to_numpy() for own in rows.columns if is_text(own.type))
    return sums_by_key(np.ceil(rows[RANK].to_numpy()), 1.0 + sum(lengths, np.zeros(len(rows))) // _BYTES_A_ROW)


def top_rows(pieces: Pieces[pa.Table], most: int) -> pa.Table:
    """Bring about `most` rows of the highest ranks to the driver, or fewer with long texts. There must be a piece."""
    ranks, counts = sums_by_key(*map(np.concatenate, zip(*pieces.map(_histogram).gather(), strict=True)))
    from_here, least = np.cumsum(counts[::-1])[::-1], -np.inf
    if (last := int((from_here > most).sum()) - 1) >= 0:
        least = ranks[last] - 1 + (from_here[last] - most) / counts[last]
    return pa.concat_tables(pieces.map(lambda rows: rows.filter(rows[RANK].to_numpy() >= least)).gather())


class Room:
    """The bytes that are left of a page, and the tables that have taken the others."""

    def __init__(self, left: int) -> None:
        self.left, self.tables = left, dict[str, Packed]()

    def reserve(self, values: Any) -> None:
        """Take the room that some plain values need as JSON."""
        text = json.dumps(values, ensure_ascii=False)
        self.left -= len(text.encode(errors="replace")) + 5 * text.count("<")

    def add(self, name: str, rows: pa.Table, share: float = 1.0, order: Sequence[str] = ()) -> pa.Table:
        """Pack rows, sorted by `order`, and return those that fit `share` of what is left.

        Rows without ranks are all packed.
        """
        rows, room = rows.sort_by([(key, "ascending") for key in order]) if order else rows, share * max(self.left, 0)
        while True:
            table = packed(rows.drop_columns(RANK) if RANK in rows.column_names else rows)
            if (size := packed_bytes(table)) <= room or RANK not in rows.column_names or not len(rows):
                self.left, self.tables[name] = self.left - size, table
                return rows
            ranks = rows[RANK].to_numpy()
            cut = len(rows) - 1 - int(len(rows) * min(0.97 * room / size, 0.95))
            rows = rows.filter(ranks > np.partition(ranks, cut)[cut])
