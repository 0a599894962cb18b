"""The streams that a `.gsum` file is made of: numbers, sorted values, and the ids and labels of a range of nodes."""

import lzma
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.graph.exact import GraphFacts
from gsum_spark.graph.ids import TEXT, plain_ids
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.summary.archive.kernels.arithmetic import COUNTERS, Coder, code_numbers, fresh_counters
from gsum_spark.support.arrays import Ints

Streams = Iterator[bytes]

LENGTH = struct.Struct("<I")
_LZMA = {"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 1 << 23, "pb": 0}
_FAST_LZMA = _LZMA | {"preset": 1}  # which decodes alike
_MAX_TEXT_BYTES = 2**31 - 1


class MalformedPart(ValueError):
    """The bytes of a part are not what the encoder writes."""


@contextmanager
def decoding() -> Iterator[None]:
    """Turn whatever the libraries make of bad bytes into `MalformedPart`."""
    try:
        yield
    except (struct.error, lzma.LZMAError, pa.ArrowException, MemoryError) as error:
        raise MalformedPart from error


def joined(streams: Iterable[bytes]) -> bytes:
    """Put streams together, each after its length."""
    return b"".join(LENGTH.pack(len(stream)) + stream for stream in streams)


def split(data: bytes) -> Streams:
    start = 0
    while True:
        start, end = start + LENGTH.size, start + LENGTH.size + LENGTH.unpack_from(data, start)[0]
        yield data[start:end]
        start = end


def coded(code: Callable[[Coder], object], room: int) -> bytes:
    """Return the bytes that `code` writes. It is called again with more room if they do not fit."""
    while True:
        code(coder := Coder.writing(room))
        if (written := coder.written()) is not None:
            return written
        room = 4 * room + 16


def numbers(values: Ints) -> bytes:
    """Encode whole numbers from 0 up to 2^62."""
    return coded(lambda coder: code_numbers(coder, fresh_counters(COUNTERS), values.astype(np.int64)), 9 * len(values))


def read_numbers(data: bytes, count: int) -> Ints:
    coder, values = Coder.reading(data), np.zeros(count, np.int64)
    code_numbers(coder, fresh_counters(COUNTERS), values)
    if not coder.exhausted():
        raise MalformedPart
    return values


def differences(values: Ints) -> bytes:
    """Encode whole numbers of either sign, which are best near 0."""
    values = values.astype(np.int64)
    return numbers(values << 1 ^ values >> 63)


def read_differences(data: bytes, count: int) -> Ints:
    values = read_numbers(data, count)
    return values >> 1 ^ -(values & 1)


def sorted_values(values: pa.Array, fast: bool) -> list[bytes]:
    """Encode sorted int64 as the high and low halves of their gaps, or else bytes and their lengths."""
    if values.type == pa.int64():
        gaps = np.diff(values.to_numpy(), prepend=0).view(np.uint64)
        return [numbers(gaps >> np.uint64(32)), numbers(gaps & np.uint64(2**32 - 1))]
    _, offsets, text = values.buffers()
    starts = np.frombuffer(offsets or bytes(8), np.int64)[values.offset : values.offset + len(values) + 1]
    content = memoryview(text or b"")[starts[0] : starts[-1]]
    return [numbers(np.diff(starts)), lzma.compress(content, lzma.FORMAT_RAW, filters=[_FAST_LZMA if fast else _LZMA])]


def read_sorted_values(streams: Streams, count: int, kind: pa.DataType) -> pa.Array:
    """Decode values of the type int64, TEXT or large_binary."""
    first = read_numbers(next(streams), count)
    if kind == pa.int64():
        return pa.array(np.cumsum(first << 32 | read_numbers(next(streams), count)))
    if first.sum(dtype=float) > _MAX_TEXT_BYTES:
        raise MalformedPart
    starts = offsets_of(first)
    text = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[_LZMA]).decompress(next(streams), int(starts[-1]))
    column = pa.Array.from_buffers(kind, count, [None, pa.py_buffer(starts), pa.py_buffer(text)])
    column.validate(full=True)
    return column


def dictionary(values: pa.Array, fast: bool) -> tuple[list[bytes], Ints]:
    """Encode the distinct values. Return the streams, and each value's position among them, with null as the last."""
    distinct = values.drop_null().unique().sort()
    codes = pc.index_in(values, distinct).fill_null(len(distinct)).to_numpy().astype(np.int64)
    return [LENGTH.pack(len(distinct)), *sorted_values(distinct, fast)], codes


def read_dictionary(streams: Streams, most: int, kind: pa.DataType) -> pa.Array:
    """Decode the distinct values, and add a null."""
    distinct = read_sorted_values(streams, min(LENGTH.unpack(next(streams))[0], most), kind)
    return pa.concat_arrays([distinct, pa.nulls(1, kind)])


def node_streams(facts: GraphFacts, nodes: pa.Table, fast: bool) -> list[bytes]:
    streams = sorted_values(plain_ids(nodes["id"]), fast)
    if facts.labelled:
        names, codes = dictionary(plain_ids(nodes["label"]), fast)
        streams += [*names, numbers(codes)]
    return streams


def read_nodes(facts: GraphFacts, streams: Streams, count: int) -> pa.Table:
    columns = {"id": read_sorted_values(streams, count, pa.int64() if facts.holds_integers else TEXT)}
    if facts.labelled:
        names = read_dictionary(streams, count, pa.int64() if facts.integer_labels else TEXT)
        columns["label"] = names.take(read_numbers(next(streams), count))
    return pa.table(columns)
