"""Maps users' ids to node numbers. Text ids stay on the executors, and the driver holds only their hashes.

Internally, each id of a bipartite graph is text tagged `left:` or `right:`, so that left nodes sort first.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.spellings import normal_form
from gsum_spark.support.arrays import Flags, Ints, sizes_of
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import hash_texts

TEXT = pa.large_string()
_SALTS = 12  # tried in turn: among 2^31 texts, about one salt in eight gives two the same hash
_USUAL_INTEGER = r"^(0|-?[1-9][0-9]{0,18})$"


def plain_ids(column: pa.ChunkedArray | pa.Array) -> pa.Array:
    """Return a column of ids as one array of int64 or TEXT."""
    column = column.cast(pa.int64() if pa.types.is_integer(column.type) else TEXT)
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def canonical_integers(ids: pa.Array) -> Flags:
    """Return which text ids are 64-bit integers without a plus sign or leading zeros."""
    digits = pc.ascii_ltrim(ids, "-")
    limit = pc.if_else(pc.starts_with(ids, "-"), str(2**63), str(2**63 - 1)).cast(TEXT)
    fits = pc.or_(pc.less(pc.binary_length(digits), 19), pc.less_equal(digits, limit))
    return np.asarray(pc.and_(pc.match_substring_regex(ids.cast(pa.large_binary()), _USUAL_INTEGER), fits))


def keys_of(ids: pa.Array, salt: int) -> Ints:
    """Return a 64-bit key for each id: an integer id itself, or a salted hash of a text id."""
    if ids.type != TEXT:
        return np.asarray(ids.to_numpy())
    _, offsets, text = ids.buffers()
    starts = np.frombuffer(offsets or bytes(8), np.int64)[ids.offset : ids.offset + len(ids) + 1]
    return hash_texts(salt, np.frombuffer(text or b"", np.uint8).copy(), starts.copy())


def _all_keys(ids: Pieces[pa.Array], salt: int, texts: list[bool] | None = None) -> Ints:
    """Bring the keys of all ids to the driver, and add to `texts` whether each piece's are text."""
    parts = ids.map(lambda own: (keys_of(own, salt), own.type == TEXT)).gather()[::-1]
    if (count := sum(len(keys) for keys, _ in parts)) >= 2**31:
        raise InputError(f"The graph has {count:,} nodes, and gsum takes fewer than 2^31.")
    if texts is not None:
        texts += [text for _, text in parts]
    keys, done = np.empty(count, np.int64), 0
    while parts:  # each is freed once it is copied
        own = parts.pop()[0]
        keys[done : done + len(own)], done = own, done + len(own)
    return keys


class NodeFinder(Protocol):
    """Finds node numbers by id, as `Numbering` does."""

    @property
    def sided(self) -> bool: ...

    @property
    def normalized(self) -> bool: ...

    def find(self, ids: pa.Array) -> Ints: ...


class Numbering(NamedTuple):
    """A map from ids to node numbers, small enough to broadcast: 8 bytes a node for integer ids, and 12 for text."""

    keys: Ints  # sorted
    nodes: Ints | None  # the node of each key; None for integer ids, whose keys are in the nodes' order
    salt: int
    sided: bool = False  # whether the ids are those of a bipartite graph, and so tagged with their side
    normalized: bool = False  # whether the ids are in their `normal_form`, to which users' ids are then brought

    @classmethod
    def of(cls, ids: Pieces[pa.Array], integers: bool) -> "Numbering":
        """Number all ids in the order given. If two texts share a hash, all are hashed again with a new salt."""
        salt = 0
        while True:
            keys = _all_keys(ids, salt)
            if integers:
                return cls(keys, None, salt)
            order = np.argsort(keys).astype(np.int32)
            keys.sort()
            if (keys[1:] != keys[:-1]).all():
                return cls(keys, order, salt)
            salt += 1

    @classmethod
    def by_keys(cls, ids: Pieces[pa.Array]) -> "Numbering | None":
        """Number ids that come in any order by the rank of their keys. Return None if an id occurs twice."""
        for salt in range(_SALTS):
            texts: list[bool] = []
            (keys := _all_keys(ids, salt, texts)).sort()
            if (keys[1:] != keys[:-1]).all():
                return cls(keys, np.arange(len(keys), dtype=np.int32) if any(texts) else None, salt)
        return None

    def find(self, ids: pa.Array) -> Ints:
        """Return the node number of each id, or -1 for an unknown one."""
        nodes = np.full(len(ids), -1, np.int32)
        possible = np.ones(len(ids), bool)
        if self.nodes is None and ids.type == TEXT:
            possible = canonical_integers(ids)
        keys = keys_of(ids.filter(possible).cast(pa.int64() if self.nodes is None else TEXT), self.salt)
        at = np.empty(len(keys), np.int64)
        order = slice(None) if self.nodes is None else np.argsort(keys)  # hashes in order are found faster
        at[order] = np.minimum(np.searchsorted(self.keys, keys[order]), len(self.keys) - 1)
        nodes[possible] = np.where(self.keys[at] == keys, at if self.nodes is None else self.nodes[at], -1)
        return nodes


SIDE, SIDES = "side", ("left", "right")  # a column, and its values: sources or rows, and targets or columns
_TAGS = tuple(f"{side}:" for side in SIDES)


def tagged(ids: pa.Array, right: bool | Flags) -> pa.Array:
    """Put the tag of its side before each id. `right` is one flag for all ids, or one for each."""
    tags = pa.array(_TAGS, TEXT).take(np.broadcast_to(right, len(ids)).astype(np.int8))
    return pc.binary_join_element_wise(tags, ids.cast(TEXT), pa.scalar("", TEXT))


def is_right(ids: pa.Array) -> Flags:
    return np.asarray(pc.starts_with(ids, _TAGS[1]).fill_null(False))


def side_names(ids: pa.Array) -> pa.Array:
    return pa.array(SIDES).take(is_right(ids).astype(np.int8))


def untagged(ids: pa.Array, integers: bool) -> pa.Array:
    """Remove the tags, and return the ids with the type that the user gave them."""
    plain = pc.replace_substring_regex(ids, "^[a-z]+:", "", max_replacements=1)
    return plain.cast(pa.int64() if integers else pa.string())


def _without_tags(integers: bool, columns: Sequence[str], side_from: str | None, rows: pa.Table) -> pa.Table:
    for name in (name for name in rows.column_names if name in columns):
        ids = rows[name].combine_chunks()
        if listed := pa.types.is_list(ids.type):
            plain = pa.ListArray.from_arrays(ids.offsets, untagged(ids.values, integers))
        if name == side_from:
            rows = rows.append_column(SIDE, side_names(pc.list_element(ids, 0) if listed else ids))
        rows = rows.set_column(rows.column_names.index(name), name, plain if listed else untagged(ids, integers))
    return rows


def with_user_ids(table: ComputedTable, integers: bool, columns: Sequence[str], side_from: str | None) -> ComputedTable:
    """Remove the tags from `columns` of ids or lists of ids, and add a column `side` that follows `side_from`."""
    return table.mapped(partial(_without_tags, integers, columns, side_from))


def with_leader_sides(rows: pa.Table) -> pa.Table:
    """Add a column that lists the side of each of the tagged `leaders`."""
    leaders = rows["leaders"].combine_chunks()
    return rows.append_column("leader_sides", pa.ListArray.from_arrays(leaders.offsets, side_names(leaders.values)))


def find_user_ids(numbering: NodeFinder, ids: pa.Array, usual: int | None = None) -> Ints:
    """Return the node number of each id as a user wrote it, or -1.

    In a bipartite graph an id may start with its side, and must if both sides have it, unless `usual` says which side
    to try first: 0 for left and 1 for right.
    """
    ids = normal_form(ids) if numbering.normalized else ids
    if not numbering.sided:
        return numbering.find(ids)
    left, right = (numbering.find(tagged(ids, side)) for side in (False, True))
    if usual is None and (both := (left >= 0) & (right >= 0)).any():
        node = ids[int(both.argmax())].as_py()
        raise InputError(
            f"Both sides of the graph have a node {node!r}. Write left:{node} or right:{node}, "
            "or give a table of nodes a column 'side'."
        )
    first, second = (right, left) if usual else (left, right)
    return np.where(first >= 0, first, np.where(second >= 0, second, numbering.find(ids)))


def split_by_side(labels: Ints, boundary: int) -> Ints:
    """Split each group that has nodes on both sides, giving its right part a new label. A label of -1 stays."""
    if not boundary:
        return labels
    count = int(labels.max()) + 1
    left, right = (sizes_of(own, count) > 0 for own in (labels[:boundary], labels[boundary:]))
    numbers = np.append(np.where(left & right, count + np.cumsum(left & right) - 1, np.arange(count)), -1)
    return np.append(labels[:boundary], numbers.astype(labels.dtype)[labels[boundary:]])


def right_groups(labels: Ints, count: int, boundary: int) -> Flags:
    """Return for each of `count` groups whether it has nodes on the right side."""
    return sizes_of(labels[boundary:], count, np.int32) > 0 if boundary else np.zeros(count, bool)
