"""One part of a `.gsum` file: a range of nodes with their ids, labels and lists. It needs no other part."""

import lzma
import struct
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.graph.exact import Facts
from gsum_spark.graph.ids import TEXT, plain_ids
from gsum_spark.graph.kernels.links import Links
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.summary.archive.kernels.arithmetic import Coder, fresh_counters
from gsum_spark.summary.archive.kernels.lists import Part, code_lists, fresh_memory
from gsum_spark.summary.archive.kernels.numbers import COUNTERS, code_numbers
from gsum_spark.support.arrays import Ints

_LENGTH = struct.Struct("<I")
_LZMA = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 1 << 23, "pb": 0}]
_MAX_TEXT_BYTES = 2**31 - 1


class Malformed(ValueError):
    """The bytes of a part are not what the encoder writes."""


def _numbers(values: Ints) -> bytes:
    coder = Coder.writing(260 * len(values))  # 125 bits of 16 bits each; untouched pages take no memory
    code_numbers(coder, fresh_counters(COUNTERS), values.astype(np.int64))
    return coder.written() or b""


def _read_numbers(data: bytes, count: int) -> Ints:
    coder, values = Coder.reading(data), np.zeros(count, np.int64)
    code_numbers(coder, fresh_counters(COUNTERS), values)
    if not coder.exhausted():
        raise Malformed
    return values


def _sorted_column(values: pa.Array) -> list[bytes]:
    """Integers as the high and low halves of their gaps; text as its lengths and its bytes."""
    if values.type != TEXT:
        gaps = np.diff(values.to_numpy(), prepend=0).view(np.uint64)
        return [_numbers(gaps >> np.uint64(32)), _numbers(gaps & np.uint64(2**32 - 1))]
    _, offsets, text = values.buffers()
    starts = np.frombuffer(offsets or bytes(8), np.int64)[values.offset : values.offset + len(values) + 1]
    return [
        _numbers(np.diff(starts)),
        lzma.compress(memoryview(text or b"")[starts[0] : starts[-1]], lzma.FORMAT_RAW, filters=_LZMA),
    ]


def _read_sorted_column(streams: Iterator[bytes], count: int, integers: bool) -> pa.Array:
    first = _read_numbers(next(streams), count)
    if integers:
        return pa.array(np.cumsum(first << 32 | _read_numbers(next(streams), count)))
    if first.sum(dtype=float) > _MAX_TEXT_BYTES:
        raise Malformed
    starts = offsets_of(first)
    text = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_LZMA).decompress(next(streams), int(starts[-1]))
    column = pa.LargeStringArray.from_buffers(count, pa.py_buffer(starts), pa.py_buffer(text))
    column.validate(full=True)
    return column


def _lists(part: Part) -> bytes:
    room = 4 * len(part.targets)
    while True:
        own = part._replace(offsets=part.offsets.copy(), targets=part.targets.copy())  # the coder writes in both
        code_lists(coder := Coder.writing(room), own, fresh_memory(own))
        if (written := coder.written()) is not None:
            return written
        room = 4 * room


def encode_part(facts: Facts, node_count: int, first: int, links: Links, nodes: pa.Table) -> bytes:
    streams = _sorted_column(plain_ids(nodes["id"]))
    if facts.labelled:
        labels = plain_ids(nodes["label"])
        names = labels.drop_null().unique().sort()
        codes = pc.index_in(labels, names).fill_null(len(names)).to_numpy()
        streams += [_LENGTH.pack(len(names)), *_sorted_column(names), _numbers(codes)]
    offsets = np.searchsorted(links.src, np.arange(first, first + len(nodes) + 1))
    targets = np.append(links.dst, np.zeros(len(nodes), np.int64)).astype(np.int32)
    streams += [_lists(Part(node_count, first, facts.directed, offsets, targets)), _numbers(links.times)]
    return b"".join(_LENGTH.pack(len(stream)) + stream for stream in streams)


def _streams(data: bytes) -> Iterator[bytes]:
    start = 0
    while True:
        start, end = start + _LENGTH.size, start + _LENGTH.size + _LENGTH.unpack_from(data, start)[0]
        yield data[start:end]
        start = end


def decode_part(
    facts: Facts, node_count: int, first: int, rows: int, link_count: int, data: bytes
) -> tuple[Links, pa.Table]:
    """Raises Malformed, whatever is wrong. Arrays fill only as far as the bytes last."""
    streams = _streams(data)
    try:
        columns = {"id": _read_sorted_column(streams, rows, facts.holds_integers)}
        if facts.labelled:
            (kinds,) = _LENGTH.unpack(next(streams))
            names = _read_sorted_column(streams, min(kinds, rows), facts.integer_labels)
            columns["label"] = pa.concat_arrays([names, pa.nulls(1, names.type)]).take(
                _read_numbers(next(streams), rows)
            )
        part = Part(
            node_count, first, facts.directed, np.zeros(rows + 1, np.int64), np.zeros(link_count + rows, np.int32)
        )
        if not code_lists(coder := Coder.reading(next(streams)), part, fresh_memory(part)) or not coder.exhausted():
            raise Malformed
        src = np.repeat(np.arange(first, first + rows), np.diff(part.offsets))
        return Links.of(src, part.targets[:link_count], _read_numbers(next(streams), link_count)), pa.table(columns)
    except (struct.error, lzma.LZMAError, pa.ArrowException) as error:
        raise Malformed from error
