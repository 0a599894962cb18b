"""Where things lie in a `.gsum` file: a header, a directory, and then parts that each hold a range of nodes.

Every section has its own checksum, so that a reader can check just what it reads. A file of format 1 has no directory,
and its parts have one section each.
"""

import json
import struct
import zlib
from collections.abc import Iterable, Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from gsum_spark.engine.base import RECORD_BYTES
from gsum_spark.graph.exact import GraphFacts
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.summary.archive.streams import LENGTH, joined, split
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

MAGIC, VERSION = b"\x89GSUM\n", 2
NODES, INDEX, PAGES, COLUMNS = SECTIONS = range(4)  # of a part

_HEADER = struct.Struct("<6sHHIIQQ")  # magic, version, flags, nodes, parts, links, checksum
_FRAME = struct.Struct("<IIII")  # before a part of format 1: its first node, nodes, links and bytes
_CRC = struct.Struct("<I")
HEADER_BYTES = _HEADER.size + _CRC.size
_FLAGS = 7  # the leading fields of GraphFacts
_MAX_UNPADDED_BYTES = 2**24
_COUNTS = 3  # in the directory, a part has its nodes, links and kept rows, and then the size of each section
# No bit is coded in less than 2^-16 bits, and each node, link and row takes at least one.
_MAX_ITEMS_PER_BYTE = 8 * 2**16


class PackedHeader(NamedTuple):
    facts: GraphFacts
    nodes: int
    parts: int
    version: int = VERSION


class CodedPart(NamedTuple):
    nodes: int
    links: int
    rows: int  # with kept columns
    sections: Sequence[bytes]

    def entry(self) -> list[int]:
        """Return its row of the directory."""
        return [self.nodes, self.links, self.rows, *(len(section) + _CRC.size for section in self.sections)]

    def content(self) -> bytes:
        return b"".join(map(_with_crc, self.sections))


class Directory(NamedTuple):
    """All that a reader knows before it turns to a part."""

    header: PackedHeader
    notes: dict[str, Any]  # the setting, and what was read and kept; docs/formats.md lists the keys
    primer: list[bytes]
    bounds: Ints  # each part's first node, and then the number of nodes
    links: Ints  # by part
    rows: Ints
    starts: Ints  # by part: where in the file each of its sections starts, and where the last one ends


def padded(size: int) -> int:
    """Return the size of a file with the zeros at its end. Hadoop can split a file only if it is whole records."""
    return size + -size % RECORD_BYTES if size > _MAX_UNPADDED_BYTES else size


def _with_crc(data: bytes) -> bytes:
    return data + _CRC.pack(zlib.crc32(data))


def front_bytes(
    header: PackedHeader, notes: dict[str, Any], primer: list[bytes], entries: Iterable[list[int]]
) -> bytes:
    """Return the header and the directory."""
    facts = header.facts
    flags = sum(int(flag) << place for place, flag in enumerate(facts[:_FLAGS]))
    head = _HEADER.pack(MAGIC, header.version, flags, header.nodes, header.parts, facts.links, facts.checksum)
    told, table = json.dumps(notes, separators=(",", ":")).encode(), np.array(list(entries), "<u4").tobytes()
    return _with_crc(head) + _with_crc(joined([joined([told, table, LENGTH.pack(len(primer)), *primer])]))


def damaged(name: str, what: str) -> InputError:
    return InputError(f"{name} is damaged: {what}. Copy or pack it again.")


def _ends_early(name: str, what: str) -> InputError:
    return InputError(f"{name} ends early, in {what}: it is cut short or damaged. Copy or pack it again.")


def crc_checked(name: str, data: bytes, size: int, what: str) -> bytes:
    """Return `size` bytes without the checksum that they end in."""
    if len(data) < max(size, _CRC.size):
        raise _ends_early(name, what)
    if zlib.crc32(body := data[: size - _CRC.size]) != _CRC.unpack_from(data, size - _CRC.size)[0]:
        raise damaged(name, f"{what} fails its checksum")
    return body


def read_header(name: str, data: bytes) -> PackedHeader:
    if not data or not MAGIC.startswith(data[: len(MAGIC)]):
        raise InputError(
            f"{name} is no .gsum file, or its start is damaged. Name a lossless summary, or what gsum pack wrote."
        )
    if (version := int.from_bytes(data[len(MAGIC) : len(MAGIC) + 2], "little")) > VERSION:
        raise InputError(
            f"{name} has format version {version}, and this gsum reads up to {VERSION}. "
            "Upgrade gsum-spark, unless the file is damaged."
        )
    _, _, flags, nodes, parts, links, checksum = _HEADER.unpack(crc_checked(name, data, HEADER_BYTES, "its header"))
    if not version or flags >> _FLAGS or not 0 < parts <= nodes < 2**31:
        raise damaged(name, "its header makes no sense")
    named = {field: bool(flags >> place & 1) for place, field in enumerate(GraphFacts._fields[:_FLAGS])}
    return PackedHeader(GraphFacts(**named, links=links, checksum=checksum), nodes, parts, version)


def _frames(name: str, stream: IO[bytes], header: PackedHeader) -> Ints:
    """Walk through a file of format 1, and return what a directory would say of its parts."""
    entries, start, first = [], HEADER_BYTES, 0
    for number in range(1, header.parts + 1):
        stream.seek(start)
        if len(frame := stream.read(_FRAME.size)) < _FRAME.size:
            raise _ends_early(name, f"part {number}")
        claimed, nodes, links, length = _FRAME.unpack(frame)
        if claimed != first:
            raise damaged(name, f"part {number} claims sizes that it cannot have")
        entries.append([nodes, links, 0, size := _FRAME.size + length + _CRC.size])
        start, first = start + size, first + nodes
    return np.array(entries, np.int64)


def without_frame(section: bytes) -> bytes:
    """Return the streams of a part of format 1."""
    return section[_FRAME.size :]


def _listed(name: str, stream: IO[bytes], size: int, header: PackedHeader) -> tuple[dict[str, Any], list[bytes], Ints]:
    """Read the directory, and return its notes, its primer and its table of parts."""
    length = stream.read(LENGTH.size)
    wanted = LENGTH.size + int.from_bytes(length, "little") + _CRC.size
    body = crc_checked(name, length + stream.read(min(wanted - LENGTH.size, size)), wanted, "its directory")
    try:
        streams = split(body[LENGTH.size :])
        notes, table = dict(json.loads(next(streams))), np.frombuffer(next(streams), "<u4").astype(np.int64)
        primer = [next(streams) for _ in range(LENGTH.unpack(next(streams))[0])]
        return notes, primer, table.reshape(header.parts, _COUNTS + len(SECTIONS))
    except (ValueError, TypeError, struct.error):
        raise damaged(name, "its directory makes no sense") from None


def read_directory(name: str, stream: IO[bytes], size: int) -> Directory:
    """Read the start of a file of `size` bytes, and check that its parts fit it."""
    header, start = read_header(name, stream.read(HEADER_BYTES)), HEADER_BYTES
    if header.version == 1:
        notes, primer, table = dict[str, Any](), list[bytes](), _frames(name, stream, header)
    else:
        (notes, primer, table), start = _listed(name, stream, size, header), stream.tell()
    (nodes, links, rows), sizes = table[:, :_COUNTS].T, table[:, _COUNTS:]
    ends = start + np.cumsum(sizes).reshape(sizes.shape)
    if ends[-1, -1] > size:
        raise _ends_early(name, f"part {np.argmax(ends[:, -1] > size) + 1}")
    most = np.minimum(sizes.sum(axis=1) * _MAX_ITEMS_PER_BYTE, 2**31)
    if len(
        unfit := np.flatnonzero(
            (nodes == 0) | (nodes + links >= most) | (rows >= most) | (links > nodes * header.nodes)
        )
    ):
        raise damaged(name, f"part {unfit[0] + 1} claims sizes that it cannot have")
    end = int(ends[-1, -1]) if header.version == 1 else padded(int(ends[-1, -1]))
    if (nodes.sum(), links.sum(), end) != (header.nodes, header.facts.links, size):
        raise damaged(name, "its parts do not add up to its header")
    starts = np.column_stack([ends[:, 0] - sizes[:, 0], ends])
    return Directory(header, notes, primer, offsets_of(nodes), links, rows, starts)
