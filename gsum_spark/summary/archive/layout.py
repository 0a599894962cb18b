"""The header of a `.gsum` file, and the frames around its parts."""

import struct
import zlib
from typing import NamedTuple

from gsum_spark.graph.exact import Facts
from gsum_spark.support.errors import InputError

MAGIC, VERSION = b"\x89GSUM\n", 1
_HEADER = struct.Struct("<6sHHIIQQ")  # magic, version, flags, nodes, parts, links, checksum
_FRAME = struct.Struct("<IIII")  # first node, nodes, links, bytes
_CRC = struct.Struct("<I")
HEADER_BYTES = _HEADER.size + _CRC.size
_FLAGS = 7  # the leading fields of Facts
# No bit is coded in less than 2^-16 bits, and each node and link takes at least one.
_MAX_ITEMS_PER_BYTE = 8 * 2**16


class Header(NamedTuple):
    facts: Facts
    nodes: int
    parts: int


class Frame(NamedTuple):
    first: int
    nodes: int
    links: int
    data: bytes


def _sealed(data: bytes) -> bytes:
    return data + _CRC.pack(zlib.crc32(data))


def header_bytes(header: Header) -> bytes:
    facts = header.facts
    flags = sum(int(flag) << place for place, flag in enumerate(facts[:_FLAGS]))
    return _sealed(_HEADER.pack(MAGIC, VERSION, flags, header.nodes, header.parts, facts.links, facts.checksum))


def frame_bytes(frame: Frame) -> bytes:
    return _sealed(_FRAME.pack(frame.first, frame.nodes, frame.links, len(frame.data)) + frame.data)


def damaged(name: str, what: str) -> InputError:
    return InputError(f"{name} is damaged: {what}. Copy or pack it again.")


def _unsealed(name: str, data: bytes, start: int, length: int, what: str) -> bytes:
    if start + length + _CRC.size > len(data):
        raise InputError(f"{name} ends early, in {what}: it is cut short or damaged. Copy or pack it again.")
    if zlib.crc32(body := data[start : start + length]) != _CRC.unpack_from(data, start + length)[0]:
        raise damaged(name, f"{what} fails its checksum")
    return body


def read_header(name: str, data: bytes) -> Header:
    if not data or not MAGIC.startswith(data[: len(MAGIC)]):
        raise InputError(
            f"{name} is no .gsum file, or its start is damaged. Name a lossless summary, or what gsum pack wrote."
        )
    if (version := int.from_bytes(data[len(MAGIC) : len(MAGIC) + 2], "little")) > VERSION:
        raise InputError(
            f"{name} has format version {version}, and this gsum reads {VERSION}. "
            "Upgrade gsum-spark, unless the file is damaged."
        )
    _, _, flags, nodes, parts, links, checksum = _HEADER.unpack(_unsealed(name, data, 0, _HEADER.size, "its header"))
    if version != VERSION or flags >> _FLAGS or not 0 < parts <= nodes < 2**31:
        raise damaged(name, "its header makes no sense")
    named = {field: bool(flags >> place & 1) for place, field in enumerate(Facts._fields[:_FLAGS])}
    return Header(Facts(**named, links=links, checksum=checksum), nodes, parts)


def read_frames(name: str, data: bytes, header: Header) -> list[Frame]:
    """All parts, with every checksum and size checked."""
    frames, start, first = list[Frame](), HEADER_BYTES, 0
    for number in range(1, header.parts + 1):
        claimed, nodes, links, length = _FRAME.unpack(data[start : start + _FRAME.size].ljust(_FRAME.size, b"\0"))
        body = _unsealed(name, data, start, _FRAME.size + length, f"part {number}")
        fits = 0 < nodes + links < min(length * _MAX_ITEMS_PER_BYTE, 2**31) and links <= nodes * header.nodes
        if claimed != first or not nodes or not fits:
            raise damaged(name, f"part {number} claims sizes that it cannot have")
        frames.append(Frame(first, nodes, links, body[_FRAME.size :]))
        start, first = start + len(body) + _CRC.size, first + nodes
    if (start, first, sum(frame.links for frame in frames)) != (len(data), header.nodes, header.facts.links):
        raise damaged(name, "its parts do not add up to its header")
    return frames
