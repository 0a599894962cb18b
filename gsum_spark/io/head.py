"""The start of a file, or all of a small one, unpacked on the driver."""

import re
from typing import IO, NamedTuple

from gsum_spark.io.compression import DEFAULT_DECODER, LineDecoder, line_too_long, members, with_line_feeds
from gsum_spark.storage.damage import explain_damage
from gsum_spark.storage.filesystem import File, Storage
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_DOCUMENT_BYTES, MAX_LINE_BYTES, size_words

_HEAD_BYTES = 2**20  # more than a block of bzip2, which is read whole, so that the unpacked size can be told
_SURELY_OVER = 3  # times a limit, an estimated size is trusted to refuse a file


class Head(NamedTuple):
    path: str  # with the name in its archive
    text: bytes  # with LF between lines; the last may be cut
    whole: bool
    size: float  # of all the file, unpacked; an estimate
    packing: tuple[str, ...] = ()
    wide: str | None = None  # the encoding that was turned into UTF-8
    beside: tuple[str, ...] = ()
    parts: int = 1

    def lines(self) -> list[bytes]:
        """The whole ones."""
        lines = self.text.split(b"\n")
        return lines if self.whole and lines[-1] else lines[:-1]


def read_head(storage: Storage, file: File, packing: LineDecoder = DEFAULT_DECODER, *, lines: bool = False) -> Head:
    """With `lines`, it goes on to the end of two that are no comments."""
    with explain_damage(file.path), storage.open(file.path) as raw:
        if (member := next(members(file.path, raw, of_nodes=packing.of_nodes), None)) is None:
            return Head(file.path, b"", True, 0)
        started, blocks = raw.tell() if "zip" in member.packing else 0, member.blocks(_HEAD_BYTES, packing.encoding)
        text = next(blocks, b"")
        while (more := next(blocks, None)) and lines and len(text) <= MAX_LINE_BYTES and not _has_rows(text):
            text += more + b"".join(block for _, block in zip(range(len(text) // _HEAD_BYTES), blocks, strict=False))
        size = len(text) if not more else (len(text) + len(more)) * file.size / max(raw.tell() - started, 1)
    text = with_line_feeds(text)
    if lines and len(text) - text.rfind(b"\n") > MAX_LINE_BYTES + 1:
        raise line_too_long(f"{member.name}: line {text.count(10) + 1}")
    wide = member.wide_encoding(packing.encoding)
    return Head(member.name, text, not more, size, member.packing, wide, member.beside, member.parts)


def _has_rows(text: bytes) -> bool:
    ended = text[: max(text.rfind(b"\n"), text.rfind(b"\r"), 0)]
    rows = re.finditer(rb"[\r\n](?![#%][ \t])[^\r\n]", b"\n" + ended)
    return next(rows, None) is not None and next(rows, None) is not None


def too_large(name: str, format: str, most: int) -> InputError:
    return InputError(
        f"{name} is over {size_words(most)} unpacked, the most for {format}, which cannot be split. "
        "Save its edges as Parquet or CSV, which have no such limit."
    )


def require_size(head: Head, format: str, most: int) -> None:
    """Refuse before reading what is surely too large."""
    if head.size > most * (_SURELY_OVER if head.packing else 1):
        raise too_large(head.path, format, most)


def read_whole(
    storage: Storage, file: File, packing: LineDecoder, format: str, most: int = MAX_DOCUMENT_BYTES
) -> bytes:
    with explain_damage(file.path), storage.open(file.path) as raw:
        return unpacked(file.path, raw, packing, format, most)


def unpacked(path: str, raw: IO[bytes], packing: LineDecoder, format: str, most: int = MAX_DOCUMENT_BYTES) -> bytes:
    """The one file that a stream holds. Use it within `explain_damage`."""
    blocks, size = [], 0
    for member in members(path, raw, of_nodes=packing.of_nodes):
        if member.parts > 1:
            raise InputError(f"{path} holds {member.parts} files, and {format} is one. Unpack it, and name that one.")
        for block in member.blocks(16 * _HEAD_BYTES, packing.encoding):
            if (size := size + len(block)) > most:
                raise too_large(path, format, most)
            blocks.append(block)
    return b"".join(blocks)
