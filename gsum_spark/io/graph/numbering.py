"""A dense number for each node: the rank of its id. Text ids stay on the executors."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.ids import TEXT, Numbering, usual_integers
from gsum_spark.graph.kernels.shard import Rows
from gsum_spark.graph.named import own_slice
from gsum_spark.graph.sides import untagged
from gsum_spark.io.graph.batches import Batch
from gsum_spark.io.patterns import matches
from gsum_spark.support.arrays import Ints

_IDS_PER_RANGE, _BYTES_PER_RANGE = 2_000_000, 2**27  # counted once for each batch that has them
_EXAMPLES = 32  # ids of each batch, from which the ranges are cut


class Survey(NamedTuple):
    """What the driver learns of a batch."""

    rows: int
    ids: int
    id_bytes: int
    examples: pa.Array
    ids_have_blanks: bool
    words: int  # ids that are no integers
    word: str | None  # the first of them
    undirected: int  # rows that say so

    @classmethod
    def of(cls, batch: Batch, sided: bool = False) -> "Survey":
        ids, text = batch.ids, batch.ids.type == TEXT
        spread = np.unique(np.arange(_EXAMPLES) * len(ids) // _EXAMPLES)[: len(ids)]
        plain = untagged(ids, False).cast(TEXT) if sided and text else ids
        words = plain.filter(~usual_integers(plain)) if text else ids[:0]
        blanks, word = text and bool(matches(ids, " ").any()), words[0].as_py() if len(words) else None
        undirected = int(batch.undirected.sum())
        return cls(len(batch.src), len(ids), ids.nbytes, ids.take(spread), blanks, len(words), word, undirected)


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


def _merge(kind: pa.DataType, _group: int, messages: list[IdRange]) -> IdRange:
    if len(messages) == 1:
        return messages[0]
    encoded = pa.concat_arrays([pa.array([], kind), *(message.ids for message in messages)]).dictionary_encode()
    ends = np.bincount(encoded.indices.to_numpy(), np.concatenate([[], *(message.ends for message in messages)]))
    order = pc.sort_indices(encoded.dictionary).to_numpy()
    return IdRange(encoded.dictionary.take(order), np.minimum(ends[order], 2**31 - 1).astype(np.int32))


def id_ranges(batches: Pieces[Batch], surveys: list[Survey], kind: pa.DataType) -> Pieces[IdRange]:
    """All ids in order, in ranges of bounded size. Where the ranges are cut changes no node's number."""
    examples = pa.concat_arrays([survey.examples.cast(kind) for survey in surveys]).sort()
    ranges = math.ceil(sum(max(survey.ids / _IDS_PER_RANGE, survey.id_bytes / _BYTES_PER_RANGE) for survey in surveys))
    cuts = examples.take(np.arange(1, ranges) * len(examples) // ranges)
    return batches.regroup(partial(_route, cuts), ranges, partial(_merge, kind))


def numbered_rows(numbering: Numbering, batch: Batch) -> Rows:
    nodes = numbering.find(batch.ids)
    return Rows(nodes[batch.src], nodes[batch.dst], batch.weights)
