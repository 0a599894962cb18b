"""Writes and reads a `.gsum` file: a header, and then parts that are each framed with their sizes and a checksum.

A part holds a range of nodes with their ids, labels and lists, and needs no other part. Tasks code the parts, and only
coded bytes pass through the driver.
"""

import lzma
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine
from gsum_spark.graph.exact import ExactGraph, GraphFacts
from gsum_spark.graph.ids import TEXT, plain_ids
from gsum_spark.graph.kernels.links import Links
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.storage.filesystem import Storage
from gsum_spark.storage.output import Output
from gsum_spark.summary.archive.kernels.arithmetic import COUNTERS, Coder, code_numbers, fresh_counters
from gsum_spark.summary.archive.kernels.lists import Part, code_lists, fresh_memory
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

_LENGTH = struct.Struct("<I")
_LZMA = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 1 << 23, "pb": 0}]
_MAX_TEXT_BYTES = 2**31 - 1


class MalformedPart(ValueError):
    """The bytes of a part are not what the encoder writes."""


def _numbers(values: Ints) -> bytes:
    coder = Coder.writing(260 * len(values))  # 125 bits of 16 bits each; untouched pages take no memory
    code_numbers(coder, fresh_counters(COUNTERS), values.astype(np.int64))
    return coder.written() or b""


def _read_numbers(data: bytes, count: int) -> Ints:
    coder, values = Coder.reading(data), np.zeros(count, np.int64)
    code_numbers(coder, fresh_counters(COUNTERS), values)
    if not coder.exhausted():
        raise MalformedPart
    return values


def _sorted_column(values: pa.Array) -> list[bytes]:
    """Encode sorted integers as the high and low halves of their gaps, or text as its lengths and its bytes."""
    if values.type != TEXT:
        gaps = np.diff(values.to_numpy(), prepend=0).view(np.uint64)
        return [_numbers(gaps >> np.uint64(32)), _numbers(gaps & np.uint64(2**32 - 1))]
    _, offsets, text = values.buffers()
    starts = np.frombuffer(offsets or bytes(8), np.int64)[values.offset : values.offset + len(values) + 1]
    compressed = lzma.compress(memoryview(text or b"")[starts[0] : starts[-1]], lzma.FORMAT_RAW, filters=_LZMA)
    return [_numbers(np.diff(starts)), compressed]


def _read_sorted_column(streams: Iterator[bytes], count: int, integers: bool) -> pa.Array:
    first = _read_numbers(next(streams), count)
    if integers:
        return pa.array(np.cumsum(first << 32 | _read_numbers(next(streams), count)))
    if first.sum(dtype=float) > _MAX_TEXT_BYTES:
        raise MalformedPart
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


def encode_part(facts: GraphFacts, node_count: int, first: int, links: Links, nodes: pa.Table) -> bytes:
    """Encode the nodes from `first` on and their sorted links, as streams that each follow their length."""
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
    facts: GraphFacts, node_count: int, first: int, rows: int, link_count: int, data: bytes
) -> tuple[Links, pa.Table]:
    """Decode a part's links and nodes. Any fault raises `MalformedPart`, and arrays fill only while the bytes last."""
    streams = _streams(data)
    try:
        columns = {"id": _read_sorted_column(streams, rows, facts.holds_integers)}
        if facts.labelled:
            (kinds,) = _LENGTH.unpack(next(streams))
            names = _read_sorted_column(streams, min(kinds, rows), facts.integer_labels)
            codes = _read_numbers(next(streams), rows)
            columns["label"] = pa.concat_arrays([names, pa.nulls(1, names.type)]).take(codes)
        offsets, targets = np.zeros(rows + 1, np.int64), np.zeros(link_count + rows, np.int32)
        part = Part(node_count, first, facts.directed, offsets, targets)
        if not code_lists(coder := Coder.reading(next(streams)), part, fresh_memory(part)) or not coder.exhausted():
            raise MalformedPart
        src = np.repeat(np.arange(first, first + rows), np.diff(part.offsets))
        return Links.of(src, part.targets[:link_count], _read_numbers(next(streams), link_count)), pa.table(columns)
    except (struct.error, lzma.LZMAError, pa.ArrowException) as error:
        raise MalformedPart from error


MAGIC, VERSION = b"\x89GSUM\n", 1
_HEADER = struct.Struct("<6sHHIIQQ")  # magic, version, flags, nodes, parts, links, checksum
_FRAME = struct.Struct("<IIII")  # first node, nodes, links, bytes
_CRC = struct.Struct("<I")
HEADER_BYTES = _HEADER.size + _CRC.size
_FLAGS = 7  # the leading fields of Facts
# No bit is coded in less than 2^-16 bits, and each node and link takes at least one.
_MAX_ITEMS_PER_BYTE = 8 * 2**16


class PackedHeader(NamedTuple):
    facts: GraphFacts
    nodes: int
    parts: int


class PartFrame(NamedTuple):
    """One coded part, with its first node and its numbers of nodes and links."""

    first: int
    nodes: int
    links: int
    data: bytes


def _with_crc(data: bytes) -> bytes:
    return data + _CRC.pack(zlib.crc32(data))


def header_bytes(header: PackedHeader) -> bytes:
    facts = header.facts
    flags = sum(int(flag) << place for place, flag in enumerate(facts[:_FLAGS]))
    return _with_crc(_HEADER.pack(MAGIC, VERSION, flags, header.nodes, header.parts, facts.links, facts.checksum))


def frame_bytes(frame: PartFrame) -> bytes:
    return _with_crc(_FRAME.pack(frame.first, frame.nodes, frame.links, len(frame.data)) + frame.data)


def _damaged(name: str, what: str) -> InputError:
    return InputError(f"{name} is damaged: {what}. Copy or pack it again.")


def _crc_checked(name: str, data: bytes, start: int, length: int, what: str) -> bytes:
    if start + length + _CRC.size > len(data):
        raise InputError(f"{name} ends early, in {what}: it is cut short or damaged. Copy or pack it again.")
    if zlib.crc32(body := data[start : start + length]) != _CRC.unpack_from(data, start + length)[0]:
        raise _damaged(name, f"{what} fails its checksum")
    return body


def read_header(name: str, data: bytes) -> PackedHeader:
    if not data or not MAGIC.startswith(data[: len(MAGIC)]):
        raise InputError(
            f"{name} is no .gsum file, or its start is damaged. Name a lossless summary, or what gsum pack wrote."
        )
    if (version := int.from_bytes(data[len(MAGIC) : len(MAGIC) + 2], "little")) > VERSION:
        raise InputError(
            f"{name} has format version {version}, and this gsum reads {VERSION}. "
            "Upgrade gsum-spark, unless the file is damaged."
        )
    _, _, flags, nodes, parts, links, checksum = _HEADER.unpack(_crc_checked(name, data, 0, _HEADER.size, "its header"))
    if version != VERSION or flags >> _FLAGS or not 0 < parts <= nodes < 2**31:
        raise _damaged(name, "its header makes no sense")
    named = {field: bool(flags >> place & 1) for place, field in enumerate(GraphFacts._fields[:_FLAGS])}
    return PackedHeader(GraphFacts(**named, links=links, checksum=checksum), nodes, parts)


def read_frames(name: str, data: bytes, header: PackedHeader) -> list[PartFrame]:
    """Return all parts of a file, after checking every checksum and size."""
    frames, start, first = list[PartFrame](), HEADER_BYTES, 0
    for number in range(1, header.parts + 1):
        claimed, nodes, links, length = _FRAME.unpack(data[start : start + _FRAME.size].ljust(_FRAME.size, b"\0"))
        body = _crc_checked(name, data, start, _FRAME.size + length, f"part {number}")
        fits = 0 < nodes + links < min(length * _MAX_ITEMS_PER_BYTE, 2**31) and links <= nodes * header.nodes
        if claimed != first or not nodes or not fits:
            raise _damaged(name, f"part {number} claims sizes that it cannot have")
        frames.append(PartFrame(first, nodes, links, body[_FRAME.size :]))
        start, first = start + len(body) + _CRC.size, first + nodes
    if (start, first, sum(frame.links for frame in frames)) != (len(data), header.nodes, header.facts.links):
        raise _damaged(name, "its parts do not add up to its header")
    return frames


def _is_packed(storage: Storage, path: str) -> set[str] | None:
    """Return an empty set for a packed file and None for anything else, as an `Ownership` function does."""
    packed = not storage.is_folder(path) and MAGIC.startswith(storage.read(path, len(MAGIC)))
    return set() if packed else None


def packed_output(engine: Engine, path: str, overwrite: bool, work_dir: str | None, inputs: Iterable[str]) -> Output:
    """Return the output for a packed file, which may overwrite only another packed file."""
    return Output(engine, path, _is_packed, overwrite=overwrite, inputs=inputs, work_dir=work_dir)


def _framed(header: PackedHeader, bounds: Ints, piece: tuple[int, tuple[Links, pa.Table]]) -> bytes:
    number, (links, nodes) = piece
    first = int(bounds[number])
    data = encode_part(header.facts, header.nodes, first, links, nodes)
    return frame_bytes(PartFrame(first, len(nodes), len(links.keys), data))


def write_packed(graph: ExactGraph, output: Output) -> int:
    """Verify and write a graph, and return the file's size."""
    graph.verify()
    header = PackedHeader(graph.facts, int(graph.bounds[-1]), len(graph.bounds) - 1)
    frames = graph.links.join(graph.nodes).with_keys().map(partial(_framed, header, graph.bounds))
    with frames.cached(), output.staged() as path:
        sizes = frames.map(len).gather()  # codes all parts at once; a stream would code one at a time
        storage = graph.engine.storage(path)
        storage.write(storage.resolve(path), chain([header_bytes(header)], frames.stream()))
    return HEADER_BYTES + sum(sizes)


def _read(engine: Engine, path: str, most: int | None = None) -> bytes:
    storage = engine.storage(path)
    if not storage.exists(resolved := storage.resolve(path)):
        raise InputError(f"{path} does not exist. Check the path.")
    if storage.is_folder(resolved):
        raise InputError(f"{path} is a folder, not a .gsum file.")
    return storage.read(resolved, most or storage.files_under(resolved)[0].size)


def packed_header(engine: Engine, path: str) -> PackedHeader:
    return read_header(path, _read(engine, path, HEADER_BYTES))


def _decoded(name: str, header: PackedHeader, frame: PartFrame) -> tuple[Links, pa.Table]:
    try:
        return decode_part(header.facts, header.nodes, *frame)
    except (MalformedPart, MemoryError):
        raise _damaged(name, f"the part from node {frame.first} on cannot be decoded") from None


@contextmanager
def open_packed(engine: Engine, path: str) -> Iterator[ExactGraph]:
    """Yield the file's graph without verifying it. Its parts are decoded once while the context lasts."""
    data = _read(engine, path)
    header = read_header(path, data)
    frames = read_frames(path, data, header)
    bounds = np.array([*(frame.first for frame in frames), header.nodes])
    parts = engine.pieces(frames).map(partial(_decoded, path, header))
    with parts.cached():
        links, nodes = parts.map(lambda part: part[0]), parts.map(lambda part: part[1])
        yield ExactGraph(links, nodes, bounds, header.facts, engine, path)
