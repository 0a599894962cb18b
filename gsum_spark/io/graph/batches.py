"""Columns of any type into batches of edges or nodes, whose ids and weights are checked."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.graph.ids import TEXT, usual_integers
from gsum_spark.graph.sides import tagged
from gsum_spark.io.faults import refuse
from gsum_spark.io.patterns import matches
from gsum_spark.io.source import Shape
from gsum_spark.io.values import checked_ids, checked_weights, label_text, plain, sides_of
from gsum_spark.support.arrays import Flags, Floats, Ints

_NO_FLAGS = np.empty(0, bool)
_WIDEST_RANGE = 8  # times the count of ids


class Batch(NamedTuple):
    """Edge rows, with each id spelled out once."""

    ids: pa.Array  # distinct and sorted: int64 if all are integers spelled the usual way, else TEXT
    src: Ints  # positions in `ids`
    dst: Ints
    weights: Floats  # empty without weights
    undirected: Flags = _NO_FLAGS  # empty unless the rows say

    def with_text_ids(self) -> "Batch":
        return self if self.ids.type == TEXT else self.renamed(self.ids.cast(TEXT), self.src, self.dst)

    def with_mirrors(self) -> "Batch":
        """An arc each way for the rows that say they are undirected; for all, if they do not say."""
        chosen = np.flatnonzero((self.src != self.dst) & (self.undirected if len(self.undirected) else True))
        weights = np.append(self.weights, self.weights[chosen]) if len(self.weights) else self.weights
        return Batch(self.ids, np.append(self.src, self.dst[chosen]), np.append(self.dst, self.src[chosen]), weights)

    def with_sides(self) -> "Batch":
        """Sources become left nodes, and targets right ones."""
        (left, src), (right, dst) = (np.unique(ends, return_inverse=True) for ends in (self.src, self.dst))
        ids = pa.concat_arrays([tagged(self.ids.take(left), False), tagged(self.ids.take(right), True)])
        return self._replace(undirected=_NO_FLAGS).renamed(ids, src, dst + len(left))

    def renamed(self, ids: pa.Array, src: Ints, dst: Ints) -> "Batch":
        ids, rank = _sorted(ids)
        return self._replace(ids=ids, src=rank[src], dst=rank[dst])


def _sorted(ids: pa.Array) -> tuple[pa.Array, Ints]:
    """Distinct ids in order, and where each went."""
    order = pc.sort_indices(ids).to_numpy() if ids.type == TEXT else np.argsort(ids.to_numpy())
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return ids.take(order), rank


def _distinct(ids: pa.Array) -> tuple[pa.Array, Ints]:
    """The distinct ids, as integers if all can be, and each id's position among them."""
    encoded = ids.dictionary_encode()
    distinct, positions = encoded.dictionary, encoded.indices.to_numpy()
    return distinct.cast(pa.int64()) if distinct.type != TEXT or usual_integers(distinct).all() else distinct, positions


def _ranked(ids: pa.Array) -> tuple[pa.Array, Ints]:
    """As `_distinct`, but sorted. For integers in a narrow range, marking them beats hashing and sorting."""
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


@dataclass(frozen=True)
class EdgeColumns:
    """Makes a batch of sources and targets, then any weights, then any column of directions."""

    weighted: bool = False
    whole_weights: bool = False
    shape: Shape | None = None

    def __call__(self, columns: list[pa.Array]) -> Batch:
        src, dst = checked_ids(columns[0], "source"), checked_ids(columns[1], "target")
        if shape := self.shape:
            src, dst = _within(src, shape.first, shape.rows, "row"), _within(dst, shape.first, shape.columns, "column")
        weights = checked_weights(columns[2], self.whole_weights) if self.weighted else np.empty(0)
        ways = columns[2 + self.weighted :]
        undirected = matches(ways[0], "^(?i:undirected|mutual)$") if ways else _NO_FLAGS
        ends = [src, dst] if src.type == dst.type else [src.cast(TEXT), dst.cast(TEXT)]
        ids, positions = _ranked(pa.concat_arrays(ends))
        return Batch(ids, positions[: len(src)], positions[len(src) :], weights, undirected)


def of_nodes(ids: pa.Array) -> Batch:
    """A batch without rows."""
    return Batch(_ranked(ids)[0], np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))


def _node_ids(ids: pa.Array, sides: list[pa.Array]) -> pa.Array:
    ids = checked_ids(ids, "id")
    return tagged(ids, sides_of(plain(sides[0], "side"))) if sides else ids


def node_batch(columns: list[pa.Array]) -> Batch:
    """From a column of ids, and perhaps one of their sides."""
    return of_nodes(_node_ids(columns[0], columns[1:]))


def id_batch(columns: list[pa.Array]) -> list[pa.Array]:
    """Columns of ids, row for row."""
    return [ids.take(places) for ids, places in (_distinct(checked_ids(column, "id")) for column in columns)]


class Labelled(NamedTuple):
    """Rows of a list of nodes that have a label."""

    ids: pa.Array
    names: pa.Array  # distinct
    codes: Ints  # each row's position in `names`


def label_batch(columns: list[pa.Array]) -> Labelled:
    """From columns of ids, labels and perhaps sides. A label may be missing."""
    ids, labels = _node_ids(columns[0], columns[2:]), label_text(columns[1], "label")
    return Labelled(ids.filter(labels.is_valid()), *_distinct(labels.drop_null()))
