"""Packs a table for a page, column by column. `assets/shared/columns.js` unpacks it.

A column is deflated, and written in base64. Numbers are stored as planes: the lowest byte of each, then the next, and
so on, since those compress better apart. Texts are a JSON list.
"""

import base64
import json
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gsum_spark.support.arrays import Ints, chunks

Packed = dict[str, Any]

MAX_CHARACTERS = 2000  # of a text
_EXACT = 2**52  # JavaScript's numbers hold any difference of two whole numbers below this
_LEVEL = 4  # of deflate. Higher ones take several times as long, and save a few percent


def deflated(parts: Iterable[bytes]) -> str:
    packer = zlib.compressobj(_LEVEL)
    return base64.b64encode(b"".join([*map(packer.compress, parts), packer.flush()])).decode()


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _planes(values: NDArray[Any], width: int) -> str:
    cells = np.ascontiguousarray(values).view(np.uint8).reshape(len(values), values.itemsize)
    return deflated(cells[:, byte].tobytes() for byte in range(width))


def _integers(values: Ints) -> Packed:
    """Store the offsets from the least value, or the steps if the values rise."""
    least, rising = int(values.min()) if len(values) else 0, bool((values[1:] >= values[:-1]).all())
    offsets = np.diff(values.astype(np.int64), prepend=least) if rising else values.astype(np.int64) - least
    width = (int(offsets.max(initial=0)).bit_length() + 7) // 8
    facts = {"least": least, "most": int(values.max(initial=least)), "rising": rising, "width": width}
    return {"kind": "integers", **facts, "bytes": _planes(offsets.astype("<i8", copy=False), width)}


def _json_list(texts: pa.Array) -> Iterator[bytes]:
    yield b"["
    for part in chunks(len(texts)):
        listed = json.dumps(texts[part].to_pylist(), ensure_ascii=False, separators=(",", ":"))
        yield f"{',' * (part.start > 0)}{listed[1:-1]}".encode(errors="replace")
    yield b"]"


def _texts(column: pa.ChunkedArray) -> Packed:
    texts = column.cast(pa.large_string()).combine_chunks()
    if 2 * len(texts[: 2**16].unique()) > min(len(texts), 2**16):
        return {"kind": "texts", "bytes": deflated(_json_list(texts))}
    coded = texts.dictionary_encode(null_encoding="encode")
    codes = _integers(coded.indices.to_numpy())
    return {"kind": "texts", "bytes": deflated(_json_list(coded.dictionary)), "codes": codes}


def _packed_column(column: pa.ChunkedArray) -> Packed:
    if is_text(column.type) or pa.types.is_null(column.type):
        return _texts(column)
    values = (column.cast(pa.int8()) if pa.types.is_boolean(column.type) else column).to_numpy()
    small = bool(((values > -_EXACT) & (values < _EXACT)).all())  # and so none is missing
    if small and (values.dtype.kind != "f" or (values == np.rint(values)).all()):
        return _integers(values)
    if pa.types.is_integer(column.type) and not column.null_count:  # ids, which a float would change
        return _texts(column)
    return {"kind": "floats", "bytes": _planes(values.astype("<f8"), 8)}


def packed(table: pa.Table) -> Packed:
    """Return a table as JSON. A missing number becomes NaN, a flag 0 or 1, and an integer beyond 2^52 text."""
    return {"rows": len(table), "columns": {name: _packed_column(table[name]) for name in table.column_names}}


def packed_bytes(table: Packed) -> int:
    """Return about how much of a page a packed table takes."""
    return sum(
        len(own["bytes"]) + len(own.get("codes", {}).get("bytes", "")) + 200 for own in table["columns"].values()
    )
