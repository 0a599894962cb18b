"""A dense number for each node: the rank of its id. Text ids stay on the executors."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.arrays import Ints
from gsum_spark.errors import InputError
from gsum_spark.execution.pieces import Pieces
from gsum_spark.graph.kernels.packing import Rows
from gsum_spark.graph.named import own_slice
from gsum_spark.hashing import hash_texts
from gsum_spark.reading.batches import TEXT, Batch, usual_integers
from gsum_spark.reading.fields import matches

_IDS_PER_RANGE = 2_000_000  # counted once for each batch that has them
_EXAMPLES = 32  # ids of each batch, from which the ranges are cut


class Survey(NamedTuple):
    """What the driver learns of a batch."""

    rows: int
    ids: int
    examples: pa.Array
    ids_have_blanks: bool

    @classmethod
    def of(cls, batch: Batch) -> "Survey":
        spread = np.unique(np.arange(_EXAMPLES) * len(batch.ids) // _EXAMPLES)[: len(batch.ids)]
        blanks = batch.ids.type == TEXT and bool(matches(batch.ids, " ").any())
        return cls(len(batch.src), len(batch.ids), batch.ids.take(spread), blanks)


class IdRange(NamedTuple):
    ids: pa.Array  # distinct and sorted
    ends: Ints  # how many ends of rows each has


def _positions(ids: pa.Array, cuts: pa.Array) -> Ints:
    """Where each of a few sorted values falls among sorted ids."""
    return np.array([bisect_left(ids, cut, key=lambda value: value.as_py()) for cut in cuts.to_pylist()], np.int64)


def _route(cuts: pa.Array, batch: Batch) -> Iterator[tuple[int, IdRange]]:
    ends = np.bincount(batch.src, minlength=len(batch.ids)) + np.bincount(batch.dst, minlength=len(batch.ids))
    bounds = [0, *_positions(batch.ids, cuts).tolist(), len(batch.ids)]
    for group in np.flatnonzero(np.diff(bounds)).tolist():
        start, end = bounds[group], bounds[group + 1]
        yield group, IdRange(own_slice(batch.ids, start, end), ends[start:end].astype(np.int32))


def _merge(kind: pa.DataType, _group: int, parcels: list[IdRange]) -> IdRange:
    if len(parcels) == 1:
        return parcels[0]
    encoded = pa.concat_arrays([pa.array([], kind), *(parcel.ids for parcel in parcels)]).dictionary_encode()
    ends = np.bincount(encoded.indices.to_numpy(), np.concatenate([[], *(parcel.ends for parcel in parcels)]))
    order = pc.sort_indices(encoded.dictionary).to_numpy()
    return IdRange(encoded.dictionary.take(order), np.minimum(ends[order], 2**31 - 1).astype(np.int32))


def id_ranges(batches: Pieces[Batch], surveys: list[Survey], kind: pa.DataType) -> Pieces[IdRange]:
    """All ids in order, in ranges of bounded size. Where the ranges are cut changes no node's number."""
    examples = pa.concat_arrays([survey.examples.cast(kind) for survey in surveys]).sort()
    ranges = -(-sum(survey.ids for survey in surveys) // _IDS_PER_RANGE)
    cuts = examples.take(np.arange(1, ranges) * len(examples) // ranges)
    return batches.regroup(partial(_route, cuts), ranges, partial(_merge, kind))


def keys_of(ids: pa.Array, salt: int) -> Ints:
    """Eight bytes for each id: itself, or a hash of its text."""
    if ids.type != TEXT:
        return np.asarray(ids.to_numpy())
    _, offsets, text = ids.buffers()
    starts = np.frombuffer(offsets or bytes(8), np.int64)[ids.offset : ids.offset + len(ids) + 1]
    return hash_texts(salt, np.frombuffer(text or b"", np.uint8).copy(), starts.copy())


class Numbering(NamedTuple):
    """From ids to node numbers, small enough to broadcast: 8 bytes a node for integer ids, and 12 for text."""

    keys: Ints  # sorted
    nodes: Ints | None  # the node of each key; None for integer ids, whose keys are in the nodes' order
    salt: int

    @classmethod
    def of(cls, ids: Pieces[pa.Array], integers: bool) -> "Numbering":
        """From all ids in order. If two texts share a hash, all are hashed anew."""
        salt = 0
        while True:
            keys = np.concatenate(ids.sweep(keys_of, salt))
            if len(keys) >= 2**31:
                raise InputError(f"The graph has {len(keys):,} nodes, and gsum takes fewer than 2^31.")
            if integers:
                return cls(keys, None, salt)
            order = np.argsort(keys).astype(np.int32)
            if np.diff(keys[order]).all():
                return cls(keys[order], order, salt)
            salt += 1

    def find(self, ids: pa.Array) -> Ints:
        """Each id's node, or -1."""
        nodes = np.full(len(ids), -1, np.int32)
        possible = np.ones(len(ids), bool)
        if self.nodes is None and ids.type == TEXT:
            possible = usual_integers(ids)
        keys = keys_of(ids.filter(possible).cast(pa.int64() if self.nodes is None else TEXT), self.salt)
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        nodes[possible] = np.where(self.keys[at] == keys, at if self.nodes is None else self.nodes[at], -1)
        return nodes

    def rows(self, batch: Batch) -> Rows:
        nodes = self.find(batch.ids)
        return Rows(nodes[batch.src], nodes[batch.dst], batch.weights)
