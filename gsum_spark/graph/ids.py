"""Maps users' ids to node numbers. Text ids stay on the executors, and the driver holds only their hashes."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import hash_texts

TEXT = pa.large_string()
_SALTS = 12  # tried in turn: among 2^31 texts, about one salt in eight gives two the same hash
_USUAL_INTEGER = r"^(0|-?[1-9][0-9]{0,18})$"


def plain_ids(column: pa.ChunkedArray | pa.Array) -> pa.Array:
    """Return a column of ids as one array of int64 or TEXT."""
    column = column.cast(pa.int64() if pa.types.is_integer(column.type) else TEXT)
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def usual_integers(ids: pa.Array) -> Flags:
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


class Numbering(NamedTuple):
    """A map from ids to node numbers, small enough to broadcast: 8 bytes a node for integer ids, and 12 for text."""

    keys: Ints  # sorted
    nodes: Ints | None  # the node of each key; None for integer ids, whose keys are in the nodes' order
    salt: int
    sided: bool = False  # whether the ids are those of a bipartite graph, and so tagged with their side

    @classmethod
    def of(cls, ids: Pieces[pa.Array], integers: bool) -> "Numbering":
        """Number all ids in the order given. If two texts share a hash, all are hashed again with a new salt."""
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

    @classmethod
    def by_keys(cls, ids: Pieces[pa.Array]) -> "Numbering | None":
        """Number ids that come in any order by the rank of their keys. Return None if an id occurs twice."""
        for salt in range(_SALTS):
            parts = ids.sweep(lambda own, salt: (keys_of(own, salt), own.type == TEXT), salt)
            keys = np.sort(np.concatenate([np.empty(0, np.int64), *(keys for keys, _ in parts)]))
            if (keys[1:] != keys[:-1]).all():
                return cls(keys, np.arange(len(keys), dtype=np.int32) if any(text for _, text in parts) else None, salt)
        return None

    def find(self, ids: pa.Array) -> Ints:
        """Return the node number of each id, or -1 for an unknown one."""
        nodes = np.full(len(ids), -1, np.int32)
        possible = np.ones(len(ids), bool)
        if self.nodes is None and ids.type == TEXT:
            possible = usual_integers(ids)
        keys = keys_of(ids.filter(possible).cast(pa.int64() if self.nodes is None else TEXT), self.salt)
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        nodes[possible] = np.where(self.keys[at] == keys, at if self.nodes is None else self.nodes[at], -1)
        return nodes
