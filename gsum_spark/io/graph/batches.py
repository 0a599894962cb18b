"""Checked batches of edges or nodes, and a dense number for each node: the rank of its id.

Text ids stay on the executors.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.ids import TEXT, Numbering, canonical_integers, tagged, untagged
from gsum_spark.graph.kernels.shard import NO_TYPES, EdgeArrays
from gsum_spark.graph.log import NO_TIMES, TimedRows, TimeSpan
from gsum_spark.graph.named import copied_slice
from gsum_spark.graph.spellings import normal_form
from gsum_spark.graph.tallies import TypedRows
from gsum_spark.graph.weights import decimal_places
from gsum_spark.io.graph.kept_columns import ValuesProfile, as_type, kept_values
from gsum_spark.io.options import MAX_EDGE_TYPES
from gsum_spark.io.rows import convert_kept, refuse
from gsum_spark.io.source import UNDIRECTED, MatrixShape
from gsum_spark.io.times import TimeReader
from gsum_spark.io.values import bytes_of, checked_ids, checked_weights, label_text, matches, sides_of, without_nulls
from gsum_spark.support.arrays import Flags, Floats, Ints

NO_TYPE = "(no type)"  # the type of rows that have none
_NO_FLAGS = np.empty(0, bool)
_WIDEST_RANGE = 8  # times the count of ids


class EdgeBatch(NamedTuple):
    """Edge rows, with each distinct id stored once."""

    ids: pa.Array  # distinct and sorted: int64 if all are integers spelled the usual way, else TEXT
    src: Ints  # positions in `ids`
    dst: Ints
    weights: Floats  # empty without weights
    undirected: Flags = _NO_FLAGS  # empty unless the rows say
    types: Ints = NO_TYPES  # positions in `type_names`; empty without types
    type_names: tuple[str, ...] = ()
    times: Ints = NO_TIMES  # empty without times
    too_early: int = 0  # how many rows were left out, as their times are before the period
    kept: tuple[pa.Array, ...] = ()  # the columns of --keep

    def with_text_ids(self) -> "EdgeBatch":
        return self if self.ids.type == TEXT else self.renamed(self.ids.cast(TEXT), self.src, self.dst)

    def with_mirrors(self) -> "EdgeBatch":
        """Add the reverse arc of each row that is marked undirected, or of all rows if there are no marks.

        The batch must have no kept columns. The reader refuses those, since their values would count twice.
        """
        chosen = np.flatnonzero((self.src != self.dst) & (self.undirected if len(self.undirected) else True))
        weights = np.append(self.weights, self.weights[chosen]) if len(self.weights) else self.weights
        types = np.append(self.types, self.types[chosen]) if len(self.types) else self.types
        src, dst = np.append(self.src, self.dst[chosen]), np.append(self.dst, self.src[chosen])
        times = np.append(self.times, self.times[chosen]) if len(self.times) else self.times
        return EdgeBatch(self.ids, src, dst, weights, _NO_FLAGS, types, self.type_names, times)

    def with_sides(self) -> "EdgeBatch":
        """Tag the sources as left nodes, and the targets as right ones."""
        (left, src), (right, dst) = (np.unique(ends, return_inverse=True) for ends in (self.src, self.dst))
        ids = pa.concat_arrays([tagged(self.ids.take(left), False), tagged(self.ids.take(right), True)])
        return self._replace(undirected=_NO_FLAGS).renamed(ids, src, dst + len(left))

    def renamed(self, ids: pa.Array, src: Ints, dst: Ints) -> "EdgeBatch":
        ids, rank = _sorted(ids)
        return self._replace(ids=ids, src=rank[src], dst=rank[dst])


def _sorted(ids: pa.Array) -> tuple[pa.Array, Ints]:
    """Sort distinct ids, and return them with the new position of each."""
    order = pc.sort_indices(ids).to_numpy() if ids.type == TEXT else np.argsort(ids.to_numpy())
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return ids.take(order), rank


def _distinct(ids: pa.Array) -> tuple[pa.Array, Ints]:
    """Return the distinct ids, as integers if all can be, and each id's position among them."""
    encoded = ids.dictionary_encode()
    distinct, positions = encoded.dictionary, encoded.indices.to_numpy()
    return distinct.cast(pa.int64()) if distinct.type != TEXT or canonical_integers(
        distinct
    ).all() else distinct, positions


def _only_digits(ids: pa.Array) -> bool:
    """Return whether all ids are short, unsigned integers without leading zeros. This is quick, as it sees bytes."""
    content = bytes_of(ids)
    if not len(content) or content.min() < ord("0") or content.max() > ord("9"):
        return False
    lengths = pc.binary_length(ids).to_numpy()
    return lengths.max() < 19 and not ((content[np.cumsum(lengths) - lengths] == ord("0")) & (lengths > 1)).any()


def _ranked(ids: pa.Array) -> tuple[pa.Array, Ints]:
    """Do as `_distinct`, but sort the ids. For integers in a narrow range, marking them beats hashing and sorting."""
    ids = ids.cast(pa.int64()) if ids.type == TEXT and _only_digits(ids) else ids
    if ids.type == pa.int64() and len(numbers := ids.to_numpy()):
        least, most = int(numbers.min()), int(numbers.max())
        if most - least <= _WIDEST_RANGE * len(ids):
            marked, offsets = np.zeros(most - least + 1, bool), numbers - least
            marked[offsets] = True
            return pa.array(np.flatnonzero(marked) + least), (np.cumsum(marked, dtype=np.int32) - 1)[offsets]
    distinct, positions = _distinct(ids)
    distinct, rank = _sorted(distinct)
    return distinct, rank[positions]


def _within(ids: pa.Array, first: int, count: int, role: str) -> pa.Array:
    problem = f"has the {role} {{}}, but the header declares {first} to {first + count - 1}. Mend one or the other."
    if ids.type == TEXT:
        refuse(~matches(ids, "^[0-9]{1,18}$"), problem, ids)
    numbers = (ids := ids.cast(pa.int64())).to_numpy()
    refuse((numbers < first) | (numbers >= first + count), problem, ids)
    return ids


def _coded_types(values: pa.Array) -> tuple[Ints, tuple[str, ...]]:
    """Return each row's position among the distinct types, and those. Of too many, only enough to refuse are kept."""
    encoded = label_text(values, "type").fill_null(NO_TYPE).dictionary_encode()
    return encoded.indices.to_numpy().astype(np.int16), tuple(encoded.dictionary[: MAX_EDGE_TYPES + 1].to_pylist())


@dataclass(frozen=True)
class EdgeColumns:
    """Converts columns to an `EdgeBatch`: the ends, then any weights, types, directions, kept columns and times."""

    weighted: bool = False
    whole_weights: bool = False
    shape: MatrixShape | None = None
    normalize: bool = False
    weight_as: str | None = None
    typed: bool = False
    times: TimeReader | None = None
    time_columns: int = 0
    kept_columns: int = 0

    def __call__(self, columns: list[pa.Array]) -> EdgeBatch:
        if self.times is None:
            return self._without_times(columns)
        times, period = self.times(columns[-self.time_columns :]), self.times.period
        kept = (times >= period.since) & (times < period.until)
        batch = convert_kept(self._without_times, columns[: -self.time_columns], kept)
        return batch._replace(times=times[kept], too_early=int((times < period.since).sum()))

    def _without_times(self, columns: list[pa.Array]) -> EdgeBatch:
        src, dst = checked_ids(columns[0], "source"), checked_ids(columns[1], "target")
        if shape := self.shape:
            src, dst = _within(src, shape.first, shape.rows, "row"), _within(dst, shape.first, shape.columns, "column")
        weights = checked_weights(columns[2], self.whole_weights, self.weight_as) if self.weighted else np.empty(0)
        types, names = _coded_types(columns[2 + self.weighted]) if self.typed else (NO_TYPES, ())
        first_kept = len(columns) - self.kept_columns
        directions = columns[2 + self.weighted + self.typed : first_kept]
        undirected = matches(directions[0], UNDIRECTED) if directions else _NO_FLAGS
        ends = [src, dst] if src.type == dst.type else [src.cast(TEXT), dst.cast(TEXT)]
        ids, positions = _ranked(pa.concat_arrays(ends))
        if self.normalize and ids.type == TEXT:
            ids, joined = _ranked(normal_form(ids))
            positions = joined[positions]
        kept = tuple(map(kept_values, columns[first_kept:]))
        return EdgeBatch(
            ids, positions[: len(src)], positions[len(src) :], weights, undirected, types, names, kept=kept
        )


def of_nodes(ids: pa.Array) -> EdgeBatch:
    """Return a batch that has these nodes and no edges."""
    return EdgeBatch(_ranked(ids)[0], np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))


def _node_ids(ids: pa.Array, sides: list[pa.Array], normalize: bool) -> pa.Array:
    ids = normal_form(checked_ids(ids, "id")) if normalize else checked_ids(ids, "id")
    return tagged(ids, sides_of(without_nulls(sides[0], "side"))) if sides else ids


def node_batch(normalize: bool, columns: list[pa.Array]) -> EdgeBatch:
    """Convert a column of ids, and perhaps one of their sides, to a batch without edges."""
    return of_nodes(_node_ids(columns[0], columns[1:], normalize))


def id_batch(columns: list[pa.Array]) -> list[pa.Array]:
    """Check columns of ids and return them row for row, as integers where all can be."""
    return [ids.take(places) for ids, places in (_distinct(checked_ids(column, "id")) for column in columns)]


class AttributeBatch(NamedTuple):
    """Rows of a list of nodes."""

    ids: pa.Array
    values: list[pa.Array]  # TEXT


def attribute_batch(normalize: bool, sided: bool, role: str, columns: list[pa.Array]) -> AttributeBatch:
    """Convert a column of ids, one of sides if the list is `sided`, and columns of values."""
    values = [label_text(column, role) for column in columns[1 + sided :]]
    return AttributeBatch(_node_ids(columns[0], columns[1 : 1 + sided], normalize), values)


_IDS_PER_RANGE, _BYTES_PER_RANGE = 2_000_000, 2**27  # counted once for each batch that has them
_EXAMPLES = 32  # ids of each batch, from which the ranges are cut


class BatchProfile(NamedTuple):
    """What the driver learns of a batch."""

    rows: int
    ids: int
    id_bytes: int
    examples: pa.Array
    ids_have_blanks: bool
    words: int  # ids that are no integers
    word: str | None  # the first of them
    undirected: int  # rows that say so
    weight_range: tuple[float, float]
    weight_total: float  # of their absolute values, each rounded up
    decimal_places: int  # of the weights
    type_names: tuple[str, ...]
    span: TimeSpan | None  # of its times
    too_early: int
    kept: tuple[ValuesProfile, ...]

    @classmethod
    def of(cls, batch: EdgeBatch, sided: bool = False) -> "BatchProfile":
        ids, text = batch.ids, batch.ids.type == TEXT
        spread = np.unique(np.arange(_EXAMPLES) * len(ids) // _EXAMPLES)[: len(ids)]
        plain = untagged(ids, False).cast(TEXT) if sided and text else ids
        words = plain.filter(~canonical_integers(plain)) if text else ids[:0]
        blanks, word = text and bool(matches(ids, " ").any()), words[0].as_py() if len(words) else None
        undirected = int(batch.undirected.sum())
        weights = float(batch.weights.min(initial=math.inf)), float(batch.weights.max(initial=0))
        values = weights, float(np.ceil(np.abs(batch.weights)).sum()), decimal_places(batch.weights), batch.type_names
        span = TimeSpan.of_times(batch.times) if len(batch.times) else None
        return cls(
            len(batch.src),
            len(ids),
            ids.nbytes,
            ids.take(spread),
            blanks,
            len(words),
            word,
            undirected,
            *values,
            span,
            batch.too_early,
            tuple(map(ValuesProfile.of, batch.kept)),
        )


class IdRange(NamedTuple):
    ids: pa.Array  # distinct and sorted
    ends: Ints  # how many ends of rows each has


def _positions(ids: pa.Array, cuts: pa.Array) -> Ints:
    """Return where each of a few sorted values falls among sorted ids."""
    return np.array([bisect_left(ids, cut, key=lambda value: value.as_py()) for cut in cuts.to_pylist()], np.int64)


def _route(cuts: pa.Array, batch: EdgeBatch) -> Iterator[tuple[int, IdRange]]:
    ends = np.bincount(batch.src, minlength=len(batch.ids)) + np.bincount(batch.dst, minlength=len(batch.ids))
    bounds = [0, *_positions(batch.ids, cuts).tolist(), len(batch.ids)]
    for group in np.flatnonzero(np.diff(bounds)).tolist():
        start, end = bounds[group], bounds[group + 1]
        yield group, IdRange(copied_slice(batch.ids, start, end), ends[start:end].astype(np.int32))


def _merge(kind: pa.DataType, _group: int, messages: list[IdRange]) -> IdRange:
    if len(messages) == 1:
        return messages[0]
    encoded = pa.concat_arrays([pa.array([], kind), *(message.ids for message in messages)]).dictionary_encode()
    ends = np.bincount(encoded.indices.to_numpy(), np.concatenate([[], *(message.ends for message in messages)]))
    order = pc.sort_indices(encoded.dictionary).to_numpy()
    return IdRange(encoded.dictionary.take(order), np.minimum(ends[order], 2**31 - 1).astype(np.int32))


def id_ranges(batches: Pieces[EdgeBatch], profiles: list[BatchProfile], kind: pa.DataType) -> Pieces[IdRange]:
    """Sort all ids into ranges of bounded size. Where the ranges are cut changes no node's number."""
    examples = pa.concat_arrays([profile.examples.cast(kind) for profile in profiles]).sort()
    ranges = math.ceil(
        sum(max(profile.ids / _IDS_PER_RANGE, profile.id_bytes / _BYTES_PER_RANGE) for profile in profiles)
    )
    cuts = examples.take(np.arange(1, ranges) * len(examples) // ranges)
    return batches.regroup(partial(_route, cuts), ranges, partial(_merge, kind))


def numbered_rows(numbering: Numbering, batch: EdgeBatch) -> EdgeArrays:
    nodes = numbering.find(batch.ids)
    return EdgeArrays(nodes[batch.src], nodes[batch.dst], batch.weights)


def timed_rows(numbering: Numbering, batch: EdgeBatch) -> TimedRows:
    return TimedRows(*numbered_rows(numbering, batch)[:2], batch.times)


def kept_rows(numbering: Numbering, schema: pa.Schema, batch: EdgeBatch) -> pa.Table:
    """Return a batch as `KeptRows` has it. `schema` is that of whole rows."""
    if not len(batch.src):  # as in a list of nodes
        return schema.empty_table()
    src, dst, weights = numbered_rows(numbering, batch)
    kept = map(as_type, batch.kept, schema.types[-len(batch.kept) :])
    return pa.table([src, dst, *[weights.astype(np.int64)] * bool(len(weights)), *kept], schema=schema)


def typed_rows(numbering: Numbering, names: tuple[str, ...], batch: EdgeBatch) -> TypedRows:
    """Number the nodes, and the types by their place in `names`. A single type needs no numbers."""
    numbers = np.array([bisect_left(names, name) for name in batch.type_names], np.int16)
    return numbered_rows(numbering, batch), numbers[batch.types] if len(names) > 1 else NO_TYPES
